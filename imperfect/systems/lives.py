"""The times of a system's model: fixed and random delays, and processes or fits as lives."""

import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from imperfect.baselines.adapters import as_distribution
from imperfect.baselines.base import is_distribution
from imperfect.baselines.distribution import Distribution
from imperfect.core.dynamics import Mechanism
from imperfect.errors import ModelError
from imperfect.inference.scenario import need_clock
from imperfect.keys import Keys, as_float, blaming, check_number, refuse
from imperfect.messages import Note, Notes, coded, prefixed
from imperfect.models import Fit, Model, Process
from imperfect.models.base import find_model
from imperfect.multipliers.covariates import make_design
from imperfect.numerics.arrays import Floats
from imperfect.simulation.states import States

Delay = float | Distribution
DelayLike = Delay | Mapping[str, Any]


def read_delay(given: object, path: str, *, positive: bool = False) -> Delay:
    """A fixed time, which may be infinite, or a distribution."""
    if is_distribution(given):
        with blaming(path):
            return as_distribution(given)
    if isinstance(given, Mapping):
        keys = Keys(given, path)
        family = keys.get("distribution")
        params = {str(key): value for key, value in keys.given.items() if key != "distribution"}
        with blaming(path):
            return Distribution(family, **params)
    if math.isnan(as_float(given)):
        example = '{distribution = "weibull", scale = 20, shape = 1.5}'
        raise refuse(path, f"a number, or a distribution such as {example}", given)
    return check_number(path, given, positive=positive, most=math.inf)


def notes_on(delay: Delay, path: str) -> list[Note]:
    """Values that are allowed, but are evidently in another unit."""
    if not (isinstance(delay, Distribution) and delay.is_a("arrhenius")):
        return []
    temperature, activation = delay.params["temperature"], delay.params["activation"]
    notes: list[Note] = []
    if temperature < 200:
        text = f"{path}.temperature is read as {temperature:g} K. If it is °C, add 273.15."
        notes.append(Note("unit-doubted", text, key=f"{path}.temperature"))
    if activation < 100:
        text = f"{path}.activation is read as {activation:g} K. If it is eV, multiply it by 11,605."
        notes.append(Note("unit-doubted", text, key=f"{path}.activation"))
    return notes


LifeLike = DelayLike | Process | Fit
Loader = Callable[[str], object]

_OPTIONS = ("baseline", "pm", "actions", "frailty")


@dataclass(frozen=True, eq=False)
class ProcessLife:
    """A process, with one row of parameter values or with one for each draw of its fit."""

    process: Process
    rows: pd.DataFrame
    design: Mapping[str, float]
    fit: Fit | None

    def column(self, name: str) -> Floats:
        """A parameter's values; 0 if the process has no such parameter."""
        return self.rows[name].to_numpy(float) if name in self.rows else np.zeros(len(self.rows))

    @property
    def multiplier(self) -> Floats:
        """The covariates' factor on the intensity."""
        terms = [self.column(name) * value for name, value in self.design.items()]
        factor: Floats = np.exp(sum(terms, np.zeros(len(self.rows))))
        return factor

    def mechanism(self, codes: Collection[int]) -> Mechanism:
        """How the process moves on under these effects."""
        model, effects = self.process.model, self.process.model.effects.only(codes)
        params = [self.column(p.name) for p in model.dynamic_parameters(effects)]
        return model.mechanism(effects, np.column_stack(params))

    def cumulative_hazard(self, t: Floats) -> Floats:
        """Of the first failure of a unit taken at random, at the first row of values."""
        new = States.at_age(self.mechanism(()), np.zeros(len(t), np.int64))
        total, variance = new.over(t)[1] * self.multiplier[0], self.column("frailty_var")[0]
        marginal: Floats = np.log1p(variance * total) / variance if variance > 0 else total
        return marginal

    def notes(self, path: str) -> list[Note]:
        notes = Notes(
            [] if self.fit is None else [prefixed(path, note) for note in self.fit.cautions]
        )
        if self.process.model.initial not in (None, "new"):
            notes.add(
                "from-new", f"{path}: every part starts new, whatever initial= the process has."
            )
        return notes


