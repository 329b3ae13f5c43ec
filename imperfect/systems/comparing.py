"""Several versions of a simulated model, side by side on the same random numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imperfect.logs.noted import noted
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers
from imperfect.systems.precision import rare_events
from imperfect.systems.replications import DRAWS, Experiment, Randomness
from imperfect.systems.results import Moments
from imperfect.systems.searching import Measures, Point, at_point, chosen_measures, index_of

if TYPE_CHECKING:
    from imperfect.systems.simulated import Simulated


def compare(
    model: Simulated,
    replications: int | None,
    seed: int,
    randomness: Randomness,
    workers: Workers,
    points: list[Point],
    measures: Measures,
) -> pd.DataFrame:
    simulators, notes = [], list[str]()
    for point in points:
        with at_point(point):
            version = model.at(point)
            simulators.append(version._simulator(randomness.draws))
        notes += version._notes
    programs = [simulator.program for simulator in simulators]
    chosen = chosen_measures(measures, [program.measures for program in programs])
    # Each version gives its measures, and then the counts of the priced events behind them.
    priced = [{k: v for m in chosen for k, v in p.stakes.get(m, {}).items()} for p in programs]
    columns = [
        [*map(program.measures.index, chosen), *counters.values()]
        for program, counters in zip(programs, priced, strict=True)
    ]
    is_measure = np.concatenate([np.arange(len(own)) < len(chosen) for own in columns])

    def with_differences(rows: Floats) -> Floats:
        own = rows[:, is_measure]
        differences = own - np.tile(own[:, : len(chosen)], len(points))
        return np.hstack([own, differences, rows[:, ~is_measure]])

    n = len(points) * len(chosen)
    moments = Moments(n + len(is_measure), 0, DRAWS * randomness.draws.used)
    Experiment(simulators, columns, randomness.streams).gather(
        model._count(replications, randomness.draws), moments, with_differences, **workers
    )
    names = [name for counters in priced for name in counters]
    rare = rare_events(moments, ((name, 2 * n + i) for i, name in enumerate(names)))
    table, index = moments.table(), index_of(points, chosen)
    paired = table[n : 2 * n].add_prefix("difference_")
    paired = paired.rename(columns={"difference_mean": "difference"})
    both = pd.concat([table[:n].set_axis(index), paired.set_axis(index)], axis=1)
    both.attrs["seed"] = seed
    return noted(both, [*rare, *notes])
