"""`method: multiple_imputation`: a refit and a draw per data set, pooled by Rubin's rules."""

from functools import partial

from trialgap.config.analyses.imputation_settings import MultipleImputationSettings
from trialgap.core.outputs import Output, Target
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.context import Context, Occasion, Stress
from trialgap.methods.normal.completion import RubinCompletion
from trialgap.methods.normal.delta_stress import stress_of
from trialgap.methods.normal.estimate_stage import Completer, estimate_all
from trialgap.methods.normal.imputation_models import Models, fit_every_outcome
from trialgap.methods.normal.imputation_wording import describe_imputation, variance_meaning
from trialgap.methods.normal.impute_stage import draws, impute_all
from trialgap.methods.normal.joint_draws import completed_scores
from trialgap.methods.subject_weights import describe_strata, resampling

Step = Context[MultipleImputationSettings]

_DF_RULES = {"barnard_rubin": "Barnard and Rubin (1999)", "rubin": "Rubin (1987)"}


def fit(context: Step) -> Output:
    return fit_every_outcome(_models(context))


def impute(context: Step) -> Output:
    models = _models(context)
    return impute_all(models, imputed=draws(models, context.settings.imputations, refitted=True))


def estimate(context: Step) -> Output:
    return estimate_all(_models(context), _completer(context))


def stress(context: Step, target: Target) -> Stress:
    return stress_of(_models(context), target, _completer(context))


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    return list(completed_scores(_models(context), at))


def describe(context: Step) -> str:
    settings = context.settings
    method = (
        f"Missing outcomes were imputed {settings.imputations} times from their conditional "
        "distribution given the subject's observed outcomes, each time with the model refitted to "
        f"a bootstrap sample drawn within {describe_strata(settings)}."
    )
    variance = (
        "The completed data sets were combined by Rubin's rules, with the degrees of freedom of "
        f"{_DF_RULES[settings.df]}.{variance_meaning(settings, anchored=True)}"
    )
    return describe_imputation(context, method, variance)


def _models(context: Step) -> Models:
    return Models(context, resampling(context, "bootstrap", context.settings.imputations))


def _completer(context: Step) -> Completer:
    return partial(RubinCompletion, small_sample=context.settings.df == "barnard_rubin")
