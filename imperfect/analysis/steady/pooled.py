"""The steady state of a pooled process: exact without PM, and otherwise from a long simulation.

The exact steady state of a superposed renewal process without PM.
At an arbitrary moment the components are independent, each with the residual life of its own
equilibrium. So the system's has the survival G = Π E, and the interval's is −G′ over the rate of
failures (Liu, 2020, equations 2.72 and 2.73).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imperfect.analysis.steady.distribution import Computed, Sampled, SteadyDistribution
from imperfect.analysis.steady.result import SteadyState, title
from imperfect.baselines.distribution import Distribution
from imperfect.baselines.equilibrium import Equilibrium, Life
from imperfect.core.process import Process
from imperfect.core.schedule import Run, Schedule
from imperfect.errors import ModelError
from imperfect.inference.scenario import Scenario
from imperfect.logs import FAILURE
from imperfect.messages import Note
from imperfect.models.pooled import SRP, IntervalChain
from imperfect.numerics.arrays import Floats
from imperfect.numerics.copulas import Copula, inside
from imperfect.numerics.panels import Panels, join_edges

_EVENTS, _SYSTEMS = 4_000_000, 50
_FORGOTTEN = 0.05  # of each history, which a start at an arbitrary moment still colours
_OF_INTERVALS = "interval", "time_since_repair", "residual_life", "spread"


class PooledSteadyState(SteadyState):
    """It has the distributions of times, and none of a virtual age."""

    def __init__(self, scenario: Scenario, period: float, seed: int, codes: Sequence[int]) -> None:
        super().__init__(scenario)
        self._process, self._period, self._seed, self._codes = scenario.process, period, seed, codes
        if scenario.laws or scenario.model.between_systems or scenario.model.covariates:
            raise ModelError(
                f"the steady state of {scenario.name} is simulated, which needs systems that are "
                "alike. Leave out what makes them differ, or use expected_failures."
            )
        if period < math.inf:
            self.notes += (
                Note("simulated", f"PM is done every {period:g}. All figures are simulated."),
            )

    @property
    def mean(self) -> float:
        return float(self._gaps.mean())

    @property
    def rate(self) -> float:
        return 1 / self.mean

    @property
    def error(self) -> float:
        return float(self._gaps.mean(axis=1).std(ddof=1) / math.sqrt(_SYSTEMS) / self.mean)

    def joint_sf(self, first: ArrayLike, second: ArrayLike) -> Any:
        """The probability that an interval exceeds `first`, and the next one `second`."""
        try:
            s, t = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
        except (TypeError, ValueError):
            raise ModelError("joint_sf takes two numbers, or arrays that broadcast.") from None
        with np.errstate(all="ignore"):
            shares = self._both_above(np.maximum(s, 0.0), np.maximum(t, 0.0))
        return np.where(np.isnan(s + t), np.nan, shares)[()]

    def _both_above(self, s: Floats, t: Floats) -> Floats:
        before, after = self._gaps[:, :-1], self._gaps[:, 1:]
        shares = [((before > a) & (after > b)).mean() for a, b in zip(s.flat, t.flat, strict=True)]
        return np.reshape(shares, s.shape)

    def _maker(self) -> Callable[[Any], SteadyState]:
        return partial(type(self), period=self._period, seed=self._seed, codes=self._codes)

    def _distribution(self, name: str, n: int | None = None) -> SteadyDistribution:
        if name not in _OF_INTERVALS:
            raise ModelError(
                f"{self._scenario.name} has no single virtual age, and so no {name}. It has "
                f"{', '.join(_OF_INTERVALS)}."
            )
        return self._of_intervals(name) if n is None else self._nth(n)

    def _of_intervals(self, name: str) -> SteadyDistribution:
        gaps = self._gaps.ravel()
        values, weights = gaps, np.ones(len(gaps)) if name == "interval" else gaps
        if name not in ("interval", "spread"):
            values = gaps * np.random.default_rng(self._seed).random(len(gaps))
        return Sampled(title(name, None), values, weights, 1 / math.sqrt(len(gaps)))

    def _nth(self, n: int) -> SteadyDistribution:
        lanes = max(_EVENTS // self._process.cost // (n + self._process.size), 100)
        gaps = self._simulated(min(lanes, 200_000), n, "new")[:, -1]
        return Sampled(title("interval", n), gaps, np.ones(len(gaps)), 0.5 / math.sqrt(len(gaps)))

    def _autocorrelation(self, lag: int) -> float:
        if lag > self._gaps.shape[1] // 2:
            raise ModelError(f"lags are simulated only up to {self._gaps.shape[1] // 2:,}.")
        centred = self._gaps - self._gaps.mean()
        return float((centred[:, lag:] * centred[:, :-lag]).mean() / centred.var())

    @cached_property
    def _gaps(self) -> Floats:
        """A row of successive intervals for each of some systems."""
        events, share = _EVENTS // self._process.cost // _SYSTEMS, 1.0
        if self._period < math.inf:
            run = self._run(1, events, "new", self._period * events)
            if run.failures[0] < 10:
                raise ModelError(
                    "under this PM failures are too rare to simulate a steady state. Use a longer "
                    "period."
                )
            share = run.failures[0] / (run.failures[0] + run.end[0] / self._period)
        n = max(int(events * share), 100)
        return self._simulated(
            _SYSTEMS, n, "new" if self._process.model.has_clock else "stationary"
        )[:, int(_FORGOTTEN * n) :]

    def _simulated(self, lanes: int, failures: int, initial: str) -> Floats:
        log = self._run(lanes, failures, initial).log
        times = log.time[log.kind == FAILURE].reshape(lanes, failures)
        return np.asarray(np.diff(times, prepend=0.0))

    def _run(self, lanes: int, failures: int, initial: str, horizon: float = math.inf) -> Run:
        rng, codes = np.random.default_rng(self._seed), np.array([self._codes])
        schedule = Schedule.of(
            lanes, horizon=horizon, failures=failures, pm_every=self._period, pm_codes=codes
        )
        started = self._process.start(schedule, rng, initial)
        return self._process.advance(*started, rng, record=horizon == math.inf)


@singledispatch
def without_pm(process: Process) -> type[PooledSteadyState]:
    """A process that has formulas registers the class that holds them."""
    return PooledSteadyState


class ChainSteadyState(PooledSteadyState):
    """What is seen at an arbitrary moment is simulated."""

    _process: IntervalChain

    @property
    def mean(self) -> float:
        return self._process.equilibrium.mean

    @property
    def error(self) -> float:
        return 1e-10

    def _both_above(self, s: Floats, t: Floats) -> Floats:
        first, second = (self._process.margin.sf(x) for x in (s, t))
        if (copula := self._process.copula) is None:
            return np.asarray(first * second)
        return np.where(first * second > 0, copula.both_longer(inside(first), inside(second)), 0.0)

    def _of_intervals(self, name: str) -> SteadyDistribution:
        if name == "interval":
            return _Given(title(name, None), self._process.equilibrium)
        return super()._of_intervals(name)

    def _nth(self, n: int) -> SteadyDistribution:
        return _Given(title("interval", n), self._process.equilibrium)

    def _autocorrelation(self, lag: int) -> float:
        if self._process.copula is None:
            return 0.0
        if (variance := self.interval.var()) == math.inf:
            raise ModelError("the intervals have too heavy a tail for a correlation.")
        return serial_covariance(self._process.margin, self._process.copula, lag) / variance


without_pm.register(IntervalChain, lambda _: ChainSteadyState)


def serial_covariance(
    margin: Life, copula: Copula, lag: int, cells: int = 800, reach: float = 16.0
) -> float:
    """Of intervals `lag` apart. The ranks move between cells that are even in the log-odds."""
    edges = np.concatenate([[0.0], 1 / (1 + np.exp(np.linspace(reach, -reach, cells - 1))), [1.0]])
    widths = np.diff(edges)
    means = margin.isf(edges[:-1, None] + widths[:, None] * (np.arange(16) + 0.5) / 16).mean(axis=1)
    means -= widths @ means
    below = copula.longer_given(edges[:-1, None] + widths[:, None] / 2, edges[1:-1])
    moves = np.diff(below, prepend=0.0, append=1.0)
    return float((widths * means) @ np.linalg.matrix_power(moves, lag) @ means)


class _Given(SteadyDistribution):
    def __init__(self, name: str, law: Equilibrium) -> None:
        super().__init__(name, 0.0, 1e-10)
        self._law = law

    def _above(self, x: Floats) -> Floats:
        return np.asarray(self._law.life.sf(x))

    def _density(self, x: Floats) -> Floats:
        return np.asarray(self._law.life.pdf(x))

    def _exceeded(self, q: Floats) -> Floats:
        return np.asarray(self._law.life.isf(q))

    def _moment(self, order: int) -> float:
        return self._law.moment_of_life(order)


_MARKS = 200  # edges that the components' lives contribute
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_BREAKS = np.array([1e-9, 1e-6, 1e-4, 3e-3, 0.05, 0.3, 0.7, 0.95, 0.999, 1 - 1e-7, 1 - 1e-14])


class SuperposedSteadyState(PooledSteadyState):
    """Lags beyond the first, and `nth_interval`, are simulated."""

    _process: SRP

    @property
    def mean(self) -> float:
        return 1 / self._process.model.steady_rate

    @property
    def error(self) -> float:
        return 1e-10

    def _both_above(self, s: Floats, t: Floats) -> Floats:
        return self._through_one(s + t, lambda life: life.sf(s) * life.sf(t))

    @np.errstate(all="ignore")
    def _of_intervals(self, name: str) -> SteadyDistribution:
        def density(t: Floats) -> Floats:
            x = np.exp(t)
            if name in ("interval", "spread"):
                return self._density(x) * x * (x / self.mean if name == "spread" else 1)
            return self._through_one(x, lambda life: life.sf(x)) * x / self.mean

        table = Panels.fit(density, self._edges, self._decay - (name != "interval"))
        return Computed(
            title(name, None), table, 0.0, 0.0, max(abs(table.mass - 1), 1e-10), table.moment
        )

    @np.errstate(all="ignore")
    def _autocorrelation(self, lag: int) -> float:
        # A power tail leaves no variance from an exponent of 2, and too slow a one just above.
        if self._decay < 2.2:
            raise ModelError("the intervals have too heavy a tail for a correlation.")
        if lag > 1:
            return super()._autocorrelation(lag)

        def density(t: Floats) -> Floats:
            total = np.exp(t)
            both = self._through_one(total, lambda life: _convolved(life, total))
            return both * total / self.mean**2

        product = Panels.fit(density, self._edges, self._decay - 2).mass
        return (product - 1) * self.mean**2 / self.interval.var()

    def _through_one(self, span: Floats, own: Callable[[Distribution], Floats]) -> Floats:
        """The mean of `own` for the component that fails, where no other does over the span."""
        total, quiet = np.zeros(span.shape), np.ones(span.shape)
        for life, count, rate, lasts in self._kinds(span):
            total = total * lasts**count + quiet * count * rate * own(life) * lasts ** (count - 1)
            quiet = quiet * lasts**count
        return total * self.mean

    def _density(self, x: Floats) -> Floats:
        """G″ over the rate, by the product rule."""
        value, slope, bend = np.ones(x.shape), np.zeros(x.shape), np.zeros(x.shape)
        for life, n, rate, lasts in self._kinds(x):
            falls, others = rate * life.sf(x), lasts ** (n - 1)
            first = n * falls * others
            second = n * (rate * life.pdf(x) * others + (n - 1) * falls**2 * lasts ** max(n - 2, 0))
            whole = others * lasts
            bend = bend * whole + 2 * slope * first + value * second
            value, slope = value * whole, slope * whole + value * first
        return np.nan_to_num(bend * self.mean, posinf=0.0)

    def _kinds(self, span: Floats) -> Iterator[tuple[Distribution, int, float, Floats]]:
        for (life, count), law in zip(
            self._process.kinds.items(), self._process.equilibria, strict=True
        ):
            yield life, count, 1 / law.mean, law.sf(span)

    @cached_property
    def _edges(self) -> Floats:
        marks = np.log(np.sort(np.concatenate([law.landmarks for law in self._process.equilibria])))
        last = min(math.log(law.landmarks[-1]) for law in self._process.equilibria) + 0.7
        ends = np.array([min(marks[0], math.log(self.mean) - 30), last])
        return join_edges(ends, marks[marks < last][:: len(marks) // _MARKS + 1])

    @cached_property
    def _decay(self) -> float:
        """The power at which the interval's survival falls at the end of the table."""
        x = np.exp(self._edges[-1] - np.array([1.0, 0.0]))
        near, far = np.log(self._through_one(x, lambda life: life.sf(x)))
        return float(near - far) if far > -np.inf else math.inf


without_pm.register(SRP, lambda _: SuperposedSteadyState)


def _convolved(life: Distribution, total: Floats) -> Floats:
    """∫ R(s) R(total − s) ds, in pieces that end where either factor changes."""
    marks, half = life.ppf(_BREAKS), total[..., None] / 2
    edges = np.concatenate([0 * half, half, 0 * half + marks, 2 * half - marks], axis=-1)
    edges = np.sort(np.clip(edges, 0, half), axis=-1)
    widths = np.diff(edges)
    s = edges[..., :-1, None] + widths[..., None] * (_NODES + 1) / 2
    return np.asarray(
        ((life.sf(s) * life.sf(2 * half[..., None] - s)) @ _WEIGHTS * widths).sum(axis=-1)
    )
