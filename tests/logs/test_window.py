"""Shapes, the window of observation, the register, downtime and repeated orders."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from imperfect import LogError

ORDERS = """
    asset,date,type,site,cost
    A,2021-01-11,cm,N,10
    A,2021-01-21,pm,N,20
    A,2021-02-10,cm,N,30
    B,2021-01-16,cm,S,40
    """
REGISTER = """
    Equipment,Installed,Retired,power
    A,2020-12-22,,5
    B,2021-01-06,2021-01-26,6
    C,2020-12-31,31.12.9999,7
    D,2021-06-01,,8
    """


def reasons(log):
    return dict(zip(log.excluded["row"], log.excluded["reason"], strict=True))


def noted(log, *words):
    return any(all(word in note for word in words) for note in log.notes)


def test_gaps_add_up_in_the_tables_order(read, events):
    log = read("system,tbf,event\nA,5,cm\nB,7,end\nA,2,x\nA,5,cm", ignore="x")
    assert events(log) == [("A", 5, "failure"), ("A", 12, "failure"), ("B", 7, "end")]


def test_a_skipped_gap_takes_the_rest_of_its_history_along(read, events):
    log = read("system,gap\nA,5\nA,?\nB,1\nA,2", errors="skip")
    assert events(log) == [("A", 5, "failure"), ("B", 1, "failure")]
    assert "follows a bad gap" in reasons(log)[5]
    with pytest.raises(LogError, match="row 3 names no system"):
        read("system,gap\nA,5\n,1\nA,2", errors="skip")


def test_start_stop_rows(read, events):
    log = read(
        """
        id,age,tstart,tstop,status,load
        1,40,9,12,1,2
        1,40,4,9,0,1
        1,40,15,20,0,3
        2,50,0,6,1,1
        """
    )
    assert events(log) == [(1, 4, "start"), (1, 12, "failure"), (1, 17, "end"), (2, 6, "failure")]
    assert log.columns["age"].tolist() == [40, 40, 50]
    np.testing.assert_array_equal(log.columns["load"], [np.nan, 3, 1])
    assert list(reasons(log)) == [3]
    assert noted(log, "not to age")
    assert noted(log, "'load' change between events")


@pytest.mark.parametrize("keywords", [{}, {"time": "tstop"}, {"time": "tstop", "start": "tstart"}])
def test_late_entry_in_start_stop_rows_is_never_lost(read, keywords):
    assert read("tstart,tstop\n2,5\n5,9", **keywords).entry.tolist() == [2]


def test_numbers_that_may_not_be_ages_are_pointed_out(read):
    assert noted(read("hours\n50\n7\n90"), "gap=")
    assert not noted(read("hours\n90\n50\n7"), "gap=")
    assert noted(read("date\n2019\n2020"), "taken as ages")
    with pytest.raises(LogError, match="date_format="):
        read("date\n20210105103000")


def test_dated_start_stop_rows(read, events):
    text = "on,off,status\n2021-01-01,2021-01-05,1\n2021-01-07,2021-01-10,0"
    assert events(read(text, start="on", stop="off")) == [(1, 4, "failure"), (1, 7, "end")]


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("tstart,tstop\n0,5\n0,3", {}, "row 2.*inside the interval before"),
        ("tstart,tstop\n6,5", {}, "row 2.*after the row's stop"),
        ("tstart,tstop\n,5", {}, "row 2.*is empty"),
        ("start,stop\n0,5\n8,9", {}, "pass time= and finished="),
        ("asset,start,end\nA,2021-01-05,2021-01-06", {}, "pass time= and finished="),
        ("a,b\n0,5\n5,9", {"time": "b", "start": "a"}, "pass start= and stop="),
        ("a,b\n0,5", {"stop": "b"}, "stop= needs start="),
        ("a,b\n0,5", {"time": "a", "gap": "b"}, "Pass only one"),
    ],
)
def test_bad_intervals(read, text, keywords, message):
    with pytest.raises(LogError, match=message):
        read(text, **keywords)


def test_hour_meters(read, events):
    text = "unit,meter,first,last\nA,1200,1000,1500"
    fresh = read(text, start="first", end="last")
    assert events(fresh) == [("A", 200, "failure"), ("A", 500, "end")]
    assert noted(fresh, "as if new", "installed=")
    assert fresh.columns is None
    late = read(text, start="first", end=1500, installed=0)
    assert events(late) == [("A", 1000, "start"), ("A", 1200, "failure"), ("A", 1500, "end")]


def test_a_meter_that_was_reset_is_not_sorted_into_place(read):
    with pytest.raises(LogError, match="row 3: column 'meter' has '20', which is less"):
        read("date,meter\n2021-01-01,900\n2021-02-01,20", time="meter")


def test_the_defaults_say_what_they_assume(read, events):
    log = read(ORDERS)
    assert events(log) == [("A", 10, "pm"), ("A", 30, "failure")]
    assert reasons(log) == {2: "starts the clock", 5: "starts the clock"}
    assert noted(log, "first event", "overstated", "start=")
    assert noted(log, "last event", "overstated", "end=")
    assert noted(log, "no time under observation", "(B)")
    assert (log.unit, log.resolution) == ("days", 1)


def test_a_window_of_values(read, events):
    log = read(ORDERS, start="2021-01-17", end=pd.Timestamp("2021-01-31"))
    assert events(log) == [("A", 4, "pm"), ("A", 14, "end"), ("B", 14, "end")]
    assert [reason.split()[0] for reason in reasons(log).values()] == ["before", "after", "before"]
    assert log.columns["site"].tolist() == ["N", "N", "S"]
    assert log.columns["cost"].isna().tolist() == [False, True, True]


def test_installation_before_the_start_is_late_entry(read):
    log = read(ORDERS, installed="2020-12-22", start="2021-01-01")
    assert (log.entry.tolist(), log.time.tolist()) == ([10, 10], [20, 30, 50, 25])
    assert noted(read(ORDERS, installed="2020-12-22"), "complete since installation")


def test_the_day_of_the_end_counts(read):
    log = read("date\n2021-01-03 12:00\n2021-01-04 00:00", start="2021-01-01", end="2021-01-03")
    assert (log.time.tolist(), list(reasons(log))) == ([2.5, 2.5], [3])


def test_end_rows_beside_an_end_value(read, events):
    log = read("system,time,event\nA,5,end\nA,7,pm\nB,4,end\nB,4,end\nC,20,end", end=9)
    assert events(log) == [("A", 7, "pm"), ("A", 9, "end"), ("B", 4, "end"), ("C", 9, "end")]
    assert list(reasons(log)) == [2, 5, 6]


def test_dated_start_rows_start_the_clock(read, events):
    text = "date,type\n2021-01-03,start\n2021-01-05,cm"
    assert events(read(text)) == [(1, 2, "failure")]
    with pytest.raises(LogError, match=r"on 2021-01-01 \(row 4\), before its start .* \(row 2\)"):
        read(text + "\n2021-01-01,cm")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"installed": "2021-01-12"}, r"row 2 \(system A\).*before the system was installed"),
        ({"start": "2022-01-01", "end": "2021-01-01"}, "not before"),
        ({"start": "2022-01-01"}, r"no row of the log is left.*before the start .*\(4\)"),
        ({"start": 0}, "must be a date"),
        ({"end": "2021-02-30"}, "must be a date"),
        ({"end": "Retired"}, "or one of the columns 'asset', 'date'"),
        ({"assets": "asset\nA"}, "row 5 .*'B', which is not in the asset register"),
        ({"assets": "asset,x\nA,1\nB,1\nA,2"}, "row 4 of the asset register.*listed twice"),
        (
            {"assets": "asset,installed\nA,soon\nB,2020-01-01"},
            "row 2 of the asset register.*'soon'",
        ),
        ({"assets": "x,y\nA,1\nB,2"}, "assets_system="),
        ({"merge_within": -1}, "not a length of time"),
        ({"merge_within": "2 fortnights"}, "not a length of time"),
    ],
)
def test_bad_windows(read, keywords, message):
    with pytest.raises(LogError, match=message):
        read(ORDERS, **keywords)


def test_dates_do_not_bound_ages(read):
    with pytest.raises(LogError, match="must be a number"):
        read("age\n5", start="2021-01-01")


def test_a_register_brings_windows_covariates_and_idle_systems(read):
    log = read(ORDERS, assets=REGISTER, start="2021-01-01", end="2021-03-02")
    assert log.systems.tolist() == ["A", "B", "C"]
    assert (log.entry.tolist(), log.end.tolist()) == ([10, 0, 1], [70, 20, 61])
    assert log.columns["power"].tolist() == [5, 5, 5, 5, 6, 6, 7]
    assert list(log.columns) == ["site", "cost", "power"]
    assert noted(log, "no time under observation", "(D)")


def test_usual_columns_hold_serial_numbers_too_and_can_be_declined(read):
    text = "date,installed,finished\n44207,44197,44209\n44217,44197,"
    assert read(text).time.tolist() == [10, 18]
    assert read(text, installed=False, finished=False).time.tolist() == [10]


def test_a_register_without_dates_shares_the_logs_period(read):
    log = read(ORDERS, assets=pd.DataFrame({"asset": ["C", "B", "A"]}))
    assert (log.end.tolist(), log.n_failures) == ([30, 30, 30], 2)
    assert noted(log, "first date in the log, 2021-01-11")
    assert noted(log, "last date in the log, 2021-02-10")


def test_a_register_of_ages(read, events):
    text, fleet = "system,time\n7,3", pd.DataFrame({"id": ["7", "007"], "run": [5, 8]})
    log = read(text, assets=fleet, end="run")
    assert events(log) == [("007", 8, "end"), ("7", 3, "failure"), ("7", 5, "end")]
    with pytest.raises(LogError, match=r"without events \(007\).*end="):
        read(text, assets=fleet)


def test_a_system_with_only_ignored_rows_never_failed(read, events):
    log = read("system,time,event\nA,1,cm\nB,2,visit\nsum,,visit", ignore="visit", end=5)
    assert events(log) == [("A", 1, "failure"), ("A", 5, "end"), ("B", 5, "end")]


DOWN = """
    asset,date,type,Repair finished
    A,2021-01-11,cm,2021-01-15
    A,2021-01-13,pm,2021-01-17
    A,2021-01-21,cm,
    A,2021-01-29,cm,2021-02-05
    B,2021-01-12,cm,2021-01-13
    """


def test_downtime_comes_off_the_clock_once(read):
    log = read(DOWN, start="2021-01-01", end="2021-01-31")
    assert log.time.tolist() == [10, 10, 14, 22, 22, 11, 29]
    assert noted(log, "downtime", "empty in 1 row")
    assert read(DOWN, start="2021-01-01", finished=False).time.tolist() == [10, 12, 20, 28, 11]
    with pytest.raises(LogError, match=r"row 6.*before the row's own time"):
        read(DOWN.replace("12,cm,2021-01-13", "12,cm,2021-01-11"))


def test_downtime_that_spans_the_start(read):
    log = read(DOWN, start="2021-01-14", installed="2021-01-01", end="2021-01-22")
    assert (log.entry.tolist(), log.end.tolist()) == ([10, 12], [15, 20])
    assert read(DOWN, start="2021-01-14", end="2021-01-22").end.tolist() == [5, 8]


def test_ages_and_dates_convert_both_ways(read):
    log = read(DOWN, start="2021-01-01", end="2021-01-31", unit="hours")
    assert (log.age_at("2021-02-10") / 24).tolist() == [27, 39]
    assert log.date_at([27 * 24, 39 * 24]).strftime("%F").tolist() == ["2021-02-10"] * 2
    assert log.date_at(240).strftime("%F").tolist() == ["2021-01-11"] * 2
    assert log.select("B").date_at(12 * 24)[0] == pd.Timestamp("2021-01-14")
    with pytest.raises(LogError, match="no dates"):
        read("age\n1").date_at(1)


REPEATS = """
    system,age,type,action,text
    A,10,cm,,leak
    A,10,cm,,seal
    A,10,cm,,leak
    A,10,pm,replace,seal
    A,12,cm,,again
    A,14,cm,,later
    B,14,cm,,later
    """


def test_ties_stay_and_exact_duplicates_are_reported(read):
    log = read(REPEATS)
    assert log.n_failures == 6
    assert noted(log, "duplicates", "1 row (4)")
    dropped = read(REPEATS, duplicates="drop")
    assert (dropped.n_failures, reasons(dropped)[4]) == (5, "exact duplicate, joined to row 2")


def test_a_failure_listed_as_maintenance_counts_once_and_keeps_the_action(read):
    log = read(REPEATS)
    assert (log.n_pm, log.to_frame()["action"][0]) == (0, "replace")
    assert reasons(log) == {5: "PM at the time of a failure, joined to row 2"}
    assert read(REPEATS, pm_at_failure="keep").n_pm == 1
    tidy = "system,time,event\nA,1,failure\nA,1,pm"
    assert (read(tidy).n_pm, read(tidy, pm_at_failure="drop").n_pm) == (1, 0)


@pytest.mark.parametrize("within", [2, "2", "48 h", timedelta(days=2), np.timedelta64(48, "h")])
def test_follow_ups_are_measured_from_the_first_order(read, events, within):
    log = read(REPEATS, merge_within=within, unit="days")
    assert events(log) == [("A", 10, "failure"), ("A", 14, "failure"), ("B", 14, "failure")]
    assert reasons(log)[6] == "follow-up order, joined to row 2"


def test_merging_does_not_shorten_observation(read, events):
    log = read("age\n0.1\n0.4", merge_within=0.3)
    assert events(log) == [(1, 0.1, "failure"), (1, 0.4, "end")]
