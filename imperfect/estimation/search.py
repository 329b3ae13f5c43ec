"""The global maximum: scan each parameter that has a grid, then polish every promising peak."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from imperfect.estimation.newton import CONVERGED, Points, approach, best_first, climb_all, polish
from imperfect.estimation.objective import Objective, Surface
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
            starts = _beside_the_top(peaks[-1].x[:1], objective.parameters[i].grid, i)
            peaks.append(polish(objective, starts, free, tolerance))
        best = best_first(Points.join(peaks))
        # A better peak moves the other parameters, so their profiles are then out of date.
        if len(best.x) == 0 or best.value[0] < before + (tolerance or 1e-5) * 10:
            break
        start = best.x[:1]
    return best, scans


def _beside_the_top(peaks: Floats, grid: tuple[float, ...], i: int) -> Floats:
    """Starts ever closer to each peak on the top of the grid, whose cusp may hide a higher one."""
    starts = np.repeat(peaks[peaks[:, i] == grid[-1]], 3, axis=0)
    if len(starts):
        starts[:, i] -= (grid[-1] - grid[-2]) * np.tile([1e-2, 1e-4, 1e-6], len(starts) // 3)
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


def scan(stages: list[Objective], start: Floats, free: Bools, i: int) -> tuple[Points, Floats]:
    """The profile over parameter i, and the points from which to polish.

    On a large log, growing samples of the systems first rule out most of the grid.
    """
    parameter = stages[-1].parameters[i]
    grid = np.array(parameter.grid)
    others = free.copy()
    others[i] = False
    if len(stages) > 1 and not stages[0].mixes:
        start = approach(stages[0], start, others, 0.1).x
    x = np.repeat(start, len(grid), axis=0)
    x[:, i] = grid
    index = np.arange(len(grid))
    for stage in stages:
        # Large logs have profiles that are steep in proportion, and can be scanned more roughly.
        error = min(1e-6 * stage.nobs + 0.003 * stage.mixes, 0.1) if stage is stages[-1] else 1.0
        if stage.mixes and stage is stages[0]:
            points = _scan_mixture(stage, x, others, i, start[0, i], error)
        else:
            points = approach(stage, x, others, error)
        points = _fill_gaps(stage, points, others, error)
        keep = np.isfinite(points.value)
        if parameter.spike:
            keep &= ~_spike(points.value, index == len(grid) - 1)
        if not keep.all():
            points, index = points.take(keep), index[keep]
        if stage is stages[-1] or len(index) == 0:
            profile, slope = np.full((1, len(grid)), -np.inf), np.zeros((1, len(grid)))
            profile[0, index], slope[0, index] = points.value, points.gradient[:, i]
            peaks = points.take(promising(profile, slope, grid, 0.01 + 5 * error)[0, index])
            return points, _ahead(peaks, free, i, grid) if stage.nobs > 5000 else peaks.x
        keep = _in_contention(stage.by_system(points.x))
        points, index = points.take(keep), index[keep]
        if len(index) <= 4 and index[-1] - index[0] < 4:
            break
        x = points.x
    heights = np.pad(points.value, 1, constant_values=-np.inf)
    starts = points.x[(points.value >= heights[:-2]) & (points.value > heights[2:])]
    for sample in stages[:-1][-1:] if stage.mixes else ():
        starts = approach(sample, starts, free, 1.0).x
    return points.take(slice(0)), starts


def _scan_mixture(
    objective: Objective, x: Floats, free: Bools, i: int, origin: float, error: float
) -> Points:
    """A mixture has a local maximum near the constant hazard, and may have others on each side."""
    shapes = {j: p.starts for j, p in enumerate(objective.parameters) if free[j] and p.starts}
    scanned = np.array([bool(p.grid) for p in objective.parameters])
    levels = free & ~scanned & [j not in shapes for j in range(len(free))]

    def from_start(x: Floats, which: int) -> Points:
        starts = x.copy()
        for j, values in shapes.items():
            starts[:, j] = values[which]
        starts = objective.levelled(starts) if free[0] else starts
        # Settle the level first, or its misfit would drag the shape to the constant hazard.
        return approach(objective, approach(objective, starts, levels, 1.0).x, free, error)

    def steep(point: Floats) -> bool:
        return all(point[j] / values[0] > 0.35 for j, values in shapes.items())

    if objective.nobs < 200:
        tries = [from_start(x, which) for which in range(3 if shapes else 1)]
    else:
        # Dear evaluations: walk both ways, each climb starting where the last one points.
        middle = int(np.abs(x[:, i] - origin).argmin())
        if (free & scanned).any():  # then x comes from a peak, found over several grids
            found = {middle: approach(objective, x[[middle]], free, error)}
        else:
            found = {middle: from_start(x[[middle]], 0)}
        for at in (*range(middle + 1, len(x)), *range(middle - 1, -1, -1)):
            last = found[at - 1 if at > middle else at + 1]
            if np.isfinite(last.value[0]) and steep(last.x[0]):
                found[at] = approach(objective, _along_ridge(last, x[[at]], free, i), free, error)
            else:
                found[at] = from_start(x[[at]], 0)
        tries = [Points.join([found[at] for at in range(len(x))])]
        values = tries[0].value
        if not (steep(tries[0].x[values.argmax()]) and values.max() - values.min() > 15):
            tries.append(from_start(x, 1))
    heights = np.array([points.value - error * (n > 0) for n, points in enumerate(tries)])
    return Points.join(tries).take(heights.argmax(axis=0) * len(x) + np.arange(len(x)))


def _along_ridge(last: Points, x: Floats, free: Bools, i: int) -> Floats:
    """x, with the free parameters where the curvature at the last point predicts their best."""
    hessian = np.nan_to_num(last.hessian[0])
    ridge = np.linalg.lstsq(hessian[free][:, free], -hessian[free, i], rcond=1e-6)[0]
    x[0, free] = last.x[0, free] + np.clip(ridge * (x[0, i] - last.x[0, i]), -0.5, 0.5)
    return x


def _ahead(points: Points, free: Bools, i: int, grid: Floats) -> Floats:
    """Where Newton's step leads, if that is nearby. On a large log it saves an evaluation."""
    x = points.x.copy()
    for row, gradient, hessian in zip(x, points.gradient, points.hessian, strict=True):
        information, at = -hessian[free][:, free], int(np.searchsorted(grid, row[i]))
        if 0 < at < len(grid) - 1 and np.linalg.eigvalsh(information)[0] > 0:
            ahead = row.copy()
            ahead[free] += np.linalg.solve(information, gradient[free])
            row[:] = ahead if grid[at - 1] < ahead[i] < grid[at + 1] else row
    return x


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


