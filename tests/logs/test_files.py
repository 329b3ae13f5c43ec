"""Formats, encodings, dialects and limits."""

import gzip
import io
import subprocess
import sys
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from imperfect import LogError, limits, read_log
from tests.logs.files import PACKERS, edited, workbook, zipped

CSV = "system,time,event\n007,1.5,failure\n7,2,end\n"
EVENTS = [("007", 1.5, "failure"), ("7", 2, "end")]


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_compressed_whatever_the_name(tmp_path, events, pack):
    (tmp_path / "log.csv").write_bytes(pack(CSV.encode()))
    assert events(read_log(tmp_path / "log.csv")) == EVENTS


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        *[(name, "Pompe é") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")],
        ("utf-16-le", "ポンプ"),
        ("cp1252", "Kühler Nº 2 – Süd"),
        ("cp1251", "Насос питательной воды котла номер один"),
    ],
)
def test_encodings(encoding, label):
    log = read_log(io.BytesIO(f"system;time\r\n{label};3\r\n".encode(encoding)))
    assert log.systems.tolist() == [label]
    assert any(encoding in note for note in log.notes) == encoding.startswith("cp")


def test_utf8_with_stray_bytes_keeps_one_system_together():
    log = read_log(io.BytesIO("system,time\nSüd,1\nSüd,2\n".encode() + "Süd,3".encode("cp1252")))
    assert log.systems.tolist() == ["Süd"]


def test_the_users_words_or_keyword_choose_the_code_page():
    data = "system,time,event\nŁódź,3,Usterka łożyska\n".encode("cp1250")
    assert read_log(io.BytesIO(data), failure="usterka łożyska").systems[0] == "Łódź"
    assert read_log(io.BytesIO(data), event=False, encoding="cp1250").systems[0] == "Łódź"


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",", "|"),
        CSV.replace(",", "   "),
        CSV.replace(",", " , "),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", "\r\r\n") + "\x1a",
        CSV.replace("\n", ",,\n"),
        CSV.replace("end\n", "end,,\n\n\n"),
        "sep=;\n" + CSV.replace(",", ";"),
        "Report; all pumps; by date\nSystem:,all\nDate:,2021-05-01,\n\n" + CSV,
        "# system, time and event\n" + CSV + "\nTotal,3.5,\n2 rows selected\n",
        CSV.replace("\n7", "\nsystem,time,event\n7"),
        CSV.replace("time", '"time\n(h)"'),
        CSV.replace("007", '="007"'),
        CSV.replace("event\n", "event\n,[h],-\n"),
        CSV.replace("event\n", "event\n------,----,-----\n"),
        CSV.replace("\n", ",remark\n").replace("end,remark", "end,a\x00b"),
        '"system", "time", "event"\n"007", "1.5", "failure"\n"7" , "2" , "end"',
        '"system" "time" "event"\n"1" "007" 1.5 "failure"\n"2" "7" 2 "end"\n',
    ],
)
def test_dialects(events, text):
    assert events(read_log(io.BytesIO(text.encode()))) == EVENTS


@pytest.mark.parametrize(
    ("cells", "texts"),
    [
        (['"say \\"hi\\", twice"', '"\\"O"'], ['say "hi", twice', '"O']),
        (['"C:\\logs\\"', '"a ""b"""'], ["C:\\logs\\", 'a "b"']),
        (['"two\nlines, here"', '5" pipe'], ["two\nlines, here", '5" pipe']),
        (['"never closed', "next"], ["never closed", "next"]),
        (['"opened', 'closed 5"'], ["opened", 'closed 5"']),
        (["first", '"never closed'], ["first", "never closed"]),
    ],
)
@pytest.mark.parametrize("last", [True, False])
def test_no_quote_swallows_a_row(read, cells, texts, last):
    form = "{0},{1}\n" if last else "{1},{0}\n"
    log = read("".join(map(form.format, ["time", 1, 2], ["text", *cells])))
    assert log.time.tolist() == [1, 2]
    assert [text.strip('"') for text in log.columns["text"]] == [t.strip('"') for t in texts]


