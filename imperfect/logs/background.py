"""Work on the columns of a large table side by side. Arrow and NumPy let other threads run."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

T = TypeVar("T")
LARGE = 200_000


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
