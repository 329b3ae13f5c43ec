"""`imperfect describe`."""

import click

from imperfect.cli.options import json_option
from imperfect.cli.output import check_targets, print_json, say
from imperfect.cli.reading import files_read, reads_log
from imperfect.console import visible
from imperfect.logs import Log, write_csv
from imperfect.logs.log import facts, figure_lines
from imperfect.messages import spell


@click.command()
@click.option("--by", metavar="COLUMN", help="Describe each group of this column.")
@click.option("--output", "-o", metavar="FILE", help="Write the log as a tidy CSV file.")
@click.option("--excluded", metavar="FILE", help="Write the rows left out as a CSV file.")
@json_option
@reads_log
def describe(
    log: Log, by: str | None, output: str | None, excluded: str | None, as_json: bool
) -> None:
    """Show how FILE is read: counts, exposure, and all that was assumed or left out."""
    params = click.get_current_context().params
    check_targets(files_read(), [output, excluded])
    parts = {} if by is None else log.groupby(by, params["divide"])
    groups = {spell(key): part for key, part in parts.items()}
    if output is not None:
        log.to_csv(output)
    if excluded is not None:
        write_csv(log.excluded, excluded)
    if as_json:
        found = facts(log)
        if by is not None:
            found["groups"] = {key: facts(part) for key, part in groups.items()}
        print_json(found)
        return
    say(log.describe())
    for key, part in groups.items():
        figures = "\n".join(figure_lines(facts(part)))
        click.echo("\n" + visible(f"{by} = {key or '(empty)'}") + f"\n{figures}")
