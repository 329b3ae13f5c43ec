"""The process of dynamics with a baseline, and where it leaves each system at the end of a log."""

import copy
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from imperfect.console import visible
from imperfect.core.dynamics import BaselineDynamics, Mechanism
from imperfect.core.effects import NOTHING, REPAIR, Effects
from imperfect.core.likelihood import Likelihood
from imperfect.core.process import Covariates, Observed, Process, Size, Ties
from imperfect.core.schedule import Futures, Run, Schedule
from imperfect.core.structure import STEADY, Initial, known_ages
from imperfect.errors import FileError, ModelError
from imperfect.inference.data import prepare
from imperfect.inference.records import write_file, write_model
from imperfect.logs import Log
from imperfect.logs.reading.read import as_log
from imperfect.messages import Note
from imperfect.multipliers.covariates import coded_design, coming_values, make_design
from imperfect.multipliers.frailty import draw_frailty, frailty_variance
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.streams import stream_keys
from imperfect.renewal.sampling import start_in_service
from imperfect.simulation.current import CurrentState
from imperfect.simulation.lanes import Lanes, Record, record_events, run_lanes, run_to_end
from imperfect.simulation.population import draw_parameters
from imperfect.simulation.states import States

_TERMS = 4e7  # events of the log, over all draws
_STATES = 100_000  # systems times draws, whose states are in memory


class State(NamedTuple):
    """What `advance` takes: lanes, and the routines that move them under these effects."""

    effects: Effects
    mechanism: Mechanism
    lanes: Lanes


