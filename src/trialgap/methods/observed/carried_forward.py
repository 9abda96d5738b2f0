"""`method: locf` and `method: bocf`: an earlier value stands in for each missing outcome."""

import numpy as np

from trialgap.config.analyses.observed_settings import CarriedForwardSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.labels import counted
from trialgap.core.outputs import Note, Output
from trialgap.core.trial import SUCCESS_AT_BASELINE, Trial
from trialgap.core.wording import visit_name
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.completed_data import CompletedData, filled_once
from trialgap.methods.context import Context, Occasion
from trialgap.methods.intercurrent_events import no_change
from trialgap.methods.planned_model import describe_outcome_model
from trialgap.methods.single_data_set import estimate_values, store_values

Step = Context[CarriedForwardSettings]

_NOT_ADVISED = (
    "Carrying values forward is not advised, except to reproduce an older analysis. It assumes "
    "that subjects who leave never change, which can favour either arm, and it treats guesses as "
    "data, so its standard errors are too small. Compare `mmrm` or an imputation method."
)


def fit(context: Step) -> Output:
    trial, notes = context.trial, []
    for visit in context.visits():
        require_outcomes(trial, visit, least=1)
        if missing := int((~trial.observed[:, visit]).sum()):
            fresh = int(np.isnan(_carried(context, visit)).sum())
            text = (
                f"At {visit_name(trial.visits[visit])}, values were carried forward for "
                f"{counted(missing, 'subject')}; {fresh} of them took {_start_name(trial)}."
            )
            notes += [Note(text), Note(_NOT_ADVISED, warning=True)]
    return store_values(context, lambda visit: filled(context, visit)) + Output(notes=notes)


def planned_assumption(context: Step) -> str:
    return context.settings.method


def estimate(context: Step) -> Output:
    return estimate_values(context, planned_assumption(context))


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    return filled_once(context, lambda visit: filled(context, visit))


def describe(context: Step) -> str:
    value = _start_name(context.trial)
    if context.settings.method == "locf":
        value = f"the subject's last observed outcome or, with none, by {value}"
    return f"Each missing outcome was replaced by {value}. {describe_outcome_model(context)}"


def filled(context: Step, visit: int) -> Floats:
    values = _carried(context, visit)
    if not (lacking := np.isnan(values)).any():
        return values
    trial, method = context.trial, context.settings.method
    if trial.binary:
        known = SUCCESS_AT_BASELINE in trial.columns
        start = trial.column(SUCCESS_AT_BASELINE).values if known else np.zeros(len(values))
    elif trial.baseline_name is not None or trial.change_from_baseline:
        start = no_change(trial, f"`{method}`")
    elif method == "bocf":
        raise ConfigError("`bocf` needs the baseline value: set the trial's `baseline`.")
    else:
        raise DataError(
            f"subjects {trial.name_subjects(lacking)} have no outcome to carry forward to visit "
            f"{trial.visits[visit]!r}. Set the trial's `baseline`, or `leave_out: no_outcome`."
        )
    return np.where(lacking, start, values)


def _carried(context: Step, visit: int) -> Floats:
    """NaN where only the baseline is left."""
    outcome = context.trial.outcome[:, : visit + 1]
    if context.settings.method == "bocf":
        return outcome[:, -1]
    last = np.where(np.isnan(outcome), 0, np.arange(visit + 1)).max(axis=1)
    values: Floats = outcome[np.arange(len(outcome)), last]
    return values


def _start_name(trial: Trial) -> str:
    unknown = trial.binary and SUCCESS_AT_BASELINE not in trial.columns
    return "a failure" if unknown else "the baseline value"
