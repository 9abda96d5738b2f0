"""Settings of the methods that analyse counts and times to event as they were observed."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.estimand_settings import CurveEstimand, check_estimands
from trialgap.config.base import Label, OneOrMore, Stage


class NegativeBinomialSettings(AnalysisSettings):
    """Negative binomial regression of a count, with the log of exposure as an offset."""

    modules = {"count": "counts.negative_binomial"}

    method: Literal["negative_binomial"]
    estimands: Annotated[OneOrMore[Literal["rate"]], Stage.ESTIMATE] = ["rate"]
    """This method estimates each arm's rate of events."""


class CoxSettings(AnalysisSettings):
    """Cox's proportional hazards model, with the log-rank test."""

    modules = {"time_to_event": "survival.cox"}

    method: Literal["cox"]
    estimands: Annotated[OneOrMore[Literal["hazard"]], Stage.ESTIMATE] = ["hazard"]
    """This method compares the arms' hazards."""
    strata: OneOrMore[Label] = Field(default_factory=list)
    """Columns whose levels each have their own baseline hazard."""


class KaplanMeierSettings(AnalysisSettings):
    """Each arm's Kaplan–Meier curve."""

    modules = {"time_to_event": "survival.kaplan_meier"}

    method: Literal["kaplan_meier"]
    estimands: Annotated[OneOrMore[CurveEstimand], Stage.ESTIMATE] = Field(default_factory=list)
    """By default, the restricted mean up to the last time to which every arm was followed."""

    _check_estimands = field_validator("estimands")(check_estimands)
