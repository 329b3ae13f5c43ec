"""The table's rows as arrays, and the shapes in which a row says more than "this happened then"."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, pairs
from imperfect.logs.log import END, FAILURE, PM, START
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.labels import (
    IGNORED,
    Edges,
    ignored_by_columns,
    is_ignored,
    note_cancelled,
    note_twins,
    read_actions,
    read_kinds,
    read_systems,
    reject_errors,
    reject_placeholders,
)
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.names import hints, key, roles
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import OWN
from imperfect.logs.reading.values.scale import Scale, read_times
from imperfect.logs.reading.values.survey import holds_dates
from imperfect.logs.text import encode, flags, listed
from imperfect.messages.notes import Note
from imperfect.messages.words import plural, quote, some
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
        coded, amounts: See `Kinds`.
        finished: When each row's repair was finished; NaN for none.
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
    coded: bool = False
    amounts: bool = False
    finished: Floats | None = None

    def edges(self, ledger: Ledger) -> Edges:
        return Edges(self.system, self.moment, ledger.live & (self.kind != IGNORED))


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
    for column, labels in (options.ignore_where or {}).items():
        if table.find(column) == layout.time[0] and "" in listed(labels):
            table.idle = flags(table.text(layout.time[0]).is_null())
    if table.separator is not None:  # times that are text take as long as the labels together
        for name in (*layout.system, *listed(layout.event)):
            table.start_encoding(name)
    ledger.system_columns = layout.system
    moment, scale, marked = read_times(ledger, layout.time, options, may_be_dates=not layout.gaps)
    system, systems = read_systems(ledger, layout.system)
    if len(layout.system) == 1 and not layout.tidy:
        reject_placeholders(ledger, layout.system[0], system, systems)
    note_twins(ledger, systems)
    rows = Rows(system, systems, moment, scale, np.full(len(table), FAILURE, np.int8))
    _join_merged(rows, ledger, layout, options)
    types = _read_kinds(rows, ledger, layout, options, unwanted, marked)
    _check_system_guess(rows, layout)
    if not layout.tidy:
        note_cancelled(ledger, rows.kind, layout.event)
    if layout.action is not None:
        if table.separator is None:
            reject_errors(ledger, layout.action, *encode(table[layout.action]))
        rows.action, rows.actions = read_actions(table[layout.action])
    elif types is not None and options.action is None:
        rows.action, rows.actions = read_actions(pd.Series(types).where(types > 0))
    return rows


def _read_kinds(
    rows: Rows,
    ledger: Ledger,
    layout: Layout,
    options: Options,
    unwanted: Bools | None,
    marked: Bools | None,
) -> Ints | None:
    """Fill in `rows.kind`, and give VAM's types of PM if there are several."""
    table, types = ledger.table, None
    if table.idle is not None:
        unwanted = table.idle if unwanted is None else unwanted | table.idle
    held = None if table.holds is None else table.holds != OWN
    if layout.event is not None:
        settled = [rows for rows in (unwanted, held) if rows is not None]
        if marked is not None:
            settled.append(marked & flags(table.text(layout.event).is_null()))
        known = np.logical_or.reduce(settled) if settled else None

        @cache
        def edges() -> Edges:
            place = np.arange(len(table)) if layout.gaps else rows.moment
            return Edges(rows.system, place, ledger.live if known is None else ledger.live & ~known)

        kinds = read_kinds(ledger, layout.event, options, known, edges)
        rows.kind, rows.own_labels, types, rows.coded, rows.amounts = kinds
        if marked is not None:
            clash = marked & (rows.kind <= PM) & (True if held is None else ~held)
            problem = f"which marks an end, though column {quote(layout.event)} says otherwise"
            ledger.reject(clash, layout.time[0], problem, "Correct one of them")
    if held is not None:
        rows.kind = np.where(held, table.holds, rows.kind)  # type: ignore[arg-type]
        if rows.scale.dated:
            _date_repairs(rows)
    if marked is not None:
        rows.kind[marked] = END
        cell = quote(table[layout.time[0]].iloc[int(marked.argmax())])
        ledger.note("marked-ends", f"A time such as {cell} is taken to end without a failure.")
    if unwanted is not None:
        rows.kind[unwanted] = IGNORED
    return types


