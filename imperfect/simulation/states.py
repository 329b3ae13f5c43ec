"""The states of many systems under any model, moved on through its three routines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from imperfect.baselines.base import AGE, CUMULATIVE, FAILED, GAP, INTEGRAL, LOG_RATE
from imperfect.core.dynamics import CHANCE, CODE, OWN, STATE, Mechanism
from imperfect.core.effects import NOTHING
from imperfect.core.history import History
from imperfect.core.numpy_dynamics import ArrayRoutine
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.jit import BLOCK, Routine, call, inline, kernel
from imperfect.numerics.threads import in_threads

# A state is the work row AGE, then the rows from OWN on. The pieces of age start here.
PIECES = 1 + STATE - OWN


@dataclass(frozen=True)
class States:
    """One row of `data` a system. `row` is the row of parameters that each one follows.

    Systems that share a row should be neighbours, since they are then computed side by side.
    """

    mechanism: Mechanism
    row: Ints
    data: Floats

    @classmethod
    def at_age(cls, mechanism: Mechanism, row: Ints, age: Floats | float = 0.0) -> States:
        data = np.zeros((len(row), PIECES + mechanism.state_rows))
        data[:, 0] = data[:, PIECES] = age
        return cls(mechanism, row, data)

    @classmethod
    def replayed(cls, mechanism: Mechanism, history: History, points: int) -> States:
        """Just after the last maintenance, for each row of parameters and then each system.

        No maintenance is taken to have renewed a system by chance.
        """
        n, start = history.n_systems, history.start * history.unit
        states = cls.at_age(mechanism, np.repeat(np.arange(points), n), np.tile(start, points))
        stops = history.offsets[1:] - (history.code[history.offsets[1:] - 1] == NOTHING)
        gap, address = history.gap * history.unit, mechanism.maintain.address

        def task(first: int, last: int) -> None:
            work, lanes = new_work(mechanism), np.empty((3, BLOCK), np.int64)
            for point in range(first, last):
                params = mechanism.maintain_params[point % len(mechanism.maintain_params)]
                data = states.data[point * n : (point + 1) * n]
                _replay(
                    address, params, gap, history.code, history.offsets, stops, data, work, lanes
                )

        in_threads(task, points, points * len(gap) / 2)
        return states

    @property
    def age(self) -> Floats:
        return self.data[:, 0]

    def take(self, index: Any) -> States:
        return States(self.mechanism, self.row[index], self.data.take(index, axis=0))

    def at_ages(self, age: Floats) -> States:
        """A system that was renewed on the way has only the newest pieces of age."""
        data = self.data.copy()
        reached = np.minimum(np.cumsum(data[:, PIECES + 1 :], axis=1), age[:, None])
        data[:, PIECES + 1 :] = np.diff(reached, axis=1, prepend=0.0)
        data[:, 0], data[:, PIECES] = age, age - reached[:, -1]
        return States(self.mechanism, self.row, data)

    def wait(self, cumulative: Floats | float) -> Floats:
        """The time until the intensity adds up to this, without maintenance."""
        routine, params = self.mechanism.wait, self.mechanism.wait_params
        return np.asarray(self._run(routine, params, {CUMULATIVE: cumulative}, [GAP])[:, 0])

    def over(self, gap: Floats | float) -> tuple[Floats, Floats]:
        """The log of the intensity a gap from now, and its integral until then."""
        routine, params = self.mechanism.intensity, self.mechanism.wait_params
        out = self._run(routine, params, {GAP: gap, FAILED: 1.0}, [LOG_RATE, INTEGRAL])
        return out[:, 0], out[:, 1]

    def after(
        self, gap: Floats | float, code: Ints | int = NOTHING, chance: Floats | float = 1.0
    ) -> States:
        """After a gap and a maintenance.

        Without a maintenance, the state is good for looking ahead but not for maintaining: a
        finite memory would take the gap and the rest of its interval for two pieces of age.
        """
        mechanism, given = self.mechanism, {GAP: gap, CODE: code, CHANCE: chance}
        rows = [AGE, *range(OWN, STATE + mechanism.state_rows)]
        data = self._run(mechanism.maintain, mechanism.maintain_params, given, rows)
        return States(mechanism, self.row, data)

    def before_each(self, gap: Floats, code: Ints, offsets: Ints) -> States:
        """The state at the start of each row, when each system goes through its own."""
        states, sizes, at = self, np.diff(offsets), offsets[:-1]
        data = np.empty((len(gap), self.data.shape[1]))
        for step in range(sizes.max()):
            if (sizes == step).any():
                going = np.flatnonzero(sizes > step)
                states, sizes, at = states.take(going), sizes[going], at[going]
            data[at + step] = states.data
            states = states.after(gap[at + step], code[at + step])
        return States(self.mechanism, self.row[group_of(offsets)], data)

    @np.errstate(all="ignore")
    def intensity(self) -> Floats:
        """Now, before covariates and frailty."""
        logs = self.over(0.0)[0]
        # A formula may have no value at age 0 itself, as 0 / 0, and still have a limit there.
        if (new := np.flatnonzero(np.isnan(logs) & (self.age == 0))).size:
            near, nearer = (self.take(new).over(age)[0] for age in (1e-20, 1e-40))
            logs[new] = np.where(np.abs(nearer - near) > 1e-3, (nearer - near) * np.inf, nearer)
        return np.exp(logs)

    def _run(
        self, routine: Routine, params: Floats, given: dict[int, Any], results: list[int]
    ) -> Floats:
        """The work rows `results` after a routine, with a row for each system."""
        n, rows, wanted = len(self.row), np.array(list(given)), np.array(results)
        inputs, out = np.empty((len(given), n)), np.empty((n, len(results)))
        for i, values in enumerate(given.values()):
            inputs[i] = values
        if isinstance(routine, ArrayRoutine):
            for part, own in _runs(self.row % len(params), params):
                work = np.empty((STATE + self.mechanism.state_rows, part.stop - part.start))
                work[AGE], work[OWN:] = self.data[part, 0], self.data[part, 1:].T
                work[rows] = inputs[:, part]
                with np.errstate(all="ignore"):
                    routine.function(own, work)
                out[part] = work[wanted].T
            return out
        address = routine.address

        def task(first: int, last: int) -> None:
            span, work = (first * BLOCK, min(last * BLOCK, n)), new_work(self.mechanism)
            _each(address, params, self.row, self.data, rows, inputs, *span, wanted, work, out)

        in_threads(task, -(-n // BLOCK), n)
        return out


def _runs(row: Ints, params: Floats) -> Iterator[tuple[slice, Floats]]:
    """Parts for NumPy, with their values. Short runs of one row go together, as columns."""
    cuts = np.flatnonzero(np.diff(row)) + 1
    shared = len(cuts) * 200 < len(row)
    edges = np.union1d(cuts if shared else [], [*range(0, len(row), 1 << 14), len(row)]).astype(int)
    for start, stop in pairwise(edges.tolist()):
        yield slice(start, stop), params[row[start]] if shared else params[row[start:stop]].T


def new_work(mechanism: Mechanism) -> Floats:
    return np.zeros((STATE + mechanism.state_rows, BLOCK))


@inline
def load_state(data: Floats, system: int, work: Floats, lane: int) -> None:
    work[AGE, lane] = data[system, 0]
    for i in range(1, data.shape[1]):
        work[OWN - 1 + i, lane] = data[system, i]


@inline
def save_state(work: Floats, lane: int, data: Floats, system: int) -> None:
    data[system, 0] = work[AGE, lane]
    for i in range(1, data.shape[1]):
        data[system, i] = work[OWN - 1 + i, lane]


@kernel
def _each(
    routine: int,
    params: Floats,
    row: Ints,
    data: Floats,
    rows: Ints,
    inputs: Floats,
    first: int,
    last: int,
    results: Ints,
    work: Floats,
    out: Floats,
) -> None:
    while first < last:
        n = 0
        while n < BLOCK and first + n < last and (len(params) == 1 or row[first + n] == row[first]):
            load_state(data, first + n, work, n)
            n += 1
        for k in range(len(rows)):
            for i in range(n):
                work[rows[k], i] = inputs[k, first + i]
        call(routine, params[row[first] % len(params)], work, n)
        for k in range(len(results)):
            for i in range(n):
                out[first + i, k] = work[results[k], i]
        first += n


@kernel
def _replay(
    maintain: int,
    params: Floats,
    gap: Floats,
    code: Ints,
    offsets: Ints,
    stops: Ints,
    data: Floats,
    work: Floats,
    lanes: Ints,
) -> None:
    """Systems run side by side, in rounds that last until the first of them is done."""
    system, row, stop = lanes[0], lanes[1], lanes[2]
    n = following = 0
    while True:
        while n < BLOCK and following < len(stops):
            if offsets[following] < stops[following]:
                system[n], row[n], stop[n] = following, offsets[following], stops[following]
                load_state(data, following, work, n)
                work[CHANCE, n] = 1.0
                n += 1
            following += 1
        if n == 0:
            return
        steps = stop[0] - row[0]
        for i in range(n):
            steps = stop[i] - row[i] if stop[i] - row[i] < steps else steps
        for step in range(steps):
            for i in range(n):
                at = np.uint64(row[i] + step)
                work[GAP, i], work[CODE, i] = gap[at], code[at]
            call(maintain, params, work, n)
        for i in range(n - 1, -1, -1):
            row[i] += steps
            if row[i] == stop[i]:
                save_state(work, i, data, system[i])
                n -= 1
                system[i], row[i], stop[i] = system[n], row[n], stop[n]
                work[AGE, i] = work[AGE, n]
                for k in range(OWN, len(work)):
                    work[k, i] = work[k, n]
