"""The superposed renewal process: a series system whose failed component is replaced.

The ages of an SRP's components after a history, by a particle filter.
At each failure the particles are weighed by how likely it was, and resampled. Then each one
replaces a component, picked in proportion to its hazard.

The SRP's simulator: each component's next failure waits in a tournament tree.
Equal components are of one kind. A kind's new lives are drawn a block at a time, so that the
baseline's routine is vectorised, and each has its own place in the lane's random stream.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.baselines.adapters import as_distribution
from imperfect.baselines.base import AGE, CUMULATIVE, GAP, ROWS
from imperfect.baselines.distribution import Distribution
from imperfect.baselines.equilibrium import Equilibrium
from imperfect.console import printed
from imperfect.core.effects import PERFECT, REPAIR, RHO, Effect, Effects
from imperfect.core.hazard import Hazard
from imperfect.core.numpy_dynamics import Columns
from imperfect.core.process import Process, Ties
from imperfect.core.schedule import Events, Run, Schedule, after, pm_time
from imperfect.core.structure import STEADY
from imperfect.errors import ImperfectWarning, ModelError, SimulationError
from imperfect.inference.base import BaseFit
from imperfect.inference.records import READERS, Record
from imperfect.keys import blaming
from imperfect.likelihoods.ties import resolve_ties
from imperfect.logs import END, FAILURE, PM, Log
from imperfect.logs.json import read_cell, write_cell
from imperfect.logs.reading.read import as_log
from imperfect.messages import Note
from imperfect.models.pooled.base import PooledDynamics, PooledProcess, read_life, write_life
from imperfect.models.pooled.lattice import loglik_of, steady_systems
from imperfect.numerics.arrays import Floats, Ints, offsets_of, resample
from imperfect.numerics.elementary import log, where
from imperfect.numerics.jit import BLOCK, PythonRoutine, call, helper, inline, kernel
from imperfect.numerics.roots import solve_rising
from imperfect.numerics.streams import Seed, stream_keys, uniform
from imperfect.numerics.threads import in_threads

RHO_PM = replace(RHO, name="rho_pm")
COLUMN = "component"


class SRP(PooledProcess):
    """Independent renewal processes, of which only the pooled failures are seen.

    Args:
        components: Their lives, in a list or by name: distributions such as `Weibull`, frozen
            continuous ones of `scipy.stats`, fitted lifelines models, or `Renewal` processes.
        initial: `"new"` (the default), or in the steady state `"after-repair"` or at an
            arbitrary moment (`"stationary"`).
        pm_every: The period of PM, unless `simulate` is given another.
        rho_pm: The share of every component's age that a PM removes.

    Attributes:
        components: The lives as our distributions, by name or by number from 1.
        params: Those of the life, if all components have one, and `rho_pm`.
    """

    components: dict[Any, Distribution]

    def __init__(
        self,
        components: Iterable[Any] | Mapping[Any, Any],
        *,
        initial: str | None = None,
        pm_every: float | None = None,
        rho_pm: float | None = None,
    ) -> None:
        super().__init__(initial, pm_every)
        self.components = _read_components(components)
        self.rho_pm = None if rho_pm is None else RHO_PM.check(rho_pm)
        self.size, self.kinds = len(self.components), Counter(self.components.values())
        if any(isinstance(life.baseline.inverse, PythonRoutine) for life in self.kinds):
            self.cost = 100
        # A state has equal components side by side.
        place, lives = {life: k for k, life in enumerate(self.kinds)}, self.components.values()
        self._order = np.argsort([place[life] for life in lives], kind="stable")
        self._values = dict(next(iter(self.kinds)).params) if len(self.kinds) == 1 else {}
        self._values |= {} if self.rho_pm is None else {RHO_PM.name: self.rho_pm}
        self.model = _Series(self)
        if self.pm_every is not None:
            self.kept_by_pm()

    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Self:
        values = {**dict({} if params is None else params), **values}
        rho_pm, components = values.pop(RHO_PM.name, self.rho_pm), self.components
        if unknown := [name for name in values if name not in self._values]:
            known = ", ".join(dict.fromkeys([*self._values, RHO_PM.name]))
            raise ModelError(f"this SRP has no parameter {unknown[0]!r}. It has {known}.")
        if values:
            life = next(iter(self.kinds))
            components = dict.fromkeys(
                components, Distribution(life.baseline, **life.params | values)
            )
        return type(self)(components, initial=self.initial, pm_every=self.pm_every, rho_pm=rho_pm)

    def simulate(
        self,
        systems: int | None = None,
        *,
        failures: int | None = None,
        horizon: float | Sequence[float] | None = None,
        pm_every: float | None = None,
        seed: Seed = None,
        max_events: int | None = None,
        identify: bool = False,
        **others: Any,
    ) -> Log:
        """As `Process.simulate`. With `identify`, the column `component` names what failed."""
        others |= {
            "pm_every": pm_every,
            "seed": seed,
            "max_events": max_events,
            "identify": identify,
        }
        return super().simulate(systems, failures=failures, horizon=horizon, **others)

    def _finisher(self, identify: bool = False, **others: Any) -> Callable[[Run, Any], Any]:
        def named(run: Run, _: object) -> pd.DataFrame:
            codes = np.append(self._order, -1)[run.components]
            return pd.DataFrame(
                {COLUMN: pd.Categorical.from_codes(codes, pd.Index(list(self.components)))}
            )

        plain = super()._finisher(**others)
        return named if identify else plain

    def _record(self) -> Record:
        kinds = {life: k for k, life in enumerate(self.kinds)}
        return {
            "kind": "srp",
            "lives": [write_life(life) for life in kinds],
            "components": [[write_cell(n), kinds[life]] for n, life in self.components.items()],
            "rho_pm": self.rho_pm,
        }

    def fit(self, *_: object, **__: object) -> NoReturn:
        """An SRP has its values. `Superposed` estimates them."""
        raise ModelError(
            f"an SRP has its lives. To estimate one, use Superposed({self.size}).fit(log)."
        )

    def loglik(
        self, log: Log | pd.DataFrame, *, ties: Ties | None = None, resolution: float | None = None
    ) -> float:
        """The log-likelihood of pooled failures, for identical components: see `Superposed`."""
        if len(self.kinds) > 1:
            raise ModelError("the likelihood is offered only for identical components.")
        log = resolve_ties(self.model, as_log(log), ties, resolution)[0]
        keep = self.kept_by_pm() if log.n_pm else 1.0
        steady_systems(log, self.initial, self.pm_every)
        value, error = loglik_of(log, next(iter(self.kinds)), self.size, keep, self.initial)
        if error > 0.1:
            message = (
                f"the ways to share out these failures are sampled, with an error of {error:.1g}."
            )
            warnings.warn(message, ImperfectWarning, stacklevel=2)
        return value

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        """One for each of `kinds`."""
        return [Equilibrium(life) for life in self.kinds]

    @property
    def counts(self) -> Ints:
        return np.array(list(self.kinds.values()))

    def kept_by_pm(self) -> float:
        if self.rho_pm is None:
            raise ModelError(
                "the effect of PM on the components, rho_pm, is not known. Give a value, as in "
                "SRP(..., rho_pm=0.7), or in a forecast assume={'rho_pm': 0.7}."
            )
        return 1 - self.rho_pm

    def opening(self, lanes: int, initial: str | None, rng: np.random.Generator) -> Floats:
        if initial not in STEADY:
            return np.zeros((lanes, self.size))
        laws = list(zip(self.equilibria, self.kinds.values(), strict=True))
        ages = np.hstack([law.rvs((lanes, count), rng) for law, count in laws])
        if initial == "after-repair":
            rates = np.repeat([1 / law.mean for law, _ in laws], self.counts)
            ages[np.arange(lanes), rng.choice(self.size, lanes, p=rates / rates.sum())] = 0.0
        return ages

    def _run(
        self, state: Floats, schedule: Schedule, rng: np.random.Generator, record: bool
    ) -> Run:
        keep = self.kept_by_pm() if np.isfinite(schedule.pm_times).any() else 1.0
        return superpose(list(self.kinds), self.counts, keep, state, schedule, rng, record)

    def settling(self, period: float) -> int:
        keep, life = self.kept_by_pm(), max(law.mean for law in self.equilibria) / period
        if keep in (0, 1):
            return 1
        # Until PM has wiped out the starting ages, or if it is weak, until replacements have.
        by_pm = min(25 / -math.log(keep), 200 * life)
        return math.ceil(max(by_pm, min(50 * life, 200)))

    def present(self, log: Log, paths: int, rng: np.random.Generator) -> Floats:
        return follow_ages(self, log, self._named(log), paths, rng)

    def sf(self, state: Floats, times: Floats) -> Floats:
        total = np.zeros(times.shape)
        for life, columns in self.by_kind():
            for ages in state[:, columns].T:
                total += life.cumulative_intensity(ages[:, None], times)
        return np.exp(-total)

    def by_kind(self) -> Iterator[tuple[Distribution, slice]]:
        """Each life, with the columns of a state that have it."""
        for (life, count), end in zip(self.kinds.items(), self.counts.cumsum(), strict=True):
            yield life, slice(end - count, end)

    def notes_on(self, log: Log) -> list[Note]:
        if (self._named(log) >= 0).any():
            return [
                Note(
                    "component-known",
                    f"The column {COLUMN!r} says which component failed, wherever it is filled.",
                )
            ]
        if log.columns is not None and COLUMN in log.columns:
            return [
                Note(
                    "component-unused",
                    f"The column {COLUMN!r} does not hold the components' names, and is not used.",
                )
            ]
        return []

    def _named(self, log: Log) -> Ints:
        """For each event, the column of the component that failed, or −1."""
        if log.columns is None or COLUMN not in log.columns:
            return np.full(len(log.time), -1)
        names = pd.Index([_label(name) for name in self.components])[self._order]
        codes, cells = pd.factorize(log.columns[COLUMN].where(log.kind == FAILURE))
        places = names.get_indexer(pd.Index([_label(cell) for cell in cells]))
        if (places < 0).any() and len(self.kinds) == 1:
            places[:] = -1  # it may name the type of part, and not its place
        elif (places < 0).any():
            raise ModelError(
                f"the log's column {COLUMN!r} has {cells[places < 0][0]!r}, but the components are "
                f"{', '.join(map(_label, list(self.components)[:8]))}. Rename them, or the column."
            )
        return np.where(log.kind == PM, -1, np.append(places, -1)[codes])

    __str__ = printed(repr)

    def __repr__(self) -> str:
        parts = [f"[{life!r}] * {n}" if n > 1 else f"[{life!r}]" for life, n in self.kinds.items()]
        shown = " + ".join(parts).replace("] + [", ", ")
        options = {"initial": self.initial, "pm_every": self.pm_every, "rho_pm": self.rho_pm}
        given = "".join(
            f", {name}={value!r}" for name, value in options.items() if value is not None
        )
        return f"SRP({shown if len(parts) <= 6 else f'<{self.size:,} components>'}{given})"


class _Series(PooledDynamics):
    """After the clock, its state is each component's age."""

    instead = " For one component, use its own process, such as Renewal().at(fit.params)."

    def __init__(self, srp: SRP) -> None:
        super().__init__("SRP", Effect("pm", (RHO,)), srp.initial, srp.pm_every)
        self._srp, self.state, self.expense = srp, ("age",) * (1 + srp.size), srp.size * srp.cost

    @property
    def steady_rate(self) -> float:  # type: ignore[override]
        laws = zip(self._srp.equilibria, self._srp.counts, strict=True)
        return float(sum(count / law.mean for law, count in laws))

    def forgetting(self, effects: Effects, strengths: Floats) -> Floats:
        return np.where(np.arange(strengths.shape[1]) == REPAIR, 1 / self._srp.size, strengths)

    def intensity(self, p: Any, state: Columns, gap: Floats) -> tuple[Floats, Floats]:
        ages = np.array(state[1:])
        return np.log(self._hazards(ages + gap).sum(axis=0)), self._total(ages, gap)

    def wait(self, p: Any, state: Columns, cumulative: Floats) -> Floats:
        """No component has all of it by then, and one has its share."""
        ages, srp = np.array(state[1:]), self._srp
        lives = [(Hazard(life.baseline, tuple(life.values)), own) for life, own in srp.by_kind()]
        low, high = (
            np.min([life.wait(ages[own], total).min(axis=0) for life, own in lives], axis=0)
            for total in (cumulative / srp.size, cumulative)
        )
        ends = np.log(np.clip([low, high], 1e-300, 1e300))
        gap = np.exp(
            solve_rising(
                lambda t: np.log(self._total(ages, np.exp(t)) / cumulative), ends[0], ends[1], 1e-9
            )
        )
        return np.where(gap < 1e299, gap, np.inf)

    def maintain(self, p: Any, state: Columns, gap: Floats, done: Ints) -> list[Floats]:
        ages = np.array(state[1:]) + gap
        totals = np.cumsum(self._hazards(ages), axis=0)
        culprit = (totals < p.chance * totals[-1]).sum(axis=0)
        ages[(done == REPAIR) & (culprit == np.arange(len(ages))[:, None])] = 0.0
        return [state[0] + gap, *ages * np.where(done > REPAIR, 1 - getattr(p, "rho", 0.0), 1.0)]

    def _hazards(self, ages: Floats) -> Floats:
        return np.vstack([life.hazard(ages[own]) for life, own in self._srp.by_kind()])

    def _total(self, ages: Floats, gap: Floats) -> Floats:
        parts = [
            life.cumulative_intensity(ages[own], gap).sum(axis=0)
            for life, own in self._srp.by_kind()
        ]
        return np.asarray(np.sum(parts, axis=0))


