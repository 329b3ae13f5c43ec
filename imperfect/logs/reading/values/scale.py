"""The log's time scale, ages or dates, and reading cells and values on it, file by file."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs import dates
from imperfect.logs.clock import SECOND, UNITS, as_age, timestamps, unit_of_time
from imperfect.logs.dates import Dates
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.names import roles, unit_in
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values import survey
from imperfect.logs.text import MEND_FORMULA, Text, as_text, flags, is_error
from imperfect.messages import quote
from imperfect.numerics.arrays import Bools, Floats


class Column(NamedTuple):
    """A further column's moments, NaN for none. See `Dates` for the rest."""

    moments: Floats
    span: Floats | None = None
    short_year: bool = False


@dataclass
class Scale:
    """Moments are the numbers in the table or, if `dated`, microseconds since 1970."""

    options: Options
    dated: bool
    unit: str | None = None
    zone: tzinfo | None = None
    dayfirst: bool | None = None
    resolution: float | None = None

    @property
    def step(self) -> float:
        """Moments in one unit of the log."""
        return UNITS[str(self.unit)] if self.dated else 1.0

    def show(self, moment: float) -> str:
        if not self.dated:
            return f"{moment:.12g}"
        stamp = timestamps(np.array([moment]), self.zone)[0].isoformat(" ", "seconds")
        return stamp.removesuffix(" 00:00:00")

    def at_midnight(self, moments: Floats) -> Bools:
        stamps = timestamps(moments, self.zone).tz_localize(None)
        return np.asarray(stamps == stamps.normalize())

    def column(self, ledger: Ledger, names: Sequence[str], same_file: bool = True) -> Column:
        """The moments in a further column, which may have cells without a value."""
        table = ledger.table
        blank = survey.is_blank(table[names[0]], self.options, self.dated)
        if self.dated:
            hint = self.dayfirst if same_file else None
            read = read_dates(ledger, names, self.options, hint, blank, self.zone)
            column = Column(dates.in_zone(read, self.zone), read.span, read.short_year)
        else:
            column = Column(read_ages(ledger, names[0], self.options, self.unit)[0])
        unread = ~np.isfinite(column.moments) & ~blank
        column.moments[blank | unread] = np.nan
        if unread.any():
            cell = quote(table[names[0]].iloc[int(unread.argmax())])
            self.reject(ledger, unread, names, f"missing={cell} if it means that there is none")
        return column

    def reject(self, ledger: Ledger, rows: Bools, names: Sequence[str], other: str = "") -> None:
        """Refuse cells that hold no moment. `other` is a further thing to pass."""
        rows = rows & ledger.live
        if not rows.any():
            return
        text = as_text(ledger.table[names[0]].iloc[np.flatnonzero(rows)])
        errors = np.flatnonzero(rows)[is_error(text)]
        ledger.reject(errors, names[0], "which has no value", MEND_FORMULA)
        if self.dated:
            problem = "which is not a date in the column's format"
            if len(names) > 1:
                problem = f"which with column {quote(names[1])} is not a date and time"
            remedy = "Correct it, give the format with dayfirst= or date_format="
            if self.options.date_format is not None or other:
                remedy = f"Correct it, pass date_format={{{quote(names[0])}: 'FORMAT'}}"
        else:
            problem, remedy = "which is not a number", "Give the time as a number"
        ledger.reject(rows, names[0], problem, f"{remedy}, pass {other}" if other else remedy)

    def value(self, given: Any, keyword: str) -> float | None:
        """The moment that an argument gives; None if it gives none on this scale."""
        if not self.dated:
            return as_age(self.unit, given, keyword)
        if isinstance(pattern := self.options.date_format, str) and "%" in pattern:
            read = dates.of_format(as_text(pd.Series([given], dtype=object)), pattern)
            if not np.isnan(read.local[0]):
                return float(dates.in_zone(read, self.zone)[0])
        return dates.as_moment(given, keyword, self.zone, self.dayfirst, self.options.dayfirst)


