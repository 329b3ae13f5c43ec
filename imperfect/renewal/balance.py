"""The steady-state virtual age just before a failure, from the balance of the age chain.

Let S be its survival function. In the steady state as many systems fail at an age v as repairs
put below v and that have not failed since. Where a repair multiplies the age by q,

    −S′(v) = λ(v) · [S(v) − S(v/q)].

The right side looks only upwards, so the equation is solved from the top down, panel by panel,
which is stable. Where a repair renews with probability p, S = exp(−pΛ).
"""

from __future__ import annotations

import math

import numpy as np

from imperfect.core.hazard import Hazard, Step
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import (
    NODES,
    ORDER,
    TO_INTEGRAL,
    WIDEST,
    Panels,
    join_edges,
    polynomials,
    roughness,
)

WEAKEST = 1e-5  # the least rho that the solver is held to
_MOST = 5000  # panels
_FAILURES = 30.0  # the most that the cumulative hazard may grow in a panel
_INTEGRALS = polynomials(NODES, ORDER + 1) @ TO_INTEGRAL


class DriftsOff(ModelError):
    """The virtual age has no steady state that a float can hold."""


class Unsolved(ModelError):
    """The solver cannot follow this hazard."""


_UNSOLVED = (
    "the steady state could not be computed: the ages spread too widely, or the hazard is too "
    "rough or not a number. Check the baseline, or simulate."
)


def speed(hazard: Hazard, t: Floats) -> Floats:
    """The hazard on the scale of t, the log of the age."""
    return np.exp(hazard.log_rate(np.exp(t)) + t)


def edges_from_new(hazard: Hazard, top: float, most: float = math.inf) -> Floats:
    """Panels up to the log-age `top`, in each of which the cumulative hazard grows by `most`."""
    total = float(hazard.cumulative_intensity(0.0, math.exp(top)))
    cumulatives = [*np.exp(np.arange(-39.0, 0.0, 3.0)), 1.0]
    while (last := cumulatives[-1]) < total:
        cumulatives.append(last + min(last if most == math.inf else 3 * math.sqrt(last), most))
        cumulatives[-1] *= 4 if most == math.inf and 30 < last < total / 1e4 else 1
    edges = np.log(np.maximum(hazard.wait(0.0, np.array(cumulatives)), 1e-300))
    return join_edges(edges[edges < top], np.array([top]))


@np.errstate(all="ignore")
def age_at_failure(hazard: Hazard, repair: Step) -> Panels:
    """The density of its logarithm."""
    if 1 - WEAKEST / 2 < repair.keep < 1:
        raise ModelError(
            f"with rho below {WEAKEST:g} the steady state is out of reach: it takes over "
            f"{1 / WEAKEST:,.0f} failures to settle. Treat the repairs as minimal."
        )
    highest = hazard.highest_age(repair)
    if highest == math.inf and hazard.life < 1e100 and hazard.final_rate > 0:
        raise Unsolved(_UNSOLVED)  # only a hazard that dies away lets the age drift off
    if highest == math.inf:
        raise DriftsOff(
            "there is no steady state at these values: the hazard falls so fast that the virtual "
            "age drifts off, or a system may stop failing for good. Use expected_failures for a "
            "finite time."
        )
    top, p = math.log(highest), float(repair.renew)
    if repair.keep < 1:
        return _march(hazard, top, -math.log(repair.keep))

    def density(t: Floats) -> Floats:
        return p * speed(hazard, t) * np.exp(-p * hazard.cumulative_intensity(0.0, np.exp(t)))

    decay = p * float(speed(hazard, np.array(top)))
    return Panels.fit(density, edges_from_new(hazard, top), decay)


def _march(hazard: Hazard, top: float, jump: float) -> Panels:
    """A repair takes `jump` off the log-age. S is 1 at the top, and scaled at the end."""
    from scipy.special import lambertw

    # Above the top S falls as exp(−slope · Λ), as it would if repairs set Λ back equally.
    oldest = math.exp(top)
    setback = min(float(hazard.cumulative_intensity(oldest, oldest * math.expm1(jump))), 700.0)
    slope = max(1 + lambertw(-setback * math.exp(-setback)).real / setback, 1e-6)
    decay = slope * float(speed(hazard, np.array(top)))

    # The panels are filled in from the end of these arrays.
    edges, survival = np.full(_MOST + 1, top), np.ones(_MOST + 1)
    values, integrals = np.empty((_MOST, ORDER)), np.empty((_MOST, ORDER + 1))
    first, width = _MOST, min(3 / decay, WIDEST)

    def survival_at(t: Floats) -> Floats:
        found, inside = np.empty(len(t)), t < top
        if not inside.all():
            found[:] = np.exp(
                -slope * hazard.cumulative_intensity(oldest, oldest * np.expm1(np.abs(t - top)))
            )
        panel = first + np.maximum(np.searchsorted(edges[first:], t[inside]) - 1, 0)
        x = 2 * (t[inside] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        within = (polynomials(x, ORDER + 1) * integrals[panel]).sum(axis=1)
        found[inside] = survival[panel + 1] + within
        return found

    while first > 0:
        high, above = edges[first], survival[first]
        t = high + width * (NODES - 1) / 2
        rate, own = speed(hazard, t), t + jump < high
        kernel, known = _INTEGRALS.copy(), np.zeros(ORDER)
        kernel[own] -= polynomials(NODES[own] + 2 * jump / width, ORDER + 1) @ TO_INTEGRAL
        known[~own] = above - survival_at(t[~own] + jump)
        density = np.linalg.solve(np.eye(ORDER) - rate[:, None] * kernel * width / 2, rate * known)
        # Next to the top, where the start leaves kinks, next to nothing is at stake.
        noise = 2e-15 * above * rate.max()
        allowed = min(1e-12 * (1 + 1e10 / above), 1e-6) * np.abs(density).max() + noise
        miss = float(roughness(np.asarray(density, np.float64))) / allowed if allowed else 0.0
        if not miss <= 1 and width > 1e-10:
            width /= 2
            continue
        first -= 1
        edges[first], values[first] = t[0], density
        integrals[first] = TO_INTEGRAL @ density * width / 2
        survival[first] = above + _INTEGRALS[0] @ density * width / 2
        if not (density[0] > 2e-15 * above * max(rate[0], 1.0) and t[0] > -690):
            break
        width = min(width * (1.6 if miss < 0.01 else 1.0), WIDEST, _FAILURES / rate[0])
    if first == 0 or not np.isfinite(survival[first]):
        raise Unsolved(_UNSOLVED)
    return Panels(edges[first:].copy(), values[first:] / survival[first], decay)
