"""Measuring a zipped workbook before it is opened.

The reader makes room for the whole rectangle that a sheet's cells span, and for a copy of the
text in each. A file of a few kilobytes can thus ask for more memory than there is, which ends
the process without an exception.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.parsers import expat

from imperfect.errors import LogError
from imperfect.logs.sources import limits

_FILLED = rb"""<(?:\w+:)?c\s[^<>]*?\br=["']%b["'][^<>]*(?<!/)>"""
_COLUMN = re.compile(_FILLED % rb"([A-Za-z]+)\d+")
_ROW = re.compile(_FILLED % rb"[A-Za-z]+(\d+)")
_SHARED = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d+)""")


def check_extent(data: bytes) -> None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise LogError("binary workbooks (xlsb) cannot be read. Save it as xlsx or CSV.")
    if "content.xml" in names:
        with archive.open("content.xml") as file:
            _OpenDocument(len(data)).measure(file)
        return
    lengths = []
    for name in names:
        if name.lower().endswith("sharedstrings.xml"):
            lengths = [len(item) for item in re.split(rb"<(?:\w+:)?si\b", archive.read(name))[1:]]
    for name in names:
        if "worksheets/" in name.lower() and name.lower().endswith(".xml"):
            with archive.open(name) as file:
                _check_sheet(file, lengths, len(data))


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    """The XML in pieces that end with a row."""
    rest = b""
    while block := file.read(2**22):
        whole, mark, rest = (rest + block).rpartition(b"row>")
        yield whole + mark
    yield rest


def _check_sheet(file: IO[bytes], lengths: list[int], packed: int) -> None:
    rows = columns = text = 0
    long_texts = max(lengths, default=0) > 200
    for block in _blocks(file):
        rows = max(rows, max(map(int, set(_ROW.findall(block))), default=0))
        columns = max(columns, max(map(_column_number, set(_COLUMN.findall(block))), default=0))
        limits.check_shape(rows, columns, sheet=True)
        if long_texts:
            text += sum(lengths[int(index)] for index in _SHARED.findall(block))
            limits.check_bytes(text, packed)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("@")
    return number


class _OpenDocument:
    """Here one element can stand for any number of equal rows or cells."""

    def __init__(self, packed: int) -> None:
        self.packed = packed
        self.row = self.column = self.width = self.text = 0
        self.row_repeats = self.cell_repeats = 1
        self.filled = False

    def measure(self, file: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.CharacterDataHandler = lambda text: self._add_text(len(text))
        parser.ParseFile(file)

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.row = self.width = 0
        elif tag == "table:table-row":
            self.row_repeats = int(attributes.get("table:number-rows-repeated", 1))
            self.row, self.column, self.filled = self.row + self.row_repeats, 0, False
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.cell_repeats = int(attributes.get("table:number-columns-repeated", 1))
            self.column += self.cell_repeats
            self.filled = any(name.startswith(("office:", "table:formula")) for name in attributes)
            if self.filled:
                self.width = max(self.width, self.column)
                limits.check_shape(self.row, self.width, sheet=True)
                self._add_text(32 + len(attributes.get("office:string-value", "")))
        elif tag == "text:s":
            self._add_text(int(attributes.get("text:c", 1)))

    def _add_text(self, size: int) -> None:
        if self.filled:
            self.text += size * self.row_repeats * self.cell_repeats
            limits.check_bytes(self.text, self.packed)
