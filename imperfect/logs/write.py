"""Writing tables so that a spreadsheet takes their text as text."""

from __future__ import annotations

import os
import re
from typing import IO, Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.encode import encode
from imperfect.logs.text import FORMULA

_RISKY = re.compile(rf"(?={FORMULA}|\s+[=+\-@])(?![-+]?\d+([.,]\d+)?\Z)")


def without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with an apostrophe before any text that a spreadsheet would run as a formula.

    `read_log` takes the apostrophe off again. The index is left as it is: do not write it.
    """
    safe = frame.rename(columns=_protect)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind not in "iufbMmc":
            codes, labels = encode(column)
            cells = [_protect(label) for label in labels]
            if any(cell is not label for cell, label in zip(cells, labels, strict=True)):
                safe.isetitem(position, np.array([*cells, None], object)[codes])
    return safe


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str] | IO[str]) -> None:
    """Write a table without its index, as UTF-8 in which no text can become a formula."""
    try:
        without_formulas(frame).to_csv(path, index=False, lineterminator="\n")
    except OSError as error:
        raise LogError(f"cannot write {path}: {error.strerror or error}. Check the path.") from None


def _protect(cell: Any) -> Any:
    return "'" + cell.lstrip(" ") if isinstance(cell, str) and _RISKY.match(cell) else cell
