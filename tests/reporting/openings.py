"""Endpoints of every kind, and what the report says of them."""

from dataclasses import replace

import numpy as np

from tests.support import finished, make_trial
from trialgap.reporting.blocks import Facts, Forest, Verdict
from trialgap.reporting.endpoint_opening import opening_blocks
from trialgap.reporting.number_formats import formats_of
from trialgap.reporting.report_contents import TrialContents
from trialgap.reporting.shown_analysis import as_shown


def scores(effects=(0, 3), *, size=80, seed=3, **fields):
    """Whole scores at three visits, with an SD of about 4 and a quarter of the last missing."""
    rng = np.random.default_rng(seed)
    arm = np.repeat(np.arange(len(effects)), size)
    start = rng.normal(50, 4, len(arm)).round()
    noise = rng.normal(0, 2, (len(arm), 3)).cumsum(axis=1)
    outcome = (25 + start / 2 + np.take(effects, arm))[:, None] + noise
    outcome[np.arange(3) >= rng.choice([1, 2, 3, 3, 3, 3, 3, 3], len(arm))[:, None]] = np.nan
    arms = [str(number + 1) for number in range(len(effects))]
    usual = {"arms": arms, "visits": ("4", "8", "12"), "baseline_name": "start", "unit": "kg"}
    usual["arm_labels"] = dict(
        zip(arms[::-1], [*["High", "Low"][: len(arms) - 1], "Placebo"], strict=True)
    )
    return make_trial(outcome.round(), arm, {"start": start}, **usual | fields)


def successes(**keys):
    trial = scores(**keys)
    outcome = np.where(trial.observed, trial.outcome > 51, np.nan)
    return replace(trial, outcome=outcome, binary=True, baseline_name=None, unit="")


def endpoint(trial, roles=None, **analyses):
    views = [replace(finished(trial, **keys), name=name) for name, keys in analyses.items()]
    return TrialContents("Weight", {}, views, roles or {})


def shown(view):
    """As a panel gets it."""
    return as_shown(view, formats_of(view))


def opening(contents):
    return list(opening_blocks(contents, formats_of(contents.primary)))


def verdicts(contents):
    """Each one's tone, and its words with plain spaces."""
    return [
        (block.tone, f"{block.headline} {block.text}".replace("\xa0", " "))
        for block in opening(contents)
        if isinstance(block, Verdict)
    ]


def estimand(contents):
    [facts] = [block for block in opening(contents) if isinstance(block, Facts)]
    return {term: text.replace("\xa0", " ") for term, text in facts.entries}


def forests(contents):
    return [block for block in opening(contents) if isinstance(block, Forest)]
