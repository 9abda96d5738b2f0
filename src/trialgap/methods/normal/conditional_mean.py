"""`method: conditional_mean`: conditional mean imputation with the jackknife or the bootstrap.

Wolbers, Noci, Delmar, Gower-Page, Yiu and Bartlett (2022), Pharm Stat 21, 1246-1257.
"""

from trialgap.config.analyses.estimand_settings import DistributionEstimand, QuantileEstimand
from trialgap.config.analyses.imputation_settings import ConditionalMeanSettings
from trialgap.core.outputs import Output, Target
from trialgap.estimation.estimands import Quantiles
from trialgap.methods.context import Context, Stress
from trialgap.methods.normal.delta_stress import stress_of
from trialgap.methods.normal.estimate_stage import ModelsFor, estimate_all
from trialgap.methods.normal.fit_stage import fit_all, unused_key
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.imputation_wording import describe_imputation, variance_meaning
from trialgap.methods.normal.impute_stage import impute_laws
from trialgap.methods.normal.resampled_completion import ExactCompletion
from trialgap.methods.subject_weights import describe_strata

Step = Context[ConditionalMeanSettings]


def fit(context: Step) -> Output:
    return fit_all(_models(context))


def impute(context: Step) -> Output:
    unused = unused_key(context.settings, "imputations", "this method draws nothing")
    return impute_laws(_models(context)) + unused


def estimate(context: Step) -> Output:
    models, settings = _models(context), context.settings
    output = estimate_all(models, ExactCompletion, _bootstrap_for_quantiles(context, models))
    if settings.resampling == "jackknife" and not _has_quantiles(settings):
        for key in ("bootstrap", "strata"):
            output += unused_key(settings, key, "set `resampling: bootstrap` to use it")
    return output


def stress(context: Step, target: Target) -> Stress:
    models = _models(context)
    return stress_of(models, target, ExactCompletion, _bootstrap_for_quantiles(context, models))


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
        quantiles = f" (for quantiles, from {source})" if _has_quantiles(settings) else ""
        source = f"the jackknife{quantiles}"
    variance = f"Standard errors come from {source}, refitting the model each time."
    variance += variance_meaning(settings, anchored=False)
    return describe_imputation(context, f"{method}.", variance)


def _models(context: Step) -> Models:
    return Models(context, context.settings.resampling)


def _bootstrap_for_quantiles(context: Step, models: Models) -> ModelsFor | None:
    """The jackknife is inconsistent for a quantile. Its refits are made here, on first use."""
    if context.settings.resampling == "bootstrap":
        return None
    bootstrap = Models(context, "bootstrap")
    return lambda estimand: bootstrap if isinstance(estimand, Quantiles) else models


def _has_quantiles(settings: ConditionalMeanSettings) -> bool:
    return any(
        isinstance(one, QuantileEstimand | DistributionEstimand) for one in settings.estimands
    )
