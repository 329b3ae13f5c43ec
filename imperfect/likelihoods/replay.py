"""Simulate a fleet again as it was watched: the same windows, PM dates and covariates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, EXPOSURE, GAP
from imperfect.core.effects import NOTHING, REPAIR
from imperfect.core.history import History
from imperfect.likelihoods.exact import ExactLikelihood
from imperfect.likelihoods.latent.likelihood import LatentLikelihood
from imperfect.likelihoods.terms import smaller
from imperfect.multipliers.frailty import FRAILTY
from imperfect.multipliers.heterogeneity import draw_beta
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of, offsets_of
from imperfect.numerics.elementary import log, where
from imperfect.numerics.jit import BLOCK, call, kernel, raise_pending
from imperfect.numerics.parameter import values_at
from imperfect.numerics.streams import stream_keys, uniform
from imperfect.simulation.lanes import CHANCE, CODE, STATE

Likelihood = ExactLikelihood | LatentLikelihood

_EVENTS, _FAILURES, _PMS, _ROW = range(4)
_LANES = 64


class Schedule(NamedTuple):
    """How each system was watched, with time from its entry.

    Attributes:
        offsets, time, factor: The logged intervals: when each ended, and its covariates' factor.
        pm_offsets, pm_time, pm_code: The logged PMs.
        pm_period: The mean spacing of a system's PMs, at which they go on after the last.
        horizon, failures: Where observation stops; one of the two is infinite, or -1.
        repairs: The effect that followed each logged failure. One is drawn for each new failure.
        limit: The number of events at which a system counts as running away.
    """

    offsets: Ints
    time: Floats
    factor: Floats
    pm_offsets: Ints
    pm_time: Floats
    pm_code: Ints
    pm_period: Floats
    horizon: Floats
    failures: Ints
    repairs: Ints
    limit: int


def replay(likelihood: Likelihood, x: Floats, n: int, rng: np.random.Generator) -> History:
    """n logs from the process at x, end to end. One that runs away is left out."""
    model, history = likelihood.model, likelihood.history
    m, schedule = history.n_systems, _schedule(history, x)
    own, frailty, start = _systems(likelihood, x, n, rng)
    split = len(model.baseline.parameters)
    mechanism = model.mechanism(likelihood.effects, own[:, :split].copy(), own[:, split:])
    keys, lanes = stream_keys(rng, n * m), _LANES if len(own) == 1 else 1

    def run(offsets: Ints) -> tuple[Ints, Floats, Bools, Ints, Ints]:
        size = offsets[-1]
        out = (
            np.zeros(n * m, np.int64),
            np.empty(size),
            np.empty(size, np.bool_),
            np.empty(size, np.int16),
            np.empty(size, np.int64),
        )
        _run(
            mechanism.wait.address,
            mechanism.wait_params,
            mechanism.maintain.address,
            mechanism.maintain_params,
            schedule,
            keys,
            start,
            frailty,
            lanes,
            np.empty((STATE + mechanism.state_rows + 1, BLOCK)),
            np.empty((4, BLOCK), np.int64),
            offsets,
            *out,
        )
        raise_pending()
        return out

    counts = run(np.zeros(n * m + 1, np.int64))[0].reshape(n, m)
    counts[(counts < 0).any(axis=1)] = 0
    offsets = offsets_of(counts.ravel())
    _, gap, failed, code, source = run(offsets)
    kept = np.flatnonzero(counts)
    service = history.service
    if service is not None:
        service = service._replace(
            unknown=service.unknown[kept % m], phases=service.phases[kept % m]
        )
    return History(
        gap,
        failed,
        code,
        np.append(offsets[kept], offsets[-1]),
        history.start[kept % m],
        history.unit,
        None if history.design is None else history.design[source],
        service,
        history.rounding,
    )


def _schedule(history: History, x: Floats) -> Schedule:
    offsets, owner, failed = history.offsets, group_of(history.offsets), history.failed
    total = np.cumsum(history.gap)
    time = total - np.append(0.0, total)[offsets[owner]]
    pm = np.flatnonzero(~failed & (history.code != NOTHING))
    pm_offsets, end = np.searchsorted(pm, offsets), time[offsets[1:] - 1]
    last_pm = np.append(0.0, time[pm])[pm_offsets[1:]] * (np.diff(pm_offsets) > 0)
    # A system that was last seen at a failure was watched until that failure.
    last_failure = np.maximum.reduceat(np.where(failed, time, -1.0), offsets[:-1])
    counted = (last_failure == end) & (end > 0)
    design = history.design
    return Schedule(
        offsets,
        time,
        np.ones(len(time)) if design is None else np.exp(design @ x[-design.shape[1] :]),
        pm_offsets,
        time[pm],
        history.code[pm],
        np.where(last_pm > 0, last_pm / np.maximum(np.diff(pm_offsets), 1), np.inf),
        np.where(counted, np.inf, end),
        np.where(counted, history.failures_in(offsets), -1).astype(np.int64),
        history.code[failed] if failed.any() else np.array([REPAIR], np.int16),
        2000 + 50 * history.longest,
    )


def _systems(
    likelihood: Likelihood, x: Floats, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The parameters (one row, or one a system), the frailty and the starting age of each."""
    model, history, effects = likelihood.model, likelihood.history, likelihood.effects
    names, size = [p.name for p in likelihood.parameters], n * history.n_systems
    values = values_at(likelihood.parameters, x[None], history.unit)
    frailty, start = np.ones(size), np.tile(history.start, n)
    if model.frailty and (variance := values[0, names.index(FRAILTY.name)]) > 1e-30:
        frailty = np.maximum(rng.gamma(1 / variance, variance, size), 1e-300)
    if isinstance(likelihood, LatentLikelihood) and history.service is not None:
        values, drawn = likelihood.draw_starts(x, np.log(frailty).reshape(n, -1), rng)
        start = np.where(np.tile(history.service.unknown, n), drawn, start)
    elif model.random_effects:
        p, dispersion = (
            names.index(effects.names[REPAIR]),
            names.index(model.random_effects[0].name),
        )
        values = np.repeat(values, size, axis=0)
        values[:, p] = draw_beta(values[:, p], values[0, dispersion], rng)
    return values[:, : len(model.baseline.parameters) + len(effects.names)], frailty, start


