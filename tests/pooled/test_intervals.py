import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp
from imperfect.logs import FAILURE
from imperfect.numerics.copulas import Frank

LIFE = imp.Weibull(1, 2)


def plain_chain(theta, systems, n, rng):
    """Distribution-function ranks, by the textbook's inverse."""
    u = rng.random((systems, n))
    for k in range(1, n):
        share = (
            u[:, k] * np.expm1(-theta) / (u[:, k] + (1 - u[:, k]) * np.exp(-theta * u[:, k - 1]))
        )
        u[:, k] = -np.log1p(share) / theta
    return u


def randomly_censored(theta, systems, n, rng):
    """Half of the intervals are cut short by a PM, at a time that has their own law."""
    lengths, limits = (
        LIFE.ppf(plain_chain(theta, systems, n, rng)),
        LIFE.rvs((systems, n), rng),
    )
    return pd.DataFrame(
        {
            "system": np.repeat(np.arange(systems), n),
            "time": np.minimum(lengths, limits).cumsum(axis=1).ravel(),
            "event": np.where(lengths < limits, "failure", "pm").ravel(),
        }
    )


def test_signal_012110():
    log = imp.datasets.load("signal_012110")
    assert imp.steady_state(imp.SIM().fit(log)).mean == pytest.approx(281.125)
    fit = imp.IAT1().fit(log)
    assert fit.params["theta"] == pytest.approx(-1.318, abs=5e-4)
    assert "do not show whether an interval depends" in fit.summary().verdicts[1]
    assert math.isnan(fit.aic)


@pytest.mark.parametrize("adjust", [True, False])
@pytest.mark.parametrize("theta", [-3, 5])
def test_theta_is_unbiased_when_half_are_censored_at_random(theta, adjust):
    log = imp.read_log(randomly_censored(theta, 250, 200, np.random.default_rng(1)))
    assert log.n_pm / len(log.time) == pytest.approx(0.5, abs=0.01)
    fit = imp.IAT1(adjust=adjust).fit(log)
    assert fit.bse["theta"] < 0.06
    assert fit.params["theta"] == pytest.approx(theta, abs=3 * fit.bse["theta"])


def test_theta_and_the_margin_are_unbiased_when_periodic_pm_censors_half():
    log = imp.IAT1().at(theta=-3, margin=LIFE).simulate(100, failures=400, pm_every=1.15, seed=1)
    assert log.n_pm / len(log.time) == pytest.approx(0.5, abs=0.03)
    fit, plain = imp.IAT1().fit(log), imp.IAT1(adjust=False).fit(log)
    assert fit.params["theta"] == pytest.approx(-3, abs=3 * fit.bse["theta"])
    assert fit.margin.sf(0.6) == pytest.approx(LIFE.sf(0.6), abs=4 * 0.5 / math.sqrt(40_000))
    assert plain.params["theta"] > -3 + 3 * plain.bse["theta"]
    assert "would outlast the longest" in fit.cautions[0]


@pytest.mark.parametrize(("theta", "size"), [(-6, {}), (-3, {"pm_every": 1.2})])
@pytest.mark.sweep
def test_the_standard_error_is_the_spread_of_the_estimates(theta, size):
    process, n = imp.IAT1().at(theta=theta, margin=LIFE), 200
    fits = [imp.IAT1().fit(process.simulate(failures=400, seed=i, **size)) for i in range(n)]
    scores = np.array([(fit.params["theta"] - theta) / fit.bse["theta"] for fit in fits])
    assert scores.std() == pytest.approx(1, abs=3 / math.sqrt(2 * n))
    naive = [(-fit.maximum.peaks.hessian[0, 0, 0]) ** -0.5 for fit in fits]
    assert np.mean([fit.bse["theta"] for fit in fits]) > 1.04 * np.mean(naive)


@pytest.mark.parametrize("theta", [-100, 1e-9, 100])
def test_extreme_thetas_are_recovered(theta):
    fit = imp.IAT1().fit(imp.IAT1().at(theta=theta, margin=LIFE).simulate(3000, failures=4, seed=1))
    assert fit.params["theta"] == pytest.approx(theta, abs=4 * fit.bse["theta"])


