"""The costs of all systems of a fleet, on one grid of periods that holds the best of each."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from imperfect.errors import ModelError
from imperfect.numerics.arrays import Bools, Floats
from imperfect.policies._search.curve import Axis, vertex
from imperfect.policies.base import Policy, searching
from imperfect.policies.problem import Problem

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
