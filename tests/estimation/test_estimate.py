import math
import pickle

import numpy as np
import pytest
from scipy import optimize

import imperfect as imp
from imperfect.estimation import newton
from tests import plain

PUMPS = imp.datasets.load("simulated_pumps")


@pytest.fixture(scope="module")
def fit():
    return imp.ARAInf().fit(PUMPS)


def test_covariance_is_the_inverse_curvature_of_the_plain_likelihood(fit):
    steps = np.diag(fit.bse.to_numpy() * 0.01)
    hessian = [
        [
            sum(
                s * t * plain.loglik(fit.model, fit.params + s * a + t * b, PUMPS)
                for s in (1, -1)
                for t in (1, -1)
            )
            / (4 * a.sum() * b.sum())
            for a in steps
        ]
        for b in steps
    ]
    np.testing.assert_allclose(fit.cov_params(), -np.linalg.inv(hessian), rtol=2e-3)
    np.testing.assert_allclose(fit.bse**2, np.diag(fit.cov_params()))


def test_information_criteria(fit):
    n = PUMPS.n_failures
    assert fit.aic == pytest.approx(6 - 2 * fit.llf)
    assert fit.aicc == pytest.approx(fit.aic + 24 / (n - 4))
    assert fit.bic == pytest.approx(3 * math.log(n) - 2 * fit.llf)


@pytest.mark.parametrize("name", ["simulated_pumps", "brumunddal", "simulated_compressors"])
@pytest.mark.parametrize("model", [imp.ARA1(), imp.ARAInf(baseline="loglinear")], ids=repr)
def test_profile_intervals_end_where_the_likelihood_has_dropped(name, model):
    log = imp.datasets.load(name)
    fit = model.fit(log)
    for parameter, ends in fit.conf_int(0.1, method="profile").iterrows():
        for end in ends:
            drop = 2 * (fit.llf - model.fit(log, fixed={parameter: end}).llf)
            if parameter.startswith("rho") and end in (0, 1):
                assert drop <= 2.70554
            else:
                assert drop == pytest.approx(2.70554, abs=2e-3)


def test_profile_interval_of_a_rate_solves_the_poisson_deviance():
    fit = imp.HPP().fit(imp.Log.from_gaps([1, 4, 2, 3], censored=True))

    def deviance(rate):
        return 2 * (3 * math.log(0.3 / rate) - 3 + 10 * rate) - 3.841459

    expected = [optimize.brentq(deviance, 1e-3, 0.3), optimize.brentq(deviance, 0.3, 3)]
    np.testing.assert_allclose(fit.conf_int(method="profile").loc["rate"], expected, rtol=1e-5)


def test_wald_intervals_stay_in_range(fit):
    wald, (_, shape, rho) = fit.conf_int(method="wald"), fit.params
    assert wald.loc["shape", "upper"] == pytest.approx(
        shape * math.exp(1.959964 * fit.bse["shape"] / shape)
    )
    logit = math.log(rho / (1 - rho)) - 1.959964 * fit.bse["rho"] / (rho * (1 - rho))
    assert wald.loc["rho", "lower"] == pytest.approx(1 / (1 + math.exp(-logit)))
    wide = imp.ARAInf().fit(imp.datasets.load("signal_012110")).conf_int(1e-6, method="wald")
    assert (wide["lower"] >= 0).all()
    assert wide.loc["rho", "upper"] <= 1


def test_fixed_parameters(fit):
    for name in fit.params.index:
        held = imp.ARAInf().fit(PUMPS, fixed={name: fit.params[name]})
        np.testing.assert_allclose(held.params, fit.params, rtol=1e-4)
        assert (held.n_params, held.status[name], held.bse[name]) == (2, "fixed", 0)
        assert held.conf_int().loc[name].tolist() == [fit.params[name]] * 2
    for rho, model in ((0, imp.NHPP()), (1, imp.Renewal())):
        assert imp.ARA1().fit(PUMPS, fixed={"rho": rho}).llf == pytest.approx(model.fit(PUMPS).llf)
    with pytest.raises(imp.ModelError, match="no parameter 'beta'"):
        imp.ARA1().fit(PUMPS, fixed={"beta": 2})
    with pytest.raises(imp.ModelError, match="from 0 to 1"):
        imp.ARA1().fit(PUMPS, fixed={"rho": 2})


