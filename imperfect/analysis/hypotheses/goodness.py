"""Does the model fit? Tests of the rescaled failures, with bootstrap p-values."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from imperfect.analysis.hypotheses.results import (
    check_resolves,
    likelihood_fit,
    simulated_pvalue,
    tabulate,
)
from imperfect.core.history import History
from imperfect.errors import FitError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.bootstrap import Outcome, Replicas, over_replicas
from imperfect.inference.diagnostics import rescaled_gaps
from imperfect.inference.nulls import held
from imperfect.messages import Notes, plural
from imperfect.models import Fit
from imperfect.numerics.arrays import Bools, Floats, Ints, before_each, group_of
from imperfect.numerics.replicates import Replication, Workers
from imperfect.numerics.streams import Seed

TESTS = ("cvm-gaps", "ks-gaps", "cvm-times", "ks-times")
_MISFITS = {
    "gaps": "The times between failures are not spread as the model says.",
    "times": "Failures come earlier or later in life than the model says.",
}


def goodness_of_fit(
    fit: Fit,
    *,
    alpha: float = 0.05,
    replicates: int = 999,
    seed: Seed = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Cramér–von Mises and Kolmogorov–Smirnov tests, in rescaled time.

    The `gaps` tests ask whether the times between failures are exponential, and the `times`
    tests whether the failures lie evenly over each system's window. The p-values come from logs
    that are simulated from the fit and fitted again, so they allow for the estimation.

    Args:
        fit: The model to check.
        alpha: The level at which the verdict rejects.
        replicates, seed, workers: As in `Fit.bootstrap`.

    Returns:
        One row a test, with its `statistic`, `pvalue` and `verdict`. Failed replicates are in
        `.attrs["notes"]`.
    """
    check_alpha(alpha)
    check_resolves(replicates, alpha)
    notes = Notes()
    fit = likelihood_fit(fit, "goodness_of_fit", notes)
    seen = observed(fit)
    outcome = simulate(fit, replicates=replicates, seed=seed, **workers)
    check_resolves(len(outcome.rows), alpha, FitError)
    rows = {}
    for test, statistic, pvalue in zip(
        TESTS, seen, simulated_pvalue(seen, outcome.rows), strict=True
    ):
        misfit = _MISFITS[test.split("-")[1]]
        verdict = "No sign of misfit." if pvalue > alpha else misfit
        if statistic > 0:  # else every system was watched only until its first failure
            rows[test] = {"statistic": statistic, "pvalue": pvalue, "verdict": verdict}
    notes += outcome.notes()
    if fit.nobs < 50:
        notes.add(
            "few-failures", f"With {plural(fit.nobs, 'failure')}, only a gross misfit would show."
        )
    return tabulate(rows, "test", notes)


def observed(fit: Fit) -> Floats:
    steps = fit.likelihood.residuals(fit.maximum.peaks.x[0])
    return np.asarray(_distances(fit.likelihood.history, steps, 1)[0])


def simulate(fit: Fit, **replication: Unpack[Replication]) -> Outcome:
    measure = partial(_refitted, held(fit.likelihood, fit.maximum, {}))
    x = fit.maximum.peaks.x[0]
    return over_replicas(measure, fit.likelihood, x, fit.n_params, "goodness of fit", **replication)


def _refitted(fixed: dict[int, float], replicas: Replicas) -> Floats:
    found = replicas.fit(fixed)
    with np.errstate(all="ignore"):
        distances = _distances(replicas.history, replicas.compensators(found.x), replicas.n)
    return np.where(np.isfinite(found.value)[:, None], distances, np.nan)


def _distances(history: History, steps: Floats, logs: int) -> Floats:
    """The four statistics for each of the logs, which lie end to end."""
    owner, last = group_of(history.offsets), history.offsets[1:] - 1
    log = owner // (history.n_systems // logs)
    rows, gaps = rescaled_gaps(history, steps)
    by_gaps = uniformity(-np.expm1(-gaps), history.failed[rows], log[rows], logs)
    # A failure that closes the window is where it is by design.
    time, lasting = before_each(steps, owner) + steps, np.cumsum(history.gap > 0)
    inner = np.flatnonzero(history.failed & (lasting < lasting[last][owner]))
    shares = time[inner] / time[last][owner[inner]]
    return np.hstack([by_gaps, uniformity(shares, np.ones(len(inner), bool), log[inner], logs)])


def uniformity(u: Floats, seen: Bools, sample: Ints, samples: int) -> Floats:
    """n·∫(F − u)² du and √n·sup|F − u| for each sample.

    F is the Kaplan–Meier estimate, as far as it goes, and n counts the values that are `seen`.
    Without censoring these are the classical statistics.
    """
    order = np.lexsort((~seen, u, sample))
    u, seen, sample = u[order], seen[order], sample[order]
    ends = np.searchsorted(sample, np.arange(samples), "right")
    at_risk = ends[sample] - np.arange(len(u))
    closing = at_risk == 1
    falls = -np.log1p(-np.where(closing, 0.0, seen / at_risk))
    earlier = before_each(falls, sample)
    before, after = -np.expm1(-earlier), np.where(closing & seen, 1.0, -np.expm1(-earlier - falls))
    start = np.where(np.diff(sample, prepend=-1) > 0, 0.0, np.roll(u, 1))
    areas = (u - before) ** 3 - (start - before) ** 3 + (closing & seen) * (1 - u) ** 3
    n, widest = np.bincount(sample, seen, samples), np.zeros(samples)
    np.maximum.at(widest, sample, np.maximum(np.abs(u - before), np.abs(u - after)))
    return np.column_stack([n * np.bincount(sample, areas, samples) / 3, np.sqrt(n) * widest])
