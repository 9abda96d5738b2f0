"""Tests of whether a listed fault could touch an archived analysis, or one of its rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trialgap.audit.revisions import Case
from trialgap.core.design import aliasing_of, subject_design
from trialgap.core.labels import MISSING_LEVEL, as_number, match_label
from trialgap.core.terms import main_effects, parse_terms
from trialgap.ingest.table import ZERO_PADDED
from trialgap.ingest.visit_order import times_in_labels

Cells = Mapping[str, str]

_OF_SIMULATED_TRIALS = ("simulation", "calibration")
"""Tables that sum over trials which nobody kept, any of which may have met a fault."""
_FEW_EVENTS = 4
"""The fault needed an estimate within two events of 0 or 1; weights and imputations add some."""


def uses_digits_as_codes(case: Case) -> bool:
    """Other than those that were always categories: declared ones, and those with leading zeros."""
    declared = case.trial_settings.get("categorical", [])
    return any(
        all(as_number(level) is not None for level in column.levels if level != MISSING_LEVEL)
        and not any(map(ZERO_PADDED.fullmatch, column.levels))
        and match_label(name, declared) is None
        for name, column in case.trial.columns.items()
        if column.levels
    )


def visits_defy_their_labels(case: Case) -> bool:
    if not case.trial_settings.get("visit") or case.trial_settings["visits"]:
        return False
    times = times_in_labels(case.trial.visits)
    return times is not None and times != sorted(times)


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


def equal_weights_over_a_visits_column(case: Case) -> bool:
    return case.settings["ls_means"] == "equal" and any(
        column.values.ndim == 2
        and (np.fmin.reduce(column.values) == np.fmax.reduce(column.values)).all()
        and np.ptp(column.values[0]) != 0
        for column in case.trial.columns.values()
    )


def many_candidates(case: Case) -> bool:
    trial, settings = case.trial, case.settings
    width = len(subject_design(trial, main_effects(settings["covariates"])).names)
    candidates = width if settings["order"] == 1 else width * (width + 1) / 2
    fewest = (np.eye(len(trial.arms))[trial.arm].T @ trial.observed).min()
    return settings["variance"] != "influence" and bool(3 * candidates > fewest)


def level_unseen_in_an_arm(case: Case) -> bool:
    """Some arm's outcomes, at some visit, leave a subject's prediction undetermined."""
    trial, written = case.trial, list(case.settings["covariates"])
    for key in ("outcome_models", "response_models"):
        given = case.settings[key] or []
        for models in given.values() if isinstance(given, dict) else [given]:
            written += [term for model in models for term in model]
    design = subject_design(trial, parse_terms(list(dict.fromkeys(written))))
    if case.simulated:  # any of the trials may have lacked a level
        return any(len(np.unique(column)) == 2 for column in design.matrix.T)
    fitted = (
        seen & (trial.arm == arm) for seen in trial.observed.T for arm in range(len(trial.arms))
    )
    return any(
        aliasing_of(design, rows).undetermined(design.matrix).any() for rows in fitted if rows.any()
    )
