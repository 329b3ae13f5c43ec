"""Hazard families."""

import copyreg
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from imperfect.baselines.base import Baseline, is_distribution
from imperfect.baselines.custom import custom_baseline
from imperfect.baselines.families import EXPONENTIAL, LOGLINEAR, WEIBULL
from imperfect.baselines.lifetimes import GAMMA, LOGLOGISTIC, LOGNORMAL
from imperfect.errors import ModelError

BASELINES = {
    baseline.name: baseline
    for baseline in (WEIBULL, LOGLINEAR, GAMMA, LOGNORMAL, LOGLOGISTIC, EXPONENTIAL)
}

BaselineLike = str | Baseline | Callable[..., Any]


def find_baseline(baseline: BaselineLike) -> Baseline:
    if isinstance(baseline, Baseline):
        return baseline
    if is_distribution(baseline):
        from imperfect.baselines.adapters import stretched  # it builds on this module

        return stretched(baseline)
    if callable(baseline):
        return custom_baseline(baseline)
    name = baseline.lower().replace("-", "") if isinstance(baseline, str) else ""
    if name not in BASELINES:
        raise ModelError(
            f"unknown baseline {baseline!r}. Choose from {', '.join(BASELINES)}, or pass a "
            "hazard function."
        )
    return BASELINES[name]


def _reduce(baseline: Baseline) -> tuple[Any, ...]:
    """Compiled code cannot be pickled, so our own baselines travel by name."""
    if BASELINES.get(baseline.name) is baseline:
        return find_baseline, (baseline.name,)
    return Baseline, tuple(getattr(baseline, field.name) for field in fields(baseline))


copyreg.pickle(Baseline, _reduce)

__all__ = ["BASELINES", "WEIBULL", "Baseline", "BaselineLike", "custom_baseline", "find_baseline"]
