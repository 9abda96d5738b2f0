"""The keys that a plan sets in vain, because its other keys or its data leave them nothing to do.

A key that belongs to another kind of outcome is refused instead: see `outcome_kinds`.
"""

from collections.abc import Iterator

from trialgap.config.analyses.adjustment_settings import (
    AdjustmentSettings,
    ChangeScoreSettings,
    EmpiricalLikelihoodSettings,
    TsiatisSettings,
)
from trialgap.config.analyses.binary_settings import TwoStageSettings
from trialgap.config.analyses.common_settings import (
    AnalysisSettings,
    CompletedDataSettings,
    ResamplingSettings,
)
from trialgap.config.analyses.estimand_settings import kind_of
from trialgap.config.analyses.imputation_settings import (
    ConditionalMeanSettings,
    ImputationSettings,
    MultipleImputationSettings,
)
from trialgap.config.analyses.nonignorable_settings import NonignorableSettings
from trialgap.config.analyses.observed_settings import CompleteCaseSettings
from trialgap.config.three_arm_settings import ThreeArmTest
from trialgap.methods.context import Context
from trialgap.methods.scenarios import refers_to_an_arm
from trialgap.methods.weighting.response_arms import uses_kernel

Step = Context[AnalysisSettings]
Reasons = Iterator[tuple[str, str]]
"""Each key that cannot matter, and why."""


def idle_keys(context: Step) -> Iterator[str]:
    """A warning for each one that the plan has changed from its default."""
    parts = (_of_resampling, _of_the_analysis_model, _of_imputation, _of_other_methods)
    for key, because in (reason for part in parts for reason in part(context)):
        if not context.settings.is_default(key):
            yield f"`{key}` has no effect on the results: {because}."


def _of_resampling(context: Step) -> Reasons:
    settings = context.settings
    if isinstance(settings, MultipleImputationSettings):
        yield "bootstrap", "each imputation draws its own parameters"
    if isinstance(settings, AdjustmentSettings) and settings.variance != "bootstrap":
        yield "small_sample_correction", "it corrects only `variance: bootstrap`"
    if because := _no_bootstrap(context):
        yield "bootstrap", because
    if _has_idle_strata(context):
        yield "strata", "to adjust for them, list them under `covariates`"


def _no_bootstrap(context: Step) -> str | None:
    """Why no result rests on a bootstrap, if none does."""
    settings = context.settings
    if any(isinstance(test, ThreeArmTest) and test.power == "bootstrap" for test in settings.tests):
        return None
    if isinstance(settings, CompleteCaseSettings):
        return "resamples serve only a three-arm test's `power: bootstrap`"
    if isinstance(settings, AdjustmentSettings | NonignorableSettings):
        other = settings.variance != "bootstrap"
        return f"standard errors come from `variance: {settings.variance}`" if other else None
    if isinstance(settings, ConditionalMeanSettings) and not settings.bootstraps:
        return "standard errors come from `resampling: jackknife`"
    return None


def _has_idle_strata(context: Step) -> bool:
    settings = context.settings
    if isinstance(settings, CompletedDataSettings):
        if settings.adjust == "mantel_haenszel":
            return False
        if not isinstance(settings, ResamplingSettings) or (
            settings.imputes and context.trial.binary
        ):
            return True
    centred_within = isinstance(settings, AdjustmentSettings) and settings.variance == "influence"
    return bool(_no_bootstrap(context)) and not centred_within


def _of_the_analysis_model(context: Step) -> Reasons:
    trial, settings = context.trial, context.settings
    if trial.follow_up is not None:
        yield "at", "this outcome has no visits"
    if not isinstance(settings, CompletedDataSettings) or trial.follow_up is not None:
        return
    if not _has_mean(context) and settings.adjust in ("ancova", "interacted"):
        yield "adjust", f"`{settings.adjust}` is for a score's mean, and `logistic` for rates"
    adjusts = settings.adjust == "logistic" if trial.binary else settings.adjust != "none"
    if not adjusts and not settings.imputes:
        yield "covariates", f"`adjust: {'logistic' if trial.binary else 'ancova'}` would use them"


def _has_mean(context: Step) -> bool:
    settings = context.settings
    listed = settings.estimands if isinstance(settings, ImputationSettings) else ["mean"]
    return context.trial.kind == "continuous" and "mean" in map(kind_of, listed)


def _of_imputation(context: Step) -> Reasons:
    settings = context.settings
    if isinstance(settings, ImputationSettings) and not refers_to_an_arm(settings):
        yield "reference", "no assumption refers to an arm"
    if isinstance(settings, ConditionalMeanSettings):
        yield "imputations", "this method draws nothing"
    has_df = _has_mean(context) or context.trial.kind == "count"
    if isinstance(settings, MultipleImputationSettings) and not has_df:
        yield "df", "the two rules differ only for a score's mean and a count's rate"
    if isinstance(settings, TwoStageSettings) and not (
        settings.multiplier or settings.tipping_point
    ):
        yield "multiplier_scale", "no arm has a `multiplier`"


def _of_other_methods(context: Step) -> Reasons:
    trial, settings = context.trial, context.settings
    if isinstance(settings, ChangeScoreSettings) and settings.covariates != [trial.baseline_name]:
        yield "covariates", "this method adjusts for the baseline alone"
    if isinstance(settings, TsiatisSettings) and settings.order == 1:
        yield "centre", "it concerns the squares and products of `order: 2`"
    if isinstance(settings, EmpiricalLikelihoodSettings):
        if trial.observed[:, context.visits()].all():
            yield "response_models", "no outcome is missing"
        if isinstance(settings.outcome_models, list) and isinstance(settings.response_models, list):
            yield "covariates", "the listed models replace them, and their balance is only shown"
    if isinstance(settings, NonignorableSettings):
        yield from _of_nonignorable(settings, len(trial.arms))


def _of_nonignorable(settings: NonignorableSettings, arms: int) -> Reasons:
    if settings.variance != "bootstrap":
        yield "tolerated_failures", "it concerns only `variance: bootstrap`"
    if uses_kernel(settings):
        return
    yield "estimator", "calibrated weights already add up to the arm's size"
    for key in ("bandwidth", "smooth_on"):
        yield key, "calibration with IPW involves no kernel"
    gamma = settings.gamma
    if len(gamma) == arms if isinstance(gamma, dict) else gamma is not None:
        yield "instruments", "gamma is fixed, and no kernel smooths on them"
