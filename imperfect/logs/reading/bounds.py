"""What is known of each system beside its events: the register, its installation, start and end."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.errors import LogError
from imperfect.logs import dates
from imperfect.logs.clock import DAY, UNITS, pairs, timestamps, unit_of_time
from imperfect.logs.log import FAILURE, PM, START
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.extras import read_extras
from imperfect.logs.reading.files import open_table
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.names import hints, holds_flags, key, roles, unit_in
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows, read_systems
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.scale import Column, Scale
from imperfect.logs.reading.values.survey import is_among, readable_share
from imperfect.logs.text import as_text, flags, listed, take
from imperfect.messages import Note, coded, plural, quote, spell
from imperfect.numerics.arrays import Bools, Floats, Ints

_LAST_INSTALLED = 2035  # a later year of two digits is in the century before

_ODD_DATES = {
    "day-zero": "a true date. If it stands for none, pass missing={}",
    "year-as-date": "a date in 1905. A year typed in a date cell looks so: write it in full",
    "year-zero": "no date, so the system starts as new. Fill it in, or pass missing='0'",
}


@dataclass
class Bounds:
    """Moments for each system, NaN where none is given."""

    installed: Floats
    start: Floats
    end: Floats
    register: Register | None = None

    @classmethod
    def unknown(cls, rows: Rows) -> Bounds:
        return cls(*np.full((3, len(rows.systems)), np.nan))


def read_bounds(
    source: Any, rows: Rows, ledger: Ledger, layout: Layout, options: Options
) -> Bounds | None:
    """None if nothing is given. The register's systems are added to `rows.systems`."""
    # Beside start-stop rows, start= names the intervals' beginnings.
    start = None if "start" not in layout.guessed and layout.begin else options.start
    given = (options.installed, options.age_at_start, start, options.end)
    asked = rows.scale.dated or options.has_register or any(v is not None for v in given)
    if not (asked or ledger.unused()):
        return None
    register = None
    if options.has_register:
        register = read_register(source, rows, ledger, layout, options)
    reader = _Reader(rows, ledger, register, options, layout)
    installed = reader.installed()
    bounds = Bounds(installed, reader.bound("start", start), reader.bound("end", options.end))
    if not asked and np.isnan([bounds.start, bounds.end]).all():
        return None
    if (units := reader.units) is not None:
        bounds.start = np.where(np.isnan(bounds.start), bounds.start[units.place], bounds.start)
        bounds.end = np.fmin(bounds.end, units.removed)
    if options.age_at_start is not None:
        reader.count_back(bounds)
    elif reader.late_entry and options.installed is None:
        bounds.installed[:] = rows.scale.value(start, "start") or 0 if start is not None else 0
    return replace(bounds, register=register)


def peek(
    rows: Rows, ledger: Ledger, name: str, options: Options, least: float = 0.5
) -> Floats | None:
    """A column's moments, for a look that leaves no trace; None if under this share have one."""
    table = replace(ledger.table, faults={})
    if (readable_share(table, name, options, rows.scale.dated) or 0) < least:
        return None
    for dayfirst in (options.dayfirst, True):
        scale = replace(rows.scale, options=replace(options, dayfirst=dayfirst))
        try:
            values = scale.column(Ledger(table, skip=True), [name]).moments
        except LogError:
            continue
        if rows.scale.dated:
            values[dates.is_day_zero(values) | (values == 0)] = np.nan
        counts_rows = len(values) > 2 and (values == np.arange(1, len(values) + 1)).all()
        return None if counts_rows else values
    return None


def by_system(system: Ints, values: Floats, size: int) -> tuple[Floats, Ints]:
    """Each system's value, and the rows that have another."""
    known = np.flatnonzero((system >= 0) & ~np.isnan(values))
    moments = np.full(size, np.nan)
    moments[system[known]] = values[known]
    return moments, known[values[known] != moments[system[known]]]


def outside(rows: Rows, ledger: Ledger, keyword: str, moments: Floats) -> float:
    """The share of the rows that lie past these ends, or before these beginnings."""
    beyond = np.greater if keyword == "end" else np.less
    return float(
        np.mean(beyond(rows.moment, np.append(moments, np.nan)[rows.system]) & ledger.live)
    )


