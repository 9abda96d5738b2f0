"""Who lacks an outcome at each visit, and why."""

from collections.abc import Iterator

import numpy as np

from trialgap.core.arrays import Bools
from trialgap.core.trial import Trial
from trialgap.reporting.follow_up_summary import describe_plan
from trialgap.reporting.number_formats import count_of
from trialgap.reporting.report_contents import TrialContents
from trialgap.reporting.study_tables import table_wording as words
from trialgap.reporting.study_tables.study_table import Group, StudyTable

_OF_THEM = "\u2003"
"""Sets a row in from the one that it divides."""
_VISITS = (
    "A missing outcome is counted under the subject's intercurrent event from the first visit that "
    "the event affects. Otherwise it is intermittent if a later outcome was observed, and a "
    "dropout if none was."
)


def missingness_table(endpoint: TrialContents) -> StudyTable:
    trial = endpoint.trial
    groups = []
    for visit, label in enumerate(trial.visits):
        kinds = _of_follow_up(trial) if trial.follow_up else _at_visit(trial, visit)
        rows = [[name, *_counts(trial, chosen)] for name, chosen in kinds]
        groups.append(Group(words.visit_heading(trial, label), rows))
    note = describe_plan(trial) if trial.follow_up else _VISITS
    return StudyTable(
        f"{endpoint.name}: missing outcomes by reason",
        words.arm_header(trial),
        groups,
        [words.population(endpoint)],
        words.with_trial_notes(trial, [f"Cells are n (% of N). {note}"]),
    )


def _at_visit(trial: Trial, visit: int) -> Iterator[tuple[str, Bools]]:
    measured, after_event = trial.measured, np.zeros(len(trial.arm), dtype=bool)
    seen, returns = measured[:, visit], measured[:, visit:].any(axis=1)
    yield "Observed", seen
    if trial.events is not None:
        after_event = trial.events.first_affected <= visit
        yield from _if_any([(f"{_OF_THEM}After an intercurrent event", seen & after_event)])
    yield "Missing", ~seen
    yield from _by_reason(trial, ~seen & after_event)
    unexplained = ~seen & ~after_event
    yield from _if_any(
        [
            (f"{_OF_THEM}Dropout, no reason recorded", unexplained & ~returns),
            (f"{_OF_THEM}Intermittent", unexplained & returns),
            ("Missing, but filled in by the data file", ~seen & trial.observed[:, visit]),
        ]
    )


def _of_follow_up(trial: Trial) -> Iterator[tuple[str, Bools]]:
    follow_up = trial.followed()
    lost = follow_up.lost
    yield "Follow-up complete", ~lost
    yield from _if_any([(f"{_OF_THEM}Ended by the study", follow_up.administrative & ~lost)])
    yield "Follow-up lost", lost
    yield from _by_reason(trial, lost)
    unexplained = lost if trial.events is None else lost & (trial.events.reason < 0)
    yield from _if_any([(f"{_OF_THEM}No reason recorded", unexplained)])


def _by_reason(trial: Trial, chosen: Bools) -> list[tuple[str, Bools]]:
    if (events := trial.events) is None:
        return []
    names = ["Intercurrent event"] if events.reasons == ("event",) else events.reasons
    return _if_any(
        [(_OF_THEM + name, chosen & (events.reason == i)) for i, name in enumerate(names)]
    )


def _if_any(kinds: list[tuple[str, Bools]]) -> list[tuple[str, Bools]]:
    return [(name, chosen) for name, chosen in kinds if chosen.any()]


def _counts(trial: Trial, chosen: Bools) -> list[str]:
    counts = np.bincount(trial.arm[chosen], minlength=len(trial.arms))
    return [count_of(counts[arm], trial.arm_sizes[arm]) for arm in trial.arm_order]
