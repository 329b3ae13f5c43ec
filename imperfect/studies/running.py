"""Run a study in parts, each with its own seed, and keep each part as soon as it is done."""

import json
import os
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, Unpack

import numpy as np

from imperfect.errors import FileError, ModelError
from imperfect.files import append_bytes, read_json_bytes, write_bytes
from imperfect.limits import MAX_STUDY_PARTS, check_most
from imperfect.logs.json import write_numbers
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers, check_workers, in_workers
from imperfect.numerics.streams import Seed, generator

Key = TypeVar("Key", bound=tuple[Any, ...])
Resume = str | os.PathLike[str] | None

_FORMAT, _VERSION = "imperfect-study", 1


def run_parts(
    task: Callable[[Key, np.random.Generator], Floats],
    sizes: Mapping[Key, int],
    settings: Mapping[str, Any],
    seed: Seed,
    resume: Resume,
    **workers: Unpack[Workers],
) -> dict[Key, Floats]:
    """The numbers that `task` gives for each key. `sizes` says how many replicates each is.

    A part's seed comes from its key, so it is the same whatever other parts there are. `settings`
    must hold all else that decides a result.
    """
    check_workers(workers)
    if not isinstance(resume, str | os.PathLike | None):
        raise ModelError(f"resume= names the file that keeps a study, not {resume!r}.")
    if resume is not None and seed is None:
        raise ModelError("a study can resume only with the seed that it began with. Pass seed=.")
    entropy = generator(seed).integers(0, 1 << 63, size=2).tolist()
    header = {"format": _FORMAT, "version": _VERSION, **settings, "seed": entropy}
    path = None if resume is None else Path(resume).expanduser()
    done = {} if path is None else _open(path, json.loads(json.dumps(header)))
    wanted = [key for key in sizes if json.dumps(key) not in done]
    results: Any = in_workers(
        partial(_seeded, task, entropy),
        wanted,
        settings["study"],
        [sizes[k] for k in wanted],
        **workers,
    )
    with closing(results):
        for key, values in zip(wanted, results, strict=True):
            done[json.dumps(key)] = values
            if path is not None:
                part = {"key": key, "shape": values.shape, "values": write_numbers(values.ravel())}
                append_bytes(path, b"\n" + _line(part))  # the line before may have been cut short
    return {key: done[json.dumps(key)] for key in sizes}


def listed(name: str, given: object) -> list[Any]:
    """One value stands for a list of one."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    values = list(islice(several, MAX_STUDY_PARTS + 1))
    check_most(f"{name} or more", len(values), MAX_STUDY_PARTS)
    if not values:
        raise ModelError(f"{name} is empty. Give at least one.")
    return values


def _seeded(
    task: Callable[[Key, np.random.Generator], Floats], entropy: list[int], key: Key
) -> Floats:
    return task(key, np.random.default_rng([*entropy, *json.dumps(key).encode()]))


def _open(path: Path, header: dict[str, Any]) -> dict[str, Floats]:
    """The parts that the file holds. A line that was cut short or changed is done again."""
    lines = read_json_bytes(path).splitlines() if os.path.exists(path) else []  # noqa: PTH110
    if not lines:
        write_bytes(path, _line(header))
        return {}
    saved = _parse(lines[0])
    if saved is None or saved.get("format") != _FORMAT:
        raise FileError(f"{path} exists and is no saved study, so it is left alone. Name another.")
    if changed := [name for name in header | saved if saved.get(name) != header.get(name)]:
        raise FileError(
            f"{path} holds a study with another {changed[0]}. Repeat the call that began it, or "
            "name another file."
        )
    done = {}
    for part in filter(None, map(_parse, lines[1:])):
        with suppress(KeyError, TypeError, ValueError):
            values = np.array(part["values"], np.float64).reshape(part["shape"])
            done[json.dumps(part["key"])] = values
    return done


def _parse(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    whole = isinstance(record, dict) and record.pop("crc", None) == _crc(record)
    return record if whole else None


def _crc(record: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(record).encode())


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps({**record, "crc": _crc(record)}).encode()
