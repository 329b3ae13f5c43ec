"""The process of dynamics with a baseline."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from imperfect.console import visible
from imperfect.core.dynamics import BaselineDynamics
from imperfect.core.effects import REPAIR
from imperfect.core.initial import STEADY, known_ages
from imperfect.core.process import Covariates, Process, Ties
from imperfect.core.schedule import Run, Schedule
from imperfect.errors import FileError, ModelError
from imperfect.inference.data import prepare
from imperfect.inference.observed import ObservedHistory, State
from imperfect.inference.records import write_file, write_model
from imperfect.logs import Log
from imperfect.logs.reading.read import as_log
from imperfect.messages.notes import Note
from imperfect.multipliers.covariates import make_design
from imperfect.multipliers.frailty import draw_frailty
from imperfect.multipliers.given import coded_design, coming_values
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.streams import stream_keys
from imperfect.renewal.sampling import start_in_service
from imperfect.simulation.lanes import Lanes, record_events, run_to_end
from imperfect.simulation.population import draw_parameters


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
        self,
        log: Log | pd.DataFrame,
        *,
        ties: Ties | None = None,
        resolution: float | None = None,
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
        ages, multiplier = (
            known_ages(model.initial, pd.RangeIndex(1, n + 1)),
            draw_frailty(self, n, rng),
        )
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
