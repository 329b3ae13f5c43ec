"""What `forecast` and `optimize` work on: a log to fit, a saved fit, or given values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

import click

from imperfect.cli.options import Command, model_options, pairs, tie_options
from imperfect.cli.reading import reads_log
from imperfect.cli.simulate import column_cells
from imperfect.core.structure import STEADY
from imperfect.inference.base import BaseFit
from imperfect.inference.loading import load
from imperfect.logs import Log
from imperfect.models import Model, Process
from imperfect.models.base import find_model, model_names


@dataclass(frozen=True)
class Source:
    """`given` is a model if it is still to be fitted. `fitting` has the keywords for that."""

    given: Model | BaseFit | Process
    log: Log | None
    fitting: dict[str, Any]
    pm_every: float | None

    def fitted(self) -> Any:
        if not isinstance(self.given, Model):
            return self.given
        assert self.log is not None
        return self.given.fit(self.log, **self.fitting)


def _named(flag: str, name: str, metavar: str, convert: Callable[[str], Any], text: str) -> Any:
    return click.option(
        flag, name, metavar=metavar, multiple=True, callback=pairs(convert), help=text
    )


_FLAGS = [
    click.option("--fit", "saved", metavar="FILE", help="A saved fit, in place of fitting a log."),
    click.option("--model", metavar="NAME", help=f"{model_names()}. Default: arainf."),
    model_options,
    _named("--fixed", "fixed", "NAME=VALUE", float, "Hold a parameter at a value in the fit."),
    _named("--param", "params", "NAME=VALUE", float, "Give every parameter, in place of a fit."),
    _named("--assume", "assume", "NAME=VALUE", float, "A value beside the fit's, as rho_pm=0.8."),
    _named("--column", "covariates_at", "NAME=A,B,...", column_cells, "The values of a covariate."),
    tie_options,
    click.option(
        "--alpha", default=0.05, show_default=True, help="One minus the intervals' level."
    ),
    click.option("--draws", type=int, help="Number of draws of the fit's parameters."),
    click.option("--seed", default=0, show_default=True, help="The same seed, the same result."),
]


def takes_subject(command: Command) -> Command:
    """Add the flags, and pass a `source`, with the library's keywords as `common`."""

    @wraps(command)
    def run(log: Log | None, options: dict[str, Any], **given: Any) -> None:
        saved, model, params = (given.pop(name) for name in ("saved", "model", "params"))
        fitting = {name: given.pop(name) for name in ("fixed", "ties", "resolution")}
        common = {name: given.pop(name) for name in ("assume", "alpha", "draws", "seed")}
        common["covariates"] = given.pop("covariates_at")
        steady = options.get("initial") in STEADY  # the period then also describes the past
        pm_every = options.get("pm_every") if steady else options.pop("pm_every", None)
        if saved and (model or options or params or fitting["fixed"]):
            raise click.UsageError("--fit holds a model and its values. Leave those flags out.")
        if params and fitting["fixed"]:
            raise click.UsageError("--param gives all values, so nothing is left for --fixed.")
        if not (saved or params or log):
            raise click.UsageError(
                "give a log as FILE, a saved fit with --fit, or values with --param."
            )
        subject = load(saved) if saved else find_model(model or "arainf")(**options)
        chosen = {name: value for name, value in common.items() if value is not None}
        if params and isinstance(subject, Model):
            subject = subject.at(params)
        command(source=Source(subject, log, fitting, pm_every), common=chosen, **given)

    decorated: Command = run
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return _may_read_log(decorated)


def _may_read_log(command: Command) -> Command:
    """As `reads_log`, but without a FILE the log is None."""
    reading: Any = reads_log(command)
    own: Any = reads_log(lambda **_: None)
    flags = [p for p in own.__click_params__ if isinstance(p, click.Option)]
    reading.__click_params__[-1].required = False

    @wraps(reading)
    def run(file: str | None, **given: Any) -> None:
        if file is not None:
            reading(file=file, **given)
        elif used := [flag for flag in flags if given.pop(str(flag.name)) not in (None, ())]:
            raise click.UsageError(f"{used[0].opts[0]} is for reading a log, and no FILE is given.")
        else:
            del given["more"]
            command(log=None, **given)

    return run
