"""What commands put out: JSON, files, and the library's messages with its keywords as flags."""

import json
import math
import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from imperfect.console import unguarded, visible
from imperfect.errors import LogError
from imperfect.inference.base import BaseFit
from imperfect.logs import write_csv
from imperfect.logs.reading.options import LABELS
from imperfect.messages.keywords import mentions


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


LISTS = (*LABELS, "missing", "holds")  # these flags take several values at commas
LABELS_SHOWN = "imperfect.labels"  # in the context: a log's labels, which tables show unquoted
_MODEL = {"pm": "--pm-effect", "actions": "--action-effect", "at": "as --param"}


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def in_flags(
    message: str,
    command: click.Command | None = None,
    *,
    bare: bool = False,
    renamed: Mapping[str, str] | None = None,
) -> str:
    """The message, with each keyword that the command has as a flag, in a form that a shell takes.

    With `bare`, so is one that stands without `=`. `renamed` has the flags that are called
    otherwise than their keywords.
    """
    context = click.get_current_context()
    params = {flag: param for param in (command or context.command).params for flag in param.opts}
    names, own = {**_MODEL, **(renamed or {})}, context.meta.get(LABELS_SHOWN, ())
    for found in reversed(list(mentions(message))):
        # With a value, covariates= is a model's formula, whatever else it may be called.
        plain = found.labels or (found.name == "covariates" and found.value is not None)
        flag = (not plain and names.get(found.name)) or flag_of(found.name)
        param = next((params[word] for word in flag.split() if word in params), None)
        if param and (bare or not found.bare) and message[found.place] not in own:
            before, after = message[: found.place.start], message[found.place.stop :]
            message = before + (_spelled(flag, param, found.value) or message[found.place]) + after
    return message


def _spelled(flag: str, param: click.Parameter, value: Any) -> str | None:
    if getattr(param, "is_flag", False) or value is None:
        return next(iter(param.secondary_opts), None) if value is False else flag
    items = value if isinstance(value, list) else ["" if value is False else value]
    if isinstance(value, dict):
        items = [f"{column}={given}" for column, given in value.items()]
    elif param.name in LISTS and param.multiple:
        items = [",".join(str(item).replace(",", "\\,") for item in items)]
    # A value that starts with a minus sign would be taken for a flag.
    return " ".join(
        f"{flag}{'=' if item.startswith('-') else ' '}{shlex.quote(item)}"
        for item in map(str, items)
    )


def say(text: object) -> None:
    """Print a result and its notes."""
    click.echo(in_flags(str(text)))
