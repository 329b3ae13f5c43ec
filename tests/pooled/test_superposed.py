import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import imperfect as imp
from imperfect.models.pooled import lattice


def table(events, system=1):
    return pd.DataFrame([(system, *event) for event in events], columns=["system", "time", "event"])


def enumerated(events, law, n, initial="new", keep=1.0):
    """Over every way to give each failure to a component."""
    failures = [time for time, kind in events if kind == "failure"]

    def beyond(t):
        return integrate.quad(law.sf, t, math.inf, epsabs=0)[0] / law.mean()

    def one(own, steady):
        total, age, now = 1.0, 0.0, 0.0
        for time, kind in events:
            fails = kind == "failure" and time in own
            if not steady:
                total *= (law.pdf if fails else law.sf)(age + time - now) / law.sf(age)
            elif fails:
                total, steady = law.sf(time) / law.mean(), False
            age, now = 0.0 if fails else (age + time - now) * (keep if kind == "pm" else 1), time
        return beyond(now) if steady else total

    subsets = [s for k in range(len(failures) + 1) for s in itertools.combinations(failures, k)]
    parts = {
        (own, steady): one(own, steady) for own in subsets for steady in {False, initial != "new"}
    }
    steady = [initial == "stationary" or (initial == "after-repair" and j > 0) for j in range(n)]
    return math.log(
        sum(
            math.prod(
                parts[
                    tuple(t for t, who in zip(failures, whose, strict=True) if who == j), steady[j]
                ]
                for j in range(n)
            )
            for whose in itertools.product(range(n), repeat=len(failures))
        )
    )


FAILURES = [(t, "failure") for t in (0.4, 0.65, 1.1, 1.15, 1.9)]
WITH_PM = sorted([*FAILURES, (0.5, "pm"), (1.1, "pm"), (1.5, "pm"), (2.2, "end")])


@pytest.mark.parametrize("initial", ["new", "after-repair", "stationary"])
@pytest.mark.parametrize(
    ("n", "law"),
    [
        (1, stats.weibull_min(2)),
        (2, stats.weibull_min(0.6)),
        (3, stats.gamma(3, scale=0.4)),
        (7, stats.weibull_min(4, scale=2)),
    ],
)
def test_the_likelihood_is_the_sum_over_all_assignments(n, law, initial):
    systems = [FAILURES, [*FAILURES[:3], (1.6, "end")], [(0.8, "end")]]
    log = pd.concat([table(events, i) for i, events in enumerate(systems)])
    expected = sum(enumerated(events, law, n, initial) for events in systems)
    assert imp.SRP([law] * n, initial=initial).loglik(log) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("rho_pm", [0, 0.6, 1])
def test_the_likelihood_with_pm_is_too(rho_pm):
    law = stats.weibull_min(2.5)
    expected = enumerated(WITH_PM, law, 3, keep=1 - rho_pm)
    assert imp.SRP([law] * 3, rho_pm=rho_pm).loglik(table(WITH_PM)) == pytest.approx(expected)


def test_original_components_far_in_their_tail_do_no_harm():
    events = [(t, "failure") for t in (0.4, 0.9, 1.45, 1.85, 2.4, 2.85, 3.4, 3.9)]
    for law, log in [(stats.lognorm(0.1), events), (stats.gamma(30, scale=0.03), [(2.6, "end")])]:
        expected = enumerated(log, law, 2, "stationary")
        assert imp.SRP([law] * 2, initial="stationary").loglik(table(log)) == pytest.approx(
            expected, abs=1e-5
        )


def test_exponential_components_have_the_likelihood_of_a_poisson_process():
    log = imp.HPP().at(rate=3).simulate(failures=400, seed=1)
    expected = imp.HPP().at(rate=3).loglik(log)
    assert imp.SRP([imp.Exponential(1)] * 3).loglik(log) == pytest.approx(expected, abs=1e-6)


