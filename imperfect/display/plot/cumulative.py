"""The mean cumulative function, and what fitted models expect of it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from imperfect import analysis
from imperfect.core.effects import NOTHING
from imperfect.display.plot import style
from imperfect.errors import ImperfectError, ImperfectWarning, ModelError, SimulationError
from imperfect.likelihoods.base import replay
from imperfect.likelihoods.rounding import rounded
from imperfect.logs import Log
from imperfect.logs.reading.read import as_log
from imperfect.models import Fit
from imperfect.numerics.arrays import Floats, before_each, group_of
from imperfect.numerics.streams import Seed, generator

_LEADERS = 3  # models that are drawn from a table of `compare`
_STEPS = 2000  # more than can be seen
_EVENTS = 100_000  # simulated for a model's curve, which puts its error near half a per cent


def mcf(
    source: Log | pd.DataFrame | Fit | Iterable[Fit] | Mapping[str, Fit],
    *,
    by: str | None = None,
    cost: str | None = None,
    pm: bool = False,
    alpha: float = 0.05,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """The mean cumulative function with its pointwise bounds, under the curves of fitted models.

    A model's curve is the mean over fleets that are simulated at its estimates, with the log's
    own windows, PM dates and covariates. If systems stop at a failure, so do the simulated ones.

    Args:
        source: A log. Or a fit, or several of one log in a list or a mapping from labels, or a
            table from `compare`, of which the best three are drawn. Fits bring their log, with
            its ties as they settled them.
        by: A further column of a log, for a function for each of its groups. The legend then
            has the p-value of `compare_mcf`, if they are groups of systems that it can test.
        cost: A further column of a log, to add up in place of the failures.
        pm: Whether a log's PM counts too.
        alpha: One minus the level of the bounds.
        seed: Of the simulated fleets.
    """
    if isinstance(source, analysis.MCF):
        raise ModelError("plot.mcf takes the log itself, with the keywords of mcf.")
    fits, bounds = _fits(source), f"{style.level(alpha)} bounds"
    if fits and (by is not None or cost is not None or pm):
        raise ModelError("a fit's curve counts all failures. Pass a log with by=, cost= or pm=.")
    log = next(iter(fits.values())).log if fits else as_log(source)  # type: ignore[arg-type]
    groups = {None: log} if by is None else log.groupby(by)
    curves = {
        key: analysis.mcf(part, cost=cost, pm=pm, alpha=alpha) for key, part in groups.items()
    }
    ax, top, low, title = style.axes(ax), 0.0, 0.0, None
    for i, (key, curve) in enumerate(curves.items()):
        steps = _steps(curve)
        line: dict[str, Any] = {"color": style.INK, "label": "Observed", "linewidth": 1.3}
        band: dict[str, Any] = style.BAND | {"label": bounds if i == len(curves) - 1 else None}
        if by is not None:
            line = style.look(i) | {"label": style.plain("(empty)" if key is None else key, 26)}
        ax.step(steps.index, steps["mcf"], where="post", **line)
        ax.fill_between(steps.index, steps["lower"], steps["upper"], step="post", **band)
        # On a few systems the upper bound can dwarf the function.
        widest = steps["upper"].replace(np.inf, np.nan).max()
        top = max(top, np.nan_to_num(min(widest, 3.5 * steps["mcf"].max() or widest)))
        low = min(low, steps["lower"].min())
    if by is not None:
        with suppress(ImperfectError):
            pvalue = analysis.compare_mcf(log, by=by, cost=cost, pm=pm, alpha=alpha).pvalue
            title = f"Test that the groups are alike: p = {pvalue:.2g}"
    ages, rng = np.linspace(log.entry.min(), log.end.max(), 201), generator(seed)
    for i, (label, fit) in enumerate(fits.items()):
        expected = _expected(fit, ages, rng)
        ax.plot(ages, expected, label=style.plain(label, 56), linewidth=1.7, **style.look(i + 1))
        top = max(top, min(np.nanmax(expected), 2 * top))
    ax.set_ylim(low - 0.02 * top, 1.04 * top or 1.0)
    counted = "Failures" + " and PMs" * pm if cost is None else style.plain(cost, 26)
    x, y = style.in_unit("Age", log.unit), f"{counted} per system, cumulative"
    return style.finish(ax, x, y, title=title)


def _fits(source: Any) -> dict[str, Fit]:
    if isinstance(source, pd.DataFrame) and {"fit", "delta"} <= set(source.columns):
        source = source["fit"][source["delta"].notna()].head(_LEADERS)
    if isinstance(source, Log | pd.DataFrame | str) or not isinstance(source, Fit | Iterable):
        return {}
    given: Any = [source] if isinstance(source, Fit) else source
    given = dict(given) if isinstance(given, Mapping | pd.Series) else list(given)
    each = list(given.values()) if isinstance(given, dict) else given
    if not each:
        raise ModelError("there is no fit to draw. Pass the log for its function alone.")
    if any(isinstance(fit, Log) for fit in each):
        raise ModelError("fits bring their log, so leave it out. For groups of one log, use by=.")
    logs = [style.estimated(fit, "mcf").log for fit in each]
    if any(not np.array_equal(log.time, logs[0].time) for log in logs):
        raise ModelError("these fits are of different data. Draw each on Axes of its own.")
    table = analysis.compare(given)  # it names them
    return dict(sorted(table["fit"].items(), key=lambda item: each.index(item[1])))  # type: ignore[arg-type]


def _steps(curve: analysis.MCF) -> pd.DataFrame:
    times = curve.table.index.to_numpy()
    if len(times) > _STEPS:
        times = np.linspace(curve.start, curve.end, _STEPS)
    return curve.at(np.concatenate([[curve.start], times, [curve.end]]))


def _expected(fit: Fit, ages: Floats, rng: np.random.Generator) -> Floats:
    """Nelson's estimate on many such fleets together.

    Where systems stop at a failure, the late ages show only those that failed least. One system
    has no others to be set against, so it is watched to the age that it was.
    """
    log, history = fit.log, fit.likelihood.history
    if log.n_systems == 1:
        closing = log.time == log.end[0]
        code = np.where(closing, NOTHING, history.code).astype(history.code.dtype)
        history = replace(history, failed=history.failed & ~closing, code=code)
    fleets = int(np.clip(_EVENTS // len(log.time), 1, 10_000))
    x = fit.maximum.peaks.x[0]
    if fit.maximum_likelihood is not fit:
        x = np.array([p.coordinate(fit.params[p.name]) for p in fit.likelihood.parameters])
    again = rounded(replay(replace(fit.likelihood, history=history), x, fleets, rng))
    kept = again.n_systems // log.n_systems
    if kept < fleets:
        lost = f"{fit.model.name} explodes or breaks down in {1 - kept / fleets:.2%} of fleets"
        if not kept:
            raise SimulationError(f"{lost} like this one, so it has no curve. Leave it out.")
        warnings.warn(f"{lost}. Its curve is that of the rest.", ImperfectWarning, stacklevel=3)
    owner = group_of(again.offsets)
    time = (before_each(again.gap, owner) + again.gap) * history.unit
    entry = np.tile(log.entry, kept)
    time += entry[owner]
    # Rounding must not put an end just before a failure that shares its time.
    ends, time = np.sort(time[again.offsets[1:] - 1]) * (1 + 1e-12), time[again.failed]
    time = time[time <= ages[-1] * (1 + 1e-12)]
    at_risk = np.searchsorted(np.sort(entry), time) - np.searchsorted(ends, time)
    slot = np.minimum(np.searchsorted(ages, time), len(ages) - 1)
    curve = np.cumsum(np.bincount(slot, 1 / np.maximum(at_risk, 1), len(ages)))
    return np.where(ages <= ends[-1], curve, np.nan)
