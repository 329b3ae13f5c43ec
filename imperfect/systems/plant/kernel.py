"""The plant's tables and its event loop: failures, inspections, jobs and wear.

A field `x` with an `x_end` is a range of rows.
"""

import math

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, CUMULATIVE, GAP
from imperfect.core.dynamics import CHANCE, CODE, OWN
from imperfect.core.effects import NOTHING, REPAIR
from imperfect.numerics.jit import block, call, helper, inline, kernel, vector
from imperfect.systems.engine.agenda import clear, node_at, put, upcoming
from imperfect.systems.engine.gauges import (
    begin,
    count,
    finish,
    gauge_at,
    may_go_on,
    move,
    move_clock,
    note,
    read_until,
    reading_at,
)
from imperfect.systems.engine.memory import (
    STALLED,
    UNDEFINED,
    Row,
    World,
    column,
    give_up,
    link_at,
    prefetch,
    record,
    table,
    values_of,
    world,
)
from imperfect.systems.engine.sampling import (
    FIXED,
    chance,
    gamma,
    law_at,
    sample,
    stream_at,
    work_of,
)

WORLD = world(
    "kinds parts modes clocks blocks inspections tasks pending "
    "n_kinds n_parts n_blocks n_inspections n_tasks n_nodes n_pending "
    "first_part first_inspection queue queue_size queued arrivals crews free"
)

# A part's state, and what is to be done to it, from the least to the most.
UP, HIDDEN, WAITING, IN_SERVICE = range(4)
DO_TEST, DO_PM, DO_REPAIR, DO_REPLACE = range(-1, 3)
RENEW = -1  # as an effect: as good as new, whatever the life
SOUND, STRUCK = -1, -2  # in place of a failed mode: no failure, and an induced one

# The order of events at one instant.
ENDING, FAILING, EXPIRING, STOPPING = range(4)

# The plant's gauges; then each component's, whose first three count the jobs.
# `CUTS` counts its failures that take the plant down. From `GAUGES` on, one for each mode counts
# its failures, and then one for each mode those that were hidden.
PLANT_DOWN, OUTAGES, BUSY = range(1, 4)
SCHEDULED, OPPORTUNISTIC, INDUCED, VISITS, DOWN, UNSEEN, QUEUED, CUTS, GAUGES = range(3, 12)

# A part's streams. One for each mode follows.
DURATION, SCRAP, LUCK, STREAMS = range(4)

# A trace's events. The first three are the starts of the jobs.
EVENTS = (
    "pm",
    "repair",
    "replacement",
    "failure",
    "hidden failure",
    "induced failure",
    "found",
    "age limit",
    "inspection",
    "restored",
    "end",
    "stop",
    "plant down",
    "plant up",
)
FAILS, HIDES, IS_STRUCK, FOUND, EXPIRES, VISITED, RESTORED, ENDS, STOP, GOES_DOWN, GOES_UP = range(
    3, 14
)

# A component. Its parts wear by one clock, which runs at `rate`. If that rate can change, they
# have a `tree` of their own in that clock's time, so a change costs the same for any count.
# `renews` says that a repair makes every mode new.
KIND = record(
    "rate used since repair_limit age_limit hard_life priority",
    "parts parts_end modes modes_end blocks blocks_end loads loads_end followers followers_end "
    "gauges times scrap visit_limit renews tree tree_size slot",
)
# `born` leaves out time in service. `worn` is the wear up to `mark` on the component's clock.
# `seen` is when a task last looked at it, and `with_pm` says that a pm is due beside its repair.
PART = record(
    "born worn mark fails scrap started seen",
    "kind state job with_pm queued cause down failed next_mode visits clocks streams",
)
# A mode of a distribution has a `law`. One of a process has routines, and `draws` rows of values.
MODE = record(
    "hidden",
    "law gauge repair pm triggers triggers_end induces induces_end "
    "wait maintain params width split draws rows",
)
# The head of a row of values; the parameters of `wait` follow, and from `split` `maintain`'s.
MULTIPLIER, FRAILTY, P_MEAN, P_DISPERSION, HEAD = range(5)
# One mode of one part: the wear at which it fails, and at its last maintenance.
CLOCK = record("due since factor perfect tried", "state")
BLOCK = record(ints="down spare parent followers followers_end")
INSPECTION = record("due", "every first restart called steps stream gauge tasks tasks_end")
TASK = record("min_age detection", "kind action interval counter")

