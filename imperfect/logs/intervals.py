"""A log's intervals as survival data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.log import FAILURE, PM, Log
from imperfect.messages.tables import noted
from imperfect.messages.words import plural
from imperfect.numerics.arrays import Bools, group_of


def in_service(log: Log, initial: str | None) -> Bools:
    """The systems whose first interval began before observation did."""
    late = log.entry > 0
    if initial == "stationary":
        return late if late.any() else ~late
    return late & (initial is None)


def to_intervals(log: Log, pm: str, initial: str | None) -> pd.DataFrame:
    """See `Log.to_intervals`."""
    if pm not in ("perfect", "minimal"):
        raise LogError(f"pm must be 'perfect' or 'minimal', not {pm!r}.")
    if initial not in (None, "new", "after-repair", "stationary"):
        raise LogError(f"initial must be 'new', 'after-repair' or 'stationary', not {initial!r}.")
    if taken := {"duration", "observed"} & set(() if log.columns is None else log.columns):
        raise LogError(f"the log has a column {min(taken)!r} of its own. Rename it.")
    ends = (log.kind != PM) | (pm == "perfect")
    ends[log.offsets[1:] - 1] = True
    log, notes = log.keep_events(ends), []
    gaps, owner, failed = log.gaps(), group_of(log.offsets), log.kind == FAILURE
    whole = np.ones(len(gaps), bool)
    whole[log.offsets[:-1]] = ~in_service(log, initial)
    if late := int((~whole).sum()):
        notes.append(
            f"Left out the first interval of {plural(late, 'system')}, which began before "
            "observation did."
        )
    if tied := int((whole & failed & (gaps == 0)).sum()):
        notes.append(f"Left out {plural(tied, 'failure')} with no running time before it.")
    rows = np.flatnonzero(whole & (gaps > 0))
    table = pd.DataFrame({"duration": gaps[rows], "observed": failed[rows]})
    if log.columns is not None:
        table = pd.concat([table, log.columns.iloc[rows].reset_index(drop=True)], axis=1)
    table.index = pd.MultiIndex.from_arrays(
        [log.systems.take(owner[rows]), rows - log.offsets[owner[rows]] + 1],
        names=["system", "interval"],
    )
    return noted(table, notes)
