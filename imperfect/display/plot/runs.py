"""Systems of many components: their simulated measures, and the stand-ins for a superposition."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from imperfect.core.process import Process
from imperfect.display.plot import style
from imperfect.errors import ModelError
from imperfect.estimation.profile import normal_quantile
from imperfect.inference.base import BaseFit
from imperfect.messages import quote, some
from imperfect.models.pooled import IntervalChain, IntervalFit
from imperfect.studies import Approximations
from imperfect.systems.results import Run


def measures(
    run: Run | pd.DataFrame,
    of: str | Sequence[str] | None = None,
    *,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Mean measures over time, with bounds for the error of simulating them.

    Args:
        run: The run of a net whose sensors have `times`. Or a table from `sweep`, which is drawn
            along its first key, with a line for each value of the others. A sweep of `horizon`
            gives a plant's measures over time.
        of: The sensors or measures to draw; by default all. They share one axis.
        alpha: One minus the level of the pointwise bounds.
    """
    table, z = _table(run), normal_quantile(alpha)
    along, *others, _ = (str(name) for name in table.index.names)
    known = list(table.index.unique(-1))
    names = known if of is None else [of] if isinstance(of, str) else list(of)
    for name in names or [""]:
        if name not in known:
            raise ModelError(f"there is no curve of {quote(name)}. Choose from {some(known)}.")
    lines: dict[tuple[Any, ...], list[int]] = {}
    for name in names:
        for row, (_, *values, measure) in enumerate(table.index):
            if measure == name:
                lines.setdefault((name, *values), []).append(row)
    ax, bounded = style.axes(ax), bool((table["stderr"] > 0).any())
    for i, ((name, *values), rows) in enumerate(lines.items()):
        part = table.iloc[rows]
        x: Any = part.index.get_level_values(0)
        if x.dtype.kind in "iuf" and x.max() < float("inf"):
            part, x = part.iloc[x.argsort()], x.sort_values()
        else:
            x = [style.plain(value, 16) for value in x]
        words = [f"{k}={v}" for k, v in zip(others, values, strict=True)]
        label = style.plain(", ".join([name, *words] if len(names) > 1 else words)) or "Mean"
        ax.plot(x, part["mean"], label=label, **style.look(i, marked=len(part) <= 30))
        if bounded:
            half, last = z * part["stderr"], i == len(lines) - 1
            bounds = f"{style.level(alpha)} bounds" if last else None
            ax.fill_between(x, part["mean"] - half, part["mean"] + half, label=bounds, **style.BAND)
    if table.index.get_level_values(0).dtype.kind in "iu":
        style.whole_ticks(ax.xaxis)
    return style.finish(
        ax, style.plain(along), style.plain(names[0]) if len(names) == 1 else "Mean"
    )


def _table(run: object) -> pd.DataFrame:
    """With what varies as the first level of its index, and the measure as the last."""
    if isinstance(run, Run):
        if run.curves.empty:
            raise ModelError(
                "this run has no curves. Give a net's sensors times=, or for a plant pass "
                "plant.sweep({'horizon': [...]})."
            )
        return run.curves.swaplevel()
    table = style.need(run, pd.DataFrame, "plot.measures needs a run, or a table from sweep")
    if table.index.nlevels < 2 or not {"mean", "stderr"} <= set(table.columns):
        raise ModelError("this table is not laid out as sweep gives it. Pass it unchanged.")
    return table


_PAIRS = 600  # that are drawn, at most
_STEPS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 1.1, 1.3, 1.6, 2, 3, 5, 10, 20])


def level_sets(found: Approximations, *, ax: Axes | None = None) -> Axes:
    """How often each model's window holds the next failure, against the best window of its width.

    Args:
        found: From `studies.compare_approximations`. The legend gives the Gini indices.
    """
    style.need(found, Approximations, "plot.level_sets needs a result of compare_approximations")
    ax = style.axes(ax)
    ax.plot([0, 1], [0, 1], color=style.FAINT, linewidth=3, label="The SRP itself")
    for i, (name, gini) in enumerate(found.gini["gini"].items()):
        curve = found.level_sets[str(name)]
        marks = style.look(i, marked=True)
        ax.plot(
            curve.index, curve, label=f"{name} ({gini:.3f})", markevery=(2 * i + 3, 10), **marks
        )
    ax.set(xlim=(0, 1), ylim=(0, 1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    x = "Chance of the next failure in the best window"
    return style.finish(ax, x, "Chance in the model's window")


def copula(process: IntervalFit | IntervalChain, *, ax: Axes | None = None) -> Axes:
    """The density of IAT1's copula. It is 1 everywhere for independent intervals.

    Args:
        process: A process or a fit of `IAT1`. A fit adds the ranks of its uncensored pairs.
    """
    if isinstance(process, BaseFit):
        process.require_convergence()
    if not isinstance(process, BaseFit | Process) or process.copula is None:
        raise ModelError("plot.copula needs a process or a fit of IAT1, such as IAT1().fit(log).")
    ax, grid = style.axes(ax), np.linspace(0.002, 0.998, 121)
    density = np.clip(process.copula.pdf(grid, grid[:, None]), 1e-3, 1e3)
    steps = _STEPS[(density.min() < _STEPS) & (density.max() > _STEPS)]
    levels = np.concatenate([[0.99 * density.min()], steps, [1.01 * density.max()]])
    shades = colors.ListedColormap(colormaps["Blues"](np.linspace(0, 0.6, 256)))
    ax.contourf(grid, grid, density, levels, cmap=shades, norm=colors.LogNorm())
    if steps.size:
        lines = ax.contour(grid, grid, density, steps, colors=style.GREY, linewidths=0.6)
        ax.clabel(lines, fmt="%g", fontsize="small", colors=style.INK)
    ax.plot(
        [], [], color=style.GREY, linewidth=0.6, label=f"Density, θ = {process.copula.theta:.3g}"
    )
    if isinstance(process, BaseFit):
        firsts, failed = process.intervals.firsts, process.intervals.failed
        whole = np.flatnonzero(failed[firsts] & failed[firsts + 1])
        shown = whole[:: max(-(-len(whole) // _PAIRS), 1)]
        label = "Pairs" if failed.all() else "Uncensored pairs"
        label += f", {len(shown):,} of {len(whole):,}" if len(shown) < len(whole) else ""
        size = 5 if len(shown) < 60 else 2
        ax.plot(
            *(1 - process.likelihood.ranks[:, shown]), "o", color=style.INK, ms=size, label=label
        )
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return style.finish(ax, "Rank of an interval, from short to long", "Rank of the next")
