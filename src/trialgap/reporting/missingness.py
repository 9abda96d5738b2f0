"""Who is missing: by arm and visit, by pattern, and by intercurrent event."""

from collections.abc import Iterator

import numpy as np

from trialgap.core.arrays import Bools
from trialgap.core.trial import Trial
from trialgap.core.wording import percent
from trialgap.reporting.blocks import Block, Fold, Grid, Paragraph
from trialgap.reporting.follow_up_summary import describe_outcome, describe_plan, follow_up_rows
from trialgap.reporting.number_formats import count_of

_MOST_PATTERNS = 12


def missingness_blocks(trial: Trial, *, list_subjects: bool) -> Iterator[Block]:
    carried = trial.carried_forward
    missing = ~trial.observed if carried is None else ~trial.observed | carried
    sized = [(trial.arm_called(trial.arms[arm]), trial.arm_sizes[arm]) for arm in trial.arm_order]
    yield Paragraph(_overview(trial, missing[:, -1]))
    for reason, count in trial.left_out.items():
        yield Paragraph(
            f"Subjects left out at the plan's request, {reason}: {count}.", warning=True
        )
    yield from map(Paragraph, trial.remarks)
    arms = [f"{arm} (n\xa0=\xa0{n})" for arm, n in sized]
    if trial.follow_up:
        rows = [
            [row[0], *(row[1 + arm] for arm in trial.arm_order)] for row in follow_up_rows(trial)
        ]
        yield Grid("Follow-up by arm", ["", *arms], rows)
    if not missing.any():
        return

    if not trial.follow_up:
        yield from _by_visit(trial, missing, arms)
    if trial.events is not None:
        by_reason = [
            [reason, *_counts(trial, trial.events.reason == code)]
            for code, reason in enumerate(trial.events.reasons)
        ]
        which = "that ended follow-up" if trial.follow_up else "that affect an analysed visit"
        yield Grid(f"Intercurrent events {which}", ["Reason", *arms], by_reason)
    if list_subjects:
        header = ["Subject", "Arm", "Lost at" if trial.follow_up else "Pattern"]
        rows = [
            [
                trial.subjects[i],
                trial.arm_called(trial.arms[trial.arm[i]]),
                f"{trial.follow_up.time[i]:g}" if trial.follow_up else _symbols(~missing[i]),
            ]
            for i in np.flatnonzero(missing.any(axis=1))
        ]
        yield Grid("Subjects with missing outcomes", header, rows, text_columns=3)


def _overview(trial: Trial, missing: Bools) -> str:
    count, carried = f"{missing.sum()} ({percent(missing.mean())})", trial.carried_forward
    if trial.follow_up:
        return (
            f"The outcome is {describe_outcome(trial)}. {describe_plan(trial)} That is so for "
            f"{count} of the subjects."
        )
    start = f"Of {len(missing):,} subjects, {count} have no"
    when = " at the last visit" * (len(trial.visits) > 1)
    if carried is None:
        return f"{start} outcome{when}."
    return (
        f"{start} observed outcome{when}. For "
        f"{carried[:, -1].sum()} of them, the file has a value carried forward."
    )


def _by_visit(trial: Trial, missing: Bools, arms: list[str]) -> Iterator[Block]:
    visits = ["Outcome" if visit == trial.outcome_name else visit for visit in trial.visits]
    by_visit = [[visit, *_counts(trial, missing[:, v])] for v, visit in enumerate(visits)]
    yield Grid("Missing outcomes by arm and visit", ["Visit", *arms], by_visit)
    if (carried := trial.carried_forward) is not None:
        by_visit = [[visit, *_counts(trial, carried[:, v])] for v, visit in enumerate(visits)]
        yield Grid("Of those, carried forward in the file", ["Visit", *arms], by_visit)
    if len(trial.visits) > 1:
        caption = "Patterns over the visits in time order (● observed, ○ missing)"
        patterns = list(_pattern_rows(trial, ~missing))
        grid = Grid(caption, ["Pattern", "Kind", *arms], patterns, text_columns=2)
        yield Fold("Patterns of missing outcomes", [grid])


def _counts(trial: Trial, chosen: Bools) -> list[str]:
    counts = np.bincount(trial.arm[chosen], minlength=len(trial.arms))
    return [count_of(counts[arm], trial.arm_sizes[arm]) for arm in trial.arm_order]


def _pattern_rows(trial: Trial, observed: Bools) -> Iterator[list[str]]:
    patterns, index, counts = np.unique(observed, axis=0, return_inverse=True, return_counts=True)
    index = index.ravel()
    common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_PATTERNS])[::-1]
    for position in common:
        pattern = patterns[position]
        yield [_symbols(pattern), _kind(pattern), *_counts(trial, index == position)]
    if len(patterns) > len(common):
        others = f"{len(patterns) - len(common)} rarer patterns"
        yield [others, "", *_counts(trial, ~np.isin(index, common))]


def _symbols(pattern: Bools) -> str:
    return "".join("●" if seen else "○" for seen in pattern)


def _kind(pattern: Bools) -> str:
    if pattern.all():
        return "complete"
    if not pattern.any():
        return "no outcome"
    return "intermittent" if (pattern[1:] > pattern[:-1]).any() else "dropout"
