"""The Log: what happened to each system, as flat arrays."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from imperfect.logs.clock import Calendar
from imperfect.logs.reading.options import Moment
from imperfect.messages.words import plural
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of

# Events at one time sort in this order. START occurs in tables only: a Log keeps it in `entry`.
START, FAILURE, PM, END = -1, 0, 1, 2
EVENT_NAMES = {START: "start", FAILURE: "failure", PM: "pm", END: "end"}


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
    warnings: tuple[str, ...] = ()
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
    notes: tuple[str, ...] = field(default=())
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
        from imperfect.logs.gaps import log_from_gaps  # it builds on this module

        return log_from_gaps(gaps, censored)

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
        from imperfect.logs.intervals import to_intervals

        return to_intervals(self, pm, initial)

    def to_csv(self, path: str | os.PathLike[str] | IO[str]) -> None:
        """Write `to_frame` as CSV, with no text that a spreadsheet would run as a formula."""
        from imperfect.logs.write import write_csv

        write_csv(self.to_frame(), path)

    def describe(self) -> str:
        """The counts, the exposure and the notes, on one screen."""
        from imperfect.logs.describe import describe

        return describe(self)

    def select(self, systems: Any) -> Log:
        """The log of some systems: a label, several labels, or True or False for each system."""
        from imperfect.logs.subsets import select

        return select(self, systems)

    def cut(self, at: Moment) -> Log:
        """The log as it stood at a date, or at an age if `at` is a number.

        Events at exactly that time stay. Systems not yet under observation are left out.
        """
        from imperfect.logs.subsets import cut

        return cut(self, at)

    def groupby(
        self, column: str, divide: Literal["systems", "failures"] | None = None
    ) -> dict[Any, Log]:
        """A log for each value of a further column; the key is None for empty cells.

        A column that is fixed for each system, such as its site, divides the systems. One that
        varies, such as the failed part, divides the failures: each group then has all the
        systems, PMs and time under observation. `divide` says which is meant.
        """
        from imperfect.logs.subsets import groupby

        return groupby(self, column, divide)

    def age_at(self, date: Moment) -> Floats:
        """Each system's age at a date, less its downtime; negative before its clock started."""
        from imperfect.logs.subsets import age_at

        return age_at(self, date)

    def date_at(self, age: float | Floats) -> pd.DatetimeIndex:
        """The date when each system reaches an age, if it has no more downtime than is logged.

        Args:
            age: One age, or one for each system.
        """
        from imperfect.logs.subsets import date_at

        return date_at(self, age)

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