def promising(profile: Floats, slope: Floats, grid: Floats, slack: float) -> Bools:
    """In each row, the points whose slope leads to a lower neighbour: a peak lies between."""
    neighbour = np.clip(np.arange(len(grid)) + np.where(slope > 0, 1, -1), 0, len(grid) - 1)
    hope = profile + 2 * np.abs(slope * (grid[neighbour] - grid)) + slack
    lower = profile[np.arange(len(profile))[:, None], neighbour] <= profile
    return np.asarray(lower & (hope >= profile.max(axis=1, keepdims=True)))


# The same search for many small logs at once. Alone, each would spend its time in Python. The
# surface has one coordinate more than its logs have parameters: the last says which log.
_LATTICE = 64  # points, where several parameters are scanned


def maximise_each(surface: Surface, starts: Floats, free: Bools) -> Points:
    """The best point of each log. `starts` is `[way, log, coordinate]`: each way is scanned."""
    scanned = [i for i, p in enumerate(surface.parameters) if p.grid and free[i]]
    if not scanned:
        return best_of_each(
            climb_all(surface, _level_each(surface, np.vstack(list(starts)), free), free)
        )
    peaks = []
    if len(scanned) > 1:
        peaks.append(_over_lattice(surface, starts[0], free, scanned))
        starts = np.array([peaks[0].x, *starts[1:]])
    for i in scanned * min(len(scanned), 2):
        peaks += [_scan_each(surface, start, free, i) for start in starts]
        peaks = [best_of_each(Points.join(peaks))]
        beside = _beside_the_top(peaks[0].x, surface.parameters[i].grid, i)
        if len(beside) and not surface.mixes:
            peaks = [best_of_each(Points.join([*peaks, climb_all(surface, beside, free)]))]
        starts = peaks[0].x[None]
    return peaks[0]


def _scan_each(surface: Surface, start: Floats, free: Bools, i: int) -> Points:
    grid = np.array(surface.parameters[i].grid)
    others = free & (np.arange(len(free)) != i)
    x = np.repeat(start, len(grid), axis=0)
    x[:, i] = np.tile(grid, len(start))
    error = 1e-3 + 3e-3 * surface.mixes
    points = approach(surface, _level_each(surface, x, others), others, error)
    profile, slope = (a.reshape(-1, len(grid)) for a in (points.value, points.gradient[:, i]))
    worth = promising(profile, slope, grid, slack=0.01 + 5 * error)
    worth[np.arange(len(start)), profile.argmax(axis=1)] = True
    return climb_all(surface, points.x[worth.ravel()], free)


def _level_each(surface: Surface, x: Floats, free: Bools) -> Floats:
    """In a mixture, a level that is far off would drag the shape to the constant hazard."""
    if not (surface.mixes and free[0] and free[1:].any()):
        return x
    return approach(surface, surface.levelled(x), np.arange(len(free)) == 0, 1.0).x


def _over_lattice(surface: Surface, start: Floats, free: Bools, scanned: list[int]) -> Points:
    lattice = lattice_over(surface.parameters, scanned, 9 if surface.mixes else _LATTICE)
    others = free.copy()
    others[scanned] = False
    x = np.repeat(start, len(lattice), axis=0)
    x[:, scanned] = np.tile(lattice, (len(start), 1))
    points = approach(surface, _level_each(surface, x, others), others, 0.01)
    order = np.argsort(-points.value.reshape(len(start), -1), axis=1)
    # The best few, and a spread of the rest in case they lie under another peak.
    ranks = np.unique(np.r_[:3, np.linspace(0, len(lattice) - 1, 6).astype(int)])
    picks = order[:, ranks] + len(lattice) * np.arange(len(start))[:, None]
    return best_of_each(climb_all(surface, points.x[picks.ravel()], free))


def best_of_each(points: Points) -> Points:
    """The highest for each log, in order."""
    log = points.x[:, -1]
    order = np.lexsort((-points.value - 1e-6 * (points.state == CONVERGED), log))
    return points.take(order[np.diff(log[order], prepend=-1) > 0])
