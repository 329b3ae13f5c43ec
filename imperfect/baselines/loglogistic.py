"""The log-logistic hazard: Λ(t) = log(1 + (t / scale)^shape)."""

import math
from dataclasses import replace

import numpy as np

from imperfect.baselines.base import SHAPE
from imperfect.baselines.lifetimes import scale_family
from imperfect.numerics.jit import helper


@helper
def _point(t: float, shape: float) -> tuple[float, float]:
    if t == 0.0:
        return (np.inf if shape < 1 else 0.0 if shape == 1 else -np.inf), 0.0
    log_t = math.log(t)
    z = shape * log_t
    rest = math.log1p(math.exp(-abs(z)))
    log_rate = math.log(shape) - log_t - rest
    return (log_rate, z + rest) if z > 0 else (log_rate + z, rest)


LOGLOGISTIC = replace(scale_family("loglogistic", SHAPE, _point), tail="power")
