"""From rows to a Log: order the events, refuse impossible histories, and join repeats."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from imperfect.errors import LogError
from imperfect.logs.clock import length_in
from imperfect.logs.log import END, FAILURE, FOLLOW_UP, PM, START, Log, open_ends
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.window import Placed
from imperfect.logs.text import encode, in_natural_order, index_of
from imperfect.messages import plural, some
from imperfect.numerics.arrays import Bools, Floats, Ints

_NOUNS = {
    START: "its start of observation",
    FAILURE: "a failure",
    PM: "a PM",
    END: "its end of observation",
}


def assemble(
    rows: Rows, table: Table, placed: Placed | None, named: bool
) -> tuple[Log, Ints | None]:
    """The Log, and each of its events' rows in the table; None if the two are in step.

    Without `placed`, each row is an event at its moment. `named` says if a column names the system.
    """
    system, systems, action, actions = rows.system, rows.systems, rows.action, rows.actions
    time, kind = rows.moment, rows.kind
    if placed is not None:
        time, kind, (system, systems) = placed.age, placed.kind, _still_used(placed.system, systems)
        if action is not None:
            codes = np.where(placed.row < 0, -1, action[placed.row]).astype(action.dtype)
            action, actions = _still_used(codes, actions)
    if not (time.min() >= 0 and time.max() < np.inf):  # kernels trust them
        raise LogError("the times add up to more than a number can hold. Correct the largest.")
    systems, system = in_natural_order(systems, system)
    if action is not None:
        actions, action = in_natural_order(actions, action)
    order, system, time = _sort(system, time, kind, action)
    kind = (kind if order is None else kind[order]).astype(np.int8, copy=False)
    offsets = np.searchsorted(system, np.arange(len(systems) + 1, dtype=system.dtype))

    def tell(event: int) -> str:
        given = event if order is None else order[event]
        row, moment = given if placed is None else placed.row[given], (placed or rows).moment[given]
        when = f"{'on' if rows.scale.dated else 'at'} {rows.scale.show(moment)}"
        return f"{_NOUNS[int(kind[event])]} {when} ({'as given' if row < 0 else table.where(row)})"

    _check_window(systems, offsets, kind, tell, named)
    entry, late = np.zeros(len(systems)), kind[offsets[:-1]] == START
    if late.any():
        entry[late] = time[offsets[:-1][late]]
        kept = np.flatnonzero(kind != START)
        order = kept if order is None else order[kept]
        time, kind, offsets = time[kept], kind[kept], np.searchsorted(kept, offsets)
    if action is not None:
        action = (action if order is None else action[order]) if actions else None
    log = Log(index_of(systems), offsets, time, kind, entry, action, tuple(actions))
    log = replace(log, unit=rows.scale.unit, notes=open_ends(kind, offsets))
    return log, order if placed is None else placed.row if order is None else placed.row[order]


def _sort(
    system: Ints, time: Floats, kind: Ints, action: Ints | None
) -> tuple[Ints | None, Ints, Floats]:
    """The order by system, time, kind and action, and the first two in that order.

    The order is None if the rows are in it already.
    """
    # Each step runs only if it must: a table sorted by time, say, needs just the first.
    order, stable = None, True
    if (system[1:] < system[:-1]).any():
        order = np.argsort(system, kind="stable")
        system, time = system[order], time[order]
    tied = _not_later(system, time)
    if (time[tied + 1] < time[tied]).any():
        within, stable = np.argsort(time), False
        within = within[np.argsort(system[within], kind="stable")]
        order = within if order is None else order[within]
        time = time[within]
        tied = _not_later(system, time)
    if tied.size == 0:
        return order, system, time
    follows = np.zeros(len(time) + 1, bool)
    follows[tied + 1] = True
    places = np.flatnonzero(follows[:-1] | follows[1:])
    rows = places if order is None else order[places]
    rank = 4 * np.cumsum(~follows[places]) + kind[rows]
    if action is not None:
        rank = rank * (int(action.max()) + 2) + action[rows]
    ranked = rows[np.argsort(rank, kind="stable") if stable else np.lexsort([rows, rank])]
    if (ranked != rows).any():
        order = np.arange(len(time)) if order is None else order
        order[places] = ranked
    return order, system, time


def _still_used(codes: Ints, labels: list[Any]) -> tuple[Ints, list[Any]]:
    used = np.zeros(len(labels) + 1, bool)
    used[codes] = True
    kept = np.flatnonzero(used[:-1])
    if len(kept) == len(labels):
        return codes, labels
    renumber = np.full(len(used), -1, np.min_scalar_type(-len(kept) - 1))
    renumber[kept] = np.arange(len(kept))
    return renumber[codes], [labels[code] for code in kept]


def _not_later(system: Ints, time: Floats) -> Ints:
    """The rows whose successor is of the same system and has no later time."""
    rows = np.flatnonzero(time[1:] <= time[:-1])
    return np.asarray(rows[system[rows] == system[rows + 1]])


def _check_window(
    systems: list[Any], offsets: Ints, kind: Ints, tell: Callable[[int], str], named: bool
) -> None:
    """A start must be a system's first row, an end its last, and a start not its only one."""
    for mark, edge, step, word in (
        (END, offsets[1:] - 1, 1, "after"),
        (START, offsets[:-1], -1, "before"),
    ):
        inside = kind == mark
        inside[edge] = False
        if not inside.any():
            continue
        limit = int(np.argmax(inside))
        system = np.searchsorted(offsets, limit, "right") - 1
        own = np.arange(offsets[system], offsets[system + 1])
        starts, ends = own[kind[own] == START], own[kind[own] == END]
        if len(starts) > 1:
            found = (
                f"{tell(starts[0])} and again {tell(starts[1])}. No model is offered for a system "
                "that is observed in several windows and ages in between. Keep one window for "
                "each system, or give each window a system's name of its own"
            )
        elif kind[limit + step] == mark:
            found = f"{tell(limit)} and again {tell(limit + step)}. Keep one of them"
        else:
            found = f"{tell(limit + step)}, {word} {tell(limit)}. Correct one of them"
        if mark == END and len(starts) < 2:
            last = 'ends="last" to take only a system\'s last row as its end'
            found += f", or pass {last if len(ends) > 1 else 'end= to set the end for all systems'}"
        if not named:
            found += '. If there are several systems, pass system= or systems_in="rows"'
        raise LogError(f"system {systems[system]} has {found}.")
    for system in np.flatnonzero(kind[offsets[1:] - 1] == START)[:1]:
        start = tell(offsets[system])
        raise LogError(f"system {systems[system]} has only {start}. Add its end of observation.")


