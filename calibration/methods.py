"""The methods for intervals side by side, on the same logs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from calibration.cells import Cell, cells, header, measure, row
from calibration.intervals import misses

METHODS = ("adjusted", "profile", "wald", "bootstrap")


def _all(cell: Cell, rng: np.random.Generator) -> np.ndarray:
    fit = cell.fit(rng)
    fit.require_convergence()
    extra = {"bootstrap": {"replicates": 199, "seed": rng}}
    return np.array([misses(cell, fit, method=m, **extra.get(m, {})) for m in METHODS])


def run(replicates: int, n_jobs: int) -> Iterator[str]:
    yield from header("Model", "Size", *(f"`{method}`" for method in METHODS), "No estimate")
    for cell in cells():
        if cell.model.frailty and cell.systems != 10:
            continue
        if cell.model.frailty or (cell.systems == 1 and cell.label != "Brown–Proschan"):
            name = f"methods {cell.label} {cell.size}"
            rates, failed = measure(partial(_all, cell), name, replicates, n_jobs)
            spans = [f"{100 * (1 - r.max()):.1f}–{100 * (1 - r.min()):.1f}" for r in rates]
            yield row(cell.label, cell.size, *spans, failed)
