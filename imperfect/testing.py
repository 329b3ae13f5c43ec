"""`check_model`: hold a model to the contract that fits, forecasts and policies rely on."""

from __future__ import annotations

import math
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from imperfect.analysis.forecasts import expected_failures, forecast
from imperfect.analysis.steady import steady_state
from imperfect.baselines import BASELINES
from imperfect.core.effects import PLAIN_PM, REPAIR
from imperfect.core.process import Covariates
from imperfect.core.structure import STEADY
from imperfect.errors import ImperfectError, ImperfectWarning, ModelError
from imperfect.inference.loading import load
from imperfect.inference.scenario import Scenario
from imperfect.logs import FAILURE, Log
from imperfect.models.base import Model
from imperfect.numerics.arrays import Floats
from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.streams import Seed, generator
from imperfect.policies import AgeReplacement, FailureCountReplacement
from imperfect.simulation.states import States

_SIGMAS = 5.0  # standard errors that chance does not explain


def check_model(
    model: Model,
    params: Mapping[str, Any],
    *,
    covariates: Covariates = None,
    systems: int = 600,
    seed: Seed = 0,
) -> None:
    """Check that the parts of a model agree with each other, at these parameter values.

    It sets `wait` against `intensity`, both against `maintain` and the traits, the likelihood and
    the fit against simulated logs, and forecasts, policies and the steady state against the
    simulator. It also saves and loads a fit. It cannot know that you meant this intensity.

    Args:
        model: Any model. To check an option, give the model that option.
        params: A value for each parameter. PM is checked if those of its effect are among them.
        covariates: For a model that has some, a table of systems to take in turn.
        systems: How many to simulate. More show a smaller fault.
        seed: One seed gives one result.

    Raises:
        AssertionError: With every part of the contract that is broken.

    Examples:
        >>> from imperfect import ARAInf
        >>> check_model(ARAInf(), {"scale": 100, "shape": 2.5, "rho": 0.5, "rho_pm": 0.8})
    """
    trial, broken = _Trial(model, params, covariates, systems, generator(seed)), []
    for check in (_routines, _traits, _likelihood, _fit, _forecasts, _policies, _steady_state):
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", ImperfectWarning)
                broken += [claim for claim, holds in check(trial) if not holds]
        except ImperfectError as error:
            broken.append(f"the check of the {check.__name__[1:].replace('_', ' ')} ends: {error}")
    if broken:
        listed = "".join(f"\n- {claim}" for claim in broken)
        raise AssertionError(f"{model.name} fails these parts of the contract:{listed}")


Claims = Iterator[tuple[str, Any]]


