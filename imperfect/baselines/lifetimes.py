"""A baseline from the hazard of a scale family: intervals and their inverse follow from it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from imperfect.baselines.base import (
    AGE,
    EXPOSURE,
    FAILED,
    GAP,
    INTEGRAL,
    LOG_RATE,
    SCALE,
    Baseline,
)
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
            age, exposure = work[AGE, i] / scale, work[EXPOSURE, i]
            log_rate, before = point(age, shape)
            # Newton's method on log Λ against log gap, which is nearly a line, in a bracket.
            low, high = -740.0, 705.0
            y = math.log(exposure) - log_rate if before > exposure else 0.0
            for _ in range(200):
                y = y if low < y < high else (low + high) / 2
                log_rate, total = compiled_span(age, math.exp(y), shape, before)
                miss = math.log(total / exposure)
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
