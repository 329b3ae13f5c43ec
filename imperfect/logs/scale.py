"""The log's time scale, ages or dates, and reading further cells and values on that scale."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs import dates
from imperfect.logs.clock import SECOND, UNITS, length_in, timestamps, unit_of_time
from imperfect.logs.dates import Dates
from imperfect.logs.ledger import Ledger
from imperfect.logs.names import roles, unit_in
from imperfect.logs.numbers import is_number, read_numbers
from imperfect.logs.options import Options
from imperfect.logs.table import Table
from imperfect.logs.text import Text, as_text, flags, is_missing, quote, spell
from imperfect.numerics.arrays import Bools, Floats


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

    def column(self, ledger: Ledger, names: Sequence[str], same_file: bool = True) -> Floats:
        """The moments in a further column, which may have empty cells."""
        if self.dated:
            hint = self.dayfirst if same_file else None
            moments = self._moments(_read_dates(ledger, names, self.options, hint))
        else:
            moments = _read_ages(ledger, names[0], self.options, self.unit)
        unread = np.flatnonzero(np.isnan(moments))
        if unread.size:
            text = as_text(ledger.table[names[0]].iloc[unread])
            empty = is_missing(text) | flags(pc.match_substring_regex(text, dates.NO_DATE))
            self.reject(ledger, unread[~empty], names)
        return moments

    def years(self, table: Table, name: str) -> Floats | None:
        """1 January of each year, if the filled cells of a column are all years."""
        if not self.dated or table[name].dtype.kind == "M":
            return None
        text = table.text(name)
        empty = is_missing(text)
        years = flags(pc.match_substring_regex(text, r"^(19|20)\d\d(\.0)?$"))
        if empty.all() or not (years | empty).all():
            return None
        return self._moments(dates.of_format(pc.utf8_slice_codeunits(text, 0, 4), "%Y"))

    def reject(self, ledger: Ledger, rows: Any, names: Sequence[str]) -> None:
        if not self.dated:
            ledger.reject(rows, names[0], "which is not a number", "Give the time as a number")
            return
        problem = "which is not a date in the column's format"
        if len(names) > 1:
            problem = f"which with column {quote(names[1])} is not a date and time"
        remedy = "Correct it, give the format with dayfirst= or date_format="
        ledger.reject(rows, names[0], problem, remedy)

    def value(self, given: Any, keyword: str) -> float | None:
        """The moment that an argument gives; None if it gives none on this scale."""
        if not self.dated:
            if isinstance(given, timedelta | np.timedelta64):
                return length_in(self.unit, given, keyword)
            try:
                number = float(spell(given))
            except ValueError:
                return None
            return number if np.isfinite(number) else None
        text = as_text(pd.Series([given], dtype=object))
        pattern = self.options.date_format or ""
        read = dates.of_format(text, pattern) if "%" in pattern else None
        if read is None or np.isnan(read.local[0]):
            if not dates.looks_like_dates(text):
                return None
            read = dates.of_text(text, f"{keyword}=", self.options.dayfirst, self.dayfirst)
        moment = float(self._moments(read)[0])
        return None if np.isnan(moment) else moment

    def _moments(self, read: Dates) -> Floats:
        if self.zone is None:
            return read.local
        if read.offset is not None:
            return read.local - read.offset
        zoned = timestamps(read.local, None).tz_localize(
            self.zone, ambiguous=np.ones(len(read.local), bool), nonexistent="shift_forward"
        )
        return self._moments(dates.of_timestamps(pd.Series(zoned)))


def read_times(
    ledger: Ledger, names: Sequence[str], options: Options, may_be_dates: bool = True
) -> tuple[Floats, Scale]:
    """The moment of each row, and the scale that this column sets."""
    table, name = ledger.table, names[0]
    column = table[name]
    if may_be_dates and (len(names) > 1 or _holds_dates(table, name, column, options)):
        read = _read_dates(ledger, names, options, None)
        scale = Scale(options, True, _calendar_unit(options), read.zone, read.dayfirst)
        moments = scale._moments(read)
        scale.reject(ledger, np.isnan(moments), names)
        step = dates.step_of(read.local)
        scale.resolution = None if step is None else step / scale.step
        return moments, scale
    scale = Scale(options, False, _age_unit(name, column, options))
    moments = _read_ages(ledger, name, options, scale.unit, column)
    if "calendar" in roles(name):
        ledger.notes.append(
            f"Column {quote(name)} holds numbers, which are taken as ages. If they stand for "
            "dates, pass date_format=."
        )
    if not (moments.min() >= 0 and moments.max() < np.inf):
        scale.reject(ledger, ~np.isfinite(moments), names)
        ledger.reject(moments < 0, name, "which is negative", "A time cannot be: correct it")
    return moments, scale


def holds_dates(column: pd.Series[Any]) -> bool:
    """Whether a column plainly holds dates, whatever its name."""
    if column.dtype.kind == "M":
        return True
    return column.dtype.kind not in "iufbm" and dates.looks_like_dates(_sample(column))


def may_hold_dates(table: Table, name: str) -> bool:
    """The same, or numbers of the size that stand for dates."""
    column = table[name].dropna()
    if holds_dates(column):
        return True
    return dates.of_numbers(read_numbers(_sample(column), table, None).values) is not None


def holds_lengths(table: Table, name: str) -> bool:
    """Whether a column holds durations, or numbers too small to stand for dates."""
    column = table[name].dropna()
    if column.dtype.kind in "mM" or len(column) == 0:
        return column.dtype.kind == "m"
    values = read_numbers(_sample(column), table, None).values
    return bool((values < 10_000).all() and (values > 0).any())


def _sample(column: pd.Series[Any]) -> Text:
    """Some filled cells, from all over the column."""
    return as_text(column.iloc[:: len(column) // 200 + 1]).drop_null()


def _holds_dates(table: Table, name: str, column: pd.Series[Any], options: Options) -> bool:
    if column.dtype.kind in "mM" or options.date_format is not None:
        return column.dtype.kind != "m"
    # 44197 is an hour-meter reading, unless the header or the window speaks of dates.
    bounds = (options.start, options.end, options.installed)
    expected = "calendar" in roles(name) or any(map(_is_date, bounds))
    if column.dtype.kind in "iufbm" and not expected:
        return False
    sample = _sample(column)
    numbers = is_number(sample)
    if numbers.true_count <= numbers.false_count:
        return expected or dates.looks_like_dates(sample)
    if not expected:
        return False
    values = read_numbers(sample, table, None).values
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


def _age_unit(name: str, column: pd.Series[Any], options: Options) -> str | None:
    if column.dtype.kind == "m":
        return _calendar_unit(options)
    stated = unit_in(name)
    stated = stated and (unit_of_time(stated) or stated)
    unit = options.unit and (unit_of_time(options.unit) or options.unit)
    if stated in UNITS and unit in UNITS and stated != unit:
        raise LogError(
            f"column {quote(name)} is in {stated}, and unit= converts dates only. Drop unit=."
        )
    return unit or stated


def _read_ages(
    ledger: Ledger,
    name: str,
    options: Options,
    unit: str | None,
    column: pd.Series[Any] | None = None,
) -> Floats:
    table = ledger.table
    column = table[name] if column is None else column
    if column.dtype.kind in "iuf":
        if isinstance(column.dtype, np.dtype):
            return np.array(column.array, np.float64)
        return column.to_numpy(np.float64, copy=True, na_value=np.nan)
    if column.dtype.kind == "m" and unit in UNITS:
        seconds = column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
        return np.asarray(seconds / (UNITS[unit] / SECOND))
    text = table.text(name)
    numbers = read_numbers(text, table, options.decimal)
    if numbers.doubt is not None:
        raise LogError(
            f"{table.where(numbers.doubt)}: column {quote(name)} has "
            f"{quote(text[numbers.doubt].as_py())}, where the mark may stand before decimals or "
            'between thousands. Pass decimal="." or decimal=",".'
        )
    if numbers.assumed is not None:
        ledger.notes.append(numbers.assumption(name, text))
    return numbers.values


def _read_dates(ledger: Ledger, names: Sequence[str], options: Options, hint: bool | None) -> Dates:
    table, pattern = ledger.table, options.date_format
    column, what = table[names[0]], f"column {quote(names[0])}"
    if column.dtype.kind == "M" and len(names) == 1:
        return dates.of_timestamps(column)
    text = table.text(names[0])
    if len(names) > 1:
        day = pc.replace_substring_regex(text, r"[ T]00:00(:00)?$", "")
        space = pa.scalar(" ", text.type)
        clock = pc.replace_substring_regex(table.text(names[1]), r"^1899-12-3[01][ T]", "")
        text = pc.coalesce(pc.binary_join_element_wise(day, clock, space), day)
    read = None
    if pattern is not None and pattern.lower() != "excel":
        read = dates.of_format(text, pattern)
        if np.isnan(read.local).all() and re.match(r"\d{4}-", text[0].as_py() or "0000-"):
            read = None  # the format is meant for another column
    elif pattern is not None or is_number(text.drop_null()[:200]).false_count == 0:
        values = read_numbers(text, table, options.decimal).values
        if np.isfinite(values).any():
            read = dates.of_numbers(values, serial=pattern is not None)
    read = read or dates.of_text(text, what, options.dayfirst, hint)
    if read.remark:
        ledger.notes.append(f"The dates in {what} were read as: {read.remark}.")
    return read
