"""The profile likelihood of one parameter, and of two."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from imperfect.analysis.hypotheses.results import likelihood_fit
from imperfect.display.plot import style
from imperfect.errors import ModelError
from imperfect.estimation.profile import coordinates_over, deviance_at
from imperfect.limits import MAX_SEARCHES, check_most
from imperfect.models import Fit
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import check_count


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
