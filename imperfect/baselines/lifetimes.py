"""Hazards of lifetime distributions: three scale families, and the uniform and Arrhenius lives."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from imperfect.baselines.base import (
    AGE,
    CUMULATIVE,
    FAILED,
    GAP,
    INTEGRAL,
    LOG_RATE,
    SCALE,
    SHAPE,
    Baseline,
)
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import Routine, block, helper, vector
from imperfect.numerics.parameter import Parameter

_GAUSS = math.sqrt(0.15)  # the outer nodes of the three-point rule on [0, 1], from its middle


def scale_family(
    name: str,
    shape: Parameter,
    point: Callable[[float, float], tuple[float, float]],
    constant_at: tuple[str, float] | None = None,
) -> Baseline:
    """`point(t, shape)` is a compiled helper that gives log λ(t) and Λ(t) for a scale of 1."""

    def span(age: float, gap: float, shape: float, before: float) -> tuple[float, float]:
        log_rate, after = point(age + gap, shape)
        if after - before >= 1e-3 * after:
            return log_rate, after - before
        # The difference would cancel, but the hazard is nearly constant here.
        total = 0.0
        for node in range(-1, 2):
            rate = math.exp(point(age + gap * (0.5 + node * _GAUSS), shape)[0])
            total += rate * (8 / 18 if node == 0 else 5 / 18)
        return log_rate, total * gap

    span.__qualname__ = f"{name}_span"
    compiled_span = helper(span)

    def interval(params: Any, columns: Any, n: int) -> None:
        work, values = block(columns), vector(params)
        scale, shape = values[0], values[1]
        log_scale = math.log(scale)
        for i in range(n):
            age, gap = work[AGE, i] / scale, work[GAP, i] / scale
            log_rate, work[INTEGRAL, i] = compiled_span(age, gap, shape, point(age, shape)[1])
            work[LOG_RATE, i] = log_rate - log_scale if work[FAILED, i] > 0 else 0.0

    def inverse(params: Any, columns: Any, n: int) -> None:
        work, values = block(columns), vector(params)
        scale, shape = values[0], values[1]
        for i in range(n):
            age, cumulative = work[AGE, i] / scale, work[CUMULATIVE, i]
            log_rate, before = point(age, shape)
            # Newton's method on log Λ against log gap, which is nearly a line, in a bracket.
            low, high = -740.0, 705.0
            y = math.log(cumulative) - log_rate if before > cumulative else 0.0
            for _ in range(200):
                y = y if low < y < high else (low + high) / 2
                log_rate, total = compiled_span(age, math.exp(y), shape, before)
                miss = math.log(total / cumulative)
                low, high = (y, high) if miss < 0 else (low, y)
                step = -miss * total / math.exp(y + log_rate)
                if abs(step) < 1e-9:
                    y += step
                    break
                if high - low < 1e-12:
                    break
                y += step
            work[GAP, i] = scale * math.exp(y) if y < 704 else np.inf

    interval.__qualname__, inverse.__qualname__ = f"{name}_interval", f"{name}_inverse"
    return Baseline(
        name, (SCALE, shape), Routine(interval), Routine(inverse), constant_at=constant_at
    )


@helper
def _gamma(t: float, shape: float) -> tuple[float, float]:
    """The hazard of the gamma distribution, with mean shape · scale."""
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


GAMMA = scale_family("gamma", SHAPE, _gamma, constant_at=("shape", 1.0))


_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@helper
def _lognormal(t: float, shape: float) -> tuple[float, float]:
    """The hazard of the lognormal distribution: `scale` is the median, `shape` the σ of log t."""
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
    scale_family(
        "lognormal", replace(SHAPE, limits=(-5.3, 4.6), starts=(-0.5, 0.4, -1.6)), _lognormal
    ),
    tail="heavy",
)


@helper
def _loglogistic(t: float, shape: float) -> tuple[float, float]:
    """The log-logistic hazard: Λ(t) = log(1 + (t / scale)^shape)."""
    if t == 0.0:
        return (np.inf if shape < 1 else 0.0 if shape == 1 else -np.inf), 0.0
    log_t = math.log(t)
    z = shape * log_t
    rest = math.log1p(math.exp(-abs(z)))
    log_rate = math.log(shape) - log_t - rest
    return (log_rate, z + rest) if z > 0 else (log_rate + z, rest)


LOGLOGISTIC = replace(scale_family("loglogistic", SHAPE, _loglogistic), tail="power")


@Routine
def _uniform_interval(params: Any, columns: Any, n: int) -> None:
    work, low, high = block(columns), vector(params)[0], vector(params)[1]
    for i in range(n):
        start, end = max(work[AGE, i], low), work[AGE, i] + work[GAP, i]
        work[LOG_RATE, i] = -math.log(high - end) if low <= end < high else -np.inf
        share = max(end - start, 0.0) / (high - start)
        work[INTEGRAL, i] = -math.log1p(-share) if end < high else np.inf


@Routine
def _uniform_inverse(params: Any, columns: Any, n: int) -> None:
    work, low, high = block(columns), vector(params)[0], vector(params)[1]
    for i in range(n):
        start = max(work[AGE, i], low)
        ahead = -max(high - start, 0.0) * math.expm1(-work[CUMULATIVE, i])
        work[GAP, i] = start - work[AGE, i] + ahead


@helper
def _normal(z: float) -> tuple[float, float]:
    """The log-hazard and the cumulative hazard of the standard normal distribution."""
    tail = 0.5 * math.erfc(abs(z) / math.sqrt(2.0))
    cumulative = -math.log(tail) if z > 0 else -math.log1p(-tail)
    return cumulative - 0.5 * z * z - _LOG_ROOT_2PI, cumulative


@helper
def _arrhenius(t: float, values: Floats) -> tuple[float, float]:
    """The same for the life: it passes t if the part runs cooler than T(t)."""
    scale, activation, mean, sd = values[0], values[1], values[2], values[3]
    exponent = math.log(t / scale) + activation / mean
    if not exponent > 0:
        return -np.inf, 0.0
    log_rate, cumulative = _normal((mean - activation / exponent) / sd)
    return log_rate + math.log(activation / (sd * t * exponent**2)), cumulative


@Routine
def _arrhenius_interval(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    for i in range(n):
        work[LOG_RATE, i], after = _arrhenius(work[AGE, i] + work[GAP, i], values)
        work[INTEGRAL, i] = after - _arrhenius(work[AGE, i], values)[1]


@Routine
def _arrhenius_inverse(params: Any, columns: Any, n: int) -> None:
    work, values = block(columns), vector(params)
    scale, activation, mean, sd = values[0], values[1], values[2], values[3]
    for i in range(n):
        target = min(max(_arrhenius(work[AGE, i], values)[1] + work[CUMULATIVE, i], 1e-290), 690.0)
        z = math.sqrt(2 * target) if target > 0.5 else -math.sqrt(-2 * math.log(target))
        for _ in range(50):  # Newton's method on log Λ, which is concave in z
            log_rate, cumulative = _normal(z)
            step = math.log(target / cumulative) * cumulative / math.exp(log_rate)
            z += step
            if abs(step) < 1e-10:
                break
        kelvin = mean - sd * z
        life = scale * math.exp(activation / kelvin - activation / mean) if kelvin > 0 else np.inf
        work[GAP, i] = max(life - work[AGE, i], 0.0)


UNIFORM = Baseline(
    "uniform",
    (Parameter("low", bounds=(0.0, math.inf)), Parameter("high", positive=True)),
    _uniform_interval,
    _uniform_inverse,
)

ARRHENIUS = Baseline(
    "arrhenius",
    (SCALE, *(Parameter(name, True) for name in ("activation", "temperature", "temperature_sd"))),
    _arrhenius_interval,
    _arrhenius_inverse,
)
