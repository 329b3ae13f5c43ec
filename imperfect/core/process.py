"""`Process`: anything that fails."""

from __future__ import annotations

import copy
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.core.dynamics import Dynamics
from imperfect.core.effects import FIRST_ACTION, PLAIN_PM, Effects
from imperfect.core.schedule import ENDLESS, Events, Futures, Run, Schedule, check_events
from imperfect.core.structure import Initial, refuse_options
from imperfect.errors import ModelError, SimulationError
from imperfect.limits import MAX_EVENTS, MAX_SYSTEM_EVENTS, within_memory
from imperfect.logs import PM, Log
from imperfect.messages import Note
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of
from imperfect.numerics.copulas import Copula
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator

Ties = Literal["merge", "keep", "spread", "jitter"]
Covariates = pd.DataFrame | Mapping[str, Any] | None


class Process(ABC):
    """A model with values for its parameters. Made by `Model.at` and `SRP`, or taken from a fit.

    All that is asked of a process goes through `start`, `condition` and `advance`. A state is the
    process's own affair: it stands for some lanes, each a system or one future of it.
    """

    model: Dynamics
    _values: dict[str, float]
    terms: Sequence[str] = ()  # of the covariates
    coding: Any = None  # how a fit coded them
    laws: Mapping[str, Any] = MappingProxyType({})  # of a population's parameters
    components: Mapping[Any, Any] = MappingProxyType({})  # their lives, if it is a series system
    copula: Copula | None = None  # of neighbouring intervals, if that is how they depend
    size = 1  # numbers in a state, about
    cost = 1  # of an event, as a multiple of the usual

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def params(self) -> pd.Series[float]:
        return pd.Series(self._values, name="value", dtype=float)

    def values(self, names: Iterable[str]) -> list[float]:
        """The values of these parameters, which must have been given."""
        names = list(names)
        if missing := [name for name in names if name not in self._values]:
            problem = f"{self.model.name} needs a value for {', '.join(missing)} here."
            text = f"{problem} Give it in .at({missing[0]}=...)."
            raise ModelError(Note("value-missing", text, problem=problem, name=missing[0]))
        return [self._values[name] for name in names]

    @abstractmethod
    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Self:
        """This process with other values for some parameters, such as a row of `Fit.draws`."""

    def varying(self, **laws: Any) -> Population:
        """A population in which each system draws its own value of some parameters.

        A law is a frozen SciPy distribution, a mapping from values to their shares, or a
        sequence with one value for each system.
        """
        return Population(self, laws)

    def loglik(
        self, log: Log | pd.DataFrame, *, ties: Ties | None = None, resolution: float | None = None
    ) -> float:
        """The log-likelihood of a log. Ties are treated as in `Model.fit`."""
        raise ModelError(
            f"{self.name} has no likelihood of a log. compare(by='prediction') ranks it."
        )

    @abstractmethod
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the process as JSON that `imperfect.load` reads."""

    @abstractmethod
    def start(
        self,
        schedule: Schedule,
        rng: np.random.Generator,
        initial: str | None = None,
        covariates: pd.DataFrame | None = None,
    ) -> tuple[Any, Schedule]:
        """The state of the schedule's systems, by default as the model's `initial` says.

        A start in service also moves the first PM, so the schedule is returned too.
        """

    @abstractmethod
    def condition(
        self,
        log: Log,
        ties: Ties | None = None,
        resolution: float | None = None,
        covariates: Covariates = None,
    ) -> Observed:
        """The systems of a log, at its end. `covariates` are those that they will have."""

    @np.errstate(all="ignore")
    def chance_of_failure(self, log: Log, times: Floats, rng: np.random.Generator) -> Floats:
        """Within each of a system's row of times from the end of a log without ties, with no PM."""
        shares = self.condition(log, "keep").chance_of_failure(times, rng)
        if np.isnan(shares).any():
            raise ModelError(f"{self!r} cannot have given the history of some systems.")
        return shares

    @abstractmethod
    def advance(
        self, state: Any, schedule: Schedule, rng: np.random.Generator, record: bool = False
    ) -> Run:
        """Simulate each lane of a state through its system's schedule."""

    @within_memory("the simulation", SimulationError)
    def simulate(
        self,
        systems: int | None = None,
        *,
        failures: int | None = None,
        horizon: float | Sequence[float] | None = None,
        pm_every: float | None = None,
        pm_actions: str | Sequence[str] | None = None,
        covariates: Covariates = None,
        seed: Seed = None,
        max_events: int | None = None,
        **others: Any,
    ) -> Log:
        """Simulate a fleet exactly. One seed gives one Log, on any number of threads.

        Args:
            systems: The number of systems; by default 1, or the rows of `covariates`.
            failures: Stop each system at this failure.
            horizon: Stop each system at this time; one value, or one for each. With both
                `failures` and `horizon`, a system stops at whichever comes first.
            pm_every: The period of preventive maintenance. One due at the horizon is not done.
            pm_actions: The action of each PM, as a cycle that repeats.
            covariates: One row for each system, for a model with covariates.
            seed: Anything that `numpy.random.default_rng` takes.
            max_events: Give up beyond this many events. By default 10⁸, and 10⁷ for one system,
                or as many as `failures` asks for.

        Raises:
            SimulationError: If the process explodes, or may never reach `failures`.
        """
        finish, rng = self._finisher(**others), generator(seed)
        if failures is None and horizon is None:
            raise ModelError("say when to stop: pass failures=, horizon= or both.")
        table = None if covariates is None else pd.DataFrame(covariates).reset_index(drop=True)
        rows = 1 if table is None else len(table)
        n = check_count("systems", rows if systems is None else systems, kind="events")
        failures = ENDLESS if failures is None else check_count("failures", failures, kind="events")
        limits = self._limits(n, failures if horizon is None else 1, max_events)
        _check_covariates(table, n)
        period = self.period(pm_every)
        cycle = _cycle(pm_actions, period, list(self.model.actions))
        labels = self.model.effects.labels
        codes = [FIRST_ACTION + labels.index(a) if a in labels else PLAIN_PM for a in cycle]
        ends = np.inf if horizon is None else _check_horizon(horizon, n)
        schedule = Schedule.of(n, horizon=ends, failures=failures, pm_every=period, **limits)
        schedule = schedule._replace(pm_codes=np.array([codes or [PLAIN_PM]]))
        run = self.advance(*self.start(schedule, rng, covariates=table), rng, record=True)
        assert run.events is not None
        varying = f", varying in {', '.join(self.laws)}" if self.laws else ""
        notes = [Note("simulated", f"Simulated from {self!r}{varying}.")]
        if run.events.blurred:
            notes.append(_BLURRED)
        offsets, time, kind, _ = run.events
        actions = tuple(sorted(set(cycle)))
        return Log(
            systems=pd.RangeIndex(1, n + 1),
            offsets=offsets,
            time=time,
            kind=kind,
            entry=np.zeros(n),
            action=_actions(run.events, [actions.index(a) for a in cycle]) if cycle else None,
            actions=actions,
            columns=finish(run, None if table is None else table.iloc[group_of(offsets)]),
            notes=tuple(notes),
        )

    def period(self, pm_every: object) -> float:
        """The period of PM that was asked for, or else its own; infinite for none."""
        given = self.model.pm_every if pm_every is None else pm_every
        if given is None or (isinstance(given, float) and given == math.inf):
            return math.inf
        return Parameter("pm_every", positive=True).check(given)

    def _finisher(self, **others: Any) -> Callable[[Run, Any], Any]:
        """What gives a simulated log its further columns, for `simulate`'s further options."""
        refuse_options(self.name, others)
        return lambda _, columns: columns

    def _limits(self, systems: int, each: int, max_events: int | None) -> dict[str, Any]:
        limit = MAX_EVENTS if max_events is None else check_count("max_events", max_events)
        if systems * each > limit:
            raise SimulationError(
                f"that is at least {systems * each:,} events, at 9 bytes each, and the limit is "
                f"{limit:,}. Ask for fewer, or raise max_events=."
            )
        check_events(systems, systems * each, 13 if self.components else 9, len(self.components))
        own = max(MAX_SYSTEM_EVENTS, 2 * each) if max_events is None else limit
        return {"max_events": own, "max_total": limit}

    __str__ = printed(repr)


