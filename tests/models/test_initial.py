import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import imperfect as imp
from imperfect.baselines import BASELINES
from imperfect.core.hazard import Step
from imperfect.renewal import repairs_only
from imperfect.renewal.repairs_only import Chains
from tests import plain

STATION, SIGNAL = imp.datasets.load("brumunddal"), imp.datasets.load("signal_012110")
LATE = plain.table(("a", 5, "start"), ("a", 6, "failure"), ("a", 8, "end"), ("b", 2, "failure"))


def printed(alpha, shape, **rest):
    return {"scale": alpha ** (-1 / shape), "shape": shape, **rest}


@pytest.mark.parametrize(
    ("family", "initial", "log", "values", "expected", "digits"),
    [
        (imp.ARAInf, "new", STATION, {"scale": 1000, "shape": 2, "rho": 0.5}, -211.012884, 6),
        (
            imp.ARAInf,
            "after-repair",
            STATION,
            {"scale": 1000, "shape": 2, "rho": 0.5},
            -214.504327,
            6,
        ),
        (
            imp.ARAInf,
            "stationary",
            STATION,
            {"scale": 1000, "shape": 2, "rho": 0.5},
            -219.052212,
            6,
        ),
        (imp.BrownProschan, "new", SIGNAL, {"scale": 500, "shape": 2, "p": 0.4}, -56.665234, 6),
        (
            imp.BrownProschan,
            "after-repair",
            SIGNAL,
            {"scale": 500, "shape": 2, "p": 0.4},
            -54.847486,
            6,
        ),
        (imp.ARAInf, "after-repair", SIGNAL, printed(3.34e-10, 2.9737, rho=0.1577), -54.1286, 4),
        (
            imp.BrownProschan,
            "after-repair",
            SIGNAL,
            printed(3.27e-10, 3.3571, p=0.4113),
            -54.7460,
            4,
        ),
        (imp.ARAInf, "after-repair", STATION, printed(1.1833e-5, 1.46, rho=0.59), -176.59, 2),
    ],
)
def test_independently_computed_log_likelihoods(family, initial, log, values, expected, digits):
    assert family(initial=initial).at(values).loglik(log) == pytest.approx(
        expected, abs=10.0**-digits
    )


def test_the_maxima_for_signal_012110():
    fit = imp.BrownProschan(initial="after-repair").fit(SIGNAL)
    assert fit.llf == pytest.approx(-54.2006, abs=1e-4)
    assert fit.params[["shape", "p"]].tolist() == pytest.approx([2.3900, 0.3232], abs=1e-3)
    ridge = imp.ARAInf(initial="after-repair").fit(SIGNAL)
    assert ridge.llf == pytest.approx(-53.99, abs=5e-3)
    assert ridge.status["rho"] == "flat"


def test_the_maxima_for_brumunddal_and_what_the_summary_makes_of_them():
    after, stationary = (imp.ARAInf(initial=i).fit(STATION) for i in ("after-repair", "stationary"))
    assert after.llf == pytest.approx(-171.0395, abs=1e-4)
    assert after.params[["shape", "rho"]].tolist() == pytest.approx([0.673, 0.981], abs=1e-3)
    assert stationary.llf == pytest.approx(-172.17, abs=0.01)
    assert stationary.params["rho"] > 0.99
    for fit in (after, stationary):
        assert "The data do not pin down rho" in str(fit.summary())
        assert fit.conf_int().loc["rho"].tolist() == [0, 1]


@pytest.mark.parametrize("rho", [0.001, 0.02, 0.5, 0.98])
@pytest.mark.parametrize("shape", [0.5, 1.5, 10])
def test_the_mean_age_at_a_failure_against_the_product_formula(shape, rho):
    q, r = (1 - rho) ** shape, 1 / shape
    k = np.arange(1, 100_000)
    expected = special.gamma(1 + r) * np.prod((1 - q ** (k + r)) / (1 - q**k))
    repair = Step(np.zeros(1), np.array([1 - rho]))
    with np.errstate(all="ignore"):
        chains = Chains(BASELINES["weibull"], np.array([[1, shape]], float), np.zeros(1), repair)
        ages, weights = repairs_only.rule(chains, True, 24, 640)
    assert (ages * weights).sum() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("shape", [0.6, 3])
