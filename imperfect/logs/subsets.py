"""Parts of a Log: some systems, the time up to a cut, a group."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.encode import encode
from imperfect.logs.log import END, FAILURE, Log
from imperfect.logs.reading.extras import take
from imperfect.logs.reading.options import Options, listed
from imperfect.logs.reading.values.scale import Scale
from imperfect.logs.text import fold
from imperfect.messages.words import plural, quote, some, spell
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of, offsets_of, rows_of


def select(log: Log, systems: Any) -> Log:
    """See `Log.select`."""
    wanted = listed(systems)
    if wanted and all(isinstance(item, bool | np.bool_) for item in wanted):
        if len(wanted) != log.n_systems:
            raise LogError(f"select needs True or False for each of {log.n_systems} systems.")
        chosen = np.flatnonzero(wanted)
    else:
        position = {spell(label): code for code, label in enumerate(log.systems)}
        if unknown := [quote(label) for label in wanted if spell(label) not in position]:
            raise LogError(
                f"the log has no system {some(unknown)}. Choose from {some(list(position))}."
            )
        chosen = np.unique(np.array([position[spell(label)] for label in wanted], np.intp))
    if chosen.size == 0:
        raise LogError("no system is selected. Name at least one.")
    note = f"Selected: {len(chosen):,} of {plural(log.n_systems, 'system')}."
    return _noting(take_systems(log, chosen), note)


def cut(log: Log, at: Any) -> Log:
    """See `Log.cut`."""
    age = Scale(Options(), False, log.unit).value(at, "at")
    limit = age_at(log, at) if age is None else np.full(log.n_systems, age)
    observed = np.flatnonzero(limit > log.entry)
    if observed.size == 0:
        raise LogError(f"no system is under observation before {spell(at)}. Cut later.")
    part, limit = take_systems(log, observed), limit[observed]
    keep = part.time <= limit[group_of(part.offsets)]
    part = _ending_at(part, keep, limit, np.flatnonzero(limit < part.end))
    when = spell(at)
    if age is not None and log.calendar is not None:  # 2021 is no year here
        when = f"an age of {age:g} {log.unit}"
    note = f"Cut at {when}, which leaves out {plural(log.n_failures - part.n_failures, 'failure')}"
    if late := log.n_systems - part.n_systems:
        note += f" and {plural(late, 'system')} not yet under observation"
    return _noting(part, note + ".")


def further_column(log: Log, column: object, purpose: str) -> pd.Series[Any]:
    """The column of this name, or the only one that differs from it in case or spacing."""
    names = [] if log.columns is None else list(log.columns)
    alike = [name for name in names if name == column] or [
        name for name in names if fold(name) == fold(str(column))
    ]
    if log.columns is None or len(alike) != 1:
        choice = (
            f"Choose from {some(list(map(quote, names)), 40)}."
            if names
            else "It has no further columns."
        )
        raise LogError(f"the log has no column {quote(column)} {purpose}. {choice}")
    return log.columns[alike[0]]


def groupby(log: Log, column: str, divide: str | None) -> dict[Any, Log]:
    """See `Log.groupby`."""
    cells = further_column(log, column, "to group by")
    column, (codes, values) = str(cells.name), encode(cells)
    owner, known = group_of(log.offsets), codes >= 0
    of_system = np.full(log.n_systems, -1)
    of_system[owner[known]] = codes[known]
    fixed = _divides_systems(of_system[owner] == codes, known, column, divide)
    groups = {}
    for code in np.unique(of_system if fixed else codes[log.kind == FAILURE]).tolist():
        value = None if code < 0 else values[code]
        which = f"{column} is {'empty' if value is None else quote(value)}"
        if fixed:
            part = take_systems(log, np.flatnonzero(of_system == code))
            groups[value] = _noting(part, f"Only the systems whose {which}.")
        else:
            keep = (log.kind != FAILURE) | (codes == code)
            part = _ending_at(log, keep, log.end, np.flatnonzero(~keep[log.offsets[1:] - 1]))
            note = f"Only the failures whose {which}, with all systems, PMs and time observed."
            groups[value] = _noting(part, note)
    return dict(sorted(groups.items(), key=lambda item: _sort_key(item[0])))


def _divides_systems(agrees: Bools, known: Bools, column: str, divide: str | None) -> bool:
    """`agrees` marks the rows that have their system's value, and `known` those with any."""
    if divide not in (None, "systems", "failures"):
        raise LogError(f"divide= must be 'systems' or 'failures', not {divide!r}.")
    varies = not agrees[known].all()
    if varies and divide == "systems":
        raise LogError(f'column {quote(column)} varies within a system. Pass divide="failures".')
    if divide is None and not varies and not agrees.all():
        raise LogError(
            f"column {quote(column)} is empty in some of a system's rows. Pass "
            'divide="systems" if it describes the system, or divide="failures" if the failure.'
        )
    return not varies and divide != "failures"


