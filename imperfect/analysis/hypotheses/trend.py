"""Tests that need no model, for a trend and for serial dependence; and Crow–AMSAA's figures.

Each system is compared only with itself, so systems that differ do not look like a trend.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from imperfect.analysis.hypotheses.results import tabulate
from imperfect.errors import FitError, ModelError
from imperfect.estimation.intervals import Function
from imperfect.estimation.profile import check_alpha
from imperfect.logs import FAILURE, Log
from imperfect.logs.reading.read import as_log
from imperfect.logs.ties import tied_rows
from imperfect.messages import Note, Notes, noted, plural
from imperfect.models import NHPP, Fit
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import check_count

Alternative = Literal["two-sided", "worsening", "improving"]

_FEW = 10  # failures under which a normal approximation is rough


def trend_tests(
    log: Log | pd.DataFrame, *, alternative: Alternative = "two-sided", alpha: float = 0.05
) -> pd.DataFrame:
    """Do failures come faster, or slower, as the systems get older?

    Laplace and MIL-HDBK-189 test against a constant rate, and are combined over the fleet as in
    Kvaløy and Lindqvist (1998). Lewis–Robinson tests against any renewal process, so it is the
    one to trust if the intervals are more, or less, regular than chance.

    Args:
        log: A Log, or a table that `read_log` reads without options.
        alternative: The trend that is looked for.
        alpha: The level at which the verdict rejects.

    Returns:
        One row a test, with its `statistic`, `pvalue` and `verdict`. Failures that come faster
        make the Laplace and Lewis–Robinson statistics positive, and the other one small.
    """
    from scipy.special import chdtr, chdtrc, ndtr

    if alternative not in ("two-sided", "worsening", "improving"):
        raise ModelError(
            f"alternative must be 'two-sided', 'worsening' or 'improving', not {alternative!r}."
        )
    check_alpha(alpha)
    log = as_log(log)
    share, span, notes = _places(log)

    def row(statistic: float, worse: Any, better: Any) -> dict[str, Any]:
        tails = {"two-sided": 2 * min(worse, better), "worsening": worse, "improving": better}
        verdict = f"Failures come {'faster' if worse < better else 'slower'} with age."
        if not tails[alternative] <= alpha:
            verdict = f"The data do not show a {alternative} trend.".replace(
                "two-sided ", ""
            ).replace("a i", "an i")
        return {"statistic": statistic, "pvalue": tails[alternative], "verdict": verdict}

    laplace = float((share - 0.5) @ span / math.sqrt(span @ span / 12))
    total, degrees = -2 * float(np.log(share).sum()), 2 * len(share)
    robust = _lewis_robinson(*whole_gaps(log))
    rows = {
        "laplace": row(laplace, ndtr(-laplace), ndtr(laplace)),
        "mil-hdbk-189": row(total, chdtr(degrees, total), chdtrc(degrees, total)),
        "lewis-robinson": row(robust, ndtr(-robust), ndtr(robust)),
    }
    if math.isnan(robust):
        rows["lewis-robinson"]["verdict"] = (
            "Not tested: no system has two whole intervals that differ."
        )
    if len(share) < _FEW:
        notes.add(
            "few-failures",
            f"With {plural(log.n_failures, 'failure')}, only a strong trend would show.",
        )
    return tabulate(rows, "test", [*notes, *_log_notes(log)])


def serial_tests(
    log: Log | pd.DataFrame, lags: int | Iterable[int] = 1, *, alpha: float = 0.05
) -> pd.DataFrame:
    """Does one time between failures say anything of a later one?

    Imperfect repair makes neighbours negatively correlated. Follow-up failures, and any trend,
    make them positively so. The statistic is the products of ranks within each system,
    standardised by their exact mean and variance over all orders.

    Args:
        log: A Log, or a table that `read_log` reads without options.
        lags: How far apart the intervals lie: one lag, or several.
        alpha: The level at which the verdict rejects.

    Returns:
        One row a lag, with the rank `correlation` (less what chance gives), the number of
        `pairs`, and the `statistic`, `pvalue` and `verdict`.
    """
    check_alpha(alpha)
    log, rows = as_log(log), {}
    gaps, owner = whole_gaps(log)
    n = np.bincount(owner, minlength=1).astype(np.float64)
    ranks = pd.Series(gaps).groupby(owner).rank().to_numpy()
    scores = ranks / (n[owner] + 1) - 0.5
    for lag in (check_count("a lag", k) for k in (lags if isinstance(lags, Iterable) else [lags])):
        rows[lag] = _serial_row(scores, owner, n, lag, alpha)
    if not rows:
        raise ModelError("lags= is empty. Give at least one, such as 1.")
    few = [
        Note(
            "few-pairs", f"Lag {k} has only {plural(r['pairs'], 'pair')}, so its p-value is rough."
        )
        for k, r in rows.items()
        if r["pairs"] < _FEW
    ]
    return tabulate(rows, "lag", [*few, *_log_notes(log)])


def whole_gaps(log: Log) -> tuple[Floats, Ints]:
    """The times from one failure, or from new, to the next; and each one's system."""
    failed = log.kind == FAILURE
    time, owner = log.time[failed], group_of(log.offsets)[failed]
    first = np.diff(owner, prepend=-1) > 0
    gaps = np.where(first, time, np.diff(time, prepend=0.0))
    whole = ~first | ((log.entry[owner] == 0) & (time > 0))
    # Equal intervals must stay equal, whatever the rounding in the subtraction.
    step = 2.0 ** np.ceil(np.log2(max(float(log.time.max()), 1e-300)) - 40)
    return np.round(gaps[whole] / step) * step, owner[whole]


