"""The sums that make up a virtual-age likelihood, with exact first and second derivatives."""

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.base import AA, AGE, BA, BB, GAP, INTEGRAL, LOG_RATE, ROWS, A, B
from imperfect.models.effects import ALL, Effects
from imperfect.models.history import Rows
from imperfect.models.sums import LOG_RATES, collect, load, smaller
from imperfect.models.virtual_age.ages import (
    age_row,
    depth,
    fill_general,
    fill_simple,
    new_pieces,
)
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.elementary import where
from imperfect.numerics.jit import BLOCK, call, kernel, reduction

NO_AGES = np.empty(0)


def sums(
    baseline: Baseline,
    effects: Effects,
    hazard: Floats,
    values: Floats,
    rows: Rows,
    exact: bool,
    ages: Floats | None = None,
) -> Floats:
    """With `exact`, the derivatives are in the baseline's shape coordinate and the rhos."""
    address = (baseline.jets if exact and baseline.jets else baseline.interval).address
    rhos = values.shape[1] if exact else 0
    kept = depth(effects, len(rows.gap))
    simple = kept == 1 and rhos <= 1 and ages is None
    strengths = effects.strengths(values)

    def task(first: int, last: int, out: Floats) -> None:
        _run(
            address,
            hazard,
            strengths,
            effects.memory,
            effects.slots,
            rows,
            simple,
            first,
            last,
            new_pieces(kept, rhos),
            np.empty((len(effects.table), 4)),
            np.empty((ROWS + 2 + rhos * (rhos + 3) // 2, BLOCK)),
            NO_AGES if ages is None else ages,
            out,
        )

    return collect(task, rows, len(hazard), exact + rhos)


@kernel
def _run(
    baseline: int,
    hazard: Floats,
    strengths: Floats,
    memory: Ints,
    slots: Ints,
    rows: Rows,
    simple: bool,
    first: int,
    last: int,
    pieces: Floats,
    table: Floats,
    work: Floats,
    ages: Floats,
    out: Floats,
) -> None:
    for task in range(first, last):
        chunk, point = task // len(hazard), task % len(hazard)
        for code in range(len(table)):
            keep, slope = 1.0 - strengths[point, code], where(slots[code] >= 0, -1.0, 0.0)
            whole = memory[code] == ALL
            table[code, 0], table[code, 1] = where(whole, keep, 1.0), keep
            table[code, 2], table[code, 3] = where(whole, slope, 0.0), slope
        system, segment = rows.chunk_system[chunk], rows.chunk_segment[chunk]
        row, end = rows.offsets[system], rows.offsets[rows.chunk_system[chunk + 1]]
        while row < end:
            n = smaller(BLOCK, end - row)
            load(rows, row, n, work)
            if simple:
                system = fill_simple(rows, row, n, system, table, pieces, work)
            else:
                strength = strengths[point]
                system = fill_general(rows, row, n, system, strength, memory, slots, pieces, work)
            for i in range(smaller(n, len(ages))):
                ages[row + i] = work[AGE, i] + work[GAP, i]
            call(baseline, hazard[point], work, n)
            i = 0
            while i < n:
                stop = smaller(rows.segments[segment + 1] - row, n)
                for part in range(2):
                    top = LOG_RATE if part == LOG_RATES else INTEGRAL
                    _accumulate(work, top, i, stop, out[point, segment, part])
                segment += rows.segments[segment + 1] == row + stop
                i = stop
            row += n


@reduction
def _accumulate(work: Floats, top: int, start: int, stop: int, out: Floats) -> None:
    """Add up a quantity, and by the chain rule its derivatives in the shape and the rhos."""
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
