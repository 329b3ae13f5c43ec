"""Fits and processes as versioned JSON: the envelope, and the parts that several kinds hold.

`docs/file-format.md` describes it.
"""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from imperfect.baselines import BASELINES
from imperfect.core.process import Process
from imperfect.core.structure import MODELS, Structure
from imperfect.errors import FileError
from imperfect.estimation.newton import Points
from imperfect.estimation.posterior import describe
from imperfect.files import PathLike, read_json_bytes, write_bytes
from imperfect.limits import MAX_BYTES, in_gib, within_memory
from imperfect.logs.json import read_cell, write_cell, write_numbers
from imperfect.version import VERSION as RELEASE

FORMAT, VERSION = "imperfect", 1

Record = dict[str, Any]
# What reads each kind of file that holds a process without a model.
READERS: dict[str, Callable[[Record], Process]] = {}


def write_file(content: Record, path: PathLike) -> None:
    origin = f"imperfect-repair {RELEASE}"
    record = {"format": FORMAT, "version": VERSION, "written_by": origin, **content}
    record["checksum"] = checksum(record)
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items()
    ]
    target = _path(path)
    if target.exists() and not target.is_file():
        raise FileError(f"cannot write {path}: it is a folder or a device. Name a file.")
    if target.exists() and target.suffix.lower() != ".json" and not _is_saved(target):
        raise FileError(
            f"{path} exists and is no saved fit, so it is not replaced. Name a .json file."
        )
    data = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(data) > MAX_BYTES:
        raise FileError(
            f"this fit is past the limit of {in_gib(MAX_BYTES)} for a saved file, so it could not "
            "be loaded. Leave unused columns out of its log."
        )
    write_bytes(path, data)


@within_memory("loading the file", FileError, "Check that it is the right file")
def read_file(path: PathLike) -> Record:
    data = read_json_bytes(_path(path))
    try:
        record = json.loads(data)
    except (ValueError, RecursionError):
        if not data.strip() or FORMAT.encode() in data[:60]:
            raise damaged(path, "it is cut short, or is no longer valid JSON") from None
        record = None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise FileError(
            f"{path} was not written by save(), so load() cannot open it. For a maintenance log "
            "use read_log()."
        )
    version = record.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FileError(
            f"{path} has format version {version}, and this imperfect reads up to {VERSION}. "
            "Upgrade imperfect-repair to open it."
        )
    if record.pop("checksum", None) != checksum(record) or version != VERSION:
        raise damaged(path, "its content does not match its checksum")
    return record


def _is_saved(path: Path) -> bool:
    """Whether a file is empty or begins like one of ours, so that saving over it loses no log."""
    try:
        with path.open("rb") as file:
            head = file.read(60)
    except OSError:
        return False
    return not head or b'"format":"imperfect"' in b"".join(head.split())


def checksum(record: Record) -> str:
    """Of the content, so that new line ends or indentation do no harm."""
    text = json.dumps(record, sort_keys=True, separators=(",", ":"))
    return f"sha256:{hashlib.sha256(text.encode()).hexdigest()}"


def damaged(path: PathLike, how: str) -> FileError:
    return FileError(
        f"{path} is damaged or was edited: {how}. Restore it from a copy, or fit again."
    )


def _path(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except TypeError:
        raise FileError(f"the path must be text or a Path, not {path!r}.") from None


def write_points(points: Points) -> Record:
    return {name: write_numbers(part) for name, part in points._asdict().items()}


def read_points(record: Record, size: int) -> Points:
    n = len(record["value"])
    shapes = {"x": (n, size), "value": (n,), "gradient": (n, size), "hessian": (n, size, size)}
    x, value, gradient, hessian = (
        np.array(record[name], np.float64).reshape(shape) for name, shape in shapes.items()
    )
    return Points(x, value, gradient, hessian, np.array(record["state"], np.int64).reshape(n))


def write_law(law: Any) -> Record | str:
    """SciPy's own families are saved whole. Of any other law, only a description is."""
    from scipy import stats

    name = law.dist.name if hasattr(law, "kwds") else ""
    if hasattr(stats, name) and isinstance(law.dist, type(getattr(stats, name))):
        return {"family": name, "args": write_cell(law.args), "kwds": write_cell(law.kwds)}
    return describe(law)


def read_law(record: Record | str) -> Any:
    from scipy import stats

    if isinstance(record, str):
        return record
    if not isinstance(family := getattr(stats, record["family"], None), stats.rv_continuous):
        return record["family"]
    return family(*read_cell(record["args"]), **read_cell(record["kwds"]))


def write_model(model: Structure) -> Record:
    options, record = model.options, dict[str, Any]({"class": type(model).__name__})
    if MODELS.get(record["class"]) is not type(model):
        record["own_class"] = True
    if baseline := getattr(model, "baseline", None):
        options.pop("baseline", None)
        record["baseline"] = baseline.name
        record["baseline_params"] = [p.name for p in baseline.parameters]
        record["custom_baseline"] = BASELINES.get(baseline.name) is not baseline
    return record | {"options": {key: write_cell(value) for key, value in options.items()}}


def write_frame(frame: pd.DataFrame) -> Record:
    return {str(name): write_numbers(column) for name, column in frame.items()}
