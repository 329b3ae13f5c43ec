import mpmath
import numpy as np
import pytest
from scipy import stats

import imperfect as imp
from imperfect.baselines import BASELINES
from imperfect.baselines.base import AGE, CUMULATIVE, GAP
from tests import plain
from tests.routines import run_routine

WEIBULL, LOGLINEAR = {"scale": 2.0, "shape": 2.3}, {"rate": 0.3, "slope": 0.4}
PROCESSES = [
    imp.HPP().at(rate=3),
    imp.NHPP().at(scale=0.5, shape=0.6),
    imp.NHPP(pm="ara1").at(WEIBULL, rho_pm=0.8),
    imp.NHPP(baseline="loglinear", pm="perfect").at(rate=3, slope=-0.4),
    imp.Renewal(pm="minimal").at(WEIBULL),
    imp.Renewal(baseline="loglinear").at(LOGLINEAR),
    imp.ARA1(pm="arainf").at(WEIBULL, rho=0.6, rho_pm=0.3),
    imp.ARAInf().at(WEIBULL, rho=0.3, rho_pm=0.7),
    imp.ARAInf(baseline="loglinear", pm="ara1").at(LOGLINEAR, rho=0.3, rho_pm=0.7),
    imp.ARA(memory=3, pm="arainf").at(WEIBULL, rho=0.4, rho_pm=0.2),
    imp.ARA1(pm="ara2").at(WEIBULL, rho=0.5, rho_pm=0.9),
    imp.Geometric().at(WEIBULL, ratio=1.03, ratio_pm=0.8),
    imp.Geometric(pm="arainf").at(WEIBULL, ratio=0.95, rho_pm=0.5),
    imp.Geometric(pm="perfect", baseline="exponential").at(rate=1, ratio=0.7),
    imp.ARI(1).at(WEIBULL, rho=0.6, rho_pm=0.9),
    imp.ARI(3, pm="ariinf").at(WEIBULL, rho=0.3, rho_pm=0.5),
    imp.ARI(np.inf, baseline="loglinear", pm="perfect").at(LOGLINEAR, rho=0.5),
]
KIJIMA = imp.ARAInf().at(WEIBULL, rho=0.3, rho_pm=0.7)


@pytest.mark.parametrize("process", PROCESSES, ids=lambda process: process.model.name)
@pytest.mark.parametrize(
    "plan", [{"horizon": 9, "pm_every": 2.5}, {"failures": 12, "horizon": 50}], ids=str
)
@pytest.mark.sweep(every=3)
def test_rescaled_intervals_are_independent_standard_exponentials(process, plan):
    log = process.simulate(700, seed=11, **plan)
    rescaled = plain.rescaled_intervals(process.model, process.params, log)
    assert len(rescaled) > 1500
    assert stats.kstest(rescaled, "expon").pvalue > 1e-4
    assert abs(rescaled.mean() - 1) < 4 / np.sqrt(len(rescaled))
    assert abs(np.corrcoef(rescaled[1:], rescaled[:-1])[0, 1]) < 4 / np.sqrt(len(rescaled))


def test_the_check_of_rescaled_intervals_notices_a_wrong_model():
    log = KIJIMA.simulate(700, failures=12, seed=11)
    wrong = plain.rescaled_intervals(KIJIMA.model, {**WEIBULL, "rho": 0.35}, log)
    assert stats.kstest(wrong, "expon").pvalue < 1e-4


def test_stopping_rules_and_the_pm_cycle():
    model = imp.ARA1(actions={"minor": "ara1", "major": "perfect"})
    process = model.at(WEIBULL, rho=0.2, rho_minor=0.5)
    log = process.simulate(
        3, horizon=[5, 4, 0.5], pm_every=1, pm_actions=["minor", "minor", "major"], seed=1
    )
    frame = log.to_frame()
    assert frame.query("event == 'end'")["time"].tolist() == [5, 4, 0.5]
    pm = frame.query("event == 'pm'")
    assert pm["time"].tolist() == [1, 2, 3, 4, 1, 2, 3]
    assert pm["action"].tolist() == ["minor", "minor", "major", "minor", "minor", "minor", "major"]
    long = process.simulate(600, failures=8, pm_every=1, pm_actions=["minor", "major"], seed=1)
    assert (long.to_frame().query("event == 'failure'").groupby("system").size() == 8).all()
    assert (
        stats.kstest(plain.rescaled_intervals(model, process.params, long), "expon").pvalue > 1e-4
    )


