"""A model meets a log: which parameters it has there, and the likelihood of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from imperfect.core.effects import FIRST_ACTION, MINIMAL, PERFECT, PLAIN_PM, REPAIR, Effects
from imperfect.core.history import History, Rounding
from imperfect.errors import FitError, ModelError
from imperfect.estimation.objective import Objective
from imperfect.likelihoods.initial import STEADY, start_of
from imperfect.likelihoods.ties import Ties, kept_ties, resolve_ties, rounding_of
from imperfect.logs import FAILURE, Log
from imperfect.messages.words import plural
from imperfect.multipliers.covariates import Design, design_of_log
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.parameter import Parameter

if TYPE_CHECKING:
    from imperfect.models.base import Model


@dataclass(frozen=True)
class ModelData:
    """`log` is the log as the model sees it, after ties are settled."""

    log: Log
    effects: Effects
    history: History
    design: Design | None
    objective: Objective
    notes: list[str]


def prepare(
    model: Model, log: Log, ties: Ties | None, resolution: float | None, coding: Any = None
) -> ModelData:
    """`coding` is how a fit coded the covariates, if they are to be coded so again."""
    settled, notes = resolve_ties(model, log, ties, resolution)
    return prepare_resolved(
        model, settled, notes, rounding_of(model, log, ties, resolution), coding
    )


def prepare_resolved(
    model: Model, log: Log, notes: list[str], rounding: Rounding | None, coding: Any = None
) -> ModelData:
    codes = model.effects.codes(log)
    used = {REPAIR}
    if log.n_pm or model.actions:
        used = {code for code in range(len(model.effects.table)) if (codes == code).any()}
    if not log.n_failures or model.initial in STEADY or model.random_effects:
        used.add(REPAIR)
    if model.pm_every is not None and not log.n_pm:
        used.add(PLAIN_PM)  # it shaped the start, though none was seen
    effects = model.effects.only(used)
    spiking = _spiking(model, effects, codes[kept_ties(log)]) if notes else set()
    design = design_of_log(model.covariates, log, coding) if model.covariates else None
    start, service, assumed = start_of(model, effects, log, codes)

    gap = log.gaps()
    unit = _time_unit(log, gap, start) if model.baseline.any_unit else 1.0
    gap /= unit
    if service is not None and service.period is not None:
        service = service._replace(period=service.period / unit)
    matrix = None if design is None else design.matrix / design.spread
    failed = log.kind == FAILURE
    history = History(
        gap, failed, codes, log.offsets.copy(), start / unit, unit, matrix, service, rounding
    )

    parameters = _parameters(model, effects, history, design, log.exposure, spiking)
    objective = model.likelihood(effects, history, parameters)
    if design is not None and model.baseline.level is None:
        notes.append(
            f"The {model.baseline.name} hazard is that of a system whose covariates are all 0. "
            "The fit depends on where that is: centre them, and choose a typical reference level."
        )
    notes += assumed + _effect_notes(model, log, used)
    return ModelData(log, effects, history, design, objective, notes)


def _parameters(
    model: Model,
    effects: Effects,
    history: History,
    design: Design | None,
    exposure: float,
    spiking: set[int],
) -> tuple[Parameter, ...]:
    """The model's parameters and the covariates', as the search is to treat them."""
    parameters = [p.in_time_unit(history.unit) for p in model.parameters(effects)]
    if history.n_failures and exposure:
        if parameters[0].time_power:  # start the scale or the rate at the mean gap
            mean_gap = exposure / history.n_failures / history.unit
            parameters[0] = replace(
                parameters[0], start=parameters[0].time_power * math.log(mean_gap)
            )
        for i, parameter in searched_effects(model, effects, history, spiking):
            parameters[i] = parameter
    if history.service is not None and model.baseline.constant_at == ("shape", 1.0):
        # Below a shape of 0.12, steady-state ages spread beyond the range that is tabulated.
        parameters[1] = replace(parameters[1], limits=(-2.1, parameters[1].box[1]))
    for term in design.parameters if design else ():
        if any(term.name == p.name for p in parameters):
            raise ModelError(
                f"the covariate {term.name!r} has the name of a parameter. Write it as "
                f"Q({term.name!r})."
            )
        parameters.append(term)
    return tuple(parameters)


def searched_effects(
    model: Model, effects: Effects, history: History, spiking: set[int]
) -> Iterator[tuple[int, Parameter]]:
    """The position of each effect's parameter, and that parameter with its grid."""
    plain = model.parameters(effects)
    for i, code in enumerate(effects.names, len(model.baseline.parameters)):
        yield i, model.search_grid(plain[i], effects.table[code], history, code in spiking)


def _time_unit(log: Log, gap: Floats, start: Floats) -> float:
    """Midway between the ages under perfect and under minimal repair, so no power overflows."""
    longest, oldest = float(gap.max() + start.max()), float((log.end - log.entry + start).max())
    return math.sqrt(longest) * math.sqrt(oldest) or 1.0


def _spiking(model: Model, effects: Effects, codes: Ints) -> set[int]:
    """The effects that, at full strength, would put a kept tie at age zero."""
    if model.baseline.regular_at_zero or codes.size == 0:
        return set()
    found = {int(code) for code in np.unique(codes) if effects.table[code] != MINIMAL}
    if any(effects.table[code].kind not in ("ara", "ari") for code in found):
        raise FitError(
            f"{model.name} cannot keep tied failures: a second failure at age zero makes its "
            "likelihood unbounded. Use ties='merge' or ties='spread'."
        )
    return {code for code in found if effects.table[code].kind == "ara"}


def _effect_notes(model: Model, log: Log, used: set[int]) -> list[str]:
    notes = []
    for code, label in enumerate(model.actions, FIRST_ACTION):
        if label not in log.actions:
            has = f"has {', '.join(map(repr, log.actions))}" if log.actions else "has no actions"
            raise ModelError(f"actions= names {label!r}, but the log {has}. Correct the label.")
        if code not in used:
            notes.append(f"No event has the action {label!r}, so its effect is not estimated.")
    if model.pm is not None and PLAIN_PM not in used:
        which = "no PM outside actions=" if log.n_pm else "no PM"
        notes.append(f"The log has {which}, so pm={model.pm!r} plays no part.")
    if model.pm is None and PLAIN_PM in used and not model.baseline.memoryless:
        assumed = {MINIMAL: "to have no effect", PERFECT: "to renew the system"}
        if model.repair in assumed:
            notes.append(f"PM is taken {assumed[model.repair]}. pm= chooses another effect.")
    if len(log.actions) > 1 and not model.actions and not model.baseline.memoryless:
        notes.append(
            f"The log names {plural(len(log.actions), 'action')}, which are not told apart. "
            "actions= gives each its own effect."
        )
    return notes
