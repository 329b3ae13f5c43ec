"""Files and DataFrames in, a Table out."""

from typing import Any

import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.reading.files import grid, limits
from imperfect.logs.reading.files.unpack import load
from imperfect.logs.reading.names import header_score
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.text import listed
from imperfect.messages import spell

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_table(source: Any, options: Options, sheet_keyword: str = "sheet") -> Table:
    """Whatever the user gave, as a Table."""
    table = _read(source, options, sheet_keyword)
    table.further = {name for given in listed(options.further) if (name := table.find(given))}
    return grid.without_summaries(table)


def _read(source: Any, options: Options, sheet_keyword: str) -> Table:
    """A format's reader is imported when it is needed."""
    if isinstance(source, pd.DataFrame):
        return _of_frame(source, options)
    content = load(source)
    if isinstance(content, bytes) and content.startswith(_WORKBOOKS):
        from imperfect.logs.reading.files.workbook import read_workbook

        return read_workbook(content, options, sheet_keyword)
    if options.sheet is not None:
        raise LogError(f"the file is not a workbook, so it has no sheets. Drop {sheet_keyword}=.")
    if isinstance(content, bytes) and content.startswith(b"PAR1\x15"):
        from imperfect.logs.reading.files.parquet import read_parquet

        return Table(read_parquet(content))
    from imperfect.logs.reading.files.delimited import read_delimited

    return read_delimited(content, options)


def _of_frame(frame: pd.DataFrame, options: Options) -> Table:
    limits.check_shape(*frame.shape)
    index = frame.index
    if not isinstance(index, pd.RangeIndex):
        if isinstance(index, pd.DatetimeIndex) and index.name is None:
            frame = frame.rename_axis("date")
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        if levels:
            frame = frame.reset_index(levels)
    table = Table(frame)
    named = table.usual("time", "gap") or header_score(table.headers, options.column_names())
    if frame.empty or named:
        return table
    if grid.find_header(_spelled(frame.head(grid.HEAD_ROWS), table.headers), options)[1] < 2:
        return table
    # pandas took a title for the header.
    table = grid.table_of_rows(_spelled(frame, table.headers), options)
    table = table.with_frame(table.frame.set_axis(frame.index[table.frame.index - 2]))
    table.asides = [(frame.index[row - 2], why, text) for row, why, text in table.asides[1:]]
    return table


def _spelled(frame: pd.DataFrame, headers: list[str]) -> list[list[str]]:
    return [headers, *(list(map(spell, row)) for row in frame.itertuples(index=False))]
