"""What a log says of the hidden states, given the parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imperfect.baselines.base import ROWS
from imperfect.core.effects import ALL, NOTHING, REPAIR
from imperfect.core.history import Rows
from imperfect.core.likelihood import FinalState
from imperfect.likelihoods.latent.filter import (
    FIRST,
    JETS,
    LOG_WEIGHT,
    NO_RECORD,
    STATE_AGE,
    Record,
    Runs,
    Settings,
    branch,
    drop_old,
    elapse,
    normalise,
    open_states,
    reduce_ages,
    run_filter,
)
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.jit import BLOCK, kernel
from imperfect.numerics.quadrature import log_gamma_quantiles
from imperfect.numerics.threads import in_threads

if TYPE_CHECKING:
    from imperfect.likelihoods.latent.likelihood import LatentLikelihood

_SCORES = np.linspace(-7, 7, 141)

_TRACED = 2_000_000  # runs of the filter times events, in one call


@np.errstate(all="ignore")
def frailties(likelihood: LatentLikelihood, x: Floats, levels: Floats) -> Floats:
    """For each system, the mean of its frailty and its quantiles at these levels."""
    rule = _SCORES, np.exp(-(_SCORES**2) / 2)
    _, logs, terms = likelihood.mixture(x[None], likelihood.guide(x), rule)
    logs, terms = logs[0, 0], np.logaddexp.reduce(terms[0], axis=0)
    weights = np.exp(terms - np.logaddexp.reduce(terms, axis=1, keepdims=True))
    below = np.cumsum(weights, axis=1) - weights / 2
    quantiles = [np.interp(levels, cdf, row) for cdf, row in zip(below, logs, strict=True)]
    return np.column_stack([(weights * np.exp(logs)).sum(axis=1), np.exp(quantiles)])


def expectations(likelihood: LatentLikelihood, x: Floats) -> tuple[Floats, Floats]:
    """The mean virtual age and intensity just before each event, given the events before it."""
    offsets = likelihood.history.offsets
    expected = np.zeros((offsets[-1], 2))
    for system, components in _records(likelihood, x):
        for share, record in components:
            expected[offsets[system] : offsets[system + 1]] += share * record.expected
    return expected[:, 0], expected[:, 1]


def renewals(likelihood: LatentLikelihood, x: Floats) -> tuple[Floats, Bools]:
    """The probability that each event renewed its system, and the most likely sequence.

    Each system's last event is left out, since nothing follows it. Given a renewal, the one
    before it is distributed as the filter says, so both come from one backward chain.
    """
    offsets = likelihood.history.offsets
    probability, likeliest = np.zeros(offsets[-1]), np.zeros(offsets[-1], np.bool_)
    for system, components in _records(likelihood, x):
        rows, paths = slice(offsets[system], offsets[system + 1]), set()
        n = rows.stop - rows.start
        for share, record in components:
            smoothed, before = np.zeros(n), np.empty(n, np.int64)
            _backwards(record.ends, record.states, smoothed, before, np.empty(n))
            probability[rows] += share * smoothed
            path = [n - 1]
            while before[path[-1]] >= 0:
                path.append(int(before[path[-1]]))
            paths.add(tuple(path))
        # Under frailty each node has its own best path; the best of those overall is taken.
        best = max(
            sorted(paths), key=lambda path: _chance(path, components) if len(paths) > 1 else 0
        )
        likeliest[rows][list(best)] = True
    return probability, likeliest


def _chance(path: tuple[int, ...], components: list[tuple[float, Record]]) -> float:
    logs = []
    for share, (_, ends, states, _) in components:
        factors = [share]
        for event, before in zip(path, (*path[1:], -1), strict=True):
            seen = states[ends[event - 1] if event else 0 : ends[event]]
            factors.append(seen[seen[:, 0] == before, 1].sum() + 1e-300)
        logs.append(np.log(factors).sum())
    return float(np.logaddexp.reduce(logs))


def _records(
    likelihood: LatentLikelihood, x: Floats
) -> Iterator[tuple[int, list[tuple[float, Record]]]]:
    """For each system, the filter's record at each node of the mixture, with the node's share."""
    with np.errstate(all="ignore"):
        guide = likelihood.guide(x)
        values, logs, terms = (part[0] for part in likelihood.mixture(x[None], guide))
        shares = np.exp(terms - np.logaddexp.reduce(terms, axis=(0, 2), keepdims=True))
        settings, runs = likelihood.runs(values, logs, guide.span)
    rows, address = likelihood.rows, likelihood.model.baseline.interval.address
    numbers = np.arange(shares.size).reshape(shares.shape)
    for system, n in enumerate(np.diff(rows.offsets).tolist()):
        components = []
        for run in numbers[:, system][shares[:, system] > 1e-10]:
            one = runs.take(slice(run, run + 1))
            record = Record(np.empty((n, 2)), np.full(n, 40 * n), np.empty((0, 2)))
            while record.ends[-1] > len(record.states):
                record = record._replace(states=np.empty((record.ends[-1], 2)))
                run_filter(address, rows, settings, one, record=record)
            components.append((float(shares.flat[run]), record))
        yield system, components


@kernel
def _backwards(ends: Ints, states: Floats, smoothed: Floats, before: Ints, best: Floats) -> None:
    """Fill each event's probability of a renewal, and the likeliest renewal before it."""
    for event in range(len(ends)):
        start = ends[event - 1] if event else 0
        none = 0.0
        for i in range(start, ends[event]):
            none += states[i, 1] if states[i, 0] < 0 else 0.0
        before[event], best[event] = -1, np.log(none)
        for i in range(start, ends[event]):
            born = int(states[i, 0])
            if born >= 0 and best[born] + np.log(states[i, 1]) > best[event]:
                before[event], best[event] = born, best[born] + np.log(states[i, 1])
    smoothed[-1] = 1.0
    for event in range(len(ends) - 1, 0, -1):
        for i in range(ends[event - 1], ends[event]):
            if states[i, 0] >= 0:
                smoothed[int(states[i, 0])] += smoothed[event] * states[i, 1]


