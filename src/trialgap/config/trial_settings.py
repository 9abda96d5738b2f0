"""How to read one trial from its data files."""

import codecs
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from trialgap.config.base import Label, OneOrMore, Settings
from trialgap.core.labels import as_label, match_label
from trialgap.core.limits import MAX_VISITS


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not a text encoding. Try cp1252 or utf-8.") from None
    return codecs.lookup(name).name


def _shape(value: object) -> str:
    return "(keys)" if isinstance(value, dict | Settings) else "(plain)"


Labels = Annotated[OneOrMore[Label], Field(min_length=1)]
Filter = dict[Label, Annotated[OneOrMore[Label | None], Field(min_length=1)]]


class Source(Settings):
    """A table, and the rows to take from it."""

    path: Annotated[str, Field(min_length=1)] | None = None
    """The data file, relative to the plan."""
    sheet: Label | None = None
    """The sheet of a workbook. Needed only if several have the named columns."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The file's text encoding, such as `cp1250`. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers stored as text. Needed only where 1,234 is ambiguous."""
    missing_values: OneOrMore[Label] = Field(default_factory=list)
    """Codes for a missing value, such as -99, besides empty cells, NA, NaN and a dot."""
    verbatim: OneOrMore[Label] = Field(default_factory=list)
    """Columns in which only an empty cell is missing, so that NA can be a label."""
    where: Filter = Field(default_factory=dict)
    """Keep the rows with these values. A list means any of them; `null` means missing."""
    subject: Label | None = None
    """The column of subject IDs. Optional with one row per subject, or if named as the trial's."""


class SubjectTable(Source):
    """One row for each randomised subject, as in ADaM's ADSL."""

    path: Annotated[str, Field(min_length=1)]
    """The table's file, relative to the plan."""


class EventSettings(Source):
    """Intercurrent events: from their own file, or without `path` from the trial's columns."""

    visit: Label | None = None
    """The column of first affected visits. By default, the visit after the last outcome."""
    reason: Label | None = None
    """The column of reasons. By default, every event has the reason `event`."""
    no_event: OneOrMore[Label] = Field(default_factory=list)
    """Reasons that mean that there was no event, such as COMPLETED."""
    several: Literal["error", "earliest"] = "error"
    """What to do when one subject has events for different reasons."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.visit is None and self.reason is None:
            raise ValueError("name the column of the first affected `visit`, or of the `reason`.")
        if self.no_event and self.reason is None:
            raise ValueError("`no_event` lists reasons, so it needs `reason`.")
        for key in Source.model_fields:
            if self.path is None and key != "where" and getattr(self, key):
                raise ValueError(f"`{key}` describes a file of events, so it needs `path`.")
        return self


class Window(Settings):
    """The times that count as one visit. The outcome nearest the target is used."""

    target: float
    """The planned time. Of two outcomes equally near it, the earlier is used."""
    after: float
    """The window's start, which is not in it."""
    through: float
    """The window's end, which is in it."""
    label: Label | None = None
    """The visit's name. By default, the target."""

    @property
    def visit(self) -> str:
        return self.label or as_label(self.target)

    @model_validator(mode="after")
    def _holds_target(self) -> Self:
        if not self.after < self.target <= self.through:
            raise ValueError("a window needs `after` < `target` <= `through`.")
        return self


class BaselineVisit(Settings):
    """A baseline that is the outcome at one visit, which is then not analysed."""

    visit: Label
    """The visit; with `windows`, a window's label or an exact time."""
    name: Label = "baseline"
    """What analyses call the baseline, as in `covariates: [baseline]`."""


class Threshold(Settings):
    """Success as a score that is at least this good, in the direction of `better`."""

    threshold: float
    """The worst value that is still a success. A relative change is a fraction, such as -0.5."""
    scale: Literal["outcome", "change", "relative_change"] = "outcome"
    """Whether the threshold is for the outcome as it is, or for its change from baseline."""


class Without(Settings):
    without: Label
    """Leave out the subjects who have no value in this column."""


Baseline = Annotated[
    Annotated[Label, Tag("(plain)")] | Annotated[BaselineVisit, Tag("(keys)")],
    Discriminator(_shape),
]
Success = Annotated[
    Annotated[Labels, Tag("(plain)")] | Annotated[Threshold, Tag("(keys)")], Discriminator(_shape)
]
Exclusion = Annotated[
    Annotated[Literal["no_baseline", "no_outcome"], Tag("(plain)")]
    | Annotated[Without, Tag("(keys)")],
    Discriminator(_shape),
]


