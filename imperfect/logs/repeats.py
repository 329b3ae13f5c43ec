"""Rows that tell of one event twice: duplicates, follow-up orders, a repair listed as PM."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from imperfect.logs.clock import length_in
from imperfect.logs.encode import encode
from imperfect.logs.ledger import Ledger
from imperfect.logs.log import FAILURE, PM, Log, count
from imperfect.logs.options import Options
from imperfect.logs.rows import Rows
from imperfect.logs.text import some
from imperfect.numerics.arrays import Bools, Ints


def settle_repeats(
    log: Log, source: Ints | None, rows: Rows, ledger: Ledger, options: Options, tidy: bool
) -> tuple[Log, Ints | None]:
    """The log without the events that repeat others, and the table's row for each that stays.

    `source` gives each event's row in the table; None if the two are in step.
    """
    later = np.flatnonzero(log.time[1:] == log.time[:-1]) + 1
    if later.size:
        later = later[(log.kind[later] <= PM) & (log.offsets[_owner(log, later)] != later)]
    if later.size == 0 and options.merge_within is None:
        return log, source
    repeats = _Repeats(log, source, ledger)
    if later.size:
        tied = np.union1d(later - 1, later)
        repeats.duplicates(tied, rows, drop=options.duplicates == "drop")
        # A Log may hold a PM at a failure, and the table that it writes must read back.
        policy = options.pm_at_failure or ("keep" if tidy else "drop")
        repeats.pm_at_failure(tied, rows, drop=policy == "drop")
    if options.merge_within is not None:
        repeats.follow_ups(length_in(log.unit, options.merge_within, "merge_within"))
    if repeats.keep.all():
        return log, source
    kept = repeats.log.keep_events(repeats.keep)
    return kept, repeats.rows_of(np.flatnonzero(repeats.keep))


def _owner(log: Log, events: Ints) -> Ints:
    return np.searchsorted(log.offsets, events, side="right") - 1


def _first_alike(keys: list[np.ndarray]) -> Ints:
    """For each element, the position of the first that equals it in every key."""
    order = np.lexsort(keys)
    new: Bools = np.zeros(len(order), bool)
    new[:1] = True
    for key in keys:
        new[1:] |= key[order[1:]] != key[order[:-1]]
    first = np.empty_like(order)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


class _Repeats:
    def __init__(self, log: Log, source: Ints | None, ledger: Ledger) -> None:
        self.log, self.source, self.ledger = log, source, ledger
        self.keep = np.ones(len(log.time), bool)

    def rows_of(self, events: Ints) -> Ints:
        return events if self.source is None else self.source[events]

    def duplicates(self, tied: Ints, rows: Rows, drop: bool) -> None:
        table, at = self.ledger.table, self.rows_of(tied)
        tied, at = tied[at >= 0], at[at >= 0]
        keys = [rows.system[at], rows.moment[at], rows.kind[at]]
        if not rows.own_labels or len(table.names) > 3:
            keys += [encode(table[name].take(at))[0] for name in table.names]
        first = _first_alike(keys)
        copies = np.flatnonzero(first != np.arange(len(tied)))
        if drop:
            self._join(tied[copies], tied[first[copies]], "exact duplicate")
        elif copies.size:
            shown = [table.frame.index[row] for row in np.sort(at[copies])[:5]]
            self.ledger.notes.append(
                f"Exact duplicates of other rows are kept: {count(len(copies), 'row')} "
                f"({some(shown)}{', ...' if len(copies) > 5 else ''}). If they are not separate "
                'events, failure rates are overstated: pass duplicates="drop".'
            )

    def pm_at_failure(self, tied: Ints, rows: Rows, drop: bool) -> None:
        tied = tied[self.keep[tied] & (self.rows_of(tied) >= 0)]
        kind, at = self.log.kind[tied], self.rows_of(tied)
        if not (kind == PM).any():
            return
        # By the table's own times, since downtime gives different moments the same age.
        first = _first_alike([rows.system[at], rows.moment[at]])
        twice = (kind == PM) & (kind[first] == FAILURE)
        if not twice.any():
            return
        if drop:
            self._join(tied[twice], tied[first[twice]], "PM at the time of a failure")
        taken, other = ("as its repair", "keep") if drop else ("as further work", "drop")
        self.ledger.notes.append(
            f"A PM at the very time of a failure is taken {taken}, in "
            f'{count(int(twice.sum()), "row")}. To change that, pass pm_at_failure="{other}".'
        )

    def follow_ups(self, within: float) -> None:
        """Join to a failure those that come at most `within` after it."""
        events = np.flatnonzero(self.keep & (self.log.kind == FAILURE))
        time, owner = self.log.time[events], _owner(self.log, events)
        reach = time + within + 4 * np.spacing(time + within)
        close = np.flatnonzero((time[1:] <= reach[:-1]) & (np.diff(owner) == 0)) + 1
        # Measured from the first order, or a system that fails often would have one long failure.
        leader: dict[int, int] = {}
        for i, when in zip(close.tolist(), time[close].tolist(), strict=True):
            first = leader.get(i - 1, i - 1)
            if when <= reach[first]:
                leader[i] = first
        joined, into = (np.fromiter(part, np.intp) for part in (leader, leader.values()))
        self._join(events[joined], events[into], "follow-up order")

    def _join(self, events: Ints, into: Ints, reason: str) -> None:
        """Drop these events. One that stays takes an action from them if it has none."""
        self.keep[events] = False
        index = self.ledger.table.frame.index
        details = [f"{reason}, joined to row {row}" for row in index[self.rows_of(into)]]
        self.ledger.set_aside(self.rows_of(events), reason, details)
        if (action := self.log.action) is not None:
            gains = (action[into] < 0) & (action[events] >= 0)
            action = action.copy()
            action[into[gains][::-1]] = action[events[gains][::-1]]
            self.log = replace(self.log, action=action)
