"""An analysis's resampling weights, and the accounting of replicates that fail."""

from functools import partial

import numpy as np

from trialgap.config.analyses.common_settings import ResamplingSettings
from trialgap.core.arrays import Bools, Ints
from trialgap.core.errors import ConfigError, FitError
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.estimation.resampling import Resampling, Scheme
from trialgap.methods.baseline_design import stratum_of
from trialgap.methods.context import Context

MAX_FAILED_SHARE = 0.05
_MAX_SINGLETON_SHARE = 0.1


def resampling(
    context: Context[ResamplingSettings], scheme: Scheme, replicates: int | None = None
) -> Resampling:
    """Weights stratified by arm and `strata`; the same in every stage of the analysis."""
    trial, settings = context.trial, context.settings
    count = len(trial.subjects) if scheme == "jackknife" else replicates or settings.bootstrap
    strata = trial.arm if scheme == "jackknife" else _strata(trial, settings.strata)
    new_rng = partial(context.rng, "resampling")
    key = "resampling", scheme, count, tuple(settings.strata)
    keep = None if context.shared is None else partial(context.once, key)
    return Resampling(scheme, count, strata, new_rng, bool(settings.strata), keep)


def account_for_failures(
    succeeded: Bools, scheme: Scheme, advice: str, tolerated: float = MAX_FAILED_SHARE
) -> list[Note]:
    """Report the replicates that must be left out, and stop if the rest cannot be trusted."""
    failed, total = int((~succeeded).sum()), len(succeeded)
    if not failed:
        return []
    kind = "jackknife" if scheme == "jackknife" else "bootstrap"
    counted = f"{failed} of {total} {kind} replicates could not be fitted"
    # A jackknife without its most influential subjects understates the variance.
    if scheme == "jackknife" or failed > min(tolerated * total, total - 2):
        raise FitError(f"{counted}, too many to trust the variance. {advice}")
    return [Note(f"{counted} and were left out of the variance.", warning=True)]


def describe_strata(settings: ResamplingSettings) -> str:
    return " and ".join(["arm", *settings.strata])


def _strata(trial: Trial, names: list[str]) -> Ints:
    if not names:
        return trial.arm
    keys = np.column_stack([trial.arm, stratum_of(trial, names)])
    _, strata, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    alone = int((sizes == 1).sum())
    if alone > _MAX_SINGLETON_SHARE * len(strata):
        raise ConfigError(
            f"strata: {alone} subjects are alone in their stratum and would never be resampled, "
            "which understates the variance. Use fewer or coarser strata."
        )
    return strata.ravel()