def spans_rows(rows: Rows, values: Floats) -> bool:
    """Whether a value that is fixed for each system stands in rows of different times."""
    system = np.where(np.isnan(values), -1, rows.system)
    return by_system(system, rows.moment, len(rows.systems))[1].size > 0


@dataclass
class _Reader:
    rows: Rows
    ledger: Ledger
    register: Register | None
    options: Options
    layout: Layout
    units: Units | None = None
    late_entry: bool = False  # the start is an age, so the clock ran before it

    @property
    def ledgers(self) -> list[Ledger]:
        return [self.register.ledger, self.ledger] if self.register else [self.ledger]

    def installed(self) -> Floats:
        options = self.options
        given = False if options.age_at_start is not None else options.installed
        moments = self.bound("installed", given)
        if not options.replaced or self.units is not None:
            return moments
        if np.isnan(moments).all():
            raise LogError(
                "replaced=True needs the dates when units were installed. Pass installed=, or "
                "drop replaced=True."
            )
        return self._split(self.ledger, np.arange(len(moments)), moments)

    def bound(self, keyword: str, given: Any) -> Floats:
        moments, new = np.full(len(self.rows.systems), np.nan), keyword == "installed"
        if given is False:
            return moments
        if given is not None:
            value = self.rows.scale.value(given, keyword)
            if value is None:
                dated = self.rows.scale.dated
                wanted = "a date, as 2021-12-31" if dated else "a number, as the times are"
                return self._of_column(*self._find(given, keyword, wanted), keyword)
            moments[:] = value
            if new:
                return moments
        # A unit that was retired, or joined late, is not observed for all of a common window.
        narrower, common = np.fmin if keyword == "end" else np.fmax, moments
        for ledger in self.ledgers:
            names = list(self._usual(ledger, keyword))
            for name in listed(ledger.table.only(names, keyword)) if new else names:
                said = f"Column {quote(name)} was taken for {keyword}=."
                ledger.note("bound-by-name", said, column=name, role=keyword)
                if new:
                    return self._of_column(ledger, name, keyword)
                self.late_entry |= "entry" in roles(name) and not self.rows.scale.dated
                own = self._of_column(ledger, name, keyword)
                if keyword == "end":
                    self._doubt_end(ledger, name, own, common)
                moments = narrower(moments, own)
        return moments

    def count_back(self, bounds: Bounds) -> None:
        """Find when each system was new from its age at the start."""
        rows, given = self.rows, self.options.age_at_start
        numbers = Scale(self.options, False)
        ages, name = np.full(len(rows.systems), numbers.value(given, "age_at_start"), float), ""
        if np.isnan(ages).all():
            ledger, name = self._find(given, "age_at_start", "a number")
            ledger.use([name], "age at the start")
            values = numbers.column(ledger, [name]).moments
            ledger.reject(values < 0, name, "which is negative", "An age cannot be: correct it")
            ages = self._one_each(ledger, name, "age_at_start", values)
        elif ages[0] < 0:
            raise LogError(f"age_at_start={given!r} is negative. An age cannot be: correct it.")
        marks = np.where(self.ledger.live & (rows.kind == START), rows.system, -1)
        start = np.fmax(bounds.start, by_system(marks, rows.moment, len(ages))[0])
        if not rows.scale.dated:
            start = bounds.start = np.nan_to_num(start)
        elif np.isnan(start).all():
            raise LogError("age_at_start= needs the date when the systems had it. Pass start=.")
        bounds.installed = start - ages * self._age_step(name)

    def _age_step(self, name: str) -> float:
        """The moments in one unit of `age_at_start`."""
        scale, options = self.rows.scale, self.options
        word = options.age_unit or unit_in(name)
        if word is None and (not scale.dated or scale.unit == "years"):
            word = scale.unit  # beside dates, unit= says little of a register's ages
        if word is None and scale.dated:
            raise LogError(
                "nothing gives the unit of age_at_start=. Pass it, as in age_unit='years'."
            )
        unit = unit_of_time(word or "") or word
        if unit:
            self.ledger.note(
                "age-unit", f"The ages at the start are taken to be in {unit}.", unit=unit
            )
        if unit in UNITS and scale.unit in UNITS:
            return UNITS[unit] / UNITS[scale.unit] * scale.step
        if unit not in (None, scale.unit):
            raise LogError(
                f"ages in {unit} cannot be turned into the log's unit, which is "
                f"{scale.unit or 'not known'}. Pass age_unit= and unit= with the same unit, or "
                f"each with one of {', '.join(UNITS)}."
            )
        return 1.0

    def _find(self, given: Any, keyword: str, wanted: str) -> tuple[Ledger, str]:
        for ledger in self.ledgers if isinstance(given, str) else []:
            if name := ledger.table.find(given):
                return ledger, name
        listing = ", ".join(ledger.table.listing() for ledger in self.ledgers)
        raise LogError(
            f"{keyword}={quote(given)} must be {wanted}, or one of the columns {listing}."
        )

    def _usual(self, ledger: Ledger, keyword: str) -> Iterator[str]:
        """The columns that give this bound by their names, if their values allow it."""
        table, options, rows = ledger.table, self.options, self.rows
        dated, own = rows.scale.dated, ledger is self.ledger
        if keyword == "installed" and not dated:
            return  # beside ages, an installation is a date or a year, and no age
        named = (options.installed, options.age_at_start, options.start, options.end)
        taken = [table.find(value) for value in named if isinstance(value, str)]
        entry = ["entry"] if keyword == "start" else []
        for name in table.usual(keyword, f"register {keyword}", f"loose {keyword}", *entry):
            if name in taken or name not in ledger.unused() or holds_flags(table[name]):
                continue
            plain = keyword in roles(name)
            if not own and "entry" not in roles(name):
                # One that holds no moment at all, as "From" may hold a manhole, is only doubted.
                if readable_share(table, name, options, dated) != 0:
                    yield name
            elif plain and dated:
                if (readable_share(table, name, options, dated) or 0) >= 0.5:
                    yield name
            elif not self.layout.begin and self._fits(ledger, name, keyword, plain):
                yield name

    def _fits(self, ledger: Ledger, name: str, keyword: str, plain: bool) -> bool:
        """A column "End" or "Entry" may as well belong to the order, so its values must tell."""
        rows = self.rows
        if (values := peek(rows, ledger, name, self.options)) is None:
            return False
        moments, clash = by_system(self._system(ledger), values, len(rows.systems))
        if clash.size or outside(rows, self.ledger, keyword, moments):
            return False
        fixed = ledger is not self.ledger or bool(ledger.table.gathered) or spans_rows(rows, values)
        if "entry" not in roles(name):
            # Two orders may well be closed on one day.
            vague = rows.scale.dated and f"register {keyword}" in roles(name)
            return plain or (fixed and (bool(ledger.table.gathered) or not vague))
        # It may be a person's age beside the time since entry.
        covariate = "age" in hints(name) and "age" not in hints(self.layout.time[0])
        # Or the number of the entry, if some were deleted.
        steps = np.diff(values)
        numbers = len(steps) > 1 and (steps > 0).all() and np.median(steps) <= 2
        known = (rows.kind == START).any()
        return not (covariate or numbers or known) and (fixed or not rows.scale.dated)

    def _system(self, ledger: Ledger) -> Ints:
        return (
            self.register.system
            if self.register and ledger is not self.ledger
            else self.rows.system
        )

    def _of_column(self, ledger: Ledger, name: str, keyword: str) -> Floats:
        scale = self.rows.scale
        if scale.dated and keyword == "installed" and _holds_ages(ledger, name, self.options):
            raise LogError(
                f"installed= needs dates, and column {quote(name)} holds small numbers. If they "
                f"are ages when observation started, pass age_at_start={quote(name)} and "
                "age_unit= in its place; if not, installed=False."
            )
        ledger.use([name], keyword)
        column = scale.column(ledger, [name], same_file=ledger is self.ledger)
        values = column.moments
        if scale.dated and keyword != "installed":
            # An end may also be at Unix's day 0.
            values[dates.is_day_zero(values) | ((values == 0) & (keyword == "end"))] = np.nan
        if keyword == "installed":
            values = self._in_the_past(ledger, name, column)
            if scale.dated:
                self._doubt_installed(ledger, name, values)
            if self.options.replaced:
                return self._split(ledger, self._system(ledger), values)
        moments = self._one_each(ledger, name, keyword, values)
        if keyword == "end" and column.span is not None:
            moments = self._to_last_event(moments, self._system(ledger), column.span)
        return moments

    def _doubt_installed(self, ledger: Ledger, name: str, values: Floats) -> None:
        """Cells that a spreadsheet or a database has made of no date, or of a year."""
        column, serial = ledger.table[name], values / DAY - dates.EXCEL_EPOCH
        years = (serial > 1900) & (serial < 2100) & ~((serial > 2100) & (serial < 9000)).any()
        zeros = np.isnan(values) & ("0" not in map(spell, listed(self.options.missing)))
        zeros[zeros] = is_among(as_text(column[zeros]), ["0", "0000"])
        odd = dates.is_day_zero(values), years, zeros
        for (code, said), rows in zip(_ODD_DATES.items(), odd, strict=True):
            if rows.any():
                cell = quote(column.iloc[int(rows.argmax())]).replace("T00:00:00", "")
                found = f"Column {quote(name)} has {cell} in {plural(int(rows.sum()), 'row')}"
                ledger.warn(code, f"{found}, which is taken as {said.format(cell)}.", column=name)

    def _in_the_past(self, ledger: Ledger, name: str, column: Column) -> Floats:
        values = column.moments
        if not column.short_year:
            return values
        stamps = timestamps(values, None)
        latest = timestamps(np.append(self.rows.moment, 0), None).max().year
        # A system that has events was there by then, unless it took another's place.
        seen = np.isin(self._system(ledger), self.rows.system) & (not self.options.replaced)
        if (ahead := stamps.year > np.where(seen, latest + 1, max(latest, _LAST_INSTALLED))).any():
            earlier = stamps[ahead] - pd.DateOffset(years=100)
            values[ahead] = earlier.as_unit("us").to_numpy().view(np.int64)
            ledger.note(
                "century-earlier",
                f"In column {quote(name)}, two-digit years that would lie after "
                "the system's events, or far ahead, are taken a century earlier.",
                column=name,
            )
        if (unsure := np.flatnonzero(np.asarray(stamps.year > latest + 1) & ~ahead)).size:
            ledger.warn(
                "century-unsure",
                f"In column {quote(name)}, {quote(ledger.table[name].iloc[unsure[0]])} is taken to "
                f"be in {stamps[unsure[0]].year}, after the log. If it is a century earlier, write "
                "the year in full.",
                column=name,
            )
        return values

    def _to_last_event(self, end: Floats, system: Ints, span: Floats) -> Floats:
        """An end given as a month or a year does not cut off the events in it."""
        rows, limit = self.rows, np.zeros(len(end) + 1)
        np.maximum.at(limit, system, span)
        inside = self.ledger.live & (rows.moment < (np.append(end, np.nan) + limit)[rows.system])
        np.fmax.at(end, rows.system[inside], rows.moment[inside])
        return end

    def _doubt_end(self, ledger: Ledger, name: str, own: Floats, given: Floats) -> None:
        """A column that was taken unasked must not throw failures away, or add empty years."""
        rows, live = self.rows, self.ledger.live
        if not live.any() or np.isnan(own).all():
            return
        end, limit = (np.append(ends, np.nan)[rows.system] for ends in (own, given))
        late = live & (rows.kind == FAILURE) & (rows.moment > end + DAY * rows.scale.dated)
        if (late := np.flatnonzero(late & ~(rows.moment > limit))).size:
            ledger.warn(
                "end-drops-failures",
                f"Column {quote(name)} was taken for the end of observation, which leaves out "
                f"{plural(len(late), 'failure')}, as in {self.ledger.table.where(late[0])}. If it "
                f"is only a further column, pass further={quote(name)}.",
                column=name,
            )
        first, last = np.nanmin(rows.moment[live]), np.nanmax(rows.moment[live])
        reach = last + max(last - first, 3 * UNITS["years"])
        if rows.scale.dated and np.isnan(given).all() and np.nanmax(own) > reach:
            ledger.warn(
                "end-after-log",
                f"Column {quote(name)} ends observation as late as "
                f"{rows.scale.show(np.nanmax(own))}, long after the log's last date, "
                f"{rows.scale.show(last)}. If such dates are only planned, failure rates are far "
                "too low. Pass end= with the last day that the log covers.",
                column=name,
            )

    def _split(self, ledger: Ledger, system: Ints, installed: Floats) -> Floats:
        listed = self.register if ledger is not self.ledger else None
        known = np.flatnonzero(ledger.live if listed else (system >= 0) & ~np.isnan(installed))
        self.units = Units(self.rows, self.ledger, system[known], installed[known])
        if listed:
            twice = known[pd.Index(self.units.given).duplicated()]
            remedy = "Give each unit its own date of installation, or keep one row"
            ledger.reject(twice, ledger.system_columns[0], "which is listed twice", remedy)
            listed.system[known], listed.system[~ledger.live] = self.units.given, -1
        return self.units.installed

    def _one_each(self, ledger: Ledger, name: str, keyword: str, values: Floats) -> Floats:
        system = self._system(ledger)
        moments, clash = by_system(system, values, len(self.rows.systems))
        if clash.size == 0:
            return moments
        row, table = int(clash[0]), ledger.table
        other = int(np.flatnonzero((system == system[row]) & ~np.isnan(values))[-1])
        cells = " and ".join(
            f"{quote(table[name].iloc[i])} in {table.where(i)}" for i in (row, other)
        )
        remedy = {
            "installed": " If one unit replaced the other, pass replaced=True.",
            "age_at_start": "",
        }.get(
            keyword,
            " If each row is an interval, pass start= and stop=; if it is a repair, pass time= "
            "and finished=.",
        )
        unasked = f" If it is only a further column, pass further={quote(name)}."
        unasked = unasked if table.find(getattr(self.options, keyword)) != name else ""
        raise LogError(
            f"{keyword}= needs one value for each system, but system "
            f"{self.rows.systems[system[row]]} has {cells} of column {quote(name)}. Correct "
            f"one of them.{remedy}{unasked}"
        )


