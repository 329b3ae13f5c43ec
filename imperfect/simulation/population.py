"""A population as weighted members: a quadrature over all that makes its systems differ."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from imperfect.core.dynamics import Dynamics, Mechanism
from imperfect.core.effects import REPAIR, Effects
from imperfect.core.hazard import Hazard, LongRun, Step
from imperfect.core.process import Process
from imperfect.errors import ModelError
from imperfect.multipliers.frailty import draw_frailty, frailty_variance
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.quadrature import Levels, beta_rule, even_odds, mean_with_tails, normal_rule
from imperfect.simulation.states import States

_MULTIPLIER, _FRAILTY, _BETA = " multiplier", " frailty", " beta"  # no parameter has such a name


class _Axis(NamedTuple):
    columns: dict[str, Floats]
    weights: Floats
    continuous: bool = False

    @property
    def stretches(self) -> bool:
        """Whether it only changes the unit of time of a power law."""
        return self.columns.keys() <= {_FRAILTY, "scale"}


class Differences(NamedTuple):
    """A process, the laws of its parameters, and the covariates' factor for each kind of system."""

    process: Process
    laws: Mapping[str, Any]
    seen: Floats

    def nodes(self, effects: Effects, n: int) -> PopulationNodes:
        """With a Gaussian rule of n nodes over each continuous law."""
        from scipy.special import ndtr

        scores, weights = normal_rule(n)
        return _build(self, effects, Levels(ndtr(scores), ndtr(-scores), weights), False)

    def into_tails(self, effects: Effects, step: float) -> PopulationNodes:
        """With the rule of `even_odds`, for which `average` finds infinite means."""
        return _build(self, effects, even_odds(step), True)

    def drawn(self, effects: Effects, n: int, rng: np.random.Generator) -> PopulationNodes:
        """n systems at random. The rows of the covariates are taken in turn."""
        params, seen = (
            draw_parameters(self.process, effects, self.laws, n, rng),
            np.resize(self.seen, n),
        )
        rows = (
            np.broadcast_to(params, (n, params.shape[1])),
            seen * draw_frailty(self.process, n, rng),
        )
        return PopulationNodes(self.process.model, effects, *rows, seen, np.full(n, 1 / n))


@dataclass(frozen=True)
class PopulationNodes:
    """One row a member: the values of its dynamics, and the factor on its intensity.

    `seen` is the part of that `multiplier` which covariates explain.
    """

    model: Dynamics
    effects: Effects
    params: Floats
    multiplier: Floats
    seen: Floats
    weight: Floats
    axes: tuple[_Axis, ...] = ()

    def __len__(self) -> int:
        return len(self.multiplier)

    def take(self, rows: Any) -> PopulationNodes:
        weight, own = self.weight[rows], (self.params[rows], self.multiplier[rows], self.seen[rows])
        return PopulationNodes(self.model, self.effects, *own, weight / (weight.sum() or 1.0))

    @cached_property
    def mechanism(self) -> Mechanism:
        alike = (self.params == self.params[0]).all()  # they are then computed side by side
        return self.model.mechanism(self.effects, self.params[: 1 if alike else None])

    @cached_property
    def strengths(self) -> Floats:
        return self.model.split(self.effects, self.params)[1]

    @property
    def forgetting(self) -> Floats:
        return self.model.forgetting(self.effects, self.strengths)

    @cached_property
    @np.errstate(all="ignore")
    def lives(self) -> Floats:
        """A typical time to each one's first failure, even if there may be none."""
        new = States.at_age(self.mechanism, np.arange(len(self)))
        waits = np.array([new.wait(total / self.multiplier) for total in (1.0, 1e-2, 1e-5, 1e-10)])
        usable = (waits > 0) & (waits < np.inf)
        return np.where(usable.any(axis=0), waits[usable.argmax(axis=0), new.row], 1.0)

    def hazard(self, i: int) -> Hazard:
        return self.model.hazard(self.params[i], float(self.multiplier[i]))

    def step(self, i: int, code: int = REPAIR, alone: bool = False) -> Step | None:
        return self.model.step(self.effects.table[code], float(self.strengths[i, code]), alone)

    def long_run(self, i: int) -> LongRun:
        return self.model.long_run(self.effects, self.params[i], float(self.multiplier[i]))

    @property
    def reaches_tails(self) -> bool:
        return any(axis.continuous for axis in self.axes)

    def average(self, values: Floats) -> float:
        """The mean of a quantity of at least 0, which may be infinite."""
        return float(self.averages(values.ravel()))

    def averages(self, values: Floats, stride: int = 1) -> Floats:
        """As `average`, over the first axis. A stride of 2 takes the rule of twice the step."""
        sizes = [len(axis.weights) for axis in self.axes]
        values = np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *sizes)
        for axis in reversed(self.axes):
            if axis.continuous:
                values = mean_with_tails(values[..., ::stride], stride * axis.weights[::stride])
            else:
                values = values @ axis.weights
        return values


