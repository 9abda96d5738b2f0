"""Parquet files."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from trialgap.core.errors import DataError
from trialgap.ingest.readers.raw import (
    Encoder,
    RawColumn,
    RawTable,
    as_typed,
    heading,
    unread,
    unreadable,
)
from trialgap.ingest.readers.request import Request


def read_parquet(file: BinaryIO, request: Request) -> RawTable:
    source = request.source
    try:
        parquet = pq.ParquetFile(file)
        names = parquet.schema_arrow.names
        kept = [name for name in dict.fromkeys(names) if request.keeps(heading(name))]
        table = parquet.read(kept, use_threads=False)
        # Parquet itself forgets that a column of numbers was categorical.
        described = (parquet.schema_arrow.pandas_metadata or {}).get("columns", [])
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{source} cannot be read as Parquet ({error}). Export it again.") from None
    factors = {about["name"] for about in described if about.get("pandas_type") == "categorical"}
    columns = [unread(name) for name in names if name not in kept]
    for name, cells in zip(table.column_names, table.columns, strict=True):
        column = _column(name, cells, source)
        is_factor = name in factors or pa.types.is_dictionary(cells.type)
        columns.append(replace(column, storage="categories") if is_factor else column)
    return RawTable(source, columns, np.arange(parquet.metadata.num_rows) + 1)


def _column(name: str, cells: pa.ChunkedArray, source: str) -> RawColumn:
    try:
        is_ordered = pa.types.is_dictionary(cells.type) and cells.type.ordered
        levels = cells.combine_chunks().dictionary.to_pylist() if is_ordered else []
        column = Encoder(levels).add(cells.to_pylist()).column(name)
    except (pa.ArrowException, ValueError, OverflowError, KeyError) as error:
        return unreadable(name, len(cells), source, error)
    if pa.types.is_float32(cells.type):
        return replace(column, values=as_typed(column.values))
    return replace(column, is_ordered=is_ordered)
