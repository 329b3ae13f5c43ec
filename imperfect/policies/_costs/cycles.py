"""The cost of maintenance by the calendar, from the failures in a cycle between replacements.

A cycle's length is its number of periods, and is infinite if the system is never replaced.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.policies.problem import Criterion, Problem
from imperfect.renewal.counts import Estimates

Prices = tuple[float, float, float]  # of a repair, a PM and a replacement


def last_part(periods: Floats, criterion: Criterion) -> tuple[Floats, Floats]:
    """The maintenances before the horizon, and the time left after them. None is done on it."""
    if criterion.horizon == math.inf:
        return np.full(len(periods), np.inf), np.zeros(len(periods))
    whole = np.ceil(criterion.horizon / periods * (1 - 1e-12)) - 1
    return whole, np.minimum(criterion.horizon - whole * periods, periods)


def cycle_ends(periods: Floats, lengths: Floats, criterion: Criterion) -> tuple[Floats, Floats]:
    """Whole periods and a time more, `[period, length, 2]`: the cycle cut short, and a full one."""
    whole, part = (column[:, None] for column in last_part(periods, criterion))
    steps, parts = np.zeros((2, len(periods), len(lengths), 2))
    steps[..., 1] = np.minimum(lengths, whole)
    if criterion.horizon < math.inf:
        steps[..., 0], parts[..., 0] = whole % lengths, part
    return steps, parts


@np.errstate(all="ignore")
def cycle_costs(
    failures: Callable[[float], Estimates],
    periods: Floats,
    lengths: Floats,
    prices: Prices,
    problem: Problem,
) -> Estimates:
    """`[member, period, length]`, from the failures up to the `cycle_ends` from a starting age."""
    counts, criterion = failures(0.0), problem.criterion
    whole, rate = last_part(periods, criterion)[0][:, None], criterion.discount * periods[:, None]
    n = np.minimum(lengths, whole + 1)

    def total(failures: Floats, repair: float, pm: float, replacement: float) -> Floats:
        repairs = _times(repair, failures[..., 1])
        if criterion.long_run:
            each = np.where(n < math.inf, (repairs + replacement - pm) / n, repairs) + pm
            return np.asarray(each / periods[:, None])
        cycle = repairs + pm * (_series(rate, n) - 1) + replacement * np.exp(-rate * n)
        if criterion.horizon == math.inf:
            return np.asarray(cycle * _series(rate * n, np.inf))
        cycles, left = np.divmod(whole, n)
        rest = _times(repair, failures[..., 0]) + pm * (_series(rate, left + 1) - 1)
        return _times(_series(rate * n, cycles), cycle) + _times(np.exp(-rate * n * cycles), rest)

    value, error = total(counts.value, *prices), total(counts.error, prices[0], 0.0, 0.0)
    if not problem.age:
        return Estimates(value, error, counts.simulated)

    def first(table: Floats) -> Floats:
        """The repairs before the first replacement, which alone depend on the starting age."""
        return _times(prices[0], np.where(lengths > whole, table[..., 0], table[..., 1]))

    used = failures(problem.age)
    value = np.where(value < math.inf, value + first(used.value) - first(counts.value), np.inf)
    error = error + first(used.error) - first(counts.error)
    return Estimates(value, error, counts.simulated or used.simulated)


def _series(rate: Floats, n: Floats | float) -> Floats:
    """Σ exp(−rate · j) over j below n."""
    return np.where(rate > 0, np.expm1(-rate * n) / np.expm1(-rate), n)


def _times(factor: Floats | float, count: Floats) -> Floats:
    """A product in which 0 wins over infinity."""
    return np.where(np.equal(factor, 0), 0.0, factor * count)