def test_a_row_with_too_many_cells_is_not_shifted(read):
    text = "system,time,cost\nA,1,10\nA,2,5,20\nA,3\n"
    with pytest.raises(LogError, match="row 3: it has 4 cells, but the header has 3"):
        read(text)
    log = read(text, errors="skip")
    assert (log.time.tolist(), log.excluded["row"].tolist()) == ([1, 3], [3])


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    text = 'Title\n\nsystem,time,text\nA,1,"two\nlines"\n\nA,x,\nA,5,\n'
    with pytest.raises(LogError, match="row 6 "):
        read(text)
    excluded = read(text, errors="skip").excluded
    assert excluded["row"].tolist() == [1, 2, 5, 6]
    assert excluded["reason"].tolist()[:3] == ["above the header", "blank row", "blank row"]
    assert excluded["system"].tolist() == ["Title", "", "", "A"]


def test_a_system_called_total_stays(read):
    assert read("system,time\nTotal,1\nTotal,2\n").n_failures == 2


def test_header_row_and_separator(read):
    assert read("4\n6\n", header_row=0, gap="1").time.tolist() == [4, 10]
    assert read("age,x\nt~u\n3~4\n", header_row=2, separator="~").time.tolist() == [3]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_workbooks(events, kind):
    orders = [
        ["Pump history"],
        [],
        ["Asset", "Date", "Type", "Cost"],
        ["007", datetime(2021, 1, 2, 12), "CM", 1.125],
        [7, datetime(2021, 1, 3), "Censored", 2],
    ]
    sheets = {"Cover": [["Read me"]], "Orders": orders}
    log = read_log(workbook(sheets, kind), start="2021-01-01")
    assert events(log) == EVENTS
    assert log.columns["Cost"].tolist() == [1.125, 2]

    sheets["Older"] = orders[:4]
    with pytest.raises(LogError, match="sheet= with one of 'Cover', 'Orders', 'Older'"):
        read_log(workbook(sheets, kind))
    for sheet in ("older", 2):
        assert (
            events(read_log(workbook(sheets, kind), sheet=sheet, start="2021-01-01")) == EVENTS[:1]
        )


