"""Excel's workbooks up to 2003: a stream of records, inside a compound file.

The library makes a grid of every sheet as it opens the file, and gives an empty cell for an
error. It is handed a copy with the cells of one sheet only, and we read the errors here.
"""

import struct
from collections.abc import Iterator

import numpy as np
from python_calamine import SheetTypeEnum, SheetVisibleEnum

from imperfect.logs.reading.files.calamine import EPOCH_1904, opened, read_sheet
from imperfect.logs.reading.files.compound import read_stream, with_stream
from imperfect.logs.reading.files.limits import Sheet, axes
from imperfect.logs.text import ERROR_CELL, NO_VALUE
from imperfect.numerics.arrays import Ints

# The kinds of record, as [MS-XLS] names them.
_BOF, _EOF, _CONTINUE, _FILE_PASS, _WRITE_ACCESS = 0x809, 0x0A, 0x3C, 0x2F, 0x5C
_BOUND_SHEET, _DATE_1904, _SST, _CODE_PAGE, _FORMAT, _XF = 0x85, 0x22, 0xFC, 0x42, 0x41E, 0xE0
_FORMULA, _STRING, _BOOL_ERR, _MUL_RK, _MERGE_CELLS = 0x06, 0x207, 0x205, 0xBD, 0xE5
_NUMBER, _RK, _LABEL, _LABEL_SST, _RSTRING = 0x203, 0x27E, 0x204, 0xFD, 0xD6
_CELLS = [_FORMULA, _BOOL_ERR, _MUL_RK, _NUMBER, _RK, _LABEL, _LABEL_SST, _RSTRING]
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_HEADER = struct.Struct("<HH")
_END = _HEADER.pack(_EOF, 0)


class Xls:
    def __init__(self, data: bytes) -> None:
        self._stream = read_stream(data, "Workbook", "Book")
        self._settings: list[bytes] = []
        self._sheets: list[bytes] = []
        self.epoch, self._calculated, last = 0, True, 0
        for start in self._starts(0):
            kind, size = _HEADER.unpack_from(self._stream, start)
            record = self._stream[start : start + 4 + size]
            last = last if kind == _CONTINUE else kind
            if last in (_BOF, _FILE_PASS, _CODE_PAGE, _DATE_1904, _FORMAT, _XF, _SST):
                self._settings.append(record)
            if kind == _BOUND_SHEET:
                self._sheets.append(record)
            elif kind == _DATE_1904 and record[4] == 1:
                self.epoch = EPOCH_1904
            elif kind == _SST and int.from_bytes(record[8:12], "little") > len(self._stream):
                raise ValueError("it counts more texts than it has")
            elif kind == _WRITE_ACCESS and record[4:10] == b"None  ":
                self._calculated = False  # by xlwt, which stores "" as each formula's result
        with opened(self._copy(None, b"")) as book:
            self.names = book.sheet_names
            self.shown = [
                sheet.name
                for sheet in book.sheets_metadata
                if (sheet.typ, sheet.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
            ]

    def sheet(self, name: str, gap: int, head: int | None = None) -> Sheet:
        index = self.names.index(name)
        first = int.from_bytes(self._sheets[index][4:8], "little")
        starts = np.fromiter(self._starts(first, head), np.int64)
        data = np.frombuffer(self._stream, np.uint8).copy()

        def words(at: Ints) -> Ints:
            return data[at] + 256 * data[at + 1].astype(np.int64)

        def write(at: Ints, values: Ints) -> None:
            data[at], data[at + 1] = values % 256, values // 256

        kinds = words(starts)
        kept = np.isin(kinds, [*_CELLS, _STRING, _MERGE_CELLS])
        cells, kinds = starts[np.isin(kinds, _CELLS)], kinds[np.isin(kinds, _CELLS)]
        row, column = words(cells + 4), words(cells + 6)
        several = kinds == _MUL_RK
        last_at = cells[several] + words(cells[several] + 2) + 2
        runs = set(zip(column[several].tolist(), words(last_at).tolist(), strict=True))
        used = set(np.unique(column).tolist()).union(*(range(a, min(b, 255) + 1) for a, b in runs))
        rows, columns = axes(np.unique(row), used, gap)
        row = rows.places[np.searchsorted(rows.used, row)]
        shift = column - columns.places[np.searchsorted(columns.used, column)]
        write(cells + 4, row)
        write(cells + 6, column - shift)
        write(last_at, words(last_at) - shift[several])

        edges = np.zeros(len(data) + 1, np.int8)
        edges[starts[kept]] += 1
        edges[starts[kept] + 4 + words(starts[kept] + 2)] -= 1
        records = data[edges.cumsum(dtype=np.int8)[:-1] > 0].tobytes()
        sheet = read_sheet(self._copy(index, records), index, rows, columns)
        for i in np.flatnonzero((kinds == _FORMULA) | (kinds == _BOOL_ERR)).tolist():
            if text := self._bad_cell(kinds[i], self._stream[cells[i] + 10 : cells[i] + 18]):
                sheet.cells[row[i]][column[i] - shift[i]] = text
        return sheet

    def _bad_cell(self, kind: int, value: bytes) -> str | None:
        no_number = kind == _FORMULA and value.endswith(b"\xff\xff")
        if no_number and value[0] == 3 and not self._calculated:
            return "=" + NO_VALUE
        if (no_number and value[0] == 2) or (kind == _BOOL_ERR and value[1] == 1):
            return _ERRORS.get(value[2 if no_number else 0], "#N/A") + ERROR_CELL
        return None

    def _starts(self, at: int, head: int | None = None) -> Iterator[int]:
        """Where each record of a sheet starts, but for those of the charts on it."""
        depth, stream, unpack = 0, self._stream, _HEADER.unpack_from
        if unpack(stream, at)[0] != _BOF:
            raise ValueError("a sheet is not where it is said to be")
        while True:
            kind, size = unpack(stream, at)
            if kind == _BOF:
                depth += 1
            if depth == 1:
                if kind == _EOF or (head and kind in _CELLS and unpack(stream, at + 4)[0] >= head):
                    return
                yield at
            elif kind == _EOF:
                depth -= 1
            at += 4 + size

    def _copy(self, index: int | None, records: bytes) -> bytes:
        """The workbook with these records on one sheet, and the others empty."""
        settings, empty = b"".join(self._settings), self._settings[0] + _END
        start = len(settings) + sum(map(len, self._sheets)) + len(_END)
        sheets = b"".join(
            sheet[:4] + struct.pack("<I", start + (len(empty) if i == index else 0)) + sheet[8:]
            for i, sheet in enumerate(self._sheets)
        )
        parts = [settings, sheets, _END, empty, self._settings[0], records, _END]
        return with_stream("Workbook", b"".join(parts))