def age_at(log: Log, date: Any) -> Floats:
    """See `Log.age_at`."""
    calendar = log.calendar
    if calendar is None:
        raise LogError(f"the log has ages and no dates, so {quote(date)} has no place in it.")
    moment = Scale(Options(), True, log.unit, calendar.zone, calendar.dayfirst).value(date, "date")
    if moment is None:
        raise LogError(f"{quote(date)} is not a date. Write it as 2021-12-31.")
    return calendar.ages(log.systems, moment)


def date_at(log: Log, age: Any) -> pd.DatetimeIndex:
    """See `Log.date_at`."""
    if log.calendar is None:
        raise LogError("the log has ages and no dates. Read it from a column of dates.")
    ages = np.asarray(age, np.float64)
    if ages.shape not in [(), (log.n_systems,)]:
        raise LogError(f"give one age, or one for each of the {plural(log.n_systems, 'system')}.")
    return log.calendar.dates(log.systems, np.broadcast_to(ages, log.n_systems))


def _sort_key(value: Any) -> tuple[bool, float, str]:
    return value is None, value if isinstance(value, int | float) else 0, str(value)


def _noting(log: Log, note: str) -> Log:
    return replace(log, notes=(*log.notes, note))


def take_systems(log: Log, chosen: Ints) -> Log:
    rows, offsets = rows_of(log.offsets, chosen)
    part = replace(log, systems=log.systems[chosen], entry=log.entry[chosen])
    return _events(part, rows, offsets, log.time[rows], log.kind[rows])


def _ending_at(log: Log, keep: Bools, end: Floats, shortened: Ints) -> Log:
    """Keep these events. In each shortened system, the first row at or past `end` becomes it."""
    owner = group_of(log.offsets)
    beyond = np.flatnonzero(~keep & (log.time >= end[owner]))
    last = beyond[np.searchsorted(beyond, log.offsets[shortened + 1] - 1)]
    first = beyond[np.searchsorted(beyond, log.offsets[shortened])]
    marks = np.where(log.end[shortened] > end[shortened], first, last)
    keep, time, kind = keep.copy(), log.time.copy(), log.kind.copy()
    keep[marks], time[marks], kind[marks] = True, end[shortened], END
    rows = np.flatnonzero(keep)
    offsets = offsets_of(np.bincount(owner[rows], minlength=log.n_systems))
    if log.action is not None:
        action = log.action.copy()
        action[marks] = -1
        log = replace(log, action=action)
    return _events(log, rows, offsets, time[rows], kind[rows])


def _events(log: Log, rows: Ints, offsets: Ints, time: Floats, kind: Ints) -> Log:
    """The log with these rows, and only the actions that they have."""
    action: Ints | None = None
    actions: tuple[str, ...] = ()
    if log.action is not None and (used := np.setdiff1d(log.action[rows], [-1])).size:
        codes = log.action[rows]
        action = np.where(codes < 0, -1, np.searchsorted(used, codes)).astype(codes.dtype)
        actions = tuple(log.actions[code] for code in used)
    columns = None if log.columns is None else take(log.columns, rows)
    return replace(
        log, offsets=offsets, time=time, kind=kind, action=action, actions=actions, columns=columns
    )
