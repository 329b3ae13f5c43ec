"""Parameter values in proportion to their likelihood, by importance resampling.

This is the posterior under the vague priors of `priors.Prior`. Unlike a normal
approximation it keeps to the ranges, and follows ridges and second peaks.
"""

from typing import NamedTuple

import numpy as np

from imperfect.estimation.newton import Points
from imperfect.estimation.objective import Objective
from imperfect.estimation.search import Maximum
from imperfect.numerics.arrays import Bools, Floats

_TAIL = 5  # degrees of freedom of the proposals
_PROPOSALS = 4000
_TERMS = 2e7  # likelihood terms that the proposals may cost in all
_QUADRATIC = 2000  # failures from which a lone peak is as good as a parabola


class _Mixture(NamedTuple):
    """Multivariate t distributions. `roots` are Cholesky factors of their precisions."""

    centres: Floats
    roots: Floats
    shares: Floats

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        which = rng.choice(len(self.shares), n, p=self.shares)
        noise = rng.standard_normal((n, self.centres.shape[1], 1))
        noise /= np.sqrt(rng.chisquare(_TAIL, (n, 1, 1)) / _TAIL)
        steps = np.linalg.inv(self.roots).swapaxes(1, 2)[which] @ noise
        return np.asarray(self.centres[which] + steps[..., 0])

    def log_density(self, x: Floats) -> Floats:
        distance = (((x - self.centres[:, None]) @ self.roots) ** 2).sum(axis=2)
        heights = np.log(self.shares * np.diagonal(self.roots, 0, 1, 2).prod(axis=1))
        terms = heights[:, None] - (_TAIL + x.shape[1]) / 2 * np.log1p(distance / _TAIL)
        return np.asarray(np.logaddexp.reduce(terms, axis=0))


def likely_points(
    objective: Objective, maximum: Maximum, n: int, rng: np.random.Generator
) -> Floats:
    """n points in search coordinates. Where the likelihood is dear, some are repeated."""
    free, top = maximum.free, maximum.peaks.take(slice(1))
    if not free.any():
        return np.repeat(top.x, n, axis=0)
    mixture = _around(objective, maximum)
    lower, upper = np.array([p.box for p in objective.parameters]).T
    parabola = objective.nobs >= _QUADRATIC and _is_lone_peak(objective, maximum)
    size = max(2 * n, _PROPOSALS)
    if not parabola:
        dear = 1 if objective.rough() is objective else 4
        size = max(min(size, int(_TERMS / objective.nobs)) // dear, 400)
    x = np.repeat(top.x, size, axis=0)
    x[:, free] = mixture.draw(size, rng)
    x = np.vstack([top.x, x[((lower <= x) & (x <= upper))[:, free].all(axis=1)]])
    if parabola:
        step = x - top.x
        value = step @ top.gradient[0] + ((step @ top.hessian[0]) * step).sum(axis=1) / 2
    else:
        value = values_of(objective.rough(), x)
    log_weight = value - mixture.log_density(x[:, free])
    for i, parameter in enumerate(objective.parameters):
        if parameter.bounds == (0.0, np.inf):
            log_weight -= 2 * np.log1p(x[:, i])
    weight = np.exp(log_weight - log_weight.max())
    weight = np.minimum(weight, weight.mean() * len(x) ** 0.5)  # Ionides (2008)
    picks = np.searchsorted(np.cumsum(weight), (np.arange(n) + rng.random()) / n * weight.sum())
    return np.asarray(x[rng.permutation(np.minimum(picks, len(x) - 1))])


def values_of(objective: Objective, x: Floats) -> Floats:
    """The log-likelihood at each point; minus infinity where there is none."""
    batch = max(1, 2_000_000 // (objective.nobs + 1000))
    with np.errstate(all="ignore"):
        parts = [objective.by_system(x[i : i + batch]).sum(axis=1) for i in range(0, len(x), batch)]
    value = np.concatenate(parts)
    return np.where(value < np.inf, value, -np.inf)


def _is_lone_peak(objective: Objective, maximum: Maximum) -> bool:
    peaks, free = maximum.peaks, maximum.free
    reach = np.array([p.reach for p in objective.parameters])[free]
    information = -peaks.hessian[0][free][:, free] * np.outer(reach, reach)
    behind = peaks.value[0] - peaks.value
    return bool(
        np.linalg.eigvalsh(information)[0] > 100 and not ((behind > 0.01) & (behind < 6)).any()
    )


def _around(objective: Objective, maximum: Maximum) -> _Mixture:
    """A component at each peak, and at each point of a scan, as wide as the grid is there."""
    parameters, free = objective.parameters, maximum.free
    reach = np.array([p.reach for p in parameters])
    widths = [np.tile(reach, (len(maximum.peaks.x), 1))]
    for i, scan in maximum.scans.items():
        grid = np.array(parameters[i].grid)
        widths.append(np.tile(reach, (len(scan.x), 1)))
        widths[-1][:, i] = np.interp(scan.x[:, i], grid, np.gradient(grid))
    points = Points.join([maximum.peaks, *maximum.scans.values()])
    near = points.value > points.value[0] - 10
    points, width = points.take(near), np.vstack(widths)[near]
    roots = np.array(
        [_root(*point, free) for point in zip(points.hessian, points.gradient, width, strict=True)]
    )
    mass = np.exp(points.value - points.value[0]) / np.diagonal(roots, 0, 1, 2).prod(axis=1)
    return _Mixture(points.x[:, free], roots, 0.8 * mass / mass.sum() + 0.2 / len(mass))


def _root(hessian: Floats, gradient: Floats, width: Floats, free: Bools) -> Floats:
    # On a boundary the slope, not the curvature, says how fast the likelihood falls.
    steep = np.nan_to_num(gradient[free]) ** 2 + width[free] ** -2.0
    information = -np.nan_to_num(hessian[free][:, free], posinf=0, neginf=0)
    information = information + np.diag(np.maximum(steep - np.minimum(np.diag(information), 0), 0))
    scale = np.outer(*[np.diag(information) ** 0.5] * 2)
    values, vectors = np.linalg.eigh(information / scale)
    firm = (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T
    return np.asarray(np.linalg.cholesky(firm) * np.sqrt(np.diag(scale))[:, None])
