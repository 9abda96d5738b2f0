"""From a trial and its plan to the arms that `method: nonignorable` fits."""

from dataclasses import replace
from functools import cache, partial
from itertools import compress

import numpy as np

from trialgap.config.base import Stage
from trialgap.core.arrays import Bools, Floats
from trialgap.core.design import (
    Design,
    aliased_columns,
    aliasing_of,
    subject_design,
    without_aliased,
)
from trialgap.core.errors import ConfigError, DataError, listing
from trialgap.core.outputs import Note
from trialgap.core.terms import main_effects
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.weighting.response_arms import ResponseArm, Step
from trialgap.models.response.arm_data import arm_data
from trialgap.models.response.kernel import Kernel


def response_arms(context: Step, visit: int) -> list[ResponseArm]:
    key = "response arms", visit, context.settings.seen_by(Stage.FIT)
    arms = context.once(key, partial(_response_arms, context, visit))
    return [replace(arm, settings=context.settings) for arm in arms]


def _response_arms(context: Step, visit: int) -> list[ResponseArm]:
    trial, settings = context.trial, context.settings
    require_outcomes(trial, visit)
    covariates = subject_design(trial, main_effects(settings.covariates), visit=visit)
    instruments = subject_design(trial, main_effects(settings.instruments), visit=visit)
    terms = (*covariates.names, "(gamma)")
    on_index = None if settings.smooth_on is None else settings.smooth_on == "index"
    arms = []
    for index, gamma in enumerate(fixed_gammas(context)):
        members = trial.arm == index
        outcome = trial.outcome[members, visit]
        # With one outcome for all, no model can move the mean, and fitting one could only fail.
        varies = np.nanmin(outcome) < np.nanmax(outcome)
        names = trial.arms[index], trial.visits[visit]
        where = f"arm {trial.arm_labels.get(names[0], names[0])!r} at visit {names[1]!r}"
        matrix, notes, unlike = covariates.matrix[members] * varies, list[Note](), 0
        if varies and np.isnan(outcome).any():
            own, observed = replace(covariates, matrix=matrix), ~np.isnan(outcome)
            unlike = int(aliasing_of(own, observed).undetermined(matrix).sum())
            matrix, notes = _estimable(own, observed, where)
        data = arm_data(outcome, matrix[:, 1:], instruments.matrix[members, 1:] * varies)
        arm = ResponseArm(
            settings,
            *names,
            members,
            data,
            cache(partial(Kernel, data, settings.bandwidth, on_index)),
            terms,
            gamma,
            trial.binary,
            notes,
            unlike,
            where,
        )
        if arm.estimates_gamma and data.instruments.shape[1] < len(instruments.names) - 1:
            columns = np.hstack([data.covariates, instruments.matrix[members, 1:]])
            used = (terms[0], *(terms[1 + column] for column in data.kept), *instruments.names[1:])
            notes += without_aliased(Design(columns, used), members[members], f"In {arm.where}")[1]
        arms.append(arm)
    return arms


def _estimable(covariates: Design, observed: Bools, where: str) -> tuple[Floats, list[Note]]:
    """The matrix, with zeros in the columns that the respondents cannot be weighted on."""
    design, notes = without_aliased(covariates, observed, f"In {where}")
    kept, matrix = np.isin(covariates.names, design.names), np.zeros_like(covariates.matrix)
    matrix[:, kept] = design.matrix
    if notes and (unmatched := ~kept & ~aliased_columns(covariates.matrix)).any():
        text = (
            f"In {where}, some subjects with a missing outcome are unlike every respondent in "
            f"{listing(compress(covariates.names, unmatched))}. Respondents who match them on the "
            "other terms stand for them, which may bias the mean. Merge sparse levels."
        )
        notes.append(Note(text, warning=True))
    return matrix, notes


def fixed_gammas(context: Step) -> list[float | None]:
    """Each arm's γ; None where it is to be estimated."""
    trial, settings = context.trial, context.settings
    if not isinstance(settings.gamma, dict):
        gammas = [settings.gamma] * len(trial.arms)
    else:
        by_arm = trial.by_arm(settings.gamma, "gamma")
        gammas = [by_arm.get(arm) for arm in range(len(trial.arms))]
    free = [arm for arm, gamma in zip(trial.arms, gammas, strict=True) if gamma is None]
    if free and not settings.instruments:
        raise ConfigError(
            f"gamma: there is no value for {listing(free)}, and no `instruments` to estimate one. "
            "Give every arm a value; 0 means missing at random."
        )
    if free and settings.variance == "closed_form":
        raise ConfigError(
            "`variance: closed_form` ignores the error of an estimated gamma. Fix `gamma` for "
            f"{listing(free)}, or use `variance: profile`."
        )
    return gammas


def require_identified(arm: ResponseArm) -> None:
    data = arm.data
    if not arm.depends_on_gamma:
        return
    if arm.residual_df < 1:
        raise DataError(
            f"{arm.where}: {len(data.outcome)} observed outcomes are too few for the response "
            "model's coefficients. Use fewer covariates."
        )
    if not arm.estimates_gamma:
        return
    if aliased_columns(data.predictors)[-1]:
        raise DataError(
            f"{arm.where}: the covariates predict the observed outcomes exactly, so gamma cannot "
            "be estimated. Use fewer covariates, or fix `gamma`."
        )
    if not data.instruments.size:
        raise DataError(
            f"{arm.where}: the instruments {listing(arm.settings.instruments)} do not vary, or "
            "repeat the covariates, so gamma cannot be estimated. Choose another, or fix `gamma`."
        )
