"""The `initial=` option: what is known of each system's age when observation starts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats

Initial = str | float | Mapping[Any, float] | None

STEADY = ("after-repair", "stationary")


def check_initial(initial: object) -> Initial:
    if isinstance(initial, Mapping | pd.Series):
        ages = dict(initial)
        if all(map(_is_age, ages.values())):
            return {system: float(age) for system, age in ages.items()}
    elif isinstance(initial, str):
        if (name := initial.lower().replace("_", "-")) in ("new", "age", *STEADY):
            return name
    elif initial is None or _is_age(initial):
        return None if initial is None else float(initial)  # type: ignore[arg-type]
    raise ModelError(
        "initial must be 'new', 'after-repair', 'stationary', 'age', a virtual age of at least 0, "
        f"or a mapping from systems to such ages, not {initial!r}."
    )


def _is_age(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def known_ages(initial: Initial, systems: pd.Index[Any]) -> Floats:
    """The virtual ages that the user gave; NaN for a system without one."""
    if not isinstance(initial, Mapping):
        return np.full(len(systems), initial if isinstance(initial, float) else 0.0)
    given = {str(system): age for system, age in initial.items()}
    labels = [str(system) for system in systems]
    if not given.keys() & set(labels):
        raise ModelError(
            f"initial= names none of the systems, which are {', '.join(labels[:5])}, …"
        )
    return np.array([given.get(label, np.nan) for label in labels])
