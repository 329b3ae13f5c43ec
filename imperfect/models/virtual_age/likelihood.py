"""The sums that make up a virtual-age likelihood, with exact first and second derivatives."""

from imperfect.baselines import Baseline
from imperfect.core.effects import Effects
from imperfect.core.history import Rows
from imperfect.likelihoods.terms import (
    NO_AGES,
    add_block,
    chunk_of,
    collect,
    load,
    new_work,
    note_ages,
    smaller,
)
from imperfect.models.virtual_age.ages import Ages, fill_ages, new_ages
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import BLOCK, call, kernel


def sums(
    baseline: Baseline,
    effects: Effects,
    hazard: Floats,
    values: Floats,
    rows: Rows,
    exact: bool,
    ages: Floats | None = None,
) -> Floats:
    """With `exact`, the derivatives are in the baseline's shape coordinate and the rhos."""
    address = (baseline.jets if exact and baseline.jets else baseline.interval).address
    rhos, strengths = values.shape[1] if exact else 0, effects.strengths(values)
    ends = NO_AGES if ages is None else ages

    def task(first: int, last: int, out: Floats) -> None:
        state = new_ages(effects, rows, rhos, probed=ages is not None)
        work = new_work(rhos)
        _run(address, hazard, strengths, rows, first, last, state, work, ends, out)

    return collect(task, rows, len(hazard), exact + rhos)


@kernel
def _run(
    baseline: int,
    hazard: Floats,
    strengths: Floats,
    rows: Rows,
    first: int,
    last: int,
    state: Ages,
    work: Floats,
    ages: Floats,
    out: Floats,
) -> None:
    for task in range(first, last):
        point, system, segment, begin, end = chunk_of(rows, task, len(hazard))
        for row in range(begin, end, BLOCK):
            n = smaller(BLOCK, end - row)
            load(rows, row, n, work)
            system = fill_ages(state, strengths[point], rows, row, n, system, work)
            note_ages(work, row, n, ages)
            call(baseline, hazard[point], work, n)
            segment = add_block(rows, row, n, segment, work, out[point])