@pytest.mark.parametrize("theta", [-6, 6])
@pytest.mark.sweep
def test_theta_and_the_margin_are_unbiased_from_a_stationary_start(theta):
    model = imp.IAT1(initial="stationary", tail="exponential")
    fit = model.fit(model.at(theta=theta, margin=LIFE).simulate(6000, horizon=3, seed=1))
    assert fit.params["theta"] == pytest.approx(theta, abs=3 * fit.bse["theta"])
    assert fit.margin.sf(0.8) == pytest.approx(LIFE.sf(0.8), abs=4 * 0.5 / math.sqrt(6000))


def test_the_draws_of_the_margin_spread_as_its_estimates_do():
    process = imp.IAT1().at(theta=8, margin=LIFE)
    logs = [process.simulate(10, failures=30, seed=i) for i in range(200)]
    means = [imp.SIM().fit(log).margin.mean() for log in logs]
    rng = np.random.default_rng(1)
    drawn = [
        np.std(
            [fit.process.at(row).margin.mean() for _, row in fit._uncertainty(50, rng).iterrows()]
        )
        for fit in map(imp.IAT1().fit, logs[:8])
    ]
    assert np.mean(drawn) == pytest.approx(np.std(means), rel=0.25)


def test_one_history_with_a_strong_dependence_has_a_caution():
    process = imp.IAT1().at(theta=20, margin=LIFE)
    assert (
        "may be much stronger" in imp.IAT1().fit(process.simulate(failures=100, seed=1)).cautions[0]
    )
    assert not imp.IAT1().fit(process.simulate(100, failures=5, seed=1)).cautions


def test_intervals_of_different_systems_are_never_paired():
    gaps = LIFE.ppf(plain_chain(-4, 300, 2, np.random.default_rng(1)))
    fits = [
        imp.IAT1().fit(imp.Log.from_gaps(g.tolist())) for g in (gaps, gaps[np.argsort(gaps[:, 0])])
    ]
    assert fits[0].params["theta"] == pytest.approx(fits[1].params["theta"])
    with pytest.raises(imp.FitError, match="0 pairs"):
        imp.IAT1().fit(imp.Log.from_gaps(gaps[:, :1].tolist()))


@pytest.mark.parametrize("margin", [LIFE, [0.3, 0.5, 1.2, 2.0], stats.invgauss(0.5)])
def test_the_simulator_has_the_margin_the_copula_and_the_steady_state(margin):
    process = imp.IAT1(tail="exponential").at(theta=-4, margin=margin)
    gaps, steady = (
        process.simulate(64, failures=1000, seed=1).gaps().reshape(64, -1),
        imp.steady_state(process),
    )
    assert stats.kstest(gaps[:, ::10].ravel(), steady.interval.cdf).pvalue > 1e-3
    error = 4 / math.sqrt(gaps.size)
    both = (gaps[:, :-1] > 0.4) & (gaps[:, 1:] > 0.6)
    assert both.mean() == pytest.approx(steady.joint_sf(0.4, 0.6), abs=error / 2)
    for lag in (1, 2):
        found = np.corrcoef(gaps[:, lag:].ravel(), gaps[:, :-lag].ravel())[0, 1]
        assert found == pytest.approx(steady.autocorrelation(lag), abs=error)


def test_the_correlation_of_uniform_intervals_is_spearmans():
    process = imp.IAT1().at(theta=-4, margin=imp.Distribution("uniform", low=0, high=1))
    x, w = np.polynomial.legendre.leggauss(40)
    spearman = 3 * w @ Frank(theta=-4).cdf((x[:, None] + 1) / 2, (x + 1) / 2) @ w - 3
    assert imp.steady_state(process).autocorrelation(1) == pytest.approx(spearman, abs=1e-4)


@pytest.mark.parametrize("pm_every", [None, 0.7])
def test_sim_is_the_renewal_process_of_its_margin(pm_every):
    sim = imp.SIM(initial="stationary").at(margin=LIFE)
    rate = imp.steady_state(imp.Renewal().at(scale=1, shape=2), pm_every=pm_every).rate
    log = sim.simulate(40_000, horizon=0.5, pm_every=pm_every, seed=1)
    counts = np.add.reduceat((log.kind == FAILURE).astype(int), log.offsets[:-1])
    assert counts.mean() == pytest.approx(0.5 * rate, abs=4 * counts.std() / 200)


