"""Intervals from one maximum of a likelihood: profile, Wald and robust."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from imperfect.estimation.curve import has_gap
from imperfect.estimation.functions import Region, delta_error
from imperfect.estimation.information import sandwich
from imperfect.estimation.objective import Objective
from imperfect.estimation.profile import profile_interval
from imperfect.estimation.search import Maximum
from imperfect.numerics.arrays import Floats


class Intervals:
    """Works for parameter i or for a function of the coordinates, and keeps what was dear."""

    def __init__(self, objective: Objective, maximum: Maximum, covariance: Floats) -> None:
        self.objective, self.maximum, self.covariance = objective, maximum, covariance
        self.x = maximum.peaks.x[0]
        self._profiles: dict[tuple[int, float], tuple[float, float]] = {}
        self._regions: dict[float, Region] = {}

    @cached_property
    def robust(self) -> Floats:
        return sandwich(self.objective, self.x, self.covariance)

    def profile(
        self, i: int, z: float, notes: list[str], rejected: float | None = None
    ) -> tuple[float, float]:
        """`rejected` is a value that is known to lie outside the region."""
        if (i, z) not in self._profiles:
            self._profiles[i, z] = profile_interval(
                self.objective, self.maximum, self.covariance, i, z
            )
        lower, upper = self._profiles[i, z]
        if has_gap(self.maximum, i, z) or (rejected is not None and lower < rejected < upper):
            name = self.objective.parameters[i].name
            notes.append(
                f"The plausible values of {name} fall into separate ranges, and its interval spans "
                f"the gap. conf_region({name!r}) gives the pieces."
            )
        return lower, upper

    def wald(self, i: int, z: float, covariance: Floats) -> tuple[float, float] | None:
        """On the log or logit scale; None without a standard error."""
        parameter, x = self.objective.parameters[i], float(self.x[i])
        half = z * math.sqrt(covariance[i, i])
        if math.isnan(half):
            return None
        if parameter.range == (0.0, 1.0):
            factor = math.exp(min(half / (x * (1 - x)), 700))
            return x / (x + (1 - x) * factor), x / (x + (1 - x) / factor)
        if parameter.range[0] == 0 and not parameter.positive:
            factor = math.exp(min(half / x, 700))
            return parameter.value(x) / factor, parameter.value(x) * factor
        return parameter.value(x - half), parameter.value(x + half)

    def profile_of(
        self, label: str, function: Callable[[Floats], float], z: float, notes: list[str]
    ) -> tuple[float, float]:
        if z not in self._regions:
            self._regions[z] = Region(self.objective, self.maximum, z)
        lower, upper, caution = self._regions[z].range_of(function)
        notes += [f"{label!r} {caution}"] if caution else []
        return lower, upper

    def wald_of(
        self, function: Callable[[Floats], float], z: float, covariance: Floats
    ) -> tuple[float, float] | None:
        half, centre = (
            z * delta_error(function, self.objective, self.x, covariance),
            function(self.x),
        )
        return (centre - half, centre + half) if np.isfinite(half) else None
