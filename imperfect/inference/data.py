"""A model meets a log: which parameters it has there, their likelihood, and its maximum."""

import copy
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from imperfect.core.dynamics import BaselineDynamics
from imperfect.core.effects import FIRST_ACTION, MINIMAL, PERFECT, PLAIN_PM, REPAIR, Effects
from imperfect.core.history import History, Rounding
from imperfect.core.likelihood import Layout
from imperfect.core.process import Ties
from imperfect.core.structure import STEADY
from imperfect.errors import FitError, ModelError
from imperfect.estimation.search import Maximum, maximise
from imperfect.likelihoods.exact import ExactLikelihood
from imperfect.likelihoods.initial import start_of
from imperfect.likelihoods.latent.likelihood import LatentLikelihood
from imperfect.likelihoods.ties import kept_ties, resolve_ties, rounding_of
from imperfect.limits import within_memory
from imperfect.logs import FAILURE, Log
from imperfect.messages import Note, Notes, plural
from imperfect.multipliers.covariates import Design, check_estimable, check_origin, design_of_log
from imperfect.multipliers.formulas import with_backticks
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.parameter import Parameter


@dataclass(frozen=True)
class ModelData:
    """`log` is the log as the model sees it, after ties are resolved, and `notes` say how so."""

    model: Any
    log: Log
    objective: Any
    notes: Sequence[Note]
    design: Design | None = None


def for_columns(model: BaselineDynamics, log: Log) -> BaselineDynamics:
    """With backticks where its formula lacks them, so that it means the same for any table."""
    if not model.covariates or log.columns is None:
        return model
    if (formula := with_backticks(model.covariates, log.columns)) != model.covariates:
        model = copy.copy(model)
        model.covariates = formula
    return model


def prepare(
    model: BaselineDynamics,
    log: Log,
    ties: Ties | None,
    resolution: float | None,
    coding: Any = None,
) -> ModelData:
    """`coding` is how a fit coded the covariates, if they are to be coded so again."""
    resolved, notes = resolve_ties(model, log, ties, resolution)
    return prepare_resolved(
        model, resolved, notes, rounding_of(model, log, ties, resolution), coding
    )


