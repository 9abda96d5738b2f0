"""What a model of counts or of times to event needs of the follow-up that was observed."""

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import DataError, FitError, listing
from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.methods.baseline_design import require_baseline_columns
from trialgap.methods.context import Context
from trialgap.methods.planned_model import covariate_design


def with_follow_up(trial: Trial) -> Ints:
    """The subjects who were ever at risk: everyone, if there are events at time 0."""
    follow_up = trial.followed()
    rows = np.flatnonzero(follow_up.time > 0)
    if empty := _arms_without(trial, rows):
        raise DataError(f"{empty} no follow-up. Use `where` to leave an arm out.")
    return np.arange(len(trial.arm)) if follow_up.count[follow_up.time == 0].any() else rows


def require_events(trial: Trial, rows: Ints) -> None:
    if empty := _arms_without(trial, rows[trial.followed().count[rows] > 0]):
        remedy = (
            "Compare the shares of subjects with no event, by `success: {threshold: 0}`"
            if trial.kind == "count"
            else "Use `kaplan_meier` with `{survival: T}`"
        )
        raise DataError(
            f"{empty} no events, so a ratio between arms is zero or infinite, and no model of "
            f"the events can be fitted. {remedy}, or leave the arm out with `where`."
        )


def covariates_of(context: Context[AnalysisSettings], rows: Ints) -> tuple[Floats, list[Note]]:
    """For a regression of these subjects' events: (rows, q), without an intercept."""
    require_baseline_columns(context.trial, context.settings.covariates)
    require_events(context.trial, rows)
    design, notes = covariate_design(context, 0, rows)
    return design.matrix[:, 1:], notes


def require_determined(trial: Trial, record: ArmEstimates) -> ArmEstimates:
    if np.isfinite(record.estimate).all():
        return record
    strata = " or strata" * (trial.kind == "time_to_event")
    raise FitError(
        "the model reaches no finite estimate of the arms' ratio, as when all the events among "
        f"comparable subjects fall in one arm. Use fewer covariates{strata}."
    )


def _arms_without(trial: Trial, rows: Ints) -> str:
    """A sentence's start, as in "arm 'B' has", or empty."""
    arms = [arm for index, arm in enumerate(trial.arms) if index not in trial.arm[rows]]
    if len(arms) > 1:
        return f"arms {listing(arms)} have"
    return f"arm {listing(arms)} has" if arms else ""
