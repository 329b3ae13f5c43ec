"""A Policy: a rule of maintenance with its costs, some of whose decisions may be left open."""

from __future__ import annotations

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, Self, Unpack

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.core.effects import REPAIR, Effects
from imperfect.core.process import Covariates
from imperfect.errors import ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.scenario import DrawResults, Given, Scenario
from imperfect.logs import Log
from imperfect.logs.clock import UNITS
from imperfect.messages import WIDTH, Note, Notes, bullet, noted
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator, stream_keys
from imperfect.policies._costs.simulation import Rule, simulated_log
from imperfect.policies._costs.tails import Checked, checked
from imperfect.policies._costs.unplanned import population_rate, priced, unplanned_failures
from imperfect.policies._search.curve import Axis, Cost, Curve, Found, best_of
from imperfect.policies.problem import Criterion, Options, Problem, time_in
from imperfect.renewal.counts import Estimates
from imperfect.simulation.policy import SimulationBudget
from imperfect.simulation.population import PopulationNodes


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


# The members of a subject, for these effects, and roughly or not.
Gather = Callable[[Scenario, Effects, bool], PopulationNodes]


def population(scenario: Scenario, effects: Effects, rough: bool) -> PopulationNodes:
    return scenario.systems.nodes(effects, 5 if rough else 10)


