"""The keys that every analysis has."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from trialgap.config.base import Label, OneOrMore, Replicates, Settings, Stage
from trialgap.config.calibration_settings import Calibration
from trialgap.config.hypothesis_settings import Test, TippingPoint, TwoArmTest

Interval = Literal[
    "wald", "farrington_manning", "newcombe", "newcombe_plug_in", "miettinen_nurminen"
]


def scores_or_successes(module: str) -> dict[str, str]:
    """The `modules` of a method that treats continuous and binary outcomes alike."""
    return dict.fromkeys(("continuous", "binary"), module)


class AnalysisSettings(Settings):
    """A method's class adds its own keys, and narrows `method` to its name."""

    imputes: ClassVar[bool] = False
    """Whether the method has an impute stage."""
    modules: ClassVar[Mapping[str, str]]
    """For each kind of outcome that the method can analyse, its module below `methods`."""

    method: str
    """How to analyse the trial."""
    trial: Label | None = None
    """Which of `trials` to analyse. Optional when there is only one."""
    covariates: OneOrMore[Label] = Field(default_factory=list)
    """Columns to adjust for."""
    at: OneOrMore[Label] = Field(default_factory=list)
    """The visits to analyse, or `all`. By default, the last."""
    interval: Annotated[Interval | None, Stage.TEST] = None
    """For a binary outcome: how to form intervals and tests. By default, `newcombe`."""
    tests: Annotated[list[Test], Field(min_length=1), Stage.TEST] = Field(
        default_factory=lambda: list[Test]([TwoArmTest(type="superiority")])
    )
    """The hypotheses. By default, superiority of each arm over the control."""
    calibrate: Annotated[Calibration | None, Stage.CALIBRATE] = None
    """Check the analysis on simulated trials like this one."""

    def outcome_mismatch(self, kind: str) -> str | None:
        """Why the method cannot analyse an outcome of this kind, if it cannot."""
        if kind in self.modules:
            return None
        if kind == "binary":
            return (
                f"method: {self.method} needs a continuous outcome, and this one is binary. Use "
                "`multiple_imputation` or `two_stage`. Or drop the trial's `success` to analyse "
                "the score; imputation methods then offer the `responder` estimand."
            )
        return (
            f"method: {self.method} needs a binary outcome, and this one is continuous. "
            "Set the trial's `success`, or choose another method."
        )

    def draws_arms_together(self, assumption: str) -> bool:
        """Whether this assumption gives every arm's missing outcomes the same values."""
        return False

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
    """Columns within whose levels subjects are resampled, besides the arm."""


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
