"""The best value of one decision: a sweep on a wide grid, then a closer look."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from imperfect.errors import ModelError
from imperfect.messages import Note, Notes
from imperfect.numerics.arrays import Floats
from imperfect.renewal.counts import Estimates

NEAR = 1.01  # the costs that count as nearly the best
_GENTLE = 1.3  # the costs that a polynomial can follow
_LOWEST, _FARTHEST = -120, 900  # steps of the grid
_FLAT = 1.004  # between neighbours this close to the best cost, a parabola finds it


@dataclass(frozen=True)
class Axis:
    """The values of a decision: `scale` · 2^(`power` · k / 3) at step k, below `most`.

    Attributes:
        whole: Whether they are whole numbers.
        divides: A horizon. The cost drops wherever a whole number of periods fits into it.
        bounded: A grid that spans all values, in place of the steps.
        highest: The step beyond which no new dip in the cost is looked for.
    """

    scale: float = 1.0
    power: float = 1.0
    most: float = math.inf
    whole: bool = False
    divides: float = math.inf
    bounded: tuple[float, ...] = ()
    highest: int = 60

    @property
    def smooth(self) -> bool:
        return not self.whole and self.divides == math.inf

    def steps(self, first: int, last: int) -> Floats:
        return self.snapped(self.scale * 2 ** (self.power * np.arange(first, last + 1) / 3))

    def between(self, low: float, high: float, n: int) -> Floats:
        first, last = self.place(np.array([low, high]))
        values = self.value(np.linspace(first, last, n))
        return self.snapped(np.concatenate([[low], values[1:-1], [high]]))

    def snapped(self, values: Floats) -> Floats:
        if self.whole:
            values = np.maximum(np.round(values), 1.0)
        if self.divides < math.inf:
            values = np.append(
                values, self.divides / np.maximum(np.round(self.divides / values), 1)
            )
        return np.unique(values[values < self.most])

    def place(self, values: Floats) -> Floats:
        return values if self.bounded else np.log(values)

    def value(self, places: Floats) -> Floats:
        return places if self.bounded else np.exp(places)


class Cost(NamedTuple):
    value: float
    error: float
    simulated: bool

    @classmethod
    def of(cls, estimates: Estimates) -> Cost:
        return cls(estimates.value.item(), estimates.error.item(), estimates.simulated)


@dataclass
class Curve:
    """Costs as they are computed. `function` takes the values, and the share of the effort."""

    function: Callable[[Floats, float], Estimates]
    values: Floats = field(default_factory=lambda: np.empty(0))
    costs: Floats = field(default_factory=lambda: np.empty(0))
    errors: Floats = field(default_factory=lambda: np.empty(0))
    simulated: bool = False

    def add(self, values: Floats, share: float = 0.15) -> None:
        """A simulated stretch replaces what was there, so that neighbours share their luck."""
        costs, errors, self.simulated = self.function(values, share)
        stale = np.isclose(self.values[:, None], values, rtol=1e-9, atol=0).any(axis=1)
        if self.simulated:
            stale |= (values[0] < self.values) & (self.values < values[-1])
        order = np.argsort(np.append(self.values[~stale], values))
        self.values, self.costs, self.errors = (
            np.append(old[~stale], new)[order]
            for old, new in ((self.values, values), (self.costs, costs), (self.errors, errors))
        )

    @property
    def best(self) -> int:
        return int(self.costs.argmin())

    @property
    def lowest(self) -> Cost:
        return Cost(float(self.costs[self.best]), float(self.errors[self.best]), self.simulated)

    def bound(self, share: float = NEAR) -> float:
        """The cost below which a value may be nearly the best."""
        least = self.costs[self.best]
        return float(least + (share - 1) * abs(least) + 2 * self.errors[self.best])


class Found(NamedTuple):
    """The first decision is the one that the curve is over. Infinity stands for never."""

    decisions: dict[str, float]
    near: dict[str, tuple[float, float]]
    cost: Cost
    curve: Curve
    notes: tuple[Note, ...] = ()


@np.errstate(all="ignore")
def best_of(name: str, curve: Curve, axis: Axis, reference: Cost, rough: bool) -> Found:
    """`reference` is the cost at a value of infinity, unless the axis is bounded."""
    if axis.bounded:
        curve.add(np.array(axis.bounded))
    else:
        _sweep(name, curve, axis, reference, rough)
    if not curve.costs.min() < math.inf:
        raise ModelError(
            f"no value of {name} has a finite cost that can be computed: the process explodes or "
            "has too many events to simulate, or its population has too heavy a tail. Check the "
            "unit of time, or use a shorter horizon."
        )
    # Where the costs stop because simulation does, the last one is no optimum.
    last = curve.best == np.flatnonzero(curve.costs < math.inf)[-1]
    falling = last and not axis.bounded and (axis.whole or axis.most == math.inf)
    best, cost = curve.values[curve.best], curve.lowest
    promising = axis.bounded or cost.value - 3 * cost.error < 1.02 * reference.value
    if promising and not falling and cost.value != 0:
        best, cost = _polish(curve, axis, rough)
    doubt = (1 if rough else 2) * math.hypot(cost.error, reference.error)
    doubt += (1e-3 if rough else 1e-7) * abs(cost.value)  # a rough formula knows no error
    # An edge is the cheapest of many, so luck is given more room before it counts as a saving.
    room = 4 * math.hypot(cost.error, reference.error) if curve.simulated else 0.0
    cliff = curve.simulated and curve.best > 0 and curve.costs[curve.best - 1] == math.inf
    if (falling or cliff) and not axis.bounded and cost.value + max(doubt, room) < reference.value:
        raise ModelError(
            f"the cost still falls where {name} is {best:.4g}, and is lower there than that of "
            f"running to failure. {'Beyond' if falling else 'Below'} that it cannot be computed, "
            "so the best cannot be found. Evaluate values up to there, or judge by a shorter "
            "horizon=."
        )
    notes = Notes()
    if axis.bounded or not (falling or cost.value + doubt >= reference.value):
        least = float(curve.costs.min()) if curve.simulated else cost.value
        low, high = _near(curve, axis, least, reference.value)
        if high == curve.values[curve.costs < math.inf][-1] and not axis.bounded:
            notes += [unfinished(name, high)] if axis.most == math.inf or axis.whole else []
        near = min(low, best), max(high, best)
        return Found({name: best}, {name: near}, cost, curve, tuple(notes))

    if cost.value < reference.value and (cost.simulated or reference.simulated):
        notes.add(
            "saving-within-error",
            f"It looks cheaper where {name} is {best:.4g}, but only within the simulation's error.",
        )
    first = int((curve.costs <= NEAR * reference.value).argmax())
    if first and not (rough or curve.simulated):
        curve.add(axis.between(curve.values[first - 1], curve.values[first], 7))
    near = _near(curve, axis, reference.value, 0)[0], math.inf
    return Found({name: math.inf}, {name: near}, reference, curve, tuple(notes))


def unfinished(name: str, value: float) -> Note:
    return Note(
        "range-unfinished",
        f"The cost could not be followed beyond where {name} is {value:.4g}, so the range within "
        "1% of the best may go further.",
    )


@np.errstate(all="ignore")
def vertex(places: Floats, costs: Floats, trust: float = 0.5) -> tuple[Floats, Floats]:
    """The lowest point of each row, on the parabola through its best three.

    Beside a cliff, where a neighbour is dearer by more than the share `trust`, it is the best.
    """
    best = costs.argmin(axis=-1)
    around = np.clip(best[..., None] + np.arange(-1, 2), 0, len(places) - 1)
    a, b, c = np.moveaxis(places[around], -1, 0)
    u, v, w = np.moveaxis(np.take_along_axis(costs, around, -1), -1, 0)
    left, right = (v - u) / (b - a), (w - v) / (c - b)
    bend = (right - left) / (c - a)
    shift = -(left + bend * (b - a)) / (2 * bend)
    curved = np.isfinite(shift) & (bend > 0) & (np.maximum(u, w) - v <= trust * np.abs(v))
    return np.where(curved, b + shift, b), np.where(curved, v - bend * shift**2, v)


def _sweep(name: str, curve: Curve, axis: Axis, reference: Cost, rough: bool) -> None:
    """Widen the grid until the cost has risen on both sides, or cannot."""
    low, high = (0, 12) if axis.whole else (-12, 6)
    if axis.most < axis.scale:
        high = math.ceil(3 * math.log2(axis.most / axis.scale))
        low += high
    curve.add(axis.steps(low, high))
    while not axis.whole:
        hopeless = curve.costs.min() == math.inf
        unreached = math.isclose(curve.costs[0], reference.value) and not hopeless
        if curve.costs[0] > curve.bound() or unreached or (hopeless and low < -24):
            break
        if low < _LOWEST:
            raise ModelError(
                f"the cost keeps falling as the {name} shrinks to 0. Check that planned "
                "maintenance has a cost, or a time, above 0."
            )
        curve.add(axis.steps(low - 9, low - 1))
        low -= 9
    more = 6
    while high < _FARTHEST and reference.value > 0:
        if high >= axis.highest and not _unresolved(curve, reference, rough, high):
            break
        last = min(high + more, axis.highest if high < axis.highest else _FARTHEST)
        values, top = axis.steps(high + 1, last), curve.costs[-1]
        risen = curve.bound(1.0) < reference.value and top > curve.bound(1.03)
        if risen or top in (math.inf, reference.value) or not len(values):
            break
        curve.add(values)
        high, more = last, more if curve.simulated else min(2 * more, 48)


def _unresolved(curve: Curve, reference: Cost, rough: bool, high: int) -> bool:
    """Whether the best, or an end of the range near it, lies beyond the grid."""
    if curve.bound(1.001) < reference.value and curve.best == len(curve.costs) - 1:
        return True
    if rough:
        return False
    if curve.costs.min() > NEAR * reference.value:
        return high < 120
    return bool(curve.costs[-1] <= curve.bound() < reference.value)


def _polish(curve: Curve, axis: Axis, rough: bool) -> tuple[float, Cost]:
    window = curve.values[max(curve.best - 3, 0) : curve.best + 4]
    for _ in range(0 if rough and not curve.simulated else 4):
        inside = np.flatnonzero(curve.costs <= curve.bound(1.03 if curve.simulated else NEAR))
        reach = 6 if curve.simulated else len(curve.costs)
        first = max(inside[0] - 1, curve.best - reach, 0)
        last = min(inside[-1] + 1, curve.best + reach, len(curve.costs) - 1)
        size = 11 if rough else 15 if curve.simulated else 25
        window = axis.between(curve.values[first], curve.values[last], size)
        curve.add(window, 0.3 if rough else 1.0)
        seen = curve.costs[(window[0] <= curve.values) & (curve.values <= window[-1])]
        if not axis.smooth or seen.max() <= curve.bound(_GENTLE):
            break
    for _ in range(0 if curve.simulated else 12 if axis.whole else 5 if axis.smooth else 2):
        low, high = curve.values[_beside(curve)]
        if axis.whole and high - low <= 2:
            break
        curve.add(axis.between(low, high, 9 if rough else 11))
        if axis.smooth and curve.costs[_beside(curve)].max() <= curve.bound(_FLAT):
            break

    best, least = curve.values[curve.best], curve.costs[curve.best]
    used = np.isin(curve.values, window) & (curve.costs <= curve.bound(_GENTLE))
    if axis.smooth and curve.simulated and used.sum() > 4:
        # A polynomial through the neighbours evens out what luck they do not share.
        places = axis.place(curve.values[used])
        fitted = np.polynomial.Polynomial.fit(places, curve.costs[used], 4)
        places = np.linspace(places[0], places[-1], 801)
        costs = fitted(places)
        best, least = axis.value(places)[costs.argmin()], costs.min()
    elif axis.smooth:
        place, lowest = vertex(axis.place(curve.values), curve.costs)
        best, least = axis.value(place), lowest
    if rough:
        return float(best), curve.lowest._replace(value=float(least))
    if curve.simulated:
        return float(best), Cost.of(curve.function(np.array([best]), 1.0))
    curve.add(np.array([best]))  # at a kink it is no better, and is then passed over
    best, cost = curve.values[curve.best], curve.lowest
    return float(best), cost


def _beside(curve: Curve) -> list[int]:
    return [max(curve.best - 1, 0), min(curve.best + 1, len(curve.costs) - 1)]


def _near(curve: Curve, axis: Axis, least: float, reference: float) -> tuple[float, float]:
    """The lowest and the highest value whose cost is within 1% of the least."""
    limit = least + (NEAR - 1) * abs(least)
    if not (inside := np.flatnonzero(curve.costs <= limit)).size:
        return math.inf, -math.inf
    ends = []
    for end, beyond in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
        value = curve.values[end]
        if 0 <= beyond < len(curve.costs) and axis.divides == math.inf:
            share = (limit - curve.costs[end]) / (curve.costs[beyond] - curve.costs[end])
            here, there = axis.place(curve.values[[end, beyond]])
            value = axis.value(here + share * (there - here)) if share else value
        ends.append(float(value))
    if axis.whole:
        ends = [math.ceil(ends[0] - 1e-9), math.floor(ends[1] + 1e-9)]
    return ends[0], math.inf if reference <= limit and not axis.bounded else ends[1]
