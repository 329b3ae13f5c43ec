"""Histories: each system's events, age and intensity, and the mean cumulative function of all."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from imperfect import analysis
from imperfect.core.effects import NOTHING
from imperfect.display.plot import style
from imperfect.display.plot.style import BLUE, DENSE, FAINT, GREY, INK, NAMED, RED
from imperfect.errors import ImperfectError, ImperfectWarning, ModelError, SimulationError
from imperfect.inference.base import BaseFit
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.reading.read import as_log
from imperfect.messages import plural
from imperfect.models import Fit
from imperfect.numerics.arrays import Floats, before_each, group_of
from imperfect.numerics.streams import Seed, generator

_BEHIND = 15  # systems that are drawn in grey behind the one in front
_ROWS = 500_000  # of a trajectory, at most, unless the log itself has more


def timeline(
    log: Log | pd.DataFrame | BaseFit, *, systems: Any = None, ax: Axes | None = None
) -> Axes:
    """A row for each system: its window of observation, its failures and its PMs, by age.

    Args:
        log: A Log, a table that `read_log` reads without options, or a fit for its log.
        systems: Some of them, as in `Log.select`. Up to 30 are named. More are sorted by their
            windows and numbered.
    """
    log = log.log if isinstance(log, BaseFit) else as_log(log)
    log = log if systems is None else log.select(systems)
    n, ax = log.n_systems, style.axes(ax, log.n_systems)
    owner, few = group_of(log.offsets), n <= NAMED
    failures = np.bincount(owner, log.kind == FAILURE)
    order = np.arange(n) if few else np.lexsort((-failures, log.entry, -log.end))
    row = np.argsort(order) + 1
    window: dict[str, Any] = {"color": GREY, "linewidth": 0.8}
    if not few:
        window = {"color": "#e2e2e2", "linewidth": max(0.5, 100 / n), "rasterized": n > DENSE}
    ax.plot(*style.strokes(log.entry, log.end, row), label="Under observation", **window)
    crowded = failures.max() > 60
    size = (7 if n <= 12 else 5) if few else float(np.clip(25 / n**0.5, 0.8, 3.5))
    cross = "|" if crowded else "x"
    marks: dict[int, dict[str, Any]] = {
        PM: {"marker": "o", "color": BLUE, "markerfacecolor": "white", "label": "PM"},
        FAILURE: {"marker": cross if few else "o", "color": INK, "label": "Failure"},
    }
    if not few:
        marks[PM] |= {"marker": "s", "color": "#7db7e3", "markerfacecolor": "#7db7e3"}
    # Where marks must overlap, their shade shows how many do.
    shade = float(np.clip(150 / max(failures.max(), 1), 0.2, 1)) if few else 1.0
    shade = min(shade, max(0.02, 40_000 / len(log.time)))
    for kind, mark in marks.items():
        if (at := log.kind == kind).any():
            ax.plot(
                log.time[at],
                row[owner[at]],
                linestyle="none",
                markersize=size * (1.6 if few and crowded and kind == FAILURE else 1),
                markeredgewidth=(0.7 if crowded else 1.1) if few else 0,
                alpha=shade,
                rasterized=at.sum() > DENSE,
                **mark,
            )
    style.name_rows(ax, list(log.systems[order]))
    rows = "System" if few else f"{n:,} systems, by window and failures"
    return style.finish(ax, style.in_unit("Age", log.unit), rows, 3)


def virtual_age(fit: Fit, *, systems: Any = None, ax: Axes | None = None) -> Axes:
    """The virtual age against the real one. Each drop is what a repair or a PM took back.

    Args:
        fit: Where its model hides the age, the mean given the events so far is drawn.
        systems: Those to draw, as in `Log.select`. By default the one with the median number of
            failures, with up to 15 others in grey.
    """
    fit = style.estimated(fit, "virtual_age")
    ax = _trajectories(fit.log, fit.virtual_age(_points(fit.log)), systems, ax)
    x, y = (style.in_unit(name, fit.log.unit) for name in ("Age", "Virtual age"))
    return style.finish(ax, x, y, 3)


def intensity(fit: Fit, *, systems: Any = None, ax: Axes | None = None) -> Axes:
    """The failure intensity against age, with covariates and frailty. See `virtual_age`.

    If the hazard is infinite at a virtual age of 0, the spikes run off the top.
    """
    fit = style.estimated(fit, "intensity")
    ax = _trajectories(fit.log, fit.intensity(_points(fit.log)), systems, ax)
    unit = fit.log.unit
    return style.finish(ax, style.in_unit("Age", unit), f"Failures {style.per(unit)}", 3)


def _points(log: Log) -> int:
    """Inside each interval: enough for a smooth curve on the system with the fewest events."""
    return int(min(np.clip(600 // np.diff(log.offsets).min(), 2, 40), _ROWS // len(log.time)))


def _trajectories(log: Log, table: pd.DataFrame, systems: Any, ax: Axes | None) -> Axes:
    failures = np.add.reduceat(log.kind == FAILURE, log.offsets[:-1], dtype=np.int64)
    ranked = log.systems[np.argsort(failures, kind="stable")]
    front, behind = log.systems, log.systems[:0]
    if systems is not None:
        front = log.select(systems).systems
    elif log.n_systems > 1:
        front, rest = ranked[[len(ranked) // 2]], ranked.delete(len(ranked) // 2)
        # Long histories would cover each other.
        room = int(np.clip(600 * log.n_systems // len(log.time), 0, min(_BEHIND, len(rest))))
        behind = rest[np.linspace(0, len(rest) - 1, room).round().astype(int)]
    if len(front) > 6:
        front, behind = front[:0], front
    ax, shown = style.axes(ax), table[table["system"].isin(front.append(behind))]
    values = shown[["before", "after"]].to_numpy()
    top = 1.05 * values[np.isfinite(values)].max(initial=0) or 1.0
    if np.isinf(values).any() or top > 50 * np.median(values):
        top = min(top, 2 * np.quantile(values[np.isfinite(values)], 0.98)) or top
    for i, label in enumerate(front):
        own = shown[shown["system"] == label]
        line: dict[str, Any] = style.look(i) | {"linewidth": 1.5 if failures.max() <= 100 else 0.6}
        ax.plot(*_broken(own, top), label=f"System {style.plain(label, 22)}", zorder=3, **line)
    if len(behind):
        others = log.n_systems - len(front)
        name = plural(others, "other" if len(front) else "system")
        line = {"color": FAINT if len(front) else GREY, "linewidth": 0.7}
        points = np.column_stack(_broken(shown[shown["system"].isin(behind)], top))
        each = np.split(points, np.flatnonzero(np.isnan(points[:, 0])))
        shade, dense = float(np.clip(30 / len(behind), 0.03, 1)), len(shown) > 10 * DENSE
        ax.add_collection(LineCollection(each, alpha=shade, rasterized=dense, **line))
        ax.plot(
            [], [], label=f"{len(behind):,} of {name}" if len(behind) < others else name, **line
        )
        ax.autoscale_view()
    events = shown[shown["system"].isin(front)]
    for event, name, mark in (
        ("failure", "Failure", {"marker": "x", "color": INK}),
        ("pm", "PM", {"marker": "o", "color": RED, "markerfacecolor": "white"}),
    ):
        if 0 < len(at := events[events["event"] == event]) <= 100:
            ax.plot(at["time"], at["before"], ls="none", ms=5, zorder=4, label=name, **mark)  # type: ignore[arg-type]
    ax.set_ylim(0, top)
    return ax


def _broken(table: pd.DataFrame, top: float) -> tuple[Any, Any]:
    """One line through the values before and after each row, broken between systems."""
    starts = 2 * np.flatnonzero(table["event"] == "start")[1:]
    values = table[["before", "after"]].to_numpy().ravel()
    values = np.where(np.isinf(values), 2 * top, values)
    times = np.repeat(table["time"].to_numpy(), 2)
    return np.insert(times, starts, np.nan), np.insert(values, starts, np.nan)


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
    counted = ("Failures and PMs" if pm else "Failures") if cost is None else style.plain(cost, 26)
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
    again = replace(fit.likelihood, history=history).simulate_like(
        fit.maximum.peaks.x[0], fleets, rng
    )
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
