"""Compare an archived intermediate with its replayed twin."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from trialgap.audit.agreement import Tally

Only = tuple[str, Sequence[int | str]]
"""A column, and its values in the rows to compare."""


def differing_numbers(
    archived: Path, replayed: Path, tally: Tally, only: Only | None = None
) -> tuple[int | None, bool]:
    """How many numbers are beyond the tolerance, and whether the two files have one form.

    The replay may have other columns, and more rows. The count is None if that is not all.
    """
    new = pq.ParquetFile(replayed)
    try:
        old = pq.ParquetFile(archived)
        shared = [column.name for column in new.schema_arrow if column in list(old.schema_arrow)]
        # Checked first, so that the archived file unpacks to little more than the replayed one.
        if _rows(old) > _rows(new) * (2 if only else 1):
            return None, False
        numbers = [name for name in _number_columns(new) if name in shared]
        labels = [name for name in shared if name not in numbers]
        before, after = (_table(file, shared, only) for file in (old, new))
        same_rows = len(before) == len(after) and before.select(labels).equals(after.select(labels))
        if not same_rows and (after := _rows_like(before, after, labels)) is None:
            return None, False
        if {"field", "shape", "position"} <= {*labels} and "value" in numbers:
            before = _with_noise_turned(before, after)
        count = sum(_differing(before[name], after[name], tally) for name in numbers)
        return count, same_rows and old.schema_arrow == new.schema_arrow
    except (ValueError, KeyError, OSError, pa.ArrowException):
        return None, False


def count_identical(replayed: Path, tally: Tally) -> None:
    """For a file whose hash already shows that it is the same."""
    file = pq.ParquetFile(replayed)
    tally.identical += _rows(file) * len(_number_columns(file))


def _differing(archived: pa.ChunkedArray, replayed: pa.ChunkedArray, tally: Tally) -> int:
    """A residual that happens to be near zero is only as exact as the others in its column."""
    sizes = np.abs(np.asarray(replayed, dtype=float))
    sizes = sizes[np.isfinite(sizes)]
    return int(tally.compare(archived, replayed, np.median(sizes) if sizes.size else 0.0).sum())


def _with_noise_turned(archived: pa.Table, replayed: pa.Table) -> pa.Table:
    """A record's `variance_noise` is a matrix root: any rotation of it gives the same df, and
    rounding chooses one. So turn each archived root that differs towards the replayed one."""
    old, new = np.asarray(archived["value"]).copy(), np.asarray(replayed["value"])
    position = np.where(np.asarray(replayed["field"]) == "variance_noise", replayed["position"], 0)
    for start in np.flatnonzero(position == 1).tolist():
        shape = json.loads(replayed["shape"][start].as_py())
        rows = slice(start, start + math.prod(shape))
        is_whole = np.array_equal(position[rows], 1 + np.arange(math.prod(shape)))
        if is_whole and Tally().compare(old[rows], new[rows]).any():
            root, target = (values[rows].reshape(shape[0], -1) for values in (old, new))
            with np.errstate(all="ignore"):
                product = target @ root.T
            if np.isfinite(product).all():
                left, _, right = np.linalg.svd(product)
                old[rows] = (left @ right @ root).ravel()
    return archived.set_column(archived.schema.get_field_index("value"), "value", pa.array(old))


def _rows(file: pq.ParquetFile) -> int:
    return sum(file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))


def _number_columns(file: pq.ParquetFile) -> list[str]:
    return [column.name for column in file.schema_arrow if pa.types.is_floating(column.type)]


def _table(file: pq.ParquetFile, names: list[str], only: Only | None) -> pa.Table:
    table = file.read(names, use_threads=False)
    plain = [c.with_type(getattr(c.type, "value_type", c.type)) for c in table.schema]
    table = table.cast(pa.schema(plain))
    return table.filter(np.isin(table[only[0]], only[1])) if only else table


def _rows_like(wanted: pa.Table, table: pa.Table, labels: list[str]) -> pa.Table | None:
    """The table's one row for each wanted row's labels, if it has exactly that."""
    if not labels:
        return None
    keys = wanted.select(labels).append_column(" order", pa.array(np.arange(len(wanted))))
    found = keys.join(table, labels, join_type="inner", use_threads=False).sort_by(" order")
    return found if found[" order"].equals(keys[" order"]) else None
