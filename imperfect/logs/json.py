"""A Log as plain JSON values, and back, whole."""

from __future__ import annotations

from typing import Any

import numpy as np

from imperfect.logs.cells import (
    read_column,
    read_table,
    read_zone,
    write_cell,
    write_column,
    write_numbers,
    write_table,
    write_zone,
)
from imperfect.logs.clock import Calendar, Outages
from imperfect.logs.log import END, FAILURE, PM, Account, Log

_EVENTS = {FAILURE: "f", PM: "p", END: "e"}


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
        "notes": list(log.notes),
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
            "warnings": list(account.warnings),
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
            tuple(account.get("warnings", ())),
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
        notes=tuple(record["notes"]),
        calendar=record["calendar"] and _read_calendar(record["calendar"]),
        account=account,
    )
    _check(log)
    return log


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
