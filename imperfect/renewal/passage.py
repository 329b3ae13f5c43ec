"""The age chain, one failure at a time: from the density of an age to that at the next failure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from imperfect.core.hazard import Hazard
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import (
    NODES,
    ORDER,
    TO_INTEGRAL,
    TO_SERIES,
    Panels,
    nodes_of,
    polynomials,
)
from imperfect.renewal.balance import speed

_SLOPES = polynomials(NODES, ORDER - 1) @ chebyshev.chebder(TO_SERIES)
_WEIGHTS = (-1.0) ** np.arange(ORDER + 1) @ TO_INTEGRAL


class Passage:
    """Densities of the log-age t, as their values at the nodes of fixed panels.

    With r the hazard on that scale, the share h of systems that have started below t and not yet
    failed obeys h′ = (density at the start) − r·h, and the density at the failure is r·h.
    """

    def __init__(self, hazard: Hazard, edges: Floats) -> None:
        self.edges, self.t = edges, nodes_of(edges)
        half = np.diff(edges)[:, None] / 2
        self.weights, self._rate = half * _WEIGHTS, speed(hazard, self.t)
        # Each row is scaled to a size of about 1. The first takes h from the panel below.
        self._scale = 1 / (1 / half + self._rate)
        matrix = _SLOPES / half[..., None] + self._rate[..., None] * np.eye(ORDER)
        matrix *= self._scale[..., None]
        matrix[:, 0], self._scale[:, 0] = np.eye(ORDER)[0], 0.0
        self._inverse = np.linalg.inv(matrix)
        self._carry = np.eye(len(half))
        for panel in range(1, len(half)):
            self._carry[panel] += self._inverse[panel - 1, -1, 0] * self._carry[panel - 1]

    def to_failure(self, start: Floats, new: float = 0.0) -> Floats:
        """`new` is the share of systems that start at age 0."""
        own = (self._inverse @ (start * self._scale)[..., None])[..., 0]
        entering = self._carry @ np.append(new, own[:-1, -1])
        return np.asarray(self._rate * (own + self._inverse[:, :, 0] * entering[:, None]))

    def repairs(self, density: Floats, jump: float) -> Iterator[Floats]:
        """From the density at a failure, that after each repair, which takes `jump` off t."""
        panel, x = Panels(self.edges, density).locate(self.t + jump)
        shift = polynomials(x) @ TO_SERIES * (self.t + jump <= self.edges[-1])[..., None]
        while True:
            density = np.einsum("ijk,ijk->ij", shift, density[panel])
            density /= (density * self.weights).sum()
            yield density
            density = self.to_failure(density)
