"""What a fit says of each system: its frailty, its repairs, and its age and intensity in time."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Literal

import numpy as np
import pandas as pd

from imperfect.core.effects import NOTHING, REPAIR
from imperfect.core.history import History
from imperfect.errors import ModelError
from imperfect.inference.data import ModelData
from imperfect.likelihoods.exact import ExactLikelihood
from imperfect.likelihoods.latent import posterior
from imperfect.likelihoods.latent.likelihood import LatentLikelihood
from imperfect.limits import check_size
from imperfect.logs.log import END, EVENT_NAMES, START, Log
from imperfect.multipliers import frailty
from imperfect.numerics.arrays import Floats, Ints, group_of

_NO_EVENT = END + 1


def frailty_table(data: ModelData, x: Floats, alpha: float) -> pd.DataFrame:
    history = data.history
    table = pd.DataFrame(
        _frailties(data, x, np.array([alpha / 2, 1 - alpha / 2])),
        data.log.systems.rename("system"),
        ["frailty", "lower", "upper"],
    )
    table["failures"] = history.failures_in(history.offsets).astype(np.int64)
    return table.sort_values(["frailty", "failures"], ascending=False, kind="stable")


def _frailties(data: ModelData, x: Floats, levels: Floats) -> Floats:
    likelihood, offsets = data.objective, data.history.offsets
    variance = x[[p.name for p in likelihood.parameters].index(frailty.FRAILTY.name)]
    if isinstance(likelihood, LatentLikelihood):
        return posterior.frailties(likelihood, x, levels)
    assert isinstance(likelihood, ExactLikelihood)
    exposure = np.add.reduceat(likelihood.terms(x)[2], offsets[:-1])
    return frailty.posterior(variance, data.history.failures_in(offsets), exposure, levels)


def repair_table(data: ModelData, x: Floats) -> pd.DataFrame:
    likelihood, log = data.objective, data.log
    if not (isinstance(likelihood, LatentLikelihood) and data.effects.mask("bp").any()):
        raise ModelError("only a Brown–Proschan fit has repairs that may or may not be perfect.")
    # A row after each system's last event gives that event its own branch in the filter.
    closed = _with_probes(data.history, log.offsets[1:])
    probability, likeliest = posterior.renewals(replace(likelihood, history=closed), x)
    rows = np.arange(len(log.time)) + group_of(log.offsets)
    certain = data.effects.mask("perfect")[data.history.code] > 0
    table = _events(log, group_of(log.offsets), log.time, log.kind).assign(
        p_perfect=np.where(certain, 1.0, np.minimum(probability[rows], 1.0)),
        most_likely=likeliest[rows] | certain,
    )
    return table[data.history.code >= REPAIR].reset_index(drop=True)


def trajectory(
    data: ModelData, x: Floats, points: int, quantity: Literal["virtual_age", "intensity"]
) -> pd.DataFrame:
    if not isinstance(points, Integral) or points < 0:
        raise ModelError(f"points must be a whole number of at least 0, not {points!r}.")
    log, history = data.log, data.history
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
    ages, rates = _expected(data, _with_probes(fine, fine.offsets[1:]), x)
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


def _expected(data: ModelData, history: History, x: Floats) -> tuple[Floats, Floats]:
    likelihood = data.objective
    if isinstance(likelihood, LatentLikelihood):
        return posterior.expectations(replace(likelihood, history=history), x)
    assert isinstance(likelihood, ExactLikelihood)
    ages, rates, _ = replace(likelihood, history=history).terms(x)
    if likelihood.model.frailty:
        rates *= _frailties(data, x, np.empty(0))[group_of(history.offsets), 0]
    return ages, rates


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