class TrialSettings(Source):
    subject_table: SubjectTable | None = None
    """A second table, such as ADSL, that lists the subjects and adds columns about them."""
    arm: Label
    """The column that holds each subject's arm."""
    control: Label
    """The control arm's label."""
    visit: Label | None = None
    """In the long layout, the column of visits; with `windows`, of times."""
    visits: Annotated[OneOrMore[Label], Field(max_length=MAX_VISITS)] = Field(default_factory=list)
    """The visits to use, in time order; in the wide layout, a label for each outcome column."""
    windows: Annotated[list[Window], Field(max_length=MAX_VISITS)] = Field(default_factory=list)
    """Turn continuous times into visits. List the windows in time order."""
    outcome: Annotated[Labels, Field(max_length=MAX_VISITS)]
    """The outcome's column; in the wide layout, its columns in time order."""
    baseline: Baseline | None = None
    """The column of the outcome's baseline value, or `{visit: V}` to take it from a visit."""
    change_from_baseline: bool = False
    """The outcome is already a change from baseline."""
    subtract_baseline: bool = False
    """Analyse the outcome minus its baseline."""
    better: Literal["higher", "lower"] = "higher"
    """Which direction of the outcome is good."""
    success: Success | None = None
    """Makes the outcome binary: its favourable value or values, or `{threshold: X}`."""
    failure: OneOrMore[Label] = Field(default_factory=list)
    """The unfavourable values. Needed if there is more than one."""
    categorical: OneOrMore[Label] = Field(default_factory=list)
    """Columns whose numbers are codes for categories."""
    numeric: OneOrMore[Label] = Field(default_factory=list)
    """Columns of measurements that are stored as text, or that look like codes."""
    carry_forward: OneOrMore[Label] = Field(default_factory=list)
    """Columns that change over time, whose last value stands in where a visit has none."""
    missing_covariates: Literal["error", "mean_and_indicator"] = "error"
    """Refuse a covariate with gaps, or fill in its mean and add an indicator of the gap."""
    leave_out: OneOrMore[Exclusion] = Field(default_factory=list)
    """Subjects to leave out, and count: `no_baseline`, `no_outcome` or `{without: COLUMN}`."""
    events: EventSettings | None = None
    """Each subject's intercurrent event: the first affected visit and the reason."""

    def files(self) -> list[str]:
        """Every file that the trial is read from, as the plan spells it."""
        sources = (self, self.subject_table, self.events)
        return list(dict.fromkeys(source.path for source in sources if source and source.path))

    @model_validator(mode="after")
    def _layout_is_clear(self) -> Self:
        if self.subject is None:
            for key in ("visit", "subject_table"):
                if getattr(self, key):
                    raise ValueError(f"`{key}` needs `subject`, the column of subject IDs.")
            if self.events and self.events.path:
                raise ValueError("a file of `events` needs `subject`, the column of subject IDs.")
        if self.visit and len(self.outcome) > 1:
            raise ValueError("give `visit` (long layout) or several `outcome` columns, not both.")
        if not self.visit and self.visits and len(self.visits) != len(self.outcome):
            raise ValueError(
                "give `visit`, the column of visits, or one label in `visits` per outcome column."
            )
        if not self.visit and self.carry_forward:
            raise ValueError("`carry_forward` is for the long layout, which needs `visit`.")
        baseline = self.baseline if isinstance(self.baseline, str) else None
        roles = {
            "subject": self.subject,
            "arm": self.arm,
            "visit": self.visit,
            "baseline": baseline,
        }
        taken: dict[str, str] = {}
        for key, name in [*roles.items(), *(("outcome", name) for name in self.outcome)]:
            if name and taken.setdefault(name, key) != key:
                raise ValueError(f"the column {name!r} has two roles: `{taken[name]}` and `{key}`.")
        return self

    @model_validator(mode="after")
    def _visits_are_distinct(self) -> Self:
        if self.windows and (self.visits or not self.visit):
            raise ValueError("`windows` needs `visit`, the column of times, and replaces `visits`.")
        for earlier, later in pairwise(self.windows):
            if later.after < earlier.through:
                raise ValueError(
                    f"the window {later.visit!r} starts before {earlier.visit!r} ends. "
                    "List windows in time order, without overlap."
                )
        labels = self.visits or [window.visit for window in self.windows]
        for position, label in enumerate(labels):
            if match_label(label, labels[:position]) is not None:
                raise ValueError(f"the visit {label!r} is listed twice.")
        return self

    @model_validator(mode="after")
    def _baseline_is_there(self) -> Self:
        on_change = isinstance(self.success, Threshold) and self.success.scale != "outcome"
        is_given = self.change_from_baseline and isinstance(self.success, Threshold)
        needs = {
            "`subtract_baseline`": self.subtract_baseline,
            "`leave_out: no_baseline`": "no_baseline" in self.leave_out,
            "a threshold on change": on_change and not is_given,
            "a threshold on relative change": isinstance(self.success, Threshold)
            and self.success.scale == "relative_change",
        }
        for what, needed in needs.items():
            if needed and self.baseline is None:
                raise ValueError(f"{what} needs `baseline`.")
        if self.change_from_baseline and (
            self.subtract_baseline or isinstance(self.baseline, BaselineVisit)
        ):
            raise ValueError(
                "`change_from_baseline` says that the file already holds changes, so a baseline "
                "cannot be subtracted or taken from a visit. If the file holds raw values, use "
                "`subtract_baseline: true` in its place."
            )
        return self

    @model_validator(mode="after")
    def _success_is_clear(self) -> Self:
        if not isinstance(self.success, list):
            if self.failure:
                raise ValueError("`failure` needs `success`, the favourable value or values.")
            return self
        if self.better == "lower":
            raise ValueError(
                "`success` names the favourable values, so more successes are always better and "
                "`better: lower` contradicts it. Remove `better`; if the values named are the "
                "bad ones, name the good ones instead."
            )
        if self.change_from_baseline or self.subtract_baseline:
            raise ValueError("success on a change from baseline needs `success: {threshold: X}`.")
        for label in self.failure:
            if match_label(label, self.success) is not None:
                raise ValueError(f"{label!r} is under both `success` and `failure`.")
        return self
