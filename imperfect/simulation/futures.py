"""Simulate onward from the present, keeping only the first failure and the count of each future."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, EXPOSURE, GAP
from imperfect.core.effects import NOTHING, REPAIR
from imperfect.inference.observed import CurrentState
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.elementary import log
from imperfect.numerics.jit import BLOCK, call, inline, kernel
from imperfect.numerics.streams import stream_keys, uniform
from imperfect.numerics.threads import in_threads
from imperfect.simulation.lanes import CHANCE, CODE
from imperfect.simulation.states import load, new_work

# How a future ended. OUTLASTS is for one that had not failed when it was followed no further.
FINISHED, EXPLODES, TOO_LONG, OUTLASTS, UNDEFINED, EVENTS = range(6)
MOST_EVENTS = 1 << 22
_NOW, _NEXT_PM, _HORIZON, _LEVEL, _LIFE, _LIMIT = range(6)
_FUTURE, _SYSTEM, _PLACE, _STEP, _COUNT, _PMS, _STALLS, _DONE = range(8)
_MAX_STALLS = 64
_EVENTS_A_CALL = 2e7  # Ctrl-C acts only between calls of the kernel


class Outlook(NamedTuple):
    """What lies ahead of each system, in time from its present.

    Attributes:
        pm_times: A row of planned PMs. After the last they go on every `pm_every`.
        pm_codes: Their effects, as a row that repeats.
        repair_codes: The effects that a repair may have, and their cumulative `repair_shares`.
        follow: How far beyond the horizon a first failure is sought, PM by PM.
    """

    horizon: Floats
    pm_times: Floats
    pm_every: float
    pm_codes: Ints
    repair_codes: Ints
    repair_shares: Floats
    follow: float = np.inf

    def take(self, systems: Ints) -> Outlook:
        return self._replace(
            horizon=self.horizon[systems],
            pm_times=self.pm_times[systems],
            pm_codes=self.pm_codes[systems],
        )


class Futures(NamedTuple):
    """A row of futures for each system. A count is infinite if its future ran away."""

    counts: NDArray[np.float32]
    lives: Floats


class _Starts(NamedTuple):
    """Each future's possibility and its own level; either is empty if it follows from the group."""

    which: Ints
    own_level: Floats
    level: Floats
    last: Floats
    now: Floats
    elapsed: Floats
    chance: Floats
    early: Floats


