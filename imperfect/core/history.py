"""A log as the kernels read it: intervals, each followed by a coded effect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imperfect.numerics.arrays import Bools, Floats, Ints, rows_of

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
