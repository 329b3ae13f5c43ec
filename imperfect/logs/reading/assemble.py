"""From parsed columns to a Log: order the events, and refuse impossible histories."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.log import END, FAILURE, PM, START, Log
from imperfect.messages.words import plural
from imperfect.numerics.arrays import Floats, Ints

_TEXT: Any = pd.Index([""]).dtype  # differs between versions of pandas
_NOUNS = {
    START: "its start of observation",
    FAILURE: "a failure",
    PM: "a PM",
    END: "its end of observation",
}


@dataclass(frozen=True)
class Events:
    """Parsed columns, one element an input row, in any order.

    `system` and `action` are codes into `systems` and `actions`; `where` names an input row
    for a message, as the user would look it up, and `when` its time, if that is not its age.
    `named` is False if no column names the system.
    """

    system: Ints
    systems: Sequence[Any]
    time: Floats
    kind: Ints
    where: Callable[[int], str]
    action: Ints | None = None
    actions: Sequence[str] = ()
    columns: pd.DataFrame | None = None
    when: Callable[[int], str] | None = None
    named: bool = True

    def owner(self, row: int) -> str:
        return f"system {self.systems[self.system[row]]}"

    def tell(self, row: int) -> str:
        when = f"at {self.time[row]:.12g}" if self.when is None else self.when(row)
        return f"{_NOUNS[int(self.kind[row])]} {when} ({self.where(row)})"


def assemble(events: Events, notes: Sequence[str] = ()) -> Log:
    """Sort and check the events. The Log takes over their arrays."""
    return assemble_rows(events, notes)[0]


def assemble_rows(events: Events, notes: Sequence[str] = ()) -> tuple[Log, Ints | None]:
    """The Log, and where each of its events stood in the input; None if they kept their places."""
    if len(events.time) == 0:
        raise LogError("the log has no rows. It needs at least one failure or end of observation.")
    _check_times(events)
    systems, system = _in_natural_order(events.systems, events.system)
    actions, action = _in_natural_order(events.actions, events.action)
    assert system is not None
    time, kind = events.time, events.kind.astype(np.int8, copy=False)

    order, system, time = _sort(system, time, kind, action)
    if order is not None:
        kind = kind[order]
    offsets = np.searchsorted(system, np.arange(len(systems) + 1, dtype=system.dtype))
    _check_window(events, order, offsets, kind)

    entry = np.zeros(len(systems))
    late = kind[offsets[:-1]] == START
    if late.any():
        entry[late] = time[offsets[:-1][late]]
        rows = np.flatnonzero(kind != START)
        order = rows if order is None else order[rows]
        time, kind, offsets = time[rows], kind[rows], np.searchsorted(rows, offsets)

    columns = events.columns
    if order is not None:
        action = None if action is None else action[order]
        columns = None if columns is None else columns.iloc[order]
    log = Log(
        systems=_index(systems),
        offsets=offsets,
        time=time,
        kind=kind,
        entry=entry,
        action=action if actions else None,
        actions=tuple(actions),
        columns=columns,
        notes=(*notes, *_open_ends(kind[offsets[1:] - 1])),
    )
    return log, order


def _index(labels: Any) -> pd.Index[Any]:
    types = set(map(type, labels))
    if types == {int} and max(map(abs, labels)) < 2**63:
        labels = np.array(labels, np.int64)  # spares pandas the inference
    index: pd.Index[Any] = pd.Index(labels, _TEXT if types == {str} else None, tupleize_cols=False)
    return index


def _check_times(events: Events) -> None:
    time = events.time
    if time.min() >= 0 and time.max() < np.inf:
        return
    row = int(np.argmin((time >= 0) & (time < np.inf)))
    if np.isnan(time[row]):
        raise LogError(
            f"{events.owner(row)} has no time in {events.where(row)}. "
            "Fill it in, or remove the row."
        )
    raise LogError(
        f"{events.owner(row)} has {events.tell(row)}. A time is the system's age, "
        "so it must be finite and not negative: correct it."
    )


def _natural_key(label: Any) -> tuple[Any, ...]:
    """Sorts P2 before P10, and never compares a number with text."""
    if isinstance(label, Real):
        return (0, label)
    parts = re.split(r"([0-9]{1,18})", str(label))
    return (1, [int(part) if i % 2 else part for i, part in enumerate(parts)], str(label))


def _natural_keys(labels: Sequence[Any]) -> Sequence[Any]:
    types = set(map(type, labels))
    if types == {int}:
        return labels
    if types == {str} and len(labels) > 10:
        # A fleet is often numbered after one prefix, and then its numbers are all we need.
        prefix, joined = labels[0].rstrip("0123456789"), "\n" + "\n".join(labels)
        if re.fullmatch(rf"(?:\n{re.escape(prefix)}[0-9]{{1,18}})+", joined):
            numbers = list(map(int, joined.split("\n" + prefix)[1:]))
            if len(set(numbers)) == len(numbers) == len(labels):
                return numbers
    return [_natural_key(label) for label in labels]


def _in_natural_order(labels: Sequence[Any], codes: Ints | None) -> tuple[list[Any], Ints | None]:
    if len(labels) < 2:
        return list(labels), codes
    keys = _natural_keys(labels)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    if codes is None or order == list(range(len(keys))):
        return list(labels), codes
    rank = np.full(len(order) + 1, -1, codes.dtype)
    rank[order] = np.arange(len(order))
    return [labels[i] for i in order], rank[codes]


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


def _not_later(system: Ints, time: Floats) -> Ints:
    """The rows whose successor is of the same system and has no later time."""
    rows = np.flatnonzero(time[1:] <= time[:-1])
    return np.asarray(rows[system[rows] == system[rows + 1]])


def _check_window(events: Events, order: Ints | None, offsets: Ints, kind: Ints) -> None:
    """A start must be a system's first row, an end its last, and a start not its only one."""

    def source(row: int) -> int:
        return int(row if order is None else order[row])

    for mark, edge, step, word in (
        (END, offsets[1:] - 1, 1, "after"),
        (START, offsets[:-1], -1, "before"),
    ):
        inside = kind == mark
        inside[edge] = False
        if not inside.any():
            continue
        row = int(np.argmax(inside))
        limit, stray = source(row), source(row + step)
        first = np.searchsorted(offsets, row, "right") - 1
        own = np.arange(offsets[first], offsets[first + 1])
        starts, ends = own[kind[own] == START], own[kind[own] == END]
        several = ""
        if not events.named:
            several = ' If there are several systems, pass system= or systems_in="rows".'
        if len(starts) > 1:
            raise LogError(
                f"{events.owner(limit)} has {events.tell(source(starts[0]))} and again "
                f"{events.tell(source(starts[1]))}. No model is offered for a system that is "
                "observed in several windows and ages in between. Keep one window for each "
                f"system, or give each window a system's name of its own.{several}"
            )
        if events.kind[stray] == mark:
            found = f"{events.tell(limit)} and again {events.tell(stray)}. Keep one of them"
        else:
            found = f"{events.tell(stray)}, {word} {events.tell(limit)}. Correct one of them"
        if mark == END and len(ends) > 1:
            found += ', or pass ends="last" to take only a system\'s last row as its end'
        elif mark == END:
            found += ", or pass end= to set the end for all systems"
        raise LogError(f"{events.owner(limit)} has {found}.{several}")
    alone = np.flatnonzero(kind[offsets[1:] - 1] == START)
    if alone.size:
        row = source(offsets[alone[0]])
        raise LogError(
            f"{events.owner(row)} has only {events.tell(row)}. Add its end of observation."
        )


def _open_ends(last_kind: Ints) -> list[str]:
    n = int(np.count_nonzero(last_kind != END))
    if n == 0:
        return []
    return [
        f"No end of observation is given for {plural(n, 'system')}, so observation is taken to "
        "stop at the last event. If it went on without a failure, failure rates and ageing "
        "are overstated: give the end with end= or in a row."
    ]