def _holds_ages(ledger: Ledger, name: str, options: Options) -> bool:
    table = ledger.table
    return readable_share(table, name, options, True) == 0 and (
        readable_share(table, name, options, False) == 1
    )


class Units:
    """The units of each place. The last keeps the place's code and name.

    Attributes:
        given: The system that each of the given installations became.
        place: For each system, the code that its rows had.
        installed: When it was new; NaN if that is not known.
        removed: When the next unit came; NaN for the last.
    """

    def __init__(self, rows: Rows, ledger: Ledger, place: Ints, installed: Floats) -> None:
        """From the known installations, in any order. The rows go to the units in place then."""
        self.rows, size = rows, len(rows.systems)
        given, had_one = _with_earlier_events(rows, ledger, place, installed)
        # A place has a unit of unknown age if it has no other, or events before the first.
        firsts = np.unique(given, return_index=True)[1]
        firsts = firsts[np.diff(place[firsts], prepend=-1) != 0]
        unknown = np.union1d(place[firsts[had_one[firsts]]], np.setdiff1d(np.arange(size), place))
        units = self._units = np.unique(
            np.append(given, pairs(unknown, np.full(len(unknown), -np.inf)))
        )

        earlier = np.append(np.diff(units.real) == 0, False)
        self._code = np.where(earlier, size + np.cumsum(earlier) - 1, units.real).astype(np.intp)
        self.given: Ints = self._code[np.searchsorted(units, given)]
        order = np.argsort(self._code)
        self.place: Ints = units.real[order].astype(np.intp)
        self.installed: Floats = np.where(np.isinf(units.imag), np.nan, units.imag)[order]
        self.removed: Floats = np.where(earlier, np.roll(units.imag, -1), np.nan)[order]
        if earlier.any():
            self._move_rows(ledger, size)

    def _move_rows(self, ledger: Ledger, size: int) -> None:
        rows = self.rows
        moment = np.nan_to_num(rows.moment, nan=np.finfo(float).max)
        unit = np.searchsorted(self._units, pairs(rows.system, moment), "left") - 1
        heads = np.searchsorted(self._units.real, rows.system)
        rows.system = np.where(rows.system < 0, -1, self._code[np.maximum(unit, heads)])
        names = list(map(spell, rows.systems))
        rows.systems = names + [
            f"{names[place]} (until {rows.scale.show(until)})"
            for place, until in zip(self.place[size:], self.removed[size:], strict=True)
        ]
        ledger.note(
            "units-replaced",
            f"Each unit that was replaced is a system of its own, such as {rows.systems[size]}: "
            f"{plural(len(rows.systems) - size, 'unit')}. One that only its events show has no "
            "values from a register. Earlier units without events cannot be seen, so failure "
            "rates tend to be overstated.",
        )


