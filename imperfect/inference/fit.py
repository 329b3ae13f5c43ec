"""A Fit: a process with the evidence for it."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from imperfect.baselines import BASELINES
from imperfect.baselines.base import log_hazard
from imperfect.core.effects import ALL, FIRST_ACTION, MINIMAL, PERFECT, REPAIR, Effect, ara
from imperfect.core.likelihood import Likelihood
from imperfect.core.process import Process
from imperfect.core.readings import AGEING, CONSTANT, IMPROVING, UNCLEAR, Reading, describe_spread
from imperfect.errors import ImperfectError, ModelError
from imperfect.estimation.bootstrap import Bootstrap
from imperfect.estimation.estimate import FIXED, Method
from imperfect.estimation.newton import polish
from imperfect.estimation.profile import check_alpha
from imperfect.estimation.search import maximise
from imperfect.inference.base import BaseFit
from imperfect.inference.bootstrap import estimates, over_replicas
from imperfect.inference.data import prepare_resolved
from imperfect.inference.diagnostics import (
    Residual,
    frailty_table,
    repair_table,
    residual_table,
    trajectory,
)
from imperfect.inference.nulls import Cutoffs, held
from imperfect.inference.process import DynamicProcess
from imperfect.inference.records import Record
from imperfect.likelihoods.exact import ExactLikelihood
from imperfect.logs import Log
from imperfect.messages import Note, Notes, coded, noted, number, plural
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import values_at
from imperfect.numerics.replicates import Replication, Workers
from imperfect.numerics.streams import Seed


class Fit(BaseFit):
    """Made by `Model.fit`."""

    likelihood: Likelihood

    @cached_property
    def _harm(self) -> Mapping[str, Harm]:
        """It may take further fits, which those who only rank this one need not wait for."""
        return harms(self)

    @property
    def _warnings(self) -> list[Note]:
        return [harm.caution for harm in self._harm.values()]

    @property
    def _coarse(self) -> list[Note]:
        if not (rounding := self.likelihood.history.rounding) or rounding.ties == "keep":
            return []
        text = (
            f"Times are recorded in steps of {rounding.step:g}, which is coarse beside the gaps "
            "between failures. That biases the estimates, and makes chance look like ageing. "
            "ties='jitter' undoes most of it, and bootstrap tests allow for it."
        )
        return [Note("coarse-times", text, step=rounding.step)]

    def _cautions(self) -> list[Note]:
        found = Notes(self._coarse)
        if spiking := [p.name for p in self.likelihood.parameters if p.spike]:
            found.add(
                "likelihood-spike",
                f"With ties kept, the likelihood can grow without bound as {spiking[0]} nears "
                "1. This is the best maximum apart from that spike.",
            )
        if self.converged and not (error := self.likelihood.numerical_error(self._x[None])) < 0.02:
            size = (
                f"about {error:.2g}" if error < np.inf else "an amount that could not be measured"
            )
            found.add(
                "quadrature-error",
                f"The log-likelihood is computed by quadrature, which is off by {size} here. "
                "Differences in AIC below twice that mean nothing.",
            )
        return found

    def _record(self) -> Record:
        rounding = self.likelihood.history.rounding
        return {"rounding": rounding and rounding._asdict()} | super()._record()

    @cached_property
    def process(self) -> Process:
        """The model at the estimates."""
        model, design, history = self.model, self.data.design, self.likelihood.history
        if history.service is not None and history.service.period is not None:
            model = copy.copy(model)  # another log may be too short to show the period
            model.pm_every = history.service.period * history.unit
        return DynamicProcess(model, self._values, design and design.coding)

    @property
    def derived(self) -> pd.Series[float]:
        """The estimates as other sources write them: α = scale^−shape, Kijima's q = 1 − ρ, and
        the frailty's shape k.
        """
        values, derived = self._values, {}
        if self.model.level == "scale":
            log_alpha = -values["shape"] * math.log(values["scale"])
            if abs(log_alpha) < 700:
                derived["alpha"] = math.exp(log_alpha)
            else:
                derived["log_alpha"] = log_alpha
        if values.get("frailty_var"):
            derived["k"] = 1 / values["frailty_var"]
        effects = self.likelihood.effects
        for code, name in effects.names.items():
            if effects.table[code].shrinks:
                derived["q" + name.removeprefix("rho")] = 1 - values[name]
        return pd.Series(derived, name="derived", dtype=float)

    def _verdicts(self, readings: dict[str, Reading]) -> list[str]:
        return verdicts(self, readings)

    def hazard_ratios(
        self,
        alpha: float = 0.05,
        *,
        method: Method | None = None,
        **replication: Unpack[Replication],
    ) -> pd.DataFrame:
        """The factor on the intensity for one unit more of each covariate, with its interval."""
        if self.data.design is None:
            raise ModelError("this fit has no covariates. Pass covariates= to the model.")
        table = self.conf_int(alpha, method=method, of=self.data.design.names, **replication)
        table.insert(0, "hazard_ratio", self.params)
        with np.errstate(over="ignore"):
            return noted(table.apply(np.exp), table.attrs["notes"])

    def frailty(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each system's frailty given its history, with an interval, worst first.

        A frailty of 2 fails twice as often as an average system of the same virtual age. The
        intervals take the parameters as known.
        """
        if not self.model.frailty:
            raise ModelError("this fit has no frailty. Pass frailty='gamma' to the model.")
        check_alpha(alpha)
        return frailty_table(self.log, self.likelihood, self._x, alpha)

    def repairs(self) -> pd.DataFrame:
        """For a Brown–Proschan fit, which maintenances were perfect.

        `p_perfect` is the probability given the whole log, and `most_likely` marks the
        likeliest sequence. Nothing shows the effect of a system's last event: it keeps its p.
        """
        return repair_table(self.log, self.likelihood, self._x)

    def virtual_age(self, points: int = 0) -> pd.DataFrame:
        """The virtual age just `before` and `after` each event.

        Where it is hidden, this is its mean given the events up to then. `points` adds that
        many evenly spaced rows, without an event, inside each interval.
        """
        return trajectory(self.log, self.likelihood, self._x, points, "virtual_age")

    def intensity(self, points: int = 0) -> pd.DataFrame:
        """The failure intensity, laid out as `virtual_age`, with covariates and frailty."""
        return trajectory(self.log, self.likelihood, self._x, points, "intensity")

    def residuals(self, kind: Residual = "rescaled") -> pd.DataFrame:
        """What the model leaves unexplained.

        `"rescaled"` gives each time between failures as the integral of the intensity over it.
        If the model is right, these are independent and exponential with mean 1. `"martingale"`
        gives each system's failures less those expected of it. The intensity is that given the
        history up to each moment, so frailty and hidden repairs are allowed for.
        """
        return residual_table(self.log, self.likelihood, self._x, kind)

    def bootstrap(
        self, replicates: int = 1000, *, seed: Seed = None, **workers: Unpack[Workers]
    ) -> Bootstrap:
        """Fit the model to logs simulated from the estimates.

        Each system keeps its window or number of failures, its PM dates and its covariates.

        Args:
            replicates: The number of logs.
            seed: One seed gives one result, on any number of workers.
            **workers: `n_jobs`, the number of processes, and `progress`, whether to show a bar.
        """
        self.require_convergence()
        outcome = over_replicas(
            partial(estimates, held(self.likelihood, self.maximum, {})),
            self.likelihood,
            self._x,
            self.n_params,
            "bootstrap",
            replicates=replicates,
            seed=seed,
            **workers,
        )
        notes = Notes(outcome.notes())
        if stray := np.count_nonzero(outcome.rows[:, -1] == 0):
            notes.add(
                "replicates-not-converged",
                f"The fit did not converge in {plural(int(stray), 'replicate')}. The values "
                "where the search gave up are kept, since leaving them out would hide "
                "uncertainty.",
            )
        notes += self._narrowness("bootstrap")
        params = self._table(outcome.rows[:, :-1])
        return Bootstrap(self.params, params, dict(outcome.failed), tuple(notes))

    def loglik(self, log: Log | pd.DataFrame, **options: Any) -> float:
        """The log-likelihood of another log at the estimates: see `Process.loglik`."""
        return self.process.loglik(log, **options)

    @cached_property
    def cutoffs(self) -> Cutoffs:
        """How far the likelihood must fall for the default intervals."""
        return Cutoffs(self.likelihood, self.maximum)

    def _rejected(self, i: int, z: float) -> float | None:
        name, value = self.model.baseline.constant_at or ("", None)
        return value if name == self._index[i] and z * z < self.cutoffs.ageing < math.inf else None

    def _clusters(self) -> float:
        history = self.likelihood.history
        if history.design is None:
            return history.n_systems
        # A level that two systems have is estimated from two, however many others there are.
        pull = np.add.reduceat(
            (history.design - history.design.mean(axis=0)) ** 2, history.offsets[:-1]
        )
        return float((pull.sum(axis=0) ** 2 / ((pull**2).sum(axis=0) + 1e-300)).min())

    def _roots(self, alpha: float) -> Floats:
        return np.sqrt(self.cutoffs.at(alpha))