Life = Delay | ProcessLife


def life_notes(life: Life, path: str) -> list[Note]:
    return life.notes(path) if isinstance(life, ProcessLife) else notes_on(life, path)


class Draws:
    """Parameter values for the fits in some models. A fit gets the same wherever it appears."""

    def __init__(self, n: int, seed: np.random.SeedSequence) -> None:
        self.n, self._rng = n, np.random.default_rng(seed)
        self._rows: dict[int, pd.DataFrame] = {}

    @property
    def used(self) -> bool:
        return bool(self._rows)

    def apply(self, life: Life, only: int | None = None) -> Life:
        """The life with all its draws, or with `only` one of them."""
        if not isinstance(life, ProcessLife) or life.fit is None:
            return life
        if id(life.fit) not in self._rows:
            self._rows[id(life.fit)] = life.fit.draws(self.n, seed=self._rng)
        rows = self._rows[id(life.fit)]
        return replace(life, rows=rows if only is None else rows.iloc[[only]], fit=None)


def read_life(given: object, path: str, load: Loader) -> Life:
    with blaming(path):
        need_clock(given)
    if isinstance(given, Process | Fit):
        given = {"process": given}
    if isinstance(given, Model):
        raise ModelError(f"{path} is a model without values. Give its .at(...) or its .fit(log).")
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.endswith(".json")):
        raise ModelError(f'{path} names a file. Give a saved fit as {{process = "{given}"}}.')
    if not isinstance(given, Mapping):
        return read_delay(given, path, positive=True)
    keys = Keys(given, path)
    kind = keys.one_of("distribution", "model", "process")
    if kind == "distribution":
        return read_delay(given, path)
    source = _named_process(keys) if kind == "model" else _given_process(keys, load)
    process = source.process if isinstance(source, Fit) else source
    fit = source if isinstance(source, Fit) else None
    return ProcessLife(process, process.params.to_frame().T, _design(process, keys), fit)


def _named_process(keys: Keys) -> Process:
    options: dict[str, Any] = {key: keys.get(key) for key in _OPTIONS if key in keys}
    values = {key: v for key, v in keys.given.items() if key not in ("model", *_OPTIONS)}
    with blaming(keys.path):
        try:
            return find_model(keys.get("model"), clocked=True)(**options).at(values)
        except ModelError as error:  # a table has keys, and no method `at`
            for note in coded(error.args, "value-missing"):
                said = f"{note.values['problem']} Add the key {note.values['name']} beside model."
                raise ModelError(said) from None
            raise


def _given_process(keys: Keys, load: Loader) -> Process | Fit:
    source = Keys(keys.given, keys.path, ("process", "covariates")).get("process")
    if isinstance(source, str | os.PathLike):
        with blaming(keys.at("process")):
            source = load(os.fsdecode(source))
    with blaming(keys.at("process")):
        need_clock(source)
    if not isinstance(source, Process | Fit):
        raise refuse(keys.at("process"), "a process, a fit, or the file of a saved one", source)
    return source


def _design(process: Process, keys: Keys) -> dict[str, float]:
    formula, path = process.model.covariates, keys.at("covariates")
    if not formula:
        if "covariates" in keys:
            raise ModelError(f"{path} is given, but the process has no covariates. Leave it out.")
        return {}
    if "covariates" not in keys:
        raise ModelError(
            f"{path} is missing, and the process depends on {formula!r}. Give the life as a "
            "table with the keys process and covariates, the latter with a value for each."
        )
    values = Keys(keys.get("covariates"), path).given
    for name, value in values.items():
        if not isinstance(value, str | bool):
            check_number(f"{path}.{name}", value, signed=True)
    table = pd.DataFrame([values])
    with blaming(path):
        design = make_design(formula, table, process.coding, lambda _: "the component")
        if not abs(design.matrix[0] @ design.coefficients(process)) < 100:
            raise ModelError("these values change the intensity over e¹⁰⁰-fold. Check their units.")
    return dict(zip(design.names, design.matrix[0].tolist(), strict=True))
