"""What a maintenance does to a system, and which effect follows each event of a log."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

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
    """A kind of maintenance effect. Its `parameter`, if it has one, says how strong it is.

    `worth` says what that means, of a repair, with the estimate as `{share}`.
    """

    kind: str
    memory: int = 1
    parameter: Parameter | None = None
    worth: str = ""

    @property
    def forgets(self) -> bool:
        """Whether it acts on the whole age, so that the distant past fades."""
        return self.kind in ("perfect", "bp") or (self.kind == "ara" and self.memory == ALL)

    @property
    def name(self) -> str:
        if self.kind in ("ara", "ari"):
            return self.kind + ("inf" if self.memory == ALL else str(self.memory))
        return self.kind


RHO = Parameter("rho", bounds=(0.0, 1.0), start=0.5, reach=0.5)
PERFECT, MINIMAL = Effect("perfect", ALL), Effect("minimal")


def ara(memory: int) -> Effect:
    """Arithmetic reduction of age: the last `memory` pieces of age shrink by the share rho."""
    whole = _reach(memory, "age") if memory < ALL else "the virtual age"
    return Effect("ara", memory, RHO, f"removes {{share}} of {whole}")


def ari(memory: int) -> Effect:
    """The same for pieces of intensity."""
    whole = _reach(memory, "failure rate") if memory < ALL else "the failure rate"
    return Effect("ari", memory, RHO, f"removes {{share}} of {whole}")


def _reach(memory: int, of: str) -> str:
    if memory == 1:
        return f"the {of} gained since the last maintenance"
    return f"the {of} left from the last {memory} intervals"


def check_memory(memory: object) -> int:
    if isinstance(memory, int | float | np.number) and not isinstance(memory, bool):
        size = float(memory)
        if size == math.inf or (size >= 1 and size.is_integer()):
            return int(min(size, ALL))
    raise ModelError(f"memory must be a whole number of at least 1, or math.inf, not {memory!r}.")


def parse_effect(text: object, own: Effect, keyword: str) -> Effect:
    """The effect that the user named, for a model whose repairs have the effect `own`."""
    name = text.strip().lower() if isinstance(text, str) else ""
    for effect in (PERFECT, MINIMAL, own):
        if name == effect.name:
            return effect
    if match := re.fullmatch(r"(ara|ari)(inf|[1-9][0-9]*)", name):
        memory = check_memory(float(match[2]))
        if match[1] == "ara":
            return ara(memory)
        if own.kind == "ari":
            return ari(memory)
    extra = "" if own.kind in ("ara", "perfect", "minimal") else f", {own.name!r}"
    raise ModelError(
        f"{keyword} has the unknown effect {text!r}. Choose from 'perfect', 'minimal', "
        f"'ara1', 'ara2', …, 'arainf'{extra}."
    )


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
    def names(self) -> dict[int, str]:
        """The parameter's name, for each code whose effect has one."""
        suffixes = ["", "", "_pm", *(f"_{label}" for label in self.labels)]
        return {
            code: effect.parameter.name + suffixes[code]
            for code, effect in enumerate(self.table)
            if effect.parameter is not None
        }

    @cached_property
    def memory(self) -> Ints:
        return np.array([effect.memory for effect in self.table])

    @cached_property
    def slots(self) -> Ints:
        """For each code, the position of its parameter among `names`, or -1."""
        codes = list(self.names)
        return np.array([codes.index(c) if c in codes else -1 for c in range(len(self.table))])

    @cached_property
    def _constants(self) -> Floats:
        return np.array([float(effect == PERFECT) for effect in self.table])

    def strengths(self, values: Floats) -> Floats:
        """For each row of parameter values, each code's value: 1 if perfect, 0 if minimal."""
        strengths = np.empty((len(values), len(self.table)))
        strengths[:] = self._constants
        for slot, code in enumerate(self.names):
            strengths[:, code] = values[:, slot]
        return strengths

    def mask(self, *kinds: str) -> Floats:
        """1 for each code whose effect is of one of these kinds, else 0."""
        return np.array([float(effect.kind in kinds) for effect in self.table])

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
