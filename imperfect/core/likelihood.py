"""`Likelihood`: how a process was observed, and where its parameters are in a point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from imperfect.core.dynamics import BaselineDynamics, Dynamics
from imperfect.core.effects import Effects
from imperfect.core.history import History
from imperfect.core.multiplier import Multiplier
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.parameter import Parameter, values_at


@dataclass(frozen=True)
class Layout:
    """The parts of a point, in their order. That order is part of the format of saved files.

    Attributes:
        dynamics: What the routines read: the `baseline`, the `effects`, and the model's own.
        multipliers: Each with its part. The `random` one and the `covariates` are among them.
    """

    baseline: slice
    effects: slice
    dynamics: slice
    multipliers: tuple[tuple[Multiplier, slice], ...]
    random: tuple[Multiplier, slice]
    covariates: slice

    @classmethod
    def of(cls, model: Dynamics, effects: Effects, covariates: Multiplier | None) -> Layout:
        first, inner = len(model.baseline_parameters), len(model.dynamic_parameters(effects))
        end, parts = inner + len(model.random_effects), []
        for multiplier in (*model.multipliers, covariates or Multiplier()):
            parts.append((multiplier, slice(end, end := end + len(multiplier.parameters))))
        random = next((part for part in parts if part[0].random), (Multiplier(), slice(0, 0)))
        own = slice(first, inner - len(model.own_parameters))
        return cls(slice(0, first), own, slice(0, inner), tuple(parts), random, parts[-1][1])

    @property
    def frailty(self) -> int:
        """The position of the random factor's variance, or -1."""
        return int(self.random[1].stop) - 1

    def knots(self, history: History) -> Ints:
        return np.concatenate([multiplier.knots(history) for multiplier, _ in self.multipliers])

    def log_factor(self, x: Floats, history: History, rows: Any = slice(None)) -> Floats:
        """`[point, row]`: the log of the product of the known factors."""
        total = np.zeros((len(x), len(history.gap[rows])))
        for multiplier, part in self.multipliers:
            total += multiplier.log_factor(x[:, part], history, rows)
        return total


class FinalState(NamedTuple):
    """What each system may be like at the end of its log, in the order of `group`.

    Attributes:
        group: The points, then the systems. A group's weights need not add up to 1.
        age: Where the history alone does not give it; NaN if that has no likelihood.
        frailty: The mean of the random factor, and the `shape` of its gamma law.
        chance: The probability of a perfect repair, as a multiple of the point's.
        early: How long before the start of observation the last PM was, if that is hidden.
    """

    group: Ints
    weight: Floats
    age: Floats
    frailty: Floats
    shape: Floats
    chance: Floats = np.empty(0)
    early: Floats = np.empty(0)


@dataclass(frozen=True)
class Likelihood(ABC):
    """An `Objective`, and what it says of the history. `x` is one point, unless it says rows."""

    model: BaselineDynamics
    effects: Effects
    history: History
    parameters: tuple[Parameter, ...]
    layout: Layout

    mixes: ClassVar[bool]  # whether a system's state is hidden

    @property
    def nobs(self) -> int:
        return self.history.n_failures

    def samples(self) -> list[Self]:
        return [replace(self, history=self.history.take(s)) for s in self.history.sample_systems()]

    def rough(self) -> Self:
        return self

    def levelled(self, x: Floats) -> Floats:
        return x

    def numerical_error(self, x: Floats) -> float:
        return 0.0

    def natural(self, x: Floats) -> Floats:
        """The values at rows of x, with time in the history's unit."""
        return values_at(self.parameters, x, self.history.unit)

    def position(self, code: int) -> int:
        """Of an effect's strength."""
        return int(self.layout.effects.start + self.effects.slots[code])

    @property
    @abstractmethod
    def profiles(self) -> bool: ...

    @property
    @abstractmethod
    def tolerance(self) -> float: ...

    @property
    @abstractmethod
    def budget(self) -> int: ...

    @abstractmethod
    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]: ...

    @abstractmethod
    def by_system(self, x: Floats) -> Floats: ...

    @abstractmethod
    def residuals(self, x: Floats) -> Floats:
        """The integral over each row of the intensity, given only what had been seen by then."""

    @abstractmethod
    def expectations(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean age and intensity at the end of each row."""

    @abstractmethod
    def frailties(self, x: Floats, levels: Floats) -> Floats:
        """For each system, the mean of its random factor, and its quantiles at these levels."""

    def renewals(self, x: Floats) -> tuple[Floats, Bools]:
        """The probability that each event renewed its system, and the likeliest sequence."""
        raise ModelError("only a Brown–Proschan fit has repairs that may or may not be perfect.")

    @abstractmethod
    def final_state(self, x: Floats, rough: bool, phased: bool) -> FinalState:
        """At rows of x. With `phased` it tells apart the times that an unseen PM may have had."""

    @abstractmethod
    def simulate_like(self, x: Floats, n: int, rng: np.random.Generator) -> History:
        """n logs that were watched as this one was, end to end. One that runs away is left out."""

    def stacker(self) -> Callable[[Any, History], Any] | None:
        """What makes one surface of many logs like this one, if that is faster than each alone."""
        return None
