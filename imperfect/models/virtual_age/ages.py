"""The virtual age at the start of each interval, with its derivatives in the rhos.

Age is a sum of pieces, one for each interval between maintenances. An effect of memory m
multiplies the last m pieces by 1 − rho. A quantity with its derivatives is a square array:
`[0, 0]` the value, `[0, k]` the first derivatives, `[j, k]` with j ≤ k the second.
"""

from typing import NamedTuple

import numpy as np

from imperfect.baselines.base import AGE, GAP, ROWS
from imperfect.core.effects import ALL, NOTHING, Effects
from imperfect.core.history import Rows
from imperfect.likelihoods.terms import age_row
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.elementary import where
from imperfect.numerics.jit import helper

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
