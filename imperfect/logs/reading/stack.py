"""From what the user gave to one table with a row for each event: lists, files, wide tables."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_list_like, is_scalar

from imperfect.errors import LogError
from imperfect.logs.clock import unit_of_time
from imperfect.logs.dates import is_date, looks_like_clocks
from imperfect.logs.log import END, EVENT_NAMES, FAILURE, PM
from imperfect.logs.reading.files import open_table
from imperfect.logs.reading.layout import Layout, find_layout
from imperfect.logs.reading.names import hints, key, numbered, roles, unit_in, unused
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import OWN, Table, end_to_end
from imperfect.logs.reading.values.survey import holds_dates, is_missing, readable_share
from imperfect.logs.text import as_text, listed
from imperfect.messages import Note, quote, some
from imperfect.numerics.arrays import Ints

_KINDS = {"failure": FAILURE, "pm": PM, "end": END, None: OWN, "": OWN}
_BY_NAME = {
    "ends": END,
    "unplanned": FAILURE,
    "planned": PM,
    "failures": FAILURE,
    "maintenance": PM,
}
_NAMED = ("system", "time", "gap", "stop", "event", "action")


def sources_of(source: Any, options: Options) -> list[Any]:
    """The files or DataFrames. Bare lists of times become one."""
    listing = isinstance(source, list | tuple)
    if listing and source and all(map(_is_source, source)):
        return list(source)
    if not (listing or isinstance(source, range | np.ndarray | pd.Series | pd.Index)):
        return [source]
    if getattr(source, "ndim", 1) == 1 and (not listing or all(map(is_scalar, source))):
        times = pd.Series(source, dtype=None if len(source) else float)
        if not isinstance(source, pd.Series):
            times.index = pd.RangeIndex(1, len(times) + 1)
        return [times.to_frame("times" if times.name is None else times.name)]
    if options.systems_in != "rows" or not all(map(is_list_like, source)):
        raise LogError(
            "a list must hold files, or the times of one system. If each list in it holds the "
            'times of a system, pass systems_in="rows". Otherwise give a DataFrame.'
        )
    rows = [{f"failure {i}": time for i, time in enumerate(own, start=1)} for own in source]
    frame = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1))
    return [frame.reindex(columns=frame.columns.union(["failure 1", "failure 2"], sort=False))]


def _is_source(item: Any) -> bool:
    if isinstance(item, str):
        return not (re.fullmatch(r"[-+>\d\s.,:eE]*", item) or is_date(item))
    return isinstance(item, pd.DataFrame | os.PathLike) or hasattr(item, "read")


def open_log(sources: list[Any], options: Options) -> tuple[Table, Layout]:
    """The table of events, and the roles of its columns."""
    inputs = [(source, sheet) for source in sources for sheet in listed(options.sheet) or [None]]
    files = _file_names(inputs) if len(inputs) > 1 else [None]
    holds = _given_kinds(options, len(inputs))
    tables = []
    for (source, sheet), file in zip(inputs, files, strict=True):
        if len(inputs) > len(sources) and isinstance(source, io.IOBase) and source.seekable():
            source.seek(0)
        with _blaming(file):
            table = open_table(
                source, options if sheet is options.sheet else replace(options, sheet=sheet)
            )
        table.file = file
        tables.append(table)
    if not any(map(len, tables)):
        raise LogError("the log has no rows. It needs at least one failure or end of observation.")

    parts = []
    for table, kind in zip(tables, holds, strict=True):
        own = options if len(tables) == 1 else _for_file(table, tables, options)
        if len(table):
            with _blaming(table.file):
                table, own = gather(table, own if kind == OWN else replace(own, event=False))
                parts.append((table, find_layout(table, own), kind))
    tables, layouts, holds = (list(column) for column in zip(*parts, strict=True))
    if options.holds is None and len(tables) > 1:
        holds = _kinds_by_name(tables, layouts, options)
    table, layout = _stack(tables, layouts) if len(tables) > 1 else (tables[0], layouts[0])
    if set(holds) != {OWN}:
        table.holds = np.repeat(np.array(holds, np.int8), list(map(len, tables)))
    if options.system == "file" and "file" in table.added and not layout.system:
        layout.system = [table.added["file"]]
    return table, layout


@contextmanager
def _blaming(file: str | None) -> Iterator[None]:
    try:
        yield
    except LogError as error:
        if file is None:
            raise
        raise LogError(f"in {file}: {error}") from None


def _file_names(inputs: list[tuple[Any, Any]]) -> list[str | None]:
    paths = [
        Path(path) if isinstance(path, str | os.PathLike) else None
        for source, _ in inputs
        for path in [getattr(source, "name", None) if isinstance(source, io.IOBase) else source]
    ]
    one_source = len({id(source) for source, _ in inputs}) == 1
    names = []
    for number, (path, (_, sheet)) in enumerate(zip(paths, inputs, strict=True), start=1):
        alike = {other for other in paths if path and other and other.name == path.name}
        name = f"table {number}" if path is None else str(path) if len(alike) > 1 else path.name
        if len({sheet for _, sheet in inputs}) > 1:
            name = f"sheet {sheet}" if one_source else f"sheet {sheet} of {name}"
        if name in names:
            raise LogError(f"{name} is given twice. Give each once.")
        names.append(name)
    return list(names)


def _given_kinds(options: Options, n: int) -> list[int]:
    given = listed(options.holds) or [None] * n
    if len(given) != n or not all(
        isinstance(kind, str | None) and kind in _KINDS for kind in given
    ):
        raise LogError(
            f"holds= needs 'failure', 'pm' or 'end' for each file or sheet, of which there are "
            f"{n}, or '' where a column gives the kind of event. It is {options.holds!r}."
        )
    return [_KINDS[kind] for kind in given]


def _for_file(table: Table, tables: list[Table], options: Options) -> Options:
    """A column that is named for another file is looked for by its usual names in this one."""
    changes: dict[str, Any] = {}
    for keyword in _NAMED:
        given = getattr(options, keyword)
        if given is None or given is False or all(map(table.find, listed(given))):
            continue
        if keyword == "system" and given == "file":
            changes[keyword] = False
        elif any(all(map(other.find, listed(given))) for other in tables):
            changes[keyword] = None
    return replace(options, **changes)


def _kinds_by_name(tables: list[Table], layouts: list[Layout], options: Options) -> list[int]:
    """What the files without a column of events hold, if their names leave no doubt."""
    lacking = [layout.event is None for layout in layouts]
    found = [
        hints(Path(str(table.file)).stem) & _BY_NAME.keys() or hints(layout.time[0])
        for table, layout in zip(tables, layouts, strict=True)
    ]
    named = [next((kind for hint, kind in _BY_NAME.items() if hint in own), OWN) for own in found]
    differ = len(set(named)) > 1
    if not any(lacking) or (all(lacking) and not differ):
        return [OWN] * len(tables)
    if differ and OWN not in named and options.event is not False:
        holds = [kind if lacks else OWN for kind, lacks in zip(named, lacking, strict=True)]
        for table, kind in zip(tables, holds, strict=True):
            if kind != OWN:
                table.notes.append(
                    Note(
                        "kind-by-file-name",
                        f"By its name, every row is taken as {EVENT_NAMES[kind]!r}. If not, "
                        "pass holds=.",
                    )
                )
        return holds
    files = some([str(table.file) for table, lacks in zip(tables, lacking, strict=True) if lacks])
    as_pm, as_failures = (
        [EVENT_NAMES.get(k, rest) if lacks else "" for k, lacks in zip(named, lacking, strict=True)]
        for rest in ("pm", "failure")
    )
    choice = f"holds={as_failures!r}"
    if as_pm != as_failures:
        choice = f"holds={as_pm!r} or {choice}, whichever is true"
    raise LogError(
        f"no column gives the kind of event in {files}. Say for each file whether it lists "
        f"failures, PM or ends, as in {choice}."
    )


def _stack(tables: list[Table], layouts: list[Layout]) -> tuple[Table, Layout]:
    """One table from several. Columns match by their roles, and the rest by their names."""
    layout = replace(layouts[0], tidy=all(own.tidy for own in layouts))
    titles: dict[str, str] = {}  # by role or by key
    parts = []
    for table, own in zip(tables, layouts, strict=True):
        _check_alike(tables[0], layouts[0], table, own)
        keys = {name: key(name) or name for name in table.names}
        if len(set(keys.values())) < len(keys):
            keys = {name: name for name in keys}
        for role, names in own.by_role().items():
            keys |= {name: f"{role}\0{i}" for i, name in enumerate(names) if "\0" not in keys[name]}
        for role in ("installed", "start", "end", "finished"):
            if len(usual := table.usual(role)) == 1 and "\0" not in keys[usual[0]]:
                keys[usual[0]] = f"{role}\0"
        for name, known_as in keys.items():
            titles.setdefault(known_as, unused(name, set(titles.values())))
        renamed = {name: titles[known_as] for name, known_as in keys.items()}
        layout.event = layout.event or renamed.get(own.event or "")
        layout.action = layout.action or renamed.get(own.action or "")
        parts.append((table, renamed))
    names = list(titles.values())
    aligned = [_aligned(table, renamed, names) for table, renamed in parts]

    sizes, file = list(map(len, tables)), unused("file", set(names))
    frame = pd.DataFrame({name: end_to_end([part[name] for part in aligned]) for name in names})
    frame[file] = pd.Categorical(np.repeat([str(table.file) for table in tables], sizes))
    frame.index = tables[0].frame.index.append([table.frame.index for table in tables[1:]])
    firsts = np.cumsum([0, *sizes]).tolist()
    separators = {table.separator for table in tables}
    whole = Table(
        frame,
        separators.pop() if len(separators) == 1 else None,
        [(row, f"{why}, in {t.file}", text) for t in tables for row, why, text in t.asides],
        {at + row: why for t, at in zip(tables, firsts) for row, why in t.faults.items()},  # noqa: B905
        [n.reworded(f"In {t.file}: {n[0].lower()}{n[1:]}") for t in tables for n in t.notes],
        parts=aligned,
        added=aligned[0].added | {"file": file},
        warnings=[note for table in tables for note in table.warnings],
        n_rows=sum(table.n_rows or len(table) for table in tables),
    )
    whole.further = {renamed[name] for table, renamed in parts for name in table.further}

    def marks(own: list[Any]) -> Any:
        return np.concatenate([np.zeros(n, bool) if m is None else m for m, n in zip(own, sizes)])  # noqa: B905

    for name in {name for part in aligned for name in part.merged}:
        whole.merged[name] = marks([part.merged.get(name) for part in aligned])
    if any(table.idle is not None for table in tables):
        whole.idle = marks([table.idle for table in tables])
    return whole, layout


def _aligned(table: Table, renamed: dict[str, str], names: list[str]) -> Table:
    empty = pd.arrays.ArrowExtensionArray(pa.nulls(len(table), pa.large_string()))
    cells = {renamed[name]: table[name].array for name in table.names}
    frame = pd.DataFrame({name: cells.get(name, empty) for name in names}, table.frame.index)
    return table.with_frame(
        frame,
        merged={renamed[name]: rows for name, rows in table.merged.items()},
        added={role: renamed[name] for role, name in table.added.items()},
        gathered={},
    )


def _check_alike(first: Table, model: Layout, table: Table, own: Layout) -> None:
    def shape(table: Table, layout: Layout) -> dict[str, str]:
        times = table.listing([*listed(layout.begin), *layout.time])
        return {
            "system": f"the system in {table.listing(layout.system) or 'no column'}",
            "time": f"{'gaps' if layout.gaps else 'times'} in {times}",
        }

    units = {unit_in(layout.time[0]) for layout in (model, own)} - {None}
    differ = {
        "system": len(model.system) != len(own.system),
        "time": len({unit_of_time(str(unit)) or unit for unit in units}) > 1
        or (model.gaps, len(model.time), bool(model.begin))
        != (own.gaps, len(own.time), bool(own.begin)),
    }
    for role in filter(differ.__getitem__, differ):
        raise LogError(
            f"{first.file} has {shape(first, model)[role]}, but {table.file} has "
            f"{shape(table, own)[role]}. Give both files the same columns for the {role}, in one "
            f"unit. The columns of {quote(table.file)} are {table.listing()}."
        )


def gather(table: Table, options: Options) -> tuple[Table, Options]:
    """The table with its times in one column, and the options that say so."""
    keyword = "gap" if options.gap is not None else "time"
    names = [table.require(name, keyword) for name in listed(getattr(options, keyword))]
    way: str | None = options.systems_in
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
    return _lengthen(table, options, names, keyword, way)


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


def _lengthen(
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
        Note(
            "wide-table",
            f"Each {way[:-1]} is taken as one system, with its "
            f"{'gaps' if keyword == 'gap' else 'times'} in {quote(names[0])} to "
            f"{quote(names[-1])}.",
        )
    )
    given: dict[str, Any] = {"time": None, "gap": None, keyword: time}
    if options.unit is None and not holds_dates(cells):
        given["unit"] = unit_in(names[0])
    return long, replace(options, **given)
