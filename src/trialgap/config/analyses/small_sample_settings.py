"""The key of every method whose variance comes from resampling."""

from typing import Annotated

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Stage


class SmallSampleSettings(AnalysisSettings):
    small_sample_correction: Annotated[bool, Stage.ESTIMATE] = True
    """Make up a resampled variance's shortfall and use t; `false` uses it as is, with z."""
