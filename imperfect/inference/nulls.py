"""Hypotheses about a fit, and how far its likelihood must fall before one is rejected.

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

import math
from dataclasses import replace

import numpy as np

from imperfect.core.effects import FIRST_ACTION, PLAIN_PM, REPAIR
from imperfect.core.likelihood import Likelihood
from imperfect.core.readings import Null
from imperfect.estimation.search import Maximum, maximise
from imperfect.numerics.arrays import Floats


def usual_nulls(likelihood: Likelihood) -> dict[str, Null | str]:
    """Each hypothesis that has a name, or why it is no special case of this model."""
    model, effects, name = likelihood.model, likelihood.effects, type(likelihood.model).__name__
    constant, when = model.baseline.constant_at, model.traits.ageing

    def at(code: int, value: float | None, claim: str, otherwise: str) -> Null | str:
        known = code in effects.names and value is not None
        return Null({effects.names[code]: value or 0.0}, claim) if known else otherwise

    never = f"the {model.baseline.name} baseline has no parameter that makes its hazard constant"
    found: dict[str, Null | str] = {"no-ageing": never}
    if when is None:
        found["no-ageing"] = f"the baseline of {name} is not known to say whether systems age"
    elif constant:
        found["no-ageing"] = Null(
            dict([constant]), f"the failure rate {{way}} with age {when}".strip()
        )
    repair, special = model.repair, f"repair is no special case of {name}"
    short = (
        "are not as good as new"
        if repair.forgets or not repair.shrinks
        else "leave some of the age that they could remove"
    )
    found["minimal-repair"] = at(
        REPAIR, repair.minimal_at, "repairs have an effect", f"minimal {special}"
    )
    found["perfect-repair"] = at(
        REPAIR, repair.perfect_at, f"repairs {short}", f"perfect {special}"
    )
    no_pm = "the fit has no rho_pm or p_pm. An action has its own hypothesis, 'minimal-LABEL'"
    found["minimal-pm"] = at(
        PLAIN_PM, effects.table[PLAIN_PM].minimal_at, "PM has an effect", no_pm
    )
    for code, label in enumerate(effects.labels, FIRST_ACTION):
        claim = f"the action {label!r} has an effect"
        if null := at(code, effects.table[code].minimal_at, claim, ""):
            found.setdefault(f"minimal-{label}", null)
    found["no-frailty"] = "the fit has no frailty. Pass frailty='gamma'"
    names = {p.name for p in likelihood.parameters}
    for nulls in (model.traits.nulls, *(m.nulls for m, _ in likelihood.layout.multipliers)):
        found |= {label: null for label, null in nulls.items() if set(null.tested) <= names}
    return {
        label: null if isinstance(null, str) else with_idle(likelihood, null)
        for label, null in found.items()
    }


def with_idle(likelihood: Likelihood, null: Null) -> Null:
    """With values for the parameters that have no meaning if it is true."""
    model = likelihood.model
    effects = likelihood.effects
    tested = null.tested
    idle = dict(null.idle)
    if (constant := model.baseline.constant_at) and tested.get(constant[0]) == constant[1]:
        # Where age does not matter, neither does what is done to it.
        tops = {p.name: min(p.box[1], 1.0 - 0.5 * p.spike) for p in likelihood.parameters}
        for code, name in effects.names.items():
            if effects.table[code].on_age:
                idle[name] = tops[name]
    if model.random_effects and {**idle, **tested}.get(effects.names[REPAIR]) in (0.0, 1.0):
        idle |= {p.name: 0.0 for p in model.random_effects}
    return replace(null, idle={name: value for name, value in idle.items() if name not in tested})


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
        layout, places = likelihood.layout, np.arange(len(names))
        shapes = [*places[layout.baseline][1:], *range(layout.effects.stop, layout.dynamics.stop)]
        self._shaped, terms = bool(free[shapes].any()), np.isin(places, places[layout.covariates])
        spreads = np.isin(names, [p.name for p in model.between_systems]) & free
        self._between, self._fleet_spent = spreads.astype(np.float64), 1 + int((terms & free).sum())
        if layout.frailty >= 0 and free[layout.frailty]:
            self._between[terms] = 1.0
            self._between[0] = 0.5 if self._shaped else 1.0  # a shape shares its uncertainty

        self._mimicry = _mimicry(likelihood, maximum) * self._shaped
        self._extra, self.ageing = np.zeros(len(names)), math.inf
        constant = model.baseline.constant_at
        if constant and free[shape := names.index(constant[0])]:
            null = with_idle(likelihood, Null(dict([constant])))
            idle = [
                n for n in null.idle if free[names.index(n)] and parameters[names.index(n)].grid
            ]
            if idle:
                self._extra[[0, shape]] = _LEVEL_SHARE * len(idle), len(idle)
                self.ageing = deviance(likelihood, maximum, {**null.tested, **null.idle})[0]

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
    rho, extra = likelihood.position(REPAIR), np.zeros(len(maximum.free))
    if model.repair.shrinks and REPAIR in likelihood.effects.names and maximum.free[rho]:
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
