"""A Log on one screen."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.logs.clock import UNITS, pairs
from imperfect.logs.log import END, FAILURE, Log
from imperfect.messages.words import quote, some
from imperfect.numerics.arrays import group_of


class Description(str):
    """Text that a notebook or a prompt shows as it stands, without quotes."""

    __slots__ = ()

    @printed
    def __str__(self) -> str:
        return super().__str__()

    def __repr__(self) -> str:
        return str(self)


def facts(log: Log) -> dict[str, Any]:
    """The figures of `describe`, as plain values."""
    failed = np.logical_or.reduceat(log.kind == FAILURE, log.offsets[:-1])
    found: dict[str, Any] = {
        "systems": log.n_systems,
        "systems_without_failure": int(np.count_nonzero(~failed)),
        "late_entries": int(np.count_nonzero(log.entry)),
        "failures": log.n_failures,
        "pm": log.n_pm,
        "ends": int(np.count_nonzero(log.kind == END)),
        "exposure": log.exposure,
        "unit": log.unit,
        "first_date": None,
        "last_date": None,
        "actions": list(log.actions),
        "columns": [] if log.columns is None else [str(name) for name in log.columns],
        "rows_read": log.account.n_rows if log.account else None,
        "rows_excluded": len(log.excluded),
        "notes": list(log.notes),
        "warnings": list(log.account.warnings) if log.account else [],
        "roles": dict(log.account.roles) if log.account else {},
        "register_roles": dict(log.account.register_roles) if log.account else {},
        **_downtime(log),
    }
    if log.calendar is not None:
        found["first_date"] = log.date_at(log.entry).min().date().isoformat()
        found["last_date"] = log.date_at(log.end).max().date().isoformat()
    return found


def _downtime(log: Log) -> dict[str, float | None]:
    """For a part of a log too, since an order is known by its system and age."""
    if log.account is None or (orders := log.account.repairs) is None:
        return dict.fromkeys(("downtime", "mean_repair_time", "availability"))
    system, age = log.systems.get_indexer(pd.Index(orders["system"])), orders["age"].to_numpy()
    stops = ~orders["failure"] & (system >= 0) & (age <= log.end[system])
    down = float(orders["length"][stops].sum())
    failed = pairs(group_of(log.offsets), log.time)[log.kind == FAILURE]
    lengths = orders["length"][orders["failure"] & np.isin(pairs(system, age), failed)]
    return {
        "downtime": down,
        "mean_repair_time": float(lengths.mean()) if len(lengths) else None,
        "availability": log.exposure / (log.exposure + down) if log.exposure + down else None,
    }


def downtime_lines(known: dict[str, Any]) -> dict[str, str]:
    """The mean repair time and the availability among `facts`, in words."""
    lines, unit, mean = {}, known["unit"], known["mean_repair_time"]
    if mean is not None:
        for smaller in ("days", "hours", "minutes"):
            if unit in UNITS and 0 < mean < 2 and UNITS[smaller] < UNITS[unit]:
                mean, unit = mean * UNITS[unit] / UNITS[smaller], smaller
        lines["Mean repair"] = (
            f"{mean:,.3g} {unit or ''}" if mean < 1e3 else f"{mean:,.0f} {unit or ''}"
        )
    if (share := known["availability"]) is not None:
        digits = 1 if share == 1 else max(1, int(-np.log10(1 - share)))
        lines["Availability"] = f"{share:.{digits}%}"
    return {label: text.strip() for label, text in lines.items()}


def role_lines(known: dict[str, Any]) -> dict[str, str]:
    """What each column among `facts` was taken for, in words."""

    def words(roles: dict[str, str]) -> str:
        names: dict[str, list[str]] = {}
        for name, role in roles.items():
            names.setdefault(role, []).append(quote(name))
        further = names.pop("further column", [])
        names |= {"further": further} if further else {}
        return "; ".join(f"{role}: {some(own, 30)}" for role, own in names.items())

    return {"Read as": words(known["roles"]), "Register": words(known["register_roles"])}


def describe(log: Log) -> Description:
    """See `Log.describe`."""
    known = facts(log)
    unit = f" {log.unit}" if log.unit else ""
    systems = f"{log.n_systems:,}"
    if known["systems_without_failure"]:
        systems += f", {known['systems_without_failure']:,} without a failure"
    if known["late_entries"]:
        systems += f", {known['late_entries']:,} not observed from new"
    lines = {
        "Systems": systems,
        "Failures": f"{log.n_failures:,}",
        "PMs": f"{log.n_pm:,}",
        "Actions": some(log.actions),
        "Exposure": _figure(log.exposure) + unit,
        "Per failure": log.n_failures and _figure(log.exposure / log.n_failures) + unit,
        **downtime_lines(known),
        "Period": known["first_date"] and f"{known['first_date']} to {known['last_date']}",
        "Columns": some(known["columns"]),
        "Rows read": log.account and f"{log.account.n_rows:,}, {len(log.excluded):,} excluded",
        **role_lines(known),
    }
    text = [_filled(value, f"{label:<13}") for label, value in lines.items() if value]
    warnings = known["warnings"]
    notes = [note for note in log.notes if note not in warnings]
    for heading, items in (("Warnings", warnings), ("Notes", notes)):
        if items:
            text += ["", heading, *(_filled(item, "- ") for item in items)]
    return Description("\n".join(text))


def _filled(text: object, head: str) -> str:
    indent = " " * len(head)
    return textwrap.fill(
        visible(str(text)),
        96,
        initial_indent=head,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e15 else f"{value:,.5g}"
