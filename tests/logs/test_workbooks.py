"""What a workbook's cells become, in each format."""

import io
import re
import struct
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from imperfect import LogError, limits, read_log
from imperfect.logs.reading.files import calamine, open_table
from imperfect.logs.reading.options import Options
from imperfect.logs.text import ERROR_CELL, NO_VALUE
from tests.logs.files import edited, zipped

DATA = Path(__file__).parents[1] / "data"
SHEET = "xl/worksheets/sheet1.xml"
LAST = {"xlsx": (1_048_575, 16_383), "ods": (1_048_575, 16_383), "xls": (65_535, 255)}
STYLED = object()


class Error(NamedTuple):
    shown: str


class Formula(NamedTuple):
    """One that was never worked out."""

    code: str


def xlsx(sheets, merges, since_1904):
    book = openpyxl.Workbook()
    book.remove(book.active)
    if since_1904:
        book.epoch = CALENDAR_MAC_1904
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for (row, column), value in cells.items():
            cell = sheet.cell(row + 1, column + 1)
            if value is STYLED:
                cell.number_format = "0.00"
            elif isinstance(value, Error | Formula):
                cell.value = value[0] if isinstance(value, Error) else f"={value.code}"
            else:
                cell.value = value
        for top, bottom, column in merges:
            sheet.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(sheets, merges, since_1904):
    book = xlwt.Workbook()
    book.dates_1904 = since_1904
    day, hours = (xlwt.easyxf(num_format_str=form) for form in ("yyyy-mm-dd hh:mm", "[h]:mm"))
    for name, cells in sheets.items():
        sheet = book.add_sheet(name)
        for (row, column), value in cells.items():
            if isinstance(value, Error):
                code = {"#DIV/0!": 7, "#REF!": 23, "#N/A": 42}[value.shown]
                sheet.row(row).set_cell_error(column, code)
            elif isinstance(value, Formula):
                sheet.write(row, column, xlwt.Formula(value.code))
            elif isinstance(value, timedelta):
                sheet.write(row, column, value / timedelta(1), hours)
            elif isinstance(value, datetime) or value is STYLED:
                sheet.write(row, column, None if value is STYLED else value, day)
            else:
                sheet.write(row, column, value)
        sheet.merged_ranges.extend((top, bottom, column, column) for top, bottom, column in merges)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods_cell(value):
    """Attributes and text, as LibreOffice writes them."""
    kind = 'office:value-type="{}" office:{}value="{}"'.format
    match value:
        case Error(shown):
            return kind("string", "string-", "") + ' calcext:value-type="error"', shown
        case Formula(code):
            return f"table:formula={quoteattr('of:=' + code)}", None
        case datetime():
            return kind("date", "date-", value.isoformat()), "a date"
        case timedelta():
            minutes = value // timedelta(minutes=1)
            return kind("time", "time-", f"PT{minutes // 60:02}H{minutes % 60:02}M00S"), "a time"
        case int() | float():
            return kind("float", "", value), "a number"
        case str():
            return 'office:value-type="string"', escape(value)
    return 'table:style-name="ce1"', None


def ods(sheets, merges, since_1904):
    spans = {(top, column): bottom - top + 1 for top, bottom, column in merges}
    xml = '<table:null-date table:date-value="1904-01-01"/>' if since_1904 else ""
    for name, cells in sheets.items():
        xml += f'<table:table table:name="{name}">'
        above = -1
        for row in sorted({row for row, _ in cells}):
            if row > above + 1:
                xml += f'<table:table-row table:number-rows-repeated="{row - above - 1}"/>'
            xml, above, left = xml + "<table:table-row>", row, -1
            for column in sorted(column for at, column in cells if at == row):
                if column > left + 1:
                    xml += (
                        f'<table:table-cell table:number-columns-repeated="{column - left - 1}"/>'
                    )
                (attributes, text), left = ods_cell(cells[row, column]), column
                if (row, column) in spans:
                    attributes += f' table:number-rows-spanned="{spans[row, column]}"'
                text = "" if text is None else f"<text:p>{text}</text:p>"
                xml += f"<table:table-cell {attributes}>{text}</table:table-cell>"
            xml += "</table:table-row>"
        xml += "</table:table>"
    return zipped({"content.xml": f"<office:document-content>{xml}</office:document-content>"})


