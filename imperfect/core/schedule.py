"""What a simulator of pooled failures is asked to do, and what it gives back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imperfect.errors import SimulationError
from imperfect.limits import MAX_EVENTS
from imperfect.logs import FAILURE, PM, Log
from imperfect.numerics.arrays import Floats, Ints, group_of, padded
from imperfect.numerics.jit import inline
from imperfect.simulation.lanes import Events

ENDLESS = 1 << 62  # failures, for a lane that stops only at its horizon


class Schedule(NamedTuple):
    """For each lane, which is a system or one future of it. Times are from its start.

    Attributes:
        horizon: When to stop, unless the number of `failures` comes first.
        pm_times: A row for each lane, or for each of as many equal runs of lanes. After the last,
            PM goes on every `pm_every`.
        max_events: The most for one lane, and for all if they are recorded.
    """

    horizon: Floats
    failures: Ints
    pm_times: Floats
    pm_every: float
    max_events: int

    @classmethod
    def of(
        cls,
        lanes: int,
        *,
        horizon: Floats | float = np.inf,
        failures: Ints | int = ENDLESS,
        pm_times: Floats | None = None,
        pm_every: float = np.inf,
        max_events: int = MAX_EVENTS,
    ) -> Schedule:
        times = np.full((1, 1), pm_every) if pm_times is None else np.array(pm_times, order="C")
        stops = np.full(lanes, horizon, np.float64), np.full(lanes, failures, np.int64)
        return cls(*stops, times, float(pm_every), max_events)

    @classmethod
    def like(cls, log: Log) -> Schedule:
        """Each system keeps its PM dates, and its window or else its number of failures."""
        owner, failed = group_of(log.offsets), log.kind == FAILURE
        counted = failed[log.offsets[1:] - 1]
        rows = np.flatnonzero(log.kind == PM)
        return cls.of(
            log.n_systems,
            horizon=np.where(counted, np.inf, log.end - log.entry),
            failures=np.where(counted, np.bincount(owner[failed], None, log.n_systems), ENDLESS),
            pm_times=padded(
                owner[rows], log.time[rows] - log.entry[owner[rows]], log.n_systems, np.inf
            ),
        )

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


class Run(NamedTuple):
    """For each lane: its failures, the time of the first, how long it ran, and its last state.

    If the run was recorded, it has `events`, and may have the component that failed in each.
    """

    failures: Ints
    first: Floats
    end: Floats
    state: Floats
    events: Events | None = None
    components: Ints | None = None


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
