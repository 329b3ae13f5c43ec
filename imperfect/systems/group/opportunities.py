"""One clock in place of all the other parts of a group (Valenzuela, 2014; Volovoi, 2011)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from imperfect.baselines.distribution import Distribution
from imperfect.core.dynamics import BaselineDynamics
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.systems.group.renewal import Hazard, cumulative, mesh, reach
from imperfect.systems.lives import ProcessLife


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
        first, later = (
            -np.expm1(-spent),
            -np.exp(-spent) * np.expm1(np.minimum(spent - clock.level, 0)),
        )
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
