"""The covariates that a question is asked for: single values, or a table of systems."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from imperfect.core.process import Covariates
from imperfect.errors import LogError, ModelError
from imperfect.logs import Log
from imperfect.messages.notes import Note
from imperfect.multipliers.covariates import Coding, Design, make_design
from imperfect.numerics.arrays import Ints


def covariate_table(covariates: Covariates, formula: str) -> pd.DataFrame:
    """With the index that it came with. Single values make one row."""
    try:
        if not isinstance(covariates, pd.DataFrame):
            given = {} if covariates is None else dict(covariates)
            single = not any(np.ndim(v) or isinstance(v, Mapping) for v in given.values())
            covariates = pd.DataFrame(given, index=[0] if single else None)
    except (TypeError, ValueError):
        covariates = pd.DataFrame()
    if covariates.empty:
        raise ModelError(
            f"the answer depends on {formula}. Pass covariates= with a value for each column, "
            "or as a table with a row for each system."
        )
    return covariates


def coded_design(
    formula: str, frame: pd.DataFrame, coding: Any, where: Callable[[int], str]
) -> Design:
    """As `make_design`, but it names a level that the coding lacks."""
    try:
        return make_design(formula, frame, coding, where)
    except LogError:
        for factor, (_, state) in coding.spec.encoder_state.items() if coding else ():
            name = coding.formula.columns.get(re.sub(r"^C\(\s*|\s*[,)].*$", "", factor))
            if name in frame and (levels := list(state.get("categories", ()))):
                values = frame[name].dropna()
                if strange := values[~values.isin(levels)].tolist():
                    raise LogError(
                        f"the covariate {name!r} has no level {strange[0]!r}. It has "
                        f"{', '.join(map(str, levels))}."
                    ) from None
        raise


def coming_values(
    log: Log, formula: str, coding: Coding, covariates: Covariates
) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """Each system's last covariates, but for those that are given; and notes."""
    table, last = covariate_table(covariates, formula), pd.DataFrame(index=range(log.n_systems))
    if log.columns is not None:
        last = log.columns.iloc[log.offsets[1:] - 1].reset_index(drop=True)
    used = [name for name in last if str(name) in coding.formula.columns.values()]
    given = [name for name in used if name in table]
    strange = [name for name in table if name not in (*used, "system")]
    if not given or (strange and not isinstance(covariates, pd.DataFrame)):
        raise ModelError(
            f"covariates= has {(strange or ['system'])[0]!r}, but the model uses "
            f"{', '.join(map(str, used))}. Give values for those."
        )
    rows, notes = _rows_by_system(table, log.systems), []
    for name in given:
        values = table[name].to_numpy(object)[rows]
        last[name] = pd.Series(np.where(rows >= 0, values, last[name].to_numpy(object)))
    if kept := [str(name) for name in used if name not in given]:
        notes.append(
            Note("covariates-kept", f"Each system keeps its last value of {', '.join(kept)}.")
        )
    if absent := int((rows < 0).sum()):
        notes.append(
            Note(
                "covariates-lacking",
                f"covariates= lacks {absent:,} of the systems, which keep their last values.",
            )
        )
    return last.infer_objects().assign(system=log.systems), tuple(notes)


def _rows_by_system(table: pd.DataFrame, systems: pd.Index[Any]) -> Ints:
    """Each system's row, or −1. Only a table without labels is taken in the systems' order."""
    labels = pd.Index(table["system"]) if "system" in table else table.index
    ours, theirs = (
        pd.Index([str(int(s) if isinstance(s, float) and s.is_integer() else s) for s in index])
        for index in (systems, labels)
    )
    if labels.name is None and labels.dtype.kind in "iu" and set(ours) != set(theirs):
        # These may be labels, or the row numbers that are left of a longer table.
        if not labels.equals(pd.RangeIndex(len(table))):
            raise ModelError(
                "the index of covariates= is not the systems' labels. Add a column 'system', or "
                "reset the index if the rows are in the order of the systems."
            )
        if len(table) not in (1, len(systems)):
            raise ModelError(
                f"covariates= has {len(table)} rows for {len(systems)} systems. Give one each, or "
                "add a column 'system'."
            )
        return np.arange(len(systems)) % len(table)
    if theirs.has_duplicates:
        raise ModelError(
            f"covariates= has several rows for system {theirs[theirs.duplicated()][0]}. Give one."
        )
    rows = theirs.get_indexer(ours)
    if (rows < 0).any() and len(strange := theirs.difference(ours)):
        raise ModelError(
            f"covariates= names the system {strange[0]!r}, which the log does not have, and lacks "
            f"{ours[rows < 0][0]!r}. Correct the labels."
        )
    return np.asarray(rows, np.int64)
