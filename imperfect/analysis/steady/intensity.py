"""What reductions of intensity (ARI) settle into. The system ages on, so the hazard's tail decides.

Between repairs the intensity gains what the hazard gains. If that tends to a constant slope, the
intensity is in proportion to a virtual age, and ARI is ARA on a Weibull hazard of shape 2.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from imperfect.baselines import WEIBULL
from imperfect.core.effects import ALL, PERFECT, PLAIN_PM, REPAIR
from imperfect.core.hazard import RENEWAL, Hazard, Step
from imperfect.errors import ModelError
from imperfect.inference.process import Process
from imperfect.inference.scenario import Scenario
from imperfect.models.virtual_age import ARA
from imperfect.simulation.population import PopulationNodes

AS_AGES = (
    "The hazard comes to rise in a straight line, so a cut in the intensity acts as one in age. "
    "An age here is the one at which that line has the system's intensity."
)
_NONE = "ARI has no steady state"
_FALLS = "the hazard falls, so the intensity may die out or turn negative"


class Unsettled(ModelError):
    """`rate` is what the failure rate tends to, or NaN if that is not known."""

    def __init__(self, why: str, rate: float = math.nan) -> None:
        super().__init__(why)
        self.rate = rate


def _unsettled(why: str, rate: float = math.nan) -> Unsettled:
    """Only a known limit of the rate, 0 or infinity, shows that there is no steady state."""
    claim = "the steady state of ARI cannot be computed" if math.isnan(rate) else _NONE
    return Unsettled(
        f"{claim} here: {why}. Use pm='perfect' in the model with pm_every=, or "
        "expected_failures for a finite time.",
        rate,
    )


def settles_as(members: PopulationNodes, i: int) -> tuple[Hazard, Step]:
    """The hazard and the repair of a virtual age with the same intervals in the long run."""
    hazard, rho = members.hazard(i), float(members.strengths[i, REPAIR])
    memory = members.effects.table[REPAIR].memory
    unit = replace(hazard, level=1.0)
    if rho == 1 or (rho > 0 and memory == ALL):
        line = Hazard(WEIBULL, (_line_scale(unit), 2.0), hazard.level)
        return line, RENEWAL if rho == 1 else Step(0.0, 1 - max(rho, 2.0**-53))
    kept = (1 - rho) ** memory
    return Hazard(WEIBULL, (1 / (kept * _plateau(unit, kept)), 1.0), hazard.level), RENEWAL


def plateaus(members: PopulationNodes, codes: Collection[int]) -> list[float]:
    """What each hazard tends to, where repairs and these PMs act only on the last few intervals.

    A system's intensity then tends to a constant too. It depends on which maintenance came while
    the hazard still changed, so it differs between systems that began alike.
    """
    found = []
    for i in range(len(members)):
        active = [code for code in (REPAIR, *codes) if members.strengths[i, code] > 0]
        strongest = float(members.strengths[i, active].max(initial=0.0))
        if strongest == 1:
            raise _unsettled("maintenance of finite memory takes off all that it reaches")
        memory = max((members.effects.table[code].memory for code in active), default=0)
        found.append(_plateau(members.hazard(i), (1 - strongest) ** memory))
    return found


def _plateau(hazard: Hazard, kept: float) -> float:
    """The hazard's limit, if maintenance that leaves at least `kept` of each rise settles on it."""
    if kept < 1 and hazard.ever_falls:
        rates = hazard.rate(hazard.life * np.geomspace(1e-6, 1e6, 1201))
        rates = rates[np.isfinite(rates)]
        # What is taken off is at most this share of the highest hazard so far.
        if (rates < (1 - kept) * np.maximum.accumulate(rates)).any():
            raise _unsettled(_FALLS)
        steps = np.diff(rates)
        if np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 1e-3 * rates[1:]]))) > 20:
            raise _unsettled("the hazard keeps swinging")
    if not (rate := hazard.final_rate) < math.inf:
        raise _unsettled("what its repairs leave of the hazard builds up without end", math.inf)
    if rate * kept == 0:
        raise _unsettled("the hazard dies away, so the intervals keep growing", 0.0)
    return rate


def check_exact(scenario: Scenario) -> None:
    """Refuse questions on the first failures, where the likeness holds only in the long run."""
    if scenario.model.repair.kind == "ari" and not (
        scenario.model.baseline is WEIBULL and scenario.process.values(["shape"])[0] == 2
    ):
        raise ModelError(
            "with this hazard ARI has its steady state only in the long run, which says nothing "
            "of its first failures. Use simulate(failures=...) for those."
        )


def with_ages(scenario: Scenario, codes: Collection[int]) -> Scenario:
    """Under these PMs, the ARA model that ARI settles as. Any other subject is left as it is."""
    model = scenario.model
    effects = scenario.effects({REPAIR, *codes})
    if model.repair.kind != "ari" or any(effects.table[code] == PERFECT for code in codes):
        return scenario
    members = PopulationNodes.of(scenario, effects, 3)
    active = [code for code in (REPAIR, *codes) if members.strengths[:, code].any()]
    if all(effects.table[code].memory < ALL for code in active):
        return scenario
    own = {p.name for p in model.baseline.parameters}
    scales = [_line_scale(replace(members.hazard(i), level=1.0)) for i in range(len(members))]
    if own & set(scenario.laws) and model.baseline is not WEIBULL:
        raise ModelError(
            "under PM, the steady state of ARI needs a Weibull baseline if that varies between "
            "systems. Ask for each system on its own."
        )
    names = [effect.name.replace("ari", "ara") for effect in model.effects.table]
    twin = ARA(
        model.repair.memory,
        pm=names[PLAIN_PM],
        actions=dict(zip(model.actions, names[PLAIN_PM + 1 :], strict=True)),
        frailty=model.frailty,
        covariates=model.covariates,
    )
    values = {str(name): v for name, v in scenario.process.params.items() if name not in own}
    process = Process(twin, values | {"scale": scales[0], "shape": 2.0}, scenario.process.coding)
    return replace(scenario, process=process)


def _line_scale(hazard: Hazard) -> float:
    """Of the Weibull hazard of shape 2 that has this one's final slope."""
    if hazard.ever_falls:
        raise _unsettled(_FALLS)
    slope = hazard.final_slope
    only = "It settles only if the hazard comes to rise in a straight line, as at a shape of 2"
    if slope == math.inf:
        why = f"the hazard rises ever faster, so the intervals keep shrinking. {only}"
        raise _unsettled(why, math.inf)
    if slope == 0:
        why = f"repairs take off more than the hazard gains, so the intervals keep growing. {only}"
        raise _unsettled(why, 0.0)
    exact = hazard.baseline is WEIBULL
    return hazard.params[0] if exact else math.sqrt(2 / slope)
