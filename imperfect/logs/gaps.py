"""Logs from plain lists of times between failures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from imperfect.errors import LogError
from imperfect.logs.log import END, FAILURE, Log
from imperfect.logs.reading.assemble import Events, assemble
from imperfect.numerics.arrays import Floats, group_of, offsets_of


def log_from_gaps(gaps: Any, censored: bool | Iterable[bool]) -> Log:
    """See `Log.from_gaps`."""
    histories = {label: _numbers(label, history) for label, history in _by_system(gaps).items()}
    flags = np.array(list(censored) if isinstance(censored, Iterable) else censored)
    if not np.isin(flags, [0, 1]).all() or flags.shape not in [(), (len(histories),)]:
        raise LogError(
            f"censored= must be True, False, or one of these for each of the "
            f"{len(histories)} systems."
        )
    offsets = offsets_of(np.array([len(history) for history in histories.values()]))
    system = group_of(offsets)
    kind = np.full(offsets[-1], FAILURE, np.int8)
    kind[offsets[1:] - 1] = np.where(flags, END, FAILURE)
    return assemble(
        Events(
            system=system,
            systems=list(histories),
            time=np.concatenate([np.cumsum(history) for history in histories.values()]),
            kind=kind,
            where=lambda row: f"gap {row - offsets[system[row]] + 1}",
        )
    )


def _by_system(gaps: Any) -> Mapping[Any, Any]:
    if hasattr(gaps, "columns") or isinstance(gaps, str) or not isinstance(gaps, Iterable):
        raise LogError(
            "gaps must be a list of numbers, a list of such lists, or a mapping from systems "
            "to such lists. Use read_log for a table."
        )
    if isinstance(gaps, Mapping):
        return gaps or {1: []}
    items = list(gaps)
    if any(isinstance(item, Iterable) and not isinstance(item, str) for item in items):
        return dict(enumerate(items, start=1))
    return {1: items}


def _numbers(label: Any, history: Any) -> Floats:
    try:
        given = np.asarray(history if isinstance(history, np.ndarray | str) else list(history))
        if given.dtype.kind not in "iufO" or given.ndim != 1:
            raise TypeError
        values = given.astype(np.float64)
    except (TypeError, ValueError):
        raise LogError(
            f"the gaps of system {label} are not a list of plain numbers. "
            "Give each as a number in one unit of time."
        ) from None
    if values.size == 0:
        raise LogError(
            f"system {label} has no gaps. For a system that never failed, give the time it "
            "was observed, with censored=True."
        )
    valid = (values >= 0) & (values < np.inf)
    if not valid.all():
        row = int(np.argmin(valid))
        raise LogError(
            f"system {label} has {values[row]:g} as gap {row + 1}. "
            "A gap must be finite and not negative: correct it."
        )
    return values
