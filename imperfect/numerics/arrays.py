"""Array types, and index arithmetic on groups of rows held as offsets."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def offsets_of(sizes: Ints) -> Ints:
    """Where each group starts, and where the last one stops."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def rows_of(offsets: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """The rows of the chosen groups, and the groups' offsets among those rows."""
    sizes = offsets[groups + 1] - offsets[groups]
    taken = offsets_of(sizes)
    return np.arange(taken[-1]) + np.repeat(offsets[groups] - taken[:-1], sizes), taken


def group_of(offsets: Ints) -> Ints:
    """The group that each row belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def before_each(values: Floats, group: Ints) -> Floats:
    """The sum of the earlier values in each one's group. No group's rounding affects another."""
    earlier = np.where(np.diff(group, prepend=-1) == 0, np.roll(values, 1), 0.0)
    return np.asarray(pd.Series(earlier).groupby(group, sort=False).cumsum(skipna=False))
