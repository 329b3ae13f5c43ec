"""The reader's flags, through the commands."""

import inspect
import json

import pandas as pd
import pytest
from click.testing import CliRunner

from imperfect import read_log
from imperfect.cli import main
from imperfect.cli.describe import describe

ORDERS = """\
Werk;Nr;Datum;Art;Fertig;Teil
N;1;02.01.2021;Z1;03.01.2021;=seal
N;1;04.01.2021;Z2;;=seal
N;1;11.01.2021;Z3, planned;;
N;1;12.01.2021;Z9;;
S;1;06.01.2021;Z1;;motor
S;1;=NOW();Z1;;motor
"""
FLAGS = [
    *("--system", "Werk", "--system", "Nr", "--time", "Datum", "--event", "Art", "--dayfirst"),
    *("--failure", "Z1,Z2", "--pm", r"Z3\, planned", "--ignore", "Z9", "--errors", "skip"),
    *("--start", "2021-01-01", "--end", "2021-01-21", "--finished", "Fertig"),
]


@pytest.fixture
def orders(tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS, encoding="utf-16")
    return str(tmp_path / "orders.csv")


def run(command, *arguments, **keywords):
    done = CliRunner().invoke(command, [*arguments, "--json"], **keywords)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def test_every_keyword_has_a_flag():
    keywords = set(inspect.signature(read_log).parameters) - {"source"}
    for name in ("fit", "compare"):
        flags = {flag for parameter in main.commands[name].params for flag in parameter.opts}
        assert {f"--{keyword.replace('_', '-')}" for keyword in keywords} <= flags


def test_an_export_goes_to_a_fit(orders):
    assert run(main, "fit", orders, *FLAGS, "--model", "hpp")["params"] == {
        "rate": pytest.approx(3 / 39)
    }


@pytest.mark.parametrize(
    ("flags", "failures", "exposure"),
    [
        (["--merge-within", "36h"], 2, 39),
        (["--unit", "hours"], 3, 39 * 24),
        (["--select", "S / 1"], 1, 20),
        (["--group", "Werk=n"], 2, 19),
        (["--cut", "2021-01-05"], 2, 7),
    ],
)
def test_flags_reach_the_reader(orders, flags, failures, exposure):
    found = run(describe, orders, *FLAGS, *flags)
    assert (found["failures"], found["exposure"]) == (failures, exposure)


def test_standard_input_a_register_and_no_event_column(tmp_path):
    (tmp_path / "fleet.csv").write_text("tag,hours\nA,10\nB,20\n")
    flags = ["--event", "", "--assets", str(tmp_path / "fleet.csv"), "--end", "hours"]
    found = run(describe, "-", *flags, input="asset,age,type\nA,4,leak\n")
    assert (found["systems"], found["failures"], found["exposure"]) == (2, 1, 30)


def test_describe_writes_the_log_and_the_excluded_rows(orders, tmp_path):
    tidy, excluded = tmp_path / "tidy.csv", tmp_path / "excluded.csv"
    flags = ["--output", str(tidy), "--excluded", str(excluded), "--by", "Werk"]
    done = CliRunner().invoke(describe, [orders, *FLAGS, *flags])
    assert "Rows read    6, 2 excluded" in done.stdout
    assert "Werk = S\nSystems      1\nFailures     1" in done.stdout
    assert pd.read_csv(excluded)["Datum"].tolist() == ["12.01.2021", "'=NOW()"]
    assert ",'=seal" in tidy.read_text()
    assert read_log(tidy).exposure == 39


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ([], "Pass --dayfirst or --no-dayfirst."),
        (["--dayfirst"], "has '=NOW()', which is not a date"),
        (["--dayfirst"], "or pass --errors skip to"),
        (["--dayfirst", "--errors", "skip", "--event", "Art"], "--failure, --pm, --censored or"),
        ([*FLAGS, "--group", "Werk=W"], "Choose from 'N', 'S'"),
        ([*FLAGS, "--group", "Werk"], "COLUMN=VALUE"),
    ],
)
def test_bad_input_exits_with_2_and_speaks_of_flags(orders, flags, advice):
    done = CliRunner().invoke(main, ["fit", orders, *flags])
    assert done.exit_code == 2
    assert advice in done.stderr


def test_covariates_and_cancelled_orders(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text("Asset,Age,Load,State\nA,1,0,x\nA,3,1,x\nA,4,1,CAN\nA,5,1,void\nA,6,1,x\n")
    flags = ["--end", "10", "--event", "", "--carry", "Load", "--ignore-where", "State=CAN,void"]
    fit = run(main, "fit", str(path), *flags, "--model", "hpp", "--covariates", "Load")
    assert fit["params"] == pytest.approx({"rate": 1, "Load": -1.504077}, rel=1e-5)
    done = CliRunner().invoke(main, ["describe", str(path), "--ignore-where", "CAN"])
    assert (done.exit_code, "COLUMN=LABELS" in done.output) == (2, True)


def test_the_export_is_never_overwritten(orders, tmp_path):
    before, new = (tmp_path / "orders.csv").read_bytes(), str(tmp_path / "new.csv")
    for flags in (["-o", orders], ["--excluded", orders], ["-o", new, "--excluded", new]):
        done = CliRunner().invoke(main, ["describe", orders, *FLAGS, *flags])
        assert (done.exit_code, "would overwrite" in done.output) == (2, True)
    assert (tmp_path / "orders.csv").read_bytes() == before
