"""Each refusal of a file says what to do. Doing that must give the right log."""

import gzip
import io
import re

import pandas as pd
import pytest

from imperfect import LogError, limits, read_log
from tests.logs.files import PACKERS, workbook, zipped

ROWS = [["system", "time", "event"], ["Süd", 1.5, "failure"], ["B", 2, "end"]]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
CSV = TEXT.encode()
EVENTS = [tuple(row) for row in ROWS[1:]]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])
BOOKS = {kind: workbook({"Log": ROWS}, kind).getvalue() for kind in ("xlsx", "xls", "ods")}
EXPORTS = {"CSV": CSV, **BOOKS, "Parquet": FRAME.to_parquet()}


@pytest.fixture
def right(events):
    def right(source, **keywords):
        source = io.BytesIO(source) if isinstance(source, bytes) else source
        assert sorted(events(read_log(source, **keywords))) == sorted(EVENTS)

    return right


def advice(source, pattern, **keywords):
    """The part of the refusal that the pattern's group matches, or all that the pattern does."""
    with pytest.raises(LogError, match=pattern) as refusal:
        read_log(io.BytesIO(source) if isinstance(source, bytes) else source, **keywords)
    found = re.search(pattern, str(refusal.value))
    return found[found.lastindex or 0]


@pytest.mark.parametrize(
    "content",
    [
        b"\x89PNG\r\n\x1a\n\x00\x00\x00\r",
        b"%PDF-1.7",
        b"<html><table>",
        FRAME.to_json(orient="records").encode(),
        zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}),
        zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
        zipped({"content.xml": "<office:text/>"}),
    ],
    ids=["png", "pdf", "html", "json", "xlsb", "docx", "odt"],
)
def test_save_it_in_another_format(right, content):
    for name in re.split(", | or ", advice(content, r"(?:Save|Export) (?:it|the log) as (.*)\.$")):
        right(EXPORTS[name])


@pytest.mark.parametrize("name", [*BOOKS, "Parquet", *PACKERS])
def test_export_a_cut_file_again(right, name):
    whole = EXPORTS.get(name) or PACKERS[name](CSV)
    advice(whole[: len(whole) // 2], "cut short.*export it again")
    right(whole)


@pytest.mark.parametrize("empty", [b"", b",,\n", workbook({"Log": [[" "]]}).getvalue()], ids=len)
def test_check_that_the_export_finished(right, empty):
    advice(empty, "Check that the export finished")
    right(CSV)


def test_unpack_first(right):
    advice(zipped({"log.csv": CSV, "notes.txt": "x"}), "'log.csv', 'notes.txt'. Unpack the log")
    right(zipped({"log.csv": CSV}))
    packed = gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV))))
    advice(packed, "Unpack it first")
    right(gzip.decompress(packed))


def test_give_another_source(right, tmp_path):
    path = tmp_path / "log.csv"
    advice(path, "Check the path")
    path.write_bytes(CSV)
    advice(3.5, "Give a DataFrame, the path of a file, or an open file")
    with path.open(encoding="utf-8") as file:
        for source in (FRAME, path, file):
            right(source)


@pytest.mark.parametrize("content", [TEXT.encode("cp1252"), BOOKS["xlsx"]], ids=["cp1252", "xlsx"])
def test_open_it_as_bytes(right, tmp_path, content):
    (path := tmp_path / "log").write_bytes(content)
    with path.open(encoding="utf-8") as file:
        mode = advice(file, r"Open it with mode '(\w+)', or pass its path")
    with path.open(mode) as file:
        right(file)
    right(path)


def test_pass_an_encoding(right):
    data = TEXT.encode("cp1252")
    right(data, encoding=advice(data, r"a name such as (\w+)", encoding="western"))
    advice(data, "Pass the right encoding=, or save it as UTF-8", encoding="utf-8")
    right(CSV, encoding="utf-8")
    data = TEXT.encode("mac-roman")
    assert any("pass encoding=" in note for note in read_log(io.BytesIO(data)).notes)
    right(data, encoding="mac-roman")


def test_name_the_separator(right):
    names = advice(CSV, r"or one of (.*)\.", separator=",,").split(", ")
    for name, mark in zip(names, ",;\t| ", strict=True):
        right(TEXT.replace(",", mark).encode(), separator=name)


def test_close_the_quote(right):
    text = TEXT.replace("event\n", "event,remark\n").replace("failure", 'failure,"{}')
    advice(text.format("x," * 70_000).encode(), "that its quotes are closed")
    right(text.format('x"').encode())


@pytest.mark.parametrize("kind", ["CSV", *BOOKS])
def test_mend_the_header(right, events, kind):
    def saved(rows):
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        return text.encode() if kind == "CSV" else workbook({"a": rows}, kind).getvalue()

    for wrong in (1, 9):
        advice(saved([[], *ROWS]), "Correct header_row=", header_row=wrong)
    right(saved([[], *ROWS]), header_row=2)
    bare = saved([[1.5, 7], [4, 7]])
    column = advice(bare, r'pass header_row=0 and name the columns by number, as in time="(\d)"')
    assert read_log(io.BytesIO(bare), header_row=0, time=column).time.tolist() == [1.5, 4]


@pytest.mark.parametrize("kind", BOOKS)
@pytest.mark.parametrize("names", [("Old", "New"), ("2020", "2021"), ("1", "0"), ("a b", "a  b")])
def test_choose_a_sheet(right, kind, names):
    data = workbook(dict(zip(names, [ROWS[:2], ROWS], strict=True)), kind).getvalue()
    for keywords in ({}, {"sheet": "Newer"}):
        right(data, sheet=advice(data, r"Pass sheet= with one of '.*', '(.*)'\.", **keywords))


def test_a_sheet_named_by_its_year(right):
    right(workbook({"2020": ROWS[:2], "2021": ROWS}), sheet=2021)


def test_choose_the_registers_sheet():
    fleets = {"Old": [["system"], ["Süd"], ["B"]], "New": [["system"], ["Süd"], ["B"], ["C"]]}
    name = advice(CSV, r"Pass assets_sheet= with one of .*'(\w+)'", assets=workbook(fleets), end=2)
    log = read_log(io.BytesIO(CSV), assets=workbook(fleets), assets_sheet=name, end=2)
    assert log.n_systems == 3


@pytest.mark.parametrize("name", ["CSV", "Parquet"])
def test_drop_the_sheet(right, name):
    advice(EXPORTS[name], "Drop sheet=", sheet="Log")
    right(EXPORTS[name])


def test_save_it_as_plain_csv(right, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 10_000)
    padded = CSV + b"\n" * 200_000
    advice(gzip.compress(padded), "save it as plain CSV")
    right(padded)


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS"])
def test_export_less(right, monkeypatch, name, limit):
    more = pd.concat([FRAME] * 3).assign(cost=1)
    if name in BOOKS:
        data = workbook({"Log": [list(more), *more.to_numpy().tolist()]}, name).getvalue()
    else:
        data = more.to_csv(index=False).encode() if name == "CSV" else more.to_parquet(index=False)
    monkeypatch.setattr(limits, limit, 3)
    advice(data, "Export only what you need")
    right(EXPORTS[name])


def test_export_a_smaller_file(right, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", len(CSV))
    advice(CSV + b"C,3,end\n", "Export fewer rows or columns")
    right(CSV)
