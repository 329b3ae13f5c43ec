"""The kernels of a virtual age: its likelihood with derivatives in the rhos, and its simulation.

Age is a sum of pieces, one for each interval between maintenances. An effect of memory m
multiplies the last m pieces by 1 − rho. A quantity with its derivatives is a square array:
`[0, 0]` the value, `[0, k]` the first derivatives, `[j, k]` with j ≤ k the second.
"""

from typing import Any, NamedTuple

import numpy as np

from imperfect.baselines.base import AGE, GAP, ROWS
from imperfect.core.dynamics import CODE, STATE
from imperfect.core.effects import ALL, NOTHING, Effects
from imperfect.core.history import Rows
from imperfect.errors import ModelError
from imperfect.likelihoods.terms import (
    NO_AGES,
    add_block,
    age_row,
    chunk_of,
    collect,
    load_rows,
    new_work,
    note_ages,
    smaller,
)
from imperfect.limits import MAX_REPAIR_MEMORY
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.elementary import where
from imperfect.numerics.jit import BLOCK, Routine, block, call, helper, kernel, vector

# In the array of pieces: their sum, those too old for any finite memory, then newest first.
TOTAL, OLDER, NEWEST = range(3)


class Ages(NamedTuple):
    """What `fill_ages` carries from one block to the next."""

    simple: bool
    memory: Ints
    slots: Ints
    table: Floats
    pieces: Floats


def depth(effects: Effects, longest: int) -> int:
    """How many pieces must be kept apart."""
    return min(max(effect.memory % ALL for effect in effects.table), longest)


def new_ages(effects: Effects, rows: Rows, rhos: int, probed: bool) -> Ages:
    """With derivatives in `rhos` parameters. A `probed` history has rows without maintenance."""
    kept = depth(effects, rows.longest)
    return Ages(
        kept == 1 and rhos <= 1 and not probed,
        effects.memory,
        effects.slots,
        np.empty((len(effects.table), 4)),
        np.zeros((NEWEST + kept, rhos + 1, rhos + 1)),
    )


@helper
def fill_ages(
    state: Ages, strength: Floats, rows: Rows, row: int, n: int, system: int, work: Floats
) -> int:
    """Fill AGE and its derivatives from GAP, for n rows. Returns the next system to start."""
    if not state.simple:
        return _general(
            rows, row, n, system, strength, state.memory, state.slots, state.pieces, work
        )
    table = state.table
    for code in range(len(table)):
        keep, slope = 1.0 - strength[code], where(state.slots[code] >= 0, -1.0, 0.0)
        whole = state.memory[code] == ALL
        table[code, 0], table[code, 1] = where(whole, keep, 1.0), keep
        table[code, 2], table[code, 3] = where(whole, slope, 0.0), slope
    return _simple(rows, row, n, system, table, state.pieces, work)


@helper
def _simple(
    rows: Rows, row: int, n: int, system: int, table: Floats, pieces: Floats, work: Floats
) -> int:
    """For memories 1 and ∞ with one rho: age ← c · age + q · gap.

    A row of `table` holds c, q and their derivatives.
    """
    age, first, second = pieces[TOTAL, 0, 0], pieces[OLDER, 0, 0], pieces[NEWEST, 0, 0]
    i = 0
    while i < n:
        if row + i == rows.offsets[system]:
            age, first, second = rows.start[system], 0.0, 0.0
            system += 1
        stop = rows.offsets[system] - row
        stop = stop if stop < n else n
        for j in range(np.uint64(i), np.uint64(stop)):
            work[AGE, j], work[ROWS, j], work[ROWS + 1, j] = age, first, second
            code, gap = np.uint64(rows.code[np.uint64(row) + j]), work[GAP, j]
            c, dc = table[code, 0], table[code, 2]
            second = c * second + 2.0 * dc * first
            first = c * first + (dc * age + table[code, 3] * gap)
            age = c * age + table[code, 1] * gap
        i = stop
    pieces[TOTAL, 0, 0], pieces[OLDER, 0, 0], pieces[NEWEST, 0, 0] = age, first, second
    return system


