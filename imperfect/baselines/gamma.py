"""The hazard of the gamma distribution, with mean shape · scale."""

import math

import numpy as np

from imperfect.baselines.base import SHAPE
from imperfect.baselines.lifetimes import scale_family
from imperfect.numerics.jit import helper


@helper
def _point(t: float, shape: float) -> tuple[float, float]:
    if t == 0.0:
        return (np.inf if shape < 1 else 0.0 if shape == 1 else -np.inf), 0.0
    if not t < np.inf:
        return 0.0, t
    log_t = math.log(t)
    log_front = shape * log_t - t - math.lgamma(shape)
    if t < shape + 3.0:
        # The series of the lower incomplete gamma function.
        term = total = 1.0 / shape
        n = shape
        while term > 1e-17 * total:
            n += 1.0
            term *= t / n
            total += term
        cumulative = -math.log1p(-math.exp(log_front) * total)
        return log_front - log_t + cumulative, cumulative
    # The continued fraction of the upper one, by Lentz's method: it is t times the hazard.
    b = fraction = c = t + 1.0 - shape
    d = 0.0
    for i in range(1, 2000):
        a = i * (shape - i)
        b += 2.0
        d = 1.0 / (b + a * d)
        c = b + a / c
        fraction *= c * d
        if abs(c * d - 1.0) < 4e-16:
            break
    log_rate = math.log(fraction / t)
    return log_rate, log_rate + log_t - log_front


GAMMA = scale_family("gamma", SHAPE, _point, constant_at=("shape", 1.0))
