"""The FILE argument and the flags that mirror `read_log`, for every command that reads a log."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from imperfect.logs import read_log

_COLUMNS = {
    "system": "Column that names the system.",
    "time": "Column of ages.",
    "event": "Column that says what happened.",
    "action": "Column that names the maintenance action.",
}


def reads_log(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's arguments, and pass it the Log as `log`."""

    @wraps(command)
    def run(file: str, **options: Any) -> None:
        given = {name: value for name in _COLUMNS if (value := options.pop(name)) is not None}
        command(log=read_log(file, **given), **options)

    decorated: Callable[..., None] = run
    for name, text in reversed(_COLUMNS.items()):
        decorated = click.option(f"--{name}", metavar="COLUMN", help=text)(decorated)
    return click.argument("file")(decorated)
