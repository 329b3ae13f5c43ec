"""Policies that keep to the calendar: block replacement, and periodic imperfect PM."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from imperfect.errors import ModelError
from imperfect.models.effects import MINIMAL, REPAIR
from imperfect.models.onward.counts import Estimates, failures_by, failures_under_pm
from imperfect.models.onward.subject import Subject
from imperfect.models.onward.walk import REPLACE, Walk
from imperfect.numerics.arrays import Floats
from imperfect.policies.cycles import cycle_costs, endless_costs, last_part
from imperfect.policies.problem import Problem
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
        times = np.column_stack([last_part(values, criterion)[1], values]).ravel()
        prices = self._price("repair", problem), 0.0, self._price("replacement", problem)
        counts = failures_by(members, times, problem.effort, 0.0, criterion.discount)
        counts = counts.changed(lambda table: table.reshape(len(members), len(values), 1, 2))
        return cycle_costs(counts, values, prices, criterion).column(0)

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
        if members.has_virtual_age and members.model.baseline.memoryless:
            return True
        return bool(members.forgetting[:, list(codes)].sum(axis=1).all())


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
        if n == 1:
            shared = {field.name: getattr(self, field.name) for field in fields(Replacing)}
            return BlockReplacement(**shared)._costs(problem, values)
        if n < math.inf:
            return self._table(problem, values, int(n)).column(-2)
        if problem.criterion.long_run and not self._settles(problem):
            raise ModelError(
                f"without replacement {problem.subject.model.name} has no long run: neither PM nor "
                "a repair acts on all that the past has left. Leave replace_every= open, or pass "
                "horizon=."
            )
        for size in _CYCLES:
            never = self._table(problem, values, size).column(-1)
            if _settled(never.pooled(problem.members.weight), problem):
                break
        return never

    def _settles(self, problem: Problem) -> bool:
        return self._forgets(problem, REPAIR, self._pm_code(problem.subject))

    def _table(self, problem: Problem, periods: Floats, n: int) -> Estimates:
        """`[member, period, k]`, for a replacement at PM number k + 1, and last for none."""
        criterion, code = problem.criterion, self._pm_code(problem.subject)
        periods = np.minimum(periods, criterion.horizon)
        whole, parts = last_part(periods, criterion)
        replacement = 0.0 if self.replace_every == math.inf else self._price("replacement", problem)
        prices = self._price("repair", problem), self._price("pm", problem), replacement
        followed, effort = int(min(n, whole.max() + 1)), problem.effort
        counts = failures_under_pm(
            problem.members, periods, parts, followed, code, effort, criterion.discount
        )
        # What lies beyond the horizon only fills the table.
        counts = counts.changed(lambda table: table[:, :, np.minimum(np.arange(n), followed - 1)])
        some = cycle_costs(counts, periods, prices, criterion)
        never = endless_costs(counts, periods, prices, criterion)
        value, error = np.dstack([some.value, never.value]), np.dstack([some.error, never.error])
        return Estimates(value, error, counts.simulated)

    def _search(self, problem: Problem, without: Cost) -> Found:
        """First the length of the cycle, each at its best period, and then that period closely."""
        if self.replace_every is not None:
            return super()._search(problem, without)
        if self.period == math.inf:
            raise ModelError("without PM there is nothing to replace at. Give a finite period.")
        endless = self._settles(problem) or not problem.criterion.long_run
        for size in _CYCLES:
            periods, cycles, swept = self._by_cycle(problem, without, size, endless)
            costs, n = cycles.costs, int(cycles.costs[:-1].argmin())
            never = endless and costs[-1] <= costs[n] * (1 + 1e-9)
            inside = not never and n < 0.75 * size
            settled = _settled(Estimates(costs[-1], cycles.errors[-1], cycles.simulated), problem)
            if inside or (never and settled) or self._pointless(problem):
                break
        n = n if inside else size
        near = cycles.values[(costs <= NEAR * costs[n]) & ((cycles.values < math.inf) | endless)]
        near = np.append(near, cycles.values[n])
        cost = Cost(float(costs[n]), float(cycles.errors[n]), cycles.simulated)
        found = Found({"period": periods[n]}, {"period": (periods[n], periods[n])}, cost, cycles)
        if swept is not None and swept.decisions["period"] == math.inf:
            found = swept
        elif not (inside or endless):
            note = (
                f"No replacement pays within {size} periods. The cost is that of the later half "
                "of them, and it may go on rising."
            )
            found = found._replace(curve=swept.curve if swept else cycles, notes=(note,))
        elif swept is not None and not problem.effort.rough:
            found = self._deciding({"replace_every": cycles.values[n]})._search(problem, without)
        if found.decisions["period"] == math.inf:
            n, near = size, cycles.values[-1:]
        return found._replace(
            decisions=found.decisions | {"replace_every": cycles.values[n]},
            near=found.near | {"replace_every": (near.min(), near.max())},
        )

    def _by_cycle(
        self, problem: Problem, without: Cost, size: int, endless: bool
    ) -> tuple[Floats, Curve, Found | None]:
        """The best period and cost for each length of cycle, and the search over the period."""
        tried: dict[float, Floats] = {}

        def envelope(periods: Floats, share: float) -> Estimates:
            table = self._table(problem.trying(share), periods, size).pooled(problem.members.weight)
            rows = np.stack([table.value, table.error], axis=1)
            tried.update(zip(periods.tolist(), rows, strict=True))
            best = table.value[:, : size + endless].argmin(axis=1)
            return table.changed(lambda part: part[np.arange(len(best)), best])

        axis, curve, swept = self._searched_axis(problem), Curve(envelope), None
        if self.period is None:
            swept = best_of("period", curve, axis, without, problem.effort.rough)
        else:
            curve.add(np.array([self.period], np.float64), 1.0)
        costs, errors = np.array([tried[period] for period in curve.values]).transpose(1, 2, 0)
        best = costs.argmin(axis=1)
        periods, least = curve.values[best], costs.min(axis=1)
        if swept and axis.smooth and (problem.effort.rough or not curve.simulated):
            places, least = vertex(
                np.log(curve.values), costs, 0.3 if problem.effort.rough else 0.03
            )
            periods = np.exp(places)
        lengths, errors = np.append(np.arange(1.0, size + 1), np.inf), errors[range(size + 1), best]
        return periods, Curve(envelope, lengths, least, errors, curve.simulated), swept


def _settled(never: Estimates, problem: Problem) -> bool:
    """Whether the cheapest cost without replacement has stopped drifting."""
    best = np.argmin(never.value)
    share = 0.02 if never.simulated else 1e-3 if problem.effort.rough else 1e-6
    return bool(np.ravel(never.error)[best] <= share * np.ravel(never.value)[best])
