"""What a fit says, in plain words: whether the systems age, and how much maintenance helps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from imperfect.estimation.estimate import FIXED, FLAT
from imperfect.models.effects import ALL, FIRST_ACTION, MINIMAL, PERFECT, REPAIR, Effect, Effects

if TYPE_CHECKING:
    from imperfect.models.base import Model

AGEING, IMPROVING, UNCLEAR, CONSTANT = "ageing", "improving", "unclear", "constant"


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
        return (
            f"{self.name} {self.value:.3g}, {self.level} interval "
            f"{self.lower:.3g} to {self.upper:.3g}"
        )

    def share(self, of: str) -> str:
        """As a percentage of something."""
        if self.status == FIXED:
            return f"{percent(self.value)} {of}, as you fixed it"
        return (
            f"about {percent(self.value)} {of} ({self.level} interval "
            f"{percent(self.lower)} to {percent(self.upper)})"
        )

    @property
    def vague(self) -> bool:
        """Whether a parameter on [0, 1] could be nearly anything."""
        return self.status == FLAT or self.upper - self.lower > 0.8


def percent(share: float) -> str:
    """With enough digits that only 0 and 1 look like 0% and 100%."""
    for digits in range(5):
        if 0 < round(100 * share, digits) < 100:
            return f"{share:.{digits}%}"
    return f"{share:.0%}"


def verdicts(model: Model, effects: Effects, readings: dict[str, Reading]) -> list[str]:
    trend, sentence = _ageing(model, readings)
    found = [sentence]
    if not model.baseline.memoryless and model.repair in (MINIMAL, PERFECT):
        state = "as bad as old" if model.repair == MINIMAL else "as good as new"
        found.append(f"This model assumes that a repair leaves a system {state}.")
    for code, name in effects.names.items():
        subject = "a repair" if code == REPAIR else "a PM"
        if code >= FIRST_ACTION:
            subject = f"the action {effects.labels[code - FIRST_ACTION]!r}"
        found.append(_effect(subject, effects.table[code], readings[name], trend))
    return found


def _ageing(model: Model, readings: dict[str, Reading]) -> tuple[str, str]:
    if model.baseline.constant_at is None:
        return CONSTANT, "This model assumes that the systems do not age."
    name, constant = model.baseline.constant_at
    reading = readings[name]
    if reading.lower > constant:
        trend, words = AGEING, "The systems age: the failure rate rises with age"
    elif reading.upper < constant:
        trend, words = IMPROVING, "The systems do not age: the failure rate falls with age"
    elif reading.status == FIXED:
        trend, words = CONSTANT, "The failure rate does not change with age"
    else:
        return UNCLEAR, f"These data do not show whether the systems age ({reading})."
    if reading.status == FIXED:
        words = f"By assumption, {words[0].lower()}{words[1:]}"
    return trend, f"{words} ({reading})."


def _effect(subject: str, effect: Effect, reading: Reading, trend: str) -> str:
    if reading.vague:
        return f"These data do not show how much {subject} helps ({reading})."
    what = {1: "the age gained since the last maintenance", ALL: "the virtual age"}.get(
        effect.memory, f"the age left from the last {effect.memory} intervals"
    )
    sentence = f"{subject[0].upper()}{subject[1:]} removes {reading.share('of ' + what)}."
    if reading.status != FIXED and reading.lower == 0:
        sentence += " It may do nothing."
    elif reading.status != FIXED and reading.upper == 1:
        sentence += " It may remove all of it."
    if trend == IMPROVING and reading.lower > 0:
        sentence += " Since younger systems fail more often here, that does harm."
    elif trend == UNCLEAR and reading.lower > 0:
        sentence += " That helps only if the systems do age."
    return sentence
