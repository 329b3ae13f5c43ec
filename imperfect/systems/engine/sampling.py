"""Random times. Each purpose has its own stream, which keeps random numbers common to models.

Times are whole numbers of ticks, so that 0.1 + 0.2 and 0.3 are the same instant.
"""

import math

import numpy as np

from imperfect.baselines.base import AGE, CUMULATIVE, FAILED, GAP, INTEGRAL
from imperfect.numerics.elementary import exp, log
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

# The times that `law` would give for a stream's next draws, from number `first`, are kept ahead.
STREAM = record(ints="drawn law first", keys="salt")
AHEAD = 16
stream_at = table("streams", STREAM)

# The first two kinds are sampled in place; any other goes through its baseline's routines.
FIXED, WEIBULL, OTHER = range(3)
LAW = record("scale power", "kind inverse interval params")
law_at = table("laws", LAW)
work_of, _ahead_of = column("work", np.float64), column("ahead", np.float64)


@inline
def chance(w: World, stream: int) -> float:
    row = stream_at(w, stream)
    row.drawn += 1
    return uniform(w.key + row.salt, row.drawn)


@inline
def sample(w: World, index: int, age: float, stream: int) -> float:
    """The time left under a law, at this age."""
    law, row = law_at(w, index), stream_at(w, stream)
    left: float = max(law.scale - age, 0.0)
    fresh = law.kind == WEIBULL and (age == 0.0 or law.power == 1.0)
    if fresh and w.n_ahead:
        row.drawn += 1
        if row.law != index or row.drawn >= row.first + AHEAD:
            row.law, row.first = index, row.drawn
            _draw_ahead(w, stream, law.scale, law.power)
        left = _ahead_of(w)[stream * AHEAD + row.drawn - row.first]
    elif fresh:
        left = law.scale * math.exp(law.power * math.log(-math.log(chance(w, stream))))
    elif law.kind != FIXED:
        left = invert(w, index, age, -math.log(chance(w, stream)))
    return float(np.rint(left))


@helper
def _draw_ahead(w: World, stream: int, scale: float, power: float) -> None:
    """In vector registers, several Weibull times cost little more than one."""
    row, times = stream_at(w, stream), vector(_ahead_of(w))[stream * AHEAD :]
    key, first = w.key + row.salt, row.first
    for k in range(w.n_ahead):  # with a constant here, the loop would be unrolled instead
        times[k] = scale * exp(power * log(-log(uniform(key, first + k))))


@helper
def invert(w: World, index: int, age: float, exposure: float) -> float:
    law, work = law_at(w, index), block(work_of(w))
    work[AGE, 0], work[CUMULATIVE, 0] = age / w.ticks, exposure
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