def read_times(
    ledger: Ledger, names: Sequence[str], options: Options, may_be_dates: bool = True
) -> tuple[Floats, Scale, Bools | None]:
    """The moment of each row, the scale that this column sets, and the cells marked as `120+`."""
    table, name = ledger.table, names[0]
    column, marked = table[name], None
    if may_be_dates and (len(names) > 1 or _holds_dates(table, name, column, options)):
        read = read_dates(ledger, names, options, None)
        scale = Scale(options, True, _calendar_unit(options), read.zone, read.dayfirst)
        moments = dates.in_zone(read, read.zone)
        step = dates.step_of(read.local)
        scale.resolution = None if step is None else step / scale.step
        if not moments.min() >= dates.OLD:
            zero = dates.is_day_zero(moments)
            ledger.reject(zero, name, "which stands for no date", "Fill in the date")
            _reject_times(ledger, scale, np.isnan(moments), names)
        return moments, scale, None
    scale = Scale(options, False, _age_unit(table, name, column, options))
    moments, marked = read_ages(ledger, name, options, scale.unit, marks=True)
    if "calendar" in roles(name):
        ledger.note(
            "numbers-as-ages",
            f"Column {quote(name)} holds numbers, which are taken as ages. If they stand for "
            "dates, pass date_format=.",
        )
    if not (moments.min() >= 0 and moments.max() < np.inf):
        _reject_times(ledger, scale, ~np.isfinite(moments), names)
        ledger.reject(moments < 0, name, "which is negative", "A time cannot be: correct it")
    return moments, scale, marked


def _reject_times(ledger: Ledger, scale: Scale, rows: Bools, names: Sequence[str]) -> None:
    if (idle := ledger.table.idle) is not None:
        rows = rows & ~idle
    if ledger.system_columns and names[0] not in ledger.table.gathered:
        # A query that joins the orders to the assets gives an idle system a row without a time.
        empty = np.flatnonzero(rows)
        empty = empty[flags(as_text(ledger.table[names[0]].iloc[empty]).is_null())]
        remedy = (
            f"Fill it in, pass ignore_where={{{quote(names[0])}: ''}} if such a row only lists a "
            "system without events"
        )
        ledger.reject(empty, names[0], "", remedy)
    if not scale.dated and (bad := np.flatnonzero(rows & ledger.live)).size:
        text = as_text(ledger.table[names[0]].iloc[bad])
        marked = bad[flags(pc.match_substring_regex(text, r"^\(?\d[\d.,]* ?[*)SCsc]$"))]
        remedy = "If the mark stands for an end of observation, write a plus in its place, as 40+"
        ledger.reject(marked, names[0], "which is not a number", remedy + "; if not, correct it")
    scale.reject(ledger, rows, names)


def _holds_dates(table: Table, name: str, column: pd.Series[Any], options: Options) -> bool:
    if column.dtype.kind in "mM" or survey.format_of(table, name, options) is not None:
        return column.dtype.kind != "m"
    if any(survey.format_of(part, name, options) for part in table.parts):
        return True
    # 44197 is an hour-meter reading, unless the header or the window speaks of dates.
    bounds = (options.start, options.end, options.installed)
    expected = "calendar" in roles(name) or any(map(_is_date, bounds))
    if column.dtype.kind in "iufbm" and not expected:
        return False
    sample = survey.sample_of(column)
    numbers = survey.is_number(sample)
    if numbers.true_count <= numbers.false_count:
        return expected or dates.looks_like_dates(sample)
    if not expected:
        return False
    values = survey.read_numbers(sample, table, None).values
    # Huge numbers under such a header are dates in a coding that the user must name.
    return dates.of_numbers(values) is not None or bool((values > 1e9).any())


def _is_date(value: Any) -> bool:
    if isinstance(value, str):
        return not value.isdigit() and dates.looks_like_dates(as_text(pd.Series([value])))
    return isinstance(value, date | np.datetime64)