@kernel
def _run(
    wait: int,
    wait_params: Floats,
    maintain: int,
    maintain_params: Floats,
    plan: Schedule,
    keys: NDArray[np.uint64],
    start: Floats,
    frailty: Floats,
    lanes: int,
    work: Floats,
    tally: Ints,
    offsets: Ints,
    counts: Ints,
    gaps: Floats,
    failed: Bools,
    codes: Ints,
    source: Ints,
) -> None:
    """Count each system's events, -1 if it runs away, and record as many as `offsets` allows."""
    m, clock = len(plan.horizon), work[len(work) - 1]
    for base in range(0, len(keys), lanes):
        n = running = smaller(len(keys) - base, lanes)
        for i in range(n):
            for row in range(len(work)):
                work[row, i] = 0.0
            work[AGE, i] = work[STATE, i] = start[base + i]
            tally[_EVENTS, i] = tally[_FAILURES, i] = tally[_PMS, i] = 0
            tally[_ROW, i] = plan.offsets[(base + i) % m]
        step = 0
        while running:
            for i in range(n):
                # An interval keeps the covariates that held in the log when it starts.
                last = plan.offsets[(base + i) % m + 1] - 1
                while tally[_ROW, i] < last and plan.time[tally[_ROW, i]] <= clock[i]:
                    tally[_ROW, i] += 1
                factor = frailty[base + i] * plan.factor[tally[_ROW, i]]
                work[EXPOSURE, i] = -log(uniform(keys[base + i], 3 * step)) / factor
                work[CHANCE, i] = uniform(keys[base + i], 3 * step + 1)
            call(wait, wait_params[base % len(wait_params)], work, n)
            for i in range(n):
                lane, system, gap = base + i, (base + i) % m, work[GAP, i]
                work[GAP, i], work[CODE, i] = 0.0, NOTHING
                if counts[lane] != 0:
                    continue
                first = plan.pm_offsets[system]
                planned, done = plan.pm_offsets[system + 1] - first, tally[_PMS, i]
                next_pm, horizon = np.inf, plan.horizon[system]
                if done < planned:
                    next_pm = plan.pm_time[first + done]
                elif planned and horizon == np.inf:
                    next_pm = plan.pm_period[system] * (done + 1)
                stop, code = where(next_pm <= horizon, next_pm, horizon), NOTHING
                fails = clock[i] + gap < stop
                if not (gap >= 0 and work[AGE, i] >= 0 and (fails or stop < np.inf)) or (
                    step >= plan.limit
                ):
                    counts[lane] = -1
                    running -= 1
                    continue
                if fails:
                    pick = int(uniform(keys[lane], 3 * step + 2) * len(plan.repairs))
                    code, stop = plan.repairs[pick], clock[i] + gap
                    tally[_FAILURES, i] += 1
                else:
                    gap = where(stop > clock[i], stop - clock[i], 0.0)
                    if next_pm <= horizon:
                        code = plan.pm_code[first + done % planned]
                        tally[_PMS, i] += 1
                row = offsets[lane] + tally[_EVENTS, i]
                if row < offsets[lane + 1]:
                    gaps[row], failed[row] = gap, fails
                    codes[row], source[row] = code, tally[_ROW, i]
                clock[i], work[GAP, i], work[CODE, i] = stop, gap, code
                tally[_EVENTS, i] += 1
                if code == NOTHING or tally[_FAILURES, i] == plan.failures[system]:
                    counts[lane] = tally[_EVENTS, i]
                    running -= 1
            call(maintain, maintain_params[base % len(maintain_params)], work, n)
            step += 1
