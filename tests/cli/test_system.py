import io
import json
import re
from xml.etree import ElementTree

import pandas as pd
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main
from tests.systems.checks import MODELS, shipped

CREWS, NET, GROUP = (MODELS / f"{name}.toml" for name in ("crews", "bad_actors", "five_parts"))


def invoke(*arguments):
    return CliRunner().invoke(main, ["system", *map(str, arguments)])


def printed(*arguments):
    result = invoke(*arguments)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


@pytest.mark.parametrize("file", sorted(MODELS.glob("*.toml")), ids=lambda file: file.stem)
def test_every_shipped_model_prints_what_the_library_gives(file):
    model = shipped(file.stem)
    model = model.to_plant() if isinstance(model, imp.systems.Group) else model
    found = printed("run", file, "--replications", 10, "--seed", 1, "--json")["measures"]
    assert found == model.run(10, seed=1).measures.to_dict("index")


def test_set_takes_numbers_words_and_tables():
    life = '{distribution="uniform", low=1, high=30}'
    changes = [
        "age_limit=.5e2",
        "components.urgent.on_failure=repair",
        f"components.routine.life={life}",
    ]
    flags = [part for change in changes for part in ("--set", change)]
    found = printed(
        "run", CREWS, *flags, "--precision", 0.01, "--measure", "failures", "--seed", 2, "--json"
    )
    values = {
        "age_limit": 50,
        "components.urgent.on_failure": "repair",
        "components.routine.life": {"distribution": "uniform", "low": 1, "high": 30},
    }
    expected = shipped("crews").at(values).run(precision={"failures": 0.01}, seed=2)
    assert found["measures"] == expected.measures.loc[["failures"]].to_dict("index")
    assert found["replications"] == expected.replications


def test_groups_are_solved_and_approximated():
    assert printed("run", GROUP, "--json")["measures"]["failures"]["mean"] == pytest.approx(
        14.698, abs=5e-4
    )
    assert re.search(
        r"failures +14\.7438 .* 14\.6984", printed("run", GROUP, "--method", "balanced")
    )
    field = printed(
        "run", GROUP, "--method", "mean-field", "--replications", 160, "--seed", 1, "--json"
    )
    assert field["converged"]
    assert (
        field["measures"]["scheduled"]["error"] > 4 * field["measures"]["scheduled"]["error_stderr"]
    )


def test_sweep_and_optimize():
    common = ("--measure", "cost_rate", "--replications", 20, "--seed", 1, "--json")
    rows = printed("sweep", CREWS, "--over", "crews=1,2,3", *common)["rows"]
    assert min(rows, key=lambda row: row["mean"])["crews"] == 2
    best = printed(
        "optimize", CREWS, "--choices", "crews=1,2", "--bounds", "age_limit=10,40", *common
    )
    assert best["values"]["crews"] == 2
    assert 18 < best["values"]["age_limit"] < 35


def test_a_groups_age_limit_is_swept_and_optimised_by_name():
    over = ("--over", "age_limit=10000,20000", "--measure", "failures", "--json")
    solved = printed("sweep", GROUP, *over)["rows"][1]
    assert solved["mean"] == pytest.approx(14.698, abs=5e-4)
    simulated = printed("sweep", GROUP, *over, "--replications", 200, "--seed", 1)["rows"][1]
    assert abs(simulated["mean"] - solved["mean"]) < 4 * simulated["stderr"]
    assert printed("optimize", GROUP, "--choices", "age_limit=1e4,2e4").startswith("least failures")
    assert "no effect" in printed(
        "sweep", CREWS, "--over", "components.urgent.hard_life=1,2", "--replications", 2
    )


def test_a_run_reports_its_seed_selects_rows_and_removes_keys():
    request = ("run", CREWS, "--set", "age_limit=None", "--measure", "scheduled", "--json")
    request += ("--measure", "cost", "--replications", 4)
    found = printed(*request)
    assert list(found["measures"]) == ["scheduled", "cost"]
    assert found["measures"]["scheduled"]["mean"] == 0
    assert printed(*request, "--seed", found["seed"]) == found
    assert "operating" not in printed("run", NET, "--measure", "waiting", "--replications", 2)


@pytest.mark.parametrize("name", ["net.toml", "net.dot"])
def test_a_drawing_never_overwrites_the_model(name, tmp_path):
    file = tmp_path / name
    file.write_bytes(NET.read_bytes())
    assert invoke("draw", file, "-o", file).exit_code == 2
    assert file.read_bytes() == NET.read_bytes()


def test_traces_and_drawings(tmp_path):
    events = pd.read_csv(io.StringIO(printed("trace", CREWS, "--seed", 1)))
    log = imp.read_log(pd.read_csv(io.StringIO(printed("trace", CREWS, "--seed", 1, "--log"))))
    assert log.n_failures == (events["event"] == "failure").sum()
    assert "pools 2 components" in invoke("trace", CREWS, "--log").stderr
    assert "routine" not in printed("trace", CREWS, "--log", "--component", "urgent")
    assert printed("trace", NET, "--seed", 1, "--json")["events"][0]["input"] == "operating"
    assert ElementTree.fromstring(printed("draw", NET)).tag.endswith("svg")
    printed("draw", NET, "-o", tmp_path / "net.dot")
    assert (tmp_path / "net.dot").read_text(encoding="utf-8").startswith("digraph")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_as_windows_saves_them(encoding, tmp_path):
    file = tmp_path / "model.toml"
    file.write_bytes(("# Größe\n" + GROUP.read_text()).replace("\n", "\r\n").encode(encoding))
    assert printed("run", file) == printed("run", GROUP)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"horizon = 1", "kind is missing"),
        (b'kind = "plants"', "kind must be one of 'plant'"),
        (b'kind = "net"\nhorizon = = 1', "not valid TOML: .*line 2"),
        (bytes(range(9)) * 99, "not text|not valid TOML"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"a = " + b"9" * 5000, "not valid TOML"),
        (b'kind = "plant"\nhorizon = 2020-01-01', "horizon must be a number"),
        (b'kind = "plant"\nself = 1', "self is not a known key"),
    ],
    ids=range(9),
)
def test_bad_files(content, message, tmp_path):
    (tmp_path / "model.toml").write_bytes(content)
    result = invoke("run", tmp_path / "model.toml")
    assert result.exit_code == 2
    assert re.search(rf"model\.toml: .*({message})", result.stderr)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", MODELS), "it is a folder"),
        (("run", MODELS / "none.toml"), "No such file"),
        (("run", CREWS, "--set", "crews"), "not of the form KEY=VALUE"),
        (("run", CREWS, "--set", "crews=two"), "crews must be a whole number"),
        (("run", CREWS, "--replications", 0), "replications must be"),
        (("run", CREWS, "--method", "balanced"), "is for groups"),
        (("run", NET, "--method", "mean-field"), "is for plants"),
        (("run", GROUP, "--measure", "failure"), "Did you mean 'failures'"),
        (("run", GROUP, "--method", "exact", "--replications", 9), "one or the other"),
        (("optimize", CREWS, "--bounds", "crews=1,4"), "in choices"),
        (("trace", CREWS, "--component", "urgent"), "Add --log"),
        (("sweep", CREWS), "--over"),
        (("trace", NET, "--log"), "--log is for plants"),
        (("draw", CREWS), "only a net"),
        (("draw", NET, "-o", MODELS), "cannot write"),
    ],
)
def test_bad_requests(arguments, message):
    result = invoke(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
