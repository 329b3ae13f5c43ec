"""One fleet, written in every shape that is read, comes back as the same Log."""

import io
from dataclasses import dataclass
from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imperfect import ImperfectWarning, LogError, read_log

START = datetime(2021, 1, 1)
YEAR = {"start": "2021-01-01", "end": "2022-01-01"}


@dataclass
class Unit:
    name: str
    entry: int
    events: list  # of (age, "failure" or "pm")
    end: int

    @property
    def rows(self):
        start = [(self.entry, "start")] if self.entry else []
        return [(self.name, *event) for event in (*start, *self.events, (self.end, "end"))]

    def date(self, age, pattern="%Y-%m-%d"):
        return (START + timedelta(age - self.entry)).strftime(pattern)


@st.composite
def fleets(draw, pm, late):
    units = []
    for number in range(draw(st.integers(2, 4))):
        entry = draw(st.sampled_from([0, 30, 45_000])) if late else 0
        days = sorted(draw(st.sets(st.integers(13, 400), max_size=4)))
        kinds = st.sampled_from(["failure", "pm"] if pm else ["failure"])
        events = [(entry + day, draw(kinds)) for day in days]
        if number == 0:  # day 13 of a month settles the order of day and month
            events = [(entry + 11, "failure"), (entry + 12, "failure"), *events]
        units.append(Unit(f"P-{number}", entry, events, entry + draw(st.integers(401, 500))))
    return units


def frame(rows, header):
    return pd.DataFrame(list(rows), columns=header.split(","))


def rows_of(fleet):
    return [row for unit in fleet for row in unit.rows]


def steps(unit):
    ages = [unit.entry, *(age for age, _ in unit.events), unit.end]
    return list(zip(ages, ages[1:], [*(kind for _, kind in unit.events), "end"], strict=False))


def register(fleet, **columns):
    cells = {name: [cell(unit) for unit in fleet] for name, cell in columns.items()}
    return pd.DataFrame({"Equipment": [unit.name for unit in fleet], **cells})


def dated(fleet, kinds=("failure", "pm"), pattern="%Y-%m-%d"):
    rows = [(u.name, u.date(age, pattern), k) for u in fleet for age, k in u.events if k in kinds]
    return frame(rows, "Asset,Date,Type")


def window(fleet):
    assets = register(fleet, Installed=lambda u: u.date(0), Retired=lambda u: u.date(u.end))
    return {"assets": assets, "start": START}


def coded(fleet):
    codes = {"start": "S", "failure": "F", "pm": "M", "end": "E"}
    table = frame([(*row[:2], codes[row[2]]) for row in rows_of(fleet)], "Unit,Age,Event")
    return table, {"started": "S", "pm": "M", "censored": "E", "others": "failure"}


def start_stop(fleet):
    rows = [(unit.name, *step) for unit in fleet for step in steps(unit)]
    return frame(rows, "id,tstart,tstop,event"), {}


def entry_column(fleet):
    rows = [(u.name, u.entry, age, kind) for u in fleet for _, age, kind in steps(u)]
    return frame(rows, "asset,entry,time,event"), {}


def with_register(fleet):
    return dated(fleet), window(fleet)


def own_formats(fleet):
    assets = register(
        fleet, Installed=lambda u: u.date(0, "%Y|%j"), Retired=lambda u: u.date(u.end, "%y%m%d")
    )
    formats = {"Installed": "%Y|%j", "Retired": "%y%m%d"}
    return dated(fleet, pattern="%d.%m.%Y"), {
        "assets": assets,
        "start": START,
        "date_format": formats,
    }


def ages_in_register(fleet):
    assets = register(fleet, Age=lambda u: 24 * u.entry, End=lambda u: u.date(u.end))
    keywords = {"assets": assets, "start": START, "age_at_start": "Age", "age_unit": "hours"}
    return dated(fleet), keywords


