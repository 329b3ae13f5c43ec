"""An unused column that would change the answer is used, refused or warned of. Others pass."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect import ImperfectWarning, LogError
from imperfect.cli import main

YEAR = {"start": "2021-01-01", "end": "2022-01-01"}


def orders(name, a, b):
    """Two orders each on A and B, with one more column."""
    rows = [("A", "2021-02-01", a), ("A", "2021-03-01", a), ("B", "2021-02-05", b)]
    return f"Asset,Date,{name}\n" + "\n".join(map(",".join, [*rows, ("B", "2021-08-01", b)]))


@pytest.mark.parametrize(
    "none",
    [
        *("", "NULL", "n/a", "-", "--", "?", "0", "current", "In Service", "still running"),
        *("active", "(none)", "TBD", "9999-12-31", "31/12/2099", "1900-01-01", "0000-00-00"),
    ],
)
@pytest.mark.parametrize("name", ["Retired", "Date scrapped", "DECOMMISSIONED_ON"])
def test_a_placeholder_never_disqualifies_a_column(read, name, none):
    assert read(orders(name, "2021-04-11", none), **YEAR).end.tolist() == [100, 365]
    register = f"Asset,{name}\nA,2021-04-11\nB,{none}\nC,{none}\n"
    log = read(orders("x", "", ""), assets=register, **YEAR)
    assert log.end.tolist() == [100, 365, 365]


@pytest.mark.parametrize("odd", ["see note", "2021-13-45", "#REF!"])
@pytest.mark.parametrize("name", ["Installed", "Retired", "Repair finished"])
def test_one_odd_cell_is_named(read, name, odd):
    good = "2020-01-01" if name == "Installed" else "2021-04-11"
    with pytest.raises(LogError, match=rf"row 4 \(system B\): column '{name}' has '{odd}'"):
        read(orders(name, good, odd), **YEAR)


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("1895", "1895-01-01"),
        ("1801-03-04", "1801-03-04"),
        ("Oct-16", "2016-10-01"),
        ("Oct-65", "1965-10-01"),
        ("March 1999", "1999-03-01"),
        ("03/1999", "1999-03-01"),
        ("1999-03", "1999-03-01"),
        ("199903", "1999-03-01"),
        ("25/12/58", "1958-12-25"),
        ("18950601", "1895-06-01"),
    ],
)
def test_installations_of_any_precision_and_age(read, cell, day):
    log = read(orders("Installed", cell, "2020"), **YEAR)
    assert log.entry.tolist() == [(pd.Timestamp("2021") - pd.Timestamp(day)).days, 366]


def test_an_end_in_a_month_keeps_its_events(read):
    log = read(orders("Retired", "Mar-21", "2021"), **YEAR)
    assert (log.end.tolist(), log.n_failures) == ([59, 212], 4)


@pytest.mark.parametrize(
    ("text", "keywords", "entry", "end"),
    [
        ("unit,hours,End\nA,5,50\nA,9,50\nB,7,40", {}, [0, 0], [50, 40]),
        ("unit,hours,Retired\nA,5,50\nB,7,NULL", {"end": 90}, [0, 0], [50, 90]),
        ("system,time,event,entry\nA,5,failure,2\nB,7,end,4", {}, [2, 4], [5, 7]),
        ("id,age,status,Age at entry\n1,65,1,60\n2,70,0,50", {}, [60, 50], [65, 70]),
        ("unit,hours,End,Retired\nA,5,50,20\nA,9,50,20\nB,7,40,", {}, [0, 0], [20, 40]),
        (orders("Disposed", "2021-04-11", "1970-01-01"), YEAR, [0, 0], [100, 365]),
    ],
)
def test_plain_columns_are_used(read, text, keywords, entry, end):
    log = read(text, **keywords)
    assert (log.entry.tolist(), log.end.tolist()) == (entry, end)


DOUBTFUL = [
    ("Year built", orders("Year built", "1990", "2001"), YEAR, "installed='Year built'"),
    ("PurchaseDate", orders("PurchaseDate", "2020-01-01", "2020-02-01"), YEAR, "installed="),
    ("Posa", orders("Posa", "2020-01-01", "2020-02-01"), YEAR | {"time": "Date"}, "installed="),
    ("Sold", orders("Sold", "2021-04-01", ""), YEAR, "when observation of a system ended"),
    ("Last seen", orders("Last seen", "2021-04-01", "2021-09-01"), {}, "end='Last seen'"),
    ("Monitored since", orders("Monitored since", "2021-01-20", ""), YEAR, "began"),
    ("Retired", orders("Retired", "Q2 2021", ""), YEAR, "holds no dates"),
    ("Age (years)", orders("Age (years)", "12", "3"), YEAR | {"time": "Date"}, "age_at_start="),
    ("Total run time", "unit,age,Total run time\nA,5,50\nB,7,40", {}, "end='Total run time'"),
    ("Entered", "unit,age,Entered\nA,5,2\nB,7,4", {}, "start='Entered', and installed=0"),
    ("entry", "unit,age,entry\nA,5,2\nA,9,5\nB,7,4", {}, "start='entry' and stop='age'"),
    ("Qty", "unit,age,Qty\nA,5,1\nB,7,4", {}, "as many systems or failures"),
    ("Is failure", "unit,age,Is failure\nA,5,N\nA,6,Y\nB,7,N", {}, "event='Is failure'"),
    ("Mode", "unit,age,Mode\nA,5,seal\nA,6,\nB,3,seal\nB,7,\nC,9,", {}, "censored=''"),
    ("Gone", "unit,age,type,Gone\nA,5,pm,0\nA,6,cm,1\nB,7,cm,1", {}, "write 'end'"),
    ("Lift", "Lift,age\nNorth,5\nSouth,7\nNorth,9", {}, "system='Lift'"),
    ("Where", "Where,age\nK-1,5\nK-2,7\nK-1,9\nK-2,11", {}, "system='Where'"),
    ("Who", "Who,age\nx,5\nx,9\ny,2\ny,3", {}, "times start again"),
    ("End", orders("End", "2021-04-11", "2021-12-01"), {"start": "2021-01-01"}, "end='End'"),
    ("End", "unit,age,End\nA,1,40\nA,2,41\nB,3,50\nB,4,50", {}, "end='End'"),
    ("End", "unit,age,End\nA,1,40\nA,2,40\nB,3,50\nB,51,50", {}, "end='End'"),
    ("Disposal date", "Asset,Date,Disposal date\nA,2021-03-01,2021-03-02", YEAR, "ended"),
    ("Entry", "Entry,unit,age\n11,A,100\n12,B,250\n14,C,300", {}, "start='Entry'"),
    ("YEARLAID", orders("YEARLAID", "1990", "2001"), YEAR, "installed='YEARLAID'"),
    ("tl", "unit,age,tl\nA,5,2\nB,7,4", {}, "start='tl'"),
    ("Start Age", "unit,hours,Start Age\nA,5,2\nB,7,4", {}, "age_at_start=.*or start="),
    ("x", "unit,age,type,x\nA,1,cm,1\nA,2,cm,1\nA,3,cm,1\nB,9,end,40", {}, "as many systems"),
    ("AUART", "unit,age,AUART\nA,1,PM02\nA,2,PM01\nA,3,PM02", {}, "event='AUART'"),
    ("Still running", "unit,age,Still running\nA,1,no\nB,2,yes", {}, "event='Still running'"),
    ("Mode", "unit,age,Mode\nA,1,u\nA,2,EOT\nB,1,v\nB,2,EOT\nC,2,EOT", {}, "censored='EOT'"),
    ("Valve", "Valve,age\n10-PV-1,5\n10-PV-2,7\n10-PV-1,9", {}, "system='Valve'"),
    ("Belt ID", "Unit,Belt ID,age\nEA,x,5\nEA,y,7\nEA,x,9", {}, "system='Belt ID'"),
    ("PM 1", "unit,Failure 1,Failure 2,PM 1\nA,5,9,3", {}, "times of further events"),
    ("Censored", "unit,T1,T2,Censored\nA,5,9,1\nB,4,8,0", {}, "with a plus"),
    ("Status 2", "unit,Time 1,Status 1,Time 2,Status 2\nA,5,1,9,0\nB,4,1,8,1", {}, "with a plus"),
    ("Second failure", "unit,age,Second failure\nA,5,9\nB,4,", {}, "'age', 'Second failure'"),
    ("Cost", "unit,age,Cost\nA,1,9\nA,2,0\nA,3,0\nB,1,7\nB,2,0\nC,2,0", {}, "almost only in last"),
    ("Code", "unit,tbf,Code\nA,5,1\nA,2,0\nA,7,1\nB,3,0\nB,4,1", {}, "event='Code'"),
    ("Trips", "hours,Trips\n100,21\n200,11\n300,8\n400,8", {}, "evenly spaced"),
    ("No of fans", "unit,age,type,No of fans\nA,1,cm,1\nB,2,cm,2\nC,9,end,80", {}, "as many"),
    ("Year", "Asset,Date,Year\nA,2021-03-01,1895\nB,2021-04-01,1972", YEAR, "installed='Year'"),
    ("Built", orders("Built", "16-Oct", "18-Jan"), YEAR, "no dates that can be read"),
    ("Replaced", orders("Replaced", "2021-02-15", ""), YEAR, "replaced=True"),
    ("Total", "unit,F1,F2,Total\nA,40,95,150\nB,70,,160", {}, "end='Total'"),
    ("Kiln", "Kiln,age\nnorth,14\nsouth,33\nnorth,61", {}, "system='Kiln'"),
    ("F1", "unit,age,F1,F2\nA,50,3,9\nB,70,4,", {}, r"time=\['F1', 'F2'\]"),
]


@pytest.mark.parametrize(
    ("name", "text", "keywords", "message"), DOUBTFUL, ids=lambda x: str(x)[:9]
)
def test_a_doubtful_column_gets_a_warning_until_it_is_declined(read, name, text, keywords, message):
    with pytest.warns(ImperfectWarning, match=message) as caught:
        log = read(text, **keywords)
    assert len(caught) == 1
    assert str(caught[0].message).startswith(f"Column {name!r} is not used")
    assert log.notes[0] == str(caught[0].message)
    assert name in read(text, further=name, **keywords).columns


@pytest.mark.parametrize(
    ("register", "message"),
    [
        ("Asset,Year laid\nA,1950\nB,1960", "installed='Year laid'"),
        ("Asset,Out of service\nA,2021-06-01\nB,", "'Out of service' of the asset register"),
        ("Asset,Status\nA,Scrapped\nB,Active", "'Scrapped' for systems that count as running"),
        ("Asset,BAUJ\nA,1950\nB,1960", "installed='BAUJ'"),
        ("Asset,x\nA,1950\nB,1960", "installed='x'"),
        ("Asset,PIPEAGE\nA,18\nB,7", "age_at_start='PIPEAGE'"),
        ("Asset,Active\nA,N\nB,Y", "'N' for systems that count as running"),
        ("Asset,Deactivated\nA,0\nB,2021-09-01", "'Deactivated' of the asset register"),
        ("Asset,Installed\nA,01-Jan-50\nB,01-Jan-50\nC,01-Jan-28", "taken to be in 2028"),
        ("Asset,Installed,Replaced\nA,1990,2021-02-15\nB,1990,", "replaced=True"),
        ("Asset,Since\nA,1950-01-01\nB,1972-01-01", "installed='Since'"),
        ("Asset,Age\nA,18 years\nB,7 years", "Write plain numbers"),
        ("Asset,Sold\nA,not sold\nB,2021-09-01\nC,owned", "'Sold' of the asset register"),
        ("Asset,Quantity\nA,1\nB,12", "'Quantity' of the asset register"),
    ],
)
def test_so_does_one_of_the_register(read, register, message):
    with pytest.warns(ImperfectWarning, match=message):
        read(orders("x", "", ""), assets=register, **YEAR)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Failures", "unit,hours,Failures\nA,500,3\nB,700,0"),
        ("No. of failures", "hours,No. of failures\n100,15\n200,15"),
        ("Cumulative failures", "hours,Cumulative failures\n100,4\n200,9\n300,11"),
        ("n", "unit,age,event,n\nA,5,failure,1\nB,7,end,40"),
        ("Qty Failed", "hours,Qty Failed\n100,5\n200,3"),
        ("NUMBREAKS", "hours,NUMBREAKS\n100,5\n200,3"),
        ("Group size", "unit,age,event,Group size\nA,5,failure,1\nB,7,end,40"),
        ("Closed", "unit,age,Closed\nA,1,F\nA,2,S\nB,1,F\nB,2,?"),
        ("Cost", "unit,age,Cost\nA,1,9\nA,2,0.00\nB,1,7\nB,2,0"),
        ("Code", "unit,age,Code\nA,0,S\nA,3,F\nA,9,E\nB,6,S\nB,8,E"),
        ("Failures", "hours,Failures\n100,5\n200,4\n300,3\n400,2"),
        ("Failures", "hours,Failures\n100,5\n200,-1\n300,3\n400,9"),
        ("Code", "unit,age,Code\nA,5,1\nA,6,0\nB,7,0"),
        ("X", "unit,age,X\nA,5,b\nA,4,a\nB,7,b"),
        ("Value", "unit,age,Value\nA,5,3.5\nA,6,-1\nB,2,8\nB,7,-1"),
        ("Result", "unit,age,Result\nA,5,F\nB,6,S\nC,7,F"),
    ],
)
def test_a_column_that_plainly_matters_is_refused(read, name, text):
    with pytest.raises(LogError, match=f"column '{name}' is not used"):
        read(text)
    assert name in read(text, further=name).columns


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        (orders("Installed by", "north crew", "south crew"), YEAR),
        (orders("Warranty ends", "2023-01-01", "2024-01-01"), YEAR),
        (orders("Weight (kg)", "120", "80"), YEAR),
        (orders("Total failures", "2", "2"), YEAR),
        (orders("Year built", "1990", "2001"), YEAR | {"installed": False}),
        (orders("Retired", "NULL", "NULL"), YEAR),
        *((orders(name, "3", "5"), YEAR) for name in ("Cost of repairs", "Previous failures")),
        *((orders(name, "30", "90"), YEAR) for name in ("Days between failures", "Frequency")),
        (orders("In Service", "Yes", "Yes"), YEAR),
        (orders("Installation", "North", "South"), YEAR),
        (orders("Last calibrated", "2020-01-01", "2020-05-01"), YEAR),
        (orders("Period End", "2021-12-31", "2021-12-31"), YEAR),
        ("age,Priority\n1,1\n2,1\n3,1\n4,0", {}),
        ("age,Closed\n1,Y\n2,Y\n3,N", {}),
        (orders("Start Time", "08:00", "09:30"), YEAR | {"time": "Date"}),
        *((orders(name, "44000", "38000"), YEAR) for name in ("Purchase price", "Scrap value")),
        (orders("Retired", "N", "N"), YEAR),
        (orders("Safety incidents", "0", "1"), YEAR),
        (orders("Installation", "Plant 1", "Plant 2"), YEAR),
        (orders("Price", "44000", "38000"), YEAR),
        ("Asset,Date,End date\nA,2021-02-01,2021-02-02\nA,2021-03-01,2021-03-04", YEAR),
        ("unit,age,Failure no\nA,5,1\nA,6,2\nB,7,1", {}),
        ("unit,age,Count\nA,5,1\nB,7,1", {}),
        ("unit,hours,Entry\nA,50,1\nB,70,2\nC,90,3", {}),
        ("unit,age,Shift\nA,5,D\nA,6,N\nB,2,N\nB,7,D", {}),
        ("age,Part,Failure code\n5,seal,F01\n6,motor,F02\n9,seal,F01", {}),
        ("age,Order no\n5,W1\n6,W2\n9,W3", {}),
    ],
)
def test_harmless_columns_pass_in_silence(read, text, keywords):
    log = read(text, **keywords)
    assert log.account.warnings == ()
    assert log.n_failures == text.count("\n")


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (orders("Retired", "2045-01-01", ""), {"start": "2021-01-01"}, "only planned"),
        (orders("Retired", "2021-02-10", ""), YEAR, "'Retired' .* 1 failure"),
        (orders("Installed", "1900-01-01", "2020"), YEAR, "missing='1900-01-01'"),
        ("date\n1821-05-01\n2021-01-01\n2021-02-01\n2021-03-01", {}, "lies years from all"),
        ("hours,event\n5,failure\n9,end\n9,end", {}, 'systems_in="rows"'),
        ("tbf\n5\n\n7", {}, "Row 3 is empty"),
        ("hours\n310\n45\n220\n18\n160\n95", {}, "gap='hours'"),
        ("unit,Failure 1,Failure 2\nA,50,20\nB,10,", {}, r"gap=\['Failure 1', 'Failure 2'\]"),
        (
            "no,age,event,site\n1,5,cm,N\n1,9,end,N\n1,9,end,S",
            {"system": "no"},
            r"\['no', 'site'\]",
        ),
    ],
)
def test_doubtful_values(read, text, keywords, message):
    with pytest.warns(ImperfectWarning, match=message):
        read(text, **keywords)


@pytest.mark.parametrize("name", ["Hours", "Odometer", "LASTREADING", "x"])
def test_a_reading_in_the_register_may_be_the_end(read, name):
    given = {"assets": f"Asset,{name}\nA,400\nB,500"}
    with pytest.warns(ImperfectWarning, match=f"end='{name}'"):
        read("Asset,Hours\nA,250\nB,300", **given)
    assert read("Asset,Hours\nA,250\nB,300", end=name, **given).exposure == 900


@pytest.mark.parametrize("name", ["Age (yrs)", "AgeYears", "age_in_years"])
def test_the_unit_in_the_name_of_an_age(read, name):
    given = {"assets": f"Asset,{name}\nA,2\nB,1", "age_at_start": name}
    assert read(orders("x", "", ""), unit="days", **given, **YEAR).entry.tolist() == [730.5, 365.25]
    assert read("Asset,Hours\nA,5", end=9, **given).entry.tolist() == [17_532, 8766]


def test_covariates_that_only_look_like_counts_or_windows(read):
    bladder = "id,tstart,tstop,status,number\n1,0,10,1,1\n1,10,20,0,1\n2,0,12,1,3\n2,12,30,0,3"
    assert read(bladder).exposure == 50
    pipes = "Asset,From,To\nA,MH-1,MH-2\nB,MH-2,MH-3"
    assert read(orders("x", "", ""), assets=pipes, **YEAR).exposure == 730


def test_a_warning_points_at_the_users_line():
    frame = pd.DataFrame({"unit": ["A", "B"], "age": [5, 7], "Qty": [1, 4]})
    with pytest.warns(ImperfectWarning) as caught:
        imp.HPP().fit(frame)
    assert caught[0].filename == __file__


def test_every_command_and_the_report_lead_with_a_warning(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text(orders("Year built", "1990", "2001"))
    flags = [str(path), "--start", "2021-01-01", "--end", "2022-01-01"]
    for command in (["describe"], ["fit", "--model", "hpp"], ["mcf"], ["report"]):
        done = CliRunner().invoke(main, [*command, *flags, "--json"])
        assert "Warning: Column 'Year built' is not used" in done.stderr
        assert "pass --installed 'Year built'." in done.stderr
    assert json.loads(done.stdout)["cautions"][0].startswith("Column 'Year built'")


def test_the_key_of_the_register(read):
    text = "AssetID,Date\n2,2021-02-01\n3,2021-03-01"

    def key(register):
        roles = read(text, assets=register, **YEAR).account.register_roles
        return next(name for name, role in roles.items() if role.startswith("key"))

    assert key("OBJECTID,PipeID\n10,3\n11,2") == "PipeID"
    assert key("No,Equipment\n2,3\n3,2") == "Equipment"
    assert key("OBJECTID,PipeID\n2,2\n3,3") == "OBJECTID"  # both join alike
    for slip in ("1,3\n2,1\n3,2\n4,3", "1,003\n2,001\n3,002", "1,3\n2,1\n3,7"):
        with pytest.raises(LogError, match="'OBJECTID', 'PipeID'"):
            key(f"OBJECTID,PipeID\n{slip}")
    for header in ("No,Segment", "OBJECTID,Valve", "Item,PipeID"):
        with pytest.raises(LogError, match="several columns of the asset register"):
            key(f"{header}\n1,3\n2,7\n3,2")
    with pytest.warns(ImperfectWarning, match="'PipeID' fits too"):
        read(text.replace("AssetID", "ID"), assets="ID,PipeID\n1,3\n2,7\n3,2", **YEAR)
    with pytest.raises(LogError, match="'ID', 'Tag no'"):
        key("ID,Tag no\n2,3\n3,2")


def test_describe_gives_each_columns_role(read):
    log = read(orders("Cost", "5", "7"), assets="Tag,Installed,kW\nA,2020,5\nB,2020,6", **YEAR)
    assert log.account.roles == {"Asset": "system", "Date": "time", "Cost": "further column"}
    lines = log.describe().splitlines()
    assert "Read as      system: 'Asset'; time: 'Date'; further: 'Cost'" in lines
    assert (
        "Register     key to the log's 'Asset': 'Tag'; installed: 'Installed'; further: 'kW'"
    ) in lines


def test_describe_shows_control_characters_as_escapes(read):
    text = read("age,\x1b[2Jx,action\n1,1,a\x07b").describe()
    assert "\\x1b[2Jx" in text
    assert "\x1b" not in text
    assert "\x07" not in text
