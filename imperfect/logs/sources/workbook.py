"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from imperfect.errors import LogError
from imperfect.logs.options import Options, listed
from imperfect.logs.sources import limits
from imperfect.logs.sources.extent import check_extent
from imperfect.logs.sources.grid import HEAD_ROWS, find_header, table_of_rows
from imperfect.logs.sources.unpack import damaged
from imperfect.logs.table import Table
from imperfect.logs.text import fold, quote, some, spell


def read_workbook(data: bytes, options: Options, keyword: str) -> Table:
    """The table on one sheet. `keyword` is the one that chooses it."""
    with damaged("workbook"):
        if data.startswith(b"PK"):
            check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _sheet_name(book, options, keyword)
        sheet = book.get_sheet_by_name(name)
        rows = _rows(sheet)
        merged = sheet.merged_cell_ranges or []
    # A cell merged downwards, such as an asset's name beside its orders, holds for each row.
    for (top, left), (bottom, _) in merged:
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and any(row):
                row[left] = rows[top][left]
    table = table_of_rows(rows, options)
    if options.sheet is None and len(book.sheet_names) > 1:
        table.notes.append(f"Of {len(book.sheet_names)} sheets, {quote(name)} was read.")
    return table


def _rows(sheet: Any, most: int | None = None) -> list[list[str]]:
    if sheet.end is None:
        return []
    limits.check_shape(sheet.end[0] + 1, sheet.end[1] + 1, sheet=True)
    return [list(map(spell, row)) for row in sheet.to_python(skip_empty_area=False, nrows=most)]


def _sheet_name(book: CalamineWorkbook, options: Options, keyword: str) -> str:
    names = book.sheet_names
    listing = some([quote(name) for name in names], 40)
    if options.sheet is not None:
        if name := _find(names, listed(options.sheet)[0]):
            return name
        raise LogError(
            f"there is no sheet {options.sheet!r}. Pass {keyword}= with one of {listing}."
        )
    shown = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if options.assets is None and options.assets_sheet is not None:
        shown = [name for name in shown if name != _find(names, options.assets_sheet)]
    if len(shown) > 1:
        heads = {name: _rows(book.get_sheet_by_name(name), HEAD_ROWS) for name in shown}
        shown = [name for name in shown if any(map(any, heads[name]))] or shown[:1]
        # A cover sheet names no columns. Two sheets that do could be a year each.
        shown = [name for name in shown if _names_columns(heads[name], options)] or shown
    if len(shown) != 1:
        raise LogError(f"the workbook has several sheets. Pass {keyword}= with one of {listing}.")
    return shown[0]


def _find(names: list[str], given: str | int) -> str | None:
    named = [name for name in names if isinstance(given, str) and fold(name) == fold(given)]
    placed = names[int(given) :] if str(given).isdecimal() else []
    return next(iter(named + placed), None)


def _names_columns(head: list[list[str]], options: Options) -> bool:
    try:
        return find_header(head, options)[1] > 0
    except LogError:  # an empty sheet, or one without the header's row
        return False