_CLEAR = 4.77  # a gain in log-likelihood that chance gives once in 1,000, in one direction
_AS_WELL = 3.0  # a rival whose log-likelihood is no further behind than this explains as much
_WORST = -20.0  # the lowest rho that is tried


class Harm(NamedTuple):
    """If something else that the model lacks explains as much, `rival` is its log-likelihood."""

    verdict: str
    caution: Note
    rival: float | None = None


def harms(fit: Fit) -> dict[str, Harm]:
    """By parameter, for each estimate of 0 that would fit clearly better below 0."""
    effects = fit.likelihood.effects
    found: dict[str, Harm] = {}
    for code, name in effects.names.items():
        effect, i = effects.table[code], fit.likelihood.position(code)
        useless = effect.is_share and effect.minimal_at == fit._x[i] == 0
        if not (useless and fit.converged and fit.maximum.free[i]):
            continue
        if not (gain := _gain(fit, i, effect)) > _CLEAR:
            continue
        who = "Repairs seem" if code == REPAIR else "PM seems"
        if code >= FIRST_ACTION:
            who = f"The action {effects.labels[code - FIRST_ACTION]!r} seems"
        rival, what, remedy = _best_rival(fit)
        if rival > gain - _AS_WELL:
            verdict = f"This model misses {what}, so it cannot judge maintenance."
            caution = (
                f"{name} stops at 0, and the model misses {what}: {remedy} raises the "
                f"log-likelihood by {rival:.1f}. Fit that: this model's estimates and forecasts "
                "are biased."
            )
            found[name] = Harm(verdict, Note("model-misses", caution, name=name), fit.llf + rival)
        else:
            caution = (
                f"{who} to do harm: {name} stops at 0, but leaving a system worse than before "
                f"would raise the log-likelihood by {gain:.1f}. This model cannot show that, so "
                "its other estimates and its forecasts are biased."
            )
            found[name] = Harm(
                f"{who} to do harm, which {name} cannot show.", Note("harm", caution, name=name)
            )
    return found


