"""Intervals that form a Markov chain: each has one margin, and a copula joins it to the last.

A PM cuts the running interval short. The next then depends only on its having lasted so long,
which is the model whose likelihood has the four cases of censoring.

The simulator of SIM and IAT1: it steps a block of lanes side by side, an interval at a time.
An interval's level is the survival probability at which it ends. The margin turns that into a
length, and the copula into the next level.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, CUMULATIVE, FAILED, GAP, INTEGRAL, ROWS
from imperfect.baselines.equilibrium import Equilibrium, Life
from imperfect.baselines.margin import Margin
from imperfect.core.effects import MINIMAL, REPAIR, Effect, Effects
from imperfect.core.numpy_dynamics import Columns
from imperfect.core.schedule import Events, Run, Schedule, after, pm_time
from imperfect.errors import ModelError, SimulationError
from imperfect.inference.records import READERS, Record
from imperfect.logs import END, FAILURE, PM, Log
from imperfect.logs.log import in_service
from imperfect.messages import Note, Notes, plural
from imperfect.models.pooled.base import PooledDynamics, PooledProcess, read_life, write_life
from imperfect.numerics.arrays import Bools, Floats, Ints, offsets_of, resample
from imperfect.numerics.copulas import DRAW, RANK, Copula, Frank, find_copula, inside
from imperfect.numerics.elementary import exp, log
from imperfect.numerics.jit import BLOCK, Routine, block, call, inline, kernel, vector
from imperfect.numerics.streams import stream_keys, uniform
from imperfect.numerics.threads import in_threads

# Beside the simulator's, a state has the level of the interval before, and whether that failed.
_BEFORE, _FAILED = 3, 4
_CELLS = 64  # for the level that a censored interval would have had


class IntervalChain(PooledProcess):
    """Made by `SIM.at` and `IAT1.at`, or taken from their fits.

    Attributes:
        margin: The distribution of an interval.
        copula: That of two neighbours; None if they are independent.
    """

    hidden = False

    def __init__(
        self, margin: Life, copula: Copula | None, initial: str | None, pm_every: float | None
    ) -> None:
        super().__init__(initial, pm_every)
        self.margin, self.copula = margin, copula
        self._link, self._values = copula or Frank(theta=0.0), dict(copula.params) if copula else {}
        self.cost = 1 if isinstance(self._link, Frank) else 10
        self.model = _Intervals(self)

    def at(self, params: Mapping[str, float] | None = None, /, **values: Any) -> Self:
        """With other values for some parameters, or another `margin`."""
        values = {**dict({} if params is None else params), **values}
        margin = values.pop("margin", self.margin)
        if unknown := [name for name in values if name not in self._values]:
            known = ", ".join(self._values) or "none"
            raise ModelError(f"{self.name} has no parameter {unknown[0]!r}. It has {known}.")
        copula = self.copula and type(self.copula)(**self._values | values)
        return type(self)(margin, copula, self.initial, self.pm_every)

    def _record(self) -> Record:
        family = self.copula and type(self.copula).__name__.lower()
        return {
            "kind": "intervals",
            "margin": write_life(self.margin),
            "copula": family,
            "params": self._values,
        }

    @cached_property
    def equilibrium(self) -> Equilibrium:
        return Equilibrium(self.margin)

    def opening(self, lanes: int, initial: str | None, rng: np.random.Generator) -> Floats:
        age = self.equilibrium.rvs((lanes,), rng) if initial == "stationary" else np.zeros(lanes)
        level = self.margin.sf(age) * rng.random(lanes)
        return self._states(level, age, np.full(lanes, np.nan), np.ones(lanes, bool))

    def settling(self, period: float) -> int:
        # At theta = 100 the ranks take about a thousand intervals to cross their range.
        return (
            1 if self.copula is None else 50 + int(min(50 / (1 - abs(self.rank_correlation)), 5000))
        )

    def _run(
        self, state: Floats, schedule: Schedule, rng: np.random.Generator, record: bool
    ) -> Run:
        return step_through(self.margin, self._link, self._rarest, state, schedule, rng, record)

    def present(self, log: Log, paths: int, rng: np.random.Generator) -> Floats:
        (before, failed), age = self._last_interval(log), running_age(log)
        survival, chances = self.margin.sf(age)[:, None], rng.random((len(age), paths))
        shares = (np.arange(_CELLS) + rng.random((len(age), 1))) / _CELLS
        nodes = inside(
            np.nan_to_num(before[:, None], nan=0.5) * np.where(failed[:, None], 1, shares)
        )
        lasted = self._link.longer_given(nodes, inside(survival)) + 1e-300
        picked = resample(lasted, paths, rng)
        nodes, lasted = (np.take_along_axis(a, picked, 1) for a in (nodes, lasted))
        level = self._link.following(nodes, lasted * chances)
        level = np.where(np.isnan(before[:, None]), survival * chances, level)
        level = np.where(survival > 0, level, chances)
        rows = np.repeat(np.arange(len(age)), paths)
        return self._states(level.ravel(), age[rows], before[rows], failed[rows])

    @np.errstate(all="ignore")
    def sf(self, state: Floats, times: Floats) -> Floats:
        age, before = state[:, RUN, None], state[:, _BEFORE, None]
        levels = self.margin.sf(np.hstack([age, age + times]))
        outlived, possible = levels[:, :1] == 0, levels > 0
        for failed, given in ((1, self._link.longer_given), (0, self._link.both_longer)):
            rows = (state[:, _FAILED] == failed) & ~np.isnan(before[:, 0])
            levels[rows] = given(before[rows], inside(levels[rows])) * possible[rows]
        beyond = np.exp(-times / self.margin.mean()) if outlived.any() else 0.0
        return np.where(outlived, beyond, levels[:, 1:] / levels[:, :1])

    def notes_on(self, log: Log) -> list[Note]:
        notes, ages = Notes(), running_age(log)
        if n := int((self.margin.sf(ages) == 0).sum()):
            notes.add(
                "interval-outlived",
                f"{plural(n, 'system')} already ran as long as {self.name} allows any "
                "interval. For the next failure, it falls back on a constant rate.",
            )
        closed = isinstance(self.margin, Margin) and self.margin.survival[-1] == 0
        if closed and (self.margin.sf(ages) < 0.2).any():
            notes.add(
                "margin-ends",
                f"{self.name} ends every interval by the longest that was seen, so systems "
                "near that length look too sure to fail. tail='exponential' lets them last.",
            )
        if n := int((in_service(log, self.initial) & (ages == log.end - log.entry)).sum()):
            notes.add(
                "interval-from-entry",
                f"For {plural(n, 'system')} without an event, the running interval is taken to "
                "have begun with observation.",
            )
        if log.n_pm:
            notes.add("pm-starts-interval", f"In {self.name} a PM starts a new interval.")
        return notes

    @cached_property
    def rank_correlation(self) -> float:
        """Spearman's, of neighbours, to about 0.01."""
        grid = (np.arange(32) + 0.5) / 32
        return 12 * float(((grid - 0.5) * self._link.following(grid, grid[:, None])).mean())

    def _states(self, level: Floats, age: Floats, before: Floats, failed: Bools) -> Floats:
        level = inside(level)
        left = np.maximum(self.margin.isf(level) - age, 0.0)
        if (outlived := self.margin.sf(age) == 0).any():
            left[outlived], level[outlived] = (
                -self.margin.mean() * np.log(level[outlived]),
                self._rarest,
            )
        return np.column_stack([level, age, left, before, failed])

    def _last_interval(self, log: Log) -> tuple[Floats, Bools]:
        """Each system's level at the end of its last, or NaN; and whether that is all of it."""
        gaps, failed = log.gaps(), log.kind == FAILURE
        rows = np.where((log.kind != END) & (failed | (gaps > 0)), np.arange(len(gaps)), -1)
        last = np.maximum.reduceat(rows, log.offsets[:-1])
        levels = np.clip(self.margin.sf(gaps[last]), self._rarest, 1 - self._rarest)
        partial = in_service(log, self.initial) & (last == log.offsets[:-1])
        return np.where(last >= 0, levels, np.nan), failed[last] & ~partial

    @property
    def _rarest(self) -> float:
        """An interval beyond an estimate's range ranks just past its last point."""
        return 0.5 / len(self.margin.times) if isinstance(self.margin, Margin) else 1e-12

    def __repr__(self) -> str:
        joined = "" if self.copula is None else f", {repr(self.copula)[1:-1]}"
        return f"<{self.name} process: {repr(self.margin).strip('<>')}{joined}>"


