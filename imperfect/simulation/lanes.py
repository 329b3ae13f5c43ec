"""The event loop: it steps a block of lanes side by side, from one event to the next.

A lane is a system, or one future of it. What is kept of it is up to three recorders: its events,
its count and first failure, and its final state.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, CUMULATIVE, GAP
from imperfect.core.dynamics import CHANCE, CODE, Mechanism
from imperfect.core.effects import NOTHING, REPAIR
from imperfect.core.schedule import (
    BLURRED,
    EVENTS,
    EXPLODES,
    FINISHED,
    NEVER_FAILS,
    OUTLASTS,
    TOO_LONG,
    UNDEFINED,
    Events,
    Futures,
    Run,
    Schedule,
    after,
    check_events,
)
from imperfect.errors import SimulationError
from imperfect.logs import END, FAILURE, PM
from imperfect.numerics.arrays import Floats, Ints, offsets_of
from imperfect.numerics.elementary import log
from imperfect.numerics.jit import BLOCK, call, inline, kernel
from imperfect.numerics.streams import uniform
from imperfect.numerics.threads import in_threads
from imperfect.simulation.states import States, load_state, new_work, save_state

_NO_FLOATS, _NO_INTS, _NO_TABLE = np.empty(0), np.empty(0, np.int64), np.empty((0, 0))
# What the loop knows of each lane, in numbers and in whole numbers.
_NOW, _NEXT_PM, _HORIZON, _LIMIT, _OWN_FACTOR, _FACTOR, _LIFE = range(7)
_LANE, _SYSTEM, _START, _PLACE, _DRAW, _COUNT, _PMS, _STALLS, _QUOTA, _ROW, _KNOT, _DONE = range(12)
_WHO, _AFTER = BLURRED + 1, BLURRED + 2  # in a tally: the lane that stopped a run, and its events
_MAX_STALLS = 64
_WRITTEN = 64  # more lanes side by side would write to more memory pages than the cache holds
_EVENTS_A_CALL = 2e7  # Ctrl-C acts only between calls of the kernel


class Lanes(NamedTuple):
    """n lanes, in groups of `paths`. The groups go through the schedule's systems again and again.

    A lane has the start of its group, or that of `which`.

    Attributes:
        keys: Of the random streams: one for each lane, or one that they share out. Each event
            takes `stride` numbers from it.
        per_row: How many lanes in a row share their parameters.
        data: Each start's state just after its last maintenance, or one for all. If that was a
            time `elapsed` ago, `now` has the state that has come of it.
        multiplier: Each start's factor on the intensity, unless each lane has its `own`.
        chance, early: As in `FinalState`.
    """

    n: int
    keys: NDArray[np.uint64]
    per_row: int
    data: Floats
    multiplier: Floats
    paths: int = 1
    stride: int = 2
    which: Ints = _NO_INTS
    own: Floats = _NO_FLOATS
    elapsed: Floats = _NO_FLOATS
    now: Floats = _NO_TABLE
    chance: Floats = _NO_FLOATS
    early: Floats = _NO_FLOATS

    @classmethod
    def at_ages(
        cls, mechanism: Mechanism, ages: Floats, multiplier: Floats, keys: NDArray[np.uint64]
    ) -> Lanes:
        """One for each key. The mechanism has one row of parameters, or one for each."""
        n, ages = len(keys), ages[:1] if (ages == ages[0]).all() else ages
        shared = len(mechanism.wait_params) == len(mechanism.maintain_params) == 1
        data = States.at_age(mechanism, np.zeros(len(ages), np.int64), ages).data
        return cls(n, keys, n if shared else 1, data, multiplier)


class Record(NamedTuple):
    """What to keep. An empty array keeps nothing.

    Attributes:
        sizes: Each lane's number of events; -1 if it ran away.
        offsets: Where its events go in `time` and `kind`, and with `gap` also in `code` and
            `knot`. Where `kind` is left as it was, the event is a failure.
        futures: From `column` on.
        ends: For each lane: its failures, the time of the first, how long it ran, the time since
            the maintenance that left its state in `final`, and the time to the next PM.
    """

    sizes: Ints = _NO_INTS
    offsets: Ints = _NO_INTS
    time: Floats = _NO_FLOATS
    kind: Ints = np.empty(0, np.int8)
    gap: Floats = _NO_FLOATS
    code: Ints = np.empty(0, np.int16)
    knot: Ints = _NO_INTS
    futures: Futures = Futures(np.empty((0, 0), np.float32), _NO_TABLE)
    column: int = 0
    ends: Floats = _NO_TABLE
    final: Floats = _NO_TABLE


def record_events(mechanism: Mechanism, lanes: Lanes, schedule: Schedule) -> Events:
    """Where the number of events is not known beforehand, a first run only counts.

    The output then takes exactly the memory that it needs, and none if the process runs away.
    """
    sizes = schedule.failures
    if not (schedule.counted and len(sizes) == lanes.n):
        run_lanes(mechanism, lanes, schedule, Record(sizes := np.zeros(lanes.n, np.int64)))
    offsets = offsets_of(sizes)
    check_events(0, size := int(offsets[-1]))
    record = Record(offsets=offsets, time=np.empty(size), kind=np.full(size, FAILURE, np.int8))
    tally = run_lanes(mechanism, lanes, schedule, record, events=4 * size / lanes.n)
    return Events(offsets, record.time, record.kind, bool(tally[BLURRED]))


def run_to_end(mechanism: Mechanism, lanes: Lanes, schedule: Schedule) -> tuple[Run, Floats]:
    """The run, whose state is lanes that need new keys; and each one's time to its next PM."""
    record = Record(ends=np.zeros((5, lanes.n)), final=np.empty((lanes.n, lanes.data.shape[1])))
    run_lanes(mechanism, lanes, schedule, record)
    (failures, first, end, elapsed, next_pm), each = record.ends, np.arange(lanes.n)
    start = lanes.which if len(lanes.which) else each // lanes.paths
    state = lanes._replace(
        which=each,
        data=record.final,
        elapsed=elapsed,
        now=States(mechanism, each // lanes.per_row, record.final).after(elapsed).data,
        multiplier=lanes.multiplier[start],
        chance=lanes.chance[start] if len(lanes.chance) else lanes.chance,
        early=_NO_FLOATS,
    )
    return Run(failures.astype(np.int64), first, end, state), next_pm


def run_lanes(
    mechanism: Mechanism,
    lanes: Lanes,
    schedule: Schedule,
    record: Record,
    strict: bool = True,
    events: float = 200.0,
) -> Ints:
    """Return the tally. If `strict`, a lane that cannot finish is an error.

    `events` is about how many a lane has.
    """
    routines: Any = mechanism.wait.address, mechanism.maintain.address, int(mechanism.draws)
    routines += mechanism.wait_params, mechanism.maintain_params
    tallies: list[Ints] = []
    # A future takes up a lane as soon as the last has left it. Other lanes go in fixed blocks,
    # so that not even a baseline's rounding can make a log depend on the number of threads.
    refill = bool(record.futures.lives.size)
    width = BLOCK if refill else min(_WRITTEN, -(-lanes.n // 2), lanes.per_row)
    unit = 1 if refill else width

    def task(start: int, first: int, last: int) -> None:
        tallies.append(tally := np.zeros(_AFTER + 1, np.int64))
        room = new_work(mechanism), np.ones((7, BLOCK)), np.zeros((12, BLOCK), np.int64)
        span = start + first * unit, min(start + last * unit, lanes.n), width, refill, strict
        arguments: Any = lanes, schedule, *span, *room, np.zeros(BLOCK, np.uint64), record, tally
        _run(*routines, *arguments)

    most = max(int(_EVENTS_A_CALL / events), 2 * BLOCK) if refill else lanes.n
    for start in range(0, lanes.n, most):
        part = min(most, lanes.n - start)
        in_threads(partial(task, start), -(-part // unit), max(events, 8) * part)
    total = np.sum(tallies, axis=0)[:_WHO]
    if strict and (total[FINISHED] < lanes.n or total[EVENTS] > schedule.max_total):
        stopped = [
            (t[_WHO], t[_AFTER], int(t[1:EVENTS].argmax()) + 1)
            for t in tallies
            if t[1:EVENTS].any()
        ]
        lane, done, outcome = min(stopped, default=(0, 0, TOO_LONG))
        _refuse(outcome, lane // lanes.paths % len(schedule.horizon), done, schedule)
    return np.asarray(total)


def _refuse(outcome: int, system: int, events: int, schedule: Schedule) -> NoReturn:
    who = f"system {system + 1}"
    if outcome == EXPLODES:
        raise SimulationError(
            f"the process explodes: after {events:,} events the failures of {who} come "
            "too fast to be told apart in time. Stop earlier, with failures= or horizon=."
        )
    if outcome == NEVER_FAILS:
        raise SimulationError(
            f"{who} never fails again after {events:,} events, since its hazard dies "
            f"away, so it cannot reach {schedule.failures[system]:,} failures. Pass horizon= as "
            "well."
        )
    if outcome == UNDEFINED:
        raise SimulationError(
            f"the intensity of {who} is negative or not a number after {events:,} "
            "events. These parameter values do not define a process that far."
        )
    cause = "it may never fail again" if np.isinf(schedule.horizon).all() else "it may be exploding"
    raise SimulationError(
        f"the simulation passed its limit of {schedule.max_events:,} events a system or "
        f"{schedule.max_total:,} in all: {cause}. Check the parameters and the unit of time, stop "
        "earlier with failures= and horizon=, or raise max_events=."
    )


@kernel
def _run(
    wait: int,
    maintain: int,
    draws: int,
    wait_params: Floats,
    maintain_params: Floats,
    lanes: Lanes,
    schedule: Schedule,
    first: int,
    last: int,
    width: int,
    refill: bool,
    strict: bool,
    work: Floats,
    real: Floats,
    whole: Ints,
    keys: NDArray[np.uint64],
    record: Record,
    tally: Ints,
) -> None:
    lane, done, count, quota = whole[_LANE], whole[_DONE], whole[_COUNT], whole[_QUOTA]
    draw, row, now, limit = whole[_DRAW], whole[_ROW], real[_NOW], real[_LIMIT]
    factor, gap, code, time = real[_FACTOR], work[GAP], work[CODE], record.time
    systems, repair, stride = len(schedule.horizon), float(schedule.repair_codes[0]), lanes.stride
    plain = (
        len(schedule.repair_codes) + len(lanes.chance) + len(schedule.knots) + len(record.gap) == 1
    )
    while first < last:
        point = first // lanes.per_row
        stop = min((point + 1) * lanes.per_row, last if refill else first + width, last)
        group, path = divmod(first, lanes.paths)
        copy, system = divmod(group, systems)
        n = ended = running = min(stop - first, width)
        waiting, mending = (
            wait_params[point % len(wait_params)],
            maintain_params[point % len(maintain_params)],
        )
        for i in range(n):
            done[i], lane[i] = i, -1
        while True:
            for k in range(ended):
                i = done[k]
                if strict and lane[i] >= 0 and not _close(i, work, real, whole, record, tally):
                    return
                lane[i], quota[i] = -1, 0
                if first == stop:
                    running -= 1
                    continue
                lane[i], whole[_SYSTEM, i] = first, system
                whole[_START, i] = lanes.which[first] if len(lanes.which) else group
                whole[_PLACE, i] = record.column + copy * lanes.paths + path
                _open(i, lanes, schedule, work, real, whole, keys)
                first, path = first + 1, path + 1
                if path == lanes.paths:
                    group, system, path = group + 1, system + 1, 0
                    if system == systems:
                        copy, system = copy + 1, 0
            if running == 0:
                break
            for i in range(n):
                draw[i] += stride
                work[CUMULATIVE, i] = -log(uniform(keys[i], draw[i])) / factor[i]
            for i in range(n * draws):
                work[CHANCE, i] = uniform(keys[i], draw[i] + 1)
            call(wait, waiting, work, n)
            tally[EVENTS] += running
            ended = 0
            for i in range(n):
                then = now[i] + gap[i]
                if count[i] < quota[i] and now[i] < then < limit[i]:
                    # The common case: one more failure, with nothing else to see to.
                    if len(time):
                        time[np.uint64(row[i] + count[i])] = then
                    now[i], code[i], count[i] = then, repair, count[i] + 1
                    continue
                ahead, gap[i], code[i] = gap[i], 0.0, NOTHING
                if lane[i] < 0:
                    continue
                step = count[i] + whole[_PMS, i]
                outcome = _advance(
                    i, ahead, lanes, schedule, work, real, whole, keys, record, tally
                )
                if strict and tally[EVENTS] > schedule.max_total:
                    outcome = TOO_LONG
                if outcome < 0:
                    quota[i] *= plain
                    continue
                tally[outcome] += 1
                if strict and outcome != FINISHED:
                    tally[_WHO], tally[_AFTER] = lane[i], step
                    return
                if len(record.sizes):
                    record.sizes[lane[i]] = step + 1 if outcome == FINISHED else -1
                if refill:
                    place, away = (
                        (whole[_SYSTEM, i], whole[_PLACE, i]),
                        EXPLODES <= outcome <= TOO_LONG,
                    )
                    record.futures.counts[place] = np.inf if away else count[i]
                    record.futures.lives[place] = real[_LIFE, i]
                done[ended], ended = i, ended + 1
            call(maintain, mending, work, n)


@inline
def _open(
    i: int, lanes: Lanes, schedule: Schedule, work: Floats, real: Floats, whole: Ints, keys: Any
) -> None:
    lane, system, start = whole[_LANE, i], whole[_SYSTEM, i], whole[_START, i]
    if len(lanes.elapsed):
        load_state(lanes.now, start, work, i)
    else:
        load_state(lanes.data, start if len(lanes.data) > 1 else 0, work, i)
    shared = len(lanes.keys) == 1
    keys[i] = lanes.keys[0 if shared else lane]
    whole[_DRAW, i] = (lane << 25 if shared else 0) - lanes.stride
    whole[_COUNT, i] = whole[_PMS, i] = whole[_STALLS, i] = 0
    real[_NOW, i], real[_LIFE, i], real[_HORIZON, i] = 0.0, np.inf, schedule.horizon[system]
    real[_FACTOR, i] = lanes.own[lane] if len(lanes.own) else lanes.multiplier[start]
    real[_NEXT_PM, i] = _pm_time(lanes, schedule, system, start, 0)
    if len(schedule.knots):
        real[_OWN_FACTOR, i], whole[_KNOT, i] = real[_FACTOR, i], schedule.knot_offsets[system]
        _pass_knots(i, schedule, real, whole)


@inline
def _advance(
    i: int,
    gap: float,
    lanes: Lanes,
    schedule: Schedule,
    work: Floats,
    real: Floats,
    whole: Ints,
    keys: Any,
    record: Record,
    tally: Ints,
) -> int:
    """Take a lane to its next event, given the gap to a failure. Return how it ended, or -1."""
    lane, system, start = whole[_LANE, i], whole[_SYSTEM, i], whole[_START, i]
    now, horizon, next_pm = real[_NOW, i], real[_HORIZON, i], real[_NEXT_PM, i]
    then, step, kind, code = now + gap, whole[_COUNT, i] + whole[_PMS, i], END, NOTHING
    if not (gap >= 0.0 and work[AGE, i] >= 0.0):
        return UNDEFINED
    if step >= schedule.max_events:
        return TOO_LONG if now < horizon else OUTLASTS
    seeking = whole[_COUNT, i] == 0 and schedule.follow > 0
    # A PM that falls on the horizon, but for rounding, is not done.
    next_pm = next_pm if seeking or next_pm < horizon * (1 - 1e-14) else np.inf
    if then < next_pm and (seeking or then < horizon):
        real[_LIFE, i] = min(real[_LIFE, i], then)
        if then > horizon:
            return FINISHED
        whole[_STALLS, i] = 0 if then > now else whole[_STALLS, i] + 1
        if whole[_STALLS, i]:
            then, tally[BLURRED] = after(now, then), 1
            if whole[_STALLS, i] > _MAX_STALLS:
                return EXPLODES
        pick = 0
        if len(schedule.repair_codes) > 1:
            chance = uniform(keys[i], whole[_DRAW, i] + 2)
            while pick < len(schedule.repair_codes) - 1 and chance > schedule.repair_shares[pick]:
                pick += 1
        kind, code, whole[_COUNT, i] = FAILURE, schedule.repair_codes[pick], whole[_COUNT, i] + 1
        if len(lanes.chance) and code == REPAIR:
            work[CHANCE, i] /= lanes.chance[start]
    elif next_pm < np.inf:
        if next_pm > horizon + schedule.follow:
            return OUTLASTS
        codes, done = schedule.pm_codes, whole[_PMS, i]
        kind, code = PM, codes[system if len(codes) > 1 else 0, done % codes.shape[1]]
        then, gap, whole[_PMS, i] = next_pm, max(next_pm - now, 0.0), done + 1
        real[_NEXT_PM, i] = _pm_time(lanes, schedule, system, start, done + 1)
    elif schedule.follow > 0:
        return FINISHED
    elif horizon == np.inf:
        return NEVER_FAILS
    else:
        then, gap = horizon, max(horizon - now, 0.0)

    room = schedule.max_events
    if len(record.time):
        row, room = record.offsets[lane], record.offsets[lane + 1] - record.offsets[lane]
        whole[_ROW, i], row = row + whole[_PMS, i], row + step
        if step < room:
            record.time[row], record.kind[row] = then, kind
        if step < room and len(record.gap):
            record.gap[row], record.code[row], record.knot[row] = gap, code, whole[_KNOT, i]
    if step == 0 and len(lanes.elapsed):
        # The time before and after the end of a log is one interval, and one piece of age.
        load_state(lanes.data, start, work, i)
        gap += lanes.elapsed[start]
    work[GAP, i], work[CODE, i], real[_NOW, i] = gap, code, then
    if kind == END and len(record.final):
        save_state(work, i, record.final, lane)
        record.ends[3, lane] = gap
    if kind == END or whole[_COUNT, i] == schedule.failures[system]:
        return FINISHED
    if len(schedule.knots):
        _pass_knots(i, schedule, real, whole)
    real[_LIMIT, i] = min(real[_NEXT_PM, i], horizon)
    quota = min(schedule.failures[system] - 1, room - whole[_PMS, i])
    whole[_QUOTA, i] = quota if whole[_COUNT, i] and not whole[_STALLS, i] else 0
    return -1


@inline
def _close(i: int, work: Floats, real: Floats, whole: Ints, record: Record, tally: Ints) -> bool:
    """After a lane's last maintenance: whether that left it defined."""
    lane, now = whole[_LANE, i], real[_NOW, i]
    if work[AGE, i] != work[AGE, i]:
        tally[FINISHED], tally[UNDEFINED] = 0, 1
        tally[_WHO], tally[_AFTER] = lane, whole[_COUNT, i] + whole[_PMS, i]
        return False
    if len(record.final):
        ends = record.ends
        ends[0, lane], ends[1, lane], ends[2, lane] = whole[_COUNT, i], real[_LIFE, i], now
        ends[4, lane] = real[_NEXT_PM, i] - now
        if work[CODE, i] != NOTHING:
            save_state(work, i, record.final, lane)
    return True


@inline
def _pm_time(lanes: Lanes, schedule: Schedule, system: int, start: int, done: int) -> float:
    times, last = schedule.pm_times, schedule.pm_times.shape[1] - 1
    row = system if len(times) > 1 else 0
    time: float = times[row, min(done, last)]
    if len(lanes.early):
        time = max(time - lanes.early[start], 0.0)
    if done > last:
        own = len(schedule.pm_periods) > 0
        time += (done - last) * (schedule.pm_periods[system] if own else schedule.pm_every)
    return time


@inline
def _pass_knots(i: int, schedule: Schedule, real: Floats, whole: Ints) -> None:
    last = schedule.knot_offsets[whole[_SYSTEM, i] + 1] - 1
    while whole[_KNOT, i] < last and schedule.knots[whole[_KNOT, i]] <= real[_NOW, i]:
        whole[_KNOT, i] += 1
    real[_FACTOR, i] = real[_OWN_FACTOR, i] * schedule.factors[whole[_KNOT, i]]