class _Trial:
    """A process, states that it reaches, and a log of about four failures a system."""

    def __init__(
        self,
        model: Model,
        params: Mapping[str, Any],
        covariates: Covariates,
        n: int,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.process, self.n, self.rng = model, model.at(params), n, rng
        self.scenario = Scenario.of(self.process).with_covariates(covariates)
        self.table = self.scenario.covariates
        dynamics = self.dynamics = self.process.model
        self.has_pm = all(p.name in params for p in dynamics.effects.parameters.get(PLAIN_PM, ()))
        effects = self.scenario.effects([REPAIR, PLAIN_PM] if self.has_pm else [REPAIR])
        self.members = self.scenario.systems.nodes(effects, 1).take([0])
        self.alike = not (dynamics.between_systems or dynamics.covariates)

    def simulate(self, **request: Any) -> Log:
        table = None if self.table is None else self.table.iloc[np.arange(self.n) % len(self.table)]
        return self.process.simulate(self.n, covariates=table, seed=self.rng, **request)

    @cached_property
    def horizon(self) -> float:
        return float(np.median(self.simulate(failures=4, horizon=100 * self.members.lives[0]).end))

    @cached_property
    def period(self) -> float:
        """Of PM. Before a steady start it must be the model's own."""
        given = self.has_pm and self.dynamics.initial not in STEADY
        return self.dynamics.pm_every or (0.37 * self.horizon if given else math.inf)

    @cached_property
    def log(self) -> Log:
        return self.simulate(horizon=self.horizon, failures=100, pm_every=self.period)

    @cached_property
    def states(self) -> States:
        """After up to four repairs and PMs."""
        states = States.at_age(self.members.mechanism, np.zeros(200, np.int64))
        for step in range(4):
            cumulative, share, chance = self.rng.random((3, 200))
            going = np.arange(200) % 5 > step
            gap, is_pm = self.gaps(states, -np.log(cumulative)), (share < 0.3) & self.has_pm
            moved = states.after(np.where(is_pm, share * gap, gap), REPAIR + is_pm, chance)
            states = replace(states, data=np.where(going[:, None], moved.data, states.data))
        return states

    def gaps(self, states: States, cumulative: Floats) -> Floats:
        return states.wait(cumulative).clip(max=100 * self.members.lives[0])


def _close(found: Any, expected: Any, tolerance: float = 1e-6) -> bool:
    return bool(np.allclose(found, expected, tolerance, 1e-3 * tolerance))


def _centred(sample: Any, on: float = 0.0, error: float = 0.0) -> bool:
    """Whether the mean of independent values is this, within chance and a known error."""
    spread = math.hypot(np.std(sample, ddof=1) / math.sqrt(len(sample)), error)
    return bool(abs(np.mean(sample) - on) <= _SIGMAS * spread + 1e-9 * abs(on))


def _routines(trial: _Trial) -> Claims:
    states, wanted = trial.states, trial.rng.uniform(0.05, 3.0, 200)
    gap = trial.gaps(states, wanted)
    (log_rate, integral), ends = states.over(gap), gap == states.wait(wanted)
    yield (
        "the intensity adds up, over the gap from wait, to what was asked",
        _close(integral[ends], wanted[ends], 1e-5),
    )
    yield "it adds up to less where there is no such gap", (integral[~ends] < wanted[~ends]).all()
    slope = (states.over(gap * (1 + 1e-4))[1] - states.over(gap * (1 - 1e-4))[1]) / (2e-4 * gap)
    smooth = np.isclose(slope * gap, np.exp(log_rate) * gap, 1e-3, 1e-6)  # but where a hazard jumps
    yield "the intensity is the slope of its integral", smooth.mean() > 0.9
    later, rest = states.after(0.4 * gap).over(0.6 * gap)
    same = _close(np.exp(later - log_rate), 1.0) and _close(
        rest + states.over(0.4 * gap)[1], integral
    )
    yield "maintain lets time pass as the intensity does", same


def _traits(trial: _Trial) -> Claims:
    members, states, traits = trial.members, trial.states, trial.dynamics.traits
    gap = trial.gaps(states, np.full(200, 0.7))
    names = trial.dynamics.parameters(trial.dynamics.effects)
    for name, null in traits.nulls.items():
        yield f"the null {name!r} names parameters", set(null.tested) <= {p.name for p in names}
    if traits.first_life:
        hazard = replace(members.hazard(0), multiplier=1.0)
        new = States.at_age(members.mechanism, states.row)
        yield (
            "the first life is the baseline",
            _close(new.over(gap)[1], hazard.cumulative_intensity(0.0, gap)),
        )
    if traits.virtual_age:
        yield "a virtual age comes with first_life", traits.first_life
        hazard = replace(members.hazard(0), multiplier=1.0)
        yield (
            "the intensity is the baseline at the age",
            _close(states.over(gap)[1], hazard.cumulative_intensity(states.age, gap)),
        )
    if (step := members.step(0)) is not None:
        kept = states.after(gap, REPAIR).age / (states.age + gap)
        yield (
            "a repair sets the age back as its effect says",
            _close(kept, step.keep * (step.renew < 1)),
        )


def _likelihood(trial: _Trial) -> Claims:
    if not trial.model.fit_class.comparable:
        return
    log, objective = trial.log, trial.model.prepare(trial.log, None, None).objective
    parameters, values = objective.parameters, trial.process.params
    x = np.array([[p.coordinate(values[p.name]) for p in parameters]])
    shares = numerical_jets(objective.by_system, x, parameters)[0]
    for i, p in enumerate(parameters):
        inside = p.box[0] < x[0, i] < p.box[1]
        yield (
            f"the score of {p.name} has mean 0 on simulated logs",
            not inside or _centred(shares[:, 0, 1 + i]),
        )
    value, gradient, _ = objective.evaluate(x.copy(), False)
    yield "the likelihood is the sum of the systems' shares", _close(value, shares[:, 0, 0].sum())
    miss = np.abs(gradient[0] - shares[:, 0, 1:].sum(axis=0))
    yield (
        "its gradient is its slope",
        (miss <= 0.01 * np.linalg.norm(shares[:, 0, 1:], axis=0) + 1e-6).all(),
    )
    if not trial.model.has_clock:
        return
    expected = np.add.reduceat(objective.residuals(x[0]), log.offsets[:-1])
    yield "the residuals have mean 0", _centred(_counts(log) - expected)
    if trial.alike and not objective.mixes:
        start = objective.history.start * objective.history.unit
        states = States.at_age(trial.members.mechanism, np.zeros(trial.n, np.int64), start)
        log_rate, integral = states.before_each(
            log.gaps(), objective.history.code, log.offsets
        ).over(log.gaps())
        stepped = log_rate[log.kind == FAILURE].sum() - integral.sum()
        yield (
            "the likelihood is that of the intensity, in the log's unit of time",
            _close(value, stepped),
        )


def _fit(trial: _Trial) -> Claims:
    from scipy.special import chdtri

    part = trial.log.select(trial.log.systems[:60])
    fit = trial.model.fit(part)
    if fit.comparable:
        gain = 2 * (fit.llf - trial.process.loglik(part))
        yield (
            "the fit is at least as likely as the truth, and not much more",
            -0.01 < gain < chdtri(fit.n_params, 1e-6),
        )
    baseline = getattr(trial.model, "baseline", None)
    own = None if baseline is None or BASELINES.get(baseline.name) is baseline else baseline
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder) / "fit.json")
        again = load(path, baseline=own)
    yield "a saved fit loads as it was", repr(again) == repr(fit) and again.notes == fit.notes


