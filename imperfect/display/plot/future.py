"""What lies ahead: forecasts, the steady state, and the cost of a policy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from imperfect.analysis import steady
from imperfect.analysis.forecasts import Forecast
from imperfect.display.plot import style
from imperfect.errors import ModelError
from imperfect.inference.scenario import Given
from imperfect.numerics.replicates import check_count
from imperfect.policies import Optimum, VirtualAgeLimit
from imperfect.policies.base import figure

_DENSITIES = {
    "interval": "Time between failures",
    "age_after_repair": "Virtual age after a repair",
    "time_since_repair": "Time since the last repair",
    "residual_life": "Time to the next failure",
    "spread": "Length of the current cycle",
    "virtual_age": "Virtual age at any moment",
    "age_at_cycle_start": "Virtual age at the cycle's start",
    "age_at_cycle_end": "Virtual age at the cycle's end",
}
_DECISIONS = {
    "age": "Age at replacement",
    "failures": "Replace at failure number",
    "replace_every": "Replace in place of PM number",
    "degree": "Degree of repair",
}


def forecast(
    table: Forecast,
    kind: Literal["failures", "life", "spares"] = "failures",
    *,
    worst: int | None = 20,
    ax: Axes | None = None,
) -> Axes:
    """A forecast or a back-test, with its prediction intervals.

    Args:
        table: From `forecast` or `backtest`.
        kind: `"failures"` draws each system's count within the horizon, and `"life"` its time to
            the next failure. `"spares"` draws the chance that a stock meets the fleet's failures.
        worst: How many systems to draw; None for all. Up to 30 are named.
    """
    style.need(table, Forecast, "plot.forecast needs the whole table from forecast or backtest")
    style.choose("kind", kind, ["failures", "life", "spares"])
    if kind == "spares":
        return _spares(table, ax)
    columns, name, x = ["lower", "expected_failures", "upper"], "Expected", "Failures to come"
    if kind == "life":
        columns, name = ["life_lower", "life_median", "life_upper"], "Median"
        x = style.in_unit("Time to the next failure", table.unit)
    elif np.isinf(table["expected_failures"]).any():
        columns[1], name = "median", "Median"
    shown = table.sort_values(columns[1], ascending=kind == "life", kind="stable")
    shown = shown if worst is None else shown.head(check_count("worst", worst))
    ax, (low, middle, high) = style.axes(ax, len(shown)), shown[columns].to_numpy().T
    style.ranges(ax, low, middle, high, name, f"{style.level(table.alpha)} prediction interval")
    if kind == "failures":
        style.whole_ticks(ax.xaxis)
    if kind == "failures" and "observed" in shown:
        size, rows = 6 if len(shown) <= style.NAMED else 2, np.arange(len(shown)) + 1
        ax.plot(shown["observed"], rows, "x", color=style.RED, ms=size, label="Observed", zorder=4)
        ax.set_xlim(right=max(ax.get_xlim()[1], 1.04 * shown["observed"].max()))
    style.name_rows(ax, list(shown.index))
    return style.finish(ax, x, style.ranked(len(shown), len(table)))


def _spares(table: Forecast, ax: Axes | None) -> Axes:
    stock: dict[float, float] = {}
    for share in np.arange(1, 200) / 200:
        with suppress(ModelError):  # a level beyond what the futures can show
            stock[table.spares(share)] = share
    stock.pop(math.inf, None)
    if not stock:
        raise ModelError("nearly all futures explode, so no stock is enough. Shorten the horizon.")
    ax, line = style.axes(ax), style.look(0, marked=len(stock) <= 40)
    ax.step(list(stock), list(stock.values()), where="post", **line)
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.grid(color=style.FAINT, linewidth=0.5)
    style.whole_ticks(ax.xaxis)
    return style.finish(ax, "Spares for the fleet", "Chance that they are enough")


def steady_state(
    process: steady.SteadyState | Given,
    of: str | Sequence[str] = ("interval", "residual_life"),
    *,
    ax: Axes | None = None,
) -> Axes:
    """Densities in the steady state. A probability of exactly 0 is given in the legend.

    Args:
        process: A result of `steady_state`, or what it takes. For a fit all is at the estimates.
        of: The names of one or more of its distributions, such as `"virtual_age"`.
    """
    names = [str(name).replace("-", "_") for name in ([of] if isinstance(of, str) else of)]
    for name in names or [""]:
        style.choose("of", name, list(_DENSITIES))
    state = process if isinstance(process, steady.SteadyState) else steady.steady_state(process)
    laws = [getattr(state, name) for name in names]
    # A heavy tail would squeeze all else into a corner.
    end = max(min(law.ppf(0.995), 4 * law.ppf(0.75) or math.inf) for law in laws)
    if not 0 < end < math.inf:
        raise ModelError(f"{names[0]} is always 0 or mostly infinite, so it has no density.")
    x, ax, top = np.linspace(0, end, 401)[1:], style.axes(ax), 0.0
    for i, (name, law) in enumerate(zip(names, laws, strict=True)):
        density, atom = law.pdf(x), f" (0 with probability {law.atom:.3g})" if law.atom else ""
        ax.plot(x, density, label=_DENSITIES[name] + atom, **style.look(i))
        top = max(top, min(density.max(), 2 * density[8:].max()))  # it may be infinite at 0
    ax.set(xlim=(0, end), ylim=(0, 1.05 * top))
    return style.finish(ax, style.in_unit("Time", state.unit), "Probability density")


def cost_curve(optimum: Optimum, *, ax: Axes | None = None) -> Axes:
    """The cost along the first decision, with the best value and how sharply it is known.

    Args:
        optimum: From a policy's `optimize`.
    """
    style.need(optimum, Optimum, "plot.cost_curve needs the result of a policy's optimize")
    curve, name = optimum.curve.sort_index(), optimum.interval_of
    curve = curve[np.isfinite(curve["cost"]) & np.isfinite(curve.index)]
    if curve.empty:
        raise ModelError(f"there is no curve, since no {name} was tried. {optimum!r}")
    values, costs, best = curve.index.to_numpy(), curve["cost"].to_numpy(), optimum.optimum
    whole, ax = name in ("failures", "replace_every"), style.axes(ax)
    ax.plot(values, costs, label="This policy", **style.look(0, marked=whole))
    if optimum.simulated:
        error = 2 * curve["stderr"].to_numpy()
        band: dict[str, Any] = style.BAND | {"color": style.BLUE, "label": "± 2 standard errors"}
        ax.fill_between(values, costs - error, costs + error, **band)
    # The search reaches values whose cost is of no interest.
    least, without = costs.min(), optimum.cost_without
    top = least + 1.5 * abs(least)
    if without < least + 4 * abs(least):
        top = max(top, least + 1.25 * (without - least))
    otherwise = "Present repairs" if name == "degree" else "Run to failure"
    if without <= top:
        ax.axhline(without, label=otherwise, **style.GUIDE)
    else:
        ax.plot([], [], " ", label=f"{otherwise}: {figure(without)}")
    left, right = _window(values, costs <= top, optimum)
    if best < math.inf:
        ax.plot(best, optimum.cost, "o", color=style.INK, zorder=3, label=f"Best: {figure(best)}")
        near = np.clip(optimum.near, left, right)
        ax.axvspan(*near, label="Within 1% of the best", **style.BAND)
    if optimum.lower is not None and optimum.upper is not None and optimum.lower < math.inf:
        ax.plot(
            [optimum.lower, min(optimum.upper, 2 * right)],
            [0.05, 0.05],
            "|-",
            color=style.RED,
            transform=ax.get_xaxis_transform(),
            label=f"{style.level(optimum.alpha)} interval of the best",
        )
    ax.set(xlim=(left, right), ylim=(min(0, 1.2 * least) - 0.02 * top, top or 1.0))
    if whole:
        style.whole_ticks(ax.xaxis)
    x = _DECISIONS.get(name, name.capitalize())
    if name in ("period", "age") or isinstance(optimum.policy, VirtualAgeLimit):
        x = style.in_unit(x, optimum.unit)
    y = style.plain(optimum.criterion)
    return style.finish(ax, x, y[0].upper() + y[1:])


def _window(values: Any, visible: Any, optimum: Optimum) -> tuple[float, float]:
    """The values worth showing: around the best, or until the cost has levelled off."""
    if optimum.interval_of == "degree":
        return 0.0, 1.0
    if optimum.optimum < math.inf:
        upper = optimum.upper if optimum.upper is not None and optimum.upper < math.inf else 0.0
        right = max(3.5 * optimum.optimum, min(1.1 * upper, 10 * optimum.optimum))
    else:
        right = 10 * values[visible.argmax()]
    return 0.0, float(min(right, values[-1]))
