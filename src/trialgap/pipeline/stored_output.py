"""A stage's `Output` as a folder of Parquet files."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from trialgap.core.outputs import Note, Output, Target, rows_of, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.tidy_parquet import is_cube, read_cube, read_table, write_cube, write_table
from trialgap.pipeline.job import files_in

T = TypeVar("T")

_NOTES = "notes"
_RECORDS = "arm_estimates"


def write_output(output: Output, folder: Path) -> None:
    names = [*output.cubes, *output.tables, _NOTES, _RECORDS]
    assert len(set(names)) == len(names), f"two parts of an output share a name: {names}"
    for name, cube in output.cubes.items():
        write_cube(cube, folder / f"{name}.parquet")
    for name, table in output.tables.items():
        write_table(table, folder / f"{name}.parquet")
    if output.notes:
        notes = table_from_rows([vars(note) for note in output.notes])
        write_table(notes, folder / f"{_NOTES}.parquet")
    if output.estimates:
        _write_records(output.estimates, folder / f"{_RECORDS}.parquet")


def read_output(folder: Path) -> Output:
    """Cubes and tables are read when first used."""
    paths = {path.stem: path for path in files_in(folder) if path.suffix == ".parquet"}
    notes, records = paths.pop(_NOTES, None), paths.pop(_RECORDS, None)
    cubes = {name: path for name, path in paths.items() if is_cube(path)}
    tables = {name: path for name, path in paths.items() if name not in cubes}
    return Output(
        cubes=_Lazy(cubes, read_cube),
        tables=_Lazy(tables, read_table),
        notes=[Note(row["text"], bool(row["warning"])) for row in rows_of(read_table(notes))]
        if notes
        else (),
        estimates=_read_records(records) if records else {},
    )


def _write_records(records: Mapping[Target, ArmEstimates], path: Path) -> None:
    """One row per number: its target, its field, that field's shape, and its C-order position."""
    parts = [
        ((*target, field.name, json.dumps(np.shape(values))), np.ravel(values))
        for target, record in records.items()
        for field in fields(record)
        if (values := getattr(record, field.name)) is not None and np.size(values)
    ]
    sizes = [len(values) for _, values in parts]
    labels = np.repeat(np.array([key for key, _ in parts], dtype=object), sizes, axis=0)
    table = dict(zip([*Target._fields, "field", "shape"], labels.T, strict=True))
    table["position"] = np.concatenate([np.arange(1, size + 1) for size in sizes])
    table["value"] = np.concatenate([values for _, values in parts], dtype=float)
    write_table(table, path)


def _read_records(path: Path) -> dict[Target, ArmEstimates]:
    table = read_table(path)
    starts = np.flatnonzero(table["position"] == 1)
    found: dict[Target, dict[str, np.ndarray]] = {}
    for start, values in zip(starts, np.split(table["value"], starts[1:]), strict=True):
        target = Target(*(table[name][start] for name in Target._fields))
        shaped = values.reshape(json.loads(table["shape"][start]))
        found.setdefault(target, {})[table["field"][start]] = shaped.copy()
    return {target: ArmEstimates(**arrays) for target, arrays in found.items()}


class _Lazy(Mapping[str, T], Generic[T]):
    def __init__(self, paths: dict[str, Path], read: Callable[[Path], T]) -> None:
        self._paths, self._read = paths, read
        self._loaded: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._loaded:
            self._loaded[name] = self._read(self._paths[name])
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
