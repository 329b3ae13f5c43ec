"""Replicated work: the one route to other processes, and to a Dask cluster.

Work is cut into parts, each with its own seed, before any worker is chosen. So a result does not
depend on the number of workers, nor on the back end that `joblib.parallel_config` selects.
"""

import ctypes
import math
import secrets
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, Generic, TypedDict, TypeVar

import numpy as np

from imperfect.console import unguarded
from imperfect.errors import ImperfectError, ModelError
from imperfect.limits import BYTES_EACH, check_memory, check_most, check_size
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


# What some of joblib's back ends lack: results one by one, closures, or a way to stop.
_ROUND = 8  # parts for each worker between two looks at the results
_PATIENCE = 5.0  # seconds; the same Ctrl-C may have ended a local cluster


def results_of(
    task: Callable[[Any], Any], parts: Sequence[Any], n_jobs: int | None
) -> Generator[Any, None, None]:
    """Yield `task(part)` in order. Whatever is thrown into the generator stops the workers."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    if not getattr(backend, "supports_return_generator", True):
        yield from _in_rounds(task, parts, n_jobs, effective_n_jobs(n_jobs))
        return
    client, call = getattr(backend, "client", None), secrets.token_hex(8)
    # Dask hangs on a task that cannot be hashed, and a partial always can.
    job = delayed(partial(task) if client is None else partial(_stoppable, call, task))
    try:
        yield from Parallel(n_jobs, return_as="generator", batch_size=1)(map(job, parts))
    except BaseException:
        if client is not None:
            stopping = threading.Thread(target=_stop_on_cluster, args=(client, call), daemon=True)
            stopping.start()
            stopping.join(_PATIENCE)
        raise


def _in_rounds(
    task: Callable[[Any], Any], parts: Sequence[Any], n_jobs: int | None, workers: int
) -> Generator[Any, None, None]:
    """For `multiprocessing`, which returns only whole lists and pickles no local function."""
    from joblib import Parallel, delayed

    if workers == 1:
        yield from map(task, parts)
        return
    with Parallel(n_jobs, batch_size=1) as pool:
        for start in range(0, len(parts), _ROUND * workers):
            chosen = parts[start : start + _ROUND * workers]
            for (result,) in pool(delayed(_call)(_packed(task, part)) for part in chosen):
                yield result


def _packed(*values: Any) -> Any:
    """Arrives in another process as the tuple, by way of cloudpickle."""
    from joblib import wrap_non_picklable_objects

    return wrap_non_picklable_objects(values, keep_wrapper=False)


def _call(packed: Any) -> Any:
    task, part = packed
    return _packed(task(part))


# Dask's workers finish all that they were given. So each notes which thread works for which call.
_lock = threading.Lock()
_working: dict[int, str] = {}
_stopped: set[str] = set()


class _Stop(BaseException):
    pass


def _stoppable(call: str, task: Callable[[Any], Any], part: Any) -> Any:
    with suppress(_Stop):
        try:
            with _lock:
                if call in _stopped:
                    return None
                _working[threading.get_ident()] = call
            return task(part)
        finally:
            with _lock:
                _working.pop(threading.get_ident(), None)


def _stop_on_cluster(client: Any, call: str) -> None:
    with suppress(Exception):  # a cluster that is gone has stopped too
        client.run(_stop_here, call, on_error="ignore")


def _stop_here(call: str) -> None:
    """Like Ctrl-C, it takes effect once a running kernel has returned."""
    with _lock:
        _stopped.add(call)
        for thread in [thread for thread, own in _working.items() if own == call]:
            del _working[thread]
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread), ctypes.py_object(_Stop)
            )
