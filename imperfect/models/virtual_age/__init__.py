"""Models in which maintenance turns back a virtual age, and nothing else."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Unpack

from imperfect.baselines import Baseline
from imperfect.core.dynamics import Mechanism
from imperfect.core.effects import ALL, MINIMAL, PERFECT, Effects, ara, check_memory
from imperfect.core.history import Rows
from imperfect.core.structure import STEADY, Traits
from imperfect.errors import ModelError
from imperfect.logs import Log
from imperfect.models.base import IntensityModel, Model, Options
from imperfect.models.virtual_age.ages import age_table, age_terms, maintain_ages
from imperfect.numerics.arrays import Floats


class VirtualAgeModel(IntensityModel):
    """The intensity is the baseline hazard at the virtual age."""

    traits = Traits(first_life=True, virtual_age=True, proportional=True, ageing="")
    families: ClassVar = {"ara": ara}

    def loglik_terms(
        self, effects: Effects, params: Floats, rows: Rows, ages: Floats | None = None
    ) -> Floats:
        return age_terms(
            self.baseline.interval, effects, *self.split(effects, params), rows, False, ages
        )

    def derivatives(self, effects: Effects, params: Floats, rows: Rows) -> Floats | None:
        if self.baseline.jets is None:
            return None
        return age_terms(self.baseline.jets, effects, *self.split(effects, params), rows, True)

    def mechanism(self, effects: Effects, params: Floats) -> Mechanism:
        baseline_params, strengths = self.split(effects, params)
        table, rows = age_table(effects, strengths)
        return Mechanism(
            self.baseline.inverse,
            self.baseline.interval,
            baseline_params,
            maintain_ages,
            table,
            rows,
        )


class HPP(VirtualAgeModel):
    """The homogeneous Poisson process: failures at a constant `rate`, whatever is done."""

    repair = MINIMAL
    title = "homogeneous Poisson process"
    default_baseline = "exponential"
    spelled = "hpp"

    def suited(self, options: dict[str, Any], log: Log) -> dict[str, Any]:
        """It is the yardstick: neither a baseline nor PM has any bearing on it."""
        return {k: v for k, v in options.items() if k not in ("baseline", "pm", "actions")}

    def _check_baseline(self, baseline: Baseline) -> None:
        if not baseline.memoryless:
            raise ModelError(f"an HPP has a constant rate. For baseline={baseline!r}, use NHPP.")


class NHPP(VirtualAgeModel):
    """The non-homogeneous Poisson process: a repair leaves the system as bad as old.

    With the Weibull baseline it is the power-law, or Crow–AMSAA, model.
    """

    repair = MINIMAL
    title = "minimal repair"
    spelled = "nhpp"

    def suited(self, options: dict[str, Any], log: Log) -> dict[str, Any]:
        """It has no steady state, and needs none."""
        steady = options.get("initial") in STEADY and not (
            options.get("pm") or options.get("actions")
        )
        return (
            options | {"initial": None, "pm_every": None} if steady and log.entry.any() else options
        )


class Renewal(VirtualAgeModel):
    """The renewal process: a repair makes the system as good as new."""

    repair = PERFECT
    title = "perfect repair"
    spelled = "renewal"


class ARA1(VirtualAgeModel):
    """Kijima I: a repair removes the share `rho` of the age gained since the last maintenance."""

    repair = ara(1)
    title = "Kijima I"


class ARAInf(VirtualAgeModel):
    """Kijima II: a repair removes the share `rho` of the whole virtual age."""

    repair = ara(ALL)
    title = "Kijima II"


class WithMemory(IntensityModel):
    """A model whose repairs reach back over the last `memory` intervals."""

    def __init__(self, memory: float, **options: Unpack[Options]) -> None:
        self.memory = memory
        self.repair = next(iter(self.families.values()))(check_memory(memory))
        super().__init__(**options)

    @property
    def options(self) -> dict[str, Any]:
        return {"memory": self.memory} | super().options

    @classmethod
    def named(cls, key: str) -> Callable[..., Model] | None:
        match = re.fullmatch(rf"{cls.__name__.lower()}([1-9][0-9]*|inf)", key)
        return match and partial(cls, math.inf if match[1] == "inf" else int(match[1]))


class ARA(WithMemory, VirtualAgeModel):
    """A repair removes the share `rho` of the age left from the last `memory` intervals."""

    title = "arithmetic reduction of age"
    spelled = "ara1, ara2, ..., arainf"
