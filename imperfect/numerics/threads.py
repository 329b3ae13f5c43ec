"""Threads for kernels.

A pool of our own replaces numba's parallel loops, whose back ends abort either when two
threads call at once or after a fork, and which take much longer to compile.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from numbers import Integral

import numba

from imperfect.errors import ModelError
from imperfect.numerics.jit import raise_pending

# Handing work to a thread costs about as much as this many likelihood terms.
_HANDOVER = 20_000

_threads = int(numba.config.NUMBA_NUM_THREADS)
_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(_threads - 1, 1), thread_name_prefix="imperfect")


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def set_threads(n: int) -> int:
    """Use at most `n` threads from now on, and return the number used so far.

    The default is one for each core, or `NUMBA_NUM_THREADS`. Results never depend on it.
    """
    global _threads
    if not isinstance(n, Integral) or n < 1:
        raise ModelError(f"the number of threads must be a whole number of at least 1, not {n!r}.")
    before, _threads = _threads, int(n)
    _new_pool()
    return before


def in_threads(task: Callable[[int, int], object], n: int, cost: float) -> None:
    """Call `task(start, stop)` on slices that cover `range(n)`; `cost` counts terms in all."""

    def run(start: int, stop: int) -> None:
        task(start, stop)
        raise_pending()

    parts = min(_threads, n, int(cost // _HANDOVER))
    if parts <= 1:
        return run(0, n)
    cuts = [n * part // parts for part in range(parts + 1)]
    futures = [_pool.submit(run, cuts[part], cuts[part + 1]) for part in range(1, parts)]
    try:
        run(0, cuts[1])
    finally:
        wait(futures)
    for future in futures:
        future.result()
