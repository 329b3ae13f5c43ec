import mpmath as mp
import numpy as np
import pytest

from imperfect.baselines import BASELINES
from imperfect.baselines.base import AGE, CUMULATIVE, FAILED, GAP, INTEGRAL, LOG_RATE
from tests.routines import run_routine

# Λ at a scale of 1, in a form that keeps its digits at both ends.
INTEGRALS = {
    "weibull": lambda t, k: t**k,
    "gamma": lambda t, k: (
        -mp.log1p(-mp.gammainc(k, 0, t, regularized=True))
        if t < k
        else -mp.log(mp.gammainc(k, t, mp.inf, regularized=True))
    ),
    "lognormal": lambda t, k: (
        -mp.log1p(-mp.ncdf(mp.log(t) / k)) if t < 1 else -mp.log(mp.ncdf(-mp.log(t) / k))
    ),
    "loglogistic": lambda t, k: mp.log1p(t**k),
}
AGES = [0, 1e-6, 0.02, 0.7, 1, 3.4, 11, 300, 1e5, 1e12]


@pytest.mark.parametrize("shape", [0.2, 1, 2.7, 15])
@pytest.mark.parametrize("name", INTEGRALS)
def test_hazards_and_their_inverse_are_accurate_far_into_the_tail(name, shape):
    ages = np.repeat(AGES, 4)
    gaps = np.tile([1e-9, 4e-4, 0.1, 5], len(AGES)) * np.maximum(ages, 0.5)
    params = [2.0, shape]
    work = run_routine(BASELINES[name].interval, params, {AGE: ages, GAP: gaps, FAILED: 1})
    with mp.workdps(70):

        def cumulative(t):
            return INTEGRALS[name](t / 2, mp.mpf(shape)) if t else 0

        ends = [mp.mpf(age) + mp.mpf(gap) for age, gap in zip(ages, gaps, strict=True)]
        integrals = [
            cumulative(end) - cumulative(mp.mpf(a)) for a, end in zip(ages, ends, strict=True)
        ]
        step = mp.mpf(10) ** -25
        rates = [mp.log((cumulative(t * (1 + step)) - cumulative(t)) / (t * step)) for t in ends]
    integrals = np.array(integrals, float)
    np.testing.assert_allclose(work[LOG_RATE], np.array(rates, float), rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(work[INTEGRAL], integrals, rtol=1e-9, atol=1e-300)

    drawn = (integrals > 1e-17) & (integrals < 1e3)
    back = run_routine(
        BASELINES[name].inverse, params, {AGE: ages[drawn], CUMULATIVE: integrals[drawn]}
    )
    np.testing.assert_allclose(back[GAP], gaps[drawn], rtol=1e-8)


@pytest.mark.parametrize("slope", [-2, -1e-9, 0, 1e-9, 0.3, 40])
def test_log_linear_integral_and_inverse(slope):
    ages, gaps = np.repeat([0, 0.5, 9], 3), np.tile([1e-10, 0.2, 3], 3)
    baseline = BASELINES["loglinear"]
    work = run_routine(baseline.interval, [0.7, slope], {AGE: ages, GAP: gaps})
    with mp.workdps(40):
        exact = [
            0.7 * mp.exp(mp.mpf(slope) * a) * (mp.expm1(mp.mpf(slope) * x) / slope if slope else x)
            for a, x in zip(ages, gaps, strict=True)
        ]
    np.testing.assert_allclose(work[INTEGRAL], np.array(exact, float), rtol=1e-12)
    back = run_routine(baseline.inverse, [0.7, slope], {AGE: ages, CUMULATIVE: work[INTEGRAL]})
    np.testing.assert_allclose(back[GAP], gaps, rtol=1e-10)
