"""Sums of log-intensities and of integrated intensities: what a model's kernel produces.

They fill an array `[point, segment, LOG_RATES or INTEGRALS, j, k]`. Entry `[0, 0]` of the last
two axes is the value, `[0, k]` a first derivative, and `[j, k]` with j ≤ k a second one.
"""

from collections.abc import Callable

import numpy as np

from imperfect.baselines.base import FAILED, GAP
from imperfect.models.history import Rows
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import helper, inline, reduction
from imperfect.numerics.threads import in_threads

LOG_RATES, INTEGRALS = 0, 1


def collect(
    task: Callable[[int, int, Floats], None], rows: Rows, points: int, derivatives: int = 0
) -> Floats:
    """Run `task(first, last, sums)` over all pairs of chunk and point; the point varies fastest."""
    sums = np.zeros((points, len(rows.segments) - 1, 2, derivatives + 1, derivatives + 1))
    tasks = (len(rows.chunk_system) - 1) * points
    in_threads(lambda first, last: task(first, last, sums), tasks, len(rows.gap) * points)
    return sums


@helper
def load(rows: Rows, row: int, n: int, work: Floats) -> None:
    """Copy n intervals into the work array."""
    gap, failed = rows.gap[row : row + n], rows.failed[row : row + n]
    for i in range(n):
        work[GAP, i] = gap[i]
        work[FAILED, i] = failed[i]


@reduction
def add_up(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@inline
def smaller(a: int, b: int) -> int:
    return a if a < b else b
