"""What can be done with a plant or a net: run it, sweep it, optimise it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.keys import Keys, as_float, check_options, check_whole
from imperfect.limits import COUNT_LIMIT
from imperfect.messages import Note, noted
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers, check_count, seeds_of
from imperfect.numerics.streams import Seed
from imperfect.systems import searching
from imperfect.systems.engine.simulator import Simulator
from imperfect.systems.lives import Draws
from imperfect.systems.model import ModelKeys, SystemModel
from imperfect.systems.replications import (
    AVERAGED,
    DRAWS,
    Experiment,
    Precision,
    Randomness,
    Watched,
    assigned,
    named_seed,
    rare_events,
)
from imperfect.systems.results import Moments, Run
from imperfect.systems.searching import Measures, Point, at_point, chosen_measures, index_of

_DEFAULT, _FOR_PRECISION = 1000, 10**6
_MOST_PAIRED = 200

Amounts = str | Sequence[str] | Mapping[str, float]


class CommonKeys(ModelKeys, total=False):
    """Keys of both simulated models.

    Attributes:
        warmup: Nothing is measured before this time.
        replications: How many to run, unless a call says otherwise. By default 1,000.
        max_events: A replication with more is taken never to end. By default ten million, or
            1,000 for each part or initial token if that is more.
    """

    warmup: float
    replications: int
    max_events: int


class Simulated(SystemModel):
    def _read(self, keys: Keys) -> None:
        self._replications = keys.whole("replications", _DEFAULT, 2, COUNT_LIMIT)

    @abstractmethod
    def _simulator(self, draws: Draws) -> Simulator: ...

    def _count(self, replications: int | None, draws: Draws, may_stop: bool = False) -> int:
        n = self._replications if replications is None else replications
        # With fits, chance can be told from the draws only in two pairs of replications.
        least = 4 if draws.used else 2
        if not may_stop and as_float(n) >= COUNT_LIMIT:
            check_count("replications", n, least)
        return check_whole("replications", n, least, COUNT_LIMIT)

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
                anything) or a net's first sensor. An availability above a half is judged by the
                downtime. For up to 10,000 replications it goes on while an event behind the
                measure has been seen under 10 times.
            seed: Anything that `numpy.random.default_rng` takes. The result has the one used.
            workers: `n_jobs` and `progress`.
        """
        check_options(workers, "replications", "precision")
        randomness = Randomness(seed := named_seed(seed))
        simulator = self._simulator(randomness.draws)
        program = simulator.program
        names, curves = program.measures, program.curves
        target = Precision(precision, program, self._main)
        if replications is None and precision is not None:
            replications = _FOR_PRECISION
        paired = min(sum("." not in name for name in names), _MOST_PAIRED)
        moments = Moments(int(program.fields["columns"]), paired, DRAWS * randomness.draws.used)
        enough = None if precision is None else target.enough
        Experiment([simulator], [slice(None)], randomness.streams).gather(
            self._count(replications, randomness.draws, bool(enough)),
            moments,
            enough=enough,
            **workers,
        )
        watched = [Watched.of(program, name, column) for column, name in enumerate(names)]
        notes = [*target.shortfalls(moments), *rare_events(moments, watched), *self._notes]
        table = moments.table()[: len(names) + len(curves)]
        if randomness.draws.used:
            notes.append(AVERAGED)
        if table.isna().any(axis=None):
            text = "Where parameter_stderr is NaN, chance hides it. Use more replications."
            notes.append(Note("parameter-stderr-hidden", text))
        points = pd.MultiIndex.from_tuples(curves, names=["sensor", "time"])
        return Run(
            measures=table[: len(names)].set_axis(pd.Index(names, name="measure")),
            curves=table[len(names) :].set_axis(points),
            correlation=pd.DataFrame(moments.correlation, names[:paired], names[:paired]),
            replications=moments.n,
            notes=tuple(notes),
            seed=seed,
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
            The table prints its `attrs["notes"]`, and `attrs["seed"]` repeats it.
        """
        check_options(workers, "values", "measures", "replications")
        points, randomness = searching.combinations(values), Randomness(seed := named_seed(seed))
        return compare(self, replications, seed, randomness, workers, points, measures)

    def optimize(
        self,
        measure: str | None = None,
        *,
        choices: Mapping[str, Iterable[Any]] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        maximize: bool | None = None,
        replications: int | None = None,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> searching.Optimum:
        """Find the values with the best mean of a measure, with common random numbers.

        Args:
            measure: By default as for `precision` in `run`.
            choices: The values to try, for each key that takes only some.
            bounds: The least and the greatest value, for each key that may take any between.
            maximize: Whether the greatest mean is best, or the least. By default the greatest for
                an availability, and the least for anything else.
        """
        check_options(workers, "measure", "choices", "bounds", "maximize", "replications")
        goal = searching.Goal.read(self._main if measure is None else measure, maximize)
        search, check = map(Randomness, seeds_of(seed := named_seed(seed), 2))
        check.draws = search.draws
        versions = partial(compare, self, replications, seed)
        first, again = partial(versions, search, workers), partial(versions, check, workers)
        return searching.optimize(self, goal, choices, bounds, first, again)

    def _traced(self, replication: int, seed: int) -> NDArray[np.void]:
        randomness, first = Randomness(seed), check_count("replication", replication, 0)
        simulator = self._simulator(randomness.draws)
        return simulator.trace(*assigned(randomness.streams, range(first, first + 1)))


def compare(
    model: Simulated,
    replications: int | None,
    seed: int,
    randomness: Randomness,
    workers: Workers,
    points: list[Point],
    measures: Measures,
) -> pd.DataFrame:
    """Several versions of a model, side by side on the same random numbers."""
    simulators, notes = [], list[str]()
    for point in points:
        with at_point(point):
            version = model.at(point)
            simulators.append(version._simulator(randomness.draws))
        notes += version._notes
    programs = [simulator.program for simulator in simulators]
    chosen = chosen_measures(measures, [program.measures for program in programs])
    # Each version gives its measures, and then the counts of the events behind them.
    n, columns, watched = len(points) * len(chosen), [], []
    counted = 2 * n  # where they are among the moments, after the measures and their differences
    for v, program in enumerate(programs):
        own = [Watched.of(program, name, program.measures.index(name)) for name in chosen]
        read = [m.causes for m in own] + [np.array(m.unseen.columns) for m in own if m.unseen]
        counters = np.unique(np.concatenate(read))
        place = np.zeros(int(program.fields["columns"]), int)
        place[counters] = counted + np.arange(len(counters))
        for i, m in enumerate(own):
            stakes, causes = {name: place[at] for name, at in m.stakes.items()}, place[m.causes]
            unseen = m.unseen and m.unseen._replace(columns=place[m.unseen.columns].tolist())
            watched.append(Watched(m.name, v * len(chosen) + i, stakes, causes, unseen))
        columns.append([*(m.column for m in own), *counters.tolist()])
        counted += len(counters)
    is_measure = np.concatenate([np.arange(len(own)) < len(chosen) for own in columns])

    def with_differences(rows: Floats) -> Floats:
        own = rows[:, is_measure]
        differences = own - np.tile(own[:, : len(chosen)], len(points))
        return np.hstack([own, differences, rows[:, ~is_measure]])

    moments = Moments(n + len(is_measure), 0, DRAWS * randomness.draws.used)
    Experiment(simulators, columns, randomness.streams).gather(
        model._count(replications, randomness.draws), moments, with_differences, **workers
    )
    table, index = moments.table(), index_of(points, chosen)
    paired = table[n : 2 * n].add_prefix("difference_")
    paired = paired.rename(columns={"difference_mean": "difference"})
    both = pd.concat([table[:n].set_axis(index), paired.set_axis(index)], axis=1)
    both.attrs["seed"] = seed
    return noted(both, [*rare_events(moments, watched), *notes])
