"""`report`: from a log to answers in plain words, and one page that holds their evidence."""

from __future__ import annotations

import os
import textwrap
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from html import escape
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from imperfect.analysis.forecasts import Forecast
from imperfect.analysis.forecasts.planned_pm import Span, horizons
from imperfect.console import printed, visible
from imperfect.display.reporting import advice, findings, limits, outlook
from imperfect.display.reporting.answer import Answer, lasting
from imperfect.display.reporting.study import Study
from imperfect.errors import FileError, ImperfectWarning, ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.files import write_bytes
from imperfect.likelihoods.initial import Initial, check_initial
from imperfect.likelihoods.ties import Ties
from imperfect.logs import Log
from imperfect.logs.log import downtime_lines, facts
from imperfect.logs.reading.read import as_log
from imperfect.messages.tables import WIDTH, bullet
from imperfect.messages.words import plural
from imperfect.models import Fit
from imperfect.numerics.streams import Seed, generator
from imperfect.policies import Optimum

__all__ = ["Answer", "Report", "report"]

_LEAST_ALPHA = 0.001  # below it the simulations would take hours


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report:
    """Made by `report`. It prints as its answers, and a notebook shows the page.

    Attributes:
        answers: By the keys `ageing`, `repairs`, `pm`, `worst`, `next` and `action`.
        cautions: Reasons to doubt every answer.
        limits: What these data cannot tell.
        omitted: Why a part could not be computed, by its name.
        notes: Where effort was saved on a large log or a slow model.
        fit: The model that was tested. With `forecast` and `optimum`, None if there is none.
        seed: The one that repeats the page.
    """

    title: str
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
    _evidence: Mapping[str, Any]
    _page: str = ""

    def to_html(self) -> str:
        """The page. It needs no other file, no script and no network."""
        return self._page

    def to_dict(self) -> dict[str, Any]:
        """The answers and their terms, as plain values."""
        names = "title", "cautions", "limits", "omitted", "notes", "alpha", "seed"
        return {
            "answers": {key: asdict(answer) for key, answer in self.answers.items()},
            **{name: getattr(self, name) for name in names},
            "model": None if self.fit is None else self.fit.model.name,
            "log": facts(self.log),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. It replaces an earlier page, but no file of another kind."""
        check_target(path)
        write_bytes(path, self._page.encode())

    @printed
    def __repr__(self) -> str:
        blocks = [textwrap.fill(visible(text), WIDTH) for text in (self.title, *self.cautions)]
        blocks += map(repr, self.answers.values())
        downtime = [f"{label}: {text}." for label, text in downtime_lines(facts(self.log)).items()]
        for heading, items in (
            ("Downtime", downtime),
            ("What these data cannot tell", self.limits),
            ("Not computed", [f"{part}. {why}" for part, why in self.omitted.items()]),
            ("Where time was saved", self.notes),
            ("How the log was read", self.log.notes),
        ):
            blocks += ["\n".join([heading, *map(bullet, items)])] * bool(items)
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles out of the notebook, and the notebook's MathJax out of it.
        return (
            f'<iframe sandbox title="{escape(visible(self.title))}" srcdoc="{escape(self._page)}" '
            'style="width:100%;height:44rem;border:1px solid #ccc"></iframe>'
        )


def check_target(path: str | os.PathLike[str]) -> None:
    """A Log does not know its file, so whatever is there must be a page already."""
    target = Path(path).expanduser()
    try:
        if target.is_dir() or not target.parent.is_dir():
            why = "it is a folder" if target.is_dir() else "its folder does not exist"
            raise FileError(f"cannot write {path}: {why}. Check the path.")
        if target.is_file():
            with target.open("rb") as file:
                start = file.read(200).lstrip().lower()
            if start and not start.startswith((b"<!doctype html", b"<html")):
                raise FileError(
                    f"writing {path} would overwrite a file that is no page. Choose another name."
                )
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}. Check the path.") from None


def report(
    log: Log | pd.DataFrame,
    *,
    horizon: Span | None = None,
    repair_cost: float | None = None,
    replacement_cost: float | None = None,
    pm_cost: float | None = None,
    initial: Initial = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    title: str = "Reliability report",
    alpha: float = 0.05,
    seed: Seed = 0,
) -> Report:
    """Answer the usual questions about a log, or say that it cannot.

    Args:
        log: A Log, or a table that `read_log` reads without options.
        horizon: How far to forecast, as in `forecast`. By default a year, or about a quarter of
            a system's window.
        repair_cost: All that a failure costs. With `replacement_cost`, `pm_cost` or both, the
            report looks for the cheapest plan.
        initial: As for a model. If systems enter late, the default is the usual virtual age,
            unless their real ages fit clearly better.
        ties: As in `Model.fit`, with `resolution`. By default ties are merged, and coarse times
            are jittered.
        alpha: The level of the tests, and one minus that of the intervals.
        seed: One seed gives one page.
    """
    from imperfect.display.reporting import page  # it loads matplotlib, which is slow

    log, costs = as_log(log), advice.Costs(repair_cost, replacement_cost, pm_cost)
    check_alpha(alpha)
    if not _LEAST_ALPHA <= alpha <= 0.5:
        raise ModelError(f"a report's alpha must lie from {_LEAST_ALPHA} to 0.5, not {alpha!r}.")
    horizons(log, horizon := outlook.usual_horizon(log) if horizon is None else horizon)
    drawn = int(generator(seed).integers(1 << 31))
    seed = int(seed) if isinstance(seed, Integral) else drawn
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ImperfectWarning)  # the notes say the same
        study = Study(log, check_initial(initial), ties, resolution, alpha, seed)
        answers = {
            "ageing": findings.ageing(study),
            "repairs": findings.repairs(study),
            "pm": findings.pm(study),
            "worst": findings.worst(study),
        }
        answers["next"], forecast = outlook.next_failures(study, horizon)
        answers["action"], optimum = advice.action(study, costs, answers["pm"])
        shown = page.evidence(study, forecast, optimum) | {"scope": _scope(log)}
    found = Report(
        title=str(title),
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
        _evidence=shown,
    )
    return reworded(found, str)


def reworded(found: Report, words: Callable[[str], str]) -> Report:
    """With its page, and with every sentence passed through `words`."""
    from imperfect.display.reporting import page

    return replace(
        found,
        answers={
            key: replace(a, headline=words(a.headline), details=[*map(words, a.details)])
            for key, a in found.answers.items()
        },
        cautions=tuple(map(words, found.cautions)),
        limits=tuple(map(words, found.limits)),
        omitted={part: words(why) for part, why in found.omitted.items()},
        notes=tuple(map(words, found.notes)),
        _page=page.render(found, found._evidence, words),
    )


def _scope(log: Log) -> str:
    sizes = [plural(log.n_systems, "system"), plural(log.n_failures, "failure")]
    sizes += [plural(log.n_pm, "PM")] * bool(log.n_pm)
    return f"{', '.join(sizes)}, observed for {lasting(log.exposure, log.unit)} in all."
