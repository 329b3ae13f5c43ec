"""From parsed columns to a Log: order the events, and refuse impossible histories."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imperfect.errors import LogError
from imperfect.logs.log import END, FAILURE, PM, START, Log, open_ends
from imperfect.logs.text import in_natural_order, index_of
from imperfect.numerics.arrays import Floats, Ints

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

    when: Callable[[int], str] | None = None
    named: bool = True

    def owner(self, row: int) -> str:
        return f"system {self.systems[self.system[row]]}"

    def tell(self, row: int) -> str:
        when = f"at {self.time[row]:.12g}" if self.when is None else self.when(row)
        return f"{_NOUNS[int(self.kind[row])]} {when} ({self.where(row)})"


def assemble(events: Events) -> tuple[Log, Ints | None]:
    """The Log, and where each of its events stood in the input; None if they kept their places."""
    _check_times(events)
    systems, system = in_natural_order(events.systems, events.system)
    actions, action = in_natural_order(events.actions, events.action)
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

    if order is not None and action is not None:
        action = action[order]
    log = Log(
        systems=index_of(systems),
        offsets=offsets,
        time=time,
        kind=kind,
        entry=entry,
        action=action if actions else None,
        actions=tuple(actions),
        notes=open_ends(kind, offsets),
    )
    return log, order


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
