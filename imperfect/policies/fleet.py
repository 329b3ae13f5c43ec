"""One period for a fleet whose systems differ, against one for each (Liu, 2020, Example 4.1.3)."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from imperfect.analysis.forecasts.forecast import observe
from imperfect.console import printed
from imperfect.core.effects import Effects
from imperfect.core.process import Process
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.inference.process import ObservedHistory
from imperfect.inference.scenario import Given, Scenario
from imperfect.logs import Log
from imperfect.messages import Note, noted
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Bools, Floats, group_of
from imperfect.numerics.quadrature import log_gamma_quantiles, normal_rule
from imperfect.numerics.replicates import check_count
from imperfect.policies._search.curve import Axis, vertex
from imperfect.policies.base import Gather, Optimum, Policy, figure, population, report, searching
from imperfect.policies.periodic import BlockReplacement, PeriodicPM
from imperfect.policies.problem import Options, Problem
from imperfect.policies.replacement import AgeReplacement
from imperfect.renewal.counts import Estimates
from imperfect.simulation.population import PopulationNodes

_SPACING = 0.25  # of the log-levels between which costs are interpolated
_DEPTH = 8.0  # a log-level so far below the fleet's mean is as good as that


@dataclass(frozen=True, repr=False, eq=False)
class FleetPlan:
    """Made by `plan_fleet`. Costs are for an average system, and a period of infinity is never.

    Attributes:
        summary: A row for each way to plan, with its `period` if it has one, its `cost`, and its
            `saving` as a share of the cost of one period for all.
        systems: For each, its own best `period` and `cost`, and its `common_cost` under one
            period; with groups also its `group` and the `group_period`. For a population, a row
            stands for a `share` of it.
        common: The best single period in full, with its curve and its interval.
    """

    summary: pd.DataFrame
    systems: pd.DataFrame
    common: Optimum
    notes: tuple[Note, ...]

    @printed
    def describe(self, systems: bool = False) -> str:
        """The summary and the notes, and if asked the table of systems."""
        unit = f" Periods are in {self.common.unit}." if self.common.unit else ""
        said = (
            f"The {self.common.criterion} of an average system. A saving is against one period "
            f"for all, and a negative one is a loss.{unit}"
        )
        tables = [self.summary, self.systems][: 1 + systems]
        return report([said], self.notes, *map(_worded, tables))

    def __repr__(self) -> str:
        return self.describe()


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(table).copy()
    for name in {"period", "group_period"} & set(table):
        table[name] = [
            "never" if t == math.inf else figure(t) if t > 0 else "" for t in table[name]
        ]
    if "saving" in table:
        table["saving"] = [f"{s:.2%}" if abs(s) < math.inf else "" for s in table["saving"]]
    return table


def plan_fleet(
    policy: Policy,
    process: Given,
    log: Log | pd.DataFrame | None = None,
    *,
    groups: int | str | Mapping[Any, Any] | None = None,
    ignoring: Given | None = None,
    **options: Unpack[Options],
) -> FleetPlan:
    """Compare one period for all with one for each system or group, and with ignoring the spread.

    Args:
        policy: `BlockReplacement`, `AgeReplacement`, or `PeriodicPM` with its `replace_every`.
        process: A fit or a process with frailty or covariates, or a population.
        log: The histories that show each system's frailty. By default the log that was fitted.
        groups: A column of the log, a mapping from systems to groups, or a number of equal
            groups, by the systems' own periods.
        ignoring: What is believed if the systems are taken as alike. By default the same model
            without frailty and covariates, fitted to the same log; or else the process without
            its frailty or its laws.
    """
    timed = isinstance(policy, BlockReplacement | AgeReplacement | PeriodicPM)
    if not (timed and policy._open == [policy.decisions[0]]):
        raise ModelError(
            "plan_fleet takes BlockReplacement, AgeReplacement, or PeriodicPM with its "
            "replace_every=, and with the period or age left open."
        )
    scenario, observed = Scenario.of(process, options.get("assume")), None
    gather: Gather = population
    if not scenario.laws:
        observed = _observe(scenario, log, options)
        gather = partial(_levels, observed)
    elif log is not None or scenario.model.frailty or scenario.model.random_effects:
        raise ModelError(
            "a population's systems are known by their own values, so it takes no log and no "
            "unseen frailty. For frailty, pass a fit, or a process with its log."
        )
    unit = None if observed is None else observed.log.unit
    problem = policy._problem(process, options, gather, unit)
    common = policy._optimum(problem, gather, options)
    shares, sizes = np.eye(len(problem.members)), problem.members.weight
    index: pd.Index[Any] = pd.RangeIndex(1, len(sizes) + 1, name="system")
    if observed is not None:
        shares = _shares(observed, problem.scenario, _SPACING)[1]
        sizes = np.full(len(shares), 1 / len(shares))
        index = observed.log.systems.rename("system")
    plain = _plainly(options, ignoring) | {"horizon": problem.criterion.horizon}
    naive = policy.optimize(ignoring or _alike(scenario), **plain).optimum

    axis, values, own = curves(policy, problem, shares, [common.optimum, naive])
    periods, least = lowest(axis, values, own)
    at = {
        name: own[:, np.searchsorted(values, period)]
        for name, period in (("common", common.optimum), ("naive", naive))
    }
    shown = problem.criterion.shown
    table = pd.DataFrame(
        {"period": periods, "cost": shown(least), "common_cost": shown(at["common"])}, index
    )
    if observed is None:
        table.insert(0, "share", sizes)
    rows = {
        "run to failure": (math.inf, sizes @ own[:, -1]),
        "ignoring heterogeneity": (naive, sizes @ at["naive"]),
        "one period": (common.optimum, sizes @ at["common"]),
    }
    if groups is not None:
        table["group"] = _groups(groups, observed, index, periods)
        codes = pd.factorize(table["group"], use_na_sentinel=False)[0]
        weights = (codes == np.arange(codes.max() + 1)[:, None]) * sizes
        best, cost = lowest(axis, values, Estimates(own, 0 * np.isinf(own)).pooled(weights).value)
        table["group_period"], rows["one for each group"] = best[codes], (math.nan, cost.sum())
    rows["one for each system"] = (math.nan, sizes @ least)
    summary = pd.DataFrame.from_dict(rows, "index", columns=["period", "cost"]).rename_axis("plan")
    summary["cost"] = shown(summary["cost"].to_numpy())
    one = summary["cost"]["one period"]
    if observed is None and abs(one - common.cost) > 0.01 * common.cost + 6 * common.stderr:
        raise ModelError(
            "the mean cost turns on rare systems in the tail of the population, which a table of "
            "systems cannot show. Give laws with bounds, or a value for each system."
        )
    summary["saving"] = (1 - summary["cost"] / one).where(summary["cost"] != one, 0.0)
    said = "Each system's frailty is taken from its history, with the doubt that this leaves."
    notes = (
        [Note("frailty-from-history", said), *common.notes]
        if scenario.model.frailty
        else common.notes
    )
    return FleetPlan(noted(summary, notes), noted(table, notes), common, tuple(notes))


def _observe(
    scenario: Scenario, log: Log | pd.DataFrame | None, options: Options
) -> ObservedHistory:
    model = scenario.model
    if model.random_effects or not (model.frailty or model.covariates):
        more = " A population from process.varying gives each system its own values."
        raise ModelError(
            f"plan_fleet needs systems that differ by frailty or covariates, and {model.name} has "
            f"{'a p that varies' if model.random_effects else 'neither'}. Use optimize for one "
            f"period.{more if model.has_clock else ''}"
        )
    if options.get("covariates") is not None:
        scenario = scenario.with_covariates(options["covariates"])
    return cast(ObservedHistory, observe(scenario, log, None, None))


def _shares(observed: ObservedHistory, scenario: Scenario, spacing: float) -> tuple[Floats, Floats]:
    """Even log-levels, and for each system the weights that give its mean cost from theirs."""
    present = replace(observed, process=scenario.process).current()
    scores, weights = normal_rule(8 if np.isfinite(present.shape).any() else 1)
    with np.errstate(all="ignore"):
        logs = np.log(present.multiplier)[:, None] + log_gamma_quantiles(present.shape, scores)
    if not (logs < math.inf).all():
        raise ModelError(
            f"{scenario.process!r} cannot have given this log. Check the unit of time."
        )
    logs = np.maximum(logs, math.log(present.mean(present.multiplier).mean()) - _DEPTH)
    place = (logs - logs.min()) / spacing + 1
    first = place.astype(np.int64) - 1
    shares = np.zeros((len(present.offsets) - 1, first.max() + 4))
    t, owner = place - first, group_of(present.offsets)[:, None]
    for k in range(4):  # Lagrange's cubic
        basis = math.prod((t - j) / (k - j) for j in range(4) if j != k)
        np.add.at(shares, (owner, first + k), basis * weights * present.weight[:, None])
    used = np.flatnonzero(np.abs(shares).max(axis=0) > 1e-7)
    shares = shares[:, used]
    return logs.min() + spacing * (used - 1), shares / shares.sum(axis=1, keepdims=True)


def _levels(
    observed: ObservedHistory, scenario: Scenario, effects: Effects, rough: bool
) -> PopulationNodes:
    logs, shares = _shares(observed, scenario, 3 * _SPACING if rough else _SPACING)
    typical = scenario.systems.nodes(effects, 1).take(np.zeros(len(logs), np.int64))
    return replace(typical, multiplier=np.exp(logs), weight=shares.mean(axis=0))


def _alike(scenario: Scenario) -> Given:
    if scenario.fit is None and not scenario.model.covariates:
        process = scenario.process
        return process.at({FRAILTY.name: 0.0}) if scenario.model.frailty else process
    if scenario.fit is None:
        raise ModelError(
            "pass ignoring=, a process without covariates that takes systems as alike."
        )
    model, fit = copy.copy(scenario.fit.model), scenario.fit
    model.frailty = model.covariates = None
    names = {p.name for p in model.parameters(model.effects)}
    fixed = {str(k): v for k, v in fit.params[fit.status == "fixed"].items() if k in names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ImperfectWarning)  # it is what the naive would go by
        alike: Process = model.fit(fit.log, fixed=fixed, ties="keep").process
    return alike.at({k: v for k, v in scenario.assumed.items() if k in names})


def _plainly(options: Options, ignoring: object) -> Options:
    plain = options | {"draws": 0, "covariates": None}
    return plain if ignoring else plain | {"assume": None}


def _groups(
    groups: Any, observed: ObservedHistory | None, index: pd.Index[Any], periods: Floats
) -> Any:
    if isinstance(groups, Mapping | pd.Series):
        given = {str(system): group for system, group in dict(groups).items()}
        if missing := [system for system in index if str(system) not in given]:
            raise ModelError(f"groups= has no group for system {missing[0]}. Add it.")
        return [given[str(system)] for system in index]
    if not isinstance(groups, str):
        ranks = np.argsort(np.argsort(periods, kind="stable"), kind="stable")
        return 1 + ranks * check_count("groups", groups) // len(ranks)
    log = None if observed is None else observed.log
    if log is None or log.columns is None or groups not in log.columns:
        raise ModelError(f"groups={groups!r} is no column of the log. Pass a mapping or a number.")
    return log.columns[groups].groupby(group_of(log.offsets)).last().to_numpy()


_DIP, _FARTHEST = 2.0**20, 2.0**200  # in lives: how far a dip is looked for, and a fall followed


@np.errstate(all="ignore")
def curves(
    policy: Policy, problem: Problem, shares: Floats, wanted: list[float]
) -> tuple[Axis, Floats, Floats]:
    """The periods, and a row of costs for each row of shares. The last is that of none."""
    problem, members, judged = searching(problem), problem.members, problem.criterion.judged
    problem = replace(problem, effort=replace(problem.effort, strict=False))
    lives = members.lives
    axis, needed = policy._axis(problem), [value for value in wanted if value < math.inf]
    never = judged(policy._reference(problem)).pooled(shares)
    values, (costs, errors) = np.empty(0), np.empty((2, len(shares), 0))

    def add(more: Floats) -> bool:
        """Whether they were simulated."""
        nonlocal values, costs, errors
        more = more[~np.isclose(more[:, None], [*values, *needed], 1e-4, 0).any(axis=1)]
        if not len(more := more if len(values) else np.union1d(more, needed)):
            return False
        found = judged(policy._costs(problem, more)).pooled(shares)
        order = np.argsort(values := np.append(values, more))
        values, costs = values[order], np.hstack([costs, found.value])[:, order]
        errors = np.hstack([errors, found.error])[:, order]
        return found.simulated

    def span(low: float, high: float, density: float) -> Floats:
        return axis.between(low, high, min(math.ceil(density * math.log(high / low)) + 1, 150))

    def paying() -> Bools:
        doubt = 4 * np.hypot(errors, never.error[:, None])
        return np.asarray(((costs + doubt).min(axis=1) < never.value * (1 - 1e-7)), bool)

    middle = needed or [min(problem.life, axis.most)]
    low, high = min(middle) / 3, min(max(middle) * 3, axis.most)
    simulated = add(span(low, high, 12))
    while (paying() & (costs.argmin(axis=1) == 0)).any() or low > lives.min() / 4:
        if low < lives.min() * 2.0**-40:
            raise ModelError("a system's cost keeps falling as its period shrinks to 0.")
        add(span(low / 4, low, 12 if simulated else 6))
        low /= 4
    factor = 4.0
    while high < min(axis.most, _FARTHEST * lives.max()):
        at_edge = costs.argmin(axis=1) == len(values) - 1
        hopeful = (never.value > 0) & (costs[:, -1] < math.inf) & (high < _DIP * lives.max())
        if not np.where(paying(), at_edge, hopeful & (not policy._pointless(problem))).any():
            break
        add(span(high, min(high * factor, axis.most), 12 if simulated else 6))
        high, factor = high * factor, factor if simulated else min(factor**2, 2.0**16)
    if axis.most == math.inf and (paying() & _falling(costs)).any():
        raise ModelError(
            "a system's cost still falls at the longest period that can be computed, and is lower "
            "there than that of running to failure. Judge by horizon=."
        )
    for _ in range(0 if simulated else 2):  # one parabola on the grid would miss a steep dip
        best = np.unique(costs.argmin(axis=1)[paying()])
        cells = np.intersect1d(np.append(best - 1, best), np.arange(len(values) - 1))
        add(np.unique([t for k in cells for t in axis.between(values[k], values[k + 1], 4)]))
    return axis, values, np.column_stack([costs, never.value])


def lowest(axis: Axis, values: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """The best period and its cost, for rows of costs whose last is that of running to failure."""
    planned, never = costs[:, :-1], costs[:, -1]
    places, least = np.log(values[planned.argmin(axis=1)]), planned.min(axis=1)
    if axis.smooth:
        places, least = vertex(np.log(values), planned)
    none = (_falling(planned) & (axis.most == math.inf)) | (least >= never * (1 - 1e-7))
    return np.where(none, np.inf, np.exp(places)), np.where(none, never, least)


def _falling(costs: Floats) -> Bools:
    """Whether the lowest of each row is the last that is finite."""
    last = costs.shape[1] - 1 - np.isfinite(costs)[:, ::-1].argmax(axis=1)
    return np.asarray(costs.argmin(axis=1) == last)
