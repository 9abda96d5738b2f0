"""A trial in the terminal: its outcome, who is missing when, and its covariates."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.errors import listing
from trialgap.core.labels import counted
from trialgap.core.trial import Column, Trial


def show_trial(
    name: str, trial: Trial, covariates: Sequence[str], analyses: Mapping[str, AnalysisSettings]
) -> None:
    console = Console(highlight=False)

    def say(line: str, style: str = "") -> None:
        console.print(_literal(line), style=style, soft_wrap=True)

    say(f"Trial {name}", style="bold")
    for line in _overview(trial):
        say(line)
    console.print(_missingness(trial))
    for line in _gaps(trial):
        say(line)
    for covariate in covariates:
        say(f"Covariate {covariate}: {_column_in_words(trial.columns[covariate])}.")
    for remark in trial.remarks:
        say(f"Note: {remark}")
    methods = ", ".join(f"{key} ({analysis.method})" for key, analysis in analyses.items())
    say(f"Analyses: {methods or 'none'}.")
    console.print()


def _literal(text: str) -> Text:
    """Users' text is neither markup nor terminal codes."""
    return Text("".join(char if char.isprintable() else ascii(char)[1:-1] for char in text))


def _overview(trial: Trial) -> Iterator[str]:
    yield (
        f"{counted(len(trial.subjects), 'subject')} in {len(trial.arms)} arms, "
        f"{counted(len(trial.visits), 'visit')}. The control is {trial.arms[0]}."
    )
    for reason, number in trial.left_out.items():
        yield f"Left out: {counted(number, 'subject')} ({reason})."
    values = trial.outcome[trial.observed]
    outcome = "Outcome" if trial.outcome_name == "outcome" else f"Outcome {trial.outcome_name}"
    if trial.binary:
        yield f"{outcome}: binary, {values.mean():.1%} successes where observed."
    else:
        change = ", a change from baseline" * trial.change_from_baseline
        yield (
            f"{outcome}{change}: {values.min():g} to {values.max():g}; "
            f"{'higher' if trial.higher_is_better else 'lower'} is better."
        )
    if trial.baseline_name:
        baseline = _column_in_words(trial.columns[trial.baseline_name])
        named = "" if trial.baseline_name == "baseline" else f" {trial.baseline_name}"
        yield f"Baseline{named}: {baseline}."
    if trial.events:
        events = trial.events
        counts = [f"{r} ({(events.reason == i).sum()})" for i, r in enumerate(events.reasons)]
        yield f"Intercurrent events: {', '.join(counts) or 'none'}."


def _missingness(trial: Trial) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("Missing at visit", overflow="fold")
    for arm, size in zip(trial.arms, trial.arm_sizes, strict=True):
        table.add_column(_literal(f"{arm} (n = {size})"), justify="right", overflow="fold")
    for visit, observed in zip(trial.visits, trial.observed.T, strict=True):
        missing = np.bincount(trial.arm[~observed], minlength=len(trial.arms))
        shares = zip(missing, missing / trial.arm_sizes, strict=True)
        table.add_row(_literal(visit), *(f"{number} ({share:.0%})" for number, share in shares))
    return table


def _gaps(trial: Trial) -> Iterator[str]:
    observed = trial.observed
    if len(trial.visits) > 1:
        returning = (observed[:, 1:] & ~observed[:, :-1]).any(axis=1)
        yield (
            f"Subjects with every outcome: {observed.all(axis=1).sum()}; with none: "
            f"{(~observed.any(axis=1)).sum()}; returning after a gap: {returning.sum()}."
        )
    for index, arm in enumerate(trial.arms):
        seen = observed[trial.arm == index].any(axis=0)
        if empty := [visit for visit, some in zip(trial.visits, seen, strict=True) if not some]:
            yield f"Warning: arm {arm} has no outcome at visit {listing(empty)}."


def _column_in_words(column: Column) -> str:
    gaps = np.isnan(column.values)
    if column.problem or gaps.all():
        return "unusable"
    known = column.values[~gaps]
    parts = [
        f"a number, {known.min():g} to {known.max():g}"
        if column.levels is None
        else f"categorical, {counted(len(column.levels), 'level')} ({listing(column.levels, 5)})"
    ]
    if column.values.ndim > 1:
        parts.append("changes over time")
    if gaps.any():
        parts.append(f"{counted(gaps.sum(), 'value')} missing")
    if column.filled is not None:
        parts.append(f"{counted(column.filled.sum(), 'value')} filled with the mean")
    return "; ".join(parts)
