"""`imperfect compare`."""

import textwrap
from typing import Any, get_args

import click
import pandas as pd

from imperfect import analysis
from imperfect.analysis.comparison.ranking import Criterion
from imperfect.cli.options import json_option, model_options, tie_options
from imperfect.cli.output import estimates, print_json, say
from imperfect.cli.reading import reads_log
from imperfect.console import visible
from imperfect.core.process import Ties
from imperfect.errors import FitError
from imperfect.logs import Log
from imperfect.messages import WIDTH, bullet, legible
from imperfect.models.base import model_names


@click.command()
@click.option(
    "--model",
    "models",
    metavar="NAME",
    multiple=True,
    help=f"{model_names()}. Repeat for others. Default: those that suit the log.",
)
@model_options
@click.option("--by", type=click.Choice(get_args(Criterion)), default="aic", show_default=True)
@click.option("--folds", type=int, help="With --by prediction, the fits of each model. Default: 5.")
@tie_options
@json_option
@reads_log
def compare(
    log: Log,
    models: tuple[str, ...],
    options: dict[str, Any],
    by: Criterion,
    folds: int | None,
    ties: Ties | None,
    resolution: float | None,
    as_json: bool,
) -> None:
    """Rank models on the log in FILE, best first."""
    table = analysis.compare(
        log, models or None, by=by, folds=folds, ties=ties, resolution=resolution, **options
    )
    ranked = table["score" if by == "prediction" else "loglik"].notna()
    if not ranked.any():
        raise FitError(f"no model could be ranked. {table.index[0]}, {table['note'].iloc[0]}")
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
        say("\n" + "\n".join(map(bullet, notes)))


def _text(table: pd.DataFrame) -> str:
    numbers = table.drop(columns=["note", "fit"]).rename_axis(None)
    style = "{:.4g}" if "score" in table else "{:.2f}"
    lines = legible(numbers).to_string(float_format=style.format).splitlines()
    return "\n".join(
        f"{line}  {visible(note)}".rstrip()
        for line, note in zip(lines, ["", *table["note"]], strict=True)
    )
