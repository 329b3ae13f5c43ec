"""The profile likelihood as a curve, and the separate pieces of an interval."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from imperfect.estimation.newton import Points, polish
from imperfect.estimation.objective import Objective
from imperfect.estimation.search import Maximum, maximise
from imperfect.numerics.arrays import Floats


def profile_at(objective: Objective, maximum: Maximum, i: int, at: float) -> tuple[float, Floats]:
    """The highest log-likelihood with coordinate i at this value, and where it is."""
    top, others = maximum.peaks.x[0], maximum.free & (np.arange(len(maximum.free)) != i)
    fixed = {j: float(top[j]) for j in np.flatnonzero(~maximum.free).tolist()} | {i: at}
    known = Points.join([maximum.peaks, *maximum.scans.values()])
    nearest = known.x[[np.argmin(np.abs(known.x[:, i] - at))]]
    nearest[:, i] = at
    found = Points.join([maximise(objective, fixed).peaks, polish(objective, nearest, others)])
    if len(found.x) == 0:
        return -np.inf, np.where(others, np.nan, nearest[0])
    return float(found.value.max()), found.x[found.value.argmax()]


def coordinates_over(
    objective: Objective, maximum: Maximum, i: int, ends: tuple[float, float], n: int
) -> Floats:
    """n even steps between two values, and the peaks and grid points among them."""
    parameter, centre = objective.parameters[i], maximum.peaks.x[0, i]
    low, high = (
        min(max(parameter.coordinate(end), parameter.box[0]), parameter.box[1])
        if np.isfinite(end) and (end > 0 or not parameter.positive)
        else np.clip(centre + side * 4 * parameter.reach, *parameter.box)
        for side, end in zip((-1, 1), ends, strict=True)
    )
    x = np.concatenate([np.linspace(low, high, n), maximum.peaks.x[:, i], parameter.grid])
    x = np.sort(x[(low <= x) & (x <= high)])
    return x[np.diff(x, prepend=-np.inf) > 1e-9 * (high - low)]


def pieces(
    objective: Objective, maximum: Maximum, i: int, ends: tuple[float, float], z: float
) -> list[tuple[float, float]]:
    """The interval between the ends, without the stretches where the likelihood dips too far."""
    from scipy.optimize import brentq

    def margin(at: float) -> float:
        drop = maximum.peaks.value[0] - profile_at(objective, maximum, i, at)[0]
        return max(z * z / 2 - float(drop), -1e3)

    x = coordinates_over(objective, maximum, i, ends, 41)
    inside = [True, *(margin(at) >= 0 for at in x[1:-1]), True]
    cuts = [ends[0]]
    for (a, was), (b, now) in pairwise(zip(x, inside, strict=False)):
        if was != now and margin(a) * margin(b) < 0:
            cuts.append(objective.parameters[i].value(brentq(margin, a, b, xtol=1e-6 * (b - a))))
        elif was != now:  # an end of the interval, which may lie a shade outside
            cuts.append(objective.parameters[i].value(float(a if was else b)))
    return list(zip(cuts[::2], [*cuts[1::2], ends[1]], strict=True))


def has_gap(maximum: Maximum, i: int, z: float) -> bool:
    """Whether the scan of parameter i shows a dip between two plausible values."""
    if i not in maximum.scans:
        return False
    points = Points.join([maximum.peaks, maximum.scans[i]])
    inside = points.value >= points.value[0] - z * z / 2
    dips = maximum.scans[i].x[~inside[len(maximum.peaks.x) :], i]
    return bool(((points.x[inside, i].min() < dips) & (dips < points.x[inside, i].max())).any())
