"""Settings of the methods that analyse the observed outcomes, or carry them forward."""

from typing import Annotated, Literal

from trialgap.config.analyses.common_settings import (
    Adjust,
    CompletedDataSettings,
    MeanOnlySettings,
    ResamplingSettings,
    scores_or_successes,
)
from trialgap.config.base import Stage


class CompleteCaseSettings(MeanOnlySettings, ResamplingSettings, CompletedDataSettings):
    """The mean or proportion of the subjects with an outcome; by default, unadjusted."""

    modules = scores_or_successes("observed.complete_case")

    method: Literal["complete_case"]


class CarriedForwardSettings(MeanOnlySettings, CompletedDataSettings):
    """The last observation (`locf`) or the baseline (`bocf`) stands in for a missing outcome."""

    fills_once = True
    modules = scores_or_successes("observed.carried_forward")

    method: Literal["locf", "bocf"]
    adjust: Annotated[Adjust, Stage.ESTIMATE] = "ancova"
    """The analysis model: for means `ancova` or `interacted`, and for rates the last two."""

    def draws_arms_together(self, assumption: str) -> bool:
        return self.method == "bocf"