def _read(record: Record) -> SRP:
    lives = [read_life(life) for life in record["lives"]]
    components = {read_cell(name): lives[k] for name, k in record["components"]}
    return SRP(components, **{name: record[name] for name in ("initial", "pm_every", "rho_pm")})


READERS["srp"] = _read


def _label(name: object) -> str:
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def _read_components(given: object) -> dict[Any, Distribution]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ModelError(
            f"components must be a list of lives, such as [Weibull(scale=1, shape=2)] * 3, not "
            f"{given!r}. To estimate the life, use Superposed(3).fit(log)."
        )
    named = dict(given) if isinstance(given, Mapping | pd.Series) else dict(enumerate(given, 1))
    if not named:
        raise ModelError("an SRP needs at least one component.")
    lives: dict[int, Distribution] = {}
    for name, life in named.items():
        if id(life) not in lives:
            with blaming(f"component {name}"):
                lives[id(life)] = _life(life)
    return {name: lives[id(life)] for name, life in named.items()}


def _life(given: object) -> Distribution:
    if isinstance(given, BaseFit):
        given.require_convergence()
        given = given.process
    if not isinstance(given, Process):
        return as_distribution(given)
    model = given.model
    renews = model.ageless or (model.traits.first_life and model.repair == PERFECT)
    if model.frailty or model.covariates or not renews:
        raise ModelError(
            f"{model.name} is not a plain renewal process. For components that are repaired "
            "imperfectly, or differ between systems, use imperfect.systems.Plant."
        )
    names = [p.name for p in model.baseline_parameters]
    life = model.hazard(np.array(given.values(names)), 1.0)
    return Distribution(life.baseline, **dict(zip(names, life.params, strict=True)))


