"""Tests of whether a method's listed fault could touch an archived analysis, or one of its rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trialgap.audit.revisions import STANDARD_ERRORS, Case, Cells
from trialgap.core.arrays import Floats, Ints
from trialgap.core.design import Design, aliasing_of, subject_design
from trialgap.core.terms import main_effects, parse_terms
from trialgap.methods.intercurrent_events import after_strategies
from trialgap.models.least_squares import ScaledDesign, independent_columns, shares

_OF_SIMULATED_TRIALS = ("simulation", "calibration")
"""Tables that sum over trials which nobody kept, any of which may have met a fault."""
_FEW_EVENTS = 4
"""The fault needed an estimate within two events of 0 or 1; weights and imputations add some."""
_COLLINEAR_UNDER_REML, _COLLINEAR_UNDER_ML = 1e-4, 1e-6
"""The correlations' least eigenvalue. Fits were seen to fail up to 6e-5 and 1e-7."""


def has_responder(settings: Mapping[str, Any]) -> bool:
    estimands = settings.get("estimands")
    listed = estimands if isinstance(estimands, list) else [estimands]
    return any(isinstance(estimand, dict) and "responder" in estimand for estimand in listed)


def responder_out_of_range(case: Case, row: Cells) -> bool:
    """Its Wald limits left the possible range, or it had no variance."""
    if not row["estimand"].startswith("responder"):
        return False
    if row["table"] in _OF_SIMULATED_TRIALS:
        return True
    if row["table"] != "estimates":
        return not abs(float(row["statistic"] or "nan")) < 1e6
    lowest = -1 if row["versus"] else 0
    return float(row["se"]) <= 1e-10 or float(row["lower"]) < lowest or float(row["upper"]) > 1


def binary_at_several_visits(case: Case) -> bool:
    at, trial = case.settings["at"], case.trial
    return trial.binary and len(trial.visits) > 1 and (len(at) > 1 or at == ["all"])


def rate_near_a_bound(case: Case, row: Cells) -> bool:
    if row["table"] in _OF_SIMULATED_TRIALS:
        return True
    trial = case.trial
    outcome = trial.outcome[:, trial.visits.index(row["visit"])]
    of_three = not row["arm"] or row["test"] == "retention"
    arms = [i for i, arm in enumerate(trial.arms) if of_three or arm in (row["arm"], row["versus"])]
    return any(
        np.count_nonzero(outcome[trial.arm == arm] == value) <= _FEW_EVENTS
        for arm in arms
        for value in (0, 1)
    )


def pooled_after_imputing_by_arm(case: Case) -> bool:
    by_arm, adjust = case.settings["model"]["by_arm"], case.settings["adjust"]
    return not case.trial.binary and by_arm != "none" and adjust == "ancova"


def visits_nearly_collinear(case: Case) -> bool:
    """Under REML; judged by the completers' residuals from the arm and the baseline columns."""
    trial = case.trial
    if trial.binary or not case.settings["model"]["reml"]:
        return False
    terms = [np.eye(len(trial.arms))[trial.arm]]
    for column in (c for c in trial.columns.values() if c.values.ndim == 1):
        values = np.nan_to_num(column.values)[:, None]
        terms.append(values == np.arange(len(column.levels)) if column.levels else values)
    complete = trial.observed.all(axis=1)
    design, outcome = np.hstack(terms)[complete], trial.outcome[complete]
    if len(outcome) < design.shape[1] + outcome.shape[1]:
        return False
    residuals = outcome - design @ np.linalg.lstsq(design, outcome, rcond=None)[0]
    scaled = residuals / np.maximum(np.linalg.norm(residuals, axis=0), 1e-300)
    return bool(np.linalg.eigvalsh(scaled.T @ scaled)[0] < 1e-4)


def some_fit_nearly_singular(case: Case) -> bool:
    """A resample can be so where the trial is not: if it lacks an outlier, or has few subjects."""
    return not case.trial.binary and (
        visits_nearly_collinear(case) or _nearly_singular(case, case.covariances)
    )


def rests_on_a_nearly_singular_fit(case: Case, row: Cells) -> bool:
    """Only multiple imputation takes its estimates from the resamples."""
    return (
        row["quantity"] in STANDARD_ERRORS
        or row["table"] in _OF_SIMULATED_TRIALS
        or case.settings["method"] == "multiple_imputation"
        or _nearly_singular(case, [fits[:1] for fits in case.covariances])
        or visits_nearly_collinear(case)
    )


