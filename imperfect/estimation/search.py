"""The global maximum: scan each parameter that has a grid, then polish every promising peak."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from imperfect.estimation.newton import CONVERGED, Points, approach, climb
from imperfect.estimation.objective import Objective
from imperfect.numerics.arrays import Bools, Floats, Ints

_ROUGH = 1e-5  # the gain in log-likelihood at which a preliminary climb stops


@dataclass(frozen=True)
class Maximum:
    """What a search found.

    Attributes:
        free: Which parameters it varied.
        peaks: The local maxima, best first. Empty if there is none apart from a spike.
        scans: For each scanned parameter, its profile at the grid points still in contention.
    """

    free: Bools
    peaks: Points
    scans: dict[int, Points]


def maximise(objective: Objective, fixed: Mapping[int, float]) -> Maximum:
    """Search over all parameters but the `fixed` ones, whose coordinates are given."""
    parameters = objective.parameters
    free = np.array([i not in fixed for i in range(len(parameters))])
    start = np.array([[fixed.get(i, p.start) for i, p in enumerate(parameters)]])
    scanned = [i for i, p in enumerate(parameters) if p.grid and free[i]]
    rough = objective.rough()
    stages = [*rough.samples(), rough]
    if 0 in fixed or not objective.profiles:
        start = _feasible_start(stages[0], start, free)
    if scanned:
        peaks, scans = _explore(stages, start, free, scanned, final=rough is objective)
        if rough is objective:
            return Maximum(free, _settle(objective, peaks, free), scans)
        start = _distinct(peaks.take(peaks.value > peaks.value[:1] - 3))[:3]
    else:
        scans = {}
        for stage in stages:
            start = start if stage is objective else approach(stage, start, free, 0.1).x
    return Maximum(free, _settle(objective, polish(objective, start, free), free), scans)


def _settle(objective: Objective, peaks: Points, free: Bools) -> Points:
    """A climb may stall in the cusp at the top of a grid. That is a maximum if the rest is."""
    if len(peaks.x) == 0 or peaks.state[0] == CONVERGED:
        return peaks
    tops = np.array([p.grid[-1] if p.grid else np.inf for p in objective.parameters])
    again = polish(objective, peaks.x[:1], free & (peaks.x[0] < tops - 1e-4))
    return _best_first(Points.join([again, peaks]))


def _explore(
    stages: list[Objective], start: Floats, free: Bools, scanned: list[int], final: bool
) -> tuple[Points, dict[int, Points]]:
    """The peaks of the last stage, and its profiles."""
    objective, tolerance = stages[-1], None if final else 1e-3
    peaks: list[Points] = []
    if len(scanned) > 1:
        start = _lattice_peaks(stages[0], start, free, scanned)
        peaks.append(polish(objective, start, free, tolerance))
        start = peaks[0].x[:1] if len(peaks[0].x) else start[:1]
    scans = {}
    for _ in range(3):
        before = max((part.value.max(initial=-np.inf) for part in peaks), default=np.inf)
        for i in scanned:
            scans[i], starts = _scan(stages, start, free, i)
            peaks.append(polish(objective, starts, free, tolerance))
            starts = _beside_the_top(peaks[-1], objective.parameters[i].grid, i)
            peaks.append(polish(objective, starts, free, tolerance))
        best = _best_first(Points.join(peaks))
        # A better peak moves the other parameters, so their profiles are then out of date.
        if len(best.x) == 0 or best.value[0] < before + (tolerance or 1e-5) * 10:
            break
        start = best.x[:1]
    return best, scans


def polish(
    objective: Objective,
    starts: Floats,
    free: Bools,
    tolerance: float | None = None,
    enough: float = np.inf,
) -> Points:
    """The local maxima above the starts, best first, leaving out any that runs up a spike."""
    size = len(free)
    if len(starts) == 0:
        return Points(starts, np.empty(0), starts, np.empty((0, size, size)), np.empty(0, np.int64))
    points = climb(objective, starts, free, tolerance or objective.tolerance, enough)
    proper = np.isfinite(points.value)
    for i, parameter in enumerate(objective.parameters):
        if parameter.spike and free[i]:
            proper &= points.x[:, i] < parameter.grid[-2]
    return _best_first(points if proper.all() else points.take(proper))


def _beside_the_top(peaks: Points, grid: tuple[float, ...], i: int) -> Floats:
    """Starts ever closer to a peak on the top of the grid, where a cusp may hide a higher one."""
    starts = np.repeat(peaks.x[:1][peaks.x[:1, i] == grid[-1]], 3, axis=0)
    if len(starts):
        starts[:, i] -= (grid[-1] - grid[-2]) * np.array([1e-2, 1e-4, 1e-6])
    return starts


def _best_first(points: Points) -> Points:
    if len(points.x) < 2:
        return points
    # Of two climbs to one peak, prefer the one that finished, and then the one that came first.
    merit = points.value + 1e-6 * (points.state == CONVERGED) - 1e-9 * np.arange(len(points.x))
    return points.take(np.argsort(-merit))


def _feasible_start(objective: Objective, start: Floats, free: Bools) -> Floats:
    """The start, or if it has no likelihood, the best of some others around it."""
    with np.errstate(all="ignore"):
        if np.isfinite(objective.by_system(start).sum()):
            return start
        varied = np.flatnonzero(free & [not p.grid for p in objective.parameters])
        shifts = np.array([1, -1, 3, -3, 8, -8])[:, None, None] * np.eye(len(free))[varied]
        lower, upper = np.array([p.box for p in objective.parameters]).T
        trials = np.vstack([start, *np.where(free, np.clip(start + shifts, lower, upper), start)])
        value = objective.by_system(trials).sum(axis=1)
    return trials[[np.argmax(np.where(np.isfinite(value), value, -np.inf))]]


def _scan(stages: list[Objective], start: Floats, free: Bools, i: int) -> tuple[Points, Floats]:
    """The profile over parameter i, and the points from which to polish.

    On a large log, growing samples of the systems first rule out most of the grid.
    """
    parameter = stages[-1].parameters[i]
    grid = np.array(parameter.grid)
    others = free.copy()
    others[i] = False
    if len(stages) > 1:
        start = approach(stages[0], start, others, 0.1).x
    x = np.repeat(start, len(grid), axis=0)
    x[:, i] = grid
    index = np.arange(len(grid))
    for stage in stages:
        # Large logs have profiles that are steep in proportion, and can be scanned more roughly.
        error = min(1e-6 * stage.nobs, 0.1) if stage is stages[-1] else 0.1
        points = approach(stage, x, others, error)
        if stage.mixes and stage is stages[0]:
            points = _with_second_starts(stage, points, x, others, error)
        points = _fill_gaps(stage, points, others, error)
        keep = np.isfinite(points.value)
        if parameter.spike:
            keep &= ~_spike(points.value, index == len(grid) - 1)
        if not keep.all():
            points, index = points.take(keep), index[keep]
        if stage is stages[-1] or len(index) == 0:
            return points, points.x[_promising(points, i, grid, index, slack=0.01 + 5 * error)]
        keep = _in_contention(stage.by_system(points.x))
        points, index = points.take(keep), index[keep]
        if len(index) <= 4 and index[-1] - index[0] < 4:
            break
        x = points.x
    return points.take(slice(0)), points.x[_promising(points, i, grid, index, slack=np.inf)]


def _with_second_starts(
    objective: Objective, points: Points, x: Floats, free: Bools, error: float
) -> Points:
    """At each grid point, the best of the first climb and of others from steeper hazards."""
    seconds = {
        i: p.second_start for i, p in enumerate(objective.parameters) if free[i] and p.second_start
    }
    # Where the profile is well marked, the first maximum is far above a constant hazard's.
    if not seconds or points.value.max() - points.value.min() > 15:
        return points
    starts, rest = np.vstack([x, x]), free.copy()
    for i, second in seconds.items():
        starts[:, i], rest[i] = np.repeat([second, 1.8 * second], len(x)), False
    found = approach(objective, approach(objective, starts, rest, 0.1).x, free, error)
    every = Points.join([points._replace(value=points.value + error), found])
    best = every.value.reshape(3, -1).argmax(axis=0) * len(x) + np.arange(len(x))
    return Points.join([points, found]).take(best)


def _fill_gaps(objective: Objective, points: Points, free: Bools, error: float) -> Points:
    """Where a start had no likelihood, try again from the solution at the next grid point."""
    tried = np.zeros(len(points.x), np.bool_)
    while not (found := np.isfinite(points.value)).all():
        below, above = np.append(False, found[:-1]), np.append(found[1:], False)
        rows = np.flatnonzero(~found & ~tried & (below | above))
        if rows.size == 0:
            break
        tried[rows] = True
        starts = np.where(free, points.x[np.where(below[rows], rows - 1, rows + 1)], points.x[rows])
        for column, values in zip(points, approach(objective, starts, free, error), strict=True):
            column[rows] = values
    return points


def _spike(value: Floats, top: Bools) -> Bools:
    """The last stretch of a profile, if it rises all the way to the top of the grid."""
    rising = np.append(np.diff(value) > -1e-4, top[-1]) & np.append(True, np.diff(value) > -1e-4)
    return np.logical_and.accumulate(rising[::-1])[::-1]


def _in_contention(shares: Floats) -> Bools:
    """Rows that do not trail the best one by far more than sampling the systems explains."""
    behind = shares[np.argmax(shares.sum(axis=1))] - shares
    spread = behind.std(axis=1) * np.sqrt(behind.shape[1])
    return np.asarray(~(behind.sum(axis=1) > 5 + 5 * spread))


def _promising(points: Points, i: int, grid: Floats, index: Ints, slack: float) -> Bools:
    """Points whose slope leads to a lower neighbour: a peak lies between the two."""
    slope = points.gradient[:, i]
    neighbour = np.minimum(np.maximum(index + np.where(slope > 0, 1, -1), 0), len(grid) - 1)
    profile = np.full(len(grid), -np.inf)
    profile[index] = points.value
    hope = points.value + 2 * np.abs(slope * (grid[neighbour] - grid[index])) + slack
    return np.asarray((profile[neighbour] <= points.value) & (hope >= profile.max()))


def _lattice_peaks(objective: Objective, start: Floats, free: Bools, scanned: list[int]) -> Floats:
    """The local maxima above the best points of a coarse lattice over several parameters."""
    per_axis = max(2, min(9, int(objective.budget ** (1 / len(scanned)))))
    axes = []
    for i in scanned:
        grid = objective.parameters[i].grid
        axes.append([grid[round(at)] for at in np.linspace(0, len(grid) - 1, per_axis + 2)[1:-1]])
    if per_axis ** len(scanned) <= objective.budget:
        lattice = np.array(list(itertools.product(*axes)))
    else:
        rng = np.random.default_rng(0)
        lattice = np.column_stack([rng.choice(axis, objective.budget) for axis in axes])
    x = np.repeat(start, len(lattice), axis=0)
    x[:, scanned] = lattice
    others = free.copy()
    others[scanned] = False
    points = _best_first(approach(objective, x, others, 0.01))
    # The best few, and a spread of the rest in case they lie under another peak.
    best, spread = min(6, len(x) // 4), min(10, len(x) // 4)
    picks = np.unique(np.r_[:best, np.linspace(0, len(x) - 1, spread).astype(int)])
    peaks = polish(objective, points.x[picks], free, _ROUGH)
    if len(peaks.x) == 0:
        return points.x[:1]
    return _distinct(peaks)


def _distinct(peaks: Points) -> Floats:
    """Of peaks in order of height, those that are not the one before again."""
    return peaks.x[np.diff(peaks.value, prepend=np.inf) < -2e-3]
