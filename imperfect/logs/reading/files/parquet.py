"""Parquet files."""

import json
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from imperfect.logs.reading.files import limits
from imperfect.logs.reading.files.unpack import damaged

_FIRST_DAY, _LAST_DAY = ((day - date(1970, 1, 1)).days for day in (date.min, date.max))
_VIEWS = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
_NUMBERS = ("int", "uint", "float", "double", "bool")
_PER_DAY = {"s": 86_400, "ms": 86_400_000, "us": 86_400_000_000}


def read_parquet(data: bytes) -> pd.DataFrame:
    """The table, with its rows numbered from 1."""
    with damaged("Parquet file"):
        file = _open(data)
        meta, schema = file.metadata, file.schema_arrow
        limits.check_shape(meta.num_rows, meta.num_columns)
        groups = range(meta.num_row_groups)
        limits.check_bytes(sum(meta.row_group(i).total_byte_size for i in groups), len(data))
        # Repeated text is stored once. It stays so until we know how large it would be.
        text = [column.path for column in meta.schema if column.physical_type == "BYTE_ARRAY"]
        table = _open(data, text).read()
        table.validate(full=True)
        limits.check_bytes(sum(_text_size(part) for each in table.columns for part in each.chunks))
        columns = list(map(_usable, table.columns, schema.types))
        table = pa.table(columns, schema.names, metadata=_for_pandas(schema))
        frame: pd.DataFrame = table.to_pandas()
        if any(name is not None for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        for i, kind in enumerate(frame.dtypes):
            # pandas 2 takes its zones from pytz, and with those it crashes on a year before 1677.
            zone = getattr(getattr(kind, "tz", None), "zone", None)
            if zone and frame.iloc[:, i].dt.year.min() <= pd.Timestamp.min.year:
                frame.isetitem(i, frame.iloc[:, i].dt.tz_convert(ZoneInfo(zone)).array)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _open(data: bytes, text: list[str] | None = None) -> Any:
    # In nanoseconds, the old kind of timestamp wraps around outside the years 1677 to 2262.
    return pq.ParquetFile(
        pa.BufferReader(data), read_dictionary=text, coerce_int96_timestamp_unit="us"
    )


def _for_pandas(schema: Any) -> dict[str, str] | None:
    """What pandas noted about its frame, but for the Arrow types that it cannot read back."""
    if (noted := schema.pandas_metadata) is None:
        return None
    for column in noted["columns"]:
        kind = str(column["numpy_type"])
        if kind.endswith("[pyarrow]") and not kind.startswith(_NUMBERS):
            column["numpy_type"] = "object"
    return {"pandas": json.dumps(noted)}


def _text_size(cells: Any) -> int:
    if pa.types.is_dictionary(cells.type):
        lengths = pc.binary_length(cells.dictionary.cast(pa.large_binary()))
        return pc.sum(lengths.take(cells.indices)).as_py() or 0
    if pa.types.is_struct(cells.type):
        return sum(map(_text_size, cells.flatten()))
    return _text_size(cells.values) if pa.types.is_nested(cells.type) else 0


def _usable(column: Any, kind: Any) -> Any:
    """The column in a type that pandas and Arrow's functions take. It was written as `kind`."""
    kind = _VIEWS.get(str(kind), kind)
    if pa.types.is_timestamp(kind) and kind.unit in _PER_DAY:
        return _within_calendar(column, pa.int64(), _PER_DAY[kind.unit])
    if pa.types.is_date32(kind):
        return _within_calendar(column, pa.int32(), 1)
    if pa.types.is_time64(kind):
        return column.cast(pa.time64("us"), safe=False)
    if pa.types.is_integer(kind) and column.null_count and (pc.max(column).as_py() or 0) > 2**53:
        return column.cast(pa.large_string())  # as floats, two such serial numbers would be one
    return column if pa.types.is_nested(kind) else column.cast(kind)


def _within_calendar(column: Any, integer: Any, per_day: int) -> Any:
    """Databases write "never" as the largest number there is. It becomes 9999-12-31."""
    counts = column.cast(integer)
    spare = 14 * per_day // 24 if getattr(column.type, "tz", None) else 0  # the widest offset
    first = pa.scalar(_FIRST_DAY * per_day + 2 * spare, integer)
    last = pa.scalar((_LAST_DAY + 1) * per_day - 1 - spare, integer)
    counts = pc.max_element_wise(counts, first, skip_nulls=False)
    return pc.min_element_wise(counts, last, skip_nulls=False).cast(column.type)
