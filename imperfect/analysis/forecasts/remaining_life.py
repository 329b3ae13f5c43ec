"""The time to each system's next failure, computed, for known parameters and no PM."""

from __future__ import annotations

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.base import GAP, INTEGRAL
from imperfect.inference.observed import Present
from imperfect.numerics.arrays import Bools, Floats, group_of
from imperfect.numerics.quadrature import even_odds, mean_with_tails
from imperfect.numerics.roots import solve_rising


class RemainingLife:
    """It must be used with NumPy's floating-point warnings off."""

    def __init__(self, present: Present, baseline: Baseline) -> None:
        self._present, self._baseline, self._now = present, baseline, present.now
        self._owner, self._gamma = group_of(present.offsets), np.isfinite(present.shape)

    def cdf(self, times: Floats) -> Floats:
        present = self._present
        total = present.level * self._exposure(times[self._owner])
        if self._gamma.any():
            total = np.where(self._gamma, present.shape * np.log1p(total / present.shape), total)
        return present.mean(-np.expm1(-total))

    def quantile(self, q: float) -> Floats:
        starts, own = self._present.offsets[:-1], np.log(self._wait(-np.log1p(-q)))
        low, high = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
        if len(own) == len(starts):
            return np.exp(own)
        ends = np.minimum(low, 700.0), np.minimum(high, 700.0)
        logs = solve_rising(lambda t: self.cdf(np.exp(t)) - q, *ends, 1e-10)
        return np.where(logs < 700, np.exp(logs), np.inf)

    def mean(self) -> Floats:
        levels = even_odds(0.75)
        waits = [self._wait(total) for total in np.log1p(levels.below / levels.above)]
        return self._present.mean(mean_with_tails(np.column_stack(waits), levels.weights))

    def _wait(self, total: float) -> Floats:
        """Until the chance of no failure is exp(−total)."""
        shape = self._present.shape
        mixed = np.where(self._gamma, shape * np.expm1(total / shape), total)
        return self._now.wait(mixed / self._present.level)

    def _exposure(self, gaps: Floats) -> Floats:
        if self._now.mechanism.wait is self._baseline.inverse:
            return self._now.read(self._baseline.interval, {GAP: gaps}, INTEGRAL)
        low, high = np.full(len(gaps), -60.0), np.full(len(gaps), 30.0)
        logs = solve_rising(lambda e: np.log(self._now.wait(np.exp(e)) / gaps), low, high)
        return np.where(gaps > 0, np.exp(logs), 0.0)


@np.errstate(all="ignore")
def too_frail(present: Present, shape: Floats) -> Bools:
    """Whose frailty, of this gamma shape, may be so low that the mean life is infinite."""
    now = present.now.take(present.offsets[:-1])
    power = np.log(now.wait(1e15) / now.wait(1e12)) / np.log(1e3)
    return np.asarray(~(power < shape * (1 - 1e-6)))