def _with_earlier_events(
    rows: Rows, ledger: Ledger, place: Ints, installed: Floats
) -> tuple[NDArray[np.complex128], Bools]:
    """The installations as `pairs`, and whether their place has events up to then.

    The failure on the day of a replacement caused it, so the new unit comes no sooner.
    """
    work = ledger.live & ((rows.kind == FAILURE) | (rows.kind == PM))
    events = np.sort(pairs(rows.system[work], rows.moment[work]))
    reach = moment = np.nan_to_num(installed, nan=-np.inf)
    if rows.scale.dated:
        reach = moment + (DAY - 1) * rows.scale.at_midnight(installed)
    last = np.append(events, -1)[np.searchsorted(events, pairs(place, reach), "right") - 1]
    earlier = last.real == place
    return pairs(place, np.where(earlier, np.maximum(last.imag, moment), moment)), earlier


@dataclass
class Register:
    """`system` gives each of its rows' code among the log's systems.

    `groups` are the columns of its key that serve as further columns too.
    """

    ledger: Ledger
    system: Ints
    groups: list[str]

    def columns(self, n_systems: int, options: Options) -> pd.DataFrame | None:
        """Its further columns, one row a system."""
        table, roles = self.ledger.table, self.ledger.roles
        names = [name for name in table.names if name not in roles or name in self.groups]
        columns = read_extras(self.ledger, names, options)
        live = np.flatnonzero(self.ledger.live)
        rows = np.full(n_systems, -1)
        rows[self.system[live]] = live
        return None if columns is None else take(columns, rows)


