"""Policies: published optima, closed forms, and each formula against the policy's own log."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import imperfect as imp
from imperfect import policies
from imperfect.logs import FAILURE, PM

ARA = imp.ARAInf().at(scale=1, shape=3, rho=0.6, rho_pm=0.7)
ARA1 = imp.ARA1(pm="arainf").at(ARA.params)
COSTS = {"repair_cost": 5, "replacement_cost": 1}
BLOCK = policies.BlockReplacement(**COSTS)


def test_block_replacement_of_example_4_1_2():
    alike = BLOCK.optimize(ARA)
    frail = BLOCK.optimize(imp.ARAInf(frailty="gamma").at(ARA.params, frailty_var=0.2))
    assert (alike.optimum, frail.optimum) == pytest.approx((0.48, 0.48), abs=0.005)
    assert (alike.cost, frail.cost) == pytest.approx((3.193, 3.186), abs=0.003)
    assert alike.saving == pytest.approx(1 - alike.cost * 0.5592391347 / 5)
    assert alike.curve["cost"].min() == pytest.approx(alike.cost, rel=1e-6)
    for end in alike.near:
        assert replace(BLOCK, period=end).evaluate(ARA).cost == pytest.approx(
            1.01 * alike.cost, rel=1e-4
        )


def test_block_replacement_with_minimal_repair():
    process = imp.NHPP().at(scale=1000, shape=2.5)
    best = BLOCK.optimize(process)
    assert best.optimum == pytest.approx(1000 * (1 / 7.5) ** 0.4, rel=1e-5)  # 446.7
    assert (best.saving, best.simulated, best.lower) == (1, False, None)
    totals = {k: k - 1 + 5 * k * (3 / k) ** 2.5 for k in range(1, 30)}
    finite = BLOCK.optimize(process, horizon=3000)
    assert finite.optimum == pytest.approx(3000 / min(totals, key=totals.get))
    assert finite.cost == pytest.approx(min(totals.values()))
    timed = policies.BlockReplacement(repair_time=50, replacement_time=10)
    available = timed.optimize(process, by="availability")
    assert available.optimum == pytest.approx(best.optimum, rel=1e-5)
    assert available.availability == pytest.approx(1 / (1 + 10 * best.cost))


@pytest.mark.parametrize("ratio", [1e-6, 1e6])
def test_an_optimum_far_from_the_typical_life(ratio):
    policy = policies.BlockReplacement(repair_cost=1, replacement_cost=ratio)
    best = policy.optimize(imp.NHPP().at(scale=1, shape=2))
    assert best.optimum == pytest.approx(math.sqrt(ratio), rel=1e-5)


def test_age_replacement_against_quadrature():
    law = stats.weibull_min(3)

    def cost(age):
        return (5 * law.cdf(age) + law.sf(age)) / integrate.quad(law.sf, 0, age)[0]

    exact = optimize.minimize_scalar(cost, (0.2, 0.5, 1))
    best = policies.AgeReplacement(**COSTS).optimize(ARA)
    assert (best.optimum, best.cost) == (pytest.approx(exact.x, rel=1e-4), pytest.approx(exact.fun))
    assert best.cost_without == pytest.approx(5 / law.mean())


def test_replacement_at_a_failure_against_its_formulas():
    policy, n = (
        policies.FailureCountReplacement(repair_cost=1, replacement_cost=60),
        np.arange(1, 400),
    )
    lengths = {
        imp.NHPP().at(scale=1, shape=2.5): special.poch(n, 1 / 2.5),
        imp.Geometric().at(scale=1, shape=2, ratio=1.05): math.gamma(1.5)
        * np.cumsum(1.05 ** (1.0 - n)),
    }
    for process, length in lengths.items():
        best, costs = policy.optimize(process), (n + 59) / length
        near = n[costs <= 1.01 * costs.min()]
        assert (best.optimum, best.cost) == (n[costs.argmin()], pytest.approx(costs.min()))
        assert best.near == pytest.approx((near[0], near[-1]), abs=1)


def test_periodic_pm_with_minimal_repair_against_a_full_search():
    process = imp.NHPP(pm="arainf").at(scale=1, shape=3, rho_pm=0.2)
    policy = policies.PeriodicPM(repair_cost=5, pm_cost=1, replacement_cost=7)
    n, periods = np.arange(1, 41), np.linspace(0.1, 1.5, 14_001)[:, None]
    ages = np.cumsum(np.append(0, 0.8 ** n[:-1]))
    costs = (n - 1 + 7 + 5 * periods**3 * np.cumsum((ages + 1) ** 3 - ages**3)) / (n * periods)
    i, k = np.unravel_index(costs.argmin(), costs.shape)
    best = policy.optimize(process)
    assert (best.policy.period, best.policy.replace_every) == (
        pytest.approx(periods[i, 0], abs=1e-4),
        n[k],
    )
    assert best.cost == pytest.approx(costs.min())
    near = n[costs.min(axis=0) <= 1.01 * costs.min()]
    assert best.decisions.loc["replace_every"].tolist() == [n[k], near[0], near[-1]]
    assert replace(policy, period=0.4).optimize(process).optimum == n[costs[3000].argmin()]

    never = replace(policy, replacement_cost=500).optimize(process)
    assert never.policy.replace_every == math.inf
    assert never.cost == pytest.approx(
        ((1 + 5 * periods**3 * (5**3 - 4**3)) / periods).min(), rel=1e-5
    )
    assert not never.run_to_failure


def paid(policy, log):
    """The cost of each event in a policy's log."""
    new = np.zeros(len(log.kind), bool)
    if "replacement" in log.actions:
        new = log.action == log.actions.index("replacement")
    at_failure = policy.repair_cost
    if isinstance(policy, policies.FailureCountReplacement):
        at_failure = np.where(new, policy.replacement_cost, policy.repair_cost)
    planned = np.where(new, policy.replacement_cost or 0, getattr(policy, "pm_cost", None) or 0)
    return (log.kind == FAILURE) * at_failure + (log.kind == PM) * planned


