import numpy as np
from scipy import stats

from imperfect.numerics.jit import kernel
from imperfect.numerics.streams import stream_keys, uniform


@kernel
def _draw(keys, out):
    for stream in range(len(keys)):
        for index in range(out.shape[1]):
            out[stream, index] = uniform(keys[stream], index)


def test_is_splitmix64():
    out = np.empty((1, 4))
    _draw(np.array([1234567], np.uint64), out)
    published = np.array([6457827717110365317, 3203168211198807973, 9817491932198370423], float)
    np.testing.assert_allclose(out[0, 1:], published / 2.0**64, atol=2.0**-52, rtol=0)


def test_draws_are_uniform_and_uncorrelated_along_and_across_streams():
    out = np.empty((500, 500))
    _draw(stream_keys(np.random.default_rng(0), 500), out)
    assert stats.kstest(out.ravel(), "uniform").pvalue > 1e-3
    for a, b in ((out[1:], out[:-1]), (out[:, 1:], out[:, :-1]), (out[:, 2:], out[:, :-2])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)