def test_one_seed_gives_one_log_at_any_thread_count(threads):
    frames = []
    for n in (1, 2, 7):
        threads(n)
        frames.append(KIJIMA.simulate(1000, horizon=60, pm_every=7, seed=3).to_frame())
    assert frames[0].equals(frames[1])
    assert frames[0].equals(frames[2])
    assert not frames[0].equals(KIJIMA.simulate(1000, horizon=60, pm_every=7, seed=4).to_frame())


@pytest.mark.parametrize("age", [0, 1e-300, 1e-9, 1, 1e4, 1e12])
@pytest.mark.parametrize("shape", [0.3, 1, 2.5, 20])
def test_waiting_times_are_accurate_at_any_age(age, shape):
    exposure = np.array([1e-12, 0.01, 1, 35])
    work = run_routine(BASELINES["weibull"].inverse, [3.0, shape], {AGE: age, CUMULATIVE: exposure})
    with mpmath.workdps(400):
        a, b = mpmath.mpf(age), mpmath.mpf(shape)
        exact = [float(3 * ((a / 3) ** b + float(e)) ** (1 / b) - a) for e in exposure]
    np.testing.assert_allclose(work[GAP], exact, rtol=1e-12)


@pytest.mark.parametrize(
    ("process", "plan", "message"),
    [
        (imp.NHPP(baseline="loglinear").at(rate=1, slope=1), {"horizon": 1e3}, "exploding"),
        (imp.NHPP().at(scale=1, shape=1e17), {"horizon": 2}, "explodes"),
        (imp.NHPP(baseline="loglinear").at(rate=1, slope=-1), {"failures": 50}, "never fails"),
        (
            imp.NHPP(baseline="loglinear").at(rate=1, slope=-1),
            {"failures": 50, "pm_every": 1},
            "may never fail",
        ),
        (imp.Geometric().at(WEIBULL, ratio=1.2), {"horizon": 1e3}, "explodes"),
        (imp.ARI(1).at(scale=1, shape=0.5, rho=0.9), {"horizon": 1e6}, "negative"),
        (imp.HPP().at(rate=1), {"failures": 10**12}, "raise max_events"),
    ],
)
@pytest.mark.parametrize("systems", [1, 300])
def test_a_process_that_cannot_finish_says_so(process, plan, message, systems):
    with pytest.raises(imp.SimulationError, match=message):
        process.simulate(systems, seed=1, max_events=10**6, **plan)


def test_the_default_limit_stops_an_explosion():
    with pytest.raises(imp.SimulationError, match="10,000,000 events a system"):
        imp.NHPP(baseline="loglinear").at(rate=1, slope=1).simulate(horizon=1e3, seed=1)


def test_a_dying_hazard_runs_to_a_horizon():
    log = imp.NHPP(baseline="loglinear").at(rate=2, slope=-1).simulate(5000, horizon=1e9, seed=1)
    assert abs(log.n_failures / 5000 - 2) < 4 * np.sqrt(2 / 5000)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({}, "when to stop"),
        ({"systems": 0, "failures": 1}, "systems must be"),
        ({"failures": 2.5}, "failures must be"),
        ({"horizon": -1}, "horizon must be"),
        ({"systems": 3, "horizon": [1, 2]}, "one for each system"),
        ({"horizon": 5, "pm_every": 0}, "pm_every must be"),
        ({"horizon": 5, "pm_actions": "minor"}, "pm_every="),
        ({"horizon": 5, "seed": -1}, "seed must be"),
    ],
)
def test_bad_requests(plan, message):
    with pytest.raises(imp.ModelError, match=message):
        KIJIMA.simulate(**plan)
