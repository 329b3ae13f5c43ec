"""The superposed renewal processes of Liu (2020), chapter 5."""

from __future__ import annotations

from typing import Any

from imperfect.baselines.distribution import Weibull
from imperfect.core.process import Process
from imperfect.errors import ModelError
from imperfect.inference.base import BaseFit
from imperfect.models.pooled import SRP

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