_FEW_PERIODS = 120  # beyond these, ties are rounding, which the fits point out themselves


def settle_repeats(
    log: Log, source: Ints | None, rows: Rows, ledger: Ledger, options: Options, tidy: bool
) -> tuple[Log, Ints | None]:
    """The log without the events that repeat others, and the table's row for each that stays.

    `source` gives each event's row in the table; None if the two are in step.
    """
    same = log.time[1:] == log.time[:-1]
    same[log.offsets[1:-1] - 1] = False
    any_tied = same.any()
    if not any_tied and options.merge_within is None:
        return log, source
    repeats = _Repeats(log, source, ledger)
    if any_tied:
        tied = np.flatnonzero((np.append(same, False) | np.append(False, same)) & (log.kind <= PM))
        instant = _heads(~np.append(False, same)[tied])
        if rows.stops or rows.finished is not None:  # downtime gives different moments the same age
            instant = _first_alike([rows.moment[repeats.rows_of(tied)], instant])
        repeats.duplicates(tied, instant, rows.own_labels, drop=options.duplicates == "drop")
        # A Log may hold a PM at a failure, and the table that it writes must read back.
        policy = options.pm_at_failure or ("keep" if tidy else "drop")
        repeats.pm_at_failure(tied, instant, drop=policy == "drop")
        if options.merge_within is None:
            repeats.doubt_ties(tied, instant)
    if options.merge_within is not None:
        repeats.follow_ups(length_in(log.unit, options.merge_within, "merge_within"))
    if repeats.keep.all():
        return log, source
    return repeats.remainder()


def _heads(new: Bools) -> Ints:
    """For each element, the position of the last marked one up to it."""
    return np.maximum.accumulate(np.arange(len(new), dtype=np.int32) * new)


def _first_alike(keys: list[Any]) -> Ints:
    """For each element, the position of the first that equals it in every key."""
    new: Bools = np.zeros(len(keys[0]), bool)
    new[:1] = True
    ordered = True
    for key in reversed(keys):
        ordered = ordered and not ((key[1:] < key[:-1]) & ~new[1:]).any()
        new[1:] |= key[1:] != key[:-1]
    if ordered:
        return _heads(new)
    order = np.lexsort(keys)
    first = np.empty_like(order)
    first[order] = order[_first_alike([key[order] for key in keys])]
    return first


