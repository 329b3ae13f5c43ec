"""The best degree of repair (Liu, 2020, section 3.3)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from imperfect.core.effects import NOTHING, REPAIR
from imperfect.core.hazard import NO_STEP, Hazard, Step
from imperfect.core.likelihood import Layout
from imperfect.errors import ModelError
from imperfect.inference.scenario import Scenario
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.quadrature import even_odds
from imperfect.policies._costs.simulation import Next, Rule
from imperfect.policies._costs.unplanned import far_off, priced, unplanned_failures
from imperfect.policies._search.curve import Axis
from imperfect.policies.base import Policy
from imperfect.policies.problem import Criterion, Problem
from imperfect.renewal.counts import Estimates
from imperfect.renewal.stationary import WEAKEST, DriftsOff, Law, StationaryLaws
from imperfect.simulation.population import PopulationNodes

_GRID = (0.0, 0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1.0)
_REWARDS = "time-since-repair", "virtual-age"


@dataclass(frozen=True, kw_only=True, repr=False)
class RepairDegree(Policy):
    """Repair every failure to a `degree`, which is the model's `rho` or `p`.

    A repair costs minimal_cost + (perfect_cost − minimal_cost) · degree^exponent, and takes a time
    of the same form.

    Attributes:
        repair_cost: A function of the degree, in place of that form. So is `repair_time`.
        reward: What a system as good as new fetches at its `retirement`, which is a long time
            off. The reward falls as exp(−`reward_decay` · y), where y is what it is `reward_on`:
            the `"virtual-age"` then, or the `"time-since-repair"`.
    """

    degree: float | None = None
    minimal_cost: float | None = None
    perfect_cost: float | None = None
    minimal_time: float | None = None
    perfect_time: float | None = None
    exponent: float = 1.0
    repair_cost: Callable[[float], float] | None = None
    repair_time: Callable[[float], float] | None = None
    reward: float | None = None
    reward_decay: float | None = None
    reward_on: Literal["virtual-age", "time-since-repair"] | None = None
    retirement: float | None = None
    decisions: ClassVar[tuple[str, ...]] = ("degree",)
    _otherwise: ClassVar[str] = "with the present repairs"

    def __post_init__(self) -> None:
        given = self._given
        for name, value in given.items():
            if name.startswith("repair_"):
                if not callable(value) or {
                    f"{end}{name[6:]}" for end in ("minimal", "perfect")
                } & set(given):
                    raise ModelError(
                        f"{name} must be a function of the degree, in place of minimal{name[6:]}= "
                        f"and perfect{name[6:]}=."
                    )
            elif name == "degree":
                Parameter(name, bounds=(0.0, 1.0)).check(value)
            elif name != "reward_on":
                Parameter(name, not name.endswith(("_cost", "_time")), (0.0, math.inf)).check(value)
        parts = {"reward", "reward_decay", "reward_on", "retirement"}
        if parts & set(given) and (parts - set(given) or self.reward_on not in _REWARDS):
            raise ModelError(
                "a reward needs reward=, reward_decay=, retirement=, and reward_on= as "
                "'virtual-age' or 'time-since-repair'."
            )

    def _sentence(self, units: str) -> str:
        if self.degree in (0, 1):
            return "Repair perfectly." if self.degree else "Repair minimally."
        return f"Repair to a degree of {self.degree:.4g}."

    def _units(self, name: str, criterion: Criterion) -> str:
        return ""

    @property
    def _least_cost(self) -> float:
        return -self.reward / self.retirement if self.reward and self.retirement else 0.0

    def _axis(self, problem: Problem) -> Axis:
        return Axis(bounded=_GRID)

    def _pointless(self, problem: Problem) -> bool:
        return False

    def _codes(self, scenario: Scenario) -> set[int]:
        if not (model := scenario.model).repair.is_share:
            raise ModelError(
                f"the repairs of {model.name} have no degree from 0 to 1 to choose. Use ARAInf, "
                "BrownProschan, or another model with a rho."
            )
        if (name := model.effects.names[REPAIR]) in scenario.laws or model.random_effects:
            raise ModelError(
                f"{name} is the decision here, so it cannot also vary between systems. "
                "Use a model or a population in which it does not."
            )
        return {REPAIR}

    def _prepared(self, scenario: Scenario) -> Scenario:
        self._codes(scenario)
        name = scenario.model.effects.names[REPAIR]
        return replace(scenario, process=scenario.process.at({name: self.degree or 0.0}))

    def _rule(self, problem: Problem) -> Rule:
        return lambda _, gaps, __: Next(np.full(len(gaps), np.inf), NOTHING)

    def _reference(self, problem: Problem) -> Estimates:
        return self._costs(problem, problem.members.strengths[:1, REPAIR]).column(0)

    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        columns = []
        for degree in values.tolist():
            at = replace(
                problem.trying(1 / len(values)), members=at_degree(problem.members, degree)
            )
            costs = priced(unplanned_failures(at), self._repair_price(degree, problem))
            columns.append(costs._replace(value=costs.value - self._rewards(at)))
        value, error = (np.column_stack([column[i] for column in columns]) for i in (0, 1))
        return Estimates(value, error, any(column.simulated for column in columns))

    def _repair_price(self, degree: float, problem: Problem) -> float:
        name = "repair_time" if problem.criterion.availability else "repair_cost"
        function: Any = getattr(self, name)
        if function is not None:
            return Parameter(f"{name}({degree:g})", bounds=(0.0, math.inf)).check(function(degree))
        minimal, perfect = self._price("minimal", problem), self._price("perfect", problem)
        return float(minimal + (perfect - minimal) * degree**self.exponent)

    def _rewards(self, problem: Problem) -> Floats | float:
        """Per unit of time until retirement."""
        if self.reward_decay is None:
            return 0.0
        members, criterion = problem.members, problem.criterion
        steps = [members.step(i) for i in range(len(members))]
        if (
            not (criterion.long_run and members.effects.table[REPAIR].forgets)
            or criterion.availability
            or None in steps
        ):
            raise ModelError(
                "a reward is that of the steady state, so it needs ARAInf or BrownProschan, judged "
                "by cost in the long run. Leave out the reward, or horizon=, discount= and by=."
            )
        by_age = self.reward_on == "virtual-age"
        shares = [
            _share(members.hazard(i), step or NO_STEP, self.reward_decay, by_age)
            for i, step in enumerate(steps)
        ]
        return -self._least_cost * np.array(shares, np.float64)


def at_degree(members: PopulationNodes, degree: float) -> PopulationNodes:
    params = members.params.copy()
    params[:, Layout.of(members.model, members.effects, None).effects.start] = degree
    return replace(members, params=params)


@np.errstate(all="ignore")
def _share(hazard: Hazard, step: Step, decay: float, by_age: bool) -> float:
    """E[exp(−decay · y)] at an arbitrary moment: its integral over a cycle, divided by the mean."""
    if step.strength < WEAKEST or far_off(hazard, step):  # failures come at the final rate
        return 0.0 if by_age else float(1 / (1 + decay / np.float64(hazard.final_rate)))
    settled = StationaryLaws(hazard, step)
    try:
        ages, weights = settled.age_after_repair.rule()
    except DriftsOff:
        return 0.0
    if by_age:
        ages, weights = Law(settled.at_failure).rule()
        gained = np.exp(-decay * step.keep * ages) * -np.expm1(-decay * (1 - step.keep) * ages)
        within = weights @ (gained - step.renew * np.expm1(-decay * ages))
    else:
        levels = even_odds()
        waits = hazard.wait(ages[:, None], np.log1p(levels.below / levels.above))
        within = weights @ -np.expm1(-decay * waits) @ levels.weights
    return float(within / decay / settled.mean)
