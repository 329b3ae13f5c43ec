"""The expected failures of each member: by an equation where there is one, or by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from imperfect.models.effects import NOTHING, REPAIR, ara
from imperfect.models.onward.generator import Generator, Grain, OutOfReach, refined, top_age
from imperfect.models.onward.hazard import NO_STEP, Hazard, Step
from imperfect.models.onward.kijima import kijima_counts
from imperfect.models.onward.members import Members
from imperfect.models.onward.walk import BATCHES, Effort, Walk, batch_means, within_budget
from imperfect.numerics.arrays import Floats, Ints

FORGOTTEN = 30.0  # discounting by exp(−30) leaves nothing of what follows


class Estimates(NamedTuple):
    """One row a member. An `error` is a standard error if `simulated`, and else a bound."""

    value: Floats
    error: Floats
    simulated: bool = False

    def changed(self, change: Callable[[Floats], Floats]) -> Estimates:
        """With the values and the errors rearranged alike."""
        return Estimates(change(self.value), change(self.error), self.simulated)

    def column(self, k: int) -> Estimates:
        return self.changed(lambda table: table[..., k])

    @np.errstate(all="ignore")
    def pooled(self, weights: Floats) -> Estimates:
        """The members' mean; or several means, for several rows of weights."""
        infinite = np.tensordot(weights != 0, np.isinf(self.value) * 1.0, 1) > 0
        value = np.tensordot(weights, np.where(np.isinf(self.value), 0.0, self.value), 1)
        power = 2 if self.simulated else 1
        error = np.tensordot(np.abs(weights) ** power, self.error**power, 1) ** (1 / power)
        return Estimates(np.where(infinite, np.inf, value), error, self.simulated)


def by_formula(
    members: Members, formula: Callable[[int], tuple[Floats, Floats]]
) -> Estimates | None:
    """None if the formula, given a member's number, is out of reach for any of them."""
    try:
        values, errors = zip(*map(formula, range(len(members))), strict=True)
    except OutOfReach:
        return None
    return Estimates(np.array(values), np.array(errors))


def steps_of(members: Members, i: int, codes: Sequence[int]) -> list[Step]:
    """What a repair and then these PMs do, if the age alone decides that."""
    steps = [members.step(i, code) for code in (REPAIR, *codes)]
    if None in steps:
        raise OutOfReach
    return [step for step in steps if step is not None]


@np.errstate(all="ignore")
def failures_by(
    members: Members, times: Floats, effort: Effort, age: float = 0.0, discount: float = 0.0
) -> Estimates:
    """The discounted failures up to each time, without PM."""
    times = np.minimum(times, FORGOTTEN / discount) if discount else times

    def solve(i: int, hazard: Hazard, times: Floats) -> tuple[Floats, Floats]:
        step = members.step(i) if age else members.only_step(i)
        if step == NO_STEP:
            return _discounted(lambda t: (hazard.exposure(age, t), 0 * t), times, discount)
        if step is not None:
            return refined(partial(_counts, hazard, step, age, discount, times), effort.tolerance)
        if members.has_virtual_age and members.effects.table[REPAIR] == ara(1):
            keep = 1 - members.strengths[i, REPAIR]
            counts = partial(kijima_counts, hazard, keep, age, tolerance=effort.tolerance)
            return _discounted(counts, times, discount)
        raise OutOfReach

    @cache
    def stretched() -> Floats:
        """Members whose power laws differ only in their unit of time share one solution."""
        lives = np.array([members.hazard(i).life for i in range(len(members))])
        scaled = np.outer(lives[0] / lives, times)
        return np.reshape(solve(0, members.hazard(0), scaled.ravel()), (2, *scaled.shape))

    rows = np.column_stack([members.hazards[:, 1:], members.values])
    shared = members.model.baseline.level == "scale" and (rows == rows[0]).all()

    def formula(i: int) -> tuple[Floats, Floats]:
        if shared and not (age or discount) and (members.level > 1e-30).all():
            return stretched()[0, i], stretched()[1, i]
        return solve(i, members.hazard(i), times)

    if found := by_formula(members, formula):
        return found
    marks, place = np.unique(times, return_inverse=True)
    never = np.array([math.inf])

    def bins(walk: Walk) -> Ints:
        return np.searchsorted(marks, walk.now)

    counts = _simulated(members, never, NOTHING, bins, len(marks), effort, age, discount)
    return counts.changed(lambda table: table[:, 0, place])


@np.errstate(all="ignore")
def failures_under_pm(
    members: Members,
    periods: Floats,
    parts: Floats,
    n: int,
    code: int,
    effort: Effort,
    discount: float = 0.0,
) -> Estimates:
    """The discounted failures of a new system, as `[member, period, k, 2]`, for k below n.

    The two are up to a `part` of the way into period k, which is a time, and up to its end.
    """

    def formula(i: int) -> tuple[Floats, Floats]:
        repair, pm = steps_of(members, i, [code])
        if repair == NO_STEP and pm.renew in (0, 1):
            keep = pm.keep * (1 - pm.renew)
            counts = _counts_if_minimal(members.hazard(i), keep, discount, periods, parts, n)
            return counts, np.zeros(counts.shape)
        compute = partial(
            _counts_under_pm, members.hazard(i), repair, pm, discount, periods, parts, n
        )
        return refined(compute, effort.tolerance)

    if found := by_formula(members, formula):
        return found

    def bins(walk: Walk) -> Ints:
        late = walk.now - walk.pms * periods[walk.case] > parts[walk.case]
        return 2 * walk.pms + late

    counts = _simulated(members, periods, code, bins, 2 * n, effort, 0.0, discount)
    return counts.changed(lambda table: table.reshape(len(members), len(periods), n, 2))


