"""The renewal-type equation of a virtual-age model, as a matrix (Liu, 2020, equation 4.29).

Differentiated in time, the equation for the expected failures M(t, v) from an age v reads

    ∂M/∂t = ∂M/∂v + λ(v) · [1 + M(t, age after a repair at v) − M(t, v)].

A function of the age is held as Legendre polynomials on panels (a discontinuous Galerkin method),
and a distribution of the age as the row that takes its mean. Time then needs no steps: it is the
exponential of one matrix.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from imperfect.core.hazard import Hazard, NoFormula, Step
from imperfect.numerics.arrays import Floats
from imperfect.numerics.panels import nodes_of

_LARGEST = 700  # rows of a matrix


class Mesh(NamedTuple):
    """The number of polynomials on a panel, and how many panels stand for an ordinary one."""

    order: int
    parts: int


_MESHES = Mesh(6, 1), Mesh(9, 1), Mesh(9, 2), Mesh(12, 3)


@np.errstate(all="ignore")
def refined(compute: Callable[[Mesh], Floats], tolerance: float) -> tuple[Floats, Floats]:
    """A result of at least 0 with a bound on its error, from finer and finer matrices.

    With a tolerance of infinity the coarsest will do, and its error is not known.
    """
    rough = tolerance == math.inf
    results: list[Floats] = []
    error = np.array(0.0 if rough else np.inf)
    with suppress(NoFormula, np.linalg.LinAlgError):
        for mesh in _MESHES[: 1 if rough else None]:
            results.append(compute(mesh))
            if len(results) > 1:
                error = np.abs(results[-1] - results[-2])
                if (error <= tolerance * np.abs(results[-1]) + 1e-9).all():
                    break
    value = results[-1] if results else np.array(np.nan)
    if not ((error <= 1e-3 * np.abs(value) + 1e-7) & (value > -1e-4)).all():
        raise NoFormula
    return np.maximum(value, 0.0), error + np.zeros(value.shape)


def repeated(rows: Floats, matrix: Floats, counts: Floats) -> Floats:
    """Each row times its own power of the matrix, by the binary digits of that."""
    rows = rows.copy()
    while True:
        counts, odd = np.divmod(counts, 2)
        rows[odd == 1] = rows[odd == 1] @ matrix
        if not counts.any():
            return rows
        matrix = matrix @ matrix


@lru_cache(maxsize=1024)
def _highest(hazard: Hazard, repair: Step, start: float) -> tuple[float, float]:
    """The age that repairs keep a system below, and one by which it has failed many times."""
    return hazard.highest_age(repair, start, 25.0), start + float(hazard.wait(start, 40.0))


def top_age(hazard: Hazard, repair: Step, start: float, oldest: float) -> float:
    """Where to cut off the ages, if a system cannot grow older than `oldest`.

    It takes few values, so that matrices serve again.
    """
    highest, worn = _highest(hazard, repair, start)
    if highest < 2 * worn:
        return highest
    roomy = 2.0 ** math.ceil(math.log2(3 * min(oldest, 1e300)))
    return min(highest, max(roomy, worn if worn < 1e3 * hazard.life else 0.0))


class Generator:
    """For ages from 0 to `top`. What a system that reaches `top` does is left to the user.

    Attributes:
        ageing: Time passes, is discounted, and a failure ends it.
        repairing: A failure is repaired.
        rate: The hazard, as a function.
        one: The function that is 1 at every age.
        exit: Times the value after reaching `top`, this is what that adds to the derivative.
    """

    _held = False

    @np.errstate(all="ignore")
    def __init__(
        self, hazard: Hazard, repair: Step, top: float, start: float, discount: float, mesh: Mesh
    ) -> None:
        self._hazard, self._order, self._repair, self._start = hazard, mesh.order, repair, start
        self._edges = edges = _edges(hazard, top, start, mesh)
        n, degree = len(edges) - 1, np.arange(mesh.order)
        self._norms = ((2 * degree + 1) / np.diff(edges)[:, None]).ravel()
        self.one, self.exit = np.tile(degree == 0, n) * 1.0, np.zeros(n * mesh.order)
        self.exit[-mesh.order :] = self._norms[-mesh.order :]
        slope = 2.0 * ((degree > degree[:, None]) & ((degree + degree[:, None]) % 2 == 1))
        from_above = np.outer(np.ones(mesh.order), (-1.0) ** degree)
        drift = np.kron(np.eye(n), slope - 1) + np.kron(np.eye(n, k=1), from_above)
        self._drift = self._norms[:, None] * drift - discount * np.eye(len(drift))

        project, before, after = self._quadrature(repair, weighted=True)
        self.ageing, self.repairing = self._drift - project @ before, project @ after
        self.rate, self._change = project.sum(axis=1), project @ (after - before)

    @property
    def running(self) -> Floats:
        """`ageing` and `repairing` together, without the cancellation of adding them."""
        return np.asarray(self._drift + self._change)

    def at(self, ages: Floats | float) -> Floats:
        """The rows that take a function's value at these ages."""
        ages, edges = np.atleast_1d(ages), self._edges
        panel = np.clip(np.searchsorted(edges, ages, "right") - 1, 0, len(edges) - 2)
        x = 2 * (ages - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        rows = np.zeros((len(ages), len(edges) - 1, self._order))
        rows[np.arange(len(ages)), panel] = legendre.legvander(x, self._order - 1)
        return rows.reshape(len(ages), -1)

    def after(self, step: Step, ages: Floats | float) -> Floats:
        """The rows for the age just after a maintenance at these ages."""
        rows = (1 - step.renew) * self.at(np.multiply(step.keep, ages))
        return np.asarray(rows + step.renew * self.at(0.0) if step.renew else rows)

    # For motion in time, a row has one more entry: the discounted failures so far.

    def start(self, age: float) -> Floats:
        return np.append(self.at(age)[0], 0.0)

    def expect(self, pm: Step, oldest: float) -> None:
        """Before time passes, say which PM is to come, and the greatest age that it allows.

        Frequent weak PM acts as a drift, which would carry a jump at the top down to all ages.
        """
        self._held = pm.keep < 1 and self._edges[-1] > 2 * oldest and pm.strength < 0.1

    def maintenance(self, step: Step) -> Floats:
        project, _, after = self._quadrature(step, weighted=False)
        matrix = np.eye(len(self.one) + 1)
        matrix[:-1, :-1] = project @ after
        return matrix

    def advance(self, rows: Floats, times: Floats) -> Floats:
        """Each row after its own time. The binary digits of the time say which rungs to take."""
        rows = rows.copy()
        for span, rung in self._rungs(times.max()):
            taken = np.flatnonzero(times >= span)
            if len(taken):
                rows[taken] += rows[taken] @ rung
                times = np.where(times >= span, times - span, times)
        return rows + (times / span)[:, None] * (rows @ rung)

    def passage(self, time: float) -> Floats:
        """The matrix that advances a row by a time."""
        matrix, small = np.eye(len(self.one) + 1), 1e-9 * time
        for span, rung in self._rungs(time) if time else ():
            if time >= span:
                matrix, time = matrix + matrix @ rung, time - span
            if time <= small or span == self._ladder[0]:
                return matrix + time / span * (matrix @ rung)
        return matrix

    def _rungs(self, longest: float) -> list[tuple[float, Floats]]:
        """Times that halve, each with what passing it adds to a row."""
        shortest, rungs = self._ladder
        while shortest * 2.0 ** len(rungs) <= longest:
            rungs = [*rungs, 2 * rungs[-1] + rungs[-1] @ rungs[-1]]
        self._ladder = shortest, rungs
        return [(shortest * 2.0**k, rung) for k, rung in enumerate(rungs)][::-1]

    @cached_property
    def _ladder(self) -> tuple[float, list[Floats]]:
        """exp(t · matrix) − 1 for t = a tiny time, doubled again and again.

        Without the 1, doubling keeps the digits of the slow panels beside the very fast ones.
        """
        matrix = np.zeros((len(self.one) + 1,) * 2)
        # Next to no system reaches the top, and it is sent where it disturbs least. If repairs
        # push the age down faster than it grows, it can stay; otherwise that would be unstable.
        top, repair = self._edges[-1], self._repair
        held = repair.keep < 1 and top >= _highest(self._hazard, repair, self._start)[0]
        matrix[:-1, :-1] = self.running + np.outer(self.exit, self.at(top * (held or self._held)))
        matrix[:-1, -1] = self.rate
        shortest = 2.0 ** math.floor(math.log2(2e-3 / np.abs(matrix).sum(axis=1).max()))
        small = shortest * matrix
        return shortest, [small + small @ (small + small @ (small + small @ small / 4) / 3) / 2]

    def _quadrature(self, step: Step, weighted: bool) -> tuple[Floats, Floats, Floats]:
        """Projection from the nodes, and the values there before and after a step."""
        cuts = np.union1d(self._edges, np.minimum(self._edges / step.keep, self._edges[-1]))
        nodes, weights = _gauss(self._order + 3)
        ages, weights = nodes_of(cuts, nodes), np.diff(cuts)[:, None] * weights / 2
        if weighted:
            weights = weights * self._hazard.rate(ages)
            # Each part keeps its exact total, even where the hazard is singular or jumps.
            totals = self._hazard.cumulative_intensity(cuts[:-1], np.diff(cuts)) / weights.sum(
                axis=1
            )
            weights = weights * np.nan_to_num(totals, posinf=0.0)[:, None]
        if not np.isfinite(weights).all():
            raise NoFormula
        before = self.at(ages.ravel())
        project = self._norms[:, None] * before.T * weights.ravel()
        return project, before, self.after(step, ages.ravel())


@cache
def _gauss(n: int) -> tuple[Floats, Floats]:
    return legendre.leggauss(n)


def _edges(hazard: Hazard, top: float, start: float, mesh: Mesh) -> Floats:
    """Even panels where a first failure comes, which shrink towards 0 and grow at great ages."""
    rare, early, typical, worn = hazard.wait(0.0, np.array([1e-4, 0.1, 1.0, 10.0]))
    if not (top < 1e150 and rare > 0 and early < typical):
        raise NoFormula
    steepness = 2.3 / math.log(typical / early) if typical < math.inf else 1.0
    even = 1 / (1.5 + steepness / 2)
    edges, lowest = [top], min(rare / mesh.parts**2, top / 20)
    while (age := edges[-1]) > lowest:
        width = min(0.7 * age, even * max(min(worn, top), age / 2 if steepness > 1 else 2 * age))
        below = age * (1 - width / age) ** (1 / mesh.parts)
        edges.append(start if below - (age - below) / 4 < start < age else below)
        if len(edges) * mesh.order > _LARGEST:
            raise NoFormula
    return np.array([0.0, *edges[::-1]])
