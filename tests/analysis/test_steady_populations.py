"""The steady state of systems that differ, and under PM."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import imperfect as imp
from imperfect.logs import FAILURE

BP = imp.BrownProschan().at(scale=1, shape=2, p=0.5)


def bp_mean(p, shape):
    return p ** (1 - 1 / shape) * math.gamma(1 + 1 / shape)


def test_frailty_gives_two_means():
    one = imp.steady_state(imp.ARAInf().at(scale=1, shape=3.5, rho=0.5)).mean
    process = imp.ARAInf(frailty="gamma").at(scale=1, shape=3.5, rho=0.5, frailty_var=0.5)
    steady, frailty = imp.steady_state(process), stats.gamma(2, scale=0.5)
    assert steady.mean == pytest.approx(0.526320, abs=5e-7)  # Example 4.1.1
    assert steady.mean == pytest.approx(one * frailty.expect(lambda z: z ** (-1 / 3.5)), rel=1e-8)
    assert steady.rate == pytest.approx(frailty.expect(lambda z: z ** (1 / 3.5)) / one, rel=1e-8)
    assert one < steady.harmonic_mean < steady.mean
    assert "average of the systems' means" in repr(steady)


def test_brown_proschan_with_frailty_against_its_formulas():
    p, k, x = 0.75, 0.8, np.array([0.1, 1.0, 8.0])
    steady = imp.steady_state(
        imp.BrownProschan(frailty="gamma").at(BP.params, p=p, frailty_var=1 / k)
    )
    assert steady.age_after_repair.sf(x) == pytest.approx(
        (1 - p) * (1 + p * x**2 / k) ** -k, abs=1e-7
    )

    def survival(v):  # 4.37, with Λ(v) for its Λ(x)
        return p * 2 * (x + v) * (1 + ((x + v) ** 2 - (1 - p) * v**2) / k) ** (-k - 1)

    assert steady.interval.sf(x) == pytest.approx(
        integrate.quad_vec(survival, 0, np.inf)[0], abs=1e-7
    )
    assert steady.mean < steady.interval.var() == math.inf


def test_frailty_narrower_or_wider_than_the_age_itself():
    for rho, variance in (0.001, 0.5), (0.5, 1e-4):
        values = {"scale": 1, "shape": 2, "rho": rho}
        one = imp.steady_state(imp.ARAInf().at(values)).age_after_repair
        mixed = imp.steady_state(imp.ARAInf(frailty="gamma").at(values, frailty_var=variance))
        x, frailty = one.median(), stats.gamma(1 / variance, scale=variance)
        z = np.linspace(*frailty.interval(1 - 1e-10), 40_001)
        expected = integrate.simpson(one.sf(x * np.sqrt(z)) * frailty.pdf(z), x=z)
        assert mixed.age_after_repair.sf(x) == pytest.approx(expected, abs=1e-6)


def test_frailty_with_a_baseline_that_is_no_power():
    model = imp.BrownProschan(baseline="loglinear", frailty="gamma")
    steady = imp.steady_state(model.at(rate=1, slope=1, p=0.5, frailty_var=0.4))
    expected = integrate.quad(lambda x: 0.5 * (1 + 0.2 * math.expm1(x)) ** -2.5, 0, 60)[0]
    assert steady.mean == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "population",
    [
        imp.BrownProschan(frailty="gamma").at(scale=1, shape=1.5, p=0.75, frailty_var=1.5),
        imp.ARAInf(frailty="gamma").at(scale=1, shape=0.75, rho=0.5, frailty_var=1),
        imp.Renewal(frailty="gamma", baseline="lognormal").at(scale=1, shape=1, frailty_var=0.1),
        BP.at(shape=0.5).varying(p=stats.beta(1, 3)),
        BP.varying(scale=stats.pareto(0.9)),
    ],
    ids=repr,
)
def test_an_infinite_mean_is_reported_as_such(population):
    steady = imp.steady_state(population)
    assert steady.mean == math.inf
    assert 0 < steady.rate < math.inf
    assert "infinite" in repr(steady)


def test_two_crews():
    steady = imp.steady_state(BP.varying(p={0.2: 1, 0.8: 1}))
    means = np.array([bp_mean(0.2, 2), bp_mean(0.8, 2)])
    assert (steady.mean, steady.harmonic_mean) == pytest.approx((means.mean(), stats.hmean(means)))
    assert steady.age_after_repair.atom == pytest.approx(0.5)
    crews = [imp.steady_state(BP.at(p=p)) for p in (0.2, 0.8)]
    assert steady.spread.sf(1) == pytest.approx(np.mean([crew.spread.sf(1) for crew in crews]))
    within = np.mean([crew.autocorrelation(2) * crew.interval.var() for crew in crews])
    assert steady.autocorrelation(2) == pytest.approx(
        (within + means.var()) / steady.interval.var()
    )
    assert imp.steady_state(BP.varying(p=[0.2, 0.8])).mean == pytest.approx(steady.mean)


@pytest.mark.parametrize(("a", "b", "shape"), [(2, 2, 3), (0.125, 0.125, 3), (1.2, 3, 0.5)])
def test_a_beta_distributed_p(a, b, shape):
    model = imp.BrownProschan(heterogeneity="beta")
    steady = imp.steady_state(
        model.at(scale=1, shape=shape, p=a / (a + b), p_dispersion=1 / (a + b + 1))
    )
    expected = special.beta(a + 1 - 1 / shape, b) / special.beta(a, b) * math.gamma(1 + 1 / shape)
    assert steady.mean == pytest.approx(expected, rel=1e-8)
    x = np.array([0.5, 2.0])
    aged = b / (a + b) * special.hyp1f1(a, a + b + 1, -(x**shape))
    assert steady.age_after_repair.sf(x) == pytest.approx(aged, abs=1e-6)


def test_a_pareto_distributed_shape():
    p, k = 0.5, 2
    steady = imp.steady_state(BP.varying(shape=stats.pareto(k)))
    expected = p * k * integrate.quad(lambda t: p**-t * math.gamma(1 + t) * t ** (k - 1), 0, 1)[0]
    assert steady.mean == pytest.approx(expected, rel=1e-8)  # 4.55
    aged = stats.pareto(k).expect(lambda shape: (1 - p) * math.exp(-p * 0.7**shape))
    assert steady.age_after_repair.sf(0.7) == pytest.approx(aged, abs=1e-6)


def test_covariates_stretch_time():
    process = imp.ARAInf(covariates="load").at(scale=1, shape=2, rho=0.5, load=math.log(4))
    assert imp.steady_state(process, covariates={"load": 1}).mean == pytest.approx(0.5398448756 / 2)
    fleet = imp.steady_state(process, covariates={"load": [0, 1]})
    assert fleet.mean == pytest.approx(0.5398448756 * 0.75)


def test_minimal_repair_under_pm_in_closed_form():
    steady = imp.steady_state(imp.NHPP(pm="arainf").at(scale=1, shape=3, rho_pm=0.4), pm_every=0.5)
    assert steady.rate == pytest.approx((1.25**3 - 0.75**3) / 0.5, rel=1e-7)
    assert steady.error < 1e-6
    age = steady.virtual_age
    assert 0 < age.error < 2e-3
    assert age.cdf([0.74, 0.9, 1.26]) == pytest.approx([0, 0.3, 1], abs=4 * age.error)
    assert age.pdf(1.0) == pytest.approx(2, rel=0.05)
    first = steady.nth_interval(1)
    assert first.sf(0.7) == pytest.approx(math.exp(-(2 * 0.5**3 - 0.3**3)), abs=4 * first.error)


@pytest.mark.parametrize(
    ("process", "actions"),
    [
        (imp.BrownProschan().at(scale=1, shape=2.5, p=0.3, p_pm=0.6), None),
        (imp.ARA1(pm="arainf").at(scale=1, shape=2.5, rho=0.5, rho_pm=0.6), None),
        (
            imp.ARAInf(actions={"a": "arainf", "b": "perfect"}).at(
                scale=1, shape=2.5, rho=0.3, rho_a=0.2
            ),
            ["a", "a", "b"],
        ),
    ],
    ids=["bp", "ara1", "cycle"],
)
@pytest.mark.sweep(every=3)
def test_the_steady_state_under_pm_against_the_simulator(process, actions):
    plan, n = {"pm_every": 0.7, "pm_actions": actions}, 20_000
    steady, rng = imp.steady_state(process, **plan), np.random.default_rng(1)
    log = process.simulate(n, horizon=45, seed=1, **plan)
    owner = np.repeat(np.arange(n), np.diff(log.offsets))[log.kind == FAILURE]
    times = log.time[log.kind == FAILURE] + 100 * owner
    rates = np.bincount(owner[(times % 100 > 21) & (times % 100 < 42)], minlength=n) / 21
    allowed = 4 * math.hypot(stats.sem(rates), steady.error * steady.rate)
    assert steady.rate == pytest.approx(rates.mean(), abs=allowed)

    moments = 100 * np.arange(n) + rng.uniform(21, 25.2, n)
    cycle = np.searchsorted(times, moments)
    later = np.searchsorted(times, 100 * np.arange(n)) + 18
    samples = {
        "residual_life": times[cycle] - moments,
        "time_since_repair": moments - times[cycle - 1],
        "spread": times[cycle] - times[cycle - 1],
        "interval": times[later + 1] - times[later],
    }
    for name, sample in samples.items():
        assert stats.kstest(sample, getattr(steady, name).cdf).pvalue > 1e-4, name
    seen = np.corrcoef(samples["interval"], times[later + 2] - times[later + 1])[0, 1]
    assert steady.autocorrelation() == pytest.approx(seen, abs=4.5 / math.sqrt(n))
    grown = steady.age_at_cycle_end.mean() - steady.age_at_cycle_start.mean()
    assert 0 < grown < steady.spread.mean()


def test_pm_that_cannot_give_a_steady_state():
    with pytest.raises(imp.ModelError, match="neither it nor a repair"):
        imp.steady_state(imp.ARA1().at(scale=1, shape=2, rho=0.5, rho_pm=0.5), pm_every=1)
    with pytest.raises(imp.ModelError, match="may explode"):
        imp.steady_state(imp.Geometric(pm="perfect").at(scale=1, shape=2, ratio=1.1), pm_every=1)
    with pytest.raises(imp.ModelError, match=r"assume=\{'p_pm'"):
        imp.steady_state(BP, pm_every=1)


@pytest.mark.sweep
def test_the_simulated_mean_under_pm_with_strong_frailty():
    model, plan = imp.ARA1(pm="perfect", frailty="gamma"), {"pm_every": 1}
    steady = imp.steady_state(model.at(scale=1, shape=1, rho=0.5, frailty_var=0.7), **plan)
    assert (steady.mean, steady.rate) == pytest.approx((1 / 0.3, 1))
    # With rho = 1 and perfect PM, ARA1 is a renewal process, which has an equation.
    values = {"scale": 1, "shape": 2.5, "frailty_var": 0.7}
    steady = imp.steady_state(model.at(values, rho=1), **plan)
    exact = imp.steady_state(imp.Renewal(pm="perfect", frailty="gamma").at(values), **plan)
    assert steady.error < 0.005
    assert (steady.mean, steady.rate) == pytest.approx(
        (exact.mean, exact.rate), rel=4 * steady.error
    )


def test_a_simulated_mean_that_misses_the_least_frail_warns():
    process = imp.ARAInf(pm="ara1", frailty="gamma").at(
        scale=1, shape=2.5, rho=0.5, rho_pm=0.5, frailty_var=0.5
    )
    with pytest.warns(imp.ImperfectWarning, match="too low"):
        assert imp.steady_state(process, pm_every=1).mean < math.inf


@pytest.mark.parametrize("rho_pm", [0.001, 0.02])
def test_frequent_weak_pm_with_nearly_minimal_repair(rho_pm):
    process, age = imp.ARAInf().at(scale=1, shape=3, rho=1e-12, rho_pm=rho_pm), 0.01 / rho_pm
    rate = (age**3 - (age - 0.01) ** 3) / 0.01
    assert imp.steady_state(process, pm_every=0.01).rate == pytest.approx(rate, rel=1e-6)
