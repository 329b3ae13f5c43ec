"""The FILE argument and the flags that mirror `read_log`, for every command that reads a log."""

import re
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from imperfect.cli.output import LABELS_SHOWN, LISTS, flag_of, in_flags
from imperfect.console import visible
from imperfect.errors import LogError
from imperfect.logs import Log, read_log
from imperfect.logs.reading.options import CHOICES
from imperfect.logs.text import fold
from imperfect.messages import quote, some, spell

_FLAGS = {
    "system": ("COLUMN", "Names the system; repeat it if several do. '' for one system."),
    "time": ("COLUMN", "Ages, meter readings or dates; repeat it for a time of day or more times."),
    "event": ("COLUMN", "Says what happened. '' if every row is a failure."),
    "action": ("COLUMN", "Names the maintenance action. '' for none."),
    "gap": ("COLUMN", "Times between events, in place of --time."),
    "stop": ("COLUMN", "Where each interval stops; --start names where it begins."),
    "finished": ("COLUMN", "When each repair was finished; downtime comes off the clock."),
    "further": ("COLUMN", "Only a further column, whatever its name; repeat it for several."),
    "systems_in": (None, "Each row, or each column, holds one system's times."),
    "holds": ("KINDS", "What each FILE lists, as failure,pm; empty where a column says so."),
    "failure": ("LABELS", "Labels of failures. Repeat the flag, or use commas."),
    "pm": ("LABELS", "Labels of preventive maintenance."),
    "censored": ("LABELS", "Labels of an end of observation."),
    "started": ("LABELS", "Labels of a start of observation."),
    "ignore": ("LABELS", "Labels of rows to leave out."),
    "others": (None, "What all other labels mean."),
    "ends": (None, "Only a system's last row ends its observation."),
    "ignore_where": ("COLUMN=LABELS", "Rows to leave out by another column, as Status=CAN."),
    "start": ("WHEN", "Start of observation: a date, a number or a column."),
    "end": ("WHEN", "End of observation."),
    "installed": ("WHEN", "When the system was new."),
    "age_at_start": ("AGE", "In place of --installed, the age at --start: a number or a column."),
    "age_unit": ("UNIT", "The unit of that age."),
    "missing": ("WORDS", "Further words for no value, beside NULL and the like."),
    "assets": ("FILE", "A register of all systems, with or without events."),
    "assets_system": ("COLUMN", "Names the system in the register."),
    "assets_sheet": ("SHEET", "The register's sheet."),
    "carry": ("COLUMN", "A covariate whose last value holds on; repeat it for several."),
    "unit": ("UNIT", "The unit of time; for dates, days by default."),
    "date_format": ("FORMAT", "A strptime format, or 'excel'; COLUMN=FORMAT for one column."),
    "decimal": (None, "The decimal mark."),
    "separator": ("CHARACTER", "Between cells: a character, or tab, space, comma, semicolon."),
    "encoding": ("NAME", "The encoding of a text file."),
    "sheet": ("SHEET", "A workbook's sheet, by name or by position from 0; repeat it for several."),
    "header_row": ("N", "The row that names the columns, from 1; 0 for none."),
    "merge_within": ("TIME", "Join failures within this time of the first, as 2 or 36h."),
    "duplicates": (None, "Exact duplicates; kept by default."),
    "pm_at_failure": (None, "A PM at the very time of a failure."),
    "errors": (None, "Stop at a bad cell, or set its row aside."),
}
_SEVERAL = (
    *("system", "time", "gap", "finished", "further", "assets_system", "carry", "sheet"),
    *("ignore_where", "date_format", *LISTS),
)
_SWITCHES = ("dayfirst", "replaced")
_OPTIONAL = ("system", "event", "action", "finished", "start", "end", "installed")

_READER = {"pm": "--pm"}  # which elsewhere is the model's


