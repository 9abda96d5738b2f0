"""The tests that an analysis may ask for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trialgap.config.base import Alpha, Label, Settings
from trialgap.config.three_arm_settings import ThreeArmTest


class TwoArmTest(Settings):
    type: Literal["superiority", "non_inferiority", "equivalence"]
    """What the test is to show."""
    arm: Label | None = None
    """The arm under test. By default, every arm but `versus`."""
    versus: Label | None = None
    """The arm that it is compared with. By default, the control."""
    margin: Annotated[float, Field(gt=0)] | None = None
    """For non-inferiority and equivalence: the largest acceptable difference."""
    alpha: Alpha = 0.025
    """The one-sided level."""
    estimand: Label | None = None
    """Test only this estimand, named as in the results. By default, all."""

    @model_validator(mode="after")
    def _margin_fits_type(self) -> Self:
        if self.type == "superiority" and self.margin is not None:
            raise ValueError("a superiority test takes no `margin`; use `type: non_inferiority`.")
        if self.type != "superiority" and self.margin is None:
            raise ValueError(f"a {self.type} test needs a positive `margin`.")
        return self


Test = Annotated[TwoArmTest | ThreeArmTest, Field(discriminator="type")]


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
