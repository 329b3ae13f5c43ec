"""How often a 90% prediction interval holds the number of failures that a fleet goes on to have."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import imperfect as imp
from calibration.cells import MODELS, RASH, header, measure, row

# Systems, the time that they are watched for, and the horizon. The scale is 100. An interval of
# whole numbers covers about 0.1 / (standard deviation) too often, so the horizons are long.
FLEETS = [(6, 300.0, 600.0), (20, 250.0, 500.0)]
TARGET = 0.87, 0.93


def covered(
    process: imp.Process, systems: int, watched: float, horizon: float, rng: np.random.Generator
) -> tuple[bool, int]:
    """Whether the interval held the total that followed, and that total."""
    log = process.simulate(systems, horizon=watched + horizon, seed=rng)
    past = log.cut(watched)
    total = log.n_failures - past.n_failures
    with warnings.catch_warnings(action="ignore", category=imp.ImperfectWarning):
        fit = process.model.fit(past)
        table = imp.forecast(fit, horizon=horizon, alpha=0.1, draws=100, futures=200, seed=rng)
    return table.total["lower"] <= total <= table.total["upper"], total


def run(replicates: int, n_jobs: int) -> Iterator[str]:
    yield from header("Model", "Systems", "Mean total", "Coverage, %", "Failed")
    for label, (model, values) in MODELS.items():
        process = model.at({"scale": 100, "shape": 2.5, **values})
        for systems, watched, horizon in FLEETS:
            task = partial(covered, process, systems, watched, horizon)
            name = f"forecast {label} {systems}"
            (coverage, total), failed = measure(task, name, replicates, n_jobs)
            share = round(float(coverage), 4)
            mark = RASH if share < TARGET[0] else "*" if share > TARGET[1] else ""
            shown = f"{mark}{100 * share:.1f}{mark}"
            yield row(label, systems, f"{total:.0f}", shown, failed)
