"""The SRP's kernels: a simulator on a tournament tree, and a particle filter for its ages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, CUMULATIVE, GAP, ROWS
from imperfect.baselines.distribution import Distribution
from imperfect.core.schedule import Events, Run, Schedule, after, pm_time
from imperfect.errors import ModelError, SimulationError
from imperfect.logs import END, FAILURE, PM, Log
from imperfect.models.pooled.lattice import steady_systems
from imperfect.numerics.arrays import Floats, Ints, offsets_of, resample
from imperfect.numerics.elementary import log, where
from imperfect.numerics.jit import BLOCK, call, helper, inline, kernel
from imperfect.numerics.streams import stream_keys, uniform
from imperfect.numerics.threads import in_threads

_TIME, _WHO = 0, 1
_READ, _FILLED, _DRAWN = range(3)
_EVENTS, _FAILURES = 0, 1
_NEVER_FAILS, _UNDEFINED = -1, -2
_STREAM = 1 << 40  # draws in a lane's stream that belong to one kind


class _Kinds(NamedTuple):
    """Kind k has the components from `offsets[k]`. PM multiplies their ages by `keep`."""

    inverse: Ints
    params: Floats
    offsets: Ints
    of: Ints
    keep: float


class _Room(NamedTuple):
    """One thread's. A component's age is the time since it was `born`."""

    tree: Floats
    born: Floats
    lives: Floats
    cursors: Ints
    work: Floats


class _Record(NamedTuple):
    offsets: Ints
    time: Floats
    kind: Ints
    component: Ints


def superpose(
    lives: Sequence[Distribution],
    counts: Ints,
    keep: float,
    ages: Floats,
    schedule: Schedule,
    rng: np.random.Generator,
    record: bool,
) -> Run:
    """There are `counts` of each life. `ages` has a column for each of them in that order."""
    lanes, size = ages.shape
    params = np.zeros((len(lives), max(len(life.params) for life in lives)))
    for row, life in zip(params, lives, strict=True):
        row[: len(life.params)] = life.values
    addresses = np.array([life.baseline.inverse.address for life in lives])
    of = np.repeat(np.arange(len(lives)), counts)
    kinds, keys = _Kinds(addresses, params, offsets_of(counts), of, keep), stream_keys(rng, lanes)
    tally, times, final = np.zeros((2, lanes), np.int64), np.empty((2, lanes)), np.empty(ages.shape)
    ages = np.ascontiguousarray(ages)

    def run(events: Ints) -> _Record:
        offsets = offsets_of(events)
        out = _Record(offsets, *(np.empty(offsets[-1], t) for t in (float, np.int8, np.int32)))

        def task(first: int, last: int) -> None:
            room = _Room(
                np.full((2 << (size - 1).bit_length(), 2), np.inf),
                np.empty(size),
                np.empty((len(lives), BLOCK)),
                np.empty((len(lives), 3), np.int64),
                np.empty((ROWS, BLOCK)),
            )
            _run(kinds, keys, ages, schedule, first, last, room, out, tally, times, final)

        in_threads(task, lanes, 4 * offsets[-1] or 200 * lanes)
        _check(tally[_EVENTS], schedule, record)
        return out

    if not (record and schedule.counted):
        run(np.zeros(lanes, np.int64))  # to count, so that a record takes only the room it needs
    result = Run(tally[_FAILURES], times[0], times[1], final)
    if not record:
        return result
    out = run(schedule.failures if schedule.counted else tally[_EVENTS].copy())
    return result._replace(
        events=Events(out.offsets, out.time, out.kind, False), components=out.component
    )


def _check(events: Ints, schedule: Schedule, record: bool) -> None:
    if (events == _UNDEFINED).any():
        raise SimulationError("a component's life is not a number. Check its distribution.")
    if (events == _NEVER_FAILS).any():
        raise SimulationError(
            "a system never fails again, since its components' hazards die away. Pass horizon=."
        )
    schedule.check(int(events.sum() if record else events.max()))


@kernel
def _run(
    kinds: _Kinds,
    keys: NDArray[np.uint64],
    ages: Floats,
    schedule: Schedule,
    first: int,
    last: int,
    room: _Room,
    out: _Record,
    tally: Ints,
    times: Floats,
    final: Floats,
) -> None:
    tree, born, lives, cursors, _ = room
    size, leaves, record, total = len(born), len(tree) // 2, len(out.time) > 0, 0
    for lane in range(first, last):
        key, horizon, wanted = keys[lane], schedule.horizon[lane], schedule.failures[lane]
        for j in range(size):
            born[j] = -ages[lane, j]
        for k in range(len(cursors)):
            cursors[k, _READ] = cursors[k, _FILLED] = cursors[k, _DRAWN] = 0
        now, pms, failures, row, times[0, lane] = 0.0, 0, 0, out.offsets[lane], np.inf
        budget = schedule.max_events - (total if record else 0)
        sound = _draw_all(kinds, key, now, 0, room)
        while sound and failures + pms <= budget:
            stop = min(pm_time(schedule, lane, pms), horizon)
            most = min(wanted, budget + 1 - pms)
            due, j = tree[1, _TIME], int(tree[1, _WHO])
            times[0, lane] = due if failures == 0 and due < stop else times[0, lane]
            while due < stop and failures < most:
                now = born[j] = after(now, due)
                if record:
                    out.time[row], out.kind[row], out.component[row] = now, FAILURE, j
                row, failures, k = row + 1, failures + 1, kinds.of[j]
                if cursors[k, _READ] == cursors[k, _FILLED]:
                    sound &= _refill(kinds, k, key, room)
                due, j = _replay(tree, leaves + j, now + lives[k, cursors[k, _READ]])
                cursors[k, _READ] += 1
            if failures == most or stop == np.inf:
                break
            now, pms = max(stop, now), pms + 1
            if record:
                out.time[row], out.component[row] = now, -1
                out.kind[row] = PM if stop < horizon else END
            row += 1
            if stop == horizon:
                break
            for j in range(size):
                born[j] = now - kinds.keep * (now - born[j])
            sound &= _draw_all(kinds, key, now, pms, room)
        events, total = failures + pms, total + failures + pms
        if not sound:
            events = _UNDEFINED
        elif now < horizon and failures < wanted and events <= budget:
            events = _NEVER_FAILS
        tally[_EVENTS, lane], tally[_FAILURES, lane], times[1, lane] = events, failures, now
        for j in range(size):
            final[lane, j] = now - born[j]
        if events > budget:
            return


@inline
def _replay(tree: Floats, node: int, time: float) -> tuple[float, int]:
    """Set a leaf, play its matches up to the root without a branch, and return the winner."""
    who = tree[node, _WHO]
    tree[node, _TIME] = time
    while node > 1:
        rival = tree[node ^ 1, _TIME]
        who, time = where(rival < time, tree[node ^ 1, _WHO], who), where(rival < time, rival, time)
        node >>= 1
        tree[node, _TIME], tree[node, _WHO] = time, who
    return time, int(who)


@helper
def _refill(kinds: _Kinds, k: int, key: np.uint64, room: _Room) -> bool:
    """Blocks grow with what was used, so that a short history draws few lives in vain."""
    work, drawn, sound = room.work, room.cursors[k, _DRAWN], True
    n = min(max(drawn, 8), BLOCK)
    for i in range(n):
        work[AGE, i], work[CUMULATIVE, i] = 0.0, -log(uniform(key, (k + 1) * _STREAM + drawn + i))
    call(kinds.inverse[k], kinds.params[k], work, n)
    for i in range(n):
        room.lives[k, i] = work[GAP, i]
        sound &= work[GAP, i] >= 0.0
    room.cursors[k, _READ], room.cursors[k, _FILLED], room.cursors[k, _DRAWN] = 0, n, drawn + n
    return sound


@helper
def _draw_all(kinds: _Kinds, key: np.uint64, now: float, pms: int, room: _Room) -> bool:
    """Every component's next failure, given its age."""
    tree, born, work = room.tree, room.born, room.work
    leaves, sound = len(tree) // 2, True
    for k in range(len(kinds.inverse)):
        for start in range(kinds.offsets[k], kinds.offsets[k + 1], BLOCK):
            n = min(BLOCK, kinds.offsets[k + 1] - start)
            for i in range(n):
                work[AGE, i] = now - born[start + i]
                work[CUMULATIVE, i] = -log(uniform(key, pms * len(born) + start + i))
            call(kinds.inverse[k], kinds.params[k], work, n)
            for i in range(n):
                node = leaves + start + i
                tree[node, _TIME], tree[node, _WHO] = now + work[GAP, i], start + i
                sound &= work[GAP, i] >= 0.0
    for node in range(leaves - 1, 0, -1):
        winner = 2 * node + (tree[2 * node + 1, _TIME] < tree[2 * node, _TIME])
        tree[node, _TIME], tree[node, _WHO] = tree[winner, _TIME], tree[winner, _WHO]
    return sound


