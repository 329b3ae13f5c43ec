"""The keywords of `read_log`, checked once and then passed around as one object."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.errors import LogError
from imperfect.logs.clock import Moment
from imperfect.logs.text import listed

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str] | IO[str] | IO[bytes]
Times: TypeAlias = "Sequence[float | str | date] | NDArray[Any] | pd.Series[Any] | pd.Index[Any]"
Name: TypeAlias = str | int
Labels: TypeAlias = str | float | Iterable[str | float]
Duration: TypeAlias = str | float | timedelta | np.timedelta64

CHOICES = {
    "errors": ("raise", "skip"),
    "duplicates": ("keep", "drop"),
    "pm_at_failure": (None, "keep", "drop"),
    "decimal": (None, ".", ","),
    "dayfirst": (None, True, False),
    "others": (None, "failure", "pm", "ignore"),
    "ends": (None, "last"),
    "systems_in": (None, "rows", "columns"),
    "replaced": (False, True),
}
LABELS = ("failure", "pm", "censored", "started", "ignore")


@dataclass(slots=True, kw_only=True)
class Options:
    """The keywords of `read_log`, which describes them and takes its signature from here."""

    system: Name | Sequence[Name] | Literal[False] | None = None
    time: Name | Sequence[Name] | None = None
    event: Name | Literal[False] | None = None
    action: Name | Literal[False] | None = None
    gap: Name | Sequence[Name] | None = None
    stop: Name | None = None
    finished: Name | Sequence[Name] | Literal[False] | None = None
    further: Name | Sequence[Name] | None = None
    systems_in: Literal["rows", "columns"] | None = None
    holds: str | Sequence[str | None] | None = None
    failure: Labels | None = None
    pm: Labels | None = None
    censored: Labels | None = None
    started: Labels | None = None
    ignore: Labels | None = None
    others: Literal["failure", "pm", "ignore"] | None = None
    ends: Literal["last"] | None = None
    ignore_where: Mapping[Any, Labels] | None = None
    start: Moment | None = None
    end: Moment | None = None
    installed: Moment | None = None
    age_at_start: Name | float | None = None
    age_unit: str | None = None
    replaced: bool = False
    missing: Labels | None = None
    assets: Source | None = None
    assets_system: Name | Sequence[Name] | None = None
    assets_sheet: Name | None = None
    carry: Name | Sequence[Name] | None = None
    unit: str | None = None
    dayfirst: bool | None = None
    date_format: str | Mapping[Any, str] | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: Name | Sequence[Name] | None = None
    header_row: int | None = None
    merge_within: Duration | None = None
    duplicates: Literal["keep", "drop"] = "keep"
    pm_at_failure: Literal["keep", "drop"] | None = None
    errors: Literal["raise", "skip"] = "raise"

    def __post_init__(self) -> None:
        for keyword, choices in CHOICES.items():
            if (value := getattr(self, keyword)) not in choices:
                allowed = " or ".join(repr(choice) for choice in choices if choice is not None)
                raise LogError(f"{keyword}= must be {allowed}, not {value!r}.")
        shapes = [f"{name}=" for name in ("time", "gap", "stop") if getattr(self, name) is not None]
        if len(shapes) > 1:
            raise LogError(f"{' and '.join(shapes)} each say where the times are. Pass only one.")
        for keyword in ("unit", "age_unit", "encoding", "separator"):
            if not isinstance(value := getattr(self, keyword), str | None):
                raise LogError(f"{keyword}= must be text, not {value!r}.")
        given = self.date_format
        formats = given.values() if isinstance(given, Mapping) else [given or ""]
        if not all(isinstance(text, str) for text in formats):
            raise LogError(f"date_format= must be text, or map columns to text, not {given!r}.")
        if self.age_at_start is not None and self.installed not in (None, False):
            raise LogError(
                "installed= and age_at_start= each say when a system was new. Pass only one."
            )
        row = self.header_row
        if row is not None and not (type(row) is int and row >= 0):
            raise LogError("header_row= must be a row number, counted from 1, or 0 for no header.")
        if self.ignore_where is not None and not isinstance(self.ignore_where, Mapping):
            raise LogError('ignore_where= must map columns to labels, as {"Status": "cancelled"}.')
        if isinstance(self.ignore, Mapping):
            raise LogError("ignore= takes labels of events. For other columns, pass ignore_where=.")
        # An iterator could be read only once.
        for keyword in (*LABELS, "missing", "further"):
            setattr(self, keyword, listed(getattr(self, keyword)))

    @property
    def has_register(self) -> bool:
        return self.assets is not None or self.assets_sheet is not None

    def column_names(self) -> list[str]:
        """The text that the user expects in the header."""
        named = (self.system, self.time, self.event, self.action, self.gap, self.stop)
        return [name for names in named for name in listed(names) if isinstance(name, str)]

    def labels(self) -> list[Any]:
        """Every event label that the user mapped."""
        return [label for keyword in LABELS for label in getattr(self, keyword)]
