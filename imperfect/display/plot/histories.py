"""Each system's history: its events, and the age and the intensity that a fit gives it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from imperfect.display.plot import style
from imperfect.display.plot.style import BLUE, DENSE, FAINT, GREY, INK, NAMED, RED
from imperfect.inference.base import Fitted
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.reading.read import as_log
from imperfect.messages.words import plural
from imperfect.models import Fit
from imperfect.numerics.arrays import group_of

_BEHIND = 15  # systems that are drawn in grey behind the one in front
_ROWS = 500_000  # of a trajectory, at most, unless the log itself has more


def timeline(
    log: Log | pd.DataFrame | Fitted, *, systems: Any = None, ax: Axes | None = None
) -> Axes:
    """A row for each system: its window of observation, its failures and its PMs, by age.

    Args:
        log: A Log, a table that `read_log` reads without options, or a fit for its log.
        systems: Some of them, as in `Log.select`. Up to 30 are named. More are sorted by their
            windows and numbered.
    """
    log = log.log if isinstance(log, Fitted) else as_log(log)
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
        ax.plot([], [], label=f"{len(behind):,} of " * (len(behind) < others) + name, **line)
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
