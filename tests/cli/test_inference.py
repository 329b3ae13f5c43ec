import json

import pytest
from click.testing import CliRunner
from scipy import stats

import imperfect as imp
from imperfect.cli import main


@pytest.fixture
def log():
    process = imp.ARAInf().at(scale=100, shape=3, rho=0.5)
    return process.simulate(horizon=500, covariates={"site": list("nnnsss")}, seed=1)


@pytest.fixture
def run(log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log.to_csv("log.csv")
    return lambda command, *flags: CliRunner().invoke(main, [command, "log.csv", *flags])


def test_the_tests_are_the_library_s(run, log):
    found = json.loads(run("test", "--seed", "1", "--replicates", "39", "--json").stdout)
    fit, options = imp.ARAInf().fit(log), {"seed": 1, "replicates": 39}
    for key, table in {
        "trend_tests": imp.trend_tests(log),
        "serial_tests": imp.serial_tests(log),
        "lr_tests": imp.lr_tests(fit, **options),
        "goodness_of_fit": imp.goodness_of_fit(fit, **options),
    }.items():
        assert [row["pvalue"] for row in found[key]] == pytest.approx(table["pvalue"].tolist())
    assert "Repairs have an effect." in run("test", "--replicates", "39").stdout
    assert "simpler model" not in run("test", "--model", "hpp", "--replicates", "39").stdout


def test_mcf(run, log):
    found = json.loads(run("mcf", "--json").stdout)
    assert found["table"][-1]["mcf"] == pytest.approx(log.n_failures / 6)
    assert "n less s" in run("mcf", "--by", "site").stdout


def test_crow_amsaa(run, log):
    found = json.loads(run("crow-amsaa", "--at", "100", "--json").stdout)["figures"]
    assert found["intensity"] == pytest.approx(
        imp.crow_amsaa(log, at=100).loc["intensity"].to_dict()
    )


def test_a_fit_is_saved_but_never_over_a_log(run, log):
    for _ in range(2):
        assert run("fit", "--save", "fit.json").exit_code == 0
    assert imp.load("fit.json").llf == pytest.approx(imp.ARAInf().fit(log).llf)
    assert run("fit", "--save", "log.csv").exit_code == 2
    assert imp.read_log("log.csv").n_failures == log.n_failures


def test_intervals_and_priors(run, log):
    found = json.loads(run("fit", "--method", "bootstrap", "--seed", "1", "--json").stdout)
    ends = imp.ARAInf().fit(log).conf_int(method="bootstrap", seed=1)
    assert found["conf_int"]["rho"] == pytest.approx(ends.loc["rho"].tolist())
    found = json.loads(
        run(
            "fit",
            "--model",
            "hpp",
            "--prior",
            "rate=gamma(50, scale=1e-4)",
            "--seed",
            "1",
            "--json",
        ).stdout
    )
    law = stats.gamma(50 + log.n_failures, scale=1 / (1e4 + 3000))
    assert found["params"]["rate"] == pytest.approx(
        law.median(), abs=4 * 1.25 * law.std() / 800**0.5
    )


@pytest.mark.parametrize(
    "prior", ["shape=2", "shape=describe(1)", "shape=gamma(abs(2))", "gamma(2)", "shape=gamma()"]
)
def test_a_prior_is_never_run_as_code(run, prior):
    result = run("fit", "--prior", prior)
    assert result.exit_code == 2
    assert "continuous distribution" in result.stderr
