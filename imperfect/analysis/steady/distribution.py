"""Distributions with the methods of a frozen one in `scipy.stats`, and their mixtures."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from imperfect.console import printed
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import Panels, join_edges
from imperfect.numerics.replicates import check_count, check_samples
from imperfect.numerics.streams import Seed, generator
from imperfect.renewal.stationary import Law


class SteadyDistribution(ABC):
    """A quantity of at least 0. The methods broadcast, as those of `scipy.stats` do.

    Attributes:
        atom: The probability of exactly 0. `cdf` includes it, and `pdf` does not.
        error: About how far a probability may be off.
    """

    def __init__(self, name: str, atom: float, error: float) -> None:
        self._name, self.atom, self.error = name, atom, error

    @np.errstate(all="ignore")
    def sf(self, x: ArrayLike) -> Any:
        """The probability of more than x."""
        x = _numbers(x)
        inside = np.clip(self._above(np.maximum(x, 0.0)), 0.0, 1 - self.atom)
        return np.select([np.isnan(x), x < 0, x == 0], [np.nan, 1.0, 1 - self.atom], inside)[()]

    def cdf(self, x: ArrayLike) -> Any:
        return np.where(_numbers(x) == 0, self.atom, 1 - self.sf(x))[()]

    @np.errstate(all="ignore")
    def pdf(self, x: ArrayLike) -> Any:
        x = _numbers(x)
        return np.select([np.isnan(x), x < 0], [np.nan, 0.0], self._density(np.maximum(x, 0.0)))[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile; NaN for a q outside 0 to 1."""
        return self.isf(1 - _numbers(q))

    @np.errstate(all="ignore")
    def isf(self, q: ArrayLike) -> Any:
        q = _numbers(q)
        cases = [~((q >= 0) & (q <= 1)), q >= 1 - self.atom, q == 0]
        inside = self._exceeded(np.where(np.any(cases, axis=0), (1 - self.atom) / 2, q))
        return np.select(cases, [np.nan, 0.0, np.inf], inside)[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Any:
        return self.isf(1 - generator(random_state).random(check_samples(size)))

    def moment(self, order: int) -> float:
        """About 0. It is infinite where the tail is too heavy."""
        return self._moment(order) if check_count("order", order, 0) else 1.0

    def mean(self) -> float:
        return self.moment(1)

    def var(self) -> float:
        second = self.moment(2)
        return max(second - self.mean() ** 2, 0.0) if second < math.inf else math.inf

    def std(self) -> float:
        return math.sqrt(self.var())

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: float) -> tuple[Any, Any]:
        """The range that holds this probability, with equal tails."""
        if not 0 <= confidence <= 1:
            raise ModelError(f"confidence must lie from 0 to 1, not {confidence!r}.")
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def support(self) -> tuple[float, float]:
        return 0.0, 0.0 if self.atom == 1 else math.inf

    @printed
    def __repr__(self) -> str:
        low, high = self.interval(0.9)
        atom = f", 0 with probability {self.atom:.4g}" if self.atom else ""
        return f"<{self._name}: median {self.median():.4g}, 90% from {low:.4g} to {high:.4g}{atom}>"

    @abstractmethod
    def _above(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _density(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _exceeded(self, q: Floats) -> Floats: ...

    @abstractmethod
    def _moment(self, order: int) -> float: ...


class Computed(SteadyDistribution):
    """`endless` is the share of systems for which the quantity is beyond all bounds."""

    def __init__(
        self,
        name: str,
        panels: Panels,
        atom: float,
        endless: float,
        error: float,
        moment: Callable[[int], float],
    ) -> None:
        super().__init__(name, atom, error)
        self._panels, self._endless, self._moments = panels, endless, cache(moment)

    def _moment(self, order: int) -> float:
        return self._moments(order)

    def _above(self, x: Floats) -> Floats:
        return np.where(x < math.inf, self._panels.above(np.log(x)) + self._endless, 0.0)

    def _density(self, x: Floats) -> Floats:
        edges = self._panels.edges
        inside, lowest = self._panels(np.log(x)) / x, math.exp(edges[0])
        # Below the table the density goes on as the power that it has there, if it has one.
        first, middle, last = np.log(self._panels.values[0, [0, 10, -1]])
        power = (last - first) / (edges[1] - edges[0]) - 1
        if not abs(first + last - 2 * middle) < 1e-2:
            return np.where(x < lowest, 0.0, inside)
        below = math.exp(first) / lowest * (x / lowest) ** (power if abs(power) > 1e-3 else 0.0)
        return np.where(x < lowest, below, inside)

    def _exceeded(self, q: Floats) -> Floats:
        t = self._panels.exceeded(q - self._endless)
        return np.where(q > self._endless, np.exp(t), np.inf)


class Sampled(SteadyDistribution):
    """From weighted values. The density is that of a histogram with 100 equally likely bins."""

    def __init__(self, name: str, values: Floats, weights: Floats, error: float) -> None:
        if weights.min() < weights.max():
            weights = weights[np.argsort(values)]
        self._values, self._weights = np.sort(values), weights / weights.sum()
        self._tail = np.append(np.cumsum(self._weights[::-1])[::-1], 0.0)
        super().__init__(name, float(self._weights[self._values == 0].sum()), error)

    def _above(self, x: Floats) -> Floats:
        return np.asarray(self._tail[np.searchsorted(self._values, x, "right")])

    def _density(self, x: Floats) -> Floats:
        edges = np.unique(np.append(self._exceeded(np.linspace(0, 1 - self.atom, 101)), 0.0))
        heights = np.append(-np.diff(self._above(edges)) / np.diff(edges), 0.0)
        return np.asarray(heights[np.searchsorted(edges, x, "right") - 1])

    def _exceeded(self, q: Floats) -> Floats:
        return np.asarray(self._values[np.searchsorted(-self._tail[1:], -q)])

    def _moment(self, order: int) -> float:
        return float(self._weights @ self._values**order)


def _numbers(x: ArrayLike) -> Floats:
    try:
        return np.asarray(x, np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"a number or an array of numbers is needed, not {x!r}.") from None


Result = TypeVar("Result")

_EDGES = 120


@dataclass(frozen=True)
class Mixture:
    """Each part is a law, with the weights and the log-stretches of the members that share it.

    Attributes:
        endless: The share of members whose quantity is beyond all bounds.
        doubtful: The share that a member nearby stands in for.
    """

    parts: list[tuple[Law, Floats, Floats]]
    endless: float
    doubtful: float

    @property
    def atom(self) -> float:
        return min(sum(law.atom * float(weights.sum()) for law, weights, _ in self.parts), 1.0)

    def edges(self) -> Floats:
        """Those of the members, thinned so that they stay dense where many members have theirs."""
        every = [(law.panels.edges + shifts[:, None]).ravel() for law, _, shifts in self.parts]
        edges = np.sort(np.concatenate(every))
        few = sum(len(weights) for _, weights, _ in self.parts) < 12
        return join_edges(edges[:: 1 if few else len(edges) // _EDGES + 1], edges[-1:])

    def above(self, t: Floats) -> Floats:
        return self._sum(Panels.above, t)

    def panels(self) -> Panels:
        law, weights, shifts = self.parts[0]
        if len(self.parts) == len(weights) == 1:
            return law.panels.moved(weights[0], shifts[0])
        decay = min(law.panels.decay for law, _, _ in self.parts)
        return Panels.fit(lambda t: self._sum(Panels.__call__, t), self.edges(), decay)

    def _sum(self, function: Callable[[Panels, Floats], Floats], t: Floats) -> Floats:
        total, batch = np.zeros(t.shape), 20_000 // t.size + 1
        for law, weights, shifts in self.parts:
            for i in range(0, len(weights), batch):
                part = slice(i, i + batch)
                total += function(law.panels, t[..., None] - shifts[part]) @ weights[part]
        return total


def converged(
    results: Iterable[Result], distance: Callable[[Result, Result], float], tolerance: float
) -> tuple[Result, float]:
    """The first of ever finer results that is good enough, or the last, with its error.

    The error is the last change, times the factor by which the changes shrink.
    """
    results = iter(results)
    best, change, error = next(results), 0.0, 0.0
    for result in results:
        before, change = change, distance(best, result)
        best, error = result, change * (min(change / before, 1.0) if 0 < before < 0.02 else 1.0)
        if error <= tolerance:
            break
    return best, error
