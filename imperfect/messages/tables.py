"""A table that shows its cautions, since nobody looks in `attrs` unasked."""

import textwrap
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import pandas as pd

from imperfect.console import printable, printed, visible

WIDTH = 88


class NotedFrame(pd.DataFrame):
    """A DataFrame that prints `attrs["verdict"]` and `attrs["notes"]` below itself.

    Whatever is derived from it is a plain DataFrame.
    """

    @printed
    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", 120):
            table = laid_out(self._shown())
        verdict = textwrap.fill(visible(self.attrs.get("verdict", "")), WIDTH)
        notes = "\n".join(map(bullet, self.attrs.get("notes", ())))
        return "\n\n".join(part for part in (table, verdict, notes) if part)

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.max_colwidth", None):
            table = self._shown()._repr_html_()
        verdict = f"<p>{escape(self.attrs['verdict'])}</p>" if "verdict" in self.attrs else ""
        return table and with_notes(table + verdict, self.attrs.get("notes", ()))

    def _shown(self) -> Any:
        frame = pd.DataFrame(self)
        if "fit" in frame and frame["fit"].dtype == object:
            frame = frame.assign(fit=["" if fit is None else "<Fit>" for fit in frame["fit"]])
        return frame


def noted(table: pd.DataFrame, notes: Iterable[str], verdict: str | None = None) -> pd.DataFrame:
    result = NotedFrame(table)
    result.attrs = {**table.attrs, "notes": tuple(dict.fromkeys(notes))}
    if verdict is not None:
        result.attrs["verdict"] = verdict
    return result


def legible(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy whose labels and cells are each one line that the console can show."""

    def shown(cell: Any) -> Any:
        return printable(visible(cell)) if isinstance(cell, str) else cell

    copy = pd.DataFrame(frame).rename(index=shown, columns=shown)
    copy = copy.rename_axis(index=shown, columns=shown)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "OU":
            copy.isetitem(position, pd.array([shown(cell) for cell in column], object))
    return copy


def laid_out(frame: pd.DataFrame, layout: Callable[[pd.DataFrame], str] = repr) -> str:
    """The table as printable text, whose columns still line up."""
    text = layout(frame)
    return text if printable(text) == text else layout(legible(frame))


def without_math(html: str) -> str:
    """A notebook would typeset whatever lies between two dollar signs, in any label or note."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def with_notes(html: str, notes: Iterable[str]) -> str:
    """For a notebook: the HTML, and the notes as a list below it."""
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return without_math(f"{html}<ul>{items}</ul>")


def bullet(note: str) -> str:
    return textwrap.fill(visible(note), WIDTH, initial_indent="- ", subsequent_indent="  ")
