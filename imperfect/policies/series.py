"""Degrees of repair across a series system under a budget (Liu, 2020, section 3.3.2)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from imperfect.console import printed
from imperfect.core.effects import REPAIR
from imperfect.core.process import Covariates
from imperfect.errors import ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.scenario import DrawResults, Given, Scenario
from imperfect.messages import Note, noted
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import (
    Replicates,
    Workers,
    attempt,
    check_count,
    check_workers,
    in_workers,
)
from imperfect.numerics.streams import Seed, generator
from imperfect.policies._costs.unplanned import long_run_rates
from imperfect.policies._search.curve import NEAR
from imperfect.policies.base import figure, population, report
from imperfect.policies.degree import RepairDegree, at_degree
from imperfect.policies.problem import Criterion, Options, Problem
from imperfect.simulation.population import PopulationNodes

_KNOTS = np.append(np.geomspace(1e-3, 0.1, 6), [0.17, 0.26, 0.38, 0.52, 0.68, 0.84, 0.94, 1.0])
_DEGREES = np.concatenate([[0.0], np.geomspace(1e-3, 0.04, 20)[:-1], np.linspace(0.04, 1, 193)])
_FRONT = 600  # plans that are kept while the components are added one by one


@dataclass(frozen=True, repr=False, eq=False)
class SeriesPlan:
    """Made by `plan_series`. All is per unit of time in the long run.

    Attributes:
        components: For each, its best `degree`, its `failure_rate` and its `cost`; the range
            `near_lower` to `near_upper` of degrees in plans within the budget and 1% of the fewest
            failures; and with fits an interval for the degree, `lower` and `upper`.
        failure_rate: Of the system.
        failure_rate_without: With the present repairs.
        curve: The least `failure_rate` at each `cost`.
        unit: Of time, if the fitted logs have one.
    """

    components: pd.DataFrame
    failure_rate: float
    cost: float
    budget: float
    failure_rate_without: float
    curve: pd.DataFrame
    notes: tuple[Note, ...]
    unit: str | None = None

    @printed
    def __repr__(self) -> str:
        said = (
            f"The system fails {figure(self.failure_rate)} times {Criterion(unit=self.unit).per}, "
            f"against {figure(self.failure_rate_without)} with the present repairs, and costs "
            f"{figure(self.cost)} of a budget of {figure(self.budget)}."
        )
        return report([said], self.notes, self.components)


def plan_series(
    policy: RepairDegree | Sequence[RepairDegree],
    components: Sequence[Given] | Mapping[Any, Given],
    *,
    budget: float,
    covariates: Covariates = None,
    alpha: float = 0.05,
    draws: int = 200,
    seed: Seed = 0,
    **workers: Unpack[Workers],
) -> SeriesPlan:
    """The degrees of repair that give a series system the fewest failures within a budget.

    Args:
        policy: The cost of a repair: one for all components, or one for each.
        components: Their ARA∞ or Brown–Proschan processes or fits, as a list or by name.
        budget: The most that all repairs may cost per unit of time.
        covariates: A value for each column that a component's model uses.
        alpha: One minus the level of the intervals from fits, which come from `draws`.
    """
    check_workers(workers)
    check_alpha(alpha)
    budget, rng = Parameter("budget", positive=True).check(budget), generator(seed)
    parts = _parts(policy, components, covariates)
    units = {unit for part in parts if (unit := part.problem.criterion.unit)}
    if len(units) > 1:
        raise ModelError(
            f"the components' logs are in {' and '.join(sorted(units))}. Fit them in one unit."
        )
    names = list(components) if isinstance(components, Mapping) else range(1, len(parts) + 1)
    tables = [part.table() for part in parts]
    front = _front(tables, math.inf)
    degrees = _polish(parts, _best(tables, budget), budget)
    rates, costs = np.array([part.at(d) for part, d in zip(parts, degrees, strict=True)]).T
    table = pd.DataFrame({"degree": degrees, "failure_rate": rates, "cost": costs}, pd.Index(names))
    near = [_near(tables, i, budget, NEAR * rates.sum(), d) for i, d in enumerate(degrees)]
    table[["near_lower", "near_upper"]] = near
    notes = [note for part in parts for note in part.problem.scenario.notes]
    if any(part.problem.scenario.fit for part in parts) and check_count("draws", draws, 0):
        spread = _over_draws(parts, budget, draws, rng, workers)
        table["lower"], table["upper"] = spread.interval(alpha, len(parts), most=1.0)
        notes = spread.notes + notes
    present = sum(part.at(part.problem.members.strengths[0, REPAIR])[0] for part in parts)
    curve = pd.DataFrame({"failure_rate": front[:, 0]}, pd.Index(front[:, 1], name="cost"))
    totals = float(rates.sum()), float(costs.sum())
    table, unit = noted(table.rename_axis("component"), notes), min(units, default=None)
    return SeriesPlan(table, *totals, budget, present, curve, table.attrs["notes"], unit)


@dataclass(frozen=True)
class _Part:
    policy: RepairDegree
    problem: Problem

    def at(self, degree: float) -> tuple[float, float]:
        """The failure rate and the cost."""
        members = at_degree(self.problem.members, degree)
        rate = long_run_rates(members, self.problem.effort).pooled(members.weight).value.item()
        price = self.policy._repair_price(degree, self.problem)
        return rate, price and price * rate

    @np.errstate(all="ignore")
    def table(self) -> Floats:
        """Rows of failure rate, cost and degree. The rate is nearly a power of the degree."""
        from scipy.interpolate import PchipInterpolator

        known = np.log(np.maximum([self.at(degree)[0] for degree in _KNOTS], 1e-300))
        rates = np.append(
            self.at(0.0)[0], np.exp(PchipInterpolator(np.log(_KNOTS), known)(np.log(_DEGREES[1:])))
        )
        prices = np.array([self.policy._repair_price(d, self.problem) for d in _DEGREES.tolist()])
        return np.column_stack([rates, prices * rates, _DEGREES])[rates < math.inf]


def _parts(policy: Any, components: Any, covariates: Covariates) -> list[_Part]:
    if isinstance(components, Mapping):
        components = list(components.values())
    n = len(components) if isinstance(components, Sequence) else 0
    policies = list(policy) if isinstance(policy, Sequence) else [policy] * n
    plain = all(isinstance(p, RepairDegree) and p.degree is None and not p.reward for p in policies)
    if not (n and plain and len(policies) == n):
        raise ModelError(
            "plan_series takes a RepairDegree without a degree or a reward, or one for each "
            "component, and then the components as a list or a mapping."
        )
    parts = []
    for own, component in zip(policies, components, strict=True):
        model = Scenario.of(component).model
        options: Options = {"covariates": covariates if model.covariates else None}
        problem = own._problem(component, options, population)
        if not (model.repair.forgets and model.traits.virtual_age):
            raise ModelError(
                f"{model.name} has no steady state to plan for. Use ARAInf or BrownProschan."
            )
        parts.append(_Part(own, problem))
    return parts


def _over_draws(
    parts: list[_Part], budget: float, n: int, rng: np.random.Generator, workers: Workers
) -> DrawResults:
    """The fits are independent, so any of their draws go together."""
    rows: list[Sequence[Any]] = []
    bare = []
    for part in parts:
        scenario = part.problem.scenario
        rows.append(scenario.draws(n, rng).to_dict("records") if scenario.fit else [None] * n)
        bare.append(_Part(part.policy, replace(part.problem, scenario=replace(scenario, fit=None))))
    task, draws = partial(attempt, partial(_best_at, bare, budget)), list(zip(*rows, strict=True))
    return DrawResults(Replicates(list(in_workers(task, draws, "draws", **workers))))


def _front(tables: list[Floats], budget: float) -> Floats:
    """The plans that no other beats in both: rows of failure rate, cost, then each degree."""
    plans = np.zeros((1, 2))
    for table in tables:
        table = table[_unbeaten(table[:, 0], table[:, 1])]
        rate, cost = (np.add.outer(plans[:, i], table[:, i]).ravel() for i in (0, 1))
        within = np.flatnonzero(cost <= budget)
        kept = within[_unbeaten(rate[within], cost[within])]
        kept = kept[
            np.unique(np.linspace(0, len(kept) - 1, min(len(kept), _FRONT)).astype(np.int64))
        ]
        plan, row = np.divmod(kept, len(table))
        plans = np.column_stack([rate[kept], cost[kept], plans[plan, 2:], table[row, 2]])
    return plans


def _unbeaten(rate: Floats, cost: Floats) -> Any:
    order = np.argsort(cost, kind="stable")
    return order[rate[order] < np.append(np.inf, np.minimum.accumulate(rate[order]))[:-1]]


def _best(tables: list[Floats], budget: float) -> Floats:
    if not len(front := _front(tables, budget)):
        least = sum(table[:, 1].min() for table in tables)
        raise ModelError(
            f"no degrees of repair keep within the budget. The least cost is {least:.5g}."
        )
    return np.asarray(front[-1, 2:])


def _polish(parts: list[_Part], start: Floats, budget: float) -> Floats:
    """From the best plan on the grid, with the exact rates."""
    from scipy.optimize import minimize

    known = [cache(part.at) for part in parts]

    def totals(x: Floats) -> Floats:
        return np.asarray(np.sum([at(float(d)) for at, d in zip(known, x, strict=True)], axis=0))

    scale = totals(start)[0] or 1.0
    options: Any = {"ftol": 1e-12, "eps": 1e-7}
    within: Any = {"type": "ineq", "fun": lambda x: 1 - totals(x)[1] / budget}

    def objective(x: Floats) -> float:
        return float(totals(x)[0] / scale)

    found = minimize(
        objective,
        start,
        method="SLSQP",
        bounds=[(max(d - 0.1, d / 2), min(d + 0.1, 1.0) if d else 0.0) for d in start],
        constraints=within,
        options=options,
    )
    x = np.where(found.x > 1 - 1e-9, 1.0, found.x)
    return x if totals(x)[1] <= budget * (1 + 1e-8) else start


def _near(
    tables: list[Floats], i: int, budget: float, limit: float, degree: float
) -> tuple[float, float]:
    """The degrees of one component with which the others can keep to the budget and the limit."""
    others, own = _front(tables[:i] + tables[i + 1 :], budget), tables[i]
    place = np.searchsorted(others[:, 1], budget - own[:, 1], "right")
    degrees = own[own[:, 0] + np.append(np.inf, others[:, 0])[place] <= limit, 2]
    return degrees.min(initial=degree), degrees.max(initial=degree)


def _best_at(parts: list[_Part], budget: float, rows: tuple[Any, ...]) -> Floats:
    tables = []
    for part, row in zip(parts, rows, strict=True):
        problem = part.problem
        scenario = replace(problem.scenario, process=problem.scenario.process.at(row))
        members: PopulationNodes = population(scenario, problem.members.effects, True)
        tables.append(_Part(part.policy, replace(problem, members=members)).table())
    return _best(tables, budget)
