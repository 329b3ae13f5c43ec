"""Sweeps and optimisation, whether a model's versions are simulated or solved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice, product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.errors import ModelError
from imperfect.keys import Keys, as_list, blaming, check_name, check_number, refuse
from imperfect.limits import MAX_COMBINATIONS
from imperfect.messages import Note
from imperfect.systems.model import SystemModel
from imperfect.systems.results import footer

Point = dict[str, Any]
Ranges = Mapping[str, tuple[float, float]]
Measures = str | Sequence[str] | None
Compare = Callable[[list[Point], Measures], pd.DataFrame]  # gives the table of a sweep
_GRID, _ROUNDS = 7, 4  # each round narrows a range to a third
_RIVALS = 12
_SAME = 1e-10  # means that differ by less do so by rounding


class Goal(NamedTuple):
    measure: str
    maximize: bool

    @classmethod
    def read(cls, measure: object, maximize: object) -> Goal:
        if isinstance(measure, Mapping):
            raise ModelError(
                "the first argument of optimize is the measure. Pass the values to try as "
                "choices={...}, or their ranges as bounds={...}."
            )
        if not isinstance(measure, str):
            raise refuse("measure", "the name of a measure", measure)
        usual = measure.rpartition(".")[2] == "availability"
        return cls(measure, Keys({"maximize": maximize}, "").flag("maximize", usual))


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best values found.

    Attributes:
        values: The values, as `at` takes them.
        mean: The measure there. It comes from fresh random numbers, so winning does not flatter it.
        stderr: Its standard error.
        table: Those values and their closest rivals on the fresh numbers, as from `sweep`.
        maximize: Whether the greatest mean was looked for, or the least.
        seed: The seed that repeats the search. None if nothing was random.
    """

    values: Point
    mean: float
    stderr: float
    table: pd.DataFrame
    notes: tuple[Note, ...]
    maximize: bool
    seed: int | None

    @printed
    def __repr__(self) -> str:
        values = ", ".join(f"{key}={_label(value)}" for key, value in self.values.items())
        goal = f"{'greatest' if self.maximize else 'least'} {self.table.index[0][-1]}"
        head = f"{goal} {self.mean:.6g} ± {self.stderr:.2g} at {values}"
        return "\n".join([visible(head), *footer(self.notes, self.seed)])


def combinations(values: Mapping[str, Iterable[Any]], path: str = "values") -> list[Point]:
    lists = {}
    for key, given in Keys(values, path).given.items():
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        lists[key] = list(islice(given, MAX_COMBINATIONS + 1)) if several else []
        if not lists[key]:
            raise refuse(f"{path}.{key}", "a list of the values to try", given)
    if not lists or math.prod(map(len, lists.values())) > MAX_COMBINATIONS:
        raise ModelError(
            f"{path} must have at least one key, and at most {MAX_COMBINATIONS:,} combinations."
        )
    return [dict(zip(lists, point, strict=True)) for point in product(*lists.values())]


def at_point(point: Point) -> AbstractContextManager[None]:
    return blaming("at " + ", ".join(f"{key}={_label(value)}" for key, value in point.items()))


def chosen_measures(measures: Measures, known: Sequence[Sequence[str]]) -> list[str]:
    """Those asked for, or else the overall ones. Every version must have them."""
    everywhere = set.intersection(*map(set, known))
    common = [name for name in known[0] if name in everywhere]
    chosen = [name for name in common if "." not in name] if measures is None else as_list(measures)
    if not chosen:
        raise ModelError("there is no measure to compare. Name at least one.")
    return [check_name("measure", name, common, "a measure") for name in chosen]


def index_of(points: list[Point], measures: list[str]) -> pd.MultiIndex:
    rows = [(*map(_label, point.values()), name) for point in points for name in measures]
    return pd.MultiIndex.from_tuples(rows, names=[*points[0], "measure"])


def _label(value: object) -> object:
    return value if isinstance(value, Real | str) else repr(value)


