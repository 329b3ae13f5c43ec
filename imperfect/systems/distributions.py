"""Distributions of lives, durations and delays."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imperfect.baselines import BASELINES, Baseline, BaselineLike, find_baseline
from imperfect.baselines.evaluate import age_at, cumulative_hazard, log_hazard
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.streams import Seed, generator
from imperfect.systems.families import ARRHENIUS, UNIFORM
from imperfect.systems.keys import Keys, as_float, blaming, check_number, guess, refuse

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

    def _table(self) -> dict[str, Any]:
        """As a file would write it."""
        return {"distribution": self._family, **self._given}

    @property
    def baseline(self) -> Baseline:
        return FAMILIES[self._family] if isinstance(self._family, str) else self._family

    def is_a(self, family: str) -> bool:
        """Whether it belongs to the built-in family of this name."""
        return self.baseline is FAMILIES[family]

    def _apply(self, function: Callable[[Baseline, Floats, Floats], Floats], x: Floats) -> Floats:
        values = np.array([list(self.params.values())])
        return function(self.baseline, values, x.reshape(1, -1)).reshape(x.shape)

    def cumulative_hazard(self, t: ArrayLike) -> Floats:
        ages = np.maximum(np.asarray(t, np.float64), 0.0)
        return self._apply(cumulative_hazard, np.minimum(ages, 1e300))[()]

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
        shares = np.asarray(q, np.float64)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise refuse("q", "from 0 to 1", q)
        with np.errstate(divide="ignore"):
            ages = self._apply(age_at, np.asarray(-np.log1p(-shares)))
        ends = self.params if self._family == "uniform" else {"low": 0.0, "high": np.inf}
        return np.select([shares == 0, shares == 1], [ends["low"], ends["high"]], ages)[()]

    def rvs(self, size: int | tuple[int, ...] = (), *, seed: Seed = None) -> Floats:
        return self._apply(age_at, generator(seed).standard_exponential(size))[()]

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

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"Distribution({self.baseline.name!r}, {values})"


Delay = float | Distribution
DelayLike = Delay | Mapping[str, Any]


def read_delay(given: object, path: str, *, positive: bool = False) -> Delay:
    """A fixed time, which may be infinite, or a distribution."""
    if isinstance(given, Distribution):
        return given
    if isinstance(given, Mapping):
        keys = Keys(given, path)
        family = keys.get("distribution")
        params = {str(key): value for key, value in keys.given.items() if key != "distribution"}
        with blaming(path):
            return Distribution(family, **params)
    if math.isnan(as_float(given)):
        example = '{distribution = "weibull", scale = 20, shape = 1.5}'
        raise refuse(path, f"a number, or a distribution such as {example}", given)
    return check_number(path, given, positive=positive, most=math.inf)


def notes_on(delay: Delay, path: str) -> list[str]:
    """Values that are allowed, but are evidently in another unit."""
    if not (isinstance(delay, Distribution) and delay.is_a("arrhenius")):
        return []
    temperature, activation, notes = delay.params["temperature"], delay.params["activation"], []
    if temperature < 200:
        notes.append(f"{path}.temperature is read as {temperature:g} K. If it is °C, add 273.15.")
    if activation < 100:
        notes.append(
            f"{path}.activation is read as {activation:g} K. If it is eV, multiply it by 11,605."
        )
    return notes
