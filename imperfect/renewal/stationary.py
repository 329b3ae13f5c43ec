"""The steady state of one system without PM (Liu, 2020, chapter 3).

All follows from the age U just before a failure. A repair turns it into the age A, and the mean
interval is μ = E[U] − E[A]. The age V at an arbitrary moment has the density P(A ≤ v < U) / μ.

The steady-state virtual age just before a failure, from the balance of the age chain.
Let S be its survival function. In the steady state as many systems fail at an age v as repairs
put below v and that have not failed since. Where a repair multiplies the age by q,

    −S′(v) = λ(v) · [S(v) − S(v/q)].

The right side looks only upwards, so the equation is solved from the top down, panel by panel,
which is stable. Where a repair renews with probability p, S = exp(−pΛ).
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from imperfect.core.hazard import Hazard, Step
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import (
    NODES,
    ORDER,
    TO_INTEGRAL,
    TO_SERIES,
    WIDEST,
    Panels,
    join_edges,
    nodes_of,
    polynomials,
    roughness,
)
from imperfect.numerics.quadrature import even_odds, mean_with_tails

_SLOPES = polynomials(NODES, ORDER - 1) @ chebyshev.chebder(TO_SERIES)
_WEIGHTS = (-1.0) ** np.arange(ORDER + 1) @ TO_INTEGRAL


class Passage:
    """Densities of the log-age t, as their values at the nodes of fixed panels.

    With r the hazard on that scale, the share h of systems that have started below t and not yet
    failed obeys h′ = (density at the start) − r·h, and the density at the failure is r·h.
    """

    def __init__(self, hazard: Hazard, edges: Floats) -> None:
        self.edges, self.t = edges, nodes_of(edges)
        half = np.diff(edges)[:, None] / 2
        self.weights, self._rate = half * _WEIGHTS, speed(hazard, self.t)
        # Each row is scaled to a size of about 1. The first takes h from the panel below.
        self._scale = 1 / (1 / half + self._rate)
        matrix = _SLOPES / half[..., None] + self._rate[..., None] * np.eye(ORDER)
        matrix *= self._scale[..., None]
        matrix[:, 0], self._scale[:, 0] = np.eye(ORDER)[0], 0.0
        self._inverse = np.linalg.inv(matrix)
        self._carry = np.eye(len(half))
        for panel in range(1, len(half)):
            self._carry[panel] += self._inverse[panel - 1, -1, 0] * self._carry[panel - 1]

    def to_failure(self, start: Floats, new: float = 0.0) -> Floats:
        """`new` is the share of systems that start at age 0."""
        own = (self._inverse @ (start * self._scale)[..., None])[..., 0]
        entering = self._carry @ np.append(new, own[:-1, -1])
        return np.asarray(self._rate * (own + self._inverse[:, :, 0] * entering[:, None]))

    def repairs(self, density: Floats, jump: float) -> Iterator[Floats]:
        """From the density at a failure, that after each repair, which takes `jump` off t."""
        panel, x = Panels(self.edges, density).locate(self.t + jump)
        shift = polynomials(x) @ TO_SERIES * (self.t + jump <= self.edges[-1])[..., None]
        while True:
            density = np.einsum("ijk,ijk->ij", shift, density[panel])
            density /= (density * self.weights).sum()
            yield density
            density = self.to_failure(density)


_LANDMARKS = np.array([1e-9, 1e-6, 1e-3, 0.1, 1.0, 3.0, 10.0, 25.0])


class InfiniteMean(ModelError):
    """An arbitrary moment falls in an interval of unbounded length."""


class Law(NamedTuple):
    """The density of a quantity's logarithm, and the probability that it is 0."""

    panels: Panels
    atom: float = 0.0

    def rule(self) -> tuple[Floats, Floats]:
        t, weights = self.panels.rule()
        values, weights = np.append(0.0, np.exp(t)), np.append(self.atom, weights)
        return values[weights > 0], weights[weights > 0]