def prepare_resolved(
    model: BaselineDynamics,
    log: Log,
    notes: list[Note],
    rounding: Rounding | None,
    coding: Any = None,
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
    unit = (
        _time_unit(log, gap, start)
        if model.traits.proportional and model.baseline.any_unit
        else 1.0
    )
    gap /= unit
    if service is not None and service.period is not None:
        service = service._replace(period=service.period / unit)
    matrix = None if design is None else design.matrix / design.spread
    failed = log.kind == FAILURE
    history = History(
        gap, failed, codes, log.offsets.copy(), start / unit, unit, matrix, service, rounding
    )

    parameters = _parameters(model, effects, history, design, log.exposure, spiking)
    hidden = service is not None or model.repair.by_chance
    likelihood = LatentLikelihood if hidden else ExactLikelihood
    objective = likelihood(model, effects, history, parameters, Layout.of(model, effects, design))
    if design is not None and model.level is None:
        notes.append(
            Note(
                "covariate-origin",
                f"The {model.baseline.name} hazard is that of a system whose covariates are all 0. "
                "The fit depends on where that is: centre them, and choose a typical reference "
                "level.",
            )
        )
    notes += assumed + _effect_notes(model, log, used)
    return ModelData(model, log, objective, notes, design)


def _parameters(
    model: BaselineDynamics,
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
    model: BaselineDynamics, effects: Effects, history: History, spiking: set[int]
) -> Iterator[tuple[int, Parameter]]:
    """The position of each effect's parameter, and that parameter with its grid."""
    first = Layout.of(model, effects, None).effects.start
    for code, (strength, *_) in effects.parameters.items():
        own, effect = strength.in_time_unit(history.unit), effects.table[code]
        yield first + effects.slots[code], model.search_grid(own, effect, history, code in spiking)


def _time_unit(log: Log, gap: Floats, start: Floats) -> float:
    """Midway between the ages under perfect and under minimal repair, so no power overflows."""
    longest, oldest = float(gap.max() + start.max()), float((log.end - log.entry + start).max())
    return math.sqrt(longest) * math.sqrt(oldest) or 1.0


def _spiking(model: BaselineDynamics, effects: Effects, codes: Ints) -> set[int]:
    """The effects that, at full strength, would put a kept tie at age zero."""
    if model.regular_at_zero or codes.size == 0:
        return set()
    found = {int(code) for code in np.unique(codes) if effects.table[code] != MINIMAL}
    if any(effects.table[code].renews or effects.table[code].minimal_at is None for code in found):
        raise FitError(
            f"{model.name} cannot keep tied failures: a second failure at age zero makes its "
            "likelihood unbounded. Use ties='merge' or ties='spread'."
        )
    return {code for code in found if effects.table[code].shrinks}


def _effect_notes(model: BaselineDynamics, log: Log, used: set[int]) -> list[Note]:
    notes = Notes()
    for code, label in enumerate(model.actions, FIRST_ACTION):
        if label not in log.actions:
            has = f"has {', '.join(map(repr, log.actions))}" if log.actions else "has no actions"
            raise ModelError(f"actions= names {label!r}, but the log {has}. Correct the label.")
        if code not in used:
            notes.add(
                "action-unused",
                f"No event has the action {label!r}, so its effect is not estimated.",
            )
    if model.pm is not None and PLAIN_PM not in used:
        which = "no PM outside actions=" if log.n_pm else "no PM"
        notes.add("pm-unused", f"The log has {which}, so pm={model.pm!r} plays no part.")
    if model.pm is None and PLAIN_PM in used and not model.memoryless:
        assumed = {MINIMAL: "to have no effect", PERFECT: "to renew the system"}
        if model.repair in assumed:
            notes.add(
                "pm-effect-assumed",
                f"PM is taken {assumed[model.repair]}. pm= chooses another effect.",
            )
    if len(log.actions) > 1 and not model.actions and not model.memoryless:
        notes.add(
            "actions-alike",
            f"The log names {plural(len(log.actions), 'action')}, which are not told apart. "
            "actions= gives each its own effect.",
        )
    return notes


def search(data: ModelData, values: Mapping[str, float]) -> Maximum:
    """The global maximum, with these values fixed."""
    parameters, name = data.objective.parameters, data.model.name
    coordinates = {
        i: p.coordinate(values[p.name]) for i, p in enumerate(parameters) if p.name in values
    }
    with within_memory("the fit", remedy="Use fewer covariates or a part of the log"):
        maximum = maximise(data.objective, coordinates)
    if len(maximum.peaks.x) == 0 and any(p.spike for p in parameters):
        raise FitError(
            f"with tied failures kept, the likelihood of {name} has no maximum: it grows without "
            "bound as repairs become perfect. Use ties='merge' or 'spread'."
        )
    return check_found(name, maximum)


def check_found(name: str, maximum: Maximum) -> Maximum:
    if len(maximum.peaks.x) == 0:
        raise FitError(
            f"the likelihood of {name} is zero or overflows wherever it was tried. "
            "Check that any fixed or starting values suit this log's unit of time."
        )
    return maximum


def fit_data(data: ModelData, fixed: Mapping[str, float] | None) -> Any:
    values = fixed_values(data, fixed)
    check_enough(data.model.name, data.log, len(data.objective.parameters) - len(values))
    check_identified(data, values)
    return data.model.fit_class(*data.model.estimate(data, values), values)


def fixed_values(data: ModelData, fixed: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(fixed, Mapping | pd.Series | None):
        raise ModelError(f"fixed must map names to values, as in {{'shape': 2}}, not {fixed!r}.")
    given = {} if fixed is None else dict(fixed)
    return {name: parameter_named(data, name).check(v) for name, v in given.items()}


def parameter_named(data: ModelData, name: str) -> Parameter:
    parameters: dict[str, Parameter] = {p.name: p for p in data.objective.parameters}
    if name not in parameters:
        raise ModelError(
            f"{data.model.name} has no parameter {name!r} on this log. It has "
            f"{', '.join(parameters) or 'none'}."
        )
    return parameters[name]


def check_identified(data: ModelData, known: Collection[str]) -> None:
    """Refuse parameters that this log says nothing of, unless something else is known of them."""
    spreads = [p.name for p in data.model.between_systems]
    if data.log.n_systems == 1 and (free := [name for name in spreads if name not in known]):
        raise FitError(
            f"{free[0]} says how systems differ, and the log has only one. Leave it out."
        )
    if design := data.design:
        estimated = [name not in known for name in design.names]
        check_estimable(design, data.objective.history.gap > 0, estimated)
        if not data.objective.profiles:
            check_origin(design, estimated)


def check_enough(name: str, log: Log, free: int) -> None:
    if log.n_failures == 0:
        bound = -math.log(0.05) / log.exposure if log.exposure else math.inf
        raise FitError(
            f"too few failures: there are none to fit, in a total time of {log.exposure:g}. All "
            f"that shows is that a constant failure rate is below {bound:.3g} (95% confidence)."
        )
    if log.exposure == 0:
        raise FitError("the log covers no running time, so no failure rate can be estimated.")
    if log.n_failures < free:
        raise FitError(
            f"too few failures: {plural(log.n_failures, 'failure')} cannot determine the {free} "
            f"parameters of {name}. Use a simpler model, or fixed= for what you know."
        )
