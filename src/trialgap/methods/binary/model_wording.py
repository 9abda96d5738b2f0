"""Notes on the imputation models of a binary outcome, and their part of a methods paragraph."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.design import without_aliased
from trialgap.core.outputs import Note
from trialgap.core.wording import joined
from trialgap.methods.binary.logistic_models import (
    MAX_EARLIER_VISITS,
    ArmModel,
    Step,
    earlier_visits,
    fitted_trial,
    has_scores,
)
from trialgap.models.logistic import fit_logistic


def describe_models(context: Step) -> str:
    trial, predictors, gaps = fitted_trial(context), list(context.settings.covariates), ""
    earlier = sorted({v for visit in context.visits() for v in earlier_visits(context, visit)})
    if earlier:
        kind, gaps = "outcome", " Missing earlier outcomes were modelled alike and summed over."
        if has_scores(trial):
            kind = "score"
            gaps = (
                " For subjects who left sooner, the fitted chance was regressed in turn on fewer "
                "scores; a skipped score took its linear prediction."
            )
        labels = joined([trial.visits[visit] for visit in earlier])
        predictors.append(f"the earlier {kind}{'s' * (len(earlier) > 1)} ({labels})")
    return (
        "Within each arm, success was modelled by logistic regression "
        f"{f'on {joined(predictors)}' if predictors else 'with an intercept alone'}, with weak "
        f"pseudo-observations to keep the fit finite under separation.{gaps} Coefficients were "
        "drawn by the Bayesian bootstrap."
    )


def model_notes(context: Step, model: ArmModel, imputed: Ints) -> Iterator[Note]:
    """On a model that has served to impute these subjects."""
    yield from _on_visits(context, model)
    rows, fitted = np.r_[model.completers, imputed], np.arange(len(model.completers))
    if len(model.design.names) < len(model.covariates.names):
        planned = replace(model.covariates, matrix=model.covariates.matrix[rows])
        yield from without_aliased(planned, fitted, f"In {model.where}")[1]
    yield from _on_sparse_data(context, model, rows)


def _on_visits(context: Step, model: ArmModel) -> Iterator[Note]:
    visit = model.visits[-1]
    if context.settings.earlier_visits is None and visit > MAX_EARLIER_VISITS:
        yield Note(
            f"Only the {MAX_EARLIER_VISITS} visits before the analysed one inform its imputation. "
            "Choose others with `earlier_visits`."
        )
    if lacking := [v for v in earlier_visits(context, visit) if v not in model.visits]:
        labels = joined([repr(model.trial.visits[v]) for v in lacking])
        yield Note(f"In {model.where}, the model leaves out visit {labels}, for want of outcomes.")


def _on_sparse_data(context: Step, model: ArmModel, rows: Ints) -> Iterator[Note]:
    """Say where the imputations rest on the pseudo-observations more than on the data."""
    count, history = len(model.completers), model.history(context.trial, rows)
    for visit, values in zip(model.visits, history.T, strict=False):
        among_fitted, among_all = (np.unique(v[~np.isnan(v)]) for v in (values[:count], values))
        if len(among_fitted) < min(len(among_all), 2):
            text = (
                f"In {model.where}, some subjects are imputed from a value at visit "
                f"{model.trial.visits[visit]!r} that no subject with an outcome had, so the data "
                "say little of their chance of success. Consider fewer `earlier_visits`."
            )
            yield Note(text, warning=True)
    outcome = model.trial.outcome[model.completers, model.visits[-1]]
    if np.ptp(outcome) == 0:
        finding = f"every observed outcome is a {'success' if outcome[0] else 'failure'}"
    elif _separates(model, outcome):
        finding = "the covariates predict some outcomes perfectly"
    else:
        return
    yield Note(f"In {model.where}, {finding}. Pseudo-observations keep the model finite.")


def _separates(model: ArmModel, outcome: Floats) -> bool:
    design = model.design.matrix[model.completers]
    # Separation leaves some term with a standard error well above 1 over its range.
    doubts = model.fitted.links()[-1].se[: design.shape[1]] * np.ptp(design, axis=0)
    return not (doubts < 1).all() and bool(fit_logistic(design, outcome).separated[0])
