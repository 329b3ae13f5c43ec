"""The measures of a simulated system, over time or along a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from imperfect.display.plot import style
from imperfect.errors import ModelError
from imperfect.estimation.profile import normal_quantile
from imperfect.messages.words import quote, some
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