_TIME, _WHO = 0, 1
_READ, _FILLED, _DRAWN = range(3)
_EVENTS, _FAILURES = 0, 1
_NEVER_FAILS, _UNDEFINED = -1, -2
_STREAM = 1 << 40  # draws in a lane's stream that belong to one kind


class _Kinds(NamedTuple):
    """Kind k has the components from `offsets[k]`. PM multiplies their ages by `keep`."""

    inverse: Ints
    params: Floats
    offsets: Ints
    of: Ints
    keep: float


class _Room(NamedTuple):
    """One thread's. A component's age is the time since it was `born`."""

    tree: Floats
    born: Floats
    lives: Floats
    cursors: Ints
    work: Floats


class _Record(NamedTuple):
    offsets: Ints
    time: Floats
    kind: Ints
    component: Ints


def superpose(
    lives: Sequence[Distribution],
    counts: Ints,
    keep: float,
    ages: Floats,
    schedule: Schedule,
    rng: np.random.Generator,
    record: bool,
) -> Run:
    """There are `counts` of each life. `ages` has a column for each of them in that order."""
    lanes, size = ages.shape
    params = np.zeros((len(lives), max(len(life.params) for life in lives)))
    for row, life in zip(params, lives, strict=True):
        row[: len(life.params)] = life.values
    addresses = np.array([life.baseline.inverse.address for life in lives])
    of = np.repeat(np.arange(len(lives)), counts)
    kinds, keys = _Kinds(addresses, params, offsets_of(counts), of, keep), stream_keys(rng, lanes)
    tally, times, final = np.zeros((2, lanes), np.int64), np.empty((2, lanes)), np.empty(ages.shape)
    ages = np.ascontiguousarray(ages)

    def run(events: Ints) -> _Record:
        offsets = offsets_of(events)
        out = _Record(offsets, *(np.empty(offsets[-1], t) for t in (float, np.int8, np.int32)))

        def task(first: int, last: int) -> None:
            room = _Room(
                np.full((2 << (size - 1).bit_length(), 2), np.inf),
                np.empty(size),
                np.empty((len(lives), BLOCK)),
                np.empty((len(lives), 3), np.int64),
                np.empty((ROWS, BLOCK)),
            )
            _run(kinds, keys, ages, schedule, first, last, room, out, tally, times, final)

        in_threads(task, lanes, 4 * offsets[-1] or 200 * lanes)
        _check(tally[_EVENTS], schedule, record)
        return out

    if not (record and schedule.counted):
        run(np.zeros(lanes, np.int64))  # to count, so that a record takes only the room it needs
    result = Run(tally[_FAILURES], times[0], times[1], final)
    if not record:
        return result
    out = run(schedule.failures if schedule.counted else tally[_EVENTS].copy())
    return result._replace(
        events=Events(out.offsets, out.time, out.kind, False), components=out.component
    )


