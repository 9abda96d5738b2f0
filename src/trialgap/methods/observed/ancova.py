"""`method: ancova`: least squares on the arm and the covariates, for the complete cases."""

from functools import partial

import numpy as np

from trialgap.config.analyses.adjustment_settings import AncovaSettings
from trialgap.core.arrays import Floats
from trialgap.core.design import require_full_rank
from trialgap.core.errors import DataError
from trialgap.core.outputs import Output
from trialgap.core.record import noise_for_df
from trialgap.core.terms import main_effects
from trialgap.core.wording import joined
from trialgap.methods.arm_means import complete_case_notes
from trialgap.methods.baseline_design import baseline_design, unadjusted_notes
from trialgap.methods.context import Context
from trialgap.methods.visit_fits import (
    Adjustment,
    Batch,
    Parameter,
    describe_variance,
    estimate_visits,
    fit_visits,
)
from trialgap.models.least_squares import (
    ScaledDesign,
    fit_least_squares,
    regression_influence,
    shares,
)

Step = Context[AncovaSettings]


def fit(context: Step) -> Output:
    return fit_visits(context, partial(_adjust, context))


def estimate(context: Step) -> Output:
    return estimate_visits(context, "mcar")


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
    trial, arms = context.trial, len(context.trial.arms)
    covariates = baseline_design(trial, main_effects(context.settings.covariates))
    rows = np.flatnonzero(trial.observed[:, visit])
    outcome = trial.outcome[rows, visit]
    names = [f"{trial.arm_name}[{arm}]" for arm in trial.arms[1:]]
    names = [covariates.names[0], *names, *covariates.names[1:]]
    coding = np.eye(arms)
    coding[:, 0] = 1.0
    matrix = np.hstack([coding[trial.arm[rows]], covariates.matrix[rows, 1:]])
    where = f"visit {trial.visits[visit]!r}"
    require_full_rank(matrix, names, where)
    df = len(rows) - len(names)
    if df < 1:
        raise DataError(f"{where}: {len(rows)} outcomes leave no residual. Use fewer covariates.")
    design = ScaledDesign.of(matrix)
    at_arm = (coding - design.centres[:arms]) / design.scales[:arms]

    def refit(weights: Floats) -> Batch:
        weights = shares(weights.take(rows, axis=1))
        fitted = fit_least_squares(design, outcome, weights)
        levels, slopes = np.split(fitted.coefficients, [arms], axis=1)
        shift = (slopes * (weights @ design.matrix[:, arms:])).sum(axis=1, keepdims=True)
        means = levels @ at_arm.T + shift
        means[~fitted.kept[:, :arms].all(axis=1)] = np.nan
        events = {"lost a covariate and were fitted without it": np.any(~fitted.kept, axis=1)}
        return Batch(means, design.in_original_units(fitted.coefficients), events)

    plain = fit_least_squares(design, outcome, np.ones((1, len(rows))))
    if not plain.kept.all():
        lost = names[int(plain.kept[0].argmin())]
        raise DataError(f"{where}: the term {lost!r} is almost collinear with others. Drop it.")
    coefficients = plain.coefficients[0]
    residuals = outcome - design.matrix @ coefficients
    gradients = np.pad(at_arm.T, ((0, len(names) - arms), (0, 0)))
    influence = np.zeros((len(trial.subjects), arms))
    influence[rows] = regression_influence(design.matrix, residuals, gradients)
    influence[rows] += design.matrix[:, arms:] @ coefficients[arms:, None] / len(rows)
    if trial.binary:
        # Arms with different rates cannot share one residual variance, so use the HC1 sandwich.
        covariance = influence.T @ influence * len(rows) / df
    else:
        unscaled = gradients.T @ np.linalg.solve(design.matrix.T @ design.matrix, gradients)
        covariance = unscaled * (residuals @ residuals) / df
    return Adjustment(
        refit(np.ones((1, len(trial.subjects)))),
        [Parameter("", "outcome", name) for name in names],
        refit,
        influence,
        outcomes_per_coefficient=len(rows) / len(names),
        cells_per_replicate=len(names) ** 2,
        model=(covariance, noise_for_df(covariance, df)),
        notes=[*complete_case_notes(trial, visit), *unadjusted_notes(covariates)],
    )
