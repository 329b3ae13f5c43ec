import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import imperfect as imp
from imperfect.logs import FAILURE, PM

# Scales, shape; mean, correlation; Frank's theta; alpha, beta and rho of ARA∞.
TABLE = [
    ((1, 1, 1), 1.5, 0.300915, -0.117717, -0.744, (3.16, 1.507, 0.523)),
    ((1, 1, 1), 3.5, 0.299916, -0.381453, -2.366, (1.30, 3.773, 0.316)),
    ((1, 2, 10), 1.5, 0.564216, -0.093776, -0.612, (1.55, 1.449, 0.735)),
    ((1, 2, 10), 3.5, 0.562342, -0.315175, -2.032, (0.530, 3.264, 0.482)),
    ((1, 1, 1, 2, 2, 2), 2.5, 0.197170, -0.169043, -0.913, (2.55, 2.565, 0.219)),
    ((1, 1), 2, 0.443113, -0.273773, -1.773, (1.85, 2.075, 0.599)),
    ((1, 1, 1), 2, 0.295409, -0.219445, -1.348, (2.86, 2.056, 0.437)),
    ((1, 1), 5, 0.459084, -0.753730, -6.73, (0.253, 5.504, 0.375)),
]
MIXED = {"seal": imp.Weibull(1, 3), "belt": imp.Gamma(0.5, 4), "pin": imp.Weibull(1, 3)}


def near(values, expected):
    values = np.asarray(values, float)
    return abs(values.mean() - expected) < 4 * values.std() / math.sqrt(len(values))


def counts(log):
    return np.add.reduceat((log.kind == FAILURE).astype(int), log.offsets[:-1])


@pytest.mark.parametrize(("scales", "shape", "mean", "correlation", "theta", "ara"), TABLE)
@pytest.mark.sweep(every=4)
def test_the_reference_table(scales, shape, mean, correlation, theta, ara):
    srp = imp.SRP([imp.Weibull(scale, shape) for scale in scales], initial="after-repair")
    steady = imp.steady_state(srp)
    assert (steady.mean, steady.autocorrelation(1)) == pytest.approx((mean, correlation), abs=6e-7)
    log = srp.simulate(failures=400_000, seed=1)
    # The references are from 10⁶ and 400,000 intervals, and are rounded to three digits.
    fit = imp.IAT1().fit(log)
    assert fit.params["theta"] == pytest.approx(theta, abs=4 * 1.2 * fit.bse["theta"])
    fit = imp.ARAInf().fit(log)
    alpha, beta, rho = ara
    found, errors = fit.params, 4 * math.sqrt(2) * fit.bse
    assert found["scale"] == pytest.approx(alpha ** (-1 / beta), abs=errors["scale"] + 1e-3)
    assert found["shape"] == pytest.approx(beta, abs=errors["shape"])
    assert found["rho"] == pytest.approx(rho, abs=errors["rho"] + 5e-4)


def test_the_distributions_are_equations_2_72_and_2_73():
    laws = [
        stats.weibull_min(0.8),
        stats.lognorm(0.6, scale=2),
        stats.invgauss(0.7),
        stats.uniform(0.2, 3),
    ]
    steady, rates = imp.steady_state(imp.SRP(laws)), [1 / law.mean() for law in laws]

    def joint(s, t):
        tails = [law.mean() - integrate.quad(law.sf, 0, s + t, points=[0.2])[0] for law in laws]
        terms = [law.sf(s) * law.sf(t) / tail for law, tail in zip(laws, tails, strict=True)]
        return np.prod(rates) * np.prod(tails) * sum(terms) / sum(rates)

    assert steady.mean == pytest.approx(1 / sum(rates))
    for s, t in [(0.1, 0.4), (0.7, 0.05), (1.1, 0.9)]:
        assert steady.joint_sf(s, t) == pytest.approx(joint(s, t), rel=1e-6)
        assert steady.interval.sf(s) == pytest.approx(joint(s, 0), rel=1e-6)
    assert steady.interval.mean() == pytest.approx(steady.mean)
    assert steady.spread.mean() == pytest.approx(steady.interval.moment(2) / steady.mean)
    assert steady.residual_life.mean() == pytest.approx(steady.spread.mean() / 2)