class _Intervals(PooledDynamics):
    """Its state is how long the interval has run, and the level of the last, or else 0."""

    state = "run", "before"

    def __init__(self, chain: IntervalChain) -> None:
        super().__init__(
            "IAT1" if chain.copula else "SIM", Effect("pm"), chain.initial, chain.pm_every
        )
        self._chain, self.expense = chain, chain.cost

    @property
    def steady_rate(self) -> float:  # type: ignore[override]
        return 1 / self._chain.equilibrium.mean

    def forgetting(self, effects: Effects, strengths: Floats) -> Floats:
        acts = effects.where(MINIMAL.__ne__) * max(1 - abs(self._chain.rank_correlation), 0.01)
        return np.broadcast_to(acts, strengths.shape)

    def intensity(self, p: Any, state: Columns, gap: Floats) -> tuple[Floats, Floats]:
        (run, before), margin = state, self._chain.margin
        link = self._chain._link.log_density(inside(before), inside(margin.sf(run + gap)))
        now, then = (np.log(self._lasts(before, age)) for age in (run, run + gap))
        return np.log(margin.pdf(run + gap)) + np.where(before > 0, link, 0.0) - then, now - then

    def wait(self, p: Any, state: Columns, cumulative: Floats) -> Floats:
        run, before = state
        chance = self._lasts(before, run) * np.exp(-cumulative)
        level = np.where(before > 0, self._chain._link.following(inside(before), chance), chance)
        return np.asarray(np.maximum(self._chain.margin.isf(inside(level)) - run, 0.0))

    def maintain(self, p: Any, state: Columns, gap: Floats, done: Ints) -> list[Floats]:
        run, before = state[0] + gap, state[1]
        level = self._chain.margin.sf(run)
        level = inside(
            np.where(done == REPAIR, level, np.maximum(level, self._chain._rarest) * p.chance)
        )
        return [np.where(done, 0.0, run), np.where(done, level, before)]

    def _lasts(self, before: Floats, age: Floats) -> Floats:
        level = self._chain.margin.sf(age)
        given = self._chain._link.longer_given(inside(before), inside(level))
        return np.where((before > 0) & (level > 0) & (level < 1), given, level)


