"""The power law in the terms of reliability growth: Crow–AMSAA."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from imperfect.errors import ModelError
from imperfect.estimation.intervals import Function
from imperfect.logs import FAILURE, Log
from imperfect.messages import Note, noted
from imperfect.models import NHPP, Fit
from imperfect.numerics.parameter import Parameter


def crow_amsaa(
    log: Log | pd.DataFrame | Fit, *, at: float | None = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Fit E[N(t)] = λ·t^β, and give the figures of a reliability-growth report (Crow, 1975).

    Args:
        log: A Log, a table that `read_log` reads without options, or a fit of `NHPP()`.
        at: The age for the MTBF and the intensity; by default the greatest in the log.
        alpha: One minus the level of the intervals.

    Returns:
        The `estimate`, `lower` and `upper` of `beta`, `lambda`, `growth_rate` (1 − β),
        `cumulative_mtbf`, `instantaneous_mtbf` and `intensity`, for one system. `unbiased_beta`
        is there for one system, or a fleet with one end, that was watched from new; its
        interval is that of `beta`.
    """
    fit = log if isinstance(log, Fit) else NHPP().fit(log)
    if fit.model.options or not (fit.model.level == "scale" and fit.model.is_poisson(fit.log)):
        raise ModelError(
            f"Crow–AMSAA is NHPP() without options, not {fit.model.name}. Pass the log."
        )
    fit.require_convergence()
    age = float(fit.log.end.max()) if at is None else Parameter("at", True).check(at)

    def expected(p: pd.Series[float]) -> float:
        return float(np.exp(p["shape"] * np.log(age / p["scale"])))

    functions: dict[str, Function] = {
        "lambda": lambda p: float(np.exp(-p["shape"] * np.log(p["scale"]))),
        "cumulative_mtbf": lambda p: age / expected(p),
        "instantaneous_mtbf": lambda p: age / expected(p) / p["shape"],
    }
    ends = fit.conf_int(alpha, of={"beta": "shape", **functions})
    values = [fit.params["shape"], *(function(fit.params) for function in functions.values())]
    beta, level, overall, now = np.column_stack(
        [values, ends["lower"].clip(lower=0), ends["upper"]]
    )
    with np.errstate(divide="ignore"):
        rows = {
            "beta": beta,
            "unbiased_beta": beta * [_unbiasing(fit), 1, 1],
            "lambda": level,
            "growth_rate": 1 - beta[[0, 2, 1]],
            "cumulative_mtbf": overall,
            "instantaneous_mtbf": now,
            "intensity": 1 / now[[0, 2, 1]],
        }
    table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"]).dropna()
    notes = [
        Note("mtbf-age", f"The MTBF and the intensity are those of one system at age {age:g}.")
    ]
    if age > fit.log.end.max():
        notes.append(
            Note(
                "extrapolated",
                "No system has reached that age, so they assume that the power law goes on.",
            )
        )
    return noted(table, [*notes, *ends.attrs["notes"], *fit.notes])


def _unbiasing(fit: Fit) -> float:
    """The factor that removes the bias of β, where one is known."""
    log = fit.log
    closed = np.count_nonzero((log.kind == FAILURE) & (log.time == log.end[0])) > 0
    known = not (log.entry.any() or np.ptp(log.end) or fit.priors is not None)
    spare = log.n_failures - 1 - (closed and log.n_systems == 1)
    return spare / log.n_failures if known and spare > 0 and fit.n_params == 2 else math.nan
