"""What is known of each system's observation: `installed=`, `start=`, `end=` and the register."""

from __future__ import annotations

import io
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.extras import read_extras, take
from imperfect.logs.labels import holds_flags, read_systems
from imperfect.logs.layout import Layout
from imperfect.logs.ledger import Ledger
from imperfect.logs.names import key
from imperfect.logs.options import Options, Source, listed
from imperfect.logs.rows import Rows
from imperfect.logs.scale import holds_dates, may_hold_dates
from imperfect.logs.sources import open_table
from imperfect.logs.table import Table
from imperfect.logs.text import quote, spell
from imperfect.numerics.arrays import Floats, Ints


@dataclass
class Register:
    """The asset register. `system` gives each of its rows' code among the log's systems."""

    ledger: Ledger
    system: Ints
    used: list[str]

    def columns(self, n_systems: int, options: Options) -> pd.DataFrame | None:
        """Its further columns, one row a system."""
        table = self.ledger.table
        names = [name for name in table.names if name not in self.used]
        columns = read_extras(table, names, options.decimal, self.ledger.notes)
        live = np.flatnonzero(self.ledger.live)
        rows = np.full(n_systems, -1)
        rows[self.system[live]] = live
        return None if columns is None else take(columns, rows)


@dataclass
class Bounds:
    """Moments for each system, NaN where none is given."""

    installed: Floats
    start: Floats
    end: Floats
    register: Register | None = None
    used: list[str] = field(default_factory=list)


def read_bounds(
    source: Source, rows: Rows, ledger: Ledger, layout: Layout, options: Options
) -> Bounds | None:
    """None if nothing is given. The register's systems are added to `rows.systems`."""
    given = {"installed": options.installed, "start": options.start, "end": options.end}
    if "start" not in layout.guessed and layout.begin:
        given["start"] = None  # it names the intervals' beginnings
    registered = options.assets is not None or options.assets_sheet is not None
    if not (rows.scale.dated or registered or any(v is not None for v in given.values())):
        return None
    register = _read_register(source, rows, ledger, layout, options) if registered else None
    reader = _Reader(rows, ledger, layout, register)
    moments = [reader.bound(keyword, value) for keyword, value in given.items()]
    return Bounds(moments[0], moments[1], moments[2], register, reader.used)