def test_exponential_components_give_a_poisson_process():
    steady = imp.steady_state(imp.SRP([imp.Exponential(0.002 * (1 + i % 7)) for i in range(700)]))
    assert steady.rate == pytest.approx(5.6)
    assert steady.interval.sf([0.1, 1]) == pytest.approx(np.exp(-5.6 * np.array([0.1, 1])))
    assert steady.autocorrelation(1) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("life", [imp.Weibull(5, 0.5), imp.Weibull(5, 40), imp.LogLogistic(1, 4)])
def test_one_component_is_a_renewal_process(life):
    steady = imp.steady_state(imp.SRP([life]))
    assert steady.interval.ppf([0.01, 0.9]) == pytest.approx(life.ppf([0.01, 0.9]))
    assert steady.autocorrelation(1) == pytest.approx(0, abs=1e-5)


def test_later_lags_alternate_for_two_regular_components():
    steady = imp.steady_state(imp.SRP([imp.Weibull(1, 5)] * 2))
    times = np.sort(np.random.default_rng(1).weibull(5, (2, 300_000)).cumsum(axis=1).ravel())
    gaps = np.diff(times[1000:-5000])
    for lag in (1, 2, 3):
        plain = np.corrcoef(gaps[lag:], gaps[:-lag])[0, 1]
        assert steady.autocorrelation(lag) == pytest.approx(plain, abs=4 / math.sqrt(len(gaps)))
    assert steady.autocorrelation(2) > 0.4
    with pytest.raises(imp.ModelError, match="no single virtual age"):
        steady.virtual_age  # noqa: B018


def test_each_named_component_is_its_own_renewal_process():
    frame = imp.SRP(MIXED).simulate(2, horizon=3000, seed=1, identify=True).to_frame()
    assert frame["component"].isna().tolist() == (frame["event"] == "end").tolist()
    for name, life in MIXED.items():
        gaps = frame[frame["component"] == name].groupby("system")["time"].diff().dropna()
        assert stats.kstest(gaps, life.cdf).pvalue > 1e-3


def test_stationary_starts_have_the_steady_rate_from_the_first_moment():
    srp = imp.SRP(MIXED, initial="stationary")
    steady = imp.steady_state(srp)
    for horizon in (0.1, 0.6, 2):
        assert near(counts(srp.simulate(40_000, horizon=horizon, seed=1)), horizon * steady.rate)
    gaps = imp.SRP(MIXED, initial="after-repair").simulate(40_000, failures=2, seed=1).gaps()
    assert stats.kstest(gaps[::2], steady.interval.cdf).pvalue > 1e-3
    assert near((gaps[::2] > 0.3) & (gaps[1::2] > 0.4), steady.joint_sf(0.3, 0.4))


def test_pm_acts_on_each_component_as_on_a_renewal_process():
    srp, one = (
        imp.studies.configuration("C"),
        imp.Renewal(pm="arainf").at(scale=1, shape=3.5, rho_pm=0.7),
    )
    rate, steady = 3 * imp.steady_state(one, pm_every=0.425).rate, imp.steady_state(srp)
    assert steady.rate == pytest.approx(rate, rel=4 * steady.error)
    assert 1 / (1 + 0.425 * rate) == pytest.approx(0.7, abs=0.01)  # the share of PM
    anywhere = imp.SRP(srp.components, initial="stationary", pm_every=0.425, rho_pm=0.7)
    assert near(counts(anywhere.simulate(12_000, horizon=0.3, seed=1)), 0.3 * rate)
    log = srp.simulate(6000, failures=1, seed=1)
    assert near(log.end, 1 / rate)
    new = imp.SRP(srp.components, rho_pm=0.7).simulate(20_000, horizon=0.85, pm_every=0.425, seed=1)
    alone = counts(one.simulate(200_000, horizon=0.85, pm_every=0.425, seed=1)).mean()
    assert near(counts(new), 3 * alone)
    assert (new.time[new.kind == PM] == 0.425).all()


def test_a_seed_gives_one_log_on_any_threads_and_to_any_length(threads):
    srp = imp.SRP([imp.Weibull(1 + i % 3, 2) for i in range(300)], initial="stationary")
    one = srp.simulate(40, failures=2000, seed=1)
    threads(2)
    np.testing.assert_array_equal(one.time, srp.simulate(40, failures=2000, seed=1).time)
    short = srp.simulate(40, failures=50, horizon=1e9, seed=1)
    np.testing.assert_array_equal(short.time.reshape(40, -1), one.time.reshape(40, -1)[:, :50])