@pytest.mark.parametrize("scale", [1e-3, 30, 1e7])
def test_a_scale_fixed_far_from_the_data(scale):
    def loss(log_shape):
        return -plain.loglik(imp.Renewal(), {"scale": scale, "shape": math.exp(log_shape)}, PUMPS)

    best = optimize.minimize_scalar(loss, bounds=(-4, 1), method="bounded")
    assert imp.Renewal().fit(PUMPS, fixed={"scale": scale}).llf == pytest.approx(
        -best.fun, abs=1e-5
    )


def test_an_estimate_on_the_boundary_is_reported_as_such():
    # Ageing that speeds up with each repair would need rho below 0.
    with pytest.warns(imp.ImperfectWarning, match="Repairs seem to do harm"):
        fit = imp.ARAInf().fit(imp.Log.from_gaps(100 * 0.85 ** np.arange(30)))
    assert (fit.params["rho"], fit.status["rho"]) == (0, "boundary")
    assert math.isnan(fit.bse["rho"])
    assert "rho is estimated on its boundary" in fit.notes[1]
    for method in ("profile", "wald"):
        lower, upper = fit.conf_int(method=method).loc["rho"]
        assert lower == 0 < upper < 1
    assert "nan" not in str(fit.summary()).lower().split()


@pytest.mark.parametrize(
    ("log", "fixed"),
    [(PUMPS, {"shape": 1}), (imp.Log.from_gaps([[3], [5], [4], [9], [2], [7]]), None)],
    ids=["no ageing", "nothing follows a repair"],
)
def test_a_flat_likelihood_is_reported_as_such(log, fixed):
    fit = imp.ARAInf().fit(log, fixed=fixed)
    assert fit.converged
    assert fit.status["rho"] == "flat"
    assert fit.conf_int().loc["rho"].tolist() == [0, 1]
    assert fit.bse["scale"] > 0
    assert any("do not pin down rho" in note for note in fit.notes)


def test_too_few_failures():
    with pytest.raises(imp.FitError, match=r"too few failures.*below 0\.03 "):
        imp.HPP().fit(imp.Log.from_gaps([[40], [60]], censored=True))
    with pytest.raises(imp.FitError, match="2 failures cannot determine the 3 parameters"):
        imp.ARA1().fit(imp.Log.from_gaps([4, 7]))
    fit = imp.NHPP().fit(imp.Log.from_gaps([4, 7, 2]))
    assert "Too few failures" in fit.notes[0]
    assert fit.aicc == math.inf
    assert "AICc undefined" in str(fit.summary())


@pytest.mark.parametrize("baseline", ["weibull", "loglinear"])
def test_a_likelihood_without_a_maximum_is_reported_as_such(baseline):
    with pytest.warns(imp.ImperfectWarning, match="did not converge"):
        fit = imp.Renewal(baseline=baseline).fit(imp.Log.from_gaps([10] * 12))
    assert not fit.converged
    assert fit.conf_int().iloc[1]["upper"] == math.inf
    assert "says nothing about ageing" in str(fit.summary())


def test_running_out_of_steps_is_reported_as_such(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 1)
    with pytest.warns(imp.ImperfectWarning, match="stopped short"):
        assert "not converged" in repr(imp.NHPP().fit(PUMPS))


def test_bad_interval_arguments(fit):
    with pytest.raises(imp.ModelError, match=r"0\.05 for 95%"):
        fit.conf_int(95)
    with pytest.raises(imp.ModelError, match="unknown method"):
        fit.conf_int(method="exact")


def test_a_fit_can_be_sent_to_another_process(fit):
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.conf_int(0.2), fit.conf_int(0.2))
