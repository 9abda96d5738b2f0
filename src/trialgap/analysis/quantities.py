"""What each estimand is: its unit, its better direction, and the measures that can compare it."""

from dataclasses import dataclass
from typing import Literal

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.estimand_settings import QuantileEstimand, labelled
from trialgap.core.errors import ConfigError, listing
from trialgap.core.outputs import is_share
from trialgap.methods.context import Context

Step = Context[AnalysisSettings]
Unit = Literal["outcome", "percent", "fraction", "share", "rate"]
"""The outcome's own; a percentage or a fraction of baseline; of subjects; events per exposure."""

_ADVICE = {
    "difference": "The analysis is on the log scale, where arms are compared by a ratio.",
    "ratio": "A change can have either sign. For a ratio use `analyse_as: log` or `value`.",
    "odds_ratio": "Odds are for a binary outcome or a `responder` estimand.",
    "conditional_odds_ratio": "It needs a rate, with `adjust: logistic` or `mantel_haenszel`.",
    "hazard_ratio": "It needs a time to event.",
}


@dataclass(frozen=True)
class Quantity:
    unit: Unit
    direction: float
    """The sign that makes a larger value a better one."""
    measures: tuple[str, ...]
    """Those that can compare it; the default first."""
    logged: bool = False
    """Whether the record holds logs."""
    modelled: tuple[str, ...] = ()
    """The measures that do not follow from the arms' estimates, but are in the record's `pairs`."""

    def is_conditional(self, measure: str) -> bool:
        """An odds ratio within strata, or given covariates, is no function of the arms' rates."""
        return "odds" in measure and measure in self.modelled

    @property
    def plain_measure(self) -> str:
        """The one that is a difference between the record's arms."""
        return "ratio" if self.logged else "difference"


def quantity_of(context: Step, estimand: str) -> Quantity:
    trial = context.trial
    if estimand == "rate":
        return Quantity("rate", trial.direction, ("ratio",), logged=True)
    if estimand == "hazard":
        only = ("hazard_ratio",)
        return Quantity("rate", -trial.direction, only, logged=True, modelled=only)
    marginal = ("difference", "ratio", "odds_ratio")
    if estimand.startswith("survival"):
        return Quantity("share", trial.direction, marginal)
    if is_share(estimand):
        every = (*marginal, "conditional_odds_ratio")
        by_model = {"logistic": every[3:], "mantel_haenszel": every}
        modelled = by_model.get(getattr(context.settings, "adjust", ""), ())
        return Quantity("share", 1.0, every if modelled else marginal, modelled=modelled)
    if trial.scale == "log":
        return Quantity("outcome", trial.direction, ("ratio",), logged=True)
    planned = dict(labelled(getattr(context.settings, "estimands", []))).get(estimand)
    scale = planned.quantile.scale if isinstance(planned, QuantileEstimand) else "outcome"
    held = trial.scale if scale == "outcome" else scale
    units: dict[str, Unit] = {"percent_change": "percent", "relative_change": "fraction"}
    measures = marginal[: 2 if held == "value" else 1]
    return Quantity(units.get(held, "outcome"), trial.direction, measures)


def measures_of(context: Step, estimand: str) -> list[str]:
    """Those of the plan's measures that suit the estimand, or else its default."""
    allowed = quantity_of(context, estimand).measures
    return [one for one in context.settings.measures if one in allowed] or [allowed[0]]


def suited(context: Step, measure: str, estimands: list[str], key: str) -> list[str]:
    """The estimands that this measure can compare. There must be one."""
    found = [one for one in estimands if measure in quantity_of(context, one).measures]
    if not found:
        raise ConfigError(
            f"{key}: `{measure}` cannot compare {listing(estimands)} here. {_ADVICE[measure]}"
        )
    return found
