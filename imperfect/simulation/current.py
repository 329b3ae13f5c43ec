"""Where systems stand at the end of a log, and the time to their next failure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imperfect.numerics.arrays import Bools, Floats, Ints, group_of
from imperfect.numerics.quadrature import even_odds, mean_with_tails
from imperfect.numerics.roots import solve_rising
from imperfect.numerics.streams import stream_keys
from imperfect.simulation.lanes import Lanes
from imperfect.simulation.states import States


@dataclass(frozen=True)
class CurrentState:
    """Weighted possibilities, in groups: one for each row of parameters and then each system.

    It must be used with NumPy's floating-point warnings off.

    Attributes:
        offsets: Where each group starts. A system whose state is known has one possibility.
        states: The state just after the last maintenance, `elapsed` ago.
        multiplier: The mean factor on the intensity, from covariates and frailty.
        shape, chance, early: As in `FinalState`.
    """

    offsets: Ints
    weight: Floats
    states: States
    elapsed: Floats
    multiplier: Floats
    shape: Floats
    chance: Floats
    early: Floats

    @cached_property
    def now(self) -> States:
        """The states at the end of the log, to look ahead from."""
        return self.states.after(self.elapsed)

    def mean(self, values: Floats) -> Floats:
        """For each group."""
        return np.asarray(np.add.reduceat(self.weight * values, self.offsets[:-1]))

    def lanes(self, systems: int, paths: int, rng: np.random.Generator) -> Lanes:
        """So many equally likely ones for each group."""
        groups, which, own = len(self.offsets) - 1, np.empty(0, np.int64), np.empty(0)
        if len(self.weight) > groups:
            group, wanted = group_of(self.offsets), np.repeat(np.arange(groups), paths)
            which = np.searchsorted(np.cumsum(self.weight), wanted + rng.random(len(wanted)))
            which = np.minimum(which, len(group) - 1)
            which = np.where(group[which] == wanted, which, self.offsets[wanted])  # by rounding
        elif np.isfinite(self.shape).any():
            shape = np.minimum(self.shape, 1e16)[:, None]
            own = (
                rng.standard_gamma(shape, (groups, paths)) * (self.multiplier[:, None] / shape)
            ).ravel()
        first = (
            groups * paths,
            stream_keys(rng, 1),
            systems * paths,
            self.states.data,
            self.multiplier,
        )
        later = self.elapsed, self.now.data, self.chance, self.early
        return Lanes(*first, paths, 4, which, own, *later)

    def cdf(self, times: Floats) -> Floats:
        """The chance of a failure within each group's time, without PM."""
        total = self.multiplier * self.now.over(times[group_of(self.offsets)])[1]
        if (gamma := np.isfinite(self.shape)).any():
            total = np.where(gamma, self.shape * np.log1p(total / self.shape), total)
        return self.mean(-np.expm1(-total))

    def quantile(self, q: float) -> Floats:
        starts, own = self.offsets[:-1], np.log(self._wait(-np.log1p(-q)))
        if len(own) == len(starts):
            return np.exp(own)
        low, high = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
        ends = np.minimum(low, 700.0), np.minimum(high, 700.0)
        logs = solve_rising(lambda t: self.cdf(np.exp(t)) - q, *ends, 1e-10)
        return np.where(logs < 700, np.exp(logs), np.inf)

    def mean_life(self) -> Floats:
        levels = even_odds(0.75)
        waits = [self._wait(total) for total in np.log1p(levels.below / levels.above)]
        return self.mean(mean_with_tails(np.column_stack(waits), levels.weights))

    def too_frail(self, shape: Floats) -> Bools:
        """Whose frailty, of this gamma shape, may be so low that the mean life is infinite."""
        now = self.now.take(self.offsets[:-1])
        power = np.log(now.wait(1e15) / now.wait(1e12)) / np.log(1e3)
        return np.asarray(~(power < shape * (1 - 1e-6)))

    def _wait(self, total: float) -> Floats:
        """Until the chance of no failure is exp(−total)."""
        mixed = np.where(np.isfinite(self.shape), self.shape * np.expm1(total / self.shape), total)
        return self.now.wait(mixed / self.multiplier)
