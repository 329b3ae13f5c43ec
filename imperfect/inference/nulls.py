"""Hypotheses about a fit, as values for some of its parameters."""

from __future__ import annotations

from typing import NamedTuple

from imperfect.core.effects import FIRST_ACTION, PLAIN_PM, REPAIR
from imperfect.likelihoods.replay import Likelihood
from imperfect.multipliers.frailty import FRAILTY


class Null(NamedTuple):
    """Values that are tested, and values for the parameters that then have no meaning."""

    tested: dict[str, float]
    idle: dict[str, float]


def usual_nulls(likelihood: Likelihood) -> dict[str, Null | str]:
    """Each hypothesis that has a name, or why it is no special case of this model."""
    model, effects = likelihood.model, likelihood.effects
    kind = model.repair.kind
    repair = effects.names.get(REPAIR)
    found: dict[str, dict[str, float] | str] = {}
    found["no-ageing"] = (
        dict([model.baseline.constant_at])
        if model.baseline.constant_at
        else f"the {model.baseline.name} baseline has no parameter that makes its hazard constant"
    )
    for name, value, kinds in (
        ("minimal", 0.0, ("ara", "ari", "bp")),
        ("perfect", 1.0, ("ara", "bp", "geometric")),
    ):
        found[f"{name}-repair"] = (
            {repair: value}
            if repair and kind in kinds
            else f"{name} repair is no special case of {type(model).__name__}"
        )
    found["minimal-pm"] = (
        {effects.names[PLAIN_PM]: 0.0}
        if PLAIN_PM in effects.names and effects.table[PLAIN_PM].kind != "geometric"
        else "the fit has no rho_pm or p_pm. An action has its own hypothesis, 'minimal-LABEL'"
    )
    for code, label in enumerate(effects.labels, FIRST_ACTION):
        if code in effects.names and effects.table[code].kind != "geometric":
            found.setdefault(f"minimal-{label}", {effects.names[code]: 0.0})
    found["no-frailty"] = (
        {FRAILTY.name: 0.0} if model.frailty else "the fit has no frailty. Pass frailty='gamma'"
    )
    return {
        name: values if isinstance(values, str) else null_at(likelihood, values)
        for name, values in found.items()
    }


def null_at(likelihood: Likelihood, tested: dict[str, float]) -> Null:
    model, effects = likelihood.model, likelihood.effects
    idle = {}
    if (constant := model.baseline.constant_at) and tested.get(constant[0]) == constant[1]:
        # Where age does not matter, neither does what is done to it.
        tops = {p.name: min(p.box[1], 1.0 - 0.5 * p.spike) for p in likelihood.parameters}
        for code, name in effects.names.items():
            if effects.table[code].kind in ("ara", "bp"):
                idle[name] = tops[name]
    if model.random_effects and (idle | tested).get(effects.names[REPAIR]) in (0.0, 1.0):
        idle |= {p.name: 0.0 for p in model.random_effects}
    return Null(tested, {name: value for name, value in idle.items() if name not in tested})
