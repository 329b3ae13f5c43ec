"""Record simulated failures as coarsely as the log did, and settle their ties alike."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imperfect.core.history import History
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.ties import spread_ties
from imperfect.numerics.arrays import before_each, group_of


def rounded(history: History) -> History:
    if history.rounding is None or history.n_systems == 0:
        return history
    step, failed = history.rounding.step / history.unit, history.failed
    owner = group_of(history.offsets)
    time = before_each(history.gap, owner) + history.gap
    # Up to the next step, but not past a PM or the end, whose times stay.
    stops = pd.Series(np.where(failed, np.nan, time)).groupby(owner).bfill().to_numpy()
    up = np.maximum(np.ceil(time / step), 1) * step
    time = np.where(failed & ~(up > stops - 1e-9 * step), up, stops)
    m = history.n_systems
    log = Log(
        pd.RangeIndex(m), history.offsets.copy(), time, np.where(failed, FAILURE, PM), np.zeros(m)
    )
    gap = (spread_ties(log, step) if history.rounding.ties == "spread" else log).gaps()
    if history.rounding.ties != "merge":
        return replace(history, gap=gap)
    rows = np.flatnonzero(~failed | (gap > 0))
    return replace(
        history,
        gap=gap[rows],
        failed=failed[rows],
        code=history.code[rows],
        offsets=np.searchsorted(rows, history.offsets),
        design=None if history.design is None else history.design[rows],
    )
