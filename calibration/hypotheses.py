"""How often the 5% likelihood-ratio tests reject a true hypothesis."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from calibration.cells import Cell, cells, header, judged, measure, rejects, row
from imperfect.analysis.hypotheses.likelihood_ratio import LikelihoodRatio, testable
from imperfect.analysis.hypotheses.results import NOISE
from imperfect.inference.nulls import usual_nulls

NAMES = ("no-ageing", "minimal-repair", "perfect-repair", "no-frailty")


def _decisions(cell: Cell, name: str, rng: np.random.Generator) -> tuple[bool, bool]:
    fit = cell.fit(rng)
    fit.require_convergence()
    ratio = LikelihoodRatio(fit, usual_nulls(fit.likelihood)[name])
    if ratio.statistic < NOISE:
        return False, False
    decided = rejects(
        np.array([ratio.statistic]),
        lambda n: ratio.simulate(name, replicates=n, seed=rng),
        fit.likelihood.mixes or cell.systems > 1,
    )
    return decided[0], ratio.asymptotic_pvalue() <= 0.05


def run(replicates: int, n_jobs: int) -> Iterator[str]:
    yield from header("Model", "Size", *(f"`{name}`" for name in NAMES), "No estimate")
    for cell in cells():
        example, shown, lost = cell.fit(np.random.default_rng(0)), dict.fromkeys(NAMES, ""), 0
        for name in testable(example):
            true = cell.under(**usual_nulls(example.likelihood)[name].tested)
            title = f"{name} {cell.label} {cell.size}"
            rates, failed = measure(partial(_decisions, true, name), title, replicates, n_jobs)
            shown[name], lost = f"{judged(rates[0])} ({100 * rates[1]:.1f})", lost + failed
        yield row(cell.label, cell.size, *shown.values(), lost)
