import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import imperfect as imp
from imperfect.cli import main

SAVED = Path(__file__).parents[1] / "saved"


def results():
    lives = {"a": imp.Weibull(9, 3), 2: stats.invgauss(0.5, scale=20), "c": imp.Weibull(9, 3)}
    srp = imp.SRP(lives, pm_every=6, rho_pm=0.3)
    log = imp.SRP([imp.Weibull(9, 3)] * 2, rho_pm=0.3).simulate(3, horizon=40, pm_every=11, seed=1)
    iat1 = imp.IAT1(tail="exponential").fit(log)
    superposed = imp.Superposed(2).fit(log, fixed={"rho_pm": 0.3})
    return {
        "srp": srp,
        "intervals": iat1.process,
        "iat1": iat1,
        "sim": imp.SIM().fit(log),
        "superposed": superposed,
    }


def test_everything_comes_back_with_the_same_results(tmp_path):
    for result in results().values():
        result.save(tmp_path / "saved.json")
        again = imp.load(tmp_path / "saved.json")
        assert (type(again), repr(again)) == (type(result), repr(result))
        one, other = (each.simulate(2, horizon=30, seed=1) for each in (result, again))
        pd.testing.assert_frame_equal(one.to_frame(), other.to_frame(), check_exact=True)
        if hasattr(result, "summary"):
            assert str(again.summary()) == str(result.summary())


@pytest.mark.parametrize("name", ["iat1", "sim", "superposed"])
def test_version_1_fits_open_whole(name):
    fit, record = (
        imp.load(SAVED / f"v1-{name}.json"),
        json.loads((SAVED / f"v1-{name}.json").read_text()),
    )
    assert fit.params.to_dict() == pytest.approx(record["params"])
    assert fit.bse.to_dict() == pytest.approx(record["stderr"], rel=1e-4)
    assert (fit.llf, list(fit.assumptions)) == (
        pytest.approx(record["loglik"]),
        record["assumptions"],
    )


def test_version_1_processes_open_whole():
    srp, chain = (imp.load(SAVED / f"v1-{name}.json") for name in ("srp", "intervals"))
    assert (list(srp.components), srp.pm_every, srp.rho_pm) == (["a", 2, "c"], 6, 0.3)
    assert srp.components[2].sf(7) == pytest.approx(stats.invgauss(0.5, scale=20).sf(7))
    fit = imp.load(SAVED / "v1-iat1.json")
    assert (chain.margin.mean(), *chain.params) == pytest.approx((fit.margin.mean(), *fit.params))


def test_code_is_not_saved(tmp_path):
    with pytest.raises(imp.FileError, match="holds no code"):
        imp.SRP([imp.Distribution(lambda t, a: a * t, a=2)]).save(tmp_path / "a.json")


def run(line, code=0):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == code, result.output
    return result.output if code or "--json" not in line else json.loads(result.stdout)


@pytest.mark.sweep
def test_the_command_fits_simulates_and_forecasts_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(
        "simulate --model srp3 --param scale=9 --param shape=4 --systems 5 --horizon 50 --seed 1 "
        "-o a.csv"
    )
    log = imp.read_log("a.csv")
    for name, model in [
        ("sim", imp.SIM()),
        ("iat1-exponential", imp.IAT1(tail="exponential")),
        ("srp3", imp.Superposed(3)),
    ]:
        fit, printed = model.fit(log), run(f"fit a.csv --model {name} --save f.json --json")
        assert printed["params"] == pytest.approx(fit.params.to_dict())
        assert (printed["aic"] is None) == (name != "srp3")
        total = run("forecast --fit f.json --horizon 9 --draws 0 --futures 400 --json")["total"]
        assert total == pytest.approx(
            imp.forecast(fit, horizon=9, draws=0, futures=400).total.to_dict()
        )
        assert len(run("simulate --fit f.json --failures 7 --json")["events"]) == 7
    assert "followed" in run("forecast a.csv --model iat1 --backtest 40 --futures 400")
    ranked = run("compare a.csv --by prediction --model hpp --model iat1 --folds 2 --json")
    assert [row["delta_stderr"] > 0 for row in ranked["models"]] == [False, True]
    assert "--show needs a virtual age" in run("fit a.csv --model sim --show residuals", 2)
    assert "no option --frailty" in run("fit a.csv --model sim --frailty gamma", 2)
    assert "Replace every" in run(
        "optimize a.csv --model sim --policy block --repair-cost 5 --replacement-cost 1"
    )
