"""The profile likelihood of a parameter: its interval, its curve, and the pieces of its region."""

import math
from itertools import pairwise
from numbers import Real
from statistics import NormalDist

import numpy as np

from imperfect.errors import ModelError
from imperfect.estimation.newton import CONVERGED, Points, polish
from imperfect.estimation.objective import Objective
from imperfect.estimation.search import Maximum, maximise
from imperfect.numerics.arrays import Floats

FAR = 16  # this many times its reach from the estimate, a parameter counts as unbounded


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha <= 0.5):
        raise ModelError(
            "alpha is one minus the level (0.05 for 95%), and must lie between 0 and 0.5, not "
            f"{alpha!r}."
        )


def normal_quantile(alpha: float) -> float:
    """The z of a two-sided interval of level 1 − alpha."""
    check_alpha(alpha)
    return -NormalDist().inv_cdf(float(alpha) / 2)


class Profile:
    """Its ends hold every value of parameter i within z²/2 of the maximum."""

    def __init__(
        self, objective: Objective, maximum: Maximum, covariance: Floats, i: int, z: float
    ) -> None:
        self.objective, self.i, self.z = objective, i, z
        self.parameter = objective.parameters[i]
        self.centre, self.top = float(maximum.peaks.x[0, i]), float(maximum.peaks.value[0])
        self.others = maximum.free & (np.arange(len(maximum.free)) != i)
        known = Points.join([maximum.peaks, *maximum.scans.values()])
        self.inside = known.x[known.value >= self.top - z * z / 2]
        # With i moved, the best of the other parameters may lie under any peak of the region.
        most = min(10 if objective.nobs > 50 else 40, objective.budget // 2)
        picks = np.linspace(0, len(self.inside) - 1, most).astype(int)
        self.rivals = self.inside[np.unique(picks)][1:]
        self.error = math.sqrt(covariance[i, i]) if covariance[i, i] > 0 else math.inf
        self.ridge = np.nan_to_num(covariance[i] / self.error**2) * self.others

    def end(self, side: int) -> float:
        """Go outwards from the outermost point known to be inside, until the root deviance is z."""
        parameter, i, z = self.parameter, self.i, self.z
        (low, high), bound = parameter.box, parameter.range[side > 0]
        point = self.inside[np.argmax(side * self.inside[:, i])]
        inner, outer, lost, floor = float(point[i]), None, 0, self.top - z * z / 2
        low = max(low, inner - FAR * parameter.reach)
        high = min(high, inner + FAR * parameter.reach)
        stride = min(z * self.error, parameter.reach / 2)
        target = inner + side * stride
        for _ in range(60):
            if inner >= high if side > 0 else inner <= low:
                return bound
            target = min(max(target, low), high)
            found = self._at(target, point)
            if len(found.x) == 0 or (found.state[0] != CONVERGED and found.value[0] < floor):
                # The maximum there is out of reach, which is no evidence against the value.
                if (lost := lost + 1) > 6:
                    break
                target = (inner + target) / 2
                continue
            root = math.sqrt(max(2 * (self.top - found.value[0]), 0.0))
            slope, correction = float(found.gradient[0, i]), math.nan
            if root > 0 and side * slope < 0 and found.state[0] == CONVERGED:
                correction = (root - z) * root / slope
            if abs(root - z) < 2e-3 and abs(correction) < 0.01 * abs(target - self.centre):
                return parameter.value(min(max(target + correction, low), high))
            if root < z:
                inner, point = target, found.x[0]
            else:
                outer = target
            target += correction
            if outer is None:
                stride *= 2
                if not 0 < side * (target - inner) < stride:
                    target = inner + side * stride
            elif abs(outer - inner) < 1e-7 * min(abs(inner - self.centre), high - inner):
                break
            elif not min(inner, outer) < target < max(inner, outer):
                target = (inner + outer) / 2
        return bound if outer is None else parameter.value(outer)

    def _at(self, target: float, point: Floats) -> Points:
        """The best of the other parameters, or any values of them that are well inside."""
        ahead = point + self.ridge * (target - point[self.i])
        enough = self.top - (0.8 * self.z) ** 2 / 2 if len(self.rivals) > 1 else np.inf
        for starts in ([ahead, point, *self.rivals] if len(self.rivals) > 1 else [ahead], [point]):
            x = np.array(starts)
            x[:, self.i] = target
            found = polish(self.objective, x, self.others, 1e-6, enough)
            if len(found.x):
                break
        return found


def profile_at(objective: Objective, maximum: Maximum, i: int, at: float) -> tuple[float, Floats]:
    """The highest log-likelihood with coordinate i at this value, and where it is."""
    fixed, others = _held(maximum) | {i: at}, maximum.free & (np.arange(len(maximum.free)) != i)
    known = Points.join([maximum.peaks, *maximum.scans.values()])
    nearest = known.x[[np.argmin(np.abs(known.x[:, i] - at))]]
    nearest[:, i] = at
    found = Points.join([maximise(objective, fixed).peaks, polish(objective, nearest, others)])
    if len(found.x) == 0:
        return -np.inf, np.where(others, np.nan, nearest[0])
    return float(found.value.max()), found.x[found.value.argmax()]


def deviance_at(objective: Objective, maximum: Maximum, at: dict[int, float]) -> float:
    """Twice the drop from the maximum with these coordinates held, up to 10,000."""
    found = maximise(objective, _held(maximum) | at).peaks.value
    return float(np.clip(2 * (maximum.peaks.value[0] - found.max(initial=-np.inf)), 0, 1e4))


def _held(maximum: Maximum) -> dict[int, float]:
    return {j: float(maximum.peaks.x[0, j]) for j in np.flatnonzero(~maximum.free).tolist()}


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
