"""`read_log`: a tidy table or CSV file in, a Log out."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.assemble import Events, assemble
from imperfect.logs.encode import encode
from imperfect.logs.log import EVENT_NAMES, Log
from imperfect.numerics.arrays import Floats, Ints

_KINDS = {name: kind for kind, name in EVENT_NAMES.items()}


def read_log(
    source: pd.DataFrame | str | os.PathLike[str],
    *,
    system: str = "system",
    time: str = "time",
    event: str = "event",
    action: str = "action",
) -> Log:
    """Read a tidy table, with one row an event, in any order.

    Args:
        source: A DataFrame, or the path of a CSV file.
        system: The column that names the system.
        time: The column of ages.
        event: The column that says `failure`, `pm`, `start` or `end`.
        action: The column that names the maintenance action, if there is one.
    """
    if isinstance(source, pd.DataFrame):
        frame, index = source, source.index

        def where(row: int) -> str:
            return f"row {index[row]}"
    else:
        frame = _read_csv(source, [system, event, action])

        def where(row: int) -> str:
            return f"row {row + 2}"

    for keyword, name in (("system", system), ("time", time), ("event", event)):
        if name not in frame.columns:
            raise LogError(
                f"there is no column {name!r} among {list(frame.columns)}. Pass {keyword}=."
            )
    codes, systems = _labels(frame[system], where)
    actions, labels = encode(frame[action]) if action in frame.columns else (None, [])
    further = [name for name in frame.columns if name not in (system, time, event, action)]
    return assemble(
        Events(
            system=codes,
            systems=systems,
            time=_times(frame[time], where),
            kind=_kinds(frame[event], where),
            where=where,
            action=actions,
            actions=[str(label) for label in labels],
            columns=frame[further].copy() if further else None,
        )
    )


def as_log(source: Log | pd.DataFrame | str | os.PathLike[str]) -> Log:
    """The Log itself, or what `read_log` makes of a table without further options."""
    return source if isinstance(source, Log) else read_log(source)


def _read_csv(path: str | os.PathLike[str], text: list[str]) -> pd.DataFrame:
    try:
        return pd.read_csv(path, dtype=dict.fromkeys(text, str), float_precision="round_trip")
    except (OSError, ValueError) as error:
        raise LogError(f"cannot read {path}: {error}") from None


def _labels(column: pd.Series[Any], where: Callable[[int], str]) -> tuple[Ints, list[Any]]:
    codes, labels = encode(column)
    if codes.size and codes.min() < 0:
        raise LogError(f"column {column.name!r} is empty in {where(int(codes.argmin()))}.")
    return codes, labels


def _times(column: pd.Series[Any], where: Callable[[int], str]) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, copy=True, na_value=np.nan)
    numbers = pd.to_numeric(column.astype(str), errors="coerce")
    if numbers.isna().any():
        row = int(numbers.isna().argmax())
        raise LogError(f"{column.iloc[row]!r} in {where(row)} is not a time. Correct it.")
    return numbers.to_numpy(np.float64, copy=True)


def _kinds(column: pd.Series[Any], where: Callable[[int], str]) -> Ints:
    codes, labels = _labels(column, where)
    unknown = [label for label in labels if label not in _KINDS]
    if unknown:
        raise LogError(f"unknown events {unknown}. Use {', '.join(_KINDS)}.")
    kinds = np.zeros(len(codes), np.int8)
    for code, label in enumerate(labels):
        if _KINDS[label]:
            kinds[codes == code] = _KINDS[label]
    return kinds