def grid(*rows):
    cells = {(i, j): cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
    return {place: cell for place, cell in cells.items() if cell is not None}


def table_of(data, **keywords):
    return open_table(data if hasattr(data, "read") else io.BytesIO(data), Options(**keywords))


def cells_of(table):
    return {name: table.text(name).to_pylist() for name in table.names}


@pytest.fixture(params=[xlsx, xls, ods], ids=lambda write: write.__name__)
def write(request):
    def write(cells, merges=(), since_1904=False, **others):
        return request.param({"Log": cells, **others}, merges, since_1904)

    write.kind = request.param.__name__
    return write


@pytest.fixture
def small_grids(monkeypatch):
    """Any grid that spans a far cell is then past the limit."""
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 20_000)
    read = calamine.Sheet

    def checked(cells, *rest):
        assert sum(map(len, cells)) <= 20_000
        return read(cells, *rest)

    monkeypatch.setattr(calamine, "Sheet", checked)


ORDERS = grid(["system", "time"], ["A", 1.5], ["B", 2])
READ = {"system": ["A", "B"], "time": ["1.5", "2"]}


@pytest.mark.parametrize("bad", [Error("#DIV/0!"), Error("#N/A"), Formula("1/2")])
def test_a_bad_cell_is_no_blank(write, bad):
    if isinstance(bad, Error):
        text = bad.shown + ERROR_CELL
    else:
        text = ("=" if write.kind == "xls" else "=1/2") + NO_VALUE
    assert cells_of(table_of(write(grid(["gap"], [10], [bad], [20], [bad])))) == {
        "gap": ["10", text, "20", text]
    }
    assert cells_of(table_of(write(grid(["gap"], [10, None, bad])))) == {
        "gap": ["10"],
        "column_2": [text],
    }


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_formulas_as_libreoffice_stores_them(kind):
    table = table_of((DATA / "workbooks" / f"libreoffice.{kind}").read_bytes())
    assert cells_of(table) == {
        "system": ["A", "A", "B  2", "C"],
        "gap": ["10", "#DIV/0!" + ERROR_CELL, "20", "#N/A" + ERROR_CELL],
        "remark": [None, "text", "two\nlines", None],
        "meter": ["9:30:00", "24:00:00", "1200:15:00", "0:00:30"],
        "date": ["2021-01-18", "2021-02-03T12:30:00", "2021-03-01", "2021-09-01"],
    }
    assert (table.epoch, table.merged["system"].tolist()) == (1462, [False, True, False, False])
    assert table.frame.index.tolist() == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('<c r="B2" t="str"><f>""</f><v></v></c>', None),
        ('<c r="B2" t="str"><f>""</f><v/></c>', None),
        ('<c r="B2" t="str"><f>A1&amp;"x"</f></c>', '=A1&"x"' + NO_VALUE),
        ('<c r="B2"><f t="shared" si="0"/></c>', "=" + NO_VALUE),
        ('<c r="B2"><f t="shared" si="0"/><v>3</v></c>', "3"),
        ('<c r="B2" t="e" vm="1"><f>A1</f><v>#SPILL!</v></c>', "#SPILL!" + ERROR_CELL),
        ('<c r="B2" t="e"/>', None),
        ('<c t="e" r="B2">\n <v>#REF!</v>\n</c>', "#REF!" + ERROR_CELL),
        ("<c r='B2' t='e'><v>#REF!</v></c>", "#REF!" + ERROR_CELL),
        ('<c t="e"><v>#REF!</v></c>', "#REF!" + ERROR_CELL),
        ("<c><f>1/2</f><v/></c>", "=1/2" + NO_VALUE),
        ('<c t="str"><f>""</f><v/></c>', None),
        ('<c r="B2" t="inlineStr"><is><t>#REF!</t></is></c>', "#REF!"),
    ],
)
@pytest.mark.parametrize("prefix", ["", "x:"])
def test_other_spellings_of_a_cell(cell, text, prefix):
    rows = '<row><c t="str"><v>time</v></c><c t="str"><v>x</v></c></row>'
    if cell.startswith('<c r="'):
        rows = rows.replace("<c", '<c r="A1"', 1).replace("<c t", '<c r="B1" t')
    rows += f'<row r="2"><c r="A2"><v>1</v></c>{cell}<c r="C2"><v>2</v></c></row>'
    if " r=" not in cell:
        rows = re.sub(r' r="[A-C]2"', "", rows)
    xml = re.sub("<(/?)", rf"<\1{prefix}", f"<worksheet><sheetData>{rows}</sheetData></worksheet>")
    file = edited(io.BytesIO(xlsx({"a": ORDERS}, [], False)), SHEET, None, xml.encode())
    assert cells_of(table_of(file)) == {"time": ["1"], "x": [text], "column_3": ["2"]}


