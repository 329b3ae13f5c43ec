"""The cost of maintenance by the calendar, from the failures in each period of a cycle.

Counts are laid out as by `failures_under_pm`, and prices are of a repair, a PM and a replacement.
"""

from __future__ import annotations

import math

import numpy as np

from imperfect.models.onward.counts import Estimates
from imperfect.numerics.arrays import Floats, Ints
from imperfect.policies.problem import Criterion

Prices = tuple[float, float, float]


def last_part(periods: Floats, criterion: Criterion) -> tuple[Floats, Floats]:
    """The maintenances before the horizon, and the time left after them. None is done on it."""
    if criterion.horizon == math.inf:
        return np.full(len(periods), np.inf), np.zeros(len(periods))
    whole = np.ceil(criterion.horizon / periods * (1 - 1e-12)) - 1
    return whole, np.minimum(criterion.horizon - whole * periods, periods)


@np.errstate(all="ignore")
def cycle_costs(
    counts: Estimates, periods: Floats, prices: Prices, criterion: Criterion
) -> Estimates:
    """`[member, period, k]`, for a replacement in place of PM number k + 1."""
    n, rate = np.arange(1, counts.value.shape[2] + 1), criterion.discount * periods[:, None]
    whole = last_part(periods, criterion)[0][:, None]

    def total(failures: Floats, repair: float, pm: float, replacement: float) -> Floats:
        cycle = _times(repair, failures[..., 1]) + pm * (_series(rate, n) - 1)
        cycle += replacement * np.exp(-rate * n)
        if criterion.long_run:
            return np.asarray(cycle / (n * periods[:, None]))
        if criterion.horizon == math.inf:
            return cycle * _series(rate * n, np.inf)
        cycles, left = np.divmod(whole.astype(np.int64), n)
        rest = _times(repair, np.take_along_axis(failures[..., 0], left[None], 2))
        rest += pm * (_series(rate, left + 1) - 1)
        return _times(_series(rate * n, cycles), cycle) + _times(np.exp(-rate * n * cycles), rest)

    error = total(counts.error, prices[0], 0.0, 0.0)
    return Estimates(total(counts.value, *prices), error, counts.simulated)


@np.errstate(all="ignore")
def endless_costs(
    counts: Estimates, periods: Floats, prices: Prices, criterion: Criterion
) -> Estimates:
    """`[member, period]` without replacement.

    Periods beyond those followed are taken to be like the later half of them. How much the last
    quarter differs from that counts as an error.
    """
    (repair, pm, _), n, rate = prices, counts.value.shape[2], criterion.discount * periods
    whole = last_part(periods, criterion)[0]
    last = np.minimum(whole, n - 1).astype(np.int64)
    ends = np.dstack([np.zeros(counts.value.shape[:2]), counts.value[..., 1]])
    followed = counts.value[:, np.arange(len(periods)), last, 0]

    def failures(first: int) -> Floats:
        weight = np.exp(-rate * first) * _series(rate, n - first)
        each = np.where(weight > 1e-12, (ends[..., n] - ends[..., first]) / weight, 0.0)
        total = each / periods
        if not criterion.long_run:
            part = (followed - ends[..., n - 1]) * np.exp(-rate * (whole - last))
            later = each * np.exp(-rate * n) * _series(rate, np.maximum(whole - n, 0))
            total = ends[..., n] + later + np.where(whole < np.inf, part, 0.0)
        return np.where(whole < n, followed, np.where(ends[..., n] < np.inf, total, np.inf))

    value = failures(n // 2)
    drift = np.abs(failures(n - max(n // 4, 1)) - value)
    # The later half has about half of the failures, and so √2 times their relative error.
    luck = counts.error[..., -1, 1] * value / ends[..., n] * np.where(whole < n, 1, math.sqrt(2))
    error = np.hypot(*np.nan_to_num([drift, luck], posinf=0.0))
    planned = pm / periods if criterion.long_run else pm * (_series(rate, whole + 1) - 1)
    return Estimates(_times(repair, value) + planned, repair * error, counts.simulated)


def _series(rate: Floats, n: Floats | Ints | float) -> Floats:
    """Σ exp(−rate · j) over j below n."""
    return np.where(rate > 0, np.expm1(-rate * n) / np.expm1(-rate), n)


def _times(factor: Floats | float, count: Floats) -> Floats:
    """A product in which 0 wins over infinity."""
    return np.where(np.equal(factor, 0), 0.0, factor * count)
