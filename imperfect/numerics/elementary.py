"""exp and log without branches or library calls, so that loops over them are vectorised.

They agree with NumPy to 2 units in the last place, and at zero, infinity and NaN.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from imperfect.numerics.jit import inline

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts; the first is short enough that its product with any exponent is exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, held in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = 2.0**-1022


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


def _select(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*args)

    return types.float64(types.boolean, types.float64, types.float64), generate


to_bits: Callable[[float], int] = _reinterpret(types.float64, types.int64)
from_bits: Callable[[int], float] = _reinterpret(types.int64, types.float64)
where: Callable[[Any, float, float], float] = intrinsic(_select)


@inline
def exp_and_expm1(x: float) -> tuple[float, float]:
    """exp(x) and exp(x) − 1, each to full relative precision, for the price of one."""
    x = where(x > 710.0, 710.0, where(x < -746.0, -746.0, x))
    shifted = x * _LOG2_E + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    # Taylor's series on |r| ≤ ln 2 / 2, in two halves that run side by side.
    s = r * r
    even = 1 / 2 + s * (
        1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600))))
    )
    odd = 1 / 6 + s * (
        1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800 + s * (1 / 6227020800))))
    )
    p = r + s * (even + r * odd)
    # 2^k in two factors, which reach the subnormals and overflow where exp does.
    power = to_bits(shifted) - _ROUNDER_BITS
    half = power >> 1
    first, second = from_bits((half + 1023) << 52), from_bits((power - half + 1023) << 52)
    value = (p * first + first) * second
    whole = first * second
    return value, where(x > 40.0, value, p * whole + (whole - 1.0))


@inline
def exp(x: float) -> float:
    return exp_and_expm1(x)[0]


@inline
def expm1(x: float) -> float:
    return exp_and_expm1(x)[1]


@inline
def log(x: float) -> float:
    subnormal = x < _SMALLEST_NORMAL
    bits = to_bits(where(subnormal, x * 2.0**54, x))
    power = (bits - _ROOT_HALF_BITS) >> 52
    f = from_bits(bits - (power << 52)) - 1.0
    k = (from_bits(power + _ROUNDER_BITS) - _ROUNDER) - where(subnormal, 54.0, 0.0)
    # log(1 + f) = 2 atanh(s) with |s| < 0.172, and 2s = f − sf keeps the leading term exact.
    s = f / (2.0 + f)
    z = s * s
    w = z * z
    even = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    odd = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17 + w * (2 / 21))))
    value = k * _LN2_HIGH + (f - (s * (f - z * (even + z * odd)) - k * _LN2_LOW))
    value = where(x < np.inf, value, x)
    return where(x > 0.0, value, where(x == 0.0, -np.inf, np.nan))


@inline
def log1p(x: float) -> float:
    u = 1.0 + x
    # What rounding u lost, times 1/u. It counts only near u = 1, where 1/u is 2 − u.
    return log(u) + where(u < 2.0, (x - (u - 1.0)) * (2.0 - u), 0.0)
