"""`imperfect optimize`."""

from dataclasses import fields, replace
from typing import Any

import click
import pandas as pd

from imperfect import policies
from imperfect.cli.options import Command, json_option
from imperfect.cli.output import flag_of, in_flags, print_json, say
from imperfect.cli.subject import Source, takes_subject
from imperfect.errors import ImperfectError
from imperfect.inference.base import BaseFit
from imperfect.messages import Note
from imperfect.policies.base import figure
from imperfect.policies.problem import time_in

_POLICIES: dict[str, type[policies.Policy]] = {
    "block": policies.BlockReplacement,
    "age": policies.AgeReplacement,
    "periodic-pm": policies.PeriodicPM,
    "failure-count": policies.FailureCountReplacement,
    "virtual-age-limit": policies.VirtualAgeLimit,
    "intensity-limit": policies.IntensityLimit,
    "repair-degree": policies.RepairDegree,
}
_WORK = {
    "repair": "a failure with its repair",
    "replacement": "a replacement",
    "pm": "a PM",
    "minimal": "a minimal repair",
    "perfect": "a perfect repair",
}
_KEYWORDS = {
    **{f"{work}_cost": f"Cost of {what}." for work, what in _WORK.items()},
    **{f"{work}_time": f"Downtime of {what}." for work, what in _WORK.items()},
    "exponent": "Power of the degree in the cost of a repair.",
    "reward": "What a system as good as new fetches at retirement.",
    "reward_decay": "Rate at which that falls.",
    "retirement": "Time of retirement.",
    "period": "Hold the period at this value.",
    "replace_every": "Replace in place of the PM of this number; 'inf' for never.",
    "age": "Evaluate this age of replacement.",
    "failures": "Evaluate replacement at this failure.",
    "limit": "Evaluate this limit.",
    "degree": "Evaluate this degree of repair.",
}
_TIMES = {"horizon", "period", "age", "retirement", *(f"{work}_time" for work in _WORK)}


def _policy_flags(command: Command) -> Command:
    for keyword, text in reversed(_KEYWORDS.items()):
        kind: dict[str, Any] = {"metavar": "TIME"} if keyword in _TIMES else {"type": float}
        command = click.option(flag_of(keyword), help=text, **kind)(command)
    return command


@click.command()
@click.option("--policy", type=click.Choice(list(_POLICIES)), default="block", show_default=True)
@_policy_flags
@click.option("--reward-on", type=click.Choice(["virtual-age", "time-since-repair"]))
@click.option("--pm-action", metavar="LABEL", help="The action whose effect PM has.")
@click.option(
    "--by", type=click.Choice(["cost", "availability"]), default="cost", show_default=True
)
@click.option("--horizon", metavar="TIME", help="Judge the total over this time, not the long run.")
@click.option(
    "--discount",
    type=float,
    help="Judge the present value, at this continuous rate per unit of the log's time. "
    "For a log in days, 8% a year is 0.000219.",
)
@click.option("--fleet", is_flag=True, help="Compare one period with one for each system.")
@click.option("--groups", metavar="COLUMN|N", help="With --fleet, also one for each group.")
@click.option("--curve", is_flag=True, help="Print the cost curve too.")
@click.option("--n-jobs", type=int, help="Number of processes; -1 for one a core.")
@json_option
@takes_subject
def optimize(**given: Any) -> None:
    """Find the best maintenance policy for the systems in FILE.

    If every decision is given, as with --period, the policy is evaluated. A TIME is a number, or
    text such as '6 months' if the log has a unit.
    """
    try:
        _optimize(**given)
    except ImperfectError as error:
        raise type(error)(_in_flags(str(error))) from None


def _optimize(
    source: Source,
    common: dict[str, Any],
    policy: str,
    fleet: bool,
    groups: str | None,
    curve: bool,
    as_json: bool,
    **given: Any,
) -> None:
    timed = source.given.log if isinstance(source.given, BaseFit) else source.log
    unit = None if timed is None else timed.unit
    given |= {name: _time(unit, given[name], name) for name in _TIMES if given[name] is not None}
    options: Any = common | {
        name: given.pop(name) for name in ("by", "horizon", "discount", "n_jobs")
    }
    kind, given = _POLICIES[policy], {k: v for k, v in given.items() if v is not None}
    if foreign := set(given) - {field.name for field in fields(kind)}:
        raise click.UsageError(f"{flag_of(min(foreign))} has no meaning for --policy {policy}.")
    if groups is not None and not fleet:
        raise click.UsageError("--groups goes with --fleet.")
    if source.pm_every is not None and getattr(source.given, "pm_every", None) is None:
        raise click.UsageError("the policy plans the PM. Use --period in place of --pm-every.")
    chosen, process = kind(**given), source.fitted()
    more: dict[str, pd.DataFrame] = {}
    result: policies.Evaluation
    plan = None
    if fleet:
        count = int(groups) if groups and groups.isdecimal() else groups
        log = source.log if source.given is process else None  # or else the fit has it
        plan = policies.plan_fleet(chosen, process, log, groups=count, **options)
        plan = replace(plan, notes=tuple(map(_reworded, plan.notes)))
        result, more = plan.common, {"plans": plan.summary, "systems": plan.systems}
    elif set(kind.decisions) <= set(given):
        result = chosen.evaluate(process, **options)
    else:
        result = chosen.optimize(process, **options)
    notes = plan.notes if plan else tuple(map(_reworded, result.notes))
    result = replace(result, notes=notes, _criterion=replace(result._criterion, unit=unit))
    if isinstance(result, policies.Optimum) and (curve or as_json):
        more["curve"] = result.curve
    if as_json:
        tables = {name: table.reset_index().to_dict("records") for name, table in more.items()}
        print_json({"policy": policy, **_record(result), **tables})
        return
    say(f"{replace(result, notes=())}\n\n{plan.describe(systems=True)}" if plan else result)
    if "curve" in more:
        click.echo("\n" + more["curve"].reset_index().to_string(index=False, float_format=figure))


def _time(unit: str | None, text: str, name: str) -> float:
    try:
        return float(text)
    except ValueError:
        return time_in(unit, text, name)


def _in_flags(message: str) -> str:
    """The library's message, with its names as this command spells them."""
    names = {kind.__name__: f"--policy {name}" for name, kind in _POLICIES.items()}
    names |= {"plan_fleet": "--fleet", "covariates": "--column"}
    return in_flags(message, bare=True, renamed=names)


def _reworded(note: Note) -> Note:
    return note.reworded(_in_flags(note))


def _record(result: policies.Evaluation) -> dict[str, Any]:
    names = ["criterion", "cost", "stderr", "simulated", "availability", "cost_without", "saving"]
    names += ["unit", "alpha", "interval_of", "lower", "upper", "notes"]
    decisions = {}
    if isinstance(result, policies.Optimum):
        names += ["run_to_failure", "optimum", "near", "p_run_to_failure"]
        decisions = {"decisions": result.decisions.to_dict("index")}
    said = {"rule": result.policy.describe(result.unit)}
    return said | {name: getattr(result, name) for name in names} | decisions
