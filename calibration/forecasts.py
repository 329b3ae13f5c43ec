"""How often a 90% prediction interval holds the number of failures that a fleet goes on to have."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import imperfect as imp
from calibration.cells import MODELS, RASH, measure

# Systems, the time that they are watched for, and the horizon. The scale is 100.
FLEETS = [(8, 300.0, 250.0), (40, 300.0, 200.0)]
TARGET = 0.87, 0.93


def covered(
    process: imp.Process, systems: int, watched: float, horizon: float, rng: np.random.Generator
) -> tuple[bool, bool, float]:
    """With the fit's uncertainty, and with its estimates taken as true; and the total."""
    log = process.simulate(systems, horizon=watched + horizon, seed=rng)
    past = log.cut(watched)
    total = log.n_failures - past.n_failures
    with warnings.catch_warnings(action="ignore", category=imp.ImperfectWarning):
        fit = process.model.fit(past)
        ask = partial(imp.forecast, log=past, horizon=horizon, alpha=0.1, futures=200, seed=rng)
        carried, plain = ask(fit, draws=100).total, ask(fit.process).total
    return *(t["lower"] <= total <= t["upper"] for t in (carried, plain)), total


def run(replicates: int, n_jobs: int) -> Iterator[str]:
    yield "| Model | Systems | Mean total | Coverage, % | With estimates taken as true | Failed |"
    yield "|---|---|---|---|---|---|"
    for label, (model, values) in MODELS.items():
        process = model.at({"scale": 100, "shape": 2.5, **values})
        for systems, watched, horizon in FLEETS:
            task = partial(covered, process, systems, watched, horizon)
            name = f"forecast {label} {systems}"
            (carried, plain, total), failed = measure(task, name, replicates, n_jobs)
            share = round(float(carried), 4)
            mark = RASH if share < TARGET[0] else "*" if share > TARGET[1] else ""
            shares = f"{mark}{100 * share:.1f}{mark} | {100 * plain:.1f}"
            yield f"| {label} | {systems} | {total:.0f} | {shares} | {failed} |"
