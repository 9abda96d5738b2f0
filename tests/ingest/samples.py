"""A small trial, and short ways to read tables and compare the results."""

from dataclasses import fields

import numpy as np
import pandas as pd

from trialgap.config.messages import validated
from trialgap.config.trial_settings import TrialSettings
from trialgap.ingest import load_trial, trial_from_frame

LONG = {
    "subject": "id",
    "arm": "arm",
    "control": "Placebo",
    "visit": "visit",
    "outcome": "score",
    "baseline": "base",
}
ONE_ROW = {"arm": "arm", "control": "A", "outcome": "y"}
WEEKS = ("Week 2", "Week 4", "Week 12")


def sample():
    """The long table, and the outcomes that it holds."""
    rng = np.random.default_rng(5)
    outcome = rng.normal(size=(8, 3))
    outcome[0, 0], outcome[1, 1:], outcome[4, 1] = 0.0, np.nan, np.nan
    frame = pd.DataFrame(
        {
            "id": np.repeat(["1", "2", "007", "7", "10", "P2", "P10", "P11"], 3),
            "arm": np.repeat(["Placebo", "Médicament"] * 4, 3),
            "visit": WEEKS * 8,
            "base": np.repeat(rng.integers(900, 1300, 8) + 0.25, 3),
            "sex": np.repeat(list("FMMFFFMM"), 3),
            "site": np.repeat(["006", "011"], 12),
            "dose": np.tile([0.5, 1.0, 2.0], 8),
            "score": outcome.ravel(),
        }
    )
    return frame, outcome


def settings(**keys):
    parsed = validated(TrialSettings.model_validate, keys, source="trial")
    assert TrialSettings.model_validate(parsed.model_dump(mode="json")) == parsed
    return parsed


def from_frame(frame, **keys):
    return trial_from_frame(pd.DataFrame(frame), settings(**keys))


def from_file(path, **keys):
    return load_trial(settings(path=path.name, **keys), path.parent)


def from_text(folder, text, **keys):
    """Read CSV text in which a bar stands for a line break."""
    path = folder / "data.csv"
    path.write_text(text.replace("|", "\n"), encoding="utf-8")
    return from_file(path, **keys)


def contents(trial, *, but=()):
    """Everything in a trial, with arrays as their bytes."""

    def exact(value):
        if isinstance(value, np.ndarray):
            return value.shape, value.dtype, value.tobytes()
        if isinstance(value, dict):
            return [(key, exact(item)) for key, item in value.items()]
        if hasattr(value, "__dataclass_fields__"):
            return {f.name: exact(getattr(value, f.name)) for f in fields(value)}
        return value

    return {name: value for name, value in exact(trial).items() if name not in but}
