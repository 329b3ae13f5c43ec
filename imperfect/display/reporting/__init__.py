"""`report`: from a log to answers in plain words, and one page that holds their evidence."""

from __future__ import annotations

import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from imperfect.analysis.forecasts.planned_pm import Span
from imperfect.assessment import Answer, Assessment, assess
from imperfect.console import printed, visible
from imperfect.core.process import Ties
from imperfect.core.structure import Initial
from imperfect.errors import FileError, ImperfectWarning
from imperfect.files import write_bytes
from imperfect.logs import Log
from imperfect.messages import WIDTH, Note
from imperfect.numerics.streams import Seed

__all__ = ["Answer", "Report", "report"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Assessment):
    """Made by `report`: an `Assessment` with a `title` and a page.

    It prints as its answers, and a notebook shows the page.
    """

    title: str
    _evidence: Mapping[str, Any]
    _page: str = ""

    def to_html(self) -> str:
        """The page. It needs no other file, no script and no network."""
        return self._page

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. It replaces an earlier page, but no file of another kind."""
        check_target(path)
        write_bytes(path, self._page.encode())

    def to_dict(self) -> dict[str, Any]:
        """The answers and their terms, as plain values."""
        plain = super().to_dict()
        return {"answers": plain["answers"], "title": self.title} | plain

    @printed
    def __repr__(self) -> str:
        return f"{textwrap.fill(visible(self.title), WIDTH)}\n\n{super().__repr__()}"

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
    """Answer the usual questions about a log, and lay out the evidence on one page.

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
        title: The heading of the page.
        alpha: The level of the tests, and one minus that of the intervals.
        seed: One seed gives one page.

    Returns:
        A `Report`. For the answers alone, `imperfect.assessment.assess` is quicker.
    """
    from imperfect.display.reporting import page  # it loads matplotlib, which is slow

    terms: dict[str, Any] = {"initial": initial, "ties": ties, "resolution": resolution}
    terms |= {"repair_cost": repair_cost, "replacement_cost": replacement_cost, "pm_cost": pm_cost}
    found = assess(log, horizon=horizon, alpha=alpha, seed=seed, **terms)
    with warnings.catch_warnings(action="ignore", category=ImperfectWarning):  # notes say the same
        shown = page.evidence(study := found._study, found.forecast, found.optimum)
    # Drawing may leave out parts too.
    parts: Any = vars(found) | {"omitted": study.omitted, "notes": tuple(study.economies)}
    return reworded(Report(**parts, title=str(title), _evidence=shown), str)


def reworded(found: Report, words: Callable[[str], str]) -> Report:
    """With its page, and with every sentence passed through `words`."""
    from imperfect.display.reporting import page

    def each(texts: Iterable[str]) -> tuple[str, ...]:
        return tuple(t.reworded(words(t)) if isinstance(t, Note) else words(t) for t in texts)

    return replace(
        found,
        answers={
            key: replace(a, headline=words(a.headline), details=each(a.details))
            for key, a in found.answers.items()
        },
        cautions=each(found.cautions),
        limits=each(found.limits),
        omitted={part: words(why) for part, why in found.omitted.items()},
        notes=each(found.notes),
        _page=page.render(found, found._evidence, words),
    )
