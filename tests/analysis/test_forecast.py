"""Forecasts, against the likelihood, closed forms and what simulated fleets went on to do."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import imperfect as imp
from tests.plain import table

WEIBULL = {"scale": 1, "shape": 2.5}
LOADS = pd.DataFrame({"load": [0.0, 0.5, 1.0]})
PROCESSES = {
    "ara1": imp.ARA1().at(WEIBULL, rho=0.7, rho_pm=0.9),
    "ara2, frailty": imp.ARA(2, frailty="gamma").at(WEIBULL, rho=0.6, rho_pm=0.8, frailty_var=0.5),
    "bp": imp.BrownProschan().at(WEIBULL, p=0.3, p_pm=0.6),
    "bp, ara2 pm": imp.BrownProschan(pm="ara2").at(WEIBULL, p=0.3, rho_pm=0.8),
    "bp, beta": imp.BrownProschan(heterogeneity="beta", pm="minimal").at(
        WEIBULL, p=0.4, p_dispersion=0.4
    ),
    "bp, frailty": imp.BrownProschan(frailty="gamma").at(WEIBULL, p=0.3, p_pm=0.6, frailty_var=0.4),
    "stationary": imp.ARAInf(initial="stationary", pm="minimal").at(WEIBULL, rho=0.1),
    "covariates": imp.ARAInf(covariates="load", frailty="gamma").at(
        WEIBULL, rho=0.5, rho_pm=0.3, load=0.8, frailty_var=0.3
    ),
    "geometric": imp.Geometric(pm="ara1").at(WEIBULL, ratio=0.9, rho_pm=0.5),
    "ari": imp.ARI(memory=2).at(WEIBULL, rho=0.5, rho_pm=0.7),
}
each_process = pytest.mark.parametrize("process", PROCESSES.values(), ids=list(PROCESSES))


def fleet(process, n, horizon):
    loads = LOADS.iloc[np.arange(n) % 3] if process.model.covariates else None
    return process.simulate(n, horizon=horizon, pm_every=0.9, covariates=loads, seed=1)


def chance_of_none(process, frame, until, pms=()):
    """From the likelihood of a system's log when it is extended without a failure."""
    rows = [*((t, "pm") for t in pms), (until, "end")]
    more = [frame.iloc[[-1]].assign(time=t, event=event) for t, event in rows]
    longer = pd.concat([frame[frame["event"] != "end"], *more])
    return math.exp(process.loglik(longer) - process.loglik(frame))


@each_process
def test_the_remaining_life_is_what_the_likelihood_implies(process):
    log = fleet(process, 3, 2.3)
    alone = imp.forecast(process, log, horizon=0.5, pm_every=math.inf, alpha=0.2, futures=100)
    planned = imp.forecast(process, log, horizon=0.5, pm_at=0.2)
    for system, frame in log.to_frame().groupby("system"):
        row = alone.loc[system]
        times = [0.5, 1e-6, row["life_lower"], row["life_median"]]
        none = np.array([chance_of_none(process, frame, 2.3 + t) for t in times])
        assert 1 - none[[0, 2, 3]] == pytest.approx([row["p_failure"], 0.1, 0.5], abs=2e-5)
        assert (1 - none[1]) / 1e-6 == pytest.approx(row["intensity"], rel=1e-3)
        p = 1 - chance_of_none(process, frame, 2.8, [2.5])
        allowed = 4 * math.sqrt(p * (1 - p) / 40_000)
        assert planned["p_failure"][system] == pytest.approx(p, abs=allowed)


@each_process
def test_a_forecast_is_right_for_the_systems_it_singles_out(process):
    log = fleet(process, 6000, 4.0)
    past = log.cut(2.3)
    found = imp.forecast(process, past, horizon=1.7, pm_every=0.9, futures=100)
    failures = [
        np.add.reduceat(part.kind == 0, part.offsets[:-1], dtype=int) for part in (log, past)
    ]
    expected = found["expected_failures"].to_numpy()
    miss = failures[0] - failures[1] - expected
    for third in np.array_split(np.argsort(found["intensity"].to_numpy()), 3):
        assert abs(miss[third].mean()) < 4 * stats.sem(miss[third])
    assert found.total["expected_failures"] == pytest.approx(expected.sum())


def test_the_end_of_observation_does_not_split_a_piece_of_age():
    """With rho = 1 the next repair removes all of it, so what follows is a renewal process."""
    log = imp.Log.from_gaps([[1.0, 3.0]], censored=True)
    found = imp.forecast(imp.ARA1().at(WEIBULL, rho=1), log, horizon=2).iloc[0]
    exact = imp.expected_failures(imp.Renewal().at(WEIBULL), 2, age=3)["expected_failures"].iloc[0]
    assert found["expected_failures"] == pytest.approx(exact, abs=4 * found["stderr"])


