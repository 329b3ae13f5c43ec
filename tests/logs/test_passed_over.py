"""Rows and columns that would pass for something else. The command's advice is followed."""

import io
import json
import re
import shlex
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main

YEAR = "--start 2021-01-01 --end 2022-01-01"
ORDERS = "Asset,Date / P1,2021-02-15 / P1,2021-05-15 / P2,2021-03-15 / P3,2021-04-15"


@pytest.fixture
def describe(tmp_path, monkeypatch):
    """The systems, failures and exposure, or None; and what the command says beside them."""
    monkeypatch.chdir(tmp_path)

    def describe(flags, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text.replace(" / ", "\n"))
        done = CliRunner().invoke(main, ["describe", *shlex.split(flags), "--json"])
        assert done.exit_code in (0, 2), done.exception
        found = json.loads(done.stdout or "null")
        return found and (found["systems"], found["failures"], found["exposure"]), done.stderr

    return describe


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("book.xlsx")


def pasted(said, advice):
    return re.sub(",? and |, ", " ", re.search(advice, said)[1])


SUMMARIES = [
    (
        "Asset,Hours / A,100 / A,250 / A Total,350 / B,80 / B,300 / B Total,380 / Grand Total,730",
        "",
        (2, 4, 550),
    ),
    ("Asset,Hours / Total for A,350 / A,100 / A,250 / Total for B,80 / B,80", "", (2, 3, 330)),
    (
        "Site,Asset,Hours / N,A,100 / N,A,250 / N,Subtotal,350 / N,B,80 / N,Subtotal,80",
        "",
        (2, 3, 330),
    ),
    (
        "Unit,TBF / A,100 / A,250 / B,80 / B,300 / Mean,182.5 / Std dev,108 / Max,300",
        "",
        (2, 4, 730),
    ),
    (
        "Unit,Failure 1,Failure 2,End / A,10,40,120 / B,30,60,150 / Average,20,50,135",
        "",
        (2, 4, 270),
    ),
    ("Failure,TBF / 1,10 / 2,30 / 3,20 / MTBF,20", "--event ''", (1, 3, 60)),
    (
        "Asset,Date,Cost / A,2021-02-01,5 / A Total,,5 / B,2021-03-01,7 / B Total,,7 / Total "
        "cost,,12",
        YEAR,
        (2, 2, 730),
    ),
    # These are systems, and events.
    ("Mode,Unit,Hours / leak,A,5 / Total leak,A,8 / Total,,13", "", (1, 2, 8)),
    ("Unit,Hours / Fan,5 / Fan N,8 / Total,13", "", (2, 2, 13)),
    ("Unit,Hours / Total,5 / Max,7 / Total,9 / Total Station,4", "", (3, 4, 20)),
    ("Unit,Hours / Ann,5 / Bob,7 / Eve,11 / Max,4", "", (4, 4, 27)),
]
DAYS = " / ".join(f"{u},2021-01-{d:02},{int(d % 7 == 0)}" for u in "AB" for d in range(2, 17))
PLACES = "N,1,2021-01-10{0}1 / N,2,2021-02-17{0}2 / S,1,2021-03-02{0}3 / S,2,2021-04-25{0}4"
PLACES += " / N,1,2021-05-10{0}1"
LIVES = "A,100,seal / A,250,bearing / A,500,{} / B,80,seal / B,700,{} / C,400,{}"
RUNS = "A,100,500 / A,250,500 / B,80,700 / B,300,700 / C,90,400"
COLUMNS = [
    ("Site,Pump,Date / " + re.sub(r"\{0}\d", "", PLACES), YEAR, (4, 5, 1460)),
    ("Owner,Pump,Date / " + re.sub(r"\{0}\d", "", PLACES), YEAR, (4, 5, 1460)),
    ("Plant,Unit,Date,Installed / " + PLACES.format(",200"), YEAR, (4, 5, 1460)),
    (
        "Pump,Hours,Hall / P,100,N / P,400,N / Q,150,N / Q,700,N / P,50,S / P,300,S / Q,200,S / "
        "Q,500,S",
        "",
        (4, 8, 1900),
    ),
    (
        "Date,Tag,Equipment / 2021-01-10,P-1,Pump / 2021-02-17,P-2,Pump / 2021-03-02,F-1,Fan / "
        "2021-04-25,P-1,Pump",
        YEAR,
        (3, 4, 1095),
    ),
    (
        "Date,Lift,Unit / 2021-01-10,L1,EA / 2021-02-17,L2,L / 2021-03-02,L3,EA / 2021-04-25,L1,EA",
        YEAR,
        (3, 4, 1095),
    ),
    (
        "Date,S/N / 2021-01-10,5501 / 2021-02-17,5502 / 2021-03-02,5501 / 2021-04-25,5503",
        YEAR,
        (3, 4, 1095),
    ),
    (f"Unit,Date,Alarm / {DAYS}", YEAR, (2, 4, 730)),
    (f"Unit,Date,Tripped / {DAYS}", YEAR, (2, 4, 730)),
    ("Unit,Date,x / " + DAYS.replace(",0", ",no").replace(",1", ",yes"), YEAR, (2, 4, 730)),
    (
        "Unit,Hours,Comment / " + LIVES.format("end of test", "end of test", "still running"),
        "",
        (3, 3, 1600),
    ),
    ("Unit,Hours,Remarks / " + LIVES.format("no failure", "no failure", "motor"), "", (3, 4, 1600)),
    ("Unit,Hours,Mode / " + LIVES.format("none", "none", "motor"), "", (3, 4, 1600)),
    (
        "Asset,Date,PMNUM / A,2021-01-10, / A,2021-03-10,PM1002 / B,2021-02-10, / "
        "B,2021-06-10,PM1007",
        YEAR,
        (2, 2, 730),
    ),
    *(
        (f"Truck,Mileage,{name} / {RUNS}", "", (3, 5, 1600))
        for name in ("Odometer now", "Test duration", "x")
    ),
    (f"Unit,Age,Observed / {RUNS}", "--event ''", (3, 5, 1600)),
    (
        "Unit,Age,Event,Hours at purchase / A,100,failure,50 / A,250,end,50 / B,300,end,0",
        "--installed 0",
        (2, 1, 500),
    ),
]
HARMLESS = [
    "Asset,Date,Site / A,2021-01-10,N / A,2021-03-10,N / B,2021-02-10,S / B,2021-02-13,S",
    "Asset,Date,Work order / A,2021-01-10,W1 / A,2021-01-12,W1 / A,2021-03-10,W2 / B,2021-02-10,W3",
    "Asset,Date,Parts / A,2021-01-10,0 / A,2021-03-10,3 / B,2021-02-10,1 / B,2021-02-13,2",
    "Asset,Date,Remarks / A,2021-01-10,none / A,2021-03-10,seal / B,2021-02-10,oil / "
    "B,2021-02-13,none",
]


