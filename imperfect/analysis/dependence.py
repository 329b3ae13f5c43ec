"""Which copula describes neighbouring intervals: its test, and its tails."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from imperfect.analysis.hypotheses.results import check_resolves, simulated_pvalue, tabulate
from imperfect.core.process import Ties
from imperfect.errors import FitError, MissingExtra, ModelError
from imperfect.inference.base import BaseFit
from imperfect.likelihoods.ties import resolve_ties
from imperfect.logs import Log
from imperfect.logs.reading.read import as_log
from imperfect.messages import Note, noted
from imperfect.models.pooled import IAT1, SIM, IntervalChain, IntervalFit
from imperfect.models.pooled.base import simulate_like
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.copulas import COPULAS, Copula, Frank, inside
from imperfect.numerics.jit import kernel
from imperfect.numerics.replicates import Workers, check_workers, in_workers, replicate, seeds_of
from imperfect.numerics.streams import Seed, generator

_PAIRS = 200_000  # simulated in one batch
_SWEEPS = 20
_COMPLETED = Note(
    "censored-completed",
    "Censored intervals were completed at random from the fitted copula, here and in each "
    "simulated log. That costs the test some power.",
)


def compare_copulas(
    log: Log | pd.DataFrame,
    copulas: str | Iterable[str] | None = None,
    *,
    initial: str | None = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    replicates: int = 999,
    seed: Seed = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Fit IAT1 with each copula, and test each by Cramér–von Mises. The best fitting comes first.

    Args:
        log, initial, ties, resolution: As in `IAT1` and its `fit`.
        copulas: Their names. By default all five, which needs the `copulae` extra.
        replicates: The number of simulated logs behind each p-value; 0 for no test.

    Returns:
        One row a copula. `gain` is the log-likelihood of the ranks, against independent
        intervals. A low `pvalue` says that the ranks do not look like that copula.
    """
    check_workers(workers)
    if replicates:
        check_resolves(replicates, 0.05)
    names = [copulas] if isinstance(copulas, str) else list(copulas or COPULAS)
    try:
        models = [IAT1(name, tail="exponential", initial=initial) for name in names]
    except MissingExtra as error:
        raise MissingExtra(f"{error} (or pass copulas='frank').") from None
    log, notes = resolve_ties(SIM(), as_log(log), ties, resolution)
    rows: dict[str, dict[str, Any]] = {}
    for model, own in zip(models, seeds_of(seed, len(models)), strict=True):
        fit = model.fit_resolved(log, notes, None)
        row = rows[model.copula] = {**fit.params, "stderr": fit.bse["theta"], "gain": fit.llf}
        if replicates and fit.converged:
            row["statistic"], row["pvalue"] = _test(fit, replicates, own, workers)
        row |= {"status": fit.status["theta"], "fit": fit}
    if replicates and fit.intervals.incomplete:
        notes.append(_COMPLETED)
    best = max(rows.values(), key=lambda row: row["gain"])["fit"]
    table = tabulate(rows, "copula", [*notes, *best.assumptions, *best.cautions])
    order = "theta", "df", "stderr", "gain", "statistic", "pvalue", "status", "fit"
    ordered = table.sort_values("gain", ascending=False, kind="stable")
    return noted(ordered[[name for name in order if name in table]], table.attrs["notes"])


