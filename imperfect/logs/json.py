"""A Log, its notes and its columns as plain JSON values, and back with their types.

A cell that JSON has no type for becomes a list: the name of its kind, then its parts.
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from imperfect.errors import FileError
from imperfect.logs.clock import Calendar, Outages
from imperfect.logs.log import END, FAILURE, PM, Account, Log
from imperfect.messages import Note

_EVENTS = {FAILURE: "f", PM: "p", END: "e"}

_MERGED = re.compile(r"Merged [\d,]+ tied failure.* leaving (\d[\d,]*) of (\d[\d,]*)")

_KINDS: dict[str, Callable[..., Any]] = {
    "float": float,
    "na": lambda: pd.NA,
    "nat": lambda: pd.NaT,
    "datetime": lambda text, zone: _in_zone(text, zone),
    "duration": pd.Timedelta,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "period": pd.Period,
    "interval": lambda left, right, closed: pd.Interval(read_cell(left), read_cell(right), closed),
    "decimal": Decimal,
    "bytes": bytes.fromhex,
    "tuple": lambda *items: tuple(map(read_cell, items)),
    "list": lambda *items: list(map(read_cell, items)),
    "mapping": lambda *items: dict(map(read_cell, items)),
}


def write_log(log: Log) -> dict[str, Any]:
    record = {
        "systems": write_column(log.systems),
        "events_per_system": np.diff(log.offsets).tolist(),
        "entry": write_numbers(log.entry),
        "time": write_numbers(log.time),
        "event": "".join(map(_EVENTS.__getitem__, log.kind.tolist())),
        "action": None if log.action is None else log.action.tolist(),
        "actions": list(log.actions),
        "columns": None if log.columns is None else write_table(log.columns),
        "resolution": write_cell(log.resolution),
        "unit": log.unit,
        "notes": list(map(str, log.notes)),
        "note_codes": write_notes(log.notes),
        "calendar": log.calendar and _write_calendar(log.calendar),
        "account": None,
    }
    if account := log.account:
        excluded = None if account.excluded is None else write_table(account.excluded)
        record["account"] = {"rows": int(account.n_rows), "excluded": excluded}
        if account.joined_ends is not None:
            record["account"]["joined_ends"] = write_column(account.joined_ends)
        if account.repairs is not None:
            record["account"]["repairs"] = write_table(account.repairs)
        record["account"] |= {
            "roles": list(map(list, account.roles.items())),
            "register_roles": list(map(list, account.register_roles.items())),
            "warnings": list(map(str, account.warnings)),
            "warning_codes": write_notes(account.warnings),
            "changing": list(account.changing),
        }
    return record


def read_saved_log(record: dict[str, Any]) -> Log:
    """Raises a ValueError, or another error of bad data, if the record holds no Log."""
    kinds, account = {letter: kind for kind, letter in _EVENTS.items()}, record["account"]
    if account is not None:
        excluded, joined = account["excluded"], account.get("joined_ends")
        account = Account(
            account["rows"],
            None if excluded is None else read_table(excluded),
            None if joined is None else read_column(joined),
            dict(account.get("roles", ())),
            dict(account.get("register_roles", ())),
            read_notes(account.get("warnings", ()), account.get("warning_codes")),
            tuple(account.get("changing", ())),
            read_table(account["repairs"]) if "repairs" in account else None,
        )
    log = Log(
        systems=read_column(record["systems"]),
        offsets=np.cumsum([0, *record["events_per_system"]], dtype=np.int64),
        time=np.array(record["time"], np.float64),
        kind=np.array([kinds[letter] for letter in record["event"]], np.int8),
        entry=np.array(record["entry"], np.float64),
        action=None if record["action"] is None else np.array(record["action"], np.int32),
        actions=tuple(record["actions"]),
        columns=read_table(record["columns"]) if record["columns"] else None,
        resolution=record["resolution"],
        unit=record["unit"],
        notes=read_notes(record["notes"], record.get("note_codes")),
        calendar=record["calendar"] and _read_calendar(record["calendar"]),
        account=account,
    )
    _check(log)
    return log


def write_notes(notes: Iterable[str]) -> list[Any]:
    """The code and the values of each note, to be saved beside its text; None for plain text."""
    return [
        {"code": note.code, "values": {name: write_cell(v) for name, v in note.values.items()}}
        if isinstance(note, Note)
        else None
        for note in notes
    ]


def read_notes(texts: Sequence[str], records: Sequence[Any] | None) -> tuple[Note, ...]:
    """The notes, from their texts and what `write_notes` gave. Older files have only the texts."""

    def read(text: str, record: Any) -> Note:
        if record is not None:
            values = {name: read_cell(cell) for name, cell in record["values"].items()}
            return Note(record["code"], text, **values)
        if found := _MERGED.match(text):
            left, total = (int(figure.replace(",", "")) for figure in found.groups())
            return Note("ties-merged", text, left=left, total=total)
        return Note("saved", text)

    return tuple(read(*pair) for pair in zip(texts, records or [None] * len(texts), strict=True))


def _check(log: Log) -> None:
    """Kernels trust these arrays."""
    rows, systems = (int(log.offsets[-1]),), (log.n_systems,)
    extras = [(len(part),) for part in (log.action, log.columns) if part is not None]
    if not (
        log.n_systems > 0
        and (np.diff(log.offsets) > 0).all()
        and {log.time.shape, log.kind.shape, *extras} == {rows}
        and {log.entry.shape, log.systems.shape} == {systems}
        and np.isfinite(log.time).all()
        and (log.entry >= 0).all()
        and (log.gaps() >= 0).all()
        and (log.action is None or ((log.action >= -1) & (log.action < len(log.actions))).all())
    ):
        raise ValueError("the parts of its log do not agree")


def _write_calendar(calendar: Calendar) -> dict[str, Any]:
    stops = calendar.outages
    return {
        "systems": write_column(calendar.systems),
        "origin": write_numbers(calendar.origin),
        "step": float(calendar.step),
        "outages": stops and [write_numbers(a) for a in (stops.system, stops.begin, stops.end)],
        "zone": write_zone(calendar.zone),
        "dayfirst": write_cell(calendar.dayfirst),
    }


def _read_calendar(record: dict[str, Any]) -> Calendar:
    stops = record["outages"]
    return Calendar(
        read_column(record["systems"]),
        np.array(record["origin"], np.float64),
        record["step"],
        stops and Outages.join(np.array(stops[0], np.int64), *np.array(stops[1:], np.float64)),
        read_zone(record["zone"]),
        record["dayfirst"],
    )


def write_cell(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.array([value])[0]
    elif isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else ["float", str(value)]
        case _ if value is pd.NA or value is pd.NaT:
            return ["na" if value is pd.NA else "nat"]
        case dt.datetime():
            return ["datetime", value.isoformat(), write_zone(value.tzinfo)]
        case dt.timedelta():
            return ["duration", pd.Timedelta(value).isoformat()]
        case dt.date() | dt.time():
            return ["date" if isinstance(value, dt.date) else "time", value.isoformat()]
        case pd.Period():
            return ["period", str(value), value.freqstr]
        case pd.Interval():
            return ["interval", write_cell(value.left), write_cell(value.right), value.closed]
        case Decimal():
            return ["decimal", str(value)]
        case bytes():
            return ["bytes", value.hex()]
        case tuple() | list():
            return ["tuple" if isinstance(value, tuple) else "list", *map(write_cell, value)]
        case dict():
            return ["mapping", *map(write_cell, value.items())]
    raise FileError(
        f"a value of the type {type(value).__name__}, {value!r}, cannot be saved. Turn it into "
        "text or a number."
    )


def read_cell(cell: Any) -> Any:
    return _KINDS[cell[0]](*cell[1:]) if isinstance(cell, list) else cell


def write_numbers(numbers: Any) -> list[Any]:
    """An array of any shape, with "nan", "inf" and "-inf" for what JSON lacks."""
    numbers = np.asarray(numbers)
    if not np.isfinite(numbers).all():
        numbers = np.where(np.isfinite(numbers), numbers.astype(object), numbers.astype(str))
    return list(numbers.tolist())


def write_zone(zone: dt.tzinfo | None) -> str | float | None:
    """A name, or a fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise FileError(f"the time zone {zone!r} cannot be saved. Use its name, as 'Europe/Oslo'.")
    return offset.total_seconds()


