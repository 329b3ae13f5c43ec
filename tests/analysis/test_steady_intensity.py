"""The steady state of reductions of intensity."""

import math

import numpy as np
import pytest
from scipy import stats

import imperfect as imp


def late_intervals(process, skip=200, **options):
    """The mean of each system's late intervals."""
    frame = process.simulate(200, failures=skip + 200, seed=1, **options).to_frame()
    times = frame.query("event == 'failure'")["time"].to_numpy().reshape(200, -1)
    return (times[:, -1] - times[:, skip - 1]) / 200


def test_at_a_shape_of_2_it_is_that_of_the_age():
    steady = imp.steady_state(imp.ARI(math.inf).at(scale=1, shape=2, rho=0.5))
    assert steady.mean == pytest.approx(0.5398448756)
    assert steady.nth_interval(1).mean() == pytest.approx(math.gamma(1.5))
    assert "ARI" in repr(steady)


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (imp.ARI(math.inf).at(scale=3, shape=2, rho=0.2), {}),
        (imp.ARI(2).at(scale=3, shape=2, rho=1), {}),
        (imp.ARI(math.inf, baseline=lambda t, a, b: a + b * t).at(a=2, b=0.3, rho=0.4), {}),
        (imp.ARI(2).at(scale=3, shape=1, rho=0.3), {}),
        (imp.ARI(1, baseline="gamma").at(scale=3, shape=1.2, rho=0.6), {}),
        (imp.ARI(math.inf, frailty="gamma").at(scale=3, shape=2, rho=0.4, frailty_var=0.2), {}),
        (imp.ARI(math.inf).at(scale=1, shape=2, rho=0.3, rho_pm=0.7), {"pm_every": 0.8}),
        (imp.ARI(1, pm="ariinf").at(scale=1, shape=2, rho=0.3, rho_pm=0.7), {"pm_every": 0.8}),
        (imp.ARI(math.inf, pm="minimal").at(scale=1, shape=2, rho=0.3), {"pm_every": 0.8}),
    ],
    ids=repr,
)
def test_against_simulation(process, options):
    means, steady = late_intervals(process, **options), imp.steady_state(process, **options)
    error = np.hypot(stats.sem(means), steady.error * steady.mean)
    assert abs(steady.mean - means.mean()) < 4 * error


def test_a_hazard_that_only_tends_to_a_line():
    process = imp.ARI(math.inf, baseline=stats.halfnorm(scale=0.5**0.5)).at(stretch=1, rho=0.5)
    steady = imp.steady_state(process)
    assert steady.mean == pytest.approx(0.5398448756)
    with pytest.raises(imp.ModelError, match="first failures"):
        steady.nth_interval(1)


def test_a_fit_with_its_shape_fixed_has_the_intervals_of_the_same_ara():
    log = imp.ARAInf().at(scale=1, shape=2, rho=0.5).simulate(10, failures=20, seed=1)
    ours, theirs = (
        imp.steady_state(model.fit(log, fixed={"shape": 2})).conf_int(draws=50)
        for model in (imp.ARI(math.inf), imp.ARAInf())
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.01)


@pytest.mark.parametrize(
    ("shape", "reason", "way"), [(3, "keep shrinking", -1), (1.5, "keep growing", 1)]
)
def test_the_reason_for_a_refusal_is_true(shape, reason, way):
    process = imp.ARI(math.inf).at(scale=1, shape=shape, rho=0.5, rho_pm=0.5)
    for options in ({}, {"pm_every": 1}):
        with pytest.raises(imp.ModelError, match=reason):
            imp.steady_state(process, **options)
    early, late = (late_intervals(process, skip).mean() for skip in (10, 1000))
    assert way * math.log(late / early) > 0.3


def test_a_falling_hazard_is_refused():
    with pytest.raises(imp.ModelError, match="turn negative"):
        imp.steady_state(imp.ARI(math.inf).at(scale=1, shape=0.7, rho=0.5))


def dip(t, a):
    return a * (1 + 0.2 * np.exp(-t))


def test_a_hazard_may_fall_to_its_limit():
    process = imp.ARI(1, baseline=dip).at(a=1, rho=0.3)
    assert imp.steady_state(process).rate == pytest.approx(0.7)
    means = late_intervals(process)
    assert abs(means.mean() - 1 / 0.7) < 4 * stats.sem(means)
    humped = imp.ARI(1, baseline=stats.invgauss(0.5)).at(stretch=1, rho=0.3)
    assert imp.steady_state(humped).rate == pytest.approx(0.7 / (2 * 0.5**2), rel=1e-4)


@pytest.mark.parametrize(("memory", "rho", "rho_pm"), [(1, 0.3, 0.6), (math.inf, 0, 0.5)])
@pytest.mark.sweep
def test_under_pm_the_first_event_sets_the_rate_of_a_constant_hazard(memory, rho, rho_pm):
    process = imp.ARI(memory, pm="ari1").at(scale=2, shape=1, rho=rho, rho_pm=rho_pm)
    steady, pm_first = imp.steady_state(process, pm_every=1.5), math.exp(-0.75)
    chances, rates = np.array([1 - pm_first, pm_first]), (1 - np.array([rho, rho_pm])) / 2
    assert steady.error < 0.02
    assert steady.rate == pytest.approx(chances @ rates, rel=4 * steady.error)
    assert steady.mean == pytest.approx(chances @ (1 / rates), rel=4 * steady.error)
    assert steady.interval.mean() == pytest.approx(steady.mean, rel=4 * steady.error)
    with pytest.raises(imp.ModelError, match="only its intervals"):
        steady.virtual_age.mean()


@pytest.mark.sweep
def test_under_pm_a_hazard_may_rise_to_its_limit():
    """With one rho for both, every rise is cut once."""
    process = imp.ARI(1, pm="ari1", baseline="gamma").at(scale=0.5, shape=3, rho=0.3, rho_pm=0.3)
    steady = imp.steady_state(process, pm_every=1.5)
    assert steady.error < 0.02
    assert steady.rate == pytest.approx(0.7 * 2, rel=4 * steady.error)


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (imp.ARI(1, baseline=dip).at(a=1, rho=0.9), {}),
        (imp.ARI(1, baseline=lambda t, a: a * (1 + 0.2 * np.sin(t))).at(a=1, rho=0.3), {}),
        (imp.ARI(1, pm="ari1").at(scale=1, shape=2, rho=1, rho_pm=1), {"pm_every": 1}),
    ],
    ids=["negative", "swings", "wiped"],
)
def test_what_cannot_be_computed_is_not_denied(process, options):
    with pytest.raises(imp.ModelError, match="cannot be computed"):
        imp.steady_state(process, **options)
