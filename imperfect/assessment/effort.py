"""How much work each part of a report gets. It follows from the log, never from the clock."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from imperfect.logs import Log
from imperfect.models import Fit

# What an event costs in a search, by the number of parameters that are scanned.
_COST = 0.5, 1.0, 20.0, 60.0, 200.0
_CHECKED = 8_000  # work in a replicate of the fit check
_LEAST_CHECKED = 300  # events

ALL_MODELS = 20_000  # events up to which every usual model is compared; a tenth with PM


@dataclass(frozen=True)
class Effort:
    """`work` is the cost of one search, in events of the plainest repair model.

    A `hidden` start, one from the steady state, makes a search a hundred times as dear.
    """

    events: int
    work: float
    hidden: bool
    alpha: float

    @classmethod
    def of(cls, fit: Fit, alpha: float) -> Effort:
        events, hidden = len(fit.log.time), fit.likelihood.history.service is not None
        scanned = min(sum(bool(p.grid) for p in fit.likelihood.parameters), len(_COST) - 1)
        return cls(events, max(events, 50) * _COST[scanned], hidden, alpha)

    @property
    def test_replicates(self) -> int | None:
        """None where the tests are asymptotic."""
        return None if self.hidden or self.work > 2500 else self.check_replicates

    @property
    def check_replicates(self) -> int:
        return self._resolving(999 if self.work <= 120 else 199 if self.work <= 2500 else 99)

    @property
    def checked_events(self) -> int:
        """How many events the fit check can afford."""
        affordable = int(self.events * _CHECKED / self.work)
        return max(affordable, _LEAST_CHECKED)

    @property
    def profile_points(self) -> int:
        """0 where profiles are left out."""
        return 0 if self.hidden or self.work > 60_000 else 41 if self.work <= 6000 else 15

    @property
    def forecast_draws(self) -> int | None:
        return self._resolving(100) if self.hidden else None

    def policy_draws(self, simulated: bool) -> int:
        """If each is dear, the fewest whose extremes are an interval of the right level."""
        return math.ceil((2 if simulated else 6) / self.alpha) - 1

    def _resolving(self, replicates: int) -> int:
        """Enough for the least of four p-values to fall below a quarter of alpha."""
        return max(replicates, math.ceil(5 / self.alpha) - 1)


def sample(log: Log, events: int, seed: int) -> Log:
    """Random systems with about so many events. If one has more, its early life."""
    order = np.random.default_rng(seed).permutation(log.n_systems)
    sizes = np.cumsum(np.diff(log.offsets)[order])
    chosen = np.zeros(log.n_systems, np.bool_)
    chosen[order[: max(int(np.searchsorted(sizes, events, "right")), 3)]] = True
    part = log.select(chosen)
    return part if len(part.time) <= 2 * events else part.cut(float(np.sort(part.time)[events]))
