"""The evidence as tables of text, and the page that holds it all."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

import imperfect
from imperfect.analysis.forecasts import Forecast
from imperfect.console import visible
from imperfect.display.reporting.answer import about, lasting
from imperfect.display.reporting.figures import pictures
from imperfect.display.reporting.study import Study
from imperfect.logs import Log
from imperfect.logs.log import downtime_lines, facts, role_lines
from imperfect.messages.words import plural, some, spell
from imperfect.policies import Optimum

if TYPE_CHECKING:
    from imperfect.display.reporting import Report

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
    log, fit, effort = study.given, study.fit, study.effort
    told = {*log.notes, *study.tie_notes}  # in the section on reading, and so nowhere else
    found: dict[str, Any] = {
        "facts": _facts(log),
        "log_notes": [*log.notes, *study.tie_notes],
        "excluded": _excluded(log),
        "trends": _tests(study.trends, told),
        "tests": _tests(study.tests, told),
        "checks": _tests(study.checks, told),
        "test_replicates": effort.test_replicates,
        "check_replicates": effort.check_replicates,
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


def render(report: Report, shown: Mapping[str, Any], words: Callable[[str], str]) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: _finalized(value, words),
    )
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        report=report, version=imperfect.__version__, **shown
    )


def _finalized(value: object, words: Callable[[str], str]) -> object:
    if not isinstance(value, str) or hasattr(value, "__html__"):
        return value
    return visible(value if value.startswith("data:image/") else words(value))


def _facts(log: Log) -> dict[str, str]:
    known = facts(log)
    systems = [f"{n:,} without a failure" for n in [known["systems_without_failure"]] if n]
    systems += [f"{n:,} not observed from new" for n in [known["late_entries"]] if n]
    lines = {
        "Systems": f"{log.n_systems:,}" + f" ({', '.join(systems)})" * bool(systems),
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


def _tests(table: pd.DataFrame, told: set[str]) -> Table | None:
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
    tested = study.fit and study.fit.model.name
    rows = [
        (
            str(name).replace("(", " (", 1) + ", tested" * (name == tested),
            _cell(row["delta"], "{:,.1f}".format),
            _cell(row["weight"], "{:.0%}".format),
            row["note"],
        )
        for name, row in study.comparison.iterrows()
    ]
    return Table(["Model", "AIC behind", "Weight", "Note"], rows, prose=1) if rows else None


def _forecast(study: Study, table: Forecast, told: set[str]) -> Table:
    notes = [note for note in table.notes if note not in told]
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
