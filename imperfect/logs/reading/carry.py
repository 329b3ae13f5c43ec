"""Values of the further columns where no row states them: at added ends, and by `carry=`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.extras import column_name, take
from imperfect.logs.reading.options import Options, listed
from imperfect.logs.reading.rows import Rows
from imperfect.messages.words import quote, some
from imperfect.numerics.arrays import Floats, Ints


def carry_forward(rows: Rows, ledger: Ledger, options: Options) -> None:
    """Give each empty cell of the columns in `carry=` the system's last value before it."""
    table, columns = ledger.table, rows.columns
    for given in listed(options.carry):
        name = column_name(table, table.require(given, "carry"))
        if columns is None or name not in columns:
            raise LogError(f"carry= is for covariates, and column {quote(given)} is none. Drop it.")
        rows.carried.append(name)
    if columns is None or not rows.carried:
        return
    order = rows.history = in_time(rows, ledger)
    opens = np.diff(rows.system[order], prepend=-1) != 0
    for name in rows.carried:
        stated = opens | columns[name].notna().to_numpy()[order]
        source = np.arange(len(columns))
        source[order] = order[np.maximum.accumulate(np.arange(len(order)) * stated)]
        columns[name] = columns[name].array.take(source)
    ledger.notes.append(
        f"Where no row gives a value of {some([quote(name) for name in rows.carried])}, the "
        "system's last value is taken to hold on, up to the end of observation. If it changed "
        "unseen, its effect tends to be understated."
    )


def in_time(rows: Rows, ledger: Ledger) -> Ints:
    """The rows not yet set aside, by system and time."""
    live = np.flatnonzero(ledger.live)
    return live[np.lexsort([a[live] for a in (rows.kind, rows.moment, rows.system)])]


def closing_rows(rows: Rows, end: Floats) -> tuple[Ints, Ints]:
    """For each system, the row whose interval its end falls in, and its last row; -1 for none."""
    covering, last = np.full((2, len(rows.systems)), -1)
    if (order := rows.history) is not None:
        later = order[rows.moment[order] >= end[rows.system[order]]]
        first = later[np.diff(rows.system[later], prepend=-1) != 0]
        covering[rows.system[first]] = first
        final = order[np.diff(rows.system[order], append=-1) != 0]
        last[rows.system[final]] = final
    return covering, last


def fall_back(column: pd.Series[Any], other: pd.Series[Any]) -> pd.Series[Any]:
    """The column, with the other's values where it has none."""
    both = pd.concat([column, other], ignore_index=True).to_frame("both")
    return take(both, np.arange(len(column)) + len(column) * column.isna().to_numpy())["both"]
