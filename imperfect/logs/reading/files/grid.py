"""Finding the table in a grid: its header, and the rows that only dress it or sum it up."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs.reading.names import TIDY, header_score, words
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table, joined
from imperfect.logs.reading.values.survey import read_numbers
from imperfect.logs.text import SPACES, Text, distinct, each, flags, trim
from imperfect.messages import Note, quote, spell
from imperfect.numerics.arrays import Ints

HEAD_ROWS = 100
_VALUE = re.compile(r"[-+]?\d[\d\s.,:/+TZ-]*|\d\d?[- ]\w{3,9}[- ]\d{2,4}.*")
_UNIT = re.compile(
    r"(?i)[-=+: ]+|[(\[]\D*[)\]]|[dmy./-]{8,10}|[%$€£]|h|hrs|hours|days|s|min|km|m|mm|kg|eur|usd"
)
_REMARK = (
    r"^(#( |$)|[-=_*+|` ]{3,}$|\(?\d+ (rows?|records?)\b|page \d|end of (report|list|data|file)"
    r"|(generated|exported|printed)\b|(total|count|rows|records|source|notes?)\b.*:)"
)


def find_header(head: Sequence[Sequence[str]], options: Options) -> tuple[int, int]:
    """The header's position among the first rows (-1 for none), and how sure a sign it gives."""
    if options.header_row is not None:
        if options.header_row > len(head):
            raise LogError(f"there is no row {options.header_row}. Correct header_row=.")
        if options.header_row == 0:
            return -1, 0
    expected = options.column_names()
    rows = [[text for cell in row if (text := cell.strip(SPACES))] for row in head]
    if options.header_row:
        if not rows[options.header_row - 1]:
            raise LogError(f"row {options.header_row} is blank. Correct header_row=.")
        return options.header_row - 1, header_score(rows[options.header_row - 1], expected)
    if not any(rows):
        raise LogError("the file has no rows. Check that the export finished.")
    values = [sum(bool(_VALUE.fullmatch(cell)) for cell in row) for row in rows]
    if max(map(len, rows)) == 1 < sum(map(len, rows)) and next(
        n for n, row in zip(values, rows, strict=True) if row
    ):
        return -1, 0  # a bare list of times
    usual = Counter(len(row) for row in rows if row).most_common(1)[0][0]

    def merit(i: int) -> tuple[int, bool, bool, int]:
        row = rows[i]
        prose = bool(row) and (row[0].endswith(":") or row[0].startswith("# "))
        named = header_score(row, expected) if 2 * len(row) > usual else 0
        score = max(named - 2 * values[i] - prose, 0)
        return score, bool(row) and not values[i] and not prose, len(row) >= usual, -i

    best = max(range(len(rows)), key=merit)
    return best, merit(best)[0]


