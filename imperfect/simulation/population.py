"""A population as weighted members: a quadrature over all that makes its systems differ."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from imperfect.core.effects import PERFECT, REPAIR, Effects
from imperfect.core.hazard import NO_STEP, RENEWAL, Hazard, Step
from imperfect.errors import ModelError
from imperfect.inference.scenario import Subject
from imperfect.models.base import Model
from imperfect.models.brown_proschan import BrownProschan
from imperfect.models.virtual_age import VirtualAgeModel
from imperfect.multipliers.frailty import FRAILTY
from imperfect.multipliers.heterogeneity import draw_parameters
from imperfect.numerics.arrays import Floats
from imperfect.numerics.quadrature import Levels, beta_rule, even_odds, mean_with_tails, normal_rule
from imperfect.simulation.lanes import Mechanism

_LEVEL, _FRAILTY, _BETA = " level", " frailty", " beta"  # no parameter has such a name


class _Axis(NamedTuple):
    columns: dict[str, Floats]
    weights: Floats
    continuous: bool = False

    @property
    def stretches(self) -> bool:
        """Whether it only changes the unit of time of a power law."""
        return self.columns.keys() <= {_FRAILTY, "scale"}


@dataclass(frozen=True)
class Members:
    """One row a member: the baseline's values, the effects', and the factor on its intensity.

    `seen` is the part of that `level` which covariates explain.
    """

    model: Model
    effects: Effects
    hazards: Floats
    values: Floats
    level: Floats
    seen: Floats
    weight: Floats
    axes: tuple[_Axis, ...] = ()

    @classmethod
    def of(cls, subject: Subject, effects: Effects, nodes: int) -> Members:
        """With a Gaussian rule of so many nodes over each continuous law."""
        from scipy.special import ndtr

        scores, weights = normal_rule(nodes)
        return _build(subject, effects, Levels(ndtr(scores), ndtr(-scores), weights), False)

    @classmethod
    def into_tails(cls, subject: Subject, effects: Effects, step: float) -> Members:
        """With the rule of `even_odds`, for which `average` finds infinite means."""
        return _build(subject, effects, even_odds(step), True)

    @classmethod
    def drawn(cls, subject: Subject, effects: Effects, n: int, rng: np.random.Generator) -> Members:
        """n systems at random. The rows of the covariates are taken in turn."""
        hazards, values = draw_parameters(subject.process, effects, subject.laws, n, rng)
        seen = level = np.resize(_covariate_levels(subject), n)
        if (variance := frailty_variance(subject)) > 0:
            level = level * rng.gamma(1 / variance, variance, n)
        hazards, values = (np.broadcast_to(a, (n, a.shape[1])) for a in (hazards, values))
        return cls(subject.model, effects, hazards, values, level, seen, np.full(n, 1 / n))

    def __len__(self) -> int:
        return len(self.level)

    def take(self, rows: Any) -> Members:
        weight = self.weight[rows]
        return replace(
            self,
            hazards=self.hazards[rows],
            values=self.values[rows],
            level=self.level[rows],
            seen=self.seen[rows],
            weight=weight / (weight.sum() or 1.0),
            axes=(),
        )

    @cached_property
    def mechanism(self) -> Mechanism:
        alike = (self.hazards == self.hazards[0]).all() and (self.values == self.values[0]).all()
        rows = slice(1 if alike else None)  # members that share a row are computed side by side
        hazards = np.array(self.hazards[rows], order="C")
        return self.model.mechanism(self.effects, hazards, self.values[rows])

    @property
    def has_virtual_age(self) -> bool:
        """Whether the intensity is the baseline hazard at the virtual age."""
        return isinstance(self.model, VirtualAgeModel | BrownProschan)

    @cached_property
    def strengths(self) -> Floats:
        return self.effects.strengths(self.values)

    @property
    def forgetting(self) -> Floats:
        """For each code, the share of all that the past has left which its effect wipes out."""
        wipes = [e.forgets if self.has_virtual_age else e == PERFECT for e in self.effects.table]
        return np.where(wipes, self.strengths, 0.0)

    def hazard(self, i: int) -> Hazard:
        values = self.hazards[i]
        return Hazard(self.model.baseline, tuple(values.tolist()), float(self.level[i]))

    def step(self, i: int, code: int = REPAIR) -> Step | None:
        """What a maintenance does to the age; None if that depends on more than the age."""
        effect, strength = self.effects.table[code], float(self.strengths[i, code])
        if not self.has_virtual_age:
            return None
        if strength == 0:
            return NO_STEP
        if not effect.forgets:
            return None
        if effect.kind == "ara" and strength < 1:
            return Step(0.0, 1 - max(strength, 2.0**-53))
        return Step(strength, 1.0)

    def only_step(self, i: int) -> Step | None:
        """The step of a repair for a system that starts new and has no PM."""
        whole = self.effects.table[REPAIR].kind in ("ara", "geometric")
        return RENEWAL if whole and self.strengths[i, REPAIR] == 1 else self.step(i)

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


def frailty_variance(subject: Subject) -> float:
    variance = subject.process.values([FRAILTY.name])[0] if subject.model.frailty else 0.0
    return variance if variance > 1e-12 else 0.0


def _covariate_levels(subject: Subject) -> Floats:
    if subject.design is None:
        return np.ones(1)
    return np.exp(subject.design @ subject.process.values(subject.terms))


def _build(subject: Subject, effects: Effects, rule: Levels, tails: bool) -> Members:
    from scipy import special

    model, process = subject.model, subject.process
    split = len(model.baseline.parameters)
    parameters = model.parameters(effects)[: split + len(effects.names)]
    laws = {p.name: subject.laws[p.name] for p in parameters if p.name in subject.laws}
    axes = _axes(laws, _covariate_levels(subject), rule, tails)
    if (variance := frailty_variance(subject)) > 0:
        low = special.gammaincinv(1 / variance, rule.below)
        frailty = np.where(rule.below < 0.5, low, special.gammainccinv(1 / variance, rule.above))
        axes.append(_Axis({_FRAILTY: frailty * variance}, rule.weights, tails))
    dispersion = min(process.values([model.spread[0].name])[0], 1 - 1e-9) if model.spread else 0.0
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
    table = np.column_stack([columns[p.name] for p in parameters])
    level = columns[_LEVEL] * columns.get(_FRAILTY, 1.0)
    rows = table[:, :split], table[:, split:], level, columns[_LEVEL], weight / weight.sum()
    return Members(model, effects, *rows, axes=tuple(axes))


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
    listed, axes = {_LEVEL: levels}, []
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
