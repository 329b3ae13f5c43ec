"""Policies that replace a system by its own history: at an age, or at a number of failures."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from imperfect.core.effects import PERFECT, REPAIR
from imperfect.core.hazard import NO_STEP, RENEWAL, Hazard, NoFormula, Step
from imperfect.messages import Note
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import Panels, join_edges
from imperfect.numerics.quadrature import even_odds, mean_with_tails
from imperfect.policies._costs.simulation import Next, Prices, Rule, simulated_costs
from imperfect.policies._costs.unplanned import settled_rate
from imperfect.policies._search.curve import Axis
from imperfect.policies.base import Policy, figure
from imperfect.policies.problem import Problem
from imperfect.renewal.counts import FORGOTTEN, Estimates, by_formula, discounted_failures
from imperfect.renewal.generator import Generator, Mesh, refined, repeated
from imperfect.renewal.stationary import edges_from_new
from imperfect.simulation.policy import REPLACE, PolicySimulator


@dataclass(frozen=True, kw_only=True, repr=False)
class Replacing(Policy):
    """`repair_cost` is all that a failure costs, and `replacement_cost` a planned renewal."""

    repair_cost: float | None = None
    replacement_cost: float | None = None
    repair_time: float | None = None
    replacement_time: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class AgeReplacement(Replacing):
    """Replace the system at a failure, for `repair_cost`, or else at an `age`.

    Only the first life counts, since no failure is repaired.
    """

    age: float | None = None
    decisions: ClassVar[tuple[str, ...]] = ("age",)

    def _sentence(self, units: str) -> str:
        return f"Replace at a failure, or else at an age of {figure(self.age or 0)}{units}."

    def _notes(self, problem: Problem) -> list[Note]:
        model = problem.scenario.model
        if model.repair == PERFECT or model.memoryless:
            return []
        return [
            Note(
                "repair-unused",
                "Every failure is met with a replacement, also when running to failure, so the "
                "effect of a repair plays no part. BlockReplacement repairs failures.",
            )
        ]

    def _rule(self, problem: Problem) -> Rule:
        def rule(walk: PolicySimulator, _: Floats, age: Floats) -> Next:
            used = np.where(walk.renewals, 0.0, problem.age)  # no repair has come in between
            return Next(np.maximum(age - used, 0.0), REPLACE, REPLACE)

        return rule

    def _reference(self, problem: Problem) -> Estimates:
        return self._costs(problem, np.array([math.inf])).column(0)

    @np.errstate(all="ignore")
    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        failure, planned = self._price("repair", problem), self._price("replacement", problem)
        members, discount = problem.members, problem.criterion.discount
        if not (problem.renewable and members.model.traits.first_life):
            return simulated_costs(
                problem, values, self._rule(problem), Prices(0, failure, planned)
            )
        ages, costs = np.minimum(values, FORGOTTEN / discount) if discount else values, []
        for hazard in map(members.hazard, range(len(members))):
            if ages[0] == math.inf:
                costs.append(np.array([failure * settled_rate(hazard, RENEWAL)]))
                continue
            lasting = _lasting(hazard, ages, discount)
            total = hazard.cumulative_intensity(0.0, ages) + discount * ages
            failing = np.maximum(-np.expm1(-total) - discount * lasting, 0.0)
            costs.append((failure * failing + planned * np.exp(-total)) / lasting / (discount or 1))
        return Estimates(np.array(costs), 1e-10 * np.array(costs))


@dataclass(frozen=True, kw_only=True, repr=False)
class FailureCountReplacement(Replacing):
    """Repair failures, and meet failure number `failures` with a replacement in place of that.

    `replacement_cost` is then all that this failure costs.
    """

    failures: float | None = None
    decisions: ClassVar[tuple[str, ...]] = ("failures",)
    _counts: ClassVar[tuple[str, ...]] = ("failures",)

    def _sentence(self, units: str) -> str:
        return f"Replace at failure number {self.failures:,.0f}."

    def _axis(self, problem: Problem) -> Axis:
        return Axis(whole=True, most=2.0**53)

    def _pointless(self, problem: Problem) -> bool:
        dearer = self._price("replacement", problem) >= self._price("repair", problem)
        return dearer and super()._pointless(problem)

    def _rule(self, problem: Problem) -> Rule:
        def rule(walk: PolicySimulator, gaps: Floats, n: Floats) -> Next:
            repair = np.where(walk.failures + 1 >= n, REPLACE, REPAIR)
            return Next(np.full(len(gaps), np.inf), REPLACE, repair)

        return rule

    @np.errstate(all="ignore")
    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        prices = Prices(self._price("repair", problem), self._price("replacement", problem), 0.0)
        members, discount, n = problem.members, problem.criterion.discount, values

        def formula(i: int) -> tuple[Floats, Floats]:
            hazard, step = members.hazard(i), members.step(i, alone=True)
            if step == NO_STEP:
                costs = _cycles(*_minimal_failures(hazard, discount, n), prices, discount)
                return costs, 1e-9 * costs
            if step is not None:
                return refined(
                    partial(_by_count, hazard, step, discount, prices, n), problem.effort.tolerance
                )
            if discount:
                raise NoFormula
            intervals = members.model.lives_in(members.strengths[i, REPAIR], n)
            cost = (prices.repair * (n - 1) + prices.renewal) * settled_rate(hazard, RENEWAL)
            return cost / intervals, 1e-10 * cost / intervals

        found = by_formula(members, formula) if problem.renewable else None
        return found or simulated_costs(problem, values, self._rule(problem), prices)


def _lasting(hazard: Hazard, ages: Floats, discount: float) -> Floats:
    """∫ exp(−discount · t) · P(no failure by t) dt, up to each age."""
    life, top = hazard.life, math.log(ages.max())

    def density(t: Floats) -> Floats:
        return np.exp(
            t - math.log(life) - hazard.cumulative_intensity(0.0, np.exp(t)) - discount * np.exp(t)
        )

    lowest = math.log(min(ages.min(), life)) - 30
    worn = min(top, float(np.log(hazard.wait(0.0, 800.0))))
    panels = Panels.fit(density, join_edges(edges_from_new(hazard, worn), np.array([lowest, top])))
    return life * (panels.mass - panels.above(np.log(ages)))


def _by_count(
    hazard: Hazard, repair: Step, discount: float, prices: Prices, n: Floats, mesh: Mesh
) -> Floats:
    """The age after each repair is a Markov chain, whose step follows from the same matrices."""
    most = float(n.max())
    farthest = float(hazard.wait(0.0, most + 10 * math.sqrt(most) + 60))
    top = min(hazard.highest_age(repair, 0.0, 25.0), farthest)
    matrix = Generator(hazard, repair, top, 0.0, discount, mesh)
    repairing = matrix.repairing + np.outer(matrix.exit, matrix.after(repair, top))
    solved = np.linalg.solve(-matrix.ageing, np.column_stack([repairing, matrix.one]))
    # A row gains two entries: the time so far, and the worth of the failures before the last.
    step = np.eye(len(solved) + 2)
    step[:-2, :-1], step[:-2, -1] = solved, matrix.one
    rows = repeated(np.tile(np.append(matrix.at(0.0), [0.0, -1.0]), (len(n), 1)), step, n)
    return _cycles(rows[:, -2], rows[:, -1], rows[:, :-2] @ matrix.one, prices, discount)


def _minimal_failures(hazard: Hazard, discount: float, n: Floats) -> tuple[Floats, Floats, Floats]:
    """With minimal repair, the cumulative hazard at the n-th failure is gamma of shape n."""
    from scipy.special import gammainccinv

    levels = even_odds(0.75)
    times = hazard.wait(0.0, gammainccinv(n[:, None], levels.above))
    if not discount:
        return mean_with_tails(times, levels.weights), n - 1, np.ones(len(n))
    lengths = -np.expm1(-discount * times) @ levels.weights / discount
    # The failures up to the one before the last have the same mean as the hazard up to it.
    earlier = hazard.wait(0.0, gammainccinv(np.maximum(n[:, None] - 1, 1), levels.above))
    repaired = discounted_failures(hazard, 0.0, earlier, discount) @ levels.weights * (n > 1)
    return lengths, repaired, np.exp(-discount * times) @ levels.weights


def _cycles(
    lengths: Floats, repaired: Floats, last: Floats, prices: Prices, discount: float
) -> Floats:
    """From a cycle's discounted length, and the worth of 1 paid at each repair and at its end."""
    return np.asarray(
        (prices.repair * repaired + prices.renewal * last) / lengths / (discount or 1)
    )
