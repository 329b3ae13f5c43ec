"""Degrees of repair, and plans for a series system and for a fleet."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import imperfect as imp
from imperfect import policies

ARA = imp.ARAInf().at(scale=1, shape=3, rho=0.6)
DEGREE = policies.RepairDegree(minimal_cost=0.3, perfect_cost=1, exponent=4)
REWARD = {"reward": 20, "retirement": 20, "reward_decay": 2}
BLOCK = policies.BlockReplacement(repair_cost=5, replacement_cost=1)


@pytest.mark.parametrize(
    ("reward", "degree", "cost"),
    [
        ({}, 0.5761, 0.697257),
        (REWARD | {"reward_on": "time-since-repair"}, 0.5172, 0.136232),
        (REWARD | {"reward_on": "virtual-age"}, 0.6538, 0.419495),
    ],
)
def test_example_3_3_1(reward, degree, cost):
    best = replace(DEGREE, **reward).optimize(ARA)
    assert (best.optimum, best.cost) == (
        pytest.approx(degree, abs=5e-5),
        pytest.approx(cost, abs=5e-7),
    )
    assert best.cost_without == replace(best.policy, degree=0.6).evaluate(ARA).cost


def test_the_best_probability_of_a_perfect_repair():
    """The cost is (1 + 3p²) / √p, which is least at p = 1/3."""
    process = imp.BrownProschan().at(scale=1, shape=2, p=0.9)
    policy = policies.RepairDegree(repair_cost=lambda p: 1 + 3 * p**2)
    assert policy.optimize(process).optimum == pytest.approx(1 / 3, abs=1e-4)
    rewarded = replace(policy, degree=1 / 3, reward_on="virtual-age", **REWARD).evaluate(process)
    reward = special.erfcx(math.sqrt(3))  # the virtual age is half-normal
    assert rewarded.cost == pytest.approx(4 / math.sqrt(3) / math.gamma(1.5) - reward)


def test_the_ends_of_the_range_are_ordinary_answers():
    assert replace(DEGREE, perfect_cost=0.31).optimize(ARA).policy.describe() == "Repair perfectly."
    assert DEGREE.optimize(ARA.at(shape=0.8)).optimum == 0
    frail = imp.ARAInf(frailty="gamma").at(ARA.params, frailty_var=0.3)
    assert DEGREE.optimize(frail).optimum == pytest.approx(0.5761, abs=5e-5)  # section 4.1.5.1


def test_a_degree_over_a_finite_horizon():
    policy = replace(DEGREE, degree=0.3)
    seen = np.diff(policy.simulate(ARA, 20_000, horizon=4, seed=1).offsets) - 1
    failures = policy.evaluate(ARA, horizon=4).cost / (0.3 + 0.7 * 0.3**4)
    assert failures == pytest.approx(seen.mean(), abs=4 * stats.sem(seen))


@pytest.mark.parametrize(
    ("budget", "rate", "degrees"),
    [
        (1.7, 3.3719, (0.373, 0.676)),
        (1.8, 2.8765, (0.453, 0.898)),
        (1.9, 2.6131, (0.564, 1)),
        (2.0, 2.4723, (0.708, 1)),
    ],
)
def test_example_3_3_2(budget, rate, degrees):
    plan = policies.plan_series(
        replace(DEGREE, exponent=2), [ARA.at(shape=1.5), ARA], budget=budget
    )
    table = plan.components
    assert (plan.failure_rate, plan.cost) == (pytest.approx(rate, abs=5e-5), pytest.approx(budget))
    assert table["degree"].tolist() == pytest.approx(degrees, abs=5e-4)
    assert (
        (table["near_lower"] < table["degree"]) & (table["degree"] <= table["near_upper"])
    ).all()


def test_a_series_of_fits_and_its_budget():
    fit = imp.ARAInf().fit(ARA.simulate(10, failures=20, seed=1))
    policy, parts = replace(DEGREE, exponent=2), {"seal": ARA.at(shape=1.5), "motor": fit}
    row = policies.plan_series(policy, parts, budget=1.8, draws=40).components.loc["motor"]
    assert row["lower"] < row["degree"] <= row["upper"] <= 1
    assert policies.plan_series(policy, parts, budget=9, draws=0).components["degree"].tolist() == [
        1,
        1,
    ]
    with pytest.raises(imp.ModelError, match="The least cost is"):
        policies.plan_series(policy, parts, budget=1)


def test_a_fleet_with_minimal_repair_in_closed_form():
    """With shape 2 and a mean frailty z, the best period is (5z)^(−1/2) and costs 2√(5z)."""
    process = imp.NHPP(frailty="gamma").at(scale=1, shape=2, frailty_var=0.5)
    log = process.simulate(30, horizon=3, seed=1)
    z = (2 + np.diff(log.offsets) - 1) / (2 + 9)
    plan = policies.plan_fleet(BLOCK, process, log, groups={i + 1: i % 2 for i in range(30)})
    assert plan.systems["period"].tolist() == pytest.approx((5 * z) ** -0.5, rel=1e-3)
    expected = {
        "ignoring heterogeneity": math.sqrt(5) * (1 + z.mean()),
        "one period": 2 * math.sqrt(5 * z.mean()),
        "one for each group": np.sqrt(5 * z.reshape(-1, 2).mean(axis=0)).sum(),
        "one for each system": 2 * np.sqrt(5 * z).mean(),
    }
    assert plan.summary["cost"].iloc[1:].to_dict() == pytest.approx(expected, rel=2e-4)


def test_example_4_1_3():
    """The thesis's own fleet is not published, so this is its like: 100 gamma quantiles."""
    alphas = stats.gamma(5, scale=0.2).ppf((np.arange(100) + 0.5) / 100)
    fleet = ARA.varying(scale=alphas ** (-1 / 3))
    naive = ARA.at(scale=1.4717 ** (-1 / 2.2932), shape=2.2932, rho=0.758)
    summary = policies.plan_fleet(BLOCK, fleet, ignoring=naive, groups=3).summary
    assert summary["period"].iloc[1:3].tolist() == pytest.approx([0.405, 0.48], abs=0.01)
    assert summary["cost"]["one period"] == pytest.approx(3.186, abs=0.003)
    frail = imp.ARAInf(frailty="gamma").at(ARA.params, frailty_var=0.2)
    misled = replace(BLOCK, period=summary["period"].iloc[1]).evaluate(frail).cost
    assert summary["cost"]["ignoring heterogeneity"] == pytest.approx(misled, rel=1e-3)
    own = BLOCK.optimize(ARA).cost * np.mean(alphas ** (1 / 3))
    assert summary["cost"]["one for each system"] == pytest.approx(own, rel=1e-4)
    assert summary["cost"].is_monotonic_decreasing


