"""Calls a compiled routine from a test."""

import numpy as np

from imperfect.baselines.base import ROWS
from imperfect.numerics.jit import BLOCK, call, kernel, raise_pending


@kernel
def _call(address, params, work, n):
    call(address, params, work, n)


def run_routine(routine, params, rows):
    """Fill the given rows of a work array, run the routine, and return the array."""
    n = max(np.size(values) for values in rows.values())
    work = np.zeros((ROWS, BLOCK))
    for row, values in rows.items():
        work[row, :n] = values
    _call(routine.address, np.array(params, float), work, n)
    raise_pending()
    return work[:, :n]
