"""The Kaplan–Meier estimate of a survival function, and its piecewise-linear version."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.replicates import check_samples
from imperfect.numerics.streams import Seed, generator

_SAME = 1e-9  # lengths this close, as a share, differ only through subtracting times


class KaplanMeier:
    """Of lengths, which are `failed` or else censored. At one length, failures come first.

    Attributes:
        times: The distinct lengths.
        place: Each length's position among them.
        survival: The estimate just after each.
    """

    def __init__(self, lengths: Floats, failed: Bools, weights: Floats | None = None) -> None:
        order = np.argsort(lengths)
        ordered = lengths[order]
        opens = np.append(True, np.diff(ordered) > _SAME * ordered[1:])
        self.place: Ints = np.empty(len(lengths), np.int64)
        self.place[order] = np.cumsum(opens) - 1
        self.times, self._failed = ordered[opens], failed
        counted: Any = np.ones(len(lengths)) if weights is None else weights
        self._at_risk: Any = np.cumsum(np.bincount(self.place, counted)[::-1])[::-1]
        self._failures: Any = np.bincount(self.place, counted * failed)
        steps: Any = np.maximum(1 - self._failures / self._at_risk, 0.0)
        self.survival: Floats = np.cumprod(steps)

    def ranks(self) -> Floats:
        """The survival probability of each length, strictly between 0 and 1.

        A failure is halfway down its step. Without censoring these are ranks over n + 1.
        """
        after, n = self.survival[self.place], len(self.place)
        before = np.append(1.0, self.survival)[self.place]
        return np.asarray((n * np.where(self._failed, (before + after) / 2, after) + 0.5) / (n + 1))

    def influence(self, slopes: Floats) -> Floats:
        """How much each length moves Σ slopes · ranks, through the estimate.

        This is the derivative in its weight: the infinitesimal jackknife.
        """
        # With a half added, no step's factor is 0.
        left = self._at_risk - self._failures + 0.5
        pull, half = slopes * self.ranks(), np.where(self._failed, 0.5, 1.0)
        own = np.bincount(self.place, pull)
        later = np.cumsum(own[::-1])[::-1] - own
        steps = (later + np.bincount(self.place, pull * half)) / left
        survived = np.cumsum(steps * self._failures / self._at_risk)
        return np.asarray(survived[self.place] - self._failed * steps[self.place])

    def margin(
        self, exponential_tail: bool = False, adjust: Callable[[Floats], Floats] = np.asarray
    ) -> Margin:
        """If the longest is censored it counts as a failure, unless the tail is to go on."""
        knots = self._failures > 0
        knots[-1] = True
        times = np.append(0.0, self.times[knots])
        survival = np.append(1.0, adjust(self.survival[knots]))
        if not exponential_tail:
            survival[-1] = 0.0
        elif survival[-1] == 0 and len(survival) > 2:
            survival[-1] = survival[-2] / 2
        elif survival[-1] == 0:
            survival[-1] = math.exp(-1)
        if survival[-1] == survival[-2]:
            times, survival = np.delete(times, -2), np.delete(survival, -2)
        failures = np.bincount(self.place, self._failed)[np.searchsorted(self.times, times[1:])]
        return Margin.through(times, survival, failures)


@dataclass(frozen=True, eq=False, repr=False)
class Margin:
    """A distribution whose survival is linear between `times`, from 1 at time 0.

    If some is left at the last, it goes on as the exponential that passes through that point
    (Brown, Hollander and Korwar, 1974). The methods are those of `Distribution`.
    """

    times: Floats
    survival: Floats

    @classmethod
    def through(cls, times: Floats, survival: Floats, failures: ArrayLike) -> Margin:
        """With so many failures at each time but the first.

        Of tied failures only one is spread back to the time before, as if they were just apart.
        Spreading them all would shorten the mean by half the recording step, however many they are.
        """
        counts, gaps = np.asarray(failures), np.diff(times, append=np.inf)
        tied = np.flatnonzero(counts > 1) + 1
        half = np.minimum(1e-7 * times[tied], np.minimum(gaps[tied - 1], gaps[tied]) / 3)
        first = survival[tied - 1] + (survival[tied] - survival[tied - 1]) / counts[tied - 1]
        later = times.copy()
        later[tied] += half
        return cls(np.insert(later, tied, times[tied] - half), np.insert(survival, tied, first))

    @cached_property
    def tail_mean(self) -> float:
        """Of what lies beyond the last time; 0 if nothing does."""
        left = self.survival[-1]
        return float(self.times[-1] / -math.log(left)) if left else 0.0

    def sf(self, t: ArrayLike) -> Any:
        ages = np.asarray(t, np.float64)
        beyond = np.maximum(ages - self.times[-1], 0.0) / (self.tail_mean or 1.0)
        return (np.interp(ages, self.times, self.survival) * np.exp(-beyond))[()]

    def cdf(self, t: ArrayLike) -> Any:
        return 1 - self.sf(t)

    def pdf(self, t: ArrayLike) -> Any:
        ages = np.asarray(t, np.float64)
        heights = np.concatenate([[0.0], -np.diff(self.survival) / np.diff(self.times), [0.0]])
        inside = heights[np.searchsorted(self.times, ages, "right")]
        return np.where(ages < self.times[-1], inside, self.sf(ages) / (self.tail_mean or 1.0))[()]

    def isf(self, q: ArrayLike) -> Any:
        shares = np.asarray(q, np.float64)
        ages = np.interp(-shares, -self.survival, self.times)
        if left := self.survival[-1]:
            with np.errstate(divide="ignore", invalid="ignore"):
                ages = ages + self.tail_mean * np.maximum(np.log(left / shares), 0.0)
        return np.where((shares >= 0) & (shares <= 1), ages, np.nan)[()]

    def ppf(self, q: ArrayLike) -> Any:
        return self.isf(1 - np.asarray(q, np.float64))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Any:
        return self.isf(1 - generator(random_state).random(check_samples(size)))

    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        """About 0."""
        low, high, k = self.times[:-1], self.times[1:], np.arange(order + 1)[:, None]
        inside = (low**k * high ** (order - k)).mean(axis=0) @ -np.diff(self.survival)
        beyond = sum(
            math.perm(order, j) * self.tail_mean**j * high[-1] ** (order - j)
            for j in range(order + 1)
        )
        return float(inside + self.survival[-1] * beyond)

    def __repr__(self) -> str:
        return f"<Margin: {len(self.times) - 1:,} pieces, mean {self.mean():.6g}>"
