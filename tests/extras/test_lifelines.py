import lifelines
import numpy as np
import pytest
from scipy import integrate

import imperfect as imp

LOG = imp.Renewal().at(scale=10, shape=2).simulate(20, horizon=80, pm_every=17, seed=1)
TABLE = LOG.to_intervals()
T = np.array([1.0, 6.0, 14.0])


def test_our_kaplan_meier_is_theirs_with_ties():
    log = imp.Log.from_gaps(
        np.ceil(np.random.default_rng(1).weibull(2, (40, 4)) * 9).tolist(), censored=True
    )
    for each in (log, LOG):
        table, ours = each.to_intervals(), imp.SIM().fit(each).kaplan_meier
        theirs = lifelines.KaplanMeierFitter().fit(table["duration"].round(9), table["observed"])
        np.testing.assert_allclose(ours, theirs.survival_function_at_times(ours.index + 1e-8))


def test_the_exported_intervals_give_the_renewal_fit():
    theirs = lifelines.WeibullFitter().fit(TABLE["duration"], TABLE["observed"])
    np.testing.assert_allclose(
        [theirs.lambda_, theirs.rho_], imp.Renewal().fit(LOG).params, rtol=1e-4
    )
    process = imp.Renewal(covariates="load").at(scale=10, shape=2, load=0.5)
    log = process.simulate(horizon=50, covariates={"load": np.linspace(0, 2, 30)}, seed=1)
    table = log.to_intervals()
    regression = lifelines.WeibullAFTFitter().fit(table, "duration", "observed")
    assert regression.log_likelihood_ == pytest.approx(
        imp.Renewal(covariates="load").fit(log).llf, abs=1e-3
    )


@pytest.mark.parametrize(
    "fitter",
    [
        lifelines.WeibullFitter(),
        lifelines.LogNormalFitter(),
        lifelines.LogLogisticFitter(),
        lifelines.ExponentialFitter(),
        lifelines.GeneralizedGammaFitter(),
        lifelines.PiecewiseExponentialFitter([4, 9]),
    ],
    ids=lambda fitter: type(fitter).__name__,
)
def test_a_fitted_model_is_a_component(fitter):
    fitter.fit(TABLE["duration"], TABLE["observed"])
    srp = imp.SRP([fitter] * 2, initial="after-repair")
    np.testing.assert_allclose(srp.components[1].sf(T), fitter.survival_function_at_times(T))
    parts = [(1e-9, 4), (4, 9), (9, np.inf)]
    mean = sum(integrate.quad(fitter.predict, *ends)[0] for ends in parts)
    assert imp.steady_state(srp).mean == pytest.approx(mean / 2, rel=1e-6)
    gaps = srp.simulate(failures=3000, seed=1).gaps()
    assert gaps.mean() == pytest.approx(mean / 2, abs=4 * gaps.std() / 3000**0.5)


def test_an_estimate_is_a_component_only_if_it_ends():
    whole = lifelines.KaplanMeierFitter().fit([1, 2, 3, 6])
    assert imp.steady_state(imp.SRP([whole] * 3)).mean == pytest.approx(2.25 / 3)
    for given, message in [
        (lifelines.KaplanMeierFitter().fit([1, 2], [1, 0]), "ends at a survival of 0.5"),
        (lifelines.WeibullFitter(), "not fitted"),
        (lifelines.WeibullAFTFitter().fit(TABLE, "duration", "observed"), "one survival function"),
    ]:
        with pytest.raises(imp.ModelError, match=message):
            imp.SRP([given])


@pytest.mark.parametrize(
    ("fitter", "limit"),
    [
        (lifelines.WeibullFitter(), lambda _: np.inf),
        (lifelines.LogNormalFitter(), lambda _: 0),
        (lifelines.ExponentialFitter(), lambda fitted: 1 / fitted.lambda_),
        (lifelines.PiecewiseExponentialFitter([5.0]), lambda fitted: 1 / fitted.lambda_1_),
        (lifelines.GeneralizedGammaFitter(), lambda _: np.inf),
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_fitter_as_a_baseline_gives_its_hazard_now_and_in_the_end(fitter, limit):
    fitter.fit(TABLE["duration"], TABLE["observed"])
    process = imp.NHPP(baseline=fitter).at(stretch=1)
    log = imp.Log.from_gaps([[t / 2, t / 2] for t in T], censored=True)
    found = imp.forecast(process, log, horizon=1, futures=2)["intensity"]
    np.testing.assert_allclose(found, fitter.hazard_at_times(T), rtol=1e-6)
    policy = imp.policies.BlockReplacement(period=np.inf, repair_cost=1, replacement_cost=1)
    assert policy.evaluate(process).cost == pytest.approx(limit(fitter))
