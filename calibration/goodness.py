"""How often the 5% goodness-of-fit tests reject the true model."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from calibration.cells import Cell, cells, header, judged, measure, rejects, row
from imperfect.analysis.hypotheses import goodness


def _decisions(cell: Cell, rng: np.random.Generator) -> np.ndarray:
    fit = cell.fit(rng)
    fit.require_convergence()
    return rejects(
        goodness.observed(fit),
        lambda n: goodness.simulate(fit, replicates=n, seed=rng),
        fit.likelihood.mixes,
    )


def run(replicates: int, n_jobs: int) -> Iterator[str]:
    yield from header("Model", "Size", *(f"`{test}`" for test in goodness.TESTS), "No estimate")
    for cell in cells():
        name = f"goodness {cell.label} {cell.size}"
        rates, failed = measure(partial(_decisions, cell), name, replicates, n_jobs)
        yield row(cell.label, cell.size, *map(judged, rates), failed)