def _nearly_singular(case: Case, covariances: Sequence[Floats]) -> bool:
    limit = _COLLINEAR_UNDER_REML if case.settings["model"]["reml"] else _COLLINEAR_UNDER_ML
    for fits in covariances:
        sd = np.sqrt(np.diagonal(fits, axis1=-2, axis2=-1))
        correlations = fits / sd[..., None] / sd[..., None, :]
        # NaN is a fit that still fails, or a visit without outcomes.
        known = np.where(np.isfinite(correlations), correlations, np.eye(sd.shape[-1]))
        if np.linalg.eigvalsh(known).min() < limit:
            return True
    return False


def equal_weights_over_a_visits_column(case: Case) -> bool:
    return case.settings["ls_means"] == "equal" and any(
        column.values.ndim == 2
        and (np.fmin.reduce(column.values) == np.fmax.reduce(column.values)).all()
        and np.ptp(column.values[0]) != 0
        for column in case.trial.columns.values()
    )


def selection_could_saturate(case: Case) -> bool:
    if case.settings["variance"] == "influence":
        return False
    if not (case.simulated or case.settings["calibrate"]):
        return _resample_has_few_outcomes(case)
    # Nobody kept those trials. A resample holds 0.63 m of m outcomes, with an SD near 0.4 √m.
    fewest = min(seen.sum(axis=0).min() for seen in _observed_by_arm(case))
    is_near = 0.63 * fewest - 2 * np.sqrt(fewest) <= _candidate_terms(case)
    return bool(is_near) or _resample_has_few_outcomes(case)


def rests_on_few_outcomes(case: Case, row: Cells) -> bool:
    is_known = not case.settings["calibrate"]  # then the analysis's own resamples decided
    return is_known or row["table"] in _OF_SIMULATED_TRIALS or _resample_has_few_outcomes(case)


def _resample_has_few_outcomes(case: Case) -> bool:
    """In some arm at an analysed visit, no more distinct ones than there are terms."""
    terms, by_arm = _candidate_terms(case), _observed_by_arm(case)
    return any(
        ((weights > 0) @ seen[:, visits]).min() <= terms
        for visits, weights in case.resamples()
        for seen in by_arm
    )


def _candidate_terms(case: Case) -> int:
    """With the intercept."""
    width = len(subject_design(case.trial, main_effects(case.settings["covariates"])).names)
    return width if case.settings["order"] == 1 else width * (width + 1) // 2


def _observed_by_arm(case: Case) -> list[Floats]:
    trial = after_strategies(case.trial, case.settings.get("after_event", "keep"))
    return [1.0 * (trial.observed & (trial.arm == arm)[:, None]) for arm in range(len(trial.arms))]


def level_unseen_in_an_arm(case: Case) -> bool:
    """Some arm's outcomes, at some visit, leave a subject's prediction undetermined."""
    design = _working_terms(case)
    if case.simulated:  # any of the trials may have lacked a level
        return _has_levels(design)
    fitted = (rows > 0 for seen in _observed_by_arm(case) for rows in seen.T if rows.any())
    return any(aliasing_of(design, rows).undetermined(design.matrix).any() for rows in fitted)


def level_lost_in_a_resample(case: Case) -> bool:
    """Some resample of an arm, or of its outcomes, determines fewer terms than they all do."""
    if case.settings["variance"] == "influence":
        return False
    design = _working_terms(case)
    unseen = case.simulated or case.settings["calibrate"] or case.settings.get("subgroups")
    if unseen and _has_levels(design):  # nobody kept those trials, or those levels' resamples
        return True
    scaled, by_arm = ScaledDesign.of(design.matrix), _observed_by_arm(case)
    members = np.eye(len(by_arm))[case.trial.arm].T  # to whom the response models are fitted

    def ranks(weights: Floats) -> Ints:
        return np.asarray(independent_columns(scaled.cross_products(shares(weights))).sum(axis=1))

    return any(
        (ranks(weights * rows) < ranks(rows[None])).any()
        for visits, weights in case.resamples()
        for rows in np.vstack([members, *(seen.T[visits] for seen in by_arm)])
    )


def _working_terms(case: Case) -> Design:
    """Those of all empirical likelihood's models together."""
    written = list(case.settings["covariates"])
    for key in ("outcome_models", "response_models"):
        given = case.settings[key] or []
        for models in given.values() if isinstance(given, dict) else [given]:
            written += [term for model in models for term in model]
    return subject_design(case.trial, parse_terms(list(dict.fromkeys(written))))


def _has_levels(design: Design) -> bool:
    return any(len(np.unique(column)) == 2 for column in design.matrix.T)