@helper
def _general(
    rows: Rows,
    row: int,
    n: int,
    system: int,
    strength: Floats,
    memory: Ints,
    slots: Ints,
    pieces: Floats,
    work: Floats,
) -> int:
    """For any mix of memories and rhos."""
    count, size = pieces.shape[0], pieces.shape[1]
    for i in range(n):
        if row + i == rows.offsets[system]:
            for piece in range(count):
                for j in range(size):
                    for k in range(size):
                        pieces[piece, j, k] = 0.0
            pieces[TOTAL, 0, 0] = pieces[OLDER, 0, 0] = rows.start[system]
            system += 1
        work[AGE, i] = pieces[TOTAL, 0, 0]
        for k in range(1, size):
            for j in range(k + 1):
                work[age_row(j, k), i] = pieces[TOTAL, j, k]
        pieces[NEWEST, 0, 0] += work[GAP, i]
        code = rows.code[row + i]
        if code == NOTHING:
            pieces[TOTAL, 0, 0] += work[GAP, i]
            continue
        keep, slot = 1.0 - strength[code], slots[code] + 1
        # Highest derivatives first, since they are made from the lower ones before the change.
        for j in range(size - 1, -1, -1):
            for k in range(size - 1, j - 1, -1):
                total = 0.0
                for piece in range(OLDER, count):
                    value = pieces[piece, j, k]
                    if memory[code] == ALL or OLDER < piece < NEWEST + memory[code]:
                        value *= keep
                        value -= where(j == slot and j > 0, pieces[piece, 0, k], 0.0)
                        value -= where(k == slot and k > 0, pieces[piece, 0, j], 0.0)
                        pieces[piece, j, k] = value
                    total += value
                pieces[TOTAL, j, k] = total
                pieces[OLDER, j, k] += pieces[count - 1, j, k]
                for piece in range(count - 1, NEWEST, -1):
                    pieces[piece, j, k] = pieces[piece - 1, j, k]
                pieces[NEWEST, j, k] = 0.0
    return system


def age_terms(
    baseline: Routine,
    effects: Effects,
    baseline_params: Floats,
    strengths: Floats,
    rows: Rows,
    exact: bool,
    ages: Floats | None = None,
) -> Floats:
    """With `exact`, they have derivatives in the baseline's shape coordinate and the rhos."""
    address, rhos = baseline.address, len(effects.names) if exact else 0
    ends = NO_AGES if ages is None else ages

    def task(first: int, last: int, out: Floats) -> None:
        state = new_ages(effects, rows, rhos, probed=ages is not None)
        _run(
            address, baseline_params, strengths, rows, first, last, state, new_work(rhos), ends, out
        )

    return collect(task, rows, len(baseline_params), exact + rhos)


@kernel
def _run(
    baseline: int,
    baseline_params: Floats,
    strengths: Floats,
    rows: Rows,
    first: int,
    last: int,
    state: Ages,
    work: Floats,
    ages: Floats,
    out: Floats,
) -> None:
    for task in range(first, last):
        point, system, segment, begin, end = chunk_of(rows, task, len(baseline_params))
        for row in range(begin, end, BLOCK):
            n = smaller(BLOCK, end - row)
            load_rows(rows, row, n, work)
            system = fill_ages(state, strengths[point], rows, row, n, system, work)
            note_ages(work, row, n, ages)
            call(baseline, baseline_params[point], work, n)
            segment = add_block(rows, row, n, segment, work, out[point])


# The parameters of `reduce_ages`: the depth, then these for each code.
MEMORY, KEEP, EXTRA = 1, 2, 3
WIDTH = 3


def age_table(
    effects: Effects, strengths: Floats, extra: Floats | None = None
) -> tuple[Floats, int]:
    """The parameters of `reduce_ages`, and the rows of state that it uses."""
    kept = depth(effects, ALL)
    if kept > MAX_REPAIR_MEMORY:
        raise ModelError(
            f"a finite memory above {MAX_REPAIR_MEMORY:,} cannot be simulated. Use math.inf."
        )
    params = np.zeros((len(strengths), 1 + WIDTH * len(effects.table)))
    params[:, 0] = kept
    params[:, MEMORY::WIDTH] = effects.memory
    params[:, KEEP::WIDTH] = 1 - strengths
    if extra is not None:
        params[:, EXTRA::WIDTH] = extra
    return params, kept + 1


@helper
def reduce_ages(params: Floats, work: Floats, n: int) -> None:
    """Add GAP to AGE and apply the effect CODE.

    From STATE, the rows hold the pieces of age: those too old for a finite memory, then the
    rest, newest first.
    """
    kept = int(params[0])
    if kept == 1:
        for i in range(n):
            at = np.uint64(WIDTH * work[CODE, i])
            keep = params[at + np.uint64(KEEP)]
            older = where(params[at + np.uint64(MEMORY)] == ALL, keep, 1.0)
            work[AGE, i] = older * work[AGE, i] + keep * work[GAP, i]
        return
    for i in range(n):
        entry = WIDTH * int(work[CODE, i])
        memory, keep = params[entry + MEMORY], params[entry + KEEP]
        work[STATE, i] += work[STATE + kept, i]
        work[STATE, i] *= where(memory == ALL, keep, 1.0)
        age = work[STATE, i]
        for piece in range(kept, 0, -1):
            value = where(piece == 1, work[GAP, i], work[STATE + piece - 1, i])
            work[STATE + piece, i] = value * where(piece <= memory, keep, 1.0)
            age += work[STATE + piece, i]
        work[AGE, i] = age


@Routine
def maintain_ages(params: Any, columns: Any, n: int) -> None:
    reduce_ages(vector(params), block(columns), n)
