"""Tables with a row or a column for each system, made into a row for each event."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.daytime import looks_like_clocks
from imperfect.logs.reading.hints import hints
from imperfect.logs.reading.names import key, numbered, roles, unit_in, unused
from imperfect.logs.reading.options import Options, listed
from imperfect.logs.reading.table import Table, end_to_end
from imperfect.logs.reading.values.survey import holds_dates, readable_share
from imperfect.logs.text import as_text, is_missing
from imperfect.messages.words import quote
from imperfect.numerics.arrays import Ints


def gather(table: Table, options: Options) -> tuple[Table, Options]:
    """The table with its times in one column, and the options that say so."""
    keyword = "gap" if options.gap is not None else "time"
    names = [table.require(name, keyword) for name in listed(getattr(options, keyword))]
    way = options.systems_in
    if not names and options.stop is None:
        names = _all_times(table) if way == "columns" else _numbered(table, options)
        keyword = "gap" if names and key(names[0]).startswith(("gap", "tbf")) else "time"
    elif keyword == "time" and way is None and _date_and_clock(table, names, options):
        return table, options
    if len(names) > 1 and way is None:
        way = _way(table, names, options)
    if way is None:
        return table, options
    if way == "columns" and not names:
        raise LogError(
            f"no column of times was recognised among {table.listing()}. Pass time= with the "
            "systems' columns."
        )
    if way == "rows" and not _names_system(table, options):
        table, options = _number_rows(table, options, names)
    if way == "rows" and len(names) < 2:
        return table, options
    return _stack(table, options, names, keyword, way)


def _numbered(table: Table, options: Options) -> list[str]:
    names = numbered([name for name in table.names if name not in table.further])
    others = set(table.usual("time", "gap")) - {table.find(options.end)}
    # R's start-stop rows have these two.
    intervals = list(map(key, names)) == ["time1", "time2"] and not table.find("status2")
    return [] if others or intervals else names


def _all_times(table: Table) -> list[str]:
    def holds_times(name: str) -> bool:
        cells = table.text(name).drop_null().to_pylist()
        counts_rows = (len(cells) > 2 or "identifier" in hints(name)) and cells == [
            str(i + 1) for i in range(len(table))
        ]
        return not counts_rows and (not cells or any(map(str.isdigit, "".join(cells))))

    return [name for name in table.names if name not in table.further and holds_times(name)]


def _date_and_clock(table: Table, names: list[str], options: Options) -> bool:
    if len(names) != 2:
        return False
    day, clock = (as_text(table[name].iloc[:200]).drop_null() for name in names)
    if looks_like_clocks(clock):
        return not looks_like_clocks(day)
    zero_day = len(clock) > 0 and clock[0].as_py().startswith("1899-")
    if holds_dates(table[names[1]]) and not zero_day:
        return False
    return options.date_format is not None or holds_dates(table[names[0]])


def _way(table: Table, names: list[str], options: Options) -> str:
    if numbered(names) or _names_system(table, options) or table.find(options.end):
        return "rows"
    raise LogError(
        f"the times are in {table.listing(names)}. If each row is a system, pass "
        'systems_in="rows"; if each of these columns is one, systems_in="columns".'
    )


def _names_system(table: Table, options: Options) -> bool:
    return options.system is not None or bool(table.usual("system", "vague system"))


def _number_rows(table: Table, options: Options, times: list[str]) -> tuple[Table, Options]:
    """Name each row's system by the first column if that can, and otherwise by its place."""
    first = table.names[0]
    if (
        first not in (*times, *table.further)
        and table[first].is_unique
        and not any(readable_share(table, first, options, dated) for dated in (False, True))
        and len(table) > 2
    ):
        return table, replace(options, system=first)
    name, numbers = unused("system", set(table.names)), np.arange(1, len(table) + 1)
    labels: Any = numbers if table.file is None else [f"{table.file} / {n}" for n in numbers]
    frame = table.frame.set_axis(table.names, axis=1).assign(**{name: labels})
    return table.with_frame(frame, added={"system": name}), replace(options, system=name)


def _stack(
    table: Table, options: Options, names: list[str], keyword: str, way: str
) -> tuple[Table, Options]:
    filled = np.array([~is_missing(table.text(name)) for name in names])
    filled = filled if way == "columns" else filled.T  # a line a system
    if keyword == "gap" or numbered(names):  # then an empty cell before others lacks a failure
        filled = np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    idle = np.count_nonzero(filled, axis=1) == 0
    filled[idle, 0] = True
    owner, place = np.nonzero(filled)
    column: Ints = owner if way == "columns" else place
    row: Ints = place if way == "columns" else owner

    frame = table.frame.set_axis(table.names, axis=1).drop(columns=names).iloc[row]
    time = unused("date" if "calendar" in roles(names[0]) else keyword, set(table.names))
    cells = end_to_end([table[name] for name in names]).take(column * len(table) + row)
    titles = pd.Categorical.from_codes(column, pd.Index(names))
    frame, added = frame.assign(**{time: cells.array}), dict(table.added)
    if way == "columns":
        added["system"] = unused("system", set(table.names))
        frame = frame.assign(**{added["system"]: titles})
        options = replace(options, system=added["system"])
    long = table.with_frame(
        frame,
        added=added,
        idle=idle[owner],
        gathered={time: titles},
        one_kind=way == "rows",
        n_rows=len(table),
        faults={i: table.faults[at] for i, at in enumerate(row.tolist()) if at in table.faults},
        merged={},
    )
    long.notes.append(
        f"Each {way[:-1]} is taken as one system, with its "
        f"{'gaps' if keyword == 'gap' else 'times'} in {quote(names[0])} to {quote(names[-1])}."
    )
    given: dict[str, Any] = {"time": None, "gap": None, keyword: time}
    if options.unit is None and not holds_dates(cells):
        given["unit"] = unit_in(names[0])
    return long, replace(options, **given)
