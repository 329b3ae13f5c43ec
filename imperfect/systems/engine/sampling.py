"""Random times. Each purpose has its own stream, which keeps random numbers common to models.

Times are whole numbers of ticks, so that 0.1 + 0.2 and 0.3 are the same instant.
"""

import math

import numpy as np

from imperfect.baselines.base import AGE, EXPOSURE, FAILED, GAP, INTEGRAL
from imperfect.numerics.jit import block, call, helper, inline, vector
from imperfect.numerics.streams import uniform
from imperfect.systems.engine.memory import (
    UNDEFINED,
    World,
    column,
    give_up,
    record,
    table,
    values_of,
)

STREAM = record(ints="drawn", keys="salt")
stream_at = table("streams", STREAM)

# The first three kinds are sampled in place; any other goes through its baseline's routines.
FIXED, EXPONENTIAL, WEIBULL, OTHER = range(4)
LAW = record("scale power", "kind inverse interval params")
law_at = table("laws", LAW)
work_of = column("work", np.float64)


@inline
def chance(w: World, stream: int) -> float:
    row = stream_at(w, stream)
    row.drawn += 1
    return uniform(w.key + row.salt, row.drawn)


@inline
def sample(w: World, index: int, age: float, stream: int) -> float:
    """The time left under a law, at this age."""
    law = law_at(w, index)
    left: float = max(law.scale - age, 0.0)
    if law.kind != FIXED:
        exposure = -math.log(chance(w, stream))
        if law.kind == EXPONENTIAL:
            left = law.scale * exposure
        elif law.kind == WEIBULL and age == 0.0:
            left = law.scale * math.exp(law.power * math.log(exposure))
        else:
            left = invert(w, index, age, exposure)
    return float(np.rint(left))


@helper
def invert(w: World, index: int, age: float, exposure: float) -> float:
    law, work = law_at(w, index), block(work_of(w))
    work[AGE, 0], work[EXPOSURE, 0] = age / w.ticks, exposure
    call(law.inverse, vector(values_of(w))[law.params :], work, 1)
    w.effort += 20
    if not work[GAP, 0] >= 0.0:
        give_up(w, UNDEFINED, -1)
    return float(work[GAP, 0] * w.ticks)


@helper
def equivalent_age(w: World, old: int, age: float, new: int) -> float:
    """The age at which the new law has used up the same share of its probability as the old."""
    law, work = law_at(w, old), block(work_of(w))
    if law.kind == FIXED:
        spent = -math.log1p(-age / law.scale) if age < law.scale else np.inf
    else:
        work[AGE, 0], work[GAP, 0], work[FAILED, 0] = 0.0, age / w.ticks, 0.0
        call(law.interval, vector(values_of(w))[law.params :], work, 1)
        spent = work[INTEGRAL, 0]
    if spent == 0.0 or spent == np.inf:
        return spent
    if law_at(w, new).kind == FIXED:
        return float(-law_at(w, new).scale * math.expm1(-spent))
    return invert(w, new, 0.0, spent)


@helper
def gamma(w: World, shape: float, stream: int) -> float:
    """A gamma variate of scale 1, by the method of Marsaglia and Tsang (2000)."""
    d = shape + 2.0 / 3.0  # for shape + 1, which the last factor brings down
    while True:
        radius = math.sqrt(-2.0 * math.log(chance(w, stream)))
        z = radius * math.cos(2.0 * math.pi * chance(w, stream))
        v = (1.0 + z / math.sqrt(9.0 * d)) ** 3
        if v > 0.0 and math.log(chance(w, stream)) < 0.5 * z * z + d * (1.0 - v + math.log(v)):
            return float(d * v * chance(w, stream) ** (1.0 / shape))
