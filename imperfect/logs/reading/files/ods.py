"""OpenDocument spreadsheets.

The library that reads Excel's formats gives no errors, merged cells or epoch for these, and makes
a grid of every sheet. The pass that finds those things can as well take the values.
"""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import IO, NamedTuple
from xml.parsers import expat

from imperfect.logs.reading.files import limits
from imperfect.logs.reading.files.limits import Merge, Sheet, axes, check_span
from imperfect.logs.text import ERROR_CELL, NO_VALUE, SPACES
from imperfect.messages import spell

_CELLS = ("table:table-cell", "table:covered-table-cell")
_BESIDE = ("office:annotation", "draw:", "table:shapes", "table:dde-links", "table:tracked-changes")
_WHITE = {"text:s": " ", "text:tab": "\t", "text:line-break": "\n"}
_MOST_SPACES = 100
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


class _Rows(NamedTuple):
    """Equal rows. Each run of equal cells in them is its first column, its length and its text."""

    first: int
    length: int
    runs: list[tuple[int, int, str]]


class Ods:
    def __init__(self, content: IO[bytes], packed: int) -> None:
        self.names: list[str] = []
        self.shown: list[str] = []
        self.epoch = 0
        self._packed = packed
        self._sheets: list[tuple[list[_Rows], list[Merge]]] = []
        self._style, self._hidden = "", set[str]()
        self._rows, self._column = _Rows(0, 0, []), 0
        self._cell: dict[str, str] = {}
        self._text: list[str] = []
        self._skipped = 0
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.ParseFile(content)
        del self._parser

    def sheet(self, name: str, gap: int, head: int | None = None) -> Sheet:
        blocks, merges = self._sheets[self.names.index(name)]
        if head is not None:
            blocks = [
                each._replace(length=min(each.length, head - each.first))
                for each in blocks
                if each.first < head
            ]
        runs = {run[:2] for each in blocks for run in each.runs}
        if blocks:
            last = blocks[-1].first + blocks[-1].length - 1, max(map(sum, runs)) - 1
            check_span(sum(each.length for each in blocks), max(n for _, n in runs), *last)
        text = sum(
            each.length * n * (32 + len(text)) for each in blocks for _, n, text in each.runs
        )
        limits.check_bytes(text, self._packed)
        rows, columns = axes(_covered(each[:2] for each in blocks), _covered(runs), gap)
        down, across = rows.moves(), columns.moves()
        cells = [[""] * columns.size for _ in range(rows.size)]
        for first, length, filled in blocks:
            top = down.get(first, first)
            row = cells[top]
            for column, n, value in filled:
                left = across.get(column, column)
                row[left : left + n] = [value] * n
            for below in cells[top + 1 : top + length]:
                below[:] = row
        return Sheet(cells, rows, columns, merges)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._skipped:
            self._skipped += 1
        elif tag in _CELLS:
            self._cell, self._text = attributes, []
        elif tag == "text:p":
            self._text.append("\n")
            self._parser.CharacterDataHandler = self._text.append
        elif tag == "table:table-row":
            length = _count(attributes.get("table:number-rows-repeated", "1"))
            self._rows, self._column = _Rows(self._rows.first + self._rows.length, length, []), 0
        elif tag in _WHITE:
            self._text.append(_WHITE[tag] * min(int(attributes.get("text:c", 1)), _MOST_SPACES))
        elif tag.startswith(_BESIDE):
            self._skipped, self._parser.CharacterDataHandler = 1, None
        elif tag == "table:table":
            self.names.append(attributes.get("table:name", ""))
            if attributes.get("table:style-name") not in self._hidden:
                self.shown.append(self.names[-1])
            self._sheets.append(([], []))
            self._rows = _Rows(0, 0, [])
        elif tag == "style:style":
            self._style = attributes.get("style:name", "")
        elif tag == "style:table-properties" and attributes.get("table:display") == "false":
            self._hidden.add(self._style)
        elif tag == "table:null-date":
            day = date.fromisoformat(attributes.get("table:date-value", "1899-12-30")[:10])
            self.epoch = (day - date(1899, 12, 30)).days

    def _end(self, tag: str) -> None:
        if self._skipped:
            self._skipped -= 1
        elif tag == "text:p":
            self._parser.CharacterDataHandler = None
        elif tag in _CELLS:
            cell, rows = self._cell, self._rows
            repeated = cell.get("table:number-columns-repeated")
            length = 1 if repeated is None else _count(repeated)
            text = _value(cell, self._text)
            if text.strip(SPACES):
                rows.runs.append((self._column, length, text))
            if (spanned := cell.get("table:number-rows-spanned", "1")) != "1":
                merge = Merge(rows.first, rows.first + _count(spanned) - 1, self._column)
                self._sheets[-1][1].append(merge)
            self._column += length
        elif tag == "table:table-row" and self._rows.runs:
            self._sheets[-1][0].append(self._rows)


def _count(text: str) -> int:
    if not 0 < int(text) < 2**32:
        raise ValueError(f"a cell or a row is said to occur {text} times")
    return int(text)


def _covered(runs: Iterable[tuple[int, int]]) -> list[int]:
    """The numbers in runs that each have a start and a length."""
    numbers: list[int] = []
    for first, length in sorted(runs):
        numbers += range(max(first, numbers[-1] + 1 if numbers else 0), first + length)
    return numbers


def _value(cell: dict[str, str], parts: list[str]) -> str:
    shown, kind = "".join(parts)[1:], cell.get("office:value-type")
    formula = cell.get("table:formula")
    if kind == "error" or cell.get("calcext:value-type") == "error":
        return (shown or "#N/A") + ERROR_CELL
    if formula is not None:
        if _ERROR.fullmatch(shown):  # older programs store an error as 0
            return shown + ERROR_CELL
        if not parts and not any(key.endswith((":value", "-value")) for key in cell):
            return "=" + formula.partition("=")[2] + NO_VALUE
    try:
        if "office:value" in cell and kind != "string":
            return repr(float(cell["office:value"])).removesuffix(".0")
        if kind == "date":
            return cell["office:date-value"]
        if kind == "boolean":
            return cell["office:boolean-value"].capitalize()
        if kind == "time" and (found := _DURATION.fullmatch(cell["office:time-value"])):
            days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
            length = timedelta(days, seconds, minutes=minutes, hours=hours)
            return spell(-length if found[1] else length)
    except (KeyError, ValueError, OverflowError):
        return shown
    return cell.get("office:string-value") or shown
