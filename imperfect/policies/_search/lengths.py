"""The best number of periods between replacements, each number at its own best period."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imperfect.errors import ModelError
from imperfect.messages import Note
from imperfect.numerics.arrays import Floats, Ints
from imperfect.policies._costs.under_pm import failures_under_pm, forgotten
from imperfect.policies._search.curve import (
    NEAR,
    Axis,
    Cost,
    Curve,
    Found,
    best_of,
    unfinished,
    vertex,
)
from imperfect.policies.problem import Criterion, Problem
from imperfect.renewal.counts import Estimates

_EVERY, _LONGEST = 64, 4**12  # the lengths that are all tried at once, and the last of all
_FORGOTTEN = 12.0  # once a new start weighs exp(−12), a later replacement gains no more


class _Tried(NamedTuple):
    """The last length on the curve is infinite. `swept` is the search over the period."""

    periods: Floats
    curve: Curve
    swept: Found | None

    @property
    def best(self) -> int:
        """Never to replace, unless a length saves more than the error."""
        costs, errors = self.curve.costs, self.curve.errors
        n = int(costs[:-1].argmin())
        doubt = 2 * math.hypot(errors[n], errors[-1]) if self.curve.simulated else 1e-6 * costs[n]
        return len(costs) - 1 if costs[-1] <= costs[n] + doubt else n

    @property
    def near(self) -> Ints:
        return np.flatnonzero(self.curve.costs <= NEAR * self.curve.costs[self.best])


@dataclass(frozen=True)
class Lengths:
    """`table` gives `[member, period, length]`. `endless` says if never to replace has a cost."""

    problem: Problem
    table: Callable[[Problem, Floats, Floats], Estimates]
    code: int
    period: float | Axis
    without: Cost
    endless: bool

    def best(self, pointless: bool) -> Found:
        size = 16
        while True:
            longer = np.round(size * 2 ** (-np.arange(8 * math.log2(size)) / 8))
            tried = self._try(np.union1d(np.arange(1.0, min(size, _EVERY) + 1), longer))
            enough = pointless or self._enough(tried)
            if enough or size >= _LONGEST or tried.curve.costs[-2] == math.inf:
                break
            size *= 4
        if tried.swept and tried.swept.decisions["period"] == math.inf:
            return tried.swept._replace(
                decisions=tried.swept.decisions | {"replace_every": math.inf},
                near=tried.swept.near | {"replace_every": (math.inf, math.inf)},
            )
        notes = () if enough else (self._cut_short(tried),)
        tried = self._closer(tried)
        n, curve, period = tried.best, tried.curve, tried.periods[tried.best]
        cost = Cost(float(curve.costs[n]), float(curve.errors[n]), curve.simulated)
        decisions = {"period": period, "replace_every": curve.values[n]}
        near = {
            "period": (period, period),
            "replace_every": tuple(curve.values[tried.near[[0, -1]]]),
        }
        if not self.endless:
            curve = replace(
                curve, values=curve.values[:-1], costs=curve.costs[:-1], errors=curve.errors[:-1]
            )
        return Found(decisions, near, cost, curve, notes)

    def _enough(self, tried: _Tried) -> bool:
        """Whether longer cycles can change neither the best nor the range near it."""
        lengths, costs, criterion = tried.curve.values, tried.curve.costs, self.problem.criterion
        if costs[-2] == math.inf:
            return bool(tried.near[-1] < len(costs) - 2 and costs[tried.near[-1] + 1] < math.inf)
        if lengths[tried.best] < math.inf:
            ended = self.problem.effort.rough or tried.near[-1] != len(costs) - 2
            return bool(ended and lengths[tried.best] < 0.75 * lengths[-2])
        followed = lengths[-2] < 256 or not tried.curve.simulated
        if len(tried.near) == 1 and followed and not self.problem.effort.rough and costs[-1] > 0:
            return False  # the range near the best begins further on
        period, n = tried.periods[-2:].min(keepdims=True), lengths[-2:-1]
        if n * period >= criterion.horizon or criterion.discount * n * period >= 2 * _FORGOTTEN:
            return True
        plain = replace(self.problem.trying(0.0), criterion=Criterion())
        members = self.problem.members
        failures = failures_under_pm(plain, self.code, period, n[None], np.zeros((1, 1)))
        done = forgotten(members, self.code, n, failures.value[..., 0]) >= _FORGOTTEN
        return bool(members.weight @ ~done < 1e-3)

    def _cut_short(self, tried: _Tried) -> Note:
        """What to say where longer cycles cannot be followed. An edge is no optimum."""
        lengths, costs = tried.curve.values, tried.curve.costs
        last = lengths[:-1][costs[:-1] < math.inf].max(initial=0)
        if costs[tried.best] == math.inf or 0.75 * last <= lengths[tried.best] < math.inf:
            raise ModelError(
                f"a cycle cannot be followed beyond {last:,.0f} periods, where its cost may still "
                "fall, so the best cannot be found. Give replace_every=, or judge by a shorter "
                "horizon=."
            )
        if lengths[tried.best] < math.inf:
            return unfinished("replace_every", last)
        return Note(
            "range-unfinished",
            f"No replacement pays within {last:,.0f} periods. A later one could not be judged.",
        )

    def _closer(self, tried: _Tried) -> _Tried:
        """Fill in the lengths beside the best, and beside the ends of the range near it."""
        for _ in range(0 if tried.curve.simulated else 6):
            lengths = tried.curve.values[:-1]
            ends = [] if self.problem.effort.rough else tried.near[[0, -1]].tolist()
            spots = [k for k in (tried.best, *ends) if 0 < k < len(lengths) - 1]
            more = np.round([np.linspace(lengths[k - 1], lengths[k + 1], 33) for k in spots])
            if np.isin(more, lengths).all():
                break
            tried = self._try(np.union1d(lengths, more))
        return tried

    def _try(self, lengths: Floats) -> _Tried:
        problem, rough, lengths = (
            self.problem,
            self.problem.effort.rough,
            np.append(lengths, np.inf),
        )
        tried: dict[float, Floats] = {}

        def envelope(periods: Floats, share: float) -> Estimates:
            asked = lengths if self.endless else lengths[:-1]
            table = problem.pooled(self.table(problem.trying(share), periods, asked))
            rows = np.zeros((len(periods), 2, len(lengths)))
            rows[:, 0, -1] = np.inf
            rows[:, 0, : len(asked)], rows[:, 1, : len(asked)] = table.value, table.error
            tried.update(zip(periods.tolist(), rows, strict=True))
            best = table.value.argmin(axis=1)
            return table.changed(lambda part: part[np.arange(len(best)), best])

        curve, swept, smooth = Curve(envelope), None, False
        if isinstance(self.period, Axis):
            swept = best_of("period", curve, self.period, self.without, rough)
            smooth = self.period.smooth and (rough or not curve.simulated)
        else:
            curve.add(np.array([self.period], np.float64), 1.0)
        costs, errors = np.array([tried[period] for period in curve.values]).transpose(1, 2, 0)
        best = costs.argmin(axis=1)
        periods, least = curve.values[best], costs.min(axis=1)
        if smooth:
            places, least = vertex(np.log(curve.values), costs, 0.03)
            periods = np.exp(places)
        errors = errors[np.arange(len(lengths)), best]
        return _Tried(periods, Curve(envelope, lengths, least, errors, curve.simulated), swept)
