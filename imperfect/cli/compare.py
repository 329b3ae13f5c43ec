"""`imperfect compare`."""

import textwrap
from typing import Any, Literal

import click
import pandas as pd

from imperfect import analysis
from imperfect.cli.options import json_option, model_options, tie_options
from imperfect.cli.output import estimates, print_json
from imperfect.cli.reading import reads_log
from imperfect.errors import FitError
from imperfect.logs import Log
from imperfect.logs.noted import WIDTH, bullet
from imperfect.models.names import MODEL_NAMES
from imperfect.models.ties import Ties


@click.command()
@click.option(
    "--model",
    "models",
    metavar="NAME",
    multiple=True,
    help=f"{MODEL_NAMES}. Repeat for others. Default: those that suit the log.",
)
@model_options
@click.option("--by", type=click.Choice(["aic", "aicc", "bic"]), default="aic", show_default=True)
@tie_options
@json_option
@reads_log
def compare(
    log: Log,
    models: tuple[str, ...],
    options: dict[str, Any],
    by: Literal["aic", "aicc", "bic"],
    ties: Ties | None,
    resolution: float | None,
    as_json: bool,
) -> None:
    """Rank models on the log in FILE, best first."""
    table = analysis.compare(
        log, models or None, by=by, ties=ties, resolution=resolution, **options
    )
    ranked = table["loglik"].notna()
    if not ranked.any():
        raise FitError(f"no model could be fitted. {table.index[0]}, {table['note'].iloc[0]}")
    if as_json:
        rows = table.reset_index().to_dict("records")
        for row in rows:
            if (fit := row.pop("fit")) is not None:
                row.update(estimates(fit).items())
        print_json(
            {
                "by": by,
                "models": rows,
                "verdict": table.attrs["verdict"],
                "notes": table.attrs["notes"],
            }
        )
        return
    click.echo(f"{_text(table[ranked])}\n\n{textwrap.fill(table.attrs['verdict'], WIDTH)}")
    reasons = table[~ranked].groupby("note", sort=False).groups
    notes = [f"{', '.join(names)}, {note}" for note, names in reasons.items()]
    if notes := [*notes, *table.attrs["notes"]]:
        click.echo("\n" + "\n".join(map(bullet, notes)))


def _text(table: pd.DataFrame) -> str:
    numbers = table.drop(columns=["note", "fit"]).rename_axis(None)
    lines = numbers.to_string(float_format="{:.2f}".format).splitlines()
    return "\n".join(
        f"{line}  {note}".rstrip() for line, note in zip(lines, ["", *table["note"]], strict=True)
    )
