"""`method: conditional_mean`: conditional mean imputation with the jackknife or the bootstrap.

Wolbers, Noci, Delmar, Gower-Page, Yiu and Bartlett (2022), Pharm Stat 21, 1246-1257.
"""

from trialgap.config.analyses.imputation_settings import ConditionalMeanSettings
from trialgap.core.outputs import Output, Target
from trialgap.estimation.estimands import Quantiles
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.context import Context, Occasion, Stress
from trialgap.methods.normal.delta_stress import stress_of
from trialgap.methods.normal.estimate_stage import ModelsFor, estimate_all
from trialgap.methods.normal.imputation_models import Models, fit_every_outcome, fit_for_assumptions
from trialgap.methods.normal.imputation_wording import describe_imputation, variance_meaning
from trialgap.methods.normal.impute_stage import LAWS, impute_all
from trialgap.methods.normal.joint_draws import completed_scores
from trialgap.methods.normal.resampled_completion import ExactCompletion
from trialgap.methods.small_samples import describe_correction
from trialgap.methods.subject_weights import describe_strata, resampling

Step = Context[ConditionalMeanSettings]


def fit(context: Step) -> Output:
    return fit_every_outcome(_models(context))


def impute(context: Step) -> Output:
    return impute_all(_models(context), laws=LAWS)


def estimate(context: Step) -> Output:
    settings, output = context.settings, Output()
    if settings.resampling == "jackknife" and settings.bootstraps:
        output = fit_for_assumptions(Models(context, resampling(context, "bootstrap")))
    models = _models(context).knowing(output)
    return output + estimate_all(models, ExactCompletion, _bootstrap_for_quantiles(models))


def stress(context: Step, target: Target) -> Stress:
    models = _models(context)
    return stress_of(models, target, ExactCompletion, _bootstrap_for_quantiles(models))


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    return list(completed_scores(_models(context), at))


def describe(context: Step) -> str:
    settings = context.settings
    method = (
        "Each missing outcome was replaced by its conditional mean given the subject's observed "
        "outcomes"
    )
    if settings.estimands != ["mean"]:
        method += ", or by its whole conditional distribution for estimands other than the mean"
    source = f"{settings.bootstrap} bootstrap samples drawn within {describe_strata(settings)}"
    if settings.resampling == "jackknife":
        quantiles = f" (for quantiles, from {source})" if settings.bootstraps else ""
        source = f"the jackknife{quantiles}"
    variance = f"Standard errors come from {source}, refitting the model each time."
    variance += describe_correction(settings) + variance_meaning(settings, anchored=False)
    return describe_imputation(context, f"{method}.", variance)


def _models(context: Step) -> Models:
    return Models(context, resampling(context, context.settings.resampling))


def _bootstrap_for_quantiles(models: Models) -> ModelsFor:
    """The jackknife is inconsistent for a quantile."""
    bootstrap = Models(models.context, resampling(models.context, "bootstrap"))
    return lambda estimand: bootstrap if isinstance(estimand, Quantiles) else models
