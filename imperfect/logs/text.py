"""Columns of cells, quickly: as trimmed text, as integer codes, and large ones side by side."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from imperfect.messages import spell
from imperfect.numerics.arrays import Bools, Ints

Text: TypeAlias = Any  # an Arrow array of trimmed strings, null where a cell is empty

SPACES = " \t\r\n\x00\x1a\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
# A workbook's reader ends an error cell, or a formula without a result, with one of these.
ERROR_CELL, NO_VALUE = " (error cell)", " (no stored value)"

ERROR = (
    r"^#(DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|BEZUG!|WERT!|ERROR!)$|^#{3,}$"
    rf"|({re.escape(ERROR_CELL)}|{re.escape(NO_VALUE)})$"
)
MEND_FORMULA = "Mend the formula, and let a spreadsheet program calculate and save the file"
FORMULA = r"'*[=+\-@\t\r]"
_PROTECTED = re.compile(rf"""^(?:'(?={FORMULA})(.*)|="([^"]*)")$""", re.DOTALL)

_TEXT: Any = pd.Index([""]).dtype  # differs between versions of pandas
LARGE = 200_000
T = TypeVar("T")
_SHORT = 1000


def layout_of(cells: Any) -> tuple[Ints, NDArray[np.uint8]]:
    """Where each string of an Arrow array starts (and the last one stops), and the bytes."""
    _, bounds, data = cells.buffers()
    width: Any = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    edges: Ints = np.frombuffer(bounds, width, cells.offset + len(cells) + 1)[cells.offset :]
    return edges, np.frombuffer(data or b"", np.uint8)


def trim(cells: Any) -> Text:
    """An Arrow array of strings without stray spaces."""
    cells = cells.cast(pa.large_string())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    if len(cells) > 1000 and _is_trim(cells):
        return cells
    cells = pc.utf8_trim(cells, SPACES)
    empty = pc.equal(pc.binary_length(cells), 0)
    return pc.if_else(empty, None, cells) if empty.true_count else cells


def _is_trim(cells: Any) -> bool:
    """Most columns are, and looking costs a tenth of trimming."""
    edges, data = layout_of(cells)
    if np.count_nonzero(edges[1:] == edges[:-1]) != cells.null_count or data.size == 0:
        return False
    # As signed bytes, spaces and all that is not ASCII lie at or below 32.
    signed = data.view(np.int8)
    if signed[edges[0] : edges[-1]].min(initial=33) > 32:
        return True
    return all(signed.take(at, mode="clip").min() > 32 for at in (edges[:-1], edges[1:] - 1))


def as_text(column: pd.Series[Any], trimmed: bool = False) -> Text:
    """Any column as text."""
    try:
        cells = pa.array(column, from_pandas=True)
        kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
        if pa.types.is_string(kind) or pa.types.is_large_string(kind):
            return cells if trimmed and isinstance(cells, pa.Array) else trim(cells)
    except (pa.ArrowException, TypeError, OverflowError):
        pass  # mixed types
    return trim(pa.array([spell(value) for value in column.tolist()], pa.large_string()))


def distinct(text: Text) -> tuple[Ints, Text]:
    """A code for each cell (-1 where it is empty), and the texts that the codes index."""
    encoded = text.dictionary_encode()
    indices = encoded.indices.fill_null(-1) if text.null_count else encoded.indices
    return indices.to_numpy(), encoded.dictionary


def try_cast(text: Text, kind: Any) -> Any:
    """The cells as this Arrow type, if all are written in its standard form; otherwise None."""
    try:
        text[:100].cast(kind)  # a cast that fails does not stop early
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


def flags(marks: Any) -> Bools:
    """Arrow booleans as NumPy's, with False for null."""
    return np.asarray(marks.fill_null(False) if marks.null_count else marks, dtype=bool)


def is_error(text: Text) -> Bools:
    """Which cells hold a spreadsheet's error, or a formula whose result was not saved."""
    return flags(pc.match_substring_regex(text, ERROR))


def unprotect(text: str) -> str:
    """Undo `'=1` and `="007"`, the two ways to keep a spreadsheet from changing text."""
    found = _PROTECTED.match(text)
    return text if found is None else found[1] or found[2]


def fold(value: Any) -> str:
    """What two spellings of one label share: no letter case, and single spaces."""
    text = unicodedata.normalize("NFKC", unprotect(spell(value).strip(SPACES)))
    return " ".join(text.casefold().split())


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


def later(work: Callable[[Any], T], cells: Any) -> Callable[[], T]:
    """A function that gives `work(cells)`, which starts at once in a thread if that pays."""
    if len(cells) < LARGE or pa.cpu_count() < 2:
        return partial(work, cells)
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work, cells)
    pool.shutdown(wait=False)
    return future.result


def each(work: Callable[[Any], T], columns: list[Any]) -> list[T]:
    """`work` on every column, with at most one thread a core."""
    if not columns or len(columns[0]) < LARGE:
        return [work(column) for column in columns]
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(work, columns))


def listed(value: Any) -> list[Any]:
    """None, one item or several, as a list."""
    if value is None:
        return []
    return [value] if isinstance(value, str) or not hasattr(value, "__iter__") else list(value)


def take(columns: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """These rows, with missing values for -1."""
    columns = columns.reset_index(drop=True)
    taken = columns.reindex(rows) if (rows < 0).any() else columns.take(rows)
    return taken.reset_index(drop=True)


def index_of(labels: Any) -> pd.Index[Any]:
    types = set(map(type, labels))
    if types == {int} and max(map(abs, labels)) < 2**63:
        labels = np.array(labels, np.int64)  # spares pandas the inference
    index: pd.Index[Any] = pd.Index(labels, _TEXT if types == {str} else None, tupleize_cols=False)
    return index


def _natural_key(label: Any) -> tuple[Any, ...]:
    """Sorts P2 before P10, and never compares a number with text."""
    if isinstance(label, Real):
        return (0, label)
    parts = re.split(r"([0-9]{1,18})", str(label))
    return (1, [int(part) if i % 2 else part for i, part in enumerate(parts)], str(label))


def _natural_keys(labels: Sequence[Any]) -> Sequence[Any]:
    types = set(map(type, labels))
    if types == {int}:
        return labels
    if types == {str} and len(labels) > 10:
        # A fleet is often numbered after one prefix, and then its numbers are all we need.
        prefix, joined = labels[0].rstrip("0123456789"), "\n" + "\n".join(labels)
        if re.fullmatch(rf"(?:\n{re.escape(prefix)}[0-9]{{1,18}})+", joined):
            numbers = list(map(int, joined.split("\n" + prefix)[1:]))
            if len(set(numbers)) == len(numbers) == len(labels):
                return numbers
    return [_natural_key(label) for label in labels]


def in_natural_order(labels: Sequence[Any], codes: Ints) -> tuple[list[Any], Ints]:
    if len(labels) < 2:
        return list(labels), codes
    keys = _natural_keys(labels)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    if order == list(range(len(keys))):
        return list(labels), codes
    rank = np.full(len(order) + 1, -1, codes.dtype)
    rank[order] = np.arange(len(order))
    return [labels[i] for i in order], rank[codes]