def make_table(
    head: Sequence[Sequence[str]],
    header: int,
    body: Sequence[Any],
    separator: str | None = None,
    faults: dict[int, str] | None = None,
    origins: dict[int, Ints] | None = None,
    given: bool = False,
) -> Table:
    """A Table from the first rows and the Arrow columns of all that lies below the header.

    `origins` has, for each column with merged cells, the row that each of its cells comes from.
    A header that is `given` may be all numbers.
    """
    columns = each(trim, list(body))
    titles = [cell.strip(SPACES) for cell in head[header]] if header >= 0 else []
    if titles and not given and all(_VALUE.fullmatch(title) for title in titles if title):
        if not any(map(len, columns)):
            raise LogError("the file has one line of values. Write each time on a line of its own.")
        said = (
            "the table has no header. Add one, or pass header_row=0 and name the columns by "
            'number, as in time="1". If those numbers are its titles, pass '
            f"header_row={header + 1}."
        )
        raise LogError(Note("file-form", said, cause="the table has no header"))
    if header < 0:
        titles = [str(number + 1) for number in range(len(columns))]
    titles += [""] * (len(columns) - len(titles))
    used = [i for i, cells in enumerate(columns) if titles[i] or cells.null_count < len(cells)]
    columns, titles = [columns[i] for i in used], [titles[i] for i in used]
    if not columns:
        raise LogError("the file has no rows. Check that the export finished.")

    above = enumerate(map(joined, head[: max(header, 0)]), start=1)
    asides = [(row, "above the header" if text else "blank row", text) for row, text in above]
    dressing = _dressing(columns, titles if header >= 0 else [""] * len(titles))
    if both := _with_subtitles(titles, columns):
        titles, dressing["second row of the header"] = both, np.arange(1)
    arrays = {i: pd.arrays.ArrowExtensionArray(column) for i, column in enumerate(columns)}
    frame = pd.DataFrame(arrays, pd.RangeIndex(len(columns[0])) + header + 2, copy=False)
    frame.columns = pd.Index(titles)
    table = Table(frame, separator, asides, faults or {}).without(dressing)
    for column, name in zip(used, table.names, strict=True):
        if origins and column in origins:
            merged = np.diff(origins[column][table.frame.index - 1], prepend=-1) == 0
            if merged.any():
                table.merged[name] = merged
    return table


def _with_subtitles(titles: list[str], columns: list[Text]) -> list[str] | None:
    """The titles, if some span several columns that the next row names, as 1, 2 and 3."""
    below = [joined(column[:1].to_pylist()) for column in columns]
    spans = [not (title and after) for title, after in zip(titles, [*titles[1:], "."], strict=True)]
    named = [cell not in ("", title) for cell, title in zip(below, titles, strict=True)]
    if spans[0] or not any(spans) or named != spans:
        return None
    over = pd.Series([title or None for title in titles]).ffill()
    return [f"{a} {b}" if span else a for a, b, span in zip(over, below, spans, strict=True)]


def table_of_rows(
    rows: Sequence[Sequence[str]], options: Options, origins: dict[int, Ints] | None = None
) -> Table:
    """A Table from rows of equal length."""
    head = rows[: max(HEAD_ROWS, options.header_row or 0)]
    header, _ = find_header(head, options)
    body = columns_of(rows[header + 1 :], len(rows[0]) if rows else 0)
    return make_table(head, header, body, origins=origins, given=bool(options.header_row))


def columns_of(rows: Sequence[Sequence[str]], width: int) -> list[Any]:
    cells = zip(*rows, strict=True) if rows else [()] * width
    return [pa.array(column, pa.large_string()) for column in cells]


def _could_be_title(pair: tuple[Text, str]) -> bool:
    """Comparing is quickest in a column whose cells differ in length from its title."""
    return any(len(cell or "") == len(pair[1]) for cell in pair[0][:1].to_pylist())


def _dressing(columns: list[Text], titles: list[str]) -> dict[str, Ints]:
    """Blank rows, repeats of the header, and remarks."""
    size = len(columns[0])
    filled = np.full(size, len(columns), np.int16)
    for column in columns:
        if column.null_count:
            filled -= flags(column.is_null())

    repeats = None
    for column, title in sorted(zip(columns, titles, strict=True), key=_could_be_title):
        if title and (repeats is None or repeats.size):
            same = flags(pc.equal(column if repeats is None else column.take(repeats), title))
            repeats = np.flatnonzero(same) if repeats is None else repeats[same]

    remarks = np.flatnonzero(filled == 1)
    if remarks.size:
        lead = pc.coalesce(*(column.take(remarks) for column in columns))
        remarks = remarks[flags(pc.match_substring_regex(lead, _REMARK, ignore_case=True))]
    top = [cell for column in columns for cell in column[:1].to_pylist() if cell]
    units = np.arange(int(bool(top) and all(map(_UNIT.fullmatch, top))))
    return {
        "blank row": np.flatnonzero(filled == 0),
        "repeats the header": units[:0] if repeats is None else repeats,
        "units or a rule under the header": units,
        "a total or a remark": remarks,
    }


