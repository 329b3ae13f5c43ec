"""What the SRP, SIM and IAT1 share as processes. Each supplies its own state and simulator."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from imperfect.core.schedule import ENDLESS, Run, Schedule
from imperfect.errors import ModelError, SimulationError
from imperfect.likelihoods.initial import STEADY
from imperfect.limits import MAX_EVENTS, within_memory
from imperfect.logs import Log
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator
from imperfect.simulation.fleet import check_times
from imperfect.simulation.lanes import check_events

_MIXING = 60  # failures of each component, after which their time since a PM has settled


class PooledProcess(ABC):
    """A process whose state is not one virtual age. A state is a row of numbers for each lane."""

    name: str
    size = 1  # its components
    hidden = True  # whether `lasting` differs between the states that `present` gives a system
    cost = 1  # of an event, as a multiple of the usual

    def __init__(self, initial: str | None, pm_every: float | None) -> None:
        self.initial = check_start(initial)
        self.pm_every = None if pm_every is None else Parameter("pm_every", True).check(pm_every)

    @property
    @abstractmethod
    def params(self) -> pd.Series[float]: ...

    @abstractmethod
    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Self:
        """This process with other values for some parameters."""

    @abstractmethod
    def opening(self, lanes: int, initial: str | None, rng: np.random.Generator) -> Floats:
        """States at the start of observation, if there has been no PM."""

    @abstractmethod
    def run(
        self, state: Floats, schedule: Schedule, rng: np.random.Generator, record: bool = False
    ) -> Run: ...

    @abstractmethod
    def present(self, log: Log, paths: int, rng: np.random.Generator) -> Floats:
        """So many equally likely states for each system in turn, at the end of its history."""

    @abstractmethod
    def lasting(self, state: Floats, times: Floats) -> Floats:
        """The probability of no failure within each of a lane's row of times, without PM."""

    @abstractmethod
    def settling(self, period: float) -> int:
        """The periods of PM that turn the steady state without it into the one with it."""

    def notes_on(self, log: Log) -> list[str]:
        """What a forecast from this log assumes."""
        return []

    def simulate(
        self,
        systems: int | None = None,
        *,
        failures: int | None = None,
        horizon: float | Sequence[float] | None = None,
        pm_every: float | None = None,
        seed: Seed = None,
        max_events: int | None = None,
        **others: Any,
    ) -> Log:
        """Simulate a fleet, as `Process.simulate` does."""
        return self._simulate(systems, failures, horizon, pm_every, seed, max_events, others)[0]

    @within_memory("the simulation", SimulationError)
    def _simulate(
        self,
        systems: int | None,
        failures: int | None,
        horizon: float | Sequence[float] | None,
        pm_every: float | None,
        seed: Seed,
        max_events: int | None,
        others: Mapping[str, Any],
    ) -> tuple[Log, Run]:
        refuse_options(self.name, others)
        if failures is None and horizon is None:
            raise ModelError("say when to stop: pass failures=, horizon= or both.")
        n = check_count("systems", 1 if systems is None else systems, kind="events")
        limit = MAX_EVENTS if max_events is None else check_count("max_events", max_events)
        failures = ENDLESS if failures is None else check_count("failures", failures, kind="events")
        if (events := n * (failures if horizon is None else 1)) > limit:
            raise SimulationError(
                f"that is more events than the limit of {limit:,}. Ask for fewer, or raise "
                "max_events=."
            )
        check_events(n, events, 13, self.size)
        period, rng = self.period(pm_every), generator(seed)
        ends = np.inf if horizon is None else check_times("horizon", horizon, n)
        state, first_pm = self.start(n, self.initial, period, rng)
        schedule = Schedule.of(
            n, horizon=ends, failures=failures, pm_times=first_pm, pm_every=period, max_events=limit
        )
        run = self.run(state, schedule, rng, record=True)
        return replace(as_simulated(run), notes=(f"Simulated from {self!r}.",)), run

    def period(self, pm_every: object) -> float:
        """The period of PM that was asked for, or else its own; infinite for none."""
        given = self.pm_every if pm_every is None else pm_every
        if given is None or given == math.inf:
            return math.inf
        return Parameter("pm_every", positive=True).check(given)

    def start(
        self, lanes: int, initial: str | None, period: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """States, and a column of times to the first PM."""
        if period == math.inf or initial not in STEADY:
            return self.opening(lanes, initial, rng), np.full((1, 1), period)
        periods = self.settling(period)
        horizon = period * (periods + rng.random(lanes))
        schedule = Schedule.of(lanes, horizon=horizon, pm_every=period)
        run = self.run(self.opening(lanes, "stationary", rng), schedule, rng)
        first_pm = period - run.end % period
        if initial == "after-repair":
            # A failure picked at random from very many is a typical one.
            least = int(max(_MIXING * self.size, 10 * run.failures.mean() / periods))
            picked = rng.integers(least, 2 * least, lanes)
            onward = Schedule.of(
                lanes, failures=picked, pm_times=first_pm[:, None], pm_every=period
            )
            run = self.run(run.state, onward, rng)
            first_pm = period - (run.end - first_pm) % period
        return run.state, first_pm[:, None]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the process as JSON that `imperfect.load` reads."""
        from imperfect.models.saving import save  # it knows every model

        save(self, path)


def as_simulated(run: Run) -> Log:
    assert run.events is not None
    (offsets, time, kind, _), n = run.events, len(run.end)
    return Log(pd.RangeIndex(1, n + 1), offsets, time, kind, np.zeros(n))


def check_start(initial: object) -> str | None:
    name = initial.lower().replace("_", "-") if isinstance(initial, str) else initial
    if not (name is None or (isinstance(name, str) and name in ("new", *STEADY))):
        raise ModelError(
            f"initial must be 'new', 'after-repair' or 'stationary' here, not {initial!r}."
        )
    return name


def refuse_options(name: str, options: Mapping[str, Any]) -> None:
    """Those that only a model with a virtual age has."""
    if given := [key for key, value in options.items() if value is not None]:
        raise ModelError(f"{name} has no option {given[0]}=. Leave it out.")
