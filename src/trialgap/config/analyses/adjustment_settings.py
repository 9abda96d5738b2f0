"""Settings of the methods that adjust one visit's outcome for baseline covariates."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from trialgap.config.analyses.common_settings import (
    MeanOnlySettings,
    ResamplingSettings,
    scores_or_successes,
)
from trialgap.config.analyses.small_sample_settings import SmallSampleSettings
from trialgap.config.base import Label, Terms


def _lists_of_lists(value: object) -> object:
    """Refuse `[a, b]`, which could mean one model or two."""
    for models in value.values() if isinstance(value, dict) else [value]:
        if not isinstance(models, list) or not all(isinstance(one, list) for one in models):
            raise ValueError(
                "expected a list of models, each a list of terms, such as [[age, sex]] for one "
                f"model or [[age], [sex]] for two; got {models!r}."
            )
    return value


Models = list[Terms]
WorkingModels = Annotated[Models | dict[Label, Models], BeforeValidator(_lists_of_lists)]


class AdjustmentSettings(MeanOnlySettings, ResamplingSettings, SmallSampleSettings):
    variance: str
    """Where the standard errors come from."""


class ClassicalSettings(AdjustmentSettings):
    variance: Literal["model", "bootstrap", "influence"] = "model"
    """The textbook formula with its t distribution, the bootstrap, or the influence function."""


class SemiparametricSettings(AdjustmentSettings):
    variance: Literal["bootstrap", "influence"] = "bootstrap"
    """A bootstrap that refits every model, or the influence function, which is faster."""


class AncovaSettings(ClassicalSettings):
    """Least squares on the arm and the covariates, for the subjects with an outcome."""

    modules = scores_or_successes("observed.ancova")

    method: Literal["ancova"]

    def unpooling(self) -> str | None:
        return "variance: bootstrap" if self.variance == "model" else None


class ChangeScoreSettings(ClassicalSettings):
    """The mean change from baseline of the subjects with an outcome."""

    modules = scores_or_successes("observed.change_score")

    method: Literal["change_score"]


class KochSettings(SemiparametricSettings):
    """Koch's nonparametric analysis of covariance, for the subjects with an outcome."""

    modules = scores_or_successes("observed.koch")

    method: Literal["koch"]


class TsiatisSettings(SemiparametricSettings):
    """A forward-selected regression in each arm, averaged over all subjects."""

    modules = scores_or_successes("observed.tsiatis")

    method: Literal["tsiatis"]
    order: Literal[1, 2] = 1
    """1 offers the covariates for selection; 2 also offers their squares and products."""
    centre: bool = True
    """Centre covariates before multiplying them, so that their origins do not matter."""


class EmpiricalLikelihoodSettings(SemiparametricSettings):
    """Weights on the subjects with an outcome that balance the covariates."""

    modules = scores_or_successes("weighting.empirical_likelihood")

    method: Literal["empirical_likelihood"]
    constraints: Literal["identity", "linear"] = "linear"
    """Balance every term of the outcome models (`identity`), or their predictions (`linear`)."""
    calibrate_to: Literal["all_arms", "own_arm"] = "all_arms"
    """Whose means the weights must reproduce; `own_arm` is the Qin-Zhang or Han-Wang estimator."""
    outcome_models: WorkingModels | None = None
    """A list of term lists, or such a list for each arm. By default, one model of `covariates`."""
    response_models: WorkingModels | None = None
    """Logistic models of having an outcome, written and defaulted as `outcome_models`."""
