"""The three-arm non-inferiority test's settings."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from trialgap.config.base import Alpha, Label, Settings

Procedure = Literal["welch", "pooled", "wald", "hierarchical", "hierarchical_calibrated"]

_LEAST_HIERARCHICAL_ALPHA = 1e-6
"""Far below this, the joint probabilities are lost in rounding error."""


def _is_fraction(retention: float) -> float:
    if not 0 <= retention <= 1:
        raise ValueError(
            f"expected a fraction from 0 to 1, such as 0.8 for 80%; got {retention:g}. At 1 the "
            "experimental arm must already beat the reference."
        )
    return retention


Fraction = Annotated[
    float, AfterValidator(_is_fraction), Field(json_schema_extra={"maximum": 1, "minimum": 0})
]


class ThreeArmQuestion(Settings):
    """What is asked of three arms, whether they come from data, summaries or a design."""

    retention: Fraction | None = None
    """The fraction of the reference's effect over placebo that must be retained."""
    margin: Annotated[float, Field(gt=0)] | None = None
    """Instead of `retention`: a fixed margin, by which the reference must also beat placebo."""
    procedure: Procedure = "welch"
    """How the two tests are made. `hierarchical` can exceed its level."""
    alpha: Alpha = 0.025
    """The one-sided level."""

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if (self.retention is None) == (self.margin is None):
            raise ValueError(
                "a three-arm test needs exactly one of `retention` (a fraction, such as 0.8) and "
                "`margin` (on the outcome's scale)."
            )
        return self

    @model_validator(mode="after")
    def _alpha_is_computable(self) -> Self:
        if self.procedure.startswith("hierarchical") and self.alpha < _LEAST_HIERARCHICAL_ALPHA:
            raise ValueError(
                f"`procedure: {self.procedure}` needs an `alpha` of at least "
                f"{_LEAST_HIERARCHICAL_ALPHA:g}; got {self.alpha:g}. Use `wald` or `welch`."
            )
        return self


class ThreeArmTest(ThreeArmQuestion):
    type: Literal["three_arm"]
    """Assay sensitivity first, then retention of the reference's effect."""
    experimental: Label
    """The new treatment's arm."""
    reference: Label
    """The active comparator's arm."""
    placebo: Label
    """The placebo arm."""
    power: Literal["normal", "bootstrap"] = "normal"
    """For the hierarchical procedures: how the first test's power is estimated."""
    estimand: Label | None = None
    """Test only this estimand, named as in the results. By default, all."""

    @model_validator(mode="after")
    def _power_is_used(self) -> Self:
        if self.power == "bootstrap" and not self.procedure.startswith("hierarchical"):
            raise ValueError(
                f"`power` has no effect on `procedure: {self.procedure}`. Remove it, or use "
                "`procedure: hierarchical_calibrated`."
            )
        return self
