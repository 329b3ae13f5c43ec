"""What a fit says of each system: its frailty, repairs, age, intensity and residuals."""

from dataclasses import replace
from numbers import Integral
from typing import Literal

import numpy as np
import pandas as pd

from imperfect.core.effects import NOTHING, REPAIR
from imperfect.core.history import History
from imperfect.core.likelihood import Likelihood
from imperfect.errors import ModelError
from imperfect.limits import check_size
from imperfect.logs.log import END, EVENT_NAMES, START, Log
from imperfect.numerics.arrays import Floats, Ints, group_of

_NO_EVENT = END + 1


def frailty_table(log: Log, likelihood: Likelihood, x: Floats, alpha: float) -> pd.DataFrame:
    history = likelihood.history
    table = pd.DataFrame(
        likelihood.frailties(x, np.array([alpha / 2, 1 - alpha / 2])),
        log.systems.rename("system"),
        ["frailty", "lower", "upper"],
    )
    table["failures"] = history.failures_in(history.offsets).astype(np.int64)
    return table.sort_values(["frailty", "failures"], ascending=False, kind="stable")


def repair_table(log: Log, likelihood: Likelihood, x: Floats) -> pd.DataFrame:

    # A row after each system's last event gives that event its own branch in the filter.
    closed = _with_probes(likelihood.history, log.offsets[1:])
    probability, likeliest = replace(likelihood, history=closed).renewals(x)
    rows = np.arange(len(log.time)) + group_of(log.offsets)
    certain = likelihood.effects.perfect[likelihood.history.code] > 0
    table = _events(log, group_of(log.offsets), log.time, log.kind).assign(
        p_perfect=np.where(certain, 1.0, np.minimum(probability[rows], 1.0)),
        most_likely=likeliest[rows] | certain,
    )
    return table[likelihood.history.code >= REPAIR].reset_index(drop=True)


def trajectory(
    log: Log,
    likelihood: Likelihood,
    x: Floats,
    points: int,
    quantity: Literal["virtual_age", "intensity"],
) -> pd.DataFrame:
    if not isinstance(points, Integral) or points < 0:
        raise ModelError(f"points must be a whole number of at least 0, not {points!r}.")
    history = likelihood.history
    check_size("points= for all intervals", int(points) * len(log.time), "points")
    # Each interval becomes an opening row of no length, the points inside it, and its event.
    parts = points + 2
    source, part = np.divmod(np.arange(len(log.time) * parts), parts)
    closing = part == parts - 1
    fine = replace(
        history,
        gap=np.where(part > 0, history.gap[source] / (points + 1), 0.0),
        failed=history.failed[source] & closing,
        code=np.where(closing, history.code[source], NOTHING).astype(np.int16),
        offsets=history.offsets * parts,
        design=None if history.design is None else history.design[source],
    )
    owner = group_of(fine.offsets)
    ages, rates = replace(likelihood, history=_with_probes(fine, fine.offsets[1:])).expectations(x)
    values = ages * history.unit if quantity == "virtual_age" else rates / history.unit

    kind = np.where(closing, log.kind[source], _NO_EVENT)
    kind[fine.offsets[:-1]] = START
    time = log.time[source] - log.gaps()[source] * (1 - part / (points + 1))
    time[fine.offsets[:-1]] = log.entry
    rows = np.arange(len(source)) + owner
    table = _events(log, owner, time, kind).assign(
        before=values[rows], after=values[rows + closing]
    )
    return table[(part > 0) | (kind == START)].reset_index(drop=True)


def _with_probes(history: History, ends: Ints) -> History:
    """With a row of no length and no effect after each system's last."""
    design = history.design
    return replace(
        history,
        gap=np.insert(history.gap, ends, 0.0),
        failed=np.insert(history.failed, ends, False),
        code=np.insert(history.code, ends, NOTHING),
        offsets=history.offsets + np.arange(len(history.offsets)),
        design=None if design is None else np.insert(design, ends, design[ends - 1], axis=0),
    )


def _events(log: Log, owner: Ints, time: Floats, kind: Ints) -> pd.DataFrame:
    names = pd.Index([*EVENT_NAMES.values(), None])
    return pd.DataFrame(
        {"system": log.systems.take(owner), "time": time, "event": names.take(kind - START)}
    )


Residual = Literal["rescaled", "martingale"]


def residual_table(log: Log, likelihood: Likelihood, x: Floats, kind: Residual) -> pd.DataFrame:
    if kind not in ("rescaled", "martingale"):
        raise ModelError(f"kind must be 'rescaled' or 'martingale', not {kind!r}.")
    history, steps = likelihood.history, likelihood.residuals(x)
    if kind == "martingale":
        failures = history.failures_in(history.offsets).astype(np.int64)
        expected = np.add.reduceat(steps, history.offsets[:-1])
        return pd.DataFrame(
            {"failures": failures, "expected": expected, "residual": failures - expected},
            log.systems.rename("system"),
        )
    rows, residuals = rescaled_gaps(history, steps)
    return pd.DataFrame(
        {
            "system": log.systems.take(group_of(log.offsets)[rows]),
            "time": log.time[rows],
            "residual": residuals,
            "censored": ~history.failed[rows],
        }
    )


def rescaled_gaps(history: History, steps: Floats) -> tuple[Ints, Floats]:
    """The rows that end a time between failures, and those times rescaled."""
    closing = history.failed.copy()
    closing[history.offsets[1:] - 1] = True
    rows = np.flatnonzero(closing)
    totals = np.add.reduceat(steps, np.append(0, rows[:-1] + 1))
    kept = history.failed[rows] | (totals > 0)
    return rows[kept], totals[kept]
