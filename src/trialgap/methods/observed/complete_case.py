"""`method: complete_case`: the unadjusted mean or proportion of the subjects with an outcome."""

import numpy as np

from trialgap.config.analyses.observed_settings import CompleteCaseSettings
from trialgap.core.outputs import Cube, Output
from trialgap.core.record import ArmEstimates, noise_for_independent_arms
from trialgap.methods.arm_means import (
    COVARIATES_UNUSED,
    complete_case_notes,
    require_outcomes,
    weighted_arm_means,
)
from trialgap.methods.context import Context
from trialgap.methods.subject_weights import resampling

Step = Context[CompleteCaseSettings]


def fit(context: Step) -> Output:
    """Each arm's mean and its variance. The replicates serve only bootstrap estimates of power."""
    trial, visits = context.trial, context.visits()
    notes = []
    for visit in visits:
        require_outcomes(trial, visit)
        notes += complete_case_notes(trial, visit)
    if context.settings.covariates:
        notes.append(COVARIATES_UNUSED)

    def summarise(weights: np.ndarray) -> np.ndarray:
        return np.stack([weighted_arm_means(trial, trial.outcome[:, v], weights) for v in visits])

    plain = summarise(np.ones((1, len(trial.subjects))))[:, :, 0]
    chunks = resampling(context, "bootstrap").chunks()
    resampled = np.concatenate([summarise(weights) for _, weights in chunks], axis=2)
    axes = {
        "visit": [trial.visits[visit] for visit in visits],
        "quantity": ("mean", "variance", "subjects"),
    }
    cubes = {
        "means": Cube(plain, {**axes, "arm": trial.arms}),
        "replicate_means": Cube(resampled, {**axes, "replicate": None, "arm": trial.arms}),
    }
    return Output(cubes, notes=notes)


def estimate(context: Step) -> Output:
    estimates = {}
    for position, visit in enumerate(context.visits()):
        means, variances, subjects = context.earlier.cubes["means"].values[position]
        replicates = context.earlier.cubes["replicate_means"].values[position]
        replicates = replicates[:, ~np.isnan(replicates[0]).any(axis=1)]
        welch = noise_for_independent_arms(variances, subjects - 1)
        estimates[context.mean_target("mcar", visit)] = ArmEstimates(
            means,
            np.diag(variances),
            subjects,
            variance_noise=None if context.trial.binary else welch,
            replicates=replicates[0],
            replicate_variances=replicates[1],
        )
    return Output(estimates=estimates)


def describe(context: Step) -> str:
    summary = "proportion of successes" if context.trial.binary else "mean"
    welch = "" if context.trial.binary else " Arms were compared by Welch's t test."
    return (
        f"Each arm's {summary} was computed from the subjects with an observed outcome, without "
        f"adjustment. This assumes that outcomes are missing completely at random.{welch}"
    )