@np.errstate(all="ignore")
def _best_rival(fit: Fit) -> tuple[float, str, str]:
    """The gain from a frailty or another baseline, what that stands for, and its keywords.

    Both make failures come faster after failures, as harm does. Useless maintenance stays so.
    """
    own, log, best, merit = fit.model, fit.log, (-math.inf, "", ""), 0.0
    held = {
        n: v for n, v in fit.fixed.items() if n not in {p.name for p in own.baseline.parameters}
    }
    held |= {name: 0.0 for name in fit.likelihood.effects.names.values() if fit.params[name] == 0}
    baselines = [b for b in ("weibull", "loglinear") if BASELINES[b] is not own.baseline]
    frailties = [False, True] if log.n_systems > 1 and not own.frailty else [False]
    for baseline, frailty in list(product([None, *baselines], frailties))[1:]:
        model, changes = copy.copy(own), {}
        if baseline:
            model.baseline = BASELINES[baseline]
            changes["how the failure rate changes with age"] = f"baseline={baseline!r}"
        if frailty:
            model.frailty = "gamma"
            changes["that the systems differ"] = "frailty='gamma'"
        try:
            objective = prepare_resolved(model, log, [], fit.likelihood.history.rounding).objective
            parameters = enumerate(objective.parameters)
            fixed = {i: p.coordinate(held[p.name]) for i, p in parameters if p.name in held}
            gain = float(maximise(objective, fixed).peaks.value.max(initial=-math.inf)) - fit.llf
        except ImperfectError:  # this model does not take that option
            continue
        if (score := gain - _AS_WELL * (len(changes) - 1)) > merit:
            best, merit = (gain, " and ".join(changes), " with ".join(changes.values())), score
    return best


@np.errstate(all="ignore")
def _gain(fit: Fit, i: int, effect: Effect) -> float:
    """From a short climb on from the estimates, with the bound at 0 taken away."""
    history = fit.likelihood.history
    if (history.failed & (history.gap == 0)).any():  # ties that are kept look like harm
        return 0.0
    if (likelihood := _with_known_intensity(fit)) is None:
        return 0.0
    parameters = list(likelihood.parameters)
    parameters[i] = replace(parameters[i], bounds=(_WORST, 0.0), limits=None, grid=(), spike=False)
    freed = replace(likelihood, parameters=tuple(parameters))
    peak = polish(freed, fit._x[None].copy(), fit.maximum.free, 0.01)
    if not (len(peak.x) and peak.x[0, i] < 0 and math.isfinite(peak.value[0])):
        return 0.0
    if effect.on_age:  # added age is harm only where the hazard rises
        baseline = fit.model.baseline
        baseline_params = values_at(parameters, peak.x[:1], history.unit)[
            :, likelihood.layout.baseline
        ]
        oldest = np.add.reduceat(history.gap, history.offsets[:-1]).max()
        young, old = log_hazard(
            baseline, baseline_params, np.array([[history.gap.mean(), oldest]])
        )[0]
        if not old > young:
            return 0.0
    return float(peak.value[0] - fit.maximum.peaks.value[0])


