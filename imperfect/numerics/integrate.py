"""Many integrals of one positive function at once, adaptively."""

from collections.abc import Callable

import numpy as np

from imperfect.numerics.arrays import Floats, Ints

# Lobatto's nodes include the ends of a panel, so a jump close to an end cannot hide.
_ORDER = 9
_LEGENDRE = np.polynomial.Legendre.basis(_ORDER - 1)
_ROOTS = np.concatenate(([-1.0], np.sort(_LEGENDRE.deriv().roots().real), [1.0]))
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, 1 / (_ORDER * (_ORDER - 1) * _LEGENDRE(_ROOTS) ** 2)
_CUTS = np.array([0, 0.5, 1.5, 3, 6, 10, 16, 25, 40, 80, 160, 320, 600])
_MAX_PANELS = 200_000


def integrate(function: Callable[[Floats], Floats], start: Floats, length: Floats) -> Floats:
    """The integral over each [start, start + length] with start ≥ 0, to about 1e-12.

    It works in s = log(end / t), where a power singularity at 0 is a decaying exponential.
    The result is NaN where it does not converge.
    """
    end, total = start + length, np.zeros(len(start))
    span = np.minimum(np.log1p(length / start), _CUTS[-1])
    span = np.minimum(span, np.maximum(np.log(end) + 705, 0))
    rows, cut = np.nonzero(_CUTS[:-1] < span[:, None])
    left = _CUTS[cut]
    width = np.minimum(_CUTS[cut + 1], span[rows]) - left

    def panels(rows: Ints, left: Floats, width: Floats) -> Floats:
        t = end[rows, None] * np.exp(-(left[:, None] + width[:, None] * _NODES))
        return np.asarray((function(t) * t) @ _WEIGHTS * width)

    whole = panels(rows, left, width)
    # A hazard as steep as 1/t at 0 has no integral from there.
    deepest = left == _CUTS[-2]
    sizes = np.bincount(rows, whole, len(start))
    total[rows[deepest & (whole > 1e-6 * sizes[rows]) & (start[rows] == 0)]] = np.nan
    for _ in range(50):
        if not 0 < len(rows) <= _MAX_PANELS:
            break
        size = total + np.bincount(rows, whole, len(start))
        rows, width = np.tile(rows, 2), np.tile(width / 2, 2)
        left = np.concatenate([left, left + width[: len(left)]])
        halves = panels(rows, left, width)
        error = np.abs(halves.reshape(2, -1).sum(axis=0) - whole)
        unsettled = np.tile(error, 2) > 1e-13 * size[rows]
        total += np.bincount(rows[~unsettled], halves[~unsettled], len(start))
        rows, whole = rows[unsettled], halves[unsettled]
        left, width = left[unsettled], width[unsettled]
    total[rows] = np.nan
    return np.where(np.isfinite(end), total, np.nan)
