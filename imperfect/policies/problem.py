"""What a policy is judged by, and on which systems."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from imperfect.core.process import Covariates
from imperfect.errors import ModelError
from imperfect.inference.scenario import Scenario
from imperfect.logs.clock import length_in
from imperfect.messages import Note
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import Workers
from imperfect.numerics.streams import Seed
from imperfect.renewal.counts import Estimates
from imperfect.simulation.policy import SimulationBudget
from imperfect.simulation.population import PopulationNodes


class Options(Workers, total=False):
    """How a policy is judged. By default by its cost per unit of time in the long run.

    Attributes:
        by: `"cost"`, or `"availability"`, which takes the policy's times in place of its costs.
        horizon: Judge the total over this running time, from new or from the model's `initial`
            age. If the fitted log has a unit of time, it may be text such as `"6 months"`.
        discount: Judge the present value, at this continuous rate per unit of the process's
            time. For a log in days, 8% a year is `0.08 / 365.25`.
        covariates: A value for each column that the model uses, or a table of systems.
        assume: Values for parameters, in place of or beside those of the process.
        alpha: One minus the level of a fit's intervals.
        draws: The number of draws of a fit's parameters behind them; 0 for no intervals.
        seed: Of the draws, and of what is simulated.
    """

    by: Literal["cost", "availability"]
    horizon: float | str | timedelta | None
    discount: float | None
    covariates: Covariates
    assume: Mapping[str, float] | None
    alpha: float
    draws: int
    seed: Seed


@dataclass(frozen=True)
class Criterion:
    """Availability is highest where the downtime is least, so all are costs to be made small."""

    availability: bool = False
    horizon: float = math.inf
    discount: float = 0.0
    unit: str | None = None

    @classmethod
    def of(cls, options: Options, unit: str | None) -> Criterion:
        if unknown := set(options) - Options.__optional_keys__:
            known = ", ".join(sorted(Options.__optional_keys__))
            raise ModelError(
                f"there is no option {min(unknown)}=. Costs and decisions go to the policy itself; "
                f"the options are {known}."
            )
        by, horizon, discount = (options.get(name) for name in ("by", "horizon", "discount"))
        if by not in (None, "cost", "availability"):
            raise ModelError(f"by must be 'cost' or 'availability', not {by!r}.")
        if by == "availability" and discount:
            raise ModelError("availability is not discounted. Leave discount= out.")
        return cls(
            by == "availability",
            math.inf if horizon in (None, math.inf) else time_in(unit, horizon, "horizon"),
            0.0
            if discount is None
            else Parameter("discount", bounds=(0, math.inf)).check(discount),
            unit,
        )

    @property
    def long_run(self) -> bool:
        return self.horizon == math.inf and not self.discount

    @property
    def units(self) -> str:
        """What follows a length of time."""
        return f" {self.unit}" if self.unit else ""

    @property
    def per(self) -> str:
        """What follows a rate."""
        return f"per {self.unit.removesuffix('s') if self.unit else 'unit of time'}"

    @property
    def name(self) -> str:
        until = "" if self.horizon == math.inf else f" up to {self.horizon:g}{self.units}"
        if self.availability:
            return "unavailability" + until
        if self.long_run:
            return f"cost {self.per}"
        return ("discounted cost" if self.discount else "total cost") + until

    @np.errstate(all="ignore")
    def judged(self, costs: Estimates) -> Estimates:
        """Each member's downtime becomes its share of all time, before any mean is taken.

        What could not be simulated stays infinite, for a search to see.
        """
        if not self.availability:
            return costs
        running = 1.0 if self.long_run else self.horizon
        lost = np.isinf(costs.value) & costs.simulated
        share = np.where(lost, np.inf, 1 / (1 + running / costs.value))
        error = costs.error * running / (running + costs.value) ** 2
        return Estimates(share, error, costs.simulated)

    def shown(self, cost: Floats | float) -> Floats:
        return np.asarray(np.minimum(cost, 1.0 if self.availability else np.inf))


def time_in(unit: str | None, value: object, name: str) -> float:
    """A positive number, or text or a timedelta in the unit."""
    if isinstance(value, str | timedelta | np.timedelta64):
        value = length_in(unit, value, name)
    return Parameter(name, positive=True).check(value)


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    members: PopulationNodes
    criterion: Criterion
    effort: SimulationBudget

    @cached_property
    def age(self) -> float:
        """The virtual age at the start, where that counts. A replacement is always new."""
        return 0.0 if self.criterion.long_run else self.scenario.model.starting_age or 0.0

    @property
    def renewable(self) -> bool:
        """Whether all time to come is a run of cycles that are alike."""
        return self.criterion.horizon == math.inf and not self.age

    @property
    def start_notes(self) -> list[Note]:
        model = self.scenario.model
        if (age := model.starting_age) == 0:
            return []
        if self.criterion.long_run:
            return [
                Note("initial-unused", "The starting age (initial=) plays no part in the long run.")
            ]
        if age is None:
            return [
                Note(
                    "from-new",
                    "This is from new: the starting ages of initial= differ between systems, and "
                    "are not used. Give the model one age as initial= to start from that.",
                )
            ]
        return [
            Note(
                "starting-age",
                f"The system starts at a virtual age of {age:g} (initial=). A replacement is new.",
            )
        ]

    @cached_property
    def life(self) -> float:
        """A typical time to the first failure."""
        return float(self.members.lives[self.members.weight.argmax()])

    @np.errstate(all="ignore")
    def pooled(self, costs: Estimates) -> Estimates:
        """The mean over the members, by the criterion."""
        costs, members = self.criterion.judged(costs), self.members
        plain = costs.pooled(members.weight)
        if not members.reaches_tails:
            return plain
        fine, coarse = (
            members.averages(costs.value, k) / members.averages(np.ones(len(members)), k)
            for k in (1, 2)
        )
        error = plain.error + np.nan_to_num(np.abs(fine - coarse), posinf=0.0)
        return Estimates(np.where(plain.value < np.inf, fine, np.inf), error, costs.simulated)

    def trying(self, share: float) -> Problem:
        """With a share of the simulated events."""
        return replace(self, effort=replace(self.effort, events=share * self.effort.events))
