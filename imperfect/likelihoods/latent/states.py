"""The filter's states, one a column, and what time and maintenance do to them."""

import math

import numpy as np

from imperfect.baselines.base import AGE, BB, FAILED, GAP, INTEGRAL, LOG_RATE, B
from imperfect.core.effects import ALL
from imperfect.likelihoods.terms import smaller
from imperfect.numerics.arrays import Floats
from imperfect.numerics.elementary import exp, where
from imperfect.numerics.jit import BLOCK, call, helper, inline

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
