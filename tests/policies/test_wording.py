"""What a result says: its units, its cautions and its verdict."""

import math
from dataclasses import replace

import pytest

import imperfect as imp
from imperfect import policies

BLOCK = policies.BlockReplacement(repair_cost=5, replacement_cost=1)
DEGREE = policies.RepairDegree(minimal_cost=0.3, perfect_cost=1, exponent=2)
ARA = imp.ARAInf().at(scale=1, shape=3, rho=0.6, rho_pm=0.8)


@pytest.fixture(scope="module")
def fit():
    log = imp.NHPP().at(scale=400, shape=2.5).simulate(20, failures=5, seed=1)
    return imp.NHPP().fit(replace(log, unit="days"))


def test_a_known_unit_is_used(fit):
    best = BLOCK.optimize(fit, draws=0)
    assert f"Replace every {best.optimum:.4g} days.\nThe cost per day is" in repr(best)
    assert (best.unit, best.interval_of) == ("days", "period")
    found = best.policy.evaluate(fit, horizon="6 months", draws=0)
    assert found.cost == best.policy.evaluate(fit, horizon=182.625, draws=0).cost
    assert found.interval_of == "cost"
    assert best.policy.simulate(fit, horizon="1 year", seed=1).end[0] == 365.25
    with pytest.raises(imp.LogError, match="unit of time"):
        BLOCK.optimize(ARA, horizon="6 months")


def test_a_yearly_discount_on_days_gets_a_caution(fit):
    best = BLOCK.optimize(fit, discount=0.08, draws=0)
    assert "The discount rate is 0.08 per day." in repr(best)
    assert "give discount=0.000219" in best.notes[0]
    assert "failures hardly" in " ".join(repr(best.decisions).split())
    assert not BLOCK.optimize(fit, discount=0.000219, draws=0).notes


def test_a_degree_at_which_failures_die_away_says_so():
    best = DEGREE.optimize(ARA.at(shape=0.95, rho=0.5))
    assert best.cost == 0
    assert "die away" in best.notes[0]


def test_pm_without_replacement_is_not_running_to_failure():
    policy = policies.PeriodicPM(period=0.3, pm_cost=0.3, repair_cost=5, replacement_cost=1)
    best = policy.optimize(ARA)
    assert (best.optimum, best.run_to_failure) == (math.inf, False)
    assert f"{best.saving:.1%} less" in " ".join(repr(best).split())


@pytest.mark.parametrize(
    "ask",
    [
        lambda: policies.BlockReplacement(repair_costs=5),
        lambda: policies.plan_series(DEGREE, [ARA], budget=2, repair_costs=5),
        lambda: policies.plan_fleet(BLOCK, ARA.varying(scale=[1, 2]), repair_costs=5),
    ],
)
def test_a_mistyped_keyword(ask):
    with pytest.raises(imp.ModelError, match="repair_costs="):
        ask()