def two_files(fleet):
    failures = dated(fleet, ["failure"], "%m/%d/%Y").drop(columns="Type")
    all_work = dated(fleet).drop(columns="Type").set_axis(["Machine", "Maintenance date"], axis=1)
    return [failures, all_work], window(fleet) | {"holds": ["failure", "pm"]}


def a_file_a_period(fleet):
    table = dated(fleet)
    early = table["Date"] < "2021-06"
    return [table[early], table[~early][["Type", "Date", "Asset"]]], window(fleet)


def censored_gaps(fleet):
    rows = [(u.name, b - a, int(kind == "failure")) for u in fleet for a, b, kind in steps(u)]
    return frame(rows, "Pump,Days between failures,Failed"), {}


def durations(fleet):
    return frame([(n, f"{age}:00:00", k) for n, age, k in rows_of(fleet)], "Unit,Hours,Event"), {}


def plus(fleet):
    return frame(
        [(n, f"{age}{'+' * (k == 'end')}") for n, age, k in rows_of(fleet)], "unit,age"
    ), {}


def minus_one(fleet):
    return frame(
        [(*row[:2], -1 if row[2] == "end" else 1) for row in rows_of(fleet)], "id,t,event"
    ), {}


def zero_cost(fleet):
    rows = [(name, age, 0 if kind == "end" else age + 0.5) for name, age, kind in rows_of(fleet)]
    return frame(rows, "System,Age,Cost"), {"event": "Cost", "censored": 0}


def repeated_ends(fleet):
    rows = rows_of(fleet)
    rows += [(name, age, "end") for name, age, kind in rows if kind == "failure"]
    return frame(rows, "id,time,event"), {"ends": "last"}


def a_row_a_system(fleet):
    times = pd.DataFrame([pd.Series([age for age, _ in u.events], dtype=float) for u in fleet])
    times.columns = [f"Failure {i + 1}" for i in times]
    return pd.concat([register(fleet, End=lambda u: u.end), times], axis=1), {}


def a_row_of_gaps(fleet):
    gaps = pd.DataFrame(
        [pd.Series([f"{b - a}{'+' * (k == 'end')}" for a, b, k in steps(u)]) for u in fleet]
    )
    gaps.columns = [f"TBF{i + 1}" for i in gaps]
    return pd.concat([register(fleet), gaps], axis=1), {}


def a_column_a_system(fleet):
    cells = {u.name: pd.Series([*(str(age) for age, _ in u.events), f"{u.end}+"]) for u in fleet}
    return pd.DataFrame(cells), {"systems_in": "columns"}


def idle_rows(fleet):
    rows = [(u.name, age, u.end) for u in fleet for age, _ in u.events or [(None, None)]]
    return frame(rows, "Unit,Age,Until"), {"end": "Until", "ignore_where": {"Age": ""}}


# Whether each can hold PM, and late entry.
SHAPES = dict.fromkeys([coded, start_stop, entry_column, with_register, own_formats], (True, True))
SHAPES |= dict.fromkeys([ages_in_register, two_files, a_file_a_period, durations], (True, True))
SHAPES |= {censored_gaps: (True, False), repeated_ends: (True, True)}
SHAPES |= dict.fromkeys([plus, minus_one, zero_cost, a_row_a_system, idle_rows], (False, False))
SHAPES |= dict.fromkeys([a_row_of_gaps, a_column_a_system], (False, False))


def saved(table, form):
    if form == "frame":
        return table
    file = io.BytesIO()
    if form == "parquet":
        table.to_parquet(file, index=False)
    elif form == "xlsx":
        table.to_excel(file, index=False)
    else:
        table.to_csv(file, index=False, sep=form, decimal="," if form == ";" else ".")
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.__name__)
@settings(max_examples=12)
@given(data=st.data())
def test_every_shape_reads_the_same(shape, data):
    fleet = data.draw(fleets(*SHAPES[shape]))
    tables, keywords = shape(fleet)
    forms = st.sampled_from(["frame", ",", ";", "parquet", "xlsx"])
    if "assets" in keywords:
        keywords["assets"] = saved(keywords["assets"], data.draw(forms))
    tables = tables if isinstance(tables, list) else [tables]
    log = read_log([saved(table, data.draw(forms)) for table in tables], **keywords)
    assert list(log.to_frame().iloc[:, :3].itertuples(index=False, name=None)) == rows_of(fleet)


