"""A trial as every method sees it: arrays over subjects and visits, in a canonical order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, DataError, listing, suggestion
from trialgap.core.follow_up import FollowUp
from trialgap.core.labels import find_label, match_label
from trialgap.core.scales import OutcomeScale
from trialgap.core.wording import arm_name

T = TypeVar("T")

SUCCESS_AT_BASELINE = "(success at baseline)"
"""The column, 1 or 0, that a binary trial has where its `success` applies to the baseline too."""


@dataclass(frozen=True)
class Column:
    """A column of the data file that an analysis may use as a covariate."""

    values: Floats
    """(subjects,), or (subjects, visits) if it changes over time. NaN is missing."""
    levels: tuple[str, ...] | None = None
    """For a categorical column, the labels that `values` index."""
    filled: Bools | None = None
    """Where the mean stands in for a missing number; designs add this as an indicator."""
    problem: str | None = None
    """Why the column cannot be used. Raised only if an analysis asks for it."""
    caution: str | None = None
    """A doubt about how it was read: a warning beside each analysis that uses it."""


@dataclass(frozen=True)
class Events:
    """Each subject's intercurrent event."""

    first_affected: Ints
    """Index of the first affected visit; the number of visits where there is no event."""
    reason: Ints
    """Index into `reasons`; -1 where there is no event."""
    reasons: tuple[str, ...]
    passed_over: Mapping[str, int] | None = None
    """Only where events have no date, and so start after the last outcome: by reason, how many
    subjects count as having none because nothing of theirs is missing then."""


def event_columns(events: Events, visits: int) -> dict[str, Column]:
    """Terms that change at the event, for models of outcomes retrieved after it."""
    since = np.maximum(np.arange(1.0, visits + 1) - events.first_affected[:, None], 0.0)
    return {"after_event": Column(np.minimum(since, 1.0)), "visits_since_event": Column(since)}