class StationaryLaws:
    """Its properties must be read with NumPy's floating-point warnings off."""

    def __init__(self, hazard: Hazard, repair: Step) -> None:
        self.hazard, self.repair, self._jump = hazard, repair, -math.log(repair.keep)
        self._products: list[float] = []

    @cached_property
    def at_failure(self) -> Panels:
        return age_at_failure(self.hazard, self.repair)

    @cached_property
    def mean(self) -> float:
        if self.hazard.baseline.source is not None and self.repair.renew:
            # A distribution's quantiles hold where its hazard jumps, ends or underflows.
            levels, p = even_odds(0.05), float(self.repair.renew)
            ages = self.hazard.wait(0.0, np.log1p(levels.below / levels.above) / p)
            if (mean := p * float(mean_with_tails(ages, levels.weights))) < math.inf:
                return mean
        if self.hazard.baseline.level != "scale":
            return self.repair.strength * self.at_failure.moment(1)
        power = 1 / self.hazard.params[1]
        logs = math.log(self.hazard.params[0]) - power * math.log(self.hazard.multiplier)
        logs += math.lgamma(1 + power) + math.log(self.repair.strength)
        if self.repair.renew:
            return float(np.exp(logs - power * math.log(self.repair.renew)))
        return float(np.exp(logs + _log_product(self._jump / power, power)))

    @cached_property
    def error(self) -> float:
        """The relative difference from the mean by another route: that of the mean life at A."""
        ages, weights = self.age_after_repair.rule()
        if self.mean == math.inf:
            return abs(self.at_failure.mass - 1)
        return abs(float(weights @ self.mean_life(ages)) / self.mean - 1)

    @cached_property
    def age_after_repair(self) -> Law:
        return self._repaired(self.at_failure)

    @cached_property
    def interval(self) -> Law:
        return self.interval_after(self.age_after_repair)

    @cached_property
    def residual_life(self) -> Law:
        panels = self.interval.panels
        lowest = np.array([min(math.log(self._finite_mean) - 33, panels.edges[0])])
        edges = join_edges(panels.edges, lowest)
        return Law(Panels.fit(lambda t: panels.above(t) * self._per_mean(t), edges, self._decay))

    @cached_property
    def spread(self) -> Law:
        panels = self.interval.panels
        return Law(Panels.fit(lambda t: panels(t) * self._per_mean(t), panels.edges, self._decay))

    @cached_property
    def virtual_age(self) -> Law:
        failing, renew = self.at_failure, float(self.repair.renew)

        def density(t: Floats) -> Floats:
            above = failing.above(t)
            set_back = np.maximum(above - failing.above(t + self._jump), 0.0) if self._jump else 0
            return (renew * above + set_back) * self._per_mean(t)

        lowest = np.array([math.log(self._finite_mean) - 33] if renew else [])
        edges = join_edges(failing.edges, failing.edges - self._jump, lowest)
        return Law(Panels.fit(density, edges, self._decay))

    @cached_property
    def age_at_cycle_start(self) -> Law:
        (panels, atom), mean = self.age_after_repair, self._finite_mean
        weighted = Panels.fit(
            lambda t: panels(t) * self.mean_life(np.exp(t)) / mean, panels.edges, self._decay
        )
        return Law(weighted, atom * float(self.mean_life(np.zeros(1))[0]) / mean)

    @cached_property
    def age_at_cycle_end(self) -> Law:
        now = self.virtual_age.panels
        failing = Passage(self.hazard, now.edges).to_failure(now.values)
        return Law(Panels(now.edges, failing, self._decay))

    def mean_life(self, ages: Floats) -> Floats:
        """The mean time to the next failure."""
        levels = even_odds()
        waits = self.hazard.wait(ages[..., None], np.log1p(levels.below / levels.above))
        # A mean that exists is kept from diverging through a tail of negligible weight.
        whole = mean_with_tails(waits, levels.weights)
        return np.where(whole < math.inf, whole, np.nan_to_num(waits, posinf=0) @ levels.weights)

    def interval_after(self, start: Law) -> Law:
        hazard, (ages, weights) = self.hazard, start.rule()

        def density(t: Floats) -> Floats:
            rows = []
            for row in t[:, :, None]:
                gaps = np.exp(row)
                logs = hazard.log_rate(ages + gaps) + row - hazard.cumulative_intensity(ages, gaps)
                rows.append(np.nan_to_num(np.exp(logs)) @ weights)
            return np.array(rows)

        typical = ages[np.searchsorted(np.cumsum(weights), [1e-14, 0.5 * weights.sum()])]
        marks = np.log(hazard.wait(typical[:, None], _LANDMARKS)).ravel()
        shortest = np.log(hazard.wait(ages[weights > 1e-15], 1e-14).min())
        longest = min(np.log(hazard.wait(ages, 120.0).max()), self.at_failure.edges[-1])
        ends = np.array([max(shortest, -690.0), longest])
        edges = join_edges(ends, marks[(ends[0] < marks) & (marks < ends[1])])
        return Law(Panels.fit(density, edges, self.at_failure.decay))

    def nth_age(self, n: int) -> Law:
        """Just after the n-th repair of a new system."""
        from scipy import special, stats

        hazard, failing, p = self.hazard, self.at_failure, self.repair.renew
        if n == 0 or p == 1:
            return Law(failing.moved(0.0), 1.0)
        if p == 0:
            passage = self._from_new
            first = passage.to_failure(np.zeros(passage.t.shape), 1.0)
            before = np.zeros(first.shape)
            for density in islice(passage.repairs(first, self._jump), n):
                if (np.abs(density - before) * passage.weights).sum() < 1e-13:
                    break
                before = density
            return Law(Panels(passage.edges, density, failing.decay))

        def at_failure(t: Floats) -> Floats:
            """Λ is gamma-distributed, with the failures since the last renewal as its shape."""
            u = hazard.cumulative_intensity(0.0, np.exp(t))
            renewed = p * np.exp(-p * u) * special.gammaincc(n - 1, (1 - p) * u) if n > 1 else 0
            return np.asarray(
                speed(hazard, t) * (renewed + (1 - p) ** (n - 1) * stats.gamma.pdf(u, n))
            )

        front = np.log(hazard.wait(0.0, np.maximum(n + math.sqrt(n) * np.arange(-8, 13, 2), 1)))
        edges = join_edges(failing.edges, front[front < failing.edges[-1]])
        return self._repaired(Panels.fit(at_failure, edges, failing.decay))

    def product(self, lag: int) -> float:
        """The mean product of two intervals that are `lag` apart.

        Weighting by the first makes its cycle that of an arbitrary moment.
        """
        p, mean = float(self.repair.renew), self.mean
        if p == 0:
            if (wanted := lag - len(self._products)) > 0:
                self._products += islice(self._later_products, wanted)
            return self._products[lag - 1] if lag <= len(self._products) else mean**2
        if (remembered := (1 - p) ** lag) < 1e-14:
            return mean**2
        # After a renewal, the weighted and the plain chain are the same.
        weighted = self._life_after_failures(self.age_at_cycle_end.panels, lag - 1)
        plain = self._life_after_failures(self.at_failure, lag - 1)
        return mean * (mean + remembered * (weighted - plain))

    @cached_property
    def _later_products(self) -> Iterator[float]:
        end = self.age_at_cycle_end.panels
        passage = Passage(self.hazard, end.edges)
        lives, before = self.mean_life(np.exp(passage.t)) * passage.weights, math.inf
        for density in passage.repairs(end.values, self._jump):
            life = float((density * lives).sum())
            if abs(life - before) < 1e-14 * life:
                return
            yield self.mean * life
            before = life

    def _life_after_failures(self, start: Panels, failures: int) -> float:
        """The mean life after so many more failures with minimal repair."""
        from scipy.special import gammainccinv

        ages, weights = Law(start).rule()
        if failures == 0:
            return float(weights @ self.mean_life(ages))
        levels = even_odds()
        later = ages[:, None] + self.hazard.wait(
            ages[:, None], gammainccinv(failures, levels.above)
        )
        t = np.log(later[np.isfinite(later) & (later > 0)])
        edges = join_edges(self.at_failure.edges, np.array([t.min(), t.max()]))
        lives = Panels(edges, self.mean_life(np.exp(nodes_of(edges))))
        return float(weights @ np.nan_to_num(lives(np.log(later))) @ levels.weights)

    @cached_property
    def _from_new(self) -> Passage:
        steady = self.at_failure.edges
        edges = edges_from_new(self.hazard, steady[-1], 30.0)
        return Passage(self.hazard, join_edges(edges, edges - self._jump))

    def _repaired(self, failing: Panels) -> Law:
        return Law(failing.moved(1 - self.repair.renew, -self._jump), self.repair.renew)

    def _per_mean(self, t: Floats) -> Floats:
        return np.exp(t - math.log(self._finite_mean))

    @property
    def _decay(self) -> float:
        """Of what is seen at an arbitrary moment, which favours long intervals."""
        return self.at_failure.decay - 1

    @property
    def _finite_mean(self) -> float:
        if self.mean == math.inf:
            raise InfiniteMean(
                "the mean interval is infinite, so what is seen at an arbitrary moment grows "
                "without end and has no steady state. The interval and age_after_repair have one."
            )
        return self.mean


def _log_product(epsilon: float, power: float) -> float:
    """log Π (1 − q^(k + power)) / (1 − q^k) over k ≥ 1, for q = exp(−epsilon).

    Times Γ(1 + power), this is the moment of Λ at a failure for the Weibull ARA∞ process.
    """
    if epsilon < 1e-4:  # the expansion of the q-gamma function
        smooth = power * (power - 1) * epsilon / 4 - math.lgamma(1 + power)
        return smooth - power * math.log(-math.expm1(-epsilon))
    k = np.arange(1, 40 / epsilon + 2)
    return float(np.log1p(-math.expm1(-power * epsilon) / np.expm1(k * epsilon)).sum())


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
