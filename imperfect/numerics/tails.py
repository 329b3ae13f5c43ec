"""Means over a distribution, from its quantiles, which notice when they are infinite."""

from functools import cache
from typing import NamedTuple

import numpy as np

from imperfect.numerics.arrays import Floats

_REACH = 24.0  # in log-odds


class Levels(NamedTuple):
    """The nodes of a quadrature, as the probabilities below and above each."""

    below: Floats
    above: Floats
    weights: Floats


@cache
def even_odds(step: float = 0.5) -> Levels:
    """The trapezoid rule in the log-odds. Halving the step keeps the nodes."""
    odds = np.exp(np.linspace(-_REACH, _REACH, round(2 * _REACH / step) + 1))
    below, above = odds / (1 + odds), 1 / (1 + odds)
    return Levels(below, above, step * below * above)


@np.errstate(all="ignore")
def mean_with_tails(values: Floats, weights: Floats) -> Floats:
    """The mean along the last axis, for values of at least 0 at the nodes of `even_odds`.

    A power tail makes the terms a geometric series, which is summed, or found to diverge.
    """
    terms = values * weights
    total = terms.sum(axis=-1)
    for end, inner in ((0, 1), (-1, -2)):
        ratio = np.where(terms[..., end] > 0, terms[..., end] / terms[..., inner], 0.0)
        diverges = ~(ratio < (weights[end] / weights[inner]) ** 1e-4)
        total = total + np.where(diverges, np.inf, terms[..., end] * ratio / (1 - ratio))
    return np.asarray(total)
