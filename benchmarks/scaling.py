"""Time and memory on very large logs."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

from benchmarks.fleets import MODELS, fit, fleet
from benchmarks.measure import Result, best_time

# Linear means ten times the time for ten times the events; caches are allowed half as much again.
LINEAR = 15


def _peak_bytes(work) -> int:
    """NumPy reports its arrays to tracemalloc, and the kernels allocate nothing."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run() -> Iterator[Result]:
    cases = {"10⁷ events": ((10_000, 1000), (1000, 1000)), "1 × 10⁶": ((1, 10**6), (1, 10**5))}
    for name, model in MODELS.items():
        for label, (large, small) in cases.items():
            whole, tenth = (partial(fit, model, fleet(model, *size)) for size in (large, small))
            work = f"fit {name}, {label}"
            yield Result(work, best_time(whole, 2), best_time(tenth, 3), "a tenth", at_most=LINEAR)
            memory = _peak_bytes(whole) / (large[0] * large[1])
            yield Result(f"{work}, peak memory", memory, 100, "limit", at_most=1, unit="B/event")