def oldest_under_pm(pm: Step, period: float, n: float) -> float:
    """The greatest age in n periods, but for a chance too small to count."""
    return period * min(n, (25.0 if 0 < pm.renew < 1 else 1.0) / max(pm.strength, 1e-300))


def _counts(
    hazard: Hazard, repair: Step, age: float, discount: float, times: Floats, grain: Grain
) -> Floats:
    counts = np.zeros(len(times))
    tops = np.array([top_age(hazard, repair, age, age + t) if t else 0.0 for t in times.tolist()])
    for top in np.unique(tops[tops > 0]).tolist():
        matrix, group = Generator(hazard, repair, top, age, discount, grain), tops == top
        rows = np.tile(matrix.start(age), (group.sum(), 1))
        counts[group] = matrix.advance(rows, times[group])[:, -1]
    # Where failures are very rare, the chance of a first one is the better figure.
    first = hazard.exposure(age, times)
    return np.where((first < 1e-7) & (discount == 0), first, counts)


def _counts_under_pm(
    hazard: Hazard,
    repair: Step,
    pm: Step,
    discount: float,
    periods: Floats,
    parts: Floats,
    n: int,
    grain: Grain,
) -> Floats:
    counts = np.zeros((len(periods), n, 2))
    tops = np.array([top_age(hazard, repair, 0.0, oldest_under_pm(pm, t, n)) for t in periods])
    for top in np.unique(tops).tolist():
        matrix = Generator(hazard, repair, top, 0.0, discount, grain)
        maintain, group = matrix.maintenance(pm), np.flatnonzero(tops == top)
        rows = np.tile(matrix.start(0.0), (len(group), n, 1))
        if 6 * n < len(maintain):  # a few rows are cheaper to advance than a matrix is to make
            for k in range(n):
                ends = matrix.advance(rows[:, k], periods[group])
                counts[group, k, 1], rows[:, k + 1 : k + 2] = (
                    ends[:, -1],
                    (ends @ maintain)[:, None],
                )
        else:
            for i, own in zip(group, rows, strict=True):
                passing = matrix.passage(periods[i])
                cycle = passing @ maintain
                for k in range(1, n):
                    own[k] = own[k - 1] @ cycle
                counts[i, :, 1] = own @ passing[:, -1]
        within = matrix.advance(rows.reshape(len(group) * n, -1), np.repeat(parts[group], n))
        counts[group, :, 0] = within[:, -1].reshape(-1, n)
    return counts


def _counts_if_minimal(
    hazard: Hazard, keep: float, discount: float, periods: Floats, parts: Floats, n: int
) -> Floats:
    """Repairs change nothing, so the age after each PM is certain."""
    after = np.outer(periods, np.cumsum(np.append(0.0, keep ** np.arange(1, n))))
    ages = np.dstack([after, after])
    spans = np.broadcast_to(np.column_stack([parts, periods])[:, None], ages.shape).ravel()

    def within(t: Floats) -> tuple[Floats, Floats]:
        return hazard.exposure(np.repeat(ages, len(t) // ages.size), t), np.zeros(len(t))

    counts = _discounted(within, spans, discount)[0].reshape(ages.shape)
    counts *= np.exp(-discount * np.outer(periods, np.arange(n)))[..., None]
    counts[:, 1:] += np.cumsum(counts[:, :-1, 1:], axis=1)
    return counts


def _discounted(
    counts: Callable[[Floats], tuple[Floats, Floats]], times: Floats, discount: float
) -> tuple[Floats, Floats]:
    """∫ exp(−δt) dM, by parts."""
    if not discount:
        return counts(times)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    nodes = (nodes + 1) / 2
    t = times[:, None] * np.append(nodes**3, 1.0)
    factors = np.exp(-discount * t)
    factors[:, :-1] *= discount * times[:, None] * 1.5 * nodes**2 * weights
    value, error = ((part.reshape(t.shape) * factors).sum(axis=1) for part in counts(t.ravel()))
    return value, error


def _simulated(
    members: Members,
    periods: Floats,
    code: int,
    bins: Callable[[Walk], Ints],
    size: int,
    effort: Effort,
    age: float,
    discount: float,
) -> Estimates:
    """Cumulative counts `[member, period, bin]`. A path ends when it passes the last bin."""

    def run(paths: int) -> tuple[Floats, int]:
        walk = Walk(members, len(periods), paths, effort, age)
        tally = np.zeros(len(members) * len(periods) * BATCHES * size)
        while len(walk):
            due = np.maximum((walk.pms + 1) * periods[walk.case] - walk.now, 0.0)
            failed, _ = walk.step(walk.gaps(), due, code)
            where = bins(walk)
            going = (where < size) & (walk.now < math.inf)
            away, where = walk.runaway(going), walk.cell * size + where
            counted = np.flatnonzero(going & failed)
            np.add.at(tally, where[counted], np.exp(-discount * walk.now[counted]))
            tally[where[away]] = np.inf
            walk.keep(going & ~away)
        counts = tally.reshape(len(members), len(periods), BATCHES, size).cumsum(axis=3)
        return counts * BATCHES / paths, walk.events

    counts = within_budget(run, len(members) * len(periods), effort)
    return Estimates(*batch_means(counts, 2), True)
