"""The five approximations of an SRP, as the studies fit them to a history."""

from __future__ import annotations

import numpy as np

from imperfect.errors import FitError
from imperfect.logs import FAILURE, Log
from imperfect.logs.log import take_systems
from imperfect.models import HPP, IAT1, SIM, ARAInf, BrownProschan, Process
from imperfect.models.pooled import SRP, IntervalChain
from imperfect.models.pooled.iat1 import estimate_ranks
from imperfect.models.pooled.pairs import Intervals
from imperfect.numerics.arrays import group_of
from imperfect.studies.trajectories import fit_each

MODELS = "HPP", "SIM", "IAT1", "ARAInf", "BrownProschan"

Candidate = Process | IntervalChain


def histories(srp: SRP, systems: int, length: int, rng: np.random.Generator) -> Log:
    """Each of `length` intervals, which end in a failure or a PM."""
    horizon = None if srp.pm_every is None else (length + 1) * srp.pm_every
    log = srp.simulate(systems, failures=length, horizon=horizon, seed=rng)
    return log.keep_events(np.arange(len(log.time)) - log.offsets[group_of(log.offsets)] < length)


def fit_all(log: Log, period: float | None) -> list[dict[str, Candidate]]:
    """For each system alone, those of the five that have an estimate. All start at a repair."""
    found: list[dict[str, Candidate]] = [{} for _ in log.systems]
    failures = np.bincount(group_of(log.offsets), log.kind == FAILURE)
    if not (systems := np.flatnonzero(failures)).size:
        return found
    log, own = take_systems(log, systems), [found[i] for i in systems]
    # The copula is fitted to plain Kaplan–Meier ranks, as Liu (2020) does.
    hpp, sim, iat1 = HPP(), SIM(), IAT1(adjust=False)
    gaps, failed = log.gaps(), log.kind == FAILURE
    for fits, start, stop in zip(own, log.offsets[:-1], log.offsets[1:], strict=True):
        intervals = Intervals(
            gaps[start:stop], failed[start:stop], np.zeros(stop - start, np.int64)
        )
        margin = intervals.kaplan_meier.margin()
        fits["HPP"] = hpp.at(rate=intervals.failed.sum() / intervals.length.sum())
        fits["SIM"] = sim.at(margin=margin)
        try:
            theta = estimate_ranks(iat1, intervals, 1, {})[1].peaks.x[0, 0]
        except FitError:
            continue
        fits["IAT1"] = iat1.at(theta=theta, margin=margin)
    for family in (ARAInf, BrownProschan):
        model = family(initial="after-repair", pm_every=period)
        names = [p.name for p in model.parameters(model.effects)]
        for fits, row, value in zip(own, *fit_each(model, log), strict=True):
            if np.isfinite(value):
                fits[family.__name__] = model.at(dict(zip(names, row, strict=False)))
    return found
