"""Gamma frailty: each system's intensity is multiplied by its own Z, of mean 1."""

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter

FRAILTY = Parameter("frailty_var", bounds=(0.0, np.inf), limits=(0.0, 1e3), start=0.2, reach=5.0)


def log_rising(variance: Floats, failures: Floats) -> Floats:
    """Σ log(1 + i·v) over i < n, for a column of variances and a row of counts."""
    counts = failures.astype(np.int64)
    steps = np.log1p(np.maximum(np.arange(-1, counts.max()), 0) * variance)
    return np.cumsum(steps, axis=1)[:, counts]


def gamma_integral(variance: Floats, failures: Floats, exposure: Floats) -> Floats:
    """log E[Zⁿ exp(−Z·H)]."""
    y = variance * exposure
    ratio = np.divide(np.log1p(y), y, out=np.ones_like(y), where=y > 0)
    return log_rising(variance, failures) - (exposure + failures * y) * ratio


def posterior(variance: float, failures: Floats, exposure: Floats, levels: Floats) -> Floats:
    """For each system, the mean of its frailty given its history, and quantiles at these levels."""
    mean = (1 + variance * failures) / (1 + variance * exposure)
    if variance == 0:
        return np.ones((len(mean), 1 + len(levels)))
    from scipy.special import gammaincinv

    shape = (1 / variance + failures)[:, None]
    return np.column_stack([mean, mean[:, None] * gammaincinv(shape, levels) / shape])
