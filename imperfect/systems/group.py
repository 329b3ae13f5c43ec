"""Opportunistic maintenance without simulation, from the renewal equations of competing risks.

A cycle ends at the first risk, or at the age limit s. So renewals have atoms pᵏ at the times ks,
where p is the chance to reach s, and a continuous rest V. The atoms are summed exactly. V is
taken as linear between the points of a grid, which turns its equation into a division of power
series. The grid is halved until the counts stop changing.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, TypedDict, Unpack, cast, get_args

import numpy as np
import pandas as pd

from imperfect.baselines.distribution import Distribution
from imperfect.console import printed
from imperfect.core.dynamics import BaselineDynamics
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.keys import Keys, check_options, refuse
from imperfect.messages import Note, noted
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers, check_count, in_workers, seeds_of
from imperfect.numerics.streams import Seed
from imperfect.systems import searching
from imperfect.systems.engine.tables import Span
from imperfect.systems.lives import Draws, LifeLike, ProcessLife, life_notes, read_life
from imperfect.systems.model import ModelKeys, SystemModel
from imperfect.systems.plant import Plant
from imperfect.systems.replications import AVERAGED, named_seed
from imperfect.systems.results import Result

Hazard = Callable[[Floats], Floats]  # a cumulative hazard

TOLERANCE = 1e-5
_SPENT = 40.0  # a cumulative hazard that nothing outlives
_MOST_CELLS, _MOST_POINTS, _LEAST_STEPS = 1 << 21, 1 << 17, 8
_SAME = 1e-11


class Counts(NamedTuple):
    """Expected numbers of cycles that each risk ends, then of those that the age limit ends."""

    values: Floats
    errors: Floats


def cumulative(hazards: Sequence[Hazard], t: Floats | float) -> Floats:
    values = np.array([hazard(np.atleast_1d(np.asarray(t, np.float64))) for hazard in hazards])
    if not (values >= 0).all():
        raise ModelError("a life's hazard is negative or not a number. Check its parameters.")
    finite: Floats = np.minimum(values, 1e6)
    return finite


def reach(hazards: Sequence[Hazard], limit: float) -> float:
    """The limit, or an earlier age by which every cycle is over."""
    ages = limit * 2.0 ** -np.arange(0, 200, 0.125)
    spent = cumulative(hazards, ages).sum(axis=0) >= _SPENT
    return float(ages[spent][-1]) if spent.any() else limit


def mesh(length: float, points: int) -> Floats:
    """Ages that crowd towards 0, where a hazard may be unbounded."""
    x = np.linspace(0, 1, points + 1)
    return np.union1d(x, x**8) * length


class _Cycle:
    """For each risk, the chance G(t) that it ends a cycle by age t, and the integral of that."""

    def __init__(self, hazards: Sequence[Hazard], length: float, points: int) -> None:
        self.ages = mesh(length, points)
        each = cumulative(hazards, self.ages)
        total, steps = each.sum(axis=0), np.diff(each)
        shares = steps / np.maximum(steps.sum(axis=0), 1e-300)
        ending = -np.exp(-total[:-1]) * np.expm1(-np.diff(total))
        self.chances = _running(shares * ending)
        self.areas = _running((self.chances[:, 1:] + self.chances[:, :-1]) / 2 * np.diff(self.ages))
        self.survival = math.exp(-total[-1])

    def chance(self, t: Floats) -> Floats:
        return np.array([np.interp(t, self.ages, row) for row in self.chances])

    def average(self, risk: int, edges: Floats) -> Floats:
        """The mean of G between each two edges. It is 0 before age 0, and constant past the end."""
        t = np.maximum(edges, 0.0)
        at, row = np.searchsorted(self.ages, t, side="right") - 1, self.chances[risk]
        area = (
            self.areas[risk, at]
            + (t - self.ages[at]) * (row[at] + np.interp(t, self.ages, row)) / 2
        )
        averages: Floats = np.diff(area) / np.diff(edges)
        return averages


def _running(steps: Floats) -> Floats:
    return np.hstack([np.zeros((len(steps), 1)), np.cumsum(steps, axis=1)])


def _divide(top: Floats, weights: Floats) -> Floats:
    """The series top / (1 − weights). Damping keeps the transform from wrapping around."""
    from scipy import fft

    size = fft.next_fast_len(4 * len(top), real=True)
    damping = np.exp(-6.0 * np.arange(len(top)) / len(top))
    weights = weights[: len(top)]
    ratio = fft.rfft(top * damping, size) / (1 - fft.rfft(weights * damping[: len(weights)], size))
    series: Floats = fft.irfft(ratio, size)[: len(top)] / damping
    return series


def _counts(cycle: _Cycle, limited: bool, horizon: float, closed: bool, steps: int) -> Floats:
    length, risks = cycle.ages[-1], range(len(cycle.chances))
    p, step, cells = cycle.survival * limited, length / steps, math.ceil(horizon / length * steps)
    grid = step * np.arange(steps + 1)
    atoms = p ** np.arange(cells // steps + 1)
    # Each cell's probability goes to its two ends, in the shares that keep its mean.
    ended = sum(cycle.average(risk, grid) for risk in risks)
    weights = np.diff(ended, prepend=0.0, append=cycle.chances[:, -1].sum() + p)
    first = np.outer(atoms, np.diff(cycle.chance(grid).sum(axis=0))).ravel()[:cells]
    rest = _divide(first, weights)

    # A cycle that starts at u counts for a risk with probability G(horizon − u).
    near = max(cells - steps - 2, 0)
    left = horizon - step * np.arange(near, cells + 1)
    counts = cycle.chance(horizon - length * np.arange(len(atoms))) @ atoms
    counts += cycle.chances[:, -1] * rest[:near].sum()
    counts += [cycle.average(risk, left) @ rest[near:] for risk in risks]

    # And for the age limit with probability p, if u + s is within the horizon.
    whole = math.floor(horizon / length * (1 + (_SAME if closed else -_SAME)))
    starts = np.interp((horizon - length) / step, np.arange(cells + 1), _running(rest[None])[0])
    return np.append(counts, p * (atoms[:whole].sum() + starts))


def expected_counts(
    hazards: Sequence[Hazard], limit: float, horizon: float, closed: bool
) -> Counts:
    """The errors come from the changes in the last two halvings, which overstate them."""
    length = reach(hazards, min(limit, horizon))
    cycles, limited = horizon / length, length == limit
    if cycles * _LEAST_STEPS * 4 > _MOST_CELLS:
        raise ModelError(
            f"the horizon is over {_MOST_CELLS // _LEAST_STEPS // 4:,} cycles long. Solve a "
            "shorter one: by then the counts grow in proportion to it."
        )
    steps, points = int(min(max(_MOST_CELLS / 16 / cycles, _LEAST_STEPS), 64)), 512
    cycle, found, limits = _Cycle(hazards, length, points), [], []
    while True:
        found.append(_counts(cycle, limited, horizon, closed, steps))
        limits.append(_extrapolated(found))
        if len(found) >= 3:
            plain, faster = _change(found), _change(limits)
            errors = np.minimum(plain, faster)
            if errors.max() <= TOLERANCE / 2 or 2 * steps * cycles > _MOST_CELLS:
                values = np.where(plain <= faster, found[-1], limits[-1])
                return Counts(np.maximum(values, 0.0), errors)
        steps, points = 2 * steps, 2 * points
        cycle = _Cycle(hazards, length, points) if points <= _MOST_POINTS else cycle


def _change(values: list[Floats]) -> Floats:
    change: Floats = np.maximum(abs(values[-1] - values[-2]), abs(values[-2] - values[-3]) / 4)
    return change


def _extrapolated(values: list[Floats]) -> Floats:
    """Aitken's limit. The order of convergence is not 2 where a hazard is unbounded at 0."""
    if len(values) < 3:
        return values[-1]
    last, before = values[-1] - values[-2], values[-2] - values[-3]
    with np.errstate(all="ignore"):
        ratio = before / last
        return np.where(ratio > 1.5, values[-1] + last / (ratio - 1), values[-1])


