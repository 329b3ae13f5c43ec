"""What some of joblib's back ends lack: results one by one, closures, or a way to stop."""

import ctypes
import secrets
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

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
