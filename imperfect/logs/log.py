"""The Log: what happened to each system, as flat arrays."""

from __future__ import annotations

import html
import os
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.errors import LogError
from imperfect.logs.clock import UNITS, Calendar, Moment, as_age, pairs
from imperfect.logs.dates import as_moment
from imperfect.logs.text import encode, fold, in_natural_order, index_of, listed, take
from imperfect.logs.write import write_csv
from imperfect.messages import Note, noted, plural, quote, some, spell
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of, offsets_of, rows_of

# Events at one time sort in this order. START occurs in tables only: a Log keeps it in `entry`.
START, FAILURE, PM, END = -1, 0, 1, 2
EVENT_NAMES = {START: "start", FAILURE: "failure", PM: "pm", END: "end"}
# Two of the reasons in `Log.excluded`. The second goes on to name the row that was joined.
OPENING, FOLLOW_UP = "starts the clock", "follow-up order"


@dataclass(frozen=True, eq=False)
class Account:
    """How a table became a Log.

    Attributes:
        n_rows: How many rows the source had, not counting its header.
        excluded: Those that were left out.
        joined_ends: The systems whose end is only their last order, joined to an earlier one.
        roles: What each column was taken for.
        register_roles: The same for the asset register.
        warnings: The notes that say why the answers may be wrong.
        changing: The further columns that change between events, and are empty there.
        repairs: The `system`, `age` and `length` of each `failure`'s repair, and in further rows
            those of each stop within the window, without overlap.
    """

    n_rows: int
    excluded: pd.DataFrame | None = None
    joined_ends: pd.Index[Any] | None = None
    roles: Mapping[str, str] = field(default_factory=dict)
    register_roles: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()
    changing: tuple[str, ...] = ()
    repairs: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """The failures, preventive maintenance (PM) and ends of observation of a fleet.

    Make one with `read_log`, `Log.from_gaps` or `Process.simulate`. System `i` owns the rows
    `offsets[i]:offsets[i + 1]`: at least one, in order of time, with failures before PM at
    equal times. Its observation stops at its last row, whether or not that is an end.

    Attributes:
        systems: The systems' labels.
        offsets: Each system's first row, then the number of rows.
        time: The system's age at each event.
        kind: `FAILURE`, `PM` or `END` for each event.
        entry: Each system's age when observation started; 0 if it was watched from new.
        action: For each event an index into `actions`, or -1. None if no event has an action.
        actions: The labels of the maintenance actions.
        columns: Further columns, one row an event. A value holds for the interval that ends
            at its event.
        resolution: The step in which times were recorded, if known.
        unit: The unit of time, if known.
        notes: All that was assumed, merged or left out.
        calendar: What `age_at` and `date_at` work from; None unless the log was read from dates.
        account: What `excluded` works from; None unless the log was read from a table.
    """

    systems: pd.Index[Any]
    offsets: Ints
    time: Floats
    kind: Ints
    entry: Floats
    action: Ints | None = None
    actions: tuple[str, ...] = ()
    columns: pd.DataFrame | None = None
    resolution: float | None = None
    unit: str | None = None
    notes: tuple[Note, ...] = field(default=())
    calendar: Calendar | None = None
    account: Account | None = None

    def __post_init__(self) -> None:
        # Kernels trust these arrays, and counts derived from them are cached.
        for array in (self.offsets, self.time, self.kind, self.entry, self.action):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def from_gaps(
        cls,
        gaps: Iterable[float] | Iterable[Iterable[float]] | Mapping[Any, Iterable[float]],
        censored: bool | Iterable[bool] = False,
    ) -> Log:
        """Make a Log from times between failures.

        Args:
            gaps: The gaps of one system, a list of gaps for each system, or a mapping from
                system labels to gaps.
            censored: Whether the last gap ends without a failure; one value, or one a system.
        """
        ages = {label: _ages(label, history) for label, history in _by_system(gaps).items()}
        flags = np.array(list(censored) if isinstance(censored, Iterable) else censored)
        if not np.isin(flags, [0, 1]).all() or flags.shape not in [(), (len(ages),)]:
            raise LogError(
                f"censored= must be True, False, or one of these for each of the {len(ages)} "
                "systems."
            )
        systems, place = in_natural_order(list(ages), np.arange(len(ages)))
        offsets = offsets_of(np.array([len(ages[label]) for label in systems]))
        kind = np.full(offsets[-1], FAILURE, np.int8)
        kind[offsets[1:][place] - 1] = np.where(flags, END, FAILURE)
        time, notes = np.concatenate([ages[label] for label in systems]), open_ends(kind, offsets)
        return cls(index_of(systems), offsets, time, kind, np.zeros(len(ages)), notes=notes)

    @property
    def n_systems(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def n_failures(self) -> int:
        return int(np.count_nonzero(self.kind == FAILURE))

    @cached_property
    def n_pm(self) -> int:
        return int(np.count_nonzero(self.kind == PM))

    @property
    def end(self) -> Floats:
        """Each system's age when observation stopped."""
        return self.time[self.offsets[1:] - 1]

    @property
    def exposure(self) -> float:
        """The time under observation, summed over the systems."""
        return float(np.sum(self.end - self.entry))

    @property
    def excluded(self) -> pd.DataFrame:
        """The rows of the source that are not in the log: `row`, `reason`, and their cells."""
        if self.account is None or self.account.excluded is None:
            return pd.DataFrame({"row": np.empty(0, np.int64), "reason": np.empty(0, object)})
        return self.account.excluded.copy()

    def gaps(self) -> Floats:
        """The time to each event from the one before it, or from the start of observation."""
        gaps = np.empty_like(self.time)
        np.subtract(self.time[1:], self.time[:-1], out=gaps[1:])
        first = self.offsets[:-1]
        gaps[first] = self.time[first] - self.entry
        return gaps

    def to_frame(self) -> pd.DataFrame:
        """The log as a tidy table, which `read_log` reads back.

        The columns are system, time, event, action (if any event has one) and the further
        columns. A system that entered observation late has a `start` row.
        """
        owner = group_of(self.offsets)
        time, kind = self.time, self.kind
        rows: Ints | slice = slice(None)
        late = np.flatnonzero(self.entry > 0)
        if late.size:
            first = self.offsets[late]
            rows = np.insert(np.arange(len(time)), first, first)
            time, kind = np.insert(time, first, self.entry[late]), np.insert(kind, first, START)
        names = pd.Index(list(EVENT_NAMES.values()))
        frame = pd.DataFrame(
            {
                "system": self.systems.take(owner[rows]),
                "time": time,
                "event": names.take(kind - START),
            }
        )
        if self.action is not None:
            codes = np.where(kind == START, -1, self.action[rows])
            frame["action"] = pd.Index([*self.actions, None]).take(codes)
        if self.columns is not None:
            frame = pd.concat([frame, self.columns.iloc[rows].reset_index(drop=True)], axis=1)
        return frame

    def to_intervals(
        self, pm: Literal["perfect", "minimal"] = "perfect", *, initial: str | None = None
    ) -> pd.DataFrame:
        """The times between maintenances, as lifelines fits them: `duration` and `observed`.

        The further columns follow, and the index holds the system.

        Args:
            pm: Whether a PM censors the running interval and starts another, or is passed over.
            initial: As in `SIM`: with `"stationary"` the first intervals began unseen, and are
                left out. By default only those of systems that enter late are.
        """
        if pm not in ("perfect", "minimal"):
            raise LogError(f"pm must be 'perfect' or 'minimal', not {pm!r}.")
        if initial not in (None, "new", "after-repair", "stationary"):
            raise LogError(
                f"initial must be 'new', 'after-repair' or 'stationary', not {initial!r}."
            )
        if taken := {"duration", "observed"} & set(() if self.columns is None else self.columns):
            raise LogError(f"the log has a column {min(taken)!r} of its own. Rename it.")
        ends = (self.kind != PM) | (pm == "perfect")
        ends[self.offsets[1:] - 1] = True
        log, notes = self.keep_events(ends), []
        gaps, owner, failed = log.gaps(), group_of(log.offsets), log.kind == FAILURE
        whole = np.ones(len(gaps), bool)
        whole[log.offsets[:-1]] = ~in_service(log, initial)
        if late := int((~whole).sum()):
            said = f"the first interval of {plural(late, 'system')}, which began before observation"
            notes.append(Note("first-intervals-left-out", f"Left out {said} did.", systems=late))
        if tied := int((whole & failed & (gaps == 0)).sum()):
            said = f"Left out {plural(tied, 'failure')} with no running time before it."
            notes.append(Note("ties-left-out", said, failures=tied))
        rows = np.flatnonzero(whole & (gaps > 0))
        table = pd.DataFrame({"duration": gaps[rows], "observed": failed[rows]})
        if log.columns is not None:
            table = pd.concat([table, log.columns.iloc[rows].reset_index(drop=True)], axis=1)
        table.index = pd.MultiIndex.from_arrays(
            [log.systems.take(owner[rows]), rows - log.offsets[owner[rows]] + 1],
            names=["system", "interval"],
        )
        return noted(table, notes)

    def to_csv(self, path: str | os.PathLike[str] | IO[str]) -> None:
        """Write `to_frame` as CSV, with no text that a spreadsheet would run as a formula."""
        write_csv(self.to_frame(), path)

    def describe(self) -> str:
        """The counts, the exposure and the notes, on one screen."""
        known = facts(self)
        lines = {
            "Columns": some(known["columns"]),
            "Rows read": self.account
            and f"{self.account.n_rows:,}, {len(self.excluded):,} excluded",
            **role_lines(known),
        }
        text = figure_lines(known)
        text += [_filled(value, f"{label:<13}") for label, value in lines.items() if value]
        notes = [note for note in self.notes if note not in known["warnings"]]
        for heading, items in (("Warnings", known["warnings"]), ("Notes", notes)):
            if items:
                text += ["", heading, *(_filled(item, "- ") for item in items)]
        return Description("\n".join(text))

    def select(self, systems: Any) -> Log:
        """The log of some systems: a label, several labels, or True or False for each system."""
        wanted = listed(systems)
        if wanted and all(isinstance(item, bool | np.bool_) for item in wanted):
            if len(wanted) != self.n_systems:
                raise LogError(f"select needs True or False for each of {self.n_systems} systems.")
            chosen = np.flatnonzero(wanted)
        else:
            position = {spell(label): code for code, label in enumerate(self.systems)}
            if unknown := [quote(label) for label in wanted if spell(label) not in position]:
                raise LogError(
                    f"the log has no system {some(unknown)}. Choose from {some(list(position))}."
                )
            chosen = np.unique(np.array([position[spell(label)] for label in wanted], np.intp))
        if chosen.size == 0:
            raise LogError("no system is selected. Name at least one.")
        note = f"Selected: {len(chosen):,} of {plural(self.n_systems, 'system')}."
        return _noting(take_systems(self, chosen), "selected", note, total=self.n_systems)

    def cut(self, at: Moment) -> Log:
        """The log as it stood at a date, or at an age if `at` is a number.

        Events at exactly that time stay. Systems not yet under observation are left out.
        """
        age = as_age(self.unit, at, "at")
        limit = self.age_at(at) if age is None else np.full(self.n_systems, age)
        observed = np.flatnonzero(limit > self.entry)
        if observed.size == 0:
            raise LogError(f"no system is under observation before {spell(at)}. Cut later.")
        part, limit = take_systems(self, observed), limit[observed]
        keep = part.time <= limit[group_of(part.offsets)]
        part = _ending_at(part, keep, limit, np.flatnonzero(limit < part.end))
        when = spell(at)
        if age is not None and self.calendar is not None:  # 2021 is no year here
            when = f"an age of {age:g} {self.unit}"
        lost = self.n_failures - part.n_failures
        note = f"Cut at {when}, which leaves out {plural(lost, 'failure')}"
        if late := self.n_systems - part.n_systems:
            note += f" and {plural(late, 'system')} not yet under observation"
        return _noting(part, "cut", note + ".", failures=lost, systems=late)

    def groupby(
        self, column: str, divide: Literal["systems", "failures"] | None = None
    ) -> dict[Any, Log]:
        """A log for each value of a further column; the key is None for empty cells.

        A column that is fixed for each system, such as its site, divides the systems. One that
        varies, such as the failed part, divides the failures: each group then has all the
        systems, PMs and time under observation. `divide` says which is meant.
        """
        cells = further_column(self, column, "to group by")
        column, (codes, values) = str(cells.name), encode(cells)
        owner, known = group_of(self.offsets), codes >= 0
        of_system = np.full(self.n_systems, -1)
        of_system[owner[known]] = codes[known]
        fixed = _divides_systems(of_system[owner] == codes, known, column, divide)
        groups = {}
        for code in np.unique(of_system if fixed else codes[self.kind == FAILURE]).tolist():
            value = None if code < 0 else values[code]
            which = f"{column} is {'empty' if value is None else quote(value)}"
            if fixed:
                part = take_systems(self, np.flatnonzero(of_system == code))
                groups[value] = _noting(part, "group", f"Only the systems whose {which}.")
            else:
                keep = (self.kind != FAILURE) | (codes == code)
                part = _ending_at(self, keep, self.end, np.flatnonzero(~keep[self.offsets[1:] - 1]))
                note = f"Only the failures whose {which}, with all systems, PMs and time observed."
                groups[value] = _noting(part, "failure-group", note)
        return dict(sorted(groups.items(), key=lambda item: _sort_key(item[0])))

    def age_at(self, date: Moment) -> Floats:
        """Each system's age at a date, less its downtime; negative before its clock started."""
        calendar = self.calendar
        if calendar is None:
            raise LogError(f"the log has ages and no dates, so {quote(date)} has no place in it.")
        moment = as_moment(date, "date", calendar.zone, calendar.dayfirst)
        if moment is None:
            raise LogError(f"{quote(date)} is not a date. Write it as 2021-12-31.")
        return calendar.ages(self.systems, moment)

    def date_at(self, age: float | Floats) -> pd.DatetimeIndex:
        """The date when each system reaches an age, if it has no more downtime than is logged.

        Args:
            age: One age, or one for each system.
        """
        if self.calendar is None:
            raise LogError("the log has ages and no dates. Read it from a column of dates.")
        ages = np.asarray(age, np.float64)
        if ages.shape not in [(), (self.n_systems,)]:
            raise LogError(
                f"give one age, or one for each of the {plural(self.n_systems, 'system')}."
            )
        return self.calendar.dates(self.systems, np.broadcast_to(ages, self.n_systems))

    def keep_events(self, keep: Bools) -> Log:
        """The log with only the marked events. Every system must keep at least one."""
        rows = np.flatnonzero(keep)
        return replace(
            self,
            offsets=np.searchsorted(rows, self.offsets),
            time=self.time[keep],
            kind=self.kind[keep],
            action=None if self.action is None else self.action[keep],
            columns=None if self.columns is None else self.columns.iloc[rows],
        )

    def __repr__(self) -> str:
        counts = [plural(self.n_systems, "system"), plural(self.n_failures, "failure")]
        if self.n_pm:
            counts.append(plural(self.n_pm, "PM"))
        return f"<Log: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.describe())}</pre>"


def _by_system(gaps: Any) -> Mapping[Any, Any]:
    if hasattr(gaps, "columns") or isinstance(gaps, str) or not isinstance(gaps, Iterable):
        raise LogError(
            "gaps must be a list of numbers, a list of such lists, or a mapping from systems "
            "to such lists. Use read_log for a table."
        )
    if isinstance(gaps, Mapping):
        return gaps or {1: []}
    items = list(gaps)
    if any(isinstance(item, Iterable) and not isinstance(item, str) for item in items):
        return dict(enumerate(items, start=1))
    return {1: items}


def _ages(label: Any, history: Any) -> Floats:
    try:
        given = np.asarray(history if isinstance(history, np.ndarray | str) else list(history))
        if given.dtype.kind not in "iufO" or given.ndim != 1:
            raise TypeError
        values = given.astype(np.float64)
    except (TypeError, ValueError):
        raise LogError(
            f"the gaps of system {label} are not a list of plain numbers. "
            "Give each as a number in one unit of time."
        ) from None
    if values.size == 0:
        raise LogError(
            f"system {label} has no gaps. For a system that never failed, give the time it "
            "was observed, with censored=True."
        )
    ages = np.cumsum(values)
    valid = (values >= 0) & (ages < np.inf)
    if not valid.all():
        row = int(np.argmin(valid))
        raise LogError(
            f"system {label} has {values[row]:g} as gap {row + 1}. "
            "A gap must be finite and not negative: correct it."
        )
    return ages


def open_ends(kind: Ints, offsets: Ints) -> tuple[Note, ...]:
    """A note if some systems' last rows are no ends of observation."""
    n = int(np.count_nonzero(kind[offsets[1:] - 1] != END))
    text = (
        f"No end of observation is given for {plural(n, 'system')}, so observation is taken to "
        "stop at the last event. If it went on without a failure, failure rates and ageing "
        "are overstated: give the end with end= or in a row."
    )
    return (Note("end-at-last-event", text, systems=n),) if n else ()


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


def _sort_key(value: Any) -> tuple[bool, float, str]:
    return value is None, value if isinstance(value, int | float) else 0, str(value)


def _noting(log: Log, code: str, text: str, **values: Any) -> Log:
    return replace(log, notes=(*log.notes, Note(code, text, **values)))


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


def in_service(log: Log, initial: str | None) -> Bools:
    """The systems whose first interval began before observation did."""
    late = log.entry > 0
    if initial == "stationary":
        return late if late.any() else ~late
    return late & (initial is None)


class Description(str):
    """Text that a notebook or a prompt shows as it stands, without quotes."""

    __slots__ = ()

    @printed
    def __str__(self) -> str:
        return super().__str__()

    def __repr__(self) -> str:
        return str(self)


def facts(log: Log) -> dict[str, Any]:
    """The figures of `describe`, as plain values."""
    failed = np.logical_or.reduceat(log.kind == FAILURE, log.offsets[:-1])
    found: dict[str, Any] = {
        "systems": log.n_systems,
        "systems_without_failure": int(np.count_nonzero(~failed)),
        "late_entries": int(np.count_nonzero(log.entry)),
        "failures": log.n_failures,
        "pm": log.n_pm,
        "ends": int(np.count_nonzero(log.kind == END)),
        "exposure": log.exposure,
        "unit": log.unit,
        "first_date": None,
        "last_date": None,
        "actions": list(log.actions),
        "columns": [] if log.columns is None else [str(name) for name in log.columns],
        "rows_read": log.account.n_rows if log.account else None,
        "rows_excluded": len(log.excluded),
        "notes": list(log.notes),
        "warnings": list(log.account.warnings) if log.account else [],
        "roles": dict(log.account.roles) if log.account else {},
        "register_roles": dict(log.account.register_roles) if log.account else {},
        **_downtime(log),
    }
    if log.calendar is not None:
        found["first_date"] = log.date_at(log.entry).min().date().isoformat()
        found["last_date"] = log.date_at(log.end).max().date().isoformat()
    return found


def _downtime(log: Log) -> dict[str, float | None]:
    """For a part of a log too, since an order is known by its system and age."""
    if log.account is None or (orders := log.account.repairs) is None:
        return dict.fromkeys(("downtime", "mean_repair_time", "availability"))
    system, age = log.systems.get_indexer(pd.Index(orders["system"])), orders["age"].to_numpy()
    stops = ~orders["failure"] & (system >= 0) & (age <= log.end[system])
    down = float(orders["length"][stops].sum())
    failed = pairs(group_of(log.offsets), log.time)[log.kind == FAILURE]
    lengths = orders["length"][orders["failure"] & np.isin(pairs(system, age), failed)]
    return {
        "downtime": down,
        "mean_repair_time": float(lengths.mean()) if len(lengths) else None,
        "availability": log.exposure / (log.exposure + down) if log.exposure + down else None,
    }


def downtime_lines(known: dict[str, Any]) -> dict[str, str]:
    """The mean repair time and the availability among `facts`, in words."""
    lines, unit, mean = {}, known["unit"], known["mean_repair_time"]
    if mean is not None:
        for smaller in ("days", "hours", "minutes"):
            if unit in UNITS and 0 < mean < 2 and UNITS[smaller] < UNITS[unit]:
                mean, unit = mean * UNITS[unit] / UNITS[smaller], smaller
        lines["Mean repair"] = (
            f"{mean:,.3g} {unit or ''}" if mean < 1e3 else f"{mean:,.0f} {unit or ''}"
        )
    if (share := known["availability"]) is not None:
        digits = 1 if share == 1 else max(1, int(-np.log10(1 - share)))
        lines["Availability"] = f"{share:.{digits}%}"
    return {label: text.strip() for label, text in lines.items()}


def role_lines(known: dict[str, Any]) -> dict[str, str]:
    """What each column among `facts` was taken for, in words."""

    def words(roles: dict[str, str]) -> str:
        names: dict[str, list[str]] = {}
        for name, role in roles.items():
            names.setdefault(role, []).append(quote(name))
        further = names.pop("further column", [])
        names |= {"further": further} if further else {}
        return "; ".join(f"{role}: {some(own, 30)}" for role, own in names.items())

    return {"Read as": words(known["roles"]), "Register": words(known["register_roles"])}


def figure_lines(known: dict[str, Any]) -> list[str]:
    """The counts and the exposure among `facts`, as `Log.describe` begins."""
    unit = f" {known['unit']}" if known["unit"] else ""
    exposure = known["exposure"]
    n = known["failures"]
    parts = {
        "systems_without_failure": "without a failure",
        "late_entries": "not observed from new",
    }
    among = "".join(f", {known[part]:,} {words}" for part, words in parts.items() if known[part])
    lines = {
        "Systems": f"{known['systems']:,}{among}",
        "Failures": f"{n:,}",
        "PMs": f"{known['pm']:,}",
        "Actions": some(known["actions"]),
        "Exposure": _figure(exposure) + unit,
        "Per failure": n and _figure(exposure / n) + unit,
        **downtime_lines(known),
        "Period": known["first_date"] and f"{known['first_date']} to {known['last_date']}",
    }
    return [_filled(value, f"{label:<13}") for label, value in lines.items() if value]


def _filled(text: object, head: str) -> str:
    lines = textwrap.wrap(visible(str(text)), 96 - len(head), break_on_hyphens=False)
    return head + f"\n{' ' * len(head)}".join(lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e15 else f"{value:,.5g}"