# One clock in place of all the other parts of a group (Valenzuela, 2014; Volovoi, 2011).


class Member(NamedTuple):
    name: str
    parts: int
    life: Distribution | ProcessLife

    def hazard(self, t: Floats) -> Floats:
        """The cumulative hazard of all its parts."""
        return self.parts * self.life.cumulative_hazard(t)

    @property
    def shape(self) -> float | None:
        """Its Weibull shape, if it has one."""
        life = self.life
        if isinstance(life, ProcessLife):
            if (model := life.process.model).frailty or not model.traits.first_life:
                return None
            shape, baseline = life.column("shape")[0], cast(BaselineDynamics, model).baseline
        else:
            shape, baseline = life.params.get("shape"), life.baseline
        return 1.0 if baseline.memoryless else shape if baseline.level == "scale" else None


class Clock(NamedTuple):
    """A Weibull clock whose cumulative hazard is `level` at the age `span`."""

    level: float
    span: float
    shape: float = 1.0

    def hazard(self, t: Floats) -> Floats:
        return self.level * (t / self.span) ** self.shape

    @property
    def scale(self) -> float:
        return float(self.span / self.level ** (1 / self.shape)) if self.level else math.inf


def others_of(own: Member, members: Sequence[Member]) -> list[Member]:
    rest = (member._replace(parts=member.parts - (member is own)) for member in members)
    return [member for member in rest if member.parts]