def reads_log(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's arguments, and pass it the Log as `log`."""

    @wraps(command)
    def run(file: str, more: tuple[str, ...], **options: Any) -> None:
        part = {name: options.pop(name) for name in ("select", "group", "cut", "divide")}
        given = {name: options.pop(name) for name in (*_FLAGS, *_SWITCHES)}
        keywords = {name: _keyword(name, v) for name, v in given.items() if v not in (None, ())}
        sources = [sys.stdin.buffer if name == "-" else Path(name) for name in (file, *more)]
        try:
            log = _part(read_log(sources, **keywords), **part)
        except LogError as error:
            raise LogError(in_flags(str(error), renamed=_READER)) from None
        click.get_current_context().meta[LABELS_SHOWN] = [*log.systems.tolist(), *log.actions]
        for warning in log.account.warnings if log.account else ():
            click.echo(visible(f"Warning: {in_flags(warning, renamed=_READER)}"), err=True)
        command(log=log, **options)

    decorated: Callable[..., None] = run
    for option in reversed(_options()):
        decorated = option(decorated)
    return click.argument("file")(click.argument("more", nargs=-1, metavar="[FILE]...")(decorated))


def files_read() -> list[str | None]:
    """The files that the running command takes its log from."""
    params = click.get_current_context().params
    return [params["file"], *params["more"], params["assets"]]


def _options() -> list[Callable[..., Any]]:
    options = []
    for name, (metavar, text) in _FLAGS.items():
        kind: Any = int if name == "header_row" else str
        if name in CHOICES:
            kind = click.Choice([str(choice) for choice in CHOICES[name] if choice])
        flag, several = flag_of(name), name in _SEVERAL
        options.append(click.option(flag, type=kind, metavar=metavar, help=text, multiple=several))
    return [
        *options,
        click.option("--dayfirst/--no-dayfirst", default=None, help="Is 01/02/2021 in February?"),
        click.option(
            "--replaced", is_flag=True, default=None, help="An installation may replace a unit."
        ),
        click.option("--select", metavar="SYSTEMS", multiple=True, help="Only these systems."),
        click.option("--group", metavar="COLUMN=VALUE", multiple=True, help="Only this group."),
        click.option(
            "--divide",
            type=click.Choice(["systems", "failures"]),
            help="What a group's column describes.",
        ),
        click.option("--cut", metavar="WHEN", help="Only the log up to this date or age."),
    ]


def _keyword(name: str, value: Any) -> Any:
    if name in _OPTIONAL and value in ("", ("",)):
        return False
    if name == "ignore_where":
        where: dict[str, list[str]] = {}
        for condition in value:
            column, labels = _sides(condition, "--ignore-where needs COLUMN=LABELS")
            where.setdefault(column, []).extend(_at_commas(labels))
        return where
    if name == "date_format" and any(re.match("[^%]+=", text) for text in value):
        if not all("=" in text for text in value):
            raise LogError(
                "give date_format= one format for all columns, or COLUMN=FORMAT for each."
            )
        return dict(text.rpartition("=")[::2] for text in value)
    if name == "date_format":
        return value[-1]
    if name in LISTS:
        return [label for text in value for label in _at_commas(text)]
    return value[0] if name in _SEVERAL and len(value) == 1 else value


def _at_commas(text: str) -> list[str]:
    return [part.replace("\\,", ",") for part in re.split(r"(?<!\\),", text)]


def _sides(condition: str, need: str) -> list[str]:
    if "=" not in condition:
        raise LogError(f"{need}, not {quote(condition)}.")
    return condition.split("=", 1)


def _part(
    log: Log, select: tuple[str, ...], group: tuple[str, ...], cut: str | None, divide: Any
) -> Log:
    if select:
        log = log.select([label.strip() for text in select for label in _at_commas(text)])
    for condition in group:
        column, value = _sides(condition, "--group needs COLUMN=VALUE")
        groups = {spell(key): part for key, part in log.groupby(column, divide).items()}
        found = [value] if value in groups else [key for key in groups if fold(key) == fold(value)]
        if len(found) != 1:
            choices = some([quote(key) for key in groups], 20)
            raise LogError(
                f"no group has {quote(value)} in column {quote(column)}. Choose from {choices}."
            )
        log = groups[found[0]]
    return log if cut is None else log.cut(cut)