@pytest.mark.parametrize(
    ("baseline", "law"),
    [("weibull", stats.weibull_min), ("gamma", stats.gamma), ("lognormal", stats.lognorm)],
)
def test_a_stationary_renewal_process_starts_with_the_equilibrium_law(baseline, law, shape):
    life = law(1 / shape if baseline == "lognormal" else shape, scale=2)
    log = imp.Log.from_gaps([[0.7, 2.0], [3.1, 0.4]])
    expected = (
        life.logsf([0.7, 3.1]).sum() - 2 * math.log(life.mean()) + life.logpdf([2.0, 0.4]).sum()
    )
    process = imp.Renewal(baseline=baseline, initial="stationary").at(scale=2, shape=life.args[0])
    assert process.loglik(log) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("initial", ["after-repair", "stationary"])
@pytest.mark.parametrize("baseline", ["weibull", "loglinear"])
@pytest.mark.parametrize(
    ("family", "own"), [(imp.ARAInf, {"rho": 0.4}), (imp.BrownProschan, {"p": 0.4})]
)
def test_frailty_moves_the_steady_state_with_it(family, own, baseline, initial):
    """A frailty of z is the same as another scale or rate, which gives a second route."""
    log = imp.Log.from_gaps([[0.4, 0.3, 0.5], [2.0]], censored=True)

    def at(z):
        return own | (
            {"scale": z**-0.5, "shape": 2} if baseline == "weibull" else {"rate": z, "slope": 0.5}
        )

    expected, model = 0.0, family(baseline=baseline, initial=initial)
    u = np.arange(-6, 3, 0.25)
    for system in (1, 2):
        one = imp.read_log(log.to_frame().query(f"system == {system}"))
        logs = [model.at(at(math.exp(x))).loglik(one) for x in u]
        expected += special.logsumexp(
            logs + stats.gamma.logpdf(np.exp(u), 4, scale=0.25) + u
        ) + math.log(0.25)
    process = family(baseline=baseline, initial=initial, frailty="gamma").at(
        at(1), frailty_var=0.25
    )
    assert process.loglik(log) == pytest.approx(expected, abs=1e-4)


STEADY = [
    (imp.ARAInf, {"rho": 0.4, "rho_pm": 0.6}),
    (imp.BrownProschan, {"p": 0.3, "p_pm": 0.6}),
    (imp.Renewal, {}),
]


@pytest.mark.parametrize("pm_every", [None, 1.5])
@pytest.mark.parametrize("initial", ["after-repair", "stationary"])
@pytest.mark.parametrize(("family", "own"), STEADY)
def test_a_simulated_start_is_like_a_cut_from_a_long_history(family, own, initial, pm_every):
    values, n = own | {"scale": 1, "shape": 2.5}, 6000
    long = family().at(values).simulate(n, failures=90, pm_every=pm_every, seed=1)
    times = long.time[long.kind == 0].reshape(n, 90)
    cut = times[:, 80] if initial == "after-repair" else np.random.default_rng(0).uniform(15, 18, n)
    waits = np.where(times > cut[:, None], times, np.inf).min(axis=1) - cut
    log = family(initial=initial).at(values).simulate(n, failures=1, pm_every=pm_every, seed=2)
    assert stats.ks_2samp(log.end, waits).pvalue > 1e-4