@dataclass(frozen=True)
class Trial:
    subjects: tuple[str, ...]
    arms: tuple[str, ...]
    """The control arm comes first."""
    arm: Ints
    """Each subject's index into `arms`."""
    visits: tuple[str, ...]
    outcome: Floats
    """(subjects, visits), NaN where missing. A binary outcome is 1 for success, else 0."""
    columns: Mapping[str, Column] = field(default_factory=dict)
    arm_name: str = "arm"
    visit_name: str = "visit"
    outcome_name: str = "outcome"
    baseline_name: str | None = None
    """The key of the outcome's baseline value in `columns`."""
    scale: OutcomeScale = "value"
    """What `outcome` holds. Under `log`, the baseline's column is logged too."""
    higher_is_better: bool = True
    binary: bool = False
    events: Events | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)
    """How many subjects the plan left out, by reason."""
    remarks: tuple[str, ...] = ()
    """What reading the file decided, for the report. They name no subject."""
    cautions: tuple[str, ...] = ()
    """Doubts about the outcomes: warnings beside every analysis. They name no subject."""
    endpoint: str = ""
    """Its name in the plan and in the result tables."""
    label: str = ""
    unit: str = ""
    """Of the score itself, whatever the `scale`."""
    arm_labels: Mapping[str, str] = field(default_factory=dict)
    """What people read in place of an arm's label, in the order that they should see."""
    times: tuple[float, ...] | None = None
    """A number for each visit, where the plan or the visits' labels give one."""
    scores: Floats | None = None
    """(subjects, visits): where success is a threshold, the scores that were held against it."""
    carried_forward: Bools | None = None
    """(subjects, visits): outcomes that the file itself had imputed, as ADaM's DTYPE marks."""
    assigned: Bools | None = None
    """(subjects, visits): outcomes that an analysis's `after_event` set, and nobody measured."""
    failed: Bools | None = None
    """(subjects, visits): where `after_event` counts a subject as no responder, at any score."""
    follow_up: FollowUp | None = None
    """For a count or a time to event. `outcome` then has one visit, missing where it was lost."""

    @property
    def kind(self) -> str:
        """What the outcome is. A method has a module for each kind that it takes."""
        if self.follow_up is not None:
            return self.follow_up.kind
        return "binary" if self.binary else "continuous"

    @property
    def change_from_baseline(self) -> bool:
        """Whether no change is an outcome of zero."""
        return self.scale in ("change", "percent_change")

    @property
    def observed(self) -> Bools:
        return ~np.isnan(self.outcome)

    @property
    def measured(self) -> Bools:
        """Observed, and neither filled in by the file nor set by a strategy."""
        filled = [one for one in (self.carried_forward, self.assigned) if one is not None]
        return np.asarray(self.observed & ~np.any(filled, axis=0))

    @property
    def arm_order(self) -> list[int]:
        """As people should see them: those with `arm_labels` in that order, then any others."""
        return list(dict.fromkeys(map(self.arms.index, (*self.arm_labels, *self.arms))))

    @property
    def known(self) -> Bools:
        """Where a result needs nothing imputed: an outcome, or a failure after an event."""
        return self.observed if self.failed is None else self.observed | self.failed

    @property
    def arm_sizes(self) -> Ints:
        return np.bincount(self.arm, minlength=len(self.arms))

    @property
    def direction(self) -> float:
        """The sign that makes a larger difference a better one."""
        return 1.0 if self.higher_is_better else -1.0

    def followed(self) -> FollowUp:
        """For code that is only ever given a count or a time to event."""
        assert self.follow_up is not None
        return self.follow_up

    def arm_index(self, label: str, key: str) -> int:
        return find_label(label, self.arms, kind="arm", key=key)

    def by_arm(self, values: Mapping[str, T], key: str) -> dict[int, T]:
        """A plan's value for each of some arms, by their positions."""
        found = {self.arm_index(label, key): value for label, value in values.items()}
        if len(found) < len(values):
            raise ConfigError(f"{key}: an arm is named twice among {listing(values)}. Keep one.")
        return found

    def arm_called(self, label: str) -> str:
        """What people read for an arm in a sentence, from its label in the data or the plan."""
        position = match_label(label, self.arms)
        own = None if position is None else self.arm_labels.get(self.arms[position])
        return own or arm_name(label)

    def visit_index(self, label: str, key: str) -> int:
        return find_label(label, self.visits, kind="visit", key=key)

    def baseline(self, needed_by: str) -> Floats:
        """Every subject's baseline value, or a refusal that says what needed it."""
        if self.baseline_name is None:
            raise ConfigError(f"{needed_by} needs the baseline value: set the trial's `baseline`.")
        column = self.columns[self.baseline_name]
        lacking = np.isnan(column.values) if column.filled is None else column.filled
        if lacking.any():
            raise DataError(
                f"{needed_by} needs each subject's own baseline, which subjects "
                f"{self.name_subjects(lacking)} lack. Supply it, or set the trial's "
                "`leave_out: no_baseline`."
            )
        return self.column(self.baseline_name).values

    def column(self, name: str) -> Column:
        """A usable column, with a value for every subject and visit."""
        names = list(self.columns)
        position = match_label(name, names)
        if position is None:
            raise ConfigError(
                f"there is no covariate column {name!r}. {suggestion(name, names)}"
                if names
                else f"there is no covariate column {name!r}: the data have no spare columns."
            )
        column = self.columns[names[position]]
        if column.problem:
            raise DataError(column.problem)
        lacking = np.asarray(np.isnan(column.values).reshape(len(self.subjects), -1).any(axis=1))
        if lacking.any():
            remedy = (
                "set the trial's `missing_covariates: mean_and_indicator`"
                if column.values.ndim == 1
                else "list it under the trial's `carry_forward` (it changes over time)"
            )
            raise DataError(
                f"column {name!r} has no value for subjects {self.name_subjects(lacking)}. "
                f"Supply the values, drop the covariate, or {remedy}."
            )
        return column

    def name_subjects(self, chosen: Bools) -> str:
        return listing(self.subjects[i] for i in np.flatnonzero(chosen))


def with_all_columns(readings: Sequence[Trial]) -> Trial:
    """One endpoint, from readings of it that differ in their covariates."""
    return replace(
        readings[0],
        columns={name: column for one in readings for name, column in one.columns.items()},
        remarks=tuple(dict.fromkeys(remark for one in readings for remark in one.remarks)),
    )
