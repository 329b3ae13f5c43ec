"""Coverage of the default 95% intervals."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import imperfect as imp
from calibration.cells import Cell, cells, header, judged, measure, row


def misses(cell: Cell, fit: imp.Fit, **options: object) -> np.ndarray:
    ends = fit.conf_int(of=[name for name in cell.truth if name not in cell.fixed], **options)
    truth = np.array([cell.truth[name] for name in ends.index])
    return ~((ends["lower"] <= truth) & (truth <= ends["upper"])).to_numpy()


def _default(cell: Cell, rng: np.random.Generator) -> np.ndarray:
    fit = cell.fit(rng)
    return np.append(misses(cell, fit), not fit.converged)


def _harder() -> Iterator[tuple[str, Cell]]:
    """Where ageing is weak or absent, where repairs do nothing, and under PM."""
    for cell in cells():
        if cell.label in ("ARA∞", "ARA1") and cell.systems < 100:
            yield from ((f"shape {shape}", cell.under(shape=shape)) for shape in (1, 1.4))
            yield "ρ 0", cell.under(rho=0)
    truth = {"scale": 100, "shape": 2.5, "rho": 0.5, "rho_pm": 0.5}
    cell = Cell("ARA∞", imp.ARAInf(), truth, 5, {"horizon": 700, "pm_every": 150})
    yield "PM", cell
    yield "PM, shape 1", cell.under(shape=1)


def run(replicates: int, n_jobs: int) -> Iterator[str]:
    for group in ([("", cell) for cell in cells()], _harder()):
        yield from header(
            "Model", "Size", "scale", "shape", "ρ, p or ratio", "Other", "No estimate"
        )
        for note, cell in group:
            label = f"{cell.label}, {note}".rstrip(", ")
            rates, failed = measure(
                partial(_default, cell), f"{label} {cell.size}", replicates, n_jobs
            )
            shown = [*(judged(rate, coverage=True) for rate in rates[:-1]), ""][:4]
            yield row(label, cell.size, *shown, failed + round(rates[-1] * (replicates - failed)))
        yield ""