def read_register(
    source: Any, rows: Rows, ledger: Ledger, layout: Layout, options: Options
) -> Register:
    """Its systems are added to `rows.systems`. `source` is the log's, for a sheet beside it."""
    if not layout.system:
        raise LogError("assets= needs a column of the log that names the system. Pass system=.")
    table = _open_register(source, layout, options)
    names = _key_columns(table, layout, options, rows, ledger)
    table = _without_headings(table, names, rows)
    book = Ledger(table)
    book.use(names, f"key to the log's {ledger.table.listing(layout.system)}")
    if [key(name) for name in names] != [key(name) for name in layout.system]:
        book.note(
            "register-key",
            f"Its column {table.listing(names)} is joined to the log's "
            f"{ledger.table.listing(layout.system)}.",
        )
    book.system_columns = names
    codes, labels = read_systems(book, names)
    repeated = pd.Index(codes).duplicated()
    book.set_aside(repeated & table.frame.astype(str).duplicated().to_numpy(), "exact duplicate")
    if not options.replaced:
        remedy = "Keep one row for each system, or pass replaced=True if one replaced the other"
        book.reject(repeated, names[0], "which is listed twice", remedy)

    position = {spell(label): code for code, label in enumerate(rows.systems)}
    listed_codes = [position.setdefault(spell(label), len(position)) for label in labels]
    if all(type(label) is int for label in (*rows.systems, *labels)):
        rows.systems = [int(text) for text in position]
    else:
        rows.systems = list(position)
    # A misspelt system would otherwise count twice: once with its failures, once without.
    unlisted = ~np.isin(rows.system, listed_codes)
    remedy = "Add the system to the register, spell it as there"
    if (stray := rows.system[unlisted & ledger.live]).size:
        loose = _loosely(rows.systems[stray[0]])
        alike = [quote(label) for label in labels if _loosely(label) == loose]
        remedy += f" ({alike[0]}?)" if alike else ""
        remedy += f" in column {table.listing(names)}, name another with assets_system="
    ledger.reject(unlisted, layout.system[0], "which is not in the asset register", remedy)
    in_log = len(names) == 1 or all(map(ledger.table.find, names))
    return Register(book, np.array([*listed_codes, -1])[codes], [] if in_log else names)


