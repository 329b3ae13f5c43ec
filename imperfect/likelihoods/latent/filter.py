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

from imperfect.baselines.base import AGE, BB, FAILED, GAP, INTEGRAL, LOG_RATE, ROWS, B
from imperfect.core.effects import ALL, NOTHING, REPAIR
from imperfect.core.history import Rows
from imperfect.likelihoods.terms import load_rows, smaller
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.elementary import exp, where
from imperfect.numerics.jit import BLOCK, call, helper, inline, kernel, reduction
from imperfect.numerics.threads import in_threads

# The rows of the states. From JETS on come the derivatives of the log-weight: entry [j, k] of
# the usual square, in the log-level (1), the shape (2) and the probabilities (3 on).
STATE_AGE, LOG_WEIGHT, BORN, SHARE, STATE_RATE, JETS = range(6)
OLDEST, YOUNGEST, FIRST = range(3)  # columns
_COALESCED = 1e-4  # ages this close are replaced by their mean, with an error of second order


@inline
def _jet(j: int, k: int) -> int:
    return JETS + k * (k + 1) // 2 + j - 1


@helper
def elapse(
    baseline: int,
    baseline_params: Floats,
    gap: float,
    failed: bool,
    multiplier: float,
    recording: bool,
    size: int,
    state: Floats,
    first: int,
    m: int,
    work: Floats,
) -> None:
    """Age the states by one interval and weigh them. Columns are padded to whole vectors."""
    for i in range(8):
        state[STATE_AGE, m + i] = 1.0
    for start in range(first, m, BLOCK):
        n = smaller(m - start + 7 & ~7, BLOCK)
        age, weight = state[STATE_AGE, start:], state[LOG_WEIGHT, start:]
        for i in range(n):
            work[AGE, i], work[GAP, i], work[FAILED, i] = age[i], gap, failed or recording
            age[i] += gap
        call(baseline, baseline_params, work, n)
        if start == OLDEST:
            _favour(failed, multiplier, work)
        if recording:
            for i in range(n):
                state[STATE_RATE, start + i], work[LOG_RATE, i] = work[LOG_RATE, i], 0.0
        for i in range(n):
            weight[i] += work[LOG_RATE, i] - multiplier * work[INTEGRAL, i]
        if size > 1:
            by_level, by_shape = state[_jet(0, 1), start:], state[_jet(0, 2), start:]
            twice, both = state[_jet(2, 2), start:], state[_jet(1, 2), start:]
            level_twice = state[_jet(1, 1), start:]
            for i in range(n):
                by_level[i] -= multiplier * work[INTEGRAL, i]
                level_twice[i] -= multiplier * work[INTEGRAL, i]
            for i in range(n):
                by_shape[i] += work[LOG_RATE + B, i] - multiplier * work[INTEGRAL + B, i]
                both[i] -= multiplier * work[INTEGRAL + B, i]
            for i in range(n):
                twice[i] += work[LOG_RATE + BB, i] - multiplier * work[INTEGRAL + BB, i]


@helper
def _favour(failed: bool, multiplier: float, work: Floats) -> None:
    """Give both witnesses the highest likelihood that an age between them has for the interval.

    For a monotone hazard that is at an end, or where one failure is expected in the interval.
    """
    old, young = multiplier * work[INTEGRAL, OLDEST], multiplier * work[INTEGRAL, YOUNGEST]
    best = -min(old, young)
    if failed:
        old_rate, young_rate = work[LOG_RATE, OLDEST], work[LOG_RATE, YOUNGEST]
        best = max(old_rate - old, young_rate - young)
        if min(old, young) < 1 < max(old, young):
            best = max(old_rate - math.log(old), young_rate - math.log(young)) - 1
    for witness in range(FIRST):
        work[LOG_RATE, witness], work[INTEGRAL, witness] = 0.0, -best / multiplier


@helper
def normalise(state: Floats, first: int, m: int) -> float:
    """Turn the weights into probabilities, and return the log of what they added up to."""
    weight, share, top = state[LOG_WEIGHT, first:], state[SHARE, first:], -np.inf
    for i in range(np.uint64(FIRST - first), np.uint64(m - first)):
        top = where(weight[i] > top, weight[i], top)
    if not abs(top) < np.inf:
        return where(top > 0, top, weight[FIRST - first])  # −∞, or NaN
    n = m - first + 7 & ~7
    for i in range(n):
        share[i] = exp(weight[i] - top)
    total = 0.0
    for i in range(np.uint64(FIRST - first), np.uint64(m - first)):
        total += share[i]
    scale, top = 1 / total, top + math.log(total)
    for i in range(n):
        share[i] *= scale
        weight[i] -= top
    return top


