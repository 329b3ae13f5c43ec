"""`imperfect forecast` and `imperfect optimize`."""

import pytest

import imperfect as imp
from tests.cli.test_commands import PUMPS, parse, run

VALUES = "--model nhpp --param scale=1000 --param shape=2.5"
COSTS = "--repair-cost 5 --replacement-cost 1"


def test_forecast_gives_the_library_s_numbers_also_from_a_saved_fit(tmp_path):
    fit = imp.ARAInf().fit(imp.read_log(PUMPS))
    fit.save(saved := tmp_path / "pumps.json")
    table = imp.forecast(fit, horizon=365, futures=800)
    for source in [PUMPS], ["--fit", str(saved)]:
        printed = parse(
            run("forecast --horizon 365 --futures 800 --service-level 0.9 --json", *source)
        )
        assert printed["total"] == pytest.approx(table.total.to_dict())
        assert printed["spares"] == table.spares(0.9)
        assert printed["systems"][2]["p_failure"] == table["p_failure"].iloc[2]
    assert run("forecast --horizon 365 --futures 800", PUMPS).stdout.startswith(table.headline)


def test_forecast_in_dates_and_its_backtest(tmp_path):
    (path := tmp_path / "log.csv").write_text("system,time\na,2024-02-01\na,2024-09-01\n")
    flags = "forecast --model hpp --param rate=0.01 --start 2024-01-01 --end 2024-12-31 --json"
    printed = parse(run(f"{flags} --horizon 2025-03-01", str(path)))
    assert printed["systems"][0]["until"] == "2025-03-01T00:00:00"
    assert printed["unit"] == "days"
    tested = parse(run(f"{flags} --backtest 2024-06-01", str(path)))
    assert (tested["total"]["observed"], tested["scores"]["coverage"]) == (1, 1)


def test_a_saved_fit_refuses_a_log_in_another_unit(tmp_path):
    imp.HPP().fit(imp.read_log(PUMPS, unit="days")).save(saved := tmp_path / "pumps.json")
    result = run("forecast --horizon 1 --unit hours --fit", str(saved), PUMPS)
    assert result.exit_code == 2
    assert "in days, but this log is in hours" in result.stderr


def test_optimize():
    printed = parse(run(f"optimize {VALUES} {COSTS} --json"))
    assert printed["optimum"] == pytest.approx(446.7, abs=0.05)
    assert (printed["run_to_failure"], printed["cost_without"]) == (False, None)
    assert min(row["cost"] for row in printed["curve"]) == pytest.approx(printed["cost"])
    assert parse(run(f"optimize {VALUES} {COSTS} --period 1000 --json"))["cost"] == pytest.approx(
        0.006
    )
    assert run(f"optimize --model hpp --param rate=1 {COSTS}").stdout.startswith("Run to failure.")


def test_optimize_from_a_log_or_a_saved_fit(tmp_path):
    fit = imp.ARAInf().fit(imp.read_log(PUMPS))
    fit.save(saved := tmp_path / "pumps.json")
    policy = imp.policies.FailureCountReplacement(repair_cost=1, replacement_cost=2)
    best = policy.optimize(fit, draws=10)
    flags = "optimize --policy failure-count --repair-cost 1 --replacement-cost 2 --draws 10"
    assert run(flags, PUMPS).stdout == run(flags, "--fit", str(saved)).stdout == f"{best}\n"


def test_optimize_a_fleet():
    flags = f"optimize --fleet --groups 2 --frailty gamma --param frailty_var=0.3 {VALUES} {COSTS}"
    printed = parse(run(f"{flags} --json", PUMPS))
    assert {row["group"] for row in printed["systems"]} == {1, 2}
    assert printed["plans"][2]["period"] == printed["optimum"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("forecast --horizon 1", "give a log as FILE"),
        (f"forecast {PUMPS}", "with --horizon"),
        (f"forecast {VALUES} --horizon 1", "Pass the log"),
        (f"forecast {VALUES} --horizon 1 --end 5", "--end is for reading a log"),
        (f"forecast {PUMPS} --horizon soon", "not a length of time"),
        (f"forecast {PUMPS} --backtest 1460 --pm-every 100", "Leave --pm-every out"),
        (f"forecast {PUMPS} --horizon 1 --param scale=400", "as --param shape=VALUE"),
        (f"forecast {PUMPS} --horizon 1 --pm-every 7", "--assume rho_pm=0.5"),
        ("forecast --fit missing.json --horizon 1", "missing.json"),
        ("optimize --fit x.json --model nhpp", "--fit holds a model"),
        (f"optimize {VALUES}", "needs --repair-cost"),
        (f"optimize {VALUES} {COSTS} --limit 3", "--limit has no meaning"),
    ],
)
def test_bad_input_exits_with_status_2(words, message):
    result = run(words)
    assert result.exit_code == 2
    assert message in result.stderr