def _check(events: Ints, schedule: Schedule, record: bool) -> None:
    if (events == _UNDEFINED).any():
        raise SimulationError("a component's life is not a number. Check its distribution.")
    if (events == _NEVER_FAILS).any():
        raise SimulationError(
            "a system never fails again, since its components' hazards die away. Pass horizon=."
        )
    schedule.check(int(events.sum() if record else events.max()))


@kernel
def _run(
    kinds: _Kinds,
    keys: NDArray[np.uint64],
    ages: Floats,
    schedule: Schedule,
    first: int,
    last: int,
    room: _Room,
    out: _Record,
    tally: Ints,
    times: Floats,
    final: Floats,
) -> None:
    tree, born, lives, cursors, _ = room
    size, leaves, record, total = len(born), len(tree) // 2, len(out.time) > 0, 0
    for lane in range(first, last):
        key, horizon, wanted = keys[lane], schedule.horizon[lane], schedule.failures[lane]
        for j in range(size):
            born[j] = -ages[lane, j]
        for k in range(len(cursors)):
            cursors[k, _READ] = cursors[k, _FILLED] = cursors[k, _DRAWN] = 0
        now, pms, failures, row, times[0, lane] = 0.0, 0, 0, out.offsets[lane], np.inf
        budget = schedule.max_events - (total if record else 0)
        sound = _draw_all(kinds, key, now, 0, room)
        while sound and failures + pms <= budget:
            stop = min(pm_time(schedule, lane, pms), horizon)
            most = min(wanted, budget + 1 - pms)
            due, j = tree[1, _TIME], int(tree[1, _WHO])
            times[0, lane] = due if failures == 0 and due < stop else times[0, lane]
            while due < stop and failures < most:
                now = born[j] = after(now, due)
                if record:
                    out.time[row], out.kind[row], out.component[row] = now, FAILURE, j
                row, failures, k = row + 1, failures + 1, kinds.of[j]
                if cursors[k, _READ] == cursors[k, _FILLED]:
                    sound &= _refill(kinds, k, key, room)
                due, j = _replay(tree, leaves + j, now + lives[k, cursors[k, _READ]])
                cursors[k, _READ] += 1
            if failures == most or stop == np.inf:
                break
            now, pms = max(stop, now), pms + 1
            if record:
                out.time[row], out.component[row] = now, -1
                out.kind[row] = PM if stop < horizon else END
            row += 1
            if stop == horizon:
                break
            for j in range(size):
                born[j] = now - kinds.keep * (now - born[j])
            sound &= _draw_all(kinds, key, now, pms, room)
        events, total = failures + pms, total + failures + pms
        if not sound:
            events = _UNDEFINED
        elif now < horizon and failures < wanted and events <= budget:
            events = _NEVER_FAILS
        tally[_EVENTS, lane], tally[_FAILURES, lane], times[1, lane] = events, failures, now
        for j in range(size):
            final[lane, j] = now - born[j]
        if events > budget:
            return


