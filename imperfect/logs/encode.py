"""Columns of labels as integer codes, without hashing every cell where that can be avoided."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from imperfect.numerics.arrays import Ints


def encode(column: pd.Series[Any]) -> tuple[Ints, list[Any]]:
    """A code for each cell (-1 where it is missing), and the labels that the codes index."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = column.array.remove_unused_categories()  # type: ignore[attr-defined]
        return used.codes, used.categories.tolist()
    values = _cells(column)
    heads = _run_heads(values)
    codes, labels = pd.factorize(values if heads is None else values.take(heads))
    codes = codes.astype(np.min_scalar_type(-len(labels) - 1))
    if heads is not None:
        codes = np.repeat(codes, np.diff(heads, append=len(values)))
    return codes, labels.tolist()


def _cells(column: pd.Series[Any]) -> Any:
    if isinstance(column.dtype, np.dtype) or getattr(column.dtype, "storage", "") == "python":
        return np.ascontiguousarray(column.array)
    return column.array


def _run_heads(values: Any) -> Ints | None:
    """Where runs of equal cells start, or None if the runs are too short to be of use."""
    if len(values) < 1000:
        return None
    if isinstance(values, np.ndarray):
        # Repeated text is nearly always one object, so comparing addresses finds the runs.
        keys = np.frombuffer(values.data, np.intp) if values.dtype == object else values
        changes = keys[1:] != keys[:-1]
    else:
        changes = pd.array(values[1:] != values[:-1], copy=False).to_numpy(bool, na_value=True)
    if np.count_nonzero(changes) > len(values) // 3:
        return None
    return np.concatenate(([0], np.flatnonzero(changes) + 1))
