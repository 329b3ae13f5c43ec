"""What every model says of itself: its name, its options, its effects and its traits."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from types import MappingProxyType
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from imperfect.console import printed
from imperfect.core.effects import MINIMAL, PERFECT, REPAIR, Effects
from imperfect.core.multiplier import Multiplier
from imperfect.core.readings import Null
from imperfect.errors import ModelError
from imperfect.logs import FAILURE, Log
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter

Initial = str | float | Mapping[Any, float] | None

STEADY = ("after-repair", "stationary")


def check_initial(initial: object) -> Initial:
    if isinstance(initial, Mapping | pd.Series):
        ages = dict(initial)
        if all(map(_is_age, ages.values())):
            return {system: float(age) for system, age in ages.items()}
    elif isinstance(initial, str):
        if (name := initial.lower().replace("_", "-")) in ("new", "age", *STEADY):
            return name
    elif initial is None or _is_age(initial):
        return None if initial is None else float(initial)  # type: ignore[arg-type]
    raise ModelError(
        "initial must be 'new', 'after-repair', 'stationary', 'age', a virtual age of at least 0, "
        f"or a mapping from systems to such ages, not {initial!r}."
    )


def _is_age(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def known_ages(initial: Initial, systems: pd.Index[Any]) -> Floats:
    """The virtual ages that the user gave; NaN for a system without one."""
    if not isinstance(initial, Mapping):
        return np.full(len(systems), initial if isinstance(initial, float) else 0.0)
    given = {str(system): age for system, age in initial.items()}
    labels = [str(system) for system in systems]
    if not given.keys() & set(labels):
        raise ModelError(
            f"initial= names none of the systems, which are {', '.join(labels[:5])}, …"
        )
    return np.array([given.get(label, np.nan) for label in labels])


# The classes of model by name, for the command and for saved files: ours, and the user's own.
MODELS: dict[str, Any] = {}
OWN_MODELS: dict[str, Any] = {}


@dataclass(frozen=True)
class Traits:
    """What is known of a model. Whatever is left unknown is simulated, or refused.

    `imperfect.testing.check_model` holds a model to those that it claims.

    Args:
        first_life: Until its first maintenance, a system's intensity is the baseline hazard.
        virtual_age: It always is, at an age that only the model's effects set back.
        proportional: A factor on the baseline is a factor on the intensity, and the unit of time
            changes the parameters as their `time_power` says. The level is then profiled out.
        settles: It soon forgets how it started, so a long simulation shows its steady state.
        ageing: When a rising baseline means that systems age: `""` for always, or words such as
            `"between repairs"`.
        nulls: Its own simpler cases, by name.

    Examples:
        >>> Traits(first_life=True, nulls={"no-excitation": Null({"jump": 0.0})}).virtual_age
        False
    """

    first_life: bool = False
    virtual_age: bool = False
    proportional: bool = False
    settles: bool = False
    ageing: str | None = None
    nulls: Mapping[str, Null] = field(default_factory=dict)


class Structure:
    """A model or its dynamics. An option that it does not take keeps the value given here."""

    title: ClassVar[str]
    traits: ClassVar[Traits] = Traits()
    has_clock: ClassVar[bool] = False  # whether one number is a system's age
    keeps_ties: ClassVar[bool] = True  # whether an interval of no length may have a density
    stalls_because: ClassVar[str] = ""  # why its search may stop short of a maximum
    instead: ClassVar[str] = ""  # what to use for a question that needs an age

    effects: Effects
    pm: str | None = None
    actions: Mapping[str, str] = MappingProxyType({})
    frailty: Literal["gamma"] | None = None
    covariates: str | None = None
    initial: Initial = None
    pm_every: float | None = None
    random_effects: tuple[Parameter, ...] = ()  # the dispersion of a beta-distributed strength

    @property
    def multipliers(self) -> tuple[Multiplier, ...]:
        """But for covariates, whose terms depend on a log."""
        return ()

    @property
    def between_systems(self) -> tuple[Parameter, ...]:
        """The parameters that say how systems differ."""
        return *self.random_effects, *(p for m in self.multipliers for p in m.parameters)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that differ from the defaults."""
        return {}

    @property
    def name(self) -> str:
        """The class with its options, or alone if it has none."""
        return repr(self).removesuffix("()")

    @property
    def memoryless(self) -> bool:
        """Whether a new system fails at a constant rate."""
        return False

    @property
    def ageless(self) -> bool:
        """Whether it does so for ever, so that neither its start nor maintenance matters."""
        return self.traits.virtual_age and self.memoryless

    @property
    def regular_at_zero(self) -> bool:
        """Whether the intensity is always finite and positive just after a maintenance."""
        return False

    @property
    def starts_as_new(self) -> bool:
        """Whether `initial` makes no difference."""
        renewed = self.initial == "after-repair" and self.effects.table[REPAIR] == PERFECT
        return self.ageless or renewed

    @property
    def starting_age(self) -> float | None:
        """The age at which every simulated system starts; None if they differ."""
        initial = 0.0 if self.starts_as_new else self.initial
        if isinstance(initial, Mapping):
            ages = set(initial.values())
            return ages.pop() if len(ages) == 1 else None
        return None if initial in STEADY else initial if isinstance(initial, float) else 0.0

    def is_poisson(self, log: Log) -> bool:
        """Whether every failure in the log leaves the intensity as it was."""
        codes = {REPAIR}
        if self.actions:
            codes.update(np.unique(self.effects.codes(log)[log.kind == FAILURE]).tolist())
        return all(self.effects.table[code] == MINIMAL for code in codes)

    def need_clock(self, why: str = "") -> None:
        """Refuse a question about a system's age, if it has none."""
        if not self.has_clock:
            raise ModelError(
                f"this needs a model with a virtual age, such as ARAInf, and {self.name} has none"
                f"{why}. It can be simulated, forecast, compared, and given to steady_state and to "
                f"the policies that go by time or by failures.{self.instead}"
            )

    __str__ = printed(repr)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{type(self).__name__}({options})"


def refuse_options(name: str, options: Mapping[str, Any]) -> None:
    if given := [key for key, value in options.items() if value is not None]:
        raise ModelError(f"{name} has no option {given[0]}=. Leave it out.")
