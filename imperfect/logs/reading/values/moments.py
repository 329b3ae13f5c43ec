"""Reading a column as ages or as dates, each file in its own way."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs import dates
from imperfect.logs.clock import SECOND, UNITS
from imperfect.logs.dates import Dates
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.numbers import is_number, read_numbers
from imperfect.logs.reading.values.survey import DURATION, format_of
from imperfect.logs.text import Text, flags
from imperfect.messages.words import quote
from imperfect.numerics.arrays import Bools, Floats


def hours_of(text: Text) -> Floats:
    """Durations such as 1200:15:00, as spreadsheets show them; NaN for other cells."""
    parts = pc.extract_regex(text, DURATION)
    h, m, s = (
        pc.utf8_lpad(pc.struct_field(parts, name), 1, "0").cast(pa.float64()) for name in "hms"
    )
    seconds = pc.add(pc.multiply(pc.add(pc.multiply(h, 60), m), 60), s)
    return np.asarray(seconds.to_numpy(zero_copy_only=False) / 3600)


def read_ages(
    ledger: Ledger,
    name: str,
    options: Options,
    unit: str | None,
    column: pd.Series[Any] | None = None,
    marks: bool = False,
) -> tuple[Floats, Bools | None]:
    """The numbers, and with `marks` which of them are written as `120+` or `>120`."""
    table = ledger.table
    column = table[name] if column is None else column
    if column.dtype.kind in "iuf":
        if isinstance(column.dtype, np.dtype):
            return np.array(column.array, np.float64), None
        return column.to_numpy(np.float64, copy=True, na_value=np.nan), None
    if column.dtype.kind == "m" and unit in UNITS:
        seconds = column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
        return np.asarray(seconds / (UNITS[unit] / SECOND)), None
    read = [_ages_of(part, name, options, unit, marks, ledger) for part in table.parts or [table]]
    values = read[0][0] if len(read) == 1 else np.concatenate([values for values, _ in read])
    if all(marked is None for _, marked in read):
        return values, None
    return values, np.concatenate([np.zeros(len(v), bool) if m is None else m for v, m in read])


def _ages_of(
    table: Table, name: str, options: Options, unit: str | None, marks: bool, ledger: Ledger
) -> tuple[Floats, Bools | None]:
    text, marked = table.text(name), None
    numbers = read_numbers(text, table, options.decimal)
    if np.count_nonzero(np.isnan(numbers.values)) > text.null_count:
        bare = pc.replace_substring_regex(text, r"^(.*\d) ?\+$|^> ?(\d.*)$", r"\1\2")
        if marks and (plus := flags(pc.not_equal(bare, text))).any():
            text, marked, numbers = bare, plus, read_numbers(bare, table, options.decimal)
        if unit in UNITS and (timed := np.isfinite(hours := hours_of(text))).any():
            numbers.values[timed] = hours[timed] * (UNITS["hours"] / UNITS[unit])
            ledger.notes.append(
                f"In column {quote(name)}, {quote(text[int(timed.argmax())].as_py())} was read "
                f"as {hours[timed][0]:g} hours."
            )
    if numbers.doubt is not None:
        raise LogError(
            f"{table.where(numbers.doubt)}: column {quote(table.title(name, numbers.doubt))} has "
            f"{quote(text[numbers.doubt].as_py())}, where the mark may stand before decimals or "
            'between thousands. Pass decimal="." or decimal=",".'
        )
    if numbers.assumed is not None:
        ledger.notes.append(numbers.assumption(name, text))
    return numbers.values, marked


def read_dates(
    ledger: Ledger,
    names: Sequence[str],
    options: Options,
    hint: bool | None,
    blank: Bools | None = None,
    zone: tzinfo | None = None,
) -> Dates:
    """With `blank`, the cells to pass over, a cell may also name a month or a year."""
    parts = ledger.table.parts or [ledger.table]
    edges = np.cumsum([0, *map(len, parts)])

    def read(i: int, order: bool | None) -> Dates:
        own = None if blank is None else blank[edges[i] : edges[i + 1]]
        return _dates_of(parts[i], names, options, order, own)

    # Each file has its own format. One that does not show its order of day and month may take
    # that of the others.
    found: dict[int, Dates] = {}
    for i in range(len(parts)) if len(parts) > 1 else ():
        with suppress(LogError):
            found[i] = read(i, hint)
    orders = {part.dayfirst for part in found.values()} - {None}
    hint = orders.pop() if len(orders) == 1 else hint
    pieces = [found.get(i) or read(i, hint) for i in range(len(parts))]
    for part, piece in zip(parts, pieces, strict=True):
        if piece.remark:
            ledger.notes.append(f"The dates in {_what(part, names)} were read as: {piece.remark}.")
    if len(pieces) == 1:
        return pieces[0]
    zone = zone or next((piece.zone for piece in pieces if piece.zone), None)
    local = np.concatenate([piece.local for piece in pieces])
    offset = (
        local - np.concatenate([dates.in_zone(piece, zone) for piece in pieces]) if zone else None
    )
    spans = [np.zeros(len(piece.local)) if piece.span is None else piece.span for piece in pieces]
    short_year = any(piece.short_year for piece in pieces)
    return Dates(local, offset, zone, hint, "", short_year, np.concatenate(spans))


def _what(table: Table, names: Sequence[str]) -> str:
    whose = table.file or ("" if table.noun == "log" else f"the {table.noun}")
    return f"column {quote(names[0])}" + (f" of {whose}" if whose else "")


def _dates_of(
    table: Table, names: Sequence[str], options: Options, hint: bool | None, blank: Bools | None
) -> Dates:
    column = table[names[0]]
    if column.dtype.kind == "M" and len(names) == 1:
        return dates.of_timestamps(column)
    text = table.text(names[0])
    if blank is not None and np.count_nonzero(blank) > text.null_count:
        text = pc.if_else(pa.array(blank), None, text)
    if len(names) > 1:
        day = pc.replace_substring_regex(text, r"[ T]00:00(:00)?$", "")
        space = pa.scalar(" ", text.type)
        clock = pc.replace_substring_regex(table.text(names[1]), r"^1899-12-3[01][ T]", "")
        text = pc.coalesce(pc.binary_join_element_wise(day, clock, space), day)
    pattern, read = format_of(table, names[0], options), None
    if pattern is not None and pattern.lower() != "excel":
        read = dates.of_format(text, pattern)
    elif (
        pattern is not None
        and np.isfinite(values := read_numbers(text, table, options.decimal).values).any()
    ):
        read = dates.of_numbers(values, True, table.epoch)
    if read is not None and (
        np.isfinite(read.local).any() or format_of(table, names[0], options, own=True)
    ):
        return read
    # A format that is given for all columns, and fits no cell of this one, is meant for another.
    periods = None if blank is None else dates.of_periods(text)
    if periods is not None:
        text = pc.if_else(pa.array(np.isfinite(periods.local)), None, text)
    days = None
    if is_number(text.drop_null()[:200]).false_count == 0:
        values = read_numbers(text, table, options.decimal).values
        days = dates.of_numbers(values, epoch=table.epoch) if np.isfinite(values).any() else None
    days = days or dates.of_text(text, _what(table, names), options.dayfirst, hint, table.epoch)
    if read is not None and days.short_year:
        return read  # the format may have been meant to say where the year is
    if periods is None:
        return days
    named = np.isfinite(periods.local)
    return replace(
        days,
        local=np.where(named, periods.local, days.local),
        offset=None if days.offset is None else np.where(named, 0, days.offset),
        remark=", ".join(filter(None, (days.remark, periods.remark))),
        short_year=days.short_year or periods.short_year,
        span=periods.span,
    )
