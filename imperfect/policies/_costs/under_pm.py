"""The failures and the cost of a system under periodic PM, in a cycle or for ever.

The cost of maintenance by the calendar, from the failures in a cycle between replacements.
A cycle's length is its number of periods, and is infinite if the system is never replaced.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from imperfect.core.effects import REPAIR
from imperfect.core.hazard import NO_STEP, Hazard, Step
from imperfect.errors import SimulationError
from imperfect.numerics.arrays import Floats
from imperfect.policies.problem import Criterion, Problem
from imperfect.renewal.counts import (
    Estimates,
    by_formula,
    discounted_failures,
    oldest_under_pm,
    steps_of,
)
from imperfect.renewal.generator import Generator, Mesh, refined, repeated, top_age
from imperfect.simulation.policy import BATCHES, PolicySimulator, batch_means, within_budget
from imperfect.simulation.population import PopulationNodes

_UNDERFLOW = 700.0  # exp(−700) is about the least that a float holds


@np.errstate(all="ignore")
def failures_under_pm(
    problem: Problem, code: int, periods: Floats, whole: Floats, parts: Floats, age: float = 0.0
) -> Estimates:
    """The discounted failures `[member, period, j]` in `whole[period, j]` periods and a time more.

    Over infinitely many periods without a discount, it is those of one period in the long run.
    """
    members, effort, discount = problem.members, problem.effort, problem.criterion.discount
    asked = age, discount, periods, whole, parts

    def formula(i: int) -> tuple[Floats, Floats]:
        (repair, pm), hazard = steps_of(members, i, [code]), members.hazard(i)
        if repair != NO_STEP or pm.renew not in (0, 1):
            return refined(partial(_by_matrix, hazard, repair, pm, *asked), effort.tolerance)
        summed = partial(_if_minimal, hazard, pm.keep * (1 - pm.renew), *asked)
        counts = summed(8)
        return counts, np.nan_to_num(np.abs(counts - (counts if effort.rough else summed(6))))

    return by_formula(members, formula) or simulated_under_pm(
        problem, code, periods, whole, parts, age
    )


def _by_matrix(
    hazard: Hazard,
    repair: Step,
    pm: Step,
    age: float,
    discount: float,
    periods: Floats,
    whole: Floats,
    parts: Floats,
    mesh: Mesh,
) -> Floats:
    counts = np.zeros(whole.shape)
    longest = whole.max(axis=1) + parts.any(axis=1)
    oldest = np.array([oldest_under_pm(pm, t, n) for t, n in zip(periods, longest, strict=True)])
    oldest += age
    tops = np.array([top_age(hazard, repair, age, most) for most in oldest])
    for top in np.unique(tops).tolist():
        matrix = Generator(hazard, repair, top, age, discount, mesh)
        maintain, group = matrix.maintenance(pm), np.flatnonzero(tops == top)
        matrix.expect(pm, oldest[group].max())
        steps, rows = whole[group], np.tile(matrix.start(age), (len(group), whole.shape[1], 1))
        if 6 * steps.max() < len(maintain):  # a few rows are cheaper to advance than a matrix
            row = rows[:, 0].copy()
            for k in range(1, int(steps.max()) + 1):
                row = matrix.advance(row, periods[group]) @ maintain
                rows[steps == k] = row[np.nonzero(steps == k)[0]]
        else:
            for period, n, own in zip(periods[group], steps, rows, strict=True):
                cycle = matrix.passage(period) @ maintain
                own[:] = repeated(own, cycle, np.where(n < math.inf, n, 0.0))
                if n.max() == math.inf:
                    own[n == math.inf, -1] = _for_ever(matrix, cycle, age, discount)
        if (more := parts[group] > 0).any():
            rows[more] = matrix.advance(rows[more], parts[group][more])
        counts[group] = rows[..., -1]
    return counts


def _for_ever(matrix: Generator, cycle: Floats, age: float, discount: float) -> float:
    """The geometric sum over all periods, or without a discount their fixed point."""
    balance, new = np.eye(len(matrix.one)) - cycle[:-1, :-1], matrix.at(age)[0]
    if not discount:  # a period adds the same count from every age, but for a function of the age
        balance += np.outer(matrix.one, new)
    return float(new @ np.linalg.solve(balance, cycle[:-1, -1]))


def _if_minimal(
    hazard: Hazard,
    keep: float,
    age: float,
    discount: float,
    periods: Floats,
    whole: Floats,
    parts: Floats,
    order: int,
) -> Floats:
    """Repairs change nothing, so the age after each PM is certain."""
    t, settled = periods[:, None], (whole == math.inf) & (discount == 0)
    if keep == 1:
        counts = discounted_failures(hazard, age, np.where(settled, 0, whole * t + parts), discount)
        return np.where(settled, hazard.final_rate * t, counts)

    def within(wanted: np.ndarray, k: Floats, period: Floats, span: Floats) -> Floats:
        """The failures in a span after PM number k."""
        k, period, span = (np.broadcast_to(a, wanted.shape)[wanted] for a in (k, period, span))
        ages = period * keep / (1 - keep) * -np.expm1(k * math.log(keep)) if keep else 0.0
        ages = ages + age * keep**k
        worth, counts = np.exp(-discount * period * k) if discount else 1.0, np.zeros(wanted.shape)
        if len(k):
            counts[wanted] = worth * discounted_failures(hazard, ages, span, discount)
        return counts

    # The terms change smoothly, so a few of them stand for each block as the blocks double.
    last = np.minimum(np.where(settled, 0.0, whole), np.ceil(_UNDERFLOW / (discount * t)))
    doubling = np.append(0.0, 2.0 ** np.arange(math.ceil(math.log2(last.max() + 1))))
    edges = np.hstack([last, np.minimum(doubling, last.max(axis=1, keepdims=True))])
    ranks, edges = edges.argsort(axis=1).argsort(axis=1), np.sort(edges, axis=1)
    nodes, weights = _sum_rule(np.diff(edges, axis=1), order)
    terms = weights * within(weights > 1e-12, edges[:, :-1, None] + nodes, t[:, None], t[:, None])
    sums = np.cumsum(np.hstack([0 * t, terms.sum(axis=2)]), axis=1)
    rest = within(settled | ((parts > 0) & (last == whole)), whole, t, np.where(settled, t, parts))
    return np.asarray(np.take_along_axis(sums, ranks[:, : whole.shape[1]], 1) + rest)


def _sum_rule(sizes: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss's rule for a sum over 0 to size − 1. Up to a size of `order` it is that sum itself."""
    distinct, index = np.unique(sizes.ravel(), return_inverse=True)
    m, j = distinct[:, None], np.arange(1, order)
    jacobi = np.zeros((len(m), order, order))
    jacobi[:, j, j - 1] = j * np.sqrt(np.maximum(m**2 - j**2, 0) / (16 * j**2 - 4))
    nodes, vectors = np.linalg.eigh(jacobi)
    index = index.reshape(sizes.shape)
    return np.maximum(nodes + (m - 1) / 2, 0.0)[index], (m * vectors[:, 0] ** 2)[index]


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


