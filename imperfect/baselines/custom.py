"""A baseline from a hazard written in plain Python."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imperfect.baselines.base import (
    AGE,
    CUMULATIVE,
    FAILED,
    GAP,
    INTEGRAL,
    LOG_RATE,
    ROWS,
    Baseline,
)
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import PythonRoutine
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.quadrature import integrate

_RESERVED = ("rho", "p", "ratio", "frailty_var", "p_dispersion")


def custom_baseline(
    hazard: Callable[..., Any],
    *,
    cumulative: Callable[..., Any] | None = None,
    start: Mapping[str, float] | None = None,
    signed: Collection[str] = (),
    name: str | None = None,
) -> Baseline:
    """Make a baseline from `hazard(t, a, b, ...)`. Passing the function as `baseline=` does too.

    Args:
        hazard: The hazard at age t. It is much faster if it takes an array of ages.
        cumulative: Its integral from 0, with the same arguments. By default it is computed.
        start: Where the search for each parameter starts. By default at the function's default
            value, or at 1. The order of magnitude is enough.
        signed: The parameters that may be negative. The others are positive.
        name: By default the function's.
    """
    arguments = list(inspect.signature(hazard).parameters.values())[1:]
    starts = {a.name: 1.0 if a.default is a.empty else a.default for a in arguments}
    if not arguments or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise ModelError("a hazard takes the age, then each parameter by name: hazard(t, a, b).")
    signed = [signed] if isinstance(signed, str) else signed
    if unknown := {*(start or ()), *signed} - set(starts):
        raise ModelError(
            f"the hazard has no parameter {min(unknown)!r}: it has {', '.join(starts)}."
        )
    if taken := [key for key in starts if key in _RESERVED]:
        raise ModelError(f"{taken[0]!r} is the name of a model's own parameter. Rename it.")
    parameters = []
    for key, value in (starts | dict(start or {})).items():
        parameter = Parameter(key, positive=key not in signed, reach=2.0)
        first = parameter.check(value)
        parameter = replace(parameter, unit=abs(first) or 1.0)
        parameters.append(replace(parameter, start=parameter.coordinate(first)))

    family = HazardFamily(hazard, cumulative, tuple(starts))
    return Baseline(
        name or str(getattr(hazard, "__name__", "custom")),
        tuple(parameters),
        interval=PythonRoutine(family.interval, len(starts), ROWS),
        inverse=PythonRoutine(family.inverse, len(starts), ROWS),
        any_unit=False,
        tail="heavy",
    )


class HazardFamily:
    """A baseline's two routines, from a hazard and perhaps its integral."""

    def __init__(
        self,
        hazard: Callable[..., Any],
        cumulative: Callable[..., Any] | None,
        names: tuple[str, ...],
    ) -> None:
        self._hazard, self._cumulative, self._names = hazard, cumulative, names

    def interval(self, params: Floats, work: Floats) -> None:
        age, gap, failed = work[AGE], work[GAP], work[FAILED] > 0
        work[LOG_RATE] = 0.0
        work[LOG_RATE, failed] = np.log(self._rate(params, (age + gap)[failed]))
        work[INTEGRAL] = self._integral(params, age, gap)

    def inverse(self, params: Floats, work: Floats) -> None:
        """Newton's method on log Λ against log gap, within a bracket."""
        age, cumulative = work[AGE], work[CUMULATIVE]
        low, high = np.full(len(age), -700.0), np.full(len(age), 700.0)
        guess = np.log(cumulative / self._rate(params, np.where(age > 0, age, 1.0)))
        y, rows = np.clip(np.nan_to_num(guess), -30, 30), np.arange(len(age))
        for attempt in range(200):
            gap = np.exp(y[rows])
            total = self._integral(params, age[rows], gap)
            miss = np.log(total / cumulative[rows])
            low[rows[miss < 0]], high[rows[~(miss < 0)]] = y[rows[miss < 0]], y[rows[~(miss < 0)]]
            step = -miss * total / (gap * self._rate(params, age[rows] + gap))
            step = np.where(np.isnan(step), np.where(miss < 0, np.inf, -np.inf), step)
            done = (np.abs(step) < 1e-9) | (high[rows] - low[rows] < 1e-11)
            reach = 2.0 + attempt**2  # ages far beyond the answer may overflow the user's code
            ahead = y[rows] + np.clip(step, -reach, reach)
            inside = (np.abs(step) < 1e-9) | ((low[rows] < ahead) & (ahead < high[rows]))
            y[rows] = np.where(inside, ahead, (low[rows] + high[rows]) / 2)
            y[rows[done & np.isnan(total)]] = np.nan
            rows = rows[~done]
            if rows.size == 0:
                break
        work[GAP] = np.where(y > 699, np.inf, np.exp(y))

    def _rate(self, params: Floats, t: Floats) -> Floats:
        rate = self._call(self._hazard, params, t)
        return np.where(rate >= 0, rate, np.nan)

    def _integral(self, params: Floats, age: Floats, gap: Floats) -> Floats:
        total = np.zeros(len(age))
        rows = np.flatnonzero(gap != 0)
        if self._cumulative is not None:
            after, before = (
                self._call(self._cumulative, params, t[rows]) for t in (age + gap, age)
            )
            total[rows] = after - np.where(age[rows] > 0, before, 0.0)
            rows = rows[np.abs(total[rows]) < 1e-3 * after]  # the difference has cancelled
        total[rows] = integrate(partial(self._rate, params), age[rows], gap[rows])
        return np.where(total >= 0, total, np.nan)

    def _call(self, function: Callable[..., Any], params: Floats, t: Floats) -> Floats:
        values = dict(zip(self._names, params.copy(), strict=True))
        try:
            return np.broadcast_to(np.asarray(function(t.copy(), **values), np.float64), t.shape)
        except (TypeError, ValueError):  # written for one age at a time, with math or if
            return np.array([_scalar(function, age, values) for age in t.flat]).reshape(t.shape)


def _scalar(function: Callable[..., Any], age: float, values: dict[str, float]) -> float:
    try:
        return float(function(age, **values))
    except OverflowError:
        return math.inf
    except ValueError as error:  # math.log(0), say, where NumPy would give a value
        if age == 0:
            return math.nan
        raise error
