"""`imperfect fit`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click
import pandas as pd

from imperfect.analysis import frailty_estimators
from imperfect.cli.options import (
    json_option,
    model_options,
    pairs,
    priors,
    replication_options,
    tie_options,
)
from imperfect.cli.output import estimates, print_json, say
from imperfect.cli.reading import reads_log
from imperfect.core.process import Ties
from imperfect.estimation.estimate import Method
from imperfect.inference.base import summarise
from imperfect.logs import Log
from imperfect.models import Fit
from imperfect.models.base import find_model, model_names

_TABLES: dict[str, Callable[[Fit, float], pd.DataFrame]] = {
    "frailty": lambda fit, alpha: fit.frailty(alpha).reset_index(),
    "hazard-ratios": lambda fit, alpha: fit.hazard_ratios(alpha).reset_index(names="term"),
    "repairs": lambda fit, _: fit.repairs(),
    "virtual-age": lambda fit, _: fit.virtual_age(),
    "intensity": lambda fit, _: fit.intensity(),
    "residuals": lambda fit, _: fit.residuals(),
    "martingale": lambda fit, _: fit.residuals("martingale").reset_index(),
    "estimators": lambda fit, _: frailty_estimators(fit.model, fit.log, ties="keep").reset_index(),
}


@click.command()
@click.option("--model", default="arainf", show_default=True, metavar="NAME", help=model_names())
@model_options
@click.option(
    "--fixed",
    metavar="NAME=VALUE",
    multiple=True,
    callback=pairs(float),
    help="Hold a parameter at a value. Repeat for others.",
)
@click.option(
    "--prior",
    metavar="NAME=LAW",
    multiple=True,
    callback=priors,
    help="Make the fit Bayesian, as in 'shape=gamma(9, scale=0.25)'. Repeat for others.",
)
@tie_options
@click.option(
    "--alpha", default=0.05, show_default=True, help="One minus the level of the intervals."
)
@click.option(
    "--method", type=click.Choice(get_args(Method)), help="Of the intervals. Default: adjusted."
)
@replication_options
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the fit to this JSON file.",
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
    prior: dict[str, Any] | None,
    ties: Ties | None,
    resolution: float | None,
    alpha: float,
    method: Method | None,
    replication: dict[str, Any],
    save: Path | None,
    show: tuple[str, ...],
    as_json: bool,
) -> None:
    """Fit one model to the log in FILE."""
    chosen = find_model(model)(**options)
    result: Fit
    if method != "bootstrap" and set(replication) - {"seed"}:
        raise click.UsageError("--replicates and --n-jobs go with --method bootstrap.")
    if show and not chosen.has_clock:
        raise click.UsageError(f"--show needs a virtual age, and {chosen.name} has none.")
    if prior:
        seed = replication.get("seed")
        result = chosen.fit_bayes(
            log, prior, fixed=fixed, ties=ties, resolution=resolution, seed=seed
        )
    else:
        result = chosen.fit(log, fixed=fixed, ties=ties, resolution=resolution)
    if save is not None:
        result.save(save)
    intervals = result.conf_int(
        alpha, method=method, **(replication if method == "bootstrap" else {})
    )
    tables = {name: _TABLES[name](result, alpha) for name in show}
    summary = summarise(result, intervals, alpha)
    if not as_json:
        say(summary)
        for name, table in tables.items():
            click.echo(f"\n{name}\n{table.to_string(index=False, float_format='{:.5g}'.format)}")
        return
    print_json(
        {
            "model": result.model.name,
            "systems": result.log.n_systems,
            "failures": result.nobs,
            **estimates(result),
            **({"robust_stderr": result.robust_bse.to_dict()} if method == "robust" else {}),
            "alpha": alpha,
            "method": method or ("posterior" if prior else "adjusted"),
            "conf_int": intervals.T.to_dict("list"),
            "derived": result.derived.to_dict(),
            "loglik": result.llf if math.isfinite(result.aic) else None,
            "aic": result.aic,
            "aicc": result.aicc,
            "bic": result.bic,
            "verdicts": summary.verdicts,
            "notes": summary.notes,
            **{name.replace("-", "_"): table.to_dict("records") for name, table in tables.items()},
        }
    )
