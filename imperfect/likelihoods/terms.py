"""Sums of log-intensities and of integrated intensities: what a model's kernel produces.

They fill an array `[point, segment, LOG_RATES or INTEGRALS, j, k]`. Entry `[0, 0]` of the last
two axes is the value, `[0, k]` a first derivative, and `[j, k]` with j ≤ k a second one.
"""

from collections.abc import Callable

import numpy as np

from imperfect.baselines.base import AA, AGE, BA, BB, FAILED, GAP, INTEGRAL, LOG_RATE, ROWS, A, B
from imperfect.core.dynamics import BaselineDynamics
from imperfect.core.effects import Effects
from imperfect.core.history import Rows
from imperfect.numerics.arrays import Floats, group_of, rows_of
from imperfect.numerics.jit import BLOCK, helper, inline, reduction
from imperfect.numerics.threads import in_threads
from imperfect.simulation.states import States

LOG_RATES, INTEGRALS = 0, 1
NO_AGES = np.empty(0)
_STEPPED = 1_000_000  # rows times points whose states are in memory


def collect(
    task: Callable[[int, int, Floats], None], rows: Rows, points: int, derivatives: int = 0
) -> Floats:
    """Run `task(first, last, sums)` over all pairs of chunk and point; the point varies fastest.

    Where each point has its own chunk, a segment's place is its number modulo the width.
    """
    chunks, width, terms = len(rows.chunk_system) - 1, len(rows.segments) - 1, len(rows.gap)
    if len(rows.log_of):
        chunks, width, terms = 1, int(np.diff(rows.chunk_segment).max()), terms // chunks
    sums = np.zeros((points, width, 2, derivatives + 1, derivatives + 1))
    in_threads(lambda first, last: task(first, last, sums), chunks * points, terms * points)
    return sums


@helper
def load_rows(rows: Rows, row: int, n: int, work: Floats) -> None:
    """Copy n intervals into the work array."""
    gap, failed = rows.gap[row : row + n], rows.failed[row : row + n]
    for i in range(n):
        work[GAP, i] = gap[i]
        work[FAILED, i] = failed[i]


@inline
def smaller(a: int, b: int) -> int:
    return a if a < b else b


@inline
def age_row(j: int, k: int) -> int:
    """The work row of the age's derivative [j, k] in the effects' parameters, for k ≥ 1."""
    return ROWS + k * (k + 1) // 2 + j - 1


def new_work(derivatives: int, spare: int = 0) -> Floats:
    """A work array with room for the age's derivatives in this many parameters."""
    return np.zeros((ROWS + max(derivatives * (derivatives + 3) // 2, 2) + spare, BLOCK))


@helper
def chunk_of(rows: Rows, task: int, points: int) -> tuple[int, int, int, int, int]:
    """A task's point, its first system and segment, and where its rows begin and end."""
    chunk = task // points
    if len(rows.log_of):
        chunk = rows.log_of[task * len(rows.log_of) // points]
    system, following = rows.chunk_system[chunk], rows.chunk_system[chunk + 1]
    return (
        task % points,
        system,
        rows.chunk_segment[chunk],
        rows.offsets[system],
        rows.offsets[following],
    )


@helper
def note_ages(work: Floats, row: int, n: int, ages: Floats) -> None:
    """Keep the age at the end of each interval, unless `ages` is empty."""
    for i in range(smaller(n, len(ages))):
        ages[row + i] = work[AGE, i] + work[GAP, i]


@helper
def add_block(rows: Rows, row: int, n: int, segment: int, work: Floats, out: Floats) -> int:
    """Add the work array to the sums of its segments, and return the next segment."""
    i = 0
    while i < n:
        stop = smaller(rows.segments[segment + 1] - row, n)
        place = segment if segment < len(out) else segment % len(out)
        for part in range(2):
            top = LOG_RATE if part == LOG_RATES else INTEGRAL
            _accumulate(work, top, i, stop, out[place, part])
        segment += rows.segments[segment + 1] == row + stop
        i = stop
    return segment


@reduction
def _accumulate(work: Floats, top: int, start: int, stop: int, out: Floats) -> None:
    """Add up a quantity, and by the chain rule its derivatives in the shape and the effects."""
    first, last = np.uint64(start), np.uint64(stop)
    size = out.shape[0]
    value = in_shape = in_shape2 = 0.0
    if size == 1:
        for i in range(first, last):
            value += work[top, i]
        out[0, 0] += value
        return
    for i in range(first, last):
        value += work[top, i]
        in_shape += work[top + B, i]
        in_shape2 += work[top + BB, i]
    out[0, 0] += value
    out[0, 1] += in_shape
    out[1, 1] += in_shape2
    for k in range(1, size - 1):
        for j in range(1, k + 1):
            by_k, by_j, by_both = age_row(0, k), age_row(0, j), age_row(j, k)
            in_rho = mixed = second = 0.0
            for i in range(first, last):
                in_rho += work[top + A, i] * work[by_k, i]
                mixed += work[top + BA, i] * work[by_k, i]
                second += work[top + AA, i] * work[by_k, i] * work[by_j, i]
                second += work[top + A, i] * work[by_both, i]
            out[j + 1, k + 1] += second
            if j == k:
                out[0, k + 1] += in_rho
                out[1, k + 1] += mixed


def loglik_terms(
    model: BaselineDynamics,
    effects: Effects,
    params: Floats,
    rows: Rows,
    ages: Floats | None = None,
) -> Floats:
    """From the model's fused kernel, or else by stepping through its routines."""
    if (terms := model.loglik_terms(effects, params, rows, ages)) is not None:
        return terms
    points, width = len(params), len(rows.segments) - 1
    bounds, chunk = rows.chunk_system[[0, -1]], np.zeros(points, np.int64)
    if len(rows.log_of):
        bounds, width = rows.chunk_system, int(np.diff(rows.chunk_segment).max())
        chunk = rows.log_of[np.arange(points) * len(rows.log_of) // points]
    terms = np.zeros((points, width, 2, 1, 1))
    batch = max(_STEPPED * (len(bounds) - 1) // len(rows.gap), 1)
    for part in (slice(first, first + batch) for first in range(0, points, batch)):
        system, firsts = rows_of(bounds, chunk[part])
        point, (row, starts) = group_of(firsts), rows_of(rows.offsets, system)
        states = States.at_age(model.mechanism(effects, params[part]), point, rows.start[system])
        states, gap = states.before_each(rows.gap[row], rows.code[row], starts), rows.gap[row]
        log_rate, integral = states.over(gap)
        cell = states.row * width + (np.searchsorted(rows.segments, row, "right") - 1) % width
        for k, values in enumerate((np.where(rows.failed[row], log_rate, 0.0), integral)):
            terms[part, :, k, 0, 0] = np.bincount(cell, values, width * (point[-1] + 1)).reshape(
                -1, width
            )
        if ages is not None:
            ages[row] = states.after(gap).age
    return terms
