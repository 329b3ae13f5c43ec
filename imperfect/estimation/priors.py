"""A prior on one parameter, and the unbounded coordinate in which it is sampled."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter, values_at


@dataclass(frozen=True)
class Prior:
    """`law` is a SciPy distribution of the value, or None for a vague prior.

    A vague prior is uniform on a bounded range, on the log of a positive value, and on a signed
    one. For a variance v it is uniform on v / (1 + v), since a flat one would favour huge values.
    """

    parameter: Parameter
    law: Any = None

    def __post_init__(self) -> None:
        if self.law is None:
            return
        name = self.parameter.name
        try:
            usable = np.shape(self.law.logpdf(self._quantiles(np.array([0.5])))) == (1,)
            usable &= not math.isnan(self.mass)
        except (AttributeError, TypeError, ValueError):
            usable = False
        if not usable:
            raise ModelError(
                f"the prior of {name} must be one continuous SciPy distribution with valid "
                f"arguments, such as scipy.stats.gamma(9, scale=0.25), not {describe(self.law)}. "
                "For a known value use fixed=."
            )
        if self.mass < 1e-6:
            low, high = self.parameter.range
            raise ModelError(
                f"the prior of {name} has next to no weight on its range, {low:g} to {high:g}. "
                "Check the distribution's loc and scale."
            )

    @property
    def mass(self) -> float:
        """The share of the law that lies in the parameter's range."""
        return float(np.diff(self._ends)[0])

    @property
    def proper(self) -> bool:
        return self.law is not None or self._share or self._variance

    def x_at(self, u: Floats) -> Floats:
        """The search coordinate."""
        if self._share:
            return np.asarray(1 / (1 + np.exp(-u)))
        return np.exp(u) if self._variance else u

    def u_at(self, x: Floats) -> Floats:
        if self._share:
            return np.log(x) - np.log1p(-x)
        return np.log(x) if self._variance else x

    def log_density(self, u: Floats) -> Floats:
        x, (low, high) = self.x_at(u), self.parameter.box
        stretch = -np.logaddexp(0, u) - np.logaddexp(0, -u) if self._share else u * self._variance
        if self.law is None:
            density = stretch - (2 * np.log1p(x) if self._variance else 0.0)
        else:
            value = values_at([self.parameter], x[:, None], 1.0)[:, 0]
            density = stretch + self.law.logpdf(value) + x * self.parameter.positive
        return np.where((low <= x) & (x <= high) & (density < np.inf), density, -np.inf)

    def scatter(self, n: int, rng: np.random.Generator) -> Floats:
        """Coordinates to start from."""
        parameter = self.parameter
        if self.law is None:
            return rng.logistic(size=n) if self.proper else rng.normal(parameter.start, 0.7, n)
        x = self._quantiles(self._ends[0] + self.mass * rng.random(n)) / parameter.unit
        return self.u_at(np.log(x) if parameter.positive else x)

    @property
    def _share(self) -> bool:
        return self.parameter.range == (0.0, 1.0)

    @property
    def _variance(self) -> bool:
        return self.parameter.bounds == (0.0, math.inf)

    @property
    def _ends(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.cdf(np.array(self.parameter.range)))

    def _quantiles(self, levels: Floats) -> Floats:
        return np.asarray((getattr(self.law, "ppf", None) or self.law.icdf)(levels))


def describe(law: Any) -> str:
    """A frozen distribution as it was written."""
    if not hasattr(law, "kwds"):
        return law if isinstance(law, str) else str(getattr(law, "name", None) or law)
    given = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(given)})"
