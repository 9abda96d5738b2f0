"""The keys that every analysis has."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from trialgap.config.base import Label, OneOrMore, Replicates, Settings, Stage
from trialgap.config.calibration_settings import Calibration
from trialgap.config.hypothesis_settings import Measure, Test, TippingPoint, TrendTest, TwoArmTest

Interval = Literal[
    "wald", "farrington_manning", "newcombe", "newcombe_plug_in", "miettinen_nurminen"
]
Adjust = Literal["none", "ancova", "interacted", "logistic", "mantel_haenszel"]
Strategy = Literal["keep", "discard", "failure", "baseline"]


class Average(Settings):
    average: Annotated[OneOrMore[Label], Field(min_length=2)]
    """The visits to average, with equal weights."""


def form_of(value: object) -> str:
    """Tells a word from a set of keys, so that an error speaks of the form that was meant."""
    return "(pairs)" if isinstance(value, dict | Settings) else "(word)"


When = Annotated[
    Annotated[Label, Tag("(word)")] | Annotated[Average, Tag("(pairs)")], Discriminator(form_of)
]


def _sums_to_zero(weights: dict[str, float]) -> dict[str, float]:
    total, size = sum(weights.values()), sum(map(abs, weights.values()))
    if not abs(total) < 1e-4 * size:
        raise ValueError(
            "a contrast needs weights that add up to zero, as in {Low: 0.5, High: 0.5, Placebo: "
            f"-1}}; these {f'add up to {total:g}' if size else 'are all zero'}."
        )
    return weights


ContrastWeights = Annotated[dict[Label, float], AfterValidator(_sums_to_zero)]


def scores_or_successes(module: str) -> dict[str, str]:
    """The `modules` of a method that treats continuous and binary outcomes alike."""
    return dict.fromkeys(("continuous", "binary"), module)


class AnalysisSettings(Settings):
    """A method's class adds its own keys, and narrows `method` to its name."""

    imputes: ClassVar[bool] = False
    """Whether the method has an impute stage."""
    averages: ClassVar[bool] = False
    """Whether it can analyse the average over visits."""
    fills_once: ClassVar[bool] = False
    """Whether it fills each gap by a rule, and then treats the value as known."""
    has_responders: ClassVar[bool] = False
    """Whether it offers the `responder` estimand."""
    modules: ClassVar[Mapping[str, str]]
    """For each kind of outcome that the method can analyse, its module below `methods`."""

    method: str
    """How to analyse the trial."""
    trial: Label | None = None
    """Which of `trials` to analyse. Optional when there is only one."""
    endpoint: Label | None = None
    """Which of the trial's `endpoints` to analyse. Optional when there is only one."""
    label: Annotated[Label | None, Stage.TEST] = None
    """What people read in place of the analysis's name."""
    role: Annotated[Literal["primary", "sensitivity", "supplementary"] | None, Stage.TEST] = None
    """Its place in the report. By default, an endpoint's first analysis is its primary."""
    covariates: OneOrMore[Label] = Field(default_factory=list)
    """Columns to adjust for."""
    at: OneOrMore[When] = Field(default_factory=list)
    """Visits, `all`, their `average`, or `{average: [VISITS]}`. By default, the last visit."""
    after_event: Strategy | dict[Label, Strategy] = "keep"
    """What becomes of outcomes after an intercurrent event; by reason, if pairs."""
    measures: Annotated[OneOrMore[Measure], Stage.ESTIMATE] = Field(default_factory=list)
    """How arms are compared. By default by their difference, or under `log` by their ratio."""
    contrasts: Annotated[dict[Label, ContrastWeights], Stage.TEST] = Field(default_factory=dict)
    """Further comparisons, as `{NAME: {ARM: weight}}`. On a ratio, the weights apply to logs."""
    confidence: Annotated[float, Field(ge=0.5, lt=1), Stage.TEST] = 0.95
    """The level of the estimates' two-sided intervals."""
    interval: Annotated[Interval | None, Stage.TEST] = None
    """For rates: how to form intervals and tests. By default `newcombe`, or `wald` if adjusted."""
    tests: Annotated[list[Test], Field(min_length=1), Stage.TEST] = Field(
        default_factory=lambda: list[Test]([TwoArmTest(type="superiority")])
    )
    """The hypotheses. By default, superiority of each arm over the control."""
    subgroups: Annotated[OneOrMore[Label], Stage.SUBGROUPS] = Field(default_factory=list)
    """Baseline columns. Each level gets its own estimates, and each column an interaction test."""
    calibrate: Annotated[Calibration | None, Stage.CALIBRATE] = None
    """Check the analysis on simulated trials like this one."""

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        named: dict[str, dict[str, float]] = {}
        for test in (test for test in self.tests if isinstance(test, TrendTest)):
            if test.name in self.contrasts or named.setdefault(test.name, test.doses) != test.doses:
                raise ValueError(
                    f"two contrasts are called {test.name!r}. Give the trend a `name`."
                )
        return self

    def draws_arms_together(self, assumption: str) -> bool:
        """Whether this assumption gives every arm's missing outcomes the same values."""
        return False

    def unpooling(self) -> str | None:
        """If it takes all arms to have one variance, the setting that would not."""
        return None

    def stages(self) -> list[Stage]:
        imputation = [Stage.IMPUTE] if self.imputes else []
        return [Stage.FIT, *imputation, Stage.ESTIMATE, Stage.TEST]


class MeanOnlySettings(AnalysisSettings):
    """For methods that estimate each arm's mean or proportion, and nothing else."""

    estimands: Annotated[OneOrMore[Literal["mean", "proportion"]], Stage.ESTIMATE] = ["mean"]
    """This method estimates the mean, which for a binary outcome is the proportion."""


class ResamplingSettings(AnalysisSettings):
    bootstrap: Replicates = 1000
    """The number of bootstrap replicates."""
    strata: OneOrMore[Label] = Field(default_factory=list)
    """Columns whose levels are the strata of any resampling, and of `adjust: mantel_haenszel`."""


class CompletedDataSettings(AnalysisSettings):
    """For methods that hand their data to an analysis model."""

    adjust: Annotated[Adjust, Stage.ESTIMATE] = "none"
    """The analysis model: for means `ancova` or `interacted`, and for rates the last two."""
    strata: Annotated[OneOrMore[Label], Stage.ESTIMATE] = Field(default_factory=list)
    """The columns whose levels are the strata of `adjust: mantel_haenszel`."""

    def unpooling(self) -> str | None:
        return "adjust: interacted" if self.adjust == "ancova" else None


def _switch(value: object) -> object:
    return {} if value is True else None if value is False else value


class TippingSettings(AnalysisSettings):
    """For methods whose module has a `stress` function."""

    tipping_point: Annotated[
        TippingPoint | None,
        BeforeValidator(_switch, json_schema_input_type=TippingPoint | bool | None),
        Stage.TEST,
    ] = None
    """Find how far the missing outcomes must depart to change each test; `true` for defaults."""
