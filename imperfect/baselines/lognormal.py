"""The hazard of the lognormal distribution: `scale` is the median, `shape` the σ of log t."""

import math
from dataclasses import replace

import numpy as np

from imperfect.baselines.base import SHAPE
from imperfect.baselines.lifetimes import scale_family
from imperfect.numerics.jit import helper

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@helper
def _point(t: float, shape: float) -> tuple[float, float]:
    if t == 0.0:
        return -np.inf, 0.0
    log_t = math.log(t)
    z = log_t / shape
    log_density = -0.5 * z * z - _LOG_ROOT_2PI
    if z < 20.0:
        tail = 0.5 * math.erfc(abs(z) * _ROOT_HALF)
        cumulative = -math.log(tail) if z > 0 else -math.log1p(-tail)
        return log_density + cumulative - math.log(shape) - log_t, cumulative
    # Laplace's continued fraction for the normal hazard, where the tail would underflow.
    rate = z
    for i in range(12, 0, -1):
        rate = z + i / rate
    return math.log(rate / shape) - log_t, math.log(rate) - log_density


LOGNORMAL = replace(
    scale_family("lognormal", replace(SHAPE, limits=(-5.3, 4.6), starts=(-0.5, 0.4, -1.6)), _point),
    tail="heavy",
)