def test_the_predictions_for_signal_012110():
    log = imp.datasets.load("signal_012110")
    ara = {"scale": 3.34e-10 ** (-1 / 2.9737), "shape": 2.9737, "rho": 0.1577}
    steady = imp.steady_state(imp.ARAInf().at(ara))
    start = steady.age_after_repair.mean()
    assert (start, steady.mean) == (
        pytest.approx(1716.7, abs=0.05),
        pytest.approx(321.42, abs=0.005),
    )
    ninth = imp.forecast(imp.ARAInf(initial=start).at(ara), log, horizon=365)["life_mean"]
    assert ninth.iloc[0] == pytest.approx(240.15, abs=0.005)

    bp = imp.BrownProschan().at(scale=3.27e-10 ** (-1 / 3.3571), shape=3.3571, p=0.4113)
    assert imp.steady_state(bp).mean == pytest.approx(321.93, abs=0.005)
    renewed = imp.Log.from_gaps([920])  # equation 6.2 takes the seventh repair as perfect
    assert imp.forecast(bp, renewed, horizon=365)["life_mean"].iloc[0] == pytest.approx(
        293.47, abs=0.005
    )


def test_the_present_is_that_of_the_fit():
    fit = imp.ARAInf().fit(imp.datasets.load("simulated_pumps"))
    found = imp.forecast(fit, horizon=100, futures=400)
    for name, path in ("virtual_age", fit.virtual_age()), ("intensity", fit.intensity()):
        assert found[name].tolist() == pytest.approx(
            path.groupby("system")["after"].last().tolist()
        )


def test_a_fit_s_uncertainty_makes_the_poisson_total_negative_binomial():
    log = imp.datasets.load("brumunddal")
    fit = imp.HPP().fit(log)
    found = imp.forecast(fit, log, horizon=10_000, alpha=0.2, draws=2000, futures=20_000)
    exact = stats.nbinom(21, log.exposure / (log.exposure + 90_000))
    assert exact.cdf(found.total[["lower", "upper"]].tolist()) == pytest.approx(
        [0.1, 0.9], abs=0.035
    )
    assert found.total["expected_failures"] == pytest.approx(
        exact.mean(), abs=4 * found.total["stderr"]
    )
    plain = imp.forecast(fit.process, log, horizon=10_000)
    assert plain.spares(0.9) == pytest.approx(stats.poisson(exact.mean()).ppf(0.9), abs=1)
    assert found.spares(0.9) > plain.spares(0.9) + 5


def test_the_mean_life_with_frailty_may_be_infinite():
    process = imp.NHPP(frailty="gamma").at(scale=1, shape=1.5, frailty_var=2)
    found = imp.forecast(
        process, imp.Log.from_gaps([[1.0], [0.5, 0.2, 0.3]], censored=True), horizon=1
    )
    exact = integrate.quad(lambda x: (1 + ((1 + x) ** 1.5 - 1) / 1.5) ** -2.5, 0, np.inf)[0]
    assert found["life_mean"].tolist() == [math.inf, pytest.approx(exact, rel=1e-7)]


def test_dates():
    rows = pd.DataFrame(
        {"system": ["a", "b"], "time": ["2024-02-01", "2024-06-01"], "event": "failure"}
    )
    log, process = imp.read_log(rows, start="2024-01-01", end="2024-12-31"), imp.HPP().at(rate=0.01)
    found = imp.forecast(process, log, horizon="2025-03-01", futures=100)
    assert (found["until"] == pd.Timestamp("2025-03-01")).all()
    days = (found["until"] - found["as_of"]) / pd.Timedelta(days=1)
    assert found["p_failure"].tolist() == pytest.approx((-np.expm1(-0.01 * days)).tolist())
    median = (found["date_median"] - found["as_of"]) / pd.Timedelta(days=1)
    assert median.tolist() == pytest.approx([100 * math.log(2)] * 2)
    weeks = imp.forecast(process, log, horizon="2 weeks", futures=100)
    assert weeks["p_failure"].iloc[0] == pytest.approx(-math.expm1(-0.14))


def test_the_log_s_cycle_of_pm_goes_on():
    process = imp.NHPP(actions={"oil": "minimal", "swap": "perfect"}).at(scale=1, shape=2)
    log = process.simulate(
        2, horizon=[7.5, 8.5], pm_every=1, pm_actions=["oil", "oil", "swap"], seed=1
    )
    found = imp.forecast(process, log, horizon=2)
    exact = [3**2 - 1.5**2 + 0.5**2, 3**2 - 2.5**2 + 1.5**2]
    assert (np.abs(found["expected_failures"] - exact) < 4 * found["stderr"]).all()
    assert "every 1" in found.notes[0]
    chosen = imp.forecast(process, log, horizon=2, pm_at={2: [0.0, 1.0]}, pm_actions="swap")
    assert (np.abs(chosen["expected_failures"] - [3.5**2 - 1.5**2, 2]) < 4 * chosen["stderr"]).all()


