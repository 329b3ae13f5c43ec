import json

import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main

PUMPS, COMPRESSORS = (str(imp.datasets.path(f"simulated_{n}")) for n in ("pumps", "compressors"))
SIMULATE = "simulate --param scale=2 --param shape=2 --param rho=0.5"


def run(words, *more):
    return CliRunner().invoke(main, [*words.split(), *more], catch_exceptions=False)


def parse(result):
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_fit_gives_the_library_s_numbers():
    flags = "--model ara1 --action-effect service=arainf --pm-effect perfect --fixed shape=2.8"
    printed = parse(run(f"fit {flags} --json", COMPRESSORS))
    model = imp.ARA1(pm="perfect", actions={"service": "arainf"})
    fit = model.fit(imp.read_log(COMPRESSORS), fixed={"shape": 2.8})
    assert printed["params"] == fit.params.to_dict()
    assert printed["stderr"] == fit.bse.to_dict()
    assert (printed["loglik"], printed["aic"], printed["notes"]) == (fit.llf, fit.aic, [*fit.notes])
    assert run(f"fit {flags}", COMPRESSORS).stdout == f"{fit.summary()}\n"


def test_a_missing_standard_error_is_null_with_its_reason():
    printed = parse(run("fit --model ara1 --json", COMPRESSORS))
    assert printed["stderr"]["rho"] is None
    assert printed["status"]["rho"] == "boundary"


def test_compare():
    table = imp.compare(imp.read_log(PUMPS))
    models = parse(run("compare --json", PUMPS))["models"]
    assert {row["model"]: row["aic"] for row in models} == table["aic"].to_dict()
    lines = run("compare --model hpp --model arainf", PUMPS).stdout.splitlines()
    assert [line.split()[0] for line in lines[1:3]] == ["ARAInf", "HPP"]


def test_simulate_writes_the_library_s_log(tmp_path):
    words = f"{SIMULATE} --param rho_pm=0.9 --systems 3 --horizon 9 --pm-every 2 --seed 5"
    process = imp.ARAInf().at(scale=2, shape=2, rho=0.5, rho_pm=0.9)
    expected = process.simulate(3, horizon=9, pm_every=2, seed=5).to_frame()
    assert run(words, "-o", str(tmp_path / "log.csv")).exit_code == 0
    assert run(words).stdout == (tmp_path / "log.csv").read_text()
    read = imp.read_log(tmp_path / "log.csv").to_frame()
    assert read["time"].tolist() == pytest.approx(expected["time"].tolist(), rel=1e-15)
    assert read["event"].tolist() == expected["event"].tolist()
    assert parse(run(f"{words} --json"))["events"] == expected.to_dict("records")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "missing.csv"], "missing.csv"),
        (["fit", PUMPS, "--model", "kijima"], "unknown model"),
        (["fit", PUMPS, "--fixed", "shape"], "NAME=VALUE"),
        (["fit", PUMPS, "--fixed", "shape=two"], "not a number"),
        (["fit", PUMPS, "--alpha", "95"], "between 0 and 0.5"),
        (["compare", PUMPS, "--baseline", "normal"], "unknown baseline"),
        (["simulate", "--failures", "3"], "needs a value for scale, shape, rho"),
        (SIMULATE.split(), "when to stop"),
        ([*SIMULATE.split(), "--failures", "3", "-o", "no/such/folder.csv"], "cannot write"),
    ],
)
def test_bad_input_exits_with_status_2_and_a_message(words, message):
    result = run("", *words)
    assert result.exit_code == 2
    assert message in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--model bp --frailty gamma", imp.BrownProschan(frailty="gamma")),
        ("--model bp-beta", imp.BrownProschan(heterogeneity="beta")),
        ("--model geometric --baseline lognormal", imp.Geometric(baseline="lognormal")),
        ("--model ari2", imp.ARI(2)),
        ("--model renewal --initial stationary", imp.Renewal(initial="stationary")),
        ("--model arainf --initial 5", imp.ARAInf(initial=5)),
        ("--model hpp --covariates system", imp.HPP(covariates="system")),
    ],
)
def test_every_kind_of_model_is_in_the_command(flags, model):
    path = str(imp.datasets.path("brumunddal"))
    printed = parse(run(f"compare {flags} --json", path))["models"][0]
    assert (printed["model"], printed["loglik"]) == (model.name, model.fit(imp.read_log(path)).llf)


def test_tables_by_system():
    fit = imp.ARAInf(frailty="gamma").fit(imp.read_log(PUMPS))
    printed = parse(run("fit --frailty gamma --show frailty --show estimators --json", PUMPS))
    assert printed["frailty"] == fit.frailty().reset_index().to_dict("records")
    assert printed["estimators"][0]["estimator"] == "shared"
    assert "p_perfect" in run("fit --model bp --show repairs", PUMPS).stdout
    assert run("fit --show repairs", PUMPS).exit_code == 2


def test_simulate_with_covariates():
    words = "simulate --model hpp --covariates load --param rate=1 --param load=2 --column load=0,3"
    events = parse(run(f"{words} --horizon 1 --seed 1 --json"))["events"]
    assert 300 < sum(event["load"] == 3 for event in events) < 500  # exp(6) is 403
