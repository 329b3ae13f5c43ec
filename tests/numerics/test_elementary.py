import numpy as np
import pytest

from imperfect.numerics import elementary
from imperfect.numerics.jit import kernel

exp, expm1, log, log1p = elementary.exp, elementary.expm1, elementary.log, elementary.log1p
TINY, HUGE = 5e-324, np.finfo(float).max
SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    -2.0,
    TINY,
    -TINY,
    2.0**-1022,
    HUGE,
    -HUGE,
    np.inf,
    -np.inf,
    np.nan,
]


@kernel
def _apply(x, out):
    # One loop each, so that it is the vectorised code that is tested.
    for i in range(len(x)):
        out[0, i] = exp(x[i])
    for i in range(len(x)):
        out[1, i] = expm1(x[i])
    for i in range(len(x)):
        out[2, i] = log(x[i])
    for i in range(len(x)):
        out[3, i] = log1p(x[i])


def arguments():
    rng = np.random.default_rng(0)
    every_binade = rng.integers(0, 1 << 64, 400_000, dtype=np.uint64).view(float)
    subnormals = (2 ** rng.uniform(0, 52, 20_000)).astype(np.int64).view(float)
    near = rng.choice([-1, 1], 50_000) * 10 ** rng.uniform(-17, 0, 50_000)
    edges = np.log([HUGE, TINY, 2.0**-1022])[:, None] + np.linspace(-1.5, 1.5, 3001)
    spans = [rng.uniform(-760, 720, 200_000), rng.uniform(-3, 3, 200_000)]
    finite = every_binade[~np.isnan(every_binade)]
    return np.concatenate(
        [np.tile(SPECIAL, 9), finite, subnormals, near, near + 1, near - 1, *edges, *spans, SPECIAL]
    )


@pytest.mark.parametrize(("row", "peer"), list(enumerate([np.exp, np.expm1, np.log, np.log1p])))
def test_agrees_with_numpy_over_the_whole_range(row, peer):
    x = arguments()
    out = np.empty((4, len(x)))
    _apply(x, out)
    with np.errstate(all="ignore"):
        ours, expected = out[row], peer(x)
        finite = np.isfinite(expected)
        np.testing.assert_array_equal(ours[~finite], expected[~finite])
        ulps = np.abs(ours - expected)[finite] / np.spacing(np.abs(expected[finite]) / 2) / 2
    assert np.nanmax(ulps) <= 2
    assert np.isfinite(ours[finite]).all()
    assert np.abs(ours[expected == 0]).max() <= TINY
