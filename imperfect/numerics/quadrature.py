"""Gaussian quadrature for gamma and beta distributions, and polynomial interpolation."""

from functools import cache

import numpy as np

from imperfect.numerics.arrays import Floats


@cache
def normal_rule(n: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(n)
    return nodes, weights / weights.sum()


def log_gamma_quantiles(shape: Floats, scores: Floats) -> Floats:
    """Log-quantiles of gamma distributions of mean 1, at normal scores. The shape may be ∞."""
    from scipy import special

    distinct, index = np.unique(shape, return_inverse=True)
    a, tail = np.minimum(distinct, 1e5)[:, None], special.ndtr(-np.abs(scores))
    exact = np.where(scores < 0, special.gammaincinv(a, tail), special.gammainccinv(a, tail))
    # The Cornish–Fisher expansion, where it is exact to rounding and SciPy is slow.
    s, t = distinct[:, None] ** -0.5, scores
    series = s * (t - s * ((t**2 + 2) / 6 - s * (t**3 + 5 * t) / 36))
    return np.where(a < 1e5, np.log(np.maximum(exact / a, 1e-100)), series)[index.ravel()]


def beta_rule(mean: float, dispersion: float, n: int) -> tuple[Floats, Floats]:
    """For the beta distribution with variance dispersion · mean · (1 − mean).

    The recurrence is written in canonical moments, which stay finite at a dispersion of 0.
    """
    theta, k = dispersion / (1 - dispersion), np.arange(n)
    moments = np.empty(2 * n)
    moments[0::2] = (mean + k * theta) / (1 + 2 * k * theta)
    moments[1::2] = (k + 1) * theta / (1 + (2 * k + 1) * theta)
    zeta = np.append(0.0, moments * np.append(1.0, 1 - moments[:-1]))
    beside = np.sqrt(zeta[1::2] * zeta[2::2])[:-1]
    nodes, vectors = np.linalg.eigh(np.diag(zeta[0:-1:2] + zeta[1::2]) + np.diag(beside, -1))
    return np.clip(nodes, 0, 1), vectors[0] ** 2


@cache
def chebyshev_nodes(n: int) -> Floats:
    """On (0, 1), rising."""
    return np.asarray((1 - np.cos(np.pi * (np.arange(n) + 0.5) / n)) / 2)


@cache
def _to_coefficients(n: int) -> Floats:
    return np.asarray(
        np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * chebyshev_nodes(n) - 1, n - 1)),
        np.float64,
    )


def chebyshev_basis(n: int, x: Floats) -> Floats:
    """The weights, along a new last axis, that interpolate from `chebyshev_nodes` to x."""
    angles = np.arccos(np.clip(2 * x - 1, -1, 1))
    return np.asarray(np.cos(angles[..., None] * np.arange(n)) @ _to_coefficients(n))
