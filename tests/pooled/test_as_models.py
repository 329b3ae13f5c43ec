"""The pooled models are models like the others: policies and priors take them."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import imperfect as imp
from imperfect import policies

PARTS = [imp.Weibull(100, 3), imp.Weibull(150, 2)]
LAWS = [stats.weibull_min(3, scale=100), stats.weibull_min(2, scale=150)]
COSTS = {"repair_cost": 5, "replacement_cost": 1}


def near(result, expected):
    return result.cost == pytest.approx(expected, abs=4 * result.stderr + 1e-4 * expected)


def test_there_is_one_hierarchy():
    assert all(isinstance(model, imp.Model) for model in (imp.IAT1(), imp.SIM(), imp.Superposed(2)))
    assert isinstance(imp.SRP(PARTS), imp.Process)
    assert isinstance(imp.IAT1().at(theta=2, margin=PARTS[0]), imp.Process)


def test_age_replacement_of_a_series_system():
    def sf(t):
        return LAWS[0].sf(t) * LAWS[1].sf(t)

    def cost(age):
        return (5 - 4 * sf(age)) / integrate.quad(sf, 0, age)[0]

    assert near(policies.AgeReplacement(age=50, **COSTS).evaluate(imp.SRP(PARTS)), cost(50))
    best = policies.AgeReplacement(**COSTS).optimize(imp.SRP(PARTS))
    least = optimize.minimize_scalar(cost, bounds=(10, 200)).fun
    assert cost(best.optimum) == pytest.approx(least, rel=0.005)


def renewals(law, time):
    """Summed over the n-fold convolutions."""
    mass = each = np.diff(law.cdf(np.arange(-0.5, 2001) * time / 2000))
    total = 0.0
    for _ in range(12):
        total += mass.sum() - mass[-1] / 2
        mass = np.convolve(mass, each)[: len(each)]
    return total


def test_block_replacement_counts_each_component_s_renewals():
    policy = policies.BlockReplacement(period=120, **COSTS)
    failures = [renewals(law, 120) for law in LAWS]
    assert near(policy.evaluate(imp.SRP(PARTS)), (1 + 5 * sum(failures)) / 120)
    assert near(policy.evaluate(imp.SIM().at(margin=PARTS[0])), (1 + 5 * failures[0]) / 120)


def test_a_policy_on_the_virtual_age_is_refused_for_the_lack_of_one():
    policy = policies.VirtualAgeLimit(repair_cost=5, pm_cost=1)
    for process in imp.SRP(PARTS), imp.IAT1().at(theta=2, margin=PARTS[0]):
        with pytest.raises(imp.ModelError, match="virtual age"):
            policy.optimize(process)


@pytest.mark.sweep
def test_the_posterior_of_a_superposed_process_against_quadrature(tmp_path):
    model, prior = imp.Superposed(2), stats.lognorm(0.3, scale=2)
    log = model.at(scale=100, shape=3).simulate(3, failures=5, seed=1)
    fit = model.fit_bayes(log, {"shape": prior}, fixed={"scale": 100}, seed=1)
    shapes = np.linspace(0.8, 8, 73)
    weights = prior.pdf(shapes) * np.exp([model.at(scale=100, shape=s).loglik(log) for s in shapes])
    mean = np.average(shapes, weights=weights)
    spread = np.sqrt(np.average((shapes - mean) ** 2, weights=weights))
    # The sampler stops at an effective size of 400 or more.
    assert fit.draws(4000, seed=1)["shape"].mean() == pytest.approx(mean, abs=4 * spread / 20)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(imp.load(tmp_path / "fit.json").conf_int(), fit.conf_int())


def test_a_prior_draws_theta_towards_itself_and_reaches_the_forecast():
    log = imp.IAT1().at(theta=6, margin=PARTS[0]).simulate(4, failures=25, seed=1)
    plain = imp.IAT1().fit(log)
    fit = imp.IAT1().fit_bayes(log, {"theta": stats.norm(0, 1)}, seed=1)
    assert 0 < fit.params["theta"] < plain.params["theta"] - plain.bse["theta"]
    assert fit.bse["theta"] < min(1, plain.bse["theta"])
    assert fit.process.params["theta"] == fit.params["theta"]
    assert (imp.forecast(fit, horizon=100, seed=1)["expected_failures"] > 0).all()
