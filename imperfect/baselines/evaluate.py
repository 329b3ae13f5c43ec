"""A baseline's routines on whole arrays: one row of ages for each row of parameters."""

import numpy as np

from imperfect.baselines.base import (
    AGE,
    CUMULATIVE,
    FAILED,
    GAP,
    INTEGRAL,
    LOG_RATE,
    ROWS,
    Baseline,
)
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import BLOCK, Routine, call, kernel
from imperfect.numerics.threads import in_threads


def log_hazard(baseline: Baseline, params: Floats, t: Floats) -> Floats:
    return apply_routine(baseline.interval, params, t, 0.0, GAP, LOG_RATE)


def cumulative_hazard(baseline: Baseline, params: Floats, t: Floats) -> Floats:
    return apply_routine(baseline.interval, params, 0.0, t, GAP, INTEGRAL)


def age_at(baseline: Baseline, params: Floats, cumulative: Floats) -> Floats:
    """The inverse of `cumulative_hazard`."""
    return apply_routine(baseline.inverse, params, 0.0, cumulative, CUMULATIVE, GAP)


def apply_routine(
    routine: Routine,
    params: Floats,
    age: Floats | float,
    given: Floats | float,
    row: int,
    result: int,
) -> Floats:
    ages, values = (np.array(a, np.float64, order="C") for a in np.broadcast_arrays(age, given))
    out, address, params = np.empty(ages.shape), routine.address, np.array(params, order="C")

    def task(first: int, last: int) -> None:
        part = slice(first, last)
        work = np.empty((ROWS, BLOCK))
        _run(address, params[part], ages[part], values[part], row, result, work, out[part])

    in_threads(task, len(out), out.size)
    return out


@kernel
def _run(
    routine: int,
    params: Floats,
    ages: Floats,
    given: Floats,
    row: int,
    result: int,
    work: Floats,
    out: Floats,
) -> None:
    for point in range(len(out)):
        for start in range(0, out.shape[1], BLOCK):
            n = min(BLOCK, out.shape[1] - start)
            for i in range(n):
                work[AGE, i], work[row, i] = ages[point, start + i], given[point, start + i]
                work[FAILED, i] = 1.0
            call(routine, params[point], work, n)
            for i in range(n):
                out[point, start + i] = work[result, i]
