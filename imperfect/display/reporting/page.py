"""The evidence as tables of text and as images, and the page that holds it all."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imperfect.analysis.forecasts import Forecast
from imperfect.assessment import Assessment
from imperfect.assessment.answer import about, lasting
from imperfect.assessment.study import FOR_TREND, Study
from imperfect.console import visible
from imperfect.display import plot
from imperfect.display.plot import style
from imperfect.errors import ImperfectWarning
from imperfect.logs import Log
from imperfect.logs.log import downtime_lines, facts, role_lines
from imperfect.messages import Note, plural, some, spell
from imperfect.models import Fit
from imperfect.policies import Optimum
from imperfect.version import VERSION

_ROWS = 15  # of a table with one for each system


@dataclass(frozen=True)
class Table:
    """The first column names the rows, and `prose` columns hold sentences."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    prose: int = 0


def evidence(study: Study, forecast: Forecast | None, best: Optimum | None) -> dict[str, Any]:
    """All that the page shows below the answers."""
    log, fit, workload = study.given, study.fit, study.workload
    told = {*log.notes, *study.tie_notes}  # in the section on reading, and so nowhere else
    sizes = [plural(log.n_systems, "system"), plural(log.n_failures, "failure")]
    sizes += [plural(log.n_pm, "PM")] if log.n_pm else []
    found: dict[str, Any] = {
        "scope": f"{', '.join(sizes)}, observed for {lasting(log.exposure, log.unit)} in all.",
        "facts": _facts(log),
        "log_notes": [*log.notes, *study.tie_notes],
        "excluded": _excluded(log),
        "trends": _tests(study.trends, told),
        "tests": _tests(study.tests, told),
        "checks": _tests(study.checks, told),
        "test_replicates": workload.test_replicates,
        "check_replicates": workload.check_replicates,
        "comparison": _comparison(study),
        "comparison_verdict": study.comparison.attrs.get("verdict"),
        "summary": None,
        "forecast": None if forecast is None else _forecast(study, forecast, told),
        "plan_notes": [] if best is None else [n for n in best.notes if n not in told],
    }
    if fit is not None:
        with study.attempt("The table of estimates"):
            summary = fit.summary(study.alpha)
            notes = [note for note in summary.notes if note not in told]
            found["summary"] = summary
            found["estimates"] = Table(summary.table[0], summary.table[1:], notes)
    return found | {"pictures": pictures(study, forecast, best)}


def render(report: Assessment, shown: Mapping[str, Any], words: Callable[[str], str]) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: _finalized(value, words),
    )
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(report=report, version=VERSION, **shown)


def _finalized(value: object, words: Callable[[str], str]) -> object:
    if not isinstance(value, str) or hasattr(value, "__html__"):
        return value
    return visible(value if value.startswith("data:image/") else words(value))


def _facts(log: Log) -> dict[str, str]:
    known = facts(log)
    systems = [f"{n:,} without a failure" for n in [known["systems_without_failure"]] if n]
    systems += [f"{n:,} not observed from new" for n in [known["late_entries"]] if n]
    lines = {
        "Systems": f"{log.n_systems:,}" + (f" ({', '.join(systems)})" if systems else ""),
        "Failures": f"{log.n_failures:,}",
        "PMs": f"{log.n_pm:,}",
        "Actions": some(log.actions),
        "Time observed": lasting(log.exposure, log.unit),
        "Time per failure": log.n_failures and lasting(log.exposure / log.n_failures, log.unit),
        **downtime_lines(known),
        "Period": known["first_date"] and f"{known['first_date']} to {known['last_date']}",
        "Further columns": some(known["columns"]),
        "Rows read": log.account and f"{log.account.n_rows:,}, {len(log.excluded):,} set aside",
        **role_lines(known),
    }
    return {label: str(value) for label, value in lines.items() if value}


def _excluded(log: Log) -> Table | None:
    table = log.excluded
    reasons = table["reason"].astype(str).str.replace(r", joined to row .*", "", regex=True)
    # Bad cells are each a reason, which quotes the cell.
    rare = ~reasons.isin(reasons.value_counts().index[:_ROWS])
    groups = table["row"].groupby(reasons.mask(rare, "other reasons"), sort=False)
    rows = [(str(reason), f"{len(own):,}", some(own.tolist(), 6)) for reason, own in groups]
    return Table(["Set aside because", "Rows", "Which"], rows, prose=1) if rows else None


def _cell(value: Any, write: Callable[[Any], str] = about) -> str:
    return "" if pd.isna(value) else write(value)


def _tests(table: pd.DataFrame, told: set[Note]) -> Table | None:
    rows = [
        (
            str(name),
            _cell(row["pvalue"], lambda p: "< 0.001" if p < 0.001 else f"{p:.3f}"),
            row["verdict"],
        )
        for name, row in table.iterrows()
    ]
    notes = [note for note in table.attrs.get("notes", ()) if note not in told]
    return Table(["Test", "p", "Verdict"], rows, notes, prose=1) if rows else None


def _comparison(study: Study) -> Table | None:
    rows = [
        (
            str(name).replace("(", " (", 1) + (", tested" if row["fit"] is study.fit else ""),
            _cell(row["delta"], "{:,.1f}".format),
            _cell(row["weight"], "{:.0%}".format),
            row["note"],
        )
        for name, row in study.comparison.iterrows()
    ]
    return Table(["Model", "AIC behind", "Weight", "Note"], rows, prose=1) if rows else None


