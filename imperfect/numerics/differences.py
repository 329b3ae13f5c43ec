"""Gradients and Hessians by finite differences, for functions that take many points at once."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter

_STEP = 1e-4  # balances rounding against truncation in a second difference


def numerical_jets(
    function: Callable[[Floats], Floats], x: Floats, parameters: Sequence[Parameter]
) -> Floats:
    """Values, with their derivatives along two new last axes.

    `[..., 0, 0]` is the value, `[..., 0, 1:]` the gradient and `[..., 1:, 1:]` the Hessian.
    No point outside the parameters' boxes is evaluated.
    """
    n, size = x.shape
    if size == 0:
        return function(x)[..., None, None]
    lower, upper = np.array([p.box for p in parameters]).T
    room = np.minimum(x - lower, upper - x)
    # Near a bound, curvature changes on the scale of the distance to it.
    grain = np.array([p.grain for p in parameters])
    step = _STEP * np.where(room > 0, np.clip(10 * room, 0.01 * grain, grain), 0.1 * grain)
    centre = np.clip(x, lower + step, upper - step)
    offsets, weights = _stencil(size)
    points = np.clip(centre[:, None] + offsets * step[:, None], lower, upper)
    shifted = np.flatnonzero((centre != x).any(axis=1))
    values = function(np.vstack([points.reshape(-1, size), x[shifted]]))
    shape = values.shape[1:]
    around = values[: n * len(offsets)].reshape(n, len(offsets), -1)
    with np.errstate(invalid="ignore", over="ignore"):
        jets = np.tensordot(around - around[:, :1], weights, axes=(1, 0))
        scale = np.hstack([np.ones((n, 1)), 1 / step])
        jets *= (scale[:, :, None] * scale[:, None, :])[:, None]
        jets[:, :, 0, 0] = around[:, 0]
        if shifted.size:
            jets[shifted, :, 0, 0] = values[n * len(offsets) :].reshape(len(shifted), -1)
            jets[:, :, 0, 1:] += np.einsum("nmij,nj->nmi", jets[:, :, 1:, 1:], x - centre)
    return jets.reshape(n, *shape, size + 1, size + 1)


@cache
def _stencil(size: int) -> tuple[Floats, Floats]:
    """The points of second-order central differences, and each one's weight in each entry."""
    eye = np.eye(size)
    pairs = [(i, j) for i in range(size) for j in range(i + 1, size)]
    offsets = [np.zeros(size), *eye, *-eye]
    offsets += [sign * (eye[i] + eye[j]) for i, j in pairs for sign in (1, -1)]
    weights = np.zeros((len(offsets), size + 1, size + 1))
    for i in range(size):
        weights[[1 + i, 1 + size + i], 0, 1 + i] = 0.5, -0.5
        weights[[1 + i, 1 + size + i], 1 + i, 1 + i] = 1.0
    for number, (i, j) in enumerate(pairs):
        diagonal = 1 + 2 * size + 2 * number
        for row, column in ((1 + i, 1 + j), (1 + j, 1 + i)):
            weights[[diagonal, diagonal + 1], row, column] = 0.5
            weights[[1 + i, 1 + size + i, 1 + j, 1 + size + j], row, column] = -0.5
    return np.array(offsets), weights