@dataclass(frozen=True, kw_only=True, repr=False)
class Policy(ABC):
    """Costs are in any one currency, and times in the unit of the process.

    A time is downtime, during which a system does not age. It counts only for availability.
    """

    decisions: ClassVar[tuple[str, ...]]
    _otherwise: ClassVar[str] = "for running to failure"
    _counts: ClassVar[tuple[str, ...]] = ()  # the decisions that are whole numbers

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        known = [field.name for field in fields(cls)]
        if unknown := set(keywords) - set(known):
            raise ModelError(f"{cls.__name__} has no {min(unknown)}=. It has {', '.join(known)}.")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in self._given.items():
            if name.endswith(("_cost", "_time")):
                Parameter(name, bounds=(0.0, math.inf)).check(value)
            elif name in self.decisions:
                self._check(name, value)

    def evaluate(self, process: Given, **options: Unpack[Options]) -> Evaluation:
        """The cost of this policy, all of whose decisions must be given. See `Options`."""
        self._need_all("evaluate")
        problem = self._problem(process, options, population)
        lenient = replace(problem, effort=replace(problem.effort, strict=False))
        plain, usual = self._cost(problem), self._without(lenient)
        without = self._checked_without(lenient, usual)
        cost = without if self._never else checked(lenient, self._own_costs, plain)
        result = self._result(problem, cost, without, options)
        if spread := _over_draws(problem, self._cost_at, population, options):
            ends = spread.interval(result["alpha"], least=self._least_cost)
            lower, upper = (float(problem.criterion.shown(end[0])) for end in ends)
            result |= {"lower": lower, "upper": upper, "notes": (*spread.notes, *result["notes"])}
        return Evaluation(policy=self, **result)

    def optimize(self, process: Given, **options: Unpack[Options]) -> Optimum:
        """The best values of the decisions that were left open. See `Options`."""
        return self._optimum(self._problem(process, options, population), population, options)

    def simulate(
        self,
        process: Given,
        systems: int = 1,
        *,
        horizon: float | str,
        covariates: Covariates = None,
        assume: dict[str, float] | None = None,
        seed: Seed = None,
    ) -> Log:
        """The log of systems under this policy; for a fit, at its estimates.

        They start new, or at the model's `initial` age if that is one number.
        A replacement has the action `"replacement"`, and is a PM unless it meets a failure.
        """
        self._need_all("simulate")
        scenario, rng = Scenario.of(process, assume).plain_repairs(), generator(seed)
        scenario = self._prepared(scenario).with_covariates(covariates)
        effects = scenario.effects(self._codes(scenario))
        members = scenario.systems.drawn(effects, check_count("systems", systems), rng)
        criterion = Criterion(horizon=time_in(unit_of(scenario), horizon, "horizon"))
        problem = Problem(
            scenario, members, criterion, SimulationBudget(stream_keys(rng, 1)[0], steps=10**6)
        )
        value, rule = getattr(self, self.decisions[0]), self._rule(problem)
        log = simulated_log(problem, value, rule, effects.labels, scenario.covariates)
        note = Note("simulated", f"Simulated from {scenario.process!r} under {self!r}.")
        return replace(log, unit=unit_of(scenario), notes=(note, *problem.start_notes))

    def describe(self, unit: str | None = None) -> str:
        """The rule, in a sentence that names this unit of time."""
        self._need_all("describe")
        units = self._units(self.decisions[0], Criterion(unit=unit))
        return "Run to failure." if self._never else visible(self._sentence(units))

    __str__ = printed(repr)

    def __repr__(self) -> str:
        values = (
            f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in self._given.items()
        )
        return f"{type(self).__name__}({', '.join(values)})"

    @abstractmethod
    def _sentence(self, units: str) -> str: ...

    @abstractmethod
    def _costs(self, problem: Problem, values: Floats) -> Estimates:
        """`[member, value]`, for finite values of the first decision."""

    @abstractmethod
    def _rule(self, problem: Problem) -> Rule: ...

    def _units(self, name: str, criterion: Criterion) -> str:
        """What follows a value of this decision."""
        return "" if name in self._counts else criterion.units

    def _axis(self, problem: Problem) -> Axis:
        return Axis(problem.life, most=problem.criterion.horizon)

    def _codes(self, scenario: Scenario) -> set[int]:
        """The effects that the policy needs. It refuses here what has no meaning."""
        return {REPAIR}

    def _prepared(self, scenario: Scenario) -> Scenario:
        return scenario

    def _notes(self, problem: Problem) -> list[Note]:
        return []

    def _reference(self, problem: Problem) -> Estimates:
        """Each member's cost without the policy."""
        return priced(unplanned_failures(problem), self._price("repair", problem))

    def _check(self, name: str, value: Any) -> None:
        if value != math.inf and name in self._counts:
            check_count(name, value)
        elif value != math.inf:
            Parameter(name, positive=True).check(value)

    def _price(self, work: str, problem: Problem) -> float:
        name = f"{work}_{'time' if problem.criterion.availability else 'cost'}"
        if (value := getattr(self, name)) is None:
            by = "availability" if problem.criterion.availability else "cost"
            raise ModelError(f"judging {type(self).__name__} by {by} needs {name}=. Give it one.")
        return float(value)

    @property
    def _least_cost(self) -> float:
        return 0.0

    @property
    def _given(self) -> dict[str, Any]:
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        ordered = dict.fromkeys(self.decisions) | values
        return {name: values[name][0] for name in ordered if values[name][0] is not values[name][1]}

    @property
    def _open(self) -> list[str]:
        return [name for name in self.decisions if getattr(self, name) is None]

    @property
    def _never(self) -> bool:
        return bool(getattr(self, self.decisions[0]) == math.inf)

    def _need_all(self, verb: str) -> None:
        if self._open:
            raise ModelError(
                f"to {verb} {type(self).__name__}, give it {self._open[0]}=. optimize finds "
                "the best."
            )

    def _deciding(self, values: dict[str, float]) -> Self:
        whole = {k: int(v) for k, v in values.items() if k in self._counts and v < math.inf}
        changes: dict[str, Any] = values | whole
        return replace(self, **changes)

    def _problem(
        self, process: Given, options: Options, gather: Gather, unit: str | None = None
    ) -> Problem:
        check_alpha(options.get("alpha", 0.05))
        scenario = Scenario.of(process, options.get("assume")).plain_repairs()
        criterion = Criterion.of(options, unit_of(scenario) or unit)
        if gather is population or options.get("covariates") is not None:
            scenario = scenario.with_covariates(options.get("covariates"))
        members = gather(scenario, scenario.effects(self._codes(scenario)), False)
        key = stream_keys(generator(options.get("seed", 0)), 1)[0]
        return Problem(scenario, members, criterion, SimulationBudget(key, 3e6, tolerance=1e-4))

    def _own_costs(self, problem: Problem) -> Estimates:
        if self._never:
            return self._reference(problem)
        return self._costs(problem, np.array([getattr(self, self.decisions[0])], float)).column(0)

    def _cost(self, problem: Problem) -> Cost:
        return Cost.of(problem.pooled(self._own_costs(problem)))

    def _cost_at(self, problem: Problem) -> float:
        return self._cost(problem).value

    def _without(self, problem: Problem) -> Cost:
        """On the same members as the policy's costs, so that a search compares like with like."""
        return Cost.of(problem.pooled(self._reference(problem)))

    def _checked_without(self, problem: Problem, cost: Cost) -> Checked:
        if type(self)._reference is Policy._reference and (rate := population_rate(problem)):
            return Checked(Cost.of(priced(rate, self._price("repair", problem))))
        return checked(problem, self._reference, cost)

    def _search(self, problem: Problem, without: Cost) -> Found:
        def costs(values: Floats, share: float) -> Estimates:
            return problem.pooled(self._costs(problem.trying(share), values))

        axis, rough = self._searched_axis(problem), problem.effort.rough
        return best_of(self.decisions[0], Curve(costs), axis, without, rough)

    def _searched_axis(self, problem: Problem) -> Axis:
        axis = self._axis(problem)
        return replace(axis, highest=0) if self._pointless(problem) else axis

    def _pointless(self, problem: Problem) -> bool:
        """Whether it is known not to pay, since a younger system fails no less."""
        members = problem.members
        if not (members.model.traits.virtual_age and self.decisions[0] in self._open):
            return False
        return all(members.hazard(i).never_rises for i in range(len(members)))

    def _best_at(self, problem: Problem) -> list[float]:
        if self._pointless(problem):
            return [math.inf] * len(self._open)
        found = self._search(searching(problem), self._without(problem)).decisions
        return [found[name] for name in self._open]

    def _optimum(self, problem: Problem, gather: Gather, options: Options) -> Optimum:
        if not self._open:
            raise ModelError(
                f"leave {self.decisions[0]}= out for optimize to find it, or evaluate."
            )
        problem = replace(problem, effort=replace(problem.effort, strict=False))
        while True:  # a second time if the mean turns on a population's tails
            usual = self._without(problem)
            found = self._search(searching(problem), usual)
            best = self._deciding(found.decisions)
            cost = checked(problem, best._own_costs, found.cost)
            if cost.finer is None:
                break
            problem = cost.finer
        without = self._checked_without(problem, usual)
        result = best._result(problem, without if best._never else cost, without, options)
        result["notes"] = (*found.notes, *result["notes"])
        rows = [(found.decisions[name], *found.near[name]) for name in self._open]
        table = pd.DataFrame(rows, self._open, ["optimum", "near_lower", "near_upper"], np.float64)
        if spread := _over_draws(problem, self._best_at, gather, options):
            most = max(self._axis(problem).bounded, default=math.inf)
            table["lower"], table["upper"] = spread.interval(result["alpha"], len(rows), most=most)
            never = (spread.values(len(rows)) == math.inf).all(axis=1)
            result |= {name: float(table[name].iloc[0]) for name in ("lower", "upper")}
            result["p_run_to_failure"] = (
                float(never.mean()) if self._open[0] == self.decisions[0] else 0.0
            )
            result["notes"] = (*spread.notes, *result["notes"])
        columns = {"cost": problem.criterion.shown(found.curve.costs), "stderr": found.curve.errors}
        curve = pd.DataFrame(columns, pd.Index(found.curve.values, name=self._open[0]))
        table, curve = noted(table, result["notes"]), noted(curve, result["notes"])
        return Optimum(policy=best, decisions=table, curve=curve, **result)

    def _result(
        self, problem: Problem, cost: Checked, without: Checked, options: Options
    ) -> dict[str, Any]:
        result = figures(problem, cost, without, [*self._notes(problem), *problem.start_notes])
        return result | {"alpha": options.get("alpha", 0.05)}


