"""Writing tables so that a spreadsheet takes their text as text."""

from __future__ import annotations

import os
import re
from typing import IO, Any

import numpy as np
import pandas as pd

from imperfect.errors import LogError, MissingExtra
from imperfect.files import cannot_write, replacing
from imperfect.logs.text import FORMULA, encode
from imperfect.messages import legible

_URL = re.compile(r"[A-Za-z][\w+.-]+(::[\w+.-]+)*://")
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
    """Write a table without its index, as UTF-8 in which no text can become a formula.

    A file is replaced whole or not at all. A terminal gets escapes for control characters.
    """
    frame = without_formulas(frame)
    try:
        if not isinstance(path, str | os.PathLike) or _URL.match(str(path)):
            _write(frame, path)
            return
        with replacing(path, LogError) as draft:
            if draft.suffix:  # which may ask for compression
                _write(frame, draft)
            else:  # /dev/stdout may be a terminal, or the end of a file
                with draft.open("a", encoding="utf-8", newline="") as file:
                    _write(frame, file)
    except OSError as error:
        raise LogError(cannot_write(path, error)) from None
    except ImportError as error:  # for the compression or the remote store that the name asks for
        raise MissingExtra(f"cannot write {path}: {error}") from None


def _write(frame: pd.DataFrame, target: Any) -> None:
    if hasattr(target, "isatty") and target.isatty():
        frame = legible(frame)
    frame.to_csv(target, index=False, lineterminator="\n")


def _protect(cell: Any) -> Any:
    return "'" + cell.lstrip(" ") if isinstance(cell, str) and _RISKY.match(cell) else cell
