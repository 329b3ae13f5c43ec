"""Policies that maintain a system when its virtual age, or its intensity, reaches a limit."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from imperfect.core.effects import REPAIR
from imperfect.core.hazard import RENEWAL, Hazard, Step
from imperfect.errors import ModelError
from imperfect.inference.scenario import Scenario
from imperfect.numerics.arrays import Floats
from imperfect.numerics.roots import solve_rising
from imperfect.policies._costs.simulation import Next, Prices, Rule, simulated_costs
from imperfect.policies._search.curve import Axis
from imperfect.policies.base import figure
from imperfect.policies.periodic import Maintaining
from imperfect.policies.problem import Criterion, Problem
from imperfect.renewal.counts import Estimates, by_formula, steps_of
from imperfect.renewal.generator import Generator, Mesh, refined
from imperfect.simulation.policy import REPLACE, PolicySimulator
from imperfect.simulation.population import PopulationNodes
from imperfect.simulation.states import States

_SETTLING = 300  # the most PMs that are spent on forgetting a new start


@dataclass(frozen=True, kw_only=True, repr=False)
class _Limit(Maintaining):
    limit: float | None = None
    decisions: ClassVar[tuple[str, ...]] = ("limit",)
    _quantity: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._replaces and (self.replacement_cost, self.replacement_time) != (None, None):
            raise ModelError(
                "at the limit there is either PM or a replacement. Give the pm_ keywords or the "
                "replacement_ ones, not both."
            )

    @property
    def _replaces(self) -> bool:
        return (self.pm_cost, self.pm_time, self.pm_action) == (None, None, None)

    @abstractmethod
    def _ages(self, members: PopulationNodes, i: int, limits: Floats) -> Floats:
        """The virtual ages at which a member reaches these limits; infinite if it never does."""

    @abstractmethod
    def _measure(self, states: States, multiplier: Floats) -> Floats:
        """The quantity that is limited, in a model without a plain virtual age."""

    def _sentence(self, units: str) -> str:
        work = "Replace" if self._replaces else "Do PM"
        return f"{work} when the {self._quantity} reaches {figure(self.limit or 0)}{units}."

    def _codes(self, scenario: Scenario) -> set[int]:
        codes = {REPAIR} if self._replaces else {REPAIR, self._pm_code(scenario)}
        scenario.model.need_clock(", nor is a limit on its intensity offered")
        if scenario.model.effects.only(codes).by_chance.any():
            raise ModelError(
                f"under Brown–Proschan no one knows the {self._quantity}, since which repairs were "
                "perfect is not seen. Use a policy that keeps to the calendar or counts failures."
            )
        return codes

    def _planned(self, problem: Problem) -> list[int]:
        """The effect of PM; none for a replacement. With a constant hazard they are the same."""
        ageless = problem.members.model.ageless
        return [] if self._replaces or ageless else [self._pm_code(problem.scenario)]

    def _axis(self, problem: Problem) -> Axis:
        return Axis(problem.life)

    def _rule(self, problem: Problem) -> Rule:
        members = problem.members
        code = (self._planned(problem) or [REPLACE])[0]
        reached = np.empty(0)  # the age at which each lane meets its limit

        def by_age(walk: PolicySimulator, _: Floats, limits: Floats) -> Next:
            nonlocal reached
            if walk.steps == 0:
                distinct, case = np.unique(limits, return_inverse=True)
                ages = np.array([self._ages(members, i, distinct) for i in range(len(members))])
                reached = ages[walk.states.row, case]
            return Next(np.maximum(reached[walk.lane] - walk.states.age, 0.0), code)

        def by_search(walk: PolicySimulator, gaps: Floats, limits: Floats) -> Next:
            """The quantity is taken to rise between maintenances."""
            multiplier, ends = members.seen[walk.states.row], np.minimum(gaps, 1e100)
            over = np.flatnonzero(self._measure(walk.states.after(ends), multiplier) >= limits)
            states, due = walk.states.take(over), np.full(len(gaps), np.inf)

            def excess(share: Floats) -> Floats:
                return (
                    self._measure(states.after(share * ends[over]), multiplier[over]) / limits[over]
                    - 1
                )

            due[over] = ends[over] * solve_rising(
                excess, np.zeros(len(over)), np.ones(len(over)), 1e-5
            )
            return Next(due, code)

        return by_age if members.model.traits.virtual_age else by_search

    @np.errstate(all="ignore")
    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        members, criterion = problem.members, problem.criterion
        planned = self._price("replacement" if self._replaces else "pm", problem)
        prices = Prices(self._price("repair", problem), 0.0, planned)
        codes = self._planned(problem)

        def formula(i: int) -> tuple[Floats, Floats]:
            repair, pm = [*steps_of(members, i, codes), RENEWAL][:2]
            hazard = members.hazard(i)
            ages = self._ages(members, i, values)
            reached, costs = ages < hazard.highest_age(repair, 0.0, 25.0), np.zeros((2, len(ages)))
            if not reached.all():
                costs[0] = self._reference(replace(problem, members=members.take([i]))).value
            costs[0, ages == 0] = np.inf
            for k in np.flatnonzero(reached & (ages > 0)):
                compute = partial(
                    _by_limit, hazard, repair, pm, criterion.discount, prices, ages[k]
                )
                costs[:, k] = np.ravel(refined(compute, problem.effort.tolerance))
            return costs[0], costs[1]

        settling = self._settling(problem, codes)
        if problem.renewable and (found := by_formula(members, formula)):
            return found
        if members.model.traits.virtual_age and all(
            np.isinf(self._ages(members, i, values)).all() for i in range(len(members))
        ):
            return self._reference(problem).changed(lambda a: np.tile(a[:, None], len(values)))
        if settling > _SETTLING:
            raise ModelError(
                "PM does so little at these values that the long run is out of reach. Pass "
                "horizon=."
            )
        return simulated_costs(problem, values, self._rule(problem), prices, settling)

    def _settling(self, problem: Problem, codes: list[int]) -> int:
        """The PMs after which a system has forgotten that it started new."""
        if not codes or problem.criterion.horizon < math.inf:
            return 0
        members = problem.members
        if not self._forgets(problem, *codes):
            raise ModelError(
                "this PM is not known to act on all that the past has left, so in the end it may "
                f"fall due ever more often. Use {members.model.forgetful_pm} in the model, give "
                "replacement_cost= in place of pm_cost=, or pass horizon=."
            )
        weakest = float(members.strengths[:, codes[0]].min())
        return 1 if weakest == 1 else math.ceil(6 / max(weakest, 1e-9))


@dataclass(frozen=True, kw_only=True, repr=False)
class VirtualAgeLimit(_Limit):
    """Maintain when the virtual age reaches `limit`.

    With `pm_cost` or `pm_time` that is PM, and otherwise a replacement.
    """

    _quantity: ClassVar[str] = "virtual age"

    def _ages(self, members: PopulationNodes, i: int, limits: Floats) -> Floats:
        return limits

    def _measure(self, states: States, multiplier: Floats) -> Floats:
        return states.age


@dataclass(frozen=True, kw_only=True, repr=False)
class IntensityLimit(_Limit):
    """Maintain when the intensity rises to `limit`. It includes covariates, but not frailty.

    With `pm_cost` or `pm_time` that is PM, and otherwise a replacement.
    """

    _quantity: ClassVar[str] = "intensity"

    def _units(self, name: str, criterion: Criterion) -> str:
        return f" {criterion.per}" if criterion.unit else ""

    def _axis(self, problem: Problem) -> Axis:
        """Steps that follow those of the age."""
        members, typical = problem.members, int(problem.members.weight.argmax())
        new = States.at_age(members.mechanism, np.full(2, typical))
        early, late = new.over(problem.life * np.array([0.25, 1.0]))[0] + np.log(
            members.seen[typical]
        )
        power = (late - early) / math.log(4)
        least = 0.02 if members.model.traits.virtual_age else 0.5
        return Axis(math.exp(late), float(np.clip(power, least, 12.0)) if power > 0 else 0.5)

    def _ages(self, members: PopulationNodes, i: int, limits: Floats) -> Floats:
        hazard = replace(members.hazard(i), multiplier=members.seen[i])
        t = math.log(hazard.life) + np.linspace(-40, 25, 521)
        excess = hazard.log_rate(np.exp(t)) - np.log(limits)[:, None]
        rising = (excess[:, :-1] < 0) & (excess[:, 1:] >= 0)
        cell = rising.argmax(axis=1)
        found = solve_rising(
            lambda t: hazard.log_rate(np.exp(t)) - np.log(limits), t[cell], t[cell + 1]
        )
        # A rising hazard that starts above the limit is always due.
        always = (excess[:, 0] >= 0) & (np.diff(excess[:, [0, -1]])[:, 0] > 0) & ~rising.any(axis=1)
        return np.where(rising.any(axis=1), np.exp(found), np.where(always, 0.0, np.inf))

    def _measure(self, states: States, multiplier: Floats) -> Floats:
        return multiplier * states.intensity()


def _by_limit(
    hazard: Hazard, repair: Step, pm: Step, discount: float, prices: Prices, age: float, mesh: Mesh
) -> Floats:
    """The ages end at the limit, from where PM sends a system back."""
    matrix = Generator(hazard, repair, age, 0.0, discount, mesh)
    moving = matrix.running + np.outer(matrix.exit, matrix.after(pm, age))
    costs, new = prices.repair * matrix.rate + prices.planned * matrix.exit, matrix.at(0.0)
    if discount:
        return np.asarray(new @ np.linalg.solve(-moving, costs))
    return np.asarray(new @ np.linalg.solve(np.outer(matrix.one, new) / age - moving, costs) / age)
