"""The tests that an analysis may ask for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trialgap.config.base import Alpha, Label, Settings
from trialgap.config.three_arm_settings import ThreeArmTest

Measure = Literal["difference", "ratio", "odds_ratio", "conditional_odds_ratio", "hazard_ratio"]


class OnMeasure(Settings):
    estimand: Label | None = None
    """Test only this estimand, named as in the results. By default, all."""
    measure: Measure | None = None
    """The scale of the test, and of any margin. By default, the first of `measures`."""


class TwoArmTest(OnMeasure):
    type: Literal["superiority", "non_inferiority", "equivalence"]
    """What the test is to show."""
    arm: Label | None = None
    """The arm under test, or one of `contrasts`. By default, every arm but `versus`."""
    versus: Label | None = None
    """The arm that it is compared with. By default, the control."""
    margin: Annotated[float, Field(gt=0)] | None = None
    """The largest acceptable difference, or for superiority the least; on a ratio, the limit."""
    alpha: Alpha = 0.025
    """The one-sided level."""

    @model_validator(mode="after")
    def _margin_fits_type(self) -> Self:
        if self.type != "superiority" and self.margin is None:
            raise ValueError(f"a {self.type} test needs a positive `margin`.")
        return self


class TrendTest(OnMeasure):
    type: Literal["trend"]
    """That the outcome improves with the dose: the arms' generalised least-squares slope."""
    doses: dict[Label, float]
    """Each arm's dose. An arm that is not listed takes no part."""
    name: Label = "trend"
    """What the results call the slope."""
    alpha: Alpha = 0.025
    """The one-sided level."""

    @model_validator(mode="after")
    def _doses_differ(self) -> Self:
        if len(set(self.doses.values())) < 2:
            raise ValueError("a trend needs `doses` that differ, as in {Placebo: 0, Low: 5}.")
        return self


class AnyDifferenceTest(OnMeasure):
    type: Literal["any_difference"]
    """That the arms are not all alike, by an F test."""
    alpha: Alpha = 0.05
    """Its level. The test has no direction."""


Test = Annotated[
    TwoArmTest | ThreeArmTest | TrendTest | AnyDifferenceTest, Field(discriminator="type")
]


class TippingPoint(Settings):
    vary: Annotated[dict[Label, tuple[float, float]], Field(max_length=2)] = Field(
        default_factory=dict
    )
    """One or two arms, each with its `[from, to]`. By default, both arms of each test."""
    points: Annotated[int, Field(ge=3, le=201)] = 21
    """Grid points along each axis of the map."""

    @model_validator(mode="after")
    def _ranges_have_width(self) -> Self:
        for arm, (start, stop) in self.vary.items():
            if start == stop:
                raise ValueError(f"the range for arm {arm!r} starts and ends at {start}.")
        return self
