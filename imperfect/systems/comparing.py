"""Several versions of a simulated model, side by side on the same random numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imperfect.messages.tables import noted
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers
from imperfect.systems.precision import Watched, rare_events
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
    # Each version gives its measures, and then the counts of the events behind them.
    n, columns, watched = len(points) * len(chosen), [], []
    counted = 2 * n  # where they are among the moments, after the measures and their differences
    for v, program in enumerate(programs):
        own = [Watched.of(program, name, program.measures.index(name)) for name in chosen]
        counters = dict.fromkeys(c for m in own for c in (*m.stakes.values(), *m.causes.values()))
        counters |= dict.fromkeys(c for m in own if m.unseen for c in m.unseen.columns)
        place = {column: counted + i for i, column in enumerate(counters)}
        for i, m in enumerate(own):
            stakes, causes = ({k: place[c] for k, c in d.items()} for d in (m.stakes, m.causes))
            unseen = m.unseen and m.unseen._replace(columns=[place[c] for c in m.unseen.columns])
            watched.append(Watched(m.name, v * len(chosen) + i, stakes, causes, unseen))
        columns.append([*(m.column for m in own), *counters])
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
    rare = rare_events(moments, watched)
    table, index = moments.table(), index_of(points, chosen)
    paired = table[n : 2 * n].add_prefix("difference_")
    paired = paired.rename(columns={"difference_mean": "difference"})
    both = pd.concat([table[:n].set_axis(index), paired.set_axis(index)], axis=1)
    both.attrs["seed"] = seed
    return noted(both, [*rare, *notes])
