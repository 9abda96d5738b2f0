"""`method: mmrm`: least-squares means from a mixed model for repeated measures."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from trialgap.config.analyses.mmrm_settings import MmrmSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import listing
from trialgap.core.outputs import Note, Output, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.hypotheses.differences import linear_inference, two_sided_p
from trialgap.methods.context import Context
from trialgap.methods.normal.fitted_model import (
    FittedModel,
    describe_model,
    fit_model,
    model_output,
    restore_model,
)
from trialgap.methods.normal.ls_means import comparable, margins, require_comparable
from trialgap.methods.normal.mean_model import MeanModel, unused_covariates
from trialgap.models.mmrm import infer_contrasts, sandwich_contrasts

Step = Context[MmrmSettings]


def fit(context: Step) -> Output:
    trial, settings = context.trial, context.settings
    model = fit_model(trial, settings.model, settings.covariates)
    model.mean.require_data(context.visits())
    return model_output(model, to_restore=True) + Output(notes=list(_notes(context, model.mean)))


def estimate(context: Step) -> Output:
    trial, settings, occasions = context.trial, context.settings, context.occasions()
    model = restore_model(context.earlier, trial, settings.model, settings.covariates)
    rows = margins(model.mean, settings.ls_means)
    for occasion in occasions:
        require_comparable(model.mean, rows, occasion.visits)
    shown = np.flatnonzero(model.mean.visit_has_data & comparable(model.mean, rows)).tolist()
    wanted = dict.fromkeys([*((visit,) for visit in shown), *(one.visits for one in occasions)])
    averaged = [rows[list(visits)].mean(axis=0) for visits in wanted]
    records = dict(zip(wanted, _ls_means(context, model, averaged), strict=True))
    over_time = [row for visit in shown for row in _rows(trial, visit, records[visit,])]
    return Output(
        tables={"over_time": table_from_rows(over_time)},
        notes=list(_estimability_notes(model.mean, rows)),
        estimates={context.mean_target("mar", one): records[one.visits] for one in occasions},
    )


def describe(context: Step) -> str:
    trial, settings = context.trial, context.settings
    weighting = {
        "observed": "averaged the model's predictions over the covariates of all subjects",
        "equal": "weighted the levels of each factor equally, with numeric covariates at their "
        "mean over the fitted outcomes",
    }
    inference = {
        "satterthwaite": "Standard errors were model-based, on Satterthwaite's degrees of freedom",
        "kenward_roger": "Standard errors and degrees of freedom followed Kenward and Roger, in "
        "the linear form",
        "sandwich": "Standard errors were the sandwich (empirical) ones, on Bell and McCaffrey's "
        "degrees of freedom",
        "sandwich_bias_reduced": "Standard errors were Bell and McCaffrey's bias-reduced sandwich "
        "(empirical) ones, on their degrees of freedom",
    }
    chosen = settings.df if settings.variance == "model" else settings.variance
    return (
        "A mixed model for repeated measures was fitted to the observed outcomes, assuming that "
        "the others are missing at random. "
        f"{describe_model(context.earlier, trial, settings.model, settings.covariates)} "
        f"Least-squares means {weighting[settings.ls_means]}. {inference[chosen]}."
    )


def _notes(context: Step, model: MeanModel) -> Iterator[Note]:
    yield from unused_covariates(context.settings.model, context.settings.covariates)
    for name in model.changing_over_time():
        text = (
            f"{name!r} changes over time. Least-squares means hold it equal in all arms, and "
            "so leave out any effect that the treatment has through it. To use it only for "
            "predicting missing outcomes, choose an imputation method."
        )
        yield Note(text, warning=True)
    if absent := np.sum(~model.fitted.any(axis=1)):
        yield Note(f"Subjects with no outcome to fit: {absent} of {len(model.fitted)}.")


def _estimability_notes(model: MeanModel, rows: Floats) -> Iterator[Note]:
    visits, compared = model.trial.visits, comparable(model, rows)
    if (left_out := model.visit_has_data & ~compared).any():
        text = (
            f"The arms cannot be compared at visit {listing(compress(visits, left_out))}, which "
            "the results over time leave out."
        )
        yield Note(text, warning=True)
    if (filled := model.visit_has_data & compared & model.aliasing.undetermined(rows[:, 0])).any():
        yield Note(
            f"At visit {listing(compress(visits, filled))}, the arms' own means take an average in "
            f"place of an unknown effect of {listing(model.sources(rows[filled, 0]))}. The "
            "differences between arms do not depend on it."
        )


def _ls_means(context: Step, model: FittedModel, rows: Sequence[Floats]) -> list[ArmEstimates]:
    """The arms' means for each (arms, p) matrix of margins."""
    settings, matrices = context.settings, map(model.mean.aliasing.reduced, rows)
    if settings.variance == "model":
        found = infer_contrasts(model.fit, matrices, kenward_roger=settings.df == "kenward_roger")
    else:
        reduced = settings.variance == "sandwich_bias_reduced"
        found = sandwich_contrasts(model.fit, matrices, bias_reduced=reduced)
    subjects = np.bincount(context.trial.arm, weights=model.mean.fitted.any(axis=1))
    return [
        ArmEstimates(
            one.estimates,
            one.covariance,
            subjects.astype(np.float64),
            variance_noise=one.variance_noise,
            model_covariance=one.model_covariance,
        )
        for one in found
    ]


def _rows(trial: Trial, visit: int, record: ArmEstimates) -> Iterator[dict[str, Any]]:
    """Each arm, and each arm against the control, with 95% intervals."""
    arms = range(len(trial.arms))
    for arm, versus in [*((arm, None) for arm in arms), *((arm, 0) for arm in arms[1:])]:
        found = linear_inference(record, record.difference_weights(arm, versus))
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