_SURE = re.compile(
    r"\b((grand |sub ?)?totals?|sum|summe|gesamt\w*|ergebnis|overall|mean|average|avg|median"
    r"|st(d|andard)? ?dev\w*|variance|mtbf|mttf|mttr)\b"
)
_STATISTIC = re.compile(rf"{_SURE.pattern}|\b(min(imum)?|max(imum)?|count|sd|std|n)\b")
_EDGE = 12  # a table that has such rows has one among its last, or as its first


def without_summaries(table: Table) -> Table:
    """Set aside the rows whose label says so, and warn of those whose numbers do."""
    tidy = table.names[:3] == list(TIDY) and not table["event"].array[-_EDGE:].isna().any()
    if tidy or len(table) < 2:  # a Log's own table reads back as it is
        return table
    names = dict.fromkeys([*table.usual("system"), *table.names[:1]])
    for name in [name for name in names if table[name].dtype.kind in "OU"]:
        ends = [words(spell(cell)) for cell in (*table[name].array[-_EDGE:], table[name].iloc[0])]
        if any(map(_SURE.search, ends)):
            rows = _by_label(table, name)
            if name != (system := next(iter(names))):  # a row that names its system is an event
                rows = rows[flags(table.text(system).take(rows).is_null())]
            table = table.without({"a total or a remark": rows})
        if 3 < len(table) < 10_000:
            _by_numbers(table, name)
    return table


def _by_label(table: Table, name: str) -> Ints:
    """`A Total` is one beside an A. A system may be called Total, but then it has more rows."""
    codes, texts = distinct(table.text(name))
    labels = [words(text) for text in texts.to_pylist()]
    known, titles = set(labels), set(" ".join(["of for all", *map(words, table.names)]).split())
    counts, closing = np.bincount(codes + 1)[1:], set(codes[-_EDGE:].tolist())
    found = []
    for code, label in enumerate(labels):
        if _STATISTIC.search(label):
            rest = _STATISTIC.sub("", label).split()
            placed = (counts[code] == 1 and code in closing) or label.startswith("sub")
            whose = " ".join(word for word in rest if word not in ("of", "for"))
            if (placed and set(rest) <= titles) or (whose in known and _SURE.search(label)):
                found.append(code)
    sure = any(_SURE.search(labels[code]) for code in found)
    return np.flatnonzero(np.isin(codes, found) & sure)


def _by_numbers(table: Table, name: str) -> None:
    """Under any word, a closing row may hold the sums or the means of those above it."""
    labels = table.text(name).to_pylist()
    for row in range(max(len(table) - 3, 3), len(table)):
        label, run = labels[row] or "", [cell == labels[row - 1] for cell in labels[:row]]
        if not re.search(r"[^\W\d_]{3}", label) or labels[row - 1] == label:
            continue
        if any(map(str.isdigit, label)) or (labels.count(label) > 1 and sum(run) < 2):
            continue
        numbers = np.array([read_numbers(table.text(n), table, None).values for n in table.names])
        numbers = numbers[np.isfinite(numbers[:, row]) & (numbers[:, row] != 0)]
        above, own = pd.DataFrame(numbers[:, :row].T), numbers[:, row]
        figures = [above.sum(), above.mean().where(above.std() > 0)]
        if labels.count(label) > 1 or spell(labels[row - 1]) in label.split():
            figures = [above[run].sum()]
        slack = np.minimum(0.051, np.abs(own) / 500)  # for a mean that was rounded
        if own.size and any((np.abs(own - figure) <= slack).all() for figure in figures):
            said = (
                f"The numbers of {quote(label)} in {table.where(row)} are the sums or the means "
                "of those above. If such rows only sum up the others, remove them."
            )
            return table.warnings.append(Note("summary-row", said, column=name))
