"""Trials to calibrate on."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support import finished, make_trial
from trialgap.core.trial import Events, event_columns
from trialgap.simulation.calibration.experiments import calibrate
from trialgap.simulation.calibration.true_effects import plan_hypotheses


def longitudinal(size=60, arms=2, *, dropout=-1.5, slope=0.6, gaps=0.0, binary=False, **fields):
    """Three visits. The log odds of dropout are `dropout` plus `slope` times the last outcome."""
    rng = np.random.default_rng(7)
    arm = np.repeat(np.arange(arms), size)
    x, z = rng.standard_normal((2, len(arm)))
    outcome = np.cumsum(rng.normal(0.25 * np.minimum(arm, 1), 0.7, (3, len(arm))), axis=0).T
    outcome += (0.6 * x + 0.3 * z)[:, None]
    leaves = rng.random((len(arm), 2)) < expit(dropout + slope * outcome[:, :2])
    missing = np.logical_or.accumulate(np.column_stack([arm < 0, leaves]), axis=1)
    missing[:, :2] |= rng.random((len(arm), 2)) < gaps
    outcome = np.where(missing, np.nan, outcome > 0 if binary else outcome)
    return make_trial(outcome, arm, {"x": x, "z": z}, baseline_name="x", binary=binary, **fields)


def with_events(trial):
    """Every dropout withdrew, and a quarter of the others were rescued but still observed."""
    rng = np.random.default_rng(8)
    first = np.where(trial.observed, np.arange(1, 4), 0).max(axis=1)
    reason = np.where(first < 3, 0, -1)
    rescued = (first == 3) & (rng.random(len(first)) < 0.25)
    first[rescued], reason[rescued] = rng.integers(1, 3, rescued.sum()), 1
    events = Events(first, reason, ("withdrew", "rescued"))
    return replace(trial, events=events, columns={**trial.columns, **event_columns(events, 3)})


def calibrated(trial, replicates, **settings):
    """The calibration table and its notes."""
    output = calibrate(finished(trial, calibrate={"replicates": replicates}, **settings))
    return pd.DataFrame(dict(output.tables["calibration"])), output.notes


def hypotheses(trial, **settings):
    return pd.DataFrame(dict(plan_hypotheses(finished(trial, **settings)).tables["hypotheses"]))


def metric(table, name):
    (row,) = table[table.metric == name].itertuples()
    return row
