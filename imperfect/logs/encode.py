"""Columns of labels as integer codes, without hashing every cell where that can be avoided."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.logs.text import distinct, flags
from imperfect.numerics.arrays import Bools, Ints

_SHORT = 1000


def encode(column: pd.Series[Any]) -> tuple[Ints, list[Any]]:
    """A code for each cell (-1 where it is missing), and the labels that the codes index."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        used = column.array.remove_unused_categories()
        return used.codes, used.categories.tolist()
    storage = getattr(dtype, "storage", "")
    if storage.startswith("pyarrow"):
        cells = column.array.__arrow_array__()
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
            return _encode_arrow(
                cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
            )
    elif storage == "python" or (isinstance(dtype, np.dtype) and dtype.kind in "iuO"):
        return _encode_numpy(np.ascontiguousarray(column.array))
    return _factorize(column)


def _narrow(codes: Any, labels: list[Any]) -> tuple[Ints, list[Any]]:
    return np.asarray(codes).astype(np.min_scalar_type(-len(labels) - 1)), labels


def _factorize(values: Any) -> tuple[Ints, list[Any]]:
    try:
        codes, labels = pd.factorize(values)
    except (TypeError, NotImplementedError):  # cells such as lists have no hash
        codes, labels = pd.factorize(np.array([str(value) for value in values], object))
    return _narrow(codes, labels.tolist())


def _encode_numpy(values: Any) -> tuple[Ints, list[Any]]:
    if len(values) < _SHORT:
        cells = values.tolist()
        if not set(map(type, cells)) <= {str, int}:
            return _factorize(values)
        position = {label: code for code, label in enumerate(dict.fromkeys(cells))}
        return _narrow([position[cell] for cell in cells], list(position))
    # Repeated text is nearly always one object, so its address can stand for it.
    keys = np.frombuffer(values.data, np.intp) if values.dtype == object else values
    heads = _run_heads(keys[1:] != keys[:-1])
    if heads is not None:
        codes, labels = _factorize(values[heads])
        return _repeat(codes, heads, len(values)), labels
    if keys is values or len(set(keys[:_SHORT].tolist())) > _SHORT // 10:
        return _factorize(values)
    objects, addresses = pd.factorize(keys)
    example = np.empty(len(addresses), np.intp)
    example[objects] = np.arange(len(values))
    codes, labels = _factorize(values[example])
    return codes[objects], labels


def _encode_arrow(cells: Any) -> tuple[Ints, list[Any]]:
    heads = None
    if len(cells) >= _SHORT and not cells.null_count:
        sample = cells[len(cells) // 2 :][:200]
        if pc.equal(sample[1:], sample[:-1]).true_count > 160:
            heads = _run_heads(flags(pc.not_equal(cells[1:], cells[:-1])))
    codes, texts = distinct(cells if heads is None else cells.take(heads))
    codes, labels = _narrow(codes, texts.to_pylist())
    return codes if heads is None else _repeat(codes, heads, len(cells)), labels


def _repeat(codes: Ints, heads: Ints, size: int) -> Ints:
    return np.repeat(codes, np.diff(heads, append=size))


def _run_heads(changes: Bools) -> Ints | None:
    """Where runs of equal cells start, or None if the runs are too short to be of use."""
    if np.count_nonzero(changes) > len(changes) // 3:
        return None
    return np.concatenate(([0], np.flatnonzero(changes) + 1))
