"""The further columns: typed to serve as covariates, and given values where no row has any."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs.log import Log
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.names import TIDY, key, unused
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.survey import is_among, is_missing, is_number, read_numbers
from imperfect.logs.text import ERROR_CELL, FORMULA, NO_VALUE, Text, encode, flags, listed, take
from imperfect.messages import plural, quote, some
from imperfect.numerics.arrays import Floats, Ints, group_of

_RESERVED = {*TIDY, "action"}
_SIGNS = r"^(-?)[$€£¥]\s*|[\s\x{a0}]*[$€£¥%]$"
# Leading zeros and very long runs of digits mark a code, which a number would mangle.
_CODE = r"^(0\d+|\d{16,})$"


def read_extras(ledger: Ledger, names: Sequence[str], options: Options) -> pd.DataFrame | None:
    """These columns, one row a row of the table. Names that `Log.to_frame` needs get a suffix."""
    columns = {}
    for name in names:
        column = ledger.table[name]
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "iufbMmc":
            cells = column.array.copy()
            if options.missing:
                cells = column.mask(
                    is_among(ledger.table.text(name), listed(options.missing))
                ).array
        else:
            text = _without_blanks(ledger, name, options)
            cells = _typed(text, ledger, name, options.decimal)
        columns[column_name(ledger.table, name)] = cells
    return pd.DataFrame(columns, copy=False) if columns else None


def _without_blanks(ledger: Ledger, name: str, options: Options) -> Text:
    """A workbook's error cell is no value, and must not make a column of numbers text."""
    text = ledger.table.text(name)
    blank = is_among(text, listed(options.missing)) if options.missing else None
    if ledger.table.separator is None:
        errors = flags(pc.or_(pc.ends_with(text, ERROR_CELL), pc.ends_with(text, NO_VALUE)))
        if errors.any():
            row, blank = int(errors.argmax()), errors if blank is None else blank | errors
            ledger.note(
                "error-cells",
                f"Column {quote(name)} has no value in {plural(int(errors.sum()), 'row')}, as "
                f"in {ledger.table.where(row)}: {quote(text[row].as_py())}.",
                column=name,
            )
    return text if blank is None else pc.if_else(pa.array(blank), None, text)


def column_name(table: Table, name: str) -> str:
    """What a further column is called in the Log."""
    return unused(name, set(table.names)) if key(name) in _RESERVED else name


