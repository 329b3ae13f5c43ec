"""Start simulated systems in the steady state."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imperfect.core.effects import MINIMAL, REPAIR, Effects
from imperfect.errors import ModelError, SimulationError
from imperfect.likelihoods.initial import ageless, check_steady, starts_as_new
from imperfect.numerics.arrays import Floats
from imperfect.numerics.streams import stream_keys
from imperfect.renewal.chain import Chains, Jump
from imperfect.renewal.repairs_only import draw
from imperfect.simulation.lanes import Limits, Mechanism, Plan, run_unseen

if TYPE_CHECKING:
    from imperfect.models.base import Model

_FORGOTTEN = 25  # a burn-in lasts until its start weighs exp(−25)
_MIXING = 60  # failures after which the time since the last PM has settled too
_BURN_IN = Limits(10**7, 10**10)


def start_in_service(
    model: Model,
    effects: Effects,
    hazard: Floats,
    values: Floats,
    plan: Plan,
    rng: np.random.Generator,
) -> Plan:
    """The plan, with each system's age and its time to the first PM drawn."""
    n, at_failure = len(plan.age), model.initial == "after-repair"
    codes = set(plan.pm_codes.tolist()) if plan.pm_every < math.inf else set()
    if codes:
        plan = plan._replace(first_pm=plan.pm_every * (1 - rng.random(n)))
    if ageless(model):
        return plan
    if len(codes) > 1:
        raise ModelError(f"initial={model.initial!r} needs one kind of PM. Leave out pm_actions=.")
    pm_code = next((code for code in codes if effects.table[code] != MINIMAL), None)
    check_steady(model, effects, pm_code)
    strengths = effects.strengths(values)
    if pm_code is not None:
        mechanism = model.mechanism(effects, hazard, values)
        weakest = strengths.min(axis=0)
        return _burn_in(mechanism, plan, weakest[REPAIR], weakest[pm_code], at_failure, rng)
    if starts_as_new(model):
        return plan

    age = steady_ages(model, Jump.of(effects, strengths, REPAIR), hazard, plan.multiplier, rng)
    return plan._replace(age=age)


def steady_ages(
    model: Model, repair: Jump, hazard: Floats, level: Floats, rng: np.random.Generator
) -> Floats:
    """Without PM, a starting age for each level. The rows of the parameters are taken in turn."""
    n, at_failure = len(level), model.initial == "after-repair"
    rows = np.arange(n) % len(hazard)
    with np.errstate(all="ignore"):
        chains = Chains(model.baseline, hazard[rows], np.log(level), repair.take(rows))
        age = _draw(chains, at_failure, rng.random(n))
        lost = np.flatnonzero(np.isnan(age))
        if model.frailty and lost.size:
            # A frailty near 0 can put the steady state beyond the range of a float.
            typical = replace(chains, log_level=np.zeros(n)).take(lost)
            age[lost] = 1e60 * _draw(typical, at_failure, np.full(len(lost), 0.5))
    if np.isnan(age).any():
        raise SimulationError(
            f"at these values {model.name} has no steady state: the virtual age drifts off, or a "
            "system may stop failing for good. Start it as new."
        )
    if at_failure:
        age *= chains.repair.keep * (rng.random(n) >= chains.repair.renew)
    return age


def _draw(chains: Chains, at_failure: bool, uniforms: Floats) -> Floats:
    """One age for each chain, tabulating as few distributions as will do."""
    repair, stretch = chains.repair, np.ones(len(uniforms))
    if chains.baseline.level == "scale":
        stretch = chains.hazard[:, 0] * np.exp(-chains.log_level / chains.hazard[:, 1])
        hazard = np.column_stack([np.ones(len(uniforms)), chains.hazard[:, 1]])
        chains = replace(chains, hazard=hazard, log_level=np.zeros(len(uniforms)))
    settings = np.column_stack([chains.hazard, chains.log_level, repair.renew, repair.keep])
    if (settings == settings[0]).all():
        return np.asarray(stretch * draw(chains.take([0]), at_failure, uniforms[None])[0])
    parts = [slice(i, i + 256) for i in range(0, len(uniforms), 256)]
    ages = [draw(chains.take(part), at_failure, uniforms[part, None])[:, 0] for part in parts]
    return np.asarray(stretch * np.concatenate(ages))


def _burn_in(
    mechanism: Mechanism,
    plan: Plan,
    repair: float,
    pm: float,
    at_failure: bool,
    rng: np.random.Generator,
) -> Plan:
    """`repair` and `pm` are the shares of the past that each of them forgets."""
    n = len(plan.age)

    def run(start: Plan, failures: float = -1, periods: float = math.inf) -> Plan:
        horizon = np.full(n, np.ceil(periods) * plan.pm_every)
        unseen = start._replace(
            keys=stream_keys(rng, n), horizon=horizon, failures=math.ceil(failures)
        )
        return run_unseen(mechanism, unseen, _BURN_IN)

    if max(repair, pm) < 1e-4:
        raise SimulationError(
            "maintenance does next to nothing at these values, so there is no steady state within "
            "reach. Start the process as new."
        )
    state = plan
    if pm < repair / 20:
        state = run(state, failures=_FORGOTTEN / repair)._replace(first_pm=plan.first_pm)
    state = run(state, periods=_FORGOTTEN / max(pm, repair / 20))
    if at_failure:
        state = run(state, failures=_MIXING)
    return plan._replace(age=state.age, first_pm=state.first_pm)
