"""The steady state: what a process settles into once it has forgotten how it started."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta

from imperfect.analysis.steady.distribution import SteadyDistribution
from imperfect.analysis.steady.periodic import UnderPM
from imperfect.analysis.steady.pooled import PooledSteadyState, without_pm
from imperfect.analysis.steady.repairs_only import RepairsOnly
from imperfect.analysis.steady.result import SteadyState
from imperfect.core.effects import MINIMAL, REPAIR
from imperfect.core.process import Covariates
from imperfect.errors import ModelError
from imperfect.inference.scenario import Given, Scenario
from imperfect.messages import Note
from imperfect.numerics.streams import Seed, generator

__all__ = ["SteadyDistribution", "SteadyState", "steady_state"]


def steady_state(
    process: Given,
    *,
    pm_every: float | str | timedelta | None = None,
    pm_actions: str | Sequence[str] | None = None,
    covariates: Covariates = None,
    assume: Mapping[str, float] | None = None,
    seed: Seed = 0,
) -> SteadyState:
    """The means, distributions and autocorrelation of a process in the long run.

    Args:
        process: A process such as an `SRP`, a fit, or a population from `Process.varying`.
        pm_every: The period of PM. By default the model's, if it has one; `math.inf` for none.
            If a fit's log has a unit, text such as `"6 months"` will do.
        pm_actions: The action of each PM, as a cycle that repeats.
        covariates: A value for each column that the model uses, or a table of systems.
        assume: Values for parameters, in place of or beside those of the process.
        seed: For what is simulated under PM.

    Raises:
        ModelError: If there is no steady state, with the reason.
        FitError: If the fit did not converge.
    """
    scenario = Scenario.of(process, assume).plain_repairs().with_covariates(covariates)
    model, key = scenario.model, int(generator(seed).integers(1 << 62))
    period = scenario.process.period(scenario.length(pm_every, "pm_every"))
    codes = scenario.pm_codes(pm_actions)
    if period == math.inf and pm_actions:
        raise ModelError("pm_actions= says what each PM does. Pass pm_every= to say when.")
    idle = all(model.effects.table[code] == MINIMAL for code in codes)
    steady: SteadyState
    if model.traits.settles:
        scenario.effects([REPAIR, *codes] if period < math.inf else [REPAIR])
        kind = PooledSteadyState if period < math.inf else without_pm(scenario.process)
        steady = kind(scenario, period, key, codes)
        if period == math.inf:
            steady.mean  # noqa: B018 - it raises if there is none
    elif period == math.inf or (idle and (model.repair.forgets or not model.repair.shrinks)):
        steady = RepairsOnly(scenario)
        if period < math.inf:
            steady.notes += (
                Note("pm-idle", "PM has no effect in this model. Its pm= chooses one."),
            )
    else:
        return UnderPM(scenario, period, codes, key)
    if pm_every is None and period == math.inf and scenario.fit and scenario.fit.log.n_pm:
        said = "This is without PM, though the log has some. pm_every= adds it."
        steady.notes += (Note("without-pm", said),)
    return steady