@pytest.mark.parametrize("event", ["failure", "pm"])
def test_a_forecast_depends_on_the_last_interval(event):
    log = pd.DataFrame({"system": 1, "time": [1.3, 1.7], "event": [event, "end"]})
    rng = np.random.default_rng(1)
    u = plain_chain(-5, 2_000_000, 2, rng)
    like = abs(u[:, 0] - LIFE.cdf(1.3)) < 0.01 if event == "failure" else u[:, 0] > LIFE.cdf(1.3)
    left = LIFE.ppf(u[like, 1]) - 0.4
    left = left[left > 0]
    row = imp.forecast(imp.IAT1().at(theta=-5, margin=LIFE), log, horizon=0.3, futures=40_000).iloc[
        0
    ]
    error = 4 * math.sqrt(1 / len(left) + 1 / 40_000)
    assert row["p_failure"] == pytest.approx((left < 0.3).mean(), abs=error / 2)
    assert row["life_mean"] == pytest.approx(left.mean(), abs=error * left.std())


def test_a_fit_carries_its_uncertainty_and_says_where_it_knows_nothing():
    log = imp.Log.from_gaps([[3, 5, 4, 8, 2, 6, 1], [7, 3.5, 30]], censored=True)
    for model in (imp.SIM(), imp.IAT1()):
        fit = model.fit(log)
        wide, known = (imp.forecast(fit, horizon=600, draws=n, futures=2000) for n in (100, 0))
        assert np.ptp(wide.total[["lower", "upper"]]) > 2 * np.ptp(known.total[["lower", "upper"]])
        assert any("1 system already ran as long" in note for note in known.notes)
        assert known["life_mean"].iloc[1] == pytest.approx(
            fit.margin.mean(), rel=4 / math.sqrt(2000)
        )


def test_the_bootstrap_agrees_with_the_standard_error():
    log = imp.IAT1().at(theta=-3, margin=LIFE).simulate(4, horizon=80, seed=1)
    fit = imp.IAT1().fit(log)
    assert fit.bootstrap(200, seed=1).bse["theta"] == pytest.approx(fit.bse["theta"], rel=0.25)


def test_a_first_interval_that_began_unseen_is_left_out():
    log = pd.DataFrame({"system": 1, "time": [5, 6, 9, 14], "event": ["start", *["failure"] * 3]})
    assert imp.SIM().fit(log).kaplan_meier.index.tolist() == [3, 5]
    assert imp.SIM(initial="after-repair").fit(log).kaplan_meier.index.tolist() == [1, 3, 5]
    assert imp.read_log(log).to_intervals()["duration"].tolist() == [3, 5]
    assert len(imp.Log.from_gaps([1, 3, 5]).to_intervals(initial="stationary")) == 2


def test_intervals_are_exported_with_pm_as_censoring_or_passed_over():
    events = ["failure", "pm", "failure", "pm", "end"]
    log = imp.read_log(
        pd.DataFrame({"system": "a", "time": [2, 5, 6, 6, 10], "event": events, "load": 3})
    )
    table = log.to_intervals()
    assert table.to_numpy().tolist() == [[2, True, 3], [3, False, 3], [1, True, 3], [4, False, 3]]
    assert table.index[0] == ("a", 1)
    assert log.to_intervals("minimal")["duration"].tolist() == [2, 4, 4]


def test_ranks_in_perfect_order_do_not_converge():
    with pytest.warns(imp.ImperfectWarning, match="still rising at theta = 200"):
        fit = imp.IAT1().fit(imp.Log.from_gaps(np.arange(1.0, 9.0)))
    with pytest.raises(imp.FitError, match="no estimates"):
        imp.forecast(fit, horizon=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: imp.IAT1().at(theta=1), "Fit it, or pass one"),
        (lambda log: imp.IAT1().at(margin=LIFE), "needs theta"),
        (lambda log: imp.SIM().at(margin=[1, -1]), "above 0"),
        (lambda log: imp.SIM().fit(log, fixed={"theta": 1}), "no parameter 'theta'"),
        (lambda log: imp.SIM(tail="none"), "tail must be"),
        (lambda log: imp.IAT1(baseline="gamma"), "no option baseline="),
        (lambda log: imp.IAT1().fit(imp.Log.from_gaps([2.0] * 9)), "equally long"),
        (lambda log: imp.SIM().fit(imp.Log.from_gaps([2.0], censored=True)), "none to fit"),
        (lambda log: imp.forecast(imp.SIM(), log, horizon=1), r"Call \.fit"),
        (lambda log: imp.goodness_of_fit(imp.IAT1().fit(log)), "IAT1 has none"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(imp.ImperfectError, match=message):
        call(imp.datasets.load("signal_012110"))
