"""Beside dejaVu and InformativeCensoring. Our times are of `trialgap.analyse`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import trialgap
from benchmarks.measuring import Line, data_file, differences, run_r, speed_up, timed
from tests.follow_up_trials import actg175, bladder

_TARGET = 30


def counts(_: Path) -> Iterator[Line]:
    trial = {"outcome": "y", "count": {"exposure": "t", "planned": 36}}
    analysis = {
        "covariates": ["number", "size"],
        "assumptions": "jump_to_reference",
        "imputations": 1000,
    }
    work = "Counts: the bladder trial, jump to reference, 1,000 imputations"
    yield _compare(work, bladder(), trial, analysis, "dejaVu")


def times_to_event(folder: Path) -> Iterator[Line]:
    trial = {"outcome": "t", "time_to_event": {"event": "y", "horizon": 900}}
    analysis = {"covariates": ["cd40", "age"], "delta": {"B": np.log(3)}, "imputations": 200}
    work = "Times to event: ACTG 175, a tripled hazard, 200 imputations"
    data = actg175(data_file(folder, "actg175.csv"))
    yield _compare(work, data, trial, analysis, "InformativeCensoring")


def _compare(work: str, data: pd.DataFrame, trial: dict, analysis: dict, peer: str) -> Line:
    theirs = run_r(peer, data).iloc[0]
    trial = {"arm": "arm", "control": "A", **trial}
    analyses = {"main": {"method": "multiple_imputation", **analysis}}
    ours, results = timed(lambda: trialgap.analyse(data, trial, analyses))
    found = differences(results).iloc[0]
    gap = [np.log(found.estimate) - theirs.estimate, found.se - theirs.se]
    # Two independent runs differ by √2 Monte Carlo errors; allow three times that.
    allowed = 3 * 2**0.5 * found.estimate_mc_se / found.estimate
    return speed_up(work, ours, f"{peer} {theirs.version}", theirs.seconds, _TARGET, gap, allowed)
