"""Lists of work orders that look like something else at first sight."""

import pandas as pd
import pytest

from imperfect import ImperfectWarning, LogError, read_log

YEAR = {"start": "2021-01-01", "end": "2022-01-01"}


def noted(log, text):
    return any(text in note for note in log.notes)


@pytest.mark.parametrize("name", ["Suspended", "Is Censored", "right_censored"])
def test_a_flag_for_censoring_is_not_one_for_failure(read, events, name):
    log = read(f"Asset,Age,{name}\n1,10,1\n2,20,0\n", event=name)
    assert events(log) == [(1, 10, "end"), (2, 20, "failure")]


@pytest.mark.parametrize("name", ["Planned", "Unplanned", "Preventive?", "Is PM", "Survived"])
def test_other_flags_are_not_guessed(read, name):
    with pytest.raises(LogError, match="meaning is not known"):
        read(f"Asset,Age,{name}\n1,10,Yes\n2,20,No\n", event=name)


def test_a_zero_among_the_orders_is_no_end(read):
    text = "Asset,Date,Failure\nA,2021-02-01,1\nA,2021-03-01,0\nA,2021-04-01,1\nB,2021-03-01,0\n"
    with pytest.raises(LogError, match=r"'0' in row 3.*later rows follow"):
        read(text, **YEAR)
    assert read(text, failure=1, pm=0, **YEAR).exposure == 730
    assert read(text, ignore=0, **YEAR).exposure == 730


def test_cancelled_orders(read, events):
    text = """
        Asset,Date,Type,WO Status
        A,2021-01-11,CM,CLOSE
        A,2021-01-21,CM,CAN
        B,2021-01-31,PM,can
    """
    assert noted(read(text, **YEAR), "'CAN', 'can' in 2 rows")
    log = read(text + "    A,,ZZ,void\n", ignore_where={"wo status": ["Can", "void", "x"]}, **YEAR)
    assert events(log) == [("A", 10, "failure"), ("A", 365, "end"), ("B", 365, "end")]
    assert log.excluded["row"].tolist() == [3, 4, 5]
    assert noted(log, "has the label 'x'")
    assert not noted(log, "never carried out")
    for wrong in ({"ignore": {"WO Status": "CAN"}}, {"ignore_where": "CAN"}):
        with pytest.raises(LogError, match="ignore_where="):
            read(text, **wrong)


def test_an_ignored_gap_still_counts(read):
    log = read("TBF,Status\n1,ok\n2,void\n4,ok\n", event=False, ignore_where={"Status": "void"})
    assert log.time.tolist() == [1, 7]


@pytest.mark.parametrize("label", ["#N/A", "n/a", "-", "NULL", "(blank)"])
def test_a_placeholder_is_no_system(read, label):
    text = f"Asset,Age\nNA,1\n{label},2\n"
    with pytest.raises(LogError, match=r"row 3.*names no system"):
        read(text)
    assert read(text, errors="skip").systems.tolist() == ["NA"]


def test_a_unit_of_measure_or_a_line_number_is_no_system(read):
    with pytest.raises(LogError, match="'Unit', 'Tag'"):
        read("Tag,Date,Unit\nP1,2021-02-01,EA\nP2,2021-03-01,EA\n", **YEAR)
    with pytest.raises(LogError, match="differs in every row"):
        read("Item,Date\n1,2021-02-01\n2,2021-03-01\n3,2021-03-05\n", **YEAR)


def test_gaps_listed_newest_first(read):
    text = "Pump,Date,TBF\nA,2021-05-01,1\nA,2021-05-01,10\nA,2021-04-21,{}\nA,2021-04-01,30\n"
    assert read(text.format(20), gap="TBF").time.tolist() == [30, 50, 60, 61]
    assert read(text.format("?"), gap="TBF", errors="skip").time.tolist() == [30]
    with pytest.raises(LogError, match="oldest first"):
        read(text.format(20) + "A,,5\n", gap="TBF")


def test_meter_readings_without_a_start(read):
    text = "Truck,SMU\nT1,12000\nT1,12500\n"
    assert noted(read(text), "ageing is overstated: pass start=")
    assert not noted(read(text, start=11000, installed=0), "No start")


def test_a_repair_finished_at_a_date_and_a_time_of_day(read):
    text = """
        Equipment;Malfunct. start;Malfunction start (time);Malfunct.end;Malfunction end (time)
        1;18.01.2021;08:00:00;18.01.2021;20:00:00
    """
    assert read(text, **YEAR).exposure == pytest.approx(364.5)


def test_downtime_is_not_a_date(read):
    with pytest.raises(LogError, match="lengths of time"):
        read("Asset,Date,Downtime\nA,2021-02-01,4\n", finished="Downtime", **YEAR)


def test_years_of_installation(read):
    text = "Asset,Bas. start date\nA,2021-02-01\n"
    log = read(text, assets="Asset,Installed\nA,2020\nB,\n", **YEAR)
    assert log.entry.tolist() == [366, 0]
    assert noted(log, "1 January")


def test_the_spelling_in_the_register_is_suggested(read):
    with pytest.raises(LogError, match=r"'000010001'\?"):
        read("Equipment,Date\n10001,2021-02-01\n", assets="Equipment\n000010001\n", **YEAR)


def test_durations_under_the_name_of_a_date():
    frame = pd.DataFrame({"date": pd.to_timedelta([1, 3], "D")})
    assert read_log(frame).time.tolist() == [1, 3]


def test_in_a_notebook(read):
    log = read("Asset,Date,<Site>\nA,2021-02-01,north\n", **YEAR)
    assert "&lt;Site&gt;" in log._repr_html_()
    assert list(log.groupby("<site>")) == ["north"]
    assert noted(log.cut(2021), "an age of 2021 days")


@pytest.mark.parametrize("stray", ["1970-01-01", "2102-04-01"])
def test_a_date_far_from_the_rest(read, stray):
    text = f"Asset,Date\nA,2021-02-01\nA,2021-03-01\nB,2021-04-01\nA,{stray}\nB,{stray}\n"
    assert noted(read(text), f"{stray} (row 5) lies years from all others")
    assert not noted(read(text, **YEAR), "lies years")


def test_a_date_of_retirement_in_the_log(read):
    log = read("Asset,Date,Retired\nA,2021-01-05,2021-01-11\nB,2021-03-01,\n", **YEAR)
    assert log.end.tolist() == [10, 365]


def test_a_flag_in_the_register_is_no_date(read):
    with pytest.warns(ImperfectWarning, match="'Retired' of the asset register .* holds no dates"):
        log = read("Asset,Date\nA,2021-02-01\n", assets="Asset,Retired\nA,No\nB,Yes\n", **YEAR)
    assert log.groupby("Retired")["No"].systems.tolist() == ["A"]


def test_a_meter_has_one_name_in_the_log_and_the_register(read):
    log = read("Asset,Hours\nA,100\n", assets="Asset,Hours\nA,500\nB,600\n", end="Hours")
    assert (log.time.tolist(), log.n_failures) == ([100, 500, 600], 1)


def test_percentages_are_numbers(read):
    assert read("Age;Load\n1;80%\n2;92,5 %\n").columns["Load"].tolist() == [80, 92.5]


def test_a_wrapped_remark_among_quoted_separators(read, events):
    log = read('system,Text,event,TBF\n"South, 2","x,\ny",failure,"1,989.00"\n')
    assert events(log) == [("South, 2", 1989, "failure")]
