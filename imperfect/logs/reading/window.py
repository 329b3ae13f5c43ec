"""Each system's window of observation and its downtime, and its events as ages within it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, Calendar, Outages, pairs
from imperfect.logs.dates import OLD, looks_like_clocks
from imperfect.logs.log import END, FAILURE, OPENING, PM, START, Log
from imperfect.logs.reading.bounds import Bounds
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows
from imperfect.logs.reading.values.survey import holds_lengths, readable_share
from imperfect.logs.text import as_text, listed
from imperfect.messages import plural, quote, some
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of

_STRAY = 5 * 365 * DAY


@dataclass(frozen=True)
class Placed:
    """The events to assemble. `row` is -1 for a start or an end that is no row of the table.

    `end` has the moment when each system's observation ends, NaN if it does at its last event.
    `begin` and `last` have its first and last moment in any case.
    """

    row: Ints
    system: Ints
    kind: Ints
    moment: Floats
    age: Floats
    calendar: Calendar | None
    begin: Floats
    end: Floats
    last: Floats


def _nothing_left(ledger: Ledger, dated: bool) -> LogError:
    window = " A log of dates needs two for a system, or start=." if dated else ""
    return LogError(
        f"no row of the log is left. Set aside: {ledger.summary()}. "
        f"Check the labels, start= and end=.{window}"
    )


class Window:
    """Settles when each clock starts (`origin`), and when observation begins and ends."""

    def __init__(self, rows: Rows, ledger: Ledger, bounds: Bounds | None, column: str) -> None:
        self.rows, self.ledger, self.column = rows, ledger, column
        self.size = len(rows.systems)
        self.bounds = bounds or Bounds.unknown(rows)
        self.dated = rows.scale.dated
        self.work = (rows.kind == FAILURE) | (rows.kind == PM)
        self.present = np.full(self.size + 1, ledger.untouched)
        if not ledger.untouched:
            self.present[rows.system[ledger.live | rows.ignored]] = True
        if (register := self.bounds.register) is not None:
            self.present[register.system] = True
        self.present = self.present[:-1]

    def place(self) -> Placed:
        ledger, bounds = self.ledger, self.bounds
        if self.size and (bounds.start >= bounds.end).all():
            raise LogError("start= is not before end=. Correct one of them.")
        ledger.reject(
            self._where(np.less, bounds.installed),
            self.column,
            "which is before the system was installed",
            "Correct one of the two, pass replaced=True if the row is of an earlier unit",
        )
        live, moment = ledger.live | self.rows.ignored, self.rows.moment
        if not live.any():
            raise _nothing_left(ledger, False)
        end = self._end(float(np.fmax.reduce(moment, where=live, initial=np.nan)))
        origin, begin = self._beginning(float(np.fmin.reduce(moment, where=live, initial=np.nan)))
        self._drop_unobserved(begin, end)
        if self.dated:
            self._doubt_strays(begin)
        return self._events(origin, begin, end)

    def _each(self, values: Floats) -> Floats:
        """A system's value in each of its rows, or just once if all have the same."""
        return values[:1] if (values == values[0]).all() else values[self.rows.system]

    def _where(self, compare: np.ufunc, values: Floats) -> Bools:
        """The rows whose moment compares so with their system's value."""
        if np.isnan(values).all():
            return np.zeros(len(self.work), bool)
        return np.asarray(compare(self.rows.moment, self._each(values)))

    def _extreme(self, pick: np.ufunc, among: Bools | None = None) -> Floats:
        """Each system's first or last moment among the rows still in; NaN if it has none."""
        live = self.ledger.live if among is None else self.ledger.live & among
        found = np.full(self.size, np.nan)
        rows = slice(None) if live.all() else np.flatnonzero(live)
        pick.at(found, self.rows.system[rows], self.rows.moment[rows])
        return found

    def _note(self, code: str, systems: Bools, text: str) -> None:
        """Add a note, with the number of these systems for `{}`, if there are any."""
        if n := int(np.count_nonzero(systems & self.present)):
            self.ledger.note(code, text.replace("{}", plural(n, "system"), 1), systems=n)

    def _end(self, latest: float) -> Floats:
        """NaN where observation stops at the last event."""
        rows, ledger, end = self.rows, self.ledger, self.bounds.end.copy()
        given = ~np.isnan(end)
        if self.dated and given.any():
            self._include_last_day(end)
        marks = rows.kind == END
        ledger.set_aside(self._where(np.greater, end), "after the end of observation")
        if given.any() and marks.any():
            last_work = np.where(given, self._extreme(np.fmax, self.work), np.nan)
            ledger.set_aside(marks & self._where(np.less, last_work), "overridden by end=")
        own = self._extreme(np.fmax, marks)
        self._note("own-ends-kept", own < end, "The end rows of {} come before end=, and are kept.")
        end = np.fmin(end, own)

        unknown = np.isnan(end) & self.present
        if self.dated and (self.bounds.register or given.any()):
            end[unknown] = latest
            self._note(
                "end-at-last-date",
                unknown,
                "No end of observation is given for {}, so it is taken to be the last date in the "
                f"log, {rows.scale.show(latest)}. If observation went on, failure rates are "
                "overstated; for systems retired earlier they are understated. Pass end=.",
            )
        elif self.bounds.register:
            idle = np.flatnonzero(unknown & np.isnan(self._extreme(np.fmax)))
            if idle.size:
                raise LogError(
                    f"the register has systems without events ({self._names(idle)}), and nothing "
                    "says how long they were observed. Pass end= with a value, or a column that is "
                    "filled in for them."
                )
        return end

    def _include_last_day(self, end: Floats) -> None:
        """An end given as a day does not cut off the events of that day."""
        day = np.where(self.rows.scale.at_midnight(end), end, np.nan)
        last = self._extreme(np.fmax, self._where(np.less, day + DAY))
        self._note(
            "last-day-kept",
            last > end,
            "For {}, observation runs on to the last event on the day of end=.",
        )
        np.fmax(end, last, out=end)

    def _beginning(self, earliest: float) -> tuple[Floats, Floats]:
        rows, ledger = self.rows, self.ledger
        installed, start = self.bounds.installed, self.bounds.start
        ledger.set_aside(self._where(np.less, start), "before the start of observation")
        own = self._extreme(np.fmin, rows.kind == START)
        if rows.first is not None:
            own = np.fmin(own, rows.first)
        begin = np.fmax(start, own)
        known = ~np.isnan(installed)
        if self.dated:
            self._note(
                "start-at-installation",
                known & np.isnan(begin),
                "No start of observation is given for {}, so the records are taken to be complete "
                "since installation. If they begin later, failure rates are understated and "
                "ageing is overstated: pass start=.",
            )
        self._note(
            "new-at-start",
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
        if not unknown.any():
            return begin
        if self.bounds.register:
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
        self._note("start-assumed", unknown, text)
        opening = self._where(np.equal, np.where(unknown, first, np.nan))
        self.ledger.set_aside(opening & self.work, OPENING)
        return np.where(unknown, first, begin)

    def _drop_unobserved(self, begin: Floats, end: Floats) -> None:
        last = np.fmax(end, self._extreme(np.fmax)) if not (end > begin).all() else end
        # A start row alone is an omission that the user should hear of.
        lone = np.isnan(end) & ~np.isnan(self._extreme(np.fmax, self.rows.kind == START))
        unobserved = self.present & ~(last > begin) & ~lone
        if unobserved.any():
            names = self._names(np.flatnonzero(unobserved))
            self._note(
                "systems-unobserved",
                unobserved,
                f"Left out, for having no time under observation: {{}} ({names}).",
            )
            idle = self.ledger.table.idle
            if idle is not None and (unobserved & np.isnan(end))[self.rows.system[idle]].any():
                self.ledger.warn(
                    "idle-systems-left-out",
                    f"Systems without events ({names}) are left out, since nothing says how long "
                    "they ran, so failure rates are overstated. Pass end= with a value or a "
                    "column.",
                )
            self.ledger.set_aside(
                np.append(unobserved, False)[self.rows.system],
                "its system has no time under observation",
            )
            self.present &= ~unobserved

    def _doubt_strays(self, begin: Floats) -> None:
        """A placeholder such as 1970-01-01, or a mistyped year, would add decades of exposure."""
        rows = self.rows
        # The event that starts a clock is set aside, but it still sets the exposure.
        counted = self.work & (self.ledger.live | self._where(np.equal, begin))
        moments = rows.moment if counted.all() else rows.moment[counted]
        if len(moments) < 4 or (span := np.ptp(moments)) < _STRAY:
            return
        some_dates = np.unique(moments[:: len(moments) // 100 + 1])[1:-1]
        if some_dates.size and np.ptp(some_dates) > span / 2:
            return
        for stray in (moments.min(), moments.max()):
            rest = moments[moments != stray]
            if len(rest) > 2 and np.abs(rest - stray).min() > max(np.ptp(rest), _STRAY):
                where = self.ledger.table.where(int(np.argmax(counted & (rows.moment == stray))))
                # No log of orders is that old, though a pipe's first break may be.
                say = self.ledger.warn if stray < OLD else self.ledger.note
                say(
                    "date-stray",
                    f"The date {rows.scale.show(stray)} ({where}) lies years from all others. If "
                    "it is a mistake, failure rates are far too low: correct it, or leave it out "
                    "with start= or end=.",
                )

    def _names(self, systems: Ints) -> str:
        return some([self.rows.systems[system] for system in systems])

    def _events(self, origin: Floats, begin: Floats, end: Floats) -> Placed:
        rows = self.rows
        if not self.present.any():
            raise _nothing_left(self.ledger, self.dated)
        live = slice(None) if self.ledger.untouched else np.flatnonzero(self.ledger.live)
        started, ended = (~np.isnan(self._extreme(np.fmax, rows.kind == k)) for k in (START, END))
        starts = np.flatnonzero(self.present & (begin > origin) & ~started)
        ends = np.flatnonzero(self.present & ~np.isnan(end) & ~ended)
        added = np.repeat(np.array([START, END], np.int8), [len(starts), len(ends)])
        system = np.concatenate(
            [rows.system[live], starts, ends], dtype=np.min_scalar_type(-self.size - 1)
        )
        moment = np.concatenate([rows.moment[live], begin[starts], end[ends]])
        # An event before its own start row keeps a valid age, for `assemble` to point at both.
        if started.any():
            origin = np.fmin(origin, self._extreme(np.fmin))

        elapsed = moment - (origin[system] if np.ptp(origin) != 0 else origin[0])
        outages = self._outages(origin)
        if outages is not None:
            elapsed = outages.running(system, elapsed)
        scale, calendar = rows.scale, None
        if self.dated:
            labels = pd.Index(rows.systems)
            calendar = Calendar(labels, origin, scale.step, outages, scale.zone, scale.dayfirst)
        return Placed(
            row=np.concatenate(
                [np.arange(len(rows.kind), dtype=np.int32)[live], np.full(len(added), -1, np.int32)]
            ),
            system=system,
            kind=np.concatenate([rows.kind[live], added]),
            moment=moment,
            age=elapsed / scale.step,
            calendar=calendar,
            begin=begin,
            end=end,
            last=end if rows.finished is None else np.fmax(end, self._extreme(np.fmax)),
        )

    def _outages(self, origin: Floats) -> Outages | None:
        rows, stops = self.rows, list(self.rows.stops)
        if rows.finished is not None:
            work = np.flatnonzero(~np.isnan(rows.finished))
            stops.append((rows.system[work], rows.moment[work], rows.finished[work]))
        if not stops:
            return None
        system, down, up = (np.concatenate(part) for part in zip(*stops, strict=True))
        return Outages.join(system, np.maximum(down - origin[system], 0), up - origin[system])


def read_finished(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> None:
    names = _finished_columns(ledger, layout, rows, options)
    if not names:
        return
    ledger.use(names, "finished")
    finished = rows.finished = rows.scale.column(ledger, names).moments
    early = finished < rows.moment
    if rows.scale.dated and early.any():
        # A repair dated to the day of a failure that has a time of day.
        early &= ~rows.scale.at_midnight(finished) | (rows.moment - finished >= DAY)
    ledger.reject(early, names[0], "which is before the row's own time", "Correct one of them")
    work = ledger.live & ((rows.kind == FAILURE) | (rows.kind == PM))
    finished[~work] = np.nan
    open_orders = int(np.count_nonzero(work & np.isnan(finished)))
    unknown = f" It is empty in {plural(open_orders, 'row')}, taken as no downtime."
    ledger.note(
        "downtime",
        f"The time from each event to column {quote(names[0])} is downtime, and is taken off "
        f"the clock.{unknown if open_orders else ''}",
    )


def _finished_columns(ledger: Ledger, layout: Layout, rows: Rows, options: Options) -> list[str]:
    """The column that says when each repair was finished, or a date and a time of day."""
    table = ledger.table
    if options.finished is None:
        if not rows.scale.dated or layout.begin:
            return []
        names = [name for name in table.usual("finished") if name in ledger.unused()]
        dated = [name for name in names if (readable_share(table, name, options, True) or 0) >= 0.5]
        found = listed(table.only(dated, "finished"))
        clocks = [name for name in names if looks_like_clocks(as_text(table[name].iloc[:200]))]
        return found + clocks if found and len(clocks) == 1 and clocks != found else found
    if options.finished is False:
        return []
    if layout.gaps:
        raise LogError("finished= needs ages or dates, not gaps. Drop it, or pass time=.")
    names = [table.require(name, "finished") for name in listed(options.finished)]
    if rows.scale.dated and names and holds_lengths(table, names[0]):
        raise LogError(
            f"finished= needs the date when each repair was finished, and column {quote(names[0])} "
            "holds lengths of time. Name a column of dates, or drop finished=."
        )
    return names


def repairs(
    log: Log, source: Ints, rows: Rows, ledger: Ledger, placed: Placed
) -> pd.DataFrame | None:
    """See `Account.repairs`. `source` has each event's row in the table."""
    if rows.finished is None:
        return None
    place = pd.Index(log.systems).get_indexer(pd.Index(rows.systems))
    work = np.flatnonzero(~np.isnan(rows.finished) & (place[rows.system] >= 0))
    system, begun, finished = rows.system[work], rows.moment[work], rows.finished[work]
    same_day = (finished <= begun) & rows.scale.dated
    if same_day.any() and rows.scale.at_midnight(finished).all() and same_day.mean() >= 0.5:
        ledger.note(
            "repair-times-unknown",
            "Most repairs are finished on the day that they begin, at no known time, so no repair "
            "time or availability is given. Name a time of day too, in time= and finished=.",
        )
        return None
    # An order that was joined to a failure is part of its repair.
    leader = np.arange(len(rows.kind))
    for joined, into in reversed(ledger.joins):
        leader[joined] = leader[into]
    lengths = np.bincount(leader[work], _new_time(leader[work], begun, finished), len(leader))
    timed = np.isin(np.arange(len(leader)), leader[work])
    failed = np.flatnonzero((log.kind == FAILURE) & timed[source])

    age = np.append(np.full(len(leader), np.nan), 0)
    age[placed.row] = placed.age
    since = np.maximum(begun, placed.begin[system])
    until = np.minimum(finished, placed.last[system])
    down = _new_time(system, since, until)
    stops = down > 0
    owners = np.append(group_of(log.offsets)[failed], place[system[stops]])
    # A stop that began before the start counts from there.
    ages = np.fmax(age[work[stops]], log.entry[place[system[stops]]])
    return pd.DataFrame(
        {
            "system": log.systems[owners],
            "age": np.append(log.time[failed], ages),
            "failure": np.arange(len(owners)) < len(failed),
            "length": np.append(lengths[source[failed]], down[stops]) / rows.scale.step,
        }
    )


def _new_time(group: Ints, begun: Floats, finished: Floats) -> Floats:
    """The part of each stop that no earlier one of its group has covered."""
    order = np.argsort(pairs(group, begun), kind="stable")
    reach = pd.Series(finished[order]).groupby(group[order]).cummax().groupby(group[order]).shift()
    covered = np.empty(len(order))
    covered[order] = reach.to_numpy()
    return np.asarray(np.maximum(finished - np.fmax(begun, covered), 0))
