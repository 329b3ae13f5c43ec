"""Simulate a fleet again as it was watched, and stack such logs for one search to fit them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from imperfect.core.effects import NOTHING, REPAIR
from imperfect.core.history import History
from imperfect.core.likelihood import Likelihood
from imperfect.core.schedule import ENDLESS, Schedule
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.ties import spread_ties
from imperfect.numerics.arrays import Floats, Ints, before_each, group_of, offsets_of, padded
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.streams import stream_keys
from imperfect.simulation.lanes import Lanes, Record, run_lanes


def replay(
    likelihood: Likelihood,
    x: Floats,
    n: int,
    rng: np.random.Generator,
    starts: Callable[[Floats], tuple[Floats, Floats]] | None = None,
) -> History:
    """See `Likelihood.simulate_like`. Given the frailties, `starts` draws values and ages."""
    history, layout = likelihood.history, likelihood.layout
    m, values, (multiplier, own) = history.n_systems, likelihood.natural(x[None]), layout.random
    frailty = np.maximum(multiplier.draw(x[own], n * m, rng), 1e-300)
    ages = np.tile(history.start, n)
    if starts is not None:
        values, ages = starts(frailty)
    mechanism = likelihood.model.mechanism(likelihood.effects, values[:, layout.dynamics])
    lanes = Lanes.at_ages(mechanism, ages, frailty, stream_keys(rng, n * m))._replace(stride=3)
    schedule, sizes = _schedule(likelihood, x), np.zeros((n, m), np.int64)
    run_lanes(mechanism, lanes, schedule, Record(sizes.ravel()), strict=False, events=1)
    sizes[(sizes < 0).any(axis=1)] = 0
    offsets, kept = offsets_of(sizes.ravel()), np.flatnonzero(sizes)
    columns = (np.empty(offsets[-1], kind) for kind in (float, np.int8, float, np.int16, np.int64))
    record = Record(np.empty(0, np.int64), offsets, *columns)  # type: ignore[arg-type]
    run_lanes(mechanism, lanes, schedule, record, strict=False, events=1)
    if service := history.service:
        service = service._replace(
            unknown=service.unknown[kept % m], phases=service.phases[kept % m]
        )
    again = replace(
        history,
        gap=record.gap,
        failed=record.kind == FAILURE,
        code=record.code,
        offsets=np.append(offsets[kept], offsets[-1]),
        start=history.start[kept % m],
        design=None if history.design is None else history.design[record.knot],
        service=service,
    )
    return _rounded(again)


def _schedule(likelihood: Likelihood, x: Floats) -> Schedule:
    """A repair has the effect of any logged one. PM goes on at its mean spacing, if need be."""
    history = likelihood.history
    m = history.n_systems
    offsets = history.offsets
    owner = group_of(history.offsets)
    failed = history.failed
    total = np.cumsum(history.gap)
    time = total - np.append(0.0, total)[offsets[owner]]
    end, pm = time[offsets[1:] - 1], np.flatnonzero(~failed & (history.code != NOTHING))
    # A system that was last seen at a failure was watched until that failure.
    counted = (np.maximum.reduceat(np.where(failed, time, -1.0), offsets[:-1]) == end) & (end > 0)
    pms, times = np.bincount(owner[pm], minlength=m)[:, None], padded(owner[pm], time[pm], m, 0.0)
    last_pm, k = times.max(axis=1, keepdims=True), np.arange(times.shape[1])
    period = np.where(counted[:, None] & (last_pm > 0), last_pm / np.maximum(pms, 1), np.inf)
    codes = padded(owner[pm], history.code[pm].astype(float), m, NOTHING)
    repairs, counts = np.unique(
        history.code[failed] if failed.any() else REPAIR, return_counts=True
    )
    schedule = Schedule.of(
        m,
        horizon=np.where(counted, np.inf, end),
        failures=np.where(counted, history.failures_in(offsets).astype(np.int64), ENDLESS),
        pm_times=np.where(k < pms, times, period * (k + 1)),
        pm_codes=np.take_along_axis(codes, k % np.maximum(pms, 1), 1).astype(np.int64),
        pm_periods=period.ravel(),
        repair_codes=repairs.astype(np.int64),
        repair_shares=np.cumsum(counts) / counts.sum(),
        max_events=2000 + 50 * history.longest,
    )
    if history.design is None:
        return schedule
    factors = np.exp(likelihood.layout.log_factor(x[None], history)[0])
    return schedule._replace(knots=time, knot_offsets=offsets, factors=factors)


def _rounded(history: History) -> History:
    """With simulated failures recorded as coarsely as the log's, and their ties resolved alike."""
    if history.rounding is None or history.n_systems == 0:
        return history
    step, failed = history.rounding.step / history.unit, history.failed
    owner = group_of(history.offsets)
    time = before_each(history.gap, owner) + history.gap
    # Up to the next step, but not past a PM or the end, whose times stay.
    stops = pd.Series(np.where(failed, np.nan, time)).groupby(owner).bfill().to_numpy()
    up = np.maximum(np.ceil(time / step), 1) * step
    time = np.where(failed & ~(up > stops - 1e-9 * step), up, stops)
    m = history.n_systems
    log = Log(
        pd.RangeIndex(m), history.offsets.copy(), time, np.where(failed, FAILURE, PM), np.zeros(m)
    )
    gap = (spread_ties(log, step) if history.rounding.ties == "spread" else log).gaps()
    if history.rounding.ties != "merge":
        return replace(history, gap=gap)
    rows = np.flatnonzero(~failed | (gap > 0))
    return replace(
        history,
        gap=gap[rows],
        failed=failed[rows],
        code=history.code[rows],
        offsets=np.searchsorted(rows, history.offsets),
        design=None if history.design is None else history.design[rows],
    )


LARGE = 2000  # events from which a fit's time is no longer Python's


class Stack(ABC):
    """`one` is the likelihood of any of the logs, and `history` holds them all, end to end."""

    def __init__(self, one: Likelihood, history: History) -> None:
        self.one, self.history = one, history
        self.parameters = (*one.parameters, Parameter("log"))
        self.profiles, self.mixes, self.tolerance = one.profiles, one.mixes, one.tolerance
        self._firsts = np.arange(0, history.n_systems + 1, one.history.n_systems)
        self._failures = history.failures_in(history.offsets).reshape(-1, one.history.n_systems)
        self._totals = self._failures.sum(axis=1)
        self.nobs = int(self._totals.mean())

    def levelled(self, x: Floats) -> Floats:
        return np.column_stack([self.one.levelled(x[:, :-1]), x[:, -1]])

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        own, logs = x[:, :-1].copy(), x[:, -1].astype(np.int64)
        value, gradient, hessian = self._evaluate(own, logs, profile)
        x[:, 0] = own[:, 0]
        padded = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        padded[0][:, :-1], padded[1][:, :-1, :-1] = gradient, hessian
        return value - self._totals[logs] * np.log(self.history.unit), *padded

    def residuals(self, x: Floats) -> Floats | None:
        """As a likelihood's, with a row of x for each log; None if each must be asked alone."""
        return None

    @abstractmethod
    def _evaluate(self, x: Floats, logs: Ints, profile: bool) -> tuple[Floats, Floats, Floats]: ...
