"""What a fit says, in plain words: whether the systems age, and how much maintenance helps."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from imperfect.baselines.evaluate import log_hazard
from imperfect.core.effects import FIRST_ACTION, MINIMAL, PERFECT, REPAIR, Effect
from imperfect.estimation.estimate import FIXED, FLAT
from imperfect.inference.cautions import rounding_cautions
from imperfect.messages.words import number, percent
from imperfect.numerics.arrays import Floats

if TYPE_CHECKING:
    from imperfect.inference.data import ModelData
    from imperfect.inference.fit import Fit

AGEING, IMPROVING, UNCLEAR, CONSTANT = "ageing", "improving", "unclear", "constant"

_OTHER_CAUSES = (
    "Follow-up orders for one failure look the same (merge_within= joins them), and so do "
    "systems that differ (frailty='gamma' allows for that)."
)


@dataclass(frozen=True)
class Reading:
    """One parameter's estimate and interval."""

    name: str
    value: float
    lower: float
    upper: float
    status: str
    level: str

    def __str__(self) -> str:
        if self.status == FIXED:
            return f"{self.name} fixed at {self.value:.3g}"
        # A verdict may turn on whether an end is above 1, so rounding must not hide that.
        value, lower, upper = (
            f"{v:.3g}" if abs(v - 1) > 0.006 else number(v)
            for v in (self.value, self.lower, self.upper)
        )
        return f"{self.name} {value}, {self.level} interval {lower} to {upper}"

    def tell(self, template: str) -> str:
        """Put it into a phrase, as a percentage."""
        if self.status == FIXED:
            return f"{template.format(share=percent(self.value))}, as you fixed it"
        about = "" if self.value in (0, 1) else "about "
        return (
            f"{template.format(share=about + percent(self.value))} ({self.level} interval "
            f"{percent(self.lower)} to {percent(self.upper)})"
        )

    @property
    def vague(self) -> bool:
        """Whether a parameter on [0, 1] could be nearly anything."""
        return self.status == FLAT or self.upper - self.lower > 0.8


def verdicts(fit: Fit, data: ModelData, readings: dict[str, Reading]) -> list[str]:
    model = fit.model
    trend, sentence = _ageing(fit, readings)
    found, effects = [sentence], data.effects
    if not model.baseline.memoryless and model.repair in (MINIMAL, PERFECT):
        state = "as bad as old" if model.repair == MINIMAL else "as good as new"
        found.append(f"This model assumes that a repair leaves a system {state}.")
    for code, name in effects.names.items():
        subject = "a repair" if code == REPAIR else "a PM"
        if code >= FIRST_ACTION:
            subject = f"the action {effects.labels[code - FIRST_ACTION]!r}"
        if name in fit._harm:
            found.append(fit._harm[name].verdict)
        else:
            found.append(model.describe(subject, effects.table[code], readings[name], trend))
    for name, what in (
        ("p_dispersion", "how well they are repaired"),
        ("frailty_var", "how often they fail"),
    ):
        if name in readings:
            found.append(_spread(what, readings[name]))
    if design := data.design:
        found += map(_covariate, (readings[name] for name in design.names), design.matrix.T)
    return found


def _ageing(fit: Fit, readings: dict[str, Reading]) -> tuple[str, str]:
    model = fit.model
    subject = f"{model.ageing_of} systems"
    if model.baseline.memoryless:
        return CONSTANT, f"This model assumes that {subject.lower()} do not age."
    if model.baseline.constant_at is None:
        return UNCLEAR, _course(fit)
    name, constant = model.baseline.constant_at
    reading, when = readings[name], " between repairs" if model.ageing_of != "The" else ""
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
    if trend == AGEING and rounding_cautions(fit):
        return UNCLEAR, (
            f"The failure rate seems to rise with age ({reading}), but coarsely recorded times "
            "look the same. Fit again with ties='jitter' to tell."
        )
    return trend, f"{words} ({reading})." + (f" {_OTHER_CAUSES}" if trend == IMPROVING else "")


def _course(fit: Fit) -> str:
    """For a baseline that has no constant case to test against."""
    model, reached = fit.model, fit.virtual_age()["before"]
    ages = np.geomspace(1e-3 * reached[reached > 0].median(), reached.max(), 600)
    values = np.array(fit.params, np.float64)[None, : len(model.baseline.parameters)]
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


def describe_share(subject: str, effect: Effect, reading: Reading, trend: str) -> str:
    if reading.vague:
        return f"These data do not show how much {subject} helps ({reading})."
    sentence = f"{subject[0].upper()}{subject[1:]} {reading.tell(effect.worth)}."
    if reading.status != FIXED and reading.lower == 0 < reading.value:
        sentence += " It may do nothing."
    if reading.lower > 0 and effect.kind != "ari":
        if trend == IMPROVING:
            sentence += " If younger systems really fail more often, that does harm."
        elif trend == UNCLEAR:
            sentence += " That helps only where the failure rate rises with age."
    return sentence


def _spread(what: str, reading: Reading) -> str:
    if reading.status == FIXED:
        return f"How much the systems differ in {what} is assumed ({reading})."
    if reading.lower > 0:
        return f"The systems differ in {what} ({reading})."
    doubt = f"These data do not show that the systems differ in {what} ({reading})."
    return doubt + " lr_tests is the sharper test of that." * (reading.value > 0)


def _covariate(reading: Reading, column: Floats) -> str:
    """The ratio is given for a round step that suits the column, not always for one unit."""
    spread = float(column.std())
    step = 1.0 if 0.05 < spread < 5 or spread == 0 else 10.0 ** round(math.log10(spread))
    value, lower, upper = (
        math.exp(v * step) if v * step < 700 else math.inf for v in astuple(reading)[1:4]
    )
    name = "hazard ratio" if step == 1 else f"for {step:g} more, hazard ratio"
    ratio = replace(reading, name=name, value=value, lower=lower, upper=upper)
    if reading.status != FIXED and reading.lower <= 0 <= reading.upper:
        return f"These data do not show an effect of {reading.name} ({ratio})."
    way = "higher" if reading.value > 0 else "lower" if reading.value < 0 else "unchanged"
    return f"The failure rate is {way} with {reading.name} ({ratio})."
