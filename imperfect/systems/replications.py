"""Replications of one model or of several side by side, in batches, on any workers.

Replication r always has the same stream and the same draw of the fits, and batches depend only
on the model. So results do not depend on threads or workers, and models share random numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, pairwise
from numbers import Integral
from typing import Unpack, cast

import numpy as np
from numpy.typing import NDArray

from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.replicates import Workers, in_workers, seeds_of
from imperfect.numerics.streams import Seed
from imperfect.systems.engine.simulator import Simulator
from imperfect.systems.lives import Draws
from imperfect.systems.results import Moments

DRAWS = 1000
_FIRST_BATCH, _LARGEST_BATCH, _CELLS = 128, 1 << 15, 1 << 19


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


@dataclass(frozen=True)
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
        enough: Callable[[Moments], bool] = lambda _: False,
        **workers: Unpack[Workers],
    ) -> None:
        """Add `derive(rows)` to the moments, batch by batch, until there are enough."""
        widths = [int(simulator.program.fields["columns"]) for simulator in self.simulators]
        batches = _batches(replications, min(max(_CELLS // sum(widths), 8), _LARGEST_BATCH))
        shares = _n_workers(workers.get("n_jobs"))
        pieces = [_split(batch, shares) for batch in batches]
        parts = [part for piece in pieces for part in piece]
        done = in_workers(self, parts, "replications", [len(part) for part in parts], **workers)
        with closing(cast(Generator[Floats], done)):
            for batch, piece in zip(batches, pieces, strict=True):
                moments.add(derive(np.vstack(list(islice(done, len(piece))))), draws_of(batch))
                if enough(moments):
                    return
            next(done, None)  # lets the workers finish in good order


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
