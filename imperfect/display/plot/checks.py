"""What a fit leaves unexplained, how its systems differ, and its profile likelihoods."""

from __future__ import annotations

import math
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from imperfect.analysis.hypotheses.results import likelihood_fit
from imperfect.display.plot import style
from imperfect.errors import ModelError
from imperfect.estimation.profile import coordinates_over, deviance_at, normal_quantile
from imperfect.limits import MAX_SEARCHES, check_most
from imperfect.models import Fit
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.replicates import check_count

_NAMED = 3  # outlying systems


def residuals(
    fit: Fit,
    kind: Literal["rescaled", "times", "martingale"] = "rescaled",
    *,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """A check of the fit. If the model is right, the marks follow the dashed line.

    The band is pointwise and takes the parameters as known, so it is a guide and no test.
    `goodness_of_fit` is the test.

    Args:
        kind: `"rescaled"` draws the Nelson–Aalen cumulative hazard of the rescaled times between
            failures. `"times"` draws how the failures lie over the total rescaled time on test,
            less an even spread. `"martingale"` draws each system's failures less those expected,
            in standard deviations.
        alpha: One minus the level of the band.
    """
    fit = style.estimated(fit, "residuals")
    draw = {"rescaled": _gaps, "times": _times, "martingale": _systems}
    style.choose("kind", kind, list(draw))
    style.level(alpha)
    table = fit.residuals("martingale" if kind == "martingale" else "rescaled")
    return draw[kind](table, alpha, ax)


def _gaps(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    from scipy.special import gammaincinv

    table = table.sort_values(["residual", "censored"])
    seen = ~table["censored"].to_numpy()
    at_risk = np.arange(len(table), 0, -1.0)[seen]
    hazard, variance = np.cumsum(1 / at_risk), np.cumsum(at_risk**-2)
    rows = _thinned(len(hazard))
    hazard, variance = hazard[rows], variance[rows]
    # The k-th residual is a sum of exponentials over those at risk, which is nearly gamma.
    low, high = (
        gammaincinv(hazard**2 / variance, q) * variance / hazard for q in (alpha / 2, 1 - alpha / 2)
    )
    ax = style.axes(ax)
    _dots(ax, hazard, table["residual"].to_numpy()[seen][rows], "Times between failures")
    ax.plot([0, hazard[-1]], [0, hazard[-1]], label="If the model is right", **style.GUIDE)
    ax.fill_between(hazard, low, high, label=_chance(alpha), **style.BAND)
    ax.set(xlim=(0, None), ylim=(0, None))
    return style.finish(ax, "Expected, for its rank", "Rescaled time between failures")


def _times(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    from scipy.special import betaincinv

    reached = table.groupby("system", sort=False)["residual"].cumsum()
    ends = np.sort(reached.groupby(table["system"], sort=False).last().to_numpy())
    times = np.sort(reached[~table["censored"]].to_numpy())
    # A rescaled window depends on its own failures, so places within one are not even. The total
    # time on test is, since it only asks who is still at risk.
    left = np.searchsorted(ends, times)
    shares = (np.append(0, np.cumsum(ends))[left] + times * (len(ends) - left)) / ends.sum()
    shares = shares[times < ends[-1]]
    if not (n := len(shares)):
        raise ModelError("the only failure ends the observation. Use kind='rescaled'.")
    rank = _thinned(n) + 1
    even = rank / (n + 1)
    low, high = (betaincinv(rank, n + 1 - rank, q) - even for q in (alpha / 2, 1 - alpha / 2))
    ax = style.axes(ax)
    _dots(ax, even, shares[rank - 1] - even, "Failures")
    ax.axhline(0, label="If the model is right", **style.GUIDE)
    ax.fill_between(even, low, high, label=_chance(alpha), **style.BAND)
    ax.set_xlim(0, 1)
    x = "Share of the fleet's rescaled time, young to old"
    return style.finish(ax, x, "Earlier (−) or later (+) than expected")


def _systems(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    from scipy.stats import poisson

    table = table[table["expected"] > 0]
    expected, failures, n = table["expected"].to_numpy(), table["failures"].to_numpy(), len(table)
    ax, z, scores = style.axes(ax), normal_quantile(alpha), (failures - expected) / expected**0.5
    _dots(ax, np.arange(n) + 1, scores, "Systems")
    ax.axhline(0, label="As expected", **style.GUIDE)
    ax.axhspan(-z, z, label=_chance(alpha), **style.BAND)
    tail = np.minimum(poisson.cdf(failures, expected), poisson.sf(failures - 1, expected))
    # In a large fleet some must lie outside the band, so a name takes more than that.
    for i in np.argsort(tail, kind="stable")[:_NAMED].tolist():
        if tail[i] < alpha / 2 / n:
            side, offset = ("right", -5) if i >= n / 2 else ("left", 5)
            name, at = style.plain(table.index[i], 22), (i + 1, scores[i])
            ax.annotate(name, at, (offset, 0), textcoords="offset points", ha=side, size="small")
    ax.set_xlim(0.5 - 0.02 * n, 1.02 * n + 0.5)
    style.whole_ticks(ax.xaxis)
    return style.finish(ax, "System, in the log's order", "(Observed − expected) / √expected", 3)


def _thinned(n: int) -> Ints:
    """Of many ranks, an even choice and all those in the tails."""
    tail = np.arange(min(n, 300))
    return np.unique([*tail, *(n - 1 - tail), *np.linspace(0, n - 1, min(n, 600)).astype(int)])


def _dots(ax: Axes, x: object, y: object, label: str) -> None:
    x, y = np.asarray(x), np.asarray(y)
    size, dense = 4.5 if len(x) <= 60 else 2.5, len(x) > style.DENSE
    ax.plot(x, y, "o", color=style.BLUE, ms=size, mew=0, rasterized=dense, label=label, zorder=3)


def _chance(alpha: float) -> str:
    return f"{style.level(alpha)} range of chance"


def frailty(
    fit: Fit, *, worst: int | None = 20, alpha: float = 0.05, ax: Axes | None = None
) -> Axes:
    """The systems' frailties with their intervals, worst first.

    Any ranking has a top. `lr_tests(fit, "no-frailty")` says whether it is more than chance.

    Args:
        fit: One with `frailty="gamma"`.
        worst: How many systems to draw; None for all. Up to 30 are named.
        alpha: One minus the level of the intervals.
    """
    whole = style.estimated(fit, "frailty").frailty(alpha)
    table = whole if worst is None else whole.head(check_count("worst", worst))
    ax = style.axes(ax, len(table))
    interval = f"{style.level(alpha)} interval"
    style.ranges(ax, table["lower"], table["frailty"], table["upper"], "Frailty", interval)
    ax.axvline(1, label="Average system", **style.GUIDE)
    style.name_rows(ax, list(table.index))
    rows = style.ranked(len(table), len(whole))
    return style.finish(ax, "Failure rate, as a multiple of the average", rows, 3)


def profile(
    fit: Fit, name: str, *, alpha: float = 0.05, points: int = 41, ax: Axes | None = None
) -> Axes:
    """The deviance along a parameter, with the cutoff and the ranges of the default interval.

    The deviance is twice the drop in log-likelihood, at the best of the other parameters. The
    search is repeated at each of `points` values. A Bayesian fit gives its `maximum_likelihood`.
    """
    fit, level = likelihood_fit(fit, "plot.profile", []), style.level(alpha)
    i, points = _position(fit, name), check_count("points", points, 3)
    check_most("points", points, MAX_SEARCHES)
    ends, cutoff = fit.conf_int(alpha, of=name).to_numpy()[0], float(fit.cutoffs.at(alpha)[i])
    at = _grid(fit, i, fit.conf_int(alpha / 10, of=name).to_numpy()[0], points)
    own = coordinates_over(fit.likelihood, fit.maximum, i, (ends[0], ends[1]), 2)
    at = np.unique([*at, *(own if fit.nobs < 1000 else own[[0, -1]])])
    curve = fit.profile(name, _values(fit, i, at))
    # Finding the gaps between peaks is dear, so it waits until the curve shows one.
    split = ((curve["deviance"] > cutoff * 1.001) & (own[0] < at) & (at < own[-1])).any()
    region = fit.conf_region(name, alpha).to_numpy() if split else ends[None]
    values, ax = curve[name].to_numpy(), style.axes(ax)
    ax.plot(values, curve["deviance"], label="Profile likelihood", **style.look(0))
    ax.plot(fit.params[name], 0, "o", color=style.INK, clip_on=False, zorder=3, label="Estimate")
    ax.axhline(cutoff, label=f"{level} cutoff", **style.GUIDE)
    for k, (low, high) in enumerate(np.clip(region, values[0], values[-1])):
        ax.axvspan(low, high, label=None if k else f"{level} interval", **style.BAND)
    if _spans_decades(fit, i, values):
        ax.set_xscale("log")
    ax.set(xlim=(values[0], values[-1]), ylim=(0, 1.7 * cutoff))
    if ax.get_xscale() == "log":
        style.log_ticks(ax.xaxis)
    return style.finish(ax, _label(fit, i), "Deviance from the best fit")


def contour(
    fit: Fit, x: str, y: str, *, alpha: float = 0.05, points: int = 25, ax: Axes | None = None
) -> Axes:
    """Joint confidence regions of two parameters, at the best of the others.

    They hold 50% and 1 − `alpha` by χ² with two degrees of freedom, which makes them too small
    on a small log. The search is repeated at each of `points` × `points` values.
    """
    from scipy.special import chdtrc

    fit, level = likelihood_fit(fit, "plot.contour", []), style.level(alpha)
    pair, points = (_position(fit, x), _position(fit, y)), check_count("points", points, 3)
    check_most("points in the grid", points**2, MAX_SEARCHES)
    if x == y:
        raise ModelError(f"a contour needs two different parameters, not {x!r} twice.")
    cutoffs = {"50%": 2 * math.log(2), level: -2 * math.log(alpha)}
    # The region's shadow on one axis is that parameter's interval at the same cutoff.
    wider = float(chdtrc(1, 1.4 * max(cutoffs.values())))
    ends = fit.conf_int(wider, method="profile", of=[x, y]).to_numpy()
    across, up = (_grid(fit, i, end, points) for i, end in zip(pair, ends, strict=True))
    deviance = partial(deviance_at, fit.likelihood, fit.maximum)
    # Its root grows evenly with distance, so it interpolates well on a coarse grid.
    roots = np.sqrt([[deviance({pair[0]: a, pair[1]: b}) for a in across] for b in up])
    xs, ys, ax = _values(fit, pair[0], across), _values(fit, pair[1], up), style.axes(ax)
    ax.plot(*fit.params[[x, y]], "o", color=style.INK, clip_on=False, zorder=3, label="Estimate")
    for (name, cutoff), dashes in zip(reversed(cutoffs.items()), ("-", "--"), strict=False):
        ax.contourf(xs, ys, roots, [-1, cutoff**0.5], colors=style.BLUE, alpha=0.13)
        if roots.min() < cutoff**0.5 < roots.max():
            ax.contour(xs, ys, roots, [cutoff**0.5], colors=style.BLUE, linestyles=dashes)
        ax.plot([], [], color=style.BLUE, linestyle=dashes, label=f"{name} region")
    for i, values, axis, scale in zip(
        pair, (xs, ys), (ax.xaxis, ax.yaxis), (ax.set_xscale, ax.set_yscale), strict=True
    ):
        if _spans_decades(fit, i, values):
            scale("log")
            style.log_ticks(axis)
    return style.finish(ax, _label(fit, pair[0]), _label(fit, pair[1]), 3)


def _position(fit: Fit, name: str) -> int:
    free = list(fit.params.index[fit.maximum.free])
    if name not in free:
        raise ModelError(f"{name!r} was not estimated in this fit. Choose from {', '.join(free)}.")
    return list(fit.params.index).index(name)


def _grid(fit: Fit, i: int, ends: Floats, points: int) -> Floats:
    """Even steps, with the nearest moved to the estimate so that no region is missed."""
    span = coordinates_over(fit.likelihood, fit.maximum, i, (ends[0], ends[1]), 2)
    grid, best = np.linspace(span[0], span[-1], points), fit.maximum.peaks.x[0, i]
    if grid[0] < best < grid[-1]:
        grid[1 + np.abs(grid[1:-1] - best).argmin()] = best
    return grid


def _values(fit: Fit, i: int, coordinates: Floats) -> Floats:
    return np.array([fit.likelihood.parameters[i].value(at) for at in coordinates.tolist()])


def _spans_decades(fit: Fit, i: int, values: Floats) -> bool:
    return bool(fit.likelihood.parameters[i].positive and values[-1] > 15 * values[0])


def _label(fit: Fit, i: int) -> str:
    parameter, unit = fit.likelihood.parameters[i], fit.log.unit
    name = style.plain(parameter.name)
    if parameter.time_power == -1 and unit:
        return f"{name} ({style.per(unit)})"
    return style.in_unit(name, unit if parameter.time_power == 1 else None)
