"""The table's rows as arrays, and the shapes in which a row says more than "this happened then"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, pairs
from imperfect.logs.log import END, EVENT_NAMES, FAILURE, PM, START
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.names import KINDS, TRUTH, hints, key, roles, word_of
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import OWN
from imperfect.logs.reading.values.scale import Scale, read_times
from imperfect.logs.reading.values.survey import MISSING, holds_dates
from imperfect.logs.text import ERROR, MEND_FORMULA, SPACES, encode, flags, fold, listed, unprotect
from imperfect.messages import Note, plural, quote, some, spell
from imperfect.numerics.arrays import Bools, Floats, Ints

IGNORED = 3
_OWN = {name: kind for kind, name in EVENT_NAMES.items()}
_KEYWORDS = {"failure": FAILURE, "pm": PM, "censored": END, "started": START, "ignore": IGNORED}
# Under these headers, 1 is no failure. Under `cens`, some write it for a failure and some do not.
_MARKS_END = re.compile("(is|right)?(censored|suspended|suspension)")
_MARKS_OTHER = re.compile(".*(cens|susp|surviv|alive|running|plan|prevent|sched).*|(is)?(pm|ok)")
_CANCELLED = re.compile(r"can|cncl|dlfl|cancel.*|void(ed)?|rejected|deleted|storniert|annul.*")
# What a look-up or a database leaves where it has no name. NA may be one.
_NO_SYSTEM = MISSING - {"na", "nat"} | {"(blank)", "?"}
_AMOUNT = re.compile(".*(cost|amount|price|value|kosten).*")


class Edges:
    """Each system's first and last rows, among the `sound` ones. Tied rows share the place."""

    def __init__(self, system: Ints, place: Floats | Ints, sound: Bools) -> None:
        self.system, self.place, self.sound = system, place, sound & (system >= 0)

    @cached_property
    def n_systems(self) -> int:
        return int(np.count_nonzero(np.bincount(self.system[self.sound])))

    @cached_property
    def first(self) -> Bools:
        return self._at(np.fmin)

    @cached_property
    def last(self) -> Bools:
        return self._at(np.fmax)

    def _at(self, pick: np.ufunc) -> Bools:
        extreme = np.full(int(self.system.max()) + 2, np.nan)
        pick.at(extreme, self.system[self.sound], self.place[self.sound].astype(np.float64))
        return np.asarray(self.sound & (self.place == extreme[self.system]))

    def share(self, marked: Bools, edge: Bools) -> float:
        """The share of systems that have a marked row; 0 unless it is always one, at the edge."""
        owners = self.system[marked & self.sound]
        if (marked & self.sound & ~edge).any() or len(np.unique(owners)) < len(owners):
            return 0.0
        return len(owners) / max(self.n_systems, 1)