def optimize(
    model: SystemModel,
    goal: Goal,
    choices: Mapping[str, Iterable[Any]] | None,
    bounds: Mapping[str, tuple[float, float]] | None,
    search: Compare,
    check: Compare,
) -> Optimum:
    """Each combination of choices has a grid over the bounds, which closes in on its best point."""
    limits = {key: _range(key, given) for key, given in Keys(bounds or {}, "bounds").given.items()}
    if not (choices or limits):
        raise ModelError("there is nothing to optimise. Pass choices=, bounds= or both.")
    branches = combinations(choices, "choices") if choices else [{}]
    if twice := set(limits) & set(branches[0]):
        raise ModelError(f"{min(twice)} is in both choices and bounds. Leave it in one.")
    _check_continuous(model, branches[0], limits)
    sign = -1 if goal.maximize else 1
    ranges: list[Ranges] = [limits] * len(branches)
    tried: dict[str, tuple[float, Point]] = {}
    for _ in range(_ROUNDS if limits else 1):
        grids = [
            [branch | at for at in _grid(r)] for branch, r in zip(branches, ranges, strict=True)
        ]
        new = [point for grid in grids for point in grid if repr(point) not in tried]
        means = search(new, goal.measure)["mean"]
        tried |= {repr(p): (sign * mean, p) for p, mean in zip(new, means, strict=True)}
        leaders = [min(grid, key=lambda point: tried[repr(point)][0]) for grid in grids]
        ranges = [_around(best, r, limits) for best, r in zip(leaders, ranges, strict=True)]
    ranked = [point for _, point in sorted(tried.values(), key=lambda pair: pair[0])]
    leaders.sort(key=lambda point: tried[repr(point)][0])
    finalists = {repr(point): point for point in ranked[:_RIVALS] + leaders[:_RIVALS]}
    table = check(list(finalists.values()), goal.measure)
    notes = (
        *_on_rivals(table, sign),
        *_on_keys(list(tried.values()), ranked[0], limits, goal.measure),
        *table.attrs["notes"],
    )
    mean, stderr = (float(table[column].iloc[0]) for column in ("mean", "stderr"))
    return Optimum(ranked[0], mean, stderr, table, notes, goal.maximize, table.attrs["seed"])


def _check_continuous(model: SystemModel, branch: Point, limits: Ranges) -> None:
    """A key is for whole numbers if it takes its least, but none beside it and none between."""
    lows = branch | {key: low for key, (low, _) in limits.items()}
    for key, (low, high) in limits.items():
        step = min(high - low, 1) / 1024
        others = low + (high - low) / math.pi, low + step, low - step
        if not any(_accepts(model, lows | {key: x}) for x in others) and _accepts(model, lows):
            raise ModelError(
                f"{key} takes only whole numbers, and bounds tries any between. List its values "
                "in choices."
            )


def _accepts(model: SystemModel, point: Point) -> bool:
    try:
        model.at(point)
    except ModelError:  # it comes again in the search, with its point
        return False
    return True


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


def _on_rivals(table: pd.DataFrame, sign: int) -> Iterator[Note]:
    excess, margin = sign * table["difference"].iloc[1:], 2 * table["difference_stderr"].iloc[1:]
    margin = margin + _SAME * abs(table["mean"].iloc[0])
    if (excess < -margin).any():
        text = "A rival did better on fresh random numbers: see table. Use more replications."
        yield Note("rival-better", text)
    elif ties := int((excess <= margin).sum()):
        text = f"{ties} of its {len(excess)} closest rivals cannot be told from it: see table."
        yield Note("rivals-tied", text, rivals=ties)


def _on_keys(
    tried: list[tuple[float, Point]], best: Point, limits: Ranges, measure: str
) -> Iterator[Note]:
    for key in best:
        others = {k: _label(value) for k, value in best.items() if k != key}
        along = [mean for mean, at in tried if all(_label(at[k]) == v for k, v in others.items())]
        if len(along) > 1 and math.isclose(min(along), max(along), rel_tol=_SAME):
            yield Note("no-difference", f"{key} made no difference to {measure}.", key=key)
        elif best[key] in map(_rounded, limits.get(key, ())):
            text = f"{key} is on its bound, so a better value may lie beyond."
            yield Note("on-bound", text, key=key)
