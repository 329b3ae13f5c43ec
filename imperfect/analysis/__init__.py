"""Questions put to fitted models."""

from imperfect.analysis.compare import compare
from imperfect.analysis.estimators import frailty_estimators

__all__ = ["compare", "frailty_estimators"]
