"""`method: complete_case`: the analysis model, fitted to the subjects with an outcome."""

from dataclasses import replace

import numpy as np

from trialgap.config.analyses.observed_settings import CompleteCaseSettings
from trialgap.core.outputs import Output
from trialgap.core.record import ArmEstimates
from trialgap.estimation.arm_means import ArmMeans
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.context import Context
from trialgap.methods.observed.completers import complete_case_notes
from trialgap.methods.planned_model import describe_outcome_model
from trialgap.methods.single_data_set import estimate_values, store_values
from trialgap.methods.subject_weights import resampling

Step = Context[CompleteCaseSettings]


def fit(context: Step) -> Output:
    trial, notes = context.trial, []
    for visit in context.visits():
        require_outcomes(trial, visit)
        notes += complete_case_notes(trial, visit)
    return store_values(context, lambda visit: trial.outcome[:, visit]) + Output(notes=notes)


def planned_assumption(context: Step) -> str:
    return "mcar"


def estimate(context: Step) -> Output:
    output = estimate_values(context, planned_assumption(context))
    if context.settings.adjust != "none" or context.results_only:
        return output
    records = zip(output.estimates.items(), context.visits(), strict=True)
    estimates = {key: _with_replicates(context, record, visit) for (key, record), visit in records}
    return replace(output, estimates=estimates)


def describe(context: Step) -> str:
    welch = not context.trial.binary and context.settings.adjust == "none"
    return (
        "Only the subjects with an observed outcome were analysed, which assumes that outcomes "
        f"are missing completely at random. {describe_outcome_model(context)}"
        + " Arms were compared by Welch's t test."
        * welch
    )


def _with_replicates(context: Step, record: ArmEstimates, visit: int) -> ArmEstimates:
    """They serve only bootstrap estimates of power."""
    trial, rows = context.trial, np.flatnonzero(context.trial.observed[:, visit])
    model, values = ArmMeans(trial.arm[rows], rates=trial.binary), trial.outcome[None, rows, visit]
    means, variances = [], []
    for _, weights in resampling(context, "bootstrap").chunks():
        own = weights.take(rows, axis=1)
        usable = own[(own @ model.in_arm > 1).all(axis=1)]
        means.append(model.estimates(values, usable))
        variances.append(model.variances(values, usable, means[-1]))
    return replace(record, replicates=np.vstack(means), replicate_variances=np.vstack(variances))
