"""The account of a read: which rows were set aside and why, and what was assumed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs.log import Account
from imperfect.logs.reading.names import unused
from imperfect.logs.reading.table import Table
from imperfect.logs.text import SPACES, Text, as_text, flags
from imperfect.messages import Note, plural, quote, spell
from imperfect.numerics.arrays import Bools, Ints


class Ledger:
    """Rows are known by their position in the table. The first reason given for a row stands."""

    def __init__(self, table: Table, skip: bool = False) -> None:
        self.table = table
        self.skip = skip
        self.notes = list(table.notes)
        self.warnings = list(table.warnings)
        self.roles: dict[str, str] = {}
        self.changing: list[str] = []
        self.system_columns: Sequence[str] = ()
        self.joins: list[tuple[Ints, Ints]] = []
        self.bad: list[Ints] = []
        self.excused: Bools | None = None  # rows whose bad cells do not matter
        self.joined_ends: pd.Index[Any] | None = None
        self._out: Bools | None = None
        self._entries: list[tuple[Ints, Text]] = []
        self._counts = Counter(reason for _, reason, _ in table.asides)
        if table.faults:
            rows = np.fromiter(table.faults, np.intp)
            self._refuse(rows, list(table.faults.values()), "Correct its quotes or separators")

    @property
    def live(self) -> Bools:
        """Which rows have not been set aside."""
        return np.ones(len(self.table), bool) if self._out is None else ~self._out

    @property
    def untouched(self) -> bool:
        return self._out is None

    def note(self, code: str, text: str, **values: Any) -> None:
        """Say what was assumed."""
        self.notes.append(Note(code, text, **values))

    def warn(self, code: str, text: str, **values: Any) -> None:
        """Say why the answers may be wrong."""
        self.warnings.append(Note(code, text, **values))

    def use(self, names: Sequence[str | None], role: str) -> None:
        """Record what these columns were taken for."""
        for name in filter(None, names):
            self.roles[name] = f"{self.roles[name]} and {role}" if name in self.roles else role

    def unused(self) -> list[str]:
        """The user's columns that have no role so far, and that may still get one."""
        table = self.table
        taken = {*self.roles, *table.further, *table.added.values()}
        return [name for name in table.names if name not in taken]

    def all_roles(self) -> dict[str, str]:
        """What each column of the source was taken for."""
        table = self.table
        found: dict[str, str] = {}
        for name in table.names:
            if name in self.roles or name not in table.added.values():
                titles = table.gathered[name].categories if name in table.gathered else [name]
                found |= dict.fromkeys(titles, self.roles.get(name, "further column"))
        return found

    def set_aside(self, rows: Ints | Bools, reason: str) -> None:
        """Leave these rows out of the Log."""
        rows = self._remaining(rows)
        self._enter(rows, pa.repeat(reason, len(rows)), reason)

    def join(self, rows: Ints, into: Ints, reason: str) -> None:
        """Leave out rows that tell of the same events as the rows `into`."""
        labels = self.table.frame.index[into]
        if "file" in self.table.added:
            labels = pd.Index([self.table.where(row).removeprefix("row ") for row in into])
        texts = pa.array(labels if labels.dtype.kind == "i" else list(map(str, labels)))
        reasons = pc.binary_join_element_wise(reason, texts.cast(pa.string()), ", joined to row ")
        self._enter(rows, reasons, reason)
        self.joins.append((rows, into))

    def reject(self, rows: Ints | Bools, column: str, problem: str, remedy: str) -> None:
        """Stop at these bad cells, or set their rows aside if the user asked for that."""
        rows = self._remaining(rows)
        if rows.size == 0:
            return
        self.set_aside(rows[self._blank(rows)], "blank row")
        if self.excused is not None:
            self.set_aside(rows[self.excused[rows]], "ignored label")
        rows = self._remaining(rows)
        shown = rows if self.skip else rows[:1]
        reasons = [
            f"column {quote(self.table.title(column, row))} "
            + (f"has {quote(cell)}, {problem}" if spell(cell).strip(SPACES) else "is empty")
            for row, cell in zip(shown, self.table[column].iloc[shown].tolist(), strict=True)
        ]
        self._refuse(rows, reasons, remedy)

    def account(self) -> Account:
        """Close the books."""
        table = self.table
        parts = []
        if self._entries:
            rows = np.concatenate([rows for rows, _ in self._entries])
            reasons = pa.concat_arrays([texts for _, texts in self._entries])
            order = np.argsort(rows)
            cells = table.frame.iloc[rows[order]]
            head = {"row": cells.index.to_numpy(), "reason": reasons.take(order).to_pandas()}
            cells = cells.set_axis(self._cell_names(), axis=1).reset_index(drop=True)
            parts.append(pd.concat([pd.DataFrame(head), cells], axis=1))
        if table.asides:
            parts.append(
                pd.DataFrame(table.asides, columns=["row", "reason", self._cell_names()[0]])
            )
        excluded = parts[0] if parts else None
        if len(parts) == 2:
            first = self._cell_names()[0]
            excluded = pd.concat([part.astype({first: object}) for part in parts])
            excluded = excluded.sort_values("row", kind="stable", ignore_index=True)
        return Account(
            (table.n_rows or len(table)) + len(table.asides),
            excluded,
            self.joined_ends,
            self.all_roles(),
            warnings=tuple(self.warnings),
            changing=tuple(self.changing),
        )

    def summary(self) -> str:
        """How many rows were set aside for each reason."""
        return "; ".join(f"{reason} ({n:,})" for reason, n in self._counts.items())

    def _cell_names(self) -> list[str]:
        taken = {"row", "reason", *self.table.names}
        return [unused(n, taken) if n in ("row", "reason") else n for n in self.table.names]

    def _remaining(self, rows: Ints | Bools) -> Ints:
        positions: Ints = np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows)
        return positions if self._out is None else positions[~self._out[positions]]

    def _blank(self, rows: Ints) -> Bools:
        blank = np.ones(len(rows), bool)
        for name in self.table.names:
            if blank.any() and name not in self.table.added.values():
                blank[blank] = flags(as_text(self.table[name].iloc[rows[blank]]).is_null())
        return blank

    def _enter(self, rows: Ints, reasons: Text, heading: str) -> None:
        if rows.size:
            if self._out is None:
                self._out = np.zeros(len(self.table), bool)
            self._out[rows] = True
            self._entries.append((rows, reasons))
            self._counts[heading] += len(rows)

    def _refuse(self, rows: Ints, reasons: list[str], remedy: str) -> None:
        if rows.size == 0:
            return
        if self.skip:
            self.bad.append(rows)
            self._enter(rows, pa.array(reasons), "bad cell")
            return
        row = int(rows[0])
        owner: list[Any] = [self.table[name].iloc[row] for name in self.system_columns]
        system = " / ".join(spell(cell).strip(SPACES)[:60] for cell in owner).strip(" /")
        whose = f" (system {system})" if system else ""
        more = f" The same goes for {plural(len(rows) - 1, 'more row')}." if len(rows) > 1 else ""
        skip = ', or pass errors="skip" to set such rows aside' if self.table.noun == "log" else ""
        raise LogError(f"{self.table.where(row)}{whose}: {reasons[0]}.{more} {remedy}{skip}.")
