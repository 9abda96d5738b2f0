from dataclasses import replace

import numpy as np
import pandas as pd

from tests.ingest.samples import contents
from tests.support import make_trial
from trialgap.core.outputs import Cube, Note, Output, Target
from trialgap.core.trial import Column, Events
from trialgap.estimation.rubin import pool_rubin
from trialgap.pipeline.stored_output import read_output, write_output
from trialgap.pipeline.stored_trial import read_trial, write_trial

RNG = np.random.default_rng(0)


def test_output_returns_exactly_and_is_tidy_on_disk(tmp_path):
    record = pool_rubin(RNG.normal(size=(5, 2)), RNG.random((5, 2, 2)), np.array([3, 4]), 9)
    output = Output(
        cubes={
            "draws": Cube(RNG.normal(size=(3, 2)), {"imputation": None, "arm": ("é", "<b>")}),
            "none": Cube(np.empty((3, 0), bool), {"imputation": None, "subject": ()}),
            "flags": Cube(RNG.random(11) > 0.5, {"replicate": None}),
        },
        tables={"mixed": {"text": ["a", ""], "count": [1, 2], "x": [np.nan, np.inf]}},
        notes=[Note("take care", warning=True)],
        estimates={Target("mar", "mean", "7"): record},
    )
    write_output(output, tmp_path)
    stored = read_output(tmp_path)

    assert list(stored.notes) == output.notes
    for name, cube in output.cubes.items():
        np.testing.assert_array_equal(stored.cubes[name].values, cube.values, strict=True)
    for name, column in output.tables["mixed"].items():
        np.testing.assert_equal(stored.tables["mixed"][name].tolist(), column)
    np.testing.assert_equal(vars(stored.estimates["mar", "mean", "7"]), vars(record))
    last = pd.read_parquet(tmp_path / "draws.parquet").iloc[-1].to_dict()
    assert last == {"imputation": 3, "arm": "<b>", "value": output.cubes["draws"].values[2, 1]}


def test_trial_returns_exactly(tmp_path):
    columns = {
        "age": Column(RNG.random(4), filled=np.array([True, False, False, False])),
        "rescue": Column(np.array([[0, 1.0]] * 4), ("no", "yes")),
        "lab": Column(np.full(4, np.nan), problem="row 3 holds '<5'"),
        "file": Column(np.arange(4.0), caution="these may be codes"),
    }
    trial = replace(
        make_trial([[1, np.nan]] * 4, [0, 1, 1, 0], arms=["z", "a"]),
        columns=columns,
        events=Events(np.array([1, 2, 2, 0]), np.array([0, -1, -1, 0]), ("moved",)),
        left_out={"no baseline": 2},
        remarks=("read as UTF-8",),
        cautions=("take care",),
        scale="log",
        arm_labels={"a": "Active", "z": "Placebo"},
        times=(2.0, 4.5),
        scores=RNG.random((4, 2)),
        carried_forward=RNG.random((4, 2)) > 0.5,
    )
    write_trial(trial, tmp_path)
    assert contents(read_trial(tmp_path)) == contents(trial)
