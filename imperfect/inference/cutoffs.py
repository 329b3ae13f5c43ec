"""How far the likelihood must fall before a value is rejected, on a log of this size.

The large-sample cutoff, a χ² quantile, is too low in four ways, and each has its correction.

- The shape is estimated. We take the cutoff that is exact in normal regression with n failures
  and k parameters. A parameter that is scanned counts twice, since it has several chances.
- With frailty, what is common to a system has as many observations as there are systems.
- At a constant hazard rho can be anything, so each rho adds a degree of freedom to the shape
  (Davies, 1987). That fades as ageing becomes plain, as in Andrews and Cheng (2012).
- Where repairs are weak, one long history climbs through its ages only once or twice, and a steep
  hazard with stronger repairs can mimic it. That adds degrees of freedom too.

The constants were set by simulation. `make calibration` measures the result on other logs.
"""

from __future__ import annotations

import math

import numpy as np

from imperfect.core.effects import REPAIR
from imperfect.estimation.search import Maximum, maximise
from imperfect.inference.nulls import null_at
from imperfect.likelihoods.replay import Likelihood
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Floats

_FADING = 1.5
_LEVEL_SHARE = 0.4  # of the shape's extra degrees of freedom, what the scale gets
_CYCLES = 5  # times that the age is forgotten, under which a full degree of freedom is added
_SHAPE_EXCESS = 1.5  # the shape suffers that much more than the scale and rho
_ONE_CLIMB = 0.25  # degrees of freedom for one system whose repairs have a finite memory


class Cutoffs:
    """`ageing` is the deviance of a constant hazard, where that leaves a parameter idle."""

    def __init__(self, likelihood: Likelihood, maximum: Maximum) -> None:
        model, parameters, free = likelihood.model, likelihood.parameters, maximum.free
        names = [p.name for p in parameters]
        self._failures, self._systems = likelihood.nobs, likelihood.history.n_systems
        self._spent = int(free.sum()) + sum(
            bool(p.grid) and f for p, f in zip(parameters, free, strict=True)
        )
        self._shaped = bool(free[1 : len(model.baseline.parameters)].any())

        design = likelihood.history.design
        terms = np.arange(len(names)) >= len(names) - (0 if design is None else design.shape[1])
        spreads = np.isin(names, [FRAILTY.name, *(p.name for p in model.random_effects)]) & free
        self._between, self._fleet_spent = spreads.astype(np.float64), 1 + int((terms & free).sum())
        if model.frailty and free[names.index(FRAILTY.name)]:
            self._between[terms] = 1.0
            self._between[0] = 0.5 if self._shaped else 1.0  # a shape shares its uncertainty

        self._mimicry = _mimicry(likelihood, maximum) * self._shaped
        self._extra, self.ageing = np.zeros(len(names)), math.inf
        constant = model.baseline.constant_at
        if constant and free[shape := names.index(constant[0])]:
            null = null_at(likelihood, dict([constant]))
            idle = [
                n for n in null.idle if free[names.index(n)] and parameters[names.index(n)].grid
            ]
            if idle:
                self._extra[[0, shape]] = _LEVEL_SHARE * len(idle), len(idle)
                self.ageing = deviance(likelihood, maximum, null.tested | null.idle)[0]

    def at(self, alpha: float) -> Floats:
        """Twice the drop in log-likelihood, for each parameter."""
        from scipy.special import chdtri

        plain = float(chdtri(1, alpha))
        within = plain * (1 + self._spent / (2 * self._failures))
        if self._shaped:
            within = regression_cutoff(self._failures, self._spent, alpha)
        between = max(regression_cutoff(self._systems, self._fleet_spent, alpha) - within, 0.0)
        doubtful = within * chdtri(1 + self._extra.max(), alpha) / plain
        doubt = min(1.0, doubtful / max(self.ageing, 1e-9)) ** _FADING
        weak = within * chdtri(1 + np.maximum(doubt * self._extra, self._mimicry), alpha) / plain
        return np.asarray(np.maximum(weak, within + self._between * between))


def _mimicry(likelihood: Likelihood, maximum: Maximum) -> Floats:
    """The extra degrees of freedom of the baseline's parameters and of rho."""
    model, systems = likelihood.model, likelihood.history.n_systems
    rho, extra = len(model.baseline.parameters), np.zeros(len(maximum.free))
    if model.repair.kind == "ara" and REPAIR in likelihood.effects.names and maximum.free[rho]:
        cycles = systems + likelihood.nobs * maximum.peaks.x[0, rho]
        extra[: rho + 1] = (
            min(1, _CYCLES / cycles) ** 2 if model.repair.forgets else _ONE_CLIMB / systems
        )
        extra[1:rho] *= _SHAPE_EXCESS
    return extra


def regression_cutoff(n: int, spent: int, alpha: float) -> float:
    from scipy.special import stdtrit

    spare = max(n - spent, 1)
    return max(n, 2) * math.log1p(float(stdtrit(spare, alpha / 2)) ** 2 / spare)


def held(likelihood: Likelihood, maximum: Maximum, values: dict[str, float]) -> dict[int, float]:
    """The coordinates that the fit had fixed, and those of these values."""
    return {
        i: p.coordinate(values[p.name]) if maximum.free[i] else float(maximum.peaks.x[0, i])
        for i, p in enumerate(likelihood.parameters)
        if p.name in values or not maximum.free[i]
    }


def deviance(
    likelihood: Likelihood, maximum: Maximum, values: dict[str, float]
) -> tuple[float, Maximum]:
    """Twice what the log-likelihood loses with these values fixed, and the maximum there."""
    null = maximise(likelihood, held(likelihood, maximum, values))
    return max(2 * float(maximum.peaks.value[0] - null.peaks.value.max(initial=-np.inf)), 0.0), null