@pytest.mark.parametrize("initial", ["after-repair", "stationary"])
@pytest.mark.parametrize(("family", "own"), STEADY)
def test_survival_from_a_start_under_pm_against_a_long_simulation(family, own, initial):
    """No failure for 0.6 when the next PM is due in 0.7 to 0.8, of a period of 1."""
    values = own | {"scale": 1, "shape": 2.5}
    log = family().at(values).simulate(200, horizon=4020, pm_every=1, seed=1)
    failed = log.kind == 0
    times = (log.time + 5000 * np.repeat(np.arange(200), np.diff(log.offsets)))[failed]
    if initial == "after-repair":
        starts = times[(np.abs(times % 1 - 0.25) < 0.05) & (np.abs(times % 5000 - 2010) < 2000)]
    else:
        starts = (5000 * np.arange(200)[:, None] + np.arange(20, 4000, 8) + 0.25).ravel()
    survived = times[np.searchsorted(times, starts, side="right")] - starts > 0.6

    process = family(initial=initial, pm_every=1).at(values)
    until_pm = [(1, 0.75, "pm")]
    # The filter's intensity along the way, integrated, gives the survival to 0.6.
    fit = process.model.fit(plain.table(*until_pm, (1, 0.8, "failure")), fixed=process.params)
    path = fit.intensity(points=149).query("time < 0.6001")
    expected = math.exp(-integrate.trapezoid(path["before"], path["time"]))
    assert abs(survived.mean() - expected) < 4 * stats.sem(survived) + 2e-3


def test_perfect_pm_and_minimal_repair_make_the_age_the_time_since_pm():
    values = {"scale": 1.0, "shape": 2.5}
    log = plain.table(
        (1, 0.2, "failure"), (1, 0.7, "pm"), (1, 1.5, "failure"), (1, 2.7, "pm"), (2, 0.5, "end")
    )
    (known, _), model = plain.histories(log), imp.NHPP(pm="perfect", initial="stationary")
    # The second system saw no PM, so it started within 1.5 of the last one.
    unknown = mp.quad(lambda a: mp.exp(a**2.5 - (a + 0.5) ** 2.5), [0, 1.5]) / 1.5
    expected = plain.system_loglik(model, values, known, start=1.3) + math.log(unknown)
    assert model.at(values).loglik(log) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("family", "own"),
    [
        (imp.ARA1, {"rho": 0.5}),
        (lambda **o: imp.ARA(2, **o), {"rho": 0.5}),
        (imp.ARAInf, {"rho": 0.5}),
        (imp.BrownProschan, {"p": 0.5}),
        (imp.Geometric, {"ratio": 1.2}),
        (lambda **o: imp.ARI(2, **o), {"rho": 0.5}),
    ],
)
def test_a_known_virtual_age(family, own):
    values, log = (
        own | {"scale": 2, "shape": 2.5},
        imp.Log.from_gaps([[0.5, 0.2, 0.6, 0.1], [1.0, 0.3]]),
    )
    model = family(initial={1: 3.0, 2: 0.5})
    pairs = zip(plain.histories(log), (3.0, 0.5), strict=True)
    expected = sum(plain.system_loglik(model, values, history, age) for history, age in pairs)
    assert model.at(values).loglik(log) == pytest.approx(expected)

    if "p" not in own:
        simulated = family(initial=3).at(values).simulate(1500, failures=4, seed=1)
        spans = [
            h
            for rows in plain.histories(simulated)
            for _, h in plain.terms(model, values, rows, 3.0)
        ]
        assert stats.kstest(spans, "expon").pvalue > 1e-4


def test_late_entry_is_exact_for_poisson_models():
    expected = math.log(2 * 6) - (8**2 - 5**2) + math.log(2 * 2) - 2**2
    assert imp.NHPP().at(scale=1, shape=2).loglik(LATE) == pytest.approx(expected)
    assert imp.HPP().fit(LATE).params["rate"] == pytest.approx(2 / 5)


@pytest.mark.parametrize(
    "model", [imp.Renewal(), imp.ARA1(), imp.BrownProschan(), imp.Geometric(), imp.ARI(1)], ids=repr
)
def test_late_entry_needs_a_choice_for_the_others(model):
    with pytest.raises(imp.ModelError, match=r"system a at age 5.*initial='stationary'"):
        model.fit(LATE)
    assert "initial=" in imp.compare(LATE, [model, "hpp"]).loc[model.name, "note"]


def test_the_choice_applies_to_the_late_systems_only():
    def loglik(initial, log):
        return imp.ARAInf(initial=initial).at(scale=3, shape=2, rho=0.5).loglik(log)

    late, new = imp.Log.from_gaps([1, 2], censored=True), imp.Log.from_gaps([2])
    for chosen, same in (("stationary", "stationary"), ("age", 5), ("new", "new"), (1.5, 1.5)):
        assert loglik(chosen, LATE) == pytest.approx(loglik(same, late) + loglik("new", new))


