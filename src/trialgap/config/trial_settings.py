"""How to read one trial from its data files."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    field_serializer,
    model_validator,
)

from trialgap.config.base import Filter, Label, OneOrMore, Settings
from trialgap.config.follow_up_settings import CountSettings, TimeToEventSettings
from trialgap.config.trial_rules import inherited, require_consistent
from trialgap.core.labels import as_label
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


class FileSettings(Settings):
    """A table, and the rows to take from it."""

    path: Annotated[str, Field(min_length=1)] | None = None
    """The data file, relative to the plan."""
    sheet: Label | None = None
    """The sheet of a workbook, file in a zip or data frame in an rda file, if several could be."""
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


class Source(FileSettings):
    """A table of subjects' rows."""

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
    """Whether the threshold is for the outcome as analysed, or for its change from baseline."""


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


class EndpointSettings(FileSettings):
    """What is measured. A key that an endpoint does not set is its trial's."""

    label: Label | None = None
    """What people read in place of the name, such as Body weight."""
    unit: Label | None = None
    """The unit of the score, such as kg."""
    population: Label | None = None
    """What the study tables call the subjects analysed, such as Full analysis set."""
    arm_labels: dict[Label, Label] = Field(default_factory=dict)
    """What people read for each arm, in the order to show. Result tables keep the data's labels."""
    subject_table: SubjectTable | None = None
    """A second table, such as ADSL, that lists the subjects and adds columns about them."""
    visit: Label | None = None
    """In the long layout, the column of visits; with `windows`, of times."""
    visits: Annotated[OneOrMore[Label], Field(max_length=MAX_VISITS)] = Field(default_factory=list)
    """The visits to use, in time order; in the wide layout, a label for each outcome column."""
    windows: Annotated[list[Window], Field(max_length=MAX_VISITS)] = Field(default_factory=list)
    """Turn continuous times into visits. List the windows in time order."""
    times: Annotated[OneOrMore[float], Field(max_length=MAX_VISITS)] = Field(default_factory=list)
    """A number for each visit, for spatial covariance. By default, the visits' own numbers."""
    outcome: Annotated[OneOrMore[Label], Field(max_length=MAX_VISITS)] = Field(default_factory=list)
    """The outcome's column; in the wide layout, its columns in time order. Required."""
    baseline: Baseline | None = None
    """The column of the outcome's baseline value, or `{visit: V}` to take it from a visit."""
    recorded_as: Literal["value", "change", "percent_change"] | None = None
    """What the outcome's column holds; a percent change is in percent. By default, `value`."""
    analyse_as: Literal["value", "change", "percent_change", "log"] | None = None
    """The scale to analyse. By default, as recorded. Under `log` the baseline is logged too."""
    change_from_baseline: bool = False
    """Another way to write `recorded_as: change`."""
    subtract_baseline: bool = False
    """Another way to write `analyse_as: change`."""
    better: Literal["higher", "lower"] | None = None
    """Which direction of the outcome is good. By default `higher`, and for a count `lower`."""
    success: Success | None = None
    """Makes the outcome binary: its favourable value or values, or `{threshold: X}`."""
    failure: OneOrMore[Label] = Field(default_factory=list)
    """The unfavourable values. Needed if there is more than one."""
    count: CountSettings | None = None
    """Makes the outcome a count of events, as in `{exposure: DAYS, planned: 365}`."""
    time_to_event: TimeToEventSettings | None = None
    """Makes the outcome a time, as in `{censored: CNSR, horizon: 730}`."""
    categorical: OneOrMore[Label] = Field(default_factory=list)
    """Columns whose numbers are codes for categories."""
    numeric: OneOrMore[Label] = Field(default_factory=list)
    """Columns of measurements that are stored as text, have labels or look like codes."""
    carry_forward: OneOrMore[Label] = Field(default_factory=list)
    """Columns that change over time, whose last value stands in where a visit has none."""
    missing_covariates: Literal["error", "mean_and_indicator"] = "error"
    """Refuse a covariate with gaps, or fill in its mean and add an indicator of the gap."""
    leave_out: OneOrMore[Exclusion] = Field(default_factory=list)
    """Subjects to leave out, and count: `no_baseline`, `no_outcome` or `{without: COLUMN}`."""
    events: EventSettings | None = None
    """Each subject's intercurrent event: the first affected visit and the reason."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_the_trials_own_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key in TrialSettings.model_fields and key not in cls.model_fields:
                raise ValueError(f"`{key}` is the same for all endpoints: set it on the trial.")
        return data


class TrialSettings(EndpointSettings, Source):
    arm: Label
    """The column that holds each subject's arm."""
    control: Label
    """The control arm's label."""
    endpoints: dict[Label, EndpointSettings] = Field(default_factory=dict)
    """Several outcomes, by name. Each may set any key but `subject`, `arm` and `control`."""

    @property
    def recorded(self) -> Literal["value", "change", "percent_change"]:
        """The scale of the outcome's column."""
        return self.recorded_as or ("change" if self.change_from_baseline else "value")

    @property
    def analysed(self) -> Literal["value", "change", "percent_change", "log"]:
        return self.analyse_as or ("change" if self.subtract_baseline else self.recorded)

    @property
    def follow_up(self) -> CountSettings | TimeToEventSettings | None:
        return self.count or self.time_to_event

    @property
    def higher_is_better(self) -> bool:
        return self.better == "higher" if self.better else self.count is None

    @property
    def baseline_name(self) -> str | None:
        """What analyses call the baseline."""
        return self.baseline.name if isinstance(self.baseline, BaselineVisit) else self.baseline

    @property
    def baseline_visit(self) -> str | None:
        return self.baseline.visit if isinstance(self.baseline, BaselineVisit) else None

    @property
    def threshold(self) -> Threshold | None:
        return self.success if isinstance(self.success, Threshold) else None

    def roles(self) -> list[tuple[str, str]]:
        """Each column that is not a covariate, after the key that names it."""
        baseline = None if self.baseline_visit else self.baseline_name
        named = {"subject": self.subject, "arm": self.arm, "visit": self.visit}
        pairs = [*named.items(), ("baseline", baseline), *(("outcome", c) for c in self.outcome)]
        pairs += self.follow_up.columns() if self.follow_up else []
        return [(key, name) for key, name in pairs if name]

    def endpoint(self, name: str) -> "TrialSettings":
        """One of `endpoints`, as a trial of its own."""
        own = self.endpoints[name].model_dump(exclude_unset=True)
        shared = self.model_dump(exclude={"endpoints"}, exclude_defaults=True)
        return TrialSettings.model_validate(inherited(own, shared))

    def files(self) -> list[str]:
        """Every file that the trial is read from, as the plan spells it."""
        trials = [self.endpoint(name) for name in self.endpoints] or [self]
        sources = [source for one in trials for source in (one, one.subject_table, one.events)]
        return list(dict.fromkeys(source.path for source in sources if source and source.path))

    @field_serializer("endpoints")
    def _as_written(self, endpoints: dict[str, EndpointSettings]) -> dict[str, Any]:
        """A default that was written out would replace the trial's value."""
        return {name: one.model_dump(exclude_unset=True) for name, one in endpoints.items()}

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if not self.endpoints:
            require_consistent(self)
        for name in self.endpoints:
            try:
                self.endpoint(name)
            except ValueError as error:
                cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
                problem = str(cause).removeprefix("Value error, ")
                raise ValueError(f"endpoint {name!r}: {problem}") from None
        return self
