"""The Weibull hazard, or power law: Λ(t) = (t / scale)^shape."""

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
    SCALE,
    SHAPE,
    A,
    B,
    Baseline,
)
from imperfect.numerics.elementary import exp, exp_and_expm1, expm1, log, log1p, where
from imperfect.numerics.jit import Routine, block, vector


@Routine
def _interval(params: Any, columns: Any, n: int) -> None:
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
def _jets(params: Any, columns: Any, n: int) -> None:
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
def _inverse(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    scale, shape = values[0], values[1]
    log_scale, root = log(scale), 1.0 / shape
    for i in range(n):
        work[INTEGRAL, i] = exp(shape * (log(work[AGE, i]) - log_scale))
    for i in range(n):
        # Where Λ(age) counts, grow the age by a factor: a difference of ages would cancel.
        so_far, exposure = work[INTEGRAL, i], work[EXPOSURE, i]
        old = so_far > 1e-100 * exposure
        base = where(old, exposure / so_far, exposure)
        u = where(old, 1.0 + base, base)
        work[GAP, i] = root * (log(u) + where(old & (u < 2.0), (base - (u - 1.0)) * (2.0 - u), 0.0))
    for i in range(n):
        age = work[AGE, i]
        factor, growth = exp_and_expm1(work[GAP, i])
        old = work[INTEGRAL, i] > 1e-100 * work[EXPOSURE, i]
        gap = where(old, age * growth, scale * factor - age)
        work[GAP, i] = where(work[EXPOSURE, i] == np.inf, np.inf, gap)


WEIBULL = Baseline(
    "weibull",
    (SCALE, SHAPE),
    interval=_interval,
    inverse=_inverse,
    jets=_jets,
    level="scale",
    constant_at=("shape", 1.0),
)
