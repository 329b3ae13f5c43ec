import math

import numpy as np
import pandas as pd
import pytest

import imperfect as imp
from tests import plain
from tests.models.strategies import check_derivatives

RNG = np.random.default_rng(0)
FLEET = pd.DataFrame({"load": RNG.normal(50, 10, 240), "site": RNG.choice(["a", "b", "c"], 240)})
EFFECTS = {"load": 0.03, "C(site)[T.b]": 0.5, "C(site)[T.c]": -0.4}
TRUTH = imp.ARAInf(covariates="load + C(site)").at(EFFECTS, scale=2, shape=2, rho=0.5)
LOG = TRUTH.simulate(covariates=FLEET, failures=6, seed=1)


@pytest.mark.parametrize(
    ("family", "own"),
    [
        (imp.ARA1, {"rho": 0.5}),
        (imp.Geometric, {"ratio": 1.1}),
        (imp.BrownProschan, {"p": 0.4}),
        (lambda **o: imp.ARI(1, **o), {"rho": 0.3}),
    ],
)
def test_covariates_that_change_at_events(family, own):
    frame = imp.Log.from_gaps(
        [[1.1, 0.3, 0.6, 0.4], [0.4, 0.2, 0.9], [3.0]], censored=True
    ).to_frame()
    frame = frame.assign(x=[1.0, 1, 3, -2, 0.5, 0.5, 2, 1], y=[0, 0, 0, 0, 1, 1, 1, 0])
    log, model = imp.read_log(frame), family(covariates="x + y")

    def slow(values):
        factors = np.exp(values["x"] * frame["x"] + values["y"] * frame["y"]).groupby(
            frame["system"]
        )
        pairs = zip(plain.histories(log), factors, strict=True)
        return sum(
            plain.system_loglik(model, values, h, factors=f.to_numpy()) for h, (_, f) in pairs
        )

    check_derivatives(model.at(own, scale=1.2, shape=1.8, x=0.3, y=-0.7), log, slow)


@pytest.mark.parametrize(
    ("family", "options", "own"),
    [
        (imp.ARAInf, {}, {"rho": 0.5}),
        (imp.ARAInf, {"initial": "stationary"}, {"rho": 0.5}),
        (imp.Renewal, {"initial": "stationary", "baseline": "gamma"}, {}),
        (imp.Geometric, {"frailty": "gamma"}, {"ratio": 1.1, "frailty_var": 0.3}),
        (imp.BrownProschan, {}, {"p": 0.5}),
    ],
)
def test_coefficients_are_recovered(family, options, own):
    model, truth = family(covariates="load + C(site)", **options), EFFECTS | own | {"shape": 2.5}
    fit = model.fit(model.at(truth, scale=2).simulate(covariates=FLEET, failures=5, seed=2))
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 4 * fit.bse[name]
    assert fit.bse["load"] < 0.008


def test_hazard_ratios_and_their_words():
    fit = TRUTH.model.fit(LOG)
    ratios = fit.hazard_ratios()
    assert ratios.index.tolist() == list(EFFECTS)
    np.testing.assert_allclose(np.log(ratios["hazard_ratio"]), fit.params[list(EFFECTS)])
    np.testing.assert_allclose(
        np.log(ratios[["lower", "upper"]]), fit.conf_int().loc[list(EFFECTS)]
    )
    assert (
        fit.summary()
        .verdicts[-1]
        .startswith("The failure rate is lower with C(site)[T.c] (hazard ratio 0.")
    )


def test_a_two_group_poisson_fit_is_the_ratio_of_rates():
    frame = imp.Log.from_gaps([[1, 2, 3, 4], [5, 5, 10]], censored=True).to_frame()
    fit = imp.HPP(covariates="new").fit(frame.assign(new=frame["system"] == 2))
    assert fit.params.to_dict() == pytest.approx(
        {"rate": 0.3, "new": math.log(0.1 / 0.3)}, rel=1e-4
    )
    assert fit.bse["new"] == pytest.approx(math.sqrt(1 / 3 + 1 / 2), rel=1e-4)