@dataclass
class Rows:
    """One element a row of the table, set aside or not.

    Attributes:
        own_labels: Whether the events are labelled as `Log.to_frame` labels them.
        ignored: The rows that are sound, but that the user ignores.
        first: For start–stop rows, where each system's first interval begins.
        stops: The system, beginning and end of each stop of a clock.
        carried: The further columns whose last value holds until there is another.
        coded: Whether the meaning of codes such as 0 and 1 was inferred.
        amounts: Whether the labels of failures are amounts, which are worth keeping.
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
    unwanted = _ignored_by_columns(ledger, options)
    if not (layout.gaps or layout.begin):
        # A cancelled order need not have a date. An ignored gap still counts towards the age.
        ledger.excused = unwanted
        if options.ignore and layout.event:
            labelled = _is_ignored(table[layout.event], options)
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
        _reject_placeholders(ledger, layout.system[0], system, systems)
    _note_twins(ledger, systems)
    rows = Rows(system, systems, moment, scale, np.full(len(table), FAILURE, np.int8))
    _join_merged(rows, ledger, layout, options)
    types = _read_kinds(rows, ledger, layout, options, unwanted, marked)
    _check_system_guess(rows, layout)
    if not layout.tidy:
        _note_cancelled(ledger, rows.kind, layout.event)
    if layout.action is not None:
        if table.separator is None:
            _reject_errors(ledger, layout.action, *encode(table[layout.action]))
        rows.action, rows.actions = _read_actions(table[layout.action])
    elif types is not None and options.action is None:
        rows.action, rows.actions = _read_actions(pd.Series(types).where(types > 0))
    return rows


def settle_times(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    """Turn gaps into ages, and check the meters and the ends."""
    if layout.gaps:
        _add_up_gaps(rows, ledger, layout, options)
    elif not (rows.scale.dated or layout.tidy or layout.begin):
        _check_meter(rows, ledger, layout, options)
    if layout.begin is None:
        _settle_ends(rows, ledger, layout, options)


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
        types = _read_labels(rows, ledger, layout, options, known)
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


def drop_spare(rows: Rows, ledger: Ledger, options: Options) -> None:
    """Ignored rows, and a start or an end that is given twice, say nothing."""
    idle = ledger.table.idle
    if options.ignore or options.ignore_where or options.others or idle is not None:
        rows.ignored = ledger.live & (rows.kind == IGNORED)
        if idle is not None:
            ledger.set_aside(rows.ignored & idle, "lists a system without events")
        ledger.set_aside(rows.ignored, "ignored label")
    for mark in (START, END):
        marks = np.flatnonzero(rows.kind == mark)
        if len(marks) < 2:
            continue
        owners = rows.system[marks]
        if (owners[1:] <= owners[:-1]).any() and len(np.unique(owners)) < len(owners):
            marks = marks[ledger.live[marks]]
            _, first = np.unique(pairs(rows.system[marks], rows.moment[marks]), return_index=True)
            ledger.set_aside(np.delete(marks, first), "repeats a start or an end of observation")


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


def _add_up_gaps(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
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


def _check_meter(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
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


def _settle_ends(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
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


def read_systems(ledger: Ledger, names: Sequence[str]) -> tuple[Ints, list[Any]]:
    """Each row's system as a code (-1 if its cell is empty), and the systems' labels."""
    table = ledger.table
    if not names:
        return np.zeros(len(table), np.int8), [1]
    parts = [_identifiers(*table.encoded(name)) for name in names]
    for name, (codes, labels) in zip(names, parts, strict=True):
        _reject_errors(ledger, name, codes, labels)
        if codes.min() < 0:
            ledger.reject(codes < 0, name, "which names no system", "Name the system")
    codes, labels = parts[0]
    for more_codes, more in parts[1:]:
        both = codes.astype(np.int64) * len(more) + more_codes
        found, codes = np.unique(np.where(ledger.live, both, -1), return_inverse=True)
        codes = codes - np.count_nonzero(found < 0)
        labels = [f"{labels[i // len(more)]} / {more[i % len(more)]}" for i in found[found >= 0]]
        if len(set(labels)) < len(labels):
            raise LogError(
                f"two systems get the same name when {table.listing(names)} are joined by ' / '. "
                "Rename one of them."
            )
    return codes, labels


def _reject_errors(ledger: Ledger, name: str, codes: Ints, labels: list[Any]) -> None:
    """A spreadsheet's error is no label."""
    odd = [i for i, label in enumerate(labels) if type(label) is str and label[:1] in ("#", "=")]
    if errors := [code for code in odd if re.search(ERROR, labels[code])]:
        ledger.reject(np.isin(codes, errors), name, "which has no value", MEND_FORMULA)


def _reject_placeholders(ledger: Ledger, name: str, codes: Ints, labels: list[Any]) -> None:
    """`#N/A` would otherwise be one more system, with the failures of several."""
    short = [i for i, label in enumerate(labels) if type(label) is str and len(label) < 8]
    if nameless := [code for code in short if labels[code].lower() in _NO_SYSTEM]:
        ledger.reject(np.isin(codes, nameless), name, "which names no system", "Name the system")


def _note_twins(ledger: Ledger, labels: Sequence[Any]) -> None:
    """A note if some systems' labels differ only in letter case, or in ways that hardly show."""
    if not labels or not isinstance(labels[0], str):
        return
    joined = unicodedata.normalize("NFKC", "\0".join(map(str, labels))).casefold()
    folded = " ".join(joined.replace("\u200b", "").split()).split("\0")
    if len(set(folded)) == len(folded):
        return
    twins = pd.Index(labels)[pd.Index(folded[: len(labels)]).duplicated(keep=False)]
    ledger.note(
        "systems-alike",
        f"Systems {some(sorted(twins, key=str.casefold))} differ only in letter case, spacing or "
        "encoding, and were kept apart. If they are the same, spell them alike.",
    )


def _read_actions(column: pd.Series[Any]) -> tuple[Ints, list[str]]:
    """Each row's action as a code (-1 for none), and the actions' labels."""
    codes, labels = encode(column)
    spellings: dict[str, str] = {}
    for text in sorted(map(_clean, labels), reverse=True):  # lower case wins
        spellings.setdefault(fold(text), text)
    for missing in MISSING - {"none"}:
        spellings.pop(missing, None)
    return _relabel(codes, labels, lambda label: spellings.get(fold(label), ""))


def _is_ignored(column: pd.Series[Any], options: Options) -> Bools:
    codes, labels = encode(column)
    mapped = _mapping(options)
    return np.array([mapped.get(word_of(label)) == IGNORED for label in (*labels, "")])[codes]


