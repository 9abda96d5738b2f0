"""Settings of `method: complete_case`."""

from typing import Literal

from trialgap.config.analyses.common_settings import (
    MeanOnlySettings,
    ResamplingSettings,
    scores_or_successes,
)


class CompleteCaseSettings(MeanOnlySettings, ResamplingSettings):
    """The unadjusted mean or proportion of the subjects with an outcome."""

    modules = scores_or_successes("observed.complete_case")

    method: Literal["complete_case"]
