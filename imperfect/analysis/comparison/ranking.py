"""Rank models, all on the same data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, Unpack, cast, get_args

import numpy as np
import pandas as pd

from imperfect.analysis.comparison.prediction import rank_by_prediction
from imperfect.core.process import Process, Ties
from imperfect.errors import FitError, ModelError
from imperfect.inference.base import BaseFit
from imperfect.inference.bayes import PRIORS_IGNORED
from imperfect.inference.data import fit_data
from imperfect.likelihoods.ties import check_ties, opening_note, resolve_ties
from imperfect.logs import FAILURE, Log
from imperfect.logs.reading.read import as_log
from imperfect.logs.ties import merge_ties, rows_at_age_zero, tied_rows
from imperfect.messages import Notes, noted, plural
from imperfect.models import ARA1, HPP, NHPP, ARAInf, Model, Renewal
from imperfect.models.base import Options, find_model
from imperfect.models.pooled.iat1 import SIM
from imperfect.numerics.arrays import group_of
from imperfect.numerics.replicates import check_count

Criterion = Literal["aic", "aicc", "bic", "prediction"]

_CRITERIA = ("aic", "aicc", "bic")
_NO_MODEL = "compare needs a model to fit, with its arguments. For an SRP that is Superposed(3)."
_FLEET = 3  # systems from which frailty is tried unasked
_CLOSE = 2  # a difference in the criterion that is no evidence
_NUMBERS = ["loglik", "n_params", *_CRITERIA]

Choice = Model | type[Model] | str | BaseFit


def compare(
    log: Log | pd.DataFrame | Iterable[BaseFit] | Mapping[str, BaseFit],
    models: Iterable[Choice] | Mapping[str, Choice] | None = None,
    *,
    by: Criterion = "aic",
    folds: int | None = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Fit several models and rank them, best first.

    Args:
        log: A Log, or a table that `read_log` reads without options. Or fits, in a list or a
            mapping, to rank as they are.
        models: Models, their classes, their names or fits, or a mapping from labels to these. By
            default, those that suit the log.
        by: The criterion to rank by; lower is better. `"prediction"` fits each model to the
            earlier part of the log, and scores what it says of each next failure. Only that can
            rank SIM and IAT1, and by default it includes them.
        folds: For `"prediction"`, how many times each model is fitted again. By default 5.
        ties: As in `Model.fit`. By default ties are merged, unless every model is Poisson.
        resolution: As in `Model.fit`.
        **options: Such as `pm=`, for each model that is not given as an instance.

    Returns:
        One row a model. `delta` is its distance from the best, `weight` its share of the
        evidence (the Akaike weight, by AIC), and `fit` holds its Fit. A model that could not be
        fitted comes last, with the reason in `note`. `.attrs["verdict"]` says whether the data
        tell the leaders apart, and `.attrs["notes"]` what was assumed of the data. By
        prediction, `delta` has a `delta_stderr`, and `gain` is that over a constant rate.

    Raises:
        ModelError: If the fits are not all of the same failures in the same windows.
    """
    if by not in get_args(Criterion):
        raise ModelError(f"by must be one of {', '.join(get_args(Criterion))}, not {by!r}.")
    if folds is not None and by != "prediction":
        raise ModelError("folds= is for by='prediction'. Pass that too, or leave it out.")
    check_ties(ties, resolution)
    log, models = _log_and_models(log, models)
    if by == "prediction":
        if models is None:
            tail = "-exponential" if log.n_failures < len(log.time) else ""  # censoring needs one
            models = [*_usual(log, options), f"sim{tail}", f"iat1{tail}"]
        candidates = _candidates(log, models, options)
        log, notes = resolve_ties(SIM(), log, ties, resolution)  # the scores need intervals above 0
        fitters = {name: partial(_fit_again, model) for name, model in candidates.items()}
        if any(
            isinstance(model, BaseFit) and model.priors is not None for model in candidates.values()
        ):
            notes.append(PRIORS_IGNORED)
        folds = check_count("folds", 5 if folds is None else folds)
        return rank_by_prediction(log, fitters, folds, Notes([*notes, *log.notes]))
    candidates = _candidates(log, models, options)
    valid = [
        c.model if isinstance(c, BaseFit) else c
        for c in candidates.values()
        if not isinstance(c, ModelError)
    ]
    ties = ties or ("keep" if all(m.is_poisson(log) for m in valid) else "merge")
    failures = log.n_failures
    if ties == "keep" and not all(m.regular_at_zero for m in valid):
        log = _without_failures_at_zero(log)

    rows = {name: _row(c, log, ties, resolution, failures) for name, c in candidates.items()}
    fits = {name: row["fit"] for name, row in rows.items() if "fit" in row}
    _check_same_data(fits)
    table = pd.DataFrame.from_dict(rows, "index").reindex(columns=[*_NUMBERS, "note", "fit"])
    table = table.astype({"n_params": "Int64", "fit": object}).rename_axis("model")
    table["fit"] = table["fit"].where(table["fit"].notna(), None)
    table = table.sort_values([by, "n_params"], kind="stable")
    finite = table[by].where(table[by] < np.inf)  # AICc is undefined on very few failures
    table.insert(len(_NUMBERS), "delta", finite - finite.min())
    evidence = np.exp(-table["delta"] / 2)
    table.insert(len(_NUMBERS) + 1, "weight", evidence / np.nansum(evidence))
    close = table.index[table["delta"] < _CLOSE]
    if len(close) > 1:
        table.loc[close, "note"] = [
            f"no clear lead; {note}".rstrip("; ") for note in table.loc[close, "note"]
        ]
    each = [fit.assumptions for fit in fits.values()]
    common = [note for note in each[0] if all(note in notes for notes in each)] if each else []
    coarse = [note for fit in fits.values() for note in fit._coarse]
    return noted(table, [*coarse, *(common or log.notes)], _verdict(table, list(close), by))


