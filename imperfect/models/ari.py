"""Arithmetic reduction of intensity (Doyen and Gaudoin, 2004).

It is the rule of ARA applied to the hazard in place of time: the intensity is a sum of pieces,
each the rise of the hazard over one interval, and a repair shrinks the last few.
"""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from imperfect.baselines.base import AGE, EXPOSURE, FAILED, GAP, INTEGRAL, LOG_RATE
from imperfect.core.effects import Effects, ari, check_memory
from imperfect.core.history import Rows
from imperfect.errors import ModelError
from imperfect.likelihoods.terms import (
    NO_AGES,
    add_block,
    chunk_of,
    collect,
    load,
    new_work,
    note_ages,
    smaller,
)
from imperfect.models.base import IntensityModel, Options
from imperfect.models.virtual_age.ages import Ages, fill_ages, new_ages
from imperfect.models.virtual_age.simulator import EXTRA, WIDTH, age_table, reduce_ages
from imperfect.numerics.arrays import Floats
from imperfect.numerics.elementary import where
from imperfect.numerics.jit import BLOCK, Routine, block, call, kernel, vector
from imperfect.simulation.lanes import CODE, OWN, STATE, Mechanism

# Rows that a baseline's plain `interval` leaves alone.
_SAVED, _HAZARD, _LOW, _HIGH = LOG_RATE + 1, LOG_RATE + 2, LOG_RATE + 3, LOG_RATE + 4
_CUT = OWN  # in a simulation, the hazard less the intensity


class ARI(IntensityModel):
    """A repair removes the share `rho` of the intensity left from the last `memory` intervals.

    The system ages on as before. Where the hazard falls, the intensity may turn negative; such
    values have no likelihood and cannot be simulated. PM takes `"ari1"`, `"ari2"`, …,
    `"ariinf"`, `"perfect"` or `"minimal"`.
    """

    title = "arithmetic reduction of intensity"
    stalls_because = " This happens where the fitted intensity is about to turn negative."

    def __init__(self, memory: float, **options: Unpack[Options]) -> None:
        self.memory = memory
        self.repair = ari(check_memory(memory))
        super().__init__(**options)
        if self.effects.mask("ara").any():
            raise ModelError(
                "ARI cannot take an effect on age: a younger system's hazard could fall below what "
                "repairs have taken off. Use 'ari1', 'ariinf', 'perfect' or 'minimal'."
            )

    @property
    def options(self) -> dict[str, Any]:
        return {"memory": self.memory} | super().options

    def sums(
        self,
        effects: Effects,
        hazard: Floats,
        values: Floats,
        rows: Rows,
        ages: Floats | None = None,
    ) -> Floats:
        address, strengths = self.baseline.interval.address, effects.strengths(values)
        from_zero, renews = rows._replace(start=np.zeros_like(rows.start)), effects.mask("perfect")
        ends = NO_AGES if ages is None else ages

        def task(first: int, last: int, out: Floats) -> None:
            state, work = new_ages(effects, rows, 0, ages is not None), new_work(0)
            _run(
                address,
                hazard,
                strengths,
                renews,
                from_zero,
                rows.start,
                first,
                last,
                state,
                work,
                ends,
                out,
            )

        return collect(task, rows, len(hazard))

    def mechanism(self, effects: Effects, hazard: Floats, values: Floats) -> Mechanism:
        table, rows = age_table(effects, effects.strengths(values), effects.mask("perfect"))
        n = max(len(hazard), len(table))
        head = [self.baseline.interval.address, self.baseline.inverse.address, hazard.shape[1]]
        wait = np.hstack([np.tile(head, (n, 1)), np.broadcast_to(hazard, (n, hazard.shape[1]))])
        both = np.hstack([wait, np.broadcast_to(table, (n, table.shape[1]))])
        return Mechanism(_wait, _rate, wait, _maintain, both, rows + 1)


