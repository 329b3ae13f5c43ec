"""Many logs of one fleet as one `Surface`, whose last coordinate says which log is meant."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from imperfect.core.history import History, Rows
from imperfect.likelihoods.exact import ExactLikelihood, add_rising
from imperfect.likelihoods.latent.accuracy import NORMAL
from imperfect.likelihoods.latent.likelihood import LatentLikelihood
from imperfect.likelihoods.replay import Likelihood
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.parameter import Parameter, values_at

_LOG = Parameter("log")
_EDGE = 1e-10  # the filter has exact derivatives only this far inside a chance's range
_LARGE = 2000  # events from which a fit's time is no longer Python's


def stacks(likelihood: Likelihood) -> bool:
    """Whether logs like this one can be stacked."""
    history = likelihood.history
    if len(history.gap) > _LARGE:
        return False
    if isinstance(likelihood, LatentLikelihood):
        return likelihood.has_exact_jets and history.longest <= 300
    if history.design is None:
        return True
    return bool(
        (history.design == history.design[history.offsets[group_of(history.offsets)]]).all()
    )


class Stack:
    """`one` is the likelihood of any of the logs, and `history` holds them all, end to end."""

    def __init__(self, one: Likelihood, history: History) -> None:
        self.one, self.history = one, history
        self.parameters = (*one.parameters, _LOG)
        self.profiles, self.mixes, self.tolerance = one.profiles, one.mixes, one.tolerance
        self._width = one.history.n_systems
        self._firsts = np.arange(0, history.n_systems + 1, self._width)
        failures = history.failures_in(history.offsets).reshape(-1, self._width)
        self._totals = failures.sum(axis=1)
        self.nobs = int(self._totals.mean())
        if isinstance(one, LatentLikelihood):
            self._filter = replace(one, history=history, accuracy=NORMAL._replace(dropped=1e-5))
            return
        apart = bool(one.model.frailty) or history.design is not None
        self._rows = self._cut(history.offsets if apart else history.offsets[self._firsts])
        self._failures = failures if apart else self._totals[:, None]
        self._groups = one.fleet[1]
        if one.model.frailty:
            self._more = (failures[:, :, None] > np.arange(failures.max())).sum(axis=1, dtype=float)

    def levelled(self, x: Floats) -> Floats:
        return np.column_stack([self.one.levelled(x[:, :-1]), x[:, -1]])

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        own, logs = x[:, :-1].copy(), x[:, -1].astype(np.int64)
        value, gradient, hessian = self._evaluate(own, logs, profile)
        x[:, 0] = own[:, 0]
        padded = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        padded[0][:, :-1], padded[1][:, :-1, :-1] = gradient, hessian
        return value - self._totals[logs] * np.log(self.history.unit), *padded

    def integrals(self, x: Floats) -> Floats:
        """The integrated intensity of each interval before frailty, with a row of x a log."""
        one, history = self.one, self.history
        assert isinstance(one, ExactLikelihood)
        size, split = len(history.gap), len(one.model.baseline.parameters)
        values = values_at(one.parameters, x, history.unit)[:, : split + len(one.effects.names)]
        rows = self._cut(np.arange(size + 1))._replace(log_of=np.arange(len(x)))
        sums = one.model.sums(one.effects, values[:, :split].copy(), values[:, split:], rows)
        log = group_of(history.offsets[self._firsts])
        integrals = sums[log, np.arange(size) % sums.shape[1], 1, 0, 0]
        if history.design is not None:
            integrals *= np.exp((history.design * x[log, -history.design.shape[1] :]).sum(axis=1))
        return np.asarray(integrals)

    def _evaluate(self, x: Floats, logs: Ints, profile: bool) -> tuple[Floats, Floats, Floats]:
        one = self.one
        if isinstance(one, LatentLikelihood):
            x = np.where(one.chances, np.clip(x, _EDGE, 1 - _EDGE), x)
            with np.errstate(all="ignore"):
                jets = self._filter.exact_jets(x, self._firsts[logs, None] + np.arange(self._width))
            return jets[:, 0, 0], jets[:, 0, 1:], jets[:, 1:, 1:]
        sums = one.jets(x, self._rows._replace(log_of=logs))
        groups = self._groups._replace(failures=self._failures[logs])
        shares, gradient, hessian = one.assemble(sums, groups, x, profile)
        value = shares.sum(axis=1)
        if groups.frailty >= 0:
            add_rising(self._more[logs], groups.frailty, x, value, gradient, hessian)
        return value, gradient, hessian

    def _cut(self, segments: Ints) -> Rows:
        """With one chunk a log."""
        starts = np.searchsorted(segments, self.history.offsets[self._firsts])
        return self.history.rows(segments)._replace(chunk_system=self._firsts, chunk_segment=starts)