def test_fits_and_processes_of_renewal_are_components():
    log = imp.Log.from_gaps([3.0, 5.0, 4.0, 7.0, 6.5])
    fit = imp.Renewal().fit(log)
    srp = imp.SRP([fit, imp.HPP().at(rate=2)])
    assert list(srp.components.values()) == [imp.Weibull(**fit.params), imp.Exponential(2)]


def test_a_forecast_follows_the_ages_whether_the_parts_are_named_or_not():
    srp = imp.SRP({"a": imp.Weibull(1, 3), "b": imp.Weibull(2, 2)})
    laws = stats.weibull_min(3), stats.weibull_min(2, scale=2)
    frame = pd.DataFrame({"system": 1, "time": [0.9, 1.2], "event": ["failure", "end"]})

    def lasting(first, t):
        """The density of that one failing at 0.9, and of nothing else up to t."""
        return laws[first].pdf(0.9) * laws[first].sf(t - 0.9) * laws[1 - first].sf(t)

    hidden = 1 - sum(lasting(i, 1.7) for i in (0, 1)) / sum(lasting(i, 1.2) for i in (0, 1))
    named = 1 - lasting(1, 1.7) / lasting(1, 1.2)
    for log, expected in [(frame, hidden), (frame.assign(component=["b", None]), named)]:
        table = imp.forecast(srp, log, horizon=0.5, futures=40_000)
        assert table["p_failure"].iloc[0] == pytest.approx(expected, abs=4 * 0.5 / 200)
    with pytest.raises(imp.ModelError, match="has 'z', but the components are a, b"):
        imp.forecast(srp, frame.assign(component=["z", None]), horizon=1)


def test_a_column_that_names_the_type_of_part_changes_nothing():
    srp = imp.SRP([imp.Weibull(1, 3)] * 4)
    frame = srp.simulate(3, horizon=3, seed=1).to_frame()
    one, other = (
        imp.forecast(srp, f, horizon=0.3, futures=400)
        for f in (frame, frame.assign(component="lamp"))
    )
    assert one.total.equals(other.total)


@pytest.mark.sweep
def test_a_backtest_of_the_true_process_is_unbiased_under_pm():
    srp = imp.SRP(MIXED, rho_pm=0.5)
    table = imp.backtest(srp, srp.simulate(1500, horizon=3, pm_every=0.8, seed=1), cut=2.1)
    assert near(table["observed"] - table["expected_failures"], 0)
    assert table.scores["skill"] > 0


def test_expected_failures_add_up_over_the_components():
    assert (
        "without PM" in imp.expected_failures(imp.studies.configuration("C"), 1).attrs["notes"][-1]
    )
    table = imp.expected_failures(imp.SRP([imp.Weibull(1, 3)] * 4), [2.0, 0.5])
    one = imp.expected_failures(imp.Renewal().at(scale=1, shape=3), [2.0, 0.5])
    assert (
        abs(table["expected_failures"] - 4 * one["expected_failures"]) < 4 * table["error"]
    ).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: imp.SRP(3), r"use Superposed\(3\)"),
        (lambda s: s.fit(None), r"use Superposed\(3\)"),
        (lambda s: imp.SRP([]), "at least one"),
        (lambda s: imp.SRP([imp.ARAInf().at(scale=1, shape=2, rho=0.5)]), "not a plain renewal"),
        (lambda s: imp.SRP(MIXED, initial="age"), "initial must be"),
        (lambda s: s.simulate(3), "say when to stop"),
        (lambda s: s.simulate(horizon=3, pm_every=1), "rho_pm, is not known"),
        (lambda s: s.simulate(horizon=3, covariates={"a": [1]}), "no option covariates="),
        (lambda s: s.simulate(horizon=1e6, max_events=1000), "passed its limit"),
        (lambda s: s.simulate(9, horizon=100, max_events=1000), "passed its limit"),
        (
            lambda s: imp.SRP([imp.LogLinear(1, -2)]).simulate(failures=50, seed=1),
            "never fails again",
        ),
        (lambda s: imp.steady_state(imp.SRP([imp.LogLogistic(1, 0.9)])), "no finite mean"),
        (lambda s: s.loglik(imp.Log.from_gaps([1.0])), "only for identical"),
        (lambda s: s.at(scale=2), "no parameter 'scale'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(imp.ImperfectError, match=message):
        call(imp.SRP(MIXED))
