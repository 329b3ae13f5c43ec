"""The likelihood of a model whose intensity is known from the history.

From a model's terms to a log-likelihood: the level, the covariates and gamma frailty.
None of these changes the virtual age, so they are applied after the model's kernel, to its
terms over each system or over each stretch of constant covariates. Coordinates are in the
order: the level, those of the terms, the frailty variance, the covariates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imperfect.core.history import History, Rows
from imperfect.core.likelihood import FinalState, Likelihood
from imperfect.likelihoods.replay import LARGE, Stack, replay
from imperfect.likelihoods.terms import INTEGRALS, LOG_RATES, loglik_terms
from imperfect.multipliers.frailty import log_rising
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.elementary import exp, log, log1p, where
from imperfect.numerics.jit import helper, kernel
from imperfect.numerics.parameter import values_at

NO_LEVEL, RATE_LEVEL, SCALE_LEVEL = range(3)
_LEVELS = {None: NO_LEVEL, "rate": RATE_LEVEL, "scale": SCALE_LEVEL}
_BATCH = 2_000_000  # segments times points in one call, which bounds the memory for terms


@dataclass(frozen=True)
class ExactLikelihood(Likelihood):
    frailty_per_interval: bool = False
    mixes = False

    @property
    def tolerance(self) -> float:
        return max(1e-9, 1e-11 * self.nobs)

    @property
    def budget(self) -> int:
        return 200 if self.model.baseline.jets and self.profiles else 25

    @property
    def profiles(self) -> bool:
        return self.model.level is not None

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        rows, groups = self.fleet
        batch = max(1, _BATCH // len(rows.segments) // len(self.parameters))
        if len(x) > batch:
            parts = [self.evaluate(x[i : i + batch], profile) for i in range(0, len(x), batch)]
            value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
            return value, gradient, hessian
        shares, gradient, hessian = self.apply_multipliers(
            self.derivatives(x, rows), groups, x, profile
        )
        value = shares.sum(axis=1) - self.history.n_failures * math.log(self.history.unit)
        if groups.frailty >= 0:
            _add_rising(self._more_failures, groups.frailty, x, value, gradient, hessian)
        return value, gradient, hessian

    def by_system(self, x: Floats) -> Floats:
        rows, groups = self._systems
        terms = self._values(x[:, self._inner], rows)[..., None, None]
        shares = self.apply_multipliers(terms, groups, x, False)[0]
        failures = np.add.reduceat(groups.failures[0], groups.first[:-1])
        if groups.frailty >= 0:
            shares += log_rising(x[:, groups.frailty, None], failures)
        return shares - failures * math.log(self.history.unit)

    def terms(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """At the end of each interval, before frailty: the age, the intensity and its integral."""
        history, ages = self.history, np.empty(len(self.history.gap))
        params = self.natural(x[None])[:, self.layout.dynamics]
        rows = history.rows(np.arange(len(ages) + 1))._replace(failed=np.ones(len(ages), np.bool_))
        terms = loglik_terms(self.model, self.effects, params, rows, ages)[0, :, :, 0, 0]
        log_factor = self.layout.log_factor(x[None], history)[0]
        return (
            ages,
            np.exp(terms[:, LOG_RATES] + log_factor),
            terms[:, INTEGRALS] * np.exp(log_factor),
        )

    def residuals(self, x: Floats) -> Floats:
        multiplier, own = self.layout.random
        return multiplier.compensator(x[None, own], self.history, self.terms(x)[2])

    def expectations(self, x: Floats) -> tuple[Floats, Floats]:
        ages, rates, _ = self.terms(x)
        return ages, rates * self.final_state(x[None]).frailty[group_of(self.history.offsets)]

    def frailties(self, x: Floats, levels: Floats) -> Floats:
        from scipy.special import gammaincinv

        state = self.final_state(x[None])
        shape = state.shape[:, None]
        spread = np.where(shape < np.inf, gammaincinv(shape, levels) / shape, 1.0)
        return np.column_stack([state.frailty, state.frailty[:, None] * spread])

    def final_state(self, x: Floats, rough: bool = False, phased: bool = False) -> FinalState:
        history, (multiplier, own) = self.history, self.layout.random
        failures = cumulative = np.zeros((len(x), history.n_systems))
        if multiplier.random:
            (rows, groups), params = self._systems, self.natural(x)[:, self.layout.dynamics]
            integrals = loglik_terms(self.model, self.effects, params, rows)[:, :, INTEGRALS, 0, 0]
            integrals *= np.exp(self.layout.log_factor(x, history, rows.segments[:-1]))
            cumulative = np.add.reduceat(integrals, groups.first[:-1], axis=1)
            failures = history.failures_in(history.offsets)
        mean, shape = map(np.ravel, multiplier.condition(x[:, own], failures, cumulative))
        return FinalState(np.arange(mean.size), np.ones(mean.size), np.empty(0), mean, shape)

    def simulate_like(self, x: Floats, n: int, rng: np.random.Generator) -> History:
        return replay(self, x, n, rng)

    def stacker(self) -> type[_Stack] | None:
        steady = np.isin(self.layout.knots(self.history), self.history.offsets).all()
        return _Stack if len(self.history.gap) <= LARGE and steady else None

    def apply_multipliers(
        self, terms: Floats, groups: Groups, x: Floats, profile: bool
    ) -> tuple[Floats, Floats, Floats]:
        n, size = x.shape
        out = np.empty((n, len(groups.first) - 1)), np.zeros((n, size)), np.zeros((n, size, size))
        apply_multipliers(terms, groups, x, profile, *out, np.empty((size + 3, size)))
        return out

    def derivatives(self, x: Floats, rows: Rows) -> Floats:
        inner = x[:, self._inner]
        found = self.model.derivatives(self.effects, self._params(inner), rows)
        if found is None:
            parameters = self.parameters[self._inner]
            found = numerical_jets(lambda points: self._values(points, rows), inner, parameters)
        return np.ascontiguousarray(found)

    @cached_property
    def _inner(self) -> slice:
        """The coordinates that the terms need: all that shape the intensity."""
        return slice(int(self.profiles), self.layout.dynamics.stop)

    def _params(self, inner: Floats) -> Floats:
        """The values of the dynamics, at a level of 1 if that is profiled."""
        values = np.ones((len(inner), self._inner.stop))
        values[:, self._inner] = values_at(self.parameters[self._inner], inner, self.history.unit)
        return values

    def _values(self, inner: Floats, rows: Rows) -> Floats:
        return loglik_terms(self.model, self.effects, self._params(inner), rows)[..., 0, 0]

    @cached_property
    def fleet(self) -> tuple[Rows, Groups]:
        """The coarsest segments that will do."""
        if self.layout.frailty >= 0 or self.history.design is not None:
            return self._systems
        rows = self.history.rows()
        n = len(rows.segments) - 1
        failures = self.history.failures_in(rows.segments)[None]
        level = _LEVELS[self.model.level]
        return rows, Groups(np.array([0, n]), failures, np.empty((n, 0)), level, -1)

    @cached_property
    def _units(self) -> Ints:
        """The first row of each stretch that shares one frailty."""
        if self.frailty_per_interval:
            return np.union1d(self.history.offsets, np.flatnonzero(self.history.failed) + 1)
        return self.history.offsets

    @cached_property
    def _systems(self) -> tuple[Rows, Groups]:
        history, segments = self.history, np.union1d(self._units, self.layout.knots(self.history))
        design = np.empty((len(segments) - 1, 0))
        if history.design is not None:
            design = history.design[segments[:-1]]
        first, failures = np.searchsorted(segments, self._units), history.failures_in(segments)
        level, frailty = _LEVELS[self.model.level], self.layout.frailty
        return history.rows(segments), Groups(first, failures[None], design, level, frailty)

    @cached_property
    def _more_failures(self) -> Floats:
        failures = self.history.failures_in(self._units).astype(np.int64)
        return (len(failures) - np.cumsum(np.bincount(failures))[None, :-1]).astype(np.float64)


class _Stack(Stack):
    one: ExactLikelihood

    def __init__(self, one: ExactLikelihood, history: History) -> None:
        super().__init__(one, history)
        self._groups, failures = one.fleet[1], self._failures
        apart = self._groups.frailty >= 0 or history.design is not None
        self._rows = self._cut(history.offsets if apart else history.offsets[self._firsts])
        self._counts = failures if apart else self._totals[:, None]
        if self._groups.frailty >= 0:
            self._more = (failures[:, :, None] > np.arange(failures.max())).sum(axis=1, dtype=float)

    def residuals(self, x: Floats) -> Floats:
        one, history, size = self.one, self.history, len(self.history.gap)
        rows = self._cut(np.arange(size + 1))._replace(log_of=np.arange(len(x)))
        terms = loglik_terms(one.model, one.effects, one.natural(x)[:, one.layout.dynamics], rows)
        log, system = group_of(history.offsets[self._firsts]), group_of(history.offsets)
        factors = np.exp(one.layout.log_factor(x, one.history, one.history.offsets[:-1])).ravel()
        integrals = terms[log, np.arange(size) % terms.shape[1], INTEGRALS, 0, 0] * factors[system]
        multiplier, own = one.layout.random
        return multiplier.compensator(x[:, own], history, integrals)

    def _evaluate(self, x: Floats, logs: Ints, profile: bool) -> tuple[Floats, Floats, Floats]:
        terms = self.one.derivatives(x, self._rows._replace(log_of=logs))
        groups = self._groups._replace(failures=self._counts[logs])
        shares, gradient, hessian = self.one.apply_multipliers(terms, groups, x, profile)
        value = shares.sum(axis=1)
        if groups.frailty >= 0:
            _add_rising(self._more[logs], groups.frailty, x, value, gradient, hessian)
        return value, gradient, hessian

    def _cut(self, segments: Ints) -> Rows:
        """With one chunk a log."""
        starts = np.searchsorted(segments, self.history.offsets[self._firsts])
        return self.history.rows(segments)._replace(chunk_system=self._firsts, chunk_segment=starts)


def _add_rising(
    more: Floats, v: int, x: Floats, value: Floats, gradient: Floats, hessian: Floats
) -> None:
    """Add the frailty's Σ log(1 + i·v). `more[:, i]` systems have more than i failures."""
    i = np.arange(more.shape[1])
    ratio = i / (1 + i * x[:, v, None])
    value += np.vecdot(np.log1p(i * x[:, v, None]), more)
    gradient[:, v] += np.vecdot(ratio, more)
    hessian[:, v, v] -= np.vecdot(ratio**2, more)