@dataclass(frozen=True)
class ObservedHistory(Observed):
    """`design` holds the covariates that each system will have, and `effects` all that may act.

    With `phased`, its state tells apart the times at which an unseen PM may have been.
    """

    likelihood: Likelihood
    design: Floats | None
    effects: Effects
    phased: bool = False

    @property
    def hidden(self) -> bool:
        return self.likelihood.mixes

    @property
    def initial(self) -> Initial:
        return self.process.model.initial

    @property
    def unseen_pm(self) -> Bools | None:
        history = self.likelihood.history
        return None if history.service is None else history.unseen_pm

    def knowing_pm(self, until: Floats, done: Bools) -> Self:
        """That shows when a PM was before a steady start, and with it how old the system is."""
        history, log = self.likelihood.history, self.log
        if (service := history.service) is None or service.period is None:
            return self
        wait = (log.end - log.entry + until) / (service.period * history.unit)
        latest = np.round(np.clip(1 - wait, 0, 1), 9)
        known = np.column_stack([np.where(done, latest, 0.0), latest])
        phases = np.where(history.unseen_pm[:, None], known, service.phases)
        history = replace(history, service=service._replace(phases=phases))
        return replace(self, likelihood=replace(self.likelihood, history=history))

    def facing(self, schedule: Schedule, effects: Effects) -> Self:
        phased = schedule.pm_every < math.inf and bool(self.likelihood.history.unseen_pm.any())
        return replace(self, effects=effects, phased=phased)

    def usual_draws(self, futures: int) -> int:
        """As many as are cheap, since the tails of a total may rest on the draws alone."""
        history = self.likelihood.history
        terms = len(history.gap) * (30 if self.hidden else 1)
        dear = self.hidden and (history.service or self.process.model.between_systems)
        draws = min(int(np.clip(_TERMS / terms, 100, 400 if dear else 5000)), futures)
        # Each draw has a whole number of futures, and rounding that down could lose half of them.
        return draws if draws <= 400 else futures // math.ceil(futures / draws)

    @property
    def at_once(self) -> int:
        return _STATES // (100 if self.phased else 20 if self.hidden else 1)

    @np.errstate(all="ignore")
    def current(
        self, systems: Ints | None = None, draws: pd.DataFrame | None = None
    ) -> CurrentState:
        """Of these systems or all, at each draw or else at the process's values."""
        likelihood, model, design = self.likelihood, self.process.model, self.design
        if systems is not None:
            likelihood = replace(likelihood, history=likelihood.history.take(systems))
            design = None if design is None else design[systems]
        history, parameters = likelihood.history, likelihood.parameters
        n, values = history.n_systems, self._values(parameters, draws)
        x = values / [p.unit for p in parameters]
        x = np.where([p.positive for p in parameters], np.log(x), x)
        final = likelihood.final_state(x, draws is not None, self.phased)
        params = self._values(model.dynamic_parameters(self.effects), draws)
        states = States.replayed(model.mechanism(self.effects, params), history, len(x))
        last, group, multiplier = history.offsets[1:] - 1, final.group, final.frailty
        elapsed = np.where(history.code[last] == NOTHING, history.gap[last] * history.unit, 0.0)[
            group % n
        ]
        if len(final.age):
            states = states.take(group).at_ages(np.maximum(final.age - elapsed, 0.0))
        if design is not None:
            multiplier = (
                multiplier
                * np.exp(values[:, likelihood.layout.covariates] @ design.T).ravel()[group]
            )
        offsets = np.searchsorted(group, np.arange(len(x) * n + 1))
        weight = final.weight / np.add.reduceat(final.weight, offsets[:-1])[group]
        return CurrentState(offsets, weight, states, elapsed, multiplier, *final[4:])

    def state(self, paths: int, rng: np.random.Generator) -> State:
        current = self.current()
        return State(
            self.effects, current.states.mechanism, current.lanes(self.log.n_systems, paths, rng)
        )

    def chance_of_failure(self, times: Floats, rng: np.random.Generator) -> Floats:
        current = self.current()
        return np.column_stack([current.cdf(column) for column in np.ascontiguousarray(times.T)])

    def futures(
        self,
        systems: Ints,
        schedule: Schedule,
        draws: pd.DataFrame | None,
        size: Size,
        rng: np.random.Generator,
        out: Futures,
    ) -> Ints:
        tallies, batch = [], max(self.at_once // len(systems), 1)
        for first in range(0, size.draws, batch):
            current = self.current(systems, None if draws is None else draws[first : first + batch])
            lanes = current.lanes(len(systems), size.paths, rng)
            record = Record(futures=out, column=first * size.paths)
            tallies.append(
                run_lanes(current.states.mechanism, lanes, schedule, record, False, size.events)
            )
        return np.asarray(np.sum(tallies, axis=0))

    @np.errstate(all="ignore")
    def figures(self, schedule: Schedule, levels: Mapping[str, float]) -> dict[str, Any]:
        history, blocks, width = self.likelihood.history, [], 200 if self.hidden else 20_000
        variance, failures = frailty_variance(self.process), history.failures_in(history.offsets)
        for systems in np.split(
            np.arange(history.n_systems), range(width, history.n_systems, width)
        ):
            current = self.current(systems)
            block: dict[str, Any] = {
                "virtual_age": current.mean(current.now.age),
                "intensity": current.mean(current.multiplier * current.now.intensity()),
            }
            if (lost := np.isnan(block["virtual_age"] + current.mean(current.multiplier))).any():
                raise ModelError(
                    f"{self.process!r} cannot have given the history of system "
                    f"{self.log.systems[systems[lost][0]]}: the intensity is negative or "
                    "overflows, or there is no steady state to start from. Check the parameters "
                    "and the unit of time."
                )
            if variance and schedule.pm_every == math.inf:
                block["endless"] = current.too_frail(1 / variance + failures[systems])
            if levels:
                block["p_failure"] = current.cdf(schedule.horizon[systems])
                block["life_mean"] = current.mean_life()
                block |= {name: current.quantile(q) for name, q in levels.items()}
            blocks.append(block)
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def _values(self, parameters: Sequence[Parameter], draws: pd.DataFrame | None) -> Floats:
        names = [p.name for p in parameters]
        if draws is None:
            return np.array([self.process.values(names)])
        return np.array(draws.to_numpy()[:, draws.columns.get_indexer(pd.Index(names))], order="C")


class DynamicProcess(Process):
    model: BaselineDynamics

    def __init__(
        self, model: BaselineDynamics, values: Mapping[str, float], coding: Any = None
    ) -> None:
        self.model, self.coding = model, coding
        known = {p.name: p for p in model.parameters(model.effects)}
        self.terms = [name for name in values if name not in known]
        if self.terms and not model.covariates:
            raise ModelError(
                f"{model.name} has no parameter {self.terms[0]!r}. It has {', '.join(known)}."
            )
        known |= {name: Parameter(name) for name in self.terms}
        self._values = {name: p.check(values[name]) for name, p in known.items() if name in values}
        # The effects of PM and of actions are needed only where these occur.
        own = model.effects.only(() if model.actions else {REPAIR})
        self.values(p.name for p in model.parameters(own))

    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Self:
        changed = {**self._values, **dict({} if params is None else params), **values}
        return type(self)(self.model, changed, self.coding)

    def loglik(
        self, log: Log | pd.DataFrame, *, ties: Ties | None = None, resolution: float | None = None
    ) -> float:
        data = prepare(self.model, as_log(log), ties, resolution, self.coding)
        if data.design is not None:
            data.design.coefficients(self)
        objective = data.objective
        values = self.values(p.name for p in objective.parameters)
        x = [p.coordinate(v) for p, v in zip(objective.parameters, values, strict=True)]
        total = float(objective.by_system(np.array([x])).sum())
        if not total < np.inf:
            raise ModelError(
                f"{self!r} gives this log no likelihood: the intensity is negative or overflows, "
                "kept ties make it unbounded, or there is no steady state to start from. Check "
                "the parameters and the unit of time."
            )
        return total

    def save(self, path: str | os.PathLike[str]) -> None:
        if self.coding is not None:
            raise FileError(
                "this process codes its covariates as a fit did. Save that fit instead."
            )
        write_file(
            {"kind": "process", "model": write_model(self.model), "params": self._values}, path
        )

    def start(
        self,
        schedule: Schedule,
        rng: np.random.Generator,
        initial: str | None = None,
        covariates: pd.DataFrame | None = None,
    ) -> tuple[State, Schedule]:
        model, n = copy.copy(self.model) if initial else self.model, len(schedule.horizon)
        model.initial = initial or model.initial
        keys, effects = stream_keys(rng, n), model.effects.only(schedule.codes)
        params = draw_parameters(self, effects, self.laws, n, rng)
        ages = known_ages(model.initial, pd.RangeIndex(1, n + 1))
        multiplier = draw_frailty(self, n, rng)
        if model.covariates and covariates is None:
            raise ModelError(
                "this model has covariates: pass covariates=, with a row for each system."
            )
        if model.covariates and covariates is not None:
            design = make_design(
                model.covariates, covariates, self.coding, lambda i: f"system {i + 1}"
            )
            multiplier *= np.exp(design.matrix @ design.coefficients(self))
        if np.isnan(ages).any():
            raise ModelError(
                f"initial= has no age for system {np.isnan(ages).argmax() + 1}. Add it."
            )
        if model.initial in STEADY:
            ages, schedule = start_in_service(model, effects, params, multiplier, schedule, rng)
        mechanism = self.model.mechanism(effects, params)
        return State(effects, mechanism, Lanes.at_ages(mechanism, ages, multiplier, keys)), schedule

    def condition(
        self,
        log: Log,
        ties: Ties | None = None,
        resolution: float | None = None,
        covariates: Covariates = None,
    ) -> ObservedHistory:
        model, design, notes = self.model, None, tuple[Note, ...]()
        if missing := tuple(label for label in model.actions if label not in log.actions):
            log = replace(log, actions=(*log.actions, *missing))  # a part of a fleet may lack some
        data = prepare(model, log, ties, resolution, self.coding)
        if data.design is not None:
            data.design.coefficients(self)
            design = data.design.matrix[data.log.offsets[1:] - 1]
        if data.design is not None and covariates is not None:
            formula, coding = str(model.covariates), data.design.coding
            frame, notes = coming_values(data.log, formula, coding, covariates)
            design = coded_design(
                formula, frame, coding, lambda i: f"system {log.systems[i]}"
            ).matrix
        unknown = {code for code, name in model.effects.names.items() if name not in self._values}
        effects = model.effects.only({*range(len(model.effects.table))} - unknown)
        return ObservedHistory(
            self, data.log, (*notes, *data.notes), data.objective, design, effects
        )

    def advance(
        self, state: State, schedule: Schedule, rng: np.random.Generator, record: bool = False
    ) -> Run:
        effects, mechanism, lanes = state
        if any(effects.table[code] != self.model.effects.table[code] for code in schedule.codes):
            raise ModelError(
                "this state was made without that maintenance. Start with its schedule."
            )
        if record:
            return Run(events=record_events(mechanism, lanes, schedule))
        run = run_to_end(mechanism, lanes, schedule)[0]
        onward = run.state._replace(keys=stream_keys(rng, lanes.n))
        return run._replace(state=state._replace(lanes=onward))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self._values.items())
        return visible(f"{self.model!r}.at({values})")
