"""`read_log`: a maintenance log in, a Log out."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping, Sequence
from types import FrameType
from typing import Any, Literal

from imperfect.errors import ImperfectWarning
from imperfect.logs.log import Log
from imperfect.logs.reading.build import build_log
from imperfect.logs.reading.options import Duration, Labels, Moment, Name, Options, Source, Times


def read_log(
    source: Source | Sequence[Source] | Times,
    *,
    system: Name | Sequence[Name] | Literal[False] | None = None,
    time: Name | Sequence[Name] | None = None,
    event: Name | Literal[False] | None = None,
    action: Name | Literal[False] | None = None,
    gap: Name | Sequence[Name] | None = None,
    stop: Name | None = None,
    finished: Name | Sequence[Name] | Literal[False] | None = None,
    further: Name | Sequence[Name] | None = None,
    systems_in: Literal["rows", "columns"] | None = None,
    holds: str | Sequence[str | None] | None = None,
    failure: Labels | None = None,
    pm: Labels | None = None,
    censored: Labels | None = None,
    started: Labels | None = None,
    ignore: Labels | None = None,
    others: Literal["failure", "pm", "ignore"] | None = None,
    ends: Literal["last"] | None = None,
    ignore_where: Mapping[Any, Labels] | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    installed: Moment | None = None,
    age_at_start: Name | float | None = None,
    age_unit: str | None = None,
    replaced: bool = False,
    missing: Labels | None = None,
    assets: Source | None = None,
    assets_system: Name | Sequence[Name] | None = None,
    assets_sheet: Name | None = None,
    carry: Name | Sequence[Name] | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | Mapping[Any, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: Name | Sequence[Name] | None = None,
    header_row: int | None = None,
    merge_within: Duration | None = None,
    duplicates: Literal["keep", "drop"] = "keep",
    pm_at_failure: Literal["keep", "drop"] | None = None,
    errors: Literal["raise", "skip"] = "raise",
) -> Log:
    """Read a maintenance log as it was exported, with its rows in any order.

    What can be told from the table is found out; what cannot raises a `LogError` that names the
    keyword to pass. An unused column that would change the answer gets an `ImperfectWarning`.
    `log.notes` has all that was assumed, and `log.excluded` every row left out.

    Args:
        source: A DataFrame, a path or an open file: CSV or TSV (compressed or not), xlsx, xls,
            ods or Parquet. Or a list of these, which make one log together. Or one system's
            failure times, as a list, an array or a Series.
        system: The column that names the system, or several that do so together. False if all
            rows are one system.
        time: The column of ages, meter readings or dates, or a date and a time-of-day column.
            Or several columns of times, in a table with a row or a column for each system.
        event: The column that says what happened. False if every row is a failure.
        action: The column that names the maintenance action. False for none.
        gap: In place of `time`, the column or columns of times since the event before.
        stop: In place of `time`, the column where each interval stops; `start` then names the
            column where it begins.
        finished: The column that says when each repair was finished. The downtime is taken off
            the clock. False to leave it on.
        further: Columns that are only further columns, whatever their names or values suggest.
        systems_in: Whether each row or each column holds the times of one system.
        holds: For each file, whether all its rows are "failure", "pm" or "end"; None where a
            column of the file says so.
        failure: The labels of failures, beyond plain words such as "corrective".
        pm: The labels of preventive maintenance.
        censored: The labels of an end of observation.
        started: The labels of a start of observation.
        ignore: The labels of rows to leave out.
        others: What all other labels mean.
        ends: With "last", only a system's last row ends its observation, and earlier censoring
            rows are left out.
        ignore_where: The same by other columns, as `{"Status": ["cancelled", "rejected"]}`.
        start: When observation started: a value, or a column of the log or the register.
            False to take it from no column, whatever its name.
        end: When observation ended, likewise.
        installed: When the system was new, likewise. Without it the clock starts at `start`.
        age_at_start: In place of `installed`, the age at the start of observation: a number, or
            a column.
        age_unit: The unit of that age, unless the column's name states it. Beside numbers it is
            by default theirs.
        replaced: Whether an installation may have replaced an earlier unit of the same name.
            Each unit is then a system of its own.
        missing: Further words for "no value", beside those such as NULL and "in service".
        assets: A register with one row a system, so that those without events count too.
        assets_system: The register's column or columns that name the system.
        assets_sheet: The register's sheet; without `assets`, a sheet of the log's own workbook.
        carry: Covariates whose last value holds until there is another: in empty cells, and up
            to an end of observation that has no row.
        unit: For dates, the unit to count in, from "seconds" to "years"; "days" by default.
            For numbers, the name of the unit that they are in.
        dayfirst: Whether 01/02/2021 is in February.
        date_format: A `strptime` format, or "excel" for serial numbers. Or one for each column
            or file that needs it, as `{"Installed": "%b-%y"}`.
        decimal: The decimal mark.
        separator: The character between the cells of a text file.
        encoding: The encoding of a text file.
        sheet: A workbook's sheet, by name or by position from 0, or several that make one log.
        header_row: The file's row that names the columns, from 1. With 0 there is none, and the
            columns are called "1", "2" and so on.
        merge_within: Join to a failure those that follow within this time: a number in the log's
            unit, a timedelta, or text such as "36 hours".
        duplicates: Whether rows that equal another in every cell stay.
        pm_at_failure: Whether a PM at the very time of a failure stays. By default it is taken
            as that failure's repair and dropped, except in a table as `Log.to_frame` writes it.
        errors: With "skip", rows with a bad cell go to `log.excluded` and do not stop the read.

    Examples:
        >>> imp.read_log([120, 410, "600+"])
        <Log: 1 system, 2 failures>
    """
    keywords = dict(locals())
    log = build_log(keywords.pop("source"), Options(**keywords))
    for text in log.account.warnings if log.account else ():
        warnings.warn(text, ImperfectWarning, stacklevel=_callers_level())
    return log


def _callers_level() -> int:
    """A model may read the table itself, and the warning is about the user's line all the same."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("imperfect."):
        frame, level = frame.f_back, level + 1
    return level


def as_log(source: Log | Source) -> Log:
    """The Log itself, or what `read_log` makes of a table without further options."""
    return source if isinstance(source, Log) else read_log(source)
