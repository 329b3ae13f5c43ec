"""The likelihood of a model with hidden states: the filter, mixed over frailty and over p."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.base import ROWS, cumulative_hazard
from imperfect.core.effects import ALL, NOTHING, REPAIR, Effects
from imperfect.core.hazard import Step
from imperfect.core.history import History, InService, Rows
from imperfect.core.likelihood import FinalState, Likelihood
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
from imperfect.likelihoods.replay import LARGE, Stack, replay
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.jit import BLOCK, kernel
from imperfect.numerics.quadrature import (
    beta_rule,
    blend_rules,
    chebyshev_basis,
    chebyshev_nodes,
    log_gamma_quantiles,
    normal_rule,
)
from imperfect.numerics.threads import in_threads
from imperfect.renewal import periodic, repairs_only
from imperfect.renewal.repairs_only import Chains
from imperfect.simulation.population import draw_beta


class Accuracy(NamedTuple):
    """Numbers of nodes, and an error allowed.

    Attributes:
        ages: For an unknown start without PM, which is tabulated on `cells` cells.
        pm_ages: For an unknown start under PM, which takes `steps` steps for each failure.
        levels: Levels of the intensity at which the start is computed, to interpolate between.
        frailties: For the frailty.
        probabilities: For a beta-distributed p; fewer are used where they are already exact.
        dropped: The error in the log-likelihood that dropping states may cause.
        lowest: The log-frailty below which the start is taken to stay the same.
    """

    ages: int
    cells: int
    pm_ages: int
    steps: int
    levels: int
    frailties: int
    probabilities: int
    dropped: float
    lowest: float


ROUGH = Accuracy(8, 192, 5, 3, 5, 4, 8, 1e-2, -5.0)  # for scanning
NORMAL = Accuracy(24, 640, 12, 10, 9, 16, 24, 5e-10, -8.0)
FINE = Accuracy(48, 2048, 20, 24, 14, 32, 64, 5e-10, -12.0)  # for measuring the error of NORMAL

# Among many draws, the scatter between them hides what finer rules would add.
FOR_DRAWS = NORMAL._replace(ages=12, cells=320, frailties=8, probabilities=10, dropped=1e-3)


class Starts(NamedTuple):
    """`row[point, system, level]` is a row of `ages` and `weights`, or -1 for a known age."""

    row: Ints
    ages: Floats
    weights: Floats


def known_starts(shape: tuple[int, ...]) -> Starts:
    return Starts(np.full(shape, -1), np.empty((0, 0)), np.empty((0, 0)))


def steady_starts(
    baseline: Baseline,
    effects: Effects,
    service: InService,
    baseline_params: Floats,
    strengths: Floats,
    log_multipliers: Floats,
    span: tuple[float, float] | None,
    accuracy: Accuracy,
) -> Starts:
    """`log_multipliers`, `[point, system, node]`, lie mostly in `span`; None if all are 0."""
    points, systems, levels = log_multipliers.shape
    scaling = baseline.level == "scale" and service.period is None
    table = np.zeros(1)
    if span is not None and not scaling:
        table = span[0] + (span[1] - span[0]) * chebyshev_nodes(accuracy.levels)
    rows = np.repeat(np.arange(points), len(table))
    chains = Chains(
        baseline,
        baseline_params[rows],
        np.tile(table, points),
        Step.of(effects.table[REPAIR], strengths[rows, REPAIR]),
    )

    phase = np.zeros(systems, np.int64)
    if service.period is None:
        ages, weights = repairs_only.rule(chains, service.at_failure, accuracy.ages, accuracy.cells)
    else:
        phases, phase = np.unique(service.phases, axis=0, return_inverse=True)
        # The steps depend on the data and the span alone, so that the likelihood stays smooth.
        busy = service.failures_a_period * np.maximum(np.exp(table - table.mean()) ** 0.5, 1)
        steps = np.tile(np.clip(np.ceil(accuracy.steps * busy), accuracy.steps, 2000), points)
        pm = Step.of(effects.table[service.pm_code], strengths[rows, service.pm_code])
        ages, weights = periodic.rules(
            chains,
            pm,
            service.period,
            phases,
            service.at_failure,
            accuracy.pm_ages,
            steps.astype(np.int64),
        )
    nodes = ages.shape[-1]
    ages, weights = (a.reshape(points, len(table), -1, nodes) for a in (ages, weights))

    if span is None:
        index = (np.arange(points)[:, None] * ages.shape[2] + phase.ravel())[:, :, None]
    else:
        index = np.arange(log_multipliers.size).reshape(points, systems, levels)
        if scaling:
            ages = ages * np.exp(-log_multipliers / baseline_params[:, 1, None, None])[..., None]
            weights = np.broadcast_to(weights, ages.shape)
        else:
            basis = chebyshev_basis(len(table), (log_multipliers - span[0]) / (span[1] - span[0]))
            if service.period is None:
                ages = np.exp(basis @ np.log(ages + 1e-300).swapaxes(1, 2))
                weights = (basis @ np.sqrt(weights).swapaxes(1, 2)) ** 2
                weights /= weights.sum(axis=-1, keepdims=True)
            else:
                ages, weights = (a[:, :, phase.ravel()].swapaxes(1, 2) for a in (ages, weights))
                roots, weights = blend_rules(basis, np.sqrt(ages), weights)
                ages = roots**2
    index = np.where(service.unknown[:, None], np.broadcast_to(index, log_multipliers.shape), -1)
    return Starts(index, *(np.array(a.reshape(-1, nodes), order="C") for a in (ages, weights)))


# Near p = 0 no state can be dropped, so the time is quadratic in the length of a history. From
# LONG events a scan does without the slope at p = 0, and from _ENDLESS the polish does too.
LONG, _ENDLESS = 1000, 20_000
_SHIFTS = np.sinh(np.linspace(-3.5, 3.5, 71))
_BATCH = 200_000  # runs of the filter in one call


class Guide(NamedTuple):
    """Where to place the nodes. It is held fixed while derivatives are taken.

    Each system's likelihood is roughly z^failures · exp(−z · cumulative) in its frailty z.
    `span` holds the log-multipliers of the intensity that matter.
    """

    failures: Floats
    cumulative: Floats
    span: tuple[float, float] | None


class Mixture(NamedTuple):
    """The components of a likelihood. `values` is `[point, p node, parameter]`.

    The other two are `[point, p node, system, frailty node]`. A system's likelihood is the sum
    of exp(`log_terms`) over its nodes.
    """

    values: Floats
    log_frailty: Floats
    log_terms: Floats


@dataclass(frozen=True)
class LatentLikelihood(Likelihood):
    accuracy: Accuracy = NORMAL

    profiles = False
    mixes = True
    budget = 9

    @property
    def tolerance(self) -> float:
        return max(1e-7, 1e-10 * self.nobs) if self.history.service is None else 1e-6

    def rough(self) -> Self:
        return replace(self, accuracy=ROUGH) if self._integrates or self.nobs >= LONG else self

    def levelled(self, x: Floats) -> Floats:
        """With repairs of strength s, about 1/s failures come in the 1/s gaps between renewals."""
        baseline, history = self.model.baseline, self.history
        if not baseline.any_unit or REPAIR not in self.effects.names:
            return x
        strength = x[:, self.position(REPAIR)]
        if history.n_failures < len(history.gap) - history.n_systems:
            strength = np.maximum(strength, 1 - history.n_failures / len(history.gap))  # PM helps
        cycle = 1 / np.maximum(strength, 1e-3 if history.service else 1 / history.longest)
        trials = np.repeat(x, len(_SHIFTS), axis=0)
        trials[:, 0] = np.tile(self.parameters[0].start + _SHIFTS, len(x))
        ages = np.repeat(cycle * history.gap.sum() / self.nobs, len(_SHIFTS))[:, None]
        totals = cumulative_hazard(baseline, self.natural(trials)[:, self.layout.baseline], ages)
        with np.errstate(all="ignore"):
            miss = np.abs(np.log(totals.reshape(len(x), -1) / cycle[:, None]))
        best = np.nan_to_num(miss, nan=np.inf).argmin(axis=1) + len(_SHIFTS) * np.arange(len(x))
        return np.asarray(trials[best])

    def numerical_error(self, x: Floats) -> float:
        if not self._integrates:
            return 0.0
        return float(abs(replace(self, accuracy=FINE).by_system(x).sum() - self.by_system(x).sum()))

    def by_system(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.vstack([self._shares(part, self.guide(part[0])) for part in self._parts(x)])

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        jets = np.empty((len(x), x.shape[1] + 1, x.shape[1] + 1))
        held = (x == 0) & self.chances & self._slope_at_zero_is_costly
        if self.accuracy is ROUGH:
            x = np.where(self.chances, np.minimum(x, 1 - 1e-9), x)
        # The filter's derivatives are of log-weights, which have none at a chance of 0 or 1.
        exact = (((x > 0) & (x < 1)) | held)[:, self.chances].all(axis=1) & self.has_derivatives
        with np.errstate(all="ignore"):
            if exact.any():
                jets[exact] = self.derivatives(x[exact], np.arange(self.history.n_systems)[None])
                jets[exact, 0, 0] -= self.nobs * math.log(self.history.unit)
            if not exact.all():
                jets[~exact] = np.vstack([self._jets(part) for part in self._parts(x[~exact])])
        jets[:, 0, 1:][held] = -self.nobs  # the slope if no repair looks perfect
        return jets[:, 0, 0].copy(), jets[:, 0, 1:].copy(), jets[:, 1:, 1:].copy()

    def residuals(self, x: Floats) -> Floats:
        return compensator(self, x)

    def expectations(self, x: Floats) -> tuple[Floats, Floats]:
        return expectations(self, x)

    def frailties(self, x: Floats, levels: Floats) -> Floats:
        return frailties(self, x, levels)

    def renewals(self, x: Floats) -> tuple[Floats, Bools]:
        return renewals(self, x) if self.chances.any() else super().renewals(x)

    def final_state(self, x: Floats, rough: bool, phased: bool) -> FinalState:
        own = replace(self, accuracy=FOR_DRAWS if rough else NORMAL)
        return (possible_phases if phased else possible_states)(own, x)

    def simulate_like(self, x: Floats, n: int, rng: np.random.Generator) -> History:
        def starts(frailty: Floats) -> tuple[Floats, Floats]:
            ages, values = np.tile(self.history.start, n), self.natural(x[None])
            if service := self.history.service:
                values, drawn = self._draw_starts(x, np.log(frailty).reshape(n, -1), rng)
                ages = np.where(np.tile(service.unknown, n), drawn, ages)
            elif self.model.random_effects:
                values, p = np.repeat(values, len(ages), axis=0), self.position(REPAIR)
                values[:, p] = draw_beta(values[:, p], values[0, self.layout.dynamics.stop], rng)
            return values, ages

        return replay(self, x, n, rng, starts)

    def stacker(self) -> type[_Stack] | None:
        small = len(self.history.gap) <= LARGE and self.history.longest <= 300
        return _Stack if small and self.has_derivatives else None

    @np.errstate(all="ignore")
    def _draw_starts(
        self, x: Floats, log_frailty: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Parameter values and unknown starting ages for frailties `[log, system]`.

        They come from the nodes of the quadrature, which is the very model that was fitted.
        """
        values, log_shares = (part[0] for part in self.over_p(self.natural(x[None])))
        n, m = log_frailty.shape
        levels = np.tile(log_frailty.T, (len(values), 1, 1))
        settings, runs = self.runs(values, levels, self.guide(x).span)
        node = rng.choice(len(values), n * m, p=np.exp(log_shares) / np.exp(log_shares).sum())
        row = runs.start.reshape(levels.shape)[node, *np.divmod(np.arange(n * m), m)[::-1]]
        below = np.cumsum(runs.weights[row], axis=1)
        ages = runs.ages[row, (below < rng.random((n * m, 1)) * below[:, -1:]).sum(axis=1)]
        if runs.at_failure:
            ages *= settings.keep[node, REPAIR] * (
                rng.random(n * m) >= settings.renew[node, REPAIR]
            )
        return values if len(values) == 1 else values[node], ages

    def guide(self, x: Floats) -> Guide:
        values, n = self.natural(x[None]), self._failures
        variance = self._variance(values)[0]
        span = None
        if self.model.frailty or self.history.design is not None:
            effects = self._log_effects(values, first_only=True)
            low, high = log_gamma_quantiles(1 / variance[None], np.array([-4.5, 4.3]))[0]
            lowest, service = self.accuracy.lowest, self.history.service
            if self.model.baseline.tail != "light" and not (service and service.period):
                lowest *= 0.44  # any lower, and the ages leave the range of a float
            span = (effects.min() + max(low, lowest) - 0.05, effects.max() + high + 0.05)
        guide = Guide(n, n, span)
        centre = np.zeros(len(n))
        for _ in range(15 if self.model.frailty else 0):
            levels = centre[None, :, None] + np.array([-0.05, 0, 0.05])
            below, at, above = self.conditional(values, levels, span)[0].T
            slope, bend = np.nan_to_num([(above - below) / 0.1, (2 * at - above - below) / 0.0025])
            failures = np.clip(np.round(slope + bend), np.minimum(np.ceil(slope), n), n).clip(0)
            guide = Guide(failures, np.maximum(failures - slope, 0) / np.exp(centre), span)
            step = np.log1p(variance * failures) - np.log1p(variance * guide.cumulative) - centre
            if not (step**2 * (1 / variance + failures)).max() > 0.5:
                break
            centre += np.clip(step, -1.5, 1.5)
        return guide

    def mixture(
        self, x: Floats, guide: Guide, rule: tuple[Floats, Floats] | None = None
    ) -> Mixture:
        """`rule` gives normal scores and weights for the frailty, in place of the usual ones."""
        values, log_shares = self.over_p(self.natural(x))
        flat = values.reshape(-1, values.shape[-1])
        log_frailty = log_terms = np.zeros((len(flat), self.history.n_systems, 1))
        if self.model.frailty:
            # Integrate the guide's form exactly, and only what is left over numerically.
            scores, weights = rule or normal_rule(self.accuracy.frailties)
            v, n, cumulative = self._variance(flat)[:, None], guide.failures, guide.cumulative
            log_frailty = log_gamma_quantiles((1 / v + n).ravel(), scores).reshape(
                len(flat), len(n), -1
            )
            log_frailty += (np.log1p(v * n) - np.log1p(v * cumulative))[..., None]
            log_terms = self.layout.random[0].loglik(v, n, cumulative)[..., None] + np.log(weights)
            log_terms += np.exp(log_frailty) * cumulative[:, None] - n[:, None] * log_frailty
        log_terms = log_terms + self.conditional(flat, log_frailty, guide.span)
        shape = (*values.shape[:2], *log_terms.shape[1:])
        log_terms = log_terms.reshape(shape) + log_shares[..., None, None]
        return Mixture(values, log_frailty.reshape(shape), log_terms)

    def conditional(
        self, values: Floats, log_frailty: Floats, span: tuple[float, float] | None
    ) -> Floats:
        """Log-likelihoods `[point, system, node]` given the frailty."""
        batch = max(1, _BATCH // max(log_frailty[0].size, len(self.history.gap) // 50))
        parts = []
        for i in range(0, len(values), batch):
            settings, runs = self.runs(values[i : i + batch], log_frailty[i : i + batch], span)
            parts.append(
                run_filter(self.model.baseline.interval.address, self.rows, settings, runs)
            )
        return np.concatenate(parts).reshape(log_frailty.shape)

    def runs(
        self, values: Floats, log_frailty: Floats, span: tuple[float, float] | None
    ) -> tuple[Settings, Runs]:
        baseline, effects, service = self.model.baseline, self.effects, self.history.service
        baseline_params, strengths = self.model.split(effects, values)
        settings = Settings(
            baseline_params,
            renew=strengths * effects.by_chance,
            keep=1 - strengths * effects.where(lambda e: e.on_age and not e.by_chance),
            memory=effects.memory,
            slots=effects.slots,
            log_effect=self._log_effects(values, first_only=False),
            # Dropping a state makes a small jump, which finite differences would magnify.
            error=min(self.accuracy.dropped, 1.0 if self.has_derivatives else 1e-6),
        )
        starts = known_starts(log_frailty.shape)
        if service is not None:
            levels = log_frailty + self._log_effects(values, first_only=True)[..., None]
            starts = steady_starts(
                baseline, effects, service, baseline_params, strengths, levels, span, self.accuracy
            )
        point, system, _ = np.indices(log_frailty.shape).reshape(3, -1)
        at_failure = service is not None and service.at_failure
        return settings, Runs(
            system, point, log_frailty.flatten(), starts.row.ravel(), *starts[1:], at_failure
        )

    @cached_property
    def rows(self) -> Rows:
        return self.history.rows()

    def _parts(self, x: Floats) -> list[Floats]:
        """Sets of points that can share a guide."""
        alone = self.model.frailty or self.history.design is not None
        return [row[None] for row in x] if alone else [x]

    def _shares(self, x: Floats, guide: Guide) -> Floats:
        terms = self.mixture(x, guide).log_terms
        shares = np.logaddexp.reduce(terms, axis=(1, 3))
        return np.asarray(shares - self._failures * math.log(self.history.unit))

    def _jets(self, x: Floats) -> Floats:
        held = (x == 0) & self.chances & self._slope_at_zero_is_costly
        shares = partial(self._shares, guide=self.guide(x[0]))
        step = 1e-4 if self.history.service is None else 3e-4
        return numerical_jets(lambda at: shares(at).sum(axis=1), x, self.parameters, step, held)

    def derivatives(self, x: Floats, systems: Ints) -> Floats:
        """Summed over `systems`: one row of them, or one for each point.

        The filter differentiates in the log-level c, which is k · x[0] with k = 1 or −shape.
        """
        baseline, values, size = self.model.baseline, self.natural(x), x.shape[1]
        assert baseline.jets is not None
        by_scale = baseline.level == "scale"
        k = -values[:, 1] if by_scale else np.ones(len(x))
        c, values[:, 0] = k * x[:, 0], 1.0
        levels = np.repeat(c, systems.shape[1]).reshape(len(x), -1, 1)
        settings, runs = self.runs(values, levels, None)
        runs = runs._replace(system=np.broadcast_to(systems, levels.shape[:2]).flatten())
        out = run_filter(baseline.jets.address, self.rows, settings, runs, size)
        jets = np.triu(out.reshape(len(x), -1, size + 1, size + 1).sum(axis=1))
        jets += np.triu(jets, 1).swapaxes(1, 2)
        chain = np.tile(np.eye(size + 1), (len(x), 1, 1))
        chain[:, 1, 1], chain[:, 1, 2] = k, c * by_scale
        value, bend = jets[:, 0, 0], jets[:, 0, 1] * by_scale
        jets = chain.swapaxes(1, 2) @ jets @ chain
        jets[:, 0, 0] = value
        jets[:, 1, 2] += bend * k
        jets[:, 2, 1] += bend * k
        jets[:, 2, 2] += bend * c
        return np.asarray(jets)

    def over_p(self, values: Floats) -> tuple[Floats, Floats]:
        """The values at each node of a beta-distributed p, and the nodes' log-weights."""
        if not self.model.random_effects:
            return values[:, None], np.zeros((len(values), 1))
        # Given the start, a system's likelihood is a polynomial in p of the degree of its repairs.
        n = self.accuracy.probabilities
        n = min(n, int(self._failures.max()) // 2 + (1 if self.history.service is None else n // 2))
        p, dispersion = self.position(REPAIR), self.layout.dynamics.stop
        nodes, weights = np.array([beta_rule(v[p], v[dispersion], n) for v in values]).swapaxes(
            0, 1
        )
        values = np.repeat(values[:, None], n, axis=1)
        values[:, :, p] = nodes if self.history.service is None else np.maximum(nodes, 1e-9)
        return values, np.log(weights)

    def _variance(self, values: Floats) -> Floats:
        return values[:, self.layout.frailty] if self.model.frailty else np.zeros(len(values))

    def _log_effects(self, values: Floats, first_only: bool) -> Floats:
        """The log of the known factors at each event, or at each system's first."""
        if self.history.design is None:
            return np.zeros((len(values), self.history.n_systems if first_only else 0))
        x = values / [p.unit for p in self.parameters]  # right for the coefficients
        rows = self.history.offsets[:-1] if first_only else slice(None)
        return self.layout.log_factor(x, self.history, rows)

    @cached_property
    def _failures(self) -> Floats:
        return self.history.failures_in(self.history.offsets)

    @cached_property
    def chances(self) -> Bools:
        """Which coordinates are probabilities of a perfect maintenance."""
        positions = [
            self.position(code) for code in np.flatnonzero(self.effects.by_chance).tolist()
        ]
        return np.isin(np.arange(len(self.parameters)), positions)

    @property
    def _slope_at_zero_is_costly(self) -> bool:
        return self.nobs >= LONG if self.accuracy is ROUGH else self.history.longest >= _ENDLESS

    @property
    def _integrates(self) -> bool:
        return bool(self.model.frailty or self.history.service or self.model.random_effects)

    @property
    def has_derivatives(self) -> bool:
        plain = not self._integrates and self.chances[2:].all()
        return bool(plain and self.model.baseline.jets is not None)


class _Stack(Stack):
    one: LatentLikelihood

    @cached_property
    def _filter(self) -> LatentLikelihood:
        return replace(self.one, history=self.history, accuracy=NORMAL._replace(dropped=1e-5))

    @np.errstate(all="ignore")
    def _evaluate(self, x: Floats, logs: Ints, profile: bool) -> tuple[Floats, Floats, Floats]:
        # The filter has exact derivatives only inside a chance's range.
        x = np.where(self.one.chances, np.clip(x, 1e-10, 1 - 1e-10), x)
        found = self._filter.derivatives(x, self._firsts[logs, None] + np.arange(self._firsts[1]))
        return found[:, 0, 0], found[:, 0, 1:], found[:, 1:, 1:]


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
