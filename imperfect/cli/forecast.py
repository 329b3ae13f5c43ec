"""`imperfect forecast`."""

from typing import Any

import click
import pandas as pd

from imperfect.analysis import forecasts
from imperfect.cli.options import json_option
from imperfect.cli.output import in_flags, print_json, say
from imperfect.cli.subject import Source, takes_subject
from imperfect.errors import ModelError
from imperfect.inference.base import BaseFit
from imperfect.messages import bullet


@click.command()
@click.option("--horizon", metavar="TIME", help="How far to look: 365, '18 months' or a date.")
@click.option(
    "--pm-at", metavar="WHEN", multiple=True, help="A single PM: a date, or time from now."
)
@click.option("--pm-actions", metavar="A,B,...", help="Action of each PM, as a repeating cycle.")
@click.option(
    "--service-level",
    default=0.95,
    show_default=True,
    help="Probability that the spares meet all failures.",
)
@click.option("--futures", type=int, help="Number of simulated futures of each system.")
@click.option("--backtest", metavar="WHEN", help="Fit up to this date or age, and score the rest.")
@json_option
@takes_subject
def forecast(
    source: Source,
    common: dict[str, Any],
    horizon: str | None,
    pm_at: tuple[str, ...],
    pm_actions: str | None,
    service_level: float,
    futures: int | None,
    backtest: str | None,
    as_json: bool,
) -> None:
    """Forecast the failures of each system in FILE, and the spares for the fleet.

    --pm-every plans periodic PM, and 'inf' plans none. By default the log's own goes on.
    """
    cycle = None if pm_actions is None else [label.strip() for label in pm_actions.split(",")]
    plan: dict[str, Any] = {
        "pm_every": source.pm_every,
        "pm_at": pm_at or None,
        "pm_actions": cycle,
    }
    fitted = source.given.log if isinstance(source.given, BaseFit) else None
    log = source.log or fitted
    table: forecasts.Forecast
    if backtest is not None:
        planned = source.pm_every not in (None, getattr(source.given, "pm_every", None))
        if log is None:
            raise click.UsageError("--backtest needs a log. Give it as FILE.")
        flags = {"--pm-every": planned, "--pm-at": pm_at, "--pm-actions": cycle}
        if used := [f for f, on in {**flags, "--column": "covariates" in common}.items() if on]:
            raise click.UsageError(
                f"--backtest takes the PM and the covariates from the log. Leave {used[0]} out."
            )
        table = forecasts.backtest(
            source.given,
            log,
            cut=backtest,
            horizon=horizon,
            futures=futures,
            **source.fitting,
            **common,
        )
    elif horizon is None:
        raise click.UsageError("say how far to look, with --horizon.")
    else:
        ties = {name: source.fitting[name] for name in ("ties", "resolution")}
        table = forecasts.forecast(
            source.fitted(), source.log, horizon=horizon, futures=futures, **plan, **ties, **common
        )
    try:
        spares = table.spares(service_level)
    except ModelError as error:
        message = in_flags(str(error)).replace(" to forecast", "")
        raise click.UsageError(f"{message} Or lower --service-level.") from None
    frame = pd.DataFrame(table).reset_index()
    scores = {"scores": table.scores.to_dict()} if isinstance(table, forecasts.Backtest) else {}
    for name in frame.select_dtypes(["datetime", "datetimetz"]):
        style = pd.Timestamp.isoformat if as_json else "{:%Y-%m-%d %H:%M}".format
        frame[name] = pd.Series(
            [pd.NA if pd.isna(d) else style(d) for d in frame[name]], dtype=object
        )
    if as_json:
        totals = {"total": table.total.to_dict(), "service_level": service_level, "spares": spares}
        unit = (log and log.unit) or (fitted and fitted.unit)
        rows = {"alpha": common["alpha"], "unit": unit, "systems": frame.to_dict("records")}
        print_json({**totals, **scores, **rows, "notes": table.notes})
        return
    needed = f"{spares:,} spares meet them" if isinstance(spares, int) else "No stock meets them"
    click.echo(f"{table.headline}\n{needed} with probability {service_level:g}.\n")
    click.echo(frame.drop(columns="stderr").to_string(index=False, float_format="{:.4g}".format))
    if table.notes:
        say("\n" + "\n".join(map(bullet, table.notes)))
