"""The time from an order to the end of its repair: off the clock, and as a record of its own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, pairs
from imperfect.logs.daytime import looks_like_clocks
from imperfect.logs.log import FAILURE, PM, Log
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.options import Options, listed
from imperfect.logs.reading.rows import Rows
from imperfect.logs.reading.values.survey import holds_lengths, readable_share
from imperfect.logs.reading.window import Placed
from imperfect.logs.text import as_text
from imperfect.messages.words import plural, quote
from imperfect.numerics.arrays import Floats, Ints, group_of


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
    ledger.notes.append(
        f"The time from each event to column {quote(names[0])} is downtime, and is taken off "
        f"the clock.{unknown if open_orders else ''}"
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
        ledger.notes.append(
            "Most repairs are finished on the day that they begin, at no known time, so no repair "
            "time or availability is given. Name a time of day too, in time= and finished=."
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
    since, until = (
        np.maximum(begun, placed.begin[system]),
        np.minimum(finished, placed.last[system]),
    )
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