@pytest.mark.parametrize("since_1904", [False, True])
def test_dates_durations_and_the_epoch(write, since_1904):
    hours = [timedelta(hours=each) for each in (0, 0.5, 9.5, 24, 1200.25)]
    rows = [[datetime(2021, 1, 18, 12), each, 42752] for each in hours]
    table = table_of(write(grid(["date", "meter", "serial"], *rows), since_1904=since_1904))
    assert table.epoch == (1462 if since_1904 else 0)
    assert cells_of(table) == {
        "date": ["2021-01-18T12:00:00"] * 5,
        "meter": ["0:00:00", "0:30:00", "9:30:00", "24:00:00", "1200:15:00"],
        "serial": ["42752"] * 5,
    }


def test_a_date_and_a_time_of_day_in_two_columns(write):
    rows = grid(["day", "hour"], [datetime(2021, 1, 2), timedelta(hours=6)])
    log = read_log(io.BytesIO(write(rows)), time=["day", "hour"], start="2021-01-01")
    assert log.time.tolist() == [1.25]


def test_merged_cells_beneath_titles_and_among_dropped_rows(write):
    rows = grid(
        ["Pump history"],
        [],
        [None, "system", "time", "part"],
        [None, "A", 1, "seal"],
        [],
        [None, None, None, "shaft"],
        [None, None, 2, "seal"],
        [None, "system", "time", "part"],
        [None, "A", 3, "seal"],
        [None, None, 3, "seal"],
    )
    table = table_of(write(rows, [(3, 6, 1), (3, 5, 2), (8, 20, 1)]))
    assert cells_of(table)["system"] == ["A"] * 5
    assert cells_of(table)["time"] == ["1", "1", "2", "3", "3"]
    assert {name: rows.nonzero()[0].tolist() for name, rows in table.merged.items()} == {
        "system": [1, 2, 4],
        "time": [1],
    }


def test_the_first_row_goes_on_from_no_other(write):
    table = table_of(write(grid(["system", "time"], [None, 1], ["A", 2]), [(0, 1, 0)]))
    assert table.merged == {}


@pytest.mark.usefixtures("small_grids")
@pytest.mark.parametrize("stray", [" ", "\xa0", STYLED])
def test_far_blanks_change_nothing(write, stray):
    row, column = LAST[write.kind]
    for far in ((row, 25), (0, column), (row, column)):
        table = table_of(write(ORDERS | {far: stray}, Other={(0, 0): "Read me", far: stray}))
        assert (cells_of(table), table.asides) == (READ, [])


