"""`read_log`, and the steps from a source to a Log."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import FrameType
from typing import Any, ParamSpec, Protocol

from imperfect.errors import ImperfectWarning, LogError
from imperfect.logs.log import Log
from imperfect.logs.reading.assemble import assemble, settle_repeats
from imperfect.logs.reading.bounds import Bounds, read_bounds
from imperfect.logs.reading.doubts import doubt_columns, more_systems
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.extras import add_columns, carry_forward, event_columns, in_time
from imperfect.logs.reading.layout import Layout, note_layout
from imperfect.logs.reading.options import Options, Source, Times
from imperfect.logs.reading.rows import Rows, drop_spare, join_intervals, read_rows, settle_times
from imperfect.logs.reading.stack import open_log, sources_of
from imperfect.logs.reading.window import Window, read_finished, repairs
from imperfect.logs.text import listed
from imperfect.messages import coded, plural, quote

P = ParamSpec("P")


class _Reader(Protocol[P]):
    def __call__(self, source: Any, *args: P.args, **keywords: P.kwargs) -> Log: ...


def _taking(options: Callable[P, Options]) -> Callable[[Callable[..., Log]], _Reader[P]]:
    """Give a function the fields of `options` as its keywords, for `help` and for type checkers."""

    def sign(read: Any) -> Any:
        own, fields = inspect.signature(read), inspect.signature(options).parameters.values()
        read.__signature__ = own.replace(parameters=[own.parameters["source"], *fields])
        return read

    return sign


@_taking(Options)
def read_log(source: Source | Sequence[Source] | Times, **keywords: Any) -> Log:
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

    if keywords:
        inspect.signature(read_log).bind(source, **keywords)  # or a slip is blamed on Options
    log = build_log(source, Options(**keywords))
    for note in log.account.warnings if log.account else ():
        warnings.warn(note, ImperfectWarning, stacklevel=_callers_level())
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


def build_log(source: Any, options: Options) -> Log:
    sources = sources_of(source, options)
    table, layout = open_log(sources, options)
    if layout.event is None and (options.labels() or options.others):
        raise LogError(
            "failure=, pm=, censored=, started=, ignore= and others= need a column of labels. "
            f"Pass event= with one of {table.listing()}."
        )
    ledger = Ledger(table, skip=options.errors == "skip")
    for role, names in layout.by_role().items():
        ledger.use(names, role)
    note_layout(ledger, layout, options)
    rows = read_rows(ledger, layout, options)
    try:
        return _build(sources[0], rows, ledger, layout, options)
    except LogError as error:
        if coded(error.args, "system-unsure"):
            raise
        signs = more_systems(rows, ledger, layout, options)
        raise LogError(" ".join([*error.args, *signs])) from None


def _build(source: Any, rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> Log:
    bounds, placed = _interpret(source, rows, ledger, layout, options), None
    plain = rows.first is None and rows.finished is None and not rows.stops
    if not (bounds is None and ledger.untouched and plain):
        placed = Window(rows, ledger, bounds, layout.time[0]).place()
    log, source_rows = assemble(rows, ledger.table, placed, bool(layout.system))
    tidy = layout.tidy and rows.own_labels and not rows.scale.dated
    log, source_rows = settle_repeats(log, source_rows, rows, ledger, options, tidy)

    register = bounds.register if bounds else None
    fixed = register.columns(len(rows.systems), options) if register else None
    columns = event_columns(log, source_rows, rows, fixed, placed.end if placed else None)
    account, notes = ledger.account(), ledger.notes
    if placed is not None and source_rows is not None:
        account = replace(account, repairs=repairs(log, source_rows, rows, ledger, placed))
    if register is not None:
        book = register.ledger
        notes += [note.reworded(f"Asset register: {note}") for note in book.notes]
        doubts = [note.reworded(f"Asset register: {note}") for note in book.warnings]
        warnings = (*account.warnings, *doubts)
        account = replace(account, register_roles=book.all_roles(), warnings=warnings)
    if account.excluded is not None:
        ledger.note(
            "rows-excluded",
            f"Set aside, and listed in log.excluded: {plural(len(account.excluded), 'row')} of "
            f"{account.n_rows:,}. Reasons: {ledger.summary()}.",
        )
    return replace(
        log,
        columns=columns,
        resolution=rows.scale.resolution,
        notes=(*account.warnings, *notes, *log.notes),
        calendar=placed.calendar if placed else None,
        account=account,
    )


def _interpret(
    source: Any, rows: Rows, ledger: Ledger, layout: Layout, options: Options
) -> Bounds | None:
    """Read what the table and the options say beyond one event a row."""
    read_finished(rows, ledger, layout, options)
    settle_times(rows, ledger, layout, options)
    bounds = read_bounds(source, rows, ledger, layout, options)
    _check_names(ledger, bounds, options)
    add_columns(rows, ledger, layout, options)
    carry_forward(rows, ledger, options)
    doubt_columns(rows, ledger, layout, bounds, options)
    if layout.begin is not None:
        join_intervals(rows, ledger, layout)
        if rows.columns is not None and (bounds or rows.carried):
            rows.history = in_time(rows, ledger)
    drop_spare(rows, ledger, options)
    return bounds


def _check_names(ledger: Ledger, bounds: Bounds | None, options: Options) -> None:
    """These keywords name columns of either table, and a slip must not pass unseen."""
    tables = [ledger.table, *([bounds.register.ledger.table] if bounds and bounds.register else [])]
    formats = options.date_format if isinstance(options.date_format, Mapping) else {}
    files = [part.file for part in ledger.table.parts]
    for keyword, names in (("further", listed(options.further)), ("date_format", formats)):
        for name in names:
            if name not in files and not any(table.find(name) for table in tables):
                raise LogError(
                    f"there is no column {quote(name)}. Pass {keyword}= with one of "
                    f"{', '.join(table.listing() for table in tables)}."
                )
