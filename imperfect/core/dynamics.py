"""`Dynamics`: how one system ages and is mended."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.base import ROWS
from imperfect.core.effects import MINIMAL, NOTHING, REPAIR, Effect, Effects
from imperfect.core.hazard import NO_STEP, RENEWAL, Hazard, LongRun, NoFormula, Step, Unsettled
from imperfect.core.history import History, Rows, with_grid
from imperfect.core.readings import Reading, describe_share
from imperfect.core.structure import Structure
from imperfect.errors import ModelError
from imperfect.messages import Note
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import Routine
from imperfect.numerics.parameter import Parameter

# Work rows beyond the baseline's: the effect to apply, a uniform draw for it, one for a model's
# own use, and from STATE the rest of its state. STATE starts as the age, all else as zero.
CODE, CHANCE, OWN, STATE = range(ROWS, ROWS + 4)


@dataclass(frozen=True)
class Mechanism:
    """The three routines of some dynamics. An array of parameters has one row, or one a system.

    Attributes:
        wait: Fills GAP with the time until the intensity adds up to CUMULATIVE.
        intensity: Fills LOG_RATE and INTEGRAL over GAP, as a baseline does, where FAILED is 1. It
            takes the parameters of `wait`.
        maintain: Moves the state on by GAP, and applies the effect CODE. It sets AGE to NaN
            if the process has become undefined.
        state_rows: The number of work rows, from STATE, that they use.
        draws: Whether `maintain` reads CHANCE.
    """

    wait: Routine
    intensity: Routine
    wait_params: Floats
    maintain: Routine
    maintain_params: Floats
    state_rows: int
    draws: bool = False


class UnderPeriodicPM(NamedTuple):
    """How to find a steady state under PM, where that takes more than simulating the model.

    Attributes:
        twin: Dynamics that settle alike, and their `values` for the baseline.
        limits: For each system, the limit of a hazard that must level out before it settles.
        exact: Whether the twin's first failures are alike too.
    """

    twin: BaselineDynamics | None = None
    values: Mapping[str, float] | None = None
    limits: Sequence[float] = ()
    note: Note | None = None
    exact: bool = True


class Dynamics(Structure, ABC):
    """Parameters, a state whose first number is a clock, and the routines that move it on.

    An array `params` has a row for each point or system, and a column for each of
    `dynamic_parameters`. `strengths` has a column for each code of the effects.
    """

    repair: Effect
    own_parameters: tuple[Parameter, ...] = ()  # of neither the baseline nor an effect
    baseline_parameters: tuple[Parameter, ...] = ()
    expense = 1.0  # of one event, as a multiple of the usual
    steady_rate = math.nan  # of failures in the long run, if that needs no parameters

    @abstractmethod
    def mechanism(self, effects: Effects, params: Floats) -> Mechanism:
        """The routines under these effects."""

    def dynamic_parameters(self, effects: Effects) -> tuple[Parameter, ...]:
        """Those that the routines read."""
        of_effects = chain.from_iterable(effects.parameters.values())
        return *self.baseline_parameters, *of_effects, *self.own_parameters

    def parameters(self, effects: Effects) -> tuple[Parameter, ...]:
        """All but the covariates', which come last."""
        return *self.dynamic_parameters(effects), *self.between_systems

    def split(self, effects: Effects, params: Floats) -> tuple[Floats, Floats]:
        """The baseline's parameters, and the strengths."""
        size = len(self.baseline_parameters)
        return np.array(params[:, :size], order="C"), effects.strengths(params[:, size:])

    def hazard(self, params: Floats, multiplier: float) -> Hazard:
        """That of a new system, for one row."""
        raise NoFormula

    def step(self, effect: Effect, strength: float, alone: bool = False) -> Step | None:
        """What it does to the age; None if that depends on more. `alone`: from new, with no PM."""
        if alone and self.traits.first_life and strength == effect.perfect_at:
            return RENEWAL
        if not self.traits.virtual_age or (strength and not effect.forgets):
            return None
        if strength in (0, 1):
            return RENEWAL if strength else NO_STEP
        return Step.of(effect, max(strength, 2.0**-53) if effect.shrinks else strength)

    def forgetting(self, effects: Effects, strengths: Floats) -> Floats:
        """The share of all that the past has left which each effect wipes out."""
        if not self.traits.virtual_age:
            return strengths * effects.perfect
        return strengths * effects.where(lambda effect: effect.forgets)

    def lives_in(self, strength: float, n: Floats) -> Floats:
        """The mean time to each n-th failure, in mean first lives."""
        raise NoFormula

    def long_run(self, effects: Effects, params: Floats, multiplier: float) -> LongRun:
        """What one row settles into without PM. It raises `Unsettled` if nothing is known."""
        strength = float(self.split(effects, params[None])[1][0, REPAIR])
        step, name = self.step(self.repair, strength, alone=True), type(self).__name__
        if step is not None and step != NO_STEP:
            return LongRun(self.hazard(params, multiplier), step)
        if not self.traits.virtual_age:
            raise Unsettled(
                f"{name} is not known to have a steady state: its traits do not say that it "
                "settles. Use expected_failures for a finite time."
            )
        if (hazard := self.hazard(params, multiplier)).constant:
            said = "The hazard is constant, so ages are counted from the last repair."
            return LongRun(hazard, RENEWAL, Note("constant-hazard", said))
        unit = replace(hazard, multiplier=1.0)
        if 0 < (rate := unit.final_rate) < math.inf and not unit.final_error:
            return LongRun.poisson(rate, multiplier)
        why = " in general: what its repairs leave behind builds up without end"
        if step == NO_STEP:
            which = f" at {effects.names[REPAIR]} = 0" if REPAIR in effects.names else ""
            why = f"{which}: repairs are minimal, so the virtual age grows without end"
        error = hazard.final_rate * unit.final_error if rate < math.inf else 0.0
        raise Unsettled(f"{name} has no steady state{why}. {WITH_PM}", hazard.final_rate, error)

    def under_pm(
        self, effects: Effects, codes: Sequence[int], params: Floats, varying: Collection[str]
    ) -> UnderPeriodicPM:
        """Refuse PM of these codes if it leads to no steady state. `varying` names parameters."""
        forgetting = self.forgetting(effects, self.split(effects, params)[1])
        if not forgetting[:, [REPAIR, *codes]].any(axis=1).all():
            known = self.traits.ageing is not None
            if self.traits.virtual_age and 0 < self.hazard(params[0], 1.0).final_rate < math.inf:
                raise ModelError(
                    "under this PM the age grows without end, on a hazard that tends to a level. "
                    "So PM changes nothing in the long run: ask with pm_every=math.inf."
                )
            raise ModelError(
                f"{type(self).__name__} {'has no' if known else 'is not known to have a'} steady "
                "state under this PM: neither it nor a repair acts on all that the past has left"
                f"{', which builds up without end' if known else ''}. Use {self.forgetful_pm} in "
                "the model, or expected_failures for a finite time."
            )
        return UnderPeriodicPM()

    @property
    def forgetful_pm(self) -> str:
        """The effects of PM that would give it a long run, for a message."""
        return "pm='perfect' or 'arainf'" if self.traits.virtual_age else "pm='perfect'"


