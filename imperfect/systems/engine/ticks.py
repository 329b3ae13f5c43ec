"""The length of a tick, chosen so that a model's fixed times are whole numbers of them.

Random times are drawn in the model's unit and then rounded, so models with different ticks still
share their random numbers.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

_MOST = 2**48  # ticks to the horizon; up to here a time's rounding error is well below a tick


def ticks_for(horizon: float, times: Iterable[object]) -> float:
    """Ticks in a unit of time. Of `times`, only fixed ones within the horizon matter."""
    unit = _decade(horizon)
    room = _MOST * unit / Fraction(horizon)
    fixed = {time for time in times if isinstance(time, float) and 1e-300 < time <= horizon}
    denominators = {(found / unit).denominator for found in map(_fraction, fixed) if found}
    ticks = 1
    # The simplest come first, in case not all fit. 63 is for lives divided by rates of ageing.
    for denominator in (*sorted(denominators), 63):
        if math.lcm(ticks, denominator) <= room:
            ticks = math.lcm(ticks, denominator)
    while 10 * ticks <= room:
        ticks *= 10
    return float(ticks / unit)


def _decade(time: float) -> Fraction:
    return Fraction(10) ** math.floor(math.log10(time))


@lru_cache(1024)
def _fraction(time: float) -> Fraction | None:
    """The simple fraction that this number stands for, if there is one."""
    exact, decade = Fraction(time), _decade(time)
    simple = (exact / decade).limit_denominator(10**6) * decade
    return simple if abs(simple / exact - 1) < 5e-16 else None
