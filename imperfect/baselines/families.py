"""The hazards with closed forms, whose loops are vectorised.

The Weibull, or power law, has Λ(t) = (t / scale)^shape. The log-linear has
λ(t) = rate · exp(slope · t), and the exponential is its constant case.
"""

from typing import Any

import numpy as np

from imperfect.baselines.base import (
    AA,
    AGE,
    BA,
    BB,
    CUMULATIVE,
    FAILED,
    GAP,
    INTEGRAL,
    LOG_RATE,
    RATE,
    SCALE,
    SHAPE,
    A,
    B,
    Baseline,
)
from imperfect.numerics.elementary import exp, exp_and_expm1, expm1, log, log1p, where
from imperfect.numerics.jit import Routine, block, inline, vector
from imperfect.numerics.parameter import Parameter


@Routine
def _weibull_interval(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    log_scale, shape = log(values[0]), values[1]
    constant = log(shape) - log_scale
    for i in range(n):
        age, gap = work[AGE, i], work[GAP, i]
        log_end = log(age + gap) - log_scale
        rate = constant + where(shape == 1.0, 0.0, (shape - 1.0) * log_end)
        work[LOG_RATE, i] = where(work[FAILED, i] > 0.0, rate, 0.0)
        # A share of Λ(end), since a difference would cancel at large ages.
        share = -expm1(-shape * log1p(gap / age))
        work[INTEGRAL, i] = where(gap == 0.0, 0.0, exp(shape * log_end) * share)


@Routine
def _weibull_jets(params: Any, columns: Any, n: int) -> None:
    work, shape = block(columns), vector(params)[1]
    log_shape = log(shape)
    # Short loops, with results parked in output rows, overlap better than one long one.
    for i in range(n):
        work[LOG_RATE, i] = log(work[AGE, i] + work[GAP, i])
    for i in range(n):
        work[INTEGRAL + A, i] = 1.0 / work[AGE, i]
        work[INTEGRAL + B, i] = log1p(work[GAP, i] * work[INTEGRAL + A, i])
    for i in range(n):
        at_end = exp(shape * work[LOG_RATE, i])
        ratio, ratio_less_one = exp_and_expm1(-shape * work[INTEGRAL + B, i])
        work[INTEGRAL, i] = -at_end * ratio_less_one
        work[INTEGRAL + BB, i] = at_end * ratio
    for i in range(n):
        age, gap, log_end = work[AGE, i], work[GAP, i], work[LOG_RATE, i]
        per_end = 1.0 / (age + gap)
        failed = work[FAILED, i] > 0.0
        work[LOG_RATE, i] = where(failed, log_shape + (shape - 1.0) * log_end, 0.0)
        work[LOG_RATE + B, i] = where(failed, 1.0 + shape * log_end, 0.0)
        work[LOG_RATE + BB, i] = where(failed, shape * log_end, 0.0)
        work[LOG_RATE + A, i] = where(failed, (shape - 1.0) * per_end, 0.0)
        work[LOG_RATE + BA, i] = where(failed, shape * per_end, 0.0)
        work[LOG_RATE + AA, i] = where(failed, (1.0 - shape) * per_end * per_end, 0.0)

        # At age 0 the terms in Λ(age) are left out: they are 0 or have no finite value.
        aged, lasts = age > 1e-150, gap > 0.0
        per_age = where(aged, work[INTEGRAL + A, i], 0.0)
        span = where(aged & lasts, work[INTEGRAL + B, i], 0.0)
        total = where(lasts, work[INTEGRAL, i], 0.0)
        at_start = where(lasts, work[INTEGRAL + BB, i], 0.0)
        log_end, per_end = where(lasts, log_end, 0.0), where(lasts, per_end, 0.0)
        end_rate, start_rate = (at_start + total) * per_end, at_start * per_age
        in_shape = shape * (total * log_end + at_start * span)
        in_age = shape * (end_rate - start_rate)
        work[INTEGRAL, i] = total
        work[INTEGRAL + B, i] = in_shape
        work[INTEGRAL + BB, i] = in_shape + shape * (
            in_shape * log_end + shape * at_start * span * (log_end - span)
        )
        work[INTEGRAL + A, i] = in_age
        work[INTEGRAL + BA, i] = in_age + shape * (in_age * log_end + shape * start_rate * span)
        work[INTEGRAL + AA, i] = shape * (shape - 1.0) * (end_rate * per_end - start_rate * per_age)


@Routine
def _weibull_inverse(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    scale, shape = values[0], values[1]
    log_scale, root = log(scale), 1.0 / shape
    for i in range(n):
        work[INTEGRAL, i] = exp(shape * (log(work[AGE, i]) - log_scale))
    for i in range(n):
        # Where Λ(age) counts, grow the age by a factor: a difference of ages would cancel.
        so_far, cumulative = work[INTEGRAL, i], work[CUMULATIVE, i]
        old = so_far > 1e-100 * cumulative
        base = where(old, cumulative / so_far, cumulative)
        u = where(old, 1.0 + base, base)
        work[GAP, i] = root * (log(u) + where(old & (u < 2.0), (base - (u - 1.0)) * (2.0 - u), 0.0))
    for i in range(n):
        age = work[AGE, i]
        factor, growth = exp_and_expm1(work[GAP, i])
        old = work[INTEGRAL, i] > 1e-100 * work[CUMULATIVE, i]
        gap = where(old, age * growth, scale * factor - age)
        work[GAP, i] = where(work[CUMULATIVE, i] == np.inf, np.inf, gap)


WEIBULL = Baseline(
    "weibull",
    (SCALE, SHAPE),
    interval=_weibull_interval,
    inverse=_weibull_inverse,
    jets=_weibull_jets,
    level="scale",
    constant_at=("shape", 1.0),
)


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
def _loglinear_interval(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    log_rate, slope = log(values[0]), values[1]
    for i in range(n):
        age, gap = work[AGE, i], work[GAP, i]
        work[LOG_RATE, i] = where(work[FAILED, i] > 0.0, log_rate + slope * (age + gap), 0.0)
        peak = exp(log_rate + slope * where(slope > 0.0, age + gap, age))
        z = abs(slope) * gap
        work[INTEGRAL, i] = where(gap == 0.0, 0.0, peak * gap * where(z > 0.0, -expm1(-z) / z, 1.0))


@Routine
def _loglinear_jets(params: Any, columns: Any, n: int) -> None:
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
def _loglinear_inverse(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    log_rate, slope = log(values[0]), values[1]
    for i in range(n):
        at_constant_rate = work[CUMULATIVE, i] * exp(-log_rate - slope * work[AGE, i])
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
        work[GAP, i] = work[CUMULATIVE, i] / rate


LOGLINEAR = Baseline(
    "loglinear",
    (RATE, Parameter("slope", time_power=-1, reach=1e3, starts=(1.0, -1.0, 4.0))),
    interval=_loglinear_interval,
    inverse=_loglinear_inverse,
    jets=_loglinear_jets,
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
