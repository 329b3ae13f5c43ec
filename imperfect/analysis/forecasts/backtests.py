"""`backtest`: fit up to a cut-off, forecast, and score the forecast on what followed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from imperfect.analysis.forecasts.forecast import (
    Forecast,
    observe,
    predict,
    ranked_probability_score,
)
from imperfect.analysis.forecasts.planned_pm import Span, horizons, without_pm
from imperfect.core.effects import NOTHING
from imperfect.core.process import Process, Ties
from imperfect.errors import LogError, ModelError
from imperfect.inference.base import BaseFit
from imperfect.inference.scenario import Scenario, check_unit
from imperfect.likelihoods.ties import resolve_ties
from imperfect.logs import END, FAILURE, PM, Log
from imperfect.logs.clock import Moment
from imperfect.logs.reading.read import as_log
from imperfect.messages import plural
from imperfect.models.base import Model
from imperfect.numerics.arrays import Floats, group_of, padded
from imperfect.numerics.streams import Seed


class Backtest(Forecast):
    """Made by `backtest`: a forecast with the columns `observed`, `covered` and `score`.

    Attributes:
        fit: The fit up to the cut-off, or the process that was given.
        scores: Over the systems that were observed beyond the cut-off: the intervals' `coverage`,
            the `bias` and `absolute_error` of the expected failures, the `brier` score of
            `p_failure`, the mean ranked probability `score`, and the `skill`, which is the share
            of that score saved against one constant rate for all systems.
    """

    _metadata: ClassVar[list[str]] = [*Forecast._metadata, "fit", "scores"]
    fit: BaseFit | Process
    scores: pd.Series[float]

    def _sentences(self) -> list[str]:
        total, scores = self.total, self.scores
        inside = total["lower"] <= total["observed"] <= total["upper"]
        return [
            *super()._sentences(),
            f"{total['observed']:,.0f} followed, which is {'inside' if inside else 'outside'} it. "
            f"The systems' own intervals held for {scores['coverage']:.0%} of them. The forecast "
            f"scores {abs(scores['skill']):.0%} {'better' if scores['skill'] >= 0 else 'worse'} "
            "than a constant rate.",
        ]


def backtest(
    model: Model | BaseFit | Process,
    log: Log | pd.DataFrame,
    *,
    cut: Moment,
    horizon: Span | None = None,
    alpha: float = 0.05,
    fixed: Mapping[str, float] | None = None,
    assume: Mapping[str, float] | None = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    draws: int | None = None,
    futures: int | None = None,
    seed: Seed = 0,
) -> Backtest:
    """Fit a model to the log as it stood at a cut-off, and score its forecast on what followed.

    The PM that followed is taken as planned, and covariates keep their values at the cut-off.

    Args:
        model: A model. A process is scored as it is, and a fit is fitted again, with its fixed
            values and priors.
        cut: A date, or an age, as in `Log.cut`.
        horizon: How far to look. By default, and at most, to each system's end of observation.
        fixed: As in `Model.fit`. The other keywords are those of `forecast`.
    """
    log, (fit, fixed) = as_log(log), _unfitted(model, fixed)
    early = log.cut(cut)
    if isinstance(model, BaseFit):
        check_unit(model, log)
    if isinstance(model, BaseFit) and model.priors is not None:
        priors = {name: law for name, law in model.priors.items() if name not in (fixed or {})}
        fit = fit.fit_bayes(early, priors, fixed=fixed, ties=ties, resolution=resolution, seed=seed)
    elif isinstance(fit, Model):
        fit = fit.fit(early, fixed=fixed, ties=ties, resolution=resolution)
    scenario = Scenario.of(fit, assume)
    observed = observe(scenario, early, ties, resolution)
    whole = resolve_ties(observed.process.model, log, ties, resolution)[0]

    rows = whole.systems.get_indexer(early.systems)
    ahead = whole.end[rows] - early.end
    if not (scored := ahead > 0).any():
        raise LogError(f"no system is observed both before and after {cut}. Cut elsewhere.")
    if horizon is not None:
        ahead = np.minimum(ahead, horizons(early, horizon))
    owner = early.systems.get_indexer(whole.systems)[group_of(whole.offsets)]
    since = whole.time - early.end[owner]
    within = (owner >= 0) & (since > 0) & (since <= ahead[owner])
    failed = owner[within & (whole.kind == FAILURE)]
    truth = np.bincount(failed, minlength=len(ahead)).astype(np.float64)

    first = np.full(len(ahead), np.inf)
    later = (owner >= 0) & (since > 0) & (whole.kind == PM)
    np.minimum.at(first, owner[later], since[later])
    observed = observed.knowing_pm(np.minimum(first, whole.end[rows] - early.end), first < np.inf)
    schedule, notes = without_pm(scenario, observed, ahead)
    if (pms := within & (whole.kind == PM)).any():
        codes = padded(
            owner[pms], observed.process.model.effects.codes(whole)[pms] * 1.0, len(ahead), NOTHING
        )
        times = padded(owner[pms], since[pms], len(ahead), np.inf)
        schedule = schedule._replace(pm_times=times, pm_codes=codes.astype(np.int64))
        notes.add(
            "pm-as-it-followed", "The PM that followed is taken as planned, with none after it."
        )
    stopped = (whole.kind[whole.offsets[1:] - 1] != END)[rows] & (
        ahead == whole.end[rows] - early.end
    )
    if n := int((stopped & scored).sum()):
        notes.add(
            "ends-at-event",
            f"The log of {plural(n, 'system')} stops at an event and not at a set time, which "
            "makes the forecast look too low. A shorter horizon= avoids that.",
        )
    size: dict[str, Any] = {"alpha": alpha, "draws": draws, "futures": futures, "seed": seed}
    table = predict(Backtest, scenario, observed, schedule, notes, truth=truth, **size)
    table.insert(len(table.columns), "observed", truth.astype(np.int64))
    table["covered"] = (table["lower"] <= truth) & (truth <= table["upper"])
    table["score"] = table.pop("score")
    table.fit, table.total["observed"] = fit, truth.sum()
    rate = observed.log.n_failures / early.exposure
    table.scores = _scores(table[scored], _poisson_score(rate * ahead[scored], truth[scored]))
    return table


def _unfitted(
    model: object, fixed: Mapping[str, float] | None
) -> tuple[Any, Mapping[str, float] | None]:
    """A fit has seen what followed, so only what it was given counts."""
    if isinstance(model, BaseFit):
        return model.model, model.fixed | dict(fixed or {})
    if fixed and not isinstance(model, Model):
        raise ModelError("fixed= is for a model that is to be fitted. Use assume= for a process.")
    return model, fixed


def _poisson_score(means: Floats, truth: Floats) -> float:
    from scipy import stats

    distinct, which = np.unique(means, return_inverse=True)
    quantiles = np.asarray(stats.poisson.ppf((np.arange(500) + 0.5) / 500, distinct[:, None]))
    return float(ranked_probability_score(quantiles[which], truth).mean())


def _scores(table: pd.DataFrame, reference: float) -> pd.Series[float]:
    miss, score = table["expected_failures"] - table["observed"], table["score"].mean()
    scores = {
        "coverage": table["covered"].mean(),
        "bias": miss.mean(),
        "absolute_error": miss.abs().mean(),
        "brier": ((table["p_failure"] - (table["observed"] > 0)) ** 2).mean(),
        "score": score,
        "skill": 1 - score / reference if reference else 0.0 if score == 0 else -np.inf,
    }
    return pd.Series(scores, name="scores")
