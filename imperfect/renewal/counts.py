"""The expected failures of each member: by an equation where there is one, or by simulation.

The expected failures under ARA1, from Kijima's generalised renewal equation.
A repair at time s leaves the age v + q·s, whatever came before. The last failure before t is at
some s, or there is none, so with S(x | a) the chance of lasting x from the age a,

    1 = S(t | v) + ∫ S(t − s | v + q·s) · M′(s) ds.

M′ is a cubic on each of a series of growing panels, and the equation is met at Radau's nodes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from imperfect.core.effects import NOTHING, REPAIR
from imperfect.core.hazard import NO_STEP, Hazard, NoFormula, Step
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import nodes_of
from imperfect.renewal.generator import Generator, Mesh, refined, top_age
from imperfect.simulation.policy import (
    BATCHES,
    PolicySimulator,
    SimulationBudget,
    batch_means,
    within_budget,
)
from imperfect.simulation.population import PopulationNodes

FORGOTTEN = 30.0  # discounting by exp(−30) leaves nothing of what does not grow fast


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
    members: PopulationNodes, formula: Callable[[int], tuple[Floats, Floats]]
) -> Estimates | None:
    """None if the formula, given a member's number, is out of reach for any of them."""
    try:
        values, errors = zip(*map(formula, range(len(members))), strict=True)
    except NoFormula:
        return None
    return Estimates(np.array(values), np.array(errors))


def steps_of(members: PopulationNodes, i: int, codes: Sequence[int]) -> list[Step]:
    """What a repair and then these PMs do, if the age alone decides that."""
    steps = [members.step(i, code) for code in (REPAIR, *codes)]
    if None in steps:
        raise NoFormula
    return [step for step in steps if step is not None]


@np.errstate(all="ignore")
def failures_by(
    members: PopulationNodes,
    times: Floats,
    effort: SimulationBudget,
    age: float = 0.0,
    discount: float = 0.0,
) -> Estimates:
    """The discounted failures up to each time, without PM."""

    def solve(i: int, hazard: Hazard, times: Floats) -> tuple[Floats, Floats]:
        step, early = members.step(i, alone=not age), _early(times, discount)
        if step == NO_STEP:
            return discounted_failures(hazard, age, times, discount), np.zeros(len(times))
        if step is not None:
            return refined(partial(_counts, hazard, step, age, discount, early), effort.tolerance)
        if members.model.traits.virtual_age and members.model.repair.memory == 1:
            keep = 1 - members.strengths[i, REPAIR]
            counts = partial(kijima_counts, hazard, keep, age, tolerance=effort.tolerance)
            value, error = _discounted(counts, early, discount)
            # What still counts that late comes so fast that the age is all but certain.
            late = _late(hazard, np.full(len(times), age), keep, times, discount)
            return value + late, error + np.where(late < math.inf, late, 0.0)
        raise NoFormula

    @cache
    def stretched() -> Floats:
        """Members whose power laws differ only in their unit of time share one solution."""
        scaled = np.outer(members.lives[0] / members.lives, times)
        return np.reshape(solve(0, members.hazard(0), scaled.ravel()), (2, *scaled.shape))

    alike = (members.params[:, 1:] == members.params[0, 1:]).all()

    def formula(i: int) -> tuple[Floats, Floats]:
        hazard = members.hazard(i)
        plain = not (age or discount) and (members.multiplier > 1e-30).all()
        if alike and plain and hazard.baseline.level == "scale":
            return stretched()[0, i], stretched()[1, i]
        return solve(i, hazard, times)

    if found := by_formula(members, formula):
        return found
    return simulated_failures(members, times, effort, lambda _: age, discount)


