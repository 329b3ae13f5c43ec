import math

import numpy as np
import pytest
from scipy import optimize, stats

import imperfect as imp
from tests import plain

TRUTH = imp.ARAInf().at(scale=100, shape=2.5, rho=0.5)


@pytest.fixture(scope="module")
def fit():
    return imp.ARAInf().fit(TRUTH.simulate(4, failures=12, seed=1))


def test_the_adjusted_cutoff_is_that_of_normal_regression():
    log = TRUTH.simulate(failures=15, seed=1)
    fit = imp.Renewal().fit(log)
    for end in fit.conf_int().loc["shape"]:
        drop = 2 * (fit.llf - imp.Renewal().fit(log, fixed={"shape": end}).llf)
        assert drop == pytest.approx(15 * math.log1p(stats.f.ppf(0.95, 1, 13) / 13), abs=2e-3)


def test_the_adjustment_widens_and_fades(fit):
    large = imp.ARAInf().fit(TRUTH.simulate(300, failures=12, seed=1))
    ratios = []
    for result in (fit, large):
        ours, plain_ = (
            np.ptp(result.conf_int(method=m).to_numpy(), axis=1) for m in ("adjusted", "profile")
        )
        ratios.append(ours / plain_)
    assert (ratios[0] > 1.03).all()
    assert ((ratios[1] > 1) & (ratios[1] < 1.003)).all()


@pytest.mark.parametrize("values", [{}, {"shape": 1}, {"rho": 0}], ids=str)
@pytest.mark.sweep
def test_default_intervals_cover_on_thirty_failures(values):
    truth, n = TRUTH.at(values), 300
    hits = np.zeros(3, int)
    for seed in range(n):
        ends = imp.ARAInf().fit(truth.simulate(failures=30, seed=seed)).conf_int()
        hits += ((ends["lower"] <= truth.params) & (truth.params <= ends["upper"])).to_numpy()
    assert min(stats.binomtest(k, n, 0.95).pvalue for k in hits) > 1e-3


@pytest.mark.parametrize("name", ["scale", "shape", "rho"])
def test_a_function_of_one_parameter_has_that_parameter_s_interval(fit, name):
    ends = fit.conf_int(method="profile", of=[name, lambda p: -(p[name] ** 3)])
    np.testing.assert_allclose(ends.loc["function"], -(ends.loc[name][::-1] ** 3), rtol=2e-4)


def test_a_function_s_profile_interval_by_reparametrising():
    log = TRUTH.simulate(failures=10, seed=2)
    fit, gaps = imp.Renewal().fit(log), log.gaps()

    def mean(p):
        return p["scale"] * math.gamma(1 + 1 / p["shape"])

    for end in fit.conf_int(method="profile", of=mean).loc["mean"]:
        best = optimize.minimize_scalar(
            lambda b, m=end: (
                -stats.weibull_min.logpdf(gaps, b, scale=m / math.gamma(1 + 1 / b)).sum()
            ),
            bounds=(0.2, 20),
        )
        assert 2 * (fit.llf + best.fun) == pytest.approx(3.841459, abs=2e-3)


def test_a_function_that_spans_many_orders_of_magnitude(fit):
    def log_alpha(p):
        return -p["shape"] * math.log(p["scale"])

    ends = fit.conf_int(of={"log": log_alpha, "alpha": lambda p: math.exp(log_alpha(p))})
    np.testing.assert_allclose(np.log(ends.loc["alpha"]), ends.loc["log"], rtol=1e-4)


def test_a_function_without_a_bound():
    frame = imp.Log.from_gaps([[1, 2, 3, 4], [2, 2, 1], [50]], censored=True).to_frame()
    fit = imp.HPP(covariates="spare").fit(frame.assign(spare=frame["system"] == 3))
    ends = fit.conf_int(of={"log": lambda p: p["spare"], "ratio": lambda p: math.exp(p["spare"])})
    assert ends.loc["log", "lower"] == -math.inf
    assert ends.loc["ratio", "lower"] == pytest.approx(0, abs=1e-6)
    assert ends.loc["log", "upper"] == pytest.approx(fit.conf_int().loc["spare", "upper"], abs=1e-3)


def test_step_functions_and_poles(fit):
    of = {
        "shape": "shape",
        "steps": lambda p: round(p["shape"], 1),
        "pole": lambda p: 1 / (p["shape"] - 2.6),
    }
    ends = fit.conf_int(method="profile", of=of)
    assert ends.loc["shape", "lower"] < 2.6 < ends.loc["shape", "upper"]
    np.testing.assert_allclose(ends.loc["steps"], ends.loc["shape"].round(1))
    assert ends.loc["pole"].tolist() == [-math.inf, math.inf]
    assert "moves in steps" in ends.attrs["notes"][0]


def test_a_gap_at_the_constant_hazard_is_pointed_out():
    fit = imp.ARAInf().fit(imp.HPP().at(rate=1).simulate(10, failures=50, seed=1022))
    (_, below), (above, _) = fit.conf_region("shape").to_numpy()
    assert below < 1 < above
    assert "shape fall into separate ranges" in fit.conf_int(of="shape").attrs["notes"][0]


def test_robust_intervals_know_how_few_systems_carry_a_covariate():
    log = imp.HPP().at(rate=1).simulate(horizon=8, covariates={"x": [0] * 48 + [1] * 2}, seed=1)
    ends = imp.HPP(covariates="x").fit(log).conf_int(method="robust")
    assert "only 2 systems" in ends.attrs["notes"][-1]


