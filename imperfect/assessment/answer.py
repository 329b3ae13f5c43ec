"""An answer in plain words, and how its figures are written."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from imperfect.console import printed, visible
from imperfect.messages import WIDTH, spell

Verdict = Literal["yes", "no", "cannot-tell", "estimate", "not-asked", "not-computed"]


@dataclass(frozen=True, repr=False)
class Answer:
    """One of a report's answers.

    Attributes:
        verdict: `"yes"`, `"no"` or `"cannot-tell"`; `"estimate"` for a forecast; `"not-asked"`
            without costs; `"not-computed"` if the library refused, for a reason in `details`.
        headline: The answer in a sentence.
        details: What it rests on.
        figures: Its numbers, as plain values.
    """

    question: str
    verdict: Verdict
    headline: str
    details: Sequence[str] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "details", tuple(filter(None, self.details)))

    @printed
    def __repr__(self) -> str:
        lines = (
            textwrap.fill(visible(text), WIDTH, initial_indent="  ", subsequent_indent="  ")
            for text in (self.headline, *self.details)
        )
        return "\n".join([self.question, *lines])


def about(value: float) -> str:
    """Three digits, or the whole number."""
    if value == math.inf:
        return "infinity"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def lasting(value: float, unit: str | None) -> str:
    if about(value) == "1":
        return f"1 {unit.removesuffix('s') if unit else 'unit of time'}"
    return f"{about(value)} {unit or 'units of time'}"


def chance(pvalue: float | None, sign: str = "=") -> str:
    """A p-value, to go in brackets."""
    if pvalue is None:
        return "not tested"
    return "p < 0.001" if pvalue < 0.001 else f"p {sign} {pvalue:.2g}"


def listed(labels: Sequence[Any]) -> str:
    """`system A`, `systems A, B and C`."""
    *most, last = map(spell, labels)
    return f"systems {', '.join(most)} and {last}" if most else f"system {last}"
