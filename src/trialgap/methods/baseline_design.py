"""Baseline covariates and strata, which randomisation balances, and who has an outcome."""

from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Ints
from trialgap.core.design import Design, subject_design
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.labels import counted
from trialgap.core.terms import Term
from trialgap.core.trial import Trial


def baseline_design(trial: Trial, terms: Sequence[Term], key: str = "covariates") -> Design:
    """One row per subject."""
    require_baseline_columns(trial, [name for term in terms for name in term], key)
    return subject_design(trial, terms)


def require_baseline_columns(trial: Trial, names: Sequence[str], key: str = "covariates") -> None:
    """Refuse any column that the treatment could have influenced."""
    for name in names:
        if name.casefold() in (trial.arm_name.casefold(), trial.visit_name.casefold()):
            raise ConfigError(
                f"{key}: remove {name!r}. This method already treats each arm and visit separately."
            )
        if trial.column(name).values.ndim > 1:
            raise ConfigError(
                f"{key}: column {name!r} changes over time, and a value measured after "
                "randomisation would bias the comparison. Use a baseline column."
            )


def stratum_of(trial: Trial, names: Sequence[str]) -> Ints:
    """Each subject's combination of these columns' levels."""
    require_baseline_columns(trial, names, "strata")
    keys = np.column_stack([trial.column(name).values for name in names])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def require_outcomes(trial: Trial, visit: int, least: int = 2) -> None:
    for arm, rows in zip(trial.arms, completers(trial, visit), strict=True):
        if len(rows) < least:
            raise DataError(
                f"arm {arm!r} has {counted(len(rows), 'observed outcome')} at visit "
                f"{trial.visits[visit]!r}, and this method needs {least}. Analyse another visit "
                "with `at`, or leave the arm out with `where`."
            )


def completers(trial: Trial, visit: int) -> list[Ints]:
    """Each arm's subjects with an outcome at the visit."""
    observed = trial.observed[:, visit]
    return [np.flatnonzero(observed & (trial.arm == arm)) for arm in range(len(trial.arms))]
