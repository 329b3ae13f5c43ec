"""Fixed and random times, as a model of a system gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from imperfect.baselines.adapters import as_distribution
from imperfect.baselines.base import is_distribution
from imperfect.baselines.distribution import Distribution
from imperfect.keys import Keys, as_float, blaming, check_number, refuse
from imperfect.messages import Note

Delay = float | Distribution
DelayLike = Delay | Mapping[str, Any]


def read_delay(given: object, path: str, *, positive: bool = False) -> Delay:
    """A fixed time, which may be infinite, or a distribution."""
    if is_distribution(given):
        with blaming(path):
            return as_distribution(given)
    if isinstance(given, Mapping):
        keys = Keys(given, path)
        family = keys.get("distribution")
        params = {str(key): value for key, value in keys.given.items() if key != "distribution"}
        with blaming(path):
            return Distribution(family, **params)
    if math.isnan(as_float(given)):
        example = '{distribution = "weibull", scale = 20, shape = 1.5}'
        raise refuse(path, f"a number, or a distribution such as {example}", given)
    return check_number(path, given, positive=positive, most=math.inf)


def notes_on(delay: Delay, path: str) -> list[Note]:
    """Values that are allowed, but are evidently in another unit."""
    if not (isinstance(delay, Distribution) and delay.is_a("arrhenius")):
        return []
    temperature, activation = delay.params["temperature"], delay.params["activation"]
    notes: list[Note] = []
    if temperature < 200:
        text = f"{path}.temperature is read as {temperature:g} K. If it is °C, add 273.15."
        notes.append(Note("unit-doubted", text, key=f"{path}.temperature"))
    if activation < 100:
        text = f"{path}.activation is read as {activation:g} K. If it is eV, multiply it by 11,605."
        notes.append(Note("unit-doubted", text, key=f"{path}.activation"))
    return notes
