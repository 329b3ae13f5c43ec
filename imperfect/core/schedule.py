"""What a simulator is asked to do, and what it gives back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.core.effects import PLAIN_PM, REPAIR
from imperfect.errors import SimulationError
from imperfect.limits import BYTES_EACH, MAX_EVENTS, check_memory
from imperfect.logs import Log
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import inline

ENDLESS = 1 << 62  # failures, for a system that stops only at its horizon
# How a lane ended, and then the other entries of a tally. OUTLASTS is for one that had not failed
# when it was followed no further.
FINISHED, EXPLODES, TOO_LONG, OUTLASTS, UNDEFINED, NEVER_FAILS, EVENTS, BLURRED = range(8)
MOST_EVENTS = 1 << 22  # of one future


class Schedule(NamedTuple):
    """What lies ahead of each system, in time from its start.

    Attributes:
        horizon: When to stop, unless the number of `failures` comes first.
        pm_times: A row of planned PMs for each system, or for each of as many equal runs of
            systems. After the last, PM goes on every `pm_every`, or at a system's `pm_periods`.
        pm_codes: Their effects, as a row that repeats; one row, or one for each system.
        repair_codes: The effects that a repair may have, and their cumulative `repair_shares`.
        follow: How far beyond the horizon a first failure is sought, PM by PM.
        max_events: The most for one system, and `max_total` for all.
        knots: The times, from each system's `knot_offsets`, until which each of `factors` on
            the intensity holds. An interval keeps the factor that it starts with.
    """

    horizon: Floats
    failures: Ints
    pm_times: Floats
    pm_every: float = np.inf
    pm_codes: Ints = np.array([[PLAIN_PM]])
    pm_periods: Floats = np.empty(0)
    repair_codes: Ints = np.array([REPAIR])
    repair_shares: Floats = np.ones(1)
    follow: float = 0.0
    max_events: int = MAX_EVENTS
    max_total: int = MAX_EVENTS
    knots: Floats = np.empty(0)
    knot_offsets: Ints = np.empty(0, np.int64)
    factors: Floats = np.empty(0)

    @classmethod
    def of(
        cls,
        systems: int,
        *,
        horizon: Floats | float = np.inf,
        failures: Ints | int = ENDLESS,
        pm_times: Floats | None = None,
        pm_every: float = np.inf,
        **more: Any,
    ) -> Schedule:
        """By default the first PM comes after one period."""
        times = np.full((1, 1), pm_every, float) if pm_times is None else pm_times
        stops = np.full(systems, horizon, np.float64), np.full(systems, failures, np.int64)
        return cls(*stops, np.ascontiguousarray(times), float(pm_every), **more)

    def take(self, systems: Ints) -> Schedule:
        """For some systems of a schedule that has no knots, and no periods of their own."""
        own = {
            name: getattr(self, name) for name in ("horizon", "failures", "pm_times", "pm_codes")
        }
        return self._replace(**{name: rows[systems % len(rows)] for name, rows in own.items()})

    @property
    def codes(self) -> set[int]:
        """Of the effects that it may call for."""
        planned = self.pm_codes.ravel() if np.isfinite(self.pm_times).any() else self.repair_codes
        return {*np.flatnonzero(np.bincount(planned)).tolist(), *self.repair_codes.tolist()}

    @property
    def counted(self) -> bool:
        """Whether each lane's events are just its `failures`."""
        return bool(np.isinf(self.horizon).all() and np.isinf(self.pm_times).all())

    def check(self, events: int) -> None:
        if events > self.max_events:
            raise SimulationError(
                f"the simulation passed its limit of {self.max_events:,} events. Check the lives, "
                "the period of PM and the unit of time, stop earlier, or raise max_events=."
            )


class Events(NamedTuple):
    offsets: Ints
    time: Floats
    kind: Ints
    blurred: bool


class Run(NamedTuple):
    """For each lane: its failures, the time of the first, how long it ran, and its last state.

    A run that was recorded has `events`, perhaps with the component that failed in each, and may
    have nothing else.
    """

    failures: Ints = np.empty(0, np.int64)
    first: Floats = np.empty(0)
    end: Floats = np.empty(0)
    state: Any = None
    events: Events | None = None
    components: Ints | None = None

    @property
    def log(self) -> Log:
        """Of a run that was recorded."""
        assert self.events is not None
        offsets, time, kind, _ = self.events
        return Log(pd.RangeIndex(1, len(offsets)), offsets, time, kind, np.zeros(len(offsets) - 1))


class Futures(NamedTuple):
    """A row of futures for each system: its failures, infinite if it ran away, and the first."""

    counts: NDArray[np.float32]
    lives: Floats


def check_events(systems: int, events: int, each: int = 9, components: int = 0) -> None:
    """Refuse a log that memory cannot hold, with `each` bytes an event."""
    what = f"{systems:,} systems with {events:,} events" if systems > 1 else f"{events:,} events"
    size = (BYTES_EACH["systems"] + 8 * components) * systems + each * events
    check_memory(size, what, SimulationError)


@inline
def pm_time(schedule: Schedule, lane: int, done: int) -> float:
    """Of the next PM, after so many. One that falls on the horizon but for rounding is not done."""
    times, last = schedule.pm_times, schedule.pm_times.shape[1] - 1
    time: float = times[lane // (len(schedule.horizon) // len(times)), min(done, last)]
    if done > last:
        time += (done - last) * schedule.pm_every
    return time if time < schedule.horizon[lane] * (1 - 1e-14) else np.inf


@inline
def after(now: float, then: float) -> float:
    """`then`, or the next float if rounding would tie it with now."""
    return then if then > now else now * (1 + 2.0**-52) + 1e-300
