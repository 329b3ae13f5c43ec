"""What can be done with a plant or a net: run it, sweep it, optimise it."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.errors import ImperfectWarning, ModelError
from imperfect.numerics.replicates import Workers, check_count
from imperfect.numerics.streams import Seed
from imperfect.systems import searching
from imperfect.systems.engine.simulator import Simulator
from imperfect.systems.keys import Keys, check_name, check_number, check_whole
from imperfect.systems.lives import Draws
from imperfect.systems.model import ModelKeys, SystemModel
from imperfect.systems.replications import DRAWS, Experiment, Randomness, assigned
from imperfect.systems.results import Moments, Run

_DEFAULT, _FOR_PRECISION, _MOST = 1000, 10**6, 10**9
_MOST_PAIRED = 200


class CommonKeys(ModelKeys, total=False):
    """Keys of both simulated models.

    Attributes:
        warmup: Nothing is measured before this time.
        replications: How many to run, unless a call says otherwise. By default 1,000.
    """

    warmup: float
    replications: int


class Simulated(SystemModel):
    _notes: tuple[str, ...]
    _main: str  # the measure that `precision` and `optimize` mean, unless told otherwise

    def _read(self, keys: Keys) -> None:
        self._replications = keys.whole("replications", _DEFAULT, 2, _MOST)

    @abstractmethod
    def _simulator(self, draws: Draws) -> Simulator: ...

    def _count(self, replications: int | None, draws: Draws) -> int:
        n = self._replications if replications is None else replications
        # With fits, chance can be told from the draws only in two pairs of replications.
        return check_whole("replications", n, 4 if draws.used else 2, _MOST)

    def run(
        self,
        replications: int | None = None,
        *,
        precision: float | Mapping[str, float] | None = None,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> Run:
        """Simulate. One seed gives one result, on any number of threads and workers.

        Args:
            replications: How many to run; with `precision`, the most (by default a million).
            precision: Stop once a standard error is at most this share of its mean. Map measures
                to shares, or give one share for a plant's cost (its failures, if nothing costs
                anything) or a net's first sensor.
            seed: Anything that `numpy.random.default_rng` takes.
            workers: `n_jobs` and `progress`.
        """
        randomness = Randomness(seed)
        simulator = self._simulator(randomness.draws)
        names, curves = simulator.program.measures, simulator.program.curves
        target = _Precision(precision, names, self._main)
        if replications is None and precision is not None:
            replications = _FOR_PRECISION
        paired = min(sum("." not in name for name in names), _MOST_PAIRED)
        moments = Moments(len(names) + len(curves), paired, DRAWS * randomness.draws.used)
        enough = None if precision is None else target.enough
        Experiment([simulator], [slice(None)], randomness.streams).gather(
            self._count(replications, randomness.draws), moments, enough=enough, **workers
        )
        notes = [*target.shortfalls(moments), *self._notes]
        table = moments.table()
        if randomness.draws.used:
            notes.append("Means are averaged over the uncertainty of the fits.")
        if table.isna().any(axis=None):
            notes.append("Where parameter_stderr is NaN, chance hides it. Use more replications.")
        points = pd.MultiIndex.from_tuples(curves, names=["sensor", "time"])
        return Run(
            measures=table[: len(names)].set_axis(pd.Index(names, name="measure")),
            curves=table[len(names) :].set_axis(points),
            correlation=pd.DataFrame(moments.correlation, names[:paired], names[:paired]),
            replications=moments.n,
            notes=tuple(notes),
        )

    def sweep(
        self,
        values: Mapping[str, Iterable[Any]],
        measures: str | Sequence[str] | None = None,
        *,
        replications: int | None = None,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> pd.DataFrame:
        """Run every combination of values, with common random numbers.

        Returns:
            One row for each combination and measure (by default the overall ones). `difference`
            is from the first combination; its standard error is that of the paired differences.
        """
        points = searching.combinations(values)
        return searching.compare(self, points, measures, replications, Randomness(seed), workers)

    def optimize(
        self,
        measure: str | None = None,
        *,
        choices: Mapping[str, Iterable[Any]] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        maximize: bool = False,
        replications: int | None = None,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> searching.Optimum:
        """Find the values with the least mean of a measure, with common random numbers.

        Args:
            measure: By default as for `precision` in `run`.
            choices: The values to try, for each key that takes only some.
            bounds: The least and the greatest value, for each key that may take any between.
            maximize: Look for the greatest mean instead.
        """
        goal = searching.Goal(self._main if measure is None else measure, maximize)
        return searching.optimize(self, goal, choices, bounds, replications, seed, workers)

    def _traced(self, replication: int, seed: Seed) -> NDArray[np.void]:
        randomness, first = Randomness(seed), check_count("replication", replication, 0)
        simulator = self._simulator(randomness.draws)
        return simulator.trace(*assigned(randomness.streams, range(first, first + 1)))


class _Precision:
    def __init__(self, given: object, names: list[str], main: str) -> None:
        shares = {} if given is None else given if isinstance(given, Mapping) else {main: given}
        if given is not None and not shares:
            raise ModelError("precision is empty. Give a share for at least one measure.")
        self.names = [check_name("precision", name, names, "a measure") for name in shares]
        self.columns = [names.index(name) for name in self.names]
        self.shares = np.array(
            [check_number("precision", share, positive=True, most=1) for share in shares.values()]
        )

    def _state(self, moments: Moments) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which targets are met, and which no number of replications would meet."""
        chance, few_draws, spread = (part[self.columns] for part in moments.variances())
        allowed = (self.shares * moments.mean[self.columns]) ** 2
        # A measure that has not varied yet may be waiting for a rare event.
        trusted = (chance + few_draws > 0) | (moments.n >= 10_000)
        met = (chance + few_draws <= allowed) & (allowed > 0) & trusted
        return met, (spread / DRAWS > allowed) & (chance < few_draws / 10)

    def enough(self, moments: Moments) -> bool:
        if moments.n < 100:
            return False
        return bool(np.logical_or(*self._state(moments)).all())

    def shortfalls(self, moments: Moments) -> list[str]:
        notes = []
        for name, share, met, stuck in zip(
            self.names, self.shares, *self._state(moments), strict=True
        ):
            if not met:
                remedy = "the fit is too uncertain for that" if stuck else "allow more"
                notes.append(
                    f"{name} did not reach a precision of {share:g} in {moments.n:,} "
                    f"replications: {remedy}."
                )
                warnings.warn(notes[-1], ImperfectWarning, stacklevel=3)
        return notes