def test_merged_cells_and_a_register_on_another_sheet(events):
    book = openpyxl.Workbook()
    for row in (["Asset", "Age"], ["A", 1], [None, 2]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    register = book.create_sheet("Fleet")
    for row in (["Asset"], ["A"], ["B"]):
        register.append(row)
    book.save(file := io.BytesIO())
    file.seek(0)
    log = read_log(file, assets_sheet="Fleet", end=2)
    assert events(log) == [
        ("A", 1, "failure"),
        ("A", 2, "failure"),
        ("A", 2, "end"),
        ("B", 2, "end"),
    ]


def test_parquet(tmp_path, events):
    frame = pd.DataFrame(EVENTS, columns=["system", "time", "event"]).assign(cost=["1,5", "2"])
    frame.set_index("system").to_parquet(tmp_path / "log.pq")
    log = read_log(tmp_path / "log.pq")
    assert (events(log), log.columns["cost"].tolist()) == (EVENTS, [1.5, 2])


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype(str),
        lambda frame: frame.set_index(["system", "time"]),
        lambda frame: frame.reindex([0, 5, 1]),
        lambda frame: frame.reindex([0, 5, 1]).convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.assign(system=["007", 7.0], tags=[["a"], {"b": 1}]),
        lambda frame: frame.assign(time=pd.to_timedelta(frame["time"], "D")),
        lambda frame: pd.read_csv(io.StringIO("Title,,\n,,\n" + CSV)),
    ],
)
def test_dataframes(events, change):
    frame = pd.DataFrame(EVENTS, columns=["system", "time", "event"])
    assert events(read_log(change(frame))) == EVENTS


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        (b"", {}, "no rows"),
        (b"\n ,\n", {}, "no rows"),
        (b"1,2\n3,4\n", {}, "no header"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\r", {}, "not a table"),
        (b"<html><table>", {}, "HTML"),
        (gzip.compress(CSV.encode())[:-12], {}, "damaged"),
        (b"PK\x03\x04 and no more", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", {}, "damaged"),
        (b"PAR1\x15 and no more", {}, "damaged"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), {}, "holds 'a.csv', 'b.csv'"),
        (b"time\n\xe9", {"encoding": "utf-8"}, "not valid utf-8"),
        (CSV.encode(), {"encoding": "klingon"}, "no encoding"),
        (CSV.encode(), {"sheet": "a"}, "not a workbook"),
        (CSV.encode(), {"separator": "::"}, "one character"),
        (CSV.encode(), {"header_row": 9}, "no row 9"),
        (b"A,5,failure\nA,7,failure", {}, "header_row=0"),
        (CSV.encode(), {"date_format": 3}, "must be text"),
        (b"\ntime\n1", {"header_row": 1}, "row 1 is blank"),
        (CSV.encode(), {"errors": "ignore"}, "'raise' or 'skip'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files(content, keywords, message):
    with pytest.raises(LogError, match=message):
        read_log(io.BytesIO(content), **keywords)


def test_unreadable_sources(tmp_path):
    for source, message in (
        (tmp_path / "a", "No such file"),
        (tmp_path, "cannot read"),
        (3, "int"),
    ):
        with pytest.raises(LogError, match=message):
            read_log(source)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_file_that_expands_hugely_is_refused(monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 10_000)
    with pytest.raises(LogError, match="expands past the limit"):
        read_log(io.BytesIO(pack(b"time\n" + b"1\n" * 200_000)))


def test_size_row_and_column_limits(monkeypatch, tmp_path, read):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)  # sparse, so it takes no room
    with pytest.raises(LogError, match="limit of 4 GiB"):
        read_log(tmp_path / "huge.csv")
    with pytest.raises(LogError, match="2,001 columns"):
        read("time" + ",x" * 2000 + "\n1" + ",1" * 2000)
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    frame = pd.DataFrame({"time": [1, 2, 3]})
    for source in (frame, io.StringIO(frame.to_csv()), io.BytesIO(frame.to_parquet())):
        with pytest.raises(LogError, match="3 rows, past the limit of 2"):
            read_log(source)


def test_small_workbooks_that_span_huge_sheets_are_refused():
    book = openpyxl.Workbook()
    for i in range(1, 400):
        book.active.cell(2000 * i, 4 * i, i)
    book.save(scattered := io.BytesIO())
    scattered.seek(0)
    repeat = b'<table:table-row table:number-rows-repeated="900000000">'
    many = edited(
        workbook({"a": [["time"], [1]]}, "ods"), "content.xml", b"<table:table-row>", repeat
    )
    for file, corner in ((scattered, "BIJ798000"), (many, "A1800000000")):
        with pytest.raises(LogError, match=f"past the limit.* reach to {corner}"):
            read_log(file)


def test_a_long_text_shared_by_many_cells_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 10_000)
    cells = "".join(f'<row><c r="A{i}" t="s"><v>0</v></c></row>' for i in range(1, 300))
    link = 'Id="a" Type="worksheet" Target="worksheets/sheet1.xml"'
    files = {
        "xl/workbook.xml": '<workbook><sheet name="a" id="a"/></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships><Relationship {link}/></Relationships>",
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 30_000}</t></si></sst>",
        "xl/worksheets/sheet1.xml": cells,
    }
    with pytest.raises(LogError, match="expands past the limit"):
        read_log(io.BytesIO(zipped(files)))


def test_a_plain_file_needs_no_heavy_module(tmp_path):
    (tmp_path / "log.csv").write_text(CSV)
    heavy = {"scipy.stats", "python_calamine", "charset_normalizer", "pyarrow.parquet"}
    code = (
        f"import sys, imperfect; imperfect.read_log(sys.argv[1]); print({heavy} & {{*sys.modules}})"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "log.csv"], capture_output=True)
    assert done.stdout.strip() == b"set()"
