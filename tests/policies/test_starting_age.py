"""`initial=` in what looks ahead from a process."""

import numpy as np
import pytest
from scipy import stats

import imperfect as imp
from imperfect import policies

PRICES = {"repair_cost": 5, "replacement_cost": 2}


def test_expected_failures_start_at_the_initial_age():
    process = imp.NHPP(initial=30).at(scale=50, shape=2)
    found = imp.expected_failures(process, 20)
    assert found.iloc[0, 0] == pytest.approx(0.64)
    assert "initial=30" in found.attrs["notes"][0]
    assert imp.expected_failures(process, 20, age=0).iloc[0, 0] == pytest.approx(0.16)


@pytest.mark.parametrize("ages", [[10, 30, 30], list(range(0, 60, 3))])
def test_listed_ages_give_their_mean(ages):
    process = imp.NHPP(initial=dict(enumerate(ages, 1))).at(scale=50, shape=2)
    value, error = imp.expected_failures(process, 20).iloc[0]
    assert value == pytest.approx((400 + 40 * np.mean(ages)) / 2500, abs=4 * error + 1e-12)


@pytest.mark.parametrize(
    "process",
    [
        imp.ARA1(initial=30).at(scale=50, shape=3, rho=0.5),
        imp.ARI(1, initial=30).at(scale=50, shape=3, rho=0.5),
        imp.Geometric(initial=30).at(scale=50, shape=3, ratio=0.9),
        imp.ARAInf(initial="after-repair").at(scale=50, shape=3, rho=0.3),
        imp.ARAInf(initial="stationary", frailty="gamma").at(
            scale=50, shape=3, rho=0.3, frailty_var=0.3
        ),
        imp.BrownProschan(initial="after-repair").at(scale=50, shape=3, p=0.3),
        imp.SRP([imp.Weibull(scale=50, shape=3)] * 3, initial="stationary"),
    ],
    ids=repr,
)
def test_expected_failures_are_those_that_are_simulated(process):
    counts = np.diff(process.simulate(20_000, horizon=30, seed=1).offsets) - 1
    value, error = imp.expected_failures(process, 30).iloc[0]
    assert abs(value - counts.mean()) < 4 * np.hypot(stats.sem(counts), error)


def test_only_the_first_block_starts_used():
    process = imp.NHPP(initial=30).at(scale=50, shape=2)
    policy = policies.BlockReplacement(period=20, **PRICES)
    found = policy.evaluate(process, horizon=50)
    assert found.cost == pytest.approx(5 * (0.64 + 0.16 + 0.04) + 2 * 2)
    assert found.cost_without == pytest.approx(5 * (80**2 - 30**2) / 2500)
    assert policy.evaluate(process, horizon=20).cost == pytest.approx(5 * 0.64)
    endless = policy.evaluate(process)
    assert endless.cost == pytest.approx((5 * 0.16 + 2) / 20)
    assert "no part in the long run" in endless.notes[0]


@pytest.mark.parametrize("criterion", [{"horizon": 70}, {"discount": 0.05}], ids=str)
@pytest.mark.parametrize(
    ("family", "own"), [(imp.NHPP, {}), (imp.ARAInf, {"rho": 0.3}), (imp.ARA1, {"rho": 0.3})]
)
@pytest.mark.parametrize(
    "policy",
    [
        policies.BlockReplacement(period=25, **PRICES),
        policies.PeriodicPM(period=15, replace_every=3, pm_cost=1, **PRICES),
        policies.PeriodicPM(period=15, replace_every=np.inf, pm_cost=1, repair_cost=5),
        policies.AgeReplacement(age=45, **PRICES),
        policies.FailureCountReplacement(failures=2, **PRICES),
        policies.VirtualAgeLimit(limit=50, **PRICES),
    ],
    ids=repr,
)
@pytest.mark.sweep(every=5)
def test_a_policy_costs_what_its_log_does(policy, family, own, criterion):
    def process(initial):
        return family(pm="arainf", initial=initial).at(own, scale=50, shape=3, rho_pm=0.4)

    log = policy.simulate(process(40), 4000, horizon=criterion.get("horizon", 250), seed=1)
    frame = log.to_frame().reindex(columns=["system", "time", "event", "action"])
    failed, renewed = frame["event"] == "failure", frame["action"] == "replacement"
    if isinstance(policy, policies.AgeReplacement):
        renewed &= ~failed
    paid = np.select([renewed, failed, frame["event"] == "pm"], [2, 5, 1])
    worth = paid * np.exp(-criterion.get("discount", 0) * frame["time"])
    costs = worth.groupby(frame["system"]).sum()
    used, new = (policy.evaluate(process(age), **criterion) for age in (40, None))
    allowed = 4 * np.hypot(stats.sem(costs), used.stderr)
    assert abs(used.cost - costs.mean()) < allowed < used.cost - new.cost


def test_starts_that_are_not_used_are_noted():
    process = imp.ARAInf(initial="stationary").at(scale=50, shape=3, rho=0.3)
    found = policies.BlockReplacement(period=20, **PRICES).evaluate(process, horizon=50)
    assert "not used" in found.notes[0]
    model = imp.NHPP(pm="arainf", initial="stationary", pm_every=10)
    notes = imp.expected_failures(model.at(scale=50, shape=3, rho_pm=0.5), 20).attrs["notes"]
    assert "not used" in notes[-1]
