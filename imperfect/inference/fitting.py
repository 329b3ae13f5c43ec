"""From a model and a log to a Fit, refusing what cannot be estimated."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from imperfect.errors import FitError, ModelError
from imperfect.estimation.search import maximise
from imperfect.inference.data import ModelData, prepare
from imperfect.inference.fit import Fit
from imperfect.likelihoods.ties import Ties
from imperfect.limits import within_memory
from imperfect.logs import Log
from imperfect.messages.words import plural
from imperfect.multipliers.covariates import check_estimable, check_origin
from imperfect.multipliers.formulas import with_backticks
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.parameter import Parameter

if TYPE_CHECKING:
    from imperfect.models.base import Model


def fit_model(
    model: Model,
    log: Log,
    fixed: Mapping[str, float] | None,
    ties: Ties | None,
    resolution: float | None,
) -> Fit:
    model = for_columns(model, log)
    return fit_data(model, prepare(model, log, ties, resolution), fixed)


def for_columns(model: Model, log: Log) -> Model:
    """With backticks where its formula lacks them, so that it means the same for any table."""
    if not model.covariates or log.columns is None:
        return model
    if (formula := with_backticks(model.covariates, log.columns)) != model.covariates:
        model = copy.copy(model)
        model.covariates = formula
    return model


def fit_data(model: Model, data: ModelData, fixed: Mapping[str, float] | None) -> Fit:
    parameters, values = data.objective.parameters, fixed_values(model, data, fixed)
    check_enough(model.name, data.log, len(parameters) - len(values))
    check_identified(model, data, values)
    coordinates = {
        i: p.coordinate(values[p.name]) for i, p in enumerate(parameters) if p.name in values
    }
    with within_memory("the fit", remedy="Use fewer covariates or a part of the log"):
        maximum = maximise(data.objective, coordinates)
    if len(maximum.peaks.x) == 0:
        if any(p.spike for p in parameters):
            raise FitError(
                f"with tied failures kept, the likelihood of {model.name} has no maximum: it "
                "grows without bound as repairs become perfect. Use ties='merge' or 'spread'."
            )
        raise FitError(
            f"the likelihood of {model.name} is zero or overflows wherever it was tried. "
            "Check that any fixed or starting values suit this log's unit of time."
        )
    return Fit(model, data, maximum, values)


def fixed_values(
    model: Model, data: ModelData, fixed: Mapping[str, float] | None
) -> dict[str, float]:
    if not isinstance(fixed, Mapping | pd.Series | None):
        raise ModelError(f"fixed must map names to values, as in {{'shape': 2}}, not {fixed!r}.")
    given = {} if fixed is None else dict(fixed)
    return {name: parameter_named(model, data, name).check(v) for name, v in given.items()}


def parameter_named(model: Model, data: ModelData, name: str) -> Parameter:
    parameters = {p.name: p for p in data.objective.parameters}
    if name not in parameters:
        raise ModelError(
            f"{model.name} has no parameter {name!r} on this log. It has {', '.join(parameters)}."
        )
    return parameters[name]


def check_identified(model: Model, data: ModelData, known: Collection[str]) -> None:
    """Refuse parameters that this log says nothing of, unless something else is known of them."""
    spreads = [p.name for p in model.random_effects] + [FRAILTY.name] * bool(model.frailty)
    if data.log.n_systems == 1 and (free := [name for name in spreads if name not in known]):
        raise FitError(
            f"{free[0]} says how systems differ, and the log has only one. Leave it out."
        )
    if design := data.design:
        estimated = [name not in known for name in design.names]
        check_estimable(design, data.history.gap > 0, estimated)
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