def test_the_delta_method(fit):
    (scale, shape, _), covariance = fit.params, fit.cov_params().to_numpy()
    slope = np.array([shape, scale, 0])
    half = 1.959964 * math.sqrt(slope @ covariance @ slope)
    ends = fit.conf_int(method="wald", of=lambda p: p["scale"] * p["shape"])
    np.testing.assert_allclose(
        ends.iloc[0], [scale * shape - half, scale * shape + half], rtol=1e-6
    )


def test_separate_ranges_are_found():
    grid, seen = 1 / (1 + np.exp(-np.linspace(-6, 12, 150))), 0
    for seed in range(40):
        log = imp.HPP().at(rate=1).simulate(failures=20, seed=seed)
        fit = imp.ARA1().fit(log)
        if not fit.conf_int(0.3, method="profile").attrs["notes"]:
            continue
        region, seen = fit.conf_region("rho", 0.3, method="profile").to_numpy(), seen + 1
        drops = np.array([2 * (fit.llf - imp.ARA1().fit(log, fixed={"rho": r}).llf) for r in grid])
        clear = np.abs(drops - stats.chi2.ppf(0.7, 1)) > 0.01
        inside = ((region[:, :1] <= grid) & (grid <= region[:, 1:])).any(axis=0)
        assert len(region) > 1
        np.testing.assert_array_equal(inside[clear], (drops < stats.chi2.ppf(0.7, 1))[clear])
    assert seen >= 2


def test_the_profile_curve(fit):
    curve = fit.profile("shape", [1.5, 4])
    for _, row in curve.iterrows():
        other = imp.ARAInf().fit(fit.log, fixed={"shape": row["shape"]})
        np.testing.assert_allclose(
            row, [*other.params, other.llf, 2 * (fit.llf - other.llf)], rtol=1e-4
        )
    whole = fit.profile("scale")["deviance"]
    assert whole.min() == pytest.approx(0, abs=1e-7)
    np.testing.assert_allclose(whole.iloc[[0, -1]], stats.chi2.ppf(0.999, 1), atol=5e-3)


def test_robust_errors_from_plain_scores():
    model = imp.ARAInf()
    log = (
        imp.ARAInf(frailty="gamma")
        .at(TRUTH.params, frailty_var=0.1)
        .simulate(12, horizon=500, seed=1)
    )
    fit = model.fit(log)
    scores = [
        optimize.approx_fprime(
            fit.params,
            lambda v, h=h: plain.system_loglik(
                model, dict(zip(fit.params.index, v, strict=True)), h
            ),
            1e-7,
        )
        for h in plain.histories(log)
    ]
    influence = fit.cov_params().to_numpy() @ np.transpose(scores)
    np.testing.assert_allclose(
        fit.cov_params(robust=True), influence @ influence.T * 12 / 11, rtol=1e-3
    )
    ends = fit.conf_int(method="robust")
    half = stats.t.ppf(0.975, 11) * fit.robust_bse["shape"] / fit.params["shape"]
    np.testing.assert_allclose(np.log(ends.loc["shape"] / fit.params["shape"]), [-half, half])
    assert "only 12 systems" in ends.attrs["notes"][-1]


def test_robust_error_of_a_rate_is_that_of_the_mean_count():
    log = imp.HPP(frailty="gamma").at(rate=1, frailty_var=1).simulate(50, horizon=10, seed=1)
    counts = np.diff(log.offsets) - 1
    assert imp.HPP().fit(log).robust_bse["rate"] == pytest.approx(stats.sem(counts) / 10, rel=1e-6)


def test_draws_follow_the_likelihood():
    fit = imp.HPP().fit(imp.Log.from_gaps([3, 1, 4, 2], censored=True))
    draws = fit.draws(4000, seed=1)["rate"]
    # Resampling repeats some, which costs up to half the sample size.
    assert stats.kstest(draws, stats.gamma(3, scale=1 / 10).cdf).statistic < 1.95 / 2000**0.5
    log = TRUTH.simulate(failures=10, seed=3)
    grid = np.linspace(0.005, 0.995, 100)
    heights = np.exp([TRUTH.at(rho=rho).loglik(log) for rho in grid])
    draws = imp.ARAInf().fit(log, fixed={"scale": 100, "shape": 2.5}).draws(4000, seed=1)
    assert (draws["scale"] == 100).all()
    error = draws["rho"].std() / 2000**0.5
    assert draws["rho"].mean() == pytest.approx(grid @ heights / heights.sum(), abs=4 * error)


def test_refusals(fit):
    with pytest.raises(imp.ModelError, match="no parameter 'q'"):
        fit.conf_int(of="q")
    with pytest.raises(imp.ModelError, match="asks for 'beta'"):
        fit.conf_int(of=lambda p: p["beta"])
    with pytest.raises(imp.ModelError, match="must give one number"):
        fit.conf_int(of=lambda p: p * 2)
    with pytest.raises(imp.ModelError, match="two items of one name"):
        fit.conf_int(of=[lambda p: 1, lambda p: 2])
    with pytest.raises(imp.FitError, match="1 cannot give them"):
        imp.HPP().fit(imp.Log.from_gaps([3, 1, 4])).cov_params(robust=True)
