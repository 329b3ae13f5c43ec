"""What the library says: notes that code can read, tables that show them, and wording."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd

from imperfect.console import printable, printed, visible


def plural(n: int, noun: str) -> str:
    """`1 system`, `2,000 systems`."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def number(value: float) -> str:
    """Four digits, or more where that would pass a value off as 1."""
    if 0 < abs(1 - value) < 1e-3:
        return f"{value:.{min(1 - math.floor(math.log10(abs(1 - value))), 15)}f}".rstrip("0")
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e6 else f"{value:.4g}"


def percent(share: float) -> str:
    """With enough digits that only 0 and 1 look like 0% and 100%."""
    for digits in range(5):
        if 0 < round(100 * share, digits) < 100:
            return f"{share:.{digits}%}"
    return f"{share:.0%}"


def spell(value: Any) -> str:
    """A cell of any type as text that reads back as the same value; empty if it is missing."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
        return f"-{clock}" if value < timedelta(0) else clock
    return value.isoformat() if isinstance(value, date) else str(value)


def quote(value: Any) -> str:
    """A cell for a message."""
    text = spell(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(items: Sequence[Any], most: int = 8) -> str:
    """`a, b, c and 20 more`."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + more


class Note(str):
    """What was assumed, or a reason not to take a result at face value.

    It is a string, so it prints and compares as its text. The wording may change between
    releases. A program should go by `code` and `values`, which stay.

    Args:
        code: What kind of note it is, such as `"ties-merged"`.
        text: The sentence.
        **values: The figures and names in it that a program may need.

    Examples:
        >>> note = Note("ties-merged", "Merged 2 tied failures.", left=8, total=10)
        >>> note.code, note.values["left"]
        ('ties-merged', 8)
    """

    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, text: str, /, **values: Any) -> Self:
        note = super().__new__(cls, text)
        note.code, note.values = code, values
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def reworded(self, text: str) -> "Note":
        """The same note in other words, as when it says which part it is about."""
        return Note(self.code, text, **self.values)


class Notes(list[Note]):
    """Notes as they are gathered."""

    def add(self, code: str, text: str, /, **values: Any) -> None:
        self.append(Note(code, text, **values))


def coded(notes: Iterable[object], code: str) -> list[Note]:
    """Those of the notes, or of an error's `args`, that have this code."""
    return [note for note in notes if isinstance(note, Note) and note.code == code]


def prefixed(label: str, note: Note) -> Note:
    """The note, saying what it is about."""
    return note.reworded(f"{label}: {note}")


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
