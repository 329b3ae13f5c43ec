"""Models in which maintenance turns back a virtual age, and nothing else."""

from __future__ import annotations

from typing import Any, Unpack

from imperfect.baselines import Baseline
from imperfect.core.effects import ALL, MINIMAL, PERFECT, Effects, ara, check_memory
from imperfect.core.history import Rows
from imperfect.errors import ModelError
from imperfect.models.base import IntensityModel, Options
from imperfect.models.virtual_age import likelihood, simulator
from imperfect.numerics.arrays import Floats
from imperfect.simulation.lanes import Mechanism


class VirtualAgeModel(IntensityModel):
    """The intensity is the baseline hazard at the virtual age."""

    def sums(
        self,
        effects: Effects,
        hazard: Floats,
        values: Floats,
        rows: Rows,
        ages: Floats | None = None,
    ) -> Floats:
        return likelihood.sums(self.baseline, effects, hazard, values, rows, False, ages)

    def exact_jets(
        self, effects: Effects, hazard: Floats, values: Floats, rows: Rows
    ) -> Floats | None:
        if self.baseline.jets is None:
            return None
        return likelihood.sums(self.baseline, effects, hazard, values, rows, True)

    def mechanism(self, effects: Effects, hazard: Floats, values: Floats) -> Mechanism:
        return simulator.mechanism(self.baseline, effects, hazard, values)


class HPP(VirtualAgeModel):
    """The homogeneous Poisson process: failures at a constant `rate`, whatever is done."""

    repair = MINIMAL
    title = "homogeneous Poisson process"
    default_baseline = "exponential"

    def _check_baseline(self, baseline: Baseline) -> None:
        if not baseline.memoryless:
            raise ModelError(f"an HPP has a constant rate. For baseline={baseline!r}, use NHPP.")


class NHPP(VirtualAgeModel):
    """The non-homogeneous Poisson process: a repair leaves the system as bad as old.

    With the Weibull baseline it is the power-law, or Crow–AMSAA, model.
    """

    repair = MINIMAL
    title = "minimal repair"


class Renewal(VirtualAgeModel):
    """The renewal process: a repair makes the system as good as new."""

    repair = PERFECT
    title = "perfect repair"


class ARA1(VirtualAgeModel):
    """Kijima I: a repair removes the share `rho` of the age gained since the last maintenance."""

    repair = ara(1)
    title = "Kijima I"


class ARAInf(VirtualAgeModel):
    """Kijima II: a repair removes the share `rho` of the whole virtual age."""

    repair = ara(ALL)
    title = "Kijima II"


class ARA(VirtualAgeModel):
    """A repair removes the share `rho` of the age left from the last `memory` intervals."""

    title = "arithmetic reduction of age"

    def __init__(self, memory: float, **options: Unpack[Options]) -> None:
        self.memory = memory
        self.repair = ara(check_memory(memory))
        super().__init__(**options)

    @property
    def options(self) -> dict[str, Any]:
        return {"memory": self.memory} | super().options