def test_a_thinned_lattice_is_unbiased_away_from_its_reference():
    log = imp.SRP([imp.Weibull(1, 2)] * 5).simulate(failures=14, seed=1)
    other = imp.Weibull(1.1, 2.6)
    exact = imp.SRP([other] * 5).loglik(log)
    thinned = [
        lattice.Lattice.around(log, imp.Weibull(1, 2), 5, 1.0, None, seed, 25)
        for seed in range(300)
    ]
    ratios = np.exp([each.by_system(other, 1.0)[0] - exact for each in thinned])
    assert ratios.std() > 0.01
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(300)


@pytest.mark.parametrize(
    ("n", "shape", "initial", "size"),
    [
        (3, 3.5, "after-repair", {"systems": 3, "failures": 500}),
        (2, 0.7, "new", {"systems": 10, "failures": 200}),
        (8, 2.0, "stationary", {"systems": 150, "horizon": 70}),
        (3, 3.0, "new", {"systems": 60, "horizon": 600, "pm_every": 70}),
    ],
)
@pytest.mark.sweep(every=4)
def test_the_life_of_a_component_is_recovered(n, shape, initial, size):
    model = imp.Superposed(n, initial=initial)
    truth = model.at(scale=100, shape=shape, **({"rho_pm": 0.5} if "pm_every" in size else {}))
    fit = model.fit(truth.simulate(seed=1, **size))
    assert (abs(fit.params - truth.params) < 4 * fit.bse).all()
    assert (fit.bse < 0.15 * fit.params).all()
    assert fit.error < 0.1
    assert ("components age" in fit.summary().verdicts[1]) == (shape > 1)


def test_one_component_is_the_renewal_fit():
    log = imp.datasets.load("simulated_pumps")
    ours, renewal = imp.Superposed(1).fit(log), imp.Renewal().fit(log)
    assert ours.llf == pytest.approx(renewal.llf)
    np.testing.assert_allclose([ours.params, ours.bse], [renewal.params, renewal.bse], rtol=1e-4)


@pytest.mark.sweep
def test_aic_finds_the_number_of_components_and_the_fit_forecasts():
    log = imp.SRP([imp.Weibull(100, 5)] * 3).simulate(8, horizon=600, seed=1)
    ranked = imp.compare(log, ["srp2", "srp3", "srp4", "arainf", "hpp"])
    fit = ranked["fit"].iloc[0]
    assert fit.model.components == 3
    ahead = imp.forecast(fit, horizon=3000, draws=40, futures=400).total
    assert ahead["lower"] < 8 * 3000 * 3 / imp.Weibull(100, 5).mean() < ahead["upper"]
    lower, upper = imp.steady_state(fit).conf_int(draws=60).loc["mean", ["lower", "upper"]]
    assert lower < imp.Weibull(100, 5).mean() / 3 < upper


@pytest.mark.parametrize(("n", "shape", "states"), [(12, 2, 4), (12, 3.5, 30), (60, 2.5, 20)])
def test_a_sum_that_is_too_rough_is_no_estimate(n, shape, states):
    log = imp.SRP([imp.Weibull(1, shape)] * n).simulate(10, failures=150, seed=1)
    with pytest.warns(imp.ImperfectWarning, match=f"too many to sum.*states= from {states}"):
        assert not imp.Superposed(n, states=states).fit(log).converged


def test_mistakes_are_named():
    late = imp.read_log(table([(5, "start"), (7, "failure"), (8, "failure"), (9.5, "failure")]))
    with pytest.raises(imp.ModelError, match="entered observation in service"):
        imp.Superposed(2).fit(late)
    with pytest.raises(imp.ModelError, match="only from new"):
        imp.Superposed(2, initial="stationary").fit(table(WITH_PM))
    with pytest.raises(imp.ModelError, match="no option frailty="):
        imp.Superposed(2, frailty="gamma")
    with pytest.raises(imp.FitError, match="too few failures"):
        imp.Superposed(2).fit(table(FAILURES[:1]))
    with pytest.raises(imp.ModelError, match="cannot keep tied"):
        imp.Superposed(2).fit(imp.Log.from_gaps([1, 0, 2, 3]), ties="keep")
