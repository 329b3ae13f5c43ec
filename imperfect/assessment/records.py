"""Ways of keeping records that would mislead, and how the report allows for them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from imperfect.core.process import Ties
from imperfect.logs import END, FAILURE, PM, Log
from imperfect.logs.log import FOLLOW_UP, OPENING
from imperfect.logs.ties import coarse_step, tied_rows
from imperfect.messages import coded
from imperfect.models import Fit
from imperfect.numerics.arrays import Bools, Floats, group_of

_SILENT = 20  # of its own mean gaps without a record, after which a system counts as retired


def usual_ties(log: Log) -> Ties:
    """Jitter undoes rounding, but only if the failures that shared a step are all still there."""
    if (step := coarse_step(log)) is None:
        return "merge"
    short = np.count_nonzero(log.gaps()[log.kind == FAILURE] <= 1.001 * step)
    # Rounding gives about one tie for every two gaps of one step.
    thinned = tied_rows(log).size == 0 and (short >= 10 or short > log.n_failures / 2)
    return "merge" if thinned else "jitter"


def hidden_gaps_explain(fit: Fit, statistic: float, alpha: float) -> bool:
    """Whether the lack of short gaps, after rounding or merging, could be all the ageing there is.

    At a constant rate, hiding gaps under a share s of the mean moves the root of the statistic by
    up to √n·s·(1 − log s).
    """
    log = fit.log
    if not (merged(log) or coded(fit.cautions, "coarse-times")):
        return False
    follows = np.append(False, log.kind[:-1] == FAILURE) & (log.kind == FAILURE)
    follows[log.offsets[:-1]] = False
    gaps = log.gaps()[follows]
    if not gaps.any():
        return False
    share = min(float(gaps[gaps > 0].min()) * log.n_failures / log.exposure, 1.0)
    shift = math.sqrt(log.n_failures) * share * (1 - math.log(share))
    return math.sqrt(statistic) - shift < math.sqrt(-2 * math.log(alpha))


def open_ends(log: Log) -> int:
    """The systems whose log just stops, unless all stop at the same failure, as on a test."""
    last = log.kind[log.offsets[1:] - 1]
    failures = np.add.reduceat(log.kind == FAILURE, log.offsets[:-1], dtype=np.int64)
    by_design = log.n_systems > 1 and (last == FAILURE).all() and np.ptp(failures) == 0
    return 0 if by_design else int((~ended(log)).sum())


def watched_on(log: Log) -> Log:
    """With each open log continued to the last date, or the greatest age, without an event.

    Stopping at the last event drops the longest waits. This errs the other way.
    """
    latest = np.full(log.n_systems, log.end.max())
    if log.calendar is not None:
        latest = log.age_at(log.date_at(log.end).max())
    last, going = log.offsets[1:] - 1, ~ended(log) & (latest > log.end)
    marked, time = log.kind[last] == END, log.time.copy()
    time[last[going & marked]] = latest[going & marked]
    moved = np.flatnonzero(going & ~marked)
    rows = log.offsets[1:][moved]
    return replace(
        log,
        offsets=log.offsets + np.searchsorted(moved, np.arange(log.n_systems + 1)),
        time=np.insert(time, rows, latest[moved]),
        kind=np.insert(log.kind, rows, END),
        action=None if log.action is None else np.insert(log.action, rows, -1),
        columns=None,
    )


def in_service(log: Log) -> Bools:
    """All but those whose observation was ended before the log's last day, or that fell silent."""
    if log.calendar is None:
        return np.ones(log.n_systems, np.bool_)
    ends = log.date_at(log.end)
    early, today = np.asarray(ends < ends.max() - pd.Timedelta(days=1)), log.age_at(ends.max())
    # A stray late date must not make all the others look silent.
    if (ago := (today[group_of(log.offsets)] - log.time)[log.kind != END]).size:
        today = today - np.quantile(ago, 0.005, method="lower")
    running = ~((early & ended(log)) | silent(log, today))
    return np.asarray(running if running.any() else ~early)


def silent(log: Log, until: Floats) -> Bools:
    """The systems whose events stop long before these ages."""
    first, events = log.offsets[:-1], log.kind != END
    n = np.bincount(group_of(log.offsets), events)
    last = np.maximum(np.maximum.reduceat(log.time * events, first), log.entry)
    long = until - last > 2 * np.maximum.reduceat(log.gaps() * events, first)
    return np.asarray(long & ((until - last) * n > _SILENT * (last - log.entry)) & (n >= 10))


def ended(log: Log) -> Bools:
    """The systems whose end was given. A last order that joins an earlier one leaves an end too."""
    given = log.kind[log.offsets[1:] - 1] == END
    if log.account is not None and log.account.joined_ends is not None:
        given &= ~log.systems.isin(log.account.joined_ends)
    return np.asarray(given)


def opening_events(log: Log) -> int:
    """Those that are not counted, because no start was given and they start a system's clock."""
    return int((log.excluded["reason"] == OPENING).sum())


def merged(log: Log) -> bool:
    return any(reason.startswith(FOLLOW_UP) for reason in log.excluded["reason"].unique())


def usual_pm_period(log: Log) -> float:
    """The mean time from one PM to the next; with no two on a system, the time for each PM."""
    done = log.kind == PM
    steps = np.diff(log.time[done])[np.diff(group_of(log.offsets)[done]) == 0]
    return float(steps.mean()) if steps.any() else log.exposure / log.n_pm


def usual_age(fit: Fit) -> float:
    """The mean virtual age over time, to two digits, after each system's first event."""
    ages = fit.virtual_age()
    event, time = ages["event"].to_numpy(), ages["time"].to_numpy()
    middle = (ages["after"].to_numpy()[:-1] + ages["before"].to_numpy()[1:]) / 2
    weights = np.diff(time) * ((event[1:] != "start") & (event[:-1] != "start"))
    return float(f"{np.average(middle, weights=weights):.2g}") if weights.any() else 0.0
