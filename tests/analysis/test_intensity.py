"""A forecast's intensity, for every model and every kind of baseline."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import imperfect as imp

PUMPS = imp.datasets.load("simulated_pumps")
LAW = stats.weibull_min(2.5, scale=400)


def hazard(t, stretch=1.0):
    return 2.5 / t * (t / 400 / stretch) ** 2.5  # no number at age 0


def intensity(process, log=PUMPS):
    return imp.forecast(process, log, horizon=1, futures=2)["intensity"].to_numpy()


def test_the_pumps_with_a_scipy_baseline():
    fit = imp.ARAInf(baseline=LAW).fit(PUMPS)
    np.testing.assert_allclose(intensity(fit.process)[:3], [0.004083, 0.005484, 0.011532], 2e-4)


@pytest.mark.parametrize("baseline", [LAW, stats.exponweib(1, 2.5, scale=400), hazard], ids=type)
@pytest.mark.parametrize(
    ("family", "own"),
    [
        (imp.NHPP, {}),
        (imp.Renewal, {}),
        (imp.ARA1, {"rho": 0.6}),
        (imp.ARAInf, {"rho": 0.4}),
        (partial(imp.ARI, 2), {"rho": 0.4}),
        (imp.Geometric, {"ratio": 1.1}),
        (imp.BrownProschan, {"p": 0.4}),
    ],
)
def test_it_is_the_slope_of_the_likelihood_in_the_end_of_observation(family, own, baseline):
    def log(more):
        return imp.Log.from_gaps([[300, 150, 420, 90 + more]], censored=True)

    plain = family().at(own, scale=440, shape=2.5)
    slope = (plain.loglik(log(-0.01)) - plain.loglik(log(0.01))) / 0.02
    found = intensity(family(baseline=baseline).at(own, stretch=1.1), log(0))
    assert found == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(("shape", "expected"), [(0.5, math.inf), (1, 0.01), (2, 0)])
def test_just_after_a_perfect_repair(shape, expected):
    log = imp.Log.from_gaps([[30, 50]], censored=False)
    for process in (
        imp.Renewal().at(scale=100, shape=shape),
        imp.Renewal(baseline=stats.weibull_min(shape, scale=100)).at(stretch=1),
        imp.Renewal(baseline=lambda t, k: k / t * (t / 100) ** k).at(k=shape),
    ):
        assert intensity(process, log) == pytest.approx(expected)
