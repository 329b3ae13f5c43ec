"""Ends of observation that are not their system's last row, and what they then stand for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import pairs
from imperfect.logs.encode import encode
from imperfect.logs.log import END, PM, START
from imperfect.logs.reading.edges import Edges
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.hints import hints
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows
from imperfect.messages.words import plural, quote
from imperfect.numerics.arrays import Ints


def settle_ends(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    """For rows of one event each, once their moments are known."""
    ends = np.flatnonzero(rows.kind == END)
    ends = ends if ledger.untouched else ends[ledger.live[ends]]
    if ends.size == 0:
        return
    if options.ends is None and options.system is not False:
        _doubt_system(rows, ledger, layout, options, ends)
    if not (rows.coded or layout.gaps or options.ends):
        return
    edges = rows.edges(ledger)
    early = ends[~edges.last[ends]]
    if early.size == 0:
        return
    if options.ends == "last":
        ledger.set_aside(early, "a censoring row before the system's last row")
    elif layout.gaps:
        rows.kind[early] = PM
        ledger.notes.append(
            f"A censored gap with later rows is taken to end in a PM, such as a removal, in "
            f'{plural(len(early), "row")}. If nothing was done there, pass ends="last".'
        )
    else:
        # 0 is an end in R's survival, but in a list of orders it marks any other work.
        row, table, name = int(early[0]), ledger.table, str(layout.event)
        lives = "" if layout.system else ' If each row is a system, pass systems_in="rows".'
        raise LogError(
            f"column {quote(name)} has {quote(table[name].iloc[row])} in {table.where(row)}, "
            f"which would end the observation of system {rows.systems[rows.system[row]]}, but "
            "later rows follow. Say what each label means with failure=, pm=, censored= or "
            'ignore=. If only the last row is the end, pass ends="last". If the times are gaps '
            f"between events, pass gap=.{lives}"
        )


def _doubt_system(rows: Rows, ledger: Ledger, layout: Layout, options: Options, ends: Ints) -> None:
    """Several ends that another column tells apart are not one system's."""
    owners = rows.system[ends]
    if (owners[1:] > owners[:-1]).all() or (n := len(np.unique(owners))) == len(ends):
        return
    for name in sorted(ledger.unused(), key=lambda name: "system" not in hints(name)):
        if not _tells_apart(rows, ledger, name, ends, bool(layout.system)):
            continue
        found = f"column {quote(name)} tells {len(ends):,} ends of observation apart"
        if not layout.system:
            raise LogError(
                f"no column was taken to name the system, but {found}. Pass "
                f"system={quote(name)}, or system=False if all rows are one system."
            )
        text = (
            f"{found}, though there {'is' if n == 1 else 'are'} only {plural(n, 'system')}. If it "
            f"helps to name the system, pass system={[*layout.system, name]!r}"
        )
        differ = len(np.unique(pairs(owners, rows.moment[ends]))) > n
        if differ and options.end is None and not layout.gaps:
            raise LogError(f"{text}. If not, keep one end for each system.")
        ledger.warn(f"C{text[1:]}; if not, further={quote(name)}.")
        return
    if not (layout.system or layout.gaps or options.duplicates == "drop"):
        ledger.warn(
            f"All rows are taken as one system, though {len(ends):,} of them end observation. If "
            'each row is a system, pass systems_in="rows"; if they are one, system=False.'
        )


def _tells_apart(rows: Rows, ledger: Ledger, name: str, ends: Ints, named: bool) -> bool:
    codes, labels = encode(ledger.table[name])
    group = pd.factorize(rows.system.astype(np.int64) * (len(labels) + 1) + codes + 1)[0]
    sound = rows.edges(ledger).sound
    marked = np.zeros(len(group), bool)
    marked[ends] = True
    edges = Edges(group, rows.moment, sound)
    # A number for each order tells all rows apart, and says nothing beside a system's name.
    orders = named and edges.n_systems == np.count_nonzero(sound)
    return not orders and bool((codes[ends] >= 0).all()) and edges.share(marked, edges.last) > 0


def drop_repeated_limits(rows: Rows, ledger: Ledger) -> None:
    """A start or an end given twice says nothing new."""
    for mark in (START, END):
        marks = np.flatnonzero(rows.kind == mark)
        if len(marks) < 2:
            continue
        owners = rows.system[marks]
        if (owners[1:] <= owners[:-1]).any() and len(np.unique(owners)) < len(owners):
            marks = marks[ledger.live[marks]]
            _, first = np.unique(pairs(rows.system[marks], rows.moment[marks]), return_index=True)
            ledger.set_aside(np.delete(marks, first), "repeats a start or an end of observation")
