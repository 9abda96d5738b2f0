"""What a plan asks of Kaplan–Meier curves, and whether the follow-up is long enough for it."""

from functools import partial

import numpy as np

from trialgap.config.analyses.estimand_settings import RestrictedMeanEstimand, SurvivalEstimand
from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import DataError
from trialgap.core.trial import Trial
from trialgap.estimation.survival_models import CurveModel
from trialgap.models.kaplan_meier import KaplanMeier

AtTime = SurvivalEstimand | RestrictedMeanEstimand


def time_of(estimand: AtTime) -> float:
    return estimand.survival if isinstance(estimand, SurvivalEstimand) else estimand.restricted_mean


def curve_ends(trial: Trial, rows: Ints) -> Floats:
    """(arms,): how far each curve is known. One that has fallen to zero is known for ever."""
    follow_up, ends = trial.followed(), []
    for arm in range(len(trial.arms)):
        own = rows[trial.arm[rows] == arm]
        last = own[follow_up.time[own] == follow_up.time[own].max()]
        ends.append(np.inf if follow_up.count[last].all() else follow_up.time[last[0]])
    return np.array(ends)


def model_of_curves(trial: Trial, estimand: AtTime, rows: Ints) -> CurveModel:
    """For the times of the subjects `rows`."""
    time, ends = time_of(estimand), curve_ends(trial, rows)
    if time > ends.min():
        raise DataError(
            f"estimands: the time {time:g} is beyond the follow-up of arm "
            f"{trial.arms[ends.argmin()]!r}, which ends at {ends.min():g}. Choose one up to that."
        )
    is_share = isinstance(estimand, SurvivalEstimand)
    reading = KaplanMeier.survival_at if is_share else KaplanMeier.restricted_mean
    return CurveModel(trial.arm[rows], partial(reading, time=time))
