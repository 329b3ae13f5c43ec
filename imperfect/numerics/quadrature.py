"""Rules of quadrature for distributions, adaptive integrals, and polynomial interpolation.

There are Gaussian rules for the normal, gamma and beta distributions, a rule on quantiles that
notices an infinite mean, and the compression of any discrete distribution to its Gaussian rule.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import helper, kernel, reduction
from imperfect.numerics.threads import in_threads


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


def gauss_rules(points: Floats, masses: Floats, n: int) -> tuple[Floats, Floats]:
    """For each row, n points and weights that keep 2n − 1 moments."""
    nodes, weights = np.empty((2, len(points), n))

    def task(first: int, last: int) -> None:
        part, scratch = slice(first, last), np.empty((3, max(points.shape[1], n)))
        _each_row(points[part], masses[part], nodes[part], weights[part], scratch)

    in_threads(task, len(points), points.size * n / 8)
    return nodes, weights


@kernel
def _each_row(
    points: Floats, masses: Floats, nodes: Floats, weights: Floats, scratch: Floats
) -> None:
    for row in range(len(points)):
        compress(points[row], masses[row], nodes[row], weights[row], scratch)


def blend_rules(shares: Floats, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Interpolate between rules, as `shares @ nodes` would if their nodes corresponded.

    Where there are atoms they do not, but the entries of their Jacobi matrices do.
    """
    n = nodes.shape[-1]
    flat = [np.array(a.reshape(-1, n), order="C") for a in (nodes, weights)]
    jacobi = np.zeros((len(flat[0]), 2, n))
    _to_jacobi(flat[0], flat[1], jacobi, np.empty((2, n)))
    blended = shares @ jacobi.reshape(*nodes.shape[:-1], 2 * n)
    rules = blended.reshape(-1, 2, n)
    in_threads(lambda a, b: _from_jacobi(rules[a:b], np.empty(n)), len(rules), rules.size * n)
    return blended[..., :n], blended[..., n:]


@kernel
def _to_jacobi(nodes: Floats, weights: Floats, out: Floats, scratch: Floats) -> None:
    for row in range(len(out)):
        _recurrence(nodes[row], weights[row], out[row, 0], out[row, 1], scratch)


@kernel
def _from_jacobi(rules: Floats, links: Floats) -> None:
    for row in range(len(rules)):
        for i in range(len(links)):
            links[i] = rules[row, 1, i]
        _solve(rules[row, 0], links, rules[row, 1], len(links))


@helper
def compress(
    points: Floats, masses: Floats, nodes: Floats, weights: Floats, scratch: Floats
) -> int:
    """Fill the nodes, rising, and weights that add up to 1; return how many were needed.

    The rest repeat the last node with no weight. Lanczos's recurrence gives the Jacobi matrix,
    whose eigenvalues are the nodes (Golub and Welsch, 1969). `scratch` has three long rows.
    """
    n = _recurrence(points, masses, nodes, scratch[2], scratch)
    _solve(nodes, scratch[2], weights, n)
    return n


@helper
def _recurrence(
    points: Floats, masses: Floats, nodes: Floats, links: Floats, scratch: Floats
) -> int:
    """Fill the Jacobi matrix, with its diagonal in `nodes`, and return its size."""
    before, now = scratch[0, : len(points)], scratch[1, : len(points)]
    for i in range(len(points)):
        before[i], now[i] = 0.0, math.sqrt(masses[i])
    norm, moment = _moments(points, now)
    n, link = 0, 0.0
    while n < len(nodes):
        mean, shrink = moment / norm, 1 / math.sqrt(norm)
        for i in range(len(points)):
            unit = now[i] * shrink
            before[i], now[i] = unit, (points[i] - mean) * unit - link * before[i]
        norm, moment = _moments(points, now)
        link = math.sqrt(norm)
        nodes[n], links[n] = mean, link
        n += 1
        if not link > 1e-9 * abs(mean):
            break
    return n


@helper
def _solve(nodes: Floats, links: Floats, weights: Floats, n: int) -> None:
    _diagonalise(nodes, links, weights, n)
    for i in range(n):
        node, weight, j = nodes[i], weights[i] ** 2 + 0.0 * nodes[i], i
        while j > 0 and nodes[j - 1] > node:
            nodes[j], weights[j] = nodes[j - 1], weights[j - 1]
            j -= 1
        nodes[j], weights[j] = node, weight
    for i in range(n, len(nodes)):
        nodes[i], weights[i] = nodes[n - 1], 0.0


