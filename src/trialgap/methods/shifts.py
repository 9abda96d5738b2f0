"""Delta adjustment: amounts added to imputed values, or to their log odds of success."""

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings, Shift
from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import ConfigError
from trialgap.core.labels import counted
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import joined
from trialgap.methods.context import Occasion
from trialgap.methods.intercurrent_events import after_event
from trialgap.methods.scenarios import first_affected

_LARGEST_LOG = 3.0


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


def shifts_at(trial: Trial, settings: ImputationSettings, occasion: Occasion) -> Floats:
    """(subjects,): what those shifts add to the outcome that is analysed."""
    return occasion.of(planned_shifts(trial, settings) * ~trial.observed)


def arm_shifts(trial: Trial, settings: ImputationSettings) -> Floats:
    """(arms,): the part of the plan that shifts a whole arm. A tipping point replaces this part."""
    shifts = np.zeros(len(trial.arms))
    for rule in rules_of(settings):
        if not (rule.visit or rule.reason or rule.per_visit):
            shifts += rule.shift * _arms(trial, rule)
    return shifts


def shift_notes(trial: Trial, settings: ImputationSettings, visits: list[int]) -> list[Note]:
    notes = []
    for rule in rules_of(settings):
        count = np.count_nonzero((_reach(trial, rule) * ~trial.observed)[:, visits])
        amount, outcomes = describe_shift(trial, rule), counted(count, "imputed outcome")
        notes.append(Note(f"A delta of {amount} was added to {outcomes}.", warning=count == 0))
    return notes


def describe_shift(trial: Trial, rule: Shift) -> str:
    unit = {
        "log": f" in log units (a factor of {np.exp(min(rule.shift, _LARGEST_LOG)):.3g})",
        "percent_change": " percentage points",
    }.get(trial.scale, "")
    unit = " in log odds" if trial.binary else unit
    each = " per visit from the event" * rule.per_visit
    arms = joined([trial.arm_called(arm) for arm in rule.arm]) or "every arm"
    parts = [f"{rule.shift:g}{unit}{each} in {arms}"]
    parts += [f"at visit {joined(rule.visit)}"] if rule.visit else []
    parts += [f"after {joined(rule.reason, 'or')}"] if rule.reason else []
    return " ".join(parts)


def _arms(trial: Trial, rule: Shift) -> Bools:
    chosen = np.full(len(trial.arms), not rule.arm)
    chosen[[trial.arm_index(label, "delta") for label in rule.arm]] = True
    return chosen


def _reach(trial: Trial, rule: Shift) -> Floats:
    """(subjects, visits): how many times the shift applies."""
    if trial.scale == "log" and not trial.binary and abs(rule.shift) > _LARGEST_LOG:
        raise ConfigError(
            f"delta: under `analyse_as: log` a shift is the log of a ratio, and {rule.shift:g} is "
            "too large for one. For outcomes 10% lower write -0.105."
        )
    visits = np.full(len(trial.visits), not rule.visit)
    visits[[trial.visit_index(label, "delta") for label in rule.visit]] = True
    reach: Floats = 1.0 * (_arms(trial, rule)[trial.arm, None] & visits)
    if rule.per_visit:
        reach *= np.maximum(np.arange(1, len(visits) + 1) - first_affected(trial)[:, None], 0)
    return reach * after_event(trial, rule.reason, "delta") if rule.reason else reach
