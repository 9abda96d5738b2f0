"""Settings of `distributional`, `multiple_imputation` and `conditional_mean`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from trialgap.config.analyses.binary_settings import EarlierVisitsSettings
from trialgap.config.analyses.common_settings import (
    Adjust,
    CompletedDataSettings,
    ResamplingSettings,
    TippingSettings,
    form_of,
)
from trialgap.config.analyses.estimand_settings import (
    EstimandSettings,
    ScoreEstimand,
    check_estimands,
    kind_of,
)
from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.config.analyses.small_sample_settings import SmallSampleSettings
from trialgap.config.base import Label, OneOrMore, Replicates, Settings, Stage

AssumptionName = Literal[
    "mar",
    "jump_to_reference",
    "copy_reference",
    "copy_increments",
    "last_mean_carried_forward",
    "return_to_baseline",
    "washout",
    "placebo_washout",
    "retrieved_dropout",
]
_CONVERGING = {
    "jump_to_reference",
    "copy_reference",
    "copy_increments",
    "return_to_baseline",
    "placebo_washout",
}


class ByReason(Settings):
    """One assumption for each reason of an intercurrent event."""

    name: Label = "by_reason"
    """What the results call this set of assumptions."""
    reasons: Annotated[dict[Label, AssumptionName], Field(min_length=1)]
    """The assumption for every reason among the trial's events."""
    without_event: AssumptionName = "mar"
    """The assumption for subjects who drop out with no recorded event."""


class Shift(Settings):
    """An amount added to some of the imputed values. Where shifts overlap they add up."""

    shift: float
    """The amount, on the scale analysed: under `log`, the log of a ratio."""
    per_visit: bool = False
    """The shift grows by that much with each visit from the event or dropout."""
    arm: OneOrMore[Label] = Field(default_factory=list)
    """The arms to shift. By default, all."""
    visit: OneOrMore[Label] = Field(default_factory=list)
    """The visits to shift. By default, all."""
    reason: OneOrMore[Label] = Field(default_factory=list)
    """Shift only after an event with one of these reasons. By default, every imputed value."""


def _long_form_as_list(value: object) -> object:
    is_one_rule = isinstance(value, dict) and "shift" in value and len(value) > 1
    return [value] if is_one_rule else value


Assumption = Annotated[
    Annotated[AssumptionName, Tag("(word)")] | Annotated[ByReason, Tag("(pairs)")],
    Discriminator(form_of),
]


def name_of(assumption: str | ByReason) -> str:
    return assumption if isinstance(assumption, str) else assumption.name


class ImputationSettings(ResamplingSettings, CompletedDataSettings, TippingSettings):
    """What the three methods share."""

    imputes = True
    averages = True
    has_responders = True

    model: ModelSettings = Field(default_factory=ModelSettings)
    """The model from which outcomes are imputed."""
    assumptions: Annotated[OneOrMore[Assumption], Field(min_length=1), Stage.IMPUTE] = ["mar"]
    """What is assumed about missing outcomes. Each entry gives its own results."""
    reference: Annotated[Label | dict[Label, Label] | None, Stage.IMPUTE] = None
    """The arm that assumptions refer to, or `{ARM: its reference}`. By default, the control."""
    estimands: Annotated[OneOrMore[ScoreEstimand], Stage.ESTIMATE] = ["mean"]
    """What to estimate: `mean`, `responder`, `quantile`, and `distribution` for the curves."""
    adjust: Annotated[Adjust, Stage.ESTIMATE] = "ancova"
    """The analysis model: for means `ancova` or `interacted`, and for rates the last two."""
    delta: Annotated[
        dict[Label, float] | list[Shift], BeforeValidator(_long_form_as_list), Stage.ESTIMATE
    ] = Field(default_factory=dict)
    """Shifts of imputed values, or of log odds, rates or hazards: `{ARM: shift}`, or a list."""

    _check_estimands = field_validator("estimands")(check_estimands)

    def draws_arms_together(self, assumption: str) -> bool:
        entry = next((one for one in self.assumptions if name_of(one) == assumption), assumption)
        used = [entry] if isinstance(entry, str) else [*entry.reasons.values(), entry.without_event]
        return not _CONVERGING.isdisjoint(used)

    def unpooling(self) -> str | None:
        """Resampling needs no equal variances, but a rate or a quantile is imputed from them."""
        pooled = self.model.by_arm == "none" and self.estimands != ["mean"]
        return "model.by_arm: covariance" if pooled else None

    @model_validator(mode="after")
    def _assumptions_have_own_names(self) -> Self:
        names = [name_of(assumption) for assumption in self.assumptions]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(
                    f"two `assumptions` are called {name!r}. Give each its own `name`."
                )
        return self


class DistributionalSettings(ImputationSettings, SmallSampleSettings):
    """Distributional imputation, with the weighted bootstrap."""

    modules = {"continuous": "normal.distributional"}

    method: Literal["distributional"]
    imputations: Annotated[Replicates | Literal["exact"], Stage.IMPUTE] = 100
    """Draws per missing outcome, or `exact` for the limit of infinitely many."""


class MultipleImputationSettings(ImputationSettings, EarlierVisitsSettings):
    """Multiple imputation, with Rubin's rules."""

    modules = {
        "continuous": "normal.multiple_imputation",
        "binary": "binary.binary_imputation",
        "count": "counts.count_imputation",
        "time_to_event": "survival.time_imputation",
    }

    method: Literal["multiple_imputation"]
    imputations: Replicates = 100
    """The number of completed data sets."""
    estimands: Annotated[OneOrMore[EstimandSettings], Stage.ESTIMATE] = ["mean"]
    """For a score `mean`, `responder`, `quantile` or `distribution`; for a binary outcome
    `proportion`; for a count `rate`; for a time `hazard`, `survival` or `restricted_mean`.
    The default stands for the first of each."""
    df: Annotated[Literal["barnard_rubin", "rubin"], Stage.ESTIMATE] = "barnard_rubin"
    """The degrees of freedom: Barnard and Rubin's (1999), or Rubin's (1987)."""

    def unpooling(self) -> str | None:
        return "model.by_arm: covariance" if self.model.by_arm == "none" else None


class ConditionalMeanSettings(ImputationSettings, SmallSampleSettings):
    """Conditional mean imputation, with the jackknife or the bootstrap."""

    modules = {"continuous": "normal.conditional_mean"}

    method: Literal["conditional_mean"]
    resampling: Literal["jackknife", "bootstrap"] = "jackknife"
    """Where standard errors come from. Quantiles always use the bootstrap."""
    imputations: Annotated[Replicates | Literal["exact"], Stage.IMPUTE] = "exact"
    """This method draws nothing, so a number here has no effect."""
    small_sample_correction: Annotated[bool, Stage.ESTIMATE] = False
    """Use t, and make up a bootstrap's shortfall. By default the normal law applies, as in rbmi."""

    @property
    def bootstraps(self) -> bool:
        """For every estimand, or for the quantiles alone."""
        quantiles = any(kind_of(one) in ("quantile", "distribution") for one in self.estimands)
        return quantiles or self.resampling == "bootstrap"