def _ignored_by_columns(ledger: Ledger, options: Options) -> Bools | None:
    """The rows that `ignore_where=` names."""
    if not options.ignore_where:
        return None
    table = ledger.table
    rows = np.zeros(len(table), bool)
    for given, values in options.ignore_where.items():
        name = table.require(given, "ignore_where")
        codes, labels = encode(table[name])
        words, wanted = [*map(word_of, labels), ""], {word_of(v): v for v in listed(values)}
        rows |= np.array([word in wanted for word in words])[codes]
        _note_absent(
            ledger, name, [quote(value) for word, value in wanted.items() if word not in words]
        )
    return rows


def _note_cancelled(ledger: Ledger, kind: Ints, event: str | None) -> None:
    """A note for each column of statuses by which some of the events never took place."""
    table = ledger.table
    for name in table.names:
        if name != event and key(name).endswith(("status", "state")):
            codes, labels = encode(table[name])
            marked = [i for i, label in enumerate(labels) if _CANCELLED.fullmatch(fold(label))]
            counted = codes[np.isin(codes, marked) & (kind <= PM)]
            if counted.size:
                shown = some([quote(labels[code]) for code in np.unique(counted)])
                ledger.note(
                    "orders-cancelled",
                    f"Column {quote(name)} has {shown} in {plural(len(counted), 'row')}. If such "
                    "orders were never carried out, they should not count: pass ignore_where=.",
                )


def _read_labels(
    rows: Rows, ledger: Ledger, layout: Layout, options: Options, unwanted: Bools | None
) -> Ints | None:
    """`_read_kinds` for a column of events. The labels of the `unwanted` rows need not be known."""
    name = str(layout.event)
    codes, labels = ledger.table.encoded(name)
    mapped = _mapping(options)
    if not mapped and all(label in _OWN for label in labels) and codes.min() >= 0:
        rows.kind, rows.own_labels = _look_up([_OWN[label] for label in labels], codes), True
        return None

    words = [*map(word_of, labels), ""]  # code -1 finds the last
    wanted = np.True_ if unwanted is None else ~unwanted
    _reject_errors(ledger, name, np.where(wanted, codes, -1), labels)
    # An empty cell is one of the others only if there are none else, as beside a mark "X".
    only_other = options.others is not None and set(words) <= {"", *mapped, *KINDS}
    if "" not in mapped and options.others != "ignore" and not only_other:
        empty = np.array([not word for word in words])[codes] & wanted
        ledger.reject(
            empty, name, "which is no event", 'Say what happened, pass ignore="" or failure=""'
        )
    counts = np.bincount(codes[ledger.live & wanted].astype(np.intp) + 1, minlength=len(words))
    counts = np.roll(counts, -1)
    present = {word for word, n in zip(words, counts, strict=True) if n}
    meaning = KINDS | mapped
    coding = {}
    if set(mapped.values()) <= {IGNORED, START} and options.others is None:
        coding = _coding(present - mapped.keys(), name)

    place = np.arange(len(codes)) if layout.gaps else rows.moment
    edges = Edges(rows.system, place, ledger.live & wanted)

    def share(word: str, edge: str) -> float:
        return edges.share(np.array([w == word for w in words])[codes], getattr(edges, edge))

    # VAM's -1 is a failure, but in other programs it closes a history.
    if coding.keys() == {"-1", "1"} and (closed := share("-1", "last")):
        if closed < 1 or edges.n_systems < 2:
            raise LogError(
                f"column {quote(name)} has -1 only in systems' last rows. If it ends observation, "
                "pass failure=1 and censored=-1; if it is VAM's code, failure=-1 and pm=1."
            )
        coding = {"-1": END, "1": FAILURE}
    if coding:
        meaning |= coding
        told = ", ".join(f"{word} as {EVENT_NAMES[kind]}" for word, kind in coding.items())
        ledger.note("event-coding", f"Column {quote(name)} was read with {told}.", column=name)
    unknown = present - meaning.keys()
    amounts = bool(unknown and _AMOUNT.fullmatch(key(name)))
    amounts = amounts and all(re.fullmatch(r"\W{0,2}\d[\d., ]*\W?", word) for word in unknown)
    others = options.others or ("failure" if amounts and END in mapped.values() else None)
    if unknown and others is None:
        few = sorted(unknown) if len(unknown) < 6 and edges.n_systems > 1 else []
        closing = [word for word in few if share(word, "last") == 1 > share(word, "first")]
        # With two rows a system, the first of two codes is as likely to mark the failures.
        opening = [
            word
            for word in few
            if share(word, "first") == 1 > share(word, "last") and len(present) > 2
        ]
        places = {"started": opening, "censored": closing}
        raise LogError(_unknown_labels(name, labels, counts[:-1], unknown, places))
    if others is not None:
        meaning |= dict.fromkeys(unknown, _KEYWORDS[others])
    _note_absent(
        ledger, name, [quote(label) for label in options.labels() if word_of(label) not in words]
    )

    kinds = np.array([meaning.get(word, IGNORED) for word in words], np.int8)
    types = [int(w) if w in coding and k == PM else 0 for w, k in zip(words, kinds, strict=True)]
    rows.kind, rows.coded, rows.amounts = kinds[codes], bool(coding), amounts
    return np.array(types)[codes] if len(set(types) - {0}) > 1 else None


