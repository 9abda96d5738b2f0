"""From the plan's assumptions and the trial's events to what is assumed about each subject."""

from dataclasses import dataclass

import numpy as np

from trialgap.config.analyses.imputation_settings import ByReason, ImputationSettings, name_of
from trialgap.core.arrays import Bools, Ints
from trialgap.core.errors import ConfigError, listing
from trialgap.core.labels import counted, match_label
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name
from trialgap.imputation.assumptions import ASSUMPTIONS, assumption_in_arm
from trialgap.methods.intercurrent_events import require_events
from trialgap.methods.reference_arms import reference_arms

_CODES = {name: code for code, name in enumerate(ASSUMPTIONS)}
_REFERENCE_BASED = {
    "jump_to_reference",
    "copy_reference",
    "copy_increments",
    "washout",
    "placebo_washout",
}


@dataclass(frozen=True)
class Scenario:
    """One entry of `assumptions`, subject by subject."""

    name: str
    reference: Ints
    """Each arm's reference arm."""
    assumption: Ints
    """Each subject's position in `ASSUMPTIONS`."""
    first_affected: Ints
    """The visit from which that assumption holds; the number of visits under MAR."""
    kept_out: Bools
    """(subjects, visits): observed outcomes that the model must not be fitted to."""
    notes: tuple[Note, ...]

    def assumes(self, *names: str) -> Bools:
        return np.isin(self.assumption, [_CODES[name] for name in names])


def scenarios(trial: Trial, settings: ImputationSettings) -> list[Scenario]:
    if "retrieved_dropout" in assumptions_named(settings):
        require_events(trial, "assumptions: retrieved_dropout")
    reference = reference_arms(trial, settings)
    return [_scenario(trial, assumption, reference) for assumption in settings.assumptions]


def first_affected(trial: Trial) -> Ints:
    """The first visit after each subject's event or, with no event, after their last outcome."""
    after_last: Ints = np.where(trial.observed, np.arange(len(trial.visits)) + 1, 0).max(axis=1)
    if trial.events is None:
        return after_last
    return np.where(trial.events.reason < 0, after_last, trial.events.first_affected)


def refers_to_an_arm(settings: ImputationSettings) -> bool:
    return not _REFERENCE_BASED.isdisjoint(assumptions_named(settings))


def assumptions_named(settings: ImputationSettings) -> list[str]:
    """Every assumption that the plan names, alone or for a reason."""
    names: list[str] = []
    for one in settings.assumptions:
        names += [one] if isinstance(one, str) else [*one.reasons.values(), one.without_event]
    return list(dict.fromkeys(names))


def _scenario(trial: Trial, planned: str | ByReason, reference: Ints) -> Scenario:
    visits, first = len(trial.visits), first_affected(trial)
    reason = np.full(len(first), -1) if trial.events is None else trial.events.reason
    for settled in (trial.assigned, trial.failed):
        if settled is not None:  # a composite strategy leaves nothing to assume
            first = np.where(settled.any(axis=1), visits, first)
    by_reason, notes = _assumption_by_reason(trial, planned)
    under = f"In the results for “{assumption_name(name_of(planned))}”"
    if trial.events is not None and (unexplained := int(((reason < 0) & (first < visits)).sum())):
        text = (
            f"{under}, dropout with no recorded event ({counted(unexplained, 'subject')}) is "
            f"imputed as {assumption_name(by_reason[-1])}."
        )
        notes += [Note(text)] if planned != "mar" else []

    codes = np.array(
        [[_CODES[assumption_in_arm(name, flag)] for flag in (False, True)] for name in by_reason]
    )
    assumption = codes[reason, (trial.arm == reference[trial.arm]).astype(np.intp)]
    at_random = (assumption == _CODES["mar"]) | (first == visits)
    assumption[at_random], first[at_random] = _CODES["mar"], visits
    kept_out = trial.observed & _from_visit(trial, first)
    if kept_out.any():
        text = (
            f"{under}, outcomes observed after an event ({kept_out.sum()}) are analysed, but left "
            "out of the fit of the imputation model."
        )
        notes.append(Note(text))
    return Scenario(name_of(planned), reference, assumption, first, kept_out, tuple(notes))


def _assumption_by_reason(trial: Trial, planned: str | ByReason) -> tuple[list[str], list[Note]]:
    """The assumption for each of the trial's reasons, and last for dropout without an event."""
    if isinstance(planned, str):
        return [planned] * (1 if trial.events is None else len(trial.events.reasons) + 1), []
    events = require_events(trial, "assumptions")
    named = list(planned.reasons)
    matches = [match_label(reason, named) for reason in events.reasons]
    occurring = np.unique(events.reason[events.reason >= 0])
    unused = [name for k, name in enumerate(named) if k not in {matches[r] for r in occurring}]
    if lacking := [events.reasons[r] for r in occurring if matches[r] is None]:
        hint = f" No event has the reason {listing(unused)}." if unused else ""
        raise ConfigError(
            f"assumptions: {planned.name!r} has no assumption for events with the reason "
            f"{listing(lacking)}. Add one under `reasons`.{hint}"
        )
    text = f"No event has the reason {listing(unused)}, so its assumption was not used."
    chosen: list[str] = ["mar" if k is None else planned.reasons[named[k]] for k in matches]
    return [*chosen, planned.without_event], [Note(text, warning=True)] if unused else []


def _from_visit(trial: Trial, first: Ints) -> Bools:
    return np.arange(len(trial.visits)) >= first[:, None]
