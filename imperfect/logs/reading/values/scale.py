"""The log's time scale, ages or dates, and reading further cells and values on that scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs import dates
from imperfect.logs.clock import UNITS, length_in, timestamps, unit_of_time
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.names import roles, unit_in
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.moments import hours_of, read_ages, read_dates
from imperfect.logs.reading.values.numbers import is_number, read_numbers
from imperfect.logs.reading.values.survey import DURATION, format_of, is_blank, sample_of
from imperfect.logs.text import MEND_FORMULA, as_text, flags, is_error
from imperfect.messages.words import quote, spell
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
        blank = is_blank(table[names[0]], self.options, self.dated)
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
            if self.options.date_format is not None or other.startswith("missing"):
                remedy = f"Correct it, pass date_format={{{quote(names[0])}: 'FORMAT'}}"
        else:
            problem, remedy = "which is not a number", "Give the time as a number"
        ledger.reject(rows, names[0], problem, f"{remedy}, pass {other}" if other else remedy)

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
        pattern = self.options.date_format if isinstance(self.options.date_format, str) else ""
        read = dates.of_format(text, pattern) if "%" in pattern else None
        if read is None or np.isnan(read.local[0]):
            if not dates.looks_like_dates(text):
                return None
            read = dates.of_text(text, f"{keyword}=", self.options.dayfirst, self.dayfirst)
        moment = float(dates.in_zone(read, self.zone)[0])
        return None if np.isnan(moment) else moment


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
    moments, marked = read_ages(ledger, name, options, scale.unit, column, marks=True)
    if "calendar" in roles(name):
        ledger.notes.append(
            f"Column {quote(name)} holds numbers, which are taken as ages. If they stand for "
            "dates, pass date_format=."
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
    if column.dtype.kind in "mM" or format_of(table, name, options) is not None:
        return column.dtype.kind != "m"
    if any(format_of(part, name, options) for part in table.parts):
        return True
    # 44197 is an hour-meter reading, unless the header or the window speaks of dates.
    bounds = (options.start, options.end, options.installed)
    expected = "calendar" in roles(name) or any(map(_is_date, bounds))
    if column.dtype.kind in "iufbm" and not expected:
        return False
    sample = sample_of(column)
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
        text = sample_of(column)
        lengths = text.filter(pc.match_substring_regex(text, DURATION))
        if 2 * len(lengths) > len(text) and (
            roles(name) & {"meter", "gap", "loose gap"} or (hours_of(table.text(name)) >= 24).any()
        ):
            return "hours"
    return unit or stated
