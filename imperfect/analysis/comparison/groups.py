"""One model, fitted to each of many logs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

import pandas as pd

from imperfect.analysis.comparison.ranking import fit_any, remarks
from imperfect.core.process import Ties
from imperfect.errors import FitError, ModelError
from imperfect.likelihoods.ties import check_ties
from imperfect.logs import Log
from imperfect.logs.reading.read import as_log
from imperfect.messages import Note, noted, plural
from imperfect.models.base import Model, find_model
from imperfect.numerics.replicates import Failed, Workers, attempt, check_workers, in_workers


def fit_groups(
    model: Model | type[Model] | str,
    log: Log | pd.DataFrame | Mapping[Any, Log],
    by: str | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Fit a model to each group by itself.

    Args:
        model: A model, its class or its name.
        log: A log to divide, or a mapping from labels to logs.
        by: A further column, as in `Log.groupby`, or `"system"`.
        fixed, ties, resolution: As in `Model.fit`.
        **workers: `n_jobs`, the number of processes, and `progress`, whether to show a bar.

    Returns:
        One row a group: its `systems` and `failures`, the estimates, `loglik`, a `note`, and the
        `fit`. A group that has no estimates keeps its row, with the reason in `note`.
    """
    if not isinstance(model, Model | type | str):
        raise ModelError(f"fit_groups takes a model first, such as NHPP(), not {model!r:.60}.")
    if not isinstance(model, Model):
        make: Any = model if isinstance(model, type) else find_model(model)
        model = make()
    assert isinstance(model, Model)
    check_workers(workers)
    check_ties(ties, resolution)
    logs = _groups(log, by)
    task = partial(attempt, partial(fit_any, model, fixed=fixed, ties=ties, resolution=resolution))
    fits, rows = list(in_workers(task, list(logs.values()), "groups", **workers)), []
    if len(reasons := [fit.reason for fit in fits if isinstance(fit, Failed)]) == len(fits):
        raise FitError(f"no group could be fitted. In {next(iter(logs))!r}, {reasons[0]}")
    for part, fit in zip(logs.values(), fits, strict=True):
        row: dict[str, Any] = {"systems": part.n_systems, "failures": part.n_failures}
        if isinstance(fit, Failed):
            row |= {"note": f"not fitted: {fit.reason}", "fit": None}
        elif not fit.converged:
            row |= {"note": fit.cautions[0], "fit": fit}
        else:
            note = remarks(fit, part.n_failures)
            row |= {**dict(fit.params), "loglik": fit.llf, "note": note, "fit": fit}
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index(list(logs), name=by or "group", tupleize_cols=False))
    last = ["loglik", "note", "fit"]
    table = table.reindex(columns=[*table.columns.drop(last, errors="ignore"), *last])
    lost = int(table["loglik"].isna().sum())
    groups = plural(len(table), "group")
    note = Note(
        "groups-not-fitted",
        f"There are no estimates for {lost:,} of {groups}: see the note column.",
    )
    return noted(table, [note] if lost else [])


def _groups(log: Log | pd.DataFrame | Mapping[Any, Log], by: str | None) -> dict[Any, Log]:
    if isinstance(log, Mapping) != (by is None) or (isinstance(log, Mapping) and not log):
        raise ModelError("pass a log with by=, or a mapping from labels to logs without it.")
    if isinstance(log, Mapping):
        return {label: as_log(part) for label, part in log.items()}
    whole = as_log(log)
    if by == "system":
        return {label: whole.select([label]) for label in whole.systems}
    return whole.groupby(str(by))
