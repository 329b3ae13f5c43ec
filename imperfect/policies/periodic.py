"""Policies that keep to the calendar: block replacement, and periodic imperfect PM."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from imperfect.errors import ModelError
from imperfect.models.effects import MINIMAL, PERFECT, REPAIR
from imperfect.models.onward.counts import Estimates, failures_by, failures_under_pm
from imperfect.models.onward.subject import Subject
from imperfect.models.onward.walk import REPLACE, Walk
from imperfect.numerics.arrays import Floats
from imperfect.policies.problem import Criterion, Problem
from imperfect.policies.replacement import Replacing
from imperfect.policies.results import figure
from imperfect.policies.search import NEAR, Axis, Cost, Curve, Found, best_of, vertex
from imperfect.policies.simulation import Next, Rule

_CYCLES = 16, 64, 256  # the numbers of periods that are followed, until the best lies within


@dataclass(frozen=True, kw_only=True, repr=False)
class BlockReplacement(Replacing):
    """Replace the system every `period`, and repair it in between as the process says."""

    period: float | None = None
    decisions: ClassVar[tuple[str, ...]] = ("period",)

    def _sentence(self) -> str:
        return f"Replace every {figure(self.period or 0)}."

    def _axis(self, problem: Problem) -> Axis:
        return replace(super()._axis(problem), divides=problem.criterion.horizon)

    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        criterion, members = problem.criterion, problem.members
        values = np.minimum(values, criterion.horizon)
        times = np.column_stack([_last_part(values, criterion)[1], values]).ravel()
        value, error, simulated = failures_by(
            members, times, problem.effort, 0.0, criterion.discount
        )
        shape = len(members), len(values), 1, 2
        prices = self._price("repair", problem), 0.0, self._price("replacement", problem)
        counts = Estimates(value.reshape(shape), error.reshape(shape), simulated)
        return _column(_cycle_costs(counts, values, prices, criterion), 0)

    def _rule(self, problem: Problem) -> Rule:
        return lambda walk, _, period: Next(np.maximum(walk.born + period - walk.now, 0.0))


@dataclass(frozen=True, kw_only=True, repr=False)
class Maintaining(Replacing):
    """A policy with PM, whose effect is the model's: that of `pm_action`, or else of plain PM."""

    pm_cost: float | None = None
    pm_time: float | None = None
    pm_action: str | None = None

    def _pm_code(self, subject: Subject) -> int:
        code = subject.pm_codes(self.pm_action)[0]
        if subject.model.effects.table[code] == MINIMAL and not subject.model.baseline.memoryless:
            raise ModelError(
                f"PM has no effect in {subject.model.name}, so it can only cost. Give the model an "
                "effect with pm=, or use a policy of replacement."
            )
        return code

    def _forgets(self, problem: Problem, *codes: int) -> bool:
        """Whether one of these effects lets the past fade, so that there is a long run."""
        members = problem.members
        table, plain = members.effects.table, members.has_virtual_age
        wipes = [c for c in codes if (table[c].forgets if plain else table[c] == PERFECT)]
        return (
            members.model.baseline.memoryless
            and plain
            or bool(members.strengths[:, wipes].sum(axis=1).all())
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class PeriodicPM(Maintaining):
    """Do PM every `period`, and make every `replace_every`-th one a replacement.

    With `replace_every=math.inf` the system is never replaced, and needs no cost for that.
    """

    period: float | None = None
    replace_every: float | None = None
    decisions: ClassVar[tuple[str, ...]] = ("period", "replace_every")
    _counts: ClassVar[tuple[str, ...]] = ("replace_every",)

    def _sentence(self) -> str:
        every, n = f"every {figure(self.period or 0)}", self.replace_every
        if n == 1:
            return f"Replace {every}, with no other PM."
        then = "never replace" if n == math.inf else f"replace in place of PM number {n:,.0f}"
        return f"Do PM {every}, and {then}."

    def _codes(self, subject: Subject) -> set[int]:
        return {REPAIR, self._pm_code(subject)}

    def _axis(self, problem: Problem) -> Axis:
        return replace(super()._axis(problem), divides=problem.criterion.horizon)

    def _rule(self, problem: Problem) -> Rule:
        code, n = self._pm_code(problem.subject), self.replace_every

        def rule(walk: Walk, _: Floats, period: Floats) -> Next:
            due = np.maximum(walk.born + (walk.pms + 1) * period - walk.now, 0.0)
            return Next(due, np.where(walk.pms + 1 == n, REPLACE, code))

        return rule

    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        n = self.replace_every or 1
        if n < math.inf:
            return _column(self._table(problem, values, int(n)), -2)
        if problem.criterion.long_run and not self._settles(problem):
            raise ModelError(
                f"without replacement {problem.subject.model.name} has no long run: neither PM nor "
                "a repair acts on all that the past has left. Leave replace_every= open, or pass "
                "horizon=."
            )
        for size in _CYCLES:
            never = _column(self._table(problem, values, size), -1)
            if _settled(never.pooled(problem.members.weight), problem):
                break
        return never

    def _settles(self, problem: Problem) -> bool:
        return self._forgets(problem, REPAIR, self._pm_code(problem.subject))

    def _table(self, problem: Problem, periods: Floats, n: int) -> Estimates:
        """`[member, period, k]`, for a replacement at PM number k + 1, and last for none."""
        criterion, code = problem.criterion, self._pm_code(problem.subject)
        periods = np.minimum(periods, criterion.horizon)
        whole, parts = _last_part(periods, criterion)
        followed = int(min(n, whole.max() + 1))
        counts = failures_under_pm(
            problem.members, periods, parts, followed, code, problem.effort, criterion.discount
        )
        if followed < n:  # the horizon comes first, so what follows is never used
            index = np.minimum(np.arange(n), followed - 1)
            counts = Estimates(
                counts.value[:, :, index], counts.error[:, :, index], counts.simulated
            )
        replacement = 0.0 if self.replace_every == math.inf else self._price("replacement", problem)
        prices = self._price("repair", problem), self._price("pm", problem), replacement
        some, never = (
            _cycle_costs(counts, periods, prices, criterion),
            _endless_costs(counts, periods, prices, criterion),
        )
        value, error = (np.dstack([some[i], never[i]]) for i in (0, 1))
        return Estimates(value, error, counts.simulated)

    def _search(self, problem: Problem, without: Cost) -> Found:
        if self.replace_every is not None:
            return super()._search(problem, without)
        if self.period == math.inf:
            raise ModelError("without PM there is nothing to replace at. Give a finite period.")
        endless = self._settles(problem) or not problem.criterion.long_run
        for size in _CYCLES:
            periods, costs, errors, simulated = self._by_cycle(problem, without, size, endless)
            n = int(costs[:-1].argmin())
            if endless and costs[-1] <= costs[n] * (1 + 1e-9):
                if _settled(Estimates(costs[-1], errors[-1], simulated), problem):
                    break
            elif n < 0.75 * size or problem.members.hazard(0).never_rises:
                break
        inside = n < 0.75 * size and not (endless and costs[-1] <= costs[n] * (1 + 1e-9))
        n, cycles = n if inside else size, np.append(np.arange(1.0, size + 1), math.inf)
        near = cycles[costs <= NEAR * min(costs[n], costs[:-1].min())]
        notes = []
        if not (inside or endless):
            near, notes = (
                near[-1:],
                [
                    f"No replacement pays within {size} periods. The cost is that of the later half "
                    "of them, and it goes on rising."
                ],
            )
        chosen = {"period": float(periods[n]), "replace_every": float(cycles[n])}
        cost, curve = (
            Cost(float(costs[n]), float(errors[n]), simulated),
            Curve(lambda *_: Estimates(costs, errors)),
        )
        curve.values, curve.costs, curve.errors = cycles, costs, errors
        found = Found(chosen, {"period": (periods[n], periods[n])}, cost, curve)
        if self.period is None and not (problem.effort.rough or notes):
            found = self._deciding({"replace_every": cycles[n]})._search(problem, without)
        if self.period is None and (
            periods[n] == math.inf or found.decisions["period"] == math.inf
        ):
            chosen, near, notes = dict.fromkeys(self.decisions, math.inf), cycles[-1:], []
            found = found._replace(cost=without)
        return found._replace(
            decisions=chosen
            | found.decisions
            | ({"period": math.inf} if chosen["period"] == math.inf else {}),
            near=found.near | {"replace_every": (near.min(), near.max())},
            notes=(*found.notes, *notes),
        )

    def _by_cycle(
        self, problem: Problem, without: Cost, size: int, endless: bool
    ) -> tuple[Floats, Floats, Floats, bool]:
        """For each length of cycle, the best period, its cost and its error; and if simulated."""
        tried: dict[float, Floats] = {}

        def envelope(periods: Floats, share: float) -> Estimates:
            value, error, simulated = self._table(problem.trying(share), periods, size).pooled(
                problem.members.weight
            )
            tried.update(zip(periods.tolist(), np.stack([value, error], axis=1), strict=True))
            best = value[:, : size + endless].argmin(axis=1)
            return Estimates(
                *(part[np.arange(len(best)), best] for part in (value, error)), simulated
            )  # type: ignore[call-arg]

        axis, curve = self._axis(problem), Curve(envelope)
        if self.period is not None:
            curve.add(np.array([self.period], np.float64), 1.0)
            never = False
        else:
            never = (
                best_of("period", curve, axis, without, problem.effort.rough).decisions["period"]
                == math.inf
            )
        costs, errors = np.array([tried[period] for period in curve.values]).transpose(1, 2, 0)
        best = costs.argmin(axis=1)
        periods, least = curve.values[best], costs.min(axis=1)
        if axis.smooth and (problem.effort.rough or not curve.simulated):
            places, least = vertex(np.log(curve.values), costs)
            periods = np.exp(places) if self.period is None else periods
        return (
            periods * (math.inf if never else 1),
            least,
            errors[np.arange(size + 1), best],
            curve.simulated,
        )


def _settled(never: Estimates, problem: Problem) -> bool:
    """Whether the cheapest cost without replacement has stopped drifting."""
    best = np.argmin(never.value)
    share = 0.02 if never.simulated else 1e-3 if problem.effort.rough else 1e-6
    return bool(np.ravel(never.error)[best] <= share * np.ravel(never.value)[best])


def _column(table: Estimates, k: int) -> Estimates:
    return Estimates(table.value[..., k], table.error[..., k], table.simulated)


def _last_part(periods: Floats, criterion: Criterion) -> tuple[Floats, Floats]:
    """The maintenances before the horizon, and the time left after them. None is done on it."""
    if criterion.horizon == math.inf:
        return np.full(len(periods), np.inf), np.zeros(len(periods))
    whole = np.ceil(criterion.horizon / periods * (1 - 1e-12)) - 1
    return whole, np.minimum(criterion.horizon - whole * periods, periods)


def _series(rate: Floats, n: Floats | float) -> Floats:
    """Σ exp(−rate · j) over j below n."""
    return np.where(rate > 0, np.expm1(-rate * n) / np.expm1(-rate), n)


def _times(factor: Floats | float, count: Floats) -> Floats:
    """A product in which 0 wins over infinity."""
    return np.where(np.equal(factor, 0), 0.0, factor * count)


@np.errstate(all="ignore")
def _cycle_costs(
    counts: Estimates, periods: Floats, prices: tuple[float, float, float], criterion: Criterion
) -> Estimates:
    """From the counts of `failures_under_pm`, the cost for each number of periods in a cycle."""
    n, rate = np.arange(1, counts.value.shape[2] + 1), criterion.discount * periods[:, None]
    whole = _last_part(periods, criterion)[0][:, None]

    def total(failures: Floats, repair: float, pm: float, replacement: float) -> Floats:
        cycle = _times(repair, failures[..., 1]) + pm * (_series(rate, n) - 1)
        cycle += replacement * np.exp(-rate * n)
        if criterion.horizon == math.inf:
            return (
                cycle * _series(rate * n, np.inf)
                if criterion.discount
                else cycle / (n * periods[:, None])
            )
        cycles, left = np.divmod(whole.astype(np.int64), n)
        rest = _times(repair, np.take_along_axis(failures[..., 0], left[None], 2))
        rest += pm * (_series(rate, left + 1) - 1)
        return _times(_series(rate * n, cycles), cycle) + _times(np.exp(-rate * n * cycles), rest)

    return Estimates(
        total(counts.value, *prices), total(counts.error, prices[0], 0, 0), counts.simulated
    )


@np.errstate(all="ignore")
def _endless_costs(
    counts: Estimates, periods: Floats, prices: tuple[float, float, float], criterion: Criterion
) -> Estimates:
    """Without replacement. Later periods are taken to be like the last half of those followed.

    How much the last quarter differs from that counts as an error.
    """
    (repair, pm, _), n, rate = prices, counts.value.shape[2], criterion.discount * periods
    whole = _last_part(periods, criterion)[0]
    last = np.minimum(whole, n - 1).astype(np.int64)

    def failures(counts: Floats, first: int) -> Floats:
        ends = np.dstack([np.zeros(counts.shape[:2]), counts[..., 1]])
        each = np.nan_to_num(
            (ends[..., n] - ends[..., first]) / (np.exp(-rate * first) * _series(rate, n - first)),
            posinf=0.0 if criterion.discount else np.inf,
        )
        if criterion.long_run:
            return np.where(np.isinf(ends[..., n]), np.inf, each / periods)
        followed = counts[:, np.arange(len(periods)), last, 0]
        part = np.where(
            whole < np.inf, (followed - ends[..., n - 1]) * np.exp(-rate * (whole - last)), 0.0
        )
        later = (
            ends[..., n] + each * np.exp(-rate * n) * _series(rate, np.maximum(whole - n, 0)) + part
        )
        return np.where(whole < n, followed, np.nan_to_num(later, nan=np.inf, posinf=np.inf))

    value, quarter = failures(counts.value, n // 2), failures(counts.value, n - max(n // 4, 1))
    error = np.nan_to_num(np.abs(quarter - value), posinf=0.0)
    error = np.hypot(
        error,
        counts.error[..., -1, 1] * np.nan_to_num(value / counts.value[..., -1, 1], posinf=0.0),
    )
    planned = pm / periods if criterion.long_run else pm * (_series(rate, whole + 1) - 1)
    return Estimates(_times(repair, value) + planned, repair * error, counts.simulated)
