"""Profile-likelihood intervals."""

import math

import numpy as np

from imperfect.estimation.newton import Points
from imperfect.estimation.objective import Objective
from imperfect.estimation.search import Maximum, polish
from imperfect.numerics.arrays import Floats

_MAX_STARTS = 8


def profile_interval(
    objective: Objective, maximum: Maximum, covariance: Floats, i: int, z: float
) -> tuple[float, float]:
    """The smallest interval that holds every value of parameter i within z²/2 of the maximum."""
    known = Points.join([maximum.peaks, *maximum.scans.values()])
    inside = known.take(known.value >= maximum.peaks.value[0] - z * z / 2)
    low, high = (_end(objective, maximum, inside, covariance, i, side, z) for side in (-1, 1))
    return low, high


def _end(
    objective: Objective,
    maximum: Maximum,
    inside: Points,
    covariance: Floats,
    i: int,
    side: int,
    z: float,
) -> float:
    """Go outwards from the outermost point known to be inside, until the root deviance is z."""
    parameter = objective.parameters[i]
    edge, bound = parameter.box[side > 0], parameter.range[side > 0]
    others = maximum.free.copy()
    others[i] = False
    outermost = inside.x[np.argmax(side * inside.x[:, i])]
    # With i moved, the best of the other parameters may lie under any peak of the region.
    rivals = inside.x[np.unique(np.linspace(0, len(inside.x) - 1, _MAX_STARTS).astype(int))]

    # Stride in units of the standard error, along the ridge that the covariance points out.
    error = math.sqrt(covariance[i, i]) if covariance[i, i] > 0 else math.inf
    stride = min(z * error, parameter.reach / 2)
    ridge = np.nan_to_num(covariance[i] / error**2) * others
    lower, upper = np.array([p.box for p in objective.parameters]).T
    inner, outer = float(outermost[i]), None
    target = inner + side * stride
    for _ in range(80):
        if side * (inner - edge) >= 0:
            return bound
        target = min(max(target, parameter.box[0]), parameter.box[1])
        ahead = np.where(
            others, np.clip(outermost + ridge * (target - inner), lower, upper), outermost
        )
        starts = np.vstack([ahead, outermost, rivals]) if len(rivals) > 2 else np.vstack([ahead])
        starts[:, i] = target
        found = polish(objective, starts, others, 1e-6)
        if len(found.x) == 0 and len(starts) == 1:
            starts = np.vstack([outermost])
            starts[:, i] = target
            found = polish(objective, starts, others, 1e-6)

        correction = math.nan
        if len(found.x) == 0:
            # Nothing can be computed here. That is no evidence against such a value.
            if abs(target - inner) < 1e-3 * parameter.reach:
                return bound
            edge, target = (inner + target) / 2, (inner + target) / 2
            continue
        root = math.sqrt(max(2 * (maximum.peaks.value[0] - found.value[0]), 0.0))
        slope = float(found.gradient[0, i])
        if root > 0 and side * slope < 0:
            correction = (root - z) * root / slope
        if abs(root - z) < 2e-3 and abs(correction) < 0.01 * abs(target - maximum.peaks.x[0, i]):
            return parameter.value(min(max(target + correction, lower[i]), upper[i]))
        if root < z:
            inner, outermost = target, found.x[0]
        else:
            outer = target
        target += correction
        if outer is None:
            stride *= 2
            if not 0 < side * (target - inner) < stride:
                target = inner + side * stride
        elif abs(outer - inner) < 1e-13 * max(abs(inner), 1e-3):
            break
        elif not min(inner, outer) < target < max(inner, outer):
            target = (inner + outer) / 2
    return bound if outer is None else parameter.value(outer)