def read_zone(zone: str | float | None) -> dt.tzinfo | None:
    if zone is None:
        return None
    if isinstance(zone, str):  # pandas 2 and 3 have different classes for a name
        return pd.DatetimeTZDtype(tz=ZoneInfo(zone).key).tz
    return dt.timezone(dt.timedelta(seconds=zone))


def _in_zone(text: str, zone: str | float | None) -> Any:
    moment = pd.Timestamp(text)
    return moment if zone is None else moment.tz_convert(read_zone(zone))


def write_column(column: pd.Series[Any] | pd.Index[Any]) -> dict[str, Any]:
    dtype, record = column.dtype, {"name": write_cell(column.name)}
    if isinstance(column, pd.MultiIndex):
        return {"levels": write_table(column.to_frame(index=False)), "names": list(column.names)}
    if isinstance(dtype, pd.CategoricalDtype):
        codes, categories = pd.Categorical(column).codes.tolist(), write_column(dtype.categories)
        return record | {"categories": categories, "ordered": bool(dtype.ordered), "codes": codes}
    if isinstance(dtype, pd.DatetimeTZDtype):
        record |= write_column(pd.DatetimeIndex(column).tz_convert(None))
        return record | {"zone": write_zone(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return record | {"dtype": str(dtype), "ticks": column.to_numpy().view(np.int64).tolist()}
    return record | {
        "dtype": str(dtype),
        "values": [write_cell(value) for value in column.tolist()],
    }


def read_column(record: dict[str, Any]) -> Any:
    """As an Index, which serves as a column too."""
    if "levels" in record:
        return pd.MultiIndex.from_frame(read_table(record["levels"]), names=record["names"])
    name = read_cell(record["name"])
    if "codes" in record:
        categories = read_column(record["categories"])
        return pd.Index(
            pd.Categorical.from_codes(record["codes"], categories, record["ordered"]), name=name
        )
    if "ticks" in record:
        index: Any = pd.Index(np.array(record["ticks"], np.int64).view(record["dtype"]), name=name)
        zone = read_zone(record.get("zone"))
        return pd.Index(index if zone is None else index.tz_localize("UTC").tz_convert(zone))
    values = [read_cell(cell) for cell in record["values"]]
    dtype = None if record["dtype"] == "str" else record["dtype"]  # pandas 2 has no such type
    if dtype == "float16":
        dtype = "float32"  # an Index cannot hold it
    return pd.Index(values, dtype=dtype, name=name, tupleize_cols=False)


def write_table(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Without the index."""
    records = []
    for name, column in frame.items():
        try:
            records.append(write_column(column))
        except FileError as error:
            raise FileError(f"in the column {name!r}, {error}") from None
    return records


def read_table(records: list[dict[str, Any]]) -> pd.DataFrame:
    columns = [pd.Series(index, dtype=index.dtype) for index in map(read_column, records)]
    if len({len(column) for column in columns}) > 1:
        raise ValueError("its columns differ in length")
    table = pd.DataFrame(dict(enumerate(columns)))
    return table.set_axis([column.name for column in columns], axis=1)
