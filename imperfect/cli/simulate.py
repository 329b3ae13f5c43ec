"""`imperfect simulate`."""

from typing import Any

import click

from imperfect.cli.options import json_option, model_options, pairs
from imperfect.cli.output import print_csv, print_json, print_notes
from imperfect.errors import ModelError
from imperfect.logs import write_csv
from imperfect.models import load
from imperfect.models.base import find_model, model_names


def column_cells(text: str) -> list[Any]:
    cells = [cell.strip() for cell in text.split(",")]
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        return cells


@click.command()
@click.option("--fit", "saved", metavar="FILE", help="A saved fit or process, in place of a model.")
@click.option("--model", metavar="NAME", help=f"{model_names()}. Default: arainf.")
@model_options
@click.option(
    "--param",
    "params",
    metavar="NAME=VALUE",
    multiple=True,
    callback=pairs(float),
    help="A parameter's value, such as scale=100. Repeat for the others.",
)
@click.option("--systems", type=int, help="Number of systems. Default: 1.")
@click.option(
    "--column",
    "columns",
    metavar="NAME=A,B,...",
    multiple=True,
    callback=pairs(column_cells),
    help="A covariate's value for each system. Repeat for others.",
)
@click.option("--failures", type=int, help="Stop each system at this failure.")
@click.option("--horizon", type=float, help="Stop each system at this time.")
@click.option("--pm-actions", metavar="A,B,...", help="Action of each PM, as a repeating cycle.")
@click.option("--seed", type=int, help="The same seed gives the same log.")
@click.option("--max-events", type=int, help="Give up beyond this many events.")
@click.option("-o", "--output", metavar="FILE", help="Write CSV to this file.")
@json_option
def simulate(
    saved: str | None,
    model: str | None,
    options: dict[str, Any],
    params: dict[str, float] | None,
    columns: dict[str, list[Any]] | None,
    pm_actions: str | None,
    output: str | None,
    as_json: bool,
    **request: Any,
) -> None:
    """Simulate a fleet, and print its log as CSV."""
    request["pm_every"] = options.pop("pm_every", None)
    if columns and len({len(cells) for cells in columns.values()}) > 1:
        raise ModelError("each --column needs one value for each system.")
    if saved and (model or options or params):
        raise click.UsageError("--fit holds a model and its values. Leave those flags out.")
    process = load(saved) if saved else find_model(model or "arainf")(**options).at(params)
    cycle = None if pm_actions is None else [label.strip() for label in pm_actions.split(",")]
    log = process.simulate(pm_actions=cycle, covariates=columns, **request)
    frame = log.to_frame()
    if output is not None:
        write_csv(frame, output)
    if as_json:
        print_json({"events": frame.to_dict("records"), "notes": log.notes})
        return
    if output is None:
        print_csv(frame)
    print_notes(log.notes)
