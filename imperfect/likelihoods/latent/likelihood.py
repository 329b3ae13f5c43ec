"""The likelihood of a model with hidden states: the filter, mixed over frailty and over p."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.base import cumulative_hazard
from imperfect.core.effects import REPAIR, Effects
from imperfect.core.hazard import Step
from imperfect.core.history import History, InService, Rows
from imperfect.core.likelihood import FinalState, Likelihood
from imperfect.likelihoods.latent import posterior
from imperfect.likelihoods.latent.filter import Runs, Settings, run_filter
from imperfect.likelihoods.latent.posterior import possible_phases, possible_states
from imperfect.likelihoods.replay import LARGE, Stack, replay
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.quadrature import (
    beta_rule,
    blend_rules,
    chebyshev_basis,
    chebyshev_nodes,
    log_gamma_quantiles,
    normal_rule,
)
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
        return posterior.compensator(self, x)

    def expectations(self, x: Floats) -> tuple[Floats, Floats]:
        return posterior.expectations(self, x)

    def frailties(self, x: Floats, levels: Floats) -> Floats:
        return posterior.frailties(self, x, levels)

    def renewals(self, x: Floats) -> tuple[Floats, Bools]:
        return posterior.renewals(self, x) if self.chances.any() else super().renewals(x)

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
