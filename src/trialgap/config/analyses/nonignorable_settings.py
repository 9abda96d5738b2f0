"""Settings of `method: nonignorable`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trialgap.config.analyses.common_settings import (
    MeanOnlySettings,
    ResamplingSettings,
    scores_or_successes,
)
from trialgap.config.base import Label, OneOrMore, Stage

Estimator = Literal["ipw", "ipw_normalised", "regression", "aipw"]


class NonignorableSettings(MeanOnlySettings, ResamplingSettings):
    """The chance of a missing outcome depends on `covariates` and on that outcome itself."""

    modules = scores_or_successes("weighting.nonignorable")

    method: Literal["nonignorable"]
    instruments: OneOrMore[Label] = Field(default_factory=list)
    """Columns that predict the outcome but have no effect of their own on its being missing."""
    fit: Literal["calibration", "kernel"] = "calibration"
    """Fit the response model by calibration equations, or by the kernel mean score."""
    gamma: float | dict[Label, float] | None = None
    """Fix the log odds ratio of being observed per unit of outcome, for all arms or by arm."""
    bandwidth: Annotated[float, Field(ge=1e-3, le=1e3)] | None = None
    """The kernel's width in SDs. By default n^(−1/(2d+1)), for d smoothed columns."""
    smooth_on: Literal["columns", "index"] | None = None
    """Smooth on the columns, or on the fitted outcome. By default, on up to three columns."""
    variance: Literal["bootstrap", "jackknife", "closed_form"] = "bootstrap"
    """How to estimate the variance. `closed_form` needs a fixed `gamma`."""
    estimator: Annotated[Estimator, Stage.ESTIMATE] = "ipw"
    """Inverse probability weighting (over n, or over the weights' sum), imputation, or both."""
    gamma_grid: Annotated[OneOrMore[float], Field(max_length=201), Stage.ESTIMATE] = Field(
        default_factory=list
    )
    """Values of gamma at which to repeat the estimates, as a sensitivity analysis."""
    tolerated_failures: Annotated[float, Field(ge=0, lt=1), Stage.ESTIMATE] = 0.05
    """Stop if more than this share of the bootstrap replicates cannot be fitted."""

    @model_validator(mode="after")
    def _gamma_is_identified(self) -> Self:
        if not self.instruments and self.gamma is None:
            raise ValueError(
                "gamma cannot be estimated without `instruments`: columns that predict the outcome "
                "but not whether it is missing, often the baseline. Name one, or fix `gamma`."
            )
        covariates = {name.casefold() for name in self.covariates}
        for name in self.instruments:
            if name.casefold() in covariates:
                raise ValueError(
                    f"{name!r} is in both `covariates` and `instruments`. An instrument must stay "
                    "out of the response model."
                )
        return self

    @model_validator(mode="after")
    def _resampling_keys_are_used(self) -> Self:
        for key in ("bootstrap", "strata", "tolerated_failures"):
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            if self.variance != "bootstrap" and getattr(self, key) != default:
                raise ValueError(f"`{key}` has no effect with `variance: {self.variance}`.")
        return self