@dataclass
class _Reader:
    rows: Rows
    ledger: Ledger
    layout: Layout
    register: Register | None
    used: list[str] = field(default_factory=list)

    def bound(self, keyword: str, given: Any) -> Floats:
        scale = self.rows.scale
        moments = np.full(len(self.rows.systems), np.nan)
        ledgers = [self.register.ledger, self.ledger] if self.register else [self.ledger]
        if given is False:
            return moments
        if given is not None:
            value = scale.value(given, keyword)
            if value is None:
                for ledger in ledgers if isinstance(given, str) else []:
                    if name := ledger.table.find(given):
                        return self._of_column(ledger, name, keyword)
                wanted = "a date, as 2021-12-31" if scale.dated else "a number, as the times are"
                listing = ", ".join(ledger.table.listing() for ledger in ledgers)
                raise LogError(
                    f"{keyword}={quote(given)} must be {wanted}, or one of the columns {listing}."
                )
            moments[:] = value
            if keyword == "installed":
                return moments
        # A unit that was retired, or joined late, is not observed for all of a common window.
        for ledger in ledgers:
            if name := self._usual(ledger, keyword):
                ledger.notes.append(f"Column {quote(name)} was taken for {keyword}=.")
                narrower = np.fmin if keyword == "end" else np.fmax
                return np.asarray(narrower(moments, self._of_column(ledger, name, keyword)))
        return moments

    def _usual(self, ledger: Ledger, keyword: str) -> str | None:
        table, dated, options = ledger.table, self.rows.scale.dated, self.rows.scale.options
        if ledger is self.ledger:
            names = [name for name in table.usual(keyword) if name not in self.layout.used()]
            names = [name for name in names if dated and may_hold_dates(table, name)]
        else:
            names = table.usual(keyword, f"register {keyword}")
            if not dated:  # then an installation is a date or a year, and no age
                names = [n for n in names if not holds_dates(table[n].dropna())]
                names = [] if keyword == "installed" else names
        named = (options.installed, options.start, options.end)
        taken = [table.find(value) for value in named if isinstance(value, str)]
        names = [name for name in names if name not in taken]
        for name in [name for name in names if dated and holds_flags(table[name])]:
            names.remove(name)
            ledger.notes.append(
                f"Column {quote(name)} gives no dates, so it is not used for {keyword}=."
            )
        return table.only(names, keyword)

    def _of_column(self, ledger: Ledger, name: str, keyword: str) -> Floats:
        own = ledger is self.ledger
        register = None if own else self.register
        (register.used if register else self.used).append(name)
        system = register.system if register else self.rows.system
        values = self.rows.scale.years(ledger.table, name) if keyword == "installed" else None
        if values is None:
            values = self.rows.scale.column(ledger, [name], same_file=own)
        else:
            ledger.notes.append(
                f"Column {quote(name)} holds years, taken as 1 January, so ages may be up to a "
                "year too high."
            )
        known = np.flatnonzero((system >= 0) & ~np.isnan(values))
        moments = np.full(len(self.rows.systems), np.nan)
        moments[system[known]] = values[known]
        clash = known[values[known] != moments[system[known]]]
        if clash.size:
            row, table = int(clash[0]), ledger.table
            other = int(known[system[known] == system[row]][-1])
            cells = " and ".join(
                f"{quote(table[name].iloc[i])} in {table.where(i)}" for i in (row, other)
            )
            raise LogError(
                f"{keyword}= needs one value for each system, but system "
                f"{self.rows.systems[system[row]]} has {cells} of column {quote(name)}. Correct "
                "one of them. If each row is an interval, pass start= and stop=; if it is a "
                "repair, pass time= and finished=."
            )
        return moments


def _read_register(
    source: Source, rows: Rows, ledger: Ledger, layout: Layout, options: Options
) -> Register:
    if not layout.system:
        raise LogError("assets= needs a column of the log that names the system. Pass system=.")
    assets = source if options.assets is None else options.assets
    if assets is source and isinstance(source, io.IOBase) and source.seekable():
        source.seek(0)
    wanted = layout.system if options.assets_system is None else options.assets_system
    try:
        own = Options(system=wanted, sheet=options.assets_sheet)
        table = open_table(assets, own, "assets_sheet")
    except LogError as error:
        raise LogError(f"in the asset register: {error}") from None
    table = replace(table, noun="asset register")
    if len(table) == 0:
        raise LogError("the asset register has no rows. List the systems in it, or drop assets=.")
    names = _system_columns(table, layout, options)
    book = Ledger(table)
    codes, labels = read_systems(book, names)
    book.system_columns = names
    repeated = pd.Index(codes).duplicated()
    book.set_aside(repeated & table.frame.astype(str).duplicated().to_numpy(), "exact duplicate")
    book.reject(repeated, names[0], "which is listed twice", "Keep one row for each system")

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
        loose = key(spell(rows.systems[stray[0]])).lstrip("0")
        alike = [quote(label) for label in labels if key(spell(label)).lstrip("0") == loose]
        remedy += f" ({alike[0]}?)" if alike else ""
    ledger.reject(unlisted, layout.system[0], "which is not in the asset register", remedy)
    kept = names if len(names) == 1 or all(map(ledger.table.find, names)) else []
    return Register(book, np.array([*listed_codes, -1])[codes], list(kept))


def _system_columns(table: Table, layout: Layout, options: Options) -> list[str]:
    if options.assets_system is not None:
        return [table.require(name, "assets_system") for name in listed(options.assets_system)]
    same = [found for name in layout.system if (found := table.find(name))]
    if len(same) == len(layout.system):
        return same
    usual = table.usual("system") or table.usual("vague system") or table.names
    if len(layout.system) > 1:
        return [table.require(name, "assets_system") for name in layout.system]
    return listed(table.only(usual, "assets_system"))
