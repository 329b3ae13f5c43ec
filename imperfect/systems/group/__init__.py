"""Opportunistic maintenance without simulation."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, get_args

import numpy as np
import pandas as pd

from imperfect.baselines.distribution import Distribution
from imperfect.console import printed
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.keys import Keys, check_options, refuse
from imperfect.messages.notes import Note
from imperfect.messages.tables import noted
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers, check_count, in_workers, seeds_of
from imperfect.numerics.streams import Seed
from imperfect.systems import searching
from imperfect.systems.engine.tables import Span
from imperfect.systems.group import opportunities
from imperfect.systems.group.opportunities import Clock, Member, others_of
from imperfect.systems.group.renewal import TOLERANCE, Counts, Hazard, expected_counts
from imperfect.systems.lives import Draws, LifeLike, ProcessLife, life_notes, read_life
from imperfect.systems.model import ModelKeys, SystemModel
from imperfect.systems.plant import Plant
from imperfect.systems.replications import AVERAGED, named_seed
from imperfect.systems.results import Result

Method = Literal["exact", "winning-ratio", "winning-ratio-exact", "scale-matched", "balanced"]
METHODS: tuple[str, ...] = get_args(Method)
_FITTED = {
    "winning-ratio": opportunities.winning_ratio,
    "winning-ratio-exact": opportunities.exact_winning_ratio,
    "scale-matched": opportunities.scale_matched,
}
_COUNTS = ("failures", "opportunistic", "scheduled", "replacements", "cost")


class GroupComponent(TypedDict, total=False):
    life: LifeLike
    count: int
    failure_cost: float
    replacement_cost: float


class GroupKeys(ModelKeys, total=False):
    components: Mapping[str, GroupComponent]
    age_limit: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """Its `stderr` is the numerical error. An approximation's `measures` also have `coupled`, the
    exact value, and the `error` against that.

    Attributes:
        clocks: For an approximation, the `scale` and `shape` of each component's opportunities.
    """

    clocks: pd.DataFrame


class Group(SystemModel):
    """Parts that are all replaced when any of them fails, or when they reach an age limit.

    Args:
        horizon: The time over which events are counted. See also `closed`.
        age_limit: The time from one renewal to a scheduled one. By default there is none.
        components: For each name a `life`, and optionally a `count`, a `failure_cost` and a
            `replacement_cost`.
    """

    _known = tuple(GroupKeys.__annotations__)

    def __init__(self, **keys: Unpack[GroupKeys]) -> None:
        super().__init__(**keys)

    def _read(self, keys: Keys) -> None:
        self._given, members, prices = keys, [], []
        self._notes = ()
        for name, given, path in keys.named("components", required=True):
            table = Keys(given, path, GroupComponent.__annotations__)
            life = read_life(table.get("life"), table.at("life"), self._load)
            if not isinstance(life, Distribution | ProcessLife):
                raise refuse(table.at("life"), "random: a distribution, a process or a fit", life)
            self._notes += tuple(life_notes(life, table.at("life")))
            members.append(Member(name, table.whole("count", 1), life))
            prices.append((table.number("failure_cost"), table.number("replacement_cost")))
        self._members, self._main = members, "cost" if np.any(prices) else "failures"
        self._equations = _Equations(Span.read(keys), keys.limit("age_limit"), np.array(prices))

    def solve(
        self,
        method: Method = "exact",
        *,
        draws: int = 200,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> Solution:
        """The expected counts and cost, from the renewal equations.

        Args:
            method: `"exact"` solves the coupled group. The others solve one part at a time, with
                one clock for the failures of all the rest: a Weibull clock (`"winning-ratio"`,
                `"winning-ratio-exact"`) or an exponential one (`"scale-matched"`, `"balanced"`).
            draws: If a life is a fit, the result is averaged over this many of its draws.
            seed: For those draws.
        """
        check_options(workers, "method", "draws")
        seed = named_seed(seed)
        method = Keys({"method": method}, "").choice("method", METHODS)  # type: ignore[assignment]
        values = Draws(check_count("draws", draws, 2), seeds_of(seed, 1)[0])
        found, errors, clocks = self._equations.solve(method, self._members)
        notes = list(self._notes)
        if errors > TOLERANCE:
            text = f"The finest grid leaves an error of {errors:.1g} in a count: see stderr."
            notes.insert(0, Note("grid-error", text, error=float(errors)))
            warnings.warn(notes[0], ImperfectWarning, stacklevel=2)
        versions = [
            [m._replace(life=values.apply(m.life, i)) for m in self._members]  # type: ignore[arg-type]
            for i in range(values.n)
        ]
        if values.used:
            solved = in_workers(
                partial(self._equations.solve, method), versions, "draws", **workers
            )
            tables = pd.concat(table for table, _, _ in solved).groupby(level=0, sort=False)
            found, spread = tables.mean(), tables["mean"].std()
            found["stderr"] = np.hypot(found["stderr"], spread / np.sqrt(values.n))
            found["parameter_stderr"] = spread
            notes.append(AVERAGED)
        rows = [(clock.scale, clock.shape) for clock in clocks]
        names = pd.Index([member.name for member in self._members][: len(rows)], name="component")
        table = pd.DataFrame(rows, names, ["scale", "shape"])
        used = seed if values.used else None
        return Solution(measures=found, clocks=table, notes=tuple(notes), seed=used)

    def sweep(
        self,
        values: Mapping[str, Iterable[Any]],
        measures: str | Sequence[str] | None = None,
        *,
        method: Method = "exact",
        draws: int = 200,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> pd.DataFrame:
        """Solve every combination of values. The table is that of `Plant.sweep`."""
        check_options(workers, "values", "measures", "method", "draws")
        solve = partial(Group.solve, method=method, draws=draws, seed=named_seed(seed), **workers)
        return self._compare(solve, searching.combinations(values), measures)

    def optimize(
        self,
        measure: str | None = None,
        *,
        choices: Mapping[str, Iterable[Any]] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        maximize: bool | None = None,
        method: Method = "exact",
        draws: int = 200,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> searching.Optimum:
        """Find the values with the best measure, as `Plant.optimize` does, but by `solve`."""
        check_options(workers, "measure", "choices", "bounds", "maximize", "method", "draws")
        goal = searching.Goal.read(self._main if measure is None else measure, maximize)
        solve = partial(Group.solve, method=method, draws=draws, seed=named_seed(seed), **workers)
        compare = partial(self._compare, solve)
        return searching.optimize(self, goal, choices, bounds, compare, compare)

    def _compare(
        self,
        solve: Callable[[Group], Solution],
        points: list[searching.Point],
        measures: searching.Measures,
    ) -> pd.DataFrame:
        solutions = []
        for point in points:
            with searching.at_point(point):
                solutions.append(solve(self.at(point)))
        chosen = searching.chosen_measures(measures, [list(s.measures.index) for s in solutions])
        rows = [solution.measures.loc[chosen] for solution in solutions]
        for own in rows:
            own["difference"] = own["mean"] - rows[0]["mean"]
            errors = np.hypot(own["stderr"], rows[0]["stderr"])
            own["difference_stderr"] = errors * (own is not rows[0])
        table = pd.concat(rows).set_axis(searching.index_of(points, chosen))
        table.attrs["seed"] = solutions[0].seed
        return noted(table, [note for solution in solutions for note in solution.notes])

    def to_plant(self) -> Plant:
        """The same group as a plant, to simulate it or to add what the equations cannot hold."""
        rules = {"on_failure": "replace", "triggers": "renewal"}
        task = {"tasks": {"at": "renewal", "action": "replace"}}
        keys = {key: value for key, value in self._keys.items() if key != "age_limit"}
        limit = self._keys.get("age_limit")
        if not isinstance(limit, str):  # so that it keeps its name in `at` and in sweeps
            keys["parameters"], limit = self._parameters | {"age_limit": limit}, "$age_limit"
        keys["inspections"] = {"renewal": {"every": limit}}
        components = self._given.get("components")
        written = keys["components"] if isinstance(keys["components"], dict) else components
        keys["components"] = {
            name: {**(written[name] if isinstance(written[name], dict) else table), **rules, **task}
            for name, table in components.items()
            if table is not None
        }
        return Plant._from_file(keys, self._folder)

    @printed
    def __repr__(self) -> str:
        return f"<Group of {', '.join(f'{m.parts} × {m.name}' for m in self._members)}>"


@dataclass(frozen=True)
class _Equations:
    span: Span
    limit: float
    prices: Floats

    def solve(
        self, method: str, members: Sequence[Member]
    ) -> tuple[pd.DataFrame, float, list[Clock]]:
        """The measures, the largest error in a count of cycles, and the clocks."""
        parts = np.array([member.parts for member in members])
        both = np.array(self.counts([member.hazard for member in members]))
        failures, scheduled = both[:, :-1], both[:, -1:] * parts
        opportunistic = failures.sum(axis=1, keepdims=True) * parts - failures
        table = self.table(members, np.array([failures, opportunistic, scheduled]))
        if method == "exact":
            return table, both[1].max(), []
        clocks = self.clocks(method, members)
        alone = np.array([self.alone(*pair) for pair in zip(members, clocks, strict=True)])
        found = self.table(members, alone.T * parts)
        found["coupled"], found["error"] = table["mean"], found["mean"] - table["mean"]
        return found, max(both[1].max(), alone[:, 1].max()), clocks

    def counts(self, hazards: Sequence[Hazard]) -> Counts:
        return expected_counts(hazards, self.limit, self.span.horizon, self.span.closed)

    def alone(self, member: Member, clock: Clock) -> Counts:
        return self.counts([member.life.cumulative_hazard, clock.hazard])

    def clocks(self, method: str, members: Sequence[Member]) -> list[Clock]:
        horizon = self.span.horizon
        if method == "balanced":
            return opportunities.balanced(members, horizon, lambda *a: self.alone(*a).values[0])
        if self.limit == np.inf:
            raise ModelError(f"the method {method!r} matches its clock at age_limit. Give one.")
        return [
            _FITTED[method](member, others_of(member, members), self.limit) for member in members
        ]

    def table(self, members: Sequence[Member], counts: Floats) -> pd.DataFrame:
        """From failures, opportunistic and scheduled; each a value and an error for each member."""
        replacements = counts.sum(axis=0)
        cost = counts[0] * self.prices[:, 0] + replacements * self.prices[:, 1]
        each = np.array([*counts, replacements, cost])
        rows = dict(zip(_COUNTS, each.sum(axis=2), strict=True))
        rows["cost_rate"] = rows["cost"] / self.span.horizon
        for i, member in enumerate(members):
            rows |= {f"{member.name}.{name}": each[j, :, i] for j, name in enumerate(_COUNTS)}
        index = pd.Index(list(rows), name="measure")
        return pd.DataFrame(list(rows.values()), index, ["mean", "stderr"])
