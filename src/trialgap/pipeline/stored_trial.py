"""A `Trial` as a folder: Parquet for what concerns subjects, JSON for labels and settings."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from trialgap.core.outputs import Cube
from trialgap.core.tidy_parquet import read_cube, read_table, write_cube, write_table
from trialgap.core.trial import Column, Events, Trial

_ARRAYS = {"subjects", "arm", "outcome", "columns", "events"}


def write_trial(trial: Trial, folder: Path) -> None:
    subjects = {"subject": list(trial.subjects), "arm": [trial.arms[arm] for arm in trial.arm]}
    events = {}
    if trial.events is not None:
        events = {"first_affected": trial.events.first_affected, "reason": trial.events.reason}
    write_table({**subjects, **events}, folder / "subjects.parquet")
    axes = {"subject": trial.subjects, "visit": trial.visits}
    write_cube(Cube(trial.outcome, axes), folder / "outcomes.parquet")

    # Rows are in the order of subjects.parquet, and of outcomes.parquet for `by_visit`.
    groups: dict[str, dict[str, np.ndarray]] = {"by_subject": {}, "by_visit": {}, "filled": {}}
    for name, column in trial.columns.items():
        groups["by_subject" if column.values.ndim == 1 else "by_visit"][name] = (
            column.values.ravel()
        )
        if column.filled is not None:
            groups["filled"][name] = column.filled
    for group, table in groups.items():
        write_table(table, folder / f"columns_{group}.parquet")

    described = {f.name: getattr(trial, f.name) for f in fields(trial) if f.name not in _ARRAYS}
    described["reasons"] = None if trial.events is None else trial.events.reasons
    described["columns"] = {
        name: {"levels": column.levels, "problem": column.problem}
        for name, column in trial.columns.items()
    }
    (folder / "trial.json").write_text(json.dumps(described, indent=1) + "\n", encoding="utf-8")


def read_trial(folder: Path) -> Trial:
    described = json.loads((folder / "trial.json").read_bytes())
    subjects = read_table(folder / "subjects.parquet")
    outcome = read_cube(folder / "outcomes.parquet").values
    values = read_table(folder / "columns_by_subject.parquet") | {
        name: column.reshape(outcome.shape)
        for name, column in read_table(folder / "columns_by_visit.parquet").items()
    }
    filled = read_table(folder / "columns_filled.parquet")
    columns = {
        name: Column(values[name], _frozen(about["levels"]), filled.get(name), about["problem"])
        for name, about in described.pop("columns").items()
    }
    reasons = _frozen(described.pop("reasons"))
    arm_index = {label: index for index, label in enumerate(described["arms"])}
    plain: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in described.items()
    }
    return Trial(
        subjects=tuple(subjects["subject"]),
        arm=np.array([arm_index[label] for label in subjects["arm"]], dtype=np.intp),
        outcome=outcome,
        columns=columns,
        events=None
        if reasons is None
        else Events(subjects["first_affected"], subjects["reason"], reasons),
        **plain,
    )


def _frozen(labels: list[str] | None) -> tuple[str, ...] | None:
    return None if labels is None else tuple(labels)
