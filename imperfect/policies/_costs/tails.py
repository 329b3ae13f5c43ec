"""A population's mean cost, checked against another rule that reaches further into its tails."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from imperfect.errors import ImperfectError, ModelError
from imperfect.policies._search.curve import Cost
from imperfect.policies.problem import Problem
from imperfect.renewal.counts import Estimates

_CLOSE, _USABLE = 1e-3, 1e-2  # how far two rules may be apart
_MOST = 4000  # members


class Checked(NamedTuple):
    """`finer` has the members behind the cost, if the usual ones would not do."""

    cost: Cost
    finer: Problem | None = None
    sure: bool = True

    def or_refuse(self) -> Cost:
        if not self.sure:
            raise ModelError(
                "the mean cost turns on rare systems in the tail of the population, and may be "
                "infinite. Give laws with bounds, or a value for each system."
            )
        return self.cost


def checked(problem: Problem, costs: Callable[[Problem], Estimates], cost: Cost) -> Checked:
    """`cost` is the mean of `costs` over the problem's members. It gains the error of that rule."""
    members, scenario, size = problem.members, problem.scenario, abs(cost.value)
    if len(members) == 1 or not members.axes or members.reaches_tails or size == math.inf:
        return Checked(cost)
    coarse = replace(problem, members=scenario.systems.nodes(members.effects, 7))
    if len(coarse.members) == len(members):
        return Checked(cost)
    other = Cost.of(coarse.pooled(costs(coarse)))
    gap = abs(other.value - cost.value)
    # The tails of frailty and of a beta are light, but a given law may have any.
    if not cost.simulated and (scenario.laws or gap > _CLOSE * size):
        with suppress(ImperfectError):  # far out, the values may define no process
            step = 1.0 if len(members) < 1.5 * len(coarse.members) else 1.5  # one law, or more
            finer = replace(problem, members=scenario.systems.into_tails(members.effects, step))
            if (exact := _by_formula(finer, costs)) is not None:
                if (gap := abs(exact.value - cost.value)) > _CLOSE * size:
                    return Checked(exact, finer)
                return Checked(cost._replace(error=cost.error + gap + 1e-6 * size))
    luck = 3 * math.hypot(cost.error, other.error) if cost.simulated or other.simulated else 0.0
    error = cost.error + max(gap - luck, 0.0)
    return Checked(cost._replace(error=error), sure=gap <= _USABLE * size + luck)


def _by_formula(problem: Problem, costs: Callable[[Problem], Estimates]) -> Cost | None:
    """A simulation is too noisy to show how a tail falls, so it is given no time."""
    if len(problem.members) > _MOST:
        return None
    idle = replace(problem.effort, events=0.0, steps=1, strict=False)
    found = costs(replace(problem, effort=idle))
    return None if found.simulated else Cost.of(problem.pooled(found))
