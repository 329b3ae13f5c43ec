"""The likelihood of a model whose intensity is known from the history."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from imperfect.core.effects import Effects
from imperfect.core.history import History, Rows
from imperfect.likelihoods.assembly import NO_LEVEL, RATE_LEVEL, SCALE_LEVEL, Groups, assemble
from imperfect.multipliers.frailty import log_rising
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.parameter import Parameter, values_at

if TYPE_CHECKING:
    from imperfect.models.base import IntensityModel

_LEVELS = {None: NO_LEVEL, "rate": RATE_LEVEL, "scale": SCALE_LEVEL}
_BATCH = 2_000_000  # segments times points in one call, which bounds the memory for sums


@dataclass(frozen=True)
class ExactLikelihood:
    """An `Objective`. Its parameters are the baseline's, the effects', frailty, covariates."""

    model: IntensityModel
    effects: Effects
    history: History
    parameters: tuple[Parameter, ...]
    frailty_per_interval: bool = False

    mixes = False

    @property
    def tolerance(self) -> float:
        return max(1e-9, 1e-11 * self.nobs)

    @property
    def budget(self) -> int:
        return 200 if self.model.baseline.jets else 25

    @property
    def nobs(self) -> int:
        return self.history.n_failures

    @property
    def profiles(self) -> bool:
        return self.model.level is not None

    def samples(self) -> list[Self]:
        return [replace(self, history=self.history.take(s)) for s in self.history.sample_systems()]

    def rough(self) -> Self:
        return self

    def levelled(self, x: Floats) -> Floats:
        return x

    def numerical_error(self, x: Floats) -> float:
        return 0.0

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        rows, groups = self.fleet
        batch = max(1, _BATCH // len(rows.segments) // len(self.parameters))
        if len(x) > batch:
            parts = [self.evaluate(x[i : i + batch], profile) for i in range(0, len(x), batch)]
            value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
            return value, gradient, hessian
        shares, gradient, hessian = self.assemble(self.jets(x, rows), groups, x, profile)
        value = shares.sum(axis=1) - self.history.n_failures * math.log(self.history.unit)
        if groups.frailty >= 0:
            add_rising(self._more_failures, groups.frailty, x, value, gradient, hessian)
        return value, gradient, hessian

    def by_system(self, x: Floats) -> Floats:
        rows, groups = self._systems
        sums = self._values(x[:, self._inner], rows)[..., None, None]
        shares = self.assemble(sums, groups, x, False)[0]
        failures = np.add.reduceat(groups.failures[0], groups.first[:-1])
        if groups.frailty >= 0:
            shares += log_rising(x[:, groups.frailty, None], failures)
        return shares - failures * math.log(self.history.unit)

    def terms(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """At the end of each interval, before frailty: the age, the intensity and its integral."""
        history, ages = self.history, np.empty(len(self.history.gap))
        values = values_at(self.parameters, x[None], history.unit)[:, : self._inner.stop]
        hazard, own = np.hsplit(values, [len(self.model.baseline.parameters)])
        rows = history.rows(np.arange(len(ages) + 1))._replace(failed=np.ones(len(ages), np.bool_))
        log_rate, integral = self.model.sums(self.effects, hazard.copy(), own, rows, ages)[
            0, :, :, 0, 0
        ].T
        log_effect = (
            0.0 if history.design is None else history.design @ x[-history.design.shape[1] :]
        )
        return ages, np.exp(log_rate + log_effect), integral * np.exp(log_effect)

    def assemble(
        self, sums: Floats, groups: Groups, x: Floats, profile: bool
    ) -> tuple[Floats, Floats, Floats]:
        n, size = x.shape
        shares = np.empty((n, len(groups.first) - 1))
        gradient, hessian = np.zeros((n, size)), np.zeros((n, size, size))
        assemble(sums, groups, x, profile, shares, gradient, hessian, np.empty((size + 3, size)))
        return shares, gradient, hessian

    @cached_property
    def _inner(self) -> slice:
        """The coordinates that the model's kernel needs: all that shape the intensity."""
        size = len(self.model.baseline.parameters) + len(self.effects.names)
        return slice(int(self.profiles), size)

    def _natural(self, inner: Floats) -> tuple[Floats, Floats]:
        """The values of the baseline's parameters, at a level of 1, and of the effects'."""
        values = np.ones((len(inner), self._inner.stop))
        values[:, self._inner] = values_at(self.parameters[self._inner], inner, self.history.unit)
        split = len(self.model.baseline.parameters)
        return values[:, :split].copy(), values[:, split:]

    def _values(self, inner: Floats, rows: Rows) -> Floats:
        return self.model.sums(self.effects, *self._natural(inner), rows)[..., 0, 0]

    def jets(self, x: Floats, rows: Rows) -> Floats:
        inner = x[:, self._inner]
        jets = self.model.exact_jets(self.effects, *self._natural(inner), rows)
        if jets is None:
            parameters = self.parameters[self._inner]
            jets = numerical_jets(lambda points: self._values(points, rows), inner, parameters)
        return np.ascontiguousarray(jets)

    @cached_property
    def fleet(self) -> tuple[Rows, Groups]:
        """The coarsest segments that will do."""
        if self.model.frailty or self.history.design is not None:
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
        history, segments = self.history, np.union1d(self.history.offsets, self._units)
        design = np.empty((len(segments) - 1, 0))
        if history.design is not None:
            changes = np.flatnonzero((history.design[1:] != history.design[:-1]).any(axis=1)) + 1
            segments = np.union1d(segments, changes)
            design = history.design[segments[:-1]]
        return history.rows(segments), Groups(
            np.searchsorted(segments, self._units),
            history.failures_in(segments)[None],
            design,
            _LEVELS[self.model.level],
            self._inner.stop if self.model.frailty else -1,
        )

    @cached_property
    def _more_failures(self) -> Floats:
        failures = self.history.failures_in(self._units).astype(np.int64)
        return (len(failures) - np.cumsum(np.bincount(failures))[None, :-1]).astype(np.float64)


def add_rising(
    more: Floats, v: int, x: Floats, value: Floats, gradient: Floats, hessian: Floats
) -> None:
    """Add the frailty's Σ log(1 + i·v). `more[:, i]` systems have more than i failures."""
    i = np.arange(more.shape[1])
    ratio = i / (1 + i * x[:, v, None])
    value += np.vecdot(np.log1p(i * x[:, v, None]), more)
    gradient[:, v] += np.vecdot(ratio, more)
    hessian[:, v, v] -= np.vecdot(ratio**2, more)
