"""Covariates by formula: from a log's columns, or the values asked about, to a design matrix."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from imperfect.core.history import History
from imperfect.core.multiplier import Multiplier
from imperfect.core.process import Covariates, Process
from imperfect.core.readings import Reading
from imperfect.errors import FitError, LogError, ModelError
from imperfect.estimation.estimate import FIXED
from imperfect.logs import Log
from imperfect.messages import Note, Notes, coded
from imperfect.multipliers.formulas import Formula, check_design, checked_terms, spelled
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.parameter import Parameter

_FARTHEST = 8  # standard deviations from a covariate's mean to 0
_BACKTICKS = "Put a name with spaces or signs in `backticks`."


class Coding(NamedTuple):
    """How a fit read its formula, and formulaic's record of the levels and centres."""

    formula: Formula
    spec: Any


@dataclass(frozen=True)
class Design(Multiplier):
    """One column a term, without an intercept. `coding` repeats the same coding on new data."""

    names: tuple[str, ...]
    matrix: Floats
    coding: Coding

    @property
    def spread(self) -> Floats:
        """The unit in which each column is searched."""
        spread = self.matrix.std(axis=0)
        return np.where(spread > 1e-12 * np.abs(self.matrix).max(axis=0), spread, 1.0)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        units = zip(self.names, (1 / self.spread).tolist(), strict=True)
        return tuple(Parameter(name, unit=unit) for name, unit in units)

    def coefficients(self, process: Process) -> Floats:
        """Those of the process, which must be for exactly these terms."""
        if set(process.terms) != set(self.names):
            raise ModelError(
                f"the covariates give the terms {', '.join(self.names)}, but the process has "
                f"values for {', '.join(process.terms) or 'none'}. Give one value for each term."
            )
        return np.array(process.values(self.names))

    def knots(self, history: History) -> Ints:
        assert history.design is not None
        return np.flatnonzero((history.design[1:] != history.design[:-1]).any(axis=1)) + 1

    def log_factor(self, x: Floats, history: History, rows: Any) -> Floats:
        assert history.design is not None
        return np.asarray(x @ history.design[rows].T)

    def verdicts(self, readings: Mapping[str, Reading]) -> list[str]:
        return list(map(_covariate, (readings[name] for name in self.names), self.matrix.T))


def design_of_log(formula: str, log: Log, coding: Any) -> Design:
    owner = group_of(log.offsets)
    frame = pd.DataFrame(index=range(len(owner)))
    if log.columns is not None:
        frame = log.columns.reset_index(drop=True)
    frame = frame.assign(system=log.systems.take(owner))
    return make_design(
        formula,
        frame,
        coding,
        lambda row: f"system {log.systems[owner[row]]} at time {log.time[row]:g}",
        log.account.changing if log.account else (),
    )


def make_design(
    formula: str, frame: pd.DataFrame, coding: Any, where: Any, changing: Collection[str] = ()
) -> Design:
    """`where(row)` names a row in a message. See `Account` for `changing`."""
    import formulaic
    from formulaic.errors import DataMismatchWarning, FormulaicError

    frame = frame.rename(columns=str)
    read = coding.formula if coding else Formula.of(formula, set(frame.columns))
    try:
        checked_terms(read.text)
    except ModelError as error:
        hint = f" {_BACKTICKS}" if coded(error.args, "no-formula") else ""
        raise ModelError(read.shown(error) + hint) from None
    for name in sorted(set(read.columns.values())):
        if name not in frame.columns:
            raise _no_column(name, frame)
        if (gaps := frame[name].isna().to_numpy()).any() and name in changing:
            raise LogError(
                f"the covariate {name!r} changes between events, as for {where(int(gaps.argmax()))}"
                ", and no model is offered for that. Use only covariates that change at events."
            )
        if gaps.any():
            raise LogError(
                f"the covariate {name!r} is missing in {gaps.sum():,} of {len(gaps):,} rows, first "
                f"for {where(int(gaps.argmax()))}. Fill it in, or leave out those systems. If its "
                f"last value holds until the next, read the log with carry={name!r}. What results "
                "from a failure, such as its cost, is no covariate."
            )
    used = pd.DataFrame({alias: frame[name] for alias, name in read.columns.items()}, frame.index)
    check_design(read.text, used, coding.spec if coding else None)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            plain = {alias: _plain(frame[name]) for alias, name in read.columns.items()}
            matrix = formulaic.model_matrix(
                coding.spec if coding else read.text,
                pd.DataFrame(plain, frame.index),
                na_action="ignore",
                context={},
            )
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
        if isinstance(cause := error.__cause__, NameError) and cause.name:
            raise _no_column(cause.name, frame) from None
        raise LogError(
            f"covariates={formula!r} cannot be evaluated: {read.shown(_first_line(error))}"
        ) from None
    terms = [name for name in matrix.columns if name != "Intercept"]
    names, values = tuple(map(read.shown, terms)), np.array(matrix[terms], np.float64, order="C")
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise LogError(f"the term {names[column]!r} is not finite for {where(row)}. Correct it.")
    for term in matrix.model_spec.structure:
        if not term.columns:
            raise FitError(_constant(read.shown(term.term)))
    if not names:
        raise ModelError(f"covariates={formula!r} has no terms. Leave covariates= out.")
    return Design(names, values, Coding(read, matrix.model_spec))


