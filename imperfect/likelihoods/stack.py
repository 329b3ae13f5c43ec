"""Many logs of one fleet as one `Surface`, whose last coordinate says which log is meant."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from imperfect.core.history import History
from imperfect.core.likelihood import Likelihood
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.parameter import Parameter

LARGE = 2000  # events from which a fit's time is no longer Python's


class Stack(ABC):
    """`one` is the likelihood of any of the logs, and `history` holds them all, end to end."""

    def __init__(self, one: Likelihood, history: History) -> None:
        self.one, self.history = one, history
        self.parameters = (*one.parameters, Parameter("log"))
        self.profiles, self.mixes, self.tolerance = one.profiles, one.mixes, one.tolerance
        self._firsts = np.arange(0, history.n_systems + 1, one.history.n_systems)
        self._failures = history.failures_in(history.offsets).reshape(-1, one.history.n_systems)
        self._totals = self._failures.sum(axis=1)
        self.nobs = int(self._totals.mean())

    def levelled(self, x: Floats) -> Floats:
        return np.column_stack([self.one.levelled(x[:, :-1]), x[:, -1]])

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        own, logs = x[:, :-1].copy(), x[:, -1].astype(np.int64)
        value, gradient, hessian = self._evaluate(own, logs, profile)
        x[:, 0] = own[:, 0]
        padded = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        padded[0][:, :-1], padded[1][:, :-1, :-1] = gradient, hessian
        return value - self._totals[logs] * np.log(self.history.unit), *padded

    def residuals(self, x: Floats) -> Floats | None:
        """As a likelihood's, with a row of x for each log; None if each must be asked alone."""
        return None

    @abstractmethod
    def _evaluate(self, x: Floats, logs: Ints, profile: bool) -> tuple[Floats, Floats, Floats]: ...
