"""Maintenance: from the request for a job, through the queue for a crew, back into operation."""

import numpy as np

from imperfect.models.effects import NOTHING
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
    FOUND,
    IN_SERVICE,
    QUEUED,
    RENEW,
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
    part.state, part.job, part.cause = WAITING, job, cause
    schedule(w, w.first_part + i, np.inf)
    pending_of(w)[w.n_pending] = i
    w.n_pending += 1


@inline
def _choose(w: World, part: Row) -> int:
    """Fix the job by the part's age now, and return the law of its duration."""
    kind, age = kind_at(w, part.kind), w.now - part.born
    if age >= kind.age_limit or (part.failed != SOUND and age >= kind.repair_limit):
        part.job = DO_REPLACE
    elif part.failed != SOUND:
        part.job = max(part.job, DO_REPAIR)
    return int(link_at(w, kind.times + part.job).target)


@inline
def _start(w: World, i: int) -> None:
    part = part_at(w, i)
    gauges = kind_at(w, part.kind).gauges
    part.state, part.started = IN_SERVICE, w.now
    count(w, gauges + part.job)
    if part.job == DO_REPLACE and part.failed == SOUND:
        count(w, gauges + part.cause)
    note(w, part.job, i, -1, part.worn)


@helper
def _assign_crew(w: World, i: int) -> None:
    part = part_at(w, i)
    duration = sample(w, _choose(w, part), 0.0, part.streams + DURATION)
    _start(w, i)
    w.free -= 1
    move(w, BUSY, 1.0)
    schedule(w, w.first_part + i, w.now + duration)


@helper
def settle(w: World) -> None:
    """Hand out the jobs of this instant. One that takes no time needs no crew."""
    at_once = w.queued == 0 and w.free >= w.n_pending
    instant = 0
    for at in range(w.n_pending):
        i = pending_of(w)[at]
        part = part_at(w, i)
        kind, law = kind_at(w, part.kind), law_at(w, _choose(w, part))
        if law.kind == FIXED and law.scale == 0.0:
            pending_of(w)[instant] = i
            instant += 1
            continue
        turn(w, part, 1)
        if at_once:
            _assign_crew(w, i)
        else:
            w.queued, w.arrivals = w.queued + 1, w.arrivals + 1
            move(w, kind.gauges + QUEUED, 1.0)
            put(w, w.queue, w.queue_size, i, kind.priority, w.arrivals)
    w.effort, w.n_pending = w.effort + w.n_pending, 0
    for at in range(instant):
        _start(w, pending_of(w)[at])
        restore(w, pending_of(w)[at])
    while w.free and w.queued:
        i = node_at(w, w.queue + 1).slot
        w.queued -= 1
        move(w, kind_at(w, part_at(w, i).kind).gauges + QUEUED, -1.0)
        put(w, w.queue, w.queue_size, i, np.inf, 0)
        _assign_crew(w, i)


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
        mode = mode_at(w, kind.modes + m)
        effect = (
            INSTALL if part.job == DO_REPLACE else mode.pm if part.job == DO_PM else mode.repair
        )
        # Short of a renewal, a repair acts only on the mode that failed.
        if effect <= RENEW or m == part.failed or (part.job == DO_PM and effect != NOTHING):
            restart(w, part, m, effect)
        if clock_at(w, part.clocks + m).due < due:
            due, part.next_mode = clock_at(w, part.clocks + m).due, m
    if part.state == IN_SERVICE:  # and not being installed at the start
        note(w, RESTORED, i, -1, part.worn)
    part.state, part.failed, part.mark = UP, SOUND, usage(w, kind)
    part.fails = part.mark + max(due - part.worn, 0.0)
    if kind.tree:
        schedule_wear(w, kind, i, part.fails)
        part.fails = np.inf
    schedule(w, w.first_part + i, max(min(part.fails, part.born + kind.age_limit), w.now))
    turn(w, part, 0)
