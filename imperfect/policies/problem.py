"""What a policy is judged by, and on which systems."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from imperfect.errors import ModelError
from imperfect.models.onward.members import Members
from imperfect.models.onward.subject import Covariates, Subject
from imperfect.models.onward.walk import Effort
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import Workers
from imperfect.numerics.streams import Seed


class Options(Workers, total=False):
    """How a policy is judged. By default by its cost per unit of time in the long run.

    Attributes:
        by: `"cost"`, or `"availability"`, which takes the policy's times in place of its costs.
        horizon: Judge the total over this running time, from new.
        discount: Judge the present value, at this continuous rate per unit of time.
        covariates: A value for each column that the model uses, or a table of systems.
        assume: Values for parameters, in place of or beside those of the process.
        alpha: One minus the level of a fit's intervals.
        draws: The number of draws of a fit's parameters behind them; 0 for no intervals.
        seed: Of the draws, and of what is simulated.
    """

    by: Literal["cost", "availability"]
    horizon: float | None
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

    @classmethod
    def of(cls, options: Options) -> Criterion:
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
            math.inf if horizon in (None, math.inf) else Parameter("horizon", True).check(horizon),
            0.0
            if discount is None
            else Parameter("discount", bounds=(0, math.inf)).check(discount),
        )

    @property
    def long_run(self) -> bool:
        return self.horizon == math.inf and not self.discount

    @property
    def name(self) -> str:
        until = "" if self.horizon == math.inf else f" up to {self.horizon:g}"
        if self.availability:
            return "unavailability" + until
        if self.long_run:
            return "cost per unit of time"
        return ("discounted cost" if self.discount else "total cost") + until

    @np.errstate(all="ignore")
    def shown(self, cost: Floats | float, error: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """As it is reported: downtime becomes its share of all time."""
        if not self.availability:
            return np.asarray(cost), np.asarray(error)
        running = 1.0 if self.long_run else self.horizon
        return 1 / (1 + running / np.asarray(cost)), error * running / (
            running + np.asarray(cost)
        ) ** 2


@dataclass(frozen=True)
class Problem:
    subject: Subject
    members: Members
    criterion: Criterion
    effort: Effort

    @cached_property
    def life(self) -> float:
        """A typical time to the first failure."""
        return self.members.hazard(int(self.members.weight.argmax())).life

    def trying(self, share: float) -> Problem:
        """With a share of the simulated events."""
        return replace(self, effort=replace(self.effort, events=share * self.effort.events))
