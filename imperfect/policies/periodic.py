"""Policies that keep to the calendar: block replacement, and periodic imperfect PM."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from imperfect.core.effects import MINIMAL, REPAIR
from imperfect.errors import ModelError
from imperfect.inference.scenario import Scenario
from imperfect.numerics.arrays import Floats
from imperfect.policies._costs.simulation import Next, Rule
from imperfect.policies._costs.under_pm import cycle_costs, cycle_ends, failures_under_pm, last_part
from imperfect.policies._search.curve import Axis, Cost, Found
from imperfect.policies._search.lengths import Lengths
from imperfect.policies.base import figure
from imperfect.policies.problem import Problem
from imperfect.policies.replacement import Replacing
from imperfect.renewal.counts import Estimates, failures_by
from imperfect.simulation.policy import REPLACE, PolicySimulator


@dataclass(frozen=True, kw_only=True, repr=False)
class BlockReplacement(Replacing):
    """Replace the system every `period`, and repair it in between as the process says."""

    period: float | None = None
    decisions: ClassVar[tuple[str, ...]] = ("period",)

    def _sentence(self, units: str) -> str:
        return f"Replace every {figure(self.period or 0)}{units}."

    def _axis(self, problem: Problem) -> Axis:
        return replace(super()._axis(problem), divides=problem.criterion.horizon)

    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        criterion, members = problem.criterion, problem.members
        values = np.minimum(values, criterion.horizon)
        times = np.column_stack([last_part(values, criterion)[1], values]).ravel()
        prices = self._price("repair", problem), 0.0, self._price("replacement", problem)

        def failures(age: float) -> Estimates:
            counts = failures_by(members, times, problem.effort, age, criterion.discount)
            return counts.changed(lambda table: table.reshape(len(members), len(values), 1, 2))

        return cycle_costs(failures, values, np.ones(1), prices, problem).column(0)

    def _rule(self, problem: Problem) -> Rule:
        return lambda walk, _, period: Next(np.maximum(walk.born + period - walk.now, 0.0))


@dataclass(frozen=True, kw_only=True, repr=False)
class Maintaining(Replacing):
    """A policy with PM, whose effect is the model's: that of `pm_action`, or else of plain PM."""

    pm_cost: float | None = None
    pm_time: float | None = None
    pm_action: str | None = None

    def _pm_code(self, scenario: Scenario) -> int:
        code = scenario.pm_codes(self.pm_action)[0]
        if scenario.model.effects.table[code] == MINIMAL and not scenario.model.memoryless:
            raise ModelError(
                f"PM has no effect in {scenario.model.name}, so it can only cost. Give the model "
                "an effect with pm=, or use a policy of replacement."
            )
        return code

    def _forgets(self, problem: Problem, *codes: int) -> bool:
        """Whether one of these effects lets the past fade, so that there is a long run."""
        members = problem.members
        if members.model.ageless:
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

    def _sentence(self, units: str) -> str:
        every, n = f"every {figure(self.period or 0)}{units}", self.replace_every
        if n == 1:
            return f"Replace {every}, with no other PM."
        then = "never replace" if n == math.inf else f"replace in place of PM number {n:,.0f}"
        return f"Do PM {every}, and {then}."

    def _codes(self, scenario: Scenario) -> set[int]:
        return {REPAIR, self._pm_code(scenario)}

    def _axis(self, problem: Problem) -> Axis:
        return replace(super()._axis(problem), divides=problem.criterion.horizon)

    def _rule(self, problem: Problem) -> Rule:
        code, n = self._pm_code(problem.scenario), self.replace_every

        def rule(walk: PolicySimulator, _: Floats, period: Floats) -> Next:
            due = np.maximum(walk.born + (walk.pms + 1) * period - walk.now, 0.0)
            return Next(due, np.where(walk.pms + 1 == n, REPLACE, code))

        return rule

    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        n = self.replace_every or 1
        if n == 1:
            shared = {field.name: getattr(self, field.name) for field in fields(Replacing)}
            return BlockReplacement(**shared)._costs(problem, values)
        if n == math.inf and not self._endless(problem):
            raise ModelError(
                f"without replacement {problem.scenario.model.name} has no long run: neither PM "
                "nor a repair acts on all that the past has left. Leave replace_every= open, or "
                "pass horizon=."
            )
        return self._table(problem, values, np.array([n], np.float64)).column(0)

    def _endless(self, problem: Problem) -> bool:
        """Whether never to replace has a cost by the criterion."""
        code = self._pm_code(problem.scenario)
        return not problem.criterion.long_run or self._forgets(problem, REPAIR, code)

    def _table(self, problem: Problem, periods: Floats, lengths: Floats) -> Estimates:
        """`[member, period, length]`, for a replacement in place of the PM of that number."""
        criterion, code = problem.criterion, self._pm_code(problem.scenario)
        periods = np.minimum(periods, criterion.horizon)
        replacement = 0.0 if self.replace_every == math.inf else self._price("replacement", problem)
        prices = self._price("repair", problem), self._price("pm", problem), replacement
        whole, parts = (
            a.reshape(len(periods), -1) for a in cycle_ends(periods, lengths, criterion)
        )

        def failures(age: float) -> Estimates:
            counts = failures_under_pm(problem, code, periods, whole, parts, age)
            return counts.changed(lambda table: table.reshape(-1, len(periods), len(lengths), 2))

        return cycle_costs(failures, periods, lengths, prices, problem)

    def _search(self, problem: Problem, without: Cost) -> Found:
        """First the length of the cycle, each at its best period, and then that period closely."""
        if self.replace_every is not None:
            return super()._search(problem, without)
        if self.period == math.inf:
            raise ModelError("without PM there is nothing to replace at. Give a finite period.")
        period = self._searched_axis(problem) if self.period is None else self.period
        code, endless = self._pm_code(problem.scenario), self._endless(problem)
        search = Lengths(problem, self._table, code, period, without, endless)
        found = search.best(self._pointless(problem))
        if self.period is not None or problem.effort.rough or found.decisions["period"] == math.inf:
            return found
        n = found.decisions["replace_every"]
        close = self._deciding({"replace_every": n})._search(problem, without)
        return close._replace(
            decisions=close.decisions
            | {"replace_every": n if close.decisions["period"] < math.inf else math.inf},
            near=found.near | close.near,
            notes=(*found.notes, *close.notes),
        )
