"""A `Trial` as a folder: Parquet for what concerns subjects, JSON for labels and settings.

Fields are stored by their type, so a new one needs no code here. An array is (subjects,) or
(subjects, visits), and trial.json says where it is.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from trialgap.core.outputs import Cube
from trialgap.core.tidy_parquet import read_cube, read_table, write_cube, write_table
from trialgap.core.trial import Trial

Place = tuple[str, ...]
"""The fields and keys that lead from the trial to a value."""


def write_trial(trial: Trial, folder: Path) -> None:
    # Rows are in the order of subjects.parquet, and of outcomes.parquet for `by_visit`.
    tables: dict[str, dict[str, Any]] = {
        "subjects": {"subject": list(trial.subjects), "arm": [trial.arms[i] for i in trial.arm]},
        **{f"columns_{group}": {} for group in ("by_subject", "by_visit", "filled")},
    }

    def store(values: NDArray[Any], place: Place) -> dict[str, Any]:
        file, column = _home(place, values.ndim)
        if column is None:
            axes = {"subject": trial.subjects, "visit": trial.visits}
            write_cube(Cube(values, axes), folder / f"{file}.parquet")
        else:
            tables.setdefault(file, {})[column] = values.ravel()
        return {"file": f"{file}.parquet", "column": column, "shape": values.shape}

    described = {
        field.name: _described(getattr(trial, field.name), (field.name,), store)
        for field in fields(trial)
        if field.name not in ("subjects", "arm")
    }
    for file, table in tables.items():
        write_table(table, folder / f"{file}.parquet")
    (folder / "trial.json").write_text(json.dumps(described, indent=1) + "\n", encoding="utf-8")


def read_trial(folder: Path) -> Trial:
    table = cache(read_table)

    def load(file: str, column: str | None, shape: list[int]) -> NDArray[Any]:
        if column is None:
            return read_cube(folder / file).values
        return table(folder / file)[column].reshape(shape)

    described = json.loads((folder / "trial.json").read_bytes())
    subjects = table(folder / "subjects.parquet")
    arm_index = {label: index for index, label in enumerate(described["arms"])}
    described["subjects"] = subjects["subject"].tolist()
    described["arm"] = np.array([arm_index[label] for label in subjects["arm"]], dtype=np.intp)
    trial: Trial = _restored(described, Trial, load)
    return trial


def _home(place: Place, dimensions: int) -> tuple[str, str | None]:
    """An array's file, and its column there unless it has the file to itself."""
    match place:
        case ("columns", name, "values"):
            return "columns_by_subject" if dimensions == 1 else "columns_by_visit", name
        case ("columns", name, field):
            return f"columns_{field}{'_by_visit' * (dimensions > 1)}", name
        case ("outcome",):
            return "outcomes", None
    name = "_".join(place).removeprefix("events_")
    return ("subjects", name) if dimensions == 1 else (name, None)


def _described(value: Any, place: Place, store: Callable[[NDArray[Any], Place], Any]) -> Any:
    if isinstance(value, np.ndarray):
        return store(value, place)
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _described(item, (*place, key), store) for key, item in value.items()}
    return value


def _restored(stored: Any, kind: Any, load: Callable[..., NDArray[Any]]) -> Any:
    if not isinstance(stored, dict):
        return tuple(stored) if isinstance(stored, list) else stored
    if get_origin(kind) in (Union, UnionType):
        kind = get_args(kind)[0]
    if get_origin(kind) is Mapping:
        return {key: _restored(item, get_args(kind)[1], load) for key, item in stored.items()}
    if isinstance(kind, type) and is_dataclass(kind):
        kinds = get_type_hints(kind)
        return kind(**{key: _restored(item, kinds[key], load) for key, item in stored.items()})
    return load(**stored)