class Groups(NamedTuple):
    """Segments, grouped into systems.

    Attributes:
        first: Each system's first segment, then the number of segments.
        failures: The failures in each segment: one row, or one for each point.
        design: Each segment's covariates.
        frailty: The position of the frailty variance, or -1.
    """

    first: Ints
    failures: Floats
    design: Floats
    level: int
    frailty: int


@kernel
def apply_multipliers(
    terms: Floats,
    groups: Groups,
    x: Floats,
    profile: bool,
    shares: Floats,
    gradient: Floats,
    hessian: Floats,
    scratch: Floats,
) -> None:
    """Fill each system's share of the value, and the derivatives of their total.

    The frailty's Σ log(1 + i·v) is left out, since it does not depend on the terms.
    """
    size, inner = x.shape[1], terms.shape[3] - 1
    lead = 0 if groups.level == NO_LEVEL else 1
    columns = groups.design.shape[1]
    # The derivatives of a segment's log-multiplier η and of its H, and of the system's H.
    d_eta, d_own, d_total, d2_total = scratch[size], scratch[size + 1], scratch[size + 2], scratch
    for point in range(len(x)):
        here, g, h = x[point], gradient[point], hessian[point]
        counts = groups.failures[point % len(groups.failures)]
        variance = where(groups.frailty >= 0, here[groups.frailty], 0.0)
        slope, bend = float(lead), 0.0
        if groups.level == SCALE_LEVEL:
            slope = bend = -exp(here[1])
        if profile:
            here[0] = (
                _best_level(terms[point], groups, counts, here, variance, shares[point]) / slope
            )
        for system in range(len(groups.first) - 1):
            value = total = failures = 0.0
            for i in range(size):
                d_eta[i] = d_own[i] = d_total[i] = 0.0
                for j in range(i, size):
                    d2_total[i, j] = 0.0
            for segment in range(groups.first[system], groups.first[system + 1]):
                logs, own = terms[point, segment, LOG_RATES], terms[point, segment, INTEGRALS]
                n, eta = counts[segment], slope * here[0]
                d_eta[0] = slope
                for term in range(columns):
                    d_eta[size - columns + term] = groups.design[segment, term]
                    eta += groups.design[segment, term] * here[size - columns + term]
                weight = exp(eta)
                integral = weight * own[0, 0]
                if groups.level == SCALE_LEVEL:
                    d_eta[1] = bend * here[0]
                    h[0, 1] += n * bend
                    h[1, 1] += n * d_eta[1]
                    d2_total[0, 1] += integral * bend
                    d2_total[1, 1] += integral * d_eta[1]
                for i in range(inner):
                    d_own[lead + i] = weight * own[0, 1 + i]
                    g[lead + i] += logs[0, 1 + i]
                    for j in range(i, inner):
                        h[lead + i, lead + j] += logs[1 + i, 1 + j]
                        d2_total[lead + i, lead + j] += weight * own[1 + i, 1 + j]
                for i in range(size):
                    g[i] += n * d_eta[i]
                    first = d_own[i] + integral * d_eta[i]
                    d_total[i] += first
                    for j in range(i, size):
                        d2_total[i, j] += first * d_eta[j] + d_own[j] * d_eta[i]
                value += logs[0, 0] + n * eta
                total += integral
                failures += n

            # With y = vH, the system adds −H·log(1 + y)/y − n·log(1 + y).
            y = variance * total
            damping = 1.0 / (1.0 + y)
            expected = (1.0 + failures * variance) * damping
            for i in range(size):
                g[i] -= expected * d_total[i]
                for j in range(i, size):
                    h[i, j] += expected * (
                        variance * damping * d_total[i] * d_total[j] - d2_total[i, j]
                    )
            if groups.frailty < 0:
                shares[point, system] = value - total
                continue
            v = groups.frailty
            ratio, ratio1, ratio2 = _log_ratio(y)
            shares[point, system] = value - (total + failures * y) * ratio
            g[v] -= total * (total * ratio1 + failures * damping)
            h[v, v] += total * total * (failures * damping * damping - total * ratio2)
            for i in range(size):
                mixed = (total - failures) * damping * damping * d_total[i]
                h[i, v] += where(i < v, mixed, 0.0)
                h[v, i] += where(i > v, mixed, 0.0)
        for i in range(size):
            for j in range(i):
                h[i, j] = h[j, i]


