"""A log as the kernels read it, and the strengths of an effect that it can resolve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imperfect.core.effects import ALL, Effect
from imperfect.numerics.arrays import Bools, Floats, Ints, rows_of
from imperfect.numerics.parameter import Parameter

# Rows in one task of a thread. It is fixed so that sums do not depend on the thread count.
_CHUNK = 8192


class Rows(NamedTuple):
    """A history cut into segments, which kernels sum over, and chunks, which threads share.

    Chunk c holds the systems from `chunk_system[c]` and the segments from `chunk_segment[c]`.
    Each point is applied to every chunk, unless `log_of` names one for it. If there are k times
    as many points as that names, each k in a row share a chunk.
    """

    gap: Floats
    failed: Bools
    code: Ints
    offsets: Ints
    start: Floats
    segments: Ints
    chunk_system: Ints
    chunk_segment: Ints
    longest: int
    log_of: Ints = np.empty(0, np.int64)


class InService(NamedTuple):
    """Systems whose age at the start is drawn from the steady state.

    Attributes:
        unknown: Which systems these are.
        at_failure: Whether observation starts at a repair, not at an arbitrary moment.
        phases: The least and the most time since each one's last PM, as shares of the period.
        period: The period of PM; None if there is none that has an effect.
    """

    unknown: Bools
    at_failure: bool
    phases: Floats
    period: float | None = None
    pm_code: int = 0
    failures_a_period: float = 0.0


class Rounding(NamedTuple):
    """A coarse step in which failures were recorded, in the log's unit, and what became of ties."""

    step: float
    ties: str


@dataclass(frozen=True)
class History:
    """Times are in multiples of `unit`.

    `start` is each system's known virtual age at its entry, and `design` each interval's
    covariates, in the units of the search.
    """

    gap: Floats
    failed: Bools
    code: Ints
    offsets: Ints
    start: Floats
    unit: float = 1.0
    design: Floats | None = None
    service: InService | None = None
    rounding: Rounding | None = None

    @property
    def n_systems(self) -> int:
        return len(self.start)

    @cached_property
    def n_failures(self) -> int:
        return int(np.count_nonzero(self.failed))

    @cached_property
    def longest(self) -> int:
        """The number of events in the longest history."""
        return int((self.offsets[1:] - self.offsets[:-1]).max())

    def failures_in(self, segments: Ints) -> Floats:
        if len(segments) == 2:
            return np.array([float(self.n_failures)])
        return np.add.reduceat(self.failed, segments[:-1], dtype=np.int64).astype(np.float64)

    def rows(self, segments: Ints | None = None) -> Rows:
        """Cut at these rows, which include every system's first; by default into chunks alone."""
        systems = np.array([0, self.n_systems])
        if len(self.gap) > _CHUNK:
            cuts = np.searchsorted(self.offsets, np.arange(0, len(self.gap), _CHUNK))
            systems = np.unique(np.append(cuts, self.n_systems))
        starts = self.offsets[systems]
        if segments is None:
            segments = starts
        return Rows(
            self.gap,
            self.failed,
            self.code,
            self.offsets,
            self.start,
            segments,
            systems,
            np.searchsorted(segments, starts),
            self.longest,
        )

    @property
    def unseen_pm(self) -> Bools:
        """The systems that started in a steady state under PM, and have shown none since."""
        service = self.service
        if service is None or service.period is None:
            return np.zeros(self.n_systems, np.bool_)
        return np.asarray(service.unknown & (service.phases[:, 1] > service.phases[:, 0]))

    def take(self, systems: Ints) -> History:
        rows, offsets = rows_of(self.offsets, systems)
        if service := self.service:
            service = service._replace(
                unknown=service.unknown[systems], phases=service.phases[systems]
            )
        return replace(
            self,
            gap=self.gap[rows],
            failed=self.failed[rows],
            code=self.code[rows],
            offsets=offsets,
            start=self.start[systems],
            design=None if self.design is None else self.design[rows],
            service=service,
        )

    def sample_systems(self) -> list[Ints]:
        """Growing random sets of systems that can stand for a large fleet; none for a small one."""
        if self.n_failures < 12_000 or self.longest * 32 > len(self.gap):
            return []
        order = np.random.default_rng(0).permutation(self.n_systems)
        size = max(24, 2000 * self.n_systems // self.n_failures)
        sets = []
        while size * 4 <= self.n_systems:
            sets.append(np.sort(order[:size]))
            size *= 6
        return sets


_NEAREST = 1e-12  # closer to 1 than this, rho has too few digits left


def with_grid(parameter: Parameter, effect: Effect, history: History, spike: bool) -> Parameter:
    """A grid on [0, 1], even in the logit, whose tails reach as far as the data can resolve.

    What is left of an age counts until it is small beside the shortest gap, so peaks hide
    very near 1; and a small rho counts once the history is long. Few failures make narrow
    peaks, but are also cheap to scan finely.
    """
    if history.service is not None:
        return _steady_grid(parameter, history.service)
    n = history.n_failures
    step = 0.125 if n <= 8 else 0.25 if n <= 20 else 0.45 if n <= 200 else 0.6
    gaps = history.gap
    shortest = float(gaps.min()) or float(gaps.min(where=gaps > 0, initial=np.inf))
    oldest = float(gaps.max()) * (1 if effect.memory == ALL else history.longest)
    oldest += float(history.start.max())
    top = -math.log(_NEAREST if spike else max(0.02 * shortest / oldest, _NEAREST))
    dense_top = 3 + (0 if effect.memory == ALL else math.log(history.longest))
    bottom = -math.log(5 * history.longest + 15) if effect.memory > 1 else -3 if n <= 200 else -1

    logits = [0.0]
    while logits[-1] > bottom:
        logits.append(logits[-1] - step * (1 if logits[-1] > -3 else 1.7))
    logits.reverse()
    while logits[-1] < top:
        logits.append(logits[-1] + step * (1 + max(logits[-1] - dense_top, 0) / 2))
    inner = [1 / (1 + math.exp(-logit)) for logit in logits[:-1]]
    if spike:
        grid = (0.0, *inner, 1 - _NEAREST)
        return replace(parameter, grid=grid, limits=(0.0, grid[-1]), spike=True)
    return replace(parameter, grid=(0.0, *inner, 1.0))


def _steady_grid(parameter: Parameter, service: InService) -> Parameter:
    """Mixing over the start smooths the profile. At 0 there is no steady state without PM."""
    grid = (0.02, 0.07, 0.17, 0.33, 0.55, 0.78, 0.93, 0.99, 1.0)
    if service.period is not None:  # dearer to compute, and smoother still
        return replace(parameter, grid=(0.08, 0.3, 0.6, 0.88, 1.0))
    return replace(parameter, grid=grid, limits=(1e-3, 1.0))
