"""The `ties=` option: what a model makes of failures of one system at one time."""

import math
from numbers import Real
from typing import get_args

import numpy as np

from imperfect.core.history import Rounding
from imperfect.core.process import Ties
from imperfect.core.structure import Structure
from imperfect.errors import ModelError
from imperfect.logs import Log
from imperfect.logs.ties import (
    coarse_step,
    jitter,
    merge_ties,
    opening_rows,
    recording_step,
    rows_at_age_zero,
    spread_ties,
    tied_rows,
)
from imperfect.messages import Note, Notes, plural
from imperfect.numerics.arrays import Ints


def check_ties(ties: object, resolution: object) -> None:
    if ties not in (None, *get_args(Ties)):
        raise ModelError(f"ties must be 'merge', 'keep', 'spread' or 'jitter', not {ties!r}.")
    if resolution is None:
        return
    if ties not in ("spread", "jitter"):
        raise ModelError("resolution= says how far to spread ties. Pass ties='spread' with it.")
    if not (isinstance(resolution, Real) and 0 < float(resolution) < math.inf):
        raise ModelError(f"resolution must be a finite number above 0, not {resolution!r}.")


def resolve_ties(
    model: Structure, log: Log, ties: Ties | None, resolution: float | None
) -> tuple[Log, list[Note]]:
    """The log that the model sees, and notes on how it differs from the one given."""
    check_ties(ties, resolution)
    notes = Notes()
    if ties == "jitter":
        step = resolution or recording_step(log)
        log = jitter(log, step)
        notes.add(
            "times-jittered",
            "Each failure was put at a random place in its recording step, taken as "
            f"{step:.6g}. The places are the same on every run.",
        )
    rows = tied_rows(log)
    if rows.size == 0:
        return log, notes
    ties = ties or ("keep" if model.is_poisson(log) else "merge")
    if ties == "keep" and not model.keeps_ties:
        raise ModelError(
            "this model cannot keep tied failures, since an interval of 0 has no density. Use "
            "ties='merge' or ties='spread'."
        )
    if ties == "spread":
        step = resolution or recording_step(log)
        log, before = spread_ties(log, step), len(rows)
        rows = tied_rows(log)
        if before > len(rows):
            notes.add(
                "ties-spread",
                f"Spread {plural(before - len(rows), 'tied failure')} over the recording step, "
                f"taken as {step:.6g}. Results may depend on that step: resolution= sets it.",
            )
    opening = opening_rows(log, rows)
    tied = len(rows) - len(opening)
    if ties == "keep":
        if tied:
            notes.add("ties-kept", f"Kept {plural(tied, 'tied failure')} as separate failures.")
        if model.regular_at_zero:
            return log, notes
        rows = opening = rows_at_age_zero(log, opening)
    elif tied:
        left, total = log.n_failures - len(rows), log.n_failures
        text = (
            f"Merged {plural(tied, 'tied failure')} into the failure at the same time, leaving "
            f"{left:,} of {total:,}. See ties=."
        )
        notes.add("ties-merged", text, left=left, total=total)
    if opening.size:
        notes.append(opening_note(len(opening)))
    return (merge_ties(log, rows, model.effects.strongest_first()) if rows.size else log), notes


def rounding_of(
    model: Structure, log: Log, ties: Ties | None, resolution: float | None
) -> Rounding | None:
    """How the times of this log were recorded and then settled, if that matters."""
    step = None if ties == "jitter" else coarse_step(log)
    if step is None:
        return None
    poisson = model.is_poisson(log)
    # Simulated logs keep ties only where the likelihood can take them.
    kept = "keep" if poisson and ties in (None, "keep") else "merge"
    return Rounding(resolution or step, "spread" if ties == "spread" else kept)


def opening_note(n: int) -> Note:
    return Note(
        "failures-at-start",
        f"Left out {plural(n, 'failure')} at the very start of observation, with no running time "
        "before it. ties='spread' counts such a failure, just after the start.",
    )


def kept_ties(log: Log) -> Ints:
    """The failures that another follows at once."""
    rows = tied_rows(log)
    return np.setdiff1d(rows, opening_rows(log, rows)) - 1 if rows.size else rows