def test_repairs_keep_their_mix_of_actions():
    log = table(
        (1, 1.0, "failure", "patch"),
        (1, 1.1, "failure", "patch"),
        (1, 1.2, "failure", "patch"),
        (1, 1.3, "failure", "new"),
    )
    process = imp.NHPP(actions={"new": "perfect"}).at(WEIBULL)
    found = imp.forecast(process, log, horizon=3).iloc[0]
    exact = imp.expected_failures(imp.BrownProschan().at(WEIBULL, p=0.25), 3).iloc[0, 0]
    assert found["expected_failures"] == pytest.approx(exact, abs=4 * found["stderr"])


def test_explosions_are_reported_and_count_as_infinite():
    process, log = imp.Geometric().at(scale=1, shape=2, ratio=1.5), imp.Log.from_gaps([1.0])
    with pytest.warns(imp.ImperfectWarning, match="explode"):
        found = imp.forecast(process, log, horizon=1.3, futures=1000)
    assert found.total["median"] < found.total["expected_failures"] == found.spares() == math.inf
    assert "without bound" in repr(found)


def test_a_seed_gives_one_result_on_any_number_of_threads(threads):
    fit = imp.ARAInf().fit(imp.datasets.load("simulated_pumps"))
    one = imp.forecast(fit, horizon=365, futures=2000)
    threads(3)
    pd.testing.assert_frame_equal(imp.forecast(fit, horizon=365, futures=2000), one)
    assert not imp.forecast(fit, horizon=365, futures=2000, seed=1).equals(one)
    copy = pickle.loads(pickle.dumps(one))
    assert (copy.spares(), copy.notes) == (one.spares(), one.notes)
    assert type(one.sort_values("p_failure")) is pd.DataFrame
    assert "prediction interval" in one._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "beyond the end"),
        ({"horizon": "2025-01-01"}, "the log has no dates"),
        ({"horizon": [1, 2]}, "Give one each"),
        ({"horizon": 1e9}, "too many to simulate"),
        ({"pm_every": 1}, "rho_pm, is not known"),
        ({"pm_every": 1, "pm_at": 1}, "not both"),
        ({"pm_at": {"x": 1}}, "does not have"),
        ({"pm_actions": "swap"}, "to say when"),
        ({"covariates": {"load": 1}}, "no covariates"),
        ({"assume": {"rh": 1}}, "no parameter 'rh'"),
        ({"alpha": 5}, "alpha is"),
        ({"log": None}, "Pass the log"),
    ],
)
def test_bad_input(options, message):
    given = {"log": imp.Log.from_gaps([1.0]), "horizon": 1} | options
    with pytest.raises(imp.ImperfectError, match=message):
        imp.forecast(imp.ARAInf().at(WEIBULL, rho=0.5), **given)


def test_a_backtest_sees_only_the_past_and_scores_what_followed():
    truth = imp.ARAInf().at(scale=1, shape=4, rho=0.5, rho_pm=0.9)
    log = truth.simulate(200, horizon=8, pm_every=1.5, seed=1)
    test, past = imp.backtest(imp.ARAInf(), log, cut=5, horizon=2, futures=1000), log.cut(5)
    assert test.fit.params.tolist() == pytest.approx(imp.ARAInf().fit(past).params.tolist())
    assert (
        test.total["observed"] == test["observed"].sum() == log.cut(7).n_failures - past.n_failures
    )
    assert abs(test.scores["bias"]) < 4 * stats.sem(test["observed"] - test["expected_failures"])
    assert test.scores["skill"] > 0.1
    assert f"{test.total['observed']:.0f} followed" in repr(test)
    with pytest.raises(imp.LogError, match="Cut elsewhere"):
        imp.backtest(truth, log, cut=9)


def test_the_score_is_the_ranked_probability_score():
    log, k = imp.Log.from_gaps([[1.0, 1.0, 0.5, 0.5, 1.0]], censored=True), np.arange(40)
    test = imp.backtest(imp.HPP().at(rate=0.8), log, cut=1.5)
    exact = ((stats.poisson(2).cdf(k) - (k >= 3)) ** 2).sum()
    assert test["observed"].iloc[0] == 3
    assert test["score"].iloc[0] == pytest.approx(exact, abs=4 * math.sqrt(2 / 40_000))
