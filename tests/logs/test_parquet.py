"""Parquet's types. These need no package beyond the core, so that they run on pandas 2 too."""

import io
from datetime import date, datetime, time
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from imperfect import LogError, limits, read_log
from imperfect.logs.reading.files import open_table
from imperfect.logs.reading.options import Options

VIEW = pa.string_view()
FAR = [datetime(9999, 12, 31), datetime(1895, 6, 1, 12), datetime(1600, 1, 1)]


def parquet(columns, through_pandas=False, **keywords):
    table, file = pa.table(columns), io.BytesIO()
    if through_pandas:  # which notes each column's type in the file
        table = pa.Table.from_pandas(table.to_pandas(types_mapper=pd.ArrowDtype))
    pq.write_table(table, file, **keywords)
    file.seek(0)
    return file


def texts(cells, **keywords):
    return open_table(parquet({"x": cells}, **keywords), Options()).text("x").to_pylist()


@pytest.mark.parametrize("through_pandas", [False, True])
@pytest.mark.parametrize(
    "kind",
    [VIEW, pa.binary_view(), pa.large_string(), pa.large_binary(), pa.dictionary("int8", "string")],
    ids=str,
)
def test_every_kind_of_text(events, kind, through_pandas):
    columns = {
        "system": pa.array(["007", "7"], kind),
        "time": [Decimal("1.50"), Decimal(2)],
        "event": pa.array(["failure", "end"], kind),
    }
    log = read_log(parquet(columns, through_pandas))
    assert events(log) == [("007", 1.5, "failure"), ("7", 2, "end")]


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [
        (date(9999, 12, 31), pa.date32(), "9999-12-31"),
        (date(1600, 1, 1), pa.date64(), "1600-01-01"),
        (2**31 - 1, pa.date32(), "9999-12-31"),
        (2**63 - 1, pa.timestamp("us"), "9999-12-31T23:59:59.999999"),
        (1 - 2**63, pa.timestamp("us"), "0001-01-01T00:00:00"),
        (2**63 - 1, pa.timestamp("us", "+14:00"), "9999-12-31T23:59:59.999999+14:00"),
        (datetime(1600, 1, 1), pa.timestamp("ms", "Europe/Oslo"), "1600-01-01T"),
        (time(1, 2), pa.time32("s"), "01:02:00"),
        (3_600 * 10**9 + 1, pa.time64("ns"), "01:00:00"),
        (4_320_900, pa.duration("s"), "1200:15:00"),
        (2**60 + 1, pa.int64(), "1152921504606846977"),
    ],
    ids=str,
)
def test_values_arrive_as_they_were_written(value, kind, text):
    found, missing = texts(pa.array([value, None], kind))
    assert (found[: len(text)], missing) == (text, None)


@pytest.mark.parametrize("int96", [False, True])
@pytest.mark.parametrize("store_schema", [False, True])
@pytest.mark.parametrize("unit", ["s", "ms", "us"])
def test_far_timestamps_do_not_wrap(unit, int96, store_schema):
    keywords = {"use_deprecated_int96_timestamps": int96, "store_schema": store_schema}
    assert texts(pa.array(FAR, pa.timestamp(unit)), **keywords) == [day.isoformat() for day in FAR]


@pytest.mark.parametrize("through_pandas", [False, True])
def test_nested_columns_are_carried_along(through_pandas):
    columns = {
        "time": [1, 2],
        "parts": pa.array([["seal"], None], pa.list_(VIEW)),
        "crew": pa.array([{"name": "Ann"}, None], pa.struct([("name", VIEW)])),
        "tags": pa.array([[("site", "north")], []], pa.map_(pa.string(), pa.string())),
    }
    log = read_log(parquet(columns, through_pandas))
    assert log.time.tolist() == [1, 2]
    for name, word in (("parts", "seal"), ("crew", "Ann"), ("tags", "north")):
        assert word in log.columns[name][0]


@pytest.mark.parametrize("wrap", [str, lambda text: [text], lambda text: {"a": [text]}])
def test_repeated_text_is_measured_before_it_is_copied(monkeypatch, wrap):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(LogError, match="more than the limit"):
        texts([wrap("x" * 1000)] * 200)
