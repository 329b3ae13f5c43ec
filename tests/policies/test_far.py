"""Answers that lie far out: after many periods, beyond a grid, or in a population's tail."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import imperfect as imp
from imperfect import policies

BLOCK = policies.BlockReplacement(repair_cost=5, replacement_cost=1)
ENDLESS = policies.PeriodicPM(period=0.01, replace_every=math.inf, repair_cost=5, pm_cost=0.01)


def nhpp(shape):
    return imp.NHPP().at(scale=1, shape=shape)


def weak(rho_pm):
    return imp.NHPP(pm="arainf").at(scale=1, shape=3, rho_pm=rho_pm)


def ages(rho_pm, n):
    return 0.01 * np.cumsum(np.append(0, (1 - rho_pm) ** np.arange(1, n)))


@pytest.mark.parametrize("rho", [0.001, 0.005, 0.02, 1])
def test_weak_pm_in_the_long_run(rho):
    age = 0.01 * (1 - rho) / rho
    exact = (5 * ((age + 0.01) ** 3 - age**3) + 0.01) / 0.01
    assert ENDLESS.evaluate(weak(rho)).cost == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    "process", [weak(0.001), imp.ARAInf().at(weak(0.001).params, rho=1e-9)], ids=["sum", "matrix"]
)
def test_weak_pm_up_to_a_horizon_and_discounted(process):
    a = ages(0.001, 40_000)
    total = 5 * ((a + 0.01) ** 3 - a**3)[:3000].sum() + 0.01 * 2999
    assert ENDLESS.evaluate(process, horizon=30).cost == pytest.approx(total, rel=1e-4)
    worth = np.exp(-0.001 * np.arange(len(a)))
    middles = 0.15 * (a + 0.005) ** 2 * math.exp(-0.0005)
    present = worth @ middles + 0.01 * worth[1:].sum()
    assert ENDLESS.evaluate(process, discount=0.1).cost == pytest.approx(present, rel=1e-4)


def test_weak_pm_with_weak_repairs():
    process = imp.ARAInf().at(scale=1, shape=3, rho=0.001, rho_pm=0.005)
    assert ENDLESS.evaluate(process).cost == pytest.approx(58.07, abs=0.01)


def test_the_best_period_of_weak_pm():
    best = replace(ENDLESS, period=None).optimize(weak(0.001))
    assert (best.optimum, best.cost) == pytest.approx((0.000694, 21.63), rel=1e-3)


@pytest.mark.parametrize("price", [55, 100, 300])
def test_a_replacement_after_hundreds_of_periods(price):
    a, n = ages(0.003, 20_000), np.arange(1, 20_001)
    costs = (5 * np.cumsum((a + 0.01) ** 3 - a**3) + 0.01 * (n - 1) + price) / (0.01 * n)
    best = replace(ENDLESS, replace_every=None, replacement_cost=price).optimize(weak(0.003))
    assert (best.optimum, best.cost) == (n[costs.argmin()], pytest.approx(costs.min()))
    assert best.near == tuple(n[costs <= 1.01 * costs.min()][[0, -1]])


def test_the_range_near_never_to_replace():
    policy = replace(ENDLESS, period=0.3, replace_every=None, replacement_cost=3)
    best = policy.optimize(weak(1))  # each replacement adds 2.99 to periods that cost 0.145
    assert best.near == (math.ceil(2.99 / 0.00145), math.inf)


def test_simulated_pm_follows_every_period():
    process = imp.NHPP(pm="ara1").at(scale=1, shape=3, rho_pm=0.8)
    found = ENDLESS.evaluate(process, horizon=10)
    # PM reaches back only to the last failure. Were it always to the last PM, the cost is 211.19.
    rng, (age, count) = np.random.default_rng(1), np.zeros((2, 4000))
    for _ in range(1000):
        end, mark = age + 0.01, age.copy()
        while (failed := (at := np.cbrt(mark**3 + rng.exponential(size=4000))) < end).any():
            age, count = np.where(failed, at, age), count + failed
            mark = np.where(failed, at, end)
        age = end - 0.8 * (end - age)
    seen = 5 * count + 9.99
    allowed = 4 * math.hypot(found.stderr, stats.sem(seen))
    assert found.cost == pytest.approx(seen.mean(), abs=allowed)
    with pytest.raises(imp.SimulationError, match="too many to simulate"):
        ENDLESS.evaluate(process, horizon=1000)


@pytest.mark.parametrize("options", [{}, {"discount": 0.1}])
def test_simulated_pm_settles_first(options):
    process = imp.ARA1(pm="arainf").at(weak(0.02).params, rho=1e-9)
    found, exact = (ENDLESS.evaluate(p, **options) for p in (process, weak(0.02)))
    assert found.simulated
    assert found.cost == pytest.approx(exact.cost, abs=4 * found.stderr)


@pytest.mark.parametrize(
    "policy", [BLOCK, policies.AgeReplacement(repair_cost=5, replacement_cost=1)], ids=repr
)
def test_the_interval_for_a_steep_hazard_is_that_of_the_full_search(policy):
    fit = imp.NHPP().fit(nhpp(10).simulate(2000, failures=4, seed=1))
    best = policy.optimize(fit, draws=40)
    rows = fit.draws(40, seed=0).to_dict("records")
    optima = [policy.optimize(fit.process.at(row)).optimum for row in rows]
    assert (best.lower, best.upper) == pytest.approx((min(optima), max(optima)), rel=1e-3)


def test_a_fleet_with_an_optimum_far_from_the_others():
    shape, scale = np.array([3, 1.2, 10, 1]), np.array([1, 2, 3, 1])
    fleet = nhpp(2).varying(shape=shape, scale=scale)
    policy = policies.BlockReplacement(repair_cost=1, replacement_cost=50)
    systems = policies.plan_fleet(policy, fleet).systems
    periods = scale[:3] * (50 / (shape[:3] - 1)) ** (1 / shape[:3])  # the second is 199.2
    assert systems["period"].tolist() == pytest.approx([*periods, math.inf], rel=1e-3)
    assert systems["cost"].iloc[[1, 3]].tolist() == pytest.approx([300 / periods[1], 1])


def test_a_population_with_a_heavy_tail():
    policy = policies.BlockReplacement(period=1, repair_cost=1, replacement_cost=1)
    infinite = nhpp(3).varying(scale=stats.gamma(2, scale=0.5))
    assert policy.evaluate(infinite).cost == math.inf
    with pytest.raises(imp.ModelError, match="too heavy a tail"):
        BLOCK.optimize(infinite)
    heavy = nhpp(3).varying(scale=stats.gamma(3.5, scale=1 / 3.5))
    mean, found = 3.5**3 / (2.5 * 1.5 * 0.5), policy.evaluate(heavy)
    assert abs(found.cost - (1 + mean)) <= found.stderr < 0.1
    assert BLOCK.optimize(heavy).optimum == pytest.approx((10 * mean) ** (-1 / 3), rel=1e-3)
    light = policy.evaluate(nhpp(3).varying(scale=stats.lognorm(0.3)))
    assert abs(light.cost - 1 - math.exp(0.405)) <= light.stderr < 1e-4


@pytest.mark.parametrize("price", [500, 1e6])
def test_replacement_after_thousands_of_failures(price):
    policy = policies.FailureCountReplacement(repair_cost=1, replacement_cost=price)
    best, n = policy.optimize(nhpp(1.1)), 10 * (price - 1)
    assert best.optimum == pytest.approx(n, rel=1e-3)
    assert best.cost == pytest.approx((n - 1 + price) / special.poch(n, 1 / 1.1))


def test_a_cost_that_falls_beyond_simulation_is_no_reason_to_run_to_failure():
    policy = policies.FailureCountReplacement(repair_cost=1, replacement_cost=5000)
    with pytest.raises(imp.ModelError, match="still falls where failures is"):
        policy.optimize(imp.ARA1().at(scale=1, shape=1.1, rho=0.5))


@pytest.mark.parametrize(
    ("slope", "cost"), [(0.05, 100), (0.09, 500), (0.0999, 50_000), (0.1, math.inf), (1, math.inf)]
)
def test_a_hazard_that_keeps_up_with_the_discount(slope, cost):
    process = imp.NHPP(baseline="loglinear").at(rate=1, slope=slope)
    found = replace(BLOCK, period=1).evaluate(process, discount=0.1)
    assert found.cost_without == pytest.approx(cost)


def test_a_population_s_availability_is_the_mean_of_its_systems():
    policy = policies.BlockReplacement(period=1, repair_time=0.1, replacement_time=0.01)
    fleet = nhpp(2).varying(scale={0.5: 0.5, 2: 0.5})
    found = policy.evaluate(fleet, by="availability")
    assert found.availability == pytest.approx((1 / 1.41 + 1 / 1.035) / 2)
    plan = policies.plan_fleet(replace(policy, period=None), fleet, by="availability")
    assert plan.summary["cost"].iloc[-1] == pytest.approx(plan.systems["cost"].mean())
    assert plan.summary["cost"]["one period"] == pytest.approx(plan.common.cost)


def test_the_range_near_the_best_is_not_the_edge_of_a_grid():
    policy = policies.BlockReplacement(repair_cost=1, replacement_cost=10)
    best = policy.optimize(nhpp(1.001))
    for end in best.near:
        assert (10 + end**1.001) / end == pytest.approx(1.01 * best.cost, rel=2e-4)
    assert BLOCK.optimize(imp.HPP().at(rate=1)).near == pytest.approx((20, math.inf), rel=1e-3)


def test_a_heavy_tail_without_a_formula_is_refused():
    process = imp.ARA(memory=2).at(scale=1, shape=3, rho=0.01)
    policy = policies.BlockReplacement(period=0.002, repair_cost=1, replacement_cost=0)
    with pytest.raises(imp.ModelError, match="rare systems in the tail"):
        policy.evaluate(process.varying(scale=stats.gamma(2, scale=2)), horizon=0.002)
