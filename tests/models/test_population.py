import math

import numpy as np
import pytest
from scipy import integrate, stats

import imperfect as imp

BP = imp.BrownProschan(initial="after-repair").at(scale=1, shape=2, p=0.5)


def mean_interval(p=0.5, shape=2):
    return p ** (1 - 1 / shape) * math.gamma(1 + 1 / shape)


@pytest.mark.parametrize(
    ("laws", "expected"),
    [
        ({"p": {0.1: 1, 0.9: 3}}, (mean_interval(0.1) + 3 * mean_interval(0.9)) / 4),
        ({"p": stats.beta(2, 3)}, stats.beta(2, 3).expect(mean_interval)),
        ({"scale": stats.gamma(2, scale=1.5)}, 3 * mean_interval()),
        (
            {"shape": stats.uniform(1, 3)},
            integrate.quad(lambda shape: mean_interval(shape=shape), 1, 4)[0] / 3,
        ),
    ],
    ids=["mixed p", "beta p", "gamma scale", "varying shape"],
)
def test_the_population_mean_is_the_average_of_the_systems_means(laws, expected):
    first = BP.varying(**laws).simulate(6000, failures=1, seed=1).time
    assert abs(first.mean() - expected) < 4 * stats.sem(first)


def test_a_system_keeps_its_value():
    process = imp.Geometric().at(scale=1, shape=2, ratio=1.1)
    plain, scaled = (
        p.simulate(3, failures=5, seed=1) for p in (process, process.varying(scale=[1, 2, 5]))
    )
    np.testing.assert_allclose(scaled.time, plain.time * np.repeat([1, 2, 5], 5))


def test_the_frailty_s_population_mean():
    process = imp.ARAInf(frailty="gamma", initial="after-repair").at(
        scale=1, shape=3.5, rho=0.5, frailty_var=0.5
    )
    first = process.simulate(200_000, failures=1, seed=1).time
    assert abs(first.mean() - 0.526320) < 4 * stats.sem(first)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"rho": [1, 1]}, "no parameter"),
        ({"p": [0.5]}, "one for each system"),
        ({"p": [0.5, 2]}, "from 0 to 1"),
    ],
)
def test_bad_laws(laws, message):
    with pytest.raises(imp.ModelError, match=message):
        BP.varying(**laws).simulate(2, failures=1)
