"""Periodic PM by simulation: every period is followed, or all until the start is forgotten."""

from __future__ import annotations

import math

import numpy as np

from imperfect.core.effects import REPAIR
from imperfect.errors import SimulationError
from imperfect.numerics.arrays import Floats
from imperfect.policies.problem import Problem
from imperfect.renewal.counts import Estimates
from imperfect.simulation.policy import BATCHES, PolicySimulator, batch_means, within_budget
from imperfect.simulation.population import PopulationNodes

_SETTLED = 8.0  # a burn-in lasts until the start weighs exp(−8)


@np.errstate(all="ignore")
def forgotten(members: PopulationNodes, code: int, pms: Floats, failures: Floats) -> Floats:
    """`[member, period]`: minus the log of what a new start still weighs after these events."""
    if members.model.ageless:
        return np.full(failures.shape, np.inf)
    rates = -np.log1p(-np.minimum(members.forgetting, 1 - 1e-9))
    return np.asarray(rates[:, [code]] * pms + rates[:, [REPAIR]] * np.minimum(failures, 1e300))


@np.errstate(all="ignore")
def simulated_under_pm(
    problem: Problem, code: int, periods: Floats, whole: Floats, parts: Floats, age: float = 0.0
) -> Estimates:
    """As `failures_under_pm`. After n periods to settle, 2n more stand for all that follow."""
    endless, discount = whole == math.inf, problem.criterion.discount
    n = (_settling(problem, code, periods) if endless.any() else 0 * periods)[:, None]
    whole = np.hstack([np.where(endless, 0.0, whole), n, 3 * n])
    parts = np.pad(parts, ((0, 0), (0, 2)))

    def run(paths: int) -> tuple[Floats, int]:
        counts, events = _counts(problem, code, periods, whole, parts, paths, age)
        early, both = counts[..., -2:-1], counts[..., -1:]
        ever = (both - early) / (2 * n[:, None])
        if discount:
            ever = early + (both - early) / -np.expm1(-2 * discount * periods[:, None] * n)[:, None]
        ever = np.where(both < math.inf, ever, np.inf)
        return np.where(endless[:, None], ever, counts[..., :-2]), events

    counts = within_budget(run, problem.members, len(periods), problem.effort)
    return Estimates(*batch_means(counts, 2), True)


def _settling(problem: Problem, code: int, periods: Floats) -> Floats:
    """The periods after which the start is forgotten, or the discount leaves little to count."""
    members, rate = problem.members, problem.criterion.discount * periods
    each = forgotten(members, code, np.ones(1), np.zeros((len(members), 1))).min()
    by_pm, faded = np.maximum(np.ceil(_SETTLED / each), 1.0), np.ceil(5 / rate)
    n = np.minimum(by_pm, np.minimum(faded, 6.0) if members.forgetting[:, REPAIR].any() else faded)
    unsure = np.flatnonzero(n < by_pm)
    while len(unsure):  # it ends at the latest where the paths run out of steps
        marks = np.outer(n[unsure], [1.0, 3.0])
        counts = _counts(problem, code, periods[unsure], marks, np.zeros(marks.shape), BATCHES)[0]
        early, both = np.moveaxis(counts.mean(axis=2), -1, 0)
        done = forgotten(members, code, n[unsure], early) >= _SETTLED
        done |= (n[unsure] >= faded[unsure]) & (early >= 0.95 * both)
        unsure = unsure[(members.weight @ ~done > 1e-3) & np.isfinite(both).all(axis=0)]
        n[unsure] *= 2
    return np.asarray(n)


def _counts(
    problem: Problem,
    code: int,
    periods: Floats,
    whole: Floats,
    parts: Floats,
    paths: int,
    age: float = 0.0,
) -> tuple[Floats, int]:
    """`[member, period, batch, j]`, and the events. What takes too many steps is infinite."""
    members, effort, size = problem.members, problem.effort, whole.shape[1]
    if (far := whole >= effort.steps).any() and effort.strict:
        raise SimulationError(
            f"this PM has no formula, and needs more than {effort.steps:,} periods followed, which "
            "is too many to simulate. Check the unit of time, or use a longer period or a shorter "
            "horizon."
        )
    times = np.where(far, 0.0, whole * periods[:, None] + parts)
    ends, cases = np.maximum(times.max(axis=1), 1e-300), np.arange(len(periods))[:, None]
    # All periods' times on one rising scale, so that one search finds every bin.
    marks = (2 * cases + np.sort(times, axis=1) / ends[:, None]).ravel()
    walk = PolicySimulator(members, len(periods), paths, effort, age)
    tally = np.zeros(len(members) * len(periods) * BATCHES * size)
    while len(walk):
        due = np.maximum((walk.pms + 1) * periods[walk.case] - walk.now, 0.0)
        failed, _ = walk.step(walk.gaps(), due, code)
        going = walk.now < ends[walk.case]
        away = walk.runaway(going)
        seen = np.flatnonzero(going & failed | away)
        case, now = walk.case[seen], walk.now[seen]
        bins = np.searchsorted(marks, 2 * case + now / ends[case]) - case * size
        worth = np.where(away[seen], np.inf, np.exp(-problem.criterion.discount * now))
        np.add.at(tally, walk.cell[seen] * size + bins, worth)
        walk.keep(going & ~away)
    counts = tally.reshape(len(members), len(periods), BATCHES, size).cumsum(axis=3)
    counts = np.take_along_axis(counts, times.argsort(axis=1).argsort(axis=1)[None, :, None], 3)
    return np.where(far[:, None], np.inf, counts * BATCHES / paths), walk.events
