"""`method: empirical_likelihood`: weights on the observed outcomes that balance the covariates."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from trialgap.config.analyses.adjustment_settings import EmpiricalLikelihoodSettings
from trialgap.core.errors import FitError
from trialgap.core.outputs import Note, Output
from trialgap.core.terms import Term, main_effects
from trialgap.core.wording import joined, visit_name
from trialgap.methods.baseline_design import baseline_design
from trialgap.methods.context import Context
from trialgap.methods.visit_fits import (
    Adjustment,
    Batch,
    describe_variance,
    estimate_visits,
    fit_visits,
)
from trialgap.methods.weighting.arm_problems import ArmProblem, arm_problems, models_by_arm
from trialgap.methods.weighting.balance_tables import effective_size, weighting_tables
from trialgap.models.weighted_mean import WeightedFit

Step = Context[EmpiricalLikelihoodSettings]

_KEYS = ("outcome_models", "response_models")
_LEAST_EFFECTIVE_SHARE = 0.5


def fit(context: Step) -> Output:
    return fit_visits(context, partial(_adjust, context))


def estimate(context: Step) -> Output:
    by_arm = models_by_arm(context.trial, context.settings, "outcome_models")
    names = [name for models in by_arm for model in models for term in model for name in term]
    return estimate_visits(context, "mar", list(dict.fromkeys(names)), own_slopes=True)


def describe(context: Step) -> str:
    trial, settings = context.trial, context.settings
    population = "all arms together" if settings.calibrate_to == "all_arms" else "the whole arm"
    regression = "logistic" if trial.binary else "linear"
    outcome = (
        "each term of the outcome models"
        if settings.constraints == "identity"
        else f"the predictions of {regression} outcome models fitted in that arm"
    )
    text = (
        "In each arm, the subjects with an outcome were given empirical-likelihood weights (Tan et "
        f"al.) under which their means equal those of {population}, for {outcome} "
        f"({_describe_models(context, 'outcome_models')})."
    )
    if not trial.observed[:, context.visits()].all():
        text += (
            " Where outcomes were missing, the fitted probabilities of logistic response models "
            f"({_describe_models(context, 'response_models')}) were balanced too. If outcomes are "
            "missing at random, an arm's estimate is consistent when one of its models is right."
        )
    return f"{text} {describe_variance(settings)}"


def _describe_models(context: Step, key: str) -> str:
    spelt = [
        "; ".join(" + ".join(":".join(term) for term in model) for model in models) or "none"
        for models in models_by_arm(context.trial, context.settings, key)
    ]
    if len(set(spelt)) == 1:
        return spelt[0]
    return ". ".join(f"{arm}: {text}" for arm, text in zip(context.trial.arms, spelt, strict=True))


def _adjust(context: Step, visit: int) -> Adjustment:
    trial, settings = context.trial, context.settings
    problems = arm_problems(trial, settings, visit)
    notes = _plan_notes(context)
    for problem in problems:
        _require_solution(problem, trial.visits[visit], settings)
        notes += [
            *problem.notes,
            *_arm_notes(problem, trial.arm_called(problem.arm), trial.visits[visit]),
        ]
    plain = [problem.mean.plain for problem in problems]
    augmented = any(fitted.solution.augmented[0] for fitted in plain)
    widths = [
        max([len(problem.constraints), *map(len, problem.models.values())]) for problem in problems
    ]
    shown = baseline_design(trial, _all_terms(context))  # it may refuse a column
    return Adjustment(
        _batch(problems, plain),
        [parameter for problem in problems for parameter in problem.parameters],
        lambda weights: _batch(problems, [problem.mean.refit(weights) for problem in problems]),
        None if augmented else np.column_stack([p.mean.influence() for p in problems]),
        outcomes_per_coefficient=min(
            len(problem.mean.rows) / width for problem, width in zip(problems, widths, strict=True)
        ),
        cells_per_replicate=max(widths) ** 2,
        notes=notes,
        tables=weighting_tables(trial, problems, shown) if context.explains else {},
    )


def _batch(problems: Sequence[ArmProblem], fits: Sequence[WeightedFit]) -> Batch:
    coefficients = []
    for problem, fitted in zip(problems, fits, strict=True):
        coefficients += [model.coefficients for model in fitted.models]
        coefficients.append(problem.mean.multipliers(fitted))
    events = {
        "needed the fallback of two artificial points, because no weights gave exact balance": [
            fitted.solution.augmented for fitted in fits
        ],
        "left a constraint unmet, because it did not vary among an arm's observed subjects": [
            fitted.solution.unmet for fitted in fits
        ],
    }
    return Batch(
        np.column_stack([fitted.means for fitted in fits]),
        np.hstack(coefficients),
        {event: np.any(flags, axis=0) for event, flags in events.items()},
    )


def _all_terms(context: Step) -> list[Term]:
    """The covariates and every model's terms, whose balance the report shows."""
    by_arm = [arm for key in _KEYS for arm in models_by_arm(context.trial, context.settings, key)]
    terms = [term for models in by_arm for model in models for term in model]
    return list(dict.fromkeys(main_effects(context.settings.covariates) + terms))


