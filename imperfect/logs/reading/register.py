"""The asset register: its table, the column that joins it to the log, and its systems."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.extras import read_extras
from imperfect.logs.reading.files import open_table
from imperfect.logs.reading.labels import read_systems
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.names import hints, key
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows
from imperfect.logs.reading.summaries import without_summaries
from imperfect.logs.reading.table import Table
from imperfect.logs.text import flags, listed, take
from imperfect.messages.notes import Note, coded
from imperfect.messages.words import quote, spell
from imperfect.numerics.arrays import Ints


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
        columns = read_extras(table, names, options, self.ledger.notes)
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
    table = _open(source, layout, options)
    names = _key(table, layout, options, rows, ledger)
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


def _open(source: Any, layout: Layout, options: Options) -> Table:
    assets = source if options.assets is None else options.assets
    if assets is source and isinstance(source, io.IOBase) and source.seekable():
        source.seek(0)
    wanted = layout.system if options.assets_system is None else options.assets_system
    try:
        table = open_table(
            assets, Options(system=wanted, sheet=options.assets_sheet), "assets_sheet"
        )
    except LogError as error:
        # The keywords for a file's form describe the log's, and would not reach the register's.
        remedy = "Save it as CSV in UTF-8 with a header, or give assets= a DataFrame."
        own = [f"{note.values['cause']}. {remedy}" for note in coded(error.args, "file-form")]
        raise LogError(f"in the asset register: {own[0] if own else error}") from None
    if len(table) == 0:
        raise LogError("the asset register has no rows. List the systems in it, or drop assets=.")
    table.noun = "asset register"
    return without_summaries(table.leaving(options.further))


def _key(table: Table, layout: Layout, options: Options, rows: Rows, ledger: Ledger) -> list[str]:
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
        if np.count_nonzero(places >= 0) >= least * len(wanted) and cells.nunique() >= least * len(
            cells
        ):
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
