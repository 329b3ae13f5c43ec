"""Replications of one model or of several side by side, in batches, on any workers.

Replication r always has the same stream and the same draw of the fits, and batches depend only
on the model. So results do not depend on threads or workers, and models share random numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.replicates import in_workers, progress_bar, seeds_of
from imperfect.numerics.streams import Seed, generator
from imperfect.systems.engine.simulator import Simulator
from imperfect.systems.lives import Draws
from imperfect.systems.results import Moments

DRAWS = 1000
_FIRST_BATCH, _LARGEST_BATCH, _CELLS = 128, 1 << 15, 1 << 19


def named_seed(seed: Seed) -> int:
    """A number with which the work can be repeated, whether or not a seed was given."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, Integral) else int(rng.integers(10**15))


class Randomness:
    """All that follows from a seed."""

    def __init__(self, seed: Seed) -> None:
        self.streams, for_fits = seeds_of(seed, 2)
        self.draws = Draws(DRAWS, for_fits)


def assigned(streams: np.random.SeedSequence, part: range) -> tuple[NDArray[np.uint64], Ints]:
    """The key and the draw of each of these replications."""
    keys = np.random.PCG64(streams).advance(part.start).random_raw(len(part))
    return keys, draws_of(part)


def draws_of(part: range) -> Ints:
    """Draws go to pairs of replications, which shows how much of the variance is chance."""
    return np.arange(part.start, part.stop) // 2 % DRAWS


@dataclass(frozen=True, eq=False)  # Dask needs to hash it
class Experiment:
    """Gives the rows of some replications: these columns of each simulator, side by side."""

    simulators: Sequence[Simulator]
    columns: Sequence[list[int] | slice]
    streams: np.random.SeedSequence

    def __call__(self, part: range) -> Floats:
        keys, draws = assigned(self.streams, part)
        pairs = zip(self.simulators, self.columns, strict=True)
        return np.hstack([simulator.run(keys, draws)[:, columns] for simulator, columns in pairs])

    def gather(
        self,
        replications: int,
        moments: Moments,
        derive: Callable[[Floats], Floats] = np.asarray,
        enough: Callable[[Moments], bool] | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        """Add `derive(rows)` to the moments, batch by batch, until there are enough."""
        widths = [int(simulator.program.fields["columns"]) for simulator in self.simulators]
        batches = _batches(replications, min(max(_CELLS // sum(widths), 8), _LARGEST_BATCH))
        # A run that may stop early hands out one batch at a time, so no worker is cut short.
        rounds = [batches] if enough is None else [[batch] for batch in batches]
        with progress_bar("replications", None if enough else replications, progress) as bar:
            for together in rounds:
                for batch, rows in self._rows(together, n_jobs):
                    moments.add(derive(rows), draws_of(batch))
                    bar.update(len(batch))
                if enough is not None and enough(moments):
                    return

    def _rows(self, batches: list[range], n_jobs: int | None) -> Iterator[tuple[range, Floats]]:
        """Each batch is shared among the workers, and put together again."""
        shares = _n_workers(n_jobs)
        parts = [(batch, part) for batch in batches for part in _split(batch, shares)]
        done = in_workers(self, [part for _, part in parts], "", n_jobs=n_jobs, progress=False)
        rows = []
        for (batch, part), found in zip(parts, done, strict=True):
            rows.append(found)
            if part.stop == batch.stop:
                yield batch, np.vstack(rows)
                rows = []


def _batches(n: int, largest: int) -> list[range]:
    """They grow by a quarter of what is done, so a run stops soon after it is precise enough."""
    edges = [0]
    while edges[-1] < n:
        edges.append(min(edges[-1] + min(max(_FIRST_BATCH, edges[-1] // 4), largest), n))
    return [range(*pair) for pair in pairwise(edges)]


def _split(batch: range, shares: int) -> list[range]:
    size = -(-len(batch) // shares)
    return [batch[start : start + size] for start in range(0, len(batch), size)]


def _n_workers(n_jobs: int | None) -> int:
    from joblib import effective_n_jobs

    valid = n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0)
    return max(int(effective_n_jobs(n_jobs)), 1) if valid else 1  # `in_workers` refuses the rest