def _forecast(study: Study, table: Forecast, told: set[Note]) -> Table:
    notes: list[str] = [note for note in table.notes if note not in told]
    shown: pd.DataFrame = table
    if study.tells_apart:
        shown = table.sort_values("life_median", kind="stable")
    if len(table) > _ROWS:
        which = "likely to fail soonest" if study.tells_apart else "first in the log"
        notes.insert(0, f"These are the {_ROWS} {which}, of {plural(len(table), 'system')}.")
    rows = [
        (
            spell(label),
            "> 99%" if row["p_failure"] > 0.99 else _cell(100 * row["p_failure"], "{:.2g}%".format),
            about(float(f"{row['expected_failures']:.2g}")),
            f"{row['lower']:,.0f} "
            + (f"to {row['upper']:,.0f}" if row["upper"] < math.inf else "or more"),
            about(row["life_median"]),
        )
        for label, row in shown.head(_ROWS).iterrows()
    ]
    wait = "Median wait" + (f" ({table.unit})" if table.unit else "")
    head = ["System", "Chance of a failure", "Expected", f"{study.level} interval", wait]
    return Table(head, rows, notes)


_WIDTH, _HEIGHT = 4.9, 3.5  # inches: the letters stay legible at a phone's width
_WORST = 15  # systems in a ranking
_LOOK = {"svg.fonttype": "none", "svg.hashsalt": "imperfect", "font.size": 10.5}


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str


class Gallery:
    """The pictures, by the section of the page that shows them."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.sections: dict[str, list[Picture]] = {}

    def add(
        self, section: str, title: str, caption: str, draw: Callable[..., Axes], rows: int = 0
    ) -> None:
        with (
            self.study.attempt(f"The plot “{title}”"),
            matplotlib.style.context(["default", _LOOK]),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", ImperfectWarning)
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            height = 1.5 + 0.17 * rows if 0 < rows <= style.NAMED else _HEIGHT
            figure, image = Figure((_WIDTH, height), layout="constrained"), io.BytesIO()
            token = style.FOR_BROWSER.set(True)
            try:
                draw(ax=figure.add_subplot())
            finally:
                style.FOR_BROWSER.reset(token)
            figure.savefig(image, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
            said = [str(w.message) for w in caught if w.category is ImperfectWarning]
            source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
            picture = Picture(title, " ".join([caption, *said]), source)
            self.sections.setdefault(section, []).append(picture)


def pictures(
    study: Study, forecast: Forecast | None, best: Optimum | None
) -> dict[str, list[Picture]]:
    gallery, log, fit, alpha = Gallery(study), study.given, study.fit, study.alpha
    caption = "Each row is a system, from the start of its observation to the end."
    gallery.add("log", "Events", caption, partial(plot.timeline, log), log.n_systems)
    if log.exposure:
        caption = "It bends up if failures come faster with age, and is straight if they do not."
        gallery.add("log", "Failures so far", caption, partial(plot.mcf, log, alpha=alpha))
    if fit is not None and study.log.n_failures >= FOR_TREND:
        _of_fit(gallery, fit)
    if forecast is not None:
        if len(forecast) > 1 and study.tells_apart:
            caption = "Within the horizon. Where the bars overlap, the order says little."
            draw = partial(plot.forecast, forecast, worst=_WORST)
            gallery.add("future", "Failures by system", caption, draw, min(len(forecast), _WORST))
        caption = "The chance that a stock meets all failures within the horizon."
        gallery.add("future", "Spares", caption, partial(plot.forecast, forecast, "spares"))
    if best is not None:
        caption = "A flat bottom means that the exact period matters little."
        gallery.add("plan", "Cost of the plan", caption, partial(plot.cost_curve, best))
    return gallery.sections


def _of_fit(gallery: Gallery, fit: Fit) -> None:
    study = gallery.study
    add, alpha = gallery.add, study.alpha

    curves = partial(plot.mcf, study.yardsticks, alpha=alpha, seed=study.seed)
    add("comparison", "Models against the log", "A good model stays within the bounds.", curves)
    if not fit.model.baseline.memoryless:
        doubt = "" if study.age_matters else " Ageing is not shown, so the slopes may be chance."
        caption = f"The failure rate over life, by the tested model.{doubt}"
        add("model", "Failure intensity", caption, partial(plot.intensity, fit))
    if study.way == "rises" and study.repairs is not None:
        caption = "How old a system behaves. Each drop is what maintenance took back."
        add("model", "Virtual age", caption, partial(plot.virtual_age, fit))
    if study.differ:
        caption = "A system is clearly worse than average if its whole bar lies right of 1."
        draw = partial(plot.frailty, fit, worst=_WORST, alpha=alpha)
        add("model", "How the systems differ", caption, draw, min(fit.log.n_systems, _WORST))
    names = [name for name in ("shape", "rho") if name in fit.params]
    if names and not (points := study.workload.profile_points):
        text = "Profile likelihoods are not drawn. plot.profile draws them."
        study.economies.append(Note("profiles-not-drawn", text))
        names = []
    captions = {
        "shape": "Above 1 the failure rate rises with age, and below 1 it falls.",
        "rho": "At 0 a repair takes back no age, and at 1 all that it can.",
    }
    for name in names:
        draw = partial(plot.profile, fit, name, alpha=alpha, points=points)
        add("model", f"Plausible values of {name}", captions[name], draw)
    check = partial(plot.residuals, fit, alpha=alpha)
    caption = "Dots below the band at the left mean bursts, and above it at the right long lulls."
    add("checks", "Times between failures", caption, partial(check, "rescaled"))
    caption = "A run of dots outside the band means a trend that the model lacks."
    add("checks", "Failures over life", caption, partial(check, "times"))
