import numpy as np
import pytest

from imperfect.numerics.differences import numerical_jets
from imperfect.numerics.parameter import Parameter


@pytest.mark.parametrize("b", [0.0, 1e-3, 0.3, 1.0])
def test_derivatives_inside_and_on_the_bounds(b):
    def function(x):
        assert ((x[:, 1] >= 0) & (x[:, 1] <= 1)).all()
        return np.exp(x[:, 0] + 2 * x[:, 1])

    parameters = [Parameter("a"), Parameter("b", bounds=(0.0, 1.0))]
    jets = numerical_jets(function, np.array([[0.2, b]]), parameters)[0] / np.exp(0.2 + 2 * b)
    np.testing.assert_allclose(jets[0], [1, 1, 2], rtol=1e-7)
    np.testing.assert_allclose(jets[1:, 1:], [[1, 2], [2, 4]], rtol=1e-3)
