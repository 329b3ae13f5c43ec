"""Gradients and Hessians by finite differences, for functions that take many points at once."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.parameter import Parameter


def numerical_jets(
    function: Callable[[Floats], Floats],
    x: Floats,
    parameters: Sequence[Parameter],
    step: float = 1e-4,
    held: Bools | None = None,
) -> Floats:
    """Values, with their derivatives along two new last axes.

    `[..., 0, 0]` is the value, `[..., 0, 1:]` the gradient and `[..., 1:, 1:]` the Hessian.
    Near a bound the differences are one-sided. Coordinates that are `held` get derivatives of 0.
    """
    n, size = x.shape
    if size == 0:
        return function(x)[..., None, None]
    lower, upper, grain = np.array([(*p.box, p.grain) for p in parameters]).T
    room = np.minimum(x - lower, upper - x)
    # Near a bound, curvature changes on the scale of the distance to it.
    length = np.minimum(step * grain, np.where(room > 1e-13, 0.02 * room, 0.1 * step * grain))
    first = np.where(x + length > upper, -length, length)
    second = np.where(room < length, 2 * first, -first)
    moves = np.stack([first, second], axis=1)[:, :, None] * (
        1 if held is None else ~held[:, None, None]
    )
    pattern, i, j = _stencil(size)
    around = (x[:, None, None] + moves * pattern).reshape(n, -1, size)
    values = function(np.concatenate([x[:, None], around], axis=1).reshape(-1, size))
    shape = values.shape[1:]
    values = values.reshape(n, 1 + 2 * len(pattern), -1).transpose(2, 0, 1)

    jets = np.zeros((len(values), n, size + 1, size + 1))
    jets[..., 0, 0] = values[..., 0]
    with np.errstate(invalid="ignore", over="ignore"):
        near, far = np.split(values[..., 1:] - values[..., :1], 2, axis=-1)
        curvature = 2 * (near[..., :size] / first - far[..., :size] / second) / (first - second)
        jets[..., 0, 1:] = near[..., :size] / first - curvature * first / 2
        jets[..., range(1, size + 1), range(1, size + 1)] = curvature
        for rise, move in ((near, first), (far, second)):
            mixed = (rise[..., size:] - rise[..., i] - rise[..., j]) / (move[:, i] * move[:, j])
            jets[..., i + 1, j + 1] += mixed / 2
    jets[..., j + 1, i + 1] = jets[..., i + 1, j + 1]
    return jets.swapaxes(0, 1).reshape(n, *shape, size + 1, size + 1)


@cache
def _stencil(size: int) -> tuple[Floats, Ints, Ints]:
    """Each coordinate alone, then each pair; and the members of the pairs."""
    eye, (i, j) = np.eye(size), np.triu_indices(size, 1)
    return np.vstack([eye, eye[i] + eye[j]]), i, j
