"""The reader's checks of `imperfect.limits`. Each comes before the memory for it is taken.

The room that a sheet's cells take.
A grid has room for the whole rectangle that the cells span. One stray cell in a file of a few
kilobytes can thus ask for more memory than there is, which ends the process without an exception.
So each reader first finds the rows and columns in use, and closes the long gaps between them.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from imperfect import limits
from imperfect.errors import LogError
from imperfect.numerics.arrays import Ints


def check_bytes(size: int, packed: int | None = None) -> None:
    """Refuse a file that is too large, or that unpacks out of all proportion."""
    if size > limits.MAX_BYTES:
        raise LogError(
            f"the file holds more than the limit of {limits.MAX_BYTES / 2**30:g} GiB. "
            "Export fewer rows or columns."
        )
    if packed is not None and size > max(limits.FREE_EXPANSION, limits.MAX_EXPANSION * packed):
        raise LogError(
            f"the file expands past the limit of {limits.MAX_EXPANSION} times its size. "
            "If it really is a log, save it as plain CSV."
        )


def check_shape(rows: int, columns: int, sheet: bool = False) -> None:
    for size, limit, noun in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, limits.MAX_SHEET_CELLS if sheet else limits.MAX_CELLS, "cells"),
    ):
        if size > limit:
            stray = ", and clear any stray cell far from the table" if sheet else ""
            raise LogError(
                f"the table spans {size:,} {noun}, past the limit of {limit:,}. "
                f"Export only what you need{stray}."
            )


ROW_GAP, _COLUMN_GAP = 1000, 4


class Axis:
    """The rows, or the columns, with each gap cut to at most `gap`. All count from 0.

    Attributes:
        used: The numbers on the sheet of those that hold a cell.
        places: Where these are in the grid.
        size: The length of the grid.
    """

    def __init__(self, used: Collection[int], gap: int) -> None:
        self.used: Ints = np.unique(np.fromiter(used, np.int64, len(used)))
        self.places: Ints = np.minimum(np.diff(self.used, prepend=-1), gap).cumsum() - 1
        self.size = int(self.places.max(initial=-1)) + 1

    def moves(self) -> dict[int, int]:
        moved = self.used != self.places
        return dict(zip(self.used[moved].tolist(), self.places[moved].tolist(), strict=True))

    def numbers(self) -> Ints:
        """The number on the sheet of each place in the grid."""
        shifts = np.zeros(self.size, np.int64)
        shifts[self.places] = self.used - self.places
        return np.arange(self.size) + np.maximum.accumulate(shifts)


class Merge(NamedTuple):
    """A cell that is merged downwards, by its numbers on the sheet."""

    top: int
    bottom: int
    column: int


@dataclass
class Sheet:
    """Cells as text, in rows of equal length."""

    cells: list[list[str]]
    rows: Axis
    columns: Axis
    merges: list[Merge]


class Book(Protocol):
    """A workbook of any format.

    Attributes:
        names: All its sheets.
        shown: Those that hold cells and are not hidden.
        epoch: The days from 1899-12-30 to the day from which it counts.
    """

    names: list[str]
    shown: list[str]
    epoch: int

    def sheet(self, name: str, gap: int, head: int | None = None) -> Sheet:
        """One sheet, or its first `head` rows. Up to `gap` rows keep their places."""


def axes(rows: Collection[int], columns: Collection[int], gap: int) -> tuple[Axis, Axis]:
    """The grid for cells in these rows and columns, if it is within the limits."""
    down, across = Axis(rows, gap), Axis(columns, _COLUMN_GAP)
    if down.size:
        check_span(down.size, across.size, int(down.used[-1]), int(across.used[-1]))
    return down, across


def check_span(rows: int, columns: int, last_row: int, last_column: int) -> None:
    try:
        check_shape(rows, columns, sheet=True)
    except LogError as error:
        corner = address(last_row, last_column)
        raise LogError(f"{error} The sheet's cells reach to {corner}.") from None


def address(row: int, column: int) -> str:
    return f"{letters(column)}{row + 1}"


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
