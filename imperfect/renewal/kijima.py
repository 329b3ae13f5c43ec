"""The expected failures under ARA1, from Kijima's generalised renewal equation.

A repair at time s leaves the age v + q·s, whatever came before. The last failure before t is at
some s, or there is none, so with S(x | a) the chance of lasting x from the age a,

    1 = S(t | v) + ∫ S(t − s | v + q·s) · M′(s) ds.

M′ is a cubic on each of a series of growing panels, and the equation is met at Radau's nodes.
"""

import math
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from imperfect.core.hazard import Hazard, NoFormula
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import nodes_of
from imperfect.renewal.generator import Mesh, refined

_ORDER = 4
_RADAU = np.sort(legendre.legroots([0, 0, 0, -1, 1]).real)
_NODES, _WEIGHTS = legendre.leggauss(6)
_EXPOSURES = np.array([1e-6, 1e-4, 3e-3, 0.05, 0.3, 1.0, 2.5, 5.0, 9.0, 15.0, 25.0, 40.0])
_RARE = 1e-6  # until the hazard adds up to this, a second failure hardly counts
_MOST = 260  # panels


def kijima_counts(
    hazard: Hazard, keep: float, age: float, times: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """M at these times, and a bound on its error."""
    return refined(partial(_solve, hazard, keep, age, times), tolerance)


def _solve(hazard: Hazard, keep: float, age: float, times: Floats, mesh: Mesh) -> Floats:
    first, rare = hazard.cumulative_intensity(age, times), float(hazard.wait(age, _RARE))
    if not times.max() > rare * (1 + 1e-9):
        return first
    if not rare > 0:
        raise NoFormula
    span = math.log(times.max() / rare)
    steepness = math.log(min(first.max(), 1e300) / _RARE) / span
    n = math.ceil(span * max(steepness, 1.5) * mesh.order * mesh.parts / 10)
    if n > _MOST:
        raise NoFormula
    edges = np.geomspace(rare, times.max(), n + 1)
    t = nodes_of(edges, _RADAU).reshape(-1, 1)

    # Integrate over the time x since the last failure, in parts that follow both factors.
    cuts = np.hstack([t - edges, hazard.wait(age + keep * t, _EXPOSURES)])
    cuts = np.sort(np.clip(cuts, 0.0, t - rare), axis=1)
    row, part = np.nonzero(np.diff(cuts, axis=1) > 0)
    low, half = cuts[row, part, None], (cuts[row, part + 1] - cuts[row, part])[:, None] / 2
    x = low + half * (_NODES + 1)
    weights = half * _WEIGHTS * np.exp(-hazard.cumulative_intensity(age + keep * (t[row] - x), x))
    panel = np.clip(np.searchsorted(edges, (t[row] - low - half)[:, 0]) - 1, 0, n - 1)
    place = 2 * (t[row] - x - edges[panel, None]) / np.diff(edges)[panel, None] - 1
    matrix = np.zeros((len(t), n, _ORDER))
    moments = np.einsum("ij,ijk->ik", weights, legendre.legvander(place, _ORDER - 1))
    np.add.at(matrix, (row, panel), moments)

    early = _RARE * np.exp(-hazard.cumulative_intensity(age + keep * rare / 2, t - rare / 2))
    wanted = -np.expm1(-hazard.cumulative_intensity(age, t)) - early
    slopes = np.linalg.solve(matrix.reshape(len(t), -1), wanted)
    series = legendre.legint(slopes.reshape(n, _ORDER).T, lbnd=-1) * np.diff(edges) / 2
    before = _RARE + np.cumsum(np.append(0.0, series.sum(axis=0)))
    panel = np.clip(np.searchsorted(edges, times) - 1, 0, n - 1)
    place = 2 * (times - edges[panel]) / np.diff(edges)[panel] - 1
    counts = before[panel] + legendre.legval(place, series[:, panel], tensor=False)
    return np.where(times > rare, counts, first)