def _read(record: Record) -> IntervalChain:
    copula = record["copula"] and find_copula(record["copula"])(**record["params"])
    return IntervalChain(read_life(record["margin"]), copula, record["initial"], record["pm_every"])


READERS["intervals"] = _read


def running_age(log: Log) -> Floats:
    last = log.offsets[1:] - 1
    return np.where(log.kind[last] == END, log.gaps()[last], 0.0)


# The columns of a state that the simulator uses: the running interval's level, how long it has
# run, and how long it has left.
LEVEL, RUN, LEFT = range(3)
_NOW, _FIRST = 0, 1
_PMS, _FAILURES = 0, 1
_LANES = 64


class _Parts(NamedTuple):
    """The routines, with their parameters. No interval ranks below `rarest` once it is seen."""

    inverse: int
    interval: int
    margin: Floats
    link: int
    copula: Floats
    rarest: float


def step_through(
    margin: Life,
    copula: Copula,
    rarest: float,
    state: Floats,
    schedule: Schedule,
    rng: np.random.Generator,
    record: bool,
) -> Run:
    if isinstance(margin, Margin):
        routines = _table_inverse, _table_interval
        values = np.concatenate(
            [[len(margin.times), margin.tail_mean], margin.times, -margin.survival]
        )
    else:
        routines, values = (margin.baseline.inverse, margin.baseline.interval), margin.values
    link, lanes = copula.routine, len(state)
    inverse, interval = (routine.address for routine in routines)
    parts = _Parts(inverse, interval, values, link.address, np.array([copula.theta]), rarest)
    keys = stream_keys(rng, lanes)

    def run(sizes: Ints) -> tuple[Run, Ints]:
        offsets, final = offsets_of(sizes), np.array(state, order="C")
        events = Events(offsets, np.empty(offsets[-1]), np.empty(offsets[-1], np.int8), False)
        tally, times = np.zeros((2, lanes), np.int64), np.zeros((2, lanes))
        times[_FIRST] = np.inf

        def task(first: int, last: int) -> None:
            room = np.ones((2, ROWS, BLOCK)), np.empty(_LANES, np.int8)
            _run(parts, keys, schedule, first, last, *room, events, tally, times, final)

        in_threads(task, -(-lanes // _LANES), 4 * offsets[-1] or 200 * lanes)
        if not np.isfinite(times[_NOW]).all():
            raise SimulationError(
                "an interval is infinite or not a number. Check the margin, or pass horizon=."
            )
        schedule.check(int(tally.sum() if record else tally.sum(axis=0).max()))
        return Run(tally[_FAILURES], times[_FIRST], times[_NOW], final, events), tally.sum(axis=0)

    if record and schedule.counted:
        return run(schedule.failures)[0]
    result, sizes = run(np.zeros(lanes, np.int64))
    return run(sizes)[0] if record else result._replace(events=None)


@kernel
def _run(
    parts: _Parts,
    keys: NDArray[np.uint64],
    schedule: Schedule,
    first: int,
    last: int,
    rooms: Floats,
    latest: Ints,
    events: Events,
    tally: Ints,
    times: Floats,
    state: Floats,
) -> None:
    work, ranks = rooms[0], rooms[1]
    for base in range(first * _LANES, last * _LANES, _LANES):
        n = going = min(_LANES, len(keys) - base)
        latest[:] = FAILURE
        for step in range(schedule.max_events + 1):
            cut = False
            for i in range(n):
                lane, work[AGE, i], work[FAILED, i] = base + i, 0.0, 0.0
                if latest[i] == END or tally[_FAILURES, lane] == schedule.failures[lane]:
                    latest[i] = END
                    continue
                now, horizon, left = times[_NOW, lane], schedule.horizon[lane], state[lane, LEFT]
                stop = min(pm_time(schedule, lane, tally[_PMS, lane]), horizon)
                if not left >= 0.0 or min(left, stop) == np.inf:
                    times[_NOW, lane] = np.nan
                    return
                if now + left < stop:
                    then, latest[i] = after(now, now + left), FAILURE
                    times[_FIRST, lane] = min(times[_FIRST, lane], then)
                else:
                    then, latest[i] = max(stop, now), PM if stop < horizon else END
                tally[_FAILURES if latest[i] == FAILURE else _PMS, lane] += 1
                if len(events.time):
                    row = events.offsets[lane] + step
                    events.time[row], events.kind[row] = then, latest[i]
                state[lane, RUN], state[lane, LEFT] = (
                    state[lane, RUN] + then - now,
                    left + now - then,
                )
                times[_NOW, lane], work[GAP, i], cut = (
                    then,
                    state[lane, RUN],
                    cut or latest[i] == PM,
                )
                going -= latest[i] == END or tally[_FAILURES, lane] == schedule.failures[lane]
            if cut:
                call(parts.interval, parts.margin, work, n)
            for i in range(n):
                ranks[RANK, i] = state[base + i, LEVEL]
                ranks[DRAW, i] = uniform(keys[base + i], 2 * step)
                if latest[i] == PM:  # all that is known is that it would have been longer
                    seen = max(exp(-work[INTEGRAL, i]), parts.rarest)
                    ranks[RANK, i] = seen * uniform(keys[base + i], 2 * step + 1)
            call(parts.link, parts.copula, ranks, n)
            for i in range(n):
                work[CUMULATIVE, i] = -log(ranks[RANK, i])
            call(parts.inverse, parts.margin, work, n)
            for i in range(n):
                if latest[i] != END:
                    row = base + i
                    state[row, LEVEL] = ranks[RANK, i]
                    state[row, RUN] = 0
                    state[row, LEFT] = work[GAP, i]
            if going == 0:
                break
        if going:
            return


@Routine
def _table_inverse(params: Any, columns: Any, n: int) -> None:
    """From age 0. The table is its size, its tail's mean, its times and minus its survival."""
    table, work = vector(params), block(columns)
    size = int(table[0])
    for i in range(n):
        level, left = math.exp(-work[CUMULATIVE, i]), -table[1 + 2 * size]
        beyond = table[1] * math.log(left / level) if level < left else 0.0
        work[GAP, i] = _between(table, 2 + size, 2, size, -level) + beyond


@Routine
def _table_interval(params: Any, columns: Any, n: int) -> None:
    table, work = vector(params), block(columns)
    size = int(table[0])
    for i in range(n):
        beyond = work[GAP, i] - table[1 + size]
        work[INTEGRAL, i] = -math.log(-_between(table, 2, 2 + size, size, work[GAP, i]))
        work[INTEGRAL, i] += beyond / table[1] if beyond > 0 else 0.0


@inline
def _between(table: Floats, xs: int, ys: int, size: int, x: float) -> float:
    """Linear interpolation in the parts of the table that start at xs and ys."""
    low, span = 0, size - 1
    while span > 1:
        half = span >> 1
        low, span = low + (half if table[xs + low + half] <= x else 0), span - half
    share = min((x - table[xs + low]) / (table[xs + low + 1] - table[xs + low]), 1.0)
    value: float = table[ys + low] * (1 - share) + table[ys + low + 1] * share
    return value
