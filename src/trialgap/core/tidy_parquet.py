"""Tables and labelled arrays as tidy Parquet files."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from trialgap.core.outputs import Cube, Table

_AXES = b"trialgap.axes"


def write_table(table: Table, path: Path) -> None:
    pq.write_table(pa.table({name: _to_arrow(column) for name, column in table.items()}), path)


def write_table_with_nulls(table: Table, path: Path) -> None:
    """For users' own tools: empty text and NaN are stored as missing."""
    columns = {}
    for name, column in table.items():
        values, plain = np.asarray(column), _to_arrow(column)
        present = values != "" if values.dtype.kind in "UO" else ~np.isnan(values)
        buffers = [pa.py_buffer(np.packbits(present, bitorder="little")), *plain.buffers()[1:]]
        columns[name] = pa.Array.from_buffers(plain.type, len(plain), buffers)
    pq.write_table(pa.table(columns), path)


def read_table(path: Path) -> dict[str, NDArray[Any]]:
    stored = pq.ParquetFile(path).read(use_threads=False)
    return {name: _from_arrow(stored[name]) for name in stored.column_names}


def write_cube(cube: Cube, path: Path) -> None:
    """One row per cell, with a column for each axis."""
    shape = cube.values.shape
    columns = {}
    for position, ((name, labels), size) in enumerate(zip(cube.axes.items(), shape, strict=True)):
        along = np.arange(size, dtype=np.int32).reshape([-1] + [1] * (len(shape) - position - 1))
        index = np.broadcast_to(along, shape).ravel()
        columns[name] = (
            _to_arrow(index + 1)
            if labels is None
            else pa.DictionaryArray.from_arrays(_to_arrow(index), _to_arrow(list(labels), "U"))
        )
    columns["value"] = _to_arrow(cube.values.ravel())
    axes = {name: None if labels is None else list(labels) for name, labels in cube.axes.items()}
    described = {_AXES: json.dumps({"shape": shape, "axes": axes})}
    pq.write_table(pa.table(columns, metadata=described), path, use_dictionary=list(cube.axes))


def is_cube(path: Path) -> bool:
    return _AXES in (pq.read_schema(path).metadata or {})


def read_cube(path: Path) -> Cube:
    file = pq.ParquetFile(path)
    described = json.loads(file.schema_arrow.metadata[_AXES])
    values = _from_arrow(file.read(["value"], use_threads=False)["value"])
    return Cube(values.reshape(described["shape"]), described["axes"])


# Arrow's own converters import pandas, which would double the time of a short job.


def _to_arrow(column: Any, dtype: str | None = None) -> Any:
    values = np.ascontiguousarray(column, dtype=dtype)
    if values.dtype.kind in "UO":
        encoded = [str(text).encode() for text in values.tolist()]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
        return pa.Array.from_buffers(pa.string(), len(values), buffers)
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(data)])


def _from_arrow(column: Any) -> NDArray[Any]:
    if pa.types.is_string(column.type):
        return np.array(column.to_pylist(), dtype=object)
    if pa.types.is_boolean(column.type):
        return np.concatenate([np.empty(0, bool), *map(_bits, filter(len, column.chunks))])
    letter = "f" if pa.types.is_floating(column.type) else str(column.type)[0]
    kind = np.dtype(f"{letter}{column.type.byte_width}")
    chunks = [
        np.frombuffer(chunk.buffers()[1], kind, len(chunk), chunk.offset * kind.itemsize)
        for chunk in column.chunks
        if len(chunk)
    ]
    return np.concatenate([np.empty(0, kind), *chunks])


def _bits(chunk: Any) -> NDArray[np.bool_]:
    bits = np.unpackbits(np.frombuffer(chunk.buffers()[1], np.uint8), bitorder="little")
    return bits[chunk.offset : chunk.offset + len(chunk)].astype(bool)
