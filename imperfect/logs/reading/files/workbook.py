"""Excel and OpenDocument workbooks: choosing the sheet, and making a table of it."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.limits import MAX_ROWS
from imperfect.logs.reading.files.grid import HEAD_ROWS, find_header, table_of_rows
from imperfect.logs.reading.files.limits import ROW_GAP, Book, Sheet
from imperfect.logs.reading.files.ods import Ods
from imperfect.logs.reading.files.unpack import damaged, open_member
from imperfect.logs.reading.files.xls import Xls
from imperfect.logs.reading.files.xlsx import Xlsx
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.text import SPACES, fold, listed
from imperfect.messages import Note, quote, some
from imperfect.numerics.arrays import Ints


def read_workbook(data: bytes, options: Options, keyword: str) -> Table:
    """The table on one sheet. `keyword` is the one that chooses it."""
    with damaged("workbook"):
        book = _open(data)
        name = _sheet_name(book, options, keyword)
        sheet = book.sheet(name, _gap(options))
        rows = _trimmed(sheet.cells)
        origins = _fill_merged(sheet)
    table = _as_on_the_sheet(table_of_rows(rows, options, origins), sheet, options)
    table.epoch = book.epoch
    if options.sheet is None and len(book.names) > 1:
        table.notes.append(
            Note(
                "sheet-chosen", f"Of {len(book.names)} sheets, {quote(name)} was read.", sheet=name
            )
        )
    return table


def _open(data: bytes) -> Book:
    if not data.startswith(b"PK"):
        return Xls(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" not in archive.namelist():
        return Xlsx(archive, len(data))
    with open_member(archive, "content.xml", len(data)) as content:
        return Ods(content, len(data))


def _gap(options: Options) -> int:
    """The rows down to the header must keep their numbers."""
    return min(max(ROW_GAP, (options.header_row or 0) + 1), MAX_ROWS)


def _filled(row: list[str]) -> bool:
    return any(row) and any(cell.strip(SPACES) for cell in row)


def _trimmed(rows: list[list[str]]) -> list[list[str]]:
    while rows and not _filled(rows[-1]):
        rows.pop()
    return rows


def _fill_merged(sheet: Sheet) -> dict[int, Ints]:
    """A cell merged downwards, such as an asset's name beside its orders, holds for each row.

    Returns:
        For each column that has such cells, the row that each of its cells comes from.
    """
    rows, numbers = sheet.cells, sheet.rows.numbers()[: len(sheet.cells)]
    places = {number: place for place, number in enumerate(sheet.columns.numbers().tolist())}
    origins: dict[int, Ints] = {}
    for merge in sheet.merges:
        top, end = numbers.searchsorted([merge.top, merge.bottom + 1]).tolist()
        if end - top > 1 and (column := places.get(merge.column)) is not None:
            if column not in origins:
                origins[column] = np.arange(len(rows))
            origins[column][top:end] = top
            for row in rows[top + 1 : end]:
                if _filled(row):
                    row[column] = rows[top][column]
    return origins


def _as_on_the_sheet(table: Table, sheet: Sheet, options: Options) -> Table:
    """The table with the numbers that its rows and columns had before the gaps were closed."""
    if sheet.rows.moves():
        numbers = sheet.rows.numbers() + 1
        table = table.with_frame(table.frame.set_axis(pd.Index(numbers[table.frame.index - 1])))
        table.asides = [(int(numbers[row - 1]), why, text) for row, why, text in table.asides]
    if options.header_row == 0 and sheet.columns.moves():
        names = dict(zip(table.names, map(str, sheet.columns.numbers() + 1), strict=False))
        merged = {names[name]: rows for name, rows in table.merged.items()}
        table = replace(table, frame=table.frame.rename(columns=names), merged=merged)
    return table


def _sheet_name(book: Book, options: Options, keyword: str) -> str:
    names, shown = book.names, book.shown or book.names
    if not names:
        raise LogError("the file is a document, but no workbook. Save the log as xlsx or CSV.")
    listing = some([quote(name) for name in names], 40)
    if options.sheet is not None:
        if name := _find(names, listed(options.sheet)[0]):
            return name
        raise LogError(
            f"there is no sheet {options.sheet!r}. Pass {keyword}= with one of {listing}."
        )
    if options.assets is None and options.assets_sheet is not None:
        shown = [name for name in shown if name != _find(names, options.assets_sheet)]
    if len(shown) > 1:
        heads = {name: _head(book, name, options) for name in shown}
        shown = [name for name in shown if heads[name] != []] or shown[:1]
        # A cover sheet names no columns. Two sheets that do could be a year each.
        shown = [name for name in shown if _names_columns(heads[name] or [], options)] or shown
    if len(shown) != 1:
        raise LogError(f"the workbook has several sheets. Pass {keyword}= with one of {listing}.")
    return shown[0]


def _head(book: Book, name: str, options: Options) -> list[list[str]] | None:
    """A sheet's first rows, or None if it cannot be read: that matters only if it is chosen."""
    most = max(HEAD_ROWS, options.header_row or 0)
    try:
        with damaged("sheet"):
            return _trimmed(book.sheet(name, _gap(options), most).cells)
    except LogError:
        return None


def _find(names: list[str], given: str | int) -> str | None:
    named = [name for name in names if isinstance(given, str) and fold(name) == fold(given)]
    placed = names[int(given) :] if str(given).isdecimal() else []
    exact = [name for name in names if name == given]
    numbered = [name for name in names if name == str(given)]  # as sheet=2021
    return next(iter(exact + named + placed + numbered), None)


def _names_columns(head: list[list[str]], options: Options) -> bool:
    try:
        return find_header(head, options)[1] > 0
    except LogError:  # an empty sheet, or one without the header's row
        return False
