"""Drives a kernel: over threads, in short calls, with or without a trace."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.errors import SimulationError
from imperfect.limits import MAX_TRACE_EVENTS
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import raise_pending
from imperfect.numerics.threads import in_threads
from imperfect.systems.engine.gauges import NOTE, NOTES

Arrays = dict[str, NDArray[Any]]
_LINE = 64


class Unseen(NamedTuple):
    """How far off events that were hardly seen may leave a measure: `weight` times `error`.

    That is a function of the means of `columns`, and of the number of replications.
    """

    columns: list[int]
    error: Callable[[Floats, int], float]
    weight: float


class Program(NamedTuple):
    """A model as a kernel reads it.

    Attributes:
        measures: The names of the first columns of the output.
        curves: The sensor and the time of each further column.
        burst: The most notes that one step of the kernel can make.
        stakes: For each measure that puts prices on events, the columns that count those events,
            by name. Such columns may follow the curves.
        causes: For each measure, the columns that count the events that may move it.
        shares: The measures that may be a share of time or a probability, such as availability.
        unseen: For the measures in which frequent events may hide rare ones.
    """

    advance: Callable[[NDArray[np.void]], None]
    world: np.dtype[np.void]
    arrays: Arrays
    fields: dict[str, float]
    measures: list[str]
    curves: list[tuple[str, float]]
    burst: int
    stakes: dict[str, dict[str, int]]
    causes: dict[str, Ints]
    shares: list[str]
    unseen: Mapping[str, Unseen] = MappingProxyType({})


class Simulator(ABC):
    """Runs replications of one model. It can be sent to another process."""

    @abstractmethod
    def build(self) -> Program: ...

    @abstractmethod
    def explain(self, w: np.void, arrays: Arrays) -> str:
        """Why the run gave up."""

    def enlarged(self, w: np.void, program: Program) -> Program | None:
        """The program with more memory, if that is all that the run lacked."""
        return None

    @cached_property
    def program(self) -> Program:
        return self.build()

    def __getstate__(self) -> dict[str, Any]:
        # A program holds addresses, which mean nothing in another process.
        return {name: value for name, value in vars(self).items() if name != "program"}

    def run(self, keys: NDArray[np.uint64], draws: Ints) -> Floats:
        """One row of measures for each replication, given its stream and its draw of the fits."""
        out = np.zeros((len(keys), int(self.program.fields["columns"])))
        interrupted = threading.Event()

        def task(first: int, last: int) -> None:
            rows = slice(first, last)
            try:
                self._drive(keys[rows], draws[rows], out[rows], interrupted, None)
            except BaseException as error:
                # Later replications give way to earlier ones, so the same error is always raised.
                if first == 0 or not isinstance(error, Exception):
                    interrupted.set()
                raise

        try:
            in_threads(task, len(keys), 1e9)  # even two replications may take minutes
        finally:
            interrupted.set()
        return out

    def trace(self, keys: NDArray[np.uint64], draws: Ints) -> NDArray[np.void]:
        """The notes of one replication, with times in the model's unit."""
        batches: list[NDArray[np.void]] = []
        out = np.zeros((1, int(self.program.fields["columns"])))
        self._drive(keys, draws, out, threading.Event(), batches)
        notes = np.concatenate(batches)
        for field in ("time", "age"):
            notes[field] /= self.program.fields["ticks"]
        return notes

    def _drive(
        self,
        keys: NDArray[np.uint64],
        draws: Ints,
        out: Floats,
        interrupted: threading.Event,
        batches: list[NDArray[np.void]] | None,
    ) -> None:
        program = self.program
        room = 0 if batches is None else NOTES + program.burst
        given = {"keys": keys, "draws": draws, "out": out, "notes": np.zeros(room, NOTE)}
        root, arrays = _open(program, given)
        w = root[0]
        while w["run"] < len(keys) and not interrupted.is_set():
            program.advance(root)
            raise_pending()
            if batches is not None:
                batches.append(arrays["notes"][: w["noted"]].copy())
                w["noted"] = 0
                if len(batches) * NOTES > MAX_TRACE_EVENTS:
                    raise SimulationError(
                        f"the trace passed {MAX_TRACE_EVENTS:,} events. Use a shorter horizon."
                    )
            if w["problem"]:
                if (larger := self.enlarged(w, program)) is None:
                    raise SimulationError(self.explain(w, arrays))
                program = self.program = larger
                again = w["run"]
                root, arrays = _open(program, given)
                w = root[0]
                w["run"], out[again] = again, 0.0
                if batches is not None:
                    batches.clear()


def _open(program: Program, given: Arrays) -> tuple[NDArray[np.void], Arrays]:
    """A world, and the arrays that must outlive it."""
    arrays = _packed(program.arrays) | given
    root = np.zeros(1, program.world)
    for name, value in program.fields.items():
        root[name] = value
    for name, array in arrays.items():
        root[name] = array.ctypes.data
    root["runs"], root["room"] = len(given["keys"]), len(given["notes"])
    return root, arrays


def _packed(arrays: Arrays) -> Arrays:
    """Copies that start on cache lines, in one block, for which NumPy asks for huge pages."""
    memory = np.empty(sum(array.nbytes + _LINE for array in arrays.values()), np.uint8)
    copies, start = {}, 0
    for name, array in arrays.items():
        start += -(memory.ctypes.data + start) % _LINE
        room = memory[start : start + array.nbytes]
        room[:] = array.reshape(-1).view(np.uint8)
        copies[name], start = room.view(array.dtype), start + array.nbytes
    return copies
