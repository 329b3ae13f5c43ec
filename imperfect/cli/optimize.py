"""`imperfect optimize`."""

from dataclasses import fields
from typing import Any

import click
import pandas as pd

from imperfect import policies
from imperfect.cli.options import Command, json_option
from imperfect.cli.output import print_json
from imperfect.cli.subject import Source, takes_subject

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


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _policy_flags(command: Command) -> Command:
    for keyword, text in reversed(_KEYWORDS.items()):
        command = click.option(_flag(keyword), type=float, help=text)(command)
    return command


@click.command()
@click.option("--policy", type=click.Choice(list(_POLICIES)), default="block", show_default=True)
@_policy_flags
@click.option("--reward-on", type=click.Choice(["virtual-age", "time-since-repair"]))
@click.option("--pm-action", metavar="LABEL", help="The action whose effect PM has.")
@click.option(
    "--by", type=click.Choice(["cost", "availability"]), default="cost", show_default=True
)
@click.option("--horizon", type=float, help="Judge the total over this time, not the long run.")
@click.option("--discount", type=float, help="Judge the present value, at this continuous rate.")
@click.option("--fleet", is_flag=True, help="Compare one period with one for each system.")
@click.option("--groups", metavar="COLUMN|N", help="With --fleet, also one for each group.")
@click.option("--curve", is_flag=True, help="Print the cost curve too.")
@click.option("--n-jobs", type=int, help="Number of processes; -1 for one a core.")
@json_option
@takes_subject
def optimize(
    source: Source,
    common: dict[str, Any],
    policy: str,
    fleet: bool,
    groups: str | None,
    curve: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Find the best maintenance policy for the systems in FILE.

    If every decision is given, as with --period, the policy is evaluated.
    """
    options: Any = common | {
        name: given.pop(name) for name in ("by", "horizon", "discount", "n_jobs")
    }
    kind, given = _POLICIES[policy], {k: v for k, v in given.items() if v is not None}
    if foreign := set(given) - {field.name for field in fields(kind)}:
        raise click.UsageError(f"{_flag(min(foreign))} has no meaning for --policy {policy}.")
    if groups is not None and not fleet:
        raise click.UsageError("--groups goes with --fleet.")
    if source.pm_every is not None and getattr(source.given, "pm_every", None) is None:
        raise click.UsageError("the policy plans the PM. Use --period in place of --pm-every.")
    chosen, process = kind(**given), source.fitted()
    more: dict[str, pd.DataFrame] = {}
    result: policies.Evaluation
    if fleet:
        count = int(groups) if groups and groups.isdecimal() else groups
        log = source.log if source.given is process else None  # or else the fit has it
        plan = policies.plan_fleet(chosen, process, log, groups=count, **options)
        result, more = plan.common, {"plans": plan.summary, "systems": plan.systems}
    elif set(kind.decisions) <= set(given):
        result = chosen.evaluate(process, **options)
    else:
        result = chosen.optimize(process, **options)
    if isinstance(result, policies.Optimum) and (curve or as_json):
        more["curve"] = result.curve
    if as_json:
        tables = {name: table.reset_index().to_dict("records") for name, table in more.items()}
        print_json({"policy": policy, **_record(result), **tables})
        return
    click.echo(result)
    for name, table in more.items():
        click.echo(f"\n{name}\n{table.to_string(float_format='{:.5g}'.format, na_rep='')}")


def _record(result: policies.Evaluation) -> dict[str, Any]:
    names = ["criterion", "cost", "stderr", "simulated", "availability", "cost_without", "saving"]
    names += ["alpha", "lower", "upper", "notes"]
    decisions = {}
    if isinstance(result, policies.Optimum):
        names += ["run_to_failure", "optimum", "near", "p_run_to_failure"]
        decisions = {"decisions": result.decisions.to_dict("index")}
    said = {"rule": result.policy.describe()}
    return said | {name: getattr(result, name) for name in names} | decisions