def _log_and_models(log: Any, models: Any) -> tuple[Log, Any]:
    """Fits that are given alone bring their log with them."""
    if models is None and isinstance(log, list | tuple | Mapping | pd.Series):
        fits = dict(log) if isinstance(log, pd.Series) else log
        each = list(fits.values() if isinstance(fits, Mapping) else fits)
        if each and all(isinstance(fit, BaseFit) for fit in each):
            return each[0].log, fits
    return as_log(log), models


def _verdict(table: pd.DataFrame, close: list[str], by: str) -> str:
    criterion, ranked = {"aicc": "AICc"}.get(by, by.upper()), table["delta"].dropna()
    if len(ranked) < 2:
        return (
            f"Only {ranked.index[0]} could be ranked."
            if len(ranked)
            else "No model could be ranked."
        )
    if len(close) > 1:
        leaders = (
            f"{', '.join(close[:-1])} and {close[-1]}"
            if len(close) < 5
            else f"the first {len(close)} models"
        )
        return (
            f"The data cannot tell {leaders} apart: they lie within "
            f"{_CLOSE} in {criterion}. Rely only on what these agree on."
        )
    lead = ranked.iloc[1]
    how = "narrowly " if lead < 4 else "clearly " if lead > 10 else ""
    return (
        f"{close[0]} is {how}the best of these, {lead:.1f} in {criterion} ahead of "
        f"{ranked.index[1]}."
    )


def _check_same_data(fits: Mapping[str, BaseFit]) -> None:
    def outcome(log: Log) -> list[Any]:
        """What a likelihood is the probability of, whatever the order of the systems."""
        failed = log.kind == FAILURE
        time, owner = log.time[failed], group_of(log.offsets)[failed]
        windows = np.array([log.entry, log.end, np.bincount(owner, time, log.n_systems)])
        return [np.sort(time), windows[:, np.lexsort(windows)]]

    for (first, one), (second, other) in pairwise(fits.items()):
        if one.log is other.log or all(map(np.array_equal, outcome(one.log), outcome(other.log))):
            continue
        cause = "their times differ, as they do in another unit or window"
        if one.nobs != other.nobs:
            cause = (
                f"they have {one.nobs:,} and {other.nobs:,} failures, as when ties are merged in "
                "one"
            )
        raise ModelError(
            f"{first} and {second} were fitted to different data, so their likelihoods cannot be "
            f"ranked: {cause}. Pass one log and the models, and compare fits them alike."
        )