@pytest.mark.parametrize(("text", "flags", "right"), SUMMARIES)
def test_summary_rows_are_no_systems(describe, text, flags, right):
    assert describe(f"log.csv {flags}", log=text) == (right, "")


def test_summary_rows_of_a_frame_are_listed():
    frame = pd.read_csv(io.StringIO(SUMMARIES[0][0].replace(" / ", "\n")))
    assert imp.read_log(frame).excluded["row"].tolist() == [2, 5, 6]


@pytest.mark.parametrize("rows", ["Mittelwert,182.5 / Streuung,108", "Yhteensä,730", "B yht,380"])
def test_summary_rows_under_other_words_show_by_their_numbers(describe, rows):
    said = describe("log.csv", log=f"Unit,TBF / A,100 / A,250 / B,80 / B,300 / {rows}")[1]
    assert "in row 6 are the sums or the means" in said


def test_headings_in_a_register(describe):
    fleet = "Asset,Make / Site North, / P1,x / P4, / P2,y / Site South, / P3,x / Total,4"
    found, said = describe(f"log.csv --assets fleet.csv {YEAR}", log=ORDERS, fleet=fleet)
    assert (found, "'Site North'" in said) == ((4, 4, 1460), True)


@pytest.mark.parametrize(("text", "flags", "right"), COLUMNS)
def test_a_column_is_named_with_advice_that_works(describe, text, flags, right):
    said = describe(f"log.csv {flags}", log=text)[1]
    advice = pasted(said, r"is not used.*? pass (--.*?)(\. If|, and --installed)")
    assert describe(f"log.csv {flags} {advice}") == (right, "")


@pytest.mark.parametrize("text", HARMLESS)
def test_other_columns_pass(describe, text):
    assert describe(f"log.csv {YEAR}", log=text) == ((2, 4, 730), "")


@pytest.mark.parametrize("name", ["Broke", "Kaputt"])
def test_a_yes_or_no_for_each_life(describe, name):
    said = describe("log.csv", log=f"Unit,Hours,{name} / A,100,Y / B,300,N / C,150,Y / D,400,N")[1]
    assert f"pass --event {name}" in said
    assert describe(f"log.csv --event {name} --failure Y --censored N") == ((4, 2, 950), "")


