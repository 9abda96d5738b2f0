"""A shard's findings as three Parquet tables: series, their values, and failed replicates."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from trialgap.core.outputs import rows_of
from trialgap.core.tidy_parquet import read_table, write_table
from trialgap.simulation.findings import FIELDS, Failure, Findings, Series, combined


def write_findings(findings: Findings, folder: Path) -> None:
    series, numbers = list(findings.values), np.arange(1, len(findings.values) + 1)
    labels = {name: np.array([getattr(s, name) for s in series], str) for name in Series._fields}
    write_table({"series": numbers, **labels}, folder / "series.parquet")

    values = np.concatenate([np.empty((0, len(FIELDS))), *findings.values.values()])
    owners = np.repeat(numbers, np.array([len(v) for v in findings.values.values()], int))
    columns = dict(zip(FIELDS, values.T, strict=True))
    write_table({"series": owners, **columns}, folder / "values.parquet")

    failures = {
        name: np.array([getattr(failure, name) for failure in findings.failures], kind)
        for name, kind in Failure.__annotations__.items()
    }
    write_table(failures, folder / "failures.parquet")


def read_findings(folders: Iterable[str | Path]) -> Findings:
    return combined(_read_shard(Path(folder)) for folder in folders)


def _read_shard(folder: Path) -> Findings:
    stored = read_table(folder / "values.parquet")
    values = np.column_stack([stored[name] for name in FIELDS])
    found = {}
    for row in rows_of(read_table(folder / "series.parquet")):
        number = row.pop("series")
        start, stop = np.searchsorted(stored["series"], [number, number + 1])
        found[Series(**row)] = values[start:stop]
    failures = rows_of(read_table(folder / "failures.parquet"))
    return Findings(found, [Failure(**row) for row in failures])
