"""`forecast`: what each system of a fleet will do, given its own history."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from imperfect.analysis.forecasts.planned_pm import Planned, Span, horizons, plan
from imperfect.analysis.forecasts.simulated import (
    Simulated,
    mean_and_error,
    ranks,
    share_of_draws,
    simulate,
    size_of,
)
from imperfect.analysis.forecasts.table import Forecast
from imperfect.core.process import Covariates, Observed, Process, Size, Ties
from imperfect.core.schedule import EXPLODES, OUTLASTS, TOO_LONG, UNDEFINED, Schedule
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.base import BaseFit
from imperfect.inference.scenario import Scenario, check_unit
from imperfect.logs import END, Log
from imperfect.logs.reading.read import as_log
from imperfect.messages.notes import Note, coded
from imperfect.messages.words import plural
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator

Table = TypeVar("Table", bound=Forecast)

_QUANTILES = "lower", "median", "upper"


def forecast(
    process: BaseFit | Process,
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
    scenario = Scenario.of(process, assume)

    observed = observe(scenario, log, ties, resolution, covariates)
    ahead = horizons(observed.log, horizon)
    schedule, notes = plan(scenario, observed, ahead, pm_every, pm_at, pm_actions)
    size: dict[str, Any] = {"alpha": alpha, "draws": draws, "futures": futures, "seed": seed}
    return predict(Forecast, scenario, observed, schedule, notes, **size)


def observe(
    scenario: Scenario,
    log: Log | pd.DataFrame | None,
    ties: Ties | None,
    resolution: float | None,
    covariates: Covariates = None,
) -> Observed:
    if log is not None:
        log = as_log(log)
        if scenario.fit is not None:
            check_unit(scenario.fit, log)
    elif scenario.fit is not None:
        log, ties = scenario.fit.log, ties or "keep"  # its ties are settled already
    else:
        raise ModelError("a process has no systems of its own. Pass the log of their histories.")

    if scenario.laws:
        raise ModelError(
            "a population's laws cannot be updated from each system's history. Use a model with "
            "frailty='gamma', covariates= or heterogeneity='beta'."
        )
    if not scenario.model.covariates:
        scenario.with_covariates(covariates)  # it refuses any
    elif covariates is None and scenario.covariates is not None:
        covariates = scenario.covariates.set_axis(scenario.labels)  # type: ignore[arg-type]
    observed = scenario.process.condition(log, ties, resolution, covariates)
    scenario.effects(np.flatnonzero(np.bincount(observed.codes)).tolist())
    return observed


def predict(
    kind: type[Table],
    scenario: Scenario,
    observed: Observed,
    schedule: Schedule,
    notes: list[Note],
    *,
    alpha: float,
    draws: int | None,
    futures: int | None,
    seed: Seed,
    truth: Floats | None = None,
) -> Table:
    check_alpha(alpha)
    log, rng, fit = observed.log, generator(seed), scenario.fit
    spares, units = _for_spares(fit, observed), _units(fit, log)
    notes = [*scenario.notes, *spares, *notes, *units]
    if draws is not None and check_count("draws", draws, 0) == 0:
        if fit is not None:
            notes.append(
                Note(
                    "estimates-as-known",
                    "With draws=0 the estimates count as known, so intervals are too narrow.",
                )
            )
        scenario, draws = replace(scenario, fit=None), None
    draws = None if draws is None else check_count("draws", draws, 2)
    futures = None if futures is None else check_count("futures", futures, 2)
    effects = scenario.effects(
        {*np.flatnonzero(np.bincount(observed.codes)).tolist(), *schedule.codes}
    )
    observed, levels = observed.facing(schedule, effects), [alpha / 2, 0.5, 1 - alpha / 2]
    exact = scenario.fit is None and not np.isfinite(schedule.pm_times).any()
    lives = {f"life_{name}": q for name, q in zip(_QUANTILES, levels, strict=True) if exact}
    known = observed.figures(schedule, lives)
    size, schedule = size_of(observed, schedule, 1 if scenario.fit is None else draws, futures, rng)
    values = None if scenario.fit is None else scenario.draws(size.draws, rng)
    found = simulate(observed, schedule, values, size, alpha, rng, truth)
    columns: dict[str, Any] = {
        name: known[name] for name in ("virtual_age", "intensity") if name in known
    }
    columns |= found.columns | known
    columns["life_mean"] = np.where(columns.pop("endless", False), np.inf, columns["life_mean"])
    cautions = _cautions(found, size, schedule, alpha, "life_mean" not in known)
    del columns["longest_life"]

    table = kind(columns, log.systems.rename("system"))
    if log.calendar is not None:
        table.insert(0, "as_of", log.date_at(log.end))
        table.insert(1, "until", log.date_at(log.end + schedule.horizon))
        for name in _QUANTILES:
            table[f"date_{name}"] = log.date_at(log.end + np.minimum(columns[f"life_{name}"], 1e30))
    mean, error = mean_and_error(found.totals[None], size.draws)
    table._totals, table._alpha, table.unit = np.sort(found.totals), alpha, log.unit
    table._draws, table._shared = size.draws, share_of_draws(found.totals, size.draws)
    limits = table._totals[ranks(levels, len(found.totals))]
    names = ["expected_failures", "stderr", *_QUANTILES]
    table.total = pd.Series([mean[0], error[0], *limits], names, name="total")
    assumed = [*notes, *_starts(log, schedule.horizon), *observed.notes]
    table.attrs["notes"] = tuple(dict.fromkeys([*cautions, *assumed]))
    if found.outcomes[[EXPLODES, TOO_LONG, UNDEFINED]].any():
        warnings.warn(cautions[0], ImperfectWarning, stacklevel=3)
    return table


@np.errstate(all="ignore")
def _cautions(
    found: Simulated, size: Size, schedule: Schedule, alpha: float, lives: bool
) -> list[Note]:
    outcomes, futures, cautions = found.outcomes, len(found.totals), []

    def share(*ways: int) -> str:
        return f"{100 * outcomes[list(ways)].sum() / (futures * len(found.columns['lower'])):.2g}%"

    if outcomes[EXPLODES] or outcomes[TOO_LONG]:
        how = f"explode or pass {schedule.max_events:,} events" if outcomes[TOO_LONG] else "explode"
        bounded = np.isinf(found.totals).sum() < futures - ranks([1 - alpha / 2], futures)[0]
        cautions.append(
            Note(
                "explodes",
                f"{share(EXPLODES, TOO_LONG)} of the systems' futures {how}, and count as "
                "infinite. So does a mean that includes one"
                + (
                    ": rely on the median and the interval."
                    if bounded
                    else ", and the fleet's interval has no upper end. Use a shorter horizon."
                ),
            )
        )
    if outcomes[UNDEFINED]:
        cautions.append(
            Note(
                "negative-intensity",
                f"In {share(UNDEFINED)} of the systems' futures the intensity turns negative, "
                "where the model has no meaning. They count as failing no more, so the forecast "
                "is too low.",
            )
        )
    if outcomes[OUTLASTS]:
        cautions.append(
            Note(
                "life-not-followed",
                f"{share(OUTLASTS)} of the systems' futures are still without a failure a time of "
                f"{schedule.follow:,.6g} beyond the horizon, and are followed no further. A time "
                "to failure that shows as infinite is therefore unknown. The counts are not "
                "affected.",
            )
        )
    longest = found.columns["longest_life"]
    if outcomes[OUTLASTS]:
        longest = np.where(longest < np.inf, longest, 0.0)  # those have their note
    if lives and (n := int((longest >= 0.2 * futures * found.columns["life_mean"]).sum())):
        cautions.append(
            Note(
                "life-mean-unsure",
                f"For {plural(n, 'system')} a few very long futures decide life_mean, which may "
                "have no finite value. Rely on life_median.",
            )
        )
    if alpha * min(futures, size.draws if size.draws > 1 else futures) < 4:
        cautions.append(
            Note(
                "few-futures",
                "The intervals reach further than so few draws= and futures= can show.",
            )
        )
    return cautions


def _for_spares(fit: BaseFit | None, observed: Observed) -> list[Note]:
    """What it means that the model counts tied failures as one."""
    for note in coded(observed.notes if fit is None else fit.assumptions, "ties-merged"):
        ratio = note.values["total"] / max(note.values["left"], 1)
        text = (
            "Failures at one time count as one, also in the spares. If each takes its own, about "
            f"{ratio:.3g} times as many are needed on average. To forecast them all, fit with "
            "ties='spread'."
        )
        return [Note("spares-for-ties", text, ratio=ratio)]
    return []


def _units(fit: BaseFit | None, log: Log) -> list[Note]:
    unit = log.unit
    if fit is None or bool(fit.log.unit) == bool(unit):
        return []
    return [
        Note(
            "unit-assumed",
            "Only one of the fit and the log has a unit. Both are taken as "
            f"{unit or fit.log.unit}.",
        )
    ]


def _starts(log: Log, horizon: Floats) -> list[Note]:
    """What it means that each forecast starts where its system's log stops."""
    notes = []
    if open_ := int((log.kind[log.offsets[1:] - 1] != END).sum()):
        notes.append(
            Note(
                "ends-at-event",
                f"The log of {plural(open_, 'system')} stops at an event, and the forecast starts "
                "there. If time has passed since without a failure, read the log with end=.",
            )
        )
    if log.calendar is not None:
        ends = log.date_at(log.end)
        if ends.max() - ends.min() > pd.Timedelta(days=1):
            notes.append(
                Note(
                    "ends-differ",
                    f"Each system is forecast from its own end of observation, from "
                    f"{ends.min():%Y-%m-%d} to {ends.max():%Y-%m-%d}. Leave retired systems out, "
                    "with log.select.",
                )
            )
    if past := int((horizon == 0).sum()):
        notes.append(
            Note(
                "horizon-passed",
                f"The log of {plural(past, 'system')} reaches the horizon, so none is left.",
            )
        )
    return notes
