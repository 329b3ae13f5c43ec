"""The library's messages name keywords. A command shows them as its own flags."""

import shlex
from collections.abc import Mapping
from typing import Any

import click

from imperfect.logs.reading.options import LABELS
from imperfect.messages.keywords import mentions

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
