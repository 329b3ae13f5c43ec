"""Any policy by simulation, from its rule: its cost with common random numbers, and its log."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from imperfect.core.effects import NOTHING, REPAIR
from imperfect.errors import SimulationError
from imperfect.limits import MAX_POLICY_EVENTS
from imperfect.logs import END, FAILURE, PM, Log
from imperfect.numerics.arrays import Floats, Ints, offsets_of
from imperfect.policies.problem import Problem
from imperfect.renewal.counts import FORGOTTEN, Estimates
from imperfect.simulation.policy import BATCHES, REPLACE, PolicySimulator, within_budget

REPLACEMENT = "replacement"  # its action in a log


class Next(NamedTuple):
    """For each lane: the time until planned maintenance, its effect, and that of a failure."""

    due: Floats
    planned: Ints | int = REPLACE
    repair: Ints | int = REPAIR


# From the lanes, their times to failure and their values of the decision.
Rule = Callable[[PolicySimulator, Floats, Floats], Next]


class Prices(NamedTuple):
    """Of a failure that is repaired, one that is met with a replacement, and planned work."""

    repair: float
    renewal: float
    planned: float


@np.errstate(all="ignore")
def simulated_costs(
    problem: Problem, values: Floats, rule: Rule, prices: Prices, settling: int = 0
) -> Estimates:
    """`[member, value]`. Without a horizon, a path runs until it is replaced.

    If it never is, it first has `settling` PMs, to forget that it started new, and then twice as
    many that stand for all time to come. If it is but starts used, its second cycle does that.
    """
    members = problem.members
    horizon, discount = problem.criterion.horizon, problem.criterion.discount
    cells = len(members) * len(values)
    end = min(horizon, FORGOTTEN / discount if discount else math.inf)

    def run(paths: int) -> tuple[Floats, int]:
        walk = PolicySimulator(members, len(values), paths, problem.effort, problem.age)
        tally = np.zeros((2, cells * BATCHES * 2))  # costs and times, before and after settling
        while len(walk):
            settled = walk.pms >= settling if settling else walk.renewals >= (problem.age > 0)
            gaps, start, place = walk.gaps(), walk.now, 2 * walk.cell + settled
            due, planned, repair = rule(walk, gaps, values[walk.case])
            failed, new = walk.step(gaps, due, planned, repair)
            going = walk.now < end * (1 - 1e-12)
            paid = np.where(failed, np.where(new, prices.renewal, prices.repair), prices.planned)
            length = np.minimum(walk.now, end) - start
            if discount:
                paid = paid * np.exp(-discount * walk.now)
                length = np.exp(-discount * start) * -np.expm1(-discount * length) / discount
            np.add.at(tally[0], place, np.where(going, paid, 0.0))
            np.add.at(tally[1], place, length)
            if horizon == math.inf:
                going &= walk.pms < 3 * settling if settling else ~(new & settled)
            away = walk.runaway(going)
            tally[0, place[away]] = np.inf
            walk.keep(going & ~away)
        return tally.reshape(
            2, len(members), len(values), BATCHES, 2
        ) * BATCHES / paths, walk.events

    def measure(cost: Floats, time: Floats) -> Floats:
        if horizon < math.inf:
            return np.asarray(cost.sum(axis=-1))
        rate = np.where(time[..., 1] > 0, cost[..., 1] / time[..., 1], 0.0)
        if not discount:
            return np.where(np.isinf(cost).any(axis=-1), np.inf, rate)
        return np.asarray(cost[..., 0] + np.maximum(1 / discount - time[..., 0], 0.0) * rate)

    tally = within_budget(run, members, len(values), problem.effort)
    total = tally.sum(axis=3, keepdims=True)
    value = np.nan_to_num(measure(*total / BATCHES)[..., 0], nan=np.inf, posinf=np.inf)
    others = measure(*(total - tally) / (BATCHES - 1))  # the jackknife
    return Estimates(value, np.nan_to_num(others.std(axis=-1) * math.sqrt(BATCHES - 1)), True)


@np.errstate(all="ignore")
def simulated_log(
    problem: Problem,
    value: float,
    rule: Rule,
    labels: Sequence[str],
    covariates: pd.DataFrame | None,
) -> Log:
    """One system for each member, up to the horizon. `labels` are the actions of the codes."""
    n, horizon = len(problem.members), problem.criterion.horizon
    walk, rows = PolicySimulator(problem.members, 1, 1, problem.effort, problem.age), []
    while len(walk):
        gaps = walk.gaps()
        due, planned, repair = rule(walk, gaps, np.full(len(walk), value))
        failed, _ = walk.step(gaps, due, planned, repair)
        going = walk.now < horizon * (1 - 1e-12)
        kind = np.where(going, np.where(failed, FAILURE, PM), END)
        code = np.where(going, np.where(failed, repair, planned), NOTHING)
        rows.append((walk.lane, np.where(going, walk.now, horizon), kind, code))
        if walk.runaway(going).any() or walk.events > MAX_POLICY_EVENTS:
            raise SimulationError(
                "under this policy the events come too fast to be told apart, or number over "
                f"{MAX_POLICY_EVENTS:,}. Use a shorter horizon or fewer systems."
            )
        walk.keep(going)
    system, time, kind, code = map(np.concatenate, zip(*rows, strict=True))
    order = np.argsort(system, kind="stable")
    names = [*[""] * (len(problem.members.effects.table) - len(labels)), *labels, REPLACEMENT]
    actions = tuple(sorted({names[c] for c in np.unique(code)} - {""}))
    index = np.array([actions.index(name) if name in actions else -1 for name in names], np.int16)
    return Log(
        systems=pd.RangeIndex(1, n + 1),
        offsets=offsets_of(np.bincount(system, minlength=n)),
        time=time[order],
        kind=kind[order].astype(np.int8),
        entry=np.zeros(n),
        action=index[code[order]] if actions else None,
        actions=actions,
        columns=None if covariates is None else covariates.iloc[system[order] % len(covariates)],
    )