kind_at, part_at, mode_at = table("kinds", KIND), table("parts", PART), table("modes", MODE)
clock_at, block_at, task_at = table("clocks", CLOCK), table("blocks", BLOCK), table("tasks", TASK)
inspection_at = table("inspections", INSPECTION)
pending_of = column("pending", np.int64)


@inline
def usage(w: World, kind: Row) -> float:
    """The time on a component's clock."""
    return float(kind.used + kind.rate * (w.now - kind.since))


@inline
def wear(w: World, part: Row) -> float:
    running = usage(w, kind_at(w, part.kind)) - part.mark if part.state == UP else 0.0
    return float(part.worn + running)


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
        count(w, mode.gauge + kind.modes_end - kind.modes)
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


# What follows when a part goes down or comes up: for the structure, and for rates of ageing.


@helper
def schedule(w: World, slot: int, time: float, phase: int) -> None:
    """At one instant the phase decides, and not the order in which the model was written."""
    put(w, 0, w.slots, slot, time, phase * w.slots + slot)


@helper
def schedule_wear(w: World, kind: Row, i: int, reading: float) -> None:
    """Let a part of a component with a changing rate fail at this reading of its clock."""
    put(w, kind.tree, kind.tree_size, i - kind.parts, reading, i)
    _forecast(w, kind)


@inline
def _forecast(w: World, kind: Row) -> None:
    left = node_at(w, kind.tree + 1).time - usage(w, kind)
    schedule(w, kind.slot, w.now + (np.rint(left / kind.rate) if left > 0.0 else 0.0), FAILING)


@helper
def set_rate(w: World, kind: Row) -> None:
    rate = 1.0
    for at in range(kind.loads, kind.loads_end):
        load = link_at(w, at)
        down = min(int(gauge_at(w, load.target).level), load.size - 1)
        rate *= values_of(w)[load.start + down]
    if rate != kind.rate:
        kind.used, kind.since, kind.rate = usage(w, kind), w.now, rate
        _forecast(w, kind)


@inline
def _tell_followers(w: World, owner: Row) -> None:
    for at in range(owner.followers, owner.followers_end):
        set_rate(w, kind_at(w, link_at(w, at).target))


@helper
def turn(w: World, part: Row, down: int) -> None:
    """Take a part down (1) or bring it up (0), unless it is so already."""
    change = down - part.down
    if not change:
        return
    kind, part.down = kind_at(w, part.kind), down
    move(w, kind.gauges + DOWN, change)
    _tell_followers(w, kind)
    for at in range(kind.blocks, kind.blocks_end):
        index = link_at(w, at).target
        while index >= 0:
            block = block_at(w, index)
            block.down += change
            if block.down != block.spare + down:
                break
            index = block.parent
        if index < 0:
            move(w, PLANT_DOWN, change)
            if down:
                count(w, OUTAGES)
                if part.failed != SOUND:
                    count(w, kind.gauges + CUTS)
            note(w, GOES_DOWN if down else GOES_UP, -1, -1, np.nan)
            _tell_followers(w, block_at(w, 0))


# Maintenance: from the request for a job, through the queue for a crew, back into operation.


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


# In a plant too large for the cache, an event would spend most of its time waiting for memory.
# The agenda knows which parts come soon, so their rows are requested early. That takes three
# stages, because each row says where the next ones are.
LARGE = 256  # parts, from which it pays
_LEVELS = 5


@inline
def _leaf(w: World, base: int, size: int, slot: int) -> None:
    """The lowest rows on a slot's way up its tree. The higher ones are in constant use."""
    for level in range(5):
        prefetch(node_at(w, base + ((size + slot) >> level)))


