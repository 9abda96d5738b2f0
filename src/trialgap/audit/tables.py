"""Compare result tables by their keys, so that rows may move and columns may be added."""

import csv
import io
import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.parquet as pq

from trialgap.audit.agreement import Tally
from trialgap.audit.manifest import ArchiveError

Row = dict[str, str]

_KEYS = {
    *("analysis", "assumption", "estimand", "visit", "test", "arm", "versus"),
    *("simulation", "scenario", "detail", "metric", "varied_arm", "hypothesis"),
    *("experimental", "reference", "placebo", "endpoint", "measure", "subgroup", "level", "family"),
    "variable",
}
_TIE_BREAKERS = ("procedure", "margin", "retention", "alpha", "map")
"""What tells apart two tests of the same arms."""
_MAX_CELLS = 5_000_000


@dataclass(frozen=True)
class Change:
    """One cell that differs; or, without a column, a row that only one table has."""

    old: Row | None
    new: Row | None
    column: str | None = None

    @property
    def row(self) -> Row:
        return self.old or self.new or {}

    @property
    def label(self) -> str:
        row = self.row
        shown = {*_KEYS, "procedure"} - ({"endpoint"} if "analysis" in row else set())
        shown -= {"measure"} if row.get("measure") == "difference" else set()
        named = [key for key in row if key in shown and row[key]] or list(row)[:1]
        return ", ".join(row[key] for key in named).join("[]")

    def __str__(self) -> str:
        if not (self.old and self.new and self.column):
            return f"{'removed' if self.old else 'added'} row {self.label}"
        old, new = (row[self.column] or "(empty)" for row in (self.old, self.new))
        return f"{self.label}: {self.column} {old} -> {new}"


@dataclass
class TableChanges:
    changes: list[Change] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    """Columns that only the first table has."""
    gained: list[str] = field(default_factory=list)


def result_tables(names: Iterable[str]) -> list[str]:
    return sorted(name for name in names if re.fullmatch(r"reports/.+\.(csv|parquet)", name))


def parse_table(content: bytes, name: str) -> list[Row]:
    """Every cell as text. Both formats spell a number with all its digits."""
    try:
        return _csv_rows(content) if name.endswith(".csv") else _parquet_rows(content)
    except (ValueError, OSError, csv.Error, pa.ArrowException):
        raise ArchiveError(f"{name!r} cannot be read as a result table.") from None


def _csv_rows(content: bytes) -> list[Row]:
    if content.count(b",") + content.count(b"\n") > _MAX_CELLS:
        raise ValueError
    header, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    if len(set(header)) < len(header):
        raise ValueError
    return [dict(zip(header, row, strict=True)) for row in rows]


def _parquet_rows(content: bytes) -> list[Row]:
    file = pq.ParquetFile(pa.BufferReader(content))
    if file.metadata.num_rows * file.metadata.num_columns > _MAX_CELLS:
        raise ValueError
    return [
        {name: "" if value is None else str(value) for name, value in row.items()}
        for row in file.read(use_threads=False).to_pylist()
    ]


def compare_tables(
    first: list[Row], second: list[Row], tally: Tally, relabelled: Collection[str] = ()
) -> TableChanges:
    """Rows that find no twin may still be paired without their labels under `relabelled`."""
    found = TableChanges()
    if first and second:
        found.lost = [name for name in first[0] if name not in second[0]]
        found.gained = [name for name in second[0] if name not in first[0]]
    shared = [name for name in first[0] if name in second[0]] if first and second else []
    keys = [name for name in shared if name in _KEYS]
    ties = [name for name in shared if name in _TIE_BREAKERS]

    pairs, first, second = _pair(first, second, keys + ties)
    loose, first, second = _pair(first, second, keys)
    kept = [name for name in keys if name not in relabelled]
    renamed, first, second = _pair(first, second, kept + ties)
    for column in (name for name in shared if name not in keys):
        found.changes += _changed_cells(pairs + loose + renamed, column, tally)
    found.changes += [Change(a, b, key) for a, b in renamed for key in keys if a[key] != b[key]]
    found.changes.sort(key=lambda change: change.label)
    found.changes += [Change(row, None) for row in first] + [Change(None, row) for row in second]
    return found


def _pair(
    first: list[Row], second: list[Row], keys: list[str]
) -> tuple[list[tuple[Row, Row]], list[Row], list[Row]]:
    """Rows with equal keys, paired in their order, and what is left of each table."""
    waiting: dict[tuple[str, ...], deque[Row]] = defaultdict(deque)
    for row in second:
        waiting[tuple(row[key] for key in keys)].append(row)
    pairs, left = [], []
    for row in first:
        if matches := waiting[tuple(row[key] for key in keys)]:
            pairs.append((row, matches.popleft()))
        else:
            left.append(row)
    return pairs, left, [row for rows in waiting.values() for row in rows]


def _changed_cells(pairs: list[tuple[Row, Row]], column: str, tally: Tally) -> list[Change]:
    numeric, changed = [], []
    for a, b in pairs:
        if _is_number(a[column]) and _is_number(b[column]):
            numeric.append((a, b))
        elif a[column] != b[column]:
            changed.append((a, b))
    beyond = tally.compare(
        [float(a[column]) for a, _ in numeric], [float(b[column]) for _, b in numeric]
    )
    changed += [pair for pair, differs in zip(numeric, beyond, strict=True) if differs]
    return [Change(a, b, column) for a, b in changed]


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
