"""What the SRP, SIM and IAT1 share: their state is a row of numbers, and no single age."""

from __future__ import annotations

import math
import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from imperfect.baselines.adapters import stretched
from imperfect.baselines.distribution import FAMILIES, Distribution
from imperfect.baselines.equilibrium import Life
from imperfect.baselines.margin import Margin
from imperfect.core.effects import Effect, Effects
from imperfect.core.numpy_dynamics import NumPyDynamics
from imperfect.core.process import Covariates, Observed, Process, Size, Ties
from imperfect.core.schedule import BLURRED, ENDLESS, EVENTS, OUTLASTS, Futures, Run, Schedule
from imperfect.core.structure import STEADY, Traits, refuse_options
from imperfect.errors import FileError, ModelError
from imperfect.estimation.bootstrap import Bootstrap
from imperfect.inference.base import BaseFit
from imperfect.inference.data import ModelData, fit_data
from imperfect.inference.records import Record, read_law, write_file, write_law
from imperfect.likelihoods.ties import resolve_ties
from imperfect.limits import MAX_FORECAST_EVENTS
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.log import take_systems
from imperfect.logs.ties import coarse_step
from imperfect.messages import Note, plural
from imperfect.models.base import Model
from imperfect.numerics.arrays import Floats, Ints, group_of, padded
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import Workers, check_workers, replicate
from imperfect.numerics.streams import Seed

_MIXING = 60  # failures of each component, after which their time since a PM has settled
_PATHS = 64  # states that stand for a system whose own is hidden
_HELD = 2_000_000  # numbers of states in memory


class PooledModel(Model):
    """A model of pooled failures."""

    keeps_ties = False
    effects = Effects.of(Effect("repair"), Effect("pm"), {})
    initial: str | None

    def __init__(self, initial: str | None, others: Mapping[str, Any]) -> None:
        refuse_options(type(self).__name__, others)
        self.initial = _check_start(initial)

    def prepare(self, log: Log, ties: Ties | None, resolution: float | None) -> ModelData:
        return self.restore(*resolve_ties(self, log, ties, resolution), {})

    def fit_resolved(
        self, log: Log, notes: Sequence[Note], fixed: Mapping[str, float] | None
    ) -> Any:
        """To a log without ties, and without warnings."""
        return fit_data(self.restore(log, notes, {}), fixed)

    def suited(self, options: dict[str, Any], log: Log) -> dict[str, Any]:
        """It has its own rule for PM, and takes no known age."""
        initial = options.get("initial")
        return {"initial": initial} if initial in ("new", *STEADY) else {}


class PooledFit(BaseFit):
    """Made by `SIM.fit`, `IAT1.fit` and `Superposed.fit`."""

    _kind = "pooled-fit"

    def bootstrap(
        self, replicates: int = 1000, *, seed: Seed = None, **workers: Unpack[Workers]
    ) -> Bootstrap:
        """As `Fit.bootstrap`."""
        self.require_convergence()
        check_workers(workers)
        task = partial(_refit, self.model, self.process, self.log, self.fixed)
        found = replicate(task, replicates, "bootstrap", seed=seed, batch=10, **workers)
        notes = [
            Note(
                "replicates-failed",
                f"{n:,} of {plural(replicates, 'replicate')} could not be used: {reason}",
            )
            for reason, n in found.failed.items()
        ]
        if not found.results:
            raise ModelError(notes[0])
        params = pd.DataFrame(np.array(found.results), columns=self.params.index)
        return Bootstrap(
            self.params, params, dict(found.failed), (*notes, *self._narrowness("bootstrap"))
        )

    def _rejected(self, i: int, z: float) -> None:
        return None

    def _clusters(self) -> float:
        return self.log.n_systems

    def _assumed(self) -> list[Note]:
        actions = len(self.log.actions)
        text = f"The log names {plural(actions, 'action')}, which are not told apart."
        return [Note("actions-alike", text)] if actions > 1 else []

    def _cautions(self) -> list[Note]:
        text = (
            "The times are recorded in steps that are coarse beside the intervals, which makes "
            "failures look more regular than they are. ties='jitter' allows for that."
        )
        return [Note("coarse-times", text, step=step)] if (step := coarse_step(self.log)) else []


class PooledDynamics(NumPyDynamics):
    """A process event by event, for the rules of policies. All else runs on its own kernel."""

    traits = Traits(settles=True)
    keeps_ties, draws = False, True
    repair = Effect("repair")

    def __init__(self, name: str, pm: Effect, initial: str | None, pm_every: float | None) -> None:
        self._name, self.effects, self.initial = name, Effects.of(self.repair, pm, {}), initial
        self.pm_every = pm_every

    def __repr__(self) -> str:
        return self._name


