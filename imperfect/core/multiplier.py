"""`Multiplier`: a factor on the intensity."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from imperfect.core.history import History
from imperfect.core.readings import Null, Reading
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.parameter import Parameter


class Multiplier:
    """A known factor, or one that each system draws. What it leaves as it is here is a factor of 1.

    Known factors multiply. A random one is then integrated out of each system's count of failures
    and cumulative intensity, so a model has one at most. `x` holds a row of the multiplier's own
    search coordinates for each point.
    """

    parameters: tuple[Parameter, ...] = ()
    random = False
    nulls: Mapping[str, Null] = MappingProxyType({})

    def knots(self, history: History) -> Ints:
        """The rows at which a known factor changes."""
        return np.empty(0, np.int64)

    def log_factor(self, x: Floats, history: History, rows: Any) -> Floats | float:
        """`[point, row]`: the log of a known factor in these rows."""
        return 0.0

    def loglik(self, x: Floats, failures: Floats, cumulative: Floats) -> Floats:
        """`[point, system]`: log E[Zⁿ exp(−Z·H)], for a random factor Z."""
        return -cumulative

    def draw(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Z for n new systems, at one row of values."""
        return np.ones(n)

    def condition(self, x: Floats, failures: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        """`[point, system]`: the mean of Z given the history, and its gamma law's shape."""
        return np.ones(cumulative.shape), np.full(cumulative.shape, np.inf)

    def compensator(self, x: Floats, history: History, integrals: Floats) -> Floats:
        """Each row's integral of the intensity given the rows before. A row of x is one log."""
        return integrals

    def verdicts(self, readings: Mapping[str, Reading]) -> list[str]:
        """What its estimates say, in plain words."""
        return []
