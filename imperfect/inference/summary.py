"""A fit's summary, as text and as HTML."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

from imperfect.console import printable, printed, visible
from imperfect.core.readings import Reading
from imperfect.estimation.estimate import FIXED, OK
from imperfect.messages import WIDTH, bullet, number, plural, without_math

if TYPE_CHECKING:
    import pandas as pd

    from imperfect.inference.base import BaseFit


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, or leave it as the last line of a notebook cell.

    Attributes:
        verdicts: What the fit says, in plain words.
        table: The heading and the rows of the table of estimates.
        measures: The log-likelihood, the information criteria and derived values.
    """

    title: str
    verdicts: tuple[str, ...]
    table: tuple[tuple[str, ...], ...]
    measures: tuple[str, ...]
    notes: tuple[str, ...]

    @printed
    def __repr__(self) -> str:
        table = [[printable(visible(cell)) for cell in row] for row in self.table]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in table
        ]
        blocks = [
            [visible(self.title)],
            [textwrap.fill(visible(sentence), WIDTH) for sentence in self.verdicts],
            rows if len(rows) > 1 else [],
            list(map(visible, self.measures)),
            [bullet(note) for note in self.notes],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def _repr_html_(self) -> str:
        def each(tag: str, texts: tuple[str, ...]) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

        rows = "".join(
            f"<tr>{each('th', row[:1])}{each('td', row[1:])}</tr>" for row in self.table[1:]
        )
        return without_math(
            f"<p><strong>{escape(self.title)}</strong></p>{each('p', self.verdicts)}"
            f"<table><thead><tr>{each('th', self.table[0])}</tr></thead><tbody>{rows}</tbody>"
            f"</table>{each('p', self.measures)}<ul>{each('li', self.notes)}</ul>"
        )


def summarise(fit: BaseFit, intervals: pd.DataFrame, alpha: float) -> Summary:
    level = f"{100 * (1 - alpha):.6g}%"
    readings = {
        str(name): Reading(str(name), value, lower, upper, status, level)
        for (name, value), lower, upper, status in zip(
            fit.params.items(), intervals["lower"], intervals["upper"], fit.status, strict=True
        )
    }
    table: list[tuple[str, ...]] = [("", "estimate", "std. error", f"{level} interval", "")]
    table += [
        _row(r, error, fit.converged) for r, error in zip(readings.values(), fit.bse, strict=True)
    ]

    measures = [fit._measures()]
    if len(fit.derived):
        measures.append("derived: " + ", ".join(f"{n} {v:.4g}" for n, v in fit.derived.items()))
    log = fit.log
    sizes = [plural(log.n_systems, "system"), plural(log.n_failures, "failure")]
    sizes += [plural(log.n_pm, "PM")] if log.n_pm else []
    sizes += [f"time in {log.unit}"] if log.unit else []
    said = ["The fit did not converge, so it says nothing about ageing or repairs."]
    return Summary(
        title=f"{fit.model.name}, {fit.model.title}: {', '.join(sizes)}",
        verdicts=tuple(fit._verdicts(readings) if fit.converged else said),
        table=tuple(table),
        measures=tuple(measures),
        notes=(
            *fit.cautions,
            *(intervals.attrs["notes"] if fit.converged else ()),
            *fit.assumptions,
        ),
    )


def _row(reading: Reading, error: float, converged: bool) -> tuple[str, ...]:
    if reading.status == FIXED:
        return reading.name, number(reading.value), "", "", FIXED
    trusted = converged and reading.status == OK
    return (
        reading.name,
        number(reading.value),
        f"{error:.3g}" if trusted else "none",
        f"{number(reading.lower)} to {number(reading.upper)}",
        "" if reading.status == OK else reading.status,
    )