def simulate_futures(
    present: CurrentState,
    outlook: Outlook,
    paths: int,
    max_events: int,
    rng: np.random.Generator,
    out: Futures,
    column: int = 0,
    events: float = 1.0,
) -> Ints:
    """Fill `out` from a column on, with `paths` futures for each row of parameters.

    `events` is about how many a future has. Returns how many futures ended in each way, and then
    the number of EVENTS.
    """
    mechanism, n = present.states.mechanism, len(outlook.horizon)
    starts, key = _starts(present, paths, rng), stream_keys(rng, 1)[0]
    wait, maintain = mechanism.wait.address, mechanism.maintain.address
    size, tallies = (len(present.offsets) - 1) * paths, []

    def task(start: int, first: int, last: int) -> None:
        scratch = new_work(mechanism), np.ones((6, BLOCK)), np.zeros((8, BLOCK), np.int64)
        tallies.append(tally := np.zeros(EVENTS + 1, np.int64))
        params = wait, mechanism.wait_params, maintain, mechanism.maintain_params
        limits = paths, column, min(max_events, MOST_EVENTS), start + first, start + last
        _run(*params, mechanism.draws, starts, outlook, key, *limits, *scratch, out, tally)

    assert out.counts.shape == out.lives.shape >= (n, column + size // n)
    most = max(int(_EVENTS_A_CALL / events), 2 * BLOCK)
    for start in range(0, size, most):
        part = min(most, size - start)
        in_threads(partial(task, start), part, max(events, 8) * part)
    return np.asarray(np.sum(tallies, axis=0))


def _starts(present: CurrentState, paths: int, rng: np.random.Generator) -> _Starts:
    groups = len(present.offsets) - 1
    which, own = np.empty(0, np.int64), np.empty(0)
    if len(present.weight) > groups:
        group = group_of(present.offsets)
        cumulative = np.cumsum(present.weight)
        wanted = np.repeat(np.arange(groups), paths)
        which = np.searchsorted(cumulative, wanted + rng.random(len(wanted)))
        which = np.minimum(which, len(group) - 1)
        which = np.where(group[which] == wanted, which, present.offsets[wanted])  # by rounding
    elif np.isfinite(present.shape).any():
        shape = np.minimum(present.shape, 1e16)[:, None]
        own = (
            rng.standard_gamma(shape, (groups, paths)) * (present.level[:, None] / shape)
        ).ravel()
    states = present.states.data, present.now.data
    return _Starts(
        which, own, present.level, *states, present.elapsed, present.chance, present.early
    )


@inline
def _draw(key: np.uint64, future: int, step: int, purpose: int) -> float:
    return uniform(key, (future << 25) + 4 * step + purpose)


@inline
def _pm_time(outlook: Outlook, starts: _Starts, system: int, start: int, done: int) -> float:
    if len(starts.early):
        first = max(outlook.pm_times[system, 0] - starts.early[start], 0.0)
        return float(first + done * outlook.pm_every)
    last = outlook.pm_times.shape[1] - 1
    if done <= last:
        return float(outlook.pm_times[system, done])
    return float(outlook.pm_times[system, last] + (done - last) * outlook.pm_every)


@kernel
def _run(
    wait: int,
    wait_params: Floats,
    maintain: int,
    maintain_params: Floats,
    draws: bool,
    starts: _Starts,
    outlook: Outlook,
    key: np.uint64,
    paths: int,
    column: int,
    max_events: int,
    first: int,
    last: int,
    work: Floats,
    real: Floats,
    whole: Ints,
    out: Futures,
    tally: Ints,
) -> None:
    """Futures run side by side, and a lane takes up the next as soon as its own has ended."""
    systems, done, count, step = len(outlook.horizon), whole[_DONE], whole[_COUNT], whole[_STEP]
    now, limit, gap, code = real[_NOW], real[_LIMIT], work[GAP], work[CODE]
    plain = len(outlook.repair_codes) == 1 and not draws
    while first < last:
        point = first // (systems * paths)
        stop = (point + 1) * systems * paths
        stop = stop if stop < last else last
        system, path = divmod(first - point * systems * paths, paths)
        n = ended = running = BLOCK if stop - first > BLOCK else stop - first
        for i in range(n):
            done[i] = i
        while True:
            for k in range(ended):
                i = done[k]
                if first == stop:
                    whole[_FUTURE, i], running = -1, running - 1
                    continue
                start = starts.which[first] if len(starts.which) else point * systems + system
                load(starts.now, start, work, i)
                own = len(starts.own_level) > 0
                real[_LEVEL, i] = starts.own_level[first] if own else starts.level[start]
                real[_NOW, i], real[_LIFE, i] = 0.0, np.inf
                real[_HORIZON, i] = outlook.horizon[system]
                real[_NEXT_PM, i] = outlook.pm_times[system, 0]
                if len(starts.early):
                    real[_NEXT_PM, i] = _pm_time(outlook, starts, system, start, 0)
                whole[_FUTURE, i], whole[_SYSTEM, i] = first, system
                whole[_PLACE, i] = (start << 31) + column + point * paths + path
                whole[_STEP, i] = whole[_COUNT, i] = whole[_PMS, i] = whole[_STALLS, i] = 0
                first, path = first + 1, path + 1
                if path == paths:
                    system, path = system + 1, 0
            if running == 0:
                break
            for i in range(n):
                chance = _draw(key, whole[_FUTURE, i], whole[_STEP, i], 0)
                work[EXPOSURE, i] = -log(chance) / real[_LEVEL, i]
            for i in range(n if draws else 0):
                work[CHANCE, i] = _draw(key, whole[_FUTURE, i], whole[_STEP, i], 1)
            call(wait, wait_params[point % len(wait_params)], work, n)
            tally[EVENTS] += running
            ended = 0
            for i in range(n):
                then = now[i] + gap[i]
                if plain and count[i] > 0 and step[i] < max_events and now[i] < then <= limit[i]:
                    # The common case: one more failure, with nothing else to see to.
                    now[i], code[i], whole[_STALLS, i] = then, outlook.repair_codes[0], 0
                    count[i], step[i] = count[i] + 1, step[i] + 1
                    continue
                outcome = -1
                if whole[_FUTURE, i] >= 0:
                    outcome = _advance(i, starts, outlook, key, max_events, work, real, whole)
                if outcome >= 0:
                    place = whole[_SYSTEM, i], whole[_PLACE, i] & 0x7FFFFFFF
                    away = EXPLODES <= outcome <= TOO_LONG
                    out.counts[place] = np.inf if away else whole[_COUNT, i]
                    out.lives[place] = real[_LIFE, i]
                    tally[outcome] += 1
                    done[ended], ended = i, ended + 1
                if outcome >= 0 or whole[_FUTURE, i] < 0:
                    gap[i], code[i], count[i] = 0.0, NOTHING, 0
                limit[i] = min(real[_NEXT_PM, i], real[_HORIZON, i])
            call(maintain, maintain_params[point % len(maintain_params)], work, n)


@inline
def _advance(
    i: int,
    starts: _Starts,
    outlook: Outlook,
    key: np.uint64,
    max_events: int,
    work: Floats,
    real: Floats,
    whole: Ints,
) -> int:
    """Set up a lane's next maintenance and return −1, or else say how its future ended."""
    now, gap, next_pm, step = real[_NOW, i], work[GAP, i], real[_NEXT_PM, i], whole[_STEP, i]
    then, start = now + gap, whole[_PLACE, i] >> 31
    if not (gap >= 0.0 and work[AGE, i] >= 0.0):
        return UNDEFINED
    if step >= max_events:
        return TOO_LONG if now < real[_HORIZON, i] else OUTLASTS
    if then <= next_pm:
        real[_LIFE, i] = min(real[_LIFE, i], then)
        if not then <= real[_HORIZON, i]:
            return FINISHED
        whole[_COUNT, i] += 1
        whole[_STALLS, i] = 0 if then > now else whole[_STALLS, i] + 1
        if whole[_STALLS, i] > _MAX_STALLS:
            return EXPLODES
        kind = 0
        if len(outlook.repair_codes) > 1:
            chance = _draw(key, whole[_FUTURE, i], step, 2)
            while kind < len(outlook.repair_codes) - 1 and chance > outlook.repair_shares[kind]:
                kind += 1
        code = outlook.repair_codes[kind]
        if code == REPAIR and starts.chance[start] != 1.0:
            work[CHANCE, i] /= starts.chance[start]
    else:
        if whole[_COUNT, i] > 0 and next_pm >= real[_HORIZON, i]:
            return FINISHED
        if next_pm > real[_HORIZON, i] + outlook.follow:
            return OUTLASTS
        system, done = whole[_SYSTEM, i], whole[_PMS, i]
        then, gap, code = (
            next_pm,
            next_pm - now,
            outlook.pm_codes[system, done % outlook.pm_codes.shape[1]],
        )
        whole[_PMS, i] = done + 1
        real[_NEXT_PM, i] = _pm_time(outlook, starts, system, start, done + 1)
    if step == 0:
        # The time before and after the end of the log is one interval, and one piece of age.
        load(starts.last, start, work, i)
        gap += starts.elapsed[start]
    work[GAP, i], work[CODE, i], real[_NOW, i], whole[_STEP, i] = gap, code, then, step + 1
    return -1
