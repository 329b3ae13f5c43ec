"""What a fit says in plain words: whether systems age, and whether maintenance helps or harms."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from imperfect.baselines import BASELINES
from imperfect.baselines.base import log_hazard
from imperfect.core.effects import ALL, FIRST_ACTION, MINIMAL, PERFECT, REPAIR, Effect, ara
from imperfect.core.likelihood import Likelihood
from imperfect.core.readings import AGEING, CONSTANT, IMPROVING, UNCLEAR, Reading, describe_spread
from imperfect.errors import ImperfectError
from imperfect.estimation.estimate import FIXED
from imperfect.estimation.newton import polish
from imperfect.estimation.search import maximise
from imperfect.inference.data import prepare_resolved
from imperfect.likelihoods.exact import ExactLikelihood
from imperfect.messages import Note, coded, number
from imperfect.numerics.parameter import values_at

if TYPE_CHECKING:
    from imperfect.inference.fit import Fit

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


if TYPE_CHECKING:
    from imperfect.inference.fit import Fit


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
