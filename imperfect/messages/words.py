"""Counts, numbers and the user's own cells, as they are written in a message."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd


def plural(n: int, noun: str) -> str:
    """`1 system`, `2,000 systems`."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def number(value: float) -> str:
    """Four digits, or more where that would pass a value off as 1."""
    if 0 < abs(1 - value) < 1e-3:
        return f"{value:.{min(1 - math.floor(math.log10(abs(1 - value))), 15)}f}".rstrip("0")
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e6 else f"{value:.4g}"


def percent(share: float) -> str:
    """With enough digits that only 0 and 1 look like 0% and 100%."""
    for digits in range(5):
        if 0 < round(100 * share, digits) < 100:
            return f"{share:.{digits}%}"
    return f"{share:.0%}"


def spell(value: Any) -> str:
    """A cell of any type as text that reads back as the same value; empty if it is missing."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
        return f"-{clock}" if value < timedelta(0) else clock
    return value.isoformat() if isinstance(value, date) else str(value)


def quote(value: Any) -> str:
    """A cell for a message."""
    text = spell(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(items: Sequence[Any], most: int = 8) -> str:
    """`a, b, c and 20 more`."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + more
