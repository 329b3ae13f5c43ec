"""The steady state without PM, of one process or of a population."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from imperfect.analysis.steady.distribution import Computed, Mixture, SteadyDistribution, converged
from imperfect.analysis.steady.result import SteadyState, title
from imperfect.core.effects import REPAIR
from imperfect.core.hazard import Hazard, Step
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.inference.scenario import Scenario
from imperfect.multipliers.frailty import FRAILTY, frailty_variance
from imperfect.renewal.stationary import WEAKEST, DriftsOff, InfiniteMean, Law, StationaryLaws
from imperfect.simulation.population import PopulationNodes

_STEEPEST = 1e4  # a Weibull shape beyond which intervals are certain for all purposes
# Refinement stops at so many members, and so many of them that need their own solution.
_MEMBERS, _SOLVES = 20_000, 600


class RepairsOnly(SteadyState):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._effects = scenario.effects({REPAIR})
        self._settled, self._law = cache(StationaryLaws), cache(_law)
        members = scenario.systems.into_tails(self._effects, 3.0)
        first, *_ = (members.long_run(i) for i in range(len(members)))  # each may refuse
        self._alike = len(members) == 1
        self._exact = first.exact
        self._baseline = members.hazard(0).baseline
        self._weibull = self._baseline.level == "scale"
        self.notes += (first.note,) if first.note else ()
        if self._alike:
            self._member(members, 0)[0].mean  # noqa: B018 (it raises if there is no steady state)

    def __reduce__(self) -> tuple[type[RepairsOnly], tuple[Scenario]]:
        return RepairsOnly, (self._scenario,)

    @property
    def mean(self) -> float:
        return self._mean[0]

    @cached_property
    def rate(self) -> float:
        return self._average(lambda settled: 1 / np.float64(settled.mean), -1)[0]

    @cached_property
    @np.errstate(all="ignore")
    def error(self) -> float:
        if self._weibull or self.mean == math.inf:
            return max(self._mean[1], 1e-10)
        typical = self._scenario.systems.nodes(self._effects, 1)
        return max(self._mean[1], self._member(typical, 0)[0].error, 1e-10)

    @cached_property
    def _mean(self) -> tuple[float, float]:
        baseline = self._baseline
        if (
            frailty_variance(self._scenario.process)
            and baseline.tail != "light"
            and baseline.any_unit
        ):
            # The mean grows too fast as the frailty falls, however rare that is.
            return math.inf, 0.0
        return self._average(lambda settled: settled.mean, 1)

    def _maker(self) -> Callable[[Scenario], SteadyState]:
        return RepairsOnly

    @np.errstate(all="ignore")
    def _distribution(self, name: str, n: int | None = None) -> SteadyDistribution:
        def distance(coarse: Mixture, fine: Mixture) -> float:
            t = np.concatenate([edges := coarse.edges(), (edges[1:] + edges[:-1]) / 2])
            return float(np.abs(coarse.above(t) - fine.above(t)).max())

        if n is not None:
            self._need_exact(self._exact)
        mixtures = (self._mixture(members, name, n) for members in self._finer(self._scenario))
        mixture, error = converged(mixtures, distance, 2e-7)
        panels = mixture.panels()
        missing = abs(panels.mass + mixture.atom + mixture.endless - 1)
        error = max(error, missing, mixture.doubtful, 1e-10)
        if error > 1e-5:
            message = f"the probabilities of {name} may be off by {error:.1g}."
            warnings.warn(message, ImperfectWarning, stacklevel=5)
        moment = partial(self._moment, name, n)
        return Computed(title(name, n), panels, mixture.atom, mixture.endless, error, moment)

    def _moment(self, name: str, n: int | None, order: int) -> float:
        if (name, n, order) == ("interval", None, 1):
            return self.mean
        if self.mean == math.inf and not self._weibull and not self._alike and n is None:
            return math.inf
        return self._average(lambda s: self._law(s, name, n).panels.moment(order), order, True)[0]

    def _autocorrelation(self, lag: int) -> float:
        second = self._second_moment
        if second == math.inf:
            raise ModelError(
                "the intervals have an infinite variance, so they have no correlation."
            )
        product = self._average(lambda settled: settled.product(lag), 2, True)[0]
        return (product - self.mean**2) / (second - self.mean**2)

    @cached_property
    def _second_moment(self) -> float:
        return self._moment("interval", None, 2)

    @np.errstate(all="ignore")
    def _average(
        self, quantity: Callable[[StationaryLaws], float], power: int, tabled: bool = False
    ) -> tuple[float, float]:
        """The mean of a quantity that scales as time to a power, and its relative error."""
        scenario, factor, variance = self._scenario, 1.0, frailty_variance(self._scenario.process)
        if variance and self._weibull and "shape" not in scenario.laws:
            # Frailty only stretches time (Liu, 2020, equations 4.5 and 4.6).
            factor = _frailty_moment(1 / variance, -power / scenario.process.values(["shape"])[0])
            scenario = replace(scenario, process=scenario.process.at({FRAILTY.name: 0.0}))
        known = cache(quantity)

        def average(members: PopulationNodes) -> float:
            values = np.empty(len(members))
            for i in range(len(members)):
                try:
                    settled, shift, _ = self._member(members, i, tabled or not self._weibull)
                    values[i] = (value := known(settled)) and value * np.exp(power * shift)
                except (DriftsOff, InfiniteMean):
                    values[i] = math.inf if power > 0 else 0.0
            return members.average(values)

        results = map(average, self._finer(scenario, tabled or not self._weibull))
        value, error = converged(results, _apart, 1e-8 if tabled else 1e-10)
        return value and value * factor, error

    def _finer(self, scenario: Scenario, costly: bool = True) -> Iterator[PopulationNodes]:
        step = 3.0
        while True:
            yield (members := scenario.systems.into_tails(self._effects, step))
            continuous = [axis for axis in members.axes if axis.continuous]
            rows = [members.params[:, self._weibull :]]
            rows += [] if self._weibull else [members.multiplier]
            solves = len(np.unique(np.column_stack(rows), axis=0)) if costly else 1
            stretches = sum(self._weibull and axis.stretches for axis in continuous)
            members_next = len(members) * 2 ** len(continuous)
            solves_next = solves * 2 ** (len(continuous) - stretches)
            dear = members_next > _MEMBERS or (solves_next > max(_SOLVES, solves))
            if not continuous or (dear and step < 3):
                return
            step /= 2

    def _mixture(self, members: PopulationNodes, name: str, n: int | None) -> Mixture:
        groups: dict[StationaryLaws, list[tuple[float, float]]] = defaultdict(list)
        endless = doubtful = 0.0
        for i, weight in enumerate(members.weight.tolist()):
            try:
                settled, shift, moved = self._member(members, i, True)
                self._law(settled, name, n)
                groups[settled].append((weight, shift))
                doubtful += weight * moved
            except (DriftsOff, InfiniteMean):
                endless += weight
                if endless > 1 - 1e-9:
                    raise
        tables = {settled: np.array(rows) for settled, rows in groups.items()}
        parts = [(self._law(s, name, n), rows[:, 0], rows[:, 1]) for s, rows in tables.items()]
        return Mixture(parts, endless, doubtful)

    def _member(
        self, members: PopulationNodes, i: int, tabled: bool = False
    ) -> tuple[StationaryLaws, float, bool]:
        """A solution, the log of what stretches its time, and whether it only stands in."""
        (hazard, step, *_), shift = members.long_run(i), 0.0
        if self._weibull:
            scale, shape = hazard.params
            shift = math.log(scale) - float(np.log(hazard.multiplier)) / shape
            hazard = Hazard(hazard.baseline, (1.0, shape))
        if not (hazard.multiplier > 1e-200 and shift < math.inf):
            raise DriftsOff("a system of this population next to never fails.")
        wanted = hazard, step
        if tabled and not self._alike:
            renew = step.renew and max(step.renew, 1e-100)
            step = Step(renew, 1.0 if renew else min(step.keep, 1 - WEAKEST))
        if tabled and self._weibull and not self._alike:
            hazard = replace(hazard, params=(1.0, min(hazard.params[1], _STEEPEST)))
        return self._settled(hazard, step), shift, (hazard, step) != wanted


def _frailty_moment(k: float, power: float) -> float:
    """E[Z^power], through the beta function, which keeps its digits at a large shape k."""
    from scipy.special import betaln

    if k + power <= 0:
        return math.inf
    ratio = math.lgamma(abs(power)) - betaln(min(k, k + power), abs(power))
    return float(np.exp((ratio if power > 0 else -ratio) - power * math.log(k)))


def _apart(coarse: float, fine: float) -> float:
    if coarse == fine:
        return 0.0
    return abs(coarse - fine) / max(coarse, fine) if coarse + fine < math.inf else 1.0


def _law(settled: StationaryLaws, name: str, n: int | None) -> Law:
    if n is None:
        law: Law = getattr(settled, "residual_life" if name == "time_since_repair" else name)
        return law
    if name == "interval":
        return settled.interval_after(settled.nth_age(n - 1))
    return settled.nth_age(n)
