"""Who is missing: by arm and visit, by pattern, and by intercurrent event."""

from collections.abc import Iterator

import numpy as np

from trialgap.core.arrays import Bools
from trialgap.core.trial import Trial
from trialgap.core.wording import arm_name, joined, percent
from trialgap.reporting.blocks import Block, Grid, Paragraph

_MOST_PATTERNS = 12


def missingness_blocks(trial: Trial, *, list_subjects: bool) -> Iterator[Block]:
    carried = trial.carried_forward
    missing = ~trial.observed if carried is None else ~trial.observed | carried
    were_carried = (
        ""
        if carried is None
        else f" For {carried[:, -1].sum()} of them, the file has a value carried forward."
    )
    sizes = joined(
        [f"{n} in {arm_name(arm)}" for arm, n in zip(trial.arms, trial.arm_sizes, strict=True)]
    )
    better = (
        "" if trial.binary else f" {'Higher' if trial.higher_is_better else 'Lower'} is better."
    )
    yield Paragraph(
        f"The trial has {len(trial.subjects)} subjects: {sizes}. The control arm is "
        f"{trial.arms[0]}.{better} At the last visit {missing[:, -1].sum()} "
        f"({percent(missing[:, -1].mean())}) have no {'observed ' * (carried is not None)}outcome."
        f"{were_carried}"
    )
    for reason, count in trial.left_out.items():
        yield Paragraph(
            f"Subjects left out at the plan's request, {reason}: {count}.", warning=True
        )
    yield from map(Paragraph, trial.remarks)
    if not missing.any():
        return

    arms = [
        f"{arm_name(arm)} (n\xa0=\xa0{n})"
        for arm, n in zip(trial.arms, trial.arm_sizes, strict=True)
    ]
    by_visit = [[visit, *_counts(trial, missing[:, v])] for v, visit in enumerate(trial.visits)]
    yield Grid("Missing outcomes by arm and visit", ["Visit", *arms], by_visit)
    if carried is not None:
        by_visit = [[visit, *_counts(trial, carried[:, v])] for v, visit in enumerate(trial.visits)]
        yield Grid("Of those, carried forward in the file", ["Visit", *arms], by_visit)
    if len(trial.visits) > 1:
        caption = "Patterns over the visits in time order (● observed, ○ missing)"
        patterns = list(_pattern_rows(trial, ~missing))
        yield Grid(caption, ["Pattern", "Kind", *arms], patterns, text_columns=2)
    if trial.events is not None:
        by_reason = [
            [reason, *_counts(trial, trial.events.reason == code)]
            for code, reason in enumerate(trial.events.reasons)
        ]
        yield Grid(
            "Intercurrent events that affect an analysed visit", ["Reason", *arms], by_reason
        )
    if list_subjects:
        header = ["Subject", "Arm", "Pattern"]
        rows = [
            [trial.subjects[i], trial.arms[trial.arm[i]], _symbols(~missing[i])]
            for i in np.flatnonzero(missing.any(axis=1))
        ]
        yield Grid("Subjects with missing outcomes", header, rows, text_columns=3)


def _counts(trial: Trial, chosen: Bools) -> list[str]:
    counts = np.bincount(trial.arm[chosen], minlength=len(trial.arms))
    return [f"{k} ({percent(k / n)})" for k, n in zip(counts, trial.arm_sizes, strict=True)]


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