WITH_PM = "Pass pm_every= for PM that reduces age, or use expected_failures for a finite time."


class BaselineDynamics(Dynamics):
    """Dynamics with a baseline hazard, and an age that a log's history gives: these have fits."""

    has_clock = True
    baseline: Baseline
    # Why a system cannot start in a steady state, if it has no virtual age.
    unsteady: ClassVar[str] = "{model} is not known to have a steady state of its age"

    @property
    def baseline_parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self.baseline.parameters

    @property
    def level(self) -> Literal["rate", "scale"] | None:
        """How the baseline's first parameter multiplies the intensity, if it does."""
        return self.baseline.level if self.traits.proportional else None

    @property
    def memoryless(self) -> bool:
        return self.traits.first_life and self.baseline.memoryless

    @property
    def regular_at_zero(self) -> bool:
        return self.traits.first_life and self.baseline.regular_at_zero

    def hazard(self, params: Floats, multiplier: float) -> Hazard:
        if not self.traits.first_life:
            raise NoFormula
        return Hazard(
            self.baseline, tuple(params[: len(self.baseline.parameters)].tolist()), multiplier
        )

    def loglik_terms(
        self, effects: Effects, params: Floats, rows: Rows, ages: Floats | None = None
    ) -> Floats | None:
        """From a fused kernel, if it has one: see `likelihoods.terms`.

        `ages`, if given, receives the clock at the end of each interval.
        """
        return None

    def derivatives(self, effects: Effects, params: Floats, rows: Rows) -> Floats | None:
        """The terms with their derivatives; None leaves those to finite differences."""
        return None

    def search_grid(
        self, parameter: Parameter, effect: Effect, history: History, spike: bool
    ) -> Parameter:
        """An effect's strength, as the search is to treat it on this history."""
        return with_grid(parameter, effect, history, spike) if effect.is_share else parameter

    def describe(self, subject: str, effect: Effect, reading: Reading, trend: str) -> str:
        """What the estimate of a strength says, in a sentence or two, or in none."""
        return describe_share(subject, effect, reading, trend) if effect.worth else ""

    def check_steady(self, effects: Effects, pm_code: int | None) -> None:
        """Refuse a start in a steady state that does not exist, or is no single age."""
        repair, pm = effects.table[REPAIR], effects.table[pm_code or NOTHING]
        wanted, name = f"initial={self.initial!r}", type(self).__name__
        remedy = "Give a known age as initial=, or use ARAInf, BrownProschan or Renewal."
        if not self.traits.virtual_age:
            raise ModelError(
                f"{self.unsteady.format(model=name)}, so {wanted} has no meaning. {remedy}"
            )
        if not (repair.forgets or repair == MINIMAL):
            raise ModelError(
                f"{name} has no steady state in general, so {wanted} has no "
                f"meaning: what its repairs leave behind builds up without end. {remedy}"
            )
        if not (pm.forgets or pm == MINIMAL):
            raise ModelError(
                f"{wanted} is not offered with PM of finite memory, whose effect depends on more "
                "of the unseen past than the age. Use pm='arainf', or give a known age as "
                "initial=."
            )
        if repair == pm == MINIMAL:
            raise ModelError(
                f"without a maintenance that reduces age there is no steady state, so {wanted} has "
                f"no meaning for {name}. {remedy}"
            )
        if (
            self.baseline.tail == "power"
            and self.frailty
            and pm == MINIMAL
            and not self.starts_as_new
        ):
            raise ModelError(
                f"with the {self.baseline.name} baseline, systems of low frailty have ages of no "
                f"finite mean, so {wanted} is not offered with frailty. Use a lighter-tailed "
                "baseline."
            )
