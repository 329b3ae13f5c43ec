"""Timing, and the record of one measurement."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """Our cost beside a reference's. The target is `at_most` times it, or `faster` times less."""

    work: str
    ours: float
    reference: float
    against: str
    at_most: float | None = None
    faster: float | None = None
    unit: str = "s"

    @property
    def met(self) -> bool:
        if self.faster is not None:
            return self.reference / self.ours >= self.faster
        return self.at_most is None or self.ours / self.reference <= self.at_most

    def row(self) -> str:
        if self.faster is not None:
            ratio, target = f"{self.reference / self.ours:.0f}× faster", f"≥ {self.faster:g}×"
        else:
            ratio = f"{self.ours / self.reference:.2f}×"
            target = "" if self.at_most is None else f"≤ {self.at_most:g}×"
        cells = [
            self.work,
            self._show(self.ours),
            f"{self._show(self.reference)} ({self.against})",
            ratio,
            target + ("" if self.met else " **missed**"),
        ]
        return f"| {' | '.join(cells)} |"

    def _show(self, value: float) -> str:
        if self.unit == "s" and value < 0.9995:
            return f"{value * 1e3:.3g} ms"
        return f"{value:.3g} {self.unit}"


def best_time(func: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs: noise from other processes only ever adds time."""
    best = float("inf")
    gc.collect()
    for _ in range(repeats):
        start = time.perf_counter()
        func()
        best = min(best, time.perf_counter() - start)
    return best
