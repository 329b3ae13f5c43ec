"""The manual's trend-renewal process has all that the package's models have, and it is right."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import integrate, optimize, stats

import imperfect as imp
from imperfect.core.structure import OWN_MODELS
from imperfect.models import Effect, NumPyModel, Parameter, Traits
from tests.manual import SOURCE, TRUTH, TrendRenewal


@pytest.fixture(scope="module")
def fit():
    return TrendRenewal().fit(TrendRenewal().at(TRUTH).simulate(20, horizon=500, seed=1))


def sums(log, scale, shape, regularity):
    """For each system: its log-intensities at failures, its integrated intensity, its failures."""
    for _, own in log.to_frame().groupby("system"):
        time, failed = own["time"].to_numpy(), (own["event"] == "failure").to_numpy()
        gaps, law = np.diff((time / scale) ** shape, prepend=0), stats.weibull_min(regularity)
        trend = np.log(shape / scale * (time / scale) ** (shape - 1))
        log_rates = (law.logpdf(gaps) - law.logsf(gaps) + trend)[failed]
        yield log_rates.sum(), -law.logsf(gaps).sum(), failed.sum()


def loglik(log, *values):
    return sum(rates - integral for rates, integral, _ in sums(log, *values))


def test_it_is_short_and_its_imports_are_public():
    assert len([line for line in SOURCE.splitlines() if line.strip()]) <= 40
    assert {"Null", "NumPyModel", "Parameter", "Traits"} <= set(imp.models.__all__)


def test_the_fit_is_the_maximum_of_the_textbook_likelihood(fit):
    best = optimize.minimize(
        lambda x: -loglik(fit.log, *np.exp(x)), np.log([100, 1.5, 2]), method="Nelder-Mead"
    )
    assert fit.llf == pytest.approx(loglik(fit.log, *fit.params), abs=1e-8)
    np.testing.assert_allclose(fit.params, np.exp(best.x), rtol=1e-3)


def test_an_interval_ends_where_the_profile_has_fallen_by_its_cutoff(fit):
    for end in fit.conf_int(method="profile").loc["regularity", ["lower", "upper"]]:
        held = TrendRenewal().fit(fit.log, fixed={"regularity": end})
        assert 2 * (fit.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


def test_frailty_and_covariates_multiply_the_intensity():
    model = TrendRenewal(frailty="gamma", covariates="load")
    truth, load = TRUTH | {"frailty_var": 0.4, "load": 0.5}, np.linspace(-1, 1, 60)
    log = model.at(truth).simulate(horizon=400, covariates={"load": load}, seed=2)
    total, z = 0.0, np.linspace(1e-9, 15, 20_001)
    for (rates, integral, n), factor in zip(
        sums(log, *TRUTH.values()), np.exp(0.5 * load), strict=True
    ):
        given = (z * factor) ** n * np.exp(-z * factor * integral)
        total += rates + np.log(integrate.simpson(given * stats.gamma.pdf(z, 2.5, scale=0.4), x=z))
    assert model.at(truth).loglik(log) == pytest.approx(total, abs=1e-5)
    found = model.fit(log)
    assert ((found.params - pd.Series(truth)).abs() < 4 * found.bse).all()


def test_its_tests_and_its_summary_are_its_own(fit):
    table = imp.lr_tests(fit, replicates=19, seed=1)
    poisson = imp.NHPP().fit(fit.log).llf
    assert table.loc["poisson", "statistic"] == pytest.approx(2 * (fit.llf - poisson), abs=1e-4)
    renewal = imp.Renewal().fit(fit.log).llf
    assert table.loc["no-trend", "statistic"] == pytest.approx(2 * (fit.llf - renewal), abs=1e-4)
    assert "rises with age" in str(fit.summary())
    assert imp.compare(fit.log, [imp.ARAInf(), TrendRenewal()])["fit"].iloc[0].llf == fit.llf


def test_the_forecast(fit):
    scale, shape, k = fit.params
    table = imp.forecast(fit.process, fit.log, horizon=10, seed=1)
    events = fit.log.to_frame()
    last = events[events["event"] == "failure"].groupby("system")["time"].max().to_numpy()
    now, then = (((t / scale) ** shape - (last / scale) ** shape) for t in (500, 510))
    trend = shape / scale * (500 / scale) ** (shape - 1)
    np.testing.assert_allclose(table["intensity"], k * now ** (k - 1) * trend, rtol=1e-8)
    np.testing.assert_allclose(table["p_failure"], -np.expm1(now**k - then**k), rtol=1e-6)


def test_age_replacement_goes_by_the_first_life_and_not_by_the_baseline():
    life = stats.weibull_min(1.5 * 2, scale=100)

    def cost(age):
        return (1 + 4 * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0]

    policy = imp.policies.AgeReplacement(repair_cost=5, replacement_cost=1)
    best = policy.optimize(TrendRenewal().at(TRUTH))
    least = optimize.minimize_scalar(cost, bounds=(10, 200))
    assert best.cost == pytest.approx(least.fun, abs=4 * best.stderr + 1e-6)
    assert cost(best.optimum) == pytest.approx(least.fun, rel=0.005)


def test_what_is_not_known_is_refused():
    with pytest.raises(imp.ModelError, match="steady state"):
        imp.steady_state(TrendRenewal().at(TRUTH)).mean  # noqa: B018


def test_plots(fit):
    scale, shape, k = fit.params
    path = fit.intensity(points=3)
    first = path[(path["system"] == 1) & (path["time"] <= fit.log.time[0])]
    time = first["time"].to_numpy()[1:]
    expected = shape * k / scale * (time / scale) ** (shape * k - 1)
    np.testing.assert_allclose(first["before"].to_numpy()[1:], expected)
    for plot in imp.plot.intensity, imp.plot.residuals:
        assert np.ravel(plot(fit))[0].has_data()
    pyplot.close("all")


def test_it_is_saved_by_name_and_loading_imports_nothing(fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    fit.save(path)
    monkeypatch.setitem(OWN_MODELS, "TrendRenewal", TrendRenewal)
    again = imp.load(path)
    assert type(again.model) is TrendRenewal
    pd.testing.assert_frame_equal(again.conf_int(), fit.conf_int())

    (tmp_path / "planted.py").write_text("class Trend: pass")
    monkeypatch.syspath_prepend(tmp_path)
    for name in "Trend", "planted.Trend", "planted":
        type(name, (TrendRenewal,), {"__module__": "planted"})().at(TRUTH).save(path)
        del OWN_MODELS[name]
        with pytest.raises(imp.FileError, match=r"[Dd]efine"):
            imp.load(path)
    assert "planted" not in sys.modules


class Scar(NumPyModel):
    """A repair takes off a share of the age, and adds some damage."""

    repair = Effect(
        "mend", (Parameter("share", bounds=(0.0, 1.0), start=0.5), Parameter("scar", positive=True))
    )

    def intensity(self, p, state, gap):
        return p.baseline.log_rate(state[0] + gap), p.baseline.cumulative_intensity(state[0], gap)

    def maintain(self, p, state, gap, done):
        age = state[0] + gap
        return [np.where(done, (1 - p.share) * age + p.scar, age)]


def test_an_effect_with_two_parameters_has_them_again_for_pm():
    life = {"scale": 100.0, "shape": 3.0}
    process = Scar().at(life, share=0.4, scar=10.0, share_pm=0.9, scar_pm=2.0)
    log = process.simulate(3, horizon=400, pm_every=70, seed=1)
    total, law = 0.0, stats.weibull_min(3, scale=100)
    for _, own in log.to_frame().groupby("system"):
        age = 0.0
        for gap, event in zip(np.diff(own["time"], prepend=0), own["event"], strict=True):
            total += (law.logpdf if event == "failure" else law.logsf)(age + gap) - law.logsf(age)
            age = 0.6 * (age + gap) + 10 if event == "failure" else 0.1 * (age + gap) + 2
    assert process.loglik(log) == pytest.approx(total)


def test_a_long_run_that_is_not_known_to_settle_says_so():
    policy = imp.policies.BlockReplacement(period=100, repair_cost=5, replacement_cost=1)
    result = policy.evaluate(TrendRenewal().at(TRUTH, shape=1.0))
    assert result.cost_without == pytest.approx(5 / (100 * stats.weibull_min(2).mean()), rel=0.01)
    assert "reference-may-drift" in [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"maintain": lambda self, p, state, gap, done: state[0] + gap}, r"maintain .*\[age\]"),
        ({"maintain": lambda *_: None}, "maintain must return"),
        ({"intensity": lambda self, p, state, gap: gap}, "intensity must return"),
        ({"state": "age"}, "state must be names"),
        ({"own_parameters": Parameter("a")}, "add a comma"),
        ({"own_parameters": (Parameter("baseline"),)}, "p.baseline is taken"),
        ({"repair": "arainf"}, "must be an Effect"),
        ({"traits": Traits(virtual_age=True)}, "shrinks=True and memory="),
    ],
)
def test_a_slip_is_named(slip, message):
    values, log = {"scale": 1, "shape": 2, "share": 0.5, "scar": 1}, imp.Log.from_gaps([1, 2, 3])
    with pytest.raises(imp.ModelError, match=message):
        type("Slip", (Scar,), slip)().at(values).loglik(log)


def test_a_virtual_age_of_one_s_own_has_the_formulas():
    rho = (Parameter("share", bounds=(0.0, 1.0)),)
    with pytest.raises(imp.ModelError, match="memory="):
        Effect("mend", rho, shrinks=True)

    class Kijima(Scar):
        repair = Effect("mend", rho, shrinks=True, memory=np.inf)
        traits = Traits(first_life=True, virtual_age=True)

        def maintain(self, p, state, gap, done):
            return [np.where(done, 1 - p.share, 1) * (state[0] + gap)]

    ours, built_in = (
        Kijima().at(scale=1, shape=3, share=0.6),
        imp.ARAInf().at(scale=1, shape=3, rho=0.6),
    )
    assert imp.steady_state(ours).mean == pytest.approx(imp.steady_state(built_in).mean)