@np.errstate(all="ignore")
def compensator(likelihood: LatentLikelihood, x: Floats) -> Floats:
    """See `Likelihood.residuals`."""
    history = likelihood.history
    values, log_shares = (part[0] for part in likelihood.over_p(likelihood.natural(x[None])))
    levels, log_weights = _frailty_nodes(likelihood, x)
    log_prior = (log_shares[:, None] + log_weights)[:, None, :, None, None]
    span, address = likelihood.guide(x).span, likelihood.model.baseline.interval.address
    batch, steps = max(1, _TRACED // (log_prior.size * history.longest)), []
    for first in range(0, history.n_systems, batch):
        systems = np.arange(first, min(first + batch, history.n_systems))
        part = replace(likelihood, history=history.take(systems))
        shape = (len(values), len(systems), len(levels))
        settings, runs = part.runs(values, np.broadcast_to(levels, shape), span)
        trace = np.full((math.prod(shape), part.history.longest, 2), -np.inf)
        run_filter(address, part.rows, settings, runs, record=NO_RECORD._replace(trace=trace))
        terms = np.nan_to_num(trace, nan=-np.inf, neginf=-np.inf).reshape(*shape, -1, 2) + log_prior
        survived, seen = np.moveaxis(np.logaddexp.reduce(terms, axis=(0, 2)), 2, 0)
        drops = np.column_stack([np.zeros(len(systems)), seen[:, :-1]]) - survived
        steps.append(drops[np.arange(drops.shape[1]) < np.diff(part.history.offsets)[:, None]])
    return np.where(history.gap > 0, np.maximum(np.concatenate(steps), 0.0), 0.0)


def _frailty_nodes(likelihood: LatentLikelihood, x: Floats) -> tuple[Floats, Floats]:
    """Over the whole prior, yet fine enough for the posterior after the longest history."""
    v = x[likelihood.layout.frailty] if likelihood.model.frailty else 0.0
    if v == 0:
        return np.zeros(1), np.zeros(1)
    n = min(math.ceil(20 * math.sqrt(1 + v * likelihood.history.longest)), 400)
    scores = np.linspace(-6, 6, n)
    log_weights = -(scores**2) / 2
    levels = log_gamma_quantiles(np.array([1 / v]), scores)[0]
    return levels, log_weights - np.logaddexp.reduce(log_weights)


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
        baseline_params = settings.baseline_params[point]
        renew = settings.renew[point]
        keep = settings.keep[point]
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
