"""The failures of a system under periodic PM, after any number of periods or for ever."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from imperfect.core.hazard import NO_STEP, Hazard, Step
from imperfect.numerics.arrays import Floats
from imperfect.policies._costs.pm_paths import simulated_under_pm
from imperfect.policies.problem import Problem
from imperfect.renewal.counts import (
    Estimates,
    by_formula,
    discounted_failures,
    oldest_under_pm,
    steps_of,
)
from imperfect.renewal.generator import Generator, Mesh, refined, repeated, top_age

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
