"""Replace a discrete distribution by its Gaussian quadrature: few points, the same moments."""

import math

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import helper, kernel, reduction
from imperfect.numerics.threads import in_threads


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
