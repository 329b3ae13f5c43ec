"""All that estimation sees of a model and its data."""

from abc import ABC, abstractmethod
from typing import Protocol, Self

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.parameter import Parameter


class Surface(Protocol):
    """What a climb needs. Each row of `x` is one point, in the parameters' search coordinates."""

    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def nobs(self) -> int:
        """The number of failures."""

    @property
    def profiles(self) -> bool:
        """Whether `evaluate` can maximise over the first parameter by itself."""

    @property
    def tolerance(self) -> float:
        """The gain below which a step is not worth taking."""

    @property
    def mixes(self) -> bool:
        """Whether it is a mixture, which may have several maxima in any parameter."""

    def levelled(self, x: Floats) -> Floats:
        """The points, with a first parameter that roughly suits the others."""

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        """Values, gradients and Hessians. With `profile`, first set `x[:, 0]` to its best."""


class Objective(Surface, Protocol):
    """The log-likelihood of one log."""

    @property
    def budget(self) -> int:
        """How many points to try, at most, when several parameters are scanned together."""

    def rough(self) -> Self:
        """A cheaper approximation that will do for scanning, or the objective itself."""

    def numerical_error(self, x: Floats) -> float:
        """About how far the value at one point is off, through quadrature."""

    def by_system(self, x: Floats) -> Floats:
        """Each independent system's share of the values."""

    def samples(self) -> list[Self]:
        """The same model on growing random subsets of the systems, if there are many."""


class PlainObjective(ABC):
    """A subclass supplies `by_system`. Derivatives are finite differences."""

    parameters: tuple[Parameter, ...]
    nobs: int
    profiles, mixes, budget, tolerance = False, False, 9, 1e-7

    @abstractmethod
    def by_system(self, x: Floats) -> Floats: ...

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        with np.errstate(all="ignore"):
            jets = numerical_jets(lambda at: self.by_system(at).sum(axis=1), x, self.parameters)
        return jets[:, 0, 0].copy(), jets[:, 0, 1:].copy(), jets[:, 1:, 1:].copy()

    def levelled(self, x: Floats) -> Floats:
        return x

    def rough(self) -> Self:
        return self

    def samples(self) -> list[Self]:
        return []

    def numerical_error(self, x: Floats) -> float:
        return 0.0
