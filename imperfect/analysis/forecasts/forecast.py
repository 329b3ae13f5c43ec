"""`forecast`: what each system of a fleet will do, given its own history."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from imperfect.analysis.forecasts.planned_pm import Planned, Span, horizons, outlook_of
from imperfect.analysis.forecasts.pooled import simulate_pooled
from imperfect.analysis.forecasts.remaining_life import RemainingLife, too_frail
from imperfect.analysis.forecasts.simulated import (
    Simulated,
    Size,
    mean_and_error,
    ranks,
    share_of_draws,
    simulate,
    size_of,
)
from imperfect.analysis.forecasts.table import Forecast
from imperfect.core.effects import Effects
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.base import Fitted
from imperfect.inference.fit import Fit
from imperfect.inference.observed import Observed
from imperfect.inference.process import Process
from imperfect.inference.scenario import Covariates, Subject, check_unit, merged_ties
from imperfect.likelihoods.latent.final import unseen_pm
from imperfect.likelihoods.ties import Ties
from imperfect.logs import END, Log
from imperfect.logs.reading.read import as_log
from imperfect.messages.words import plural
from imperfect.models.onward.pooled import Pooled, PooledSubject, any_subject
from imperfect.models.pooled.fit import settled
from imperfect.models.pooled.process import refuse_options
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator
from imperfect.simulation.futures import EXPLODES, OUTLASTS, TOO_LONG, UNDEFINED, Outlook
from imperfect.simulation.population import frailty_variance

Table = TypeVar("Table", bound=Forecast)

_QUANTILES = "lower", "median", "upper"


def forecast(
    process: Fit | Process | Pooled,
    log: Log | pd.DataFrame | None = None,
    *,
    horizon: Span | Sequence[float],
    alpha: float = 0.05,
    pm_every: Span | None = None,
    pm_at: Planned | None = None,
    pm_actions: str | Sequence[str] | None = None,
    covariates: Covariates = None,
    assume: Mapping[str, float] | None = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    draws: int | None = None,
    futures: int | None = None,
    seed: Seed = 0,
) -> Forecast:
    """Forecast each system from its end of observation, and the fleet's total.

    Args:
        process: A process, or a fit, whose uncertainty is carried through.
        log: The systems' histories. By default the log that was fitted.
        horizon: How far to look: a length of time, such as `365` or `"18 months"`, one for each
            system, or a date.
        alpha: One minus the level of the prediction intervals.
        pm_every: The period of planned PM, from each system's last. By default the model's, or
            the log's if its PM is periodic; `math.inf` for none.
        pm_at: Single PMs, in place of all periodic PM: dates or times from now, for all or as a
            mapping by system.
        pm_actions: The action of each PM, as a cycle. By default the log's cycle.
        covariates: The values that will hold: one for each column, or a table whose index or column
            `system` has the labels. Where none is given, a system keeps its last.
        assume: Values for parameters, in place of or beside those of the fit.
        ties: As in `Model.fit`, with `resolution`.
        draws: The number of draws of a fit's parameters. By default from 100 to 5,000; 0 takes the
            estimates as known.
        futures: The number simulated for each system. By default from 400 to 40,000.
        seed: One seed gives one result, on any number of threads.

    Returns:
        A DataFrame with a row for each system, and with `total`, `spares()` and `notes`.
    """
    subject = any_subject(process, assume)
    if isinstance(subject, PooledSubject):
        refuse_options(subject.name, {"pm_actions": pm_actions})
    observed = observe(subject, log, ties, resolution, covariates)
    ahead = horizons(observed.binding.log, horizon)
    outlook, notes = outlook_of(observed, ahead, pm_every, pm_at, pm_actions)
    size: dict[str, Any] = {"alpha": alpha, "draws": draws, "futures": futures, "seed": seed}
    return predict(Forecast, subject, observed, outlook, notes, **size)


def observe(
    subject: Subject | PooledSubject,
    log: Log | pd.DataFrame | None,
    ties: Ties | None,
    resolution: float | None,
    covariates: Covariates = None,
) -> Observed:
    if log is not None:
        log = as_log(log)
        if subject.fit is not None:
            check_unit(subject.fit, log)
    elif subject.fit is not None:
        log, ties = subject.fit.log, ties or "keep"  # its ties are settled already
    else:
        raise ModelError("a process has no systems of its own. Pass the log of their histories.")
    if isinstance(subject, PooledSubject):
        refuse_options(subject.name, {"covariates": covariates})
        log, notes = settled(log, ties, resolution)
        observed = Observed.of(subject.planner, log, "keep", None)
        return replace(observed, binding=replace(observed.binding, notes=notes))
    if subject.laws:
        raise ModelError(
            "a population's laws cannot be updated from each system's history. Use a model with "
            "frailty='gamma', covariates= or heterogeneity='beta'."
        )
    return Observed.of(subject, log, ties, resolution, covariates)


def predict(
    kind: type[Table],
    subject: Subject | PooledSubject,
    observed: Observed,
    outlook: Outlook,
    notes: list[str],
    *,
    alpha: float,
    draws: int | None,
    futures: int | None,
    seed: Seed,
    truth: Floats | None = None,
) -> Table:
    check_alpha(alpha)
    log, rng, fit = observed.binding.log, generator(seed), subject.fit
    spares, units = _for_spares(fit, observed), _units(fit, log)
    notes = [*subject.notes, *spares, *notes, *observed.notes, *units]
    if draws is not None and check_count("draws", draws, 0) == 0:
        if fit is not None:
            notes.append("With draws=0 the estimates count as known, so intervals are too narrow.")
        subject, draws = replace(subject, fit=None), None
    draws = None if draws is None else check_count("draws", draws, 2)
    futures = None if futures is None else check_count("futures", futures, 2)
    known: dict[str, Any] = {}
    if isinstance(subject, PooledSubject):
        notes += subject.process.notes_on(log)
        found, size = simulate_pooled(subject, log, outlook, draws, futures, alpha, rng, truth)
        columns = dict(found.columns)
    else:
        subject = replace(observed.subject, fit=subject.fit)
        phased = outlook.pm_every < math.inf and bool(unseen_pm(observed.history).any())
        observed = replace(observed, subject=subject, phased=phased)
        codes = observed.history.code, outlook.pm_codes, outlook.repair_codes
        effects = subject.effects(
            {int(c) for part in codes for c in np.flatnonzero(np.bincount(part.ravel()))}
        )
        known = _at_estimates(observed, outlook, effects, alpha)
        size = size_of(observed, outlook, effects, draws, futures, rng)
        values = None if subject.fit is None else subject.draws(size.draws, rng)
        found = simulate(observed, outlook, effects, values, size, alpha, rng, truth)
        columns = (
            {name: known[name] for name in ("virtual_age", "intensity")} | found.columns | known
        )
        columns["life_mean"] = np.where(columns.pop("endless"), np.inf, columns["life_mean"])
    cautions = _cautions(found, size, alpha, "life_mean" not in known)
    del columns["longest_life"]

    table = kind(columns, log.systems.rename("system"))
    if log.calendar is not None:
        table.insert(0, "as_of", log.date_at(log.end))
        table.insert(1, "until", log.date_at(log.end + outlook.horizon))
        for name in _QUANTILES:
            table[f"date_{name}"] = log.date_at(log.end + np.minimum(columns[f"life_{name}"], 1e30))
    mean, error = mean_and_error(found.totals[None], size.draws)
    table._totals, table._alpha, table.unit = np.sort(found.totals), alpha, log.unit
    table._draws, table._shared = size.draws, share_of_draws(found.totals, size.draws)
    limits = table._totals[ranks([alpha / 2, 0.5, 1 - alpha / 2], len(found.totals))]
    names = ["expected_failures", "stderr", *_QUANTILES]
    table.total = pd.Series([mean[0], error[0], *limits], names, name="total")
    assumed = [*notes, *_starts(log, outlook.horizon), *observed.binding.notes]
    table.attrs["notes"] = tuple(dict.fromkeys([*cautions, *assumed]))
    if found.outcomes[[EXPLODES, TOO_LONG, UNDEFINED]].any():
        warnings.warn(cautions[0], ImperfectWarning, stacklevel=3)
    return table


@np.errstate(all="ignore")
def _at_estimates(
    observed: Observed, outlook: Outlook, effects: Effects, alpha: float
) -> dict[str, Any]:
    """The present, and all that can be computed in place of simulated."""
    subject, n, blocks = observed.subject, len(outlook.horizon), []
    unplanned = not np.isfinite(outlook.pm_times).any()
    width = 200 if observed.hidden else 20_000
    for start in range(0, n, width):
        systems = np.arange(start, min(start + width, n))
        part = observed.take(systems)
        present = part.present(effects)
        block: dict[str, Any] = {
            "virtual_age": present.mean(present.now.age),
            "intensity": present.mean(present.level * present.now.intensity()),
            "endless": np.zeros(len(systems), np.bool_),
        }
        if (lost := np.isnan(block["virtual_age"] + present.mean(present.level))).any():
            raise ModelError(
                f"{subject.process!r} cannot have given the history of system "
                f"{observed.binding.log.systems[systems[lost][0]]}: the intensity is negative or "
                "overflows, or there is no steady state to start from. Check the parameters and "
                "the unit of time."
            )
        if (variance := frailty_variance(subject)) and outlook.pm_every == math.inf:
            failures = part.history.failures_in(part.history.offsets)
            block["endless"] = too_frail(present, 1 / variance + failures)
        if subject.fit is None and unplanned:
            life = RemainingLife(present, subject.model.baseline)
            block |= {"p_failure": life.cdf(outlook.horizon[systems]), "life_mean": life.mean()}
            for name, q in zip(_QUANTILES, (alpha / 2, 0.5, 1 - alpha / 2), strict=True):
                block[f"life_{name}"] = life.quantile(q)
        blocks.append(block)
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


@np.errstate(all="ignore")
def _cautions(found: Simulated, size: Size, alpha: float, lives: bool) -> list[str]:
    outcomes, futures, cautions = found.outcomes, len(found.totals), []

    def share(*ways: int) -> str:
        return f"{100 * outcomes[list(ways)].sum() / (futures * len(found.columns['lower'])):.2g}%"

    if outcomes[EXPLODES] or outcomes[TOO_LONG]:
        how = f"explode or pass {size.max_events:,} events" if outcomes[TOO_LONG] else "explode"
        bounded = np.isinf(found.totals).sum() < futures - ranks([1 - alpha / 2], futures)[0]
        cautions.append(
            f"{share(EXPLODES, TOO_LONG)} of the systems' futures {how}, and count as infinite. "
            "So does a mean that includes one"
            + (
                ": rely on the median and the interval."
                if bounded
                else ", and the fleet's interval has no upper end. Use a shorter horizon."
            )
        )
    if outcomes[UNDEFINED]:
        cautions.append(
            f"In {share(UNDEFINED)} of the systems' futures the intensity turns negative, where "
            "the model has no meaning. They count as failing no more, so the forecast is too low."
        )
    if outcomes[OUTLASTS]:
        cautions.append(
            f"{share(OUTLASTS)} of the systems' futures are still without a failure a time of "
            f"{size.follow:,.6g} beyond the horizon, and are followed no further. A time to "
            "failure that shows as infinite is therefore unknown. The counts are not affected."
        )
    longest = found.columns["longest_life"]
    if outcomes[OUTLASTS]:
        longest = np.where(longest < np.inf, longest, 0.0)  # those have their note
    if lives and (n := int((longest >= 0.2 * futures * found.columns["life_mean"]).sum())):
        cautions.append(
            f"For {plural(n, 'system')} a few very long futures decide life_mean, which may have "
            "no finite value. Rely on life_median."
        )
    if alpha * min(futures, size.draws if size.draws > 1 else futures) < 4:
        cautions.append("The intervals reach further than so few draws= and futures= can show.")
    return cautions


def _for_spares(fit: Fitted | None, observed: Observed) -> list[str]:
    """What it means that the model counts tied failures as one."""
    for note in merged_ties(observed.binding.notes if fit is None else fit.assumptions):
        if found := re.search(r"leaving (\d+) of (\d+)", note.replace(",", "")):
            ratio = int(found[2]) / max(int(found[1]), 1)
            return [
                "Failures at one time count as one, also in the spares. If each takes its own, "
                f"about {ratio:.3g} times as many are needed on average. To forecast them all, "
                "fit with ties='spread'."
            ]
    return []


def _units(fit: Fitted | None, log: Log) -> list[str]:
    unit = log.unit
    if fit is None or bool(fit.log.unit) == bool(unit):
        return []
    return [
        f"Only one of the fit and the log has a unit. Both are taken as {unit or fit.log.unit}."
    ]


def _starts(log: Log, horizon: Floats) -> list[str]:
    """What it means that each forecast starts where its system's log stops."""
    notes = []
    if open_ := int((log.kind[log.offsets[1:] - 1] != END).sum()):
        notes.append(
            f"The log of {plural(open_, 'system')} stops at an event, and the forecast starts "
            "there. If time has passed since without a failure, read the log with end=."
        )
    if log.calendar is not None:
        ends = log.date_at(log.end)
        if ends.max() - ends.min() > pd.Timedelta(days=1):
            notes.append(
                f"Each system is forecast from its own end of observation, from "
                f"{ends.min():%Y-%m-%d} to {ends.max():%Y-%m-%d}. Leave retired systems out, with "
                "log.select."
            )
    if past := int((horizon == 0).sum()):
        notes.append(f"The log of {plural(past, 'system')} reaches the horizon, so none is left.")
    return notes
