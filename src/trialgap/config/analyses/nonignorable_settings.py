"""Settings of `method: nonignorable`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trialgap.config.analyses.common_settings import (
    MeanOnlySettings,
    ResamplingSettings,
    TippingSettings,
    scores_or_successes,
)
from trialgap.config.base import Label, OneOrMore, Stage
from trialgap.config.three_arm_settings import ThreeArmTest

Estimator = Literal["ipw", "ipw_normalised", "regression", "aipw"]

_BOOTSTRAP_KEYS = ("bootstrap", "strata", "tolerated_failures")


class NonignorableSettings(MeanOnlySettings, ResamplingSettings, TippingSettings):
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
    variance: Literal["profile", "bootstrap", "jackknife", "closed_form"] = "profile"
    """`profile` allows for a weak instrument. Keys that it cannot serve, such as `bootstrap` or
    `fit: kernel`, make `bootstrap` the default. `closed_form` needs a fixed `gamma`."""
    estimator: Annotated[Estimator, Stage.ESTIMATE] = "ipw"
    """Inverse probability weighting (over n, or over the weights' sum), imputation, or both."""
    gamma_grid: Annotated[OneOrMore[float], Field(max_length=201), Stage.ESTIMATE] = Field(
        default_factory=list
    )
    """Values of gamma at which to repeat the estimates, as a sensitivity analysis."""
    tolerated_failures: Annotated[float, Field(ge=0, lt=1), Stage.ESTIMATE] = 0.05
    """Stop if more than this share of the bootstrap replicates cannot be fitted."""

    @property
    def resamples(self) -> bool:
        return self.variance in ("bootstrap", "jackknife")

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
    def _variance_serves_every_key(self) -> Self:
        unserved = self._beyond_profile()
        if "variance" not in self.model_fields_set:
            if unserved or self.model_fields_set.intersection(_BOOTSTRAP_KEYS):
                # Settled here, so that every stage and the archive see what was chosen.
                self.__dict__["variance"] = "bootstrap"
        elif self.variance == "profile" and unserved:
            raise ValueError(
                f"{unserved[0]} does not go with `variance: profile`. Remove it, or use "
                "`variance: bootstrap`."
            )
        return self

    def _beyond_profile(self) -> list[str]:
        tests = [test for test in self.tests if isinstance(test, ThreeArmTest)]
        asked = {
            "`fit: kernel`": self.fit == "kernel",
            f"`estimator: {self.estimator}`": not self.estimator.startswith("ipw"),
            f"`interval: {self.interval}`": self.interval is not None,
            "`procedure: pooled`": any(test.procedure == "pooled" for test in tests),
            "`power: bootstrap`": any(test.power == "bootstrap" for test in tests),
        }
        return [key for key, used in asked.items() if used]
