"""Covariances in search coordinates: from the observed information, and clustered by system."""

import numpy as np

from imperfect.errors import FitError
from imperfect.estimation.objective import Objective
from imperfect.numerics.arrays import Bools, Floats


def inverse(information: Floats, usable: Bools, negligible: Floats) -> tuple[Floats, Bools]:
    """The inverse over the usable parameters, NaN elsewhere; and which of them it cannot give."""
    diagonal = np.diag(information)
    singular = usable & ~(diagonal > negligible)
    rows = np.flatnonzero(usable & ~singular)
    scale = np.outer(*[diagonal[rows] ** -0.5] * 2)
    values, vectors = np.linalg.eigh(information[rows][:, rows] * scale)
    firm = values > 1e-9
    singular[rows] = (vectors[:, ~firm] ** 2).sum(axis=1) > 1e-6
    covariance = np.full(information.shape, np.nan)
    covariance[rows[:, None], rows] = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T * scale
    covariance[singular, :] = covariance[:, singular] = np.nan
    return covariance, singular


def sandwich(objective: Objective, x: Floats, covariance: Floats) -> Floats:
    """The covariance from the spread of the systems' scores, with the factor m / (m − 1)."""
    rows = np.flatnonzero(np.diag(covariance) > 0)
    steps = small_steps(objective, x, covariance)[rows]
    moves = steps[:, None] * np.eye(len(x))[rows]
    shares = objective.by_system(np.vstack([x, x + moves, x - moves]))[1:]
    scores = (shares[: len(rows)] - shares[len(rows) :]) / (2 * steps[:, None])
    m = scores.shape[1]
    if m <= max(len(rows), 1):
        raise FitError(
            f"robust standard errors come from the differences between systems, and {m} cannot "
            f"give them for {len(rows)} parameters. Use the ordinary ones."
        )
    influence = covariance[np.ix_(rows, rows)] @ scores
    robust = covariance.copy()
    robust[np.ix_(rows, rows)] = influence @ influence.T * m / (m - 1)
    return robust


def small_steps(objective: Objective, x: Floats, covariance: Floats) -> Floats:
    """For central differences: small beside the standard errors, and inside the ranges."""
    lower, upper, grain = np.array([(*p.box, p.grain) for p in objective.parameters]).T
    room = np.minimum(x - lower, upper - x)
    return np.asarray(
        np.fmin(np.fmin(1e-2 * np.sqrt(np.diag(covariance)), 1e-4 * grain), room / 50)
    )
