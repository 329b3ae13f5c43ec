"""The steady state under periodic PM.

The distribution of the age is carried through period after period, in small steps, until it
repeats. It has atoms and jumps, so it is held not on a grid but as a few weighted ages, which
are reduced to a Gaussian quadrature after each step. The error is of second order in the step.
"""

import math

import numpy as np

from imperfect.baselines.base import AGE, FAILED, GAP, INTEGRAL, ROWS
from imperfect.core.hazard import Step
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.elementary import exp_and_expm1
from imperfect.numerics.jit import BLOCK, call, helper, kernel
from imperfect.numerics.quadrature import compress
from imperfect.numerics.threads import in_threads
from imperfect.renewal.repairs_only import Chains

# A distribution is two rows. Roots of ages make a likelihood's singularity at 0 milder.
ROOT, WEIGHT = 0, 1
_MULTIPLIER, _RENEW, _KEEP, _PM_RENEW, _PM_KEEP, _GUESS, _TOLERANCE, _PERIODS = range(8)
_FAILURES_A_STEP = 3
_GAUSS = math.sqrt(0.15)


def rules(
    chains: Chains,
    pm: Step,
    period: float,
    phases: Floats,
    at_failure: bool,
    nodes: int,
    steps: Ints,
    guess: Floats | float = 0.0,
    tolerance: float = 1e-12,
    periods: float = math.inf,
) -> tuple[Floats, Floats]:
    """Ages and weights `[chain, phase, node]`, at an arbitrary moment or just before a failure.

    A row of `phases` is a range of times since the last PM to average over, as shares of the
    period; each chain may have its own rows. `steps` is the number of steps in a period, for each.
    From the age `guess`, up to so many `periods` pass, until the mean settles to `tolerance`.
    """
    repair, address = chains.repair, chains.baseline.interval.address
    columns = np.exp(chains.log_multiplier), repair.renew, repair.keep, pm.renew, pm.keep
    settings = np.column_stack(np.broadcast_arrays(*columns, guess, tolerance, periods))
    out = np.empty((len(settings), phases.shape[-2], 2, nodes))
    baseline_params = np.array(chains.baseline_params, order="C")

    def task(first: int, last: int) -> None:
        room = (_FAILURES_A_STEP + 1) * (nodes + _FAILURES_A_STEP) * 3
        spare, work = np.empty((3, 3, room)), np.empty((ROWS, BLOCK))
        for i in range(first, last):
            table = np.empty((steps[i] + 2, 2, nodes))
            _solve(
                address,
                baseline_params[i],
                settings[i],
                period,
                phases[i] if phases.ndim == 3 else phases,
                at_failure,
                table,
                spare,
                work,
                out[i],
            )

    in_threads(task, len(out), 1e5 * len(out))
    return out[:, :, ROOT] ** 2, out[:, :, WEIGHT]


@kernel
def _solve(
    baseline: int,
    baseline_params: Floats,
    settings: Floats,
    period: float,
    phases: Floats,
    at_failure: bool,
    table: Floats,
    spare: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Row j of `table` ends up as the distribution j steps after a PM; the last is a spare."""
    steps, nodes = len(table) - 2, table.shape[2]
    step, cloud, pool, scratch = period / steps, spare[0], spare[1], spare[2]
    for i in range(nodes):
        table[0, ROOT, i], table[0, WEIGHT, i] = math.sqrt(settings[_GUESS]), 1.0 / nodes
    mean = 0.0
    for _ in range(int(min(3 + 500 * nodes // steps, settings[_PERIODS]))):
        for j in range(steps):
            n = _spread(baseline, baseline_params, settings, table[j], step, False, cloud, work)
            _reduce(cloud, n, table[j + 1], scratch)
        before, mean = mean, 0.0
        for i in range(nodes):
            cloud[ROOT, i] = table[steps, ROOT, i] * math.sqrt(settings[_PM_KEEP])
            cloud[WEIGHT, i] = table[steps, WEIGHT, i] * (1 - settings[_PM_RENEW])
            mean += table[steps, ROOT, i] * table[steps, WEIGHT, i]
        cloud[ROOT, nodes], cloud[WEIGHT, nodes] = 0.0, settings[_PM_RENEW]
        _reduce(cloud, nodes + 1, table[0], scratch)
        if not abs(mean - before) > settings[_TOLERANCE] * mean:
            break

    for row in range(len(phases)):
        low, width, pooled = phases[row, 0], phases[row, 1] - phases[row, 0], 0
        for node in range(-1 if width > 0 else 0, 2 if width > 0 else 1):
            time = period * (low + width * (0.5 + node * _GAUSS))
            # Failures are taken from a short window, since the hazard may be infinite at age 0.
            window = min(step, 2 * time + 1e-9 * step) if at_failure else 0.0
            time = max(time - window / 2, 0.0)
            j = min(int(time / step), steps)
            n = _spread(
                baseline,
                baseline_params,
                settings,
                table[j],
                max(time - j * step, 0.0),
                False,
                cloud,
                work,
            )
            if at_failure:
                _reduce(cloud, n, table[steps + 1], scratch)
                n = _spread(
                    baseline, baseline_params, settings, table[steps + 1], window, True, cloud, work
                )
            share = (8.0 if node == 0 else 5.0) / (window if at_failure else 1.0)
            for i in range(n):
                pool[ROOT, pooled + i] = cloud[ROOT, i]
                pool[WEIGHT, pooled + i] = share * cloud[WEIGHT, i]
            pooled += n
        _reduce(pool, pooled, out[row], scratch)


@helper
def _reduce(cloud: Floats, n: int, out: Floats, scratch: Floats) -> None:
    compress(cloud[ROOT, :n], cloud[WEIGHT, :n], out[ROOT], out[WEIGHT], scratch)


@helper
def _spread(
    baseline: int,
    baseline_params: Floats,
    settings: Floats,
    start: Floats,
    step: float,
    at_failure: bool,
    cloud: Floats,
    work: Floats,
) -> int:
    """Where the weight is after a step, or where it fails during it; returns how many ages.

    A failure is placed halfway through what is left of the step.
    """
    n, size, moving = start.shape[1], 0, cloud[2]
    for i in range(n):
        work[AGE, i], moving[i] = start[ROOT, i] ** 2, start[WEIGHT, i]
    for failures in range(_FAILURES_A_STEP + 1):
        for i in range(n + 7 & ~7):  # whole vectors are faster than a remainder
            work[AGE, i] = work[AGE, i] if i < n else 1.0
            work[GAP, i], work[FAILED, i] = step, 0.0
        call(baseline, baseline_params, work, n + 7 & ~7)
        multiplier, renewed = settings[_MULTIPLIER] if failures < _FAILURES_A_STEP else 0.0, 0.0
        for i in range(n):
            survive, less_one = exp_and_expm1(-multiplier * min(work[INTEGRAL, i], 1e100))
            age, fail = work[AGE, i], -less_one * moving[i]
            cloud[ROOT, size + i] = math.sqrt(age + (step / 2 if at_failure else step))
            cloud[WEIGHT, size + i] = fail if at_failure else survive * moving[i]
            work[AGE, i] = (age + step / 2) * settings[_KEEP]
            moving[i] = fail * (1 - settings[_RENEW])
            renewed += fail * settings[_RENEW]
        work[AGE, n], moving[n] = 0.0, renewed
        size, n, step = size + n, n + 1, step / 2
    return size
