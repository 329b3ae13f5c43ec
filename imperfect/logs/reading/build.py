"""The steps from a source to a Log."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.log import Log
from imperfect.logs.reading import rows as shapes
from imperfect.logs.reading.assemble import Events, assemble_rows
from imperfect.logs.reading.bounds import Bounds, read_bounds
from imperfect.logs.reading.carry import carry_forward, closing_rows, fall_back, in_time
from imperfect.logs.reading.doubts import doubt_columns
from imperfect.logs.reading.downtime import read_finished, repairs
from imperfect.logs.reading.ends import drop_repeated_limits, settle_ends
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.extras import for_events, take
from imperfect.logs.reading.layout import Layout, layout_notes
from imperfect.logs.reading.names import unused
from imperfect.logs.reading.options import Options, listed
from imperfect.logs.reading.repeats import settle_repeats
from imperfect.logs.reading.rows import Rows
from imperfect.logs.reading.stack import open_log, sources_of
from imperfect.logs.reading.window import Placed, Window
from imperfect.messages.words import plural, quote
from imperfect.numerics.arrays import Floats, Ints, group_of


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
    ledger.notes += layout_notes(table, layout, options)
    rows = shapes.read_rows(ledger, layout, options)
    bounds = _interpret(sources[0], rows, ledger, layout, options)

    placed, end = None, np.full(len(rows.systems), np.nan)
    plain = rows.first is None and rows.finished is None and not rows.stops
    if bounds is None and ledger.untouched and plain:
        log, source_rows = assemble_rows(
            Events(
                rows.system, rows.systems, rows.moment, rows.kind, table.where,
                rows.action, rows.actions, named=bool(layout.system),
            )
        )  # fmt: skip
    else:
        placed = Window(rows, ledger, bounds, layout.time[0]).place()
        log, source_rows = _assemble(placed, rows, ledger, bool(layout.system))
        end = placed.end
    if rows.scale.unit is not None:
        log = replace(log, unit=rows.scale.unit)
    tidy = layout.tidy and rows.own_labels and not rows.scale.dated
    log, source_rows = settle_repeats(log, source_rows, rows, ledger, options, tidy)

    columns = _columns(log, source_rows, rows, bounds, options, _closing(rows, end))
    account, notes = ledger.account(), ledger.notes
    if placed is not None and source_rows is not None:
        account = replace(account, repairs=repairs(log, source_rows, rows, ledger, placed))
    if bounds is not None and bounds.register is not None:
        book = bounds.register.ledger
        notes += [f"Asset register: {note}" for note in book.notes]
        warnings = (*account.warnings, *(f"Asset register: {text}" for text in book.warnings))
        account = replace(account, register_roles=book.all_roles(), warnings=warnings)
    if account.excluded is not None:
        notes.append(
            f"Set aside, and listed in log.excluded: {plural(len(account.excluded), 'row')} of "
            f"{account.n_rows:,}. Reasons: {ledger.summary()}."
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
    ages = not (layout.gaps or rows.scale.dated or layout.tidy or layout.begin)
    if layout.gaps:
        shapes.add_up_gaps(rows, ledger, layout, options)
    elif ages:
        shapes.check_meter(rows, ledger, layout, options)
    if layout.begin is None:
        settle_ends(rows, ledger, layout, options)
    bounds = read_bounds(source, rows, ledger, layout, options)
    _check_names(ledger, bounds, options)
    shapes.add_columns(rows, ledger, layout, options)
    if ages:
        if options.time is None or ledger.table.gathered:
            shapes.doubt_ages(rows, ledger, layout.time[0])
        shapes.doubt_start(rows, ledger, layout.time[0], bounds.start if bounds else None)
    carry_forward(rows, ledger, options)
    doubt_columns(rows, ledger, layout, bounds, options)
    if layout.begin is not None:
        shapes.join_intervals(rows, ledger, layout)
        if rows.columns is not None and (bounds or rows.carried):
            rows.history = in_time(rows, ledger)
    shapes.drop_ignored(rows, ledger, options)
    drop_repeated_limits(rows, ledger)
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


def _assemble(placed: Placed, rows: Rows, ledger: Ledger, named: bool) -> tuple[Log, Ints]:
    system, systems = _still_used(placed.system, rows.systems)
    action: Ints | None = None
    actions: list[str] = []
    if rows.action is not None:
        codes = np.where(placed.row < 0, -1, rows.action[placed.row])
        action, actions = _still_used(codes.astype(rows.action.dtype), rows.actions)

    def where(event: int) -> str:
        row = int(placed.row[event])
        return "as given" if row < 0 else ledger.table.where(row)

    def when(event: int) -> str:
        return f"{'on' if rows.scale.dated else 'at'} {rows.scale.show(placed.moment[event])}"

    events = Events(
        system, systems, placed.age, placed.kind, where, action, actions, when=when, named=named
    )
    log, order = assemble_rows(events)
    return log, placed.row if order is None else placed.row[order]


def _still_used(codes: Ints, labels: list[Any]) -> tuple[Ints, list[Any]]:
    used = np.zeros(len(labels) + 1, bool)
    used[codes] = True
    kept = np.flatnonzero(used[:-1])
    if len(kept) == len(labels):
        return codes, labels
    renumber = np.full(len(used), -1, np.min_scalar_type(-len(kept) - 1))
    renumber[kept] = np.arange(len(kept))
    return renumber[codes], [labels[code] for code in kept]


def _closing(rows: Rows, end: Floats) -> dict[str, Ints]:
    """For the columns that have a value at an added end, each system's row that gives it."""
    if rows.columns is None or rows.history is None:
        return {}
    covering, last = closing_rows(rows, end)
    intervals = [] if rows.first is None else rows.columns.columns.tolist()
    return dict.fromkeys(intervals, covering) | dict.fromkeys(
        rows.carried, np.where(covering < 0, last, covering)
    )


def _columns(
    log: Log,
    source: Ints | None,
    rows: Rows,
    bounds: Bounds | None,
    options: Options,
    closing: dict[str, Ints],
) -> pd.DataFrame | None:
    register = bounds.register if bounds else None
    columns = rows.columns
    if source is None or (columns is None and register is None):
        return columns
    owner = pd.Index(rows.systems).get_indexer(log.systems)[group_of(log.offsets)]
    if columns is not None:
        columns = for_events(columns, rows.system, source, owner, closing)
    fixed = register.columns(len(rows.systems), options) if register else None
    if fixed is None:
        return columns
    fixed = take(fixed, owner)
    if columns is None:
        return fixed
    for name in set(rows.carried) & set(fixed):
        columns[name] = fall_back(columns[name], fixed.pop(name))
    # Where both have a column, the register's keeps the name: it also covers the idle systems.
    taken = {*columns, *fixed}
    renamed = {name: unused(str(name), set(map(str, taken))) for name in fixed if name in columns}
    return pd.concat([columns.rename(columns=renamed), fixed], axis=1)
