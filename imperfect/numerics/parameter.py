"""A model parameter: its range, and the unit-free coordinate in which it is searched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np

from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats


@dataclass(frozen=True)
class Parameter:
    """A value is `unit · exp(x)` if `positive`, else `unit · x`, for the search coordinate x.

    Attributes:
        bounds: The range of the value. A finite bound of a parameter that is not `positive`
            belongs to the range, and an estimate may lie on it.
        limits: Where the search for x gives up, if that is short of the bounds.
        start: The x that the search starts from.
        starts: Three in its place, for a likelihood that may have several maxima in it.
        reach: The largest step in x that is worth trying at once.
        grain: The change in x over which the likelihood's curvature changes.
        time_power: The power of the unit of time that the value carries.
        grid: Values of x to scan, for a parameter in which several maxima are normal.
        spike: Whether the likelihood grows without bound at the top of the grid.

    Examples:
        >>> Parameter("decay", positive=True, time_power=-1).range
        (0.0, inf)
    """

    name: str
    positive: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)
    limits: tuple[float, float] | None = None
    start: float = 0.0
    starts: tuple[float, ...] = ()
    reach: float = 1.0
    grain: float = 1.0
    time_power: int = 0
    unit: float = 1.0
    grid: tuple[float, ...] = ()
    spike: bool = False

    @property
    def range(self) -> tuple[float, float]:
        return (0.0, math.inf) if self.positive else self.bounds

    @property
    def box(self) -> tuple[float, float]:
        """The range of x in the search."""
        if self.limits is not None:
            return self.limits
        return (-600.0, 600.0) if self.positive else (self.bounds[0], self.bounds[1])

    def runs_off(self, side: int) -> bool:
        """Whether the lower (0) or upper (1) end of the box is only where the search gives up."""
        return self.positive or not math.isfinite(self.bounds[side])

    def in_time_unit(self, unit: float) -> Self:
        return replace(self, unit=unit**self.time_power) if self.time_power else self

    def value(self, x: float) -> float:
        if not self.positive:
            return self.unit * x
        return self.unit * math.exp(max(x, -690)) if x < 709 else math.inf

    def coordinate(self, value: float) -> float:
        return math.log(value / self.unit) if self.positive else value / self.unit

    def check(self, value: object) -> float:
        """The value as a float, if it is in range."""
        low, high = self.range
        if isinstance(value, Real) and not isinstance(value, bool):
            number = float(value)
            if math.isfinite(number) and low <= number <= high and (number or not self.positive):
                return number
        if self.positive:
            wanted = "a finite number above 0"
        elif math.isfinite(high):
            wanted = f"a number from {low:g} to {high:g}"
        else:
            wanted = "a finite number" + (f" of at least {low:g}" if math.isfinite(low) else "")
        raise ModelError(f"{self.name} must be {wanted}, not {value!r}.")


def values_at(parameters: Sequence[Parameter], x: Floats, time_unit: float) -> Floats:
    """The values at rows of search coordinates, with time in multiples of `time_unit`."""
    values = np.empty(x.shape)
    for i, parameter in enumerate(parameters):
        values[:, i] = np.exp(np.minimum(x[:, i], 700)) if parameter.positive else x[:, i]
        if (unit := parameter.unit / time_unit**parameter.time_power) != 1:
            values[:, i] *= unit
    return values
