"""Counts and times to event, completed to the planned end of each subject's follow-up."""

from collections.abc import Iterator

from trialgap.core.outputs import Note
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.lost_follow_up import Complete, Step, assumed_arms, subject_shifts

_COUNTS = Note("`value` is the count in the time `exposure`: the observed events and the imputed.")
_TIMES = Note(
    "`value` is the time to the event where `event` is 1, and to censoring where it is 0."
)


def completed_follow_up(context: Step, complete: Complete) -> Iterator[CompletedData]:
    for assumption in assumed_arms(context):
        values = complete(context, assumption, subject_shifts(context))
        if context.trial.kind == "count":
            exposure = context.trial.followed().completed_time[:, None]
            yield CompletedData(assumption, values[..., None], [_COUNTS], {"exposure": exposure})
        else:
            events = values[..., 1:].astype(int)
            yield CompletedData(assumption, values[..., :1], [_TIMES], {"event": events})