class _Repeats:
    def __init__(self, log: Log, source: Ints | None, ledger: Ledger) -> None:
        self.log, self.source, self.ledger = log, source, ledger
        self.keep = np.ones(len(log.time), bool)

    def rows_of(self, events: Ints) -> Ints:
        return events if self.source is None else self.source[events]

    def remainder(self) -> tuple[Log, Ints]:
        log, events = self.log, np.flatnonzero(self.keep)
        last = log.offsets[1:] - 1
        # A system was observed up to its last order, even if that is joined to an earlier one.
        ends = last[log.time[last] > log.time[events[np.searchsorted(events, last, "right") - 1]]]
        if ends.size:
            self.ledger.joined_ends = log.systems[np.isin(last, ends)]
            kind, action = log.kind.copy(), None if log.action is None else log.action.copy()
            kind[ends], self.keep[ends] = END, True
            if action is not None:
                action[ends] = -1
            log, events = replace(log, kind=kind, action=action), np.flatnonzero(self.keep)
        added, source = np.searchsorted(events, ends), self.rows_of(events)
        source[added] = -1
        return log.keep_events(self.keep), source

    def duplicates(self, tied: Ints, instant: Ints, own_labels: bool, drop: bool) -> None:
        """`instant` is, for each tied event, the position of the first at its very time."""
        table = self.ledger.table
        first = _first_alike([self.log.kind[tied], instant])
        if not own_labels or len(table.names) > 3:
            shared = np.bincount(first)[first] > 1
            tied, first = tied[shared], first[shared]
            names = [name for name in table.names if name != table.added.get("file")]
            cells = (table[name].take(self.rows_of(tied)) for name in names)
            first = _first_alike([*(encode(column)[0] for column in cells), first])
        copies = np.flatnonzero(first != np.arange(len(tied)))
        if drop:
            self._join(tied[copies], tied[first[copies]], "exact duplicate")
        elif copies.size:
            shown = [table.frame.index[row] for row in np.sort(self.rows_of(tied[copies]))[:5]]
            self.ledger.note(
                "duplicates-kept",
                f"Exact duplicates of other rows are kept: {plural(len(copies), 'row')} "
                f"({some(shown)}{', ...' if len(copies) > 5 else ''}). If they are not separate "
                'events, failure rates are overstated: pass duplicates="drop".',
                rows=len(copies),
            )

    def pm_at_failure(self, tied: Ints, instant: Ints, drop: bool) -> None:
        kind = self.log.kind[tied]
        twice = (kind == PM) & (kind[instant] == FAILURE) & self.keep[tied]
        if not twice.any():
            return
        if drop:
            self._join(tied[twice], tied[instant[twice]], "PM at the time of a failure")
        taken, other = ("as its repair", "keep") if drop else ("as further work", "drop")
        self.ledger.note(
            "pm-at-failure",
            f"A PM at the very time of a failure is taken {taken}, in "
            f'{plural(int(twice.sum()), "row")}. To change that, pass pm_at_failure="{other}".',
        )

    def doubt_ties(self, tied: Ints, instant: Ints) -> None:
        """Failures at one time may be one failure in two files, or the count for a period."""
        log, table = self.log, self.ledger.table
        again = self.keep[tied] & (log.kind[tied] == FAILURE) & (instant != np.arange(len(tied)))
        if "file" in table.added:
            later, earlier = self.rows_of(tied[again]), self.rows_of(tied[instant[again]])
            files = encode(table[table.added["file"]])[0]
            if (twice := files[later] != files[earlier]).any():
                self.ledger.warn(
                    "failures-in-two-files",
                    f"The files have {plural(int(twice.sum()), 'failure')} in common, as "
                    f"{table.where(earlier[twice][0])} and {table.where(later[twice][0])}, which "
                    "count twice. Pass merge_within=0 to count them once, or holds= if a file "
                    "lists PM.",
                )
                return
        n = int(np.count_nonzero(self.keep & (log.kind == FAILURE)))
        distinct = n - int(np.count_nonzero(again))
        if n >= max(3 * distinct, 12) and distinct <= _FEW_PERIODS * log.n_systems:
            self.ledger.warn(
                "failures-in-periods",
                f"The {n:,} failures fall on only {plural(distinct, 'time')}, as if they were "
                "counted in periods. No model for counts is offered, and failures put at the ends "
                "of their periods look like ageing. To spread them over the periods, fit with "
                "ties='jitter' and the period's length as resolution=.",
            )

    def follow_ups(self, within: float) -> None:
        """Join to a failure those that come at most `within` after it."""
        events = np.flatnonzero(self.keep & (self.log.kind == FAILURE))
        time, owner = self.log.time[events], np.searchsorted(self.log.offsets, events, "right")
        reach = time + within + 4 * np.spacing(time + within)
        close = np.flatnonzero((time[1:] <= reach[:-1]) & (np.diff(owner) == 0)) + 1
        # Measured from the first order, or a system that fails often would have one long failure.
        leader: dict[int, int] = {}
        for i, when in zip(close.tolist(), time[close].tolist(), strict=True):
            first = leader.get(i - 1, i - 1)
            if when <= reach[first]:
                leader[i] = first
        joined, into = (np.fromiter(part, np.intp) for part in (leader, leader.values()))
        self._join(events[joined], events[into], FOLLOW_UP)

    def _join(self, events: Ints, into: Ints, reason: str) -> None:
        """Drop these events. One that stays takes an action from them if it has none."""
        self.keep[events] = False
        self.ledger.join(self.rows_of(events), self.rows_of(into), reason)
        if (action := self.log.action) is not None:
            gains = (action[into] < 0) & (action[events] >= 0)
            action = action.copy()
            action[into[gains][::-1]] = action[events[gains][::-1]]
            self.log = replace(self.log, action=action)