def _for_events(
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


def _typed(text: Text, ledger: Ledger, name: str, decimal: str | None) -> Any:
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
        values = _numbers(digits, ledger, name, decimal)
        if values is not None:
            return values
    if pc.any(pc.or_(pc.starts_with(text, "'"), pc.starts_with(text, '="'))).as_py():
        text = pc.replace_substring_regex(text, rf"^'({FORMULA})", r"\1")
        text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
    return text.to_pandas().array


def _numbers(text: Text, ledger: Ledger, name: str, decimal: str | None) -> Any:
    """The column as numbers; None if it has to stay text."""
    if pc.any(pc.match_substring_regex(text, _CODE)).as_py():
        return None
    numbers = read_numbers(text, ledger.table, decimal)
    values = numbers.values
    unread = np.flatnonzero(np.isnan(values))
    unread = unread[~is_missing(text.take(unread))]
    if unread.size or numbers.doubt is not None:
        row = int(unread[0]) if numbers.doubt is None else numbers.doubt
        remedy = "correct it" if numbers.doubt is None else "pass decimal="
        ledger.note(
            "kept-as-text",
            f"Column {quote(name)} is kept as text because of {quote(text[row].as_py())} in "
            f"{ledger.table.where(row)}. To use it as a number, {remedy}.",
            column=name,
        )
        return None
    if numbers.assumed is not None:
        ledger.notes.append(numbers.assumption(name, text))
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    if whole and not pc.any(pc.match_substring_regex(text, r"[.,]0*$")).as_py():
        return values.astype(np.int64)
    return values


def add_columns(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    # Of several columns that name a system, each may serve as a covariate or a group.
    kept = [
        *(layout.system if len(layout.system) > 1 else ()),
        layout.event if rows.amounts else "",
    ]
    table = ledger.table
    used = {*ledger.roles, *table.added.values()} - set(kept)
    names = [name for name in table.names if name not in used]
    rows.columns = read_extras(ledger, names, options)


def carry_forward(rows: Rows, ledger: Ledger, options: Options) -> None:
    """Give each empty cell of the columns in `carry=` the system's last value before it."""
    table, columns = ledger.table, rows.columns
    for given in listed(options.carry):
        name = column_name(table, table.require(given, "carry"))
        if columns is None or name not in columns:
            raise LogError(f"carry= is for covariates, and column {quote(given)} is none. Drop it.")
        rows.carried.append(name)
    if columns is None or not rows.carried:
        return
    order = rows.history = in_time(rows, ledger)
    opens = np.diff(rows.system[order], prepend=-1) != 0
    for name in rows.carried:
        stated = opens | columns[name].notna().to_numpy()[order]
        source = np.arange(len(columns))
        source[order] = order[np.maximum.accumulate(np.arange(len(order)) * stated)]
        columns[name] = columns[name].array.take(source)
    ledger.note(
        "values-carried",
        f"Where no row gives a value of {some([quote(name) for name in rows.carried])}, the "
        "system's last value is taken to hold on, up to the end of observation. If it changed "
        "unseen, its effect tends to be understated.",
    )


def in_time(rows: Rows, ledger: Ledger) -> Ints:
    """The rows not yet set aside, by system and time."""
    live = np.flatnonzero(ledger.live)
    return live[np.lexsort([a[live] for a in (rows.kind, rows.moment, rows.system)])]


def _closing(rows: Rows, end: Floats | None) -> dict[str, Ints]:
    """For the columns that have a value at an added end, each system's row that gives it.

    That is the row whose interval the end falls in; for a carried value, or else the last row.
    """
    if rows.columns is None or (order := rows.history) is None:
        return {}
    covering, last = np.full((2, len(rows.systems)), -1)
    later = order[:0] if end is None else order[rows.moment[order] >= end[rows.system[order]]]
    first = later[np.diff(rows.system[later], prepend=-1) != 0]
    final = order[np.diff(rows.system[order], append=-1) != 0]
    last[rows.system[final]] = final
    last[rows.system[first]] = covering[rows.system[first]] = first
    intervals = [] if rows.first is None else rows.columns.columns.tolist()
    return {name: last if name in rows.carried else covering for name in intervals + rows.carried}


def event_columns(
    log: Log, source: Ints | None, rows: Rows, fixed: pd.DataFrame | None, end: Floats | None
) -> pd.DataFrame | None:
    """The Log's further columns: the table's, and the register's, which are `fixed` by system."""
    if source is None or (rows.columns is None and fixed is None):
        return rows.columns
    owner = pd.Index(rows.systems).get_indexer(log.systems)[group_of(log.offsets)]
    fixed = None if fixed is None else take(fixed, owner)
    if rows.columns is None:
        return fixed
    columns = _for_events(rows.columns, rows.system, source, owner, _closing(rows, end))
    if fixed is None:
        return columns
    for name in set(rows.carried) & set(fixed):  # the register's value holds until there is one
        both = pd.concat([columns[name], fixed.pop(name)], ignore_index=True).to_frame(name)
        lacking = columns[name].isna().to_numpy()
        columns[name] = take(both, np.arange(len(owner)) + len(owner) * lacking)[name]
    # Where both have a column, the register's keeps the name: it also covers the idle systems.
    taken = set(map(str, [*columns, *fixed]))
    renamed = {name: unused(str(name), taken) for name in fixed if name in columns}
    return pd.concat([columns.rename(columns=renamed), fixed], axis=1)