@helper
def look_ahead(w: World, base: int, size: int, slot: int, first: int) -> None:
    """After an event in this slot of a tree, whose slot 0 stands for the part `first`."""
    if size >> _LEVELS == 0:
        return
    i = first + upcoming(w, base, size, slot, _LEVELS)
    if 0 <= i < w.n_parts:
        prefetch(part_at(w, i))
        _leaf(w, 0, w.slots, w.first_part + i)
    i = first + upcoming(w, base, size, slot, 3)
    if 0 <= i < w.n_parts:
        part = part_at(w, i)
        prefetch(kind_at(w, part.kind))
        prefetch(clock_at(w, part.clocks))
        prefetch(stream_at(w, part.streams + DURATION))
        prefetch(stream_at(w, part.streams + STREAMS))
    i = first + upcoming(w, base, size, slot, 2)
    if 0 <= i < w.n_parts:
        kind = kind_at(w, part_at(w, i).kind)
        if kind.tree:
            _leaf(w, kind.tree, kind.tree_size, i - kind.parts)
        prefetch(mode_at(w, kind.modes))
        prefetch(link_at(w, kind.times + DO_REPLACE))
        prefetch(link_at(w, kind.blocks))
        for gauge in (DO_REPLACE, DOWN, GAUGES):
            prefetch(gauge_at(w, kind.gauges + gauge))


# When a mode of a part fails next, and what maintenance does to that.
INSTALL = -2  # as an effect: another unit, with a frailty of its own


@inline
def restart(w: World, part: Row, m: int, effect: int) -> None:
    """Apply an effect to mode `m` of a part that stands still, and draw its next failure."""
    mode, clock = mode_at(w, kind_at(w, part.kind).modes + m), clock_at(w, part.clocks + m)
    stream = part.streams + STREAMS + m
    if mode.wait:
        clock.due = part.worn + _move_process(w, part, mode, clock, effect, stream)
        clock.since = part.worn
    else:
        if effect <= RENEW:
            clock.since = part.worn
        clock.due = part.worn + sample(w, mode.law, part.worn - clock.since, stream)


@helper
def _move_process(w: World, part: Row, mode: Row, clock: Row, effect: int, stream: int) -> float:
    """The same through a process's two routines, whose state each clock keeps for itself."""
    work, state = block(work_of(w)), vector(values_of(w))[clock.state :]
    params = vector(values_of(w))[mode.params + (w.draw % mode.draws) * mode.width :]
    luck = part.streams + LUCK
    if effect == INSTALL:
        variance = params[FRAILTY]
        clock.factor, clock.perfect, clock.tried = params[MULTIPLIER], 0.0, 0.0
        if variance > 1e-12:
            clock.factor *= variance * gamma(w, 1.0 / variance, luck)
    fresh = effect <= RENEW
    work[AGE, 0] = 0.0 if fresh else state[0]
    for row in range(mode.rows):
        work[OWN + row, 0] = 0.0 if fresh else state[1 + row]
    if not fresh:
        work[GAP, 0], work[CODE, 0] = (part.worn - clock.since) / w.ticks, effect
        work[CHANCE, 0] = chance(w, luck)
        if effect == REPAIR and params[P_DISPERSION] > 0.0:
            # Pólya's urn gives the repairs of a unit whose p is beta-distributed.
            size, p = 1.0 / params[P_DISPERSION] - 1.0, params[P_MEAN]
            if clock.tried:
                p = (size * p + clock.perfect) / (size + clock.tried)
            work[CHANCE, 0] = 0.0 if work[CHANCE, 0] < p else 1.0
            clock.perfect, clock.tried = clock.perfect + 1.0 - work[CHANCE, 0], clock.tried + 1.0
        call(mode.maintain, params[mode.split :], work, 1)
    state[0] = work[AGE, 0]
    for row in range(mode.rows):
        state[1 + row] = work[OWN + row, 0]
    work[CUMULATIVE, 0] = -math.log(chance(w, stream)) / clock.factor
    call(mode.wait, params[HEAD:], work, 1)
    w.effort += 20 + mode.rows
    if not (work[GAP, 0] >= 0.0 and state[0] >= 0.0):
        give_up(w, UNDEFINED, part.kind)
    return float(np.rint(work[GAP, 0] * w.ticks))
