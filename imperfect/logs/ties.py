"""Failures of one system at one time: find, merge or spread them."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.log import END, FAILURE, Log
from imperfect.numerics.arrays import Floats, Ints, group_of, offsets_of

_SAMPLE = 20_000  # rows that show how coarse the times are


def tied_rows(log: Log) -> Ints:
    """Failures at the same time as the failure before, or as the start of observation."""
    first = log.offsets[:-1]
    same = np.empty(len(log.time), np.bool_)
    np.equal(log.time[1:], log.time[:-1], out=same[1:])
    same[first] = log.time[first] == log.entry
    rows = np.flatnonzero(same)
    return rows.compress(log.kind[rows] == FAILURE)


def opening_rows(log: Log, tied: Ints) -> Ints:
    """Those of the tied rows that fall on the start of observation."""
    owner = np.searchsorted(log.offsets, tied, side="right") - 1
    return tied.compress(log.time[tied] == log.entry[owner])


def rows_at_age_zero(log: Log, tied: Ints) -> Ints:
    """Those of the tied rows that fall on the start of a new system's life."""
    return tied.compress(log.time[tied] == 0)


def merge_ties(log: Log, rows: Ints, strongest_first: Sequence[str] = ()) -> Log:
    """Drop these tied failures. The one that stays takes the strongest of their actions."""
    keep = np.ones(len(log.time), np.bool_)
    keep[rows] = False
    if log.action is not None:
        ranked = [log.actions.index(label) for label in strongest_first if label in log.actions]
        ranked += [code for code in range(len(log.actions)) if code not in ranked] + [-1]
        rank = np.empty(len(ranked), np.int64)
        rank[ranked] = np.arange(len(ranked))
        leaders = keep.copy()
        leaders[opening_rows(log, rows)] = True
        heads = np.flatnonzero(leaders)
        action = log.action.copy()
        action[heads] = np.array(ranked)[np.minimum.reduceat(rank[log.action], heads)]
        log = replace(log, action=action)
    # A system whose every row is dropped stays in the log, observed for no time.
    emptied = log.offsets[1:][~np.logical_or.reduceat(keep, log.offsets[:-1])] - 1
    if emptied.size:
        kind = log.kind.copy()
        kind[emptied], keep[emptied] = END, True
        log = replace(log, kind=kind)
    return log.keep_events(keep)


def spread_ties(log: Log, resolution: float) -> Log:
    """Space each group of tied failures evenly over one recording step.

    The step ends at their time, so they stay ahead of a PM or an end at that time. For
    failures on the start of observation it begins there, unless a PM or the end does too:
    those have no room and stay where they are.
    """
    log = _spread_openings(log, resolution)
    rows = tied_rows(log)
    rows = np.setdiff1d(rows, opening_rows(log, rows))
    if rows.size == 0:
        return log
    first, last = _runs(rows)
    step = np.minimum(resolution, log.gaps()[first - 1]) / (last - first + 2)
    group = group_of(offsets_of(last - first + 1))
    time = log.time.copy()
    time[rows - 1] -= (last[group] - rows + 1) * step[group]
    if (time[rows] == time[rows - 1]).any():
        raise LogError(
            f"a resolution of {resolution:g} is too fine to separate the tied failures. "
            "Pass a larger resolution=, or use ties='merge'."
        )
    return replace(log, time=time)


def _spread_openings(log: Log, resolution: float) -> Log:
    rows = opening_rows(log, tied_rows(log))
    if rows.size == 0:
        return log
    owner = np.searchsorted(log.offsets, rows, side="right") - 1
    sizes = np.bincount(owner)[owner]
    following = log.offsets[owner] + sizes
    room = np.append(log.time, np.inf)[following] - log.entry[owner]
    room = np.where(following < log.offsets[owner + 1], np.minimum(room, resolution), resolution)
    time = log.time.copy()
    time[rows] += room * (rows - log.offsets[owner] + 1) / (sizes + 1)
    return replace(log, time=time)


def _runs(rows: Ints) -> tuple[Ints, Ints]:
    """The first and the last of each run of consecutive rows."""
    breaks = np.diff(rows) > 1
    return rows[np.append(True, breaks)], rows[np.append(breaks, True)]


def recording_step(log: Log) -> float:
    """The log's resolution; failing that, the largest step that divides all its gaps."""
    if log.resolution is not None:
        return log.resolution
    gaps = log.gaps()
    noise = 1e-13 * float(log.time.max())
    gaps = np.unique(gaps[gaps > noise])
    return _common_step(gaps, noise) if gaps.size else 1.0


def coarse_step(log: Log) -> float | None:
    """The recording step, if so many failures lie one step apart that rounding shows in a fit.

    Rounding hides the shortest gaps, which looks like wear. For a constant rate the bias of the
    shape, in standard errors, is about 0.45·√n·s·(1 − log s), for a share s of such gaps.
    """
    time, failed = log.time[:_SAMPLE], log.kind[1:_SAMPLE] == FAILURE
    gaps = np.diff(time)[failed]
    gaps = gaps[gaps > 1e-13 * time.max()]
    if len(gaps) < 9:
        return None
    step = log.resolution or float(gaps.min())
    share = np.count_nonzero(gaps <= 1.001 * step) / len(gaps)
    if share * len(gaps) < 1.5 or log.n_failures**0.5 * share * (1 - np.log(share)) < 1.2:
        return None
    steps = gaps / step
    return (
        step if log.resolution or np.allclose(steps, np.round(steps), rtol=0, atol=1e-3) else None
    )


def jitter(log: Log, resolution: float) -> Log:
    """Put every failure at a random place in its recording step; the same place on each call.

    The step ends at its time, or begins there if that is the start of observation. No failure
    passes a PM or the end.
    """
    failed, owner = log.kind == FAILURE, group_of(log.offsets)
    marks = pd.Series(np.where(failed, np.nan, log.time)).groupby(owner)
    earliest = np.fmax(marks.ffill().to_numpy(), log.entry[owner])
    shift = np.where(log.time == log.entry[owner], resolution, 0.0)
    low = np.maximum(log.time + shift - resolution, earliest)
    high = np.fmin(log.time + shift, marks.bfill().to_numpy())
    moved = high - (high - low) * np.random.default_rng(0).random(len(low))
    time = np.where(failed, moved, log.time)
    return replace(log, time=time[np.lexsort((time, owner))])


def _common_step(gaps: Floats, noise: float) -> float:
    """Falls back on the smallest gap, where the times follow no coarse grid."""
    parts = 1
    while parts <= 10_000:
        multiples = gaps * (parts / gaps[0])
        slack = 1e-9 + noise / gaps[0] * (parts + multiples)
        off_grid = np.abs(multiples - np.round(multiples)) > slack
        if not off_grid.any():
            return float(gaps[0]) / parts
        parts *= max(
            Fraction(multiples[np.argmax(off_grid)]).limit_denominator(10**5).denominator, 2
        )
    return float(gaps[0])