CASES = {
    "block": (replace(BLOCK, period=1.3), ARA),
    "block, bp": (replace(BLOCK, period=1.3), imp.BrownProschan().at(scale=1, shape=2, p=0.3)),
    "block, ara1": (replace(BLOCK, period=1.3), ARA1),
    "age": (policies.AgeReplacement(age=0.8, **COSTS), ARA),
    "count": (policies.FailureCountReplacement(failures=3, **COSTS), ARA),
    "count, ara1": (policies.FailureCountReplacement(failures=3, **COSTS), ARA1),
    "pm": (policies.PeriodicPM(period=0.65, replace_every=4, pm_cost=0.4, **COSTS), ARA),
    "pm, ara1": (policies.PeriodicPM(period=0.65, replace_every=4, pm_cost=0.4, **COSTS), ARA1),
    "pm for ever": (
        policies.PeriodicPM(period=0.26, replace_every=math.inf, pm_cost=0.4, repair_cost=5),
        ARA,
    ),
    "age limit": (policies.VirtualAgeLimit(limit=0.9, repair_cost=5, pm_cost=1), ARA),
    "intensity limit, ara1": (policies.IntensityLimit(limit=2.0, repair_cost=5, pm_cost=1), ARA1),
}


@pytest.mark.parametrize(("policy", "process"), CASES.values(), ids=list(CASES))
@pytest.mark.sweep(every=4)
def test_every_criterion_against_the_policy_s_own_log(policy, process):
    log = policy.simulate(process, 4000, horizon=40, seed=1)
    costs, time = paid(policy, log), log.time
    weights = [
        ({}, ((time > 13.01) & (time < 39.01)) / 26),
        ({"horizon": 7.0}, time < 7.0),
        ({"discount": 0.4}, np.exp(-0.4 * time)),
        ({"discount": 0.1, "horizon": 7.0}, np.exp(-0.1 * time) * (time < 7.0)),
    ]
    for options, weight in weights:
        found, seen = (
            policy.evaluate(process, **options),
            np.add.reduceat(costs * weight, log.offsets[:-1]),
        )
        allowed = 4 * math.hypot(stats.sem(seen), found.stderr)
        assert found.cost == pytest.approx(seen.mean(), abs=allowed), options


def test_a_limit_is_kept_in_a_model_without_a_virtual_age():
    process = imp.ARI(memory=1, pm="perfect").at(scale=1, shape=2.5, rho=0.5)
    log = policies.IntensityLimit(limit=3.0).simulate(process, 30, horizon=10, seed=1)
    fixed = dict(process.params)
    path = process.model.fit(log, fixed=fixed).intensity()
    assert path["before"][path["event"] == "pm"].tolist() == pytest.approx(
        [3.0] * log.n_pm, rel=1e-4
    )
    assert path["before"].max() < 3.001


def test_the_two_limits_are_one_policy_for_a_rising_hazard():
    by_age = policies.VirtualAgeLimit(repair_cost=5, pm_cost=1).optimize(ARA)
    by_intensity = policies.IntensityLimit(repair_cost=5, pm_cost=1).optimize(ARA)
    assert by_intensity.optimum == pytest.approx(3 * by_age.optimum**2, rel=1e-4)
    renewal = imp.Renewal().at(scale=1, shape=3)
    limit, age = (
        kind(**COSTS).optimize(renewal)
        for kind in (policies.VirtualAgeLimit, policies.AgeReplacement)
    )
    assert limit.cost == pytest.approx(age.cost)


def test_a_simulated_cycle_of_pm_agrees_with_its_formula():
    policy = policies.PeriodicPM(period=0.65, replace_every=3, pm_cost=0.4, **COSTS)
    long_memory = imp.ARA(memory=12, pm="arainf").at(ARA.params)
    for options in {}, {"horizon": 3.0, "discount": 0.2}:
        simulated = policy.evaluate(long_memory, **options)
        exact = policy.evaluate(ARA, **options).cost
        assert simulated.cost == pytest.approx(exact, abs=4 * simulated.stderr)