_BLURRED = Note(
    "gaps-rounded-up",
    "Some gaps are too short beside the system's age for floating point, and were rounded up to "
    "the shortest it can hold.",
)


class Population:
    """Made by `Process.varying`. It can be simulated, to study what ignoring the spread costs."""

    def __init__(self, process: Process, laws: Mapping[str, Any]) -> None:
        model = process.model
        model.need_clock(", nor parameters that a system could draw for itself")
        if unknown := set(laws) - {p.name for p in model.dynamic_parameters(model.effects)}:
            raise ModelError(
                f"{min(unknown)!r} is no parameter of the baseline or of an effect in {model.name}."
            )
        self.process, self.laws = process, dict(laws)

    def simulate(self, systems: int | None = None, **request: Any) -> Log:
        """As `Process.simulate`."""
        varied = copy.copy(self.process)
        varied.laws = self.laws
        return varied.simulate(systems, **request)

    __str__ = printed(repr)

    def __repr__(self) -> str:
        return visible(f"<{self.process!r}, varying in {', '.join(self.laws)}>")


class Size(NamedTuple):
    """`paths` futures for each of so many `draws` of the parameters, of about `events` each."""

    draws: int
    paths: int
    events: float = 1.0


@dataclass(frozen=True)
class Observed(ABC):
    """Systems with their histories. `log` is as the process sees it, and `notes` say how so.

    `draws` has a row of parameter values for each draw, and None stands for the process's own.
    """

    process: Process
    log: Log
    notes: tuple[Note, ...]

    @property
    def hidden(self) -> bool:
        """Whether a system's state is uncertain, and so dear to find."""
        return True

    @property
    def initial(self) -> Initial:
        """The start, as far as it bears on when PM is due."""
        return "new"

    @property
    def unseen_pm(self) -> Bools | None:
        """The systems whose last PM came at an unknown time, if a steady start was integrated."""
        return None

    @cached_property
    def codes(self) -> Ints:
        """Of the effect that followed each event."""
        return self.process.model.effects.codes(self.log)

    def knowing_pm(self, until: Floats, done: Bools) -> Self:
        """Given that no PM came for so long after the log, and then one where it was `done`."""
        return self

    def facing(self, schedule: Schedule, effects: Effects) -> Self:
        """Made ready for this schedule, whose effects and the log's are these."""
        return self

    def figures(self, schedule: Schedule, levels: Mapping[str, float]) -> dict[str, Any]:
        """The columns of a forecast that need no simulation. `levels` names quantiles of life."""
        return {}

    def usual_draws(self, futures: int) -> int:
        return min(200, futures)

    @property
    def at_once(self) -> int:
        """How many systems `futures` should be given, at most."""
        return 5000

    @abstractmethod
    def state(self, paths: int, rng: np.random.Generator) -> Any:
        """So many equally likely lanes for each system in turn."""

    @abstractmethod
    def chance_of_failure(self, times: Floats, rng: np.random.Generator) -> Floats:
        """Within each of a system's row of times, if no PM comes first."""

    @abstractmethod
    def futures(
        self,
        systems: Ints,
        schedule: Schedule,
        draws: pd.DataFrame | None,
        size: Size,
        rng: np.random.Generator,
        out: Futures,
    ) -> Ints:
        """Fill `out` for some systems, whose schedule this is, and return the tally."""


