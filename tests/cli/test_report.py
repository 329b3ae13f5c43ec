import json

import pandas as pd
import pytest
from click.testing import CliRunner

from imperfect.cli import main

THREE = "system,time\nP1,100\nP1,160\nP1,180\n"


def run(*arguments, **options):
    return CliRunner().invoke(main, ["report", *map(str, arguments)], **options)


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "a&b.csv").write_text(THREE)
    return path


def test_it_prints_the_answers_and_writes_a_page_without_paths(log, tmp_path):
    result = run(log, "-o", tmp_path / "report.html", "--end", 200, "--unit", "hours")
    assert result.exit_code == 0
    assert "These data cannot tell: 3 failures are too few." in result.stdout
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Reliability report: a&amp;b.csv</h1>" in page
    assert "observed for 200 hours" in page
    assert tmp_path.name not in page


def test_advice_names_flags_and_leaves_the_users_words(tmp_path):
    file, page = tmp_path / "log.csv", tmp_path / "page.html"
    file.write_text("system,time\n" + "".join(f"end=,{t}\n" for t in (1, 3, 4)))
    for text in (run(file, "-o", page).stdout, page.read_text()):
        said = " ".join(text.split())
        assert "Give --repair-cost, with --replacement-cost or --pm-cost" in said
        assert "name their label with --pm." in said
    assert '<th scope="row">end=<' in page.read_text()


def test_the_readers_doubts_reach_the_terminal(tmp_path):
    (file := tmp_path / "log.csv").write_text("system,time\nP 1,3\np 1,5\n")
    assert "were kept apart" in " ".join(run(file).stdout.split())


def test_json_from_standard_input():
    found = json.loads(run("-", "--json", "--horizon", 90, "--seed", 3, input=THREE).stdout)
    assert list(found["answers"]) == ["ageing", "repairs", "pm", "worst", "next", "action"]
    assert found["answers"]["next"]["figures"]["expected_failures"] == pytest.approx(1.5, rel=0.05)
    assert (found["model"], found["seed"], found["log"]["failures"]) == ("HPP", 3, 3)


def test_the_excavators(shared, tmp_path):
    file = shared / "logs" / "raw" / "excavators.csv"
    refused = run(file)
    assert refused.exit_code == 2
    assert "PM01" in refused.stderr
    labels = "--failure", "PM01,PM02", "--ignore", "PM04,PM05,PM06,PM13"
    costs = "--repair-cost", 5, "--replacement-cost", 1
    found = json.loads(run(file, *labels, *costs, "--json", "-o", tmp_path / "r.html").stdout)
    ageing, repairs, _, worst, coming, action = found["answers"].values()
    assert "bursts" in ageing["headline"]
    assert (repairs["verdict"], action["verdict"]) == ("cannot-tell",) * 2
    assert "fails its fit checks" in found["cautions"][0]
    assert found["omitted"] == {}

    orders = pd.read_csv(file, escapechar="\\", parse_dates=["BscStartDate"])
    dates = orders[orders["PMType"].isin(["PM01", "PM02"])].groupby("Asset")["BscStartDate"]
    rates = dates.size() / (dates.max() - dates.min()).dt.days
    assert [row["system"] for row in worst["figures"]["systems"]] == list(rates.nlargest(2).index)
    working = dates.max().dt.year >= 2011
    assert {row["system"] for row in coming["figures"]["soonest"]} == set(rates.index[working])
    assert coming["figures"]["lower"] < 365 * rates[working].sum() < coming["figures"]["upper"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--repair-cost", 5], "--repair-cost together with --replacement-cost"),
        (["--repair-cost", -5, "--pm-cost", 1], "--repair-cost"),
        (["--horizon", "soon"], "soon"),
        (["--seed", -1], "seed"),
        (["-o", "{log}"], "would overwrite"),
        (["-o", "{log}/../missing/r.html"], "Check the path"),
        (["-o", "{log.parent}"], "it is a folder"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_the_log(log, flags, words):
    result = run(log, *(str(flag).format(log=log) for flag in flags))
    assert result.exit_code == 2
    assert words in result.stderr
    assert log.read_text() == THREE


@pytest.mark.parametrize(
    ("files", "systems", "failures"),
    [
        ("logs/raw/pump.csv", 1, 18),
        ("logs/raw/wind_turbines.csv", 5, 23),
        ("field/lifts/events.csv.gz field/lifts/systems.csv.gz", 280, 2449),
    ],
)
@pytest.mark.sweep(every=3)
def test_other_real_logs_get_a_whole_report(shared, files, systems, failures):
    log, *register = (shared / name for name in files.split())
    done = run(log, "--json", *(["--assets", *register] if register else ["--start", "2012-01-01"]))
    found = json.loads(done.stdout)
    assert (found["log"]["systems"], found["log"]["failures"]) == (systems, failures)
    assert (found["omitted"], found["log"]["warnings"]) == ({}, [])
