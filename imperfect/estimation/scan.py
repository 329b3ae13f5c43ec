"""The profile of a likelihood over one parameter's grid, and where on it peaks may lie."""

from __future__ import annotations

import numpy as np

from imperfect.estimation.newton import Points, approach
from imperfect.estimation.objective import Objective
from imperfect.numerics.arrays import Bools, Floats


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
