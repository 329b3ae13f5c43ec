"""The steady state: what a process settles into once it has forgotten how it started."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta

from imperfect.analysis.steady.chained import ChainSteadyState
from imperfect.analysis.steady.distribution import SteadyDistribution
from imperfect.analysis.steady.periodic import UnderPM
from imperfect.analysis.steady.pooled import PooledSteadyState
from imperfect.analysis.steady.repairs_only import RepairsOnly
from imperfect.analysis.steady.result import SteadyState
from imperfect.analysis.steady.superposed import SuperposedSteadyState
from imperfect.core.effects import MINIMAL, REPAIR
from imperfect.errors import ModelError
from imperfect.inference.scenario import Covariates, Given
from imperfect.models.onward.pooled import Pooled, PooledSubject, any_subject
from imperfect.models.pooled import SRP
from imperfect.models.pooled.process import refuse_options
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.streams import Seed, generator

__all__ = ["SteadyDistribution", "SteadyState", "steady_state"]


def steady_state(
    process: Given | Pooled,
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
    scenario = any_subject(process, assume)
    if isinstance(scenario, PooledSubject):
        refuse_options(scenario.name, {"pm_actions": pm_actions, "covariates": covariates})
        return _pooled(scenario, pm_every, seed)
    scenario = scenario.plain_repairs().with_covariates(covariates)
    period = scenario.model.pm_every if pm_every is None else pm_every
    if period is None or period == math.inf:
        if pm_actions:
            raise ModelError("pm_actions= says what each PM does. Pass pm_every= to say when.")
        steady = RepairsOnly(scenario)
        if period is None and scenario.fit is not None and scenario.fit.log.n_pm:
            steady.notes += ("This is without PM, though the log has some. pm_every= adds it.",)
        return steady
    period = Parameter("pm_every", positive=True).check(scenario.length(period, "pm_every"))
    codes, table = scenario.pm_codes(pm_actions), scenario.model.effects.table
    if all(table[code] == MINIMAL for code in codes) and (
        table[REPAIR].forgets or table[REPAIR].kind in ("minimal", "ari")
    ):
        steady = RepairsOnly(scenario)
        steady.notes += ("PM has no effect in this model. Its pm= chooses one.",)
        return steady
    return UnderPM(scenario, period, codes, int(generator(seed).integers(1 << 62)))


def _pooled(scenario: PooledSubject, pm_every: object, seed: Seed) -> PooledSteadyState:
    period = scenario.process.period(scenario.length(pm_every, "pm_every"))
    exact = SuperposedSteadyState if isinstance(scenario.process, SRP) else ChainSteadyState
    kind = exact if period == math.inf else PooledSteadyState
    steady = kind(scenario, period, int(generator(seed).integers(1 << 62)))
    if period == math.inf:
        steady.mean  # noqa: B018 - it raises if there is none
    return steady
