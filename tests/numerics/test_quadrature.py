import numpy as np
import pytest
from scipy import special, stats

from imperfect.numerics.quadrature import beta_rule, gauss_rules, log_gamma_quantiles


def test_compression_keeps_the_moments():
    rng = np.random.default_rng(0)
    points, masses = rng.uniform(0, 2, (5, 300)), rng.exponential(size=(5, 300))
    nodes, weights = gauss_rules(points, masses, 9)
    for power in range(18):
        expected = np.average(points**power, 1, masses)
        np.testing.assert_allclose((weights * nodes**power).sum(axis=1), expected, rtol=1e-12)


def test_few_points_stay_as_they_are():
    nodes, weights = gauss_rules(np.array([[3.0, 1, 3, 5]]), np.array([[1.0, 2, 1, 0]]), 4)
    np.testing.assert_allclose(nodes, [[1, 3, 3, 3]])
    np.testing.assert_allclose(weights, [[0.5, 0.5, 0, 0]])


@pytest.mark.parametrize(("a", "b"), [(2, 5), (0.3, 0.4), (800, 200)])
def test_beta_rule(a, b):
    nodes, weights = beta_rule(a / (a + b), 1 / (a + b + 1), 6)
    for power in range(12):
        assert weights @ nodes**power == pytest.approx(
            special.poch(a, power) / special.poch(a + b, power)
        )


def test_gamma_quantiles_on_both_sides_of_the_switch_to_a_series():
    shapes, scores = np.array([0.5, 30, 99_999, 100_001, 1e7]), np.array([-4.0, 0, 3])
    expected = np.log(stats.gamma.ppf(stats.norm.cdf(scores), shapes[:, None]) / shapes[:, None])
    np.testing.assert_allclose(log_gamma_quantiles(shapes, scores), expected, atol=1e-8)
    assert not log_gamma_quantiles(np.array([np.inf]), scores).any()