def test_the_unit_and_origin_of_a_covariate_do_not_matter():
    fit, frame = TRUTH.model.fit(LOG), LOG.to_frame()
    other = TRUTH.model.fit(frame.assign(load=(frame["load"] + 2000) * 1e6))
    assert (
        f"(for 1e+07 more, hazard ratio {math.exp(10 * fit.params['load']):.3g},"
        in other.summary().verdicts[-3]
    )
    assert other.llf == pytest.approx(fit.llf, abs=1e-6)
    assert other.params["load"] * 1e6 == pytest.approx(fit.params["load"], rel=1e-4)
    assert other.bse["load"] * 1e6 == pytest.approx(fit.bse["load"], rel=1e-3)


def test_a_fit_codes_new_data_as_it_did_the_old():
    fit, frame = imp.ARAInf(covariates="center(load) + site").fit(LOG), LOG.to_frame()
    parts = [fit.loglik(rows) for _, rows in frame.groupby("site")]
    assert sum(parts) == pytest.approx(fit.llf)
    with pytest.raises(imp.LogError, match="cannot be evaluated"):
        fit.loglik(frame.assign(site="z"))


def test_a_group_without_failures_has_no_lower_limit():
    frame = imp.Log.from_gaps([[1, 2, 3, 4], [2, 2, 1], [50]], censored=True).to_frame()
    fit = imp.HPP(covariates="spare").fit(frame.assign(spare=frame["system"] == 3))
    assert fit.status["spare"] == "flat"
    _, lower, upper = fit.hazard_ratios(method="profile").loc["spare"]
    # The deviance of no failure in 50, beside 5 in 15.
    assert (lower, upper) == (0, pytest.approx(0.3 * math.expm1(3.841459 / 10), rel=1e-3))


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("speed", {}, "'speed' is not a column.*load, site"),
        ("load", {"load": 5.0}, "'load' is constant"),
        ("load + C(site)", {"site": "a"}, r"'C\(site\)' is constant"),
        (
            "load + site + twice",
            {"twice": lambda f: 2 * f["load"] + 1},
            "'load', 'twice' are collinear",
        ),
        ("0 + site", {}, "collinear"),
        (
            "load",
            {"load": lambda f: f["load"].mask(f["system"] == 7)},
            "'load' is missing.*system 7",
        ),
        ("np.log(load - 50)", {}, "not finite"),
        ("load +", {}, "no formula"),
        ("shape", {"shape": lambda f: f["load"]}, "name of a parameter"),
    ],
)
def test_bad_columns_are_named(formula, change, message):
    with pytest.raises(imp.ImperfectError, match=message):
        imp.ARAInf(covariates=formula).fit(LOG.to_frame().assign(**change))


def test_a_process_needs_exactly_its_terms():
    with pytest.raises(imp.ModelError, match="one value for each term"):
        TRUTH.model.at(scale=2, shape=2, rho=0.5, lode=0.1).loglik(LOG)
    with pytest.raises(imp.ModelError, match="pass covariates="):
        TRUTH.simulate(3, failures=2)


@pytest.mark.parametrize(
    ("family", "options", "own"),
    [(imp.BrownProschan, {}, {"p": 0.5}), (imp.ARAInf, {"initial": "stationary"}, {"rho": 0.5})],
)
def test_hidden_states_with_a_covariate_away_from_zero(family, options, own):
    model = family(covariates="year", **options)
    years = {"year": np.arange(48) % 12.0}
    frame = (
        model.at(own, scale=100, shape=2.5, year=0.3)
        .simulate(covariates=years, failures=6, seed=1)
        .to_frame()
    )
    fit, far = model.fit(frame), frame.assign(year=frame["year"] + 2010)
    for other in (
        model.fit(frame.assign(year=frame["year"] + 21)),
        family(covariates="center(year)", **options).fit(far),
    ):
        assert other.llf == pytest.approx(fit.llf, abs=1e-3)
        assert other.bse.iloc[-1] == pytest.approx(fit.bse["year"], rel=0.02)
    with pytest.raises(imp.FitError, match=r"center\(year\)"):
        model.fit(far)


def test_a_baseline_without_a_level_says_that_the_origin_matters():
    fit = imp.Renewal(baseline="gamma", covariates="site").fit(LOG)
    assert any("covariates are all 0" in note for note in fit.notes)


def test_a_group_without_failures_is_flat_with_hidden_states_too():
    frame = imp.Log.from_gaps([[1, 2, 3, 1, 4, 2], [2, 2, 1, 3, 1], [5]], censored=True).to_frame()
    fit = imp.BrownProschan(covariates="spare").fit(frame.assign(spare=frame["system"] == 3))
    assert fit.status["spare"] == "flat"