def _loosely(label: Any) -> str:
    return key(spell(label)).lstrip("0")


def _without_headings(table: Table, key: list[str], rows: Rows) -> Table:
    """A heading, as `Site North`, stands alone in its row, and has not the form of the names."""

    def form(label: Any) -> str:
        return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", spell(label)))

    others = [flags(table.text(name).is_null()) for name in table.names if name != key[0]]
    alone = np.all(others, axis=0) & np.ones(len(table), bool)
    if len(key) > 1 or alone.all() or not alone.any():
        return table
    labels = pd.Series(table.text(key[0]).to_pylist())
    usual = {"", *map(form, [*labels[~alone], *rows.systems])}
    headings = np.flatnonzero(alone & ~np.roll(alone, -1) & ~labels.map(form).isin(usual))
    if (headings := headings[headings < len(table) - 1]).size:
        said = (
            f"Rows such as {quote(labels[headings[0]])} ({table.where(headings[0])}) are taken as "
            "headings, and left out. If they are systems, fill in another of their cells."
        )
        table.warnings.append(Note("headings", said, rows=len(headings)))
    return table.without({"a heading": headings})


def _counts_rows(table: Table, name: str) -> bool:
    first = [spell(cell) for cell in table[name].iloc[:100].tolist()]
    return any(first == [str(i + start) for i in range(len(first))] for start in (0, 1))


