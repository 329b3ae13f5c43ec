"""The time from an order to the end of its repair: off the clock, and as a record of its own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, pairs
from imperfect.logs.daytime import looks_like_clocks
from imperfect.logs.layout import Layout
from imperfect.logs.ledger import Ledger
from imperfect.logs.log import FAILURE, PM, Log, count
from imperfect.logs.options import Options, listed
from imperfect.logs.rows import Rows
from imperfect.logs.survey import holds_lengths, readable_share
from imperfect.logs.text import as_text, quote
from imperfect.logs.window import Placed
from imperfect.numerics.arrays import Ints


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
    unknown = f" It is empty in {count(open_orders, 'row')}, taken as no downtime."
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


def repairs(log: Log, source: Ints, rows: Rows, placed: Placed) -> pd.DataFrame | None:
    """See `Account.repairs`. `source` has each event's row in the table."""
    if rows.finished is None:
        return None
    place = pd.Index(log.systems).get_indexer(pd.Index(rows.systems))
    work = np.flatnonzero(~np.isnan(rows.finished) & (place[rows.system] >= 0))
    work = work[np.argsort(pairs(rows.system[work], rows.moment[work]), kind="stable")]
    system, begun = rows.system[work], rows.moment[work]
    finished = np.maximum(rows.finished[work], begun)
    # Each order adds the part of the window that no earlier one has covered.
    reach = pd.Series(finished).groupby(system).cummax().groupby(system).shift().to_numpy()
    since = np.fmax(np.fmax(begun, reach), placed.begin[system])
    down = np.maximum(np.minimum(finished, placed.last[system]) - since, 0)
    age = log.entry[place[system]]  # for an order from before the start
    failure = np.zeros(len(work), bool)
    position = np.full(len(rows.kind) + 1, -1)
    position[work] = np.arange(len(work))
    known = position[placed.row] >= 0
    age[position[placed.row[known]]] = placed.age[known]
    kept = position[source[log.kind == FAILURE]]
    failure[kept[kept >= 0]] = True
    step, counts = rows.scale.step, failure | (down > 0)
    table = {
        "system": log.systems[place[system]],
        "age": age,
        "failure": failure,
        "length": (finished - begun) / step,
        "down": down / step,
    }
    return pd.DataFrame({name: column[counts] for name, column in table.items()})
