"""Three arms given as numbers: a finished trial's summaries, or a design's assumptions."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from trialgap.config.three_arm_settings import ThreeArmQuestion
from trialgap.core.limits import MAX_SUBJECTS

T = TypeVar("T")

_LARGEST = 1e50
"""Degrees of freedom take the fourth power of an SD, which must stay in range."""


def _one_per_arm(values: list[T]) -> list[T]:
    if len(values) != 3:
        raise ValueError(
            f"expected three values (experimental, reference, placebo); got {len(values)}."
        )
    return values


def _in_range(value: float) -> float:
    if abs(value) > _LARGEST or 0 < abs(value) < 1 / _LARGEST:
        raise ValueError(f"{value:g} is too extreme to compute with; change the outcome's units.")
    return value


PerArm = Annotated[list[T], AfterValidator(_one_per_arm)]
Number = Annotated[float, AfterValidator(_in_range)]
Count = Annotated[int, Field(ge=2, le=MAX_SUBJECTS)]


class ThreeArms(ThreeArmQuestion):
    means: PerArm[Number]
    """The means of the experimental, reference and placebo arms."""
    sds: PerArm[Annotated[float, Field(gt=0), AfterValidator(_in_range)]]
    """Their standard deviations."""
    better: Literal["higher", "lower"] = "higher"
    """Which direction of the outcome is good."""

    @property
    def direction(self) -> float:
        return 1.0 if self.better == "higher" else -1.0


class ThreeArmSummaries(ThreeArms):
    counts: PerArm[Count]
    """The subjects with an outcome in each arm."""


class ThreeArmDesign(ThreeArms):
    counts: PerArm[Count] | None = None
    """Find the power with these numbers randomised."""
    power: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Find the sample size for this power. By default, 0.9."""
    allocation: PerArm[Annotated[float, Field(ge=0.01, le=1000)]] | None = None
    """The arms' relative sizes. By default, equal."""
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of subjects expected to give no outcome."""

    @model_validator(mode="after")
    def _asks_one_question(self) -> Self:
        if self.counts and (self.power or self.allocation):
            raise ValueError(
                "give `counts` to find the power, or `power` and `allocation` to find the counts, "
                "but not both."
            )
        if self.counts and min(self.counts) * (1 - self.dropout) < 2:
            raise ValueError("after dropout, each arm must keep at least 2 subjects.")
        return self
