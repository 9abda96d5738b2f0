"""The bootstrap and the jackknife of `method: nonignorable`, which refit the whole model."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.limits import require_room
from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.estimation.resampling import Scheme, from_replicates
from trialgap.methods.subject_weights import account_for_failures, resampling
from trialgap.methods.weighting.response_arms import ResponseArm, Step
from trialgap.models.response.lockstep import Solving

_MAX_JACKKNIFE_SUBJECTS = 20_000


def require_feasible(context: Step, coefficients: int) -> None:
    settings, subjects = context.settings, len(context.trial.subjects)
    if settings.variance == "jackknife" and subjects > _MAX_JACKKNIFE_SUBJECTS:
        raise ConfigError(
            f"`variance: jackknife` would refit {subjects:,} times. Use `variance: bootstrap`."
        )
    replicates = subjects if settings.variance == "jackknife" else settings.bootstrap
    require_room(replicates * coefficients, "replicates, covariates or visits")


def refit_all(context: Step, arms: list[ResponseArm], fits: list[Floats]) -> Solving[Floats]:
    """(arms, replicates, terms): the coefficients in original units."""
    scheme = resampling(context, _scheme(context))
    found = np.empty((len(arms), scheme.replicates, len(arms[0].terms)))
    for rows, weights in scheme.chunks():
        for index, (arm, fitted) in enumerate(zip(arms, fits, strict=True)):
            refits = yield from arm.refit(weights[:, arm.members], fitted)
            found[index, rows] = arm.data.to_original_units(refits)
    return found


def resampled_record(
    context: Step, arms: list[ResponseArm], means: Floats, stored: Floats
) -> tuple[ArmEstimates, list[Floats], list[Note]]:
    """One visit's estimates, each arm's γ in the usable replicates, and a count of the rest."""
    settings, scheme = context.settings, _scheme(context)
    replicates = np.empty(stored.shape[1::-1])
    for rows, weights in resampling(context, scheme).chunks():
        for index, arm in enumerate(arms):
            refits = arm.data.to_standard_units(stored[index, rows])
            replicates[rows, index] = arm.means(weights[:, arm.members], refits)
    usable = np.isfinite(replicates.sum(axis=1))
    worst = arms[int(np.isnan(replicates).sum(axis=0).argmax())]
    advice = (
        f"Most are in {worst.where}, where the data say little about the response model. "
        "`variance: profile` needs no replicates, and allows for a weak instrument. Or use fewer "
        "covariates, or fix that arm's `gamma` and vary it with `gamma_grid`."
    )
    notes = account_for_failures(usable, scheme, advice, settings.tolerated_failures)
    # A resample with nobody missing has a mean, but no γ.
    gammas = [own[usable & np.isfinite(own[:, 0]), -1] for own in stored]
    sizes = context.trial.arm_sizes.astype(float)
    return from_replicates(means, replicates[usable], scheme, sizes), gammas, notes


def _scheme(context: Step) -> Scheme:
    return "jackknife" if context.settings.variance == "jackknife" else "bootstrap"