def test_starts_without_meaning_are_refused():
    uneven = plain.table(
        *[(1, t, "pm") for t in (1, 2, 3, 9)], *[(1, t, "failure") for t in (4, 5, 7, 8)]
    )
    with pytest.raises(imp.ModelError, match=r"strays.*pm_every="):
        imp.ARAInf(initial="stationary").fit(uneven)
    with pytest.raises(imp.ModelError, match="finite memory"):
        imp.ARAInf(initial="stationary", pm="ara1", pm_every=1).fit(uneven)
    with pytest.raises(imp.ModelError, match="no steady state"):
        imp.ARAInf(initial="stationary").at(scale=1, shape=2, rho=0).loglik(SIGNAL)
    with pytest.raises(imp.SimulationError, match="no steady state"):
        imp.Renewal(baseline="loglinear", initial="stationary").at(rate=1, slope=-1).simulate(
            horizon=1
        )
    with pytest.raises(imp.ModelError, match="no age for system 2"):
        imp.ARA1(initial={1: 4}).fit(STATION)
    with pytest.raises(imp.ModelError, match="initial must be"):
        imp.ARA1(initial=-1)


def test_pm_before_observation_counts_where_none_was_seen():
    model = imp.ARAInf(initial="stationary")
    truth = model.at(scale=60, shape=3, rho=0.1, rho_pm=0.9)
    fleet = truth.simulate(40_000, horizon=50, pm_every=100, seed=1).to_frame()
    kinds = fleet.groupby("system").size()
    without_pm = kinds.drop(fleet.query("event == 'pm'")["system"]) == 1
    process = imp.ARAInf(initial="stationary", pm_every=100).at(truth.params)
    quiet = math.exp(process.loglik(plain.table((1, 50, "end"))))
    assert abs(without_pm.mean() - quiet) < 4 * stats.sem(without_pm)

    log = truth.simulate(5, horizon=[250, 20, 30, 10, 40], pm_every=100, seed=1)
    fit = model.fit(log, fixed=truth.params)
    parts = [fit.loglik(rows) for _, rows in log.to_frame().groupby("system")]
    assert sum(parts) == pytest.approx(fit.llf, abs=0.02)


def test_a_large_frailty_variance_with_a_steady_start():
    log, values = plain.table((1, 4, "end")), {"slope": 1.5, "p": 0.4}
    u, plain_model = (
        np.arange(-16, 3, 0.25),
        imp.BrownProschan(baseline="loglinear", initial="stationary"),
    )
    logs = [plain_model.at(values, rate=0.3 * math.exp(x)).loglik(log) for x in u]
    expected = special.logsumexp(logs + u - np.exp(u)) + math.log(0.25)
    model = imp.BrownProschan(baseline="loglinear", initial="stationary", frailty="gamma")
    assert model.at(values, rate=0.3, frailty_var=1).loglik(log) == pytest.approx(
        expected, abs=1e-2
    )


@pytest.mark.parametrize("initial", ["after-repair", "stationary"])
@pytest.mark.parametrize(("family", "own"), STEADY)
@pytest.mark.parametrize("first_pm", [0.999, 0.95, 0.83, 0.4])
@pytest.mark.sweep(every=5)
def test_frailty_under_pm_is_a_mixture_of_scales(family, own, initial, first_pm):
    """Soon after a perfect PM the age has only a few possible values."""
    log, options = (
        plain.table((1, 0.3, "failure"), (1, first_pm, "pm")),
        {"initial": initial, "pm_every": 1},
    )
    u = np.arange(-4.5, 2.2, 0.35)
    logs = [family(**options).at(own, scale=math.exp(-x / 2.5), shape=2.5).loglik(log) for x in u]
    expected = special.logsumexp(
        logs + stats.gamma.logpdf(np.exp(u), 4, scale=0.25) + u
    ) + math.log(0.35)
    process = family(frailty="gamma", **options).at(own, scale=1, shape=2.5, frailty_var=0.25)
    assert process.loglik(log) == pytest.approx(expected, abs=5e-3)
