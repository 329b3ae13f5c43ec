"""Replicated work: the one route to other processes, and to a Dask cluster.

Work is cut into parts, each with its own seed, before any worker is chosen. So a result does not
depend on the number of workers, nor on the back end that `joblib.parallel_config` selects.
"""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, Generic, TypedDict, TypeVar

import numpy as np

from imperfect.console import unguarded
from imperfect.errors import ImperfectError, ModelError
from imperfect.limits import BYTES_EACH, check_memory, check_most, check_size
from imperfect.numerics.backends import results_of
from imperfect.numerics.streams import Seed, generator

Part = TypeVar("Part")
Result = TypeVar("Result")

_SEED_BYTES = 400
_QUIET = 2.0  # seconds before a progress bar appears unasked


class Workers(TypedDict, total=False):
    """How replicated work is run.

    Attributes:
        n_jobs: The number of processes, or -1 for one a core. By default one, or whatever an
            enclosing `joblib.parallel_config` says.
        progress: Whether to show a progress bar. By default one appears after two seconds, in a
            terminal or a notebook.
    """

    n_jobs: int | None
    progress: bool | None


class Replication(Workers, total=False):
    """`Workers`, with the number of simulated logs and their seed."""

    replicates: int
    seed: Seed


@dataclass(frozen=True)
class Failed:
    """Stands for the result of a replicate that raised one of our errors."""

    reason: str


@dataclass(frozen=True)
class Replicates(Generic[Result]):
    """One outcome for each replicate, in order."""

    outcomes: list[Result | Failed]

    @property
    def results(self) -> list[Result]:
        return [outcome for outcome in self.outcomes if not isinstance(outcome, Failed)]

    @property
    def failed(self) -> Counter[str]:
        """How many failed, for each reason."""
        return Counter(outcome.reason for outcome in self.outcomes if isinstance(outcome, Failed))


def check_count(name: str, value: object, least: int = 1, *, kind: str | None = None) -> int:
    """A count whose `kind`, by default its name, is in `limits.BYTES_EACH` is limited too."""
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else -1
    if not (least <= number < math.inf and number == int(number)):
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if (kind or name) in BYTES_EACH:
        check_size(name, int(number), kind or name)
    check_most(f"for {name}", number, 2**62 - 1)  # kernels count in 64 bits
    return int(number)


def check_samples(size: Any) -> Any:
    """The `size` of `rvs`."""
    if size is not None:
        check_size("size", math.prod(map(int, size if np.ndim(size) else [size])), "samples")
    return size


def check_workers(options: Mapping[str, object]) -> None:
    if unknown := set(options) - set(Workers.__annotations__):
        raise ModelError(
            f"there is no option {min(unknown)}=. Did you mean seed=, n_jobs= or progress=?"
        )


def seeds_of(seed: Seed, n: int) -> list[np.random.SeedSequence]:
    """Independent seeds. The first ones stay the same when more are asked for."""
    check_memory(n * _SEED_BYTES, f"the seeds of {n:,} replicates")
    entropy = generator(seed).integers(0, 1 << 63, size=2).tolist()
    return np.random.SeedSequence(entropy).spawn(n)


def progress_bar(label: str, total: int | None, progress: bool | None) -> Any:
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown, delay = (watched, _QUIET) if progress is None else (progress, 0)
    file = unguarded(sys.stderr)
    return tqdm(desc=label, total=total, file=file, disable=not shown, delay=delay, unit="")


def in_workers(
    task: Callable[[Part], Result],
    parts: Sequence[Part],
    label: str,
    sizes: Sequence[int] | None = None,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Iterator[Result]:
    """Yield `task(part)` for each part, in order. `sizes` is what each adds to the progress bar.

    Closing the iterator, an exception or Ctrl-C abandons the rest.
    """
    if n_jobs is not None and (
        not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0
    ):
        raise ModelError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}.")
    sizes = [1] * len(parts) if sizes is None else sizes
    with progress_bar(label, sum(sizes), progress) as bar:
        results = results_of(task, parts, n_jobs)
        try:
            for result, size in zip(results, sizes, strict=True):
                bar.update(size)
                yield result
        except BaseException as error:
            # joblib stops its workers when it sees the error itself; on a plain close it warns.
            stop = KeyboardInterrupt() if isinstance(error, GeneratorExit) else error
            try:
                results.throw(stop)
            except BaseException as thrown:
                if thrown is not stop:
                    raise
            raise


def replicate(
    task: Callable[[np.random.Generator], Result],
    n: int,
    label: str,
    *,
    seed: Seed = None,
    batch: int = 1,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Replicates[Result]:
    """Run `task` n times, each with its own generator; `batch` at a time go to a worker."""
    seeds = seeds_of(seed, check_count("replicates", n))
    parts = [seeds[i : i + batch] for i in range(0, len(seeds), batch)]
    sizes = [len(part) for part in parts]
    done = in_workers(partial(_run, task), parts, label, sizes, n_jobs=n_jobs, progress=progress)
    return Replicates([outcome for part in done for outcome in part])


def attempt(task: Callable[[Part], Result], part: Part) -> Result | Failed:
    """The result, or why there is none. Any error that is not ours is a fault, and is raised."""
    try:
        return task(part)
    except ImperfectError as error:
        return Failed(str(error))


def _run(
    task: Callable[[np.random.Generator], Result], seeds: list[np.random.SeedSequence]
) -> list[Result | Failed]:
    return [attempt(task, np.random.default_rng(seed)) for seed in seeds]
