"""What the doubts about one table share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from imperfect.errors import LogError
from imperfect.logs.log import END, FAILURE
from imperfect.logs.reading.bounds import Bounds, by_system, peek
from imperfect.logs.reading.edges import Edges
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Rows
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.numbers import read_numbers
from imperfect.logs.reading.values.survey import readable_share
from imperfect.logs.text import MISSING, SPACES
from imperfect.messages.words import quote, spell
from imperfect.numerics.arrays import Floats, Ints

SAMPLE = 500


@dataclass
class Inquiry:
    """`book` is the ledger of the log or of the register, and `owner` each of its rows' system."""

    rows: Rows
    ledger: Ledger
    book: Ledger
    owner: Ints
    layout: Layout
    bounds: Bounds
    options: Options
    doubted: set[str] = field(default_factory=set)

    @property
    def table(self) -> Table:
        return self.book.table

    @property
    def in_log(self) -> bool:
        return self.book is self.ledger

    @cached_property
    def edges(self) -> Edges:
        return self.rows.edges(self.ledger)

    @cached_property
    def ends(self) -> Ints:
        return np.flatnonzero(self.rows.kind == END)

    @cached_property
    def one_history(self) -> Ints:
        """The rows of one system, which show at little cost that a column is not fixed."""
        return np.flatnonzero(self.owner == self.owner[len(self.owner) // 2])

    @cached_property
    def in_periods(self) -> bool:
        """Whether the failures come at even steps, as the ends of periods do. Months differ."""
        rows = self.one_history
        rows = rows[(self.rows.kind[rows] == FAILURE) & self.edges.sound[rows]]
        steps = np.diff(np.sort(self.rows.moment[rows]))
        slack = 0.11 if self.rows.scale.dated else 1e-9
        return len(steps) > 2 and bool(steps.min() > 0 and np.ptp(steps) <= slack * steps.max())

    def candidates(self) -> list[str]:
        return [
            name for name in self.book.unused() if name not in {*self.rows.carried, *self.doubted}
        ]

    def ask(self, *questions: Callable[[Inquiry, str], None]) -> None:
        """A column gets at most one message."""
        for name in self.candidates():
            for question in questions:
                if name not in self.doubted:
                    question(self, name)

    def say(self, name: str, finding: str, remedy: str, refuse: bool = False) -> None:
        whose = "" if self.in_log else " of the asset register"
        text = (
            f"{quote(name)}{whose} is not used, but {finding}. {remedy}. If it is only a further "
            f"column, pass further={quote(name)}."
        )
        if refuse:
            raise LogError(f"column {text}")
        self.ledger.warn(f"Column {text}")
        self.doubted.add(name)

    def sample(self, name: str, rows: Ints) -> set[str]:
        """The texts in some of these rows, with "" for no value."""
        cells = self.table[name].array.take(rows[:: len(rows) // SAMPLE + 1])
        texts = {spell(cell).strip(SPACES) for cell in np.asarray(cells, object)}
        return {"" if text.lower() in MISSING else text for text in texts}

    def numbers(self, name: str) -> Floats | None:
        """None unless most of its values are numbers."""
        if (readable_share(self.table, name, self.options, False) or 0) < 0.5:
            return None
        return read_numbers(self.table.text(name), self.table, self.options.decimal).values

    def moments(self, name: str, least: float = 0.5) -> Floats | None:
        return peek(self.rows, self.book, name, self.options, least)

    def marks(self, kind: int) -> Floats:
        """The moment of each system's row of this kind."""
        rows = self.rows
        system = np.where(rows.kind == kind, rows.system, -1)
        return by_system(system, rows.moment, len(rows.systems))[0]
