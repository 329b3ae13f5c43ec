"""Questions put to fitted models."""

from imperfect.analysis.compare import compare

__all__ = ["compare"]