def _level(others: Sequence[Member], span: float) -> float:
    return float(sum(member.hazard(np.array([span]))[0] for member in others))


def scale_matched(own: Member, others: Sequence[Member], span: float) -> Clock:
    """The exponential clock that fires within the span as often as the others fail."""
    level = _level(others, span)
    if not level < math.inf:
        raise ModelError(
            f"the parts beside {own.name} are certain to fail before age_limit, so no clock can be "
            "matched to them there. Lower it, or use the method 'balanced'."
        )
    return Clock(level, span)


def winning_ratio(own: Member, others: Sequence[Member], span: float) -> Clock:
    """The Weibull clock that beats the part as often as the others do, if spans are short."""
    for member in (own, *others):
        if member.shape is None:
            raise ModelError(
                f"components.{member.name}.life is not Weibull, and the method 'winning-ratio' "
                "needs its shape. Use 'winning-ratio-exact', which takes any life."
            )
    clock, shape = scale_matched(own, others, span), own.shape or 1.0
    shapes = np.array([member.shape for member in others], np.float64)
    if not clock.level:
        return clock
    if (shapes == shapes[0]).all():  # then the first of their failures is itself Weibull
        return clock._replace(shape=float(shapes[0]))
    parts = np.array([member.parts for member in others])
    fails = -np.expm1(-np.array([_level([member], span) for member in others]) / parts)
    ratio = math.expm1(parts @ np.log1p(-fails * shape / (shape + shapes))) / math.expm1(
        -clock.level
    )
    return clock._replace(shape=shape * (1 - ratio) / ratio)


def exact_winning_ratio(own: Member, others: Sequence[Member], span: float) -> Clock:
    """The same, with the chance that the opportunity comes first found by quadrature."""
    from scipy.optimize import brentq

    clock, life = scale_matched(own, others, span), own.life.cumulative_hazard
    ages = mesh(reach([life], span), 1 << 14)
    fails = np.diff(-np.expm1(-cumulative([life], ages)[0]))
    if not (clock.level and fails.any()):
        return clock

    def odds(hazards: Sequence[Hazard]) -> float:
        """That the opportunity comes first, given that both come within the span."""
        spent = cumulative(hazards, (ages[1:] + ages[:-1]) / 2).sum(axis=0)
        first = -np.expm1(-spent)
        later = -np.exp(-spent) * np.expm1(np.minimum(spent - clock.level, 0))
        return math.log(max(first @ fails, 1e-300)) - math.log(max(later @ fails, 1e-300))

    wanted = odds([member.hazard for member in others])

    def miss(log_shape: float) -> float:
        return odds([clock._replace(shape=math.exp(log_shape)).hazard]) - wanted

    if not miss(-6.0) > 0 > miss(6.0):
        raise ModelError(
            f"no Weibull clock beats {own.name} as often as the other parts do: one side all but "
            "always wins. Use the method 'exact'."
        )
    return clock._replace(shape=math.exp(brentq(miss, -6.0, 6.0, xtol=1e-10)))


def balanced(
    members: Sequence[Member], horizon: float, failures: Callable[[Member, Clock], float]
) -> list[Clock]:
    """Exponential clocks, each firing as often within the horizon as the other parts fail.

    `failures` gives those of one part that races a clock.
    """
    from scipy.optimize import root

    parts = np.array([member.parts for member in members])

    def implied(levels: Floats) -> Floats:
        pairs = zip(members, np.maximum(levels, 0.0), strict=True)
        each = np.array([failures(member, Clock(level, horizon)) for member, level in pairs])
        return np.asarray(parts @ each - each)

    start = implied(np.zeros(len(members)))
    if not start.any():
        return [Clock(0.0, horizon) for _ in members]
    # Without opportunities the failures may be far too many, so the search starts between.
    start = np.sqrt(start * implied(start))
    unit = np.where(start > 0, start, 1.0)

    def miss(x: Floats) -> Floats:
        return implied(x * unit) / unit - x

    found = root(miss, start / unit, tol=1e-9)
    if not np.abs(found.fun).max() < 1e-6:
        raise ModelError("the balance of opportunities and failures was not found. Use 'exact'.")
    return [Clock(max(float(level), 0.0), horizon) for level in found.x * unit]


Method = Literal["exact", "winning-ratio", "winning-ratio-exact", "scale-matched", "balanced"]
METHODS: tuple[str, ...] = get_args(Method)
_FITTED = {
    "winning-ratio": winning_ratio,
    "winning-ratio-exact": exact_winning_ratio,
    "scale-matched": scale_matched,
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
            return balanced(members, horizon, lambda *a: self.alone(*a).values[0])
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