def _places(log: Log) -> tuple[Floats, Floats, Notes]:
    """Each failure's place in its system's window, from 0 to 1, and that window's length."""
    rows = np.flatnonzero(log.kind == FAILURE)
    owner = group_of(log.offsets)[rows]
    since, span = log.time[rows] - log.entry[owner], (log.end - log.entry)[owner]
    closing = (since == span) & (np.diff(owner, append=log.n_systems) > 0)
    kept, notes = ~closing & (since > 0), Notes()
    if opening := int((since == 0).sum()):
        notes.add(
            "failures-at-start",
            f"Left out {plural(opening, 'failure')} at the very start of observation.",
        )
    if not kept.any():
        raise FitError(
            "too few failures to test for a trend: none lies inside a system's window. One that "
            "ends the observation does not count, so pass end= if the systems were watched on."
        )
    return since[kept] / span[kept], span[kept], notes


def _lewis_robinson(gaps: Floats, owner: Ints) -> float:
    """Laplace's sum over whole intervals, with its exact variance over all their orders."""
    n = np.bincount(owner)[owner]
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    centred = gaps - np.bincount(owner, gaps)[owner] / n
    variance = float(centred**2 @ (n * (n + 1.0))) / 12
    if variance <= 1e-20 * float(gaps @ gaps):
        return math.nan
    return float(centred @ ((n - 1) / 2 - place)) / math.sqrt(variance)


def _serial_row(scores: Floats, owner: Ints, n: Floats, lag: int, alpha: float) -> dict[str, Any]:
    squares, fourths = (np.bincount(owner, scores**power, len(n)) for power in (2, 4))
    pairs, chained = np.maximum(n - lag, 0), 2 * np.maximum(n - 2 * lag, 0)
    # The numbers of ways to pick two, three and four of the intervals in order.
    two, three, four = np.maximum(np.cumprod(n - np.arange(4)[:, None], axis=0)[1:], 1)
    mean = -pairs * squares / two
    second = pairs * (squares**2 - fourths) / two + chained * (2 * fourths - squares**2) / three
    second += (pairs * (pairs - 1) - chained) * (3 * squares**2 - 6 * fourths) / four
    variance = float((second - mean**2).sum())
    if variance < 1e-12:
        raise FitError(
            f"lag {lag} cannot be tested: a system needs {lag + 2} whole intervals, not all equal."
        )
    excess = float((scores[lag:] * scores[:-lag]) @ (owner[lag:] == owner[:-lag]) - mean.sum())
    statistic = excess / math.sqrt(variance)
    pvalue = math.erfc(abs(statistic) / math.sqrt(2))
    verdict = f"A long interval tends to be followed by a {'long' if excess > 0 else 'short'} one."
    return {
        "correlation": float(np.clip(excess / (pairs @ (squares / np.maximum(n, 1))), -1, 1)),
        "pairs": int(pairs.sum()),
        "statistic": statistic,
        "pvalue": pvalue,
        "verdict": verdict if pvalue <= alpha else "The data do not show a dependence.",
    }