def texts(*files):
    return [io.StringIO(text) for text in files]


def test_files_are_told_apart_in_messages(tmp_path):
    for name, text in (("a.csv", "unit,age\nA,1\n"), ("b.csv", "Title\n\nunit,age\nA,2\nA,x\n")):
        (tmp_path / name).write_text(text)
    paths = [tmp_path / "a.csv", str(tmp_path / "b.csv")]
    with pytest.raises(LogError, match=r"row 5 of b\.csv \(system A\): column 'age' has 'x'"):
        read_log(paths)
    log = read_log(paths, errors="skip")
    assert (log.time.tolist(), log.columns, log.account.n_rows) == ([1, 2], None, 5)


def test_each_file_has_its_own_dates_and_numbers():
    files = "unit;date\nA;13.02.2021\n", "unit,date\nA,03/14/2021\n", "unit,date\nA,2021-04-01\n"
    assert read_log(texts(*files), **YEAR).time.tolist() == [43, 72, 90, 365]
    assert read_log(texts(files[0], "unit,date\nA,01.03.2021\n"), **YEAR).time[1] == 59
    with pytest.raises(LogError, match="told apart in column 'date' of table 3"):
        read_log(texts(*files[:2], "unit,date\nA,01/03/2021\n"), **YEAR)
    assert read_log(texts("unit;age\nA;1,5\n", "unit,age\nA,2.25\n")).time.tolist() == [1.5, 2.25]
    zoned = "unit,date\nA,2021-01-02T00:00+01:00\n", "unit,date\nA,2021-01-03T00:00Z\n"
    assert read_log(texts(*zoned), start="2021-01-01", unit="h").time.tolist() == [24, 49]


def test_a_file_for_each_system():
    files = "hours\n1\n5\n", "hours\n2\n"
    with pytest.warns(ImperfectWarning, match="system='file'"):
        read_log(texts(*files))
    assert read_log(texts(*files), system="file").systems.tolist() == ["table 1", "table 2"]


def test_files_that_overlap():
    files = "unit,age\nA,1\nA,5\n", "unit,age\nA,5\nA,9\n"
    with pytest.warns(ImperfectWarning, match="1 failure in common.*merge_within=0"):
        read_log(texts(*files))
    for remedy in ({"merge_within": 0}, {"duplicates": "drop"}):
        assert read_log(texts(*files), **remedy).time.tolist() == [1, 5, 9]