def tail_dependence(*fits: IntervalFit, levels: ArrayLike | None = None) -> pd.DataFrame:
    """How often an extreme interval follows another, in a log and under the fits of IAT1 to it.

    Below a level of 0.5 this is the chance that an interval is under that quantile, if the last
    was. From there on it is the chance that it is over it, if the last was.

    Returns:
        One row a level, with the `observed` share, that for `independent` intervals, and a column
        for each fit's copula. A log with censored intervals is completed from the first fit.
    """
    if not fits or not all(isinstance(fit, BaseFit) and fit.copula for fit in fits):
        raise ModelError("tail_dependence needs fits of IAT1, such as IAT1().fit(log).")
    q = np.arange(1, 50) / 50 if levels is None else np.atleast_1d(np.asarray(levels, np.float64))
    if q.ndim > 1 or not ((q > 0) & (q < 1)).all():
        raise ModelError(f"levels must lie between 0 and 1, not {levels!r}.")
    if any(not np.array_equal(fit.intervals.length, fits[0].intervals.length) for fit in fits):
        raise ModelError("these fits are of different logs. Pass those of one log.")
    for fit in fits:
        fit.require_convergence()
    lower, firsts = q < 0.5, fits[0].intervals.firsts
    pairs = _completed(fits[0], generator(0))[[firsts, firsts + 1]]
    observed = [_observed_tail(fits[0], pairs, level) for level in q]
    table = pd.DataFrame({"observed": observed}, pd.Index(q, name="level"))
    table["independent"] = np.minimum(q, 1 - q)
    for fit in fits:
        assert fit.copula is not None
        name = type(fit.copula).__name__.lower()
        table[name] = np.where(lower, fit.copula.lower_tail(q), fit.copula.upper_tail(q))
    censored = not fits[0].intervals.failed.all()
    return noted(
        table,
        [Note("censored-completed", "Censored intervals were completed from the first fit.")]
        * censored,
    )


def _observed_tail(fit: IntervalFit, pairs: Floats, q: float) -> float:
    first, second = pairs >= 1 - q if q < 0.5 else pairs < 1 - q
    if not first.any():
        return np.nan
    share = float(second[first].mean())
    if not fit.intervals.incomplete:
        return share
    # The firsts that a window shows are too short. The fit says what difference that makes.
    assert fit.copula is not None
    longer = fit.copula.longer_given(pairs[0, first], np.full(first.sum(), 1 - q)).mean()
    excess = 1 - longer - fit.copula.lower_tail(q) if q < 0.5 else longer - fit.copula.upper_tail(q)
    return float(np.clip(share - excess, 0, 1))


