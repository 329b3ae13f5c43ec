"""CSV and its relatives.

Arrow splits a regular file quickly, but lets a stray quote swallow the rows after it. Any file
that is not plainly regular goes to Python's slower reader, where each row can be checked.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from imperfect.errors import LogError
from imperfect.limits import MAX_COLUMNS
from imperfect.logs.dates import is_date
from imperfect.logs.reading.files import limits
from imperfect.logs.reading.files.encoding import to_utf8
from imperfect.logs.reading.files.grid import HEAD_ROWS, columns_of, find_header, make_table
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.text import SPACES
from imperfect.messages import spell

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
_DECLARED = re.compile(rb'"?sep=(.)"?[,;\t]*\r?\n', re.IGNORECASE)
_SAMPLE = 2**20
_BATCH = 50_000


def read_delimited(content: bytes | str, options: Options) -> Table:
    hints = [*options.column_names(), *map(spell, options.labels())]
    data, notes = to_utf8(content, options.encoding, hints)
    if re.match(rb"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*[{\[])", data[:1000]):
        raise LogError(
            "the file holds HTML, XML or JSON, whatever its name says. Save it as CSV or xlsx."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.endswith((b"\n\n", b"\x1a", b"\x00")):
        data = data.rstrip(b"\n\x1a\x00")
    n_lines = _count_lines(data)
    limits.check_shape(n_lines - 1, 1)

    most = max(HEAD_ROWS, options.header_row or 0)
    lines = data[:_SAMPLE].decode(errors="ignore").split("\n", most)[:most]
    separator = _separator(data, lines, options)
    head = [_split(line, separator) for line in lines]
    header, _ = find_header(head, options)
    while header >= 0 and lines[header].count('"') % 2 and _closes(lines, header):
        # A title that wraps, as in "Age⏎(hours)".
        lines[header : header + 2] = ["\n".join(lines[header : header + 2])]
        head[header : header + 2] = [_split(lines[header], separator)]
    if header >= 0 and _has_row_names(head[header:]):
        head[header].insert(0, "")
    width = len(head[header]) if header >= 0 else max(map(len, head))
    limits.check_shape(n_lines - 1, width)

    skipped = sum(line.count("\n") + 1 for line in lines[: header + 1])
    if b"\\" in data and b'\\"' in data:  # one byte is far quicker to look for
        data = _unescape(data, separator, width)
    file = io.BytesIO(data)
    for _ in range(skipped):
        file.readline()
    faults: dict[int, str] = {}
    columns = _regular(data, file.tell(), separator, width, n_lines - skipped)
    if columns is None:
        columns = _irregular(file, separator, width, faults)
    table = make_table(head, header, columns, separator, faults, given=bool(options.header_row))
    table.notes += notes
    return table


def _has_row_names(rows: list[list[str]]) -> bool:
    """R numbers the rows in a first column, for which it writes no title."""
    titles, *body = filter(None, rows) if any(rows) else [[]]
    return len(body) > 1 and all(
        len(row) == len(titles) + 1 and row[0] == str(number) and row[-1]
        for number, row in enumerate(body, start=1)
    )


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)  # several times quicker than bytes.count
    blocks = (codes[first : first + _SAMPLE] for first in range(0, len(codes), _SAMPLE))
    breaks = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
    return breaks + (not data.endswith(b"\n"))


def _closes(lines: list[str], header: int) -> bool:
    return header + 1 < len(lines) and re.match(r'[^",;\t]*"', lines[header + 1]) is not None


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(_reader([line], separator), [])
    except csv.Error:
        raise LogError(
            f"a cell is longer than the limit of {csv.field_size_limit():,} characters. "
            "Check that the file is a table, and that its quotes are closed."
        ) from None
    return cells


def _separator(data: bytes, lines: list[str], options: Options) -> str:
    if options.separator is not None:
        given = options.separator
        separator = _SEPARATORS.get(given.lower(), given.replace("\\t", "\t"))
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
            raise LogError(f"separator= must be one character, or one of {', '.join(_SEPARATORS)}.")
        return separator
    if declared := _DECLARED.match(data):
        return declared[1].decode()

    def merit(separator: str) -> tuple[int, bool, float, int]:
        head = [_split(line, separator) for line in lines]
        limits.check_shape(0, min(map(len, filter(None, head)), default=0))
        header, score = find_header([row[:MAX_COLUMNS] for row in head], options)
        width = len(head[max(header, 0)])
        below = [len(row) == width for row in head[header + 1 :] if row]
        regular = sum(below) / max(len(below), 1)
        return score, width > 1 and regular > 0.5, regular, width

    # A mark that does not occur makes one column. The first such stands for them all.
    absent = [mark for mark in ",;\t|" if not any(mark in line for line in lines)]
    merits = {mark: merit(mark) for mark in ",;\t|" if mark not in absent[1:]}
    best = max(merits, key=merits.__getitem__)
    # Spaces also stand inside cells, so they separate only where nothing else makes sense.
    if not merits[best][0] and not merits[best][1] and merit(" ")[:2] > (0, False):
        last = next((line.strip() for line in reversed(lines[:-1] or lines) if line.strip()), "")
        stamp = is_date(last) and re.fullmatch(r"[^:]*(:\d\d){0,2}( ?[ap]m)?", last, re.I)
        if " " in last and not stamp:  # otherwise there is one column, whose title has spaces
            return " "
    return best


def _unescape(body: bytes, separator: str, width: int) -> bytes:
    r"""Rewrite \" as "", unless the backslashes are plain text, as at the end of a folder."""

    def doubled(text: bytes) -> bytes:
        return re.sub(rb'\\(["\\])', lambda found: b'""' if found[1] == b'"' else b"\\", text)

    def fits(line: bytes) -> bool:
        try:
            return len(next(_reader([line.decode()], separator, strict=True))) == width
        except csv.Error:
            return False

    lines = list(islice((line for line in io.BytesIO(body) if b'\\"' in line), 1000))
    escaped = sum(fits(doubled(line)) for line in lines) > sum(map(fits, lines))
    return doubled(body) if escaped else body


