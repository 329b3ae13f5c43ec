"""The plant's event loop: failures, age limits, the ends of jobs, and inspections."""

import numpy as np
from numpy.typing import NDArray

from imperfect.numerics.jit import helper, inline, kernel
from imperfect.systems.engine.agenda import clear, node_at
from imperfect.systems.engine.gauges import (
    begin,
    count,
    finish,
    may_go_on,
    move,
    move_clock,
    note,
    read_until,
    reading_at,
)
from imperfect.systems.engine.memory import STALLED, Row, World, give_up, link_at
from imperfect.systems.engine.sampling import chance, sample
from imperfect.systems.plant.coupling import schedule, set_rate, turn
from imperfect.systems.plant.jobs import choose, halt, reconsider, request, restore, settle
from imperfect.systems.plant.layout import (
    BUSY,
    DO_PM,
    DO_REPAIR,
    DO_REPLACE,
    DO_TEST,
    ENDS,
    EXPIRES,
    EXPIRING,
    FAILS,
    HIDDEN,
    HIDES,
    IN_SERVICE,
    INDUCED,
    IS_STRUCK,
    LUCK,
    OPPORTUNISTIC,
    SCHEDULED,
    STOP,
    STOPPING,
    STRUCK,
    UNSEEN,
    UP,
    VISITED,
    VISITS,
    WAITING,
    block_at,
    inspection_at,
    kind_at,
    mode_at,
    part_at,
    task_at,
    usage,
    wear,
)
from imperfect.systems.plant.prefetch import LARGE, look_ahead


@kernel
def advance(root: NDArray[np.void]) -> None:
    w: World = root[0]
    w.effort = 0
    while may_go_on(w):
        time, slot = node_at(w, 1).time, node_at(w, 1).slot
        if not w.begun:
            begin(w)
            _reset(w)
        elif time > w.now and (w.n_pending or (w.queued and w.free)):
            settle(w)
        elif time > reading_at(w, w.reading).due and read_until(w, time):
            _end(w)
        else:
            move_clock(w, time)
            _happen(w, slot)


@inline
def _happen(w: World, slot: int) -> None:
    if slot >= w.first_inspection:
        _inspect(w, slot - w.first_inspection)
        return
    i = slot - w.first_part
    if i < 0:  # the first slots stand for whole components, those with a changing rate
        kind = kind_at(w, link_at(w, slot).target)
        i = kind.parts + node_at(w, kind.tree + 1).slot
    part = part_at(w, i)
    if w.stalls > 10_000 + 10 * w.n_parts:
        give_up(w, STALLED, part.kind)
    elif part.state == IN_SERVICE:
        w.free += 1
        move(w, BUSY, -1.0)
        restore(w, i)
    elif part.state == UP and (slot < w.first_part or part.fails <= w.now):
        _fail(w, i)
    elif part.state == WAITING:
        reconsider(w, i)
    else:
        note(w, EXPIRES, i, -1, wear(w, part))
        request(w, i, DO_REPLACE, SCHEDULED)
    if w.n_parts < LARGE:
        return
    if slot < w.first_part:
        kind = kind_at(w, part.kind)
        look_ahead(w, kind.tree, kind.tree_size, i - kind.parts, kind.parts)
    else:
        look_ahead(w, 0, w.slots, slot, -w.first_part)


@inline
def _happens(w: World, part: Row, probability: float) -> bool:
    return probability > 0.0 and (
        probability == 1.0 or chance(w, part.streams + LUCK) < probability
    )


@inline
def _fail(w: World, i: int) -> None:
    part = part_at(w, i)
    kind = kind_at(w, part.kind)
    mode, part.failed = mode_at(w, kind.modes + part.next_mode), part.next_mode
    count(w, mode.gauge)
    if _happens(w, part, mode.hidden):
        halt(w, i)
        part.state = HIDDEN
        note(w, HIDES, i, part.failed, part.worn)
        move(w, kind.gauges + UNSEEN, 1.0)
        schedule(w, w.first_part + i, part.born + kind.age_limit, EXPIRING)
    else:
        request(w, i, DO_REPAIR, SCHEDULED)
        note(w, FAILS, i, part.failed, part.worn)
        for at in range(mode.triggers, mode.triggers_end):
            trigger = link_at(w, at)
            inspection = inspection_at(w, trigger.target)
            if not inspection.called or trigger.size > inspection.steps:
                inspection.called, inspection.steps = 1, trigger.size
            schedule(w, w.first_inspection + trigger.target, w.now, STOPPING)
    turn(w, part, 1)
    for at in range(mode.induces, mode.induces_end):
        _strike(w, kind_at(w, link_at(w, at).target), link_at(w, at).amount)


