"""Distributions of lives, durations and delays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imperfect.baselines import BASELINES, Baseline, BaselineLike, find_baseline
from imperfect.baselines.base import (
    GAP,
    INTEGRAL,
    age_at,
    apply_routine,
    cumulative_hazard,
    log_hazard,
)
from imperfect.baselines.lifetimes import ARRHENIUS, UNIFORM
from imperfect.console import printed
from imperfect.errors import ModelError
from imperfect.keys import Keys, check_number, guess, refuse
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import check_samples
from imperfect.numerics.streams import Seed, generator

FAMILIES = {**BASELINES, "uniform": UNIFORM, "arrhenius": ARRHENIUS}

# The mean at a scale of 1, given the shape.
_MEANS: dict[str, Callable[[float], float]] = {
    "weibull": lambda shape: math.gamma(1 + 1 / shape) if shape > 0.006 else math.inf,
    "gamma": lambda shape: shape,
    "lognormal": lambda shape: math.exp(shape**2 / 2) if shape < 37 else math.inf,
    "loglogistic": lambda shape: 1 / float(np.sinc(1 / shape)) if shape > 1 else math.inf,
}


class Distribution:
    """The distribution of a time, such as `Distribution("weibull", scale=20, shape=1.5)`.

    Args:
        family: A baseline, by name or as a hazard function; `"uniform"` (`low`, `high`); or
            `"arrhenius"`, the life scale · exp(activation · (1/T − 1/temperature)) at a normal
            absolute temperature T, of mean `temperature` and deviation `temperature_sd`.
        params: Its parameters. `mean` may replace `scale`, or the exponential's `rate`.
    """

    def __init__(self, family: BaselineLike, /, **params: float) -> None:
        if not (isinstance(family, str | Baseline) or callable(family)):
            raise refuse("distribution", "the name of a family", family)
        if isinstance(family, str) and family.lower() not in FAMILIES:
            raise ModelError(
                f"{family!r} is not a distribution. {guess(family, FAMILIES)}"
                f"Choose from {', '.join(FAMILIES)}."
            )
        # Our own families are kept by name, since compiled code cannot be pickled.
        self._family = family.lower() if isinstance(family, str) else find_baseline(family)
        if FAMILIES.get(self.baseline.name) is self.baseline:
            self._family = self.baseline.name
        names = [parameter.name for parameter in self.baseline.parameters]
        by_mean = ["mean"] if self._family in (*_MEANS, "exponential") else []
        keys = Keys(params, "", names + by_mean)
        self._given = dict(keys.given)
        if by_mean and "mean" in keys:
            keys.given[names[0]] = self._level(keys, names[0])
        self.params = {p.name: p.check(keys.get(p.name)) for p in self.baseline.parameters}
        if self._family == "uniform" and self.params["low"] >= self.params["high"]:
            raise ModelError("high must be above low. For a fixed time, give just the number.")

    def _level(self, keys: Keys, name: str) -> float:
        if name in keys:
            raise ModelError(
                f"mean and {name} say the same thing. Give one of them, and remove the other or "
                "set it to None."
            )
        mean = keys.number("mean", positive=True)
        if self._family == "exponential":
            return 1 / mean
        unit = _MEANS[self.baseline.name](check_number("shape", keys.get("shape"), positive=True))
        if unit == math.inf:
            raise ModelError("with this shape the mean is infinite. Give scale instead.")
        return mean / unit

    def as_table(self) -> dict[str, Any]:
        """As a file would write it."""
        return {"distribution": self._family, **self._given}

    @property
    def baseline(self) -> Baseline:
        return FAMILIES[self._family] if isinstance(self._family, str) else self._family

    @property
    def values(self) -> Floats:
        """The parameters, as the baseline's routines take them."""
        return np.array(list(self.params.values()))

    def is_a(self, family: str) -> bool:
        """Whether it belongs to the built-in family of this name."""
        return self.baseline is FAMILIES[family]

    def _apply(self, function: Callable[[Baseline, Floats, Floats], Floats], x: Floats) -> Floats:
        return function(self.baseline, self.values[None], x.reshape(1, -1)).reshape(x.shape)

    def cumulative_hazard(self, t: ArrayLike) -> Floats:
        ages = np.maximum(np.asarray(t, np.float64), 0.0)
        return self._apply(cumulative_hazard, np.minimum(ages, 1e300))[()]

    def cumulative_intensity(self, ages: Floats, gaps: Floats) -> Floats:
        """The hazard that adds up from each age over each gap."""
        ages, gaps = np.broadcast_arrays(ages, gaps)
        flat = ages.reshape(1, -1), gaps.reshape(1, -1)
        totals = apply_routine(self.baseline.interval, self.values[None], *flat, GAP, INTEGRAL)
        return totals.reshape(ages.shape)

    def hazard(self, t: ArrayLike) -> Floats:
        ages = np.asarray(t, np.float64)
        with np.errstate(over="ignore"):
            rates = np.exp(self._apply(log_hazard, np.clip(ages, 0.0, 1e300)))
        return np.where(ages < 0, 0.0, rates)[()]

    def sf(self, t: ArrayLike) -> Floats:
        return np.exp(-self.cumulative_hazard(t))

    def cdf(self, t: ArrayLike) -> Floats:
        return -np.expm1(-self.cumulative_hazard(t))

    def pdf(self, t: ArrayLike) -> Floats:
        ages = np.asarray(t, np.float64)
        cumulative = self.cumulative_hazard(ages)
        with np.errstate(invalid="ignore"):
            density = np.exp(self._apply(log_hazard, np.clip(ages, 0.0, 1e300)) - cumulative)
        return np.where((ages < 0) | (cumulative == np.inf), 0.0, density)[()]

    def ppf(self, q: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return self._reaching(-np.log1p(-_shares(q)))

    def isf(self, q: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return self._reaching(-np.log(_shares(q)))

    def _reaching(self, cumulative: Floats) -> Floats:
        ages = self._apply(age_at, np.asarray(cumulative + 0.0))
        ends = self.params if self._family == "uniform" else {"low": 0.0, "high": np.inf}
        cases = [cumulative == 0, cumulative == np.inf]
        return np.select(cases, [ends["low"], ends["high"]], ages)[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Floats:
        exposure = generator(random_state).standard_exponential(check_samples(size))
        return self._apply(age_at, np.asarray(exposure))[()]

    def mean(self) -> float:
        if self._family in _MEANS:
            return self.params["scale"] * _MEANS[self.baseline.name](self.params["shape"])
        # The trapezoid rule in the log of the cumulative hazard converges geometrically.
        step = 0.05
        exposure = np.exp(np.arange(-37, 4.2, step))
        terms = self._apply(age_at, exposure) * exposure * np.exp(-exposure) * step
        if terms[-1] > 1e-9 * terms.sum():
            raise ModelError(f"the tail of {self!r} is too heavy for a mean. Use ppf(0.5).")
        return float(terms.sum())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Distribution):
            return NotImplemented
        return (self._family, self.params) == (other._family, other.params)

    def __hash__(self) -> int:
        return hash((self._family, *self.params.values()))

    __str__ = printed(repr)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        if self._family in _CLASSES:
            return f"{_CLASSES[self.baseline.name]}({values})"
        return f"Distribution({self.baseline.name!r}, {values})"


def _shares(q: ArrayLike) -> Floats:
    shares = np.asarray(q, np.float64)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise refuse("q", "from 0 to 1", q)
    return shares


class _Named(Distribution):
    """The family that the class is named after."""

    def __init__(self, **params: float | None) -> None:
        given = {name: value for name, value in params.items() if value is not None}
        super().__init__(type(self).__name__, **given)


class _ScaleAndShape(_Named):
    def __init__(
        self, scale: float | None = None, shape: float | None = None, *, mean: float | None = None
    ) -> None:
        super().__init__(scale=scale, shape=shape, mean=mean)


class Weibull(_ScaleAndShape):
    """Survival is exp(−(t / scale)^shape)."""


class Gamma(_ScaleAndShape):
    """The mean is shape · scale."""


class LogNormal(_ScaleAndShape):
    """The median is `scale`, and `shape` is the standard deviation of the logarithm."""


class LogLogistic(_ScaleAndShape):
    """Survival is 1 / (1 + (t / scale)^shape)."""


class LogLinear(_Named):
    """The hazard is rate · exp(slope · t), as in Gompertz's law."""

    def __init__(self, rate: float, slope: float) -> None:
        super().__init__(rate=rate, slope=slope)


class Exponential(_Named):
    """The hazard is constant."""

    def __init__(self, rate: float | None = None, *, mean: float | None = None) -> None:
        super().__init__(rate=rate, mean=mean)


_CLASSES = {
    named.__name__.lower(): named.__name__
    for named in (Weibull, Gamma, LogNormal, LogLogistic, LogLinear, Exponential)
}
