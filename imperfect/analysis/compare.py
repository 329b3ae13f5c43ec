"""Rank models by an information criterion, all on the same data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from imperfect.errors import FitError, ModelError
from imperfect.logs import Log
from imperfect.logs.log import count
from imperfect.logs.read import as_log
from imperfect.logs.ties import merge_ties, rows_at_age_zero, tied_rows
from imperfect.models import ARA1, HPP, NHPP, ARAInf, Fit, Model, Renewal
from imperfect.models.base import Options
from imperfect.models.fit import fit_model
from imperfect.models.initial import STEADY
from imperfect.models.names import find_model
from imperfect.models.ties import Ties, check_ties, is_poisson, opening_note

_CRITERIA = ("aic", "aicc", "bic")
_FLEET = 3  # systems from which frailty is tried unasked
_NUMBERS = ["loglik", "n_params", *_CRITERIA]

Choice = Model | type[Model] | str


def compare(
    log: Log | pd.DataFrame,
    models: Iterable[Choice] | Mapping[str, Choice] | None = None,
    *,
    by: Literal["aic", "aicc", "bic"] = "aic",
    ties: Ties | None = None,
    resolution: float | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Fit several models and rank them, best first.

    Args:
        log: A Log, or a table that `read_log` reads without options.
        models: Models, their classes or their names, or a mapping from labels to these. By
            default, those that suit the log.
        by: The criterion to rank by; lower is better.
        ties: As in `Model.fit`. By default ties are merged, unless every model is Poisson.
        resolution: As in `Model.fit`.
        **options: Such as `pm=`, for each model that is not given as an instance.

    Returns:
        One row a model. `delta` is its distance from the best, and `fit` holds its Fit. A model
        that could not be fitted comes last, with the reason in `note`. What was assumed of the
        data is in `.attrs["notes"]`.
    """
    if by not in _CRITERIA:
        raise ModelError(f"by must be one of {', '.join(_CRITERIA)}, not {by!r}.")
    check_ties(ties, resolution)
    log = as_log(log)
    candidates = _candidates(log, models, options)
    valid = [model for model in candidates.values() if isinstance(model, Model)]
    ties = ties or ("keep" if all(is_poisson(model, log) for model in valid) else "merge")
    given = log.n_failures
    if ties == "keep" and not all(model.baseline.regular_at_zero for model in valid):
        log = _without_failures_at_zero(log)

    rows = {name: _row(model, log, ties, resolution, given) for name, model in candidates.items()}
    table = pd.DataFrame.from_dict(rows, "index").reindex(columns=[*_NUMBERS, "note", "fit"])
    table = table.astype({"n_params": "Int64", "fit": object}).rename_axis("model")
    table["fit"] = table["fit"].where(table["fit"].notna(), None)
    table = table.sort_values([by, "n_params"], kind="stable")
    best = table[by].min()
    table.insert(len(_NUMBERS), "delta", table[by] - best if best < np.inf else np.nan)
    fits = [fit for fit in table["fit"] if fit is not None]
    common = [n for n in fits[0].notes if all(n in f.assumptions for f in fits)] if fits else []
    table.attrs["notes"] = tuple(common or log.notes)
    return table


def _candidates(
    log: Log, models: Iterable[Choice] | Mapping[str, Choice] | None, options: Options
) -> dict[str, Model | ModelError]:
    if unknown := set(options) - set(Options.__annotations__):
        raise ModelError(f"compare has no option {min(unknown)}=.")
    if models is None:
        models = _usual(log, options)
    elif isinstance(models, Model | type | str):
        models = [models]
    labelled = models.items() if isinstance(models, Mapping) else [(None, m) for m in models]
    found: dict[str, Model | ModelError] = {}
    for label, choice in labelled:
        model: Model | ModelError
        if isinstance(choice, Model):
            model, name = choice, choice.name
        else:
            make = choice if isinstance(choice, type) else find_model(choice)
            name, model = _build(make, options, log)
        found[name if label is None else str(label)] = model
    if not found:
        raise ModelError("there are no models to compare. Leave models= out for the usual ones.")
    errors = [model for model in found.values() if isinstance(model, ModelError)]
    if errors and all(isinstance(model, ModelError | HPP) for model in found.values()):
        raise errors[0]  # an option that suits no model is a mistake, not a result
    return found


def _build(
    make: Callable[..., Model], options: Options, log: Log
) -> tuple[str, Model | ModelError]:
    plain, given = make(), dict[str, Any](options)
    if isinstance(plain, HPP):  # the yardstick: neither a baseline nor PM has any bearing on it
        given = {k: v for k, v in given.items() if k not in ("baseline", "pm", "actions")}
    steady = given.get("initial") in STEADY and not (given.get("pm") or given.get("actions"))
    if isinstance(plain, NHPP) and steady and log.entry.any():
        given |= {"initial": None, "pm_every": None}  # it has no steady state, and needs none
    try:
        model = make(**given)
    except ModelError as error:
        return plain.name, error
    return model.name, model


def _usual(log: Log, options: Options) -> list[Choice]:
    models: list[Choice] = [HPP, NHPP, Renewal, ARA1, ARAInf, "ari1", "ariinf", "bp", "geometric"]
    if log.n_pm and not options:
        models += [NHPP(pm="perfect"), NHPP(pm="arainf")]
    if log.n_systems >= _FLEET and not options:
        models += [family(frailty="gamma") for family in (HPP, NHPP, ARA1, ARAInf)]
    return models


def _without_failures_at_zero(log: Log) -> Log:
    rows = rows_at_age_zero(log, tied_rows(log))
    if rows.size == 0:
        return log
    return replace(merge_ties(log, rows), notes=(opening_note(len(rows)), *log.notes))


def _row(
    model: Model | ModelError, log: Log, ties: Ties, resolution: float | None, given: int
) -> dict[str, Any]:
    try:
        if isinstance(model, ModelError):
            raise model
        fit = fit_model(model, log, None, ties, resolution)
    except (FitError, ModelError) as error:
        return {"note": f"not fitted: {error}"}
    if not fit.converged:
        return {"note": f"not ranked: {fit.cautions[0]}", "fit": fit}
    numbers = fit.llf, fit.n_params, fit.aic, fit.aicc, fit.bic
    return {**dict(zip(_NUMBERS, numbers, strict=True)), "note": _remarks(fit, given), "fit": fit}


def _remarks(fit: Fit, given: int) -> str:
    remarks = [
        f"{name} on its boundary" if status == "boundary" else f"{name} not pinned down"
        for name, status in fit.status.items()
        if status in ("boundary", "flat")
    ]
    if fit.few_failures:
        remarks.append("few failures")
    if fit.nobs < given:
        remarks.append(f"{count(given - fit.nobs, 'tie')} merged")
    return "; ".join(remarks)
