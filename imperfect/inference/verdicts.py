"""What a fit says, in plain words: whether the systems age, and how much maintenance helps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imperfect.baselines.evaluate import log_hazard
from imperfect.core.effects import FIRST_ACTION, MINIMAL, PERFECT, REPAIR
from imperfect.core.readings import AGEING, CONSTANT, IMPROVING, UNCLEAR, Reading, describe_spread
from imperfect.estimation.estimate import FIXED
from imperfect.messages.notes import coded
from imperfect.messages.words import number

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
