"""The made-up files, each of which shows a way to misread a log, and their right values."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main
from imperfect.logs.log import facts

Y20 = {"start": "2020-01-01", "end": "2021-01-01"}
Y21 = {"start": "2021-01-01", "end": "2022-01-01"}
QUARTER = {"start": "2021-01-01", "end": "2021-04-01"}


@pytest.fixture(scope="module")
def bring(made_up):
    def bring(*names, **keywords):
        if "assets" in keywords:
            keywords["assets"] = made_up(keywords["assets"])
        return imp.read_log([made_up(name) for name in names], **keywords)

    return bring


@pytest.mark.parametrize(
    ("name", "keywords", "systems", "failures", "exposure", "entry"),
    [
        ("retired_null.csv", Y21, 3, 6, 881, None),
        ("year_1895.csv", Y20, 3, 3, 1098, [25_567, 45_655, 17_532]),
        ("month_year.csv", Y20, 2, 2, 610, [1187, 730]),
        ("month_year.csv", Y20 | {"date_format": {"installed": "%b-%y"}}, 2, 2, 610, [1187, 730]),
        ("month_year.csv", Y20 | {"date_format": "%m/%d/%Y %H:%M"}, 2, 2, 610, [1187, 730]),
        ("entry_column.csv", {}, 10, 6, 246, [0, 0, 10, 20, 25, 30, 30, 35, 40, 45]),
        ("minus_one_is_end.csv", {}, 4, 6, 1940, None),
        ("zero_cost_is_end.csv", {"event": "Cost", "censored": 0}, 3, 3, 113, None),
        ("old_log.csv", Y20 | {"assets": "old_register.csv"}, 3, 2, 1098, [25_416, 17_532, 45_504]),
        ("hour_meter.xlsx", {}, 2, 4, 3100, None),
        ("serials_1904.xlsx", Y21, 2, 4, 730, None),
        ("merged_order.xlsx", Y21, 1, 2, 365, None),
        ("unnamed_fleet.csv", {"system": "Printer"}, 4, 8, 480, None),
        ("one_column.csv", {}, 1, 8, 930, None),
        ("one_column_ages.csv", {}, 1, 5, 610, None),
        ("f_or_s.csv", {"event": "F or S", "censored": "S", "others": "failure"}, 3, 3, 1630, None),
        ("start_code.csv", {"failure": "F", "censored": "E", "started": "S"}, 2, 6, 1900, [0, 600]),
        ("plus_is_end.csv", {}, 3, 3, 105, None),
        ("wide.csv", {}, 4, 6, 540, None),
        ("wide.csv", {"time": [f"Failure {i}" for i in (1, 2, 3)], "end": "End"}, 4, 6, 540, None),
        ("repeated_ends.csv", {"failure": 1, "censored": 0, "ends": "last"}, 2, 3, 29, None),
    ],
)
def test_counts_and_exposure(bring, name, keywords, systems, failures, exposure, entry):
    log = bring(name, **keywords)
    assert (log.n_systems, log.n_failures, log.n_pm) == (systems, failures, 0)
    assert (log.exposure, log.entry.tolist()) == (exposure, entry or [0] * systems)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        (
            "key_log.csv",
            Y20 | {"assets": "key_register.csv"},
            "assets_system=: 'OBJECTID', 'PipeID'",
        ),
        ("zero_cost_is_end.csv", {}, "'Cost' .* '0' in each system's last row"),
        ("error_cell.xlsx", Y21, r"row 4 \(system B\): column 'Retired' has '#REF!"),
        ("grouped_counts.csv", {}, "'Failures' .* counts failures"),
        ("quantity.csv", {}, "'quantity' .* as many systems"),
        ("windows.csv", {}, "several windows"),
        ("windows.csv", {"end": 1000}, "several windows"),
        ("unnamed_fleet.csv", {}, "system='Printer'"),
        ("f_or_s.csv", {}, "event='F or S'"),
        ("start_code.csv", {"failure": "F", "censored": "E"}, "started='S'"),
        ("repeated_ends.csv", {"failure": 1, "censored": 0}, 'ends="last"'),
        ("replaced.csv", Y20 | {"assets": "replaced_register.csv"}, "replaced=True"),
        ("two_failures.csv", Y20 | {"assets": "age_register.csv", "installed": "Age"}, "age_at_s"),
    ],
)
def test_refusals_name_the_cause(bring, name, keywords, message):
    with pytest.raises(imp.LogError, match=message):
        bring(name, **keywords)


def test_the_fits_that_follow(bring):
    def nhpp(log):
        fit = imp.NHPP().fit(log)
        return fit.params["shape"], fit.llf

    assert nhpp(bring("entry_column.csv"))[0] == pytest.approx(2.23, abs=0.005)
    started = bring("start_code.csv", failure="F", censored="E", started="S")
    assert nhpp(started) == pytest.approx((1.8839, -39.7683), abs=5e-5)
    gaps = bring("censored_gaps.csv", gap="Days", event="Failed", failure=1, censored=0)
    fit = imp.Renewal().fit(gaps)
    assert fit.params.to_dict() == pytest.approx({"scale": 376.01, "shape": 3.201}, rel=2e-4)
    assert (fit.llf, gaps.n_pm) == (pytest.approx(-33.5356, abs=5e-5), 3)


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series, pd.Index])
def test_a_bare_list_of_times(made_up, kind):
    times = pd.read_csv(made_up("growth_test.csv"))["time"].tolist()
    log = imp.read_log(kind(times))
    assert log.time.tolist() == times
    assert imp.crow_amsaa(log).loc["beta"].iloc[0] == pytest.approx(0.46360, abs=5e-6)


def test_the_registers_key(bring):
    log = bring("key_log.csv", assets="key_register.csv", assets_system="PipeID", **Y20)
    assert log.groupby("Material")["iron"].n_failures == 3
    assert "key to the log's 'AssetID': 'PipeID'" in log.describe()


def test_the_workbooks(bring):
    assert bring("hour_meter.xlsx").time.tolist() == [10.5, 100, 1200.25, 3000]
    assert bring("serials_1904.xlsx", **Y21).time.tolist() == [17, 62, 365, 44, 243, 365]


def test_counts_written_as_rows(bring):
    with pytest.warns(imp.ImperfectWarning, match="90 failures fall on only 6 times.*'jitter'"):
        log = bring("counts_as_rows.csv")
    fit = imp.NHPP().fit(log, ties="jitter", resolution=100)
    assert abs(fit.params["shape"] - 1) < fit.bse["shape"]


def test_a_covariate_that_changes_between_events(bring):
    for keywords in ({}, {"carry": "heavy"}):
        with pytest.raises(imp.LogError, match="'heavy' changes between events") as caught:
            imp.HPP(covariates="heavy").fit(bring("changing_load.csv", **keywords))
        assert "carry" not in str(caught.value)


def test_failures_in_one_file_and_maintenance_in_another(bring, made_up):
    names = "two_failures.csv", "two_maintenance.csv"
    flags = [str(made_up(name)) for name in names] + ["--start", Y20["start"], "--end", Y20["end"]]
    for more in ([], ["--holds", "failure,pm"]):
        found = json.loads(CliRunner().invoke(main, ["describe", *flags, *more, "--json"]).stdout)
        assert (found["failures"], found["pm"], found["exposure"]) == (2, 2, 732)
    left = bring(*names, **Y20).excluded
    assert left[["row", "file"]].to_numpy().tolist() == [[3, names[1]], [4, names[1]]]
    assert left["reason"][0].endswith("joined to row 2 of two_failures.csv")


def test_an_age_in_the_register(bring):
    given = Y20 | {"assets": "age_register.csv"}
    with pytest.warns(imp.ImperfectWarning, match="age_at_start='Age'"):
        bring("two_failures.csv", **given)
    log = bring("two_failures.csv", age_at_start="Age", unit="years", **given)
    assert log.entry.tolist() == [18, 7]
    log = bring("two_failures.csv", age_at_start="Age", age_unit="years", **given)
    assert (log.entry.tolist(), log.exposure) == ([18 * 365.25, 7 * 365.25], 732)


def test_a_replaced_unit(bring, events):
    log = bring("replaced.csv", assets="replaced_register.csv", replaced=True, **Y20)
    old = "A (until 2020-06-01)"
    assert events(log)[:5] == [
        *[("A", 153, "failure"), ("A", 214, "end")],
        *[(old, 31, "failure"), (old, 60, "failure"), (old, 152, "end")],
    ]
    assert (log.n_failures, log.exposure) == (3, 732)


def test_repair_times_and_availability(bring, tmp_path):
    def figures(log):
        known = facts(log)
        return known["mean_repair_time"], known["downtime"], known["availability"]

    log = bring("repair_times.csv", unit="hours", **QUARTER)
    assert figures(log) == pytest.approx((11, 46, 1 - 46 / 4320))
    assert figures(log.select("B")) == pytest.approx((8, 16, 1 - 16 / 2160))
    assert figures(log.cut("2021-02-01")) == pytest.approx((5, 10, 1 - 10 / 1488))
    assert figures(log.groupby("Cause", "failures")["seal"])[:2] == pytest.approx((15, 46))
    imp.HPP().fit(log).save(tmp_path / "fit.json")
    assert imp.load(tmp_path / "fit.json").log.describe() == log.describe()
    days = bring("repair_times.csv", **QUARTER)
    assert "Mean repair  11 hours\nAvailability 98.9%" in days.describe()
    report = imp.report(days)
    for text in (repr(report), report.to_html()):
        assert "11 hours" in text
        assert "98.9%" in text
