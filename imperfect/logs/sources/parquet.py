"""Parquet files."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from imperfect.logs.sources import limits
from imperfect.logs.sources.unpack import damaged


def read_parquet(data: bytes) -> pd.DataFrame:
    """The table, with its rows numbered from 1."""
    with damaged("Parquet file"):
        meta = pq.read_metadata(pa.BufferReader(data))
        limits.check_shape(meta.num_rows, meta.num_columns)
        groups = range(meta.num_row_groups)
        limits.check_bytes(sum(meta.row_group(i).total_byte_size for i in groups), len(data))
        # Repeated text is stored once. It stays so until we know how large it would be.
        text = [column.path for column in meta.schema if column.physical_type == "BYTE_ARRAY"]
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=text).read()
        limits.check_bytes(
            sum(
                pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
                for column in table.columns
                if pa.types.is_dictionary(column.type)
                for chunk in column.chunks
            )
        )
        frame: pd.DataFrame = table.cast(pq.read_schema(pa.BufferReader(data))).to_pandas()
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