def unit_of(scenario: Scenario) -> str | None:
    return None if scenario.fit is None else scenario.fit.log.unit


def searching(problem: Problem) -> Problem:
    """A search leaves off where a path has so many events that it can hardly be the best."""
    steps = 600 if problem.effort.rough else 4000
    return replace(problem, effort=replace(problem.effort, steps=steps))


def _over_draws(
    problem: Problem, task: Callable[[Problem], Any], gather: Gather, options: Options
) -> DrawResults | None:
    draws = check_count("draws", options.get("draws", 200), 0)
    if problem.scenario.fit is None or not draws:
        return None
    at_draw = partial(
        _at_draw, task, gather, problem.members.effects, problem.criterion, problem.effort
    )
    workers: dict[str, Any] = {name: options.get(name) for name in ("n_jobs", "progress")}
    return problem.scenario.over_draws(at_draw, draws, options.get("seed", 0), **workers)


def _at_draw(
    task: Callable[[Problem], Any],
    gather: Gather,
    effects: Effects,
    criterion: Criterion,
    effort: SimulationBudget,
    scenario: Scenario,
) -> Any:
    # Each draw has its own luck, which widens the interval a little but does not shift it.
    bits = scenario.process.params.to_numpy().view(np.uint64).tolist()
    key = stream_keys(np.random.default_rng([int(effort.key), *bits]), 1)[0]
    rough = replace(effort, key=key, events=6e5, steps=2000, tolerance=math.inf)
    return task(Problem(scenario, gather(scenario, effects, True), criterion, rough))
