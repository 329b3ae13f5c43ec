"""One system's hazard, and a maintenance that needs to know nothing but its virtual age."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from imperfect.baselines import BASELINES, Baseline
from imperfect.baselines.base import CUMULATIVE, GAP, INTEGRAL, LOG_RATE, apply_routine
from imperfect.baselines.families import WEIBULL
from imperfect.core.effects import Effect
from imperfect.errors import ModelError
from imperfect.messages import Note
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import Routine

_OLDEST = math.exp(400)  # beyond this age there is no room left to compute in
_GREAT = np.geomspace(1.0, 1e30, 401)  # ages, in lives, over which a limit is sought

_RESOLVED = 174  # the last of them whose digits tell the parts of a life apart
_EVEN = np.arange(100_000) * (math.sqrt(5) - 1) / 2 % 1  # no period keeps in step with these


class NoFormula(Exception):
    """No equation of a useful size gives this, so it is left to simulation."""


class Step(NamedTuple):
    """The age falls to 0 with probability `renew`, and is otherwise multiplied by `keep`.

    Each is a number, or an array with one for each of many systems.
    """

    renew: Any
    keep: Any

    @classmethod
    def of(cls, effect: Effect, strength: Any) -> Step:
        """For an effect that is minimal, or acts on the whole virtual age."""
        none = 0.0 * strength
        return cls(none, 1 - strength) if effect.shrinks else cls(strength, 1 + none)

    @property
    def strength(self) -> float:
        """The share of the age that it removes on average."""
        return float(self.renew + (1 - self.renew) * (1 - self.keep))

    @property
    def gradual(self) -> bool:
        return not np.any(self.renew)

    def take(self, rows: Any) -> Step:
        return Step(self.renew[rows], self.keep[rows])


RENEWAL, NO_STEP = Step(1.0, 1.0), Step(0.0, 1.0)


@dataclass(frozen=True)
class Hazard:
    """A baseline at its parameters' values, multiplied by `multiplier`. The methods broadcast.

    Each of `params` is a number, or each an array with one for every age that is asked about.
    """

    baseline: Baseline
    params: tuple[Any, ...]
    multiplier: float = 1.0

    @np.errstate(all="ignore")
    def log_rate(self, age: Floats | float) -> Floats:
        logs = self._run(self.baseline.interval, age, 0.0, GAP, LOG_RATE)
        return logs + float(np.log(self.multiplier))

    @np.errstate(all="ignore")
    def rate(self, age: Floats | float) -> Floats:
        return np.exp(self.log_rate(age))

    @np.errstate(all="ignore")
    def cumulative_intensity(self, age: Floats | float, gap: Floats | float) -> Floats:
        """The integral of the hazard over a gap that starts at an age."""
        return self._run(self.baseline.interval, age, gap, GAP, INTEGRAL) * self.multiplier

    @np.errstate(all="ignore")
    def wait(self, age: Floats | float, cumulative: Floats | float) -> Floats:
        """The gap over which the hazard adds up to this."""
        return self._run(
            self.baseline.inverse, age, np.divide(cumulative, self.multiplier), CUMULATIVE, GAP
        )

    @cached_property
    def life(self) -> float:
        """A typical time to the first failure, even if there may be none."""
        waits = self.wait(0.0, np.array([1.0, 1e-2, 1e-5, 1e-10]))
        return float(next((wait for wait in waits if 0 < wait < math.inf), 1.0))

    @property
    def final_rate(self) -> float:
        """The limit of the hazard at great ages; its mean there, if it keeps swinging."""
        return self._limit(0)

    @property
    def final_slope(self) -> float:
        """The limit of the hazard's rise in a unit of time."""
        return self._limit(1)

    @property
    def final_error(self) -> float:
        """Of `final_rate`, as a share. It matters only where that is a mean over swings."""
        return (self._mean_of_swings(0) or (0.0, 0.0))[1]

    @property
    def constant(self) -> bool:
        at = self.baseline.constant_at
        return self.baseline.memoryless or bool(at and self.params[1] == at[1])

    def _far_logs(self, power: int) -> tuple[Floats, Ints]:
        """Of the hazard over a power of the age, and where that can be computed."""
        ages = self.life * _GREAT
        logs = self.log_rate(ages) - power * np.log(ages)
        return logs, np.flatnonzero(np.isfinite(logs))

    @np.errstate(all="ignore")
    def _limit(self, power: int) -> float:
        logs, known = self._far_logs(power)
        if mean := self._mean_of_swings(power):
            return mean[0]
        if (
            logs[-1] == -math.inf
            and self.cumulative_intensity(0.0, self.life * _GREAT[-1]) != math.inf
        ):
            return 0.0
        if len(known) < 8:  # life ends at some age
            return math.inf
        last = int(known[-1]) - 1  # digits are lost just before an underflow
        early, late = np.diff(logs[last - last // 4 * np.array([2, 1, 0])])
        if abs(late) < 1e-9:
            return float(np.exp(logs[last]))
        # Steps that shrink geometrically have a sum. Those of log log t shrink by 0.71.
        if abs(late / early) < 0.6:
            return max(_aitken(*np.exp(logs[last - last // 4 * np.array([2, 1, 0])])), 0.0)
        return 0.0 if late < 0 else math.inf

    @np.errstate(all="ignore")
    def _mean_of_swings(self, power: int) -> tuple[float, float] | None:
        """With its error as a share; None unless it keeps swinging.

        A season shows only at ages that still have its digits, and a short one only among many.
        """
        if BASELINES.get(self.baseline.name) is self.baseline:
            return None
        logs, known = self._far_logs(power)
        last = int(known.max(initial=1)) - 1
        lives = [1e6, 1e9, 1e12] if last >= _RESOLVED else [1e2, 1e4, 1e6]
        close = self.log_rate(self.life * lives[1] * (1 + np.sort(_EVEN[:20_000])))
        changes = np.diff(close), np.diff(logs[last // 2 : last + 1])
        turns = [min((own > 1e-3).sum(), (own < -1e-3).sum()) for own in changes]
        if (turns[0] < 2 or not np.isfinite(close).any()) and turns[1] <= 8:
            return None
        ages = self.life * np.outer(lives, 1 + _EVEN)
        rates = self.rate(ages) / ages**power
        (first, middle, mean), error = rates.mean(axis=1), rates[2].std() / len(_EVEN) ** 0.5
        if abs(mean - middle) > 6 * error:
            if not abs(ratio := (mean - middle) / (middle - first)) < 0.9:
                return 0.0 if mean < middle else math.inf, 0.0
            mean, error = _aitken(first, middle, mean), 2.5 * error / (1 - ratio) ** 2
        return (float(mean), float(error / mean)) if mean > 3 * error else (0.0, 0.0)

    @property
    def ever_falls(self) -> bool:
        rates = self.rate(self.life * np.geomspace(1e-6, 1e6, 121))
        return bool((rates[1:] < rates[:-1] * (1 - 1e-5)).any())

    @property
    def never_rises(self) -> bool:
        ages = self.life * np.geomspace(1e-6, 1e6, 121)
        rates = self.rate(ages)
        return bool((rates[1:] <= rates[:-1] * (1 + 1e-12)).all() and rates[0] < math.inf)

    @np.errstate(all="ignore")
    def highest_age(self, step: Step, start: float = 0.0, depth: float = 45.0) -> float:
        """An age that repairs keep a system below, but for a chance of exp(−depth); or infinity.

        On the scale of the cumulative hazard the age is a random walk, whose tail falls at a rate
        that follows from how far a repair sets it back. The age found leaves room for three
        moments, where they exist.
        """
        if step.strength == 0:
            return math.inf
        cumulatives = np.geomspace(0.1, 1e8, 200) / max(step.renew or 1.0, 1e-290)
        for _ in range(2):
            ages = start + self.wait(start, cumulatives)
            usable = np.logical_and.accumulate(ages < _OLDEST)
            ages, slope = ages[usable], np.full(usable.sum(), step.renew)
            if step.keep < 1:
                setback = self.cumulative_intensity(ages, ages * (1 / step.keep - 1))
                slope = np.maximum(1 - setback**-2.0, 0.0)
            fall = np.cumsum(
                np.append(0, (slope[1:] + slope[:-1]) * np.diff(cumulatives[usable])) / 2
            )
            if len(ages) < 2 or not fall[-1] > 0:
                return math.inf
            weight = 3 * np.log(ages + 1e-300) - fall
            done = (weight < np.maximum.accumulate(weight) - depth) | (fall > 500)
            last = int(done.argmax()) if done.any() else len(ages) - 1
            first = max(int((fall > 0).argmax()) - 1, 0)
            cumulatives = np.linspace(cumulatives[first], cumulatives[min(last + 1, 199)], 200)
        return float(ages[last]) if fall[last] > 0.6 * depth else math.inf

    def _run(
        self, routine: Routine, age: Floats | float, given: Floats | float, row: int, result: int
    ) -> Floats:
        params, (ages, values) = np.array(self.params).T, np.broadcast_arrays(age, given)
        shape = (-1, 1) if params.ndim == 2 else (1, -1)
        flat = np.atleast_2d(params), ages.reshape(shape), values.reshape(shape)
        return apply_routine(routine, *flat, row, result).reshape(ages.shape)


class LongRun(NamedTuple):
    """A virtual age whose intervals are those that a process settles into without PM.

    Unless it is `exact`, the likeness says nothing of the first failures.
    """

    hazard: Hazard
    repair: Step
    note: Note | None = None
    exact: bool = True

    @classmethod
    def poisson(cls, rate: float, multiplier: float) -> LongRun:
        """For an intensity that tends to `multiplier` times a constant rate."""
        said = "The intensity tends to a constant. Ages count from the last repair."
        hazard = Hazard(WEIBULL, (1 / rate, 1.0), multiplier)
        return cls(hazard, RENEWAL, Note("constant-in-the-long-run", said), exact=False)


class Unsettled(ModelError):
    """There is no steady state to give. `rate` is the failure rate in the long run, if known."""

    def __init__(self, why: str, rate: float = math.nan, error: float = 0.0) -> None:
        super().__init__(why)
        self.rate, self.error = rate, error


def _aitken(first: float, second: float, third: float) -> float:
    """The limit of a sequence whose steps shrink geometrically."""
    return float(third - (third - second) ** 2 / (third - 2 * second + first))
