"""A forward filter over the virtual ages that a system may have.

Each state is one possible age with its weight: a node of the quadrature for an unknown start,
or the age since a repair that may have been perfect.

Old states of negligible weight are dropped. Later events can make one likely again, so their
weight is carried on at the most favourable age in their range, which two witnesses mark. If that
would have added more than the error allowed, the system is run again with a stricter threshold.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from imperfect.baselines.base import AGE, FAILED, GAP, INTEGRAL, LOG_RATE, ROWS
from imperfect.core.effects import ALL, NOTHING, REPAIR
from imperfect.core.history import Rows
from imperfect.likelihoods.latent.states import (
    BORN,
    FIRST,
    JETS,
    LOG_WEIGHT,
    OLDEST,
    SHARE,
    STATE_AGE,
    STATE_RATE,
    YOUNGEST,
    branch,
    coalesced,
    drop_old,
    elapse,
    mean_of,
    mix_jets,
    normalise,
    reduce_ages,
)
from imperfect.likelihoods.terms import load_rows, smaller
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.elementary import where
from imperfect.numerics.jit import BLOCK, call, helper, kernel, reduction
from imperfect.numerics.threads import in_threads


class Settings(NamedTuple):
    """One row a point. `log_effect` holds the covariates' term for each event, if there are any."""

    baseline_params: Floats
    renew: Floats
    keep: Floats
    memory: Ints
    slots: Ints
    log_effect: Floats
    error: float  # allowed in the log-likelihood of the whole log


class Runs(NamedTuple):
    """What to filter: a system at a point and a level, from a row of the start's `ages`.

    A `start` of -1 is the system's known age. With `at_failure`, a repair comes first.
    """

    system: Ints
    point: Ints
    log_multiplier: Floats
    start: Ints
    ages: Floats
    weights: Floats
    at_failure: bool

    def take(self, part: slice) -> Runs:
        return Runs(
            self.system[part],
            self.point[part],
            self.log_multiplier[part],
            self.start[part],
            *self[4:],
        )


class Record(NamedTuple):
    """What one run saw at each event.

    Attributes:
        expected: The mean virtual age and intensity just before the event.
        ends: Where the event's entries in `states` end.
        states: After the event, each state's last renewal (-1 for none) and its probability.
        trace: If it is not empty, only this is filled, for all runs: `[run, event]` holds the
            log-likelihood just before the event, and with it.
    """

    expected: Floats
    ends: Ints
    states: Floats
    trace: Floats = np.empty((0, 0, 2))


NO_RECORD = Record(np.empty((0, 2)), np.empty(0, np.int64), np.empty((0, 2)))


def run_filter(
    baseline: int,
    rows: Rows,
    settings: Settings,
    runs: Runs,
    derivatives: int = 0,
    record: Record = NO_RECORD,
) -> Floats:
    """The log-likelihood of each run as a square with its derivatives, upper half only."""
    out = np.empty((len(runs.system), derivatives + 1, derivatives + 1))
    sizes = rows.offsets[runs.system + 1] - rows.offsets[runs.system]
    longest = int(sizes.max())
    depth = min(int((settings.memory % ALL).max()), longest)

    def task(first: int, last: int) -> None:
        height = JETS + derivatives * (derivatives + 3) // 2
        state = np.zeros((height, longest + runs.ages.shape[1] + FIRST + 9))
        work, pieces = np.empty((ROWS, BLOCK)), np.empty(depth)
        _run(baseline, rows, settings, runs, first, last, state, pieces, work, record, out)

    in_threads(task, len(out), 20.0 * sizes.sum())
    return out


