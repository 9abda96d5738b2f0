"""Parquet files."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from trialgap.core.errors import DataError
from trialgap.ingest.readers.raw import Encoder, RawColumn, RawTable, as_typed


def read_parquet(path: Path, source: str) -> RawTable:
    try:
        with path.open("rb") as file:
            table = pq.ParquetFile(file).read(use_threads=False)
        columns = list(map(_column, table.column_names, table.columns))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{source} cannot be read as Parquet ({error}). Export it again.") from None
    return RawTable(source, columns, np.arange(table.num_rows) + 1)


def _column(name: str, cells: pa.ChunkedArray) -> RawColumn:
    values = cells.to_pylist()
    if pa.types.is_nested(cells.type):
        values = [None if value is None else str(value) for value in values]
    column = Encoder().add(values).column(name)
    if pa.types.is_float32(cells.type):
        return RawColumn(name, column.codes, as_typed(column.values))
    return column
