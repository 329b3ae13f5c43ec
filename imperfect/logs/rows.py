"""The table's rows as arrays, and the shapes in which a row says more than "this happened then"."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, pairs
from imperfect.logs.daytime import looks_like_clocks
from imperfect.logs.extras import blank_changes, read_extras
from imperfect.logs.labels import (
    IGNORED,
    Kinds,
    cancelled_orders,
    case_twins,
    ignored_by_columns,
    is_ignored,
    read_actions,
    read_kinds,
    read_systems,
    reject_placeholders,
)
from imperfect.logs.layout import Layout
from imperfect.logs.ledger import Ledger
from imperfect.logs.log import END, FAILURE, PM, START, count
from imperfect.logs.names import key, roles
from imperfect.logs.options import Options, listed
from imperfect.logs.scale import Scale, holds_dates, holds_lengths, may_hold_dates, read_times
from imperfect.logs.text import as_text, quote, some
from imperfect.numerics.arrays import Bools, Floats, Ints


@dataclass
class Rows:
    """One element a row of the table, set aside or not.

    Attributes:
        own_labels: Whether the events are labelled as `Log.to_frame` labels them.
        ignored: The rows that are sound, but that the user ignores.
        first: For start–stop rows, where each system's first interval begins.
        stops: The system, beginning and end of each stop of a clock.
        carried: The further columns whose last value holds until there is another.
        history: The rows that may give their values to an added end, by system and time.
    """

    system: Ints
    systems: list[Any]
    moment: Floats
    scale: Scale
    kind: Ints
    action: Ints | None = None
    actions: list[str] = field(default_factory=list)
    columns: pd.DataFrame | None = None
    own_labels: bool = False
    ignored: Bools | bool = False
    first: Floats | None = None
    stops: list[tuple[Ints, Floats, Floats]] = field(default_factory=list)
    carried: list[str] = field(default_factory=list)
    history: Ints | None = None


def read_rows(ledger: Ledger, layout: Layout, options: Options) -> Rows:
    """Interpret the cells of the columns in the layout."""
    table = ledger.table
    unwanted = ignored_by_columns(ledger, options)
    if not (layout.gaps or layout.begin):
        # A cancelled order need not have a date. An ignored gap still counts towards the age.
        ledger.excused = unwanted
        if options.ignore and layout.event:
            labelled = is_ignored(table[layout.event], options)
            ledger.excused = labelled if unwanted is None else labelled | unwanted
    if table.separator is not None:  # times that are text take as long as the labels together
        for name in (*layout.system, *listed(layout.event)):
            table.start_encoding(name)
    ledger.system_columns = layout.system
    moment, scale = read_times(ledger, layout.time, options, may_be_dates=not layout.gaps)
    system, systems = read_systems(ledger, layout.system)
    if len(layout.system) == 1 and not layout.tidy:
        reject_placeholders(ledger, layout.system[0], system, systems)
    ledger.notes += case_twins(systems)
    if layout.event is None:
        kinds = Kinds(np.full(len(table), FAILURE, np.int8))
    else:
        kinds = read_kinds(ledger, layout.event, options, unwanted)
    if unwanted is not None:
        kinds.kind[unwanted] = IGNORED
    rows = Rows(system, systems, moment, scale, kinds.kind, own_labels=kinds.own_labels)
    types = kinds.pm_types
    _check_system_guess(rows, layout)
    if kinds.coded and not (layout.gaps or layout.begin):
        _check_coded_ends(rows, ledger, str(layout.event))
    if not layout.tidy:
        ledger.notes += cancelled_orders(table, rows.kind, layout.event)
    if layout.action is not None:
        rows.action, rows.actions = read_actions(table[layout.action])
    elif types is not None and options.action is None:
        rows.action, rows.actions = read_actions(pd.Series(types).where(types > 0))
    return rows


def drop_ignored(rows: Rows, ledger: Ledger, options: Options) -> None:
    if options.ignore or options.ignore_where:
        rows.ignored = ledger.live & (rows.kind == IGNORED)
        ledger.set_aside(rows.ignored, "ignored label")


def add_columns(rows: Rows, ledger: Ledger, used: list[str], options: Options) -> None:
    names = [name for name in ledger.table.names if name not in used]
    rows.columns = read_extras(ledger.table, names, options.decimal, ledger.notes)


def _check_system_guess(rows: Rows, layout: Layout) -> None:
    guessed = layout.guessed.get("system")
    unique = len(rows.systems) == len(rows.system) > 2
    vague = guessed and ("system" not in roles(guessed[0]) or key(guessed[0]).startswith("item"))
    if guessed and unique and rows.scale.dated and vague:
        raise LogError(
            f"column {quote(guessed[0])} differs in every row, so it may number the orders and "
            "not the systems. Pass system= with the right column, or system=False for one system."
        )


def _check_coded_ends(rows: Rows, ledger: Ledger, name: str) -> None:
    """0 is an end in R's survival, but in a list of orders it marks any other work."""
    sound = np.flatnonzero(ledger.live & (rows.kind != IGNORED))
    last = np.full(len(rows.systems), -np.inf)
    np.maximum.at(last, rows.system[sound], rows.moment[sound])
    ends = sound[rows.kind[sound] == END]
    early = ends[rows.moment[ends] < last[rows.system[ends]]]
    if early.size:
        row, table = int(early[0]), ledger.table
        raise LogError(
            f"column {quote(name)} has {quote(table[name].iloc[row])} in {table.where(row)}, "
            f"which would end the observation of system {rows.systems[rows.system[row]]}, but "
            "later rows follow. Say what each label means with failure=, pm=, censored= or "
            "ignore=. If the times are gaps between events, pass gap=."
        )