@kernel
def _run(
    baseline: int,
    rows: Rows,
    settings: Settings,
    runs: Runs,
    first: int,
    last: int,
    state: Floats,
    pieces: Floats,
    work: Floats,
    record: Record,
    out: Floats,
) -> None:
    for run in range(first, last):
        events = rows.offsets[runs.system[run] + 1] - rows.offsets[runs.system[run]]
        threshold = math.log(2e-3 * settings.error / len(rows.gap))
        for attempt in range(6):
            limit = -np.inf if attempt == 5 else threshold * 2**attempt
            lost = _filter(
                baseline, rows, settings, runs, run, limit, state, pieces, work, record, out[run]
            )
            # A scan can do without the guarantee, whose reruns are dear where the hazard is flat.
            if settings.error > 1e-8 or not lost > settings.error * events / len(rows.gap):
                break


@helper
def _filter(
    baseline: int,
    rows: Rows,
    settings: Settings,
    runs: Runs,
    run: int,
    threshold: float,
    state: Floats,
    pieces: Floats,
    work: Floats,
    record: Record,
    out: Floats,
) -> float:
    """Fill `out`, and return the share of the likelihood that the witnesses say was lost."""
    system, point = runs.system[run], runs.point[run]
    begin, end = rows.offsets[system], rows.offsets[system + 1]
    baseline_params, renew, keep = (
        settings.baseline_params[point],
        settings.renew[point],
        settings.keep[point],
    )
    log_effect, size = settings.log_effect[point], len(out)
    recording = len(record.ends) > 0 or len(record.trace) > 0
    renews = False
    for code in range(len(renew)):
        renews = renews or renew[code] > 0
    for i in range(len(pieces)):
        pieces[i] = 0.0
    m = open_states(rows.start[system], runs, run, renew[REPAIR], keep[REPAIR], state)
    total, lost, failures, multiplier = 0.0, 0.0, 0.0, math.exp(runs.log_multiplier[run])

    for row in range(begin, end):
        if len(log_effect):
            multiplier = math.exp(runs.log_multiplier[run] + log_effect[row])
            total += rows.failed[row] * log_effect[row]
        failures += rows.failed[row]
        first = FIRST if state[LOG_WEIGHT, OLDEST] == -np.inf else OLDEST
        failed = rows.failed[row]
        elapse(
            baseline,
            baseline_params,
            rows.gap[row],
            failed,
            multiplier,
            recording,
            size,
            state,
            first,
            m,
            work,
        )
        if len(record.trace):
            so_far, trace = (
                total + failures * runs.log_multiplier[run],
                record.trace[run, row - begin],
            )
            total += _trace(state, first, m, failed, so_far, trace)
            trace[0] -= math.log(multiplier) if failed else 0.0
        elif recording:
            _record(state, first, m, rows.failed[row], multiplier, row - begin, record)
        code = rows.code[row]
        chance = 1.0 if row == end - 1 else renew[code]
        merge = (
            not (renews or recording or size > 1) and runs.start[run] >= 0 and coalesced(state, m)
        )
        if chance > 0 or merge:
            total += normalise(state, first, m)
            if not abs(total) < np.inf:
                out[0, 0] = total
                return where(first == OLDEST, 1.0, 0.0)
            if first == OLDEST:
                lost += chance * state[SHARE, OLDEST]
            if size > 1:
                mix_jets(state, m, out)
        if row == end - 1:
            break

        pieces[0] += rows.gap[row]
        if code != NOTHING:
            reduce_ages(state, first, m, keep[code], settings.memory[code], pieces)
        if merge:
            age = mean_of(state[SHARE], state[STATE_AGE], m)
            multiplier = math.exp(runs.log_multiplier[run])
            total += _rest(
                baseline,
                baseline_params,
                rows,
                keep,
                log_effect,
                multiplier,
                age,
                row + 1,
                end,
                work,
            )
            for later in range(row + 1, end):
                failures += rows.failed[later]
            break
        if chance > 0:
            branch(state, first, m, chance, row - begin, 3 + settings.slots[code], out)
            m = drop_old(state, m + 1, threshold)
    out[0, 0] = total + failures * runs.log_multiplier[run]
    if size > 1:
        out[0, 1] += failures
    return lost


