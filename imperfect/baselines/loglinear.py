"""The log-linear hazard λ(t) = rate · exp(slope · t), and its constant case."""

from typing import Any

import numpy as np

from imperfect.baselines.base import (
    AA,
    AGE,
    BA,
    BB,
    EXPOSURE,
    FAILED,
    GAP,
    INTEGRAL,
    LOG_RATE,
    RATE,
    A,
    B,
    Baseline,
)
from imperfect.numerics.elementary import exp, exp_and_expm1, expm1, log, log1p, where
from imperfect.numerics.jit import Routine, block, inline, vector
from imperfect.numerics.parameter import Parameter


@inline
def _moments(z: float) -> tuple[float, float, float]:
    """∫ u^k exp(−zu) du over [0, 1], for k = 0, 1, 2 and z ≥ 0."""
    decay, less_one = exp_and_expm1(-z)
    m0 = -less_one / z
    m1 = (m0 - decay) / z
    m2 = (2.0 * m1 - decay) / z
    # That recurrence cancels for small z, where it is run downwards from a series instead.
    series = 1.0 + z * (1 / 11) * (1.0 + z * (1 / 12) * (1.0 + z * (1 / 13)))
    series = 1.0 + z * (1 / 8) * (1.0 + z * (1 / 9) * (1.0 + z * (1 / 10) * series))
    series = 1.0 + z * (1 / 6) * (1.0 + z * (1 / 7) * series)
    s2 = decay * (1 / 3) * (1.0 + z * (1 / 4) * (1.0 + z * (1 / 5) * series))
    s1 = 0.5 * (z * s2 + decay)
    small = z < 0.25
    return where(small, z * s1 + decay, m0), where(small, s1, m1), where(small, s2, m2)


@Routine
def _interval(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    log_rate, slope = log(values[0]), values[1]
    for i in range(n):
        age, gap = work[AGE, i], work[GAP, i]
        work[LOG_RATE, i] = where(work[FAILED, i] > 0.0, log_rate + slope * (age + gap), 0.0)
        peak = exp(log_rate + slope * where(slope > 0.0, age + gap, age))
        z = abs(slope) * gap
        work[INTEGRAL, i] = where(gap == 0.0, 0.0, peak * gap * where(z > 0.0, -expm1(-z) / z, 1.0))


@Routine
def _jets(params: Any, columns: Any, n: int) -> None:
    work, slope = block(columns), vector(params)[1]
    for i in range(n):
        age, gap, failed = work[AGE, i], work[GAP, i], work[FAILED, i]
        work[LOG_RATE, i] = failed * slope * (age + gap)
        work[LOG_RATE + B, i] = failed * (age + gap)
        work[LOG_RATE + BB, i] = 0.0
        work[LOG_RATE + A, i] = failed * slope
        work[LOG_RATE + BA, i] = failed
        work[LOG_RATE + AA, i] = 0.0
        # Integrate away from the end with the higher hazard, so that nothing overflows early.
        origin, step = where(slope > 0.0, age + gap, age), where(slope > 0.0, -gap, gap)
        m0, m1, m2 = _moments(abs(slope) * gap)
        size = exp(slope * origin) * gap
        total, in_slope = size * m0, size * (origin * m0 + step * m1)
        work[INTEGRAL, i] = total
        work[INTEGRAL + B, i] = in_slope
        work[INTEGRAL + BB, i] = origin * in_slope + size * step * (origin * m1 + step * m2)
        work[INTEGRAL + A, i] = slope * total
        work[INTEGRAL + BA, i] = total + slope * in_slope
        work[INTEGRAL + AA, i] = slope * slope * total


@Routine
def _inverse(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    log_rate, slope = log(values[0]), values[1]
    for i in range(n):
        at_constant_rate = work[EXPOSURE, i] * exp(-log_rate - slope * work[AGE, i])
        z = slope * at_constant_rate
        gap = where(z > -1.0, log1p(z) / slope, np.inf)
        work[GAP, i] = where((z == 0.0) | (slope == 0.0), at_constant_rate, gap)


@Routine
def _constant_interval(params: Any, columns: Any, n: int) -> None:
    work, rate = block(columns), vector(params)[0]
    log_rate = log(rate)
    for i in range(n):
        work[LOG_RATE, i] = work[FAILED, i] * log_rate
        work[INTEGRAL, i] = work[GAP, i] * rate


@Routine
def _constant_inverse(params: Any, columns: Any, n: int) -> None:
    work, rate = block(columns), vector(params)[0]
    for i in range(n):
        work[GAP, i] = work[EXPOSURE, i] / rate


LOGLINEAR = Baseline(
    "loglinear",
    (RATE, Parameter("slope", time_power=-1, reach=1e3, starts=(1.0, -1.0, 4.0))),
    interval=_interval,
    inverse=_inverse,
    jets=_jets,
    level="rate",
    constant_at=("slope", 0.0),
    regular_at_zero=True,
)

EXPONENTIAL = Baseline(
    "exponential",
    (RATE,),
    interval=_constant_interval,
    inverse=_constant_inverse,
    level="rate",
    regular_at_zero=True,
)