def test_a_flag_beside_a_type_that_never_varies(describe):
    text = "Asset,Date,Type,Planned / A,2021-01-10,Repair,N / A,2021-03-10,Repair,Y"
    assert "pass --event Planned" in describe(f"log.csv {YEAR}", log=text)[1]
    assert describe(f"log.csv {YEAR} --event Planned --failure N --pm Y") == ((1, 1, 365), "")


@pytest.mark.parametrize(
    ("name", "times"),
    [("Stoppages", (110, 260, 300)), ("Jams", (110, 260, 300)), ("x", (100, 200, 300))],
)
def test_counts_are_named(describe, name, times):
    rows = zip("AAABBB", times * 2, (3, 0, 5, 1, 2, 0), strict=True)
    text = f"Unit,Hours,{name} / " + " / ".join(f"{u},{t},{n}" for u, t, n in rows)
    assert re.search(f"'{name}' is not used.*No model for counts", describe("log.csv", log=text)[1])


@pytest.mark.parametrize(("last", "failures"), [("100+", 4), ("100", 5)])
def test_a_file_for_each_system(describe, last, failures):
    files = {"a": "Hours / 10 / 50 / 90+", "b": f"Hours / 20 / 70 / {last}"}
    assert "--system file" in describe("a.csv b.csv", **files)[1]
    assert describe("a.csv b.csv --system file") == ((2, failures, 190), "")


def test_a_file_whose_name_says_nothing_is_not_offered_as_failures_only(describe):
    flags = f"breakdowns.csv oil.csv {YEAR}"
    said = describe(flags, breakdowns=ORDERS, oil="Asset,Date / P1,2021-01-05")[1]
    assert "--holds failure,pm or --holds failure,failure" in said
    assert describe(f"{flags} --holds failure,pm") == ((3, 4, 1095), "")


def test_tables_side_by_side(describe):
    workbook(
        [("Asset", "Age", None, "Asset", "Age"), ("A", 1, None, "B", 2), ("A", 3, None, "B", 5)]
    )
    found, said = describe("book.xlsx")
    assert (found, "one below the other" in said) == (None, True)
    assert "one below the other" in describe("book.xlsx --system Asset --time Age")[1]
    assert describe("book.xlsx " + pasted(said, r"pass (--further .*)\.")) == ((1, 2, 3), "")


def test_tables_side_by_side_as_pandas_reads_them():
    with pytest.raises(imp.LogError, match="one below the other"):
        imp.read_log(pd.read_csv(io.StringIO("Asset,Age,Asset,Age\nA,1,B,2")))


def test_a_header_of_two_rows(describe):
    head = [("Unit", "Failure times", None, None, "End"), (None, 1, 2, 3, None)]
    rows = [("A", 10, 40, 90, 120), ("B", 30, None, None, 150)]
    workbook(head + rows, ["A1:A2", "B1:D1", "E1:E2"])
    text = "Unit,Failure times,,,End / ,1,2,3, / A,10,40,90,120 / B,30,,,150"
    assert describe("book.xlsx") == describe("log.csv", log=text) == ((2, 4, 270), "")


def test_the_end_of_each_order(describe):
    text = "Asset,Date,End Date / A,2021-02-01,2021-02-03 / B,2021-03-01,2021-03-02"
    advice = pasted(describe(f"log.csv {YEAR}", log=text)[1], r"pass (--finished .*?)\. If")
    assert describe(f"log.csv {YEAR} {advice}") == ((2, 2, 727), "")


@pytest.mark.parametrize(("first", "warns"), [(2001, True), (1911, False)])
def test_a_year_typed_in_a_date_cell(describe, first, warns):
    days = datetime(first, 1, 1), datetime(1905, 6, 17), datetime(2003, 1, 1)
    workbook([("Asset", "Installed"), *zip(("P1", "P2", "P3"), days, strict=True)])
    said = describe(f"log.csv --assets book.xlsx {YEAR}", log=ORDERS)[1]
    assert ("'1905-06-17'" in said) == warns


def test_an_installation_in_the_year_0(describe):
    flags, fleet = (
        f"log.csv --assets fleet.csv {YEAR}",
        "Asset,Installed / P1,1951 / P2,0 / P3,1960",
    )
    assert "pass --missing 0" in describe(flags, log=ORDERS, fleet=fleet)[1]
    assert describe(f"{flags} --missing 0") == ((3, 4, 1095), "")


def test_a_two_digit_year_after_the_systems_events_is_a_century_earlier(read):
    fleet = "Asset,Installed\nP1,15/03/65\nP2,20/04/30\nP3,13/05/12\n"
    log = read(ORDERS.replace(" / ", "\n"), assets=fleet, start="2021-01-01", end="2022-01-01")
    assert log.date_at(0).year.tolist() == [1965, 1930, 2012]
