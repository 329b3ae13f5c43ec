import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp

LOG = imp.ARAInf().at(scale=100, shape=2.5, rho=0.5).simulate(failures=8, seed=1)


@pytest.fixture(scope="module")
def fit():
    priors = {"shape": stats.gamma(25, scale=0.1), "rho": stats.beta(2, 3)}
    return imp.ARAInf().fit_bayes(LOG, priors, seed=1)


def assert_close_in_law(fit, name, cdf):
    n = 1 / (1 / fit.diagnostics.loc[name, "ess"] + 1 / len(fit.posterior))
    assert stats.kstest(fit.posterior[name], cdf).statistic < 1.95 / n**0.5


@pytest.mark.parametrize("gaps", [[30, 10, 40, 20], [100]], ids=["three failures", "none"])
def test_a_gamma_prior_on_a_rate_is_conjugate(gaps):
    log = imp.Log.from_gaps(gaps, censored=True)
    fit = imp.HPP().fit_bayes(log, {"rate": stats.gamma(2, scale=1 / 50)}, seed=1)
    assert fit.converged
    assert "disagree" not in str(fit.summary())
    assert_close_in_law(fit, "rate", stats.gamma(2 + log.n_failures, scale=1 / 150).cdf)


def test_against_a_posterior_on_a_grid(fit):
    """Under a flat prior on its log, the scale integrates out in closed form."""
    shapes, rhos = np.meshgrid(np.linspace(0.5, 5.5, 400), np.linspace(0.00125, 0.99875, 400))
    age = logs = total = 0
    for gap in LOG.gaps():
        logs = logs + (shapes - 1) * np.log(age + gap)
        total, age = total + (age + gap) ** shapes - age**shapes, (1 - rhos) * (age + gap)
    weight = np.exp(7 * np.log(shapes) + logs - 8 * np.log(total))
    weight *= fit.priors["shape"].pdf(shapes) * fit.priors["rho"].pdf(rhos)
    for name, values, axis in (("shape", shapes[0], 0), ("rho", rhos[:, 0], 1)):
        share = weight.sum(axis=axis) / weight.sum()
        below = np.cumsum(share) - share / 2
        assert_close_in_law(fit, name, lambda v, at=values, p=below: np.interp(v, at, p))


@pytest.mark.parametrize("prior", [None, stats.gamma(2, scale=0.2)], ids=["vague", "gamma"])
def test_a_frailty_variance_against_quadrature(prior):
    model = imp.HPP(frailty="gamma")
    log = model.at(rate=1, frailty_var=0.5).simulate(6, horizon=5, seed=1)
    fit = model.fit_bayes(log, {"frailty_var": prior} if prior else {}, fixed={"rate": 1}, seed=1)
    v = np.geomspace(1e-5, 1e3, 3000)
    density = stats.nbinom.pmf(np.diff(log.offsets)[:, None] - 1, 1 / v, 1 / (1 + 5 * v)).prod(
        axis=0
    )
    weight = density * v * (prior.pdf(v) if prior else (1 + v) ** -2)
    assert_close_in_law(
        fit, "frailty_var", lambda at: np.interp(at, v, weight.cumsum() / weight.sum())
    )


def test_it_works_where_a_fit_does(fit):
    assert isinstance(fit, imp.Fit)
    pd.testing.assert_series_equal(fit.params, fit.posterior.median(), check_names=False)
    np.testing.assert_allclose(fit.bse, fit.posterior.std())
    assert fit.llf == pytest.approx(fit.process.loglik(LOG))
    ends = fit.conf_int(0.1, of=["rho", lambda p: 1 - p["rho"]])
    assert fit.posterior["rho"].between(*ends.loc["rho"]).mean() == pytest.approx(0.9, abs=1e-3)
    np.testing.assert_allclose(ends.iloc[1], 1 - ends.iloc[0][::-1], atol=2e-3)
    assert fit.draws(50, seed=1)["rho"].isin(fit.posterior["rho"]).all()
    assert "shape ~ gamma(25, scale=0.1)" in " ".join(str(fit.summary()).split())
    assert fit.simulate(3, failures=2, seed=1).n_failures == 6
    assert len(fit.virtual_age()) == len(fit.residuals()) + 1
    assert "posterior medians" in imp.compare(LOG, [fit, "hpp"]).loc["ARAInf", "note"]
    plain = imp.ARAInf().fit(LOG)
    for run in (imp.lr_tests, imp.goodness_of_fit):
        ours = run(fit, replicates=19, seed=1)
        pd.testing.assert_frame_equal(ours, run(plain, replicates=19, seed=1))
        assert "priors play no part" in ours.attrs["notes"][0]


def test_a_run_that_is_too_short_says_so_and_repeats_with_its_seed():
    with pytest.warns(imp.ImperfectWarning, match="sampler did not converge"):
        one, other = (imp.ARAInf().fit_bayes(LOG, {}, max_steps=30, seed=1) for _ in range(2))
    assert not one.converged
    assert "did not converge" in one.conf_int().attrs["notes"][0]
    assert one.posterior.equals(other.posterior)


def test_a_prior_that_the_log_contradicts_is_pointed_out():
    fit = imp.HPP().fit_bayes(LOG, {"rate": stats.uniform(1, 9)}, seed=1)
    assert "priors and the log disagree" in fit.cautions[0]


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        ({"beta": stats.norm()}, {}, "no parameter 'beta'"),
        ({"shape": 2}, {}, "use fixed="),
        ({"shape": stats.gamma}, {}, "continuous SciPy distribution"),
        ({"shape": stats.poisson(2)}, {}, "continuous SciPy distribution"),
        ({"shape": stats.gamma(-1)}, {}, "valid arguments"),
        ({"shape": stats.gamma([1, 2])}, {}, "one continuous"),
        ({"rho": stats.uniform(20, 60)}, {}, "no weight on its range"),
        ({"shape": stats.gamma(2)}, {"fixed": {"shape": 2}}, "both a prior and a fixed value"),
        ([stats.norm()], {}, "must map names"),
    ],
)
def test_refusals(priors, options, message):
    with pytest.raises(imp.ModelError, match=message):
        imp.ARAInf().fit_bayes(LOG, priors, **options)


def test_vague_priors_need_failures():
    with pytest.raises(imp.FitError, match="cannot determine scale"):
        imp.Renewal().fit_bayes(imp.Log.from_gaps([9], censored=True), {"shape": stats.gamma(3)})