def _clean(label: Any) -> str:
    return unprotect(spell(label).strip(SPACES))


def _identifiers(codes: Ints, labels: list[Any]) -> tuple[Ints, list[Any]]:
    """Labels are integers only if all are written as such, so 007 and 7 stay apart."""
    types = set(map(type, labels))
    if types == {int}:
        return codes, labels
    if types != {str} or not _all_clean(labels):
        codes, labels = _relabel(codes, labels, _clean)
    if all(text.removeprefix("-").isdecimal() and len(text) < 19 for text in labels):
        numbers = list(map(int, labels))
        if list(map(str, numbers)) == labels:
            return codes, numbers
    return codes, labels


def _all_clean(labels: list[str]) -> bool:
    joined = "".join(labels)
    if "'" in joined or "=" in joined or "" in labels:
        return False
    return not any(space in joined for space in SPACES) or all(
        label == label.strip(SPACES) for label in labels
    )


def _relabel(codes: Ints, labels: list[Any], tidy: Callable[[Any], str]) -> tuple[Ints, list[str]]:
    """Join the labels that `tidy` makes equal. Those it empties become missing."""
    texts = [tidy(label) for label in labels]
    kept = {text: code for code, text in enumerate(dict.fromkeys(filter(None, texts)))}
    if len(kept) < len(texts):
        codes = np.array([*(kept.get(text, -1) for text in texts), -1], codes.dtype)[codes]
    return codes, list(kept)


def _mapping(options: Options) -> dict[str, int]:
    mapped: dict[str, int] = {}
    for keyword, kind in _KEYWORDS.items():
        for label in listed(getattr(options, keyword)):
            if mapped.setdefault(word_of(label), kind) != kind:
                raise LogError(
                    f"the label {quote(label)} is given to {keyword}= and to another of "
                    "failure=, pm=, censored=, started= and ignore=. Give it to one."
                )
    return mapped


def _look_up(kinds: list[int], codes: Ints) -> Ints:
    """`kinds[codes]`, without widening the codes to eight bytes each."""
    found = np.zeros(len(codes), np.int8)
    for code, kind in enumerate(kinds):
        if kind:
            found += (codes == code).view(np.int8) * np.int8(kind)
    return found


def _coding(words: set[str], column: str) -> dict[str, int]:
    """The meaning of the codes of R's survival or of VAM, if the labels are those."""
    digits = {word: TRUTH.get(word, word) for word in sorted(words)}
    codes, name = set(digits.values()), key(column)
    if _MARKS_END.fullmatch(name):
        table = {"1": END, "0": FAILURE}
    elif _MARKS_OTHER.fullmatch(name):
        table = {}
    elif "-1" in codes:
        table = {"-1": FAILURE, "0": END} | {str(number): PM for number in range(1, 10)}
    elif codes == {"1", "2"} and name == "status":
        table = {"1": END, "2": FAILURE}
    else:
        table = {"1": FAILURE, "0": END}
    return {word: table[code] for word, code in digits.items()} if codes <= table.keys() else {}


def _unknown_labels(
    name: str, labels: list[Any], counts: Ints, unknown: set[str], places: dict[str, list[str]]
) -> str:
    tally: dict[str, tuple[Any, int]] = {}
    for label, n in zip(labels, counts.tolist(), strict=True):
        if n and (word := word_of(label)) in unknown:
            first, so_far = tally.get(word, (_clean(label), 0))
            tally[word] = (first, so_far + n)
    ranked = sorted(tally.values(), key=lambda pair: -pair[1])
    signs = {"started": ("first", "starts"), "censored": ("last", "ends")}
    starts = "".join(
        f" Each system's {signs[keyword][0]} row has {label}: if it {signs[keyword][1]} "
        f"observation, pass {keyword}={label}."
        for keyword, words in places.items()
        for label in (quote(tally[word][0]) for word in words)
    )
    return (
        f"column {quote(name)} has labels whose meaning is not known, with these counts: "
        f"{some([f'{quote(label)} ({n:,})' for label, n in ranked], 30)}. Give each to failure=, "
        "pm=, censored= or ignore=. others= takes all the rest, as in others='failure'."
        f"{starts} If every row is a failure, pass event=False."
    )


def _note_absent(ledger: Ledger, name: str, labels: list[str]) -> None:
    if labels:
        said = f"No row of column {quote(name)} has the label {some(labels)}."
        ledger.note("label-absent", said, column=name)
