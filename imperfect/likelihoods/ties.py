"""The `ties=` option: what a model makes of failures of one system at one time."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from imperfect.core.effects import MINIMAL, REPAIR
from imperfect.core.history import Rounding
from imperfect.errors import ModelError
from imperfect.logs import FAILURE, Log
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
from imperfect.messages.words import plural
from imperfect.numerics.arrays import Ints

if TYPE_CHECKING:
    from imperfect.models.base import Model

Ties = Literal["merge", "keep", "spread", "jitter"]


def check_ties(ties: object, resolution: object) -> None:
    if ties not in (None, *get_args(Ties)):
        raise ModelError(f"ties must be 'merge', 'keep', 'spread' or 'jitter', not {ties!r}.")
    if resolution is None:
        return
    if ties not in ("spread", "jitter"):
        raise ModelError("resolution= says how far to spread ties. Pass ties='spread' with it.")
    if not (isinstance(resolution, Real) and 0 < float(resolution) < math.inf):
        raise ModelError(f"resolution must be a finite number above 0, not {resolution!r}.")


def is_poisson(model: Model, log: Log) -> bool:
    """Whether every failure in the log leaves the intensity as it was."""
    codes = {REPAIR}
    if model.actions:
        codes.update(np.unique(model.effects.codes(log)[log.kind == FAILURE]).tolist())
    return all(model.effects.table[code] == MINIMAL for code in codes)


def resolve_ties(
    model: Model, log: Log, ties: Ties | None, resolution: float | None
) -> tuple[Log, list[str]]:
    """The log that the model sees, and notes on how it differs from the one given."""
    check_ties(ties, resolution)
    notes = []
    if ties == "jitter":
        step = resolution or recording_step(log)
        log = jitter(log, step)
        notes.append(
            f"Each failure was put at a random place in its recording step, taken as {step:.6g}. "
            "The places are the same on every run."
        )
    rows = tied_rows(log)
    if rows.size == 0:
        return log, notes
    ties = ties or ("keep" if is_poisson(model, log) else "merge")
    if ties == "spread":
        step = resolution or recording_step(log)
        log, before = spread_ties(log, step), len(rows)
        rows = tied_rows(log)
        if before > len(rows):
            notes.append(
                f"Spread {plural(before - len(rows), 'tied failure')} over the recording step, "
                f"taken as {step:.6g}. Results may depend on that step: resolution= sets it."
            )
    opening = opening_rows(log, rows)
    tied = len(rows) - len(opening)
    if ties == "keep":
        if tied:
            notes.append(f"Kept {plural(tied, 'tied failure')} as separate failures.")
        if model.baseline.regular_at_zero:
            return log, notes
        rows = opening = rows_at_age_zero(log, opening)
    elif tied:
        notes.append(
            f"Merged {plural(tied, 'tied failure')} into the failure at the same time, leaving "
            f"{log.n_failures - len(rows):,} of {log.n_failures:,}. See ties=."
        )
    if opening.size:
        notes.append(opening_note(len(opening)))
    return (merge_ties(log, rows, model.effects.strongest_first()) if rows.size else log), notes


def rounding_of(
    model: Model, log: Log, ties: Ties | None, resolution: float | None
) -> Rounding | None:
    """How the times of this log were recorded and then settled, if that matters."""
    step = None if ties == "jitter" else coarse_step(log)
    if step is None:
        return None
    poisson = is_poisson(model, log)
    # Simulated logs keep ties only where the likelihood can take them.
    kept = "keep" if poisson and ties in (None, "keep") else "merge"
    return Rounding(resolution or step, "spread" if ties == "spread" else kept)


def opening_note(n: int) -> str:
    return (
        f"Left out {plural(n, 'failure')} at the very start of observation, with no running time "
        "before it. ties='spread' counts such a failure, just after the start."
    )


def kept_ties(log: Log) -> Ints:
    """The failures that another follows at once."""
    rows = tied_rows(log)
    return np.setdiff1d(rows, opening_rows(log, rows)) - 1 if rows.size else rows
