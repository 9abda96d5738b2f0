"""`method: mmrm`: least-squares means from a mixed model for repeated measures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trialgap.config.analyses.mmrm_settings import MmrmSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Note, Output, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.hypotheses.differences import WaldDifference, two_sided_p
from trialgap.methods.context import Context
from trialgap.methods.normal.ls_means import equal_margins, observed_margins
from trialgap.methods.normal.mean_model import (
    FittedModel,
    describe_model,
    fit_model,
    model_output,
    restore_model,
    unused_covariates,
)
from trialgap.models.mmrm import infer_contrasts

Step = Context[MmrmSettings]


def fit(context: Step) -> Output:
    trial, settings = context.trial, context.settings
    model = fit_model(trial, settings.model, settings.covariates, fitted_outcome(context))
    model.mean.require_data(context.visits())
    return model_output(model) + Output(notes=list(_notes(context, model)))


def estimate(context: Step) -> Output:
    trial, settings = context.trial, context.settings
    model = restore_model(
        context.earlier, trial, settings.model, settings.covariates, fitted_outcome(context)
    )
    records = _ls_means(context, model)
    over_time = [row for visit, record in records.items() for row in _rows(trial, visit, record)]
    return Output(
        tables={"over_time": table_from_rows(over_time)},
        estimates={context.mean_target("mar", visit): records[visit] for visit in context.visits()},
    )


def describe(context: Step) -> str:
    trial, settings = context.trial, context.settings
    outcomes = "all observed outcomes"
    if settings.after_event == "discard":
        outcomes = "the outcomes observed before any intercurrent event"
    weighting = {
        "observed": "averaged the model's predictions over the covariates of all subjects",
        "equal": "weighted the levels of each factor equally, with numeric covariates at their "
        "mean over the fitted outcomes",
    }
    inference = {
        "satterthwaite": "Standard errors were model-based, on Satterthwaite's degrees of freedom",
        "kenward_roger": "Standard errors and degrees of freedom followed Kenward and Roger, in "
        "the linear form",
    }
    return (
        f"A mixed model for repeated measures was fitted to {outcomes}, assuming that the others "
        "are missing at random. "
        f"{describe_model(context.earlier, trial, settings.model, settings.covariates)} "
        f"Least-squares means {weighting[settings.ls_means]}. {inference[settings.df]}."
    )


def fitted_outcome(context: Step) -> Floats:
    """The outcomes to which the model is fitted."""
    trial = context.trial
    if context.settings.after_event == "keep":
        return trial.outcome
    if trial.events is None:
        raise ConfigError("`after_event: discard` needs the trial's `events`.")
    before = np.arange(len(trial.visits)) < trial.events.first_affected[:, None]
    return np.where(before, trial.outcome, np.nan)


def _notes(context: Step, model: FittedModel) -> Iterator[Note]:
    trial, fitted = context.trial, ~np.isnan(model.data.outcome)
    yield from unused_covariates(context.settings.model, context.settings.covariates)
    built_in = {trial.arm_name.casefold(), trial.visit_name.casefold()}
    for name in dict.fromkeys(name for term in model.mean.terms for name in term):
        if name.casefold() not in built_in and trial.column(name).values.ndim > 1:
            text = (
                f"{name!r} changes over time. Least-squares means hold it equal in all arms, and "
                "so leave out any effect that the treatment has through it. To use it only for "
                "predicting missing outcomes, choose an imputation method."
            )
            yield Note(text, warning=True)
    if absent := np.sum(~fitted.any(axis=1)):
        yield Note(f"Subjects with no outcome to fit: {absent} of {len(trial.subjects)}.")
    if trial.events is not None:
        after = np.arange(len(trial.visits)) >= trial.events.first_affected[:, None]
        if count := np.sum(after & trial.observed):
            fate = "kept" if context.settings.after_event == "keep" else "discarded"
            yield Note(f"Outcomes observed after an intercurrent event were {fate} ({count}).")


def _ls_means(context: Step, model: FittedModel) -> dict[int, ArmEstimates]:
    """The arms' means at each visit that has data."""
    trial, settings, outcome = context.trial, context.settings, model.data.outcome
    equal = settings.ls_means == "equal"
    rows = equal_margins(model.mean, outcome) if equal else observed_margins(model.mean)
    subjects = np.bincount(trial.arm, weights=~np.isnan(outcome).all(axis=1)).astype(np.float64)
    visits = np.flatnonzero(model.mean.visit_has_data).tolist()
    adjusted = settings.df == "kenward_roger"
    return {
        visit: ArmEstimates(
            found.estimates,
            found.kenward_roger_covariance if adjusted else found.covariance,
            subjects,
            variance_noise=found.variance_noise,
            model_covariance=found.covariance if adjusted else None,
        )
        for visit, found in zip(visits, infer_contrasts(model.fit, rows[visits]), strict=True)
    }


def _rows(trial: Trial, visit: int, record: ArmEstimates) -> Iterator[dict[str, Any]]:
    """Each arm, and each arm against the control, with 95% intervals."""
    arms = range(len(trial.arms))
    for arm, versus in [*((arm, None) for arm in arms), *((arm, 0) for arm in arms[1:])]:
        found = WaldDifference(record.contrast(record.difference_weights(arm, versus)))
        lower, upper = found.bounds(0.025)
        yield {
            "visit": trial.visits[visit],
            "arm": trial.arms[arm],
            "versus": "" if versus is None else trial.arms[versus],
            **vars(found.contrast),
            "lower": lower,
            "upper": upper,
            "p_value": two_sided_p(found),
        }
