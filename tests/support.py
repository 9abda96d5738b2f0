"""Small trials and a one-line analysis, for tests."""

import subprocess
import sys

import numpy as np
import pandas as pd

from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses import parse_analysis
from trialgap.config.messages import validated
from trialgap.core.trial import Column, Trial
from trialgap.methods.context import Context


def make_trial(outcome, arm, columns=None, *, arms=None, **fields):
    """A trial from arrays. `arm` holds indices, 0 for control; text columns are categorical."""
    outcome = np.asarray(outcome, dtype=float).reshape(len(arm), -1)
    arm = np.asarray(arm, dtype=np.intp)
    fields.setdefault("visits", tuple(str(v + 1) for v in range(outcome.shape[1])))
    return Trial(
        subjects=tuple(f"S{i}" for i in range(len(arm))),
        arms=tuple(arms or "ABCDEFGH"[: arm.max() + 1]),
        arm=arm,
        outcome=outcome,
        columns={name: _column(values) for name, values in (columns or {}).items()},
        **fields,
    )


def _column(values):
    values = np.asarray(values)
    if values.dtype.kind in "biuf":
        return Column(values.astype(float))
    levels, codes = np.unique(values.astype(str), return_inverse=True)
    return Column(codes.reshape(values.shape).astype(float), tuple(map(str, levels)))


def finished(trial, *, seed=1, **settings):
    """The analysis as the report sees it; `.earlier` holds every stage's output."""
    parsed = validated(parse_analysis, settings, source="analysis")
    context = Context("analysis", seed, trial, parsed)
    return Context("analysis", seed, trial, parsed, run_analysis(context))


def table(view, name):
    return pd.DataFrame(dict(view.earlier.tables[name]))


def contrasts(view):
    """The rows of the estimates table that compare two arms."""
    return table(view, "estimates").query("versus != ''").reset_index(drop=True)


def run_command(*arguments, cwd=None):
    return subprocess.run(
        [sys.executable, "-m", "trialgap", *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        check=False,
    )
