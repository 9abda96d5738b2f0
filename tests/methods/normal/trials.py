"""Seeded trials for the tests of the imputation methods."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from tests.support import make_trial
from trialgap.core.trial import Events

ALL_ASSUMPTIONS = [
    "mar",
    "jump_to_reference",
    "copy_reference",
    "copy_increments",
    "last_mean_carried_forward",
    "return_to_baseline",
    "washout",
]


def dropout_trial(seed=0, size=40, arms=2, visits=3, dropout=-1.6, effect=1.0):
    """Scores near 20 with a baseline `base`, arms that differ in spread, and MAR dropout."""
    rng = np.random.default_rng(seed)
    arm = np.arange(size * arms) % arms
    base = rng.normal(20, 3, len(arm))
    level = rng.normal(0, 2, len(arm))
    course = effect * arm[:, None] * np.arange(1, visits + 1) + np.arange(visits) / 2
    noise = rng.normal(size=course.shape) * (1.5 + arm[:, None] / 2)
    outcome = 8 + 0.6 * base[:, None] + course + level[:, None] + noise
    leaves = rng.random((len(arm), visits - 1)) < expit(dropout - 0.1 * (outcome[:, :-1] - 20))
    outcome[:, 1:][np.cumsum(leaves, axis=1) > 0] = np.nan
    columns = {"base": base, "site": rng.choice(["north", "south"], len(arm))}
    return make_trial(outcome, arm, columns, baseline_name="base")


def event_trial(size=30):
    """Four visits, three reasons, outcomes after events, and gaps before and after them."""
    trial = dropout_trial(seed=7, size=size, visits=4, dropout=-50)
    rng = np.random.default_rng(8)
    subjects = len(trial.arm)
    reason = rng.choice([-1, 0, 1, 2], subjects, p=[0.46, 0.22, 0.2, 0.12])
    # Only an adverse event may precede the first visit: rbmi has no last mean to carry there.
    first = np.where(reason < 0, 4, rng.integers(reason != 0, 4))
    after = np.arange(4) >= first[:, None]
    outcome = trial.outcome - 1.5 * after
    outcome[(rng.random(outcome.shape) < np.where(after, 0.6, 0.08))] = np.nan
    events = Events(first, reason, ("adverse event", "no effect", "moved"))
    columns = {**trial.columns, "off": replace(trial.columns["base"], values=1.0 * after)}
    return replace(trial, outcome=outcome, events=events, columns=columns)


def notes(view):
    return " ".join(note.text for note in view.earlier.notes)


def warnings(view):
    return " ".join(note.text for note in view.earlier.notes if note.warning)
