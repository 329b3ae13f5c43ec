"""Neighbouring intervals, and the likelihood of a copula for their ranks."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from imperfect.baselines.margin import KaplanMeier
from imperfect.estimation.objective import PlainObjective
from imperfect.logs import FAILURE, Log
from imperfect.logs.log import in_service
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of
from imperfect.numerics.copulas import Copula, inside
from imperfect.numerics.parameter import values_at

_PIECES = 16  # of the hazard, at most
_NUDGE = 1e-4  # of a rank's distance from its nearer end


@dataclass(frozen=True)
class Intervals:
    """The times between maintenances, system by system. A PM or the end censors one.

    Attributes:
        unseen: For each system whose first interval was left out, the position of the next.
        glimpsed: How much of that first one was seen.
    """

    length: Floats
    failed: Bools
    system: Ints
    unseen: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    glimpsed: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, log: Log, initial: str | None) -> Intervals:
        """Less those of no length, and those that began before observation did."""
        gaps = log.gaps()
        whole = gaps > 0
        partial = np.flatnonzero(in_service(log, initial))
        whole[log.offsets[partial]] = False
        system = group_of(log.offsets)[whole]
        partial = partial[np.isin(partial, system)]
        opening = np.searchsorted(system, partial), gaps[log.offsets[partial]]
        return cls(gaps[whole], (log.kind == FAILURE)[whole], system, *opening)

    @property
    def incomplete(self) -> float:
        """The share that is censored, or that follows one which began unseen."""
        return float((np.count_nonzero(~self.failed) + len(self.unseen)) / len(self.failed))

    @cached_property
    def firsts(self) -> Ints:
        """Those that another of the same system follows."""
        return np.flatnonzero(self.system[1:] == self.system[:-1])

    @cached_property
    def kaplan_meier(self) -> KaplanMeier:
        return KaplanMeier(self.length, self.failed)


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Turns a Kaplan–Meier survival into the margin's.

    Where the estimate's cumulative hazard is past one of the `edges`, that one's factor scales it.
    """

    edges: Floats = field(default_factory=lambda: np.zeros(1))
    factors: Floats = field(default_factory=lambda: np.ones(1))

    @np.errstate(divide="ignore")
    def __call__(self, survival: Floats) -> Floats:
        if (self.factors == 1).all():
            return survival
        total = -np.log(survival)
        piece = np.searchsorted(self.edges, total, "right") - 1
        starts = np.append(0.0, np.cumsum(np.diff(self.edges) * self.factors[:-1]))
        return np.asarray(
            np.exp(-starts[piece] - self.factors[piece] * (total - self.edges[piece]))
        )