def cramer_von_mises(copula: Copula, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """For each row of pairs, theta and the statistic of Genest, Rémillard and Beaudoin (2009).

    The pairs are survival probabilities. Of the copula, only its family and its df count. All rows
    are fitted together, on a grid of theta that a parabola refines.
    """
    n, grid = first.shape[1], copula.thetas
    a, b = (np.argsort(np.argsort(-side, axis=1), axis=1) for side in (first, second))
    codes, which = np.unique(a * n + b, return_inverse=True)
    u, v, which = (codes // n + 1) / (n + 1), (codes % n + 1) / (n + 1), which.reshape(a.shape)
    members = [type(copula)(**copula.params | {"theta": theta}) for theta in grid.tolist()]
    values = np.array([c.log_density(1 - u, 1 - v)[which].sum(axis=1) for c in members])
    middle, rows = np.clip(values.argmax(axis=0), 1, len(grid) - 2), np.arange(len(a))
    below, at, above = (values[middle + k, rows] for k in (-1, 0, 1))
    shift = np.clip((above - below) / np.maximum(2 * (2 * at - above - below), 1e-12), -1, 1)

    fitted = np.zeros(a.shape)
    shares = np.array([shift * (shift - 1) / 2, 1 - shift**2, shift * (shift + 1) / 2])
    for i in np.unique(middle[:, None] + np.arange(-1, 2)).tolist():
        near = np.flatnonzero(np.abs(middle - i) <= 1)
        needed, back = np.unique(which[near], return_inverse=True)
        cdf = members[i].cdf(u[needed], v[needed])[back.reshape(-1, n)]
        fitted[near] += shares[i - middle[near] + 1, near, None] * cdf
    counts = np.empty(a.shape)
    _count_below(np.argsort(a, axis=1), b, np.empty(n + 1), counts)
    theta = (shares * grid[middle + np.arange(-1, 2)[:, None]]).sum(axis=0)
    return theta, ((counts / n - fitted) ** 2).sum(axis=1)


def null_statistics(copula: Copula, sizes: Ints, part: tuple[int, Seed]) -> Floats:
    """The statistic of so many logs from the copula, whose systems have `sizes` intervals."""
    n, rng, sides = part[0], generator(part[1]), []
    for size, systems in zip(*np.unique(sizes[sizes > 1], return_counts=True), strict=True):
        chains = rng.random((n * systems, size))
        for step in range(1, size):
            chains[:, step] = inside(copula.following(chains[:, step - 1], chains[:, step]))
        sides.append([chains[:, :-1].reshape(n, -1), chains[:, 1:].reshape(n, -1)])
    return cramer_von_mises(copula, *np.concatenate(sides, axis=2))[1]


def _test(fit: IntervalFit, replicates: int, seed: Seed, workers: Workers) -> tuple[float, float]:
    assert fit.copula is not None
    rng, firsts = generator(seed), fit.intervals.firsts
    if len(firsts) < 4:
        raise FitError("too few failures to test a copula. Pass replicates=0.")
    observed = _statistic(fit, rng)
    if fit.intervals.incomplete:
        # A window lets a pair be seen only if its first is short, so the null needs the same.
        again = partial(_replayed, fit.model, fit.process, fit.log)
        found = replicate(again, replicates, "copula", seed=rng, batch=20, **workers).results
        return observed, float(simulated_pvalue(observed, np.array(found)))
    batch = max(_PAIRS // len(firsts), 1)
    sizes = [min(batch, replicates - done) for done in range(0, replicates, batch)]
    task = partial(null_statistics, fit.copula, np.bincount(fit.intervals.system))
    parts = list(zip(sizes, seeds_of(rng, len(sizes)), strict=True))
    simulated = np.concatenate(list(in_workers(task, parts, "copula", sizes, **workers)))
    return float(observed), float(simulated_pvalue(observed, simulated))


def _statistic(fit: IntervalFit, rng: np.random.Generator) -> float:
    assert fit.copula is not None
    levels, firsts = _completed(fit, rng), fit.intervals.firsts
    return float(cramer_von_mises(fit.copula, levels[None, firsts], levels[None, firsts + 1])[1][0])


def _replayed(model: SIM, process: IntervalChain, log: Log, rng: np.random.Generator) -> float:
    return _statistic(model.fit_resolved(simulate_like(process, log, rng), (), None), rng)


def _tied(fit: IntervalFit) -> Bools:
    """The failures that share their interval's length with another."""
    place, failed = fit.intervals.kaplan_meier.place, fit.intervals.failed
    return np.asarray(failed & (np.bincount(place, failed)[place] > 1))


def _completed(fit: IntervalFit, rng: np.random.Generator) -> Floats:
    """Each interval's survival probability. If it is censored or tied, Metropolis draws it."""
    intervals, copula = fit.intervals, fit.copula or Frank(theta=0.0)
    estimate, n = intervals.kaplan_meier, len(intervals.length)
    after, before = (
        s[estimate.place] for s in (estimate.survival, np.append(1, estimate.survival))
    )
    after, before = fit.likelihood.adjustment(after), fit.likelihood.adjustment(before)
    low, high = np.where(intervals.failed, after, 0), np.where(intervals.failed, before, after)
    high = np.maximum(high, 0.5 / n)
    levels, firsts = inside(rng.uniform(low, high)), intervals.firsts

    def log_densities(at: Floats) -> Floats:
        terms = copula.log_density(at[firsts], at[firsts + 1])
        return np.asarray(np.bincount(firsts, terms, n) + np.bincount(firsts + 1, terms, n), float)

    vague = ~intervals.failed | _tied(fit)
    for sweep in range(_SWEEPS * vague.any()):
        moving = vague & (np.arange(n) % 2 == sweep % 2)
        trial = np.where(moving, inside(rng.uniform(low, high)), levels)
        gain = log_densities(trial) - log_densities(levels)
        levels = np.where(np.log(1 - rng.random(n)) < gain, trial, levels)
    return levels


@kernel
def _count_below(order: Ints, second: Ints, tree: Floats, out: Floats) -> None:
    """How many pairs lie at or below each in both ranks, by a Fenwick tree."""
    for row in range(len(order)):
        tree[:] = 0.0
        for pair in order[row]:
            node = second[row, pair] + 1
            while node < len(tree):
                tree[node] += 1.0
                node += node & -node
            node, out[row, pair] = second[row, pair] + 1, 0.0
            while node > 0:
                out[row, pair] += tree[node]
                node -= node & -node