def _require_solution(
    problem: ArmProblem, visit: str, settings: EmpiricalLikelihoodSettings
) -> None:
    fitted, where = problem.mean.plain, f"arm {problem.arm!r} at visit {visit!r}"
    for name, model in zip(problem.models, fitted.models, strict=True):
        if not model.converged[0]:
            raise FitError(f"{where}: {name} did not converge. Give it fewer terms.")
    if np.isnan(fitted.means[0]):
        raise FitError(f"{where}: the weights did not converge. Use fewer covariates or models.")
    if fitted.solution.augmented[0] and settings.variance == "influence":
        raise FitError(
            f"{where}: no weights give exact balance, and the influence function does not hold "
            "for the fallback. Use `variance: bootstrap`, or fewer covariates or models."
        )


def _plan_notes(context: Step) -> list[Note]:
    complete = context.trial.observed[:, context.visits()].all()
    if not complete or context.settings.calibrate_to == "all_arms":
        return []
    text = "No outcome is missing, so `calibrate_to: own_arm` leaves the means unadjusted."
    return [Note(text, warning=True)]


def _arm_notes(problem: ArmProblem, arm: str, visit: str) -> list[Note]:
    fitted, where = problem.mean.plain, f"In {arm} at {visit_name(visit)},"
    solution, observed, warnings = fitted.solution, len(problem.mean.rows), []
    if len(problem.constraints) == 1:
        warnings.append(
            "there are no covariates or models to balance, so the estimate is the unadjusted mean "
            "of the complete cases."
        )
    if solution.augmented[0]:
        warnings.append(
            "no weights can give exact balance: the target is outside the convex hull of the "
            "observed subjects. The fallback added two artificial points and renormalised the "
            "weights over the real subjects. Balance is therefore inexact and the estimate may be "
            "biased; fewer covariates or models may avoid this."
        )
    warnings += [
        f"{name} predicts some subjects perfectly (separation), so some of its probabilities are "
        "0 or 1. Consider merging sparse levels or dropping a term."
        for name, model in zip(problem.models, fitted.models, strict=True)
        if model.separated[0]
    ]
    if (effective := effective_size(problem)) < _LEAST_EFFECTIVE_SHARE * observed:
        warnings.append(
            f"the weights are very uneven: {observed} outcomes count for only {effective:.1f}."
        )
    notes = [Note(f"{where} {text}", warning=True) for text in warnings]
    if dropped := [problem.constraints[j] for j in np.flatnonzero(~solution.kept[0])]:
        text = (
            f"{where} the constraint on {joined(dropped)} was dropped: among the observed subjects "
            "it is constant or follows from the others."
        )
        unmet = bool(solution.unmet[0])
        notes.append(Note(text + " No weights can balance it." * unmet, warning=unmet))
    return notes