@kernel
def _run(
    baseline: int,
    hazard: Floats,
    strengths: Floats,
    renews: Floats,
    rows: Rows,
    start: Floats,
    first: int,
    last: int,
    state: Ages,
    work: Floats,
    ages: Floats,
    out: Floats,
) -> None:
    for task in range(first, last):
        point, system, segment, begin, end = chunk_of(rows, task, len(hazard))
        age = before = 0.0
        for row in range(begin, end, BLOCK):
            n, at = smaller(BLOCK, end - row), system
            load(rows, row, n, work)
            for i in range(n):
                if row + i == rows.offsets[at]:
                    age, at = start[at], at + 1
                work[AGE, i], work[FAILED, i] = age, 1.0
                age = where(renews[rows.code[row + i]] > 0, 0.0, age + work[GAP, i])
            note_ages(work, row, n, ages)
            call(baseline, hazard[point], work, n)

            at = system
            for i in range(n):
                if row + i == rows.offsets[at]:
                    before, at = 0.0, at + 1
                now = math.exp(work[LOG_RATE, i]) if work[AGE, i] + work[GAP, i] > 0 else 0.0
                work[_HAZARD, i], work[GAP, i] = before, now - before
                before = where(renews[rows.code[row + i]] > 0, 0.0, now)
            system = fill_ages(state, strengths[point], rows, row, n, system, work)

            for i in range(n):
                opening, closing = work[AGE, i], work[AGE, i] + work[GAP, i]
                cut = work[_HAZARD, i] - opening
                if cut != 0.0:
                    work[LOG_RATE, i] = math.log(closing)
                    work[INTEGRAL, i] -= cut * rows.gap[row + i]
                    slack = -1e-12 * work[_HAZARD, i]
                    if (
                        min(opening, closing) < slack
                        or work[INTEGRAL, i] < slack * rows.gap[row + i]
                    ):
                        work[INTEGRAL, i] = np.nan
                work[LOG_RATE, i] = where(rows.failed[row + i], work[LOG_RATE, i], 0.0)
            segment = add_block(rows, row, n, segment, work, out[point])


@Routine
def _wait(params: Any, columns: Any, n: int) -> None:
    """Solve ΔΛ − cut · gap = EXPOSURE by Newton's method, from the gap without the cut."""
    values, work = vector(params), block(columns)
    call(int(values[1]), values[3:], work, n)
    for i in range(n):
        # The answer goes in _SAVED; a negative value there means not yet found.
        open_ = work[_CUT, i] != 0.0 and work[GAP, i] < np.inf
        work[_SAVED, i], work[FAILED, i] = where(open_, -1.0, work[GAP, i]), 1.0
        work[_LOW, i], work[_HIGH, i] = 0.0, np.inf
        work[GAP, i] = where(open_, work[GAP, i], 0.0)
    for attempt in range(300):
        call(int(values[0]), values[3:], work, n)
        searching = False
        for i in range(n):
            if not work[_SAVED, i] < 0:
                continue
            gap, slope = work[GAP, i], math.exp(work[LOG_RATE, i]) - work[_CUT, i]
            miss = work[INTEGRAL, i] - work[_CUT, i] * gap - work[EXPOSURE, i]
            work[_LOW if miss < 0 else _HIGH, i] = gap
            ahead = min(gap - miss / slope, 2 * gap)
            if miss < 0 and not slope > 0 and work[_HIGH, i] == np.inf:
                ahead = np.inf  # the intensity dies out first
            elif not work[_LOW, i] <= ahead <= work[_HIGH, i]:
                ahead = (work[_LOW, i] + work[_HIGH, i]) / 2
            if not abs(ahead - gap) > 1e-10 * gap or ahead == np.inf or attempt == 299:
                work[_SAVED, i], work[GAP, i] = ahead, 0.0
            else:
                work[GAP, i], searching = ahead, True
        if not searching:
            break
    for i in range(n):
        work[GAP, i] = work[_SAVED, i]


@Routine
def _rate(params: Any, columns: Any, n: int) -> None:
    values, work = vector(params), block(columns)
    call(int(values[0]), values[3:], work, n)
    for i in range(n):
        if work[_CUT, i] != 0.0:
            left = math.exp(work[LOG_RATE, i]) - work[_CUT, i]
            work[LOG_RATE, i] = -np.inf if left <= 0.0 else math.log(left)


@Routine
def _maintain(params: Any, columns: Any, n: int) -> None:
    values, work = vector(params), block(columns)
    table = values[3 + int(values[2]) :]
    last = STATE + int(table[0]) + 1  # the hazard at the last maintenance
    for i in range(n):
        work[FAILED, i] = 1.0
    call(int(values[0]), values[3:], work, n)
    for i in range(n):
        work[_SAVED, i] = work[AGE, i] + work[GAP, i]
        now = math.exp(work[LOG_RATE, i]) if work[_SAVED, i] > 0 else 0.0
        if now < work[_CUT, i] * (1 - 1e-12):
            work[_SAVED, i] = np.nan
        if work[last, i] == 0.0:
            work[STATE, i] = 0.0  # it starts as the age, which is no part of the intensity
        work[AGE, i], work[GAP, i] = work[last, i] - work[_CUT, i], now - work[last, i]
        work[last, i] = now
    reduce_ages(table, work, n)
    for i in range(n):
        renewed = table[WIDTH * int(work[CODE, i]) + EXTRA] > 0 and work[_SAVED, i] >= 0
        work[last, i] = where(renewed, 0.0, work[last, i])
        work[_CUT, i] = work[last, i] - work[AGE, i]
        work[AGE, i] = where(renewed, 0.0, work[_SAVED, i])