def _regular(data: bytes, start: int, separator: str, width: int, n_lines: int) -> list[Any] | None:
    """The columns, if every line is one row of the right width."""
    quoted = data.find(b'"', start) >= 0
    if separator == " " or start == len(data) or (quoted and separator.encode() + b' "' in data):
        return None
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=len(data) > _SAMPLE),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != n_lines or pc.ends_with(table.column(width - 1)[-1], "\n").as_py():
        return None
    return list(table.columns)


def _irregular(file: io.BytesIO, separator: str, width: int, faults: dict[int, str]) -> list[Any]:
    """The columns, with short rows padded. Rows that are too long go into `faults`."""

    def fitted(position: int, row: list[str]) -> list[str]:
        if any(cell.strip(SPACES) for cell in row[width:]):
            faults[position] = f"it has {len(row)} cells, but the header has {width}"
            return [*row[: width - 1], separator.join(row[width - 1 :])]
        return (row + [""] * width)[:width]

    records = _records(io.TextIOWrapper(file, "utf-8"), separator, width, faults)
    rows = (row if len(row) == width else fitted(i, row) for i, row in enumerate(records))
    batches = [columns_of([], width)]
    while batch := list(islice(rows, _BATCH)):
        batches.append(columns_of(batch, width))
    return [pa.chunked_array(chunks) for chunks in zip(*batches, strict=True)]


def _records(
    file: Iterator[str], separator: str, width: int, faults: dict[int, str]
) -> Iterator[list[str]]:
    """The rows. One spans lines only if its quotes close properly and enclose no other row."""
    pending: list[str] = []  # lines to read again, last first
    taken: list[str] = []
    position = 0

    def lines() -> Iterator[str]:
        for line in chain(iter(lambda: pending.pop() if pending else "", ""), file):
            taken.append(line)
            yield line

    reader = _reader(lines(), separator, strict=True)
    while True:
        taken.clear()
        try:
            row = next(reader, None)
            if row is None:
                return
            sound = len(taken) == 1 or not _all_rows(taken, separator, width)
        except csv.Error:
            sound = False
        if not sound:
            pending += reversed(taken[1:])
            line = taken[0].rstrip("\n")
            row = _split(line, separator)
            if len(row) < width and line.count('"') % 2:
                row = [cell.strip('" ') for cell in line.split(separator)]
                if len(row) < width:
                    faults[position] = "it has a quote that is not closed"
            reader = _reader(lines(), separator, strict=True)
        assert row is not None
        yield row
        position += 1


def _all_rows(lines: list[str], separator: str, width: int) -> bool:
    """Whether each line would pass for a row by itself: a stray quote has joined them."""
    mark = re.escape(separator)
    whole = re.compile(rf'(?<![^{mark}])"[^"]*"(?={mark}|$)')  # separators in it separate nothing
    return all(
        whole.sub("", line).count(separator) >= width - 1 and re.search(r"\d", line)
        for line in lines
        if line.strip()
    )