if TYPE_CHECKING:
    from imperfect.models.pooled.srp import SRP

_FEWEST = 100  # particles; fewer would be biased towards the ages expected without a history
_HELD = 2_000_000  # ages in memory


@np.errstate(all="ignore")
def follow_ages(srp: SRP, log: Log, named: Ints, paths: int, rng: np.random.Generator) -> Floats:
    """So many rows for each system. `named` is the component that failed at each event, or −1."""
    steady = steady_systems(log, srp.initial, srp.pm_every)
    particles, gaps, parts = max(paths, _FEWEST), log.gaps(), []
    width = max(_HELD // (particles * srp.size), 1)
    for first in range(0, log.n_systems, width):
        systems = np.arange(first, min(first + width, log.n_systems))
        ages = np.zeros((len(systems), particles, srp.size))
        if steady[systems].any():
            drawn = srp.opening(ages.size // srp.size, srp.initial, rng).reshape(ages.shape)
            ages[steady[systems]] = drawn[steady[systems]]
        starts, sizes = log.offsets[systems], np.diff(log.offsets)[systems]
        for step in range(sizes.max()):
            going = np.flatnonzero(sizes > step)
            rows = starts[going] + step
            ages[going] = _step(srp, ages[going], gaps[rows], log.kind[rows], named[rows], rng)
        if (lost := np.isnan(ages).any(axis=(1, 2))).any():
            raise ModelError(
                f"{srp!r} cannot have given the history of system {log.systems[systems[lost][0]]}. "
                "Check the lives, their number and the unit of time."
            )
        parts.append(ages[:, rng.permutation(particles)[:paths]].reshape(-1, srp.size))
    return np.vstack(parts)


def _step(
    srp: SRP, ages: Floats, gap: Floats, kind: Ints, named: Ints, rng: np.random.Generator
) -> Floats:
    """`ages` is `[system, particle, component]`. Each system has one event."""
    log_weight, hazards, failed = np.zeros(ages.shape[:2]), np.empty(ages.shape), kind == FAILURE
    for life, columns in srp.by_kind():
        log_weight -= life.cumulative_intensity(ages[..., columns], gap[:, None, None]).sum(axis=2)
        hazards[..., columns] = life.hazard(ages[..., columns] + gap[:, None, None])
    possible = (named[:, None] < 0) | (named[:, None] == np.arange(srp.size))
    totals = np.cumsum(np.where(possible[:, None], hazards, 0.0), axis=2)
    log_weight += np.where(failed[:, None], np.log(totals[..., -1]), 0.0)
    log_weight = np.where(log_weight < np.inf, log_weight, -np.inf)
    best = log_weight.max(axis=1, keepdims=True)
    kept = resample(np.nan_to_num(np.exp(log_weight - best), nan=1.0), ages.shape[1], rng)
    ages, totals = (np.take_along_axis(a, kept[..., None], 1) for a in (ages, totals))
    ages += np.where(best > -np.inf, gap[:, None], np.nan)[..., None]
    culprit = (totals < totals[..., -1:] * (1 - rng.random((*kept.shape, 1)))).sum(axis=2)
    ages[failed[:, None, None] & (culprit[..., None] == np.arange(srp.size))] *= 0.0
    if (kind == PM).any():
        ages[kind == PM] *= srp.kept_by_pm()
    return ages
