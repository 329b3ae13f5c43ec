"""The exact steady state of a superposed renewal process without PM.

At an arbitrary moment the components are independent, each with the residual life of its own
equilibrium. So the system's has the survival G = Π E, and the interval's is −G′ over the rate of
failures (Liu, 2020, equations 2.72 and 2.73).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from imperfect.analysis.steady.distribution import Computed, SteadyDistribution
from imperfect.analysis.steady.pooled import PooledSteadyState, without_pm
from imperfect.analysis.steady.result import title
from imperfect.baselines.distribution import Distribution
from imperfect.errors import ModelError
from imperfect.models.pooled import SRP
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import Panels, join_edges

_MARKS = 200  # edges that the components' lives contribute
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_BREAKS = np.array([1e-9, 1e-6, 1e-4, 3e-3, 0.05, 0.3, 0.7, 0.95, 0.999, 1 - 1e-7, 1 - 1e-14])


class SuperposedSteadyState(PooledSteadyState):
    """Lags beyond the first, and `nth_interval`, are simulated."""

    _process: SRP

    @property
    def mean(self) -> float:
        return 1 / self._process.model.steady_rate

    @property
    def error(self) -> float:
        return 1e-10

    def _both_above(self, s: Floats, t: Floats) -> Floats:
        return self._through_one(s + t, lambda life: life.sf(s) * life.sf(t))

    @np.errstate(all="ignore")
    def _of_intervals(self, name: str) -> SteadyDistribution:
        def density(t: Floats) -> Floats:
            x = np.exp(t)
            if name in ("interval", "spread"):
                return self._density(x) * x * (x / self.mean if name == "spread" else 1)
            return self._through_one(x, lambda life: life.sf(x)) * x / self.mean

        table = Panels.fit(density, self._edges, self._decay - (name != "interval"))
        return Computed(
            title(name, None), table, 0.0, 0.0, max(abs(table.mass - 1), 1e-10), table.moment
        )

    @np.errstate(all="ignore")
    def _autocorrelation(self, lag: int) -> float:
        # A power tail leaves no variance from an exponent of 2, and too slow a one just above.
        if self._decay < 2.2:
            raise ModelError("the intervals have too heavy a tail for a correlation.")
        if lag > 1:
            return super()._autocorrelation(lag)

        def density(t: Floats) -> Floats:
            total = np.exp(t)
            both = self._through_one(total, lambda life: _convolved(life, total))
            return both * total / self.mean**2

        product = Panels.fit(density, self._edges, self._decay - 2).mass
        return (product - 1) * self.mean**2 / self.interval.var()

    def _through_one(self, span: Floats, own: Callable[[Distribution], Floats]) -> Floats:
        """The mean of `own` for the component that fails, where no other does over the span."""
        total, quiet = np.zeros(span.shape), np.ones(span.shape)
        for life, count, rate, lasts in self._kinds(span):
            total = total * lasts**count + quiet * count * rate * own(life) * lasts ** (count - 1)
            quiet = quiet * lasts**count
        return total * self.mean

    def _density(self, x: Floats) -> Floats:
        """G″ over the rate, by the product rule."""
        value, slope, bend = np.ones(x.shape), np.zeros(x.shape), np.zeros(x.shape)
        for life, n, rate, lasts in self._kinds(x):
            falls, others = rate * life.sf(x), lasts ** (n - 1)
            first = n * falls * others
            second = n * (rate * life.pdf(x) * others + (n - 1) * falls**2 * lasts ** max(n - 2, 0))
            whole = others * lasts
            bend = bend * whole + 2 * slope * first + value * second
            value, slope = value * whole, slope * whole + value * first
        return np.nan_to_num(bend * self.mean, posinf=0.0)

    def _kinds(self, span: Floats) -> Iterator[tuple[Distribution, int, float, Floats]]:
        for (life, count), law in zip(
            self._process.kinds.items(), self._process.equilibria, strict=True
        ):
            yield life, count, 1 / law.mean, law.sf(span)

    @cached_property
    def _edges(self) -> Floats:
        marks = np.log(np.sort(np.concatenate([law.landmarks for law in self._process.equilibria])))
        last = min(math.log(law.landmarks[-1]) for law in self._process.equilibria) + 0.7
        ends = np.array([min(marks[0], math.log(self.mean) - 30), last])
        return join_edges(ends, marks[marks < last][:: len(marks) // _MARKS + 1])

    @cached_property
    def _decay(self) -> float:
        """The power at which the interval's survival falls at the end of the table."""
        x = np.exp(self._edges[-1] - np.array([1.0, 0.0]))
        near, far = np.log(self._through_one(x, lambda life: life.sf(x)))
        return float(near - far) if far > -np.inf else math.inf


without_pm.register(SRP, lambda _: SuperposedSteadyState)


def _convolved(life: Distribution, total: Floats) -> Floats:
    """∫ R(s) R(total − s) ds, in pieces that end where either factor changes."""
    marks, half = life.ppf(_BREAKS), total[..., None] / 2
    edges = np.concatenate([0 * half, half, 0 * half + marks, 2 * half - marks], axis=-1)
    edges = np.sort(np.clip(edges, 0, half), axis=-1)
    widths = np.diff(edges)
    s = edges[..., :-1, None] + widths[..., None] * (_NODES + 1) / 2
    return np.asarray(
        ((life.sf(s) * life.sf(2 * half[..., None] - s)) @ _WEIGHTS * widths).sum(axis=-1)
    )
