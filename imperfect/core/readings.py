"""What can be said of parameters: an estimate with its interval, and a hypothesis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from imperfect.core.effects import Effect
from imperfect.estimation.estimate import FIXED, FLAT
from imperfect.messages import number, percent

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


def describe_share(subject: str, effect: Effect, reading: Reading, trend: str) -> str:
    if reading.vague:
        return f"These data do not show how much {subject} helps ({reading})."
    sentence = f"{subject[0].upper()}{subject[1:]} {reading.tell(effect.worth)}."
    if reading.status != FIXED and reading.lower == 0 < reading.value:
        sentence += " It may do nothing."
    if reading.lower > 0 and effect.on_age:
        if trend == IMPROVING:
            sentence += " If younger systems really fail more often, that does harm."
        elif trend == UNCLEAR:
            sentence += " That helps only where the failure rate rises with age."
    return sentence


def describe_spread(what: str, reading: Reading) -> str:
    if reading.status == FIXED:
        return f"How much the systems differ in {what} is assumed ({reading})."
    if reading.lower > 0:
        return f"The systems differ in {what} ({reading})."
    doubt = f"These data do not show that the systems differ in {what} ({reading})."
    return f"{doubt} lr_tests is the sharper test of that." if reading.value > 0 else doubt


@dataclass(frozen=True)
class Null:
    """A simpler case of a model, which `lr_tests` can test.

    Args:
        tested: The values that make it.
        claim: What rejecting it shows. `{way}` stands for one of `ways`.
        ways: For an estimate below the value, above it, and on no clear side.
        idle: Values for the parameters that then have no meaning.

    Examples:
        >>> Null({"shape": 1.0}, "the failure rate {way} with age").says(-1)
        'the failure rate falls with age'
    """

    tested: Mapping[str, float]
    claim: str = ""
    ways: tuple[str, str, str] = ("falls", "rises", "changes")
    idle: Mapping[str, float] = field(default_factory=dict)

    def says(self, side: int = 0) -> str:
        """The claim, for an estimate below the value (-1), above it (1), or on no clear side."""
        return self.claim.replace("{way}", self.ways[{-1: 0, 1: 1, 0: 2}[side]])
