"""An analysis model fitted to every imputation at once."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import trialgap
from benchmarks import trials
from benchmarks.measuring import Line, data_file, seconds, timed


def logistic_after_imputation(folder: Path) -> Iterator[Line]:
    data = pd.read_csv(data_file(folder, "antidepressant.csv"))
    trial = {**trials.ANTIDEPRESSANT, "baseline": "BASVAL", "recorded_as": "change"}
    analysis = {
        "method": "multiple_imputation",
        "imputations": 1000,
        "covariates": ["BASVAL"],
        "estimands": [{"responder": {"threshold": -0.5, "scale": "relative_change"}}],
        "adjust": "logistic",
        "measures": ["difference", "ratio", "odds_ratio", "conditional_odds_ratio"],
    }
    elapsed, _ = timed(lambda: trialgap.analyse(data, trial, {"main": analysis}), repeats=5)
    work = "antidepressant.csv, 1,000 imputations, a logistic analysis of each, four measures"
    yield Line(work, seconds(elapsed), "", "", "under 1 s", met=elapsed < 1)
