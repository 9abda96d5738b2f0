"""Designs of baseline covariates, for the methods that rely on randomisation to balance them."""

from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Ints
from trialgap.core.design import Design, subject_design
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Note
from trialgap.core.terms import Term
from trialgap.core.trial import Trial


def baseline_design(trial: Trial, terms: Sequence[Term], key: str = "covariates") -> Design:
    """One row per subject. Refuses any column that the treatment could have influenced."""
    for name in dict.fromkeys(name for term in terms for name in term):
        if name.casefold() in (trial.arm_name.casefold(), trial.visit_name.casefold()):
            raise ConfigError(
                f"{key}: remove {name!r}. This method already treats each arm and visit separately."
            )
        if trial.column(name).values.ndim > 1:
            raise ConfigError(
                f"{key}: column {name!r} changes over time, and adjusting for a value measured "
                "after randomisation would bias the comparison. Use a baseline column."
            )
    return subject_design(trial, terms)


def completers(trial: Trial, visit: int) -> list[Ints]:
    """Each arm's subjects with an outcome at the visit."""
    observed = trial.observed[:, visit]
    return [np.flatnonzero(observed & (trial.arm == arm)) for arm in range(len(trial.arms))]


def unadjusted_notes(design: Design) -> list[Note]:
    if len(design.names) > 1:
        return []
    return [Note("No `covariates` are listed, so the estimates are unadjusted.", warning=True)]
