"""Algorithm 2 of Liu (2020): how well each approximation estimates an SRP from a short history."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from imperfect.analysis.steady import steady_state
from imperfect.analysis.steady.pooled import serial_covariance
from imperfect.baselines.equilibrium import Equilibrium
from imperfect.baselines.families import WEIBULL
from imperfect.core.hazard import Hazard, Step
from imperfect.errors import ImperfectError
from imperfect.limits import MAX_STUDY_PARTS, check_most
from imperfect.logs import END, FAILURE, Log
from imperfect.messages import Notes, noted
from imperfect.models.pooled import SRP
from imperfect.numerics.arrays import Bools, Floats, group_of
from imperfect.numerics.replicates import Workers, check_count
from imperfect.numerics.streams import Seed
from imperfect.renewal.stationary import StationaryLaws
from imperfect.studies.candidates import (
    MODELS,
    Candidate,
    describe,
    fit_all,
    histories,
    in_steady_state,
)
from imperfect.studies.running import Resume, listed, run_parts

LENGTHS = 10, 20, 50, 100, 200

_QUANTITIES = "mean", "correlation", "gap_correlation"
_BATCH = 100  # replicates that are fitted together, and saved together
_LANES, _EVENTS = 16, 1200  # to simulate from each fit: systems, and failures or PMs of each
_TRUTH = 200  # times as many for the SRP itself


def errors_by_length(
    srp: SRP | str,
    lengths: Iterable[int] = LENGTHS,
    *,
    replicates: int = 5000,
    seed: Seed = 0,
    resume: Resume = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """The mean squared error of each approximation's mean interval and lag-1 correlation.

    Each replicate is one history from a repair in the steady state, to which all five are fitted.

    Args:
        srp: An `SRP`, or the name of a configuration.
        lengths: The numbers of intervals in a history. Under PM, those that end in a PM count.
        replicates: The number of histories of each length.
        resume: A file that keeps the replicates as they are done. The same call goes on from it,
            and so does one with more replicates or lengths.

    Returns:
        A row for each quantity, length and model, with the `truth`, the `mse`, its Monte Carlo
        `stderr`, the `bias`, the `median_error` in size, and the number of histories that gave
        no estimate. Under PM, `gap_correlation` is that of the times between all maintenances.
    """
    srp, replicates = in_steady_state(srp), check_count("replicates", replicates, 2)
    chosen = {check_count("a length", n, 5, kind="failures") for n in listed("lengths", lengths)}
    check_most("batches in the study", len(chosen) * replicates // _BATCH, MAX_STUDY_PARTS)
    sizes = {
        (length, first, min(_BATCH, replicates - first)): min(_BATCH, replicates - first)
        for length in sorted(chosen)
        for first in range(0, replicates, _BATCH)
    }
    truth = _truth(srp)
    settings = {"study": "errors by length", **describe(srp)}
    parts = run_parts(partial(_estimates, srp), sizes, settings, seed, resume, **workers)
    rows = {}
    for q, quantity in enumerate(_QUANTITIES[: len(truth)]):
        for length in dict.fromkeys(key[0] for key in sizes):
            found = np.concatenate([part for key, part in parts.items() if key[0] == length])
            for m, model in enumerate(MODELS):
                rows[quantity, length, model] = _errors(found[:, m, q], truth[q])
    index = pd.MultiIndex.from_tuples(list(rows), names=["quantity", "length", "model"])
    table, notes = pd.DataFrame(list(rows.values()), index), Notes()
    if table["failed"].any():
        notes.add(
            "replicates-failed",
            "A history that gives a model no estimate is left out of its row, as failed.",
        )
    if (table["stderr"] > 0.3 * table["mse"]).any():
        notes.add(
            "wild-estimates",
            "Where stderr is near mse, a few wild estimates decide it. See median_error.",
        )
    return noted(table, notes)


def serial_figures(log: Log) -> Floats:
    """`_QUANTITIES` in a simulated fleet, from its odd and from its even systems."""
    owner, failed = group_of(log.offsets), log.kind == FAILURE

    def correlation(kept: Bools) -> float:
        system, gaps = owner[kept], np.diff(log.time[kept])
        if len(pairs := np.flatnonzero(system[2:] == system[:-2])) < 10:
            return math.nan
        first, second = gaps[pairs] - gaps[pairs].mean(), gaps[pairs + 1] - gaps[pairs + 1].mean()
        return float((first * second).sum() / np.sqrt((first**2).sum() * (second**2).sum()))

    figures = []
    for half in (0, 1):
        own = (owner & 1) == half
        inner = correlation(own & failed)
        every = correlation(own & (log.kind != END)) if log.n_pm else inner
        figures.append([log.end[half::2].sum() / np.count_nonzero(own & failed), inner, every])
    return np.array(figures).T


def _truth(srp: SRP) -> Floats:
    if srp.pm_every is None:
        steady = steady_state(srp)
        return np.array([steady.mean, steady.autocorrelation(1)])
    horizon = srp.pm_every * _EVENTS * _TRUTH / srp.cost
    return np.asarray(serial_figures(srp.simulate(_LANES, horizon=horizon, seed=0)).mean(axis=1))


def _estimates(srp: SRP, key: tuple[int, int, int], rng: np.random.Generator) -> Floats:
    """`[replicate, model, quantity, half]`."""
    fits = fit_all(histories(srp, key[2], key[0], rng), srp.pm_every)
    out = np.full((len(fits), len(MODELS), 2 if srp.pm_every is None else 3, 2), np.nan)
    for row, each in zip(out, fits, strict=True):
        for name, process in each.items():
            try:
                with np.errstate(all="ignore"):
                    row[MODELS.index(name)] = _figures(process, srp.pm_every, rng)[: out.shape[2]]
            except ImperfectError:  # the fitted process cannot be simulated
                continue
    return out


def _figures(process: Candidate, period: float | None, rng: np.random.Generator) -> Floats:
    """Each quantity twice: computed, or from two independent simulations."""
    figures = np.zeros((3, 2))
    if period is not None:
        log = process.simulate(_LANES, horizon=_EVENTS * period, pm_every=period, seed=rng)
        figures = serial_figures(log)
    if (margin := getattr(process, "margin", None)) is not None:
        figures[0] = mean = margin.mean()
        if period is None and process.copula is not None:
            variance = Equilibrium(margin).moment_of_life(2) - mean**2
            figures[1] = serial_covariance(margin, process.copula, 1, 100, 7.0) / variance
    elif process.model.memoryless:
        figures[0], figures[1] = 1 / process.values(["rate"])[0], 0.0
    elif period is None:
        scale, shape, strength = process.params
        renews = process.model.repair.renews or strength == 1
        repair = Step(strength, 1.0) if renews else Step(0.0, 1 - strength)
        mean = StationaryLaws(Hazard(WEIBULL, (scale, shape)), repair).mean
        # ARA∞ soon forgets a start at its mean age, and Brown–Proschan one as new.
        age = 0.0 if renews else min(mean * (1 - strength) / strength, 1e300)
        begun = cast(Any, type(process.model))(initial=age).at(process.params.to_dict())
        figures = serial_figures(begun.simulate(_LANES, failures=_EVENTS, seed=rng))
        figures[0] = mean
    return figures


def _errors(halves: Floats, truth: float) -> dict[str, float]:
    """The product of two independent errors has the noise of neither simulation in its mean."""
    misses = halves[np.isfinite(halves).all(axis=1)] - truth
    row = dict.fromkeys(["mse", "stderr", "bias", "median_error"], math.nan)
    if len(misses) > 1:
        with np.errstate(over="ignore", invalid="ignore"):
            squares = misses.prod(axis=1)
            spread = squares.std(ddof=1) / math.sqrt(len(squares))
        figures = squares.mean(), spread, misses.mean(), np.median(np.abs(misses.mean(axis=1)))
        row = dict(zip(row, map(float, figures), strict=True))
    return {"truth": truth, **row, "failed": len(halves) - len(misses)}