class PooledProcess(Process):
    """A process of pooled failures. Each supplies its own states and its own kernel."""

    hidden = True  # whether `sf` differs between the states that `present` gives a system

    def __init__(self, initial: str | None, pm_every: float | None) -> None:
        self.initial = _check_start(initial)
        self.pm_every = None if pm_every is None else Parameter("pm_every", True).check(pm_every)

    @abstractmethod
    def opening(self, lanes: int, initial: str | None, rng: np.random.Generator) -> Floats:
        """States at the start of observation, if there has been no PM."""

    @abstractmethod
    def present(self, log: Log, paths: int, rng: np.random.Generator) -> Floats:
        """So many equally likely states for each system in turn, at the end of its history."""

    @abstractmethod
    def sf(self, state: Floats, times: Floats) -> Floats:
        """The probability of no failure within each of a lane's row of times, without PM."""

    @abstractmethod
    def settling(self, period: float) -> int:
        """The periods of PM that turn the steady state without it into the one with it."""

    @abstractmethod
    def notes_on(self, log: Log) -> list[Note]:
        """What a forecast from this log assumes."""

    @abstractmethod
    def _run(
        self, state: Floats, schedule: Schedule, rng: np.random.Generator, record: bool
    ) -> Run:
        """With a system of the schedule for each lane."""

    @abstractmethod
    def _record(self) -> Record: ...

    def start(
        self,
        schedule: Schedule,
        rng: np.random.Generator,
        initial: str | None = None,
        covariates: pd.DataFrame | None = None,
    ) -> tuple[Floats, Schedule]:
        refuse_options(self.name, {"covariates": covariates})
        lanes, period, initial = len(schedule.horizon), schedule.pm_every, initial or self.initial
        if period == math.inf or initial not in STEADY:
            return self.opening(lanes, initial, rng), schedule
        periods = self.settling(period)
        horizon = period * (periods + rng.random(lanes))
        unseen = Schedule.of(lanes, horizon=horizon, pm_every=period)
        run = self.advance(self.opening(lanes, "stationary", rng), unseen, rng)
        first_pm = period - run.end % period
        if initial == "after-repair":
            # A failure picked at random from very many is a typical one.
            least = int(max(_MIXING * self.size, 10 * run.failures.mean() / periods))
            picked = rng.integers(least, 2 * least, lanes)
            onward = Schedule.of(
                lanes, failures=picked, pm_times=first_pm[:, None], pm_every=period
            )
            run = self.advance(run.state, onward, rng)
            first_pm = period - (run.end - first_pm) % period
        return run.state, schedule._replace(pm_times=first_pm[:, None])

    def condition(
        self,
        log: Log,
        ties: Ties | None = None,
        resolution: float | None = None,
        covariates: Covariates = None,
    ) -> Observed:
        log, notes = resolve_ties(self.model, log, ties, resolution)
        return _Observed(self, log, (*self.notes_on(log), *notes))

    def advance(
        self, state: Floats, schedule: Schedule, rng: np.random.Generator, record: bool = False
    ) -> Run:
        paths = len(state) // len(schedule.horizon)
        horizon, failures = np.repeat(schedule.horizon, paths), np.repeat(schedule.failures, paths)
        most = schedule.max_total if record else schedule.max_events
        return self._run(
            state,
            schedule._replace(horizon=horizon, failures=failures, max_events=most),
            rng,
            record,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        write_file({"initial": self.initial, "pm_every": self.pm_every} | self._record(), path)


class _Observed(Observed):
    process: PooledProcess

    @property
    def at_once(self) -> int:
        return max(_HELD // 400 // self.process.size, 1)

    def state(self, paths: int, rng: np.random.Generator) -> Floats:
        return self.process.present(self.log, paths, rng)

    def chance_of_failure(self, times: Floats, rng: np.random.Generator) -> Floats:
        paths = _PATHS if self.process.hidden else 1
        states = self.state(paths, rng).reshape(len(times), paths, -1)
        shares, width = np.empty(times.shape), max(_HELD // (paths * times.shape[1]), 1)
        for part in (slice(i, i + width) for i in range(0, len(times), width)):
            lanes = states[part].reshape(-1, states.shape[2])
            survival = self.process.sf(lanes, np.repeat(times[part], paths, axis=0))
            shares[part] = 1 - survival.reshape(-1, paths, times.shape[1]).mean(axis=1)
        return shares

    def futures(
        self,
        systems: Ints,
        schedule: Schedule,
        draws: pd.DataFrame | None,
        size: Size,
        rng: np.random.Generator,
        out: Futures,
    ) -> Ints:
        log = take_systems(self.log, systems)
        tally = np.zeros(BLURRED + 1, np.int64)
        own = self.process
        within = schedule._replace(max_events=MAX_FORECAST_EVENTS)
        # The first failure may lie beyond the horizon, so the same states run again to find it.
        reach = np.minimum(schedule.horizon + schedule.follow, 1e300)
        once = within._replace(horizon=reach, failures=np.ones(len(systems), np.int64))
        rows: Any = [{}] if draws is None else draws.to_dict("index").values()
        for i, process in enumerate(own.at(row) if row else own for row in rows):
            state = process.present(log, size.paths, rng)
            columns = slice(i * size.paths, (i + 1) * size.paths)
            out.counts[:, columns] = process.advance(state, within, rng).failures.reshape(
                len(systems), -1
            )
            out.lives[:, columns] = process.advance(state, once, rng).first.reshape(
                len(systems), -1
            )
        tally[OUTLASTS] = np.isinf(out.lives).sum() if schedule.follow < math.inf else 0
        # Each future also draws its components, and follows their history.
        events = out.counts.mean() + schedule.horizon.mean() / schedule.pm_every + 2 * own.size
        events += len(log.time) / len(systems) * own.size if own.size > 1 else 0
        tally[EVENTS] = 2 * own.cost * events * out.counts.size
        return tally


def _check_start(initial: object) -> str | None:
    name = initial.lower().replace("_", "-") if isinstance(initial, str) else initial
    if not (name is None or (isinstance(name, str) and name in ("new", *STEADY))):
        raise ModelError(
            f"initial must be 'new', 'after-repair' or 'stationary' here, not {initial!r}."
        )
    return name


def _schedule_like(log: Log) -> Schedule:
    """Each system keeps its PM dates, and its window or else its number of failures."""
    owner, failed = group_of(log.offsets), log.kind == FAILURE
    counted = failed[log.offsets[1:] - 1]
    rows = np.flatnonzero(log.kind == PM)
    return Schedule.of(
        log.n_systems,
        horizon=np.where(counted, np.inf, log.end - log.entry),
        failures=np.where(counted, np.bincount(owner[failed], None, log.n_systems), ENDLESS),
        pm_times=padded(
            owner[rows], log.time[rows] - log.entry[owner[rows]], log.n_systems, np.inf
        ),
    )


def _refit(
    model: PooledModel,
    process: PooledProcess,
    log: Log,
    fixed: Mapping[str, float],
    rng: np.random.Generator,
) -> Floats:
    return np.asarray(
        model.fit_resolved(simulate_like(process, log, rng), (), fixed).params, np.float64
    )


def simulate_like(process: PooledProcess, log: Log, rng: np.random.Generator) -> Log:
    """A simulated log with the systems, the windows and the PM dates of this one."""
    late = log.entry > 0
    initial = process.initial or ("stationary" if late.any() else None)
    state = process.opening(log.n_systems, initial, rng)
    if late.any() and initial in STEADY:
        state[~late] = process.opening(int((~late).sum()), "new", rng)
    like = process.advance(state, _schedule_like(log), rng, record=True).log
    time = like.time + np.repeat(log.entry, np.diff(like.offsets))
    return Log(log.systems, like.offsets, time, like.kind, log.entry)


def write_life(life: Life) -> Record:
    if isinstance(life, Margin):
        return {"times": life.times.tolist(), "survival": life.survival.tolist()}
    if FAMILIES.get(life.baseline.name) is life.baseline:
        return {"distribution": life.baseline.name, "params": life.params}
    source = life.baseline.source
    law = write_life(source) if isinstance(source, Margin) else source and write_law(source)
    if not isinstance(law, dict):
        raise FileError(
            f"{life!r} is code of your own or of another package, and a file holds no code. Save "
            "the values that it was made from."
        )
    return {"stretched": law, "params": life.params}


def read_life(record: Record) -> Life:
    if "times" in record:
        return Margin(np.array(record["times"], float), np.array(record["survival"], float))
    if "distribution" in record:
        return Distribution(str(record["distribution"]), **record["params"])
    law = record["stretched"]
    return Distribution(
        stretched(read_life(law) if "times" in law else read_law(law)), **record["params"]
    )
