"""A Log on one screen."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from imperfect.console import printed
from imperfect.logs.log import END, FAILURE, Log
from imperfect.logs.text import some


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
    }
    if log.calendar is not None:
        found["first_date"] = log.date_at(log.entry).min().date().isoformat()
        found["last_date"] = log.date_at(log.end).max().date().isoformat()
    return found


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
        "Period": known["first_date"] and f"{known['first_date']} to {known['last_date']}",
        "Columns": some(known["columns"]),
        "Rows read": log.account and f"{log.account.n_rows:,}, {len(log.excluded):,} excluded",
    }
    text = [f"{label:<13}{value}" for label, value in lines.items() if value]
    if log.notes:
        text += ["", "Notes"]
        text += [
            textwrap.fill(n, 96, initial_indent="- ", subsequent_indent="  ") for n in log.notes
        ]
    return Description("\n".join(text))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e15 else f"{value:,.5g}"
