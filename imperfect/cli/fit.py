"""`imperfect fit`."""

from collections.abc import Callable
from typing import Any

import click
import pandas as pd

from imperfect.analysis import frailty_estimators
from imperfect.cli.options import json_option, model_options, pairs, tie_options
from imperfect.cli.output import estimates, print_json
from imperfect.cli.reading import reads_log
from imperfect.logs import Log
from imperfect.models import Fit
from imperfect.models.names import MODEL_NAMES, find_model
from imperfect.models.ties import Ties

_TABLES: dict[str, Callable[[Fit, float], pd.DataFrame]] = {
    "frailty": lambda fit, alpha: fit.frailty(alpha).reset_index(),
    "hazard-ratios": lambda fit, alpha: fit.hazard_ratios(alpha).reset_index(names="term"),
    "repairs": lambda fit, _: fit.repairs(),
    "virtual-age": lambda fit, _: fit.virtual_age(),
    "intensity": lambda fit, _: fit.intensity(),
    "estimators": lambda fit, _: frailty_estimators(fit.model, fit.log, ties="keep").reset_index(),
}


@click.command()
@click.option("--model", default="arainf", show_default=True, metavar="NAME", help=MODEL_NAMES)
@model_options
@click.option(
    "--fixed",
    metavar="NAME=VALUE",
    multiple=True,
    callback=pairs(float),
    help="Hold a parameter at a value. Repeat for others.",
)
@tie_options
@click.option(
    "--alpha", default=0.05, show_default=True, help="One minus the level of the intervals."
)
@click.option(
    "--show",
    type=click.Choice(list(_TABLES)),
    multiple=True,
    help="Print this table too. Repeat for others.",
)
@json_option
@reads_log
def fit(
    log: Log,
    model: str,
    options: dict[str, Any],
    fixed: dict[str, float] | None,
    ties: Ties | None,
    resolution: float | None,
    alpha: float,
    show: tuple[str, ...],
    as_json: bool,
) -> None:
    """Fit one model to the log in FILE."""
    result = find_model(model)(**options).fit(log, fixed=fixed, ties=ties, resolution=resolution)
    tables = {name: _TABLES[name](result, alpha) for name in show}
    summary = result.summary(alpha)
    if not as_json:
        click.echo(summary)
        for name, table in tables.items():
            click.echo(f"\n{name}\n{table.to_string(index=False, float_format='{:.5g}'.format)}")
        return
    print_json(
        {
            "model": result.model.name,
            "systems": result.log.n_systems,
            "failures": result.nobs,
            **estimates(result),
            "alpha": alpha,
            "conf_int": result.conf_int(alpha).T.to_dict("list"),
            "derived": result.derived.to_dict(),
            "loglik": result.llf,
            "aic": result.aic,
            "aicc": result.aicc,
            "bic": result.bic,
            "verdicts": summary.verdicts,
            "notes": result.notes,
            **{name.replace("-", "_"): table.to_dict("records") for name, table in tables.items()},
        }
    )