def _no_column(name: str, frame: pd.DataFrame) -> LogError:
    others = ", ".join(column for column in frame.columns if column != "system")
    return LogError(
        f"the covariate {name!r} is not a column. The further columns are: {others or 'none'}. "
        + _BACKTICKS
    )


def check_estimable(design: Design, lasts: Any, free: list[bool]) -> None:
    """Refuse terms that the intervals with some length cannot tell apart."""
    names = [name for name, wanted in zip(design.names, free, strict=True) if wanted]
    matrix = design.matrix[lasts][:, free]
    centred = matrix - matrix.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    for name, norm, size in zip(names, norms, np.linalg.norm(matrix, axis=0), strict=True):
        if norm <= 1e-12 * size:
            raise FitError(_constant(name))
    values, vectors = np.linalg.eigh((centred / norms).T @ (centred / norms))
    if names and values[0] < 1e-11:
        involved = [
            name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 1e-4
        ]
        raise FitError(
            f"the covariates {', '.join(map(repr, involved))} are collinear: one follows from the "
            "others, so their effects cannot be told apart. Leave one out."
        )


def check_origin(design: Design, free: list[bool]) -> None:
    """For a likelihood that cannot profile the level out, and so cannot absorb an offset."""
    offsets = np.abs(design.matrix.mean(axis=0)) / design.spread
    for name, offset, wanted in zip(design.names, offsets, free, strict=True):
        if wanted and offset > _FARTHEST:
            code = spelled(name) if name in design.coding.formula.columns.values() else name
            raise FitError(
                f"the covariate {name!r} lies far from 0, where the baseline applies, and this "
                f"model cannot make up for that. Write it as center({code}), or subtract a "
                "typical value."
            )


def _constant(name: str) -> str:
    return f"the covariate {name!r} is constant, so its effect cannot be estimated. Leave it out."


def _plain(column: pd.Series[Any]) -> Any:
    """As NumPy numbers or as categories, which is all that formulaic knows for certain."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind in "iufb":
        return column.to_numpy(np.float64 if column.dtype.kind == "f" else np.int64)
    if column.dtype.kind in "mM":
        raise LogError(f"the covariate {column.name!r} holds dates. Turn them into numbers.")
    return column.astype(object).infer_objects().to_numpy()


def _first_line(error: Exception) -> str:
    return str(error).splitlines()[0]


def _covariate(reading: Reading, column: Floats) -> str:
    """The ratio is given for a round step that suits the column, not always for one unit."""
    spread = float(column.std())
    step = 1.0 if 0.05 < spread < 5 or spread == 0 else 10.0 ** round(math.log10(spread))
    value, lower, upper = (
        math.exp(v * step) if v * step < 700 else math.inf for v in astuple(reading)[1:4]
    )
    name = "hazard ratio" if step == 1 else f"for {step:g} more, hazard ratio"
    ratio = replace(reading, name=name, value=value, lower=lower, upper=upper)
    if reading.status != FIXED and reading.lower <= 0 <= reading.upper:
        return f"These data do not show an effect of {reading.name} ({ratio})."
    way = "higher" if reading.value > 0 else "lower" if reading.value < 0 else "unchanged"
    return f"The failure rate is {way} with {reading.name} ({ratio})."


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
    rows, notes = _rows_by_system(table, log.systems), Notes()
    for name in given:
        values = table[name].to_numpy(object)[rows]
        last[name] = pd.Series(np.where(rows >= 0, values, last[name].to_numpy(object)))
    if kept := [str(name) for name in used if name not in given]:
        notes.add("covariates-kept", f"Each system keeps its last value of {', '.join(kept)}.")
    if absent := int((rows < 0).sum()):
        notes.add(
            "covariates-lacking",
            f"covariates= lacks {absent:,} of the systems, which keep their last values.",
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
