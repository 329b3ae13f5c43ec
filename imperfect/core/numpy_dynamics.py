"""Dynamics whose three routines are written in NumPy."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from imperfect.baselines.base import AGE, CUMULATIVE, GAP, INTEGRAL, LOG_RATE
from imperfect.core.dynamics import CHANCE, CODE, STATE, Dynamics, Mechanism
from imperfect.core.effects import MINIMAL, NOTHING, PERFECT, Effects
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import PythonRoutine
from imperfect.numerics.roots import solve_rising

Columns = tuple[Floats, ...]


class ArrayRoutine(PythonRoutine):
    """A routine that can also be given any number of columns at once, each with its own values."""

    def __init__(self, function: Callable[[Floats, Floats], None], size: int, rows: int) -> None:
        super().__init__(function, size, rows)
        self.function = function


class NumPyDynamics(Dynamics):
    """See `NumPyModel`. With `draws`, `maintain` also has a uniform random number as `p.chance`."""

    state: Sequence[str] = ("age",)
    draws = False

    @abstractmethod
    def intensity(self, p: Any, state: Columns, gap: Floats) -> tuple[Floats, Floats]:
        """The log of the intensity a gap from now, and its integral until then."""

    @abstractmethod
    def maintain(self, p: Any, state: Columns, gap: Floats, done: Ints) -> Sequence[Floats]:
        """The state a gap from now, after the model's own effect wherever `done` is not 0."""

    def wait(self, p: Any, state: Columns, cumulative: Floats) -> Floats:
        """The gap over which the intensity adds up to this. By default it is searched for."""

        def excess(log_gap: Floats) -> Floats:
            ratio = self.intensity(p, state, np.exp(log_gap))[1] / cumulative
            logs: Floats = np.nan_to_num(np.log(np.maximum(ratio, 0.0)), nan=1e3)
            return logs.clip(-1e3, 1e3)

        reach = np.full(len(cumulative), 100.0)
        log_gap = solve_rising(excess, -reach, reach, 1e-11)
        return np.where(log_gap < reach, np.exp(log_gap), np.inf)

    def mechanism(self, effects: Effects, params: Floats) -> Mechanism:
        # Kernels hold a routine's address alone, so it has to live as long as the model.
        known, rows = vars(self).setdefault("_routines", {}), len(self.state)
        if effects not in known:
            known[effects] = [
                ArrayRoutine(partial(self._fill, effects, row), params.shape[1], STATE + rows)
                for row in (GAP, INTEGRAL, AGE)
            ]
        (wait, intensity, maintain), params = known[effects], np.array(params, order="C")
        return Mechanism(wait, intensity, params, maintain, params, rows, self.draws)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_routines"}

    def _values(self, effects: Effects, params: Floats) -> dict[str, Any]:
        return dict(zip((p.name for p in self.dynamic_parameters(effects)), params, strict=True))

    def _fill(self, effects: Effects, result: int, params: Floats, work: Floats) -> None:
        values, rows = self._values(effects, params), [AGE, *range(STATE + 1, len(work))]
        p, state, gap = SimpleNamespace(**values), tuple(work[rows]), work[GAP].copy()
        if result == GAP:
            work[GAP] = self.wait(p, state, work[CUMULATIVE].copy())
            return
        if result == INTEGRAL:
            found = self.intensity(p, state, gap)
            work[LOG_RATE], work[INTEGRAL] = _several(found, "intensity", ("log_rate", "integral"))
            return
        code = work[CODE].astype(np.int64)
        for own, parameters in effects.parameters.items():
            for plain, named in zip(effects.table[own].parameters, parameters, strict=True):
                others = getattr(p, plain.name, values[named.name])
                setattr(p, plain.name, np.where(code == own, values[named.name], others))
        p.chance = work[CHANCE] if self.draws else None
        idle = np.array([effect in (MINIMAL, PERFECT) for effect in effects.table])
        moved = self.maintain(p, state, gap, np.where(idle[code], NOTHING, code))
        for row, value in zip(rows, _several(moved, "maintain", self.state), strict=True):
            work[row] = np.where(effects.perfect[code], 0.0, value)


def _several(found: Any, method: str, names: Sequence[str]) -> Any:
    listed = isinstance(found, tuple | list) or np.ndim(found) == 2
    if listed and len(found) == len(names):
        return found
    raise ModelError(f"{method} must return a list of arrays: [{', '.join(names)}].")
