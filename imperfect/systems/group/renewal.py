"""The renewal equations of competing risks under age replacement.

A cycle ends at the first risk, or at the age limit s. So renewals have atoms pᵏ at the times ks,
where p is the chance to reach s, and a continuous rest V. The atoms are summed exactly. V is
taken as linear between the points of a grid, which turns its equation into a division of power
series. The grid is halved until the counts stop changing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats

Hazard = Callable[[Floats], Floats]  # a cumulative hazard

TOLERANCE = 1e-5
_SPENT = 40.0  # a cumulative hazard that nothing outlives
_MOST_CELLS, _MOST_POINTS, _LEAST_STEPS = 1 << 21, 1 << 17, 8
_SAME = 1e-11


class Counts(NamedTuple):
    """Expected numbers of cycles that each risk ends, then of those that the age limit ends."""

    values: Floats
    errors: Floats


def cumulative(hazards: Sequence[Hazard], t: Floats | float) -> Floats:
    values = np.array([hazard(np.atleast_1d(np.asarray(t, np.float64))) for hazard in hazards])
    if not (values >= 0).all():
        raise ModelError("a life's hazard is negative or not a number. Check its parameters.")
    finite: Floats = np.minimum(values, 1e6)
    return finite


def reach(hazards: Sequence[Hazard], limit: float) -> float:
    """The limit, or an earlier age by which every cycle is over."""
    ages = limit * 2.0 ** -np.arange(0, 200, 0.125)
    spent = cumulative(hazards, ages).sum(axis=0) >= _SPENT
    return float(ages[spent][-1]) if spent.any() else limit


def mesh(length: float, points: int) -> Floats:
    """Ages that crowd towards 0, where a hazard may be unbounded."""
    x = np.linspace(0, 1, points + 1)
    return np.union1d(x, x**8) * length


class _Cycle:
    """For each risk, the chance G(t) that it ends a cycle by age t, and the integral of that."""

    def __init__(self, hazards: Sequence[Hazard], length: float, points: int) -> None:
        self.ages = mesh(length, points)
        each = cumulative(hazards, self.ages)
        total, steps = each.sum(axis=0), np.diff(each)
        shares = steps / np.maximum(steps.sum(axis=0), 1e-300)
        ending = -np.exp(-total[:-1]) * np.expm1(-np.diff(total))
        self.chances = _running(shares * ending)
        self.areas = _running((self.chances[:, 1:] + self.chances[:, :-1]) / 2 * np.diff(self.ages))
        self.survival = math.exp(-total[-1])

    def chance(self, t: Floats) -> Floats:
        return np.array([np.interp(t, self.ages, row) for row in self.chances])

    def average(self, risk: int, edges: Floats) -> Floats:
        """The mean of G between each two edges. It is 0 before age 0, and constant past the end."""
        t = np.maximum(edges, 0.0)
        at, row = np.searchsorted(self.ages, t, side="right") - 1, self.chances[risk]
        area = (
            self.areas[risk, at]
            + (t - self.ages[at]) * (row[at] + np.interp(t, self.ages, row)) / 2
        )
        averages: Floats = np.diff(area) / np.diff(edges)
        return averages


def _running(steps: Floats) -> Floats:
    return np.hstack([np.zeros((len(steps), 1)), np.cumsum(steps, axis=1)])


def _divide(top: Floats, weights: Floats) -> Floats:
    """The series top / (1 − weights). Damping keeps the transform from wrapping around."""
    from scipy import fft

    size = fft.next_fast_len(4 * len(top), real=True)
    damping = np.exp(-6.0 * np.arange(len(top)) / len(top))
    weights = weights[: len(top)]
    ratio = fft.rfft(top * damping, size) / (1 - fft.rfft(weights * damping[: len(weights)], size))
    series: Floats = fft.irfft(ratio, size)[: len(top)] / damping
    return series


def _counts(cycle: _Cycle, limited: bool, horizon: float, closed: bool, steps: int) -> Floats:
    length, risks = cycle.ages[-1], range(len(cycle.chances))
    p, step, cells = cycle.survival * limited, length / steps, math.ceil(horizon / length * steps)
    grid = step * np.arange(steps + 1)
    atoms = p ** np.arange(cells // steps + 1)
    # Each cell's probability goes to its two ends, in the shares that keep its mean.
    ended = sum(cycle.average(risk, grid) for risk in risks)
    weights = np.diff(ended, prepend=0.0, append=cycle.chances[:, -1].sum() + p)
    first = np.outer(atoms, np.diff(cycle.chance(grid).sum(axis=0))).ravel()[:cells]
    rest = _divide(first, weights)

    # A cycle that starts at u counts for a risk with probability G(horizon − u).
    near = max(cells - steps - 2, 0)
    left = horizon - step * np.arange(near, cells + 1)
    counts = cycle.chance(horizon - length * np.arange(len(atoms))) @ atoms
    counts += cycle.chances[:, -1] * rest[:near].sum()
    counts += [cycle.average(risk, left) @ rest[near:] for risk in risks]

    # And for the age limit with probability p, if u + s is within the horizon.
    whole = math.floor(horizon / length * (1 + (_SAME if closed else -_SAME)))
    starts = np.interp((horizon - length) / step, np.arange(cells + 1), _running(rest[None])[0])
    return np.append(counts, p * (atoms[:whole].sum() + starts))


def expected_counts(
    hazards: Sequence[Hazard], limit: float, horizon: float, closed: bool
) -> Counts:
    """The errors come from the changes in the last two halvings, which overstate them."""
    length = reach(hazards, min(limit, horizon))
    cycles, limited = horizon / length, length == limit
    if cycles * _LEAST_STEPS * 4 > _MOST_CELLS:
        raise ModelError(
            f"the horizon is over {_MOST_CELLS // _LEAST_STEPS // 4:,} cycles long. Solve a "
            "shorter one: by then the counts grow in proportion to it."
        )
    steps, points = int(min(max(_MOST_CELLS / 16 / cycles, _LEAST_STEPS), 64)), 512
    cycle, found, limits = _Cycle(hazards, length, points), [], []
    while True:
        found.append(_counts(cycle, limited, horizon, closed, steps))
        limits.append(_extrapolated(found))
        if len(found) >= 3:
            plain, faster = _change(found), _change(limits)
            errors = np.minimum(plain, faster)
            if errors.max() <= TOLERANCE / 2 or 2 * steps * cycles > _MOST_CELLS:
                values = np.where(plain <= faster, found[-1], limits[-1])
                return Counts(np.maximum(values, 0.0), errors)
        steps, points = 2 * steps, 2 * points
        cycle = _Cycle(hazards, length, points) if points <= _MOST_POINTS else cycle


def _change(values: list[Floats]) -> Floats:
    change: Floats = np.maximum(abs(values[-1] - values[-2]), abs(values[-2] - values[-3]) / 4)
    return change


def _extrapolated(values: list[Floats]) -> Floats:
    """Aitken's limit. The order of convergence is not 2 where a hazard is unbounded at 0."""
    if len(values) < 3:
        return values[-1]
    last, before = values[-1] - values[-2], values[-2] - values[-3]
    with np.errstate(all="ignore"):
        ratio = before / last
        return np.where(ratio > 1.5, values[-1] + last / (ratio - 1), values[-1])