def _calendar_unit(options: Options) -> str:
    unit = unit_of_time(options.unit or "days")
    if unit is None:
        raise LogError(
            f"dates cannot be turned into {options.unit!r}. "
            f"Pass unit= with one of {', '.join(UNITS)}."
        )
    return unit


def _age_unit(table: Table, name: str, column: pd.Series[Any], options: Options) -> str | None:
    if column.dtype.kind == "m":
        return _calendar_unit(options)
    stated = unit_in(name)
    stated = stated and (unit_of_time(stated) or stated)
    unit = options.unit and (unit_of_time(options.unit) or options.unit)
    if stated in UNITS and unit in UNITS and stated != unit:
        raise LogError(
            f"column {quote(name)} is in {stated}, and unit= converts dates only. Drop unit=."
        )
    if not (unit or stated) and column.dtype.kind not in "iuf":
        # Hours and minutes under a day may be a time of day, unless the name says otherwise.
        text = survey.sample_of(column)
        lengths = text.filter(pc.match_substring_regex(text, survey.DURATION))
        if 2 * len(lengths) > len(text) and (
            roles(name) & {"meter", "gap", "loose gap"} or (hours_of(table.text(name)) >= 24).any()
        ):
            return "hours"
    return unit or stated


def hours_of(text: Text) -> Floats:
    """Durations such as 1200:15:00, as spreadsheets show them; NaN for other cells."""
    parts = pc.extract_regex(text, survey.DURATION)
    h, m, s = (
        pc.utf8_lpad(pc.struct_field(parts, name), 1, "0").cast(pa.float64()) for name in "hms"
    )
    seconds = pc.add(pc.multiply(pc.add(pc.multiply(h, 60), m), 60), s)
    return np.asarray(seconds.to_numpy(zero_copy_only=False) / 3600)


def read_ages(
    ledger: Ledger, name: str, options: Options, unit: str | None, marks: bool = False
) -> tuple[Floats, Bools | None]:
    """The numbers, and with `marks` which of them are written as `120+` or `>120`."""
    table = ledger.table
    column = table[name]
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
    numbers = survey.read_numbers(text, table, options.decimal)
    if np.count_nonzero(np.isnan(numbers.values)) > text.null_count:
        bare = pc.replace_substring_regex(text, r"^(.*\d) ?\+$|^> ?(\d.*)$", r"\1\2")
        if marks and (plus := flags(pc.not_equal(bare, text))).any():
            text, marked, numbers = bare, plus, survey.read_numbers(bare, table, options.decimal)
        if unit in UNITS and (timed := np.isfinite(hours := hours_of(text))).any():
            numbers.values[timed] = hours[timed] * (UNITS["hours"] / UNITS[unit])
            ledger.note(
                "durations-as-hours",
                f"In column {quote(name)}, {quote(text[int(timed.argmax())].as_py())} was read "
                f"as {hours[timed][0]:g} hours.",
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
            ledger.note(
                "date-format", f"The dates in {_what(part, names)} were read as: {piece.remark}."
            )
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
    pattern, read = survey.format_of(table, names[0], options), None
    if pattern is not None and pattern.lower() != "excel":
        read = dates.of_format(text, pattern)
    elif (
        pattern is not None
        and np.isfinite(values := survey.read_numbers(text, table, options.decimal).values).any()
    ):
        read = dates.of_numbers(values, True, table.epoch)
    if read is not None and (
        np.isfinite(read.local).any() or survey.format_of(table, names[0], options, own=True)
    ):
        return read
    # A format that is given for all columns, and fits no cell of this one, is meant for another.
    periods = None if blank is None else dates.of_periods(text)
    if periods is not None:
        text = pc.if_else(pa.array(np.isfinite(periods.local)), None, text)
    days = None
    if survey.is_number(text.drop_null()[:200]).false_count == 0:
        values = survey.read_numbers(text, table, options.decimal).values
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