@inline
def _fails_now(w: World, kind: Row, i: int) -> bool:
    """Whether a running part's own failure is due at this instant."""
    if not kind.tree:
        return bool(part_at(w, i).fails <= w.now)
    reading = node_at(w, kind.tree + kind.tree_size + i - kind.parts).time
    return bool(reading - usage(w, kind) <= 0.5 * kind.rate)


@helper
def _strike(w: World, kind: Row, probability: float) -> None:
    w.effort += kind.parts_end - kind.parts
    for i in range(kind.parts, kind.parts_end):
        part = part_at(w, i)
        if part.state == UP and not _fails_now(w, kind, i) and _happens(w, part, probability):
            part.failed = STRUCK
            count(w, kind.gauges + INDUCED)
            request(w, i, DO_REPAIR, SCHEDULED)
            note(w, IS_STRUCK, i, -1, part.worn)
            turn(w, part, 1)


@helper
def _inspect(w: World, index: int) -> None:
    inspection = inspection_at(w, index)
    planned = inspection.due <= w.now
    steps = inspection.steps if inspection.called else 1
    if planned or inspection.restart:
        inspection.due = w.now + sample(w, inspection.every, 0.0, inspection.stream)
    inspection.called = 0
    schedule(w, w.first_inspection + index, inspection.due, STOPPING)
    count(w, inspection.gauge)
    note(w, STOP, -1, index, np.nan)
    for at in range(inspection.tasks, inspection.tasks_end):
        task = task_at(w, at)
        task.counter = max(task.counter + steps, 0)
        if task.counter >= task.interval:
            kind, task.counter = kind_at(w, task.kind), 0
            w.effort += kind.parts_end - kind.parts
            for i in range(kind.parts, kind.parts_end):
                _visit(w, i, task, index, SCHEDULED if planned else OPPORTUNISTIC)


@inline
def _visit(w: World, i: int, task: Row, inspection: int, cause: int) -> None:
    part, kind = part_at(w, i), kind_at(w, task.kind)
    age = w.now - part.born
    if part.state == IN_SERVICE or age < task.min_age or age == 0.0:
        return
    waits = part.state == WAITING
    if waits:
        choose(w, part)
        if part.job == DO_REPLACE:
            return
    if not (waits and part.seen == w.now):  # as when an earlier task of this stop took it out
        part.visits, part.seen = part.visits + 1, w.now
        count(w, kind.gauges + VISITS)
        note(w, VISITED, i, inspection, wear(w, part))
    job = DO_REPLACE if age >= part.scrap or part.visits >= kind.visit_limit else task.action
    if waits:
        part.with_pm |= job == DO_PM
        if job > part.job:
            part.job, part.cause = job, cause
            reconsider(w, i)
    elif job != DO_TEST or (part.state == HIDDEN and _happens(w, part, task.detection)):
        request(w, i, job, cause)


@helper
def _reset(w: World) -> None:
    clear(w, w.n_nodes)
    w.free, w.queued, w.n_pending = w.crews, 0, 0
    for at in range(w.n_blocks):
        block_at(w, at).down = 0
    for at in range(w.n_tasks):
        task_at(w, at).counter = 0
    for at in range(w.n_kinds):
        kind = kind_at(w, at)
        kind.rate, kind.used, kind.since = 1.0, 0.0, 0.0
        set_rate(w, kind)
    for i in range(w.n_parts):
        part = part_at(w, i)
        part.state, part.job, part.down = WAITING, DO_REPLACE, 0
        part.queued, part.seen = 0, -1.0
        restore(w, i)
    for at in range(w.n_inspections):
        inspection = inspection_at(w, at)
        inspection.called, inspection.due = 0, sample(w, inspection.first, 0.0, inspection.stream)
        schedule(w, w.first_inspection + at, inspection.due, STOPPING)


@helper
def _end(w: World) -> None:
    if w.room:
        w.now = max(w.now, reading_at(w, w.n_readings - 1).time)
        for i in range(w.n_parts):
            part = part_at(w, i)
            note(w, ENDS, i, part.job if part.state == IN_SERVICE else -1, wear(w, part))
    finish(w)
