"""How much follow-up each arm has and lacks, for the report and for `trialgap check`."""

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.core.trial import Trial
from trialgap.core.wording import percent


def describe_outcome(trial: Trial) -> str:
    """What the outcome is, and which direction of it is good."""
    follow_up, unit = trial.followed(), f" {trial.unit}" * bool(trial.unit)
    if trial.kind == "count":
        better = "more" if trial.higher_is_better else "fewer"
        return f"a count of events, 0 to {follow_up.count.max():g}; {better} are better"
    better = "later" if trial.higher_is_better else "earlier"
    return f"a time to event, followed to {follow_up.time.max():g}{unit}; {better} is better"


def describe_plan(trial: Trial) -> str:
    """What counts as lost."""
    if trial.followed().has_plan:
        return "Follow-up is lost where it ends before its planned time, unless the study ended it."
    if trial.kind == "count":
        return "The plan has no `count.planned`, so only subjects with no exposure count as lost."
    return "The plan has no `time_to_event.horizon`, so censoring before the longest time is loss."


def follow_up_rows(trial: Trial) -> list[list[str]]:
    """A label, and then a cell for each arm."""
    follow_up, lost = trial.followed(), trial.followed().lost

    def total(values: Floats | Bools) -> Floats:
        return np.bincount(trial.arm, values, len(trial.arms)).astype(float)

    def with_share(parts: Floats, wholes: Floats) -> list[str]:
        shares = parts / np.where(wholes > 0, wholes, np.nan)
        return [f"{_amount(n)} ({percent(share)})" for n, share in zip(parts, shares, strict=True)]

    sizes, due = total(np.ones(len(lost))), total(follow_up.completed_time)
    rows = [
        ["Events", *map(_amount, total(follow_up.count))],
        ["Time followed", *map(_amount, total(follow_up.time))],
        ["Subjects lost", *with_share(total(lost), sizes)],
        ["Time lost", *with_share(total(follow_up.completed_time - follow_up.time), due)],
    ]
    if follow_up.administrative.any():
        rows.append(["Ended by the study", *with_share(total(follow_up.administrative), sizes)])
    return rows


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
