import math
import pickle

import numpy as np
import pytest

import imperfect as imp
from imperfect.numerics.quadrature import integrate

LOG = (
    imp.ARAInf()
    .at(scale=2, shape=2.2, rho=0.5, rho_pm=0.6)
    .simulate(5, failures=5, pm_every=3, seed=1)
)


def power_law(t, scale=2.0, shape=1.5):
    return shape / scale * (t / scale) ** (shape - 1)


def one_age_at_a_time(t, scale=2.0, shape=1.5):
    return shape / scale * math.exp((shape - 1) * math.log(t / scale))


@pytest.mark.parametrize("shape", [0.4, 2.2])
@pytest.mark.parametrize(
    ("family", "options", "values"),
    [
        (imp.ARA1, {}, {"rho": 0.4, "rho_pm": 0.7}),
        (imp.Geometric, {"frailty": "gamma"}, {"ratio": 1.1, "ratio_pm": 0.9, "frailty_var": 0.3}),
        (imp.BrownProschan, {}, {"p": 0.4, "p_pm": 0.7}),
        (imp.ARAInf, {"initial": "stationary", "pm": "minimal"}, {"rho": 0.4}),
        (imp.ARAInf, {"initial": "after-repair", "pm": "perfect"}, {"rho": 0.4}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_python_hazard_gives_what_the_compiled_one_does(family, options, values, shape):
    ours, theirs = (
        family(baseline=baseline, **options).at(values, scale=2, shape=shape)
        for baseline in ("weibull", power_law)
    )
    assert theirs.loglik(LOG) == pytest.approx(ours.loglik(LOG), abs=1e-7)
    if "pm" not in options:
        times = [p.simulate(6, failures=4, pm_every=3, seed=2).time for p in (ours, theirs)]
        np.testing.assert_allclose(*times, rtol=1e-8)


def test_it_works_in_ari():
    ours, theirs = (
        imp.ARI(2, baseline=b).at(scale=2, shape=2.5, rho=0.4) for b in ("weibull", power_law)
    )
    log = ours.simulate(4, failures=6, seed=1)
    np.testing.assert_allclose(theirs.simulate(4, failures=6, seed=1).time, log.time, rtol=1e-8)
    assert theirs.loglik(log) == pytest.approx(ours.loglik(log), abs=1e-8)


@pytest.mark.parametrize(
    "baseline",
    [
        power_law,
        one_age_at_a_time,
        imp.custom_baseline(power_law, cumulative=lambda t, scale, shape: (t / scale) ** shape),
    ],
    ids=["arrays", "scalars", "cumulative"],
)
def test_fits_agree(baseline):
    expected, fit = (
        imp.NHPP(pm="perfect").fit(LOG),
        imp.NHPP(baseline=baseline, pm="perfect").fit(LOG),
    )
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-4)
    np.testing.assert_allclose(fit.bse, expected.bse, rtol=1e-3)
    assert "The fitted failure rate rises with age" in fit.summary().verdicts[0]


def test_a_signed_parameter_and_a_scanned_rho():
    def growth(t, rate, slope):
        return rate * np.exp(slope * t)

    baseline = imp.custom_baseline(growth, signed=["slope"], start={"slope": 0.1})
    fit = imp.ARAInf(baseline=baseline, pm="perfect").fit(LOG)
    assert fit.llf == pytest.approx(
        imp.ARAInf(baseline="loglinear", pm="perfect").fit(LOG).llf, abs=1e-6
    )


def test_integration_copes_with_jumps_and_singularities():
    start, length = np.array([0, 0.3, 0.999, 1e9]), np.array([5, 1, 0.5, 1e-3])
    with np.errstate(all="ignore"):
        steps = integrate(lambda t: np.where(t < 1, 1.0, 3.0), start, length)
        assert integrate(lambda t: t**-0.9, start[:1], length[:1]) == pytest.approx(
            10 * 5**0.1, rel=1e-11
        )
        assert np.isnan(integrate(lambda t: 1 / t, start[:1], length[:1]))
    np.testing.assert_allclose(steps, [13, 1.6, 1.498, 3e-3], rtol=1e-10)


def test_an_error_in_the_hazard_reaches_the_user():
    def broken(t, a):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        imp.NHPP(baseline=broken).fit(LOG)
    with pytest.raises(KeyError, match="mine"):
        imp.NHPP(baseline=broken).at(a=1).simulate(500, failures=3)
    assert imp.NHPP().fit(LOG).converged


def test_a_negative_hazard_and_one_that_dies_away():
    with pytest.raises(imp.ModelError, match="negative"):
        imp.NHPP(baseline=lambda t, a: a - t).at(a=1).loglik(LOG)
    with pytest.raises(imp.SimulationError, match="never fails"):
        imp.NHPP(baseline=lambda t, a: a * np.exp(-t)).at(a=1).simulate(failures=30, seed=1)


def test_bad_definitions():
    with pytest.raises(imp.ModelError, match="each parameter by name"):
        imp.custom_baseline(lambda t: t)
    with pytest.raises(imp.ModelError, match="no parameter 'b'"):
        imp.custom_baseline(lambda t, a: a, start={"b": 1})
    with pytest.raises(imp.ModelError, match="Rename"):
        imp.custom_baseline(lambda t, rho: rho)


def test_it_can_be_pickled():
    process = imp.NHPP(baseline=power_law).at(scale=2, shape=2)
    assert pickle.loads(pickle.dumps(process)).loglik(LOG) == process.loglik(LOG)