@inline
def _replay(tree: Floats, node: int, time: float) -> tuple[float, int]:
    """Set a leaf, play its matches up to the root without a branch, and return the winner."""
    who = tree[node, _WHO]
    tree[node, _TIME] = time
    while node > 1:
        rival = tree[node ^ 1, _TIME]
        who, time = where(rival < time, tree[node ^ 1, _WHO], who), where(rival < time, rival, time)
        node >>= 1
        tree[node, _TIME], tree[node, _WHO] = time, who
    return time, int(who)


@helper
def _refill(kinds: _Kinds, k: int, key: np.uint64, room: _Room) -> bool:
    """Blocks grow with what was used, so that a short history draws few lives in vain."""
    work, drawn, sound = room.work, room.cursors[k, _DRAWN], True
    n = min(max(drawn, 8), BLOCK)
    for i in range(n):
        work[AGE, i], work[CUMULATIVE, i] = 0.0, -log(uniform(key, (k + 1) * _STREAM + drawn + i))
    call(kinds.inverse[k], kinds.params[k], work, n)
    for i in range(n):
        room.lives[k, i] = work[GAP, i]
        sound &= work[GAP, i] >= 0.0
    room.cursors[k, _READ], room.cursors[k, _FILLED], room.cursors[k, _DRAWN] = 0, n, drawn + n
    return sound


