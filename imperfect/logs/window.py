"""Each system's window of observation, and its events as ages within that window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.bounds import Bounds
from imperfect.logs.clock import DAY, Calendar, Outages
from imperfect.logs.ledger import Ledger
from imperfect.logs.log import END, FAILURE, PM, START, count
from imperfect.logs.rows import Rows
from imperfect.logs.text import some
from imperfect.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Placed:
    """The events to assemble. `row` is -1 for a start or an end that is no row of the table."""

    row: Ints
    system: Ints
    kind: Ints
    moment: Floats
    age: Floats
    calendar: Calendar | None


class Window:
    """Settles when each clock starts (`origin`), and when observation begins and ends."""

    def __init__(self, rows: Rows, ledger: Ledger, bounds: Bounds | None, column: str) -> None:
        self.rows, self.ledger, self.column = rows, ledger, column
        self.size = len(rows.systems)
        unknown = np.full(self.size, np.nan)
        self.bounds = bounds or Bounds(unknown, unknown, unknown)
        self.dated = rows.scale.dated
        self.work = (rows.kind == FAILURE) | (rows.kind == PM)
        self.present = np.zeros(self.size + 1, bool)
        self.present[rows.system[ledger.live | rows.ignored]] = True
        if (register := self.bounds.register) is not None:
            self.present[register.system] = True
        self.present = self.present[:-1]

    def place(self) -> Placed:
        rows, ledger, bounds = self.rows, self.ledger, self.bounds
        if self.size and (bounds.start >= bounds.end).all():
            raise LogError("start= is not before end=. Correct one of them.")
        ledger.reject(
            rows.moment < self._each(bounds.installed),
            self.column,
            "which is before the system was installed",
            "Correct one of the two",
        )
        earliest = np.fmin.reduce(self._extreme(np.fmin), initial=np.nan)
        latest = np.fmax.reduce(self._extreme(np.fmax), initial=np.nan)
        end = self._end(float(latest))
        origin, begin = self._beginning(float(earliest))
        self._drop_unobserved(begin, end)
        return self._events(origin, begin, end)

    def _each(self, values: Floats) -> Floats:
        """A system's value in each of its rows."""
        return np.append(values, np.nan)[self.rows.system]

    def _extreme(self, pick: np.ufunc, among: Bools | None = None) -> Floats:
        """Each system's first or last moment among the rows still in; NaN if it has none."""
        live = self.ledger.live if among is None else self.ledger.live & among
        found = np.full(self.size, np.nan)
        pick.at(found, self.rows.system[live], self.rows.moment[live])
        return found

    def _note(self, systems: Bools, text: str) -> None:
        """Add a note, with the number of these systems for `{}`, if there are any."""
        if n := int(np.count_nonzero(systems & self.present)):
            self.ledger.notes.append(text.replace("{}", count(n, "system"), 1))

    def _end(self, latest: float) -> Floats:
        """NaN where observation stops at the last event."""
        rows, ledger, end = self.rows, self.ledger, self.bounds.end.copy()
        if self.dated and rows.scale.resolution != DAY / rows.scale.step:
            self._include_last_day(end)
        given = ~np.isnan(end)
        marks = rows.kind == END
        ledger.set_aside(rows.moment > self._each(end), "after the end of observation")
        last_work = np.where(given, self._extreme(np.fmax, self.work), np.nan)
        ledger.set_aside(marks & (rows.moment < self._each(last_work)), "overridden by end=")
        own = self._extreme(np.fmax, marks)
        self._note(own < end, "The end rows of {} come before end=, and are kept.")
        end = np.fmin(end, own)

        unknown = np.isnan(end) & self.present
        if self.dated and (self.bounds.register or given.any()) and not np.isnan(latest):
            end[unknown] = latest
            self._note(
                unknown,
                "No end of observation is given for {}, so it is taken to be the last date in the "
                f"log, {rows.scale.show(latest)}. If observation went on, failure rates are "
                "overstated; for systems retired earlier they are understated. Pass end= to set it.",
            )
        elif self.bounds.register:
            idle = np.flatnonzero(unknown & np.isnan(self._extreme(np.fmax)))
            if idle.size:
                raise LogError(
                    f"the register has systems without events ({self._names(idle)}), and nothing "
                    "says how long they were observed. Pass end= with a value or a column."
                )
        return end

    def _include_last_day(self, end: Floats) -> None:
        """An end given as a day does not cut off the events of that day."""
        rows = self.rows
        midnight = rows.scale.at_midnight(end)
        late = rows.moment - self._each(np.where(midnight, end, np.nan))
        last = self._extreme(np.fmax, (late > 0) & (late < DAY))
        self._note(last > end, "For {}, observation runs on to the last event on the day of end=.")
        np.fmax(end, last, out=end)

    def _beginning(self, earliest: float) -> tuple[Floats, Floats]:
        rows, ledger = self.rows, self.ledger
        installed, start = self.bounds.installed, self.bounds.start
        ledger.set_aside(rows.moment < self._each(start), "before the start of observation")
        own = self._extreme(np.fmin, rows.kind == START)
        if rows.first is not None:
            own = np.fmin(own, rows.first)
        begin = np.fmax(start, own)
        known = ~np.isnan(installed)
        if self.dated:
            self._note(
                known & np.isnan(begin),
                "No start of observation is given for {}, so the records are taken to be complete "
                "since installation. If they begin later, failure rates are understated and "
                "ageing is overstated: pass start=.",
            )
        self._note(
            ~known & ~np.isnan(begin if self.dated else np.where(start == 0, np.nan, start)),
            "The clock of {} starts at the start of observation, as if new then. For a system "
            "that was older, ages are too low and ageing tends to be understated: pass installed="
            + ("." if self.dated else " (0 if the times are ages since new)."),
        )
        begin = np.fmax(begin, installed)
        if not self.dated:
            origin = np.where(known, installed, np.nan_to_num(start))
            return origin, np.fmax(begin, origin)
        begin = self._default_start(begin, earliest)
        return np.where(known, installed, begin), begin

    def _default_start(self, begin: Floats, earliest: float) -> Floats:
        rows, unknown = self.rows, np.isnan(begin)
        if self.bounds.register and not np.isnan(earliest):
            first = np.full(self.size, earliest)
            text = (
                "No start of observation is given for {}, so it is taken to be the first date in "
                f"the log, {rows.scale.show(earliest)}, with every system as new. If observation "
                "began earlier, failure rates are overstated; for systems installed later they "
                "are understated. Pass start= or installed=."
            )
        else:
            first = self._extreme(np.fmin)
            text = (
                "No start of observation is given for {}, so each clock starts at the system's "
                "first event, which is not counted, as if new then. The time without failure "
                "before it is left out, so failure rates tend to be overstated, and the ageing of "
                "older systems understated. Pass start= or installed=."
            )
        self._note(unknown, text)
        opening = rows.moment == self._each(np.where(unknown, first, np.nan))
        self.ledger.set_aside(opening & self.work, "starts the clock")
        return np.where(unknown, first, begin)

    def _drop_unobserved(self, begin: Floats, end: Floats) -> None:
        last = np.fmax(end, self._extreme(np.fmax))
        # A start row alone is an omission that the user should hear of.
        lone = np.isnan(end) & ~np.isnan(self._extreme(np.fmax, self.rows.kind == START))
        unobserved = self.present & ~(last > begin) & ~lone
        if unobserved.any():
            names = self._names(np.flatnonzero(unobserved))
            self._note(
                unobserved, f"Left out, for having no time under observation: {{}} ({names})."
            )
            self.ledger.set_aside(
                np.append(unobserved, False)[self.rows.system],
                "its system has no time under observation",
            )
            self.present &= ~unobserved

    def _names(self, systems: Ints) -> str:
        return some([self.rows.systems[system] for system in systems])

    def _events(self, origin: Floats, begin: Floats, end: Floats) -> Placed:
        rows = self.rows
        live = np.flatnonzero(self.ledger.live)
        started, ended = (~np.isnan(self._extreme(np.fmax, rows.kind == k)) for k in (START, END))
        starts = np.flatnonzero(self.present & (begin > origin) & ~started)
        ends = np.flatnonzero(self.present & ~np.isnan(end) & ~ended)
        added = np.repeat(np.array([START, END], np.int8), [len(starts), len(ends)])
        system = np.concatenate([rows.system[live], starts, ends], dtype=np.int32)
        moment = np.concatenate([rows.moment[live], begin[starts], end[ends]])
        # An event before its own start row keeps a valid age, for `assemble` to point at both.
        origin = np.fmin(origin, self._extreme(np.fmin))

        elapsed, outages = moment - origin[system], self._outages(origin)
        if outages is not None:
            elapsed = outages.running(system, elapsed)
        scale, calendar = rows.scale, None
        if self.dated:
            labels = pd.Index(rows.systems)
            calendar = Calendar(labels, origin, scale.step, outages, scale.zone, scale.dayfirst)
        return Placed(
            row=np.concatenate([live, np.full(len(added), -1)]),
            system=system,
            kind=np.concatenate([rows.kind[live], added]),
            moment=moment,
            age=elapsed / scale.step,
            calendar=calendar,
        )

    def _outages(self, origin: Floats) -> Outages | None:
        if not self.rows.stops:
            return None
        system, down, up = (np.concatenate(part) for part in zip(*self.rows.stops, strict=True))
        return Outages.join(system, np.maximum(down - origin[system], 0), up - origin[system])
