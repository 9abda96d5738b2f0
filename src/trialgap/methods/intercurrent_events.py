"""What an analysis does about intercurrent events, before any method sees the trial."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from trialgap.config.analyses.common_settings import Strategy
from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import ConfigError
from trialgap.core.labels import counted, find_label, match_label
from trialgap.core.trial import Events, Trial
from trialgap.core.wording import joined

Plan = Strategy | Mapping[str, Strategy]

_FATES: dict[Strategy, str] = {
    "keep": "were analysed as observed (treatment policy)",
    "discard": "were discarded and treated as missing (hypothetical strategy)",
    "failure": "counted as failures, observed or not (composite strategy)",
    "baseline": "counted as no change from baseline, observed or not (composite strategy)",
}


def after_strategies(trial: Trial, plan: Plan) -> Trial:
    """The trial as analysed. A score that counts as a failure is blank, and marked `failed`."""
    if plan == "keep":
        return trial
    if trial.follow_up is not None:
        return _with_failures(trial, reasons_for(trial, plan, "failure"))
    discarded, failed, unchanged = (
        after_event(trial, reasons_for(trial, plan, strategy), "after_event")
        for strategy in ("discard", "failure", "baseline")
    )
    gone = discarded | failed | unchanged
    outcome = np.where(gone, np.nan, trial.outcome)
    if trial.binary:
        outcome[failed], assigned = 0.0, failed
    else:
        assigned = unchanged
        if unchanged.any():
            outcome = np.where(
                unchanged, no_change(trial, "`after_event: baseline`")[:, None], outcome
            )
    return replace(
        trial,
        outcome=outcome,
        assigned=assigned if assigned.any() else None,
        failed=failed if failed.any() and not trial.binary else None,
        scores=None if trial.scores is None else np.where(gone, np.nan, trial.scores),
        carried_forward=None if trial.carried_forward is None else trial.carried_forward & ~gone,
    )


def _with_failures(trial: Trial, reasons: list[str]) -> Trial:
    """A bad event happens when follow-up is lost for these reasons; a good one never does."""
    failed, follow_up = after_event(trial, reasons, "after_event")[:, 0], trial.followed()
    if trial.higher_is_better:
        follow_up = replace(follow_up, count=np.where(failed, 1.0, follow_up.count))
    else:
        follow_up = replace(follow_up, time=np.where(failed, follow_up.planned, follow_up.time))
    events = require_events(trial, "after_event")
    reason = np.where(failed, -1, events.reason)
    events = Events(np.where(reason < 0, 1, 0), reason, events.reasons)
    return replace(trial, follow_up=follow_up, outcome=follow_up.outcome, events=events)


def measured(trial: Trial) -> Trial:
    """Without the outcomes that a strategy set: they say nothing of anyone's missing outcomes."""
    if trial.assigned is None:
        return trial
    return replace(trial, outcome=np.where(trial.assigned, np.nan, trial.outcome))


def no_change(trial: Trial, needed_by: str) -> Floats:
    """The outcome of each subject, had they stayed at their baseline."""
    if trial.change_from_baseline:
        return np.zeros(len(trial.subjects))
    return trial.baseline(needed_by)


def reasons_for(trial: Trial, plan: Plan, strategy: Strategy) -> list[str]:
    """A reason that the plan does not name is kept."""
    events = require_events(trial, "after_event")
    reasons = events.reasons
    if isinstance(plan, str):
        return list(reasons) if plan == strategy else []
    unused = [r for r in events.passed_over or () if r not in reasons]
    idle = [r for r in plan if match_label(r, unused) is not None]
    for reason in idle:
        if plan[reason] != "keep":
            remedy = "Give `events.visit`." if trial.follow_up is None else "Remove it there."
            raise ConfigError(
                f"after_event: everyone with the reason {reason!r} was followed to the end, and "
                f"an event without a date starts only where the outcomes stop. {remedy}"
            )
    met = [r for r in plan if r not in idle]
    named = {find_label(r, reasons, kind="reason", key="after_event"): plan[r] for r in met}
    return [reason for code, reason in enumerate(reasons) if named.get(code, "keep") == strategy]


def after_event(trial: Trial, reasons: Iterable[str], key: str) -> Bools:
    """(subjects, visits): the visits affected by an event with one of these reasons."""
    events = require_events(trial, key)
    codes = [find_label(reason, events.reasons, kind="reason", key=key) for reason in reasons]
    affected = np.arange(len(trial.visits)) >= events.first_affected[:, None]
    return affected & np.isin(events.reason, codes)[:, None]


def require_events(trial: Trial, key: str) -> Events:
    if trial.events is None:
        raise ConfigError(f"{key}: the trial has no intercurrent events. Give it `events`.")
    return trial.events


def strategies_met(recorded: Trial, plan: Plan) -> Iterator[tuple[Strategy, list[str], Bools]]:
    """Each strategy that met an event, with its reasons and the visits that they affect."""
    for strategy in _FATES if recorded.events is not None else ():
        reasons = reasons_for(recorded, plan, strategy)
        if (affected := after_event(recorded, reasons, "after_event")).any():
            yield strategy, reasons, affected


def describe_strategies(recorded: Trial, plan: Plan) -> Iterator[str]:
    for strategy, reasons, affected in strategies_met(recorded, plan):
        named = f" ({joined(reasons, 'or')})" * (reasons != ["event"])
        if recorded.follow_up is not None:
            yield _describe_loss(recorded, strategy, f"{counted(affected.sum(), 'subject')}{named}")
            continue
        yield (
            f"Outcomes after an intercurrent event{named} {_FATES[strategy]}: "
            f"{counted(affected.any(axis=1).sum(), 'subject')}, with "
            f"{counted((affected & recorded.observed).sum(), 'outcome')} observed after it."
        )


def undated_warnings(recorded: Trial, plan: Plan) -> Iterator[str]:
    """Without dates, a strategy reaches no outcome that was observed."""
    if recorded.events is None or (passed_over := recorded.events.passed_over) is None:
        return
    strategies = {plan} if isinstance(plan, str) else set(plan.values())
    named = [*passed_over] if isinstance(plan, str) else [r for r in plan if plan[r] != "keep"]
    missed = {r: count for r, count in passed_over.items() if match_label(r, named) is not None}
    if plan == "keep" or not (missed or "discard" in strategies):
        return
    who = joined([f"{counted(count, 'subject')} ({reason})" for reason, count in missed.items()])
    if recorded.follow_up is not None:
        yield (
            f"`after_event` applies only to follow-up that was lost, so not to {who} who lost "
            "none. To count their events as failures, put them in the outcome's own columns."
        )
        return
    ignored = f" It does not apply at all to {who} with an outcome at the last visit."
    yield (
        "The events have no `visit`, so each starts after its subject's last outcome, and "
        f"`after_event` changes no observed outcome.{ignored * bool(missed)} If outcomes were "
        "measured after an event, as after rescue medication, give `events.visit`."
    )


def _describe_loss(trial: Trial, strategy: Strategy, who: str) -> str:
    start = f"Follow-up was lost after an intercurrent event for {who}"
    if strategy == "keep":
        return f"{start}; all that they had before was analysed."
    fate = "having the event at that time" if trial.higher_is_better else "never having the event"
    return f"{start}, who counted as {fate} (composite strategy)."
