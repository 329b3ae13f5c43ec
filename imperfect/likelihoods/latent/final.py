"""The distribution of a hidden virtual age at the end of a log."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imperfect.baselines.base import ROWS
from imperfect.core.effects import ALL, NOTHING, REPAIR
from imperfect.core.history import Rows
from imperfect.core.likelihood import FinalState
from imperfect.likelihoods.latent.filter import Runs, Settings, open_states
from imperfect.likelihoods.latent.states import (
    FIRST,
    JETS,
    LOG_WEIGHT,
    STATE_AGE,
    branch,
    drop_old,
    elapse,
    normalise,
    reduce_ages,
)
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import BLOCK, kernel
from imperfect.numerics.threads import in_threads

if TYPE_CHECKING:
    from imperfect.likelihoods.latent.likelihood import LatentLikelihood

_DROPPED = -45.0  # the log-probability below which the filter forgets an old state
_NEGLIGIBLE = 1e-11
_PHASES = 20  # nodes over the time since a PM that was not seen


@np.errstate(all="ignore")
def possible_phases(likelihood: LatentLikelihood, x: Floats) -> FinalState:
    """After a stationary start: the states, each with the time from the last PM to that start.

    An old system is also one whose PM is soon due, so the two must be drawn together. Each system
    without a PM is filtered once for each phase, and the likelihood weighs these copies.
    """
    history, unseen = likelihood.history, likelihood.history.unseen_pm
    if not unseen.any():
        return possible_states(likelihood, x)
    n, copies = history.n_systems, np.where(unseen, _PHASES, 1)
    owner, heads = np.repeat(np.arange(n), copies), np.cumsum(copies) - copies
    history, split = history.take(owner), unseen[owner]
    service = history.service
    assert service is not None
    assert service.period is not None
    nodes, weights = np.polynomial.legendre.leggauss(_PHASES)
    node, (low, high) = np.arange(len(owner)) - heads[owner], service.phases.T
    phase = low + (high - low) * (nodes[node] + 1) / 2
    phases = np.where(split[:, None], phase[:, None], service.phases)
    copied = replace(likelihood, history=replace(history, service=service._replace(phases=phases)))

    logs = np.nan_to_num(copied.by_system(x), nan=-1e300, neginf=-1e300) + np.log(weights[node])
    shares = np.exp(logs - np.maximum.reduceat(logs, heads, axis=1)[:, owner])
    found = possible_states(copied, x)
    point, copy = np.divmod(found.group, len(owner))
    found = found._replace(group=point * n + owner[copy], weight=found.weight * shares[point, copy])
    before = np.where(split, phase, 0.0)[copy] * service.period * history.unit
    kept = ~(shares[point, copy] < _NEGLIGIBLE)
    return FinalState._make(c[kept] if len(c) else c for c in found._replace(early=before))


@np.errstate(all="ignore")
def possible_states(likelihood: LatentLikelihood, x: Floats) -> FinalState:
    """At each row of x. An age is NaN if the system's history has no likelihood there."""
    model, n = likelihood.model, likelihood.history.n_systems
    if len(x) > 1 and (model.frailty or (likelihood.history.service and model.covariates)):
        parts = [possible_states(likelihood, row[None]) for row in x]  # each needs its own nodes
        parts = [part._replace(group=part.group + i * n) for i, part in enumerate(parts)]
        return FinalState(*map(np.concatenate, zip(*parts, strict=True)))

    guide, natural = likelihood.guide(x[0]), likelihood.natural(x)
    values, logs = natural[:, None], np.zeros((len(x), 1, n, 1))
    shares: Floats = np.ones(logs.shape)
    chance: Floats = np.ones((len(x), 1))
    if model.frailty or model.random_effects:
        values, logs, terms = likelihood.mixture(x, guide)
        shares = np.exp(terms - np.logaddexp.reduce(terms, axis=(1, 3), keepdims=True))
        chance = np.ones(values.shape[:2])
    if model.random_effects:
        p = likelihood.position(REPAIR)
        chance = np.nan_to_num(values[:, :, p] / natural[:, None, p], nan=1.0, posinf=1.0)
    flat = values.reshape(-1, values.shape[-1])
    settings, runs = likelihood.runs(flat, logs.reshape(len(flat), n, -1), guide.span)

    by_group = np.arange(shares.size).reshape(shares.shape).swapaxes(1, 2).ravel()
    chosen = by_group[~(shares.ravel()[by_group] < _NEGLIGIBLE)]
    runs = runs.take(chosen)  # type: ignore[arg-type]
    ages, weights = _final_states(likelihood, settings, runs)
    weights *= shares.ravel()[chosen, None]
    run, state = np.nonzero(~(weights < _NEGLIGIBLE))
    lost = np.isnan(weights[run, state])
    return FinalState(
        (runs.point // values.shape[1] * n + runs.system)[run],
        np.where(lost, 1.0, weights[run, state]),
        np.where(lost, np.nan, ages[run, state] * likelihood.history.unit),
        np.exp(runs.log_multiplier[run]),
        np.full(len(run), np.inf),
        chance.ravel()[runs.point[run]] if model.random_effects else np.empty(0),
    )


def _final_states(
    likelihood: LatentLikelihood, settings: Settings, runs: Runs, room: int = 64
) -> tuple[Floats, Floats]:
    """Ages and probabilities, one row a run."""
    rows, address = likelihood.rows, likelihood.model.baseline.interval.address
    most = rows.longest + runs.ages.shape[1] + 2
    depth = min(int((settings.memory % ALL).max()), rows.longest)
    out = np.zeros((2, len(runs.system), min(room, most)))
    sizes = np.zeros(len(runs.system), np.int64)

    def task(first: int, last: int) -> None:
        state = np.zeros((JETS, FIRST + most + 16))
        scratch = np.empty(depth), np.empty((ROWS, BLOCK)), np.empty((1, 1))
        _filter(address, rows, settings, runs, first, last, state, *scratch, sizes, out)

    in_threads(task, len(sizes), 20.0 * len(sizes) * len(rows.gap) / len(rows.start))
    if sizes.max() > out.shape[2]:
        return _final_states(likelihood, settings, runs, int(sizes.max()))
    return out[0], out[1]


@kernel
def _filter(
    baseline: int,
    rows: Rows,
    settings: Settings,
    runs: Runs,
    first: int,
    last: int,
    state: Floats,
    pieces: Floats,
    work: Floats,
    jets: Floats,
    sizes: Ints,
    out: Floats,
) -> None:
    """The likelihood's filter, carried on through the effect of the last event."""
    for run in range(first, last):
        system, point = runs.system[run], runs.point[run]
        baseline_params, renew, keep = (
            settings.baseline_params[point],
            settings.renew[point],
            settings.keep[point],
        )
        log_effect, multiplier = settings.log_effect[point], math.exp(runs.log_multiplier[run])
        for i in range(len(pieces)):
            pieces[i] = 0.0
        m = open_states(rows.start[system], runs, run, renew[REPAIR], keep[REPAIR], state)
        for row in range(rows.offsets[system], rows.offsets[system + 1]):
            if len(log_effect):
                multiplier = math.exp(runs.log_multiplier[run] + log_effect[row])
            gap, code = rows.gap[row], rows.code[row]
            elapse(
                baseline,
                baseline_params,
                gap,
                rows.failed[row],
                multiplier,
                False,
                1,
                state,
                FIRST,
                m,
                work,
            )
            if not abs(normalise(state, FIRST, m)) < np.inf:
                m, state[LOG_WEIGHT, FIRST] = FIRST + 1, np.nan
                break
            pieces[0] += gap
            if code != NOTHING:
                reduce_ages(state, FIRST, m, keep[code], settings.memory[code], pieces)
            if renew[code] > 0:
                branch(state, FIRST, m, renew[code], row, row, jets)
                m = drop_old(state, m + 1, _DROPPED)
        sizes[run] = m - FIRST
        for i in range(m - FIRST if m - FIRST <= out.shape[2] else 0):
            out[0, run, i] = state[STATE_AGE, FIRST + i]
            out[1, run, i] = math.exp(state[LOG_WEIGHT, FIRST + i])
