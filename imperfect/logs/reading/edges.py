"""The first and last rows of each system, where a label may mark a start or an end."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from imperfect.numerics.arrays import Bools, Floats, Ints


class Edges:
    """Each system's first and last rows, among the `sound` ones. Tied rows share the place."""

    def __init__(self, system: Ints, place: Floats | Ints, sound: Bools) -> None:
        self.system, self.place, self.sound = system, place, sound & (system >= 0)

    @cached_property
    def n_systems(self) -> int:
        return int(np.count_nonzero(np.bincount(self.system[self.sound])))

    @cached_property
    def first(self) -> Bools:
        return self._at(np.fmin)

    @cached_property
    def last(self) -> Bools:
        return self._at(np.fmax)

    def _at(self, pick: np.ufunc) -> Bools:
        extreme = np.full(int(self.system.max()) + 2, np.nan)
        pick.at(extreme, self.system[self.sound], self.place[self.sound].astype(np.float64))
        return np.asarray(self.sound & (self.place == extreme[self.system]))

    def share(self, marked: Bools, edge: Bools) -> float:
        """The share of systems that have a marked row; 0 unless it is always one, at the edge."""
        owners = self.system[marked & self.sound]
        if (marked & self.sound & ~edge).any() or len(np.unique(owners)) < len(owners):
            return 0.0
        return len(owners) / max(self.n_systems, 1)