@helper
def _log_ratio(y: float) -> tuple[float, float, float]:
    """log(1 + y) / y and its first two derivatives."""
    if y < 2e-3:
        return (
            1 - y * (1 / 2 - y * (1 / 3 - y * (1 / 4 - y * (1 / 5 - y * (1 / 6))))),
            -1 / 2 + y * (2 / 3 - y * (3 / 4 - y * (4 / 5 - y * (5 / 6)))),
            2 / 3 - y * (3 / 2 - y * (12 / 5 - y * (10 / 3))),
        )
    damping, ratio = 1 / (1 + y), log1p(y) / y
    first = (damping - ratio) / y
    return ratio, first, (-damping * damping - 2 * first) / y


@helper
def _best_level(
    terms: Floats, groups: Groups, counts: Floats, x: Floats, variance: float, totals: Floats
) -> float:
    """The log of the multiplier of the intensity that maximises the likelihood."""
    columns = groups.design.shape[1]
    all_failures = all_integrals = shift = 0.0
    for system in range(len(groups.first) - 1):
        totals[system] = 0.0
        for segment in range(groups.first[system], groups.first[system + 1]):
            eta = 0.0
            for term in range(columns):
                eta += groups.design[segment, term] * x[len(x) - columns + term]
            shift = where(segment == 0, eta, shift)  # covariates far from zero must not overflow
            totals[system] += exp(eta - shift) * terms[segment, INTEGRALS, 0, 0]
            all_failures += counts[segment]
        all_integrals += totals[system]
    level = log(all_failures) - log(all_integrals)
    # With frailty there is no closed form, but the likelihood is concave in the level.
    lowest, highest = level - 700.0, level + 700.0
    for _ in range(200 if variance > 0 else 0):
        score, information, factor = all_failures, 0.0, exp(level)
        for system in range(len(groups.first) - 1):
            failures = 0.0
            for segment in range(groups.first[system], groups.first[system + 1]):
                failures += counts[segment]
            damping = 1.0 / (1.0 + variance * factor * totals[system])
            expected = (1.0 + variance * failures) * factor * totals[system] * damping
            score -= expected
            information += expected * damping
        lowest, highest = where(score > 0, level, lowest), where(score > 0, highest, level)
        step = score / information
        level += where(step > 3.0, 3.0, where(step < -3.0, -3.0, step))
        if not abs(step) > 1e-7:
            break
        level = where(lowest < level < highest, level, (lowest + highest) / 2)
    return level - shift
