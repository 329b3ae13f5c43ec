"""Start simulated systems in the steady state."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from imperfect.core.dynamics import BaselineDynamics
from imperfect.core.effects import MINIMAL, REPAIR, Effects
from imperfect.core.hazard import Step
from imperfect.core.schedule import ENDLESS, Schedule
from imperfect.errors import ModelError, SimulationError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.streams import stream_keys
from imperfect.renewal.repairs_only import Chains, draw
from imperfect.simulation.lanes import Lanes, run_to_end

_FORGOTTEN = 25  # a burn-in lasts until its start weighs exp(−25)
_MIXING = 60  # failures after which the time since the last PM has settled too
_BURN_IN: dict[str, Any] = {"max_events": 10**7, "max_total": 10**10}


def start_in_service(
    model: BaselineDynamics,
    effects: Effects,
    params: Floats,
    multiplier: Floats,
    schedule: Schedule,
    rng: np.random.Generator,
) -> tuple[Floats, Schedule]:
    """Each system's age, and the schedule with its time to the first PM."""
    n, ages = len(multiplier), np.zeros(len(multiplier))
    codes = set(schedule.pm_codes.ravel().tolist()) if schedule.pm_every < math.inf else set()
    if codes:
        schedule = schedule._replace(pm_times=schedule.pm_every * (1 - rng.random((n, 1))))
    if model.ageless:
        return ages, schedule
    if len(codes) > 1:
        raise ModelError(f"initial={model.initial!r} needs one kind of PM. Leave out pm_actions=.")
    pm_code = next((code for code in codes if effects.table[code] != MINIMAL), None)
    model.check_steady(effects, pm_code)
    if pm_code is None:
        return ages if model.starts_as_new else steady_ages(
            model, effects, params, multiplier, rng
        ), schedule

    # Under PM the systems are simulated until they have forgotten their start.
    mechanism, first_pm = model.mechanism(effects, params), schedule.pm_times
    repair, pm = model.split(effects, params)[1].min(axis=0)[[REPAIR, pm_code]]
    if max(repair, pm) < 1e-4:
        raise SimulationError(
            "maintenance does next to nothing at these values, so there is no steady state within "
            "reach. Start the process as new."
        )

    def run(failures: float = ENDLESS, periods: float = math.inf) -> tuple[Floats, Floats]:
        stops = np.full(n, np.ceil(periods) * schedule.pm_every), np.full(n, math.ceil(failures))
        unseen = Schedule(*stops, first_pm, *schedule[3:5])._replace(**_BURN_IN)
        lanes = Lanes.at_ages(mechanism, ages, multiplier, stream_keys(rng, n))
        done, next_pm = run_to_end(mechanism, lanes, unseen)
        return done.state.now[:, 0], np.maximum(next_pm, 0.0)[:, None]

    if pm < repair / 20:
        ages = run(failures=_FORGOTTEN / repair)[0]
    ages, first_pm = run(periods=_FORGOTTEN / max(pm, repair / 20))
    if model.initial == "after-repair":
        ages, first_pm = run(failures=_MIXING)
    return ages, schedule._replace(pm_times=first_pm)


def steady_ages(
    model: BaselineDynamics,
    effects: Effects,
    params: Floats,
    multiplier: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Without PM, a starting age for each level. The rows of the parameters are taken in turn."""
    n, at_failure = len(multiplier), model.initial == "after-repair"
    baseline_params, strengths = model.split(effects, params)
    rows, repair = np.arange(n) % len(baseline_params), Step.of(model.repair, strengths[:, REPAIR])
    with np.errstate(all="ignore"):
        chains = Chains(
            model.baseline, baseline_params[rows], np.log(multiplier), repair.take(rows)
        )
        age = _draw(chains, at_failure, rng.random(n))
        lost = np.flatnonzero(np.isnan(age))
        if model.frailty and lost.size:
            # A frailty near 0 can put the steady state beyond the range of a float.
            typical = replace(chains, log_multiplier=np.zeros(n)).take(lost)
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
        stretch = chains.baseline_params[:, 0] * np.exp(
            -chains.log_multiplier / chains.baseline_params[:, 1]
        )
        baseline_params = np.column_stack([np.ones(len(uniforms)), chains.baseline_params[:, 1]])
        chains = replace(
            chains, baseline_params=baseline_params, log_multiplier=np.zeros(len(uniforms))
        )
    settings = np.column_stack(
        [chains.baseline_params, chains.log_multiplier, repair.renew, repair.keep]
    )
    if (settings == settings[0]).all():
        return np.asarray(stretch * draw(chains.take([0]), at_failure, uniforms[None])[0])
    parts = [slice(i, i + 256) for i in range(0, len(uniforms), 256)]
    ages = [draw(chains.take(part), at_failure, uniforms[part, None])[:, 0] for part in parts]
    return np.asarray(stretch * np.concatenate(ages))
