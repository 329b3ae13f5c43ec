"""Columns of labels as integer codes, without hashing every cell where that can be avoided."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from imperfect.numerics.arrays import Bools, Ints

_SHORT = 1000
_BLOCK = 2**15


def encode(column: pd.Series[Any]) -> tuple[Ints, list[Any]]:
    """A code for each cell (-1 where it is missing), and the labels that the codes index."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        used = column.array.remove_unused_categories()  # type: ignore[attr-defined]
        return used.codes, used.categories.tolist()
    storage = getattr(dtype, "storage", "")
    if storage.startswith("pyarrow"):
        cells = column.array.__arrow_array__()  # type: ignore[attr-defined]
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
            return _encode_arrow(
                cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
            )
    elif storage == "python" or (isinstance(dtype, np.dtype) and dtype.kind in "iuO"):
        return _encode_numpy(np.ascontiguousarray(column.array))
    return _factorize(column.array)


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
        return np.repeat(codes, np.diff(heads, append=len(values))), labels
    if keys is values or len(set(keys[:_SHORT].tolist())) > _SHORT // 10:
        return _factorize(values)
    objects, addresses = pd.factorize(keys)
    example = np.empty(len(addresses), np.intp)
    example[objects] = np.arange(len(values))
    codes, labels = _factorize(values[example])
    return codes[objects], labels


def _encode_arrow(cells: Any) -> tuple[Ints, list[Any]]:
    heads = None if len(cells) < _SHORT or cells.null_count else _run_heads(_may_differ(cells))
    encoded = (cells if heads is None else cells.take(heads)).dictionary_encode()
    indices = encoded.indices.fill_null(-1) if cells.null_count else encoded.indices
    codes, labels = _narrow(indices.to_numpy(), encoded.dictionary.to_pylist())
    return codes if heads is None else np.repeat(codes, np.diff(heads, append=len(cells))), labels


def _run_heads(changes: Bools) -> Ints | None:
    """Where runs of equal cells start, or None if the runs are too short to be of use."""
    if np.count_nonzero(changes) > len(changes) // 3:
        return None
    return np.concatenate(([0], np.flatnonzero(changes) + 1))


def _may_differ(cells: Any) -> Bools:
    """False only where a string equals the next.

    In a run of equal strings the bytes repeat with the strings' length. Testing that for a
    block's usual length is one pass over memory, several times quicker than string by string.
    """
    _, bounds, buffer = cells.buffers()
    width = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    offsets = np.frombuffer(bounds, width, cells.offset + len(cells) + 1)[cells.offset :]
    data = np.frombuffer(buffer or b"", np.uint8)
    differ = np.ones(len(cells) - 1, bool)
    for first in range(0, len(differ), _BLOCK):
        edges = offsets[first : first + _BLOCK + 2]
        sizes = edges[1:] - edges[:-1]
        size = int(sizes[len(sizes) // 2 :][:9].max())
        block = data[edges[0] : edges[-1]]
        broken = block[size:] != block[: len(block) - size]
        if np.count_nonzero(broken) < len(sizes):
            other = sizes != size
            marks = differ[first : first + _BLOCK]
            np.logical_or(other[1:], other[:-1], out=marks)
            rows = np.searchsorted(edges, np.flatnonzero(broken) + edges[0], "right") - 1
            marks[rows[rows < len(marks)]] = True
    return differ
