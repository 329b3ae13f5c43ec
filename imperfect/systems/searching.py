"""Sweeps and optimisation: several versions of a model on the same random numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers, seeds_of
from imperfect.numerics.streams import Seed
from imperfect.systems.keys import Keys, as_list, blaming, check_name, check_number, refuse
from imperfect.systems.replications import DRAWS, Experiment, Randomness
from imperfect.systems.results import Moments

if TYPE_CHECKING:
    from imperfect.systems.simulated import Simulated

Point = dict[str, Any]
_MOST_POINTS = 10_000
_GRID, _ROUNDS = 7, 4  # each round narrows a range to a third
_RIVALS = 12


class Goal(NamedTuple):
    measure: str
    maximize: bool


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best values found.

    Attributes:
        values: The values, as `at` takes them.
        mean: The measure there. It comes from fresh random numbers, so winning does not flatter it.
        stderr: Its standard error.
        table: Those values and their closest rivals on the fresh numbers, as from `sweep`.
    """

    values: Point
    mean: float
    stderr: float
    table: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        values = ", ".join(f"{key}={_label(value)}" for key, value in self.values.items())
        head = f"{self.table.index[0][-1]} {self.mean:.6g} ± {self.stderr:.2g} at {values}"
        return "\n".join([head, *self.notes])


def combinations(values: Mapping[str, Iterable[Any]], path: str = "values") -> list[Point]:
    lists = {}
    for key, given in Keys(values, path).given.items():
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        lists[key] = list(given) if several else []
        if not lists[key]:
            raise refuse(f"{path}.{key}", "a list of the values to try", given)
    if not lists or math.prod(map(len, lists.values())) > _MOST_POINTS:
        raise ModelError(f"{path} must have at least one key, and at most 10,000 combinations.")
    return [dict(zip(lists, point, strict=True)) for point in product(*lists.values())]


def compare(
    model: Simulated,
    points: list[Point],
    measures: str | Sequence[str] | None,
    replications: int | None,
    randomness: Randomness,
    workers: Workers,
) -> pd.DataFrame:
    simulators = []
    for point in points:
        with blaming("at " + ", ".join(f"{key}={_label(v)}" for key, v in point.items())):
            simulators.append(model.at(point)._simulator(randomness.draws))
    known = [simulator.program.measures for simulator in simulators]
    everywhere = set.intersection(*map(set, known))
    common = [name for name in known[0] if name in everywhere]
    chosen = [name for name in common if "." not in name] if measures is None else as_list(measures)
    if not chosen:
        raise ModelError("there is no measure to compare. Name at least one.")
    for name in chosen:
        check_name("measure", name, common, "a measure")

    def with_differences(rows: Floats) -> Floats:
        return np.hstack([rows, rows - np.tile(rows[:, : len(chosen)], len(points))])

    n = len(points) * len(chosen)
    moments = Moments(2 * n, 0, DRAWS * randomness.draws.used)
    columns = [[names.index(name) for name in chosen] for names in known]
    Experiment(simulators, columns, randomness.streams).gather(
        model._count(replications, randomness.draws), moments, with_differences, **workers
    )
    table = moments.table()
    paired = table[n:].add_prefix("difference_").rename(columns={"difference_mean": "difference"})
    rows = [(*map(_label, point.values()), name) for point in points for name in chosen]
    index = pd.MultiIndex.from_tuples(rows, names=[*points[0], "measure"])
    return pd.concat([table[:n].set_axis(index), paired.set_axis(index)], axis=1)


def _label(value: object) -> object:
    return value if isinstance(value, Real | str) else repr(value)


def optimize(
    model: Simulated,
    goal: Goal,
    choices: Mapping[str, Iterable[Any]] | None,
    bounds: Mapping[str, tuple[float, float]] | None,
    replications: int | None,
    seed: Seed,
    workers: Workers,
) -> Optimum:
    """Each combination of choices has a grid over the bounds, which closes in on its best point."""
    limits = {key: _range(key, given) for key, given in Keys(bounds or {}, "bounds").given.items()}
    if not (choices or limits):
        raise ModelError("there is nothing to optimise. Pass choices=, bounds= or both.")
    branches = combinations(choices, "choices") if choices else [{}]
    if twice := set(limits) & set(branches[0]):
        raise ModelError(f"{min(twice)} is in both choices and bounds. Leave it in one.")
    search, check = map(Randomness, seeds_of(seed, 2))
    check.draws = search.draws
    sign = -1 if goal.maximize else 1
    ranges: list[Ranges] = [limits] * len(branches)
    tried: dict[str, tuple[float, Point]] = {}
    for _ in range(_ROUNDS if limits else 1):
        grids = [
            [branch | at for at in _grid(r)] for branch, r in zip(branches, ranges, strict=True)
        ]
        new = [point for grid in grids for point in grid if repr(point) not in tried]
        means = compare(model, new, goal.measure, replications, search, workers)["mean"]
        tried |= {repr(p): (sign * mean, p) for p, mean in zip(new, means, strict=True)}
        leaders = [min(grid, key=lambda point: tried[repr(point)][0]) for grid in grids]
        ranges = [_around(best, r, limits) for best, r in zip(leaders, ranges, strict=True)]
    ranked = [point for _, point in sorted(tried.values(), key=lambda pair: pair[0])]
    leaders.sort(key=lambda point: tried[repr(point)][0])
    finalists = {repr(point): point for point in ranked[:_RIVALS] + leaders[:_RIVALS]}
    table = compare(model, list(finalists.values()), goal.measure, replications, check, workers)
    notes = _remarks(table, sign, ranked[0], limits)
    return Optimum(
        ranked[0], float(table["mean"].iloc[0]), float(table["stderr"].iloc[0]), table, notes
    )


Ranges = Mapping[str, tuple[float, float]]


def _range(key: str, given: object) -> tuple[float, float]:
    ends = [check_number(f"bounds.{key}", end, signed=True) for end in as_list(given)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise refuse(f"bounds.{key}", "a least and a greater value", given)
    return ends[0], ends[1]


def _grid(ranges: Ranges) -> list[Point]:
    # Rounding lets a later grid meet the points of an earlier one exactly.
    axes = {key: [_rounded(x) for x in np.linspace(*ends, _GRID)] for key, ends in ranges.items()}
    return combinations(axes, "bounds") if axes else [{}]


def _rounded(x: float) -> float:
    return float(f"{x:.10g}")


def _around(point: Point, ranges: Ranges, limits: Ranges) -> Ranges:
    steps = {key: (high - low) / (_GRID - 1) for key, (low, high) in ranges.items()}
    return {
        key: (max(point[key] - step, limits[key][0]), min(point[key] + step, limits[key][1]))
        for key, step in steps.items()
    }


def _remarks(table: pd.DataFrame, sign: int, best: Point, limits: Ranges) -> tuple[str, ...]:
    excess, margin = sign * table["difference"].iloc[1:], 2 * table["difference_stderr"].iloc[1:]
    notes = []
    if (excess < -margin).any():
        notes.append(
            "A rival did better on fresh random numbers: see table. Use more replications."
        )
    elif ties := int((excess <= margin).sum()):
        notes.append(
            f"{ties} of its {len(excess)} closest rivals cannot be told from it: see table."
        )
    for key, ends in limits.items():
        if best[key] in map(_rounded, ends):
            notes.append(f"{key} is on its bound, so a better value may lie beyond.")
    return tuple(notes)
