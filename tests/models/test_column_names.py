"""A covariate may have any name, and each remedy that a formula's error offers works."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main

DOTTED = Path(__file__).parents[1] / "data" / "faults" / "dotted_name.csv"
RNG = np.random.default_rng(0)
FLEET = pd.DataFrame(
    {"x": RNG.normal(5, 1, 30), "y": RNG.normal(50, 5, 30), "g": RNG.choice(["a", "b"], 30)}
)
LOG = imp.HPP(covariates="x").at(rate=0.2, x=0.3).simulate(covariates=FLEET, horizon=6, seed=1)
FRAME = LOG.to_frame()
NAMES = [
    *("site.type", "a b", "a-b", "load (kg)", "load [kg]", "class", "lambda", "2nd", "2020", "C"),
    *("np", "center", "I", "Q", "e", "men's", 'size 3"', "a:b", "a/b", "50%", "a~b", "größe", "1"),
    *("Intercept", "True", "{x}", "a\\b", "a, b", "np.log"),
]


def fitted(formula, frame=FRAME, **names):
    return imp.HPP(covariates=formula).fit(frame.rename(columns=names))


@pytest.mark.parametrize("formula", ["site.type", "`site.type`", "C(site.type)", "C(`site.type`)"])
def test_a_dotted_name(formula):
    fit = imp.HPP(covariates=formula).fit(imp.read_log(DOTTED))
    assert math.exp(fit.params.iloc[1]) == pytest.approx(2.5, rel=1e-4)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("formula", "column"),
    [("{} + y", "x"), ("center({}) + np.log(y):C(g)", "x"), ("C({}) + center(x)", "g")],
)
@pytest.mark.sweep(every=5)
def test_any_name_in_backticks(name, formula, column, tmp_path):
    plain, fit = (
        fitted(formula.format(column)),
        fitted(formula.format(f"`{name}`"), **{column: name}),
    )
    np.testing.assert_allclose(fit.params, plain.params)
    fit.save(tmp_path / "fit.json")
    again = imp.load(tmp_path / "fit.json")
    assert again.params.equals(fit.params)

    def ahead(result, name):
        table = FLEET[:3].rename(columns={column: name})
        coming = {name: FLEET[column][0]}
        return [
            *imp.forecast(result.process, result.log, horizon=1, covariates=coming, futures=2)[
                "intensity"
            ],
            *result.simulate(covariates=table, failures=2, seed=1).time,
        ]

    np.testing.assert_allclose(ahead(again, name), ahead(plain, column))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "a~b"])
@pytest.mark.sweep(every=4)
def test_any_name_bare(name, tmp_path):
    for formula in ["{}"] if name.isdigit() else ["{}", "y + {}", "center({}) + y"]:
        fit = fitted(formula.format(name), x=name)
        np.testing.assert_allclose(fit.params, fitted(formula.format("x")).params)
        fit.save(tmp_path / "fit.json")
        assert imp.load(tmp_path / "fit.json").params.equals(fit.params)


@pytest.mark.parametrize("transform", ["center", "scale", "standardize", "poly"])
@pytest.mark.parametrize("names", [("a b", "a-b"), ("a b", "a b c"), ("a_b", "a b")])
def test_each_column_has_its_own_state(transform, names):
    for formula in (f"{transform}({{}}) + {transform}({{}})", "I(center({}) * center({}))"):
        plain = fitted(formula.format("x", "y"))
        fit = fitted(formula.format(*(f"`{name}`" for name in names)), x=names[0], y=names[1])
        np.testing.assert_allclose(fit.params, plain.params)


def test_terms_keep_their_names():
    fit = fitted(
        "`a b` + center(`y`) + C(`g h`):I(Q('y') ** 2) + center(`class`)",
        FRAME.assign(**{"class": FRAME["x"] ** 2}),
        x="a b",
        g="g h",
    )
    assert fit.params.index[1:4].tolist() == ["a b", "center(`y`)", "center(`class`)"]
    assert fit.params.index[-1] == "C(`g h`)[b]:I(Q('y') ** 2)"


def test_a_formula_of_other_columns_stays_one():
    frame = FRAME.assign(**{"x:y": 1.0})
    assert fitted("x %in% g").params.equals(fitted("g/x").params)
    assert fitted("x:y", frame).params.equals(fitted("x:y").params)


def test_a_level_that_the_fit_lacks_is_named():
    with pytest.raises(imp.LogError, match="'g h' has no level 'z'"):
        imp.expected_failures(fitted("C(`g h`)", g="g h"), 1, covariates={"g h": "z"})


@pytest.mark.parametrize("name", ["a b", "a-b", "a~b", "load (kg)"])
def test_the_remedy_of_backticks(name):
    table = FLEET.rename(columns={"x": name})
    with pytest.raises(imp.ImperfectError, match="`backticks`"):
        imp.HPP(covariates=name).at({name: 0.3}, rate=0.2).simulate(covariates=table, horizon=6)
    process = imp.HPP(covariates=f"`{name}`").at({name: 0.3}, rate=0.2)
    np.testing.assert_array_equal(
        process.simulate(covariates=table, horizon=6, seed=1).time, LOG.time
    )


def test_a_missing_column_inside_a_call_is_named():
    with pytest.raises(imp.LogError, match="'z' is not a column"):
        fitted("center(z)")


def test_a_keyword_in_a_function_of_one_s_own_choice():
    fit = fitted("np.sin(`class`)", x="class")
    assert fit.params["np.sin(`class`)"] == pytest.approx(fitted("np.sin(x)").params.iloc[1])


def test_the_remedy_for_the_name_of_a_parameter():
    with pytest.raises(imp.ModelError, match="name of a parameter") as error:
        fitted("rate", x="rate")
    advised = re.search(r"Write it as (.*)\.", str(error.value))[1]
    np.testing.assert_allclose(fitted(advised, x="rate").params, fitted("x").params)


@pytest.mark.parametrize("name", ["year", "year built", "class"])
def test_the_remedy_of_centring(name):
    frame = FRAME.assign(**{name: FRAME["x"] + 2000})
    with pytest.raises(imp.FitError, match="far from 0") as error:
        imp.Renewal(baseline="gamma", covariates=f"`{name}`").fit(frame)
    advised = re.search(r"Write it as (.*), or", str(error.value))[1]
    fit, plain = (imp.Renewal(baseline="gamma", covariates=f) for f in (advised, "center(x)"))
    assert fit.fit(frame).llf == pytest.approx(plain.fit(frame).llf)


def test_the_remedy_of_carrying_a_value():
    frame = FRAME.rename(columns={"x": "a b"})
    frame.loc[frame["system"].duplicated(), "a b"] = np.nan
    frame.loc[frame.groupby("system").tail(1).index, "a b"] = FLEET["x"].to_numpy()
    frame.loc[2, "a b"] = FRAME["x"][2] + 1e-9
    with pytest.raises(imp.LogError, match="carry='a b'"):
        fitted("`a b`", frame)
    fit = imp.HPP(covariates="`a b`").fit(imp.read_log(frame, carry="a b"))
    np.testing.assert_allclose(fit.params, fitted("x").params, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "z", "message"),
    [("x + z", 1.0, "'z' is constant"), ("x + z", 2 * FRAME["x"], "'x', 'z' are collinear")],
)
def test_the_remedy_of_leaving_one_out(formula, z, message):
    with pytest.raises(imp.FitError, match=message):
        fitted(formula, FRAME.assign(z=z))
    assert fitted("x", FRAME.assign(z=z)).params.equals(fitted("x").params)


def test_the_remedies_for_no_terms_dates_and_infinite_terms():
    with pytest.raises(imp.ModelError, match="Leave covariates= out"):
        fitted("1")
    assert fitted(None).params["rate"] == pytest.approx(LOG.n_failures / LOG.exposure)
    days = pd.to_timedelta(FLEET["x"], unit="D")
    process = imp.HPP(covariates="x").at(rate=0.2, x=0.3)
    with pytest.raises(imp.LogError, match="Turn them into numbers"):
        process.simulate(covariates={"x": days}, horizon=6)
    log = process.simulate(covariates={"x": days / pd.Timedelta(days=1)}, horizon=6, seed=1)
    np.testing.assert_allclose(log.time, LOG.time)
    with pytest.raises(imp.LogError, match=r"'np.log\(`a b`\)' is not finite for system 1"):
        fitted("np.log(`a b`)", FRAME.assign(x=FRAME["x"] * (FRAME["system"] > 1)), x="a b")
    assert fitted("np.log(`a b`)", x="a b").converged


@pytest.mark.parametrize("formula", ["site.type", "`site.type`"])
def test_a_dotted_name_in_the_commands(formula, tmp_path):
    def run(*words):
        return json.loads(CliRunner().invoke(main, [*map(str, words), "--json"]).stdout)

    saved = tmp_path / "fit.json"
    fit = run("fit", DOTTED, "--model", "hpp", "--covariates", formula, "--save", saved)
    assert math.exp(fit["params"]["site.type"]) == pytest.approx(2.5, rel=1e-4)
    ahead = run("forecast", "--fit", saved, "--horizon", 10, "--column", "site.type=1")
    assert [s["intensity"] for s in ahead["systems"]] == pytest.approx([0.025] * 4, rel=1e-4)