Prices = tuple[float, float, float]  # of a repair, a PM and a replacement


def last_part(periods: Floats, criterion: Criterion) -> tuple[Floats, Floats]:
    """The maintenances before the horizon, and the time left after them. None is done on it."""
    if criterion.horizon == math.inf:
        return np.full(len(periods), np.inf), np.zeros(len(periods))
    whole = np.ceil(criterion.horizon / periods * (1 - 1e-12)) - 1
    return whole, np.minimum(criterion.horizon - whole * periods, periods)


def cycle_ends(periods: Floats, lengths: Floats, criterion: Criterion) -> tuple[Floats, Floats]:
    """Whole periods and a time more, `[period, length, 2]`: the cycle cut short, and a full one."""
    whole, part = (column[:, None] for column in last_part(periods, criterion))
    steps, parts = np.zeros((2, len(periods), len(lengths), 2))
    steps[..., 1] = np.minimum(lengths, whole)
    if criterion.horizon < math.inf:
        steps[..., 0], parts[..., 0] = whole % lengths, part
    return steps, parts


@np.errstate(all="ignore")
def cycle_costs(
    failures: Callable[[float], Estimates],
    periods: Floats,
    lengths: Floats,
    prices: Prices,
    problem: Problem,
) -> Estimates:
    """`[member, period, length]`, from the failures up to the `cycle_ends` from a starting age."""
    counts, criterion = failures(0.0), problem.criterion
    whole, rate = last_part(periods, criterion)[0][:, None], criterion.discount * periods[:, None]
    n = np.minimum(lengths, whole + 1)

    def total(failures: Floats, repair: float, pm: float, replacement: float) -> Floats:
        repairs = _times(repair, failures[..., 1])
        if criterion.long_run:
            each = np.where(n < math.inf, (repairs + replacement - pm) / n, repairs) + pm
            return np.asarray(each / periods[:, None])
        cycle = repairs + pm * (_series(rate, n) - 1) + replacement * np.exp(-rate * n)
        if criterion.horizon == math.inf:
            return np.asarray(cycle * _series(rate * n, np.inf))
        cycles, left = np.divmod(whole, n)
        rest = _times(repair, failures[..., 0]) + pm * (_series(rate, left + 1) - 1)
        return _times(_series(rate * n, cycles), cycle) + _times(np.exp(-rate * n * cycles), rest)

    value, error = total(counts.value, *prices), total(counts.error, prices[0], 0.0, 0.0)
    if not problem.age:
        return Estimates(value, error, counts.simulated)

    def first(table: Floats) -> Floats:
        """The repairs before the first replacement, which alone depend on the starting age."""
        return _times(prices[0], np.where(lengths > whole, table[..., 0], table[..., 1]))

    used = failures(problem.age)
    value = np.where(value < math.inf, value + first(used.value) - first(counts.value), np.inf)
    error = error + first(used.error) - first(counts.error)
    return Estimates(value, error, counts.simulated or used.simulated)


def _series(rate: Floats, n: Floats | float) -> Floats:
    """Σ exp(−rate · j) over j below n."""
    return np.where(rate > 0, np.expm1(-rate * n) / np.expm1(-rate), n)


def _times(factor: Floats | float, count: Floats) -> Floats:
    """A product in which 0 wins over infinity."""
    return np.where(np.equal(factor, 0), 0.0, factor * count)