@helper
def _draw_all(kinds: _Kinds, key: np.uint64, now: float, pms: int, room: _Room) -> bool:
    """Every component's next failure, given its age."""
    tree, born, work = room.tree, room.born, room.work
    leaves, sound = len(tree) // 2, True
    for k in range(len(kinds.inverse)):
        for start in range(kinds.offsets[k], kinds.offsets[k + 1], BLOCK):
            n = min(BLOCK, kinds.offsets[k + 1] - start)
            for i in range(n):
                work[AGE, i] = now - born[start + i]
                work[CUMULATIVE, i] = -log(uniform(key, pms * len(born) + start + i))
            call(kinds.inverse[k], kinds.params[k], work, n)
            for i in range(n):
                node = leaves + start + i
                tree[node, _TIME], tree[node, _WHO] = now + work[GAP, i], start + i
                sound &= work[GAP, i] >= 0.0
    for node in range(leaves - 1, 0, -1):
        winner = 2 * node + (tree[2 * node + 1, _TIME] < tree[2 * node, _TIME])
        tree[node, _TIME], tree[node, _WHO] = tree[winner, _TIME], tree[winner, _WHO]
    return sound


_FEWEST = 100  # particles; fewer would be biased towards the ages expected without a history
_HELD = 2_000_000  # ages in memory


