"""The global maximum: scan each parameter that has a grid, then polish every promising peak."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from imperfect.estimation.newton import CONVERGED, Points, approach, best_first, polish
from imperfect.estimation.objective import Objective
from imperfect.estimation.scan import scan
from imperfect.numerics.arrays import Bools, Floats
from imperfect.numerics.parameter import Parameter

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
    first = [p.starts[0] if objective.mixes and p.starts else p.start for p in parameters]
    start = np.array([[fixed.get(i, x) for i, x in enumerate(first)]])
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
    return best_first(Points.join([again, peaks]))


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
            scans[i], starts = scan(stages, start, free, i)
            peaks.append(polish(objective, starts, free, tolerance))
            starts = _beside_the_top(peaks[-1], objective.parameters[i].grid, i)
            peaks.append(polish(objective, starts, free, tolerance))
        best = best_first(Points.join(peaks))
        # A better peak moves the other parameters, so their profiles are then out of date.
        if len(best.x) == 0 or best.value[0] < before + (tolerance or 1e-5) * 10:
            break
        start = best.x[:1]
    return best, scans


def _beside_the_top(peaks: Points, grid: tuple[float, ...], i: int) -> Floats:
    """Starts ever closer to a peak on the top of the grid, where a cusp may hide a higher one."""
    starts = np.repeat(peaks.x[:1][peaks.x[:1, i] == grid[-1]], 3, axis=0)
    if len(starts):
        starts[:, i] -= (grid[-1] - grid[-2]) * np.array([1e-2, 1e-4, 1e-6])
    return starts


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


def lattice_over(parameters: Sequence[Parameter], scanned: list[int], budget: int) -> Floats:
    """At most `budget` combinations of grid values, one a row."""
    per_axis = max(2, min(9, int(budget ** (1 / len(scanned)))))
    axes = []
    for i in scanned:
        grid = parameters[i].grid
        axes.append([grid[round(at)] for at in np.linspace(0, len(grid) - 1, per_axis + 2)[1:-1]])
    if per_axis ** len(scanned) <= budget:
        return np.array(list(itertools.product(*axes)))
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(axis, budget) for axis in axes])


def _lattice_peaks(objective: Objective, start: Floats, free: Bools, scanned: list[int]) -> Floats:
    """The local maxima above the best points of a coarse lattice over several parameters."""
    lattice = lattice_over(objective.parameters, scanned, objective.budget)
    x = np.repeat(start, len(lattice), axis=0)
    x[:, scanned] = lattice
    others = free.copy()
    others[scanned] = False
    points = best_first(approach(objective, x, others, 0.01))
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
