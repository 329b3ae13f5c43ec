"""What a policy costs, and the best of its kind."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from imperfect.console import printed, visible
from imperfect.logs.clock import UNITS
from imperfect.messages import WIDTH, Note, bullet
from imperfect.messages.notes import Notes
from imperfect.policies._costs.tails import Checked
from imperfect.policies.problem import Criterion, Problem

if TYPE_CHECKING:
    from imperfect.policies.base import Policy


def figure(value: float) -> str:
    if value == math.inf:
        return "infinite"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def report(sentences: list[str], notes: tuple[Note, ...], *tables: pd.DataFrame) -> str:
    blocks = [
        "\n".join(textwrap.fill(visible(sentence), WIDTH) for sentence in sentences),
        *(table.to_string(float_format=figure, na_rep="") for table in tables),
        "\n".join(map(bullet, notes)),
    ]
    return "\n\n".join(block for block in blocks if block)


def figures(problem: Problem, own: Checked, other: Checked, given: list[Note]) -> dict[str, Any]:
    """The fields of a result, from the costs with and without the policy, and their cautions."""
    notes = Notes(given)
    criterion, cost, without = problem.criterion, own.or_refuse(), other.cost
    if without.value == math.inf and without.simulated and not criterion.long_run:
        notes.add(
            "reference-explodes",
            "Without the policy the process explodes, or fails too often to simulate.",
        )
    endless = criterion.long_run and without.simulated and 0 < without.value < math.inf
    if endless and not problem.scenario.model.traits.settles:
        notes.add(
            "reference-may-drift",
            "The cost without the policy is that of a system's second thousand failures. This "
            "model is not known to settle, and a slow drift would not show: horizon= is surer.",
        )
    if not other.sure:
        notes.add(
            "reference-unsure",
            "The cost without the policy turns on rare systems in the tail of the "
            "population. It may be far higher than is shown.",
        )
    if own.finer is not None and cost.value == math.inf:
        notes.add(
            "heavy-tail",
            "Rare systems in the tail of the population make the mean cost infinite.",
        )
    if criterion.long_run and 0 in (without.value, cost.value):
        notes.add(
            "failures-die-away",
            "At these values failures die away in the very long run, or are free. That says "
            "little of a real system's life: horizon= judges a finite one.",
        )
    if criterion.discount * problem.life > 10:
        notes.append(_steep_discount(criterion, problem.life))
    return {
        "cost": float(criterion.shown(cost.value)),
        "stderr": float(cost.error),
        "simulated": bool(cost.simulated),
        "cost_without": float(criterion.shown(without.value)),
        "notes": (*notes, *problem.scenario.notes),
        "_criterion": criterion,
    }


def _steep_discount(criterion: Criterion, life: float) -> Note:
    remedy = "A yearly rate must be divided by the number of the log's units in a year."
    if criterion.unit in UNITS and criterion.unit != "years":
        rate = criterion.discount * UNITS[criterion.unit] / UNITS["years"]
        remedy = f"If {criterion.discount:g} is a yearly rate, give discount={rate:.4g}."
    return Note(
        "steep-discount",
        f"The discount halves a cost within {figure(math.log(2) / criterion.discount)}"
        f"{criterion.units}, and a first failure takes about {figure(life)}, so failures hardly "
        f"count. {remedy}",
    )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Evaluation:
    """Made by `Policy.evaluate`. For a fit, the figures are at its estimates.

    Attributes:
        cost: By the `criterion`. For availability it is the share of time that is downtime.
        stderr: Its standard error if it is `simulated`, and else a bound on its numerical error.
        cost_without: That of running to failure, or for `RepairDegree` of the present repairs.
        lower: With `upper`, an interval for the `cost`, from a fit. Otherwise None. On an
            `Optimum` they bound the decision instead; `interval_of` says which.
    """

    policy: Policy
    cost: float
    stderr: float
    simulated: bool
    cost_without: float
    lower: float | None = None
    upper: float | None = None
    alpha: float
    notes: tuple[Note, ...]
    _criterion: Criterion = field(repr=False)

    @property
    def criterion(self) -> str:
        """What `cost` measures."""
        return self._criterion.name

    @property
    def unit(self) -> str | None:
        """Of time, if the log that was fitted has one."""
        return self._criterion.unit

    @property
    def interval_of(self) -> str:
        """What `lower` and `upper` bound."""
        return "cost"

    @property
    def availability(self) -> float | None:
        """None unless the policy was judged by it."""
        return 1 - self.cost if self._criterion.availability else None

    @property
    def saving(self) -> float:
        """As a share of `cost_without`; 1 if that is infinite."""
        if self.cost == self.cost_without:
            return 0.0
        if self.cost_without in (0, math.inf):
            return 1.0 if self.cost < self.cost_without else -math.inf
        return (self.cost_without - self.cost) / abs(self.cost_without)

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):.6g}%"

    def _opening(self, compare: bool = True) -> list[str]:
        sentences = [self.policy.describe(self.unit), self._costs(compare)]
        criterion = self._criterion
        if criterion.discount:
            sentences.append(f"The discount rate is {criterion.discount:.4g} {criterion.per}.")
        return sentences

    def _costs(self, compare: bool = True) -> str:
        error = f" ± {self.stderr:.2g}" if self.simulated and self.stderr else ""
        said = f"The {self.criterion} is {figure(self.cost)}{error}"
        if self.availability is not None:
            said += f" (availability {self.availability:.4%})"
        if not compare or self.cost == self.cost_without:
            return said + "."
        said += f", against {figure(self.cost_without)} {self.policy._otherwise}"
        if self.cost_without in (0, math.inf) or self.cost == math.inf:
            return said + "."
        return said + f": {abs(self.saving):.1%} {'less' if self.saving > 0 else 'more'}."

    @printed
    def __repr__(self) -> str:
        sentences = self._opening()
        if self.lower is not None and self.upper is not None:
            ends = f"{figure(self.lower)} to {figure(self.upper)}"
            sentences.append(f"From the fit's uncertainty, at {self._level}: a cost of {ends}.")
        return report(sentences, self.notes)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Optimum(Evaluation):
    """Made by `Policy.optimize`. Its `policy` has the best values; infinity stands for never.

    Attributes:
        decisions: A row for each decision: its `optimum`, the range `near_lower` to `near_upper`
            in which the cost is within 1% of the best, and from a fit `lower` and `upper`.
        curve: The `cost` and its `stderr` at each value tried of the first decision.
        lower: With `upper`, an interval for the `optimum`, and not for its cost, from a fit.
            Otherwise None. `policy.evaluate` gives one for the cost.
        p_run_to_failure: The share of a fit's draws at which that is best. Otherwise None.
    """

    decisions: pd.DataFrame
    curve: pd.DataFrame
    p_run_to_failure: float | None = None

    @property
    def optimum(self) -> float:
        """The best value of the first decision."""
        return float(self.decisions["optimum"].iloc[0])

    @property
    def run_to_failure(self) -> bool:
        """Whether the best policy plans no maintenance at all."""
        return self.policy._never

    @property
    def interval_of(self) -> str:
        return str(self.decisions.index[0])

    @property
    def near(self) -> tuple[float, float]:
        """The lowest and the highest value of the first decision within 1% of the best cost."""
        first = self.decisions.iloc[0]
        return float(first["near_lower"]), float(first["near_upper"])

    @printed
    def __repr__(self) -> str:
        sentences = self._opening(not self.run_to_failure)
        for name, row in self.decisions.iterrows():
            units = self.policy._units(str(name), self._criterion)
            if row["near_lower"] < math.inf:
                near = _span(row["near_lower"], row["near_upper"], units)
                sentences.append(f"Within 1% of the best: {name} {near}.")
            if "lower" in row and row["lower"] < math.inf:
                span = _span(row["lower"], row["upper"], units)
                sentences.append(
                    f"From the fit's uncertainty, at {self._level}: best {name} {span}."
                )
        if self.p_run_to_failure:
            share = f"{100 * self.p_run_to_failure:.3g}%"
            sentences.append(f"Running to failure is best for {share} of the fit's draws.")
        return report(sentences, self.notes)


def _span(low: float, high: float, units: str) -> str:
    if high == math.inf:
        return f"{figure(low)}{units} or more"
    return (figure(low) if low == high else f"{figure(low)} to {figure(high)}") + units
