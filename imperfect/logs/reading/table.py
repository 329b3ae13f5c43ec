"""A table as it was found: cells not yet interpreted, and the rows' numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from imperfect.errors import LogError
from imperfect.logs.reading.names import key, roles, unused
from imperfect.logs.text import SPACES, Text, as_text, encode, fold, later, unprotect
from imperfect.messages import Note, quote, some, spell
from imperfect.numerics.arrays import Bools, Ints

OWN = -2  # in `Table.holds`


@dataclass
class Table:
    """The cells of a log or an asset register.

    Attributes:
        frame: The cells. Its index holds what the user would call each row.
        separator: The separator of a text file.
        asides: The number, reason and text of each row that is no part of the table.
        faults: What is wrong with the rows that could not be split into cells, by position.
        notes, warnings: What was assumed in reading the file, and what may be wrong.
        noun: What to call the table in a message.
        epoch: The days to add to a serial number, for a workbook that counts from 1904.
        merged: For each column with cells merged downwards, the rows that go on from the one above.
        file: What to call its file, if the log has several.
        parts: The tables that were stacked to make this one, under its names for the columns.
        holds: Each row's kind of event where its whole file is of one kind; otherwise `OWN`.
        added: The names of the columns that the reader made: `file`, and the `system` of a row.
        idle: The rows that only list a system, which had no event.
        gathered: For a column that was made of several, the header of each cell.
        one_kind: Whether each row of the source listed failures, so that it has no kind of event.
        n_rows: The number of rows in the source, if the table was reshaped.
        headers: The header's cells.
        names: The same, made unique. Columns are known by these.
    """

    frame: pd.DataFrame
    separator: str | None = None
    asides: list[tuple[Any, str, str]] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list, kw_only=True)
    noun: str = "log"
    epoch: int = 0
    merged: dict[str, Bools] = field(default_factory=dict)
    file: str | None = None
    parts: list[Table] = field(default_factory=list)
    holds: Ints | None = None
    added: dict[str, str] = field(default_factory=dict)
    idle: Bools | None = None
    gathered: dict[str, pd.Categorical] = field(default_factory=dict)
    one_kind: bool = False
    n_rows: int | None = None
    headers: list[str] = field(init=False)
    names: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self._labels, self._columns = self.frame.columns.tolist(), dict[int, "pd.Series[Any]"]()
        self.headers = [unprotect(spell(label).strip(SPACES)) for label in self._labels]
        self._codes: dict[str, Callable[[], tuple[Ints, list[Any]]]] = {}
        self.further: set[str] = set()  # the columns that get no role
        self.names = []
        taken: set[str] = set()
        for number, header in enumerate(self.headers, start=1):
            self.names.append(unused(header or f"column_{number}", taken))
            taken.add(self.names[-1])

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, name: str) -> pd.Series[Any]:
        if (at := self.names.index(name)) not in self._columns:
            unique = self.frame.columns.is_unique  # by label is twice as quick
            self._columns[at] = self.frame[self._labels[at]] if unique else self.frame.iloc[:, at]
        return self._columns[at]

    def with_frame(self, frame: pd.DataFrame, **changes: Any) -> Table:
        """The same source, with other cells."""
        table = replace(self, frame=frame, **changes)
        table.further = self.further & set(table.names)
        return table

    def without(self, reasons: Mapping[str, Ints]) -> Table:
        """The table with these rows among its `asides`. The first reason for a row stands."""
        keep, asides = np.ones(len(self), bool), list(self.asides)
        for reason, given in reasons.items():
            if (rows := given[keep[given]]).size:
                keep[rows] = False
                cells = (as_text(self[name].iloc[rows]).to_pylist() for name in self.names)
                texts = (
                    repeat("") if reason == "blank row" else map(joined, zip(*cells, strict=True))
                )
                asides += zip(self.frame.index[rows].tolist(), repeat(reason), texts)
        if keep.all():
            return self
        position = np.cumsum(keep) - 1
        return self.with_frame(
            self.frame[keep],
            asides=sorted(asides) if self.frame.index.dtype.kind == "i" else asides,
            faults={int(position[row]): why for row, why in self.faults.items() if keep[row]},
            merged={name: rows[keep] for name, rows in self.merged.items()},
        )

    def text(self, name: str) -> Text:
        """A column as text. That of a text file is trimmed already."""
        return as_text(self[name], trimmed=self.separator is not None)

    def start_encoding(self, name: str) -> None:
        """Say that `encoded` will be asked for this column."""
        self._codes[name] = later(encode, self[name])

    def encoded(self, name: str) -> tuple[Ints, list[Any]]:
        """A code for each cell (-1 where it is missing), and the labels that the codes index."""
        started = self._codes.pop(name, None)
        return encode(self[name]) if started is None else started()

    def where(self, row: int) -> str:
        whose = "" if self.noun == "log" else f" of the {self.noun}"
        if file := self.file or ("file" in self.added and self[self.added["file"]].iloc[row]):
            whose = f" of {file}"
        return f"row {self.frame.index[row]}{whose}"

    def title(self, name: str, row: int) -> str:
        """The header under which the user finds this cell."""
        return str(self.gathered[name][row]) if name in self.gathered else name

    def usual(self, *wanted: str) -> list[str]:
        """The columns whose names suit one of these roles."""
        pairs = zip(self.names, self.headers, strict=True)
        found = [name for name, header in pairs if not roles(header).isdisjoint(wanted)]
        return [name for name in found if name not in self.further]

    def find(self, given: Any) -> str | None:
        """The column that the user means, however they spell it."""
        text = spell(given)
        if text in self.names:
            return text
        for loosen in (fold, key):
            found = [name for name in self.names if loosen(name) == loosen(text) != ""]
            if len(found) == 1:
                return found[0]
        return None

    def require(self, given: Any, keyword: str) -> str:
        name = self.find(given)
        if name is None:
            raise LogError(
                f"the {self.noun} has no column {quote(given)}. "
                f"Pass {keyword}= with one of {self.listing()}."
            )
        return name

    def only(self, candidates: Sequence[str], keyword: str) -> str | None:
        """The one candidate for a role, or None; several are for the user to choose from."""
        if len(candidates) > 1:
            raise LogError(
                f"several columns of the {self.noun} could be meant for {keyword}=: "
                f"{self.listing(candidates)}. Pass {keyword}= to choose. "
                f"The columns are {self.listing()}."
            )
        return candidates[0] if candidates else None

    def listing(self, names: Sequence[str] | None = None) -> str:
        return some([quote(name) for name in (self.names if names is None else names)], 40)


def end_to_end(columns: Sequence[pd.Series[Any]]) -> pd.Series[Any]:
    """One column from several; as text unless they are of one type, or all numbers."""
    types = {column.dtype for column in columns}
    if len(types) == 1 or all(isinstance(t, np.dtype) and t.kind in "iuf" for t in types):
        return pd.concat(columns, ignore_index=True)
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.concat_arrays(list(map(as_text, columns)))))


def joined(cells: Sequence[str | None]) -> str:
    return " ".join(text for cell in cells if cell and (text := cell.strip(SPACES)))
