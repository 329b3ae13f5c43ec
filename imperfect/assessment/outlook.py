"""What will fail next."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from imperfect.analysis.forecasts import Forecast, forecast
from imperfect.analysis.forecasts.planned_pm import Span, horizons
from imperfect.assessment import records
from imperfect.assessment.answer import Answer, about, lasting, listed
from imperfect.assessment.findings import CANNOT
from imperfect.assessment.study import Study
from imperfect.errors import ModelError
from imperfect.logs import FAILURE, Log
from imperfect.logs.clock import length_in
from imperfect.messages import plural, spell
from imperfect.models import HPP, Fit
from imperfect.numerics.arrays import Bools, Floats, group_of

_QUESTION = "What will fail next?"
_NAMED = 3  # systems


def usual_horizon(log: Log) -> float:
    """A year if the windows hold three, or else a round time of at most a quarter of a window."""
    windows = log.end - log.entry
    if not windows.any():
        return 1.0
    window = float(np.median(windows[windows > 0]))
    dated = log.calendar is not None or log.unit in ("days", "weeks", "months", "years")
    if dated and window >= 3 * (year := float(f"{length_in(log.unit, '1 year', ''):.3g}")):
        return year
    power = 10.0 ** math.floor(math.log10(window / 4))
    return max(step * power for step in (1, 2, 5) if step == 1 or step * power <= window / 4)


def next_failures(study: Study, horizon: Span) -> tuple[Answer, Forecast | None]:
    running = records.in_service(study.given)
    spans = horizons(study.log.select(running), horizon)
    when = f"up to {spell(horizon)}"
    if np.ptp(spans) <= 1e-9 * spans.max():
        when = f"in the next {lasting(spans[0], study.log.unit)}"
    if not study.log.n_failures or not study.log.exposure:
        return _without_failures(study, spans, when), None
    with study.attempt("The forecast"):
        fit = _model(study)
        part: dict[str, Any] = {}
        if not running.all():
            part = {"log": fit.log.select(running), "ties": "keep"}
        draws = study.workload.forecast_draws if fit is study.fit else None
        table = forecast(
            fit, horizon=horizon, alpha=study.alpha, draws=draws, seed=study.seed, **part
        )
        return _told(study, fit, table, running, spans, when), table
    reason = study.omitted["The forecast"]
    return Answer(_QUESTION, "not-computed", "This could not be computed.", [reason]), None


def _model(study: Study) -> Fit:
    """It has no more in it than was shown, since a shape that is chance forecasts wildly."""
    if study.fit is not None and (study.way in ("rises", "falls", "borderline") or study.trend):
        return study.fit
    return study.fitted(HPP(frailty="gamma" if study.differ else None))


def _without_failures(study: Study, spans: Floats, when: str) -> Answer:
    log = study.log
    if not log.exposure:
        remedy = "Give the window of observation with start= and end=."
        return Answer(_QUESTION, "cannot-tell", f"{CANNOT}: they cover no running time.", [remedy])
    rate = -math.log(study.alpha) / log.exposure
    most = rate * float(spans.sum())
    return Answer(
        _QUESTION,
        "cannot-tell",
        f"{CANNOT}, but they put a ceiling on it.",
        [
            f"There was no failure in {lasting(log.exposure, log.unit)}. If the failure "
            f"rate is constant, the mean time between failures is at least "
            f"{lasting(1 / rate, log.unit)}, with {study.level} confidence.",
            f"The expected number of failures {when} is then at most {about(most)}. Wear that has "
            "not yet begun would raise it.",
        ],
        {"rate_upper": rate, "expected_upper": most, "horizon": float(spans.max())},
    )


def _told(
    study: Study, fit: Fit, table: Forecast, running: Bools, spans: Floats, when: str
) -> Answer:
    total, log = table.total, fit.log.select(running)
    mean, lower, upper = (float(total[name]) for name in ("expected_failures", "lower", "upper"))
    figures: dict[str, Any] = {"expected_failures": mean, "lower": lower, "upper": upper}
    figures |= {"model": fit.model.name, "horizon": float(spans.max()), "soonest": []}
    if total["median"] == math.inf:
        headline = f"{CANNOT}: in most futures of the model, failures grow without bound."
        return Answer(_QUESTION, "cannot-tell", headline, ["Give a shorter horizon=."], figures)
    middle = mean if mean <= upper or upper == 0 else float(total["median"])
    number = f"{middle:.2g}" if middle < 10 else f"{middle:,.0f}"
    end = f"to {upper:,.0f}" if upper < math.inf else "or more"
    headline = (
        f"About {number} failure{'' if number == '1' else 's'} {when} "
        f"({study.level} prediction interval {lower:,.0f} {end})."
    )
    details = []
    if len(table) > 1 and study.tells_apart:
        soonest = table.sort_values("life_median", kind="stable")["life_median"].head(_NAMED)
        figures["soonest"] = soonest.reset_index().to_dict("records")
        waits = [about(wait) for wait in soonest]
        details.append(
            f"Likely to fail soonest: {listed(list(soonest.index))}. They have an even chance of "
            f"failing within {', '.join(waits[:-1])} and {lasting(soonest.iloc[-1], log.unit)}."
        )
        if len(table) > 2 * _NAMED:
            details[-1] += f" For the median system it is {about(table['life_median'].median())}."
    elif len(table) > 1:
        details.append(f"{CANNOT} which system is first: none is shown to be more at risk.")
    else:
        wait = lasting(table["life_median"].iloc[0], log.unit)
        details.append(f"There is an even chance of a failure within {wait}.")
    try:
        figures["spares"] = spares = table.spares(1 - study.alpha)
        if spares < math.inf:
            enough = f"{plural(int(spares), 'spare')} will do with {study.level} probability"
            details.append(f"If each failure takes one, {enough}.")
    except ModelError:
        study.omitted["The number of spares"] = "It takes more futures. forecast has futures=."
    if (spans <= log.end - log.entry).all():
        recent = (log.kind == FAILURE) & (log.time > (log.end - spans)[group_of(log.offsets)])
        figures["recent_failures"] = int(recent.sum())
        had = plural(int(recent.sum()), "failure")
        outside = not lower <= recent.sum() <= upper and (study.misfit or not study.age_matters)
        changed = (
            " That is outside the interval, so conditions may have changed." if outside else ""
        )
        details.append(f"For scale, the last stretch of that length had {had}.{changed}")
    return Answer(_QUESTION, "estimate", headline, [*details, *_terms(study, fit, log)], figures)


def _terms(study: Study, fit: Fit, log: Log) -> list[str]:
    """What the forecast takes for granted."""
    terms = []
    if fit.model.baseline.memoryless:
        terms.append("This takes the failure rate as constant. With wear there will be more.")
    elif log.n_pm:
        terms.append("Regular PM is taken to go on as in the log, and irregular PM to stop.")
    if study.log.n_failures < study.given.n_failures:
        terms.append("Failures at one time count as one, also in the spares.")
    if study.misfit:
        terms.append("The model does not fit, so the interval may be too narrow.")
    if len(gone := study.log.systems.difference(log.systems, sort=False)):
        which = listed(list(gone)) if len(gone) <= 5 else plural(len(gone), "system")
        terms.append(f"It leaves out {which} as retired: the records stop before the others'.")
    if log.calendar is None:
        many = " Leave retired systems out of it." if log.n_systems > 1 else ""
        return [*terms, f"It counts from the end of each system's log.{many}"]
    read = study.given.select(study.given.systems.isin(log.systems))  # before any jitter
    ends = read.date_at(read.end)
    if ends.max() - ends.min() <= pd.Timedelta(days=1):
        return [*terms, f"It counts from {ends.max():%Y-%m-%d}."]
    return [
        *terms,
        f"It counts from each system's last record, which lies between {ends.min():%Y-%m-%d} and "
        f"{ends.max():%Y-%m-%d}. If they ran on without a failure, give the end with end=.",
    ]
