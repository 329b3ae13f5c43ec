"""What to do, given the costs."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from imperfect.assessment import records
from imperfect.assessment.answer import Answer, about, lasting
from imperfect.assessment.findings import CANNOT, kinds_of_pm
from imperfect.assessment.study import Study
from imperfect.core.effects import PLAIN_PM
from imperfect.errors import ModelError
from imperfect.logs import PM
from imperfect.messages import Note, quote
from imperfect.numerics.parameter import Parameter
from imperfect.policies import BlockReplacement, Optimum, PeriodicPM, Policy

_QUESTION = "What should be done?"


@dataclass(frozen=True)
class Costs:
    repair_cost: float | None
    replacement_cost: float | None
    pm_cost: float | None

    def __post_init__(self) -> None:
        for name, value in self.given.items():
            Parameter(name, positive=True).check(value)
        if self.given and (self.repair_cost is None or len(self.given) == 1):
            raise ModelError(
                "advice weighs a failure against planned work. Give repair_cost= together with "
                "replacement_cost=, pm_cost= or both."
            )

    @property
    def given(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}


def action(study: Study, costs: Costs, pm: Answer) -> tuple[Answer, Optimum | None]:
    """`pm` is the answer on whether PM helps."""
    if not costs.given:
        how = "Give repair_cost=, with replacement_cost= or pm_cost=, for the cheapest plan."
        return Answer(_QUESTION, "not-asked", "No costs were given.", [how]), None
    if study.fit is None or study.way != "rises":
        details = [
            "Planned replacement and PM pay only if the failure rate rises with age, whatever "
            "they cost, and that is not shown.",
            "That is no reason to stop work that is planned on other grounds.",
        ]
        headline = f"These data give no ground for {'more ' if study.log.n_pm else ''}planned work."
        return Answer(_QUESTION, "cannot-tell", headline, details, costs.given), None
    policy, terms = _policy(study, costs, pm.figures.get("helps", []))
    if policy is None:
        return Answer(_QUESTION, "cannot-tell", f"{CANNOT}.", terms, costs.given), None
    with study.attempt("The cheapest plan"):
        best = policy.optimize(study.fit, draws=0, seed=study.seed)
        if isinstance(policy, PeriodicPM) and policy.replace_every is None:
            # A search over both decisions at every draw would take minutes.
            policy = replace(best.policy, period=None)  # type: ignore[call-arg]
            terms.append("The interval is for the period alone, with replacements as planned.")
        draws = study.workload.policy_draws(best.simulated)
        if best.simulated:
            text = f"The plan is simulated, so its interval has just {draws} draws."
            study.economies.append(Note("plan-few-draws", text, draws=draws))
        best = policy.optimize(study.fit, alpha=study.alpha, draws=draws, seed=study.seed)
        return _told(study, best, costs, terms), best
    reason = study.omitted["The cheapest plan"]
    return Answer(_QUESTION, "not-computed", "This could not be computed.", [reason]), None


def _policy(study: Study, costs: Costs, helping: list[str]) -> tuple[Policy | None, list[str]]:
    log, terms = study.log, []
    if costs.pm_cost is not None and helping:
        chosen: dict[str, Any] = {} if costs.replacement_cost else {"replace_every": math.inf}
        if PLAIN_PM not in kinds_of_pm(study) and log.action is not None:
            done = np.bincount(log.action[log.kind == PM], minlength=len(log.actions))
            chosen["pm_action"] = usual = max(helping, key=lambda a: done[log.actions.index(a)])
            terms.append(f"PM here means {quote(usual)}, the commonest kind that is shown to help.")
        chosen |= costs.given
        return PeriodicPM(**chosen), terms
    if helping:
        return None, ["PM is shown to help, so a plan must weigh it. Give pm_cost= too."]
    if costs.pm_cost is not None:
        terms.append("No PM is planned, since the log does not show that PM helps.")
    if costs.replacement_cost is None:
        return None, [*terms, "Give replacement_cost= to weigh planned replacement."]
    if log.n_pm:
        terms.append(
            "These figures are for systems without PM, and not for today's practice. They are no "
            "reason to stop the PM, which may help."
        )
    prices = {"repair_cost": costs.repair_cost, "replacement_cost": costs.replacement_cost}
    return BlockReplacement(**prices), terms


def _told(study: Study, best: Optimum, costs: Costs, terms: list[str]) -> Answer:
    unit, lower, upper = study.log.unit, best.lower or 0.0, best.upper or math.inf
    names = "optimum", "lower", "upper", "cost", "cost_without", "saving", "p_run_to_failure"
    figures = costs.given | {name: getattr(best, name) for name in names}
    figures |= {"policy": type(best.policy).__name__, "run_to_failure": best.run_to_failure}
    given = ", ".join(
        f"{value:,.10g} for a {name.removesuffix('_cost').replace('pm', 'PM')}"
        for name, value in costs.given.items()
    ).replace("a repair", "a failure")
    new = " A replacement makes a system as good as new." if costs.replacement_cost else ""
    terms = [*terms, f"The costs were {given}.{new}"]
    if study.start_in_doubt:
        terms.append(
            "This takes the systems as new at the start, though worn ones fit a little better. If "
            "they were worn, replacing them pays more: give installed= or initial=."
        )
    if best.run_to_failure:
        sure = lower == math.inf and not (study.start_in_doubt or study.rough_start)
        doubt = f"The data leave room for planned work every {lasting(lower, unit)} or more."
        headline = "Repair at failure. At these costs planned work "
        if study.log.n_pm and not isinstance(best.policy, PeriodicPM):
            headline = "At these costs planned replacement "
        headline += "does not pay." if sure else "is not shown to pay."
        details = [doubt if lower < math.inf else "", *terms]
        return Answer(_QUESTION, "no" if sure else "cannot-tell", headline, details, figures)
    rule = _rule(best, unit)
    cost = f"For each system that costs {about(best.cost)} {best.criterion.removeprefix('cost ')}"
    if best.cost_without < math.inf:
        cost += f", {best.saving:.0%} less than repairs alone at {about(best.cost_without)}."
    else:
        cost += ". With repairs alone, the model's cost grows without end."
    details = [cost]
    if isinstance(best.policy, PeriodicPM):
        with study.attempt("The cost of today's PM"):
            details.append(_against_today(study, best.policy, best.cost, figures))
    if best.near[1] < math.inf:
        near = f"{about(best.near[0])} to {lasting(best.near[1], unit)}"
        details.append(f"Any period from {near} costs within 1% of the least.")
    cycle = best.optimum * getattr(best.policy, "replace_every", 1)
    if (best.optimum if cycle == math.inf else cycle) > (oldest := float(study.log.end.max())):
        details.append(f"No system was seen beyond {lasting(oldest, unit)}, so this extrapolates.")
    if upper == math.inf:
        headline = f"{CANNOT} whether planned work pays."
        details = [f"The best guess: {rule[0].lower()}{rule[1:]}", *details]
        details.append("But running to failure may be best, within the uncertainty of the fit.")
        return Answer(_QUESTION, "cannot-tell", headline, [*details, *terms], figures)
    span = f"{about(lower)} to {lasting(upper, unit)}"
    details.append(f"The {study.level} interval of the best period is {span}.")
    return Answer(_QUESTION, "yes", rule, [*details, *terms], figures)


def _against_today(study: Study, policy: PeriodicPM, cost: float, figures: dict[str, Any]) -> str:
    """The log's systems already get PM, so a saving against none would flatter the plan."""
    assert study.fit is not None
    log = study.log
    period = records.usual_pm_period(log)
    today = replace(policy, period=period, replace_every=math.inf)
    found = today.evaluate(study.fit, draws=0, seed=study.seed).cost
    figures |= {"period_today": period, "cost_today": found, "saving_today": 1 - cost / found}
    practice = f"PM every {lasting(period, log.unit)} without replacement, as in the log"
    if found == math.inf:
        return f"With {practice}, the model's cost grows without end."
    return (
        f"With {practice}, it is {about(found)}. Against that the plan saves "
        f"{1 - cost / found:.0%}."
    )


def _rule(best: Optimum, unit: str | None) -> str:
    """With no more digits than the data can bear."""
    rounded: Any = {"period": float(f"{best.optimum:.3g}")}
    return replace(best.policy, **rounded).describe(unit or "units of time")