def _log_notes(log: Log) -> list[Note]:
    notes = Notes()
    if log.n_pm:
        notes.add("pm-ignored", "PM is ignored: these tests look at the failures alone.")
    if tied := len(tied_rows(log)):
        notes.add(
            "ties-kept",
            f"Kept {plural(tied, 'tied failure')}. If ties are one failure recorded twice, the "
            "p-values are too low: merge_within= joins them.",
        )
    return [*notes, *log.notes]


def crow_amsaa(
    log: Log | pd.DataFrame | Fit, *, at: float | None = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Fit E[N(t)] = λ·t^β, and give the figures of a reliability-growth report (Crow, 1975).

    Args:
        log: A Log, a table that `read_log` reads without options, or a fit of `NHPP()`.
        at: The age for the MTBF and the intensity; by default the greatest in the log.
        alpha: One minus the level of the intervals.

    Returns:
        The `estimate`, `lower` and `upper` of `beta`, `lambda`, `growth_rate` (1 − β),
        `cumulative_mtbf`, `instantaneous_mtbf` and `intensity`, for one system. `unbiased_beta`
        is there for one system, or a fleet with one end, that was watched from new; its
        interval is that of `beta`.
    """
    fit = log if isinstance(log, Fit) else NHPP().fit(log)
    if fit.model.options or not (fit.model.level == "scale" and fit.model.is_poisson(fit.log)):
        raise ModelError(
            f"Crow–AMSAA is NHPP() without options, not {fit.model.name}. Pass the log."
        )
    fit.require_convergence()
    age = float(fit.log.end.max()) if at is None else Parameter("at", True).check(at)

    def expected(p: pd.Series[float]) -> float:
        return float(np.exp(p["shape"] * np.log(age / p["scale"])))

    functions: dict[str, Function] = {
        "lambda": lambda p: float(np.exp(-p["shape"] * np.log(p["scale"]))),
        "cumulative_mtbf": lambda p: age / expected(p),
        "instantaneous_mtbf": lambda p: age / expected(p) / p["shape"],
    }
    ends = fit.conf_int(alpha, of={"beta": "shape", **functions})
    values = [fit.params["shape"], *(function(fit.params) for function in functions.values())]
    beta, level, overall, now = np.column_stack(
        [values, ends["lower"].clip(lower=0), ends["upper"]]
    )
    with np.errstate(divide="ignore"):
        rows = {
            "beta": beta,
            "unbiased_beta": beta * [_unbiasing(fit), 1, 1],
            "lambda": level,
            "growth_rate": 1 - beta[[0, 2, 1]],
            "cumulative_mtbf": overall,
            "instantaneous_mtbf": now,
            "intensity": 1 / now[[0, 2, 1]],
        }
    table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"]).dropna()
    notes = [
        Note("mtbf-age", f"The MTBF and the intensity are those of one system at age {age:g}.")
    ]
    if age > fit.log.end.max():
        notes.append(
            Note(
                "extrapolated",
                "No system has reached that age, so they assume that the power law goes on.",
            )
        )
    return noted(table, [*notes, *ends.attrs["notes"], *fit.notes])


def _unbiasing(fit: Fit) -> float:
    """The factor that removes the bias of β, where one is known."""
    log = fit.log
    closed = np.count_nonzero((log.kind == FAILURE) & (log.time == log.end[0])) > 0
    known = not (log.entry.any() or np.ptp(log.end) or fit.priors is not None)
    spare = log.n_failures - 1 - (closed and log.n_systems == 1)
    return spare / log.n_failures if known and spare > 0 and fit.n_params == 2 else math.nan
