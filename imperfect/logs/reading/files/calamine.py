"""The library that turns Excel's cells into values. It sees only copies that we have measured."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import Any

from python_calamine import CalamineWorkbook

from imperfect.logs.reading.files.limits import Axis, Merge, Sheet
from imperfect.messages import spell

EPOCH_1904 = 1462
# What `spell` gives for the usual cells, without its tests of their type.
_SPELL: dict[type, Callable[[Any], str]] = {
    str: str,
    float: lambda number: repr(number).removesuffix(".0"),
    date: date.isoformat,
    datetime: datetime.isoformat,
}


@contextmanager
def opened(data: bytes) -> Iterator[CalamineWorkbook]:
    try:
        yield CalamineWorkbook.from_filelike(io.BytesIO(data))
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # Rust's, which is no Exception
            raise ValueError(error) from None
        raise


def read_sheet(data: bytes, index: int, rows: Axis, columns: Axis) -> Sheet:
    with opened(data) as book:
        sheet = book.get_sheet_by_index(index)
        cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        ranges = sheet.merged_cell_ranges or []
    # The library leaves off the last rows and columns if it finds no value in them.
    rest = [""] * (columns.size - len(cells[0]) if cells else 0)
    for row in cells:  # in place, since new rows would set off the garbage collector
        row[:] = [_SPELL.get(type(cell), spell)(cell) for cell in row] + rest
    cells += [[""] * columns.size for _ in range(rows.size - len(cells))]
    merges = [Merge(top, bottom, left) for (top, left), (bottom, _) in ranges if bottom > top]
    return Sheet(cells, rows, columns, merges)
