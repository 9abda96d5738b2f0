"""`method: distributional`: distributional imputation with the weighted bootstrap (Liu et al.)."""

from trialgap.config.analyses.imputation_settings import DistributionalSettings
from trialgap.core.outputs import Output, Target
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.context import Context, Occasion, Stress
from trialgap.methods.normal.delta_stress import stress_of
from trialgap.methods.normal.estimate_stage import Completer, estimate_all
from trialgap.methods.normal.imputation_models import Models, fit_every_outcome
from trialgap.methods.normal.imputation_wording import (
    describe_imputation,
    variance_meaning,
)
from trialgap.methods.normal.impute_stage import LAWS, draws, impute_all
from trialgap.methods.normal.joint_draws import completed_scores
from trialgap.methods.normal.resampled_completion import DrawnCompletion, ExactCompletion
from trialgap.methods.small_samples import describe_correction
from trialgap.methods.subject_weights import describe_strata, resampling

Step = Context[DistributionalSettings]


def fit(context: Step) -> Output:
    return fit_every_outcome(_models(context))


def impute(context: Step) -> Output:
    models, count = _models(context), context.settings.imputations
    if count == "exact":
        return impute_all(models, laws=LAWS)
    return impute_all(models, laws=LAWS, imputed=draws(models, count, refitted=False))


def estimate(context: Step) -> Output:
    return estimate_all(_models(context), _completer(context))


def stress(context: Step, target: Target) -> Stress:
    return stress_of(_models(context), target, _completer(context))


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    return list(completed_scores(_models(context), at))


def describe(context: Step) -> str:
    settings = context.settings
    exact = settings.imputations == "exact"
    filling = "its" if exact else f"{settings.imputations} equally weighted draws from its"
    method = (
        f"By distributional imputation, each missing outcome was replaced by {filling} conditional "
        "distribution given the subject's observed outcomes."
    )
    variance = (
        f"Standard errors come from {settings.bootstrap} weighted bootstrap replicates, with "
        f"exponential weights scaled within {describe_strata(settings)}; each refitted the model"
        f"{'' if exact else ' and reweighted the same draws'}.{describe_correction(settings)}"
    )
    return describe_imputation(
        context, method, variance + variance_meaning(settings, anchored=False)
    )


def _models(context: Step) -> Models:
    return Models(context, resampling(context, "exponential"))


def _completer(context: Step) -> Completer:
    return ExactCompletion if context.settings.imputations == "exact" else DrawnCompletion