@helper
def mix_jets(state: Floats, m: int, out: Floats) -> None:
    """The derivatives of the log of the total weight."""
    share = state[SHARE]
    for k in range(1, len(out)):
        by_k = state[_jet(0, k)]
        out[0, k] = mean_of(share, by_k, m)
        for j in range(1, k + 1):
            by_j, by_both = state[_jet(0, j)], state[_jet(j, k)]
            mean_j, mean_k, even, odd = out[0, j], out[0, k], 0.0, 0.0
            for i in range(np.uint64(FIRST), np.uint64(m)):
                term = by_both[i] + (by_j[i] - mean_j) * (by_k[i] - mean_k)
                even, odd = odd, even + share[i] * term
            out[j, k] = even + odd


@inline
def mean_of(share: Floats, values: Floats, m: int) -> float:
    even = odd = 0.0  # two sums, so that neither waits for the other
    for i in range(np.uint64(FIRST), np.uint64(m)):
        even, odd = odd, even + share[i] * values[i]
    return even + odd


@helper
def reduce_ages(
    state: Floats, first: int, m: int, keep: float, memory: int, pieces: Floats
) -> None:
    """An ARA effect. All states share the pieces of age, the younger ones only the newest."""
    recent = np.inf if memory == ALL else 0.0
    for i in range(smaller(memory, len(pieces))):
        recent += pieces[i]
        pieces[i] *= keep
    for i in range(len(pieces) - 1, 0, -1):
        pieces[i] = pieces[i - 1]
    pieces[0] = 0.0
    if keep < 1:
        age = state[STATE_AGE, first:]
        for i in range(m - first):
            age[i] = where(age[i] <= recent, keep * age[i], age[i] - recent + keep * recent)


@helper
def branch(
    state: Floats, first: int, m: int, chance: float, event: int, k: int, out: Floats
) -> None:
    """Add the state in which this maintenance was perfect. Its chance is coordinate k."""
    weight, miss = state[LOG_WEIGHT, first:], math.log1p(-chance)
    for i in range(m - first):
        weight[i] += miss
    state[STATE_AGE, m], state[LOG_WEIGHT, m], state[BORN, m] = 0.0, math.log(chance), event
    for column in range(1, len(out)):
        for j in range(column + 1):
            state[_jet(j, column), m] = out[j, column]
    if 3 <= k < len(out):
        once, twice, slope = state[_jet(0, k)], state[_jet(k, k)], 1 / (1 - chance)
        for i in range(m):
            once[i] -= slope
            twice[i] -= slope * slope
        once[m] += 1 / chance
        twice[m] -= 1 / chance**2


@helper
def drop_old(state: Floats, m: int, threshold: float) -> int:
    """Young states stay whatever their weight: each will pass through the likeliest age."""
    age, weight, cutoff = state[STATE_AGE], state[LOG_WEIGHT], -1.0
    for j in range(np.uint64(FIRST), np.uint64(m)):
        cutoff = where(weight[j] > threshold and age[j] > cutoff, age[j], cutoff)
    for j in range(m - 1, FIRST - 1, -1):
        if weight[j] > threshold or (age[j] < cutoff and weight[j] > -np.inf):
            continue
        if weight[j] > -np.inf:
            fresh = weight[OLDEST] == -np.inf
            age[OLDEST] = age[j] if fresh else max(age[OLDEST], age[j])
            age[YOUNGEST] = age[j] if fresh else min(age[YOUNGEST], age[j])
            high, low = max(weight[OLDEST], weight[j]), min(weight[OLDEST], weight[j])
            weight[OLDEST] = weight[YOUNGEST] = high + math.exp(low - high)  # ≥ their log-sum
        m -= 1
        for row in range(len(state)):
            state[row, j] = state[row, m]
    return m


@helper
def coalesced(state: Floats, m: int) -> bool:
    """The quadrature's ages stay in order, so the first and the last span them all."""
    return bool(
        abs(state[STATE_AGE, m - 1] - state[STATE_AGE, FIRST])
        <= _COALESCED * state[STATE_AGE, FIRST]
    )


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
    baseline_params = settings.baseline_params[point]
    renew = settings.renew[point]
    keep = settings.keep[point]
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
            so_far = total + failures * runs.log_multiplier[run]
            trace = record.trace[run, row - begin]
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
