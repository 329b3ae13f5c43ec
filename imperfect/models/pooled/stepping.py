"""The simulator of SIM and IAT1: it steps a block of lanes side by side, an interval at a time.

An interval's level is the survival probability at which it ends. The margin turns that into a
length, and the copula into the next level.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, CUMULATIVE, FAILED, GAP, INTEGRAL, ROWS
from imperfect.baselines.equilibrium import Life
from imperfect.baselines.margin import Margin
from imperfect.core.schedule import Events, Run, Schedule, after, pm_time
from imperfect.errors import SimulationError
from imperfect.logs import END, FAILURE, PM
from imperfect.numerics.arrays import Floats, Ints, offsets_of
from imperfect.numerics.copulas import DRAW, RANK, Copula
from imperfect.numerics.elementary import exp, log
from imperfect.numerics.jit import BLOCK, Routine, block, call, inline, kernel, vector
from imperfect.numerics.streams import stream_keys, uniform
from imperfect.numerics.threads import in_threads

# The columns of a state that the simulator uses: the running interval's level, how long it has
# run, and how long it has left.
LEVEL, RUN, LEFT = range(3)
_NOW, _FIRST = 0, 1
_PMS, _FAILURES = 0, 1
_LANES = 64


class _Parts(NamedTuple):
    """The routines, with their parameters. No interval ranks below `rarest` once it is seen."""

    inverse: int
    interval: int
    margin: Floats
    link: int
    copula: Floats
    rarest: float


def step_through(
    margin: Life,
    copula: Copula,
    rarest: float,
    state: Floats,
    schedule: Schedule,
    rng: np.random.Generator,
    record: bool,
) -> Run:
    if isinstance(margin, Margin):
        routines = _table_inverse, _table_interval
        values = np.concatenate(
            [[len(margin.times), margin.tail_mean], margin.times, -margin.survival]
        )
    else:
        routines, values = (margin.baseline.inverse, margin.baseline.interval), margin.values
    link, lanes = copula.routine, len(state)
    inverse, interval = (routine.address for routine in routines)
    parts = _Parts(inverse, interval, values, link.address, np.array([copula.theta]), rarest)
    keys = stream_keys(rng, lanes)

    def run(sizes: Ints) -> tuple[Run, Ints]:
        offsets, final = offsets_of(sizes), np.array(state, order="C")
        events = Events(offsets, np.empty(offsets[-1]), np.empty(offsets[-1], np.int8), False)
        tally, times = np.zeros((2, lanes), np.int64), np.zeros((2, lanes))
        times[_FIRST] = np.inf

        def task(first: int, last: int) -> None:
            room = np.ones((2, ROWS, BLOCK)), np.empty(_LANES, np.int8)
            _run(parts, keys, schedule, first, last, *room, events, tally, times, final)

        in_threads(task, -(-lanes // _LANES), 4 * offsets[-1] or 200 * lanes)
        if not np.isfinite(times[_NOW]).all():
            raise SimulationError(
                "an interval is infinite or not a number. Check the margin, or pass horizon=."
            )
        schedule.check(int(tally.sum() if record else tally.sum(axis=0).max()))
        return Run(tally[_FAILURES], times[_FIRST], times[_NOW], final, events), tally.sum(axis=0)

    if record and schedule.counted:
        return run(schedule.failures)[0]
    result, sizes = run(np.zeros(lanes, np.int64))
    return run(sizes)[0] if record else result._replace(events=None)


@kernel
def _run(
    parts: _Parts,
    keys: NDArray[np.uint64],
    schedule: Schedule,
    first: int,
    last: int,
    rooms: Floats,
    latest: Ints,
    events: Events,
    tally: Ints,
    times: Floats,
    state: Floats,
) -> None:
    work, ranks = rooms[0], rooms[1]
    for base in range(first * _LANES, last * _LANES, _LANES):
        n = going = min(_LANES, len(keys) - base)
        latest[:] = FAILURE
        for step in range(schedule.max_events + 1):
            cut = False
            for i in range(n):
                lane, work[AGE, i], work[FAILED, i] = base + i, 0.0, 0.0
                if latest[i] == END or tally[_FAILURES, lane] == schedule.failures[lane]:
                    latest[i] = END
                    continue
                now, horizon, left = times[_NOW, lane], schedule.horizon[lane], state[lane, LEFT]
                stop = min(pm_time(schedule, lane, tally[_PMS, lane]), horizon)
                if not left >= 0.0 or min(left, stop) == np.inf:
                    times[_NOW, lane] = np.nan
                    return
                if now + left < stop:
                    then, latest[i] = after(now, now + left), FAILURE
                    times[_FIRST, lane] = min(times[_FIRST, lane], then)
                else:
                    then, latest[i] = max(stop, now), PM if stop < horizon else END
                tally[_FAILURES if latest[i] == FAILURE else _PMS, lane] += 1
                if len(events.time):
                    row = events.offsets[lane] + step
                    events.time[row], events.kind[row] = then, latest[i]
                state[lane, RUN], state[lane, LEFT] = (
                    state[lane, RUN] + then - now,
                    left + now - then,
                )
                times[_NOW, lane], work[GAP, i], cut = (
                    then,
                    state[lane, RUN],
                    cut or latest[i] == PM,
                )
                going -= latest[i] == END or tally[_FAILURES, lane] == schedule.failures[lane]
            if cut:
                call(parts.interval, parts.margin, work, n)
            for i in range(n):
                ranks[RANK, i], ranks[DRAW, i] = (
                    state[base + i, LEVEL],
                    uniform(keys[base + i], 2 * step),
                )
                if latest[i] == PM:  # all that is known is that it would have been longer
                    seen = max(exp(-work[INTEGRAL, i]), parts.rarest)
                    ranks[RANK, i] = seen * uniform(keys[base + i], 2 * step + 1)
            call(parts.link, parts.copula, ranks, n)
            for i in range(n):
                work[CUMULATIVE, i] = -log(ranks[RANK, i])
            call(parts.inverse, parts.margin, work, n)
            for i in range(n):
                if latest[i] != END:
                    row = base + i
                    state[row, LEVEL], state[row, RUN], state[row, LEFT] = (
                        ranks[RANK, i],
                        0,
                        work[GAP, i],
                    )
            if going == 0:
                break
        if going:
            return


@Routine
def _table_inverse(params: Any, columns: Any, n: int) -> None:
    """From age 0. The table is its size, its tail's mean, its times and minus its survival."""
    table, work = vector(params), block(columns)
    size = int(table[0])
    for i in range(n):
        level, left = math.exp(-work[CUMULATIVE, i]), -table[1 + 2 * size]
        beyond = table[1] * math.log(left / level) if level < left else 0.0
        work[GAP, i] = _between(table, 2 + size, 2, size, -level) + beyond


@Routine
def _table_interval(params: Any, columns: Any, n: int) -> None:
    table, work = vector(params), block(columns)
    size = int(table[0])
    for i in range(n):
        beyond = work[GAP, i] - table[1 + size]
        work[INTEGRAL, i] = -math.log(-_between(table, 2, 2 + size, size, work[GAP, i]))
        work[INTEGRAL, i] += beyond / table[1] if beyond > 0 else 0.0


@inline
def _between(table: Floats, xs: int, ys: int, size: int, x: float) -> float:
    """Linear interpolation in the parts of the table that start at xs and ys."""
    low, span = 0, size - 1
    while span > 1:
        half = span >> 1
        low, span = low + (half if table[xs + low + half] <= x else 0), span - half
    share = min((x - table[xs + low]) / (table[xs + low + 1] - table[xs + low]), 1.0)
    value: float = table[ys + low] * (1 - share) + table[ys + low + 1] * share
    return value