def _dates_beside(ledger: Ledger, layout: Layout, options: Options) -> tuple[str, Floats] | None:
    """The name and moments of a column of dates, in a log whose times are numbers."""
    table = ledger.table
    names = [name for name in table.usual("time") if name not in layout.used()]
    name = next((name for name in names if holds_dates(table[name])), None)
    if name is None:
        return None
    own = Options(dayfirst=options.dayfirst)
    try:
        return name, read_times(Ledger(table, skip=True), [name], own)[0]
    except LogError:
        return None  # the dates are not ours to insist on


def _gap_order(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> Ints:
    """The rows by system, and then as in the table unless the dates beside them say otherwise."""
    order = np.argsort(rows.system, kind="stable")
    if (beside := _dates_beside(ledger, layout, options)) is None:
        return order
    name, days = beside
    dated = order[~np.isnan(days[order]) & (rows.system[order] >= 0)]
    steps = np.diff(days[dated])[np.diff(rows.system[dated]) == 0]
    if not (steps < 0).any():
        return order
    if np.isnan(days[ledger.live]).any():
        raise LogError(
            f"gaps are added up oldest first, but by column {quote(name)} the rows are in another "
            "order, and some have no date. Fill in the dates, or sort the rows."
        )
    ledger.notes.append(f"The gaps are added up in the order of column {quote(name)}.")
    place = np.arange(len(days)) * (1 if (steps > 0).any() else -1)
    return np.lexsort([place, np.nan_to_num(days, nan=-np.inf), rows.system])


def add_up_gaps(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    """Turn times between events into ages."""
    order = _gap_order(rows, ledger, layout, options)
    if ledger.bad:
        bad = np.concatenate(ledger.bad)
        if (rows.system[bad] < 0).any():
            row = int(bad[rows.system[bad] < 0][0])
            raise LogError(
                f"{ledger.table.where(row)} names no system. A gap cannot be skipped, because "
                "the later ages of its system depend on it: correct the row."
            )
        broken = np.full(len(rows.systems) + 1, len(rows.system))
        place = np.argsort(order)
        np.minimum.at(broken, rows.system[bad], place[bad])
        later = place > broken[rows.system]
        ledger.set_aside(later, "follows a bad gap, so its age is not known")
    heads = np.flatnonzero(np.diff(rows.system[order])) + 1
    gaps = np.split(np.nan_to_num(rows.moment[order], posinf=0, neginf=0), heads)
    rows.moment[order] = np.concatenate([np.cumsum(history) for history in gaps])


def join_intervals(rows: Rows, ledger: Ledger, layout: Layout) -> None:
    """Check start–stop rows, and leave only those that end in an event or end observation."""
    name = str(layout.begin)
    begin = rows.scale.column(ledger, [name])
    rows.scale.reject(ledger, np.isnan(begin), [name])
    ledger.reject(begin > rows.moment, name, "which is after the row's stop", "Correct one of them")
    if not rows.scale.dated:
        ledger.reject(begin < 0, name, "which is negative", "A time cannot be: correct it")

    def in_order() -> tuple[Ints, Bools]:
        order = np.flatnonzero(ledger.live)
        order = order[np.lexsort([a[order] for a in (rows.kind, rows.moment, begin, rows.system)])]
        return order, np.diff(rows.system[order]) == 0

    order, same = in_order()
    reach = pd.Series(rows.moment[order]).groupby(rows.system[order]).cummax().to_numpy()
    overlap = same & (begin[order[1:]] < reach[:-1])
    remedy = "Intervals must not overlap: correct it, pass gap= if each row restarts at 0"
    ledger.reject(order[1:][overlap], name, "which is inside the interval before", remedy)
    order, same = in_order()
    if order.size == 0:
        return
    heads = order[np.append(True, ~same)]
    rows.first = np.full(len(rows.systems), np.nan)
    rows.first[rows.system[heads]] = begin[heads]

    holes = same & (begin[order[1:]] > rows.moment[order[:-1]])
    # A table of outages has a start and an end too, but its rows do not follow on from each other.
    doubtful = holes.any() or (rows.scale.dated and not same.any())
    if doubtful and "stop" in layout.guessed and key(name) not in ("tstart", "time1"):
        raise LogError(
            f"columns {quote(name)} and {quote(layout.time[0])} can be read in two ways. "
            "If a row is a period of running, pass start= and stop=. "
            "If it is a repair, pass time= and finished=."
        )
    if holes.any():
        before, after = order[:-1][holes], order[1:][holes]
        rows.stops.append((rows.system[before], rows.moment[before], begin[after]))
        ledger.notes.append(
            f"In {count(len(after), 'place')} an interval begins after the one before has "
            "stopped. The system is taken not to age in between."
        )

    last = np.append(~same, True)
    quiet = np.isin(rows.kind[order], (END, IGNORED))
    rows.kind[order[quiet & last]] = END
    quiet &= ~last
    if quiet.any():
        kept = np.flatnonzero(~quiet)
        into = order[kept[np.searchsorted(kept, np.flatnonzero(quiet))]]
        ledger.set_aside(order[quiet], "ends without an event, so it is joined to the next row")
        if rows.columns is not None and (names := blank_changes(rows.columns, order[quiet], into)):
            ledger.notes.append(
                f"Values of {some([quote(name) for name in names])} change between events, "
                "which a Log cannot hold, so they are empty for those intervals."
            )


def finished_columns(ledger: Ledger, layout: Layout, rows: Rows, options: Options) -> list[str]:
    """The column that says when each repair was finished, or a date and a time of day."""
    table = ledger.table
    if options.finished is None:
        if not rows.scale.dated or layout.begin:
            return []
        names = [name for name in table.usual("finished") if name not in layout.used()]
        dated = [name for name in names if may_hold_dates(table, name)]
        found = listed(table.only(dated, "finished"))
        clocks = [name for name in names if looks_like_clocks(as_text(table[name].iloc[:200]))]
        return found + clocks if found and len(clocks) == 1 and clocks != found else found
    if options.finished is False:
        return []
    if layout.gaps:
        raise LogError("finished= needs ages or dates, not gaps. Drop it, or pass time=.")
    names = [table.require(name, "finished") for name in listed(options.finished)]
    if rows.scale.dated and names and holds_lengths(table, names[0]):
        raise LogError(
            f"finished= needs the date when each repair was finished, and column {quote(names[0])} "
            "holds lengths of time. Name a column of dates, or drop finished=."
        )
    return names


def add_downtime(rows: Rows, ledger: Ledger, names: list[str]) -> None:
    finished = rows.scale.column(ledger, names)
    early = finished < rows.moment
    if rows.scale.dated and early.any():
        # A repair dated to the day of a failure that has a time of day.
        early &= ~rows.scale.at_midnight(finished) | (rows.moment - finished >= DAY)
    ledger.reject(early, names[0], "which is before the row's own time", "Correct one of them")
    work = ledger.live & ((rows.kind == FAILURE) | (rows.kind == PM))
    rows.stops.append((rows.system[work], rows.moment[work], finished[work]))
    open_orders = int(np.count_nonzero(work & np.isnan(finished)))
    unknown = f" It is empty in {count(open_orders, 'row')}, taken as no downtime."
    ledger.notes.append(
        f"The time from each event to column {quote(names[0])} is downtime, and is taken off "
        f"the clock.{unknown if open_orders else ''}"
    )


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


def doubt_ages(rows: Rows, ledger: Ledger, name: str) -> None:
    """A column "hours" whose numbers go up and down may hold gaps, which sorting would hide."""
    order = np.argsort(rows.system, kind="stable")
    steps = np.diff(np.nan_to_num(rows.moment[order], posinf=0, neginf=0))[
        np.diff(rows.system[order]) == 0
    ]
    if "vague time" in roles(name) and (steps > 0).any() and (steps < 0).any():
        ledger.notes.append(
            f"Column {quote(name)} is taken as ages, and the rows were sorted by it. "
            "If it holds times between failures, pass gap=."
        )


def doubt_start(rows: Rows, ledger: Ledger, name: str, start: Floats | None) -> None:
    """A meter runs from new, but the records seldom do."""
    unknown = np.ones(len(rows.systems), bool) if start is None else np.isnan(start)
    unknown[rows.system[ledger.live & (rows.kind == START)]] = False
    if "meter" in roles(name) and unknown.any():
        ledger.notes.append(
            f"No start of observation is given for {count(int(unknown.sum()), 'system')}, so the "
            f"records are taken to be complete since column {quote(name)} began to count. If "
            "they begin later, failure rates are understated and ageing is overstated: pass "
            "start= with the readings then, and installed=0."
        )


def check_meter(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    """Events are put in order of their readings. Say so if the dates beside them disagree."""
    if (beside := _dates_beside(ledger, layout, options)) is None:
        return
    name, days = beside
    order = np.flatnonzero(ledger.live & ~np.isnan(days))
    order = order[np.lexsort([a[order] for a in (rows.moment, days, rows.system)])]
    falls = order[1:][(np.diff(rows.system[order]) == 0) & (np.diff(rows.moment[order]) < 0)]
    ledger.reject(
        falls[np.argsort(falls)],
        layout.time[0],
        f"which is less than the reading before it by {quote(name)}",
        "If the meter was replaced, add its last reading to all later ones. Otherwise correct it",
    )
