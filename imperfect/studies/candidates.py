"""The superposed renewal processes of Liu (2020, chapter 5), and their five approximations."""

from __future__ import annotations

from typing import Any

import numpy as np

from imperfect.baselines.distribution import Weibull
from imperfect.core.process import Process
from imperfect.errors import FitError, ModelError
from imperfect.inference.base import BaseFit
from imperfect.logs import FAILURE, Log
from imperfect.logs.log import take_systems
from imperfect.models import HPP, IAT1, SIM, ARAInf, BrownProschan
from imperfect.models.pooled import SRP, IntervalChain
from imperfect.models.pooled.iat1 import estimate_ranks
from imperfect.models.pooled.pairs import Intervals
from imperfect.numerics.arrays import group_of
from imperfect.studies.trajectories import fit_each

_LIVES = {
    "I": ((1, 1, 1), 1.5),
    "II": ((1, 1, 1), 3.5),
    "III": ((1, 2, 10), 1.5),
    "IV": ((1, 2, 10), 3.5),
    "V": ((1, 1, 1, 2, 2, 2), 2.5),
}
_LIVES |= {"A": _LIVES["II"], "B": _LIVES["IV"], "C": _LIVES["II"]}
CONFIGURATIONS = tuple(_LIVES)


def configuration(name: str) -> SRP:
    """One of `"I"` to `"V"` and `"A"` to `"C"`, observed from a repair in its steady state."""
    if not isinstance(name, str) or name.upper() not in _LIVES:
        raise ModelError(f"unknown configuration {name!r}. Choose from {', '.join(_LIVES)}.")
    scales, shape = _LIVES[name.upper()]
    pm: dict[str, Any] = {"pm_every": 0.425, "rho_pm": 0.7} if name.upper() == "C" else {}
    return SRP([Weibull(scale, shape) for scale in scales], initial="after-repair", **pm)


def in_steady_state(given: object) -> SRP:
    """A configuration, an SRP or a fit of one, as the studies observe it."""
    if isinstance(given, BaseFit):
        given.require_convergence()
        given = given.process
    if isinstance(given, str):
        return configuration(given)
    if not (isinstance(given, Process) and given.components):
        raise ModelError(f"an SRP or the name of a configuration is needed, not {given!r}.")
    pm: dict[str, Any] = {"pm_every": given.model.pm_every, "rho_pm": given.params.get("rho_pm")}
    return SRP(given.components, initial="after-repair", **pm)


def describe(srp: SRP) -> dict[str, Any]:
    """Enough to tell it from any other, for a saved study."""
    lives = [
        [life.baseline.name, count, *(f"{q:.9g}" for q in life.ppf([0.1, 0.5, 0.9]))]
        for life, count in srp.kinds.items()
    ]
    return {"components": lives, "pm_every": srp.pm_every, "rho_pm": srp.rho_pm}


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
