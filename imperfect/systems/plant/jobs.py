"""Maintenance: from the request for a job, through the queue for a crew, back into operation."""

import numpy as np

from imperfect.core.effects import NOTHING
from imperfect.numerics.jit import helper, inline
from imperfect.systems.engine.agenda import node_at, put
from imperfect.systems.engine.gauges import count, move, note
from imperfect.systems.engine.memory import Row, World, link_at
from imperfect.systems.engine.sampling import FIXED, law_at, sample
from imperfect.systems.plant.coupling import schedule, schedule_wear, turn
from imperfect.systems.plant.layout import (
    BUSY,
    DO_PM,
    DO_REPAIR,
    DO_REPLACE,
    DURATION,
    ENDING,
    EXPIRING,
    FAILING,
    FOUND,
    IN_SERVICE,
    QUEUED,
    RESTORED,
    SCRAP,
    SOUND,
    UNSEEN,
    UP,
    WAITING,
    clock_at,
    kind_at,
    mode_at,
    part_at,
    pending_of,
    usage,
    wear,
)
from imperfect.systems.plant.wear import INSTALL, restart


@inline
def halt(w: World, i: int) -> None:
    """Stop the wear of a running part. The caller gives it its new state."""
    part = part_at(w, i)
    part.worn, kind = wear(w, part), kind_at(w, part.kind)
    if kind.tree:
        schedule_wear(w, kind, i, np.inf)


@helper
def request(w: World, i: int, job: int, cause: int) -> None:
    """Stop a part for a job. It is settled once all else at this instant has happened."""
    part = part_at(w, i)
    if part.state == UP:
        halt(w, i)
    else:
        move(w, kind_at(w, part.kind).gauges + UNSEEN, -1.0)
        note(w, FOUND, i, part.failed, part.worn)
    part.state, part.job, part.cause, part.with_pm = WAITING, job, cause, job == DO_PM
    _hand_in(w, i)


@inline
def _hand_in(w: World, i: int) -> None:
    schedule(w, w.first_part + i, np.inf, EXPIRING)
    pending_of(w)[w.n_pending] = i
    w.n_pending += 1


@inline
def _replaced_from(w: World, part: Row) -> float:
    """The time from which a waiting part is too old for any lesser job."""
    kind = kind_at(w, part.kind)
    limit = kind.age_limit if part.failed == SOUND else min(kind.age_limit, kind.repair_limit)
    return float(part.born + limit)


@inline
def choose(w: World, part: Row) -> None:
    """Fix the job by the part's age now. A pm is done too, unless the job renews the part."""
    if w.now >= _replaced_from(w, part):
        part.job = DO_REPLACE
    elif part.failed != SOUND:
        part.job = max(part.job, DO_REPAIR)
    if part.job != DO_REPAIR or kind_at(w, part.kind).renews:
        part.with_pm = 0


@inline
def _law_of(w: World, part: Row, job: int) -> int:
    return int(link_at(w, kind_at(w, part.kind).times + job).target)


@inline
def _takes_time(w: World, part: Row, job: int) -> bool:
    law = law_at(w, _law_of(w, part, job))
    return bool(law.kind != FIXED or law.scale != 0.0)


@inline
def _needs_crew(w: World, part: Row) -> bool:
    choose(w, part)
    return _takes_time(w, part, part.job) or (part.with_pm != 0 and _takes_time(w, part, DO_PM))


@inline
def _start(w: World, i: int) -> None:
    part = part_at(w, i)
    gauges = kind_at(w, part.kind).gauges
    part.state, part.started = IN_SERVICE, w.now
    count(w, gauges + part.job)
    if part.job == DO_REPLACE and part.failed == SOUND:
        count(w, gauges + part.cause)
    note(w, part.job, i, -1, part.worn)
    if part.with_pm:
        count(w, gauges + DO_PM)
        note(w, DO_PM, i, -1, part.worn)


@helper
def _assign_crew(w: World, i: int) -> None:
    part = part_at(w, i)
    choose(w, part)
    duration = sample(w, _law_of(w, part, part.job), 0.0, part.streams + DURATION)
    if part.with_pm:
        duration += sample(w, _law_of(w, part, DO_PM), 0.0, part.streams + DURATION)
    _start(w, i)
    w.free -= 1
    move(w, BUSY, 1.0)
    schedule(w, w.first_part + i, w.now + duration, ENDING)