class PairLikelihood(PlainObjective):
    """Liu (2020), equation 5.17.

    The first and the second of the pairs are ranked apart. With an adjustment, all are ranked
    together.
    """

    def __init__(
        self,
        intervals: Intervals,
        family: type[Copula] | None,
        systems: int,
        adjustment: Adjustment | None = None,
    ) -> None:
        self.family, self.parameters = family, () if family is None else family.parameters
        self.intervals, self.nobs, self._systems = intervals, int(intervals.failed.sum()), systems
        self.adjusted, self.adjustment = adjustment is not None, adjustment or Adjustment()
        self._rows = np.array([intervals.firsts, intervals.firsts + 1])
        self._failed, self._system = intervals.failed[self._rows], intervals.system[self._rows[0]]

    @cached_property
    def ranks(self) -> Floats:
        if self.adjusted:
            return self.adjustment(self.intervals.kaplan_meier.ranks())[self._rows]
        return np.array([side.ranks() for side in self._sides])

    def copula(self, x: Floats) -> Copula:
        assert self.family is not None
        values = values_at(self.parameters, x[None], 1.0)[0]
        return self.family(**{p.name: v for p, v in zip(self.parameters, values, strict=True)})

    def readjusted(self, x: Floats) -> PairLikelihood:
        """With each piece of the hazard scaled by its failures over those that x expects.

        The estimate takes all intervals at risk as alike. Under periodic PM they are not: after a
        long one little time is left, and the copula says what would have followed.
        """
        intervals, copula, (first, second) = self.intervals, self.copula(x), self._rows
        own, adjustment = intervals.kaplan_meier.ranks(), self.adjustment
        if not self.adjusted:
            pieces = int(np.clip(self.nobs**0.5 / 2, 1, _PIECES))
            inner = np.quantile(-np.log(own[intervals.failed]), np.arange(1, pieces) / pieces)
            edges = np.unique(np.append(0.0, inner))
            adjustment = Adjustment(edges, np.ones(len(edges)))
        levels, bounds = adjustment(own), np.append(adjustment(np.exp(-adjustment.edges)), 0.0)
        before, cut = np.full(len(own), np.nan), np.zeros(len(own), bool)
        before[second], cut[second] = levels[first], ~intervals.failed[first]
        # Given how much of it was seen, an interval that began unseen is as one censored there.
        estimate = intervals.kaplan_meier
        seen = np.append(1.0, estimate.survival)[
            np.searchsorted(estimate.times, intervals.glimpsed)
        ]
        before[intervals.unseen] = adjustment(inside(np.maximum(seen, own.min())))
        cut[intervals.unseen] = True

        def log_survival(at: Floats, rows: Bools) -> Floats:
            at, given = inside(at), before[rows]
            whole, censored = ~np.isnan(given) & ~cut[rows], cut[rows]
            at[whole] = copula.longer_given(given[whole], at[whole])
            at[censored] = copula.both_longer(given[censored], at[censored])
            return np.log(np.maximum(at, 1e-300))

        factors = adjustment.factors.copy()
        for piece, (top, bottom) in enumerate(pairwise(bounds)):
            rows = levels < top
            ends, starts = np.maximum(levels[rows], bottom), np.full(rows.sum(), top)
            expected = (log_survival(starts, rows) - log_survival(ends, rows)).sum()
            # Against what the estimate itself expects, so that independence leaves it as it is.
            plain = np.log(starts / ends).sum() / factors[piece]
            factors[piece] = np.clip(factors[piece] * plain / max(expected, 1e-300), 0.05, 20)
        return PairLikelihood(
            intervals, self.family, self._systems, Adjustment(adjustment.edges, factors)
        )

    @cached_property
    def _sides(self) -> list[KaplanMeier]:
        lengths = self.intervals.length[self._rows]
        return [KaplanMeier(*side) for side in zip(lengths, self._failed, strict=True)]

    def by_system(self, x: Floats) -> Floats:
        out = np.zeros((len(x), self._systems))
        for row, point in zip(out, x if self.family else (), strict=False):
            row += np.bincount(self._system, self._terms(point, self.ranks), self._systems)
        return out

    def score_variance(self, x: Floats, varied: Ints) -> Floats:
        """The variance of the score, with the part that comes from estimating the margins.

        This is the expansion of Genest, Ghoudi and Rivest (1995) for Kaplan–Meier ranks. Pairs
        overlap, so the covariances between neighbours are added, with tapering weights.
        """
        shares = np.array([self._influence(x, i) for i in varied])
        total = shares @ shares.T
        system, reach = self.intervals.system, int(2 + len(self._system) ** 0.25)
        for lag in range(1, min(2 * reach, len(system))):
            same = system[lag:] == system[:-lag]
            product = min(2 - lag / reach, 1) * (shares[:, lag:] * same) @ shares[:, :-lag].T
            total += product + product.T
        return np.asarray(total)

    def _terms(self, x: Floats, ranks: Floats) -> Floats:
        return self.copula(x).log_terms(ranks[0], ranks[1], *self._failed)

    def _influence(self, x: Floats, i: int) -> Floats:
        low, high = self.parameters[i].box
        step = min(1e-3 * self.parameters[i].grain, (x[i] - low) / 2, (high - x[i]) / 2)
        move = step * (np.arange(len(x)) == i)

        def score(ranks: Floats) -> Floats:
            return (self._terms(x + move, ranks) - self._terms(x - move, ranks)) / (2 * step)

        total, slopes = np.zeros(len(self.intervals.length)), np.zeros(self.ranks.shape)
        total[self._rows[1]] = score(self.ranks)
        for side, rows in enumerate(self._rows):
            nudge = np.zeros(self.ranks.shape)
            nudge[side] = _NUDGE * np.minimum(self.ranks[side], 1 - self.ranks[side])
            slopes[side] = (score(self.ranks + nudge) - score(self.ranks - nudge)) / (
                2 * nudge[side]
            )
            if not self.adjusted:
                total[rows] += self._sides[side].influence(slopes[side])
        if self.adjusted:
            both = np.bincount(self._rows.ravel(), slopes.ravel(), len(total))
            total += self.intervals.kaplan_meier.influence(both.astype(np.float64))
        return np.asarray(total - total.mean())