@pytest.mark.usefixtures("small_grids")
def test_far_values_keep_their_numbers(write):
    row, column = LAST[write.kind]
    cells = ORDERS | {
        (row - 1, 0): "C",
        (row - 1, 1): 3,
        (row, 1): Error("#REF!"),
        (row, column): 7,
    }
    data = write(cells, [(row - 1, row, 0)])
    table = table_of(data)
    assert table.frame.index.tolist() == [2, 3, row, row + 1]
    assert cells_of(table) == {
        "system": ["A", "B", "C", "C"],
        "time": ["1.5", "2", "3", "#REF!" + ERROR_CELL],
        "column_3": [None, None, None, "7"],
    }
    assert table.merged["system"].tolist() == [False, False, False, True]
    assert table_of(data, header_row=0).text(str(column + 1))[-1].as_py() == "7"


@pytest.mark.usefixtures("small_grids")
def test_a_far_blank_among_cells_without_addresses():
    rows = '<row><c t="str"><v>time</v></c></row><row><c><v>1</v></c></row><row r="1048576">'
    xml = f'<worksheet><sheetData>{rows}<c/><c t="str"><v> </v></c></row></sheetData></worksheet>'
    file = edited(io.BytesIO(xlsx({"a": ORDERS}, [], False)), SHEET, None, xml.encode())
    assert cells_of(table_of(file)) == {"time": ["1"]}


def test_a_table_far_down_and_to_the_right(write):
    rows = grid(["time", "a", "b"], [1, 2, 3])  # whole numbers side by side are one record of xls
    data = write({(row + 1500, column + 40): cell for (row, column), cell in rows.items()})
    table = table_of(data, header_row=1501)
    assert cells_of(table) == {"time": ["1"], "a": ["2"], "b": ["3"]}
    assert table.frame.index.tolist() == [1502]


def test_a_sheet_that_is_not_read_refuses_nothing(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 20)
    data = write(ORDERS, Wide=grid(["a"] * 30, [1] * 30))
    assert cells_of(table_of(data)) == cells_of(table_of(data, sheet="Log")) == READ
    with pytest.raises(LogError, match=r"30 columns.* reach to AD2"):
        table_of(data, sheet="Wide")


def test_a_damaged_or_huge_sheet_that_is_not_read(monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 10_000)
    data = xlsx({"Other": ORDERS, "Log": ORDERS}, [], False)
    for xml in (b"<worksheet><sheetData><row><c r=", b" " * 5_000_000):
        assert cells_of(table_of(edited(io.BytesIO(data), SHEET, None, xml))) == READ


def test_two_long_sheets_of_logs_are_both_candidates(write):
    rows = grid(["system", "time"], *([f"pump {i}", i] for i in range(150)))
    with pytest.raises(LogError, match="several sheets"):
        table_of(write(rows, Older=rows))
    assert len(table_of(write(rows, Cover=grid(["Read me"])))) == 150


def test_repeated_rows_and_cells_of_ods():
    data = io.BytesIO(ods({"a": grid(["a", "b", "time"], [1, 2])}, [], False))
    cell, row = b'office:value="1"', b"</table:table-row><table:table-row"
    data = edited(data, "content.xml", cell, cell + b' table:number-columns-repeated="2"')
    data = edited(data, "content.xml", row, row + b' table:number-rows-repeated="2"')
    assert cells_of(table_of(data)) == {"a": ["1", "1"], "b": ["1", "1"], "time": ["2", "2"]}


def test_a_chain_of_sectors_that_never_ends():
    data = bytearray(xls({"a": ORDERS}, [], False))
    table = 512 * (1 + struct.unpack_from("<I", data, 76)[0])
    data[table + 4 : table + 8] = bytes(4)
    with pytest.raises(LogError, match="circle"):
        table_of(bytes(data))


def test_the_made_up_faults():
    def opened(name):
        return table_of((DATA / "faults" / f"{name}.xlsx").read_bytes())

    assert "#REF!" + ERROR_CELL in cells_of(opened("error_cell"))["Retired"]
    assert opened("serials_1904").epoch == 1462
    assert [rows.sum() for rows in opened("merged_order").merged.values()] == [1, 1, 1]
    meter = ["10:30:00", "100:00:00", "1200:15:00", "3000:00:00"]
    assert meter in cells_of(opened("hour_meter")).values()
