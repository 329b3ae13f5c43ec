"""The steady state under periodic PM.

Where maintenance acts on the whole virtual age, the mean comes from the renewal-type equation.
All else has atoms and jumps at every multiple of the period, and comes from a long simulation.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from imperfect.analysis.steady.distribution import Sampled, SteadyDistribution, converged
from imperfect.analysis.steady.result import SteadyState, title
from imperfect.core.dynamics import UnderPeriodicPM
from imperfect.core.effects import REPAIR
from imperfect.core.hazard import NO_STEP, Hazard, NoFormula, Step
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.inference.process import DynamicProcess
from imperfect.inference.scenario import Scenario
from imperfect.messages import Note
from imperfect.multipliers.frailty import frailty_variance
from imperfect.numerics.arrays import Bools, Floats
from imperfect.numerics.streams import generator, stream_keys
from imperfect.renewal.counts import oldest_under_pm, steps_of
from imperfect.renewal.generator import Generator, Mesh, refined, top_age
from imperfect.simulation.policy import BATCHES, PolicySimulator, SimulationBudget, batch_means
from imperfect.simulation.population import PopulationNodes

_EVENTS = 2_000_000
_FORGOTTEN = 10  # a burn-in lasts until its start weighs exp(−10)
_LEVEL = 0.01  # a hazard within this share of its limit has reached it
_HEAVY = 0.25  # a frailty variance from which 1 / frailty has no fourth moment


class _Run(NamedTuple):
    """One row a system, and one column an event."""

    time: Floats
    failed: Bools
    before: Floats
    after: Floats


class UnderPM(SteadyState):
    def __init__(self, scenario: Scenario, period: float, codes: Sequence[int], seed: int) -> None:
        super().__init__(scenario)
        self._period, self._codes, self._seed = period, list(codes), seed
        members, route = self._settle(scenario)
        self._exact, self.notes = route.exact, self.notes + ((route.note,) if route.note else ())
        if route.twin is not None:
            own = {p.name for p in scenario.model.baseline_parameters}
            values = {str(k): v for k, v in scenario.process.params.items() if k not in own}
            twin = DynamicProcess(
                route.twin, values | dict(route.values or {}), scenario.process.coding
            )
            members, route = self._settle(replace(scenario, process=twin))
        self._plateaus = [
            (replace(members.hazard(i), multiplier=1.0), limit)
            for i, limit in enumerate(route.limits)
        ]
        self._alike = len(members) == 1 and not self._plateaus
        self.notes += (
            Note(
                "simulated",
                f"PM is done every {period:g}. Distributions and correlations are simulated; each "
                "distribution's error is a standard error.",
            ),
        )
        if frailty_variance(scenario.process) >= _HEAVY:
            self.notes += (
                Note(
                    "rare-systems-missed",
                    "The simulated distributions miss the rare systems that hardly ever fail, so "
                    "their own means and variances are too low. Their probabilities and "
                    "quantiles hold.",
                ),
            )

    def _settle(self, scenario: Scenario) -> tuple[PopulationNodes, UnderPeriodicPM]:
        self._scenario, self._effects = scenario, scenario.effects({REPAIR, *self._codes})
        members = scenario.systems.nodes(self._effects, 3)
        return members, scenario.model.under_pm(
            self._effects, self._codes, members.params, scenario.laws
        )

    @property
    def mean(self) -> float:
        return self._means[0]

    @property
    def rate(self) -> float:
        return self._means[1]

    @property
    def error(self) -> float:
        return self._means[2]

    def _maker(self) -> Callable[[Scenario], SteadyState]:
        return partial(UnderPM, period=self._period, codes=self._codes, seed=self._seed)

    @cached_property
    @np.errstate(all="ignore")
    def _means(self) -> tuple[float, float, float]:
        solve = cache(partial(_rate, self._period))

        def computed(step: float) -> tuple[float, float, float]:
            members = self._scenario.systems.into_tails(self._effects, step)
            rates, errors = np.array(
                [
                    solve(members.hazard(i), *steps_of(members, i, self._codes))
                    for i in range(len(members))
                ]
            ).T
            return members.average(1 / rates), members.average(rates), members.weight @ errors

        try:
            results = map(computed, (3.0,) if self._alike else (3.0, 1.5, 0.75))
            (mean, rate, error), more = converged(results, lambda a, b: abs(a[1] / b[1] - 1), 1e-7)
            return mean, rate, max(float(error), more, 1e-10)
        except NoFormula:
            run, (first, last) = self._run, self._window
        variance, members = frailty_variance(self._scenario.process), self._start(BATCHES)[0]
        # If PM wipes out the past, a system of low frailty fails in proportion to it.
        in_proportion = first * np.median(_forgetting(members, self._codes)[1]) >= _FORGOTTEN
        if variance and in_proportion and members.model.traits.virtual_age:
            rate = self._over_frailty(1)[0]
            mean, error = self._over_frailty(-1) if variance < 1 else (math.inf, 0.0)
            return mean, rate, error
        failures = run.failed[:, first + 1 : last + 1].sum(axis=1)
        lengths = run.time[:, last] - run.time[:, first]
        if self._alike:
            failures, lengths = (a.reshape(BATCHES, -1).sum(axis=1) for a in (failures, lengths))
        # For Poisson failures this takes the bias out of a ratio to their count.
        more = 1 - failures / (last - first) if self._plateaus else 0.0
        mean, error = map(float, batch_means(lengths / (failures + more), 0))
        error += mean * self._off_plateau(run)
        if variance >= 1 and (in_proportion or self._plateaus):
            mean = math.inf
        elif mean == math.inf:
            raise ModelError(_TOO_RARE)
        elif variance >= _HEAVY:
            self.notes += (_TOO_LOW,)
            warnings.warn(_TOO_LOW, ImperfectWarning, stacklevel=5)
        return mean, 1 / mean if self._alike else float((failures / lengths).mean()), error / mean

    def _over_frailty(self, power: int) -> tuple[float, float]:
        """The mean of the systems' rates to the power 1 or −1, and its relative error.

        The frailty to that power is averaged exactly, by tilting its gamma law, and what is left
        varies little. A rate is the mean intensity, which shows even if the system never fails.
        """
        from scipy.special import gammaincinv

        variance, rng = frailty_variance(self._scenario.process), generator(self._seed)
        systems, (first, last) = len(self._run.time), self._window
        strata = rng.permuted(np.tile(np.arange(systems // BATCHES), (BATCHES, 1)), axis=1)
        levels = (strata + rng.random(strata.shape)).ravel() / strata.shape[1]
        frailty = np.maximum(variance * gammaincinv(1 / variance + power, levels), 1e-30)
        members = self._scenario.systems.drawn(self._effects, systems, rng)
        members = replace(members, multiplier=members.seen * frailty)
        walk = PolicySimulator(members, 1, 1, SimulationBudget(stream_keys(rng, 1)[0]))
        cumulative, time = np.zeros((2, systems))
        for step in range(last):
            states, before = walk.states, walk.now
            self._step(walk)
            if step >= first:
                gaps = walk.now - before
                cumulative += states.over(gaps)[1]
                time += gaps
        values = ((members.seen * cumulative / time) ** power).reshape(BATCHES, -1).mean(axis=1)
        mean, error = map(float, batch_means(values, 0))
        # A window of finite length leaves a bias, which no scatter shows.
        return mean / (1 if power == 1 else 1 - variance), max(error / mean, 1 / (last - first))

    @cached_property
    def _run(self) -> _Run:
        """Long enough that its first quarter forgets the start."""
        for steps in (2000, 8000, 32_000):
            members, run = self._simulate(_EVENTS // steps // BATCHES * BATCHES, steps)
            failures = float(np.median(run.failed[:, : steps // 4].sum(axis=1)))
            repair, pm = _forgetting(members, self._codes)
            forgotten = float(
                failures * np.median(repair) + (steps // 4 - failures) * np.median(pm)
            )
            if self._plateaus:
                forgotten = math.inf if self._off_plateau(run) < _LEVEL else 0.0
            if forgotten >= _FORGOTTEN and failures >= 2 * _FORGOTTEN:
                return run
        raise ModelError(
            _TOO_RARE
            if forgotten >= _FORGOTTEN
            else _TOO_SLOW
            if self._plateaus
            else "maintenance does next to nothing at these values, so there is no steady state "
            "within reach. Use expected_failures for a finite time."
        )

    def _off_plateau(self, run: _Run) -> float:
        """How far, as a share, a hazard is from its limit when the first quarter is over."""
        age = float(np.median(run.time[:, run.time.shape[1] // 4]))
        gaps = [
            abs(hazard.cumulative_intensity(age, age) / age / limit - 1)
            for hazard, limit in self._plateaus
        ]
        return float(np.max(gaps, initial=0.0))

    @property
    def _window(self) -> tuple[int, int]:
        """The events that count. Those before and after complete the cycles at its ends."""
        steps = self._run.time.shape[1]
        return steps // 4, steps - steps // 8

    def _simulate(self, systems: int, steps: int) -> tuple[PopulationNodes, _Run]:
        members, walk = self._start(systems)
        columns = []
        for _ in range(steps):
            failed = self._step(walk)
            columns.append((walk.now, failed, walk.before, walk.states.age))
        return members, _Run(*(np.column_stack(column) for column in zip(*columns, strict=True)))

    def _start(self, systems: int) -> tuple[PopulationNodes, PolicySimulator]:
        rng = generator(self._seed)
        members = self._scenario.systems.drawn(self._effects, systems, rng)
        walk = PolicySimulator(members, 1, 1, SimulationBudget(stream_keys(rng, 1)[0]))
        walk.watch = True
        return members, walk

    def _step(self, walk: PolicySimulator) -> Bools:
        due = np.maximum((walk.pms + 1) * self._period - walk.now, 0.0)
        return walk.step(walk.gaps(), due, np.take(self._codes, walk.pms, mode="wrap"))[0]

    def _distribution(self, name: str, n: int | None = None) -> SteadyDistribution:
        if self._plateaus and n is None and "age" in name:
            raise ModelError(
                f"under {self._asked.name} a system ages on, so only its intervals settle. Ask "
                "for those."
            )
        values = self._samples[name] if n is None else self._nth(n)[int(name != "interval")]
        known = ~np.isnan(values)
        counts = known.sum(axis=1, keepdims=True)
        weights = known / np.maximum(1 if self._alike else counts, 1)
        # The scatter between sets of systems, at the deciles, and the systems that show nothing.
        values, batch = values[known], np.nonzero(known)[0] * BATCHES // len(known)
        tenth = np.searchsorted(np.quantile(values[::11], np.linspace(0.1, 0.9, 9)), values)
        shares = np.bincount(10 * batch + tenth, weights[known], 10 * BATCHES).reshape(-1, 10)
        shares = np.cumsum(shares, axis=1) / shares.sum(axis=1, keepdims=True)
        error = max(batch_means(shares, 0)[1].max(), (counts == 0).mean(), 1 / known.sum())
        return Sampled(title(name, n), values, weights[known], float(error))

    def _autocorrelation(self, lag: int) -> float:
        intervals = self._samples["interval"]
        first, second = intervals[:, :-lag], intervals[:, lag:]
        pairs = ~np.isnan(first + second)
        if pairs.sum() < 1000:
            raise ModelError(
                f"under PM, a lag of {lag:,} is beyond the simulation. Take a shorter."
            )
        if not self._alike and frailty_variance(self._scenario.process) >= 0.5:
            raise ModelError(
                "the intervals have an infinite variance, so they have no correlation."
            )
        weights = pairs / np.maximum(1 if self._alike else pairs.sum(axis=1, keepdims=True), 1)
        covariance = np.cov(first[pairs], second[pairs], aweights=weights[pairs])
        return float(covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1]))

    @cached_property
    def _samples(self) -> dict[str, Floats]:
        """A row for each system, padded with NaN."""
        (first, last), rng, rows = self._window, generator(self._seed), []
        for time, failed, before, after in zip(*self._run, strict=True):
            events = np.flatnonzero(failed)
            times = np.concatenate([[np.nan], time[events], [np.nan]])
            starts, ends = np.append(np.nan, after[events]), np.append(before[events], np.nan)
            counted = np.flatnonzero((first < events) & (events <= last)) + 1
            moments = np.sort(rng.uniform(time[first], time[last], last - first))
            cycle, event = np.searchsorted(time[events], moments), np.searchsorted(time, moments)
            share = (moments - time[event - 1]) / (time[event] - time[event - 1])
            padding = np.full(last - first - len(counted), np.nan)
            rows.append(
                {
                    "interval": np.append(times[counted + 1] - times[counted], padding),
                    "age_after_repair": np.append(starts[counted], padding),
                    "time_since_repair": moments - times[cycle],
                    "residual_life": times[cycle + 1] - moments,
                    "spread": times[cycle + 1] - times[cycle],
                    "virtual_age": after[event - 1] + share * (before[event] - after[event - 1]),
                    "age_at_cycle_start": starts[cycle],
                    "age_at_cycle_end": ends[cycle],
                }
            )
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _nth(self, n: int) -> Floats:
        """The n-th interval and the age after it, from new."""
        self._need_exact(self._exact)
        systems = BATCHES * int(
            np.clip(_EVENTS / (n * (1 + self.harmonic_mean / self._period)) / BATCHES, 4, 6000)
        )
        walk, found = self._start(systems)[1], np.full((2, systems, 1), np.nan)
        latest = np.zeros(systems)
        while len(walk) and walk.events < 10 * _EVENTS and walk.steps < 50_000:
            failed = self._step(walk)
            done = failed & (walk.failures == n)
            lanes = walk.lane[done]
            found[:, lanes, 0] = walk.now[done] - latest[lanes], walk.states.age[done]
            latest[walk.lane[failed]] = walk.now[failed]
            walk.keep(~done)
        if len(walk) > systems / 100:
            raise ModelError(
                f"under PM, failure {n:,} is too far off to simulate. Take an earlier."
            )
        return found


_TOO_LOW = Note(
    "mean-too-low",
    "With so strong a frailty, rare systems that hardly ever fail decide the mean. The simulation "
    "misses them, so the mean may be too low by more than its error. Rely on harmonic_mean.",
)
_TOO_SLOW = (
    "the hazard nears its limit too slowly for the steady state to be simulated under this PM. "
    "Use expected_failures for a finite time."
)
_TOO_RARE = (
    "under this PM, failures are too rare for the steady state to be simulated. Use a longer "
    "pm_every=, or expected_failures."
)


def _forgetting(members: PopulationNodes, codes: list[int]) -> tuple[Floats, Floats]:
    """The share of the past that a repair wipes out, and that an average PM does."""
    return members.forgetting[:, REPAIR], members.forgetting[:, codes].mean(axis=1)


def _rate(period: float, hazard: Hazard, repair: Step, *pms: Step) -> tuple[float, float]:
    """The failures in a unit of time, and their relative error."""
    if repair == NO_STEP and all(pm.renew in (0, 1) for pm in pms):
        keeps = np.array([pm.keep * (1 - pm.renew) for pm in pms])
        ages = [period * np.cumprod(keeps[::-1]).sum() / (1 - keeps.prod())]
        for keep in keeps[:-1]:
            ages.append(keep * (ages[-1] + period))
        return float(hazard.cumulative_intensity(np.array(ages), period).mean()) / period, 0.0
    strongest = max(pms, key=lambda pm: pm.strength)
    oldest = oldest_under_pm(strongest, period * len(pms), math.inf)
    top = top_age(hazard, repair, 0.0, oldest)
    # So rare a failure is in proportion to the level, and would be lost in rounding.
    boost = max(1.0, 1e-8 / float(np.maximum(hazard.cumulative_intensity(0.0, top), 1e-250)))
    hazard = Hazard(hazard.baseline, hazard.params, hazard.multiplier * boost)

    def compute(mesh: Mesh) -> Floats:
        matrix = Generator(hazard, repair, top, 0.0, 0.0, mesh)
        matrix.expect(strongest, oldest)
        passing = matrix.passage(period)
        cycle = np.eye(len(passing))
        for pm in pms:
            cycle = cycle @ passing @ matrix.maintenance(pm)
        # A cycle adds the same count from every age, but for a function of the age.
        balance = np.eye(len(matrix.one)) - cycle[:-1, :-1] + np.outer(matrix.one, matrix.at(0.0))
        return np.asarray(matrix.at(0.0) @ np.linalg.solve(balance, cycle[:-1, -1]))

    count, error = refined(compute, 1e-6)
    return count[0] / boost / (period * len(pms)), error[0] / count[0]
