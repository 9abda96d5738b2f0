"""What a reader of a complete-case analysis must be told."""

import numpy as np

from trialgap.core.design import Design
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import visit_name


def unadjusted_notes(design: Design) -> list[Note]:
    if len(design.names) > 1:
        return []
    return [Note("No `covariates` are listed, so the estimates are unadjusted.", warning=True)]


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
        f"{n} in {trial.arm_called(arm)}" for arm, n in zip(trial.arms, missing, strict=True)
    )
    text = (
        f"Only complete cases are {used}. {missing.sum()} of {len(trial.subjects)} subjects have "
        f"no outcome at {visit_name(trial.visits[visit])} and {others} ({by_arm}); the result may "
        f"be biased unless they are {valid_if}."
    )
    return [Note(text, warning=True)]
