"""The superposed renewal processes of Liu (2020, chapter 5), and their five approximations.

Fit ARA∞ or Brown–Proschan to many short histories at once, each begun at a steady repair.
This is the likelihood of `initial="after-repair"`, with the start made cheap. Without PM the
cumulative hazard at a failure has a law with one parameter, so its quadrature is tabulated once.
With PM the start is solved beside each point, and carried to its neighbours along straight lines.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from imperfect.baselines import WEIBULL
from imperfect.baselines.distribution import Weibull
from imperfect.core.effects import PLAIN_PM, REPAIR
from imperfect.core.hazard import Step
from imperfect.core.process import Process
from imperfect.errors import FitError, ModelError
from imperfect.estimation.newton import climb_all
from imperfect.estimation.search import best_of_each
from imperfect.inference.base import BaseFit
from imperfect.likelihoods.latent.filter import run_filter
from imperfect.likelihoods.latent.likelihood import LatentLikelihood
from imperfect.logs import FAILURE, Log
from imperfect.logs.log import take_systems
from imperfect.models import HPP, IAT1, SIM, ARAInf, BrownProschan, Model
from imperfect.models.pooled import SRP, IntervalChain
from imperfect.models.pooled.iat1 import estimate_ranks
from imperfect.models.pooled.pairs import Intervals
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.parameter import Parameter
from imperfect.renewal import periodic, repairs_only
from imperfect.renewal.repairs_only import Chains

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


_NODES, _PM_NODES, _STEPS = 32, 5, 3
_PERIODS = 30  # of PM before a history, at most
_SHAPE = 2.0  # of the hazard for which the table is made
_JUMPS = np.linspace(-9.5, 4.0, 136)  # the log of what a repair takes off log Λ
_LATTICE = (-0.5, 0.3, 0.9, 1.6, 2.8), (0.15, 0.4, 0.65, 0.88, 1.0)  # log-shapes, and shares
_RIVAL = 3.0  # how far behind the best a peak of the lattice is still climbed
_STARTS, _CLIMB = 2, 30  # the most peaks that are climbed, and steps of each
# The least share, and the greatest log-shape. Under PM the far end of the ridge is very dear.
_LIMITS, _PM_LIMITS = (1e-3, 5.3), (0.02, 3.0)


def fit_each(model: Model, log: Log) -> tuple[Floats, Floats]:
    """For each system alone: a row of parameter values, and the log-likelihood there."""
    surface = Trajectories(model, log)
    size = len(surface.parameters) - 1
    with np.errstate(all="ignore"):
        best = best_of_each(
            climb_all(surface, surface.starts(), np.arange(size + 1) < size, _CLIMB)
        )
    values = surface.natural(best.x[:, :-1])
    values[:, 0] *= surface.unit
    return values, best.value


class Trajectories:
    """A `Surface` whose last coordinate says which system is meant.

    Short histories have a ridge, along which the shape rises as rho falls. These coordinates
    straighten it: about the log of the mean interval, the log of the shape, and the share of the
    cumulative hazard that each kind of maintenance removes.
    """

    profiles, mixes, tolerance = False, False, 1e-3

    def __init__(self, model: Model, log: Log) -> None:
        one: LatentLikelihood = model.prepare(log, "keep", None).objective
        history = one.history
        assert history.service is not None
        self._one, self._service, self.unit = one, history.service, history.unit
        self._known = replace(one, history=replace(history, service=None))
        self._failures = history.failures_in(history.offsets)
        self._gradual, self._of_failures = one.model.repair.shrinks, history.failed.mean()
        least, steepest = _LIMITS if self._service.period is None else _PM_LIMITS
        shape = replace(one.parameters[1], limits=(one.parameters[1].box[0], steepest))
        shares = [Parameter(p.name, bounds=(least, 1.0), reach=0.3) for p in one.parameters[2:]]
        self.parameters = (Parameter("level"), shape, *shares, Parameter("log"))
        self.nobs = max(int(self._failures.mean()), 1)

    def natural(self, x: Floats) -> Floats:
        """The model's parameters, with time in multiples of `unit`."""
        shape, shares = np.exp(x[:, 1]), x[:, 2:]
        with np.errstate(divide="ignore"):
            strengths = -np.expm1(np.log1p(-shares) / shape[:, None]) if self._gradual else shares
        mix = np.array([self._of_failures, 1 - self._of_failures])[: shares.shape[1]]
        scale = np.exp(x[:, 0]) / (strengths @ mix) * (shares @ mix / mix[0]) ** (1 / shape)
        return np.column_stack([scale, shape, strengths])

    def starts(self) -> Floats:
        """The peaks of a coarse lattice, for each system."""
        from scipy.ndimage import generate_binary_structure, maximum_filter

        history, (shapes, shares) = self._one.history, _LATTICE
        axes = [
            shapes,
            *[shares if self._service.period is None else shares[::2]] * (len(self.parameters) - 3),
        ]
        lattice = np.array(list(itertools.product(*axes)))
        systems = np.repeat(np.arange(history.n_systems), len(lattice))
        x = np.column_stack([0.0 * systems, np.tile(lattice, (history.n_systems, 1)), systems])
        events = np.diff(history.offsets)[systems]
        x[:, 0] = np.log(np.add.reduceat(history.gap, history.offsets[:-1])[systems] / events)
        if self._service.period is not None:
            x[:, 0] += np.log(self._of_failures * events / self._failures[systems]) / np.exp(
                x[:, 1]
            )
        values = np.nan_to_num(self._values(systems, x[:, :-1]), nan=-np.inf).reshape(
            -1, *map(len, axes)
        )
        around = generate_binary_structure(len(axes), 1)[None]
        best = values.max(axis=tuple(range(1, values.ndim)), keepdims=True)
        peaks = (values == maximum_filter(values, footprint=around)) & (values >= best - _RIVAL)
        heights = np.where(peaks, values, -np.inf).reshape(len(values), -1)
        order = np.argsort(-heights, axis=1)[:, :_STARTS]
        taken = (np.take_along_axis(heights, order, 1) > -np.inf) | (np.arange(_STARTS) == 0)
        return np.asarray(x[(order + len(lattice) * np.arange(len(order))[:, None])[taken]])

    def levelled(self, x: Floats) -> Floats:
        return x

    def evaluate(self, x: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        systems = x[:, -1].astype(np.int64)
        jets = numerical_jets(partial(self._values, systems), x[:, :-1], self.parameters[:-1], 3e-4)
        jets = np.pad(jets, ((0, 0), (0, 1), (0, 1)))
        return jets[:, 0, 0].copy(), jets[:, 0, 1:].copy(), jets[:, 1:, 1:].copy()

    def _values(self, systems: Ints, x: Floats) -> Floats:
        """Each system has a run of points: a centre, and perhaps a stencil around it."""
        values, each = self.natural(x), len(x) // len(systems)
        settings, runs = self._known.runs(values, np.zeros((len(x), 1, 1)), None)
        if self._service.period is None:
            ages, weights = self._without_pm(values)
        else:
            ages, weights = self._with_pm(x.reshape(len(systems), each, -1), systems)
        runs = runs._replace(
            system=np.repeat(systems, each),
            start=np.arange(len(x)),
            ages=ages,
            weights=weights,
            at_failure=True,
        )
        # Dropping a state makes a jump, which finite differences magnify.
        settings = settings._replace(error=1e-4 * len(self._failures))
        out = run_filter(WEIBULL.interval.address, self._known.rows, settings, runs)[:, 0, 0]
        return np.asarray(out - self._failures[runs.system] * np.log(self.unit))

    def _without_pm(self, values: Floats) -> tuple[Floats, Floats]:
        scale, shape, strength = values.T[:, :, None]
        if not self._gradual:
            logs, weights = _table(gradual=False)(np.zeros(len(values))).swapaxes(0, 1)
            logs = logs - np.log(strength)
        else:
            jump = np.clip(np.log(-shape * np.log1p(-strength)), _JUMPS[0], _JUMPS[-1])
            logs, weights = _table(gradual=True)(jump[:, 0]).swapaxes(0, 1)
        return scale * np.exp(logs / shape), np.exp(weights)

    def _with_pm(self, x: Floats, systems: Ints) -> tuple[Floats, Floats]:
        size, service, effects = x.shape[2], self._service, self._one.effects
        assert service.period is not None
        solved = min(size + 1, x.shape[1])
        values = self.natural(x[:, :solved].reshape(-1, size))
        strengths = effects.strengths(values[:, 2:])
        repair, pm = (
            Step.of(effects.table[code], strengths[:, code]) for code in (REPAIR, PLAIN_PM)
        )
        chains = Chains(WEIBULL, values[:, :2], np.zeros(len(values)), repair)
        phases = np.repeat(service.phases[systems, None], solved, axis=0)
        steps = np.full(
            len(values), int(np.clip(np.ceil(_STEPS * service.failures_a_period), _STEPS, 200))
        )
        # The age that PM and the usual number of repairs would keep steady.
        guess = service.period * pm.keep / (1 - pm.keep * repair.keep**service.failures_a_period)
        start = guess if self._gradual else 0.0
        rule = np.sqrt(
            periodic.rules(
                chains, pm, service.period, phases, True, _PM_NODES, steps, start, 1e-6, _PERIODS
            )
        )
        roots = rule.reshape(2, len(systems), solved, _PM_NODES)
        if solved > 1:
            moves = (x - x[:, :1]) / np.diagonal(x[:, 1:solved] - x[:, :1], 0, 1, 2)[:, None]
            roots = roots[:, :, :1] + moves @ (roots[:, :, 1:] - roots[:, :, :1])
        ages, weights = (roots**2).reshape(2, -1, _PM_NODES)
        return ages, weights / weights.sum(axis=1, keepdims=True)


@cache
def _table(gradual: bool) -> Any:
    """A spline from `_JUMPS` to the logs of Λ at a failure and of its weights.

    For Brown–Proschan it is constant, and is that of p · Λ.
    """
    from scipy.interpolate import CubicSpline

    n, keep = len(_JUMPS), np.exp(-np.exp(_JUMPS) / _SHAPE)
    repair = Step(np.zeros(n), keep) if gradual else Step(np.ones(n), np.ones(n))
    chains = Chains(WEIBULL, np.tile([1.0, _SHAPE], (n, 1)), np.zeros(n), repair)
    with np.errstate(all="ignore"):
        ages, weights = repairs_only.rule(chains, True, _NODES, 2048)
    return CubicSpline(_JUMPS, np.stack([_SHAPE * np.log(ages), np.log(weights)], axis=1))