def _build(given: Differences, effects: Effects, rule: Levels, tails: bool) -> PopulationNodes:
    from scipy import special

    process, model = given.process, given.process.model
    parameters = model.dynamic_parameters(effects)
    laws = {p.name: given.laws[p.name] for p in parameters if p.name in given.laws}
    axes = _axes(laws, given.seen, rule, tails)
    if (variance := frailty_variance(process)) > 0:
        low = special.gammaincinv(1 / variance, rule.below)
        frailty = np.where(rule.below < 0.5, low, special.gammainccinv(1 / variance, rule.above))
        axes.append(_Axis({_FRAILTY: frailty * variance}, rule.weights, tails))
    dispersion = (
        min(process.values([model.random_effects[0].name])[0], 1 - 1e-9)
        if model.random_effects
        else 0.0
    )
    if dispersion > 1e-12:
        axes.append(_Axis({_BETA: np.arange(len(rule.weights), dtype=float)}, rule.weights, tails))

    index = np.indices([len(axis.weights) for axis in axes]).reshape(len(axes), -1)
    columns = {
        name: values[at]
        for axis, at in zip(axes, index, strict=True)
        for name, values in axis.columns.items()
    }
    weight = reduce(np.multiply.outer, [axis.weights for axis in axes]).ravel()
    for p in parameters:
        if p.name not in columns:
            columns[p.name] = np.full(len(weight), process.values([p.name])[0])
        p.check(float(columns[p.name].min()))
        p.check(float(columns[p.name].max()))
    if _BETA in columns:
        name, size = effects.names[REPAIR], len(rule.weights)
        spread = [_beta(mean, dispersion, rule, tails) for mean in columns[name][::size]]
        columns[name], shares = np.hstack(spread)
        weight = weight / np.resize(rule.weights, len(weight)) * shares
    table = _table([columns[p.name] for p in parameters], len(weight))
    multiplier = columns[_MULTIPLIER] * columns.get(_FRAILTY, 1.0)
    rows = table, multiplier, columns[_MULTIPLIER], weight / weight.sum()
    return PopulationNodes(model, effects, *rows, axes=tuple(axes))


def _beta(mean: float, dispersion: float, rule: Levels, tails: bool) -> Floats:
    """Nodes and weights for a beta-distributed p."""
    from scipy import special

    if not 0 < mean < 1:
        return np.array([np.full(len(rule.weights), mean), rule.weights])
    if not tails:
        return np.array(beta_rule(mean, dispersion, len(rule.weights)))
    size = 1 / dispersion - 1
    nodes = special.betaincinv(size * mean, size * (1 - mean), rule.below)
    return np.array([np.maximum(nodes, 1e-300), rule.weights])


def _axes(laws: Mapping[str, Any], levels: Floats, rule: Levels, tails: bool) -> list[_Axis]:
    """The first axis holds what is given system by system. Each other law has its own."""
    listed, axes = {_MULTIPLIER: levels}, []
    for name, law in laws.items():
        try:
            if hasattr(law, "pmf"):
                values = np.arange(law.ppf(1e-12), law.isf(1e-12) + 1)
                law = dict(zip(values, law.pmf(values), strict=True))
            if hasattr(law, "ppf"):
                values = np.where(rule.below < 0.5, law.ppf(rule.below), law.isf(rule.above))
                axes.append(
                    _Axis({name: np.where(values == 0, 1e-300, values)}, rule.weights, tails)
                )
            elif isinstance(law, Mapping):
                values, shares = np.array([item for item in law.items() if item[1]], np.float64).T
                if not ((shares > 0) & (shares < math.inf)).all():
                    raise ValueError
                axes.append(_Axis({name: values}, shares / shares.sum()))
            else:
                listed[name] = np.array(law, np.float64).reshape(max(len(law), 1))
        except (TypeError, ValueError):
            raise ModelError(
                f"the law of {name} must be a frozen SciPy distribution, a mapping from values to "
                "positive shares, or a sequence with one value for each system."
            ) from None
    n = max(map(len, listed.values()))
    if {len(values) for values in listed.values()} - {1, n}:
        raise ModelError("values that are listed system by system differ in number. Give one each.")
    systems = {name: np.resize(values, n) for name, values in listed.items()}
    return [_Axis(systems, np.full(n, 1 / n)), *axes]


def draw_parameters(
    process: Process, effects: Effects, laws: Mapping[str, Any], n: int, rng: np.random.Generator
) -> Floats:
    """The values of the dynamics: one row, or one for each system."""
    columns = {
        p.name: _draw(p, laws[p.name], n, rng) if p.name in laws else process.values([p.name])[0]
        for p in process.model.dynamic_parameters(effects)
    }
    for dispersion in process.values(p.name for p in process.model.random_effects):
        name = effects.names[REPAIR]
        columns[name] = draw_beta(np.broadcast_to(columns[name], n), dispersion, rng)
    return _table(list(columns.values()), max(map(np.size, columns.values()), default=1))


def _table(columns: list[Any], n: int) -> Floats:
    table = np.empty((n, len(columns)))
    for i, column in enumerate(columns):
        table[:, i] = column
    return table


def draw_beta(mean: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
    if dispersion in (0, 1):
        return mean if dispersion == 0 else (rng.random(len(mean)) < mean).astype(np.float64)
    size = 1 / dispersion - 1
    return rng.beta(np.maximum(size * mean, 1e-300), np.maximum(size * (1 - mean), 1e-300))


def _draw(parameter: Parameter, law: Any, n: int, rng: np.random.Generator) -> Floats:
    try:
        if hasattr(law, "rvs"):
            law = law.rvs(size=n, random_state=rng)
        elif isinstance(law, Mapping):
            shares = np.array(list(law.values()), np.float64)
            law = rng.choice(list(law), n, p=shares / shares.sum())
        values = np.asarray(law, np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (n,):
        raise ModelError(
            f"the law of {parameter.name} must be a frozen SciPy distribution, a mapping from "
            f"values to positive shares, or {n} values, one for each system."
        )
    parameter.check(float(values.min()))
    parameter.check(float(values.max()))
    return values