def test_a_fitted_fleet_by_a_column():
    systems = pd.DataFrame({"site": ["dry", "wet"] * 10})
    model = imp.NHPP(covariates="C(site)")
    truth = model.at({"C(site)[T.wet]": 1.5}, scale=1, shape=2)
    fit = model.fit(truth.simulate(covariates=systems, horizon=3, seed=1))
    plan = policies.plan_fleet(BLOCK, fit, groups="site", draws=20)
    wet = BLOCK.optimize(fit, covariates={"site": "wet"}, draws=0)
    assert plan.systems["group_period"][2] == pytest.approx(wet.optimum, rel=1e-3)
    assert plan.common.lower < plan.common.optimum < plan.common.upper
    assert "one for each group" in repr(plan)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: DEGREE.optimize(imp.Renewal().at(scale=1, shape=2)), "no degree"),
        (lambda: replace(DEGREE, reward=1), "a reward needs"),
        (
            lambda: replace(DEGREE, reward_on="virtual-age", **REWARD).optimize(ARA, horizon=5),
            "steady",
        ),
        (lambda: replace(DEGREE, repair_cost=2), "function of the degree"),
        (lambda: policies.plan_series(BLOCK, [ARA], budget=1), "takes a RepairDegree"),
        (lambda: policies.plan_fleet(DEGREE, ARA), "takes BlockReplacement"),
        (lambda: policies.plan_fleet(BLOCK, ARA), "has neither"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(imp.ModelError, match=message):
        ask()