@reduction
def _moments(points: Floats, roots: Floats) -> tuple[float, float]:
    total = first = 0.0
    for i in range(len(roots)):
        total += roots[i] * roots[i]
        first += points[i] * roots[i] * roots[i]
    return total, first


@helper
def _diagonalise(diagonal: Floats, links: Floats, top: Floats, n: int) -> None:
    """Symmetric tridiagonal QR with Wilkinson's shift, keeping the eigenvectors' top row.

    It runs inside kernels, thousands of times on tiny matrices, where LAPACK is out of reach.
    """
    for i in range(n):
        top[i] = 1.0 if i == 0 else 0.0
    last = n - 1
    for _ in range(40 * n):
        while last > 0 and not abs(links[last - 1]) > 1e-16 * abs(diagonal[last]) + 1e-100:
            last -= 1
        if last <= 0:
            break
        first = last - 1
        while first > 0 and abs(links[first - 1]) > 1e-16 * abs(diagonal[first]) + 1e-100:
            first -= 1
        half, link = (diagonal[last - 1] - diagonal[last]) / 2, links[last - 1]
        root = math.copysign(math.sqrt(half * half + link * link), half)
        x, bulge = diagonal[first] - diagonal[last] + link * link / (half + root), links[first]
        for k in range(first, last):
            radius = math.sqrt(x * x + bulge * bulge)
            c, s = x / radius, bulge / radius
            if k > first:
                links[k - 1] = radius
            turn = s * (diagonal[k + 1] - diagonal[k]) + 2 * c * links[k]
            diagonal[k] += s * turn
            diagonal[k + 1] -= s * turn
            x = links[k] = c * turn - links[k]
            if k < last - 1:
                bulge = s * links[k + 1]
                links[k + 1] *= c
            top[k], top[k + 1] = c * top[k] + s * top[k + 1], c * top[k + 1] - s * top[k]


# Lobatto's nodes include the ends of a panel, so a jump close to an end cannot hide.
_ORDER = 9
_LEGENDRE = np.polynomial.Legendre.basis(_ORDER - 1)
_ROOTS = np.concatenate(([-1.0], np.sort(_LEGENDRE.deriv().roots().real), [1.0]))
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, 1 / (_ORDER * (_ORDER - 1) * _LEGENDRE(_ROOTS) ** 2)
_CUTS = np.array([0, 0.5, 1.5, 3, 6, 10, 16, 25, 40, 80, 160, 320, 600])
_MAX_PANELS = 200_000


def integrate(function: Callable[[Floats], Floats], start: Floats, length: Floats) -> Floats:
    """The integral over each [start, start + length] with start ≥ 0, to about 1e-12.

    It works in s = log(end / t), where a power singularity at 0 is a decaying exponential.
    The result is NaN where it does not converge.
    """
    end, total = start + length, np.zeros(len(start))
    span = np.minimum(np.log1p(length / start), _CUTS[-1])
    span = np.minimum(span, np.maximum(np.log(end) + 705, 0))
    rows, cut = np.nonzero(_CUTS[:-1] < span[:, None])
    left = _CUTS[cut]
    width = np.minimum(_CUTS[cut + 1], span[rows]) - left

    def panels(rows: Ints, left: Floats, width: Floats) -> Floats:
        t = end[rows, None] * np.exp(-(left[:, None] + width[:, None] * _NODES))
        return np.asarray((function(t) * t) @ _WEIGHTS * width)

    whole = panels(rows, left, width)
    # A hazard as steep as 1/t at 0 has no integral from there.
    deepest = left == _CUTS[-2]
    sizes = np.bincount(rows, whole, len(start))
    total[rows[deepest & (whole > 1e-6 * sizes[rows]) & (start[rows] == 0)]] = np.nan
    for _ in range(50):
        if not 0 < len(rows) <= _MAX_PANELS:
            break
        size = total + np.bincount(rows, whole, len(start))
        rows, width = np.tile(rows, 2), np.tile(width / 2, 2)
        left = np.concatenate([left, left + width[: len(left)]])
        halves = panels(rows, left, width)
        error = np.abs(halves.reshape(2, -1).sum(axis=0) - whole)
        unsettled = np.tile(error, 2) > 1e-13 * size[rows]
        total += np.bincount(rows[~unsettled], halves[~unsettled], len(start))
        rows, whole = rows[unsettled], halves[unsettled]
        left, width = left[unsettled], width[unsettled]
    total[rows] = np.nan
    return np.where(np.isfinite(end), total, np.nan)
