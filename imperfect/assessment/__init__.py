"""The usual questions about a log, answered in plain words. `imperfect.report` adds the page."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import pandas as pd

from imperfect.analysis.forecasts import Forecast
from imperfect.analysis.forecasts.planned_pm import Span, horizons
from imperfect.assessment import advice, findings, limits, outlook
from imperfect.assessment.answer import Answer
from imperfect.assessment.study import Study
from imperfect.console import printed, visible
from imperfect.core.process import Ties
from imperfect.core.structure import Initial, check_initial
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.logs import Log
from imperfect.logs.log import downtime_lines, facts
from imperfect.logs.reading.read import as_log
from imperfect.messages import WIDTH, bullet
from imperfect.models import Fit
from imperfect.numerics.streams import Seed, generator
from imperfect.policies import Optimum

__all__ = ["Answer", "Assessment", "assess"]

_LEAST_ALPHA = 0.001  # below it the simulations would take hours


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment:
    """The answers about a log, and the results behind them. Made by `assess`.

    Attributes:
        log: The log, as it was read.
        answers: An `Answer` for each of the keys `ageing`, `repairs`, `pm`, `worst`, `next` and
            `action`.
        cautions: Reasons to doubt every answer.
        limits: What these data cannot tell.
        omitted: Why a part could not be computed, by its name.
        notes: Where effort was saved on a large log or a slow model.
        fit: The model that was tested. With `forecast` and `optimum`, None if there is none.
        alpha: The level of the tests.
        seed: The one that repeats it.
    """

    log: Log
    answers: Mapping[str, Answer]
    cautions: tuple[str, ...]
    limits: tuple[str, ...]
    omitted: Mapping[str, str]
    notes: tuple[str, ...]
    fit: Fit | None
    forecast: Forecast | None
    optimum: Optimum | None
    alpha: float
    seed: int
    _study: Study  # the tests and tables that a page shows as evidence

    def to_dict(self) -> dict[str, Any]:
        """The answers and their terms, as plain values."""
        names = "cautions", "limits", "omitted", "notes", "alpha", "seed"
        return {
            "answers": {key: asdict(answer) for key, answer in self.answers.items()},
            **{name: getattr(self, name) for name in names},
            "model": None if self.fit is None else self.fit.model.name,
            "log": facts(self.log),
        }

    @printed
    def __repr__(self) -> str:
        blocks = [textwrap.fill(visible(text), WIDTH) for text in self.cautions]
        blocks += map(repr, self.answers.values())
        downtime = [f"{label}: {text}." for label, text in downtime_lines(facts(self.log)).items()]
        sections = {
            "Downtime": downtime,
            "What these data cannot tell": self.limits,
            "Not computed": [f"{part}. {why}" for part, why in self.omitted.items()],
            "Where time was saved": self.notes,
            "How the log was read": self.log.notes,
        }
        blocks += ["\n".join([head, *map(bullet, own)]) for head, own in sections.items() if own]
        return "\n\n".join(blocks)


def assess(
    log: Log | pd.DataFrame,
    *,
    horizon: Span | None = None,
    repair_cost: float | None = None,
    replacement_cost: float | None = None,
    pm_cost: float | None = None,
    initial: Initial = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    alpha: float = 0.05,
    seed: Seed = 0,
) -> Assessment:
    """Answer the usual questions about a log, or say that it cannot. It draws nothing.

    It asks whether the systems age, whether repairs and preventive maintenance help, which
    systems are worst, what will fail next, and what should be done. The model that is tested
    follows from the size of the log, since testing the winner of a comparison would find effects
    in too many logs that have none.

    Args:
        log: A Log, or a table that `read_log` reads without options.
        horizon: How far to forecast, as in `forecast`. By default a year, or about a quarter of
            a system's window.
        repair_cost: All that a failure costs. With `replacement_cost`, `pm_cost` or both, it
            looks for the cheapest plan.
        replacement_cost: The cost of a planned replacement, which makes a system new.
        pm_cost: The cost of one preventive maintenance.
        initial: How observation starts, as for a model. If systems enter late, the default is
            the usual virtual age, unless their real ages fit clearly better.
        ties: What to do with failures at one time, as in `Model.fit`. By default they are
            merged, and coarse times are jittered.
        resolution: The step in which times were recorded, as in `Model.fit`.
        alpha: The level of the tests, and one minus that of the intervals; from 0.001 to 0.5.
        seed: One seed gives one set of answers.

    Returns:
        An `Assessment`, which prints as its answers. A part that cannot be computed raises
        nothing: its reason is in `omitted`.

    Examples:
        >>> import imperfect as imp
        >>> from imperfect.assessment import assess
        >>> found = assess(imp.datasets.load("signal_012110"), horizon="2 years")
        >>> found.answers["ageing"].headline
        'These data cannot tell. They rule out neither ageing nor a constant rate.'
        >>> found.answers["next"].verdict
        'estimate'
    """
    log, costs = as_log(log), advice.Costs(repair_cost, replacement_cost, pm_cost)
    check_alpha(alpha)
    if not _LEAST_ALPHA <= alpha <= 0.5:
        raise ModelError(f"a report's alpha must lie from {_LEAST_ALPHA} to 0.5, not {alpha!r}.")
    horizons(log, horizon := outlook.usual_horizon(log) if horizon is None else horizon)
    drawn = int(generator(seed).integers(1 << 31))
    seed = int(seed) if isinstance(seed, Integral) else drawn
    with warnings.catch_warnings(action="ignore", category=ImperfectWarning):  # notes say the same
        study = Study(log, check_initial(initial), ties, resolution, alpha, seed)
        questions = findings.ageing, findings.repairs, findings.pm, findings.worst
        answers = {question.__name__: question(study) for question in questions}
        answers["next"], forecast = outlook.next_failures(study, horizon)
        answers["action"], optimum = advice.action(study, costs, answers["pm"])
    return Assessment(
        log=log,
        answers=answers,
        cautions=tuple(limits.cautions(study)),
        limits=tuple(limits.limits(study)),
        omitted=study.omitted,
        notes=tuple(study.economies),
        fit=study.fit,
        forecast=forecast,
        optimum=optimum,
        alpha=alpha,
        seed=seed,
        _study=study,
    )
