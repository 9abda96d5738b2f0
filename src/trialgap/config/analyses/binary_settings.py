"""Settings of the methods for a binary outcome."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trialgap.config.analyses.common_settings import (
    AnalysisSettings,
    CompletedDataSettings,
    MeanOnlySettings,
    TippingSettings,
)
from trialgap.config.base import Label, OneOrMore, Replicates, Settings, Stage
from trialgap.config.hypothesis_settings import TippingPoint

NonNegative = Annotated[float, Field(ge=0, le=1e6)]


def _switch(value: object) -> object:
    return None if value is True else [] if value is False else value


class EarlierVisitsSettings(AnalysisSettings):
    earlier_visits: Annotated[
        OneOrMore[Label] | None,
        BeforeValidator(_switch, json_schema_input_type=OneOrMore[Label] | bool | None),
    ] = None
    """Visits that inform a binary outcome's imputation, or `false`. By default, the latest 8."""


class ExtremeCaseSettings(MeanOnlySettings, CompletedDataSettings):
    """Every missing binary outcome is a success (`best_case`) or a failure (`worst_case`)."""

    fills_once = True
    modules = {"binary": "binary.extreme_case"}

    method: Literal["best_case", "worst_case"]


class Multiplier(Settings):
    """What the missing subjects' chance of success is, as a multiple of that under MAR."""

    distribution: Literal["normal", "uniform", "triangular", "fixed"] = "normal"
    """The law from which each model's multiplier is drawn."""
    mean: NonNegative | None = None
    """Its mean. Below 1, missing subjects do worse than observed subjects like them."""
    sd: NonNegative | None = None
    """Its standard deviation, which expresses doubt about the mean. By default, 0."""
    lower: NonNegative | None = None
    """For a uniform or triangular law, in place of `mean` and `sd`: its smallest value."""
    upper: NonNegative | None = None
    """With `lower`: its largest value."""
    mode: NonNegative | None = None
    """With `lower` and `upper`: a triangular law's likeliest value. By default, halfway."""

    @model_validator(mode="after")
    def _describes_one_law(self) -> Self:
        if self.lower is None and self.upper is None and self.mode is None:
            if self.mean is None:
                raise ValueError("a multiplier needs a `mean`, or `lower` and `upper`.")
            if self.distribution == "fixed" and self.sd:
                raise ValueError(f"a fixed multiplier cannot have an `sd` of {self.sd:g}.")
            return self
        if self.distribution in ("normal", "fixed"):
            raise ValueError(
                f"a {self.distribution} multiplier takes no `lower`, `upper` or `mode`; set "
                "`distribution` to uniform or triangular."
            )
        if self.lower is None or self.upper is None or (self.mean, self.sd) != (None, None):
            raise ValueError("give either `mean` and `sd`, or both `lower` and `upper`.")
        if self.lower > self.upper:
            raise ValueError(f"`lower` ({self.lower:g}) is above `upper` ({self.upper:g}).")
        if self.mode is not None and self.distribution == "uniform":
            raise ValueError("a uniform multiplier has no `mode`; set `distribution: triangular`.")
        if self.mode is not None and not self.lower <= self.mode <= self.upper:
            raise ValueError(f"`mode` ({self.mode:g}) must lie between `lower` and `upper`.")
        return self

    def corners(self) -> tuple[float, float, float]:
        """The smallest, central and largest value of a uniform or triangular law."""
        if self.lower is not None and self.upper is not None:
            middle = (self.lower + self.upper) / 2
            return self.lower, middle if self.mode is None else self.mode, self.upper
        mean = self.mean or 0.0
        reach = (self.sd or 0.0) * math.sqrt(3 if self.distribution == "uniform" else 6)
        return mean - reach, mean, mean + reach

    def centre(self) -> float:
        """The law's mean, however it was given."""
        return sum(self.corners()) / 3 if self.mean is None else self.mean


def _fixed_if_number(value: object) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return {"distribution": "fixed", "mean": value} if is_number else value


ArmMultiplier = Annotated[
    Multiplier, BeforeValidator(_fixed_if_number, json_schema_input_type=Multiplier | float)
]


class TwoStageSettings(
    MeanOnlySettings, EarlierVisitsSettings, CompletedDataSettings, TippingSettings
):
    """Two-stage multiple imputation of a binary outcome that may be missing not at random."""

    imputes: ClassVar[bool] = True
    modules = {"binary": "binary.two_stage"}

    method: Literal["two_stage"]
    multiplier: Annotated[dict[Label, ArmMultiplier], Stage.IMPUTE] = Field(default_factory=dict)
    """By arm: a law such as `{mean: 0.8, sd: 0.05}`, or one number. Other arms have exactly 1."""
    multiplier_scale: Annotated[Literal["probability", "odds"], Stage.IMPUTE] = "probability"
    """Whether the multiplier acts on the probability of success or on its odds."""
    models: Annotated[Replicates, Stage.IMPUTE] = 100
    """How many multipliers to draw for each arm."""
    imputations: Annotated[Replicates, Stage.IMPUTE] = 2
    """How many data sets to complete under each model."""

    @model_validator(mode="before")
    @classmethod
    def _map_by_default(cls, data: Any) -> Any:
        """The map is part of this method, wherever there is a two-arm test to draw it for."""
        if not isinstance(data, dict) or "tipping_point" in data:
            return data
        tests = data.get("tests")
        if isinstance(tests, list) and all(_type_of(test) == "three_arm" for test in tests):
            return data
        return {**data, "tipping_point": TippingPoint()}


def _type_of(test: object) -> object:
    return test.get("type") if isinstance(test, dict) else getattr(test, "type", None)
