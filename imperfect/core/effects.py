"""What a maintenance does to a system, and which effect follows each event of a log."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from imperfect.errors import ModelError
from imperfect.logs import FAILURE, PM, Log
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.parameter import Parameter

# The codes of the effects. The actions that a model names follow, from FIRST_ACTION.
NOTHING, REPAIR, PLAIN_PM, FIRST_ACTION = range(4)
ALL = 1 << 40  # a memory that reaches back to the start


@dataclass(frozen=True)
class Effect:
    """What one kind of maintenance does. Its first parameter, if it has any, is its strength.

    Args:
        name: What `pm=` and `actions=` call it.
        parameters: PM and each action get their own, such as `rho_pm`.
        worth: What a strength from 0 to 1 means, of a repair, with the estimate as `{share}`.
        minimal_at: The strength at which it does nothing, if there is one.
        perfect_at: The strength at which it leaves a system as good as new, if there is one.
        memory: How many of the latest intervals it `shrinks`; `math.inf` for all.
        shrinks: Whether it multiplies the virtual age left from those by 1 − strength.
        renews: Whether it makes the system new, with its strength as the probability.

    Examples:
        >>> share = Parameter("share", bounds=(0.0, 1.0), start=0.5)
        >>> Effect("flush", (share,), "removes {share} of the deposit", minimal_at=0.0).is_share
        True
    """

    name: str
    parameters: tuple[Parameter, ...] = ()
    worth: str = ""
    minimal_at: float | None = None
    perfect_at: float | None = None
    memory: Any = None
    shrinks: bool = False
    renews: bool = False

    def __post_init__(self) -> None:
        if self.shrinks and self.memory is None:
            raise ModelError("an Effect that shrinks needs memory=, such as 1 or math.inf.")
        object.__setattr__(self, "memory", int(min(self.memory or 1, ALL)))

    @property
    def forgets(self) -> bool:
        """Whether it acts on the whole virtual age, so that the distant past fades."""
        return self.renews or (self.shrinks and self.memory == ALL)

    @property
    def on_age(self) -> bool:
        """Whether it only sets the virtual age back."""
        return self.shrinks or self.renews

    @property
    def by_chance(self) -> bool:
        """Whether it renews only some systems, and no log shows which."""
        return self.renews and bool(self.parameters)

    @property
    def is_share(self) -> bool:
        """Whether its strength lies from 0 to 1."""
        return bool(self.parameters) and self.parameters[0].bounds == (0, 1)


RHO = Parameter("rho", bounds=(0.0, 1.0), start=0.5, reach=0.5)
PERFECT, MINIMAL = Effect("perfect", memory=ALL, renews=True), Effect("minimal")


def ara(memory: int) -> Effect:
    """Arithmetic reduction of age: the last `memory` pieces of age shrink by the share rho."""
    effect = reduction("ara", memory, "age" if memory < ALL else "virtual age")
    return replace(effect, perfect_at=1.0, shrinks=True)


def reduction(family: str, memory: int, of: str) -> Effect:
    """An effect that removes the share rho of what the last `memory` intervals have left."""
    name, reach = f"{family}{memory}", f" left from the last {memory} intervals"
    if memory == ALL:
        name, reach = f"{family}inf", ""
    elif memory == 1:
        reach = " gained since the last maintenance"
    return Effect(name, (RHO,), f"removes {{share}} of the {of}{reach}", 0.0, memory=memory)


def check_memory(memory: object) -> int:
    if isinstance(memory, int | float | np.number) and not isinstance(memory, bool):
        size = float(memory)
        if size == math.inf or (size >= 1 and size.is_integer()):
            return int(min(size, ALL))
    raise ModelError(f"memory must be a whole number of at least 1, or math.inf, not {memory!r}.")


@dataclass(frozen=True)
class Effects:
    """The effect for each code. `labels` are the actions, in the order of their codes."""

    table: tuple[Effect, ...]
    labels: tuple[str, ...]

    @classmethod
    def of(cls, repair: Effect, pm: Effect, actions: Mapping[str, Effect]) -> Effects:
        return cls((MINIMAL, repair, pm, *actions.values()), tuple(actions))

    def only(self, codes: Collection[int]) -> Effects:
        """Without the effects, and so the parameters, of events that never occur."""
        table = tuple(e if code in codes else MINIMAL for code, e in enumerate(self.table))
        return Effects(table, self.labels)

    @cached_property
    def parameters(self) -> dict[int, list[Parameter]]:
        """For each code whose effect has any, under the names that they have in a fit."""
        suffixes = ["", "", "_pm", *(f"_{label}" for label in self.labels)]
        return {
            code: [replace(p, name=p.name + suffixes[code]) for p in effect.parameters]
            for code, effect in enumerate(self.table)
            if effect.parameters
        }

    @cached_property
    def names(self) -> dict[int, str]:
        """The name of each code's strength, if it has one."""
        return {code: parameters[0].name for code, parameters in self.parameters.items()}

    @cached_property
    def memory(self) -> Ints:
        return np.array([effect.memory for effect in self.table])

    @cached_property
    def slots(self) -> Ints:
        """For each code, the position of its strength among the effects' parameters, or -1."""
        sizes = np.array([len(effect.parameters) for effect in self.table])
        return np.where(sizes > 0, np.cumsum(sizes) - sizes, -1)

    @cached_property
    def perfect(self) -> Floats:
        return self.where(PERFECT.__eq__)

    @cached_property
    def by_chance(self) -> Floats:
        return self.where(lambda effect: effect.by_chance)

    def strengths(self, values: Floats) -> Floats:
        """For each row of parameter values, each code's value: 1 if perfect, 0 if minimal."""
        strengths = np.empty((len(values), len(self.table)))
        strengths[:] = self.perfect
        for code in self.names:
            strengths[:, code] = values[:, self.slots[code]]
        return strengths

    def where(self, holds: Callable[[Effect], bool]) -> Floats:
        """1 for each code of whose effect this holds, else 0."""
        return np.array([float(holds(effect)) for effect in self.table])

    def codes(self, log: Log) -> Ints:
        """The code of the effect that follows each event."""
        codes: Ints = (log.kind == FAILURE).astype(np.int16)
        if log.n_pm:
            codes[log.kind == PM] = PLAIN_PM
        for code, label in enumerate(self.labels, FIRST_ACTION):
            if log.action is not None and label in log.actions:
                codes[(log.action == log.actions.index(label)) & (codes != NOTHING)] = code
        return codes

    def strongest_first(self) -> list[str]:
        """The actions, in the order in which one stands for a group of tied failures."""
        effects = dict(zip(self.labels, self.table[FIRST_ACTION:], strict=True))
        return sorted(
            effects,
            key=lambda a: (effects[a] != PERFECT, effects[a] == MINIMAL, -effects[a].memory),
        )
