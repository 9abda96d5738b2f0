"""`method: ancova`: least squares on the arm and the covariates, for the complete cases."""

from functools import partial

import numpy as np

from trialgap.config.analyses.adjustment_settings import AncovaSettings
from trialgap.core.arrays import Floats
from trialgap.core.outputs import Output
from trialgap.core.record import noise_for_df
from trialgap.core.wording import joined
from trialgap.estimation.linear_model import LinearModel
from trialgap.methods.baseline_design import require_baseline_columns
from trialgap.methods.context import Context
from trialgap.methods.observed.completers import complete_case_notes, unadjusted_notes
from trialgap.methods.planned_model import covariate_design
from trialgap.methods.visit_fits import (
    Adjustment,
    Batch,
    Parameter,
    describe_variance,
    estimate_visits,
    fit_visits,
)

Step = Context[AncovaSettings]


def fit(context: Step) -> Output:
    return fit_visits(context, partial(_adjust, context))


def planned_assumption(context: Step) -> str:
    return "mcar"


def estimate(context: Step) -> Output:
    return estimate_visits(context, planned_assumption(context), context.settings.covariates)


def describe(context: Step) -> str:
    terms = joined(["the arm", *context.settings.covariates])
    source = "the sandwich formula" if context.trial.binary else "the residual variance"
    model = f"Standard errors came from {source}, with the residual degrees of freedom."
    return (
        f"The outcome was regressed on {terms} by least squares (analysis of covariance), using "
        "the subjects with an observed outcome. Each arm's estimate is the prediction at their "
        f"mean covariates. {describe_variance(context.settings, model)}"
    )


def _adjust(context: Step, visit: int) -> Adjustment:
    trial, rows = context.trial, np.flatnonzero(context.trial.observed[:, visit])
    require_baseline_columns(trial, context.settings.covariates)
    design, notes = covariate_design(context, visit, rows)
    model, outcome = LinearModel(trial.arm[rows], design.matrix[:, 1:]), trial.outcome[rows, visit]

    def refit(weights: Floats) -> Batch:
        weights = weights.take(rows, axis=1)
        means = model.estimates(outcome[None], weights)
        return Batch(means, np.hstack([means, model.slopes(outcome[None], weights)]))

    influence = np.zeros((len(trial.subjects), len(trial.arms)))
    influence[rows] = model.influence(outcome)
    if trial.binary:
        # Arms with different rates cannot share one residual variance, so use the HC1 sandwich.
        covariance = influence.T @ influence * len(rows) / model.df
    else:
        covariance = model.single(outcome).covariance
    parameters = [Parameter(arm, "mean", "adjusted") for arm in trial.arms]
    parameters += [Parameter("", "outcome", name) for name in design.names[1:]]
    return Adjustment(
        refit(np.ones((1, len(trial.subjects)))),
        parameters,
        refit,
        influence,
        outcomes_per_coefficient=len(rows) / len(parameters),
        cells_per_replicate=len(parameters) ** 2,
        model=(covariance, noise_for_df(covariance, model.df)),
        notes=[*complete_case_notes(trial, visit), *notes, *unadjusted_notes(design)],
    )