@inline
def _join_queue(w: World, i: int) -> None:
    part = part_at(w, i)
    kind = kind_at(w, part.kind)
    w.queued, w.arrivals, part.queued = w.queued + 1, w.arrivals + 1, 1
    move(w, kind.gauges + QUEUED, 1.0)
    put(w, w.queue, w.queue_size, i, kind.priority, w.arrivals)
    if not _takes_time(w, part, DO_REPLACE):  # then it may outgrow its need of a crew
        schedule(w, w.first_part + i, _replaced_from(w, part), EXPIRING)


@inline
def _leave_queue(w: World, i: int) -> None:
    part = part_at(w, i)
    w.queued, part.queued = w.queued - 1, 0
    move(w, kind_at(w, part.kind).gauges + QUEUED, -1.0)
    put(w, w.queue, w.queue_size, i, np.inf, 0)


@helper
def reconsider(w: World, i: int) -> None:
    """A waiting part's job may have changed into one that needs no crew."""
    part = part_at(w, i)
    if part.queued and not _needs_crew(w, part):
        _leave_queue(w, i)
        _hand_in(w, i)


@helper
def settle(w: World) -> None:
    """Hand out the jobs of this instant. One that takes no time needs no crew."""
    at_once = w.queued == 0 and w.free >= w.n_pending
    instant = 0
    for at in range(w.n_pending):
        i = pending_of(w)[at]
        part = part_at(w, i)
        if not _needs_crew(w, part):
            pending_of(w)[instant] = i
            instant += 1
            continue
        turn(w, part, 1)
        if at_once:
            _assign_crew(w, i)
        else:
            _join_queue(w, i)
    w.effort, w.n_pending = w.effort + w.n_pending, 0
    for at in range(instant):
        _start(w, pending_of(w)[at])
        restore(w, pending_of(w)[at])
    while w.free and w.queued:
        i = node_at(w, w.queue + 1).slot
        _leave_queue(w, i)
        _assign_crew(w, i)


@helper
def _mend(w: World, part: Row, m: int) -> None:
    """What a repair, a pm or both do to one mode."""
    kind = kind_at(w, part.kind)
    mode = mode_at(w, kind.modes + m)
    if part.job == DO_REPAIR and (kind.renews or m == part.failed):
        restart(w, part, m, mode.repair)
    # To a process even a minimal pm is an event: later repairs reach back only as far as that.
    if (part.job == DO_PM or part.with_pm) and (mode.pm != NOTHING or mode.wait):
        restart(w, part, m, mode.pm)


@helper
def restore(w: World, i: int) -> None:
    """Give a part the effect of its job, and put it into operation."""
    part = part_at(w, i)
    kind = kind_at(w, part.kind)
    if part.job == DO_REPLACE:
        part.born, part.worn, part.visits = w.now, 0.0, 0
        part.scrap = min(sample(w, kind.scrap, 0.0, part.streams + SCRAP), kind.hard_life)
    else:
        part.born += w.now - part.started
    due = np.inf
    for m in range(kind.modes_end - kind.modes):
        if part.job == DO_REPLACE:
            restart(w, part, m, INSTALL)
        else:
            _mend(w, part, m)
        if clock_at(w, part.clocks + m).due < due:
            due, part.next_mode = clock_at(w, part.clocks + m).due, m
    if part.state == IN_SERVICE:  # and not being installed at the start
        note(w, RESTORED, i, -1, part.worn)
    part.state, part.failed, part.mark = UP, SOUND, usage(w, kind)
    part.fails = part.mark + max(due - part.worn, 0.0)
    if kind.tree:
        schedule_wear(w, kind, i, part.fails)
        part.fails = np.inf
    expires = part.born + kind.age_limit
    phase = FAILING if part.fails <= expires else EXPIRING
    schedule(w, w.first_part + i, max(min(part.fails, expires), w.now), phase)
    turn(w, part, 0)
