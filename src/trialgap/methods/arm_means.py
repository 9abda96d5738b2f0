"""Unadjusted arm means of one value per subject, for the methods that reduce to that."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import DataError
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import arm_name, visit_name

COVARIATES_UNUSED = Note("This method is unadjusted: `covariates` are not used.", warning=True)


def require_outcomes(trial: Trial, visit: int, least: int = 2) -> None:
    counts = np.bincount(trial.arm[trial.observed[:, visit]], minlength=len(trial.arms))
    for arm, count in zip(trial.arms, counts, strict=True):
        if count < least:
            raise DataError(
                f"arm {arm!r} has {count} observed outcomes at visit {trial.visits[visit]!r}, and "
                f"this method needs {least}. Analyse another visit with `at`, or leave the arm "
                "out with `where`."
            )


def complete_case_notes(
    trial: Trial,
    visit: int,
    *,
    used: str = "used",
    others: str = "are left out",
    valid_if: str = "missing completely at random",
) -> list[Note]:
    """Say how many subjects lack an outcome, and what a complete-case method does with them."""
    missing = np.bincount(trial.arm[~trial.observed[:, visit]], minlength=len(trial.arms))
    if not missing.any():
        return []
    by_arm = ", ".join(
        f"{n} in {arm_name(arm)}" for arm, n in zip(trial.arms, missing, strict=True)
    )
    text = (
        f"Only complete cases are {used}. {missing.sum()} of {len(trial.subjects)} subjects have "
        f"no outcome at {visit_name(trial.visits[visit])} and {others} ({by_arm}); the result may "
        f"be biased unless they are {valid_if}."
    )
    return [Note(text, warning=True)]


def weighted_arm_means(trial: Trial, values: Floats, weights: Floats) -> Floats:
    """(3, replicates, arms): means, their variances and the counts, skipping NaN values.

    The variance is p(1 − p)/n for a binary outcome and s²/n otherwise. An arm left with fewer
    than two subjects has NaN for both.
    """
    present = ~np.isnan(values)
    members = ((trial.arm[:, None] == np.arange(len(trial.arms))) & present[:, None]).astype(float)
    # Shifting by a value of the arm keeps the squares accurate, and a constant arm exact.
    origins = values[members.argmax(axis=0)]
    shifted = np.where(present, values - origins[trial.arm], 0.0)[:, None]
    counts = weights @ members
    divisor = np.where(counts > 1, counts, np.nan)
    means = weights @ (members * shifted) / divisor
    spread = np.maximum(weights @ (members * shifted**2) / divisor - means**2, 0.0)
    return np.stack([means + origins, spread / (divisor - (0 if trial.binary else 1)), counts])
