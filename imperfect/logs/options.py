"""The keywords of `read_log`, checked once and then passed around as one object."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from imperfect.errors import LogError

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | IO[str] | IO[bytes]
Name: TypeAlias = str | int
Labels: TypeAlias = str | float | Iterable[str | float]
Moment: TypeAlias = str | float | date | np.datetime64
Duration: TypeAlias = str | float | timedelta | np.timedelta64

CHOICES = {
    "errors": ("raise", "skip"),
    "duplicates": ("keep", "drop"),
    "pm_at_failure": (None, "keep", "drop"),
    "decimal": (None, ".", ","),
    "dayfirst": (None, True, False),
}


@dataclass(slots=True)
class Options:
    """See `read_log`."""

    system: Name | Sequence[Name] | Literal[False] | None = None
    time: Name | Sequence[Name] | None = None
    event: Name | Literal[False] | None = None
    action: Name | Literal[False] | None = None
    gap: Name | None = None
    stop: Name | None = None
    finished: Name | Sequence[Name] | Literal[False] | None = None
    failure: Labels | None = None
    pm: Labels | None = None
    censored: Labels | None = None
    ignore: Labels | None = None
    ignore_where: Mapping[Any, Labels] | None = None
    start: Moment | None = None
    end: Moment | None = None
    installed: Moment | None = None
    assets: Source | None = None
    assets_system: Name | Sequence[Name] | None = None
    assets_sheet: Name | None = None
    carry: Name | Sequence[Name] | None = None
    unit: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: Name | None = None
    header_row: int | None = None
    merge_within: Duration | None = None
    duplicates: str = "keep"
    pm_at_failure: str | None = None
    errors: str = "raise"

    def __post_init__(self) -> None:
        for keyword, choices in CHOICES.items():
            if (value := getattr(self, keyword)) not in choices:
                allowed = " or ".join(repr(choice) for choice in choices if choice is not None)
                raise LogError(f"{keyword}= must be {allowed}, not {value!r}.")
        shapes = [f"{name}=" for name in ("time", "gap", "stop") if getattr(self, name) is not None]
        if len(shapes) > 1:
            raise LogError(f"{' and '.join(shapes)} each say where the times are. Pass only one.")
        for keyword in ("unit", "date_format", "encoding", "separator"):
            if not isinstance(value := getattr(self, keyword), str | None):
                raise LogError(f"{keyword}= must be text, not {value!r}.")
        row = self.header_row
        if row is not None and not (type(row) is int and row >= 0):
            raise LogError("header_row= must be a row number, counted from 1, or 0 for no header.")
        if self.ignore_where is not None and not isinstance(self.ignore_where, Mapping):
            raise LogError('ignore_where= must map columns to labels, as {"Status": "cancelled"}.')
        if isinstance(self.ignore, Mapping):
            raise LogError("ignore= takes labels of events. For other columns, pass ignore_where=.")
        # An iterator could be read only once.
        self.failure, self.pm = listed(self.failure), listed(self.pm)
        self.censored, self.ignore = listed(self.censored), listed(self.ignore)

    def column_names(self) -> list[str]:
        """The text that the user expects in the header."""
        named = (self.system, self.time, self.event, self.action, self.gap, self.stop)
        return [name for names in named for name in listed(names) if isinstance(name, str)]

    def labels(self) -> list[Any]:
        """Every event label that the user mapped."""
        mapped = (self.failure, self.pm, self.censored, self.ignore)
        return [label for labels in mapped for label in listed(labels)]


def listed(value: Any) -> list[Any]:
    """None, one item or several, as a list."""
    if value is None:
        return []
    return [value] if isinstance(value, str) or not hasattr(value, "__iter__") else list(value)