@np.errstate(all="ignore")
def discounted_failures(
    hazard: Hazard, ages: Floats | float, times: Floats, discount: float
) -> Floats:
    """The discounted failures within each time from an age, under minimal repair."""
    if not discount:
        return hazard.cumulative_intensity(ages, times)
    ages, flat = np.broadcast_to(ages, times.shape).ravel(), times.ravel()

    def counts(t: Floats) -> tuple[Floats, Floats]:
        return hazard.cumulative_intensity(np.repeat(ages, len(t) // len(flat)), t), np.zeros(
            len(t)
        )

    early = _discounted(counts, _early(flat, discount), discount)[0]
    return (early + _late(hazard, ages, 1.0, flat, discount)).reshape(times.shape)


def oldest_under_pm(pm: Step, period: float, n: float) -> float:
    """The greatest age in n periods, but for a chance too small to count."""
    return period * min(n, (25.0 if 0 < pm.renew < 1 else 1.0) / max(pm.strength, 1e-300))


def _counts(
    hazard: Hazard, repair: Step, age: float, discount: float, times: Floats, mesh: Mesh
) -> Floats:
    counts = np.zeros(len(times))
    tops = np.array([top_age(hazard, repair, age, age + t) if t else 0.0 for t in times.tolist()])
    for top in np.unique(tops[tops > 0]).tolist():
        matrix, group = Generator(hazard, repair, top, age, discount, mesh), tops == top
        rows = np.tile(matrix.start(age), (group.sum(), 1))
        counts[group] = matrix.advance(rows, times[group])[:, -1]
    # Where failures are very rare, the chance of a first one is the better figure.
    first = hazard.cumulative_intensity(age, times)
    return np.where((first < 1e-7) & (discount == 0), first, counts)


def _early(times: Floats, discount: float) -> Floats:
    return np.minimum(times, FORGOTTEN / discount) if discount else times


def _late(hazard: Hazard, ages: Floats, pace: float, times: Floats, discount: float) -> Floats:
    """∫ exp(−δt) · λ(age + pace · t) dt beyond the `_early` times: a hazard may outgrow δ."""
    counts, late = np.zeros(len(times)), np.flatnonzero(times > _early(times, discount))
    if len(late):
        first, (nodes, weights) = FORGOTTEN / discount, _gauss(24)
        edges = np.geomspace(first, np.minimum(times[late], 1e9 * first), 25, axis=1)
        half = np.diff(edges)[..., None] / 2
        t = edges[:, :-1, None] + half * (nodes + 1)
        logs = hazard.log_rate(ages[late, None, None] + pace * t) - discount * t
        panels = (half * np.exp(logs)) @ weights
        total = panels.sum(axis=1)
        diverges = (times[late] > 1e9 * first) & (panels[:, -1] > 1e-9 * total)
        counts[late] = np.where(diverges, np.inf, total)
    return counts


@cache
def _gauss(n: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(n)


def _discounted(
    counts: Callable[[Floats], tuple[Floats, Floats]], times: Floats, discount: float
) -> tuple[Floats, Floats]:
    """∫ exp(−δt) dM, by parts."""
    if not discount:
        return counts(times)
    nodes, weights = _gauss(48)
    nodes = (nodes + 1) / 2
    t = times[:, None] * np.append(nodes**3, 1.0)
    factors = np.exp(-discount * t)
    factors[:, :-1] *= discount * times[:, None] * 1.5 * nodes**2 * weights
    value, error = ((part.reshape(t.shape) * factors).sum(axis=1) for part in counts(t.ravel()))
    return value, error


def simulated_failures(
    members: PopulationNodes,
    times: Floats,
    effort: SimulationBudget,
    ages: Callable[[int], Floats | float],
    discount: float = 0.0,
) -> Estimates:
    """As `failures_by`. `ages(paths)` gives the start of so many paths of each member in turn."""
    marks, place = np.unique(_early(times, discount), return_inverse=True)
    size = len(marks)

    def run(paths: int) -> tuple[Floats, int]:
        walk = PolicySimulator(members, 1, paths, effort, ages(paths))
        tally = np.zeros(len(members) * BATCHES * size)
        while len(walk):
            failed, _ = walk.step(walk.gaps(), np.full(len(walk), np.inf), NOTHING)
            where = np.searchsorted(marks, walk.now)
            going = (where < size) & (walk.now < math.inf)
            away, where = walk.runaway(going), walk.cell * size + where
            counted = np.flatnonzero(going & failed)
            np.add.at(tally, where[counted], np.exp(-discount * walk.now[counted]))
            tally[where[away]] = np.inf
            walk.keep(going & ~away)
        counts = tally.reshape(len(members), BATCHES, size).cumsum(axis=2)
        return counts[..., place] * BATCHES / paths, walk.events

    return Estimates(*batch_means(within_budget(run, members, 1, effort), 1), True)


_ORDER = 4
_RADAU = np.sort(legendre.legroots([0, 0, 0, -1, 1]).real)
_NODES, _WEIGHTS = legendre.leggauss(6)
_EXPOSURES = np.array([1e-6, 1e-4, 3e-3, 0.05, 0.3, 1.0, 2.5, 5.0, 9.0, 15.0, 25.0, 40.0])
_RARE = 1e-6  # until the hazard adds up to this, a second failure hardly counts
_MOST = 260  # panels


def kijima_counts(
    hazard: Hazard, keep: float, age: float, times: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """M at these times, and a bound on its error."""
    return refined(partial(_solve, hazard, keep, age, times), tolerance)


def _solve(hazard: Hazard, keep: float, age: float, times: Floats, mesh: Mesh) -> Floats:
    first, rare = hazard.cumulative_intensity(age, times), float(hazard.wait(age, _RARE))
    if not times.max() > rare * (1 + 1e-9):
        return first
    if not rare > 0:
        raise NoFormula
    span = math.log(times.max() / rare)
    steepness = math.log(min(first.max(), 1e300) / _RARE) / span
    n = math.ceil(span * max(steepness, 1.5) * mesh.order * mesh.parts / 10)
    if n > _MOST:
        raise NoFormula
    edges = np.geomspace(rare, times.max(), n + 1)
    t = nodes_of(edges, _RADAU).reshape(-1, 1)

    # Integrate over the time x since the last failure, in parts that follow both factors.
    cuts = np.hstack([t - edges, hazard.wait(age + keep * t, _EXPOSURES)])
    cuts = np.sort(np.clip(cuts, 0.0, t - rare), axis=1)
    row, part = np.nonzero(np.diff(cuts, axis=1) > 0)
    low, half = cuts[row, part, None], (cuts[row, part + 1] - cuts[row, part])[:, None] / 2
    x = low + half * (_NODES + 1)
    weights = half * _WEIGHTS * np.exp(-hazard.cumulative_intensity(age + keep * (t[row] - x), x))
    panel = np.clip(np.searchsorted(edges, (t[row] - low - half)[:, 0]) - 1, 0, n - 1)
    place = 2 * (t[row] - x - edges[panel, None]) / np.diff(edges)[panel, None] - 1
    matrix = np.zeros((len(t), n, _ORDER))
    moments = np.einsum("ij,ijk->ik", weights, legendre.legvander(place, _ORDER - 1))
    np.add.at(matrix, (row, panel), moments)

    early = _RARE * np.exp(-hazard.cumulative_intensity(age + keep * rare / 2, t - rare / 2))
    wanted = -np.expm1(-hazard.cumulative_intensity(age, t)) - early
    slopes = np.linalg.solve(matrix.reshape(len(t), -1), wanted)
    series = legendre.legint(slopes.reshape(n, _ORDER).T, lbnd=-1) * np.diff(edges) / 2
    before = _RARE + np.cumsum(np.append(0.0, series.sum(axis=0)))
    panel = np.clip(np.searchsorted(edges, times) - 1, 0, n - 1)
    place = 2 * (times - edges[panel]) / np.diff(edges)[panel] - 1
    counts = before[panel] + legendre.legval(place, series[:, panel], tensor=False)
    return np.where(times > rare, counts, first)
