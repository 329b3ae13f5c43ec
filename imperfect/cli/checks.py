"""`imperfect test`, `imperfect mcf` and `imperfect crow-amsaa`."""

from collections.abc import Callable
from typing import Any

import click
import pandas as pd

from imperfect import analysis
from imperfect.analysis.hypotheses.likelihood_ratio import testable
from imperfect.cli.options import json_option, model_options, replication_options, tie_options
from imperfect.cli.output import print_json, say
from imperfect.cli.reading import reads_log
from imperfect.console import visible
from imperfect.core.process import Ties
from imperfect.errors import FitError
from imperfect.logs import Log
from imperfect.messages import Note, bullet
from imperfect.models.base import find_model, model_names

_alpha = click.option("--alpha", default=0.05, show_default=True, help="The level of significance.")


@click.command("test")
@click.option(
    "--model", default="arainf", show_default=True, metavar="NAME", help=model_names(clocked=True)
)
@model_options
@tie_options
@_alpha
@replication_options
@json_option
@reads_log
def run_tests(
    log: Log,
    model: str,
    options: dict[str, Any],
    ties: Ties | None,
    resolution: float | None,
    alpha: float,
    replication: dict[str, Any],
    as_json: bool,
) -> None:
    """Test the log in FILE for a trend and for dependence, and test a model on it."""
    chosen, tables, notes = find_model(model, clocked=True)(**options), {}, list(log.notes)

    def attempt(key: str, run: Callable[[], pd.DataFrame]) -> None:
        try:
            tables[key] = run()
            notes.extend(tables[key].attrs["notes"])
        except FitError as error:
            notes.append(Note("not-tested", f"No {key.replace('_', ' ')}: {error}"))

    attempt("trend_tests", lambda: analysis.trend_tests(log, alpha=alpha))
    attempt("serial_tests", lambda: analysis.serial_tests(log, alpha=alpha))
    try:
        fit = chosen.fit(log, ties=ties, resolution=resolution)
        fit.require_convergence()
    except FitError as error:
        if not tables:
            raise
        notes.append(Note("not-tested", f"No tests of {chosen.name}: {error}"))
    else:
        notes += fit.assumptions
        if testable(fit):
            attempt("lr_tests", lambda: analysis.lr_tests(fit, alpha=alpha, **replication))
        attempt(
            "goodness_of_fit", lambda: analysis.goodness_of_fit(fit, alpha=alpha, **replication)
        )
    notes = list(dict.fromkeys(notes))
    if as_json:
        records = {key: table.reset_index().to_dict("records") for key, table in tables.items()}
        print_json({"model": chosen.name, "alpha": alpha, **records, "notes": notes})
        return
    titles = {
        "trend_tests": "Is there a trend?",
        "serial_tests": "Do neighbouring intervals depend on each other?",
        "lr_tests": f"Would a simpler model than {chosen.name} do?",
        "goodness_of_fit": f"Does {chosen.name} fit?",
    }
    blocks = ["\n".join([titles[key], *_lines(table)]) for key, table in tables.items()]
    say("\n\n".join([*blocks, "\n".join(map(bullet, notes))]).rstrip())


def _lines(table: pd.DataFrame) -> list[str]:
    labels = [f"lag {label}" if table.index.name == "lag" else label for label in table.index]
    return [
        visible(f"  {label:<15} {f'p = {pvalue:.2g}' if pvalue >= 0 else '':<12} {verdict}")
        for label, pvalue, verdict in zip(labels, table["pvalue"], table["verdict"], strict=True)
    ]


@click.command()
@click.option("--cost", metavar="COLUMN", help="Add up this column, not the number of failures.")
@click.option("--with-pm", is_flag=True, help="Count PM too.")
@click.option("--by", metavar="COLUMN", help="Compare the groups of systems in this column.")
@_alpha
@json_option
@reads_log
def mcf(
    log: Log, cost: str | None, with_pm: bool, by: str | None, alpha: float, as_json: bool
) -> None:
    """The mean cumulative function of the log in FILE, with bounds."""
    result: analysis.MCF | analysis.MCFComparison
    if by is None:
        result, test = analysis.mcf(log, cost=cost, pm=with_pm, alpha=alpha), {}
    else:
        result = analysis.compare_mcf(log, by=by, cost=cost, pm=with_pm, alpha=alpha)
        test = {
            "groups": [str(group) for group in result.groups],
            **{key: getattr(result, key) for key in ("statistic", "pvalue", "verdict")},
        }
    table, notes = result.table.reset_index(), [*result.notes, *log.notes]
    if "group" in table:
        table["group"] = table["group"].map(str)
    if as_json:
        print_json({**test, "table": table.to_dict("records"), "notes": notes})
        return
    head = []
    if test:
        what = " less ".join(test["groups"]) if len(test["groups"]) == 2 else "Each less the others"
        head = [f"{visible(test['verdict'])} (p = {test['pvalue']:.2g})\n{visible(what)}:"]
    body = (
        table.to_string(index=False, float_format="{:.6g}".format) if len(table) else "No events."
    )
    say("\n\n".join([*head, body, "\n".join(map(bullet, notes))]).rstrip())


@click.command("crow-amsaa")
@click.option("--at", type=float, help="The age for the MTBF. Default: the greatest in the log.")
@_alpha
@json_option
@reads_log
def crow_amsaa(log: Log, at: float | None, alpha: float, as_json: bool) -> None:
    """Growth rate and MTBF by the power law, for the log in FILE."""
    table = analysis.crow_amsaa(log, at=at, alpha=alpha)
    if as_json:
        print_json({"figures": table.to_dict("index"), "notes": table.attrs["notes"]})
    else:
        say(repr(table))