def test_a_simulated_optimum_is_within_its_error_of_the_formula():
    long_memory = imp.ARA(memory=12).at(ARA.params)  # no cycle has that many failures
    simulated, exact = BLOCK.optimize(long_memory), BLOCK.optimize(ARA)
    assert simulated.simulated
    assert simulated.cost == pytest.approx(exact.cost, abs=4 * simulated.stderr)
    assert simulated.policy.evaluate(ARA).cost < 1.001 * exact.cost
    assert BLOCK.optimize(long_memory).optimum == simulated.optimum


def test_a_simulated_optimum_beside_a_cliff():
    """With so steep a hazard a cycle has one failure at most, as good as always."""
    best = BLOCK.optimize(imp.ARA(memory=2).at(ARA.params, shape=40))
    exact = BLOCK.optimize(imp.NHPP().at(scale=1, shape=40))
    assert best.cost == pytest.approx(exact.cost, abs=4 * best.stderr)


@pytest.mark.parametrize(
    "policy",
    [
        BLOCK,
        policies.AgeReplacement(**COSTS),
        policies.FailureCountReplacement(repair_cost=1, replacement_cost=5),
        policies.PeriodicPM(pm_cost=0.5, **COSTS),
        policies.VirtualAgeLimit(repair_cost=5, pm_cost=1),
        policies.IntensityLimit(**COSTS),
    ],
    ids=lambda policy: type(policy).__name__,
)
@pytest.mark.parametrize(
    "process", [imp.HPP().at(rate=2), ARA.at(shape=0.9)], ids=["constant", "falling"]
)
def test_run_to_failure(policy, process):
    best = policy.optimize(process)
    assert (best.run_to_failure, best.optimum, best.saving) == (True, math.inf, 0)
    assert 0 < best.cost == best.policy.evaluate(process).cost < math.inf
    assert repr(best).startswith("Run to failure.")
    assert not best.curve.isna().any(axis=None)


def test_run_to_failure_although_the_system_ages():
    """Block replacement of a renewal process pays only if it costs under (1 − cv²) / 2 failures."""
    process = imp.Renewal(baseline="gamma").at(scale=1, shape=2)
    for cost, never in (0.24, False), (0.26, True):
        policy = policies.BlockReplacement(repair_cost=1, replacement_cost=cost)
        assert policy.optimize(process).run_to_failure == never
    assert BLOCK.optimize(ARA, horizon=0.3).run_to_failure


def test_a_fit_gives_an_interval_for_the_optimum():
    truth = imp.NHPP().at(scale=10, shape=2)
    fit = imp.NHPP().fit(truth.simulate(5, horizon=25, seed=1), fixed={"shape": 2})
    best = BLOCK.optimize(fit, alpha=0.2, draws=600)
    # The period is (5α)^(−1/2), and α has a gamma posterior.
    alphas = 1 / (5 * np.array([best.upper, best.lower]) ** 2)
    assert stats.gamma(fit.nobs, scale=1 / (5 * 25**2)).cdf(alphas) == pytest.approx(
        [0.1, 0.9], abs=0.05
    )
    assert best.p_run_to_failure == 0
    cost = best.policy.evaluate(fit, draws=50)
    assert cost.lower < cost.cost < cost.upper


def test_data_that_do_not_show_ageing_leave_the_interval_open():
    fit = imp.NHPP().fit(imp.Log.from_gaps([1.0] * 12))
    best = BLOCK.optimize(fit, draws=100)
    assert best.upper == math.inf
    assert best.p_run_to_failure == pytest.approx(
        (fit.draws(100, seed=0)["shape"] < 1).mean(), abs=0.011
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: BLOCK.evaluate(ARA), "give it period="),
        (lambda: replace(BLOCK, period=1).optimize(ARA), "leave period= out"),
        (lambda: replace(BLOCK, repair_cost=-1), "repair_cost must be"),
        (
            lambda: replace(BLOCK, replacement_cost=0).optimize(imp.NHPP().at(scale=1, shape=2)),
            "shrinks to 0",
        ),
        (lambda: BLOCK.optimize(ARA, by="availability"), "needs repair_time="),
        (lambda: BLOCK.optimize(ARA, period=1), "no option period="),
        (lambda: BLOCK.optimize(ARA, horizon=0), "horizon must be"),
        (lambda: policies.FailureCountReplacement(failures=1.5), "whole number"),
        (
            lambda: policies.PeriodicPM().optimize(imp.NHPP().at(scale=1, shape=2)),
            "PM has no effect",
        ),
        (lambda: policies.VirtualAgeLimit(pm_cost=1, replacement_cost=1), "not both"),
        (
            lambda: policies.VirtualAgeLimit(**COSTS).optimize(
                imp.BrownProschan().at(scale=1, shape=2, p=0.5)
            ),
            "no one knows",
        ),
        (
            lambda: policies.VirtualAgeLimit(repair_cost=5, pm_cost=1).optimize(
                imp.ARA1().at(ARA.params)
            ),
            "ever more often",
        ),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(imp.ModelError, match=message):
        ask()