@helper
def open_states(
    known: float, runs: Runs, run: int, renew: float, keep: float, state: Floats
) -> int:
    """Set up the states at the start, and return the end of their columns."""
    start, m = runs.start[run], FIRST
    if start < 0:
        state[STATE_AGE, m], state[LOG_WEIGHT, m] = known, 0.0
        m += 1
    else:
        renew, keep = where(runs.at_failure, renew, 0.0), where(runs.at_failure, keep, 1.0)
        for node in range(runs.ages.shape[1]):
            state[STATE_AGE, m] = keep * runs.ages[start, node]
            state[LOG_WEIGHT, m] = math.log((1 - renew) * runs.weights[start, node])
            m += state[LOG_WEIGHT, m] != -np.inf
        state[STATE_AGE, m], state[LOG_WEIGHT, m] = 0.0, math.log(renew)
        m += renew > 0
    for j in range(m):
        state[BORN, j] = -1.0
        for jet in range(JETS, len(state)):
            state[jet, j] = 0.0
    state[LOG_WEIGHT, OLDEST] = state[LOG_WEIGHT, YOUNGEST] = -np.inf
    state[STATE_AGE, OLDEST], state[STATE_AGE, YOUNGEST] = 0.0, 0.0
    return m


@reduction
def _rest(
    baseline: int,
    baseline_params: Floats,
    rows: Rows,
    keep: Floats,
    log_effect: Floats,
    multiplier: float,
    age: float,
    begin: int,
    end: int,
    work: Floats,
) -> float:
    """The remaining events from one known age, in blocks."""
    total = 0.0
    for row in range(begin, end, BLOCK):
        n = smaller(BLOCK, end - row)
        load_rows(rows, row, n, work)
        for i in range(n):
            work[AGE, i], age = age, keep[rows.code[row + i]] * (age + work[GAP, i])
        call(baseline, baseline_params, work, n)
        for i in range(smaller(n, len(log_effect))):
            work[LOG_RATE, i] += work[FAILED, i] * log_effect[row + i]
            work[INTEGRAL, i] *= math.exp(log_effect[row + i])
        for i in range(n):
            total += work[LOG_RATE, i] - multiplier * work[INTEGRAL, i]
    return total


@helper
def _trace(state: Floats, first: int, m: int, failed: bool, so_far: float, trace: Floats) -> float:
    """Weigh the states by the event, and return the log of what they were divided by."""
    survived = normalise(state, first, m)
    for j in range(first, m):
        state[LOG_WEIGHT, j] += where(failed, state[STATE_RATE, j], 0.0)
    shift = survived + normalise(state, first, m)
    trace[0], trace[1] = so_far + survived, so_far + shift
    return shift


@helper
def _record(
    state: Floats, first: int, m: int, failed: bool, multiplier: float, event: int, record: Record
) -> None:
    """Note the expectations before the event, weigh the states by it, and note those."""
    shift = normalise(state, first, m)
    age = rate = 0.0
    for j in range(FIRST, m):
        if state[SHARE, j] > 0:
            age += state[SHARE, j] * state[STATE_AGE, j]
            rate += state[SHARE, j] * math.exp(state[STATE_RATE, j])
    record.expected[event, 0], record.expected[event, 1] = age, multiplier * rate
    for j in range(first, m):
        state[LOG_WEIGHT, j] += where(failed, state[STATE_RATE, j], 0.0)
    shift += normalise(state, first, m)
    start = record.ends[event - 1] if event else 0
    for j in range(first, m):
        state[LOG_WEIGHT, j] += shift
        if j >= FIRST and start + j - FIRST < len(record.states):
            record.states[start + j - FIRST, 0] = state[BORN, j]
            record.states[start + j - FIRST, 1] = state[SHARE, j]
    record.ends[event] = start + m - FIRST