def _check_horizon(value: object, n: int) -> Floats:
    given = np.asarray(value)
    numbers = given.dtype.kind in "iuf" and given.shape in [(), (n,)]
    if numbers and ((given > 0) & (given < np.inf)).all():
        return given
    each = ", or one for each system" if n > 1 else ""
    raise ModelError(f"horizon must be a finite number above 0{each}, not {value!r}.")


def _check_covariates(table: pd.DataFrame | None, n: int) -> None:
    if table is not None and len(table) != n:
        raise ModelError(f"covariates= has {len(table)} rows for {n} systems. Give one each.")
    if table is not None and {"system", "time", "event", "action"} & set(table):
        raise ModelError(
            "covariates= cannot have a column system, time, event or action. Rename it."
        )


def _cycle(actions: str | Sequence[str] | None, period: float, known: list[str]) -> list[str]:
    cycle = [actions] if isinstance(actions, str) else [str(label) for label in actions or ()]
    if cycle and period == math.inf:
        raise ModelError("pm_actions= says what each PM does. Pass pm_every= to say when.")
    for label in cycle:
        if known and label not in known:
            raise ModelError(
                f"pm_actions= names {label!r}, but the model's actions are {', '.join(known)}."
            )
    return cycle


def _actions(events: Events, cycle: list[int]) -> Ints:
    rows = np.flatnonzero(events.kind == PM)
    first = np.searchsorted(rows, events.offsets)
    number = np.arange(len(rows)) - np.repeat(first[:-1], np.diff(first))
    action = np.full(len(events.kind), -1, np.int16)
    action[rows] = np.array(cycle)[number % len(cycle)]
    return action
