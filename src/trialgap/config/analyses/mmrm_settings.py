"""Settings of `method: mmrm`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trialgap.config.analyses.common_settings import MeanOnlySettings
from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.config.base import Stage


class MmrmSettings(MeanOnlySettings):
    """A mixed model for repeated measures, which assumes that outcomes are missing at random."""

    modules = {"continuous": "normal.mmrm"}
    averages = True

    method: Literal["mmrm"]
    model: ModelSettings = Field(default_factory=ModelSettings)
    """The mean and covariance of the repeated outcomes."""
    variance: Annotated[Literal["model", "sandwich", "sandwich_bias_reduced"], Stage.ESTIMATE] = (
        "model"
    )
    """Standard errors from the fitted covariance, or from the residuals with Bell-McCaffrey df."""
    df: Annotated[Literal["satterthwaite", "kenward_roger"], Stage.ESTIMATE] = "satterthwaite"
    """The small-sample method. `kenward_roger` also corrects standard errors, and needs REML."""
    ls_means: Annotated[Literal["observed", "equal"], Stage.ESTIMATE] = "observed"
    """Average arm means over the trial's subjects, or weight factor levels equally as SAS does."""

    def unpooling(self) -> str | None:
        pooled = self.model.by_arm == "none" and self.variance == "model"
        return "model.by_arm: covariance" if pooled else None

    @model_validator(mode="after")
    def _kenward_roger_applies(self) -> Self:
        if self.df == "kenward_roger" and not self.model.reml:
            raise ValueError(
                "`df: kenward_roger` is defined for REML only: set `model.reml: true`."
            )
        if self.df == "kenward_roger" and self.variance != "model":
            raise ValueError(
                f"`variance: {self.variance}` has its own degrees of freedom, Bell and "
                "McCaffrey's: remove `df: kenward_roger`."
            )
        return self
