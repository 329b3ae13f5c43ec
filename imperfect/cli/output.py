"""What commands put out: JSON and files."""

import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from imperfect.console import unguarded, visible
from imperfect.errors import LogError
from imperfect.inference.base import BaseFit
from imperfect.logs import write_csv


def check_targets(sources: list[str | None], targets: list[str | None]) -> None:
    """Nothing that we write holds all of the export, so nothing may replace it."""
    taken = [Path(path).expanduser() for path in sources if path and path != "-"]
    for path in (Path(target).expanduser() for target in targets if target is not None):
        for other in taken:
            there = path.exists() and other.exists()
            if path.samefile(other) if there else path.resolve() == other.resolve():
                raise LogError(f"writing {path} would overwrite {other}. Choose another name.")
        taken.append(path)


def estimates(fit: BaseFit) -> dict[str, Any]:
    return {
        "params": fit.params.to_dict(),
        "stderr": fit.bse.to_dict(),
        "status": fit.status.to_dict(),
        "converged": fit.converged,
    }


def print_json(result: dict[str, Any]) -> None:
    click.echo(json.dumps(_plain(result), indent=2, allow_nan=False))


def print_csv(frame: pd.DataFrame) -> None:
    stream = unguarded(sys.stdout)
    if hasattr(stream, "reconfigure"):  # its code page may lack a label's characters
        stream.reconfigure(errors="backslashreplace")
    write_csv(frame, stream)


def print_notes(notes: Iterable[str]) -> None:
    """Beside data on standard output."""
    for note in notes:
        click.echo(visible(note), err=True)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
