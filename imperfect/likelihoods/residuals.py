"""Time rescaled by the fitted model: if the model is right, failures come at a rate of 1."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from imperfect.core.history import History
from imperfect.errors import ModelError
from imperfect.likelihoods.latent.filter import NO_RECORD, run_filter
from imperfect.likelihoods.latent.likelihood import LatentLikelihood
from imperfect.likelihoods.replay import Likelihood
from imperfect.logs import Log
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Floats, Ints, before_each, group_of
from imperfect.numerics.quadrature import log_gamma_quantiles

Residual = Literal["rescaled", "martingale"]

_TRACED = 2_000_000  # runs of the filter times events, in one call


def residual_table(log: Log, likelihood: Likelihood, x: Floats, kind: Residual) -> pd.DataFrame:
    if kind not in ("rescaled", "martingale"):
        raise ModelError(f"kind must be 'rescaled' or 'martingale', not {kind!r}.")
    history, steps = likelihood.history, compensator(likelihood, x)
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


def compensator(likelihood: Likelihood, x: Floats) -> Floats:
    """The integral over each interval of the intensity given only what had been seen by then."""
    if isinstance(likelihood, LatentLikelihood):
        return _filtered(likelihood, x)
    return over_frailty(likelihood, likelihood.history, likelihood.terms(x)[2], x[None])


def over_frailty(likelihood: Likelihood, history: History, integrals: Floats, x: Floats) -> Floats:
    """The same from integrals before frailty. The history holds one log for each row of x."""
    if not likelihood.model.frailty:
        return integrals
    owner = group_of(history.offsets)
    position = [p.name for p in likelihood.parameters].index(FRAILTY.name)
    v = x[owner // (history.n_systems // len(x)), position]
    failures = before_each(history.failed.astype(np.float64), owner)
    exposure = before_each(integrals, owner)
    rise = v * integrals / (1 + v * exposure)
    ratio = np.divide(np.log1p(rise), rise, out=np.ones(len(rise)), where=rise > 0)
    return np.asarray((1 + v * failures) / (1 + v * exposure) * integrals * ratio)


@np.errstate(all="ignore")
def _filtered(likelihood: LatentLikelihood, x: Floats) -> Floats:
    history = likelihood.history
    values, log_shares = (part[0] for part in likelihood.over_p(likelihood.natural(x[None])))
    levels, log_weights = _frailty_nodes(likelihood, x)
    log_prior = (log_shares[:, None] + log_weights)[:, None, :, None, None]
    span, address = likelihood.guide(x).span, likelihood.model.baseline.interval.address
    batch, steps = max(1, _TRACED // (log_prior.size * history.longest)), []
    for first in range(0, history.n_systems, batch):
        systems = np.arange(first, min(first + batch, history.n_systems))
        part = replace(likelihood, history=history.take(systems))
        shape = (len(values), len(systems), len(levels))
        settings, runs = part.runs(values, np.broadcast_to(levels, shape), span)
        trace = np.full((math.prod(shape), part.history.longest, 2), -np.inf)
        run_filter(address, part.rows, settings, runs, record=NO_RECORD._replace(trace=trace))
        terms = np.nan_to_num(trace, nan=-np.inf, neginf=-np.inf).reshape(*shape, -1, 2) + log_prior
        survived, seen = np.moveaxis(np.logaddexp.reduce(terms, axis=(0, 2)), 2, 0)
        drops = np.column_stack([np.zeros(len(systems)), seen[:, :-1]]) - survived
        steps.append(drops[np.arange(drops.shape[1]) < np.diff(part.history.offsets)[:, None]])
    return np.where(history.gap > 0, np.maximum(np.concatenate(steps), 0.0), 0.0)


def _frailty_nodes(likelihood: LatentLikelihood, x: Floats) -> tuple[Floats, Floats]:
    """Over the whole prior, yet fine enough for the posterior after the longest history."""
    names = [p.name for p in likelihood.parameters]
    v = x[names.index(FRAILTY.name)] if likelihood.model.frailty else 0.0
    if v == 0:
        return np.zeros(1), np.zeros(1)
    n = min(math.ceil(20 * math.sqrt(1 + v * likelihood.history.longest)), 400)
    scores = np.linspace(-6, 6, n)
    log_weights = -(scores**2) / 2
    levels = log_gamma_quantiles(np.array([1 / v]), scores)[0]
    return levels, log_weights - np.logaddexp.reduce(log_weights)