@np.errstate(all="ignore")
def follow_ages(srp: SRP, log: Log, named: Ints, paths: int, rng: np.random.Generator) -> Floats:
    """So many rows for each system. `named` is the component that failed at each event, or −1."""
    steady = steady_systems(log, srp.initial, srp.pm_every)
    particles, gaps, parts = max(paths, _FEWEST), log.gaps(), []
    width = max(_HELD // (particles * srp.size), 1)
    for first in range(0, log.n_systems, width):
        systems = np.arange(first, min(first + width, log.n_systems))
        ages = np.zeros((len(systems), particles, srp.size))
        if steady[systems].any():
            drawn = srp.opening(ages.size // srp.size, srp.initial, rng).reshape(ages.shape)
            ages[steady[systems]] = drawn[steady[systems]]
        starts, sizes = log.offsets[systems], np.diff(log.offsets)[systems]
        for step in range(sizes.max()):
            going = np.flatnonzero(sizes > step)
            rows = starts[going] + step
            ages[going] = _step(srp, ages[going], gaps[rows], log.kind[rows], named[rows], rng)
        if (lost := np.isnan(ages).any(axis=(1, 2))).any():
            raise ModelError(
                f"{srp!r} cannot have given the history of system {log.systems[systems[lost][0]]}. "
                "Check the lives, their number and the unit of time."
            )
        parts.append(ages[:, rng.permutation(particles)[:paths]].reshape(-1, srp.size))
    return np.vstack(parts)


def _step(
    srp: SRP, ages: Floats, gap: Floats, kind: Ints, named: Ints, rng: np.random.Generator
) -> Floats:
    """`ages` is `[system, particle, component]`. Each system has one event."""
    log_weight, hazards, failed = np.zeros(ages.shape[:2]), np.empty(ages.shape), kind == FAILURE
    for life, columns in srp.by_kind():
        log_weight -= life.cumulative_intensity(ages[..., columns], gap[:, None, None]).sum(axis=2)
        hazards[..., columns] = life.hazard(ages[..., columns] + gap[:, None, None])
    possible = (named[:, None] < 0) | (named[:, None] == np.arange(srp.size))
    totals = np.cumsum(np.where(possible[:, None], hazards, 0.0), axis=2)
    log_weight += np.where(failed[:, None], np.log(totals[..., -1]), 0.0)
    log_weight = np.where(log_weight < np.inf, log_weight, -np.inf)
    best = log_weight.max(axis=1, keepdims=True)
    kept = resample(np.nan_to_num(np.exp(log_weight - best), nan=1.0), ages.shape[1], rng)
    ages, totals = (np.take_along_axis(a, kept[..., None], 1) for a in (ages, totals))
    ages += np.where(best > -np.inf, gap[:, None], np.nan)[..., None]
    culprit = (totals < totals[..., -1:] * (1 - rng.random((*kept.shape, 1)))).sum(axis=2)
    ages[failed[:, None, None] & (culprit[..., None] == np.arange(srp.size))] *= 0.0
    if (kind == PM).any():
        ages[kind == PM] *= srp.kept_by_pm()
    return ages