def _date_repairs(rows: Rows) -> None:
    """A file of maintenance may list a repair again with the day only."""
    failed = (rows.kind == FAILURE) & ~np.isnan(rows.moment)
    failures = np.append(np.sort(pairs(rows.system[failed], rows.moment[failed])), np.inf)
    pm = np.flatnonzero((rows.kind == PM) & ~np.isnan(rows.moment))
    if rows.scale.at_midnight(rows.moment[pm]).all():
        after = failures[np.searchsorted(failures, pairs(rows.system[pm], rows.moment[pm]))]
        again = (after.real == rows.system[pm]) & (after.imag < rows.moment[pm] + DAY)
        rows.moment[pm[again]] = after.imag[again]


def _join_merged(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    """An order whose cells are merged over the rows of its parts is one event."""
    table = ledger.table
    if not table.merged:
        return

    def merged(*names: str) -> Bools:
        return np.asarray(np.logical_and.reduce([table.merged.get(name, none) for name in names]))

    none = np.zeros(len(table), bool)
    goes_on = np.append(False, np.diff(rows.system) == 0) & ledger.live
    goes_on[1:] &= np.diff(rows.moment) == 0
    if layout.event is not None:
        goes_on[1:] &= np.diff(encode(table[layout.event])[0]) == 0
    # A date may be merged over a day's orders. Their own systems or kinds then tell them apart.
    numbers = [name for name in ledger.unused() if "order" in hints(name)]
    whole = merged(*layout.time, *layout.system, *listed(layout.event))
    unsure = goes_on & merged(*layout.time, *layout.system)
    goes_on &= np.logical_or.reduce([whole, *(merged(name) for name in numbers)])
    if (unsure := np.flatnonzero(unsure & ~goes_on)).size and options.merge_within is None:
        ledger.warn(
            "merged-cells",
            f"The system and the time of {table.where(unsure[0])} are merged with those above, and "
            "it counts as another event. If it is part of the same order, pass merge_within=0.",
        )
    first = np.maximum.accumulate(np.arange(len(table)) * ~goes_on)
    ledger.join(np.flatnonzero(goes_on), first[goes_on], "part of a merged order")
    if layout.gaps:
        rows.moment[goes_on] = 0


def drop_ignored(rows: Rows, ledger: Ledger, options: Options) -> None:
    idle = ledger.table.idle
    if options.ignore or options.ignore_where or options.others or idle is not None:
        rows.ignored = ledger.live & (rows.kind == IGNORED)
        if idle is not None:
            ledger.set_aside(rows.ignored & idle, "lists a system without events")
        ledger.set_aside(rows.ignored, "ignored label")


def _check_system_guess(rows: Rows, layout: Layout) -> None:
    guessed = layout.guessed.get("system")
    unique = len(rows.systems) == len(rows.system) > 2
    vague = guessed and ("system" not in roles(guessed[0]) or key(guessed[0]).startswith("item"))
    if guessed and unique and rows.scale.dated and vague:
        raise LogError(
            f"column {quote(guessed[0])} differs in every row, so it may number the orders and "
            "not the systems. Pass system= with the right column, or system=False for one system."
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
    ledger.note("gaps-ordered", f"The gaps are added up in the order of column {quote(name)}.")
    place = np.arange(len(days)) * (1 if (steps > 0).any() else -1)
    return np.lexsort([place, np.nan_to_num(days, nan=-np.inf), rows.system])


def add_up_gaps(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    """Turn times between events into ages."""
    order, table = _gap_order(rows, ledger, layout, options), ledger.table
    if len(table.names) == 1:
        first, last = table.frame.index[[0, -1]]
        if empty := [at for at, why, _ in table.asides if why == "blank row" and first < at < last]:
            ledger.warn(
                "gap-missing",
                f"Row {empty[0]} is empty, and is passed over. If a gap is missing there, all "
                "later ages are too low: fill it in.",
            )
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
    begin = rows.scale.column(ledger, [name]).moments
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
    if not layout.system:
        remedy += ', pass system= or systems_in="rows" if there are several systems'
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
        ledger.note(
            "interval-holes",
            f"In {plural(len(after), 'place')} an interval begins after the one before has "
            "stopped. The system is taken not to age in between.",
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
            ledger.changing = names
            ledger.note(
                "values-change",
                f"Values of {some([quote(name) for name in names])} change between events, "
                "which a Log cannot hold, so they are empty for those intervals.",
            )


def doubt_ages(rows: Rows, ledger: Ledger, name: str) -> None:
    """Numbers that go up and down in a column "hours" may be gaps, which sorting would hide."""
    table = ledger.table
    wide, plain = name in table.gathered, roles(name) & {"time", "loose time"}
    if not (wide or "vague time" in roles(name) or "time" not in plain or len(table.names) == 1):
        return
    order = np.flatnonzero(ledger.live & np.isfinite(rows.moment))
    grouped = np.count_nonzero(np.diff(rows.system[order])) < len(rows.systems)
    order = order[np.argsort(rows.system[order], kind="stable")]
    steps = np.diff(rows.moment[order])[np.diff(rows.system[order]) == 0]
    if not ((steps < 0).any() and (wide or (steps > 0).any())):
        return
    titles = table.gathered[name].categories.tolist() if wide else name
    choice = f"If they are times between failures, pass gap={titles!r}"
    if not (wide or plain):
        raise LogError(
            f"the numbers in column {quote(name)} go up and down. {choice}; if they are ages, "
            f"time={quote(name)}."
        )
    where = "the columns of times" if wide else f"column {quote(name)}"
    text = (
        f"The numbers in {where} go up and down, and are sorted as ages. {choice}; if they are "
        f"ages, {'sort them' if wide else f'time={quote(name)}'}."
    )
    # Rows in no order at all say nothing, and neither do a few. Gaps would end anywhere.
    ends = ledger.live & (rows.kind == END)
    as_ages = ends.any() and not (ends & ~rows.edges(ledger).last).any()
    often = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)) >= len(steps) / 4 >= 1
    if wide or (grouped and often and not as_ages and not table.parts):
        ledger.warn("ages-unsorted", text, column=name)
    else:
        ledger.note("ages-unsorted", text, column=name)


def doubt_start(rows: Rows, ledger: Ledger, name: str, start: Floats | None) -> None:
    """A meter runs from new, but the records seldom do."""
    unknown = np.ones(len(rows.systems), bool) if start is None else np.isnan(start)
    unknown[rows.system[ledger.live & (rows.kind == START)]] = False
    if "meter" in roles(name) and unknown.any():
        ledger.note(
            "start-at-zero",
            f"No start of observation is given for {plural(int(unknown.sum()), 'system')}, so the "
            f"records are taken to be complete since column {quote(name)} began to count. If "
            "they begin later, failure rates are understated and ageing is overstated: pass "
            "start= with the readings then, and installed=0.",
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
        ledger.note(
            "censored-gap-pm",
            f"A censored gap with later rows is taken to end in a PM, such as a removal, in "
            f'{plural(len(early), "row")}. If nothing was done there, pass ends="last".',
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
    files = listed(ledger.table.added.get("file")) if not layout.system else []
    for name in files + sorted(ledger.unused(), key=lambda name: "system" not in hints(name)):
        if not _tells_apart(rows, ledger, name, ends, bool(layout.system)):
            continue
        found = f"column {quote(name)} tells {len(ends):,} ends of observation apart"
        if not layout.system:
            remedy = f"Pass system={quote(name)}, or system=False if all rows are one system."
            text = f"no column was taken to name the system, but {found}. {remedy}"
            raise LogError(Note("system-unsure", text))
        text = (
            f"{found}, though there {'is' if n == 1 else 'are'} only {plural(n, 'system')}. If it "
            f"helps to name the system, pass system={[*layout.system, name]!r}"
        )
        differ = len(np.unique(pairs(owners, rows.moment[ends]))) > n
        if differ and options.end is None and not layout.gaps:
            raise LogError(Note("system-unsure", f"{text}. If not, keep one end for each system."))
        ledger.warn("system-unsure", f"C{text[1:]}; if not, further={quote(name)}.", column=name)
        return
    if not (layout.system or layout.gaps or options.duplicates == "drop"):
        ledger.warn(
            "ends-one-system",
            f"All rows are taken as one system, though {len(ends):,} of them end observation. If "
            'each row is a system, pass systems_in="rows"; if they are one, system=False.',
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


def blank_changes(columns: pd.DataFrame, joined: Ints, into: Ints) -> list[str]:
    """Empty the values that changed within an interval made of several rows; name the columns."""
    changed = []
    for name in columns:
        codes, _ = encode(columns[name])
        mask: Bools = np.zeros(len(columns), bool)
        mask[into[codes[joined] != codes[into]]] = True
        if mask.any():
            columns[name] = columns[name].mask(mask)
            changed.append(str(name))
    return changed
