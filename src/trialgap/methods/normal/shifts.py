"""Delta adjustment: amounts added to imputed values after they are drawn."""

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings, Shift
from trialgap.core.arrays import Bools, Floats
from trialgap.core.labels import counted
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import joined
from trialgap.methods.intercurrent_events import after_event


def rules_of(settings: ImputationSettings) -> list[Shift]:
    if isinstance(settings.delta, dict):
        return [Shift(arm=[arm], shift=shift) for arm, shift in settings.delta.items()]
    return settings.delta


def planned_shifts(trial: Trial, settings: ImputationSettings) -> Floats:
    """(subjects, visits): what is added to each outcome if it is imputed."""
    shifts = np.zeros(trial.outcome.shape)
    for rule in rules_of(settings):
        shifts += rule.shift * _reach(trial, rule)
    return shifts


def arm_shifts(trial: Trial, settings: ImputationSettings) -> Floats:
    """(arms,): the part of the plan that shifts a whole arm. A tipping point replaces this part."""
    shifts = np.zeros(len(trial.arms))
    for rule in rules_of(settings):
        if not rule.visit and not rule.reason:
            shifts += rule.shift * _arms(trial, rule)
    return shifts


def shift_notes(trial: Trial, settings: ImputationSettings, visits: list[int]) -> list[Note]:
    notes = []
    for rule in rules_of(settings):
        count = int((_reach(trial, rule) & ~trial.observed)[:, visits].sum())
        text = (
            f"A delta of {describe_shift(rule)} was added to {counted(count, 'imputed outcome')}."
        )
        notes.append(Note(text, warning=count == 0))
    return notes


def describe_shift(rule: Shift) -> str:
    parts = [f"{rule.shift:g} in {joined(rule.arm) or 'every arm'}"]
    parts += [f"at visit {joined(rule.visit)}"] if rule.visit else []
    parts += [f"after {joined(rule.reason, 'or')}"] if rule.reason else []
    return " ".join(parts)


def _arms(trial: Trial, rule: Shift) -> Bools:
    chosen = np.full(len(trial.arms), not rule.arm)
    chosen[[trial.arm_index(label, "delta") for label in rule.arm]] = True
    return chosen


def _reach(trial: Trial, rule: Shift) -> Bools:
    visits = np.full(len(trial.visits), not rule.visit)
    visits[[trial.visit_index(label, "delta") for label in rule.visit]] = True
    reach: Bools = _arms(trial, rule)[trial.arm, None] & visits
    return reach & after_event(trial, rule.reason, "delta") if rule.reason else reach
