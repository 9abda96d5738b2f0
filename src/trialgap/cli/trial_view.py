"""An endpoint in the terminal: its outcome, who is missing when, and its covariates."""

from collections.abc import Iterator

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trialgap.config.plan import Endpoint, Plan
from trialgap.core.arrays import Bools
from trialgap.core.errors import listing
from trialgap.core.labels import counted
from trialgap.core.trial import SUCCESS_AT_BASELINE, Column, Trial, event_columns
from trialgap.reporting.follow_up_summary import describe_outcome, describe_plan, follow_up_rows

_SCALES = {
    "value": "",
    "change": ", a change from baseline",
    "percent_change": ", a percent change from baseline",
    "log": ", logged",
}


def show_endpoint(plan: Plan, endpoint: Endpoint, trial: Trial) -> None:
    console = Console(highlight=False)

    def say(line: str, style: str = "") -> None:
        console.print(_literal(line), style=style, soft_wrap=True)

    below = f", endpoint {endpoint.name}" if plan.trials[endpoint.trial].endpoints else ""
    label = f": {trial.label}" if trial.label else ""
    say(f"Trial {endpoint.trial}{below}{label}", style="bold")
    for line in _overview(trial):
        say(line)
    for part in _what_is_missing(trial):
        if isinstance(part, str):
            say(part)
        else:
            console.print(part)
    made = event_columns(trial.events, len(trial.visits)) if trial.events else {}
    for name, column in trial.columns.items():
        if name not in (trial.baseline_name, SUCCESS_AT_BASELINE, *made):
            say(f"Covariate {name}: {_column_in_words(column)}.")
    for remark in trial.remarks:
        say(f"Note: {remark}")
    for caution in (*trial.cautions, *(column.caution for column in trial.columns.values())):
        if caution:
            say(f"Warning: {caution}")
    analyses = [
        f"{name} ({plan.analyses[name].method}, {plan.role_of(name)})"
        for name in plan.analyses_of(endpoint)
    ]
    say(f"Analyses: {', '.join(analyses) or 'none'}.")
    console.print()


def _literal(text: str) -> Text:
    """Users' text is neither markup nor terminal codes."""
    return Text("".join(char if char.isprintable() else ascii(char)[1:-1] for char in text))


def _what_is_missing(trial: Trial) -> Iterator[Table | str]:
    if trial.follow_up:
        yield _table(trial, "Follow-up", follow_up_rows(trial))
        yield describe_plan(trial)
        return
    measured, carried = trial.observed, trial.carried_forward
    if carried is None:
        yield _by_arm(trial, "Missing at visit", ~measured)
    else:
        measured = measured & ~carried
        yield _by_arm(trial, "Not observed at visit", ~measured)
        yield _by_arm(trial, "Of those, carried forward", carried)
    yield from _gaps(trial, measured)


def _overview(trial: Trial) -> Iterator[str]:
    visits = "" if trial.follow_up else f", {counted(len(trial.visits), 'visit')}"
    yield (
        f"{counted(len(trial.subjects), 'subject')} in {len(trial.arms)} arms{visits}. "
        f"The control is {trial.arms[0]}."
    )
    if shown := [f"{arm} as {label}" for arm, label in trial.arm_labels.items() if arm != label]:
        yield f"Arms are shown: {', '.join(shown)}."
    for reason, number in trial.left_out.items():
        yield f"Left out: {counted(number, 'subject')} ({reason})."
    values = trial.outcome[trial.observed]
    outcome = "Outcome" if trial.outcome_name == "outcome" else f"Outcome {trial.outcome_name}"
    if trial.follow_up:
        yield f"{outcome}: {describe_outcome(trial)}."
    elif trial.binary:
        yield f"{outcome}: binary, {values.mean():.1%} successes where observed."
    else:
        unit = f" ({trial.unit})" if trial.unit else ""
        yield (
            f"{outcome}{unit}{_SCALES[trial.scale]}: {values.min():g} to {values.max():g}; "
            f"{'higher' if trial.higher_is_better else 'lower'} is better."
        )
    if trial.baseline_name:
        baseline = _column_in_words(trial.columns[trial.baseline_name])
        named = "" if trial.baseline_name == "baseline" else f" {trial.baseline_name}"
        yield f"Baseline{named}{', logged' * (trial.scale == 'log')}: {baseline}."
    if trial.events:
        events = trial.events
        counts = [f"{r} ({(events.reason == i).sum()})" for i, r in enumerate(events.reasons)]
        yield f"Intercurrent events: {', '.join(counts) or 'none'}."


def _table(trial: Trial, heading: str, rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(heading, overflow="fold")
    for arm in trial.arm_order:
        title = f"{trial.arms[arm]} (n = {trial.arm_sizes[arm]})"
        table.add_column(_literal(title), justify="right", overflow="fold")
    for name, *cells in rows:
        table.add_row(*map(_literal, [name, *(cells[arm] for arm in trial.arm_order)]))
    return table


def _by_arm(trial: Trial, heading: str, outcomes: Bools) -> Table:
    rows = []
    for visit, chosen in zip(trial.visits, outcomes.T, strict=True):
        counts = np.bincount(trial.arm[chosen], minlength=len(trial.arms))
        shares = zip(counts, counts / trial.arm_sizes, strict=True)
        rows.append([visit, *(f"{number} ({share:.0%})" for number, share in shares)])
    return _table(trial, heading, rows)


def _gaps(trial: Trial, observed: Bools) -> Iterator[str]:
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
