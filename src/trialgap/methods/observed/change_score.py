"""`method: change_score`: the mean change from baseline of the complete cases.

The mean baseline of all complete cases is added to each arm's mean change. That keeps the arms
on the outcome's own scale, as in every other method, and leaves their differences as they are.
"""

from functools import partial

import numpy as np

from trialgap.config.analyses.adjustment_settings import ChangeScoreSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output
from trialgap.core.trial import SUCCESS_AT_BASELINE, Trial
from trialgap.estimation.arm_means import ArmMeans
from trialgap.methods.baseline_design import completers
from trialgap.methods.context import Context
from trialgap.methods.observed.completers import complete_case_notes
from trialgap.methods.visit_fits import (
    Adjustment,
    Batch,
    Parameter,
    describe_variance,
    estimate_visits,
    fit_visits,
)
from trialgap.models.least_squares import shares

Step = Context[ChangeScoreSettings]


def fit(context: Step) -> Output:
    return fit_visits(context, partial(_adjust, context))


def planned_assumption(context: Step) -> str:
    return "mcar"


def estimate(context: Step) -> Output:
    return estimate_visits(
        context, planned_assumption(context), [], origin=_baseline(context.trial)
    )


def describe(context: Step) -> str:
    scale = (
        "The outcome is already that change."
        if context.trial.change_from_baseline
        else "Each arm is shown as its mean change plus the mean baseline of those subjects."
    )
    if context.trial.binary:
        scale = f"Success counts as 1 and failure as 0. {scale}"
    model = "Standard errors came from each arm's own variance, with Welch's degrees of freedom."
    variance = describe_variance(context.settings, model)
    return (
        "Arms were compared by their mean change from baseline, using the subjects with an "
        f"observed outcome. {scale} {variance}"
    )


def _baseline(trial: Trial) -> Floats:
    """What to subtract from the outcome."""
    if trial.change_from_baseline:
        return np.zeros(len(trial.subjects))
    values = trial.baseline("`change_score`")
    if not trial.binary:
        return values
    # The baseline itself may be a score, or 0/1 with 0 for success.
    if SUCCESS_AT_BASELINE not in trial.columns:
        raise ConfigError(
            "`change_score` needs each subject's success or failure at baseline, and the trial's "
            f"`success` does not say which values of {trial.baseline_name!r} are successes. Code "
            "it like the outcome, or list it under `covariates` of `ancova`, `koch` or "
            "`empirical_likelihood`."
        )
    return trial.columns[SUCCESS_AT_BASELINE].values


def _adjust(context: Step, visit: int) -> Adjustment:
    trial, observed = context.trial, context.trial.observed[:, visit]
    baseline = _baseline(trial)
    change, model = trial.outcome[:, visit] - baseline, ArmMeans(trial.arm[observed], rates=False)

    def refit(weights: Floats) -> Batch:
        changes = model.estimates(change[None, observed], weights[:, observed])
        start = shares(weights * observed) @ baseline[:, None]
        return Batch(changes + start, np.hstack([changes, start]))

    ones = np.ones((1, len(observed)))
    changes, counts = model.estimates(change[None, observed], ones[:, observed])[0], model.sizes
    influence = np.zeros((len(observed), len(trial.arms)))
    influence[observed] = (baseline[observed, None] - baseline[observed].mean()) / observed.sum()
    # Each arm's independent share of the covariance, which has that arm's degrees of freedom.
    parts = np.empty((len(trial.arms),) * 3)
    for arm, rows in enumerate(completers(trial, visit)):
        influence[rows, arm] += (change[rows] - changes[arm]) / len(rows)
        parts[arm] = len(rows) * np.cov(influence[rows], rowvar=False)

    parameters = [Parameter(arm, "mean", "change") for arm in trial.arms]
    return Adjustment(
        refit(ones),
        [*parameters, Parameter("", "mean", "baseline added")],
        refit,
        influence,
        outcomes_per_coefficient=counts.min(),
        model=(parts.sum(axis=0), parts * np.sqrt(2 / (counts - 1))[:, None, None]),
        notes=complete_case_notes(trial, visit),
    )