def _with_known_intensity(fit: Fit) -> Likelihood | None:
    """Maintenance that never renews by chance is ARA∞ at a rho of 0."""
    own, effects = fit.likelihood, fit.likelihood.effects
    if not own.mixes:
        return own
    chances = [own.position(code) for code in np.flatnonzero(effects.by_chance).tolist()]
    if own.history.service or own.model.random_effects or fit._x[chances].any():
        return None
    table = tuple(ara(ALL) if effect.by_chance else effect for effect in effects.table)
    return ExactLikelihood(
        own.model, replace(effects, table=table), own.history, own.parameters, own.layout
    )


_OTHER_CAUSES = (
    "Follow-up orders for one failure look the same (merge_within= joins them), and so do "
    "systems that differ (frailty='gamma' allows for that)."
)


def verdicts(fit: Fit, readings: dict[str, Reading]) -> list[str]:
    model, effects, trend, found = fit.model, fit.likelihood.effects, UNCLEAR, []
    if model.traits.ageing is not None:
        trend, sentence = _ageing(fit, readings)
        found.append(sentence)
    if not model.memoryless and model.repair in (MINIMAL, PERFECT):
        state = "as bad as old" if model.repair == MINIMAL else "as good as new"
        found.append(f"This model assumes that a repair leaves a system {state}.")
    untold = dict(readings)
    for code, name in effects.names.items():
        subject = "a repair" if code == REPAIR else "a PM"
        if code >= FIRST_ACTION:
            subject = f"the action {effects.labels[code - FIRST_ACTION]!r}"
        if name in fit._harm:
            found.append(fit._harm[name].verdict)
        elif sentence := model.describe(subject, effects.table[code], readings[name], trend):
            found.append(sentence)
            del untold[name]
    for null in model.traits.nulls.values():
        (name, value), *more = null.tested.items()
        if null.claim and not more and (reading := untold.get(name)) and reading.status != FIXED:
            side = (reading.lower > value) - (reading.upper < value)
            claim = null.says(side) if side else f"these data do not show that {null.says()}"
            found.append(f"{claim[0].upper()}{claim[1:]} ({reading}).")
    found += [
        describe_spread("how well they are repaired", readings[p.name])
        for p in model.random_effects
    ]
    for multiplier, _ in fit.likelihood.layout.multipliers:
        found += multiplier.verdicts(readings)
    return found


def _ageing(fit: Fit, readings: dict[str, Reading]) -> tuple[str, str]:
    model, when = fit.model, fit.model.traits.ageing
    subject = f"{when.capitalize()}, the systems" if when else "The systems"
    if model.baseline.memoryless:
        return CONSTANT, f"This model assumes that {subject.lower()} do not age."
    if model.baseline.constant_at is None:
        return UNCLEAR, _course(fit)
    name, constant = model.baseline.constant_at
    reading, when = readings[name], f" {when}".rstrip()
    if reading.value == constant and reading.status == FIXED:
        return CONSTANT, f"By assumption, the failure rate does not change with age ({reading})."
    if reading.lower <= constant <= reading.upper:
        return UNCLEAR, f"These data do not show whether the systems age{when} ({reading})."

    trend, way = (AGEING, "rises") if reading.lower > constant else (IMPROVING, "falls")
    words = (
        f"{subject} {'age' if trend == AGEING else 'do not age'}: the failure rate {way} with age"
    )
    if reading.status == FIXED:
        return trend, f"By assumption, {words[0].lower()}{words[1:]} ({reading})."
    if trend == AGEING and coded(fit.cautions, "coarse-times"):
        return UNCLEAR, (
            f"The failure rate seems to rise with age ({reading}), but coarsely recorded times "
            "look the same. Fit again with ties='jitter' to tell."
        )
    return trend, f"{words} ({reading})." + (f" {_OTHER_CAUSES}" if trend == IMPROVING else "")


def _course(fit: Fit) -> str:
    """For a baseline that has no constant case to test against."""
    model, reached = fit.model, fit.virtual_age()["before"]
    ages = np.geomspace(1e-3 * reached[reached > 0].median(), reached.max(), 600)
    values = np.array(fit.params, np.float64)[None, fit.likelihood.layout.baseline]
    changes = np.diff(log_hazard(model.baseline, values, ages[None])[0])
    moving = np.flatnonzero(np.abs(changes) > 1e-12)
    rising = changes[moving] > 0
    turns = np.flatnonzero(rising[1:] != rising[:-1])
    course = "is constant"
    if moving.size:
        first, second = ("rises", "falls") if rising[0] else ("falls", "rises")
        course = f"{first} with age"
        if turns.size:
            turn = float(f"{ages[moving[turns[0] + 1]]:.2g}")
            course = f"{first} up to an age of about {number(turn)}, then {second}"
    return (
        f"The fitted failure rate {course}. To see whether that is more than chance, "
        "compare with HPP."
    )
