"""The steady state of any process that is known to settle, from a long simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial, singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imperfect.analysis.steady.distribution import Sampled, SteadyDistribution
from imperfect.analysis.steady.result import SteadyState, title
from imperfect.core.process import Process
from imperfect.core.schedule import Run, Schedule
from imperfect.errors import ModelError
from imperfect.inference.scenario import Scenario
from imperfect.logs import FAILURE
from imperfect.messages.notes import Note
from imperfect.numerics.arrays import Floats

_EVENTS, _SYSTEMS = 4_000_000, 50
_FORGOTTEN = 0.05  # of each history, which a start at an arbitrary moment still colours
_OF_INTERVALS = "interval", "time_since_repair", "residual_life", "spread"


class PooledSteadyState(SteadyState):
    """It has the distributions of times, and none of a virtual age."""

    def __init__(self, scenario: Scenario, period: float, seed: int, codes: Sequence[int]) -> None:
        super().__init__(scenario)
        self._process, self._period, self._seed, self._codes = scenario.process, period, seed, codes
        if scenario.laws or scenario.model.between_systems or scenario.model.covariates:
            raise ModelError(
                f"the steady state of {scenario.name} is simulated, which needs systems that are "
                "alike. Leave out what makes them differ, or use expected_failures."
            )
        if period < math.inf:
            self.notes += (
                Note("simulated", f"PM is done every {period:g}. All figures are simulated."),
            )

    @property
    def mean(self) -> float:
        return float(self._gaps.mean())

    @property
    def rate(self) -> float:
        return 1 / self.mean

    @property
    def error(self) -> float:
        return float(self._gaps.mean(axis=1).std(ddof=1) / math.sqrt(_SYSTEMS) / self.mean)

    def joint_sf(self, first: ArrayLike, second: ArrayLike) -> Any:
        """The probability that an interval exceeds `first`, and the next one `second`."""
        try:
            s, t = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
        except (TypeError, ValueError):
            raise ModelError("joint_sf takes two numbers, or arrays that broadcast.") from None
        with np.errstate(all="ignore"):
            shares = self._both_above(np.maximum(s, 0.0), np.maximum(t, 0.0))
        return np.where(np.isnan(s + t), np.nan, shares)[()]

    def _both_above(self, s: Floats, t: Floats) -> Floats:
        before, after = self._gaps[:, :-1], self._gaps[:, 1:]
        shares = [((before > a) & (after > b)).mean() for a, b in zip(s.flat, t.flat, strict=True)]
        return np.reshape(shares, s.shape)

    def _maker(self) -> Callable[[Any], SteadyState]:
        return partial(type(self), period=self._period, seed=self._seed, codes=self._codes)

    def _distribution(self, name: str, n: int | None = None) -> SteadyDistribution:
        if name not in _OF_INTERVALS:
            raise ModelError(
                f"{self._scenario.name} has no single virtual age, and so no {name}. It has "
                f"{', '.join(_OF_INTERVALS)}."
            )
        return self._of_intervals(name) if n is None else self._nth(n)

    def _of_intervals(self, name: str) -> SteadyDistribution:
        gaps = self._gaps.ravel()
        values, weights = gaps, np.ones(len(gaps)) if name == "interval" else gaps
        if name not in ("interval", "spread"):
            values = gaps * np.random.default_rng(self._seed).random(len(gaps))
        return Sampled(title(name, None), values, weights, 1 / math.sqrt(len(gaps)))

    def _nth(self, n: int) -> SteadyDistribution:
        lanes = max(_EVENTS // self._process.cost // (n + self._process.size), 100)
        gaps = self._simulated(min(lanes, 200_000), n, "new")[:, -1]
        return Sampled(title("interval", n), gaps, np.ones(len(gaps)), 0.5 / math.sqrt(len(gaps)))

    def _autocorrelation(self, lag: int) -> float:
        if lag > self._gaps.shape[1] // 2:
            raise ModelError(f"lags are simulated only up to {self._gaps.shape[1] // 2:,}.")
        centred = self._gaps - self._gaps.mean()
        return float((centred[:, lag:] * centred[:, :-lag]).mean() / centred.var())

    @cached_property
    def _gaps(self) -> Floats:
        """A row of successive intervals for each of some systems."""
        events, share = _EVENTS // self._process.cost // _SYSTEMS, 1.0
        if self._period < math.inf:
            run = self._run(1, events, "new", self._period * events)
            if run.failures[0] < 10:
                raise ModelError(
                    "under this PM failures are too rare to simulate a steady state. Use a longer "
                    "period."
                )
            share = run.failures[0] / (run.failures[0] + run.end[0] / self._period)
        n = max(int(events * share), 100)
        return self._simulated(
            _SYSTEMS, n, "new" if self._process.model.has_clock else "stationary"
        )[:, int(_FORGOTTEN * n) :]

    def _simulated(self, lanes: int, failures: int, initial: str) -> Floats:
        log = self._run(lanes, failures, initial).log
        times = log.time[log.kind == FAILURE].reshape(lanes, failures)
        return np.asarray(np.diff(times, prepend=0.0))

    def _run(self, lanes: int, failures: int, initial: str, horizon: float = math.inf) -> Run:
        rng, codes = np.random.default_rng(self._seed), np.array([self._codes])
        schedule = Schedule.of(
            lanes, horizon=horizon, failures=failures, pm_every=self._period, pm_codes=codes
        )
        started = self._process.start(schedule, rng, initial)
        return self._process.advance(*started, rng, record=horizon == math.inf)


@singledispatch
def without_pm(process: Process) -> type[PooledSteadyState]:
    """A process that has formulas registers the class that holds them."""
    return PooledSteadyState
