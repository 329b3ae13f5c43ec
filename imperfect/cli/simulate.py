"""`imperfect simulate`."""

from typing import Any

import click

from imperfect.cli.options import json_option, model_options, pairs
from imperfect.cli.output import print_json
from imperfect.errors import ModelError
from imperfect.models.names import MODEL_NAMES, find_model


@click.command()
@click.option("--model", default="arainf", show_default=True, metavar="NAME", help=MODEL_NAMES)
@model_options
@click.option(
    "--param",
    "params",
    metavar="NAME=VALUE",
    multiple=True,
    callback=pairs(float),
    help="A parameter's value, such as scale=100. Repeat for the others.",
)
@click.option("--systems", default=1, show_default=True, help="Number of systems.")
@click.option("--failures", type=int, help="Stop each system at this failure.")
@click.option("--horizon", type=float, help="Stop each system at this time.")
@click.option("--pm-every", type=float, help="Period of preventive maintenance.")
@click.option("--pm-actions", metavar="A,B,...", help="Action of each PM, as a repeating cycle.")
@click.option("--seed", type=int, help="The same seed gives the same log.")
@click.option("--max-events", type=int, help="Give up beyond this many events.")
@click.option("-o", "--output", metavar="FILE", help="Write CSV to this file.")
@json_option
def simulate(
    model: str,
    options: dict[str, Any],
    params: dict[str, float] | None,
    pm_actions: str | None,
    output: str | None,
    as_json: bool,
    **request: Any,
) -> None:
    """Simulate a fleet, and print its log as CSV."""
    process = find_model(model)(**options).at(params)
    cycle = None if pm_actions is None else [label.strip() for label in pm_actions.split(",")]
    log = process.simulate(pm_actions=cycle, **request)
    frame = log.to_frame()
    if output is not None:
        try:
            frame.to_csv(output, index=False)
        except OSError as error:
            raise ModelError(f"cannot write {output}: {error.strerror or error}.") from None
    if as_json:
        print_json({"events": frame.to_dict("records"), "notes": log.notes})
        return
    if output is None:
        click.echo(frame.to_csv(index=False, lineterminator="\n"), nl=False)
    click.echo("\n".join(log.notes), err=True)
