"""A renewal process at an arbitrary moment: its age and its residual life have one law."""

import math
from functools import cached_property

import numpy as np

from imperfect.baselines.base import CUMULATIVE, GAP, apply_routine
from imperfect.baselines.distribution import Distribution
from imperfect.baselines.margin import Margin
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import Panels, join_edges

_FAR = -14.0  # a log-survival below which the table loses its digits

Life = Distribution | Margin

# Cumulative hazards, whose ages start the table's panels.
_LANDMARKS = np.array([1e-9, 1e-4, 0.01, 0.1, 0.7, 2.0, 5.0, 12.0, 25.0, 34.0, 60.0])


class Equilibrium:
    """That law. Its density is the life's survival function over the life's `mean`."""

    def __init__(self, life: Life) -> None:
        self.life = life
        self._weibull = isinstance(life, Distribution) and life.is_a("weibull")
        exact = self._weibull or isinstance(life, Margin)
        with np.errstate(all="ignore"):
            self.mean = life.mean() if exact else self._table.mass * self._unit
        if not 0 < self.mean < math.inf:
            raise ModelError(
                f"{life!r} has no finite mean, so there is no steady state. Start the process as "
                "new, or choose a life with a lighter tail."
            )

    @cached_property
    def landmarks(self) -> Floats:
        """Ages that span the life, and mark where its survival changes."""
        ages = self.life.isf(np.exp(-_LANDMARKS))
        return np.asarray(np.maximum(ages[ages < 1e290], 1e-290))

    @np.errstate(all="ignore")
    def sf(self, t: Floats) -> Floats:
        if isinstance(self.life, Distribution) and self._weibull:
            from scipy.special import gammaincc

            total = self.life.cumulative_hazard(t)
            tail = gammaincc(1 / self.life.params["shape"], total)
            return np.where(total < 1e-17, 1 - t / self.mean, tail)
        return np.minimum(self._table.above(np.log(t)) / self._table.mass, 1.0)

    @np.errstate(all="ignore")
    def log_sf(self, t: Floats) -> Floats:
        """Far out, where `sf` is only small, this comes from the mean residual life."""
        logs, life = np.log(self.sf(t)), self.life
        if isinstance(life, Distribution) and (far := ~(logs > _FAR)).any():
            nodes, weights = np.polynomial.laguerre.laggauss(8)
            ages, totals = (a.reshape(1, -1) for a in np.broadcast_arrays(t[far, None], nodes))
            waits = apply_routine(
                life.baseline.inverse, life.values[None], ages, totals, CUMULATIVE, GAP
            )
            left = np.log(waits.reshape(-1, len(weights)) @ weights / self.mean)
            logs[far] = np.nan_to_num(
                left - life.cumulative_hazard(t[far]), nan=-np.inf, neginf=-np.inf
            )
        return np.asarray(logs)

    @np.errstate(all="ignore")
    def moment_of_life(self, order: int) -> float:
        """About 0."""
        if isinstance(self.life, Margin):
            return self.life.moment(order)
        return order * self._unit * self._table.moment(order - 1)

    @np.errstate(all="ignore")
    def rvs(self, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
        if isinstance(self.life, Distribution) and self._weibull:
            scale, shape = self.life.values
            return np.asarray(
                scale * rng.gamma(1 + 1 / shape, size=size) ** (1 / shape) * rng.random(size)
            )
        if isinstance(self.life, Margin):
            return self._from_pieces(self.life, size, rng)
        return np.exp(self._table.exceeded((1 - rng.random(size)) * self._table.mass))

    @staticmethod
    def _from_pieces(life: Margin, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """A uniform share of a length that is drawn in proportion to its size."""
        low, high = life.times[:-1], life.times[1:]
        areas = np.cumsum(-np.diff(life.survival) * (low + high) / 2)
        beyond = life.mean() - areas[-1] - life.survival[-1] * high[-1]
        pick = rng.random(size) * life.mean()
        piece = np.minimum(np.searchsorted(areas, pick), len(low) - 1)
        length = np.sqrt(rng.uniform(low[piece] ** 2, high[piece] ** 2))
        ages = np.where(pick > areas[-1], high[-1], length) * rng.random(size)
        tail = life.isf(life.survival[-1] * (1 - rng.random(size)))
        return np.where(pick > life.mean() - beyond, tail, ages)

    @cached_property
    def _unit(self) -> float:
        return float(self.life.isf(0.3))

    @cached_property
    def _table(self) -> Panels:
        """The density of the log-age, times the mean over `_unit`."""
        life, marks = self.life, np.log(self.landmarks)
        if len(marks) < len(_LANDMARKS) - 1:  # beyond that SciPy's quantiles may be infinite
            return Panels(np.arange(2.0), np.full((1, 21), np.nan))
        # A tail that is a power goes on as one.
        power = np.diff(_LANDMARKS[: len(marks)])[-1] / np.diff(marks)[-1]
        edges = join_edges(marks, np.array([math.log(self._unit) - 36]))
        edges = edges[edges > math.log(self._unit) - 37]
        decay = power - 1 if power > 1 + 1e-6 else math.nan
        table = Panels.fit(lambda t: life.sf(np.exp(t)) * np.exp(t) / self._unit, edges, decay)
        return table if decay > 0 else table.moved(math.nan)
