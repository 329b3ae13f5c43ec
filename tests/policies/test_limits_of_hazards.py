"""Running to failure costs what the hazard tends to, however the baseline is given."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import imperfect as imp
from imperfect import policies
from imperfect.core.hazard import Hazard

PRICES = {"repair_cost": 5, "replacement_cost": 1}
LIMITS = {
    "weibull": (stats.weibull_min(2.5, scale=400), math.inf),
    "shifted weibull": (stats.weibull_min(2.5, 50, 400), math.inf),
    "falling weibull": (stats.weibull_min(0.7, scale=400), 0),
    "gamma": (stats.gamma(3, scale=100), 0.01),
    "our gamma": (imp.Gamma(scale=100, shape=3), 0.01),
    "shifted gamma": (stats.gamma(3, 20, 100), 0.01),
    "chi2": (stats.chi2(7, scale=10), 0.05),
    "inverse Gaussian": (stats.invgauss(0.5, scale=100), 0.02),
    "half logistic": (stats.halflogistic(scale=50), 0.02),
    "exponential": (stats.expon(scale=50), 0.02),
    "lognormal": (stats.lognorm(0.5, scale=100), 0),
    "lomax": (stats.lomax(3, scale=100), 0),
    "burr": (stats.burr12(3, 2, scale=100), 0),
    "half normal": (stats.halfnorm(scale=100), math.inf),
    "generalised gamma": (stats.gengamma(2, 1.3, scale=100), math.inf),
    "gompertz": (stats.gompertz(0.1, scale=100), math.inf),
    "uniform": (stats.uniform(0, 100), math.inf),
    "beta": (stats.beta(2, 3, scale=100), math.inf),
}
GAMMA = stats.gamma(3, scale=100)
HAZARDS = {
    "saturating": (lambda t, a: a * t / (100 + t), 0.01),
    "slowly": (lambda t, a: a * (1 + (1 + t) ** -0.1), 0.01),
    "overflowing": (lambda t, a: a * np.exp(t / 50) / (1 + np.exp(t / 50)), 0.01),
    "underflowing": (lambda t, a: 100 * a * GAMMA.pdf(t) / GAMMA.sf(t), 0.01),
    "seasonal": (lambda t, a: a * (1 + 0.5 * np.sin(t / 58)), 0.01),
    "logarithm": (lambda t, a: a * np.log1p(t), math.inf),
    "exponential": (lambda t, a: a * np.exp(t / 100), math.inf),
    "dying": (lambda t, a: a * np.exp(-t / 500), 0),
    "ending": (lambda t, a: a * (t < 5000), 0),
}


def unplanned(process):
    return policies.BlockReplacement(period=math.inf, **PRICES).evaluate(process).cost


@pytest.mark.parametrize("name", LIMITS)
def test_minimal_repair_of_a_distribution(name):
    law, limit = LIMITS[name]
    assert unplanned(imp.NHPP(baseline=law).at(stretch=2)) == pytest.approx(2.5 * limit, rel=1e-6)


@pytest.mark.parametrize("name", HAZARDS)
def test_minimal_repair_of_a_function(name):
    hazard, limit = HAZARDS[name]
    assert unplanned(imp.NHPP(baseline=hazard).at(a=0.01)) == pytest.approx(5 * limit, rel=2e-3)


@pytest.mark.parametrize("name", ["weibull", "shifted gamma", "lomax", "half normal"])
def test_perfect_repair_of_a_distribution(name):
    law = LIMITS[name][0]
    assert unplanned(imp.Renewal(baseline=law).at(stretch=1)) == pytest.approx(5 / law.mean())


@pytest.mark.parametrize(
    "policy",
    [
        policies.BlockReplacement(**PRICES),
        policies.FailureCountReplacement(repair_cost=5, replacement_cost=9),
        policies.VirtualAgeLimit(limit=300, **PRICES),
        policies.IntensityLimit(limit=0.004, **PRICES),
        policies.PeriodicPM(period=100, replace_every=3, pm_cost=0.3, **PRICES),
    ],
    ids=lambda policy: type(policy).__name__,
)
@pytest.mark.parametrize(("family", "shape"), [("weibull", 2.5), ("gamma", 3)])
def test_every_policy_agrees_with_the_built_in_family(policy, family, shape):
    law, limit = LIMITS[family]
    ask = policy.optimize if policy._open else policy.evaluate
    theirs = ask(imp.NHPP(baseline=law, pm="arainf").at(stretch=1, rho_pm=0.5))
    scale = law.kwds["scale"]
    ours = ask(imp.NHPP(baseline=family, pm="arainf").at(scale=scale, shape=shape, rho_pm=0.5))
    assert theirs.cost_without == pytest.approx(5 * limit)
    assert theirs.cost == pytest.approx(ours.cost, rel=1e-4)


def test_a_distribution_holds_where_its_survival_underflows():
    process = imp.NHPP(baseline=stats.chi2(6, scale=0.5)).at(stretch=1)  # a gamma of shape 3
    exact = integrate.quad(lambda t: t * t / (2 + 2 * t + t * t), 0, 1500, points=[1, 30])[0]
    assert imp.expected_failures(process, 1500).iloc[0, 0] == pytest.approx(exact, rel=1e-8)
    late = imp.NHPP(baseline=stats.chi2(6, scale=0.5), initial=1000).at(stretch=1)
    expected = 100 * 5 * 1e6 / (2 + 2e3 + 1e6)
    assert abs(late.simulate(100, horizon=5, seed=1).n_failures - expected) < 4 * expected**0.5


@pytest.mark.parametrize(
    ("memory", "options", "shape", "rate"),
    [
        (math.inf, {}, 2, 1 / 0.5398448756),
        (math.inf, {}, 2.01, math.inf),
        (math.inf, {}, 1.99, 0),
        (1, {}, 1.01, math.inf),
        (2, {"baseline": "gamma"}, 3, 0.25),
    ],
)
def test_reductions_of_intensity(memory, options, shape, rate):
    process = imp.ARI(memory, **options).at(scale=1, shape=shape, rho=0.5)
    assert unplanned(process) == pytest.approx(5 * rate)


@pytest.mark.parametrize(
    "law",
    [
        stats.invgauss(0.5, scale=100),  # its far quantiles are wrong
        stats.invweibull(3, scale=100),  # its density underflows before its survival
        stats.triang(0.5, scale=100),  # it ends
    ],
    ids=lambda law: law.dist.name,
)
@pytest.mark.sweep
def test_imperfect_repair_of_a_distribution_with_an_awkward_tail(law):
    process = imp.ARAInf(baseline=law).at(stretch=1, rho=0.5)
    times = process.simulate(100, failures=130, seed=1).time.reshape(100, -1)
    means = (times[:, -1] - times[:, 29]) / 100
    assert abs(5 / unplanned(process) - means.mean()) < 4 * stats.sem(means)


@pytest.mark.parametrize(
    "law",
    [stats.uniform(10, 90), stats.triang(0.5, scale=100), stats.invweibull(3, scale=100)],
    ids=lambda law: law.dist.name,
)
def test_renewal_of_a_distribution_with_an_awkward_tail(law):
    process = imp.Renewal(baseline=law).at(stretch=1)
    found = policies.AgeReplacement(age=math.inf, **PRICES).evaluate(process).cost
    assert found == pytest.approx(5 / law.mean(), rel=1e-5)
    assert imp.steady_state(process).mean == pytest.approx(law.mean(), rel=1e-5)


@pytest.mark.parametrize(("p", "mean"), [(0.5, 1), (0.3, math.inf)])
@pytest.mark.sweep
def test_a_power_tail_whose_density_runs_out(p, mean):
    process = imp.BrownProschan(baseline=stats.lomax(3)).at(stretch=1, p=p)
    steady = imp.steady_state(process)
    assert steady.mean == pytest.approx(mean)  # p / (3p − 1)
    assert steady.error < 1e-3


@pytest.mark.parametrize(("year", "winter"), [(4, 1), (1, 0.25), (365, 90)])
@pytest.mark.sweep(every=3)
def test_a_seasonal_hazard_costs_its_mean_over_the_year(year, winter):
    baseline = imp.custom_baseline(
        lambda t, k: k * np.where(t % year < winter, 2.0, 1.0),
        cumulative=lambda t, k: k * (t + winter * (t // year) + np.minimum(t % year, winter)),
    )
    policy = imp.policies.BlockReplacement(repair_cost=5, replacement_cost=1)
    best = policy.optimize(imp.NHPP(baseline=baseline).at(k=1))
    assert best.cost_without == pytest.approx(5 * (1 + winter / year), rel=1e-3)


@pytest.mark.parametrize(
    "process",
    [
        imp.NHPP(baseline="gamma").at(scale=2, shape=2),
        imp.ARA1(baseline="gamma").at(scale=2, shape=2, rho=0.5),
    ],
    ids=["nhpp", "ara1"],
)
def test_an_age_that_grows_on_a_hazard_that_levels_off_ends_as_a_poisson_process(process):
    steady = imp.steady_state(process)
    assert steady.rate == pytest.approx(0.5, rel=1e-4)
    assert steady.interval.sf(2.0) == pytest.approx(np.exp(-1), rel=1e-4)


@pytest.mark.parametrize(
    ("hazard", "mean"),
    [
        (lambda t, k: k * np.where((t - 180) % 365 < 14, 0.5, 0.01), 0.01 + 0.49 * 14 / 365),
        (lambda t, k: k * np.where((t - 180) % 365 < 1, 0.5, 0.01), 0.01 + 0.49 / 365),
        (lambda t, k: k * (1 + 5 * (1 + t) ** -0.2 + np.sin(2 * np.pi * t) / 2), 1),
        (lambda t, k: k * (2 - (1 + t) ** -0.1 + np.sin(2 * np.pi * t) / 2), 2),
        (lambda t, k: k * (1 + t) ** -0.2 * (1 + np.sin(2 * np.pi * t) / 2), 0),
        (lambda t, k: k * ((1 + t) ** 0.002 + np.sin(2 * np.pi * t) / 2), np.inf),
        (lambda t, k: k * (1 + 5 * (1 + t) ** -0.05), 1),
    ],
)
def test_the_limit_of_a_short_season_or_of_one_on_a_slow_trend(hazard, mean):
    found = Hazard(imp.custom_baseline(hazard), (1.0,))
    assert found.final_error < 0.02
    assert found.final_rate == pytest.approx(mean, rel=4 * found.final_error + 1e-6)


def test_pm_that_leaves_the_age_to_grow_on_a_level_hazard_has_a_remedy():
    process = imp.ARA1(baseline="gamma").at(scale=2, shape=3, rho=0.5, rho_pm=0.5)
    with pytest.raises(imp.ModelError, match="PM changes nothing in the long run"):
        imp.steady_state(process, pm_every=1)
    assert imp.steady_state(process, pm_every=np.inf).mean == pytest.approx(2, rel=1e-4)
