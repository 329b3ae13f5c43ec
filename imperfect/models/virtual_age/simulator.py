"""How maintenance changes the virtual age in a simulation."""

from typing import Any

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.base import AGE, GAP
from imperfect.core.effects import ALL, Effects
from imperfect.errors import ModelError
from imperfect.limits import MAX_REPAIR_MEMORY
from imperfect.models.virtual_age.ages import depth
from imperfect.numerics.arrays import Floats
from imperfect.numerics.elementary import where
from imperfect.numerics.jit import Routine, block, helper, vector
from imperfect.simulation.lanes import CODE, STATE, Mechanism

# The parameters of `reduce_ages`: the depth, then these for each code.
MEMORY, KEEP, EXTRA = 1, 2, 3
WIDTH = 3


def mechanism(baseline: Baseline, effects: Effects, hazard: Floats, values: Floats) -> Mechanism:
    params, rows = age_table(effects, effects.strengths(values))
    return Mechanism(baseline.inverse, baseline.interval, hazard, _maintain, params, rows)


def age_table(
    effects: Effects, strengths: Floats, extra: Floats | None = None
) -> tuple[Floats, int]:
    """The parameters of `reduce_ages`, and the rows of state that it uses."""
    kept = depth(effects, ALL)
    if kept > MAX_REPAIR_MEMORY:
        raise ModelError(
            f"a finite memory above {MAX_REPAIR_MEMORY:,} cannot be simulated. Use math.inf."
        )
    params = np.zeros((len(strengths), 1 + WIDTH * len(effects.table)))
    params[:, 0] = kept
    params[:, MEMORY::WIDTH] = effects.memory
    params[:, KEEP::WIDTH] = 1 - strengths
    if extra is not None:
        params[:, EXTRA::WIDTH] = extra
    return params, kept + 1


@helper
def reduce_ages(params: Floats, work: Floats, n: int) -> None:
    """Add GAP to AGE and apply the effect CODE.

    From STATE, the rows hold the pieces of age: those too old for a finite memory, then the
    rest, newest first.
    """
    kept = int(params[0])
    if kept == 1:
        for i in range(n):
            at = np.uint64(WIDTH * work[CODE, i])
            keep = params[at + np.uint64(KEEP)]
            older = where(params[at + np.uint64(MEMORY)] == ALL, keep, 1.0)
            work[AGE, i] = older * work[AGE, i] + keep * work[GAP, i]
        return
    for i in range(n):
        entry = WIDTH * int(work[CODE, i])
        memory, keep = params[entry + MEMORY], params[entry + KEEP]
        work[STATE, i] += work[STATE + kept, i]
        work[STATE, i] *= where(memory == ALL, keep, 1.0)
        age = work[STATE, i]
        for piece in range(kept, 0, -1):
            value = where(piece == 1, work[GAP, i], work[STATE + piece - 1, i])
            work[STATE + piece, i] = value * where(piece <= memory, keep, 1.0)
            age += work[STATE + piece, i]
        work[AGE, i] = age


@Routine
def _maintain(params: Any, columns: Any, n: int) -> None:
    reduce_ages(vector(params), block(columns), n)