def _forecasts(trial: _Trial) -> Claims:
    process, horizon = trial.process, trial.horizon
    if (trial.log.end < horizon).any():  # it may explode, and then has no mean
        return
    if trial.dynamics.initial not in STEADY or trial.period == math.inf:
        past = trial.log.cut(0.5 * horizon)
        ahead = forecast(
            process, past, horizon=0.5 * horizon, pm_every=trial.period, futures=100, seed=trial.rng
        )
        misses = _counts(trial.log) - _counts(past) - ahead["expected_failures"].to_numpy()
        yield "forecasts from a history are unbiased", _centred(misses)
    if not trial.dynamics.pm_every:
        mean, error = expected_failures(process, horizon, covariates=trial.table).iloc[0]
        yield (
            "expected_failures is the simulator's mean",
            _centred(_counts(trial.simulate(horizon=horizon)), mean, error),
        )


def _policies(trial: _Trial) -> Claims:
    if not trial.alike or trial.dynamics.starting_age != 0 or trial.dynamics.pm_every:
        return
    age, log = 0.3 * trial.horizon, trial.simulate(failures=3, horizon=1e6 * trial.horizon)
    first, prices = log.time[log.offsets[:-1]], dict[str, Any](repair_cost=5, replacement_cost=1)
    cycles = [
        (AgeReplacement(age=age, **prices), np.where(first < age, 5, 1), np.minimum(first, age))
    ]
    if log.end.max() < 100 * trial.horizon:  # a heavier tail has no standard error
        cycles.append((FailureCountReplacement(failures=3, **prices), 11, log.end))  # type: ignore[arg-type]
    for policy, costs, lengths in cycles:
        found = policy.evaluate(trial.process)
        agrees = _centred(costs - found.cost * lengths, 0.0, found.stderr * lengths.mean())
        yield f"the cost of {type(policy).__name__} is that of simulated cycles", agrees


def _steady_state(trial: _Trial) -> Claims:
    if not trial.alike:
        return
    try:
        steady = steady_state(trial.process, pm_every=math.inf)
        steady.nth_interval(1)  # it refuses if the likeness takes for ever
    except ModelError:
        yield "it has the steady state that its traits claim", not trial.dynamics.traits.settles
        return
    log = trial.process.simulate(40, failures=600, pm_every=math.inf, seed=trial.rng)
    means = np.diff(log.time.reshape(40, 600)[:, [299, 599]]).ravel() / 300
    yield (
        "the steady state is that of a long simulation",
        _centred(means, steady.mean, steady.error * steady.mean),
    )


def _counts(log: Log) -> Floats:
    return np.add.reduceat(log.kind == FAILURE, log.offsets[:-1], dtype=float)


__all__ = ["check_model"]