def _open_register(source: Any, layout: Layout, options: Options) -> Table:
    assets = source if options.assets is None else options.assets
    if assets is source and isinstance(source, io.IOBase) and source.seekable():
        source.seek(0)
    wanted = layout.system if options.assets_system is None else options.assets_system
    try:
        own = Options(system=wanted, sheet=options.assets_sheet, further=options.further)
        table = open_table(assets, own, "assets_sheet")
    except LogError as error:
        # The keywords for a file's form describe the log's, and would not reach the register's.
        remedy = "Save it as CSV in UTF-8 with a header, or give assets= a DataFrame."
        said = [f"{note.values['cause']}. {remedy}" for note in coded(error.args, "file-form")]
        raise LogError(f"in the asset register: {said[0] if said else error}") from None
    if len(table) == 0:
        raise LogError("the asset register has no rows. List the systems in it, or drop assets=.")
    table.noun = "asset register"
    return table


def _key_columns(
    table: Table, layout: Layout, options: Options, rows: Rows, ledger: Ledger
) -> list[str]:
    if options.assets_system is not None:
        return [table.require(name, "assets_system") for name in listed(options.assets_system)]
    same = [found for name in layout.system if (found := table.find(name))]
    if len(layout.system) > 1:
        return [table.require(name, "assets_system") for name in layout.system]
    plain = same or table.usual("system")
    vague = table.usual("vague system", "doubtful system")
    counters = [name for name in table.names if _counts_rows(table, name)]
    # A row counter holds all small numbers, so a vague name does not settle it against a rival.
    if len(plain) == 1 and not (plain[0] in vague and plain[0] in counters):
        return plain
    wanted = sorted({_loosely(rows.systems[code]) for code in np.unique(rows.system[ledger.live])})
    joins: dict[tuple[int, ...], str] = {}
    for name in (*plain, *vague, *table.names):
        named = name in plain or bool(hints(name) & {"system", "identifier"})
        if name in table.further or not (named or (joins and {*joins.values()} <= {*counters})):
            continue
        cells = pd.Index([_loosely(cell) for cell in table.text(name).to_pylist()])
        places = cells.drop_duplicates().get_indexer(pd.Index(wanted))
        # A slip or two does not rule out a column that is named as a key.
        least = 0.5 if named else 1
        if np.sum(places >= 0) >= least * len(wanted) and cells.nunique() >= least * len(cells):
            joins.setdefault(tuple(places.tolist()), name)
    fitting = list(joins.values())
    if same:
        for rival in [name for name in fitting if name not in same and "system" in hints(name)][:1]:
            ledger.warn(
                "register-key-unsure",
                f"The register is joined on its column {quote(same[0])}, which only counts its "
                f"rows, though {quote(rival)} fits too. Pass assets_system= with the right one.",
            )
        return same
    candidates = fitting or plain or table.usual("vague system") or table.names
    return listed(table.only(candidates, "assets_system"))
