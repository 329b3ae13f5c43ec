"""Hazard families."""

from imperfect.baselines.base import Baseline
from imperfect.baselines.loglinear import EXPONENTIAL, LOGLINEAR
from imperfect.baselines.weibull import WEIBULL
from imperfect.errors import ModelError

BASELINES = {baseline.name: baseline for baseline in (WEIBULL, LOGLINEAR, EXPONENTIAL)}


def find_baseline(baseline: str | Baseline) -> Baseline:
    if isinstance(baseline, Baseline):
        return baseline
    name = baseline.lower().replace("-", "") if isinstance(baseline, str) else ""
    if name not in BASELINES:
        raise ModelError(f"unknown baseline {baseline!r}. Choose from {', '.join(BASELINES)}.")
    return BASELINES[name]


__all__ = ["BASELINES", "Baseline", "find_baseline"]
