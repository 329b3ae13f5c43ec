"""Flags that several commands share. They mirror the keywords of the library."""

import ast
from collections.abc import Callable
from functools import wraps
from typing import Any, get_args

import click

from imperfect.baselines import BASELINES
from imperfect.core.process import Ties

Command = Callable[..., None]


def pairs(convert: Callable[[str], Any]) -> Callable[..., dict[str, Any] | None]:
    """Reads a repeated `NAME=VALUE` flag into a mapping."""

    def read(
        _: click.Context, __: click.Parameter, given: tuple[str, ...]
    ) -> dict[str, Any] | None:
        found = {}
        for item in given:
            name, equals, value = (part.strip() for part in item.rpartition("="))
            if not (name and equals and value):
                raise click.BadParameter(f"{item!r} is not of the form NAME=VALUE.")
            if name in found:
                raise click.BadParameter(f"{name} is given twice.")
            try:
                found[name] = convert(value)
            except ValueError:
                raise click.BadParameter(f"{value!r} in {item!r} is not a number.") from None
        return found or None

    return read


def _word_or_number(_: click.Context, __: click.Parameter, given: str | None) -> str | float | None:
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


_MODEL_FLAGS = {
    "baseline": click.option(
        "--baseline", metavar="NAME", help=f"Hazard of a new system: {', '.join(BASELINES)}."
    ),
    "pm": click.option(
        "--pm-effect",
        "model_pm",
        metavar="EFFECT",
        help="Effect of PM: perfect, minimal, ara1, ara2, ..., arainf. Default: as a repair's.",
    ),
    "actions": click.option(
        "--action-effect",
        "model_actions",
        metavar="LABEL=EFFECT",
        multiple=True,
        callback=pairs(str),
        help="Effect of one action. Repeat for others.",
    ),
    "frailty": click.option(
        "--frailty",
        type=click.Choice(["gamma"]),
        help="Let the systems differ by an unseen factor.",
    ),
    "covariates": click.option(
        "--covariates", metavar="FORMULA", help="Such as 'load + C(site)', over further columns."
    ),
    "initial": click.option(
        "--initial",
        metavar="START",
        callback=_word_or_number,
        help="Virtual age at the start: new, after-repair, stationary, age, or a number.",
    ),
    "pm_every": click.option("--pm-every", type=float, help="Period of preventive maintenance."),
}


def model_options(command: Command) -> Command:
    """Add the flags for a model's options, and pass those that were given as `options`."""

    @wraps(command)
    def run(**given: Any) -> None:
        values = {
            name: given.pop(f"model_{name}" if f"model_{name}" in given else name)
            for name in _MODEL_FLAGS
        }
        command(options={k: v for k, v in values.items() if v is not None}, **given)

    decorated: Command = run
    for flag in reversed(_MODEL_FLAGS.values()):
        decorated = flag(decorated)
    return decorated


def tie_options(command: Command) -> Command:
    ties = click.option(
        "--ties",
        type=click.Choice(get_args(Ties)),
        help="What to do with failures of one system at one time.",
    )
    resolution = click.option("--resolution", type=float, help="Step to spread ties over.")
    return ties(resolution(command))


def replication_options(command: Command) -> Command:
    """Add the flags for simulated work, and pass those that were given as `replication`."""

    @click.option("--replicates", type=int, help="Number of simulated logs. Default: about 1,000.")
    @click.option("--seed", type=int, help="Makes simulated results repeatable.")
    @click.option("--n-jobs", type=int, help="Number of processes; -1 for one a core.")
    @wraps(command)
    def run(**given: Any) -> None:
        values = {name: given.pop(name) for name in ("replicates", "seed", "n_jobs")}
        command(replication={k: v for k, v in values.items() if v is not None}, **given)

    return run


def priors(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any] | None:
    """Reads repeated flags such as `shape=gamma(9, scale=0.25)`, without running them as code."""
    found = {}
    for item in given:
        from scipy import stats

        name, _equals, text = (part.strip() for part in item.partition("="))
        if name in found:
            raise click.BadParameter(f"{name} is given twice.")
        try:
            call: Any = ast.parse(text, mode="eval").body
            family = getattr(stats, call.func.id)
            if not isinstance(family, stats.rv_continuous):
                raise TypeError
            keywords = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
            found[name] = family(*map(ast.literal_eval, call.args), **keywords)
        except (AttributeError, SyntaxError, TypeError, ValueError):
            raise click.BadParameter(
                f"{item!r} is not a name and a continuous distribution of scipy.stats, as in "
                "'shape=gamma(9, scale=0.25)'."
            ) from None
    return found or None


initial_option = _MODEL_FLAGS["initial"]
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
