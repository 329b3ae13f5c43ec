"""Many roots at once."""

from collections.abc import Callable

import numpy as np

from imperfect.numerics.arrays import Floats


@np.errstate(all="ignore")
def solve_rising(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float = 1e-12
) -> Floats:
    """Where each element of a rising function crosses 0; the nearer end if it never does.

    This is the Illinois method. SciPy has an elementwise solver only from version 1.15.
    """
    f_low, f_high = function(low), function(high)
    root = np.where(f_low >= 0, low, high)
    open_, side = (f_low < 0) & (f_high > 0), np.zeros(root.shape)
    for attempt in range(200):
        if not open_.any():
            break
        share = f_low / (f_low - f_high)
        share = np.where((share > 0) & (share < 1) & (attempt % 5 != 4), share, 0.5)
        root = np.where(open_, low + share * (high - low), root)
        value = function(root)
        under = value < 0
        f_low = np.where(under, value, np.where(side > 0, f_low / 2, f_low))
        f_high = np.where(under, np.where(side < 0, f_high / 2, f_high), value)
        low, high = np.where(under, root, low), np.where(under, high, root)
        side = np.where(under, -1.0, 1.0)
        open_ &= (np.abs(value) > tolerance) & (high - low > tolerance * np.abs(root))
    return root
