"""What a forecast makes of units, covariates, ties, plans and draws, and what it says of them."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp

STEADY = imp.NHPP(pm="perfect", initial="stationary", pm_every=1).at(scale=1, shape=3)


@pytest.fixture(scope="module")
def fit():
    return imp.ARAInf().fit(replace(imp.datasets.load("simulated_pumps"), unit="days"))


def said(table, words):
    return any(words in note for note in table.notes)


def test_an_unseen_pm_is_drawn_with_the_age():
    """The last PM was u before the start, with a density in proportion to the survival since."""
    log, u = imp.Log.from_gaps([[0.1]], censored=True), (np.arange(9000) + 0.5) / 10_000
    weights = np.exp(u**3 - (u + 0.1) ** 3)
    exact = np.average(1 - (u + 0.1) ** 3 + u**3, weights=weights)
    found = imp.forecast(STEADY, log, horizon=0.9)
    assert found.total["expected_failures"] == pytest.approx(exact, abs=4 * found.total["stderr"])
    assert said(found, "drawn with the age")


@pytest.mark.parametrize(
    "process",
    [
        STEADY,
        imp.ARAInf(initial="stationary", pm_every=1, frailty="gamma").at(
            scale=0.7, shape=3, rho=0.3, rho_pm=0.8, frailty_var=0.3
        ),
    ],
    ids=["nhpp", "frailty"],
)
def test_a_fleet_watched_for_less_than_a_period_of_pm(process):
    log = process.simulate(400, horizon=1.3, pm_every=1, seed=1)
    test = imp.backtest(process, log, cut=0.3, alpha=0.001, futures=4000)
    found = imp.forecast(process, log.cut(0.3), horizon=1, alpha=0.001, futures=4000)
    for table in (test, found):
        assert table.total["lower"] <= test.total["observed"] <= table.total["upper"]


def test_a_pm_that_cannot_be_timed():
    log, values = imp.Log.from_gaps([[0.1]], censored=True), {"scale": 1, "shape": 3}
    for model in (imp.NHPP, imp.Renewal):
        process = model(pm="perfect", initial="after-repair", pm_every=1).at(values)
        with pytest.raises(imp.ModelError, match="pm_at="):
            imp.forecast(process, log, horizon=1)
    aged = imp.NHPP(pm="perfect", initial=0.5).at(values)
    assert said(imp.forecast(aged, log, horizon=1, pm_every=1, futures=100), "from that start")


def test_a_log_in_another_unit(fit):
    hours = replace(fit.log, unit="hours")
    with pytest.raises(imp.ModelError, match="in days, but this log is in hours"):
        imp.forecast(fit, hours, horizon=1)
    with pytest.raises(imp.ModelError, match="in days, but this log is in hours"):
        imp.backtest(fit, hours, cut=1000)


def test_covariates_go_by_label_and_the_rest_keep_their_values():
    own = pd.DataFrame({"system": list("abc"), "site": list("xyx"), "load": [0.0, 1.0, 2.0]})
    log = imp.read_log(own.assign(time=1.0, event="failure"))
    process = imp.HPP(covariates="C(site) + load").at({"rate": 1, "C(site)[T.y]": 3, "load": 1})

    def logs(covariates):
        found = imp.forecast(process, log, horizon=0.01, covariates=covariates, futures=100)
        return pytest.approx(np.log(found["intensity"]).tolist(), abs=1e-6)

    backwards = own[::-1].set_index("system")
    for given in (own[::-1], backwards, {"load": backwards["load"]}, own[["site", "load"]]):
        assert logs(given) == [0, 4, 2]
    assert logs({"site": "y"}) == [3, 4, 5]
    assert logs({"load": {"c": 5}}) == [0, 4, 5]
    for given, message in [
        ({"site": "z"}, "no level 'z'. It has x, y"),
        ({"lode": 1, "site": "x"}, "has 'lode'"),
        ({"load": {"d": 1}}, "does not have"),
        (own.iloc[[0, 0, 1]], "several rows"),
        (own[["load"]][::-1], "not the systems' labels"),
    ]:
        with pytest.raises(imp.ImperfectError, match=message):
            logs(given)


def test_merged_ties_are_reported_with_what_they_mean_for_spares():
    log = imp.Log.from_gaps([[1.0, 0.0, 2.1, 0.7, 0.0, 1.3]])
    merged = imp.Renewal().fit(log)
    found = imp.forecast(merged, horizon=1, futures=100)
    assert said(found, "Merged 2 tied")
    assert said(found, "1.5 times as many")
    assert said(imp.steady_state(merged), "Merged 2 tied")


def test_single_pms_say_what_they_replace():
    process = imp.NHPP(pm="perfect").at(scale=1, shape=2)
    log = process.simulate(2, horizon=5.5, pm_every=1, seed=1)
    found = imp.forecast(process, log, horizon=2, pm_at=[1, 3], futures=100)
    assert said(found, "replaces the periodic PM, every 1,")
    assert said(found, "beyond the horizon")


def test_spares_where_the_fit_s_uncertainty_dominates():
    process = imp.HPP().at(rate=1)
    small = imp.HPP().fit(process.simulate(2, horizon=10, seed=1))
    fleet, exact = process.simulate(100, horizon=1, seed=1), stats.nbinom(small.nobs, 20 / 520)
    found = imp.forecast(small, fleet, horizon=5)
    for level in (0.95, 0.99):
        allowed = 4 * math.sqrt(level * (1 - level) / 4000)
        assert exact.cdf(found.spares(level)) == pytest.approx(level, abs=allowed)
    with pytest.raises(imp.ModelError, match="400 draws"):
        imp.forecast(small, fleet, horizon=5, draws=400, futures=8000).spares(0.999)
    with pytest.raises(imp.ModelError, match="a single number"):
        found.spares([0.9, 0.95])


def test_a_backtest_keeps_the_priors():
    log = imp.HPP().at(rate=1).simulate(2, horizon=10, seed=1)
    bayes = imp.HPP().fit_bayes(log, {"rate": stats.gamma(1000, scale=0.003)}, seed=1)
    exact = stats.gamma(1000 + log.cut(5).n_failures, scale=1 / (1 / 0.003 + 10))
    test = imp.backtest(bayes, log, cut=5, futures=100)
    assert test.fit.params["rate"] == pytest.approx(exact.median(), abs=exact.std() / 4)


def test_a_fit_that_did_not_converge_is_refused():
    with pytest.warns(imp.ImperfectWarning, match="did not converge"):
        failed = imp.Renewal().fit(imp.Log.from_gaps([1.0] * 5))
    with pytest.raises(imp.FitError, match="no estimates"):
        imp.steady_state(failed)
    with pytest.raises(imp.FitError, match="no estimates"):
        imp.expected_failures(failed, 1, draws=0)


def test_frequent_pm_is_followed_only_so_far(fit):
    weekly = imp.forecast(
        fit, horizon=365, pm_every=7, assume={"rho_pm": 0.5}, draws=20, futures=400
    )
    assert said(weekly, "followed no further")
    # One failure in 1,000 periods: the median is within reach, and the upper limit is not.
    process = imp.NHPP(pm="perfect").at(scale=10, shape=3)
    log = imp.Log.from_gaps([[1.0]], censored=True)
    row = imp.forecast(process, log, horizon=5, pm_every=1, futures=4000).iloc[0]
    assert row["life_median"] == pytest.approx(1000 * math.log(2), abs=4000 / math.sqrt(4000))
    assert row["life_upper"] == row["life_mean"] == math.inf


def test_an_explosion_in_most_futures_asks_for_a_shorter_horizon():
    process, log = imp.Geometric().at(scale=1, shape=2, ratio=1.5), imp.Log.from_gaps([1.0])
    with pytest.warns(imp.ImperfectWarning, match="shorter horizon"):
        found = imp.forecast(process, log, horizon=10, futures=100)
    assert found.total["stderr"] == math.inf
    assert "inf" not in found.headline


def test_no_draws(fit):
    found = imp.forecast(fit, horizon=100, draws=0, futures=100)
    assert found.equals(imp.forecast(fit.process, fit.log, horizon=100, futures=100))
    assert said(found, "too narrow")
    assert "lower" not in imp.expected_failures(fit, 100, draws=0)


def test_spans_in_words(fit):
    table = imp.expected_failures(fit, ["2 weeks", 14], assume={"rho": 0.5}, draws=0)
    assert table.index.tolist() == [14, 14]
    assert "rho is assumed" in repr(table)
    assert said(imp.steady_state(fit, pm_every="2 weeks", assume={"rho_pm": 1}), "every 14.")
    with pytest.raises(imp.ModelError, match="Give a number"):
        imp.expected_failures(fit.process, "2 weeks")


@pytest.mark.parametrize(
    ("horizon", "message"), [("2025", "may be a date"), ("01/02/2025", "just one reading")]
)
def test_ambiguous_dates(horizon, message):
    rows = pd.DataFrame({"system": ["a"], "time": ["2024-02-01"]})
    log = imp.read_log(rows, start="2024-01-01", end="2024-12-31")
    with pytest.raises(imp.LogError, match=message):
        imp.forecast(imp.HPP().at(rate=0.01), log, horizon=horizon)
