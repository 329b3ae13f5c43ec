"""The distribution of a quantity over a population, from that of each member."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import Panels, join_edges
from imperfect.renewal.stationary import Law

Result = TypeVar("Result")

_EDGES = 120


@dataclass(frozen=True)
class Mixture:
    """Each part is a law, with the weights and the log-stretches of the members that share it.

    Attributes:
        endless: The share of members whose quantity is beyond all bounds.
        doubtful: The share that a member nearby stands in for.
    """

    parts: list[tuple[Law, Floats, Floats]]
    endless: float
    doubtful: float

    @property
    def atom(self) -> float:
        return min(sum(law.atom * float(weights.sum()) for law, weights, _ in self.parts), 1.0)

    def edges(self) -> Floats:
        """Those of the members, thinned so that they stay dense where many members have theirs."""
        every = [(law.panels.edges + shifts[:, None]).ravel() for law, _, shifts in self.parts]
        edges = np.sort(np.concatenate(every))
        few = sum(len(weights) for _, weights, _ in self.parts) < 12
        return join_edges(edges[:: 1 if few else len(edges) // _EDGES + 1], edges[-1:])

    def above(self, t: Floats) -> Floats:
        return self._sum(Panels.above, t)

    def panels(self) -> Panels:
        law, weights, shifts = self.parts[0]
        if len(self.parts) == len(weights) == 1:
            return law.panels.moved(weights[0], shifts[0])
        decay = min(law.panels.decay for law, _, _ in self.parts)
        return Panels.fit(lambda t: self._sum(Panels.__call__, t), self.edges(), decay)

    def _sum(self, function: Callable[[Panels, Floats], Floats], t: Floats) -> Floats:
        total, batch = np.zeros(t.shape), 20_000 // t.size + 1
        for law, weights, shifts in self.parts:
            for i in range(0, len(weights), batch):
                part = slice(i, i + batch)
                total += function(law.panels, t[..., None] - shifts[part]) @ weights[part]
        return total


def converged(
    results: Iterable[Result], distance: Callable[[Result, Result], float], tolerance: float
) -> tuple[Result, float]:
    """The first of ever finer results that is good enough, or the last, with its error.

    The error is the last change, times the factor by which the changes shrink.
    """
    results = iter(results)
    best, change, error = next(results), 0.0, 0.0
    for result in results:
        before, change = change, distance(best, result)
        best, error = result, change * (min(change / before, 1.0) if 0 < before < 0.02 else 1.0)
        if error <= tolerance:
            break
    return best, error