def test_sheets_that_make_one_log(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, ages in (("Breakdowns", [3, 8]), ("PM", [5])):
            pd.DataFrame({"unit": "A", "age": ages}).to_excel(book, sheet_name=name, index=False)
    with (tmp_path / "book.xlsx").open("rb") as file:
        log = read_log(file, sheet=["Breakdowns", "PM"])
    assert log.to_frame()["event"].tolist() == ["failure", "pm", "failure"]


def test_a_bad_cell_of_a_wide_table_is_named_by_its_own_column(read):
    with pytest.raises(LogError, match=r"row 3 \(system B\): column 'Failure 2' has 'x'"):
        read("Unit,Failure 1,Failure 2\nA,1,2\nB,3,x")
    with pytest.raises(LogError, match=r"row 2 \(system A\): column 'Gap 2' is empty"):
        read("Unit,Gap 1,Gap 2,Gap 3\nA,1,,2")
    with pytest.raises(LogError, match="column 'Failure 1' is empty"):
        read("Unit,Failure 1,Failure 2\nA,,2")


def test_a_row_of_dates_for_each_system(read, events):
    text = "Tag,Installed,Date 1,Date 2\nA,2020-12-22,2021-01-11,2021-01-21\nB,2021-01-01,,"
    assert events(read(text, **YEAR)) == [
        *[("A", 10, "start"), ("A", 20, "failure"), ("A", 30, "failure"), ("A", 375, "end")],
        ("B", 365, "end"),
    ]


def test_lives_without_names(read, events):
    log = read("hours,status\n50,1\n70,0\n70,0", systems_in="rows")
    assert events(log) == [(1, 50, "failure"), (2, 70, "end"), (3, 70, "end")]


def test_bare_lists(read):
    assert read_log([5, "9+"]).to_frame()["event"].tolist() == ["failure", "end"]
    assert read_log(["2021-01-05", "2021-01-09"], **YEAR).time.tolist() == [4, 8, 365]
    assert read_log(pd.Series([5, 2], name="TBF")).time.tolist() == [5, 7]
    several = read_log([[5, "9+"], ["4+"], [1, 2, 3]], systems_in="rows")
    assert (several.end.tolist(), several.n_failures) == ([9, 4, 3], 4)
    assert read("5\n9.5\n12").time.tolist() == [5, 9.5, 12]
    assert read("When it broke\n2021-01-05 06:00\n2021-01-09 12:00", **YEAR).time[0] == 4.25
    assert read("Hours (since last repair)\n5\n2").time.tolist() == [5, 7]


UNITS = "Asset,Date\nA,2021-02-01\nA,2021-04-11 12:00\nA,2021-09-01"


@pytest.mark.parametrize(
    ("text", "register"),
    [
        (UNITS, "Asset,Installed,make\nA,2021-04-11,y\nA,2020-12-01,x\nA,2021-07-20,z"),
        ("Asset,Date,Installed\nA,2021-02-01,2020-12-01\nA,2021-04-11 12:00,2021-04-11\n"
         "A,2021-09-01,2021-07-20", None),
    ],
)  # fmt: skip
def test_a_history_of_units(read, text, register):
    log = read(text, replaced=True, assets=register, **YEAR)
    assert log.systems.tolist() == ["A", "A (until 2021-04-11 12:00:00)", "A (until 2021-07-20)"]
    # The failure on the day of a replacement is the old unit's last.
    assert log.time.tolist() == [43, 165, 62, 131.5, 131.5, 99.5]
    assert (log.entry.tolist(), log.exposure) == ([0, 31, 0], 365)
    if register:
        assert log.columns["make"].tolist() == list("zzxxxy")


def test_downtime_counts_once_and_only_within_the_window(read):
    log = read(
        """
        asset,date,type,finished
        A,2020-12-30,cm,2021-01-03
        A,2021-01-11,cm,2021-01-15
        A,2021-01-13,pm,2021-01-17
        A,2021-01-21,cm,open
        A,2021-01-29,cm,2021-02-05
        """,
        start="2021-01-01",
        end="2021-01-31",
    )
    assert "Mean repair  5.5 days\nAvailability 66.7%" in log.describe()
    assert log.exposure == 20


@pytest.mark.parametrize(
    "names",
    [
        ("unscheduled_maintenance", "scheduled_maintenance"),
        ("unplanned_outages", "planned_outages"),
        ("CM2020", "PM2020"),
        ("breakdowns", "inspections"),
        ("failures", "preventive_repairs"),
    ],
)
def test_the_names_of_files_say_what_they_hold(tmp_path, names):
    paths = [tmp_path / f"{name}.csv" for name in names]
    paths[0].write_text("unit,age\nA,1\nA,5")
    paths[1].write_text("unit,age\nA,3")
    assert read_log(paths).to_frame()["event"].tolist() == ["failure", "pm", "failure"]


def test_a_file_of_suspensions(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in ("failures", "suspensions", "other")]
    for path, text in zip(paths, ("A,1\nB,3", "A,4\nB,5", "A,9"), strict=True):
        path.write_text(f"unit,age\n{text}")
    assert read_log(paths[:2]).to_frame()["event"].tolist() == ["failure", "end"] * 2
    with pytest.raises(LogError, match="holds="):
        read_log(paths[::2])


def test_a_repair_that_is_listed_again_by_its_day():
    files = "unit,Failure date\nA,2021-03-01 08:00", "unit,PM date\nA,2021-03-01\nA,2021-04-01"
    log = read_log(texts(*files), time="Failure date", **YEAR)
    assert (log.n_failures, log.n_pm) == (1, 1)


def test_files_that_cover_the_same_time_may_hold_different_work():
    files = "unit,age\nA,1\nA,5", "unit,age\nA,3"
    with pytest.warns(ImperfectWarning, match="holds="):
        read_log(texts(*files))
    assert read_log(texts(*files), holds=["failure", "pm"]).n_pm == 1


def test_files_that_name_their_columns_differently():
    files = (
        "Asset,Date,Installed,Finished\nA,2021-02-01,2020-12-22,2021-02-02",
        "Asset,Date,Install Date,Repair End\nB,2021-03-01,2020-12-12,2021-03-03",
    )
    log = read_log(texts(*files), **YEAR)
    assert (log.entry.tolist(), log.exposure) == ([10, 20], 727)
    for units in ("OperatingHours", "OperatingDays"), ("Age (months)", "Age (miles)"):
        with pytest.raises(LogError, match="in one unit"):
            read_log(texts(*(f"Asset,{name}\nA,1" for name in units)))


def test_more_tables_with_a_column_for_each_system(read):
    for text, keywords in [
        ("Event,P1,P2\nfailure,10,15\nend,20,40", {}),
        ("Failure No,P1,P2\n1,10,15\n2,20+,40+", {}),
        ("7907,7908\n10,15\n20+,40+", {"header_row": 1}),
    ]:
        log = read(text, systems_in="columns", **keywords)
        assert (log.time.tolist(), log.n_failures) == ([10, 20, 15, 40], 2)


def test_an_order_is_merged_by_its_number(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Order no", "Asset", "Age"], [1, "A", 5], [None, "A"], [2, "A", 9], [3, "A"]]:
        book.active.append(row)
    for cells in ("A2:A3", "C2:C3", "C4:C5"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "orders.xlsx")
    assert read_log(tmp_path / "orders.xlsx").time.tolist() == [5, 9, 9]
    book.active.insert_cols(4)
    for row, kind in enumerate(["Type", "cm", "cm", "cm", "cm"], start=1):
        book.active.cell(row, 4, kind)
    book.active.merge_cells("B4:B5")
    book.save(tmp_path / "orders.xlsx")
    with pytest.warns(ImperfectWarning, match="row 5 are merged"):
        read_log(tmp_path / "orders.xlsx")
    assert read_log(tmp_path / "orders.xlsx", merge_within=0).time.tolist() == [5, 9]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "=1+1"])
def test_a_gap_without_a_value_is_a_bad_cell(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in [["TBF", "Load"], [10, 1], [cell, 2], [20, cell]]:
        book.active.append(row)
    book.save(path := tmp_path / "gaps.xlsx")
    with pytest.raises(LogError, match=r"row 3: column 'TBF' has .* which has no value"):
        read_log(path)
    assert read_log(path, errors="skip").time.tolist() == [10]
    book.active["A3"] = 5
    book.save(path)
    assert read_log(path).columns["Load"].fillna(-1).tolist() == [1, 2, -1]


def test_a_repair_takes_in_the_orders_joined_to_it(read):
    text = "date,type,finished\n2021-01-11,cm,2021-01-12\n2021-01-12 12:00,cm,2021-01-21"
    assert "Mean repair  9.5 days" in read(text, merge_within=2, **YEAR).describe()
    text = "date,type,finished\n2021-01-11,cm,\n2021-01-11,pm,2021-01-21"
    assert "Mean repair  10 days" in read(text, **YEAR).describe()


def test_days_are_too_coarse_for_repairs_within_a_day(read):
    shown = read("date,finished\n2021-01-11 08:00,2021-01-11", **YEAR).describe()
    assert "Availability" not in shown
    assert "at no known time" in shown
