"""`imperfect report`."""

from pathlib import Path
from typing import Any

import click

from imperfect.cli.options import initial_option, json_option, tie_options
from imperfect.cli.output import check_targets, in_flags, print_json, say
from imperfect.cli.reading import files_read, reads_log
from imperfect.console import visible
from imperfect.display import reporting
from imperfect.errors import ImperfectError
from imperfect.logs import Log


@click.command()
@click.option("--output", "-o", metavar="FILE", help="Write the page, with its evidence, as HTML.")
@click.option("--horizon", metavar="TIME", help="How far to forecast: 365, '18 months' or a date.")
@click.option("--repair-cost", type=float, help="Cost of a failure with its repair.")
@click.option("--replacement-cost", type=float, help="Cost of a replacement.")
@click.option("--pm-cost", type=float, help="Cost of a PM.")
@initial_option
@tie_options
@click.option("--title", help="The page's heading. Default: it names FILE.")
@click.option("--alpha", default=0.05, show_default=True, help="Level of the tests.")
@click.option("--seed", default=0, show_default=True, help="One seed gives one page.")
@json_option
@reads_log
def report(log: Log, output: str | None, title: str | None, as_json: bool, **given: Any) -> None:
    """Answer the usual questions about FILE in plain words, and write a page with the evidence.

    Give --repair-cost with --replacement-cost, --pm-cost or both for the cheapest plan.
    """
    params = click.get_current_context().params
    check_targets(files_read(), [output])
    if output is not None:
        reporting.check_target(output)
    if title is None:
        title = "Reliability report"
        if params["file"] != "-":
            title += f": {Path(params['file']).name}"

    try:
        found = reporting.reworded(reporting.report(log, title=title, **given), in_flags)
    except ImperfectError as error:
        raise type(error)(in_flags(str(error), bare=True)) from None
    if output is not None:
        found.save(output)
    if as_json:
        print_json(found.to_dict())
        return
    say(found)
    click.echo(
        f"\nWrote {visible(output)}." if output else "\nFor the evidence, pass -o report.html."
    )
