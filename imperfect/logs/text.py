"""Cells as text: trimming, comparing loosely, and quoting them in messages."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from imperfect.messages.words import spell
from imperfect.numerics.arrays import Bools, Floats, Ints

Text: TypeAlias = Any  # an Arrow array of trimmed strings, null where a cell is empty

SPACES = " \t\r\n\x00\x1a\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
MISSING = frozenset(["na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", "–"])
# A workbook's reader ends an error cell, or a formula without a result, with one of these.
ERROR_CELL, NO_VALUE = " (error cell)", " (no stored value)"
ERROR = (
    r"^#(DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|BEZUG!|WERT!|ERROR!)$|^#{3,}$"
    rf"|({re.escape(ERROR_CELL)}|{re.escape(NO_VALUE)})$"
)
MEND_FORMULA = "Mend the formula, and let a spreadsheet program calculate and save the file"
FORMULA = r"'*[=+\-@\t\r]"
_PROTECTED = re.compile(rf"""^(?:'(?={FORMULA})(.*)|="([^"]*)")$""", re.DOTALL)


def layout_of(cells: Any) -> tuple[Ints, NDArray[np.uint8]]:
    """Where each string of an Arrow array starts (and the last one stops), and the bytes."""
    _, bounds, data = cells.buffers()
    width: Any = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    edges: Ints = np.frombuffer(bounds, width, cells.offset + len(cells) + 1)[cells.offset :]
    return edges, np.frombuffer(data or b"", np.uint8)


def common_width(text: Text) -> int:
    """The bytes in each cell, if all are filled and equally long; otherwise 0."""
    widths = np.diff(layout_of(text)[0])
    return 0 if text.null_count or not len(text) or (widths != widths[0]).any() else int(widths[0])


def words_at(text: Text, at: int) -> Any:
    """Eight bytes of each cell as one number, for cells of a common width."""
    edges, data = layout_of(text)
    return np.ndarray(len(text), "<i8", data, int(edges[0]) + at, (int(edges[1] - edges[0]),))


def run_heads(text: Text, width: int) -> Ints:
    """The cells whose first 8 to 16 bytes differ from those of the cell before."""
    first, last = words_at(text, 0), words_at(text, width - 8)
    return np.append(0, np.flatnonzero((first[1:] != first[:-1]) | (last[1:] != last[:-1])) + 1)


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


def spread(values: Floats, codes: Ints) -> Floats:
    """A value for each cell, from those of the distinct texts; NaN where it is empty."""
    return np.append(values, np.nan)[codes]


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


def is_missing(text: Text) -> Bools:
    """Which cells are empty, or say so, as `N/A` does."""
    return flags(pc.or_(text.is_null(), pc.is_in(pc.utf8_lower(text), pa.array(sorted(MISSING)))))


def is_error(text: Text) -> Bools:
    """Which cells hold a spreadsheet's error, or a formula whose result was not saved."""
    return flags(pc.match_substring_regex(text, ERROR))


def is_among(text: Text, words: Sequence[Any]) -> Bools:
    """Which cells are one of these words, in any letter case."""
    wanted = pa.array([spell(word).strip(SPACES).lower() for word in words], text.type)
    return flags(pc.is_in(pc.utf8_lower(text), wanted))


def unprotect(text: str) -> str:
    """Undo `'=1` and `="007"`, the two ways to keep a spreadsheet from changing text."""
    found = _PROTECTED.match(text)
    return text if found is None else found[1] or found[2]


def fold(value: Any) -> str:
    """What two spellings of one label share: no letter case, and single spaces."""
    text = unicodedata.normalize("NFKC", unprotect(spell(value).strip(SPACES)))
    return " ".join(text.casefold().split())
