"""The virtual age as a Markov process: it grows with time, and jumps at each maintenance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.evaluate import log_hazard
from imperfect.core.effects import Effects
from imperfect.numerics.arrays import Floats


@dataclass(frozen=True)
class Jump:
    """The age falls to 0 with probability `renew`, and is otherwise multiplied by `keep`."""

    renew: Floats
    keep: Floats
    gradual: bool

    @classmethod
    def of(cls, effects: Effects, strengths: Floats, code: int) -> Jump:
        strength, gradual = strengths[:, code], effects.table[code].kind == "ara"
        if gradual:
            return cls(np.zeros_like(strength), 1 - strength, True)
        return cls(strength, np.ones_like(strength), False)

    def take(self, rows: Any) -> Jump:
        return Jump(self.renew[rows], self.keep[rows], self.gradual)


@dataclass(frozen=True)
class Chains:
    """Many such processes, one a row. Each has its hazard multiplied by exp(`log_level`)."""

    baseline: Baseline
    hazard: Floats
    log_level: Floats
    repair: Jump

    def take(self, rows: Any) -> Chains:
        return replace(
            self,
            hazard=self.hazard[rows],
            log_level=self.log_level[rows],
            repair=self.repair.take(rows),
        )

    def log_rate(self, ages: Floats) -> Floats:
        return log_hazard(self.baseline, self.hazard, ages) + self.log_level[:, None]
