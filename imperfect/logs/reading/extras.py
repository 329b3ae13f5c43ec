"""The further columns, typed so that they can serve as covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.logs.encode import encode
from imperfect.logs.reading.names import TIDY, key, unused
from imperfect.logs.reading.options import Options, listed
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.numbers import is_number, read_numbers
from imperfect.logs.text import ERROR_CELL, FORMULA, NO_VALUE, Text, flags, is_among, is_missing
from imperfect.messages.words import plural, quote
from imperfect.numerics.arrays import Bools, Ints

_RESERVED = {*TIDY, "action"}
_SIGNS = r"^(-?)[$€£¥]\s*|[\s\x{a0}]*[$€£¥%]$"
# Leading zeros and very long runs of digits mark a code, which a number would mangle.
_CODE = r"^(0\d+|\d{16,})$"


def read_extras(
    table: Table, names: Sequence[str], options: Options, notes: list[str]
) -> pd.DataFrame | None:
    """These columns, one row a row of the table. Names that `Log.to_frame` needs get a suffix."""
    columns = {}
    for name in names:
        column = table[name]
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "iufbMmc":
            cells = column.array.copy()
            if options.missing:
                cells = column.mask(is_among(table.text(name), listed(options.missing))).array
        else:
            text = _without_blanks(table, name, options, notes)
            cells = _typed(text, table, name, options.decimal, notes)
        columns[column_name(table, name)] = cells
    return pd.DataFrame(columns, copy=False) if columns else None


def _without_blanks(table: Table, name: str, options: Options, notes: list[str]) -> Text:
    """A workbook's error cell is no value, and must not make a column of numbers text."""
    text = table.text(name)
    blank = is_among(text, listed(options.missing)) if options.missing else None
    if table.separator is None:
        errors = flags(pc.or_(pc.ends_with(text, ERROR_CELL), pc.ends_with(text, NO_VALUE)))
        if errors.any():
            row, blank = int(errors.argmax()), errors if blank is None else blank | errors
            notes.append(
                f"Column {quote(name)} has no value in {plural(int(errors.sum()), 'row')}, as in "
                f"{table.where(row)}: {quote(text[row].as_py())}."
            )
    return text if blank is None else pc.if_else(pa.array(blank), None, text)


def column_name(table: Table, name: str) -> str:
    """What a further column is called in the Log."""
    return unused(name, set(table.names)) if key(name) in _RESERVED else name


def take(columns: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """These rows, with missing values for -1."""
    columns = columns.reset_index(drop=True)
    taken = columns.reindex(rows) if (rows < 0).any() else columns.take(rows)
    return taken.reset_index(drop=True)


def for_events(
    columns: pd.DataFrame, system: Ints, rows: Ints, owner: Ints, closing: Mapping[str, Ints]
) -> pd.DataFrame:
    """A row for each event, given its row in the table and its system.

    An end of observation that has no row (-1) gets the values that are fixed for every system,
    such as a site, and none of those that vary, such as a cost, unless `closing` has a row of
    that column for its system.
    """
    added = rows < 0
    if not added.any():
        return take(columns, rows)
    known = np.flatnonzero(system >= 0)
    sample = np.full(max(system.max(), owner.max()) + 1, -1)
    sample[system[known]] = known
    filled = np.where(added, sample[owner], rows)

    def is_fixed(column: pd.Series[Any], among: Ints) -> bool:
        codes, _ = encode(column.take(np.concatenate([among, sample[system[among]]])))
        return np.array_equal(codes[: len(among)], codes[len(among) :])

    parts = []
    for name in columns:
        fixed = is_fixed(columns[name], known[:200]) and is_fixed(columns[name], known)
        own = np.where(added, closing[str(name)][owner], rows) if name in closing else rows
        parts.append(take(columns[[name]], filled if fixed else own))
    return pd.concat(parts, axis=1)


def blank_changes(columns: pd.DataFrame, joined: Ints, into: Ints) -> list[str]:
    """Empty the values that changed within an interval made of several rows; name the columns."""
    changed = []
    for name in columns:
        codes, _ = encode(columns[name])
        mask: Bools = np.zeros(len(columns), bool)
        mask[into[codes[joined] != codes[into]]] = True
        if mask.any():
            columns[name] = columns[name].mask(mask)
            changed.append(str(name))
    return changed


def _typed(text: Text, table: Table, name: str, decimal: str | None, notes: list[str]) -> Any:
    sample = text.drop_null()[:1000]
    sample = sample.filter(pa.array(~is_missing(sample)))
    if (
        len(sample)
        and pc.is_in(pc.utf8_lower(sample), pa.array(["true", "false"])).false_count == 0
    ):
        lower = pc.utf8_lower(text)
        true, false = flags(pc.equal(lower, "true")), flags(pc.equal(lower, "false"))
        if (true | false).all():
            return true
    bare = pc.replace_substring_regex(sample, _SIGNS, r"\1")
    numeric = is_number(bare)
    if numeric.true_count >= numeric.false_count:
        digits = text if bare.equals(sample) else pc.replace_substring_regex(text, _SIGNS, r"\1")
        values = _numbers(digits, table, name, decimal, notes)
        if values is not None:
            return values
    if pc.any(pc.or_(pc.starts_with(text, "'"), pc.starts_with(text, '="'))).as_py():
        text = pc.replace_substring_regex(text, rf"^'({FORMULA})", r"\1")
        text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
    return text.to_pandas().array


def _numbers(text: Text, table: Table, name: str, decimal: str | None, notes: list[str]) -> Any:
    """The column as numbers; None if it has to stay text."""
    if pc.any(pc.match_substring_regex(text, _CODE)).as_py():
        return None
    numbers = read_numbers(text, table, decimal)
    values = numbers.values
    unread = np.flatnonzero(np.isnan(values))
    unread = unread[~is_missing(text.take(unread))]
    if unread.size or numbers.doubt is not None:
        row = int(unread[0]) if numbers.doubt is None else numbers.doubt
        remedy = "correct it" if numbers.doubt is None else "pass decimal="
        notes.append(
            f"Column {quote(name)} is kept as text because of {quote(text[row].as_py())} in "
            f"{table.where(row)}. To use it as a number, {remedy}."
        )
        return None
    if numbers.assumed is not None:
        notes.append(numbers.assumption(name, text))
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    if whole and not pc.any(pc.match_substring_regex(text, r"[.,]0*$")).as_py():
        return values.astype(np.int64)
    return values
