"""The steady state of SIM and IAT1 without PM, which their margin and copula give."""

from __future__ import annotations

import math

import numpy as np

from imperfect.analysis.steady.distribution import SteadyDistribution
from imperfect.analysis.steady.pooled import PooledSteadyState, without_pm
from imperfect.analysis.steady.result import title
from imperfect.baselines.equilibrium import Equilibrium, Life
from imperfect.errors import ModelError
from imperfect.models.pooled import IntervalChain
from imperfect.numerics.arrays import Floats
from imperfect.numerics.copulas import Copula, inside


class ChainSteadyState(PooledSteadyState):
    """What is seen at an arbitrary moment is simulated."""

    _process: IntervalChain

    @property
    def mean(self) -> float:
        return self._process.equilibrium.mean

    @property
    def error(self) -> float:
        return 1e-10

    def _both_above(self, s: Floats, t: Floats) -> Floats:
        first, second = (self._process.margin.sf(x) for x in (s, t))
        if (copula := self._process.copula) is None:
            return np.asarray(first * second)
        return np.where(first * second > 0, copula.both_longer(inside(first), inside(second)), 0.0)

    def _of_intervals(self, name: str) -> SteadyDistribution:
        if name == "interval":
            return _Given(title(name, None), self._process.equilibrium)
        return super()._of_intervals(name)

    def _nth(self, n: int) -> SteadyDistribution:
        return _Given(title("interval", n), self._process.equilibrium)

    def _autocorrelation(self, lag: int) -> float:
        if self._process.copula is None:
            return 0.0
        if (variance := self.interval.var()) == math.inf:
            raise ModelError("the intervals have too heavy a tail for a correlation.")
        return serial_covariance(self._process.margin, self._process.copula, lag) / variance


without_pm.register(IntervalChain, lambda _: ChainSteadyState)


def serial_covariance(
    margin: Life, copula: Copula, lag: int, cells: int = 800, reach: float = 16.0
) -> float:
    """Of intervals `lag` apart. The ranks move between cells that are even in the log-odds."""
    edges = np.concatenate([[0.0], 1 / (1 + np.exp(np.linspace(reach, -reach, cells - 1))), [1.0]])
    widths = np.diff(edges)
    means = margin.isf(edges[:-1, None] + widths[:, None] * (np.arange(16) + 0.5) / 16).mean(axis=1)
    means -= widths @ means
    below = copula.longer_given(edges[:-1, None] + widths[:, None] / 2, edges[1:-1])
    moves = np.diff(below, prepend=0.0, append=1.0)
    return float((widths * means) @ np.linalg.matrix_power(moves, lag) @ means)


class _Given(SteadyDistribution):
    def __init__(self, name: str, law: Equilibrium) -> None:
        super().__init__(name, 0.0, 1e-10)
        self._law = law

    def _above(self, x: Floats) -> Floats:
        return np.asarray(self._law.life.sf(x))

    def _density(self, x: Floats) -> Floats:
        return np.asarray(self._law.life.pdf(x))

    def _exceeded(self, q: Floats) -> Floats:
        return np.asarray(self._law.life.isf(q))

    def _moment(self, order: int) -> float:
        return self._law.moment_of_life(order)
