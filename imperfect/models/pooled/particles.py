"""The ages of an SRP's components after a history, by a particle filter.

At each failure the particles are weighed by how likely it was, and resampled. Then each one
replaces a component, picked in proportion to its hazard.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imperfect.errors import ModelError
from imperfect.logs import FAILURE, PM, Log
from imperfect.models.pooled.lattice import steady_systems
from imperfect.numerics.arrays import Floats, Ints, resample

if TYPE_CHECKING:
    from imperfect.models.pooled.srp import SRP

_FEWEST = 100  # particles; fewer would be biased towards the ages expected without a history
_HELD = 2_000_000  # ages in memory


@np.errstate(all="ignore")
def follow_ages(srp: SRP, log: Log, named: Ints, paths: int, rng: np.random.Generator) -> Floats:
    """So many rows for each system. `named` is the component that failed at each event, or −1."""
    steady = steady_systems(log, srp.initial, srp.pm_every)
    particles, gaps, parts = max(paths, _FEWEST), log.gaps(), []
    width = max(_HELD // (particles * srp.size), 1)
    for first in range(0, log.n_systems, width):
        systems = np.arange(first, min(first + width, log.n_systems))
        ages = np.zeros((len(systems), particles, srp.size))
        if steady[systems].any():
            drawn = srp.opening(ages.size // srp.size, srp.initial, rng).reshape(ages.shape)
            ages[steady[systems]] = drawn[steady[systems]]
        starts, sizes = log.offsets[systems], np.diff(log.offsets)[systems]
        for step in range(sizes.max()):
            going = np.flatnonzero(sizes > step)
            rows = starts[going] + step
            ages[going] = _step(srp, ages[going], gaps[rows], log.kind[rows], named[rows], rng)
        if (lost := np.isnan(ages).any(axis=(1, 2))).any():
            raise ModelError(
                f"{srp!r} cannot have given the history of system {log.systems[systems[lost][0]]}. "
                "Check the lives, their number and the unit of time."
            )
        parts.append(ages[:, rng.permutation(particles)[:paths]].reshape(-1, srp.size))
    return np.vstack(parts)


def _step(
    srp: SRP, ages: Floats, gap: Floats, kind: Ints, named: Ints, rng: np.random.Generator
) -> Floats:
    """`ages` is `[system, particle, component]`. Each system has one event."""
    log_weight, hazards, failed = np.zeros(ages.shape[:2]), np.empty(ages.shape), kind == FAILURE
    for life, columns in srp.by_kind():
        log_weight -= life.cumulative_intensity(ages[..., columns], gap[:, None, None]).sum(axis=2)
        hazards[..., columns] = life.hazard(ages[..., columns] + gap[:, None, None])
    possible = (named[:, None] < 0) | (named[:, None] == np.arange(srp.size))
    totals = np.cumsum(np.where(possible[:, None], hazards, 0.0), axis=2)
    log_weight += np.where(failed[:, None], np.log(totals[..., -1]), 0.0)
    log_weight = np.where(log_weight < np.inf, log_weight, -np.inf)
    best = log_weight.max(axis=1, keepdims=True)
    kept = resample(np.nan_to_num(np.exp(log_weight - best), nan=1.0), ages.shape[1], rng)
    ages, totals = (np.take_along_axis(a, kept[..., None], 1) for a in (ages, totals))
    ages += np.where(best > -np.inf, gap[:, None], np.nan)[..., None]
    culprit = (totals < totals[..., -1:] * (1 - rng.random((*kept.shape, 1)))).sum(axis=2)
    ages[failed[:, None, None] & (culprit[..., None] == np.arange(srp.size))] *= 0.0
    if (kind == PM).any():
        ages[kind == PM] *= srp.kept_by_pm()
    return ages
