"""The reader's checks of `imperfect.limits`. Each comes before the memory for it is taken."""

from imperfect import limits
from imperfect.errors import LogError


def check_bytes(size: int, packed: int | None = None) -> None:
    """Refuse a file that is too large, or that unpacks out of all proportion."""
    if size > limits.MAX_BYTES:
        raise LogError(
            f"the file holds more than the limit of {limits.MAX_BYTES / 2**30:g} GiB. "
            "Export fewer rows or columns."
        )
    if packed is not None and size > max(limits.FREE_EXPANSION, limits.MAX_EXPANSION * packed):
        raise LogError(
            f"the file expands past the limit of {limits.MAX_EXPANSION} times its size. "
            "If it really is a log, save it as plain CSV."
        )


def check_shape(rows: int, columns: int, sheet: bool = False) -> None:
    for size, limit, noun in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, limits.MAX_SHEET_CELLS if sheet else limits.MAX_CELLS, "cells"),
    ):
        if size > limit:
            stray = ", and clear any stray cell far from the table" if sheet else ""
            raise LogError(
                f"the table spans {size:,} {noun}, past the limit of {limit:,}. "
                f"Export only what you need{stray}."
            )