def _candidates(
    log: Log, models: Iterable[Choice] | Mapping[str, Choice] | None, options: Options
) -> dict[str, Model | BaseFit | ModelError]:
    if unknown := set(options) - set(Options.__annotations__):
        raise ModelError(f"compare has no option {min(unknown)}=.")
    if models is None:
        models = _usual(log, options)
    elif isinstance(models, Model | BaseFit | type | str):
        models = [models]
    labelled = models.items() if isinstance(models, Mapping) else [(None, m) for m in models]
    found: dict[str, Model | BaseFit | ModelError] = {}
    for label, choice in labelled:
        model: Model | BaseFit | ModelError
        if isinstance(choice, BaseFit):
            model, name = choice, choice.model.name
            while name in found:  # the same model with other fixed values, or with priors
                name += "'"
        elif isinstance(choice, Model):
            model, name = choice, choice.name
        else:
            if isinstance(choice, Process):
                raise ModelError(_NO_MODEL)
            make = choice if isinstance(choice, type) else find_model(choice)
            name, model = _build(make, options, log)
        found[name if label is None else str(label)] = model
    if not found:
        raise ModelError("there are no models to compare. Leave models= out for the usual ones.")
    errors = [model for model in found.values() if isinstance(model, ModelError)]
    if errors and not any(
        isinstance(m, BaseFit) or (isinstance(m, Model) and not m.ageless) for m in found.values()
    ):
        raise errors[0]  # an option that suits no model is a mistake, not a result
    return found


def _build(
    make: Callable[..., Model], options: Options, log: Log
) -> tuple[str, Model | ModelError]:
    try:
        plain = make()
    except TypeError:
        raise ModelError(_NO_MODEL) from None
    try:
        model = make(**plain.suited(dict(options), log))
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
    model: Model | BaseFit | ModelError, log: Log, ties: Ties, resolution: float | None, given: int
) -> dict[str, Any]:
    try:
        fit = model if isinstance(model, BaseFit) else fit_any(model, log, None, ties, resolution)
    except (FitError, ModelError) as error:
        return {"note": f"not fitted: {error}"}
    if not fit.converged:
        return {"note": f"not ranked: {fit.cautions[0]}", "fit": fit}
    if not fit.comparable:
        reason = "its likelihood is not comparable with the others'. Use by='prediction'."
        return {"note": f"not ranked: {reason}", "fit": fit}
    numbers = fit.llf, fit.n_params, fit.aic, fit.aicc, fit.bic
    return {**dict(zip(_NUMBERS, numbers, strict=True)), "note": remarks(fit, given), "fit": fit}


def fit_any(
    model: Model | ModelError,
    log: Log,
    fixed: Mapping[str, float] | None,
    ties: Ties | None,
    resolution: float | None,
) -> BaseFit:
    """Without the warnings of `Model.fit`."""
    if isinstance(model, ModelError):
        raise model
    return cast(BaseFit, fit_data(model.prepare(log, ties, resolution), fixed))


def _fit_again(model: Model | BaseFit | ModelError, log: Log) -> BaseFit:
    """A fit has seen what is to be predicted, so only what it was given counts."""
    if isinstance(model, BaseFit):
        return fit_any(model.model, log, model.fixed, None, None)
    return fit_any(model, log, None, None, None)


def remarks(fit: BaseFit, given: int) -> str:
    """The cautions in a few words. The log had `given` failures before ties were merged."""
    found = [
        f"{name} on its boundary" if status == "boundary" else f"{name} not pinned down"
        for name, status in fit.status.items()
        if status in ("boundary", "flat")
    ]
    if fit.priors is not None:
        found.append("at the posterior medians")
    elif fit.few_failures:
        found.append("few failures")
    if fit._coarse:
        found.append("coarse times")
    if fit.nobs < given:
        found.append(f"{plural(given - fit.nobs, 'tie')} merged")
    return "; ".join(found)
