"""`method: nonignorable`: means when being observed depends on the outcome itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError, FitError
from trialgap.core.limits import MAX_STORED_VALUES
from trialgap.core.outputs import Cube, Note, Output, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import arm_name, joined, number
from trialgap.estimation.resampling import from_replicates
from trialgap.methods.subject_weights import account_for_failures, describe_strata, resampling
from trialgap.methods.weighting.response_arms import (
    ResponseArm,
    Step,
    fixed_gammas,
    require_identified,
    response_arms,
    uses_kernel,
)
from trialgap.methods.weighting.response_checks import (
    arm_warnings,
    diagnostics_row,
    plan_notes,
    several_roots,
)
from trialgap.models.response.arm_data import GAMMA_LIMIT

_MAX_JACKKNIFE_SUBJECTS = 20_000
_ESTIMATORS = {
    "ipw": "inverse probability weighting",
    "ipw_normalised": "inverse probability weighting with normalised weights",
    "regression": "imputing each missing outcome by its conditional mean",
    "aipw": "augmented inverse probability weighting",
}


def fit(context: Step) -> Output:
    """Each arm's response coefficients, in the trial and in every resample."""
    by_visit = [response_arms(context, visit) for visit in context.visits()]
    arms = [arm for at_visit in by_visit for arm in at_visit]
    _require_feasible(context, len(arms) * len(arms[0].terms))
    fits, notes = [], []
    for arm in arms:
        roots = _roots(arm)
        fits.append(roots[0])
        notes += [several_roots(arm, roots)] if len(roots) > 1 else []

    def stored(coefficients: list[Floats]) -> Floats:
        original = [a.data.to_original_units(c) for a, c in zip(arms, coefficients, strict=True)]
        return np.reshape(original, (len(by_visit), len(by_visit[0]), *original[0].shape))

    axes = {"visit": [at_visit[0].visit for at_visit in by_visit], "arm": context.trial.arms}
    terms = {"term": arms[0].terms}
    cubes = {"coefficients": Cube(stored([one[None] for one in fits])[:, :, 0], axes | terms)}
    refits = [
        stored([a.refit(weights[:, a.members], one) for a, one in zip(arms, fits, strict=True)])
        for _, weights in _chunks(context)
    ]
    if refits:
        cubes["replicate_coefficients"] = Cube(
            np.concatenate(refits, axis=2), {**axes, "replicate": None, **terms}
        )
    return Output(cubes, notes=notes)


def estimate(context: Step) -> Output:
    settings, cubes = context.settings, context.earlier.cubes
    assumption = "mar" if all(gamma == 0 for gamma in fixed_gammas(context)) else "mnar"
    estimates, notes = {}, plan_notes(context)
    rows: list[dict[str, Any]] = []
    grid: list[dict[str, Any]] = []
    weights = np.full((len(context.visits()), len(context.trial.subjects)), np.nan)
    for position, visit in enumerate(context.visits()):
        arms = response_arms(context, visit)
        fits = [
            arm.data.to_standard_units(stored[None])
            for arm, stored in zip(arms, cubes["coefficients"].values[position], strict=True)
        ]
        record, gammas, failures = _record(context, position, arms, fits)
        estimates[context.mean_target(assumption, visit)] = record
        notes += failures
        for index, (arm, fitted) in enumerate(zip(arms, fits, strict=True)):
            replicates = None if record.replicates is None else record.replicates[:, index]
            rows.append(diagnostics_row(arm, fitted[0], gammas[index], replicates))
            notes += arm_warnings(arm, rows[-1])
            grid += _grid_rows(arm) if settings.gamma_grid else []
            respondents = arm.members & context.trial.observed[:, visit]
            weights[position, respondents] = 1 + arm.data.odds(fitted)[0]

    tables = {"response_model": table_from_rows(rows)}
    if grid:
        tables["gamma_grid"] = table_from_rows(grid)
    if unsolved := sum(bool(np.isnan(row["estimate"])) for row in grid):
        text = f"{unsolved} of the {len(grid)} fits on the gamma grid have no solution."
        notes.append(Note(text, warning=True))
    axes = {"visit": cubes["coefficients"].axes["visit"], "subject": context.trial.subjects}
    return Output({"response_weights": Cube(weights, axes)}, tables, notes, estimates)


def describe(context: Step) -> str:
    settings, gammas = context.settings, fixed_gammas(context)
    sentences = [
        "In each arm, the log odds of having an observed outcome were modelled as linear in "
        f"{joined([*settings.covariates, 'the outcome itself'])}."
    ]
    by_arm = zip(context.trial.arms, gammas, strict=True)
    if fixed := [
        f"{number(gamma)} in {arm_name(arm)}" for arm, gamma in by_arm if gamma is not None
    ]:
        sentences.append(f"The outcome's coefficient, gamma, was fixed at {joined(fixed)}.")
    if None in gammas:
        subject = "In the other arms it" if fixed else "The outcome's coefficient, gamma,"
        sentences.append(
            f"{subject} was estimated on the assumption, which the data cannot confirm, that "
            f"{joined(settings.instruments)} predicted the outcome without otherwise affecting "
            "whether it was observed."
        )
    equations = "calibration" if settings.fit == "calibration" else "kernel mean-score"
    sentences.append(
        f"The model was fitted by {equations} equations, and each arm's "
        f"{'proportion' if context.trial.binary else 'mean'} was estimated by "
        f"{_ESTIMATORS[settings.estimator]} (Li, Zhang and Tang, 2023)."
    )
    if uses_kernel(settings):
        sentences += _describe_kernel(context)
    variances = {
        "bootstrap": f"{settings.bootstrap} bootstrap replicates of the whole fit, stratified by "
        f"{describe_strata(settings)}",
        "jackknife": "a leave-one-out jackknife of the whole fit",
        "closed_form": "the large-sample formula for a known gamma",
    }
    return " ".join([*sentences, f"Standard errors came from {variances[settings.variance]}."])


def _describe_kernel(context: Step) -> list[str]:
    arms = [arm for arm in response_arms(context, context.visits()[-1]) if not arm.complete]
    kernels = [arm.kernel for arm in arms if arm.kernel.dimensions]
    if not kernels:
        return []
    widths = dict.fromkeys(number(kernel.bandwidth, 2) for kernel in kernels)
    columns = joined([*context.settings.covariates, *context.settings.instruments])
    on = f"the outcome's linear prediction from {columns}" if kernels[0].on_index else columns
    return [f"The Gaussian kernel on {on} had a bandwidth of {joined(list(widths), 'or')} SD."]


def _chunks(context: Step) -> Iterator[tuple[slice, Floats]]:
    variance = context.settings.variance
    return iter(()) if variance == "closed_form" else resampling(context, variance).chunks()


def _require_feasible(context: Step, coefficients: int) -> None:
    settings, subjects = context.settings, len(context.trial.subjects)
    if settings.variance == "jackknife" and subjects > _MAX_JACKKNIFE_SUBJECTS:
        raise ConfigError(
            f"`variance: jackknife` would refit {subjects:,} times. Use `variance: bootstrap`."
        )
    replicates = subjects if settings.variance == "jackknife" else settings.bootstrap
    if replicates * coefficients > MAX_STORED_VALUES:
        raise ConfigError(
            f"{replicates:,} replicates of {coefficients:,} coefficients are too many to store. "
            "Use fewer replicates, covariates or visits."
        )


def _roots(arm: ResponseArm) -> Floats:
    require_identified(arm)
    roots = arm.model.fit()
    if len(roots):
        return roots
    if not arm.estimates_gamma:
        raise FitError(
            f"{arm.where}: the response model has no solution, because no weighting of the "
            "respondents resembles the subjects who are missing. Use fewer covariates."
        )
    raise FitError(
        f"{arm.where}: no gamma within ±{GAMMA_LIMIT / arm.data.scales[-1]:.3g} solves the "
        "response model. The instrument may be weak, or may affect response directly. Choose "
        "another, use fewer covariates, or fix `gamma` and vary it with `gamma_grid`."
    )


def _record(
    context: Step, position: int, arms: list[ResponseArm], fits: list[Floats]
) -> tuple[ArmEstimates, list[Floats], list[Note]]:
    """One visit's estimates, each arm's γ in the usable replicates, and a count of the rest."""
    settings, sizes = context.settings, context.trial.arm_sizes.astype(float)
    pairs = list(zip(arms, fits, strict=True))
    means = np.concatenate([_trial_means(arm, fitted) for arm, fitted in pairs])
    for arm, mean in zip(arms, means, strict=True):
        if context.trial.binary and not -1e-9 <= mean <= 1 + 1e-9:
            raise FitError(
                f"{arm.where}: `estimator: {settings.estimator}` gives the impossible proportion "
                f"{mean:.4f}. Use `ipw_normalised` or `regression`, which stay between 0 and 1."
            )
    if settings.variance == "closed_form":
        variances = [arm.variances(settings.estimator, fitted)[0] for arm, fitted in pairs]
        return ArmEstimates(means, np.diag(variances), sizes), [np.empty(0)] * len(arms), []

    stored = context.earlier.cubes["replicate_coefficients"].values[position]
    replicates = np.empty(stored.shape[1::-1])
    for rows, weights in _chunks(context):
        for index, arm in enumerate(arms):
            refits = arm.data.to_standard_units(stored[index, rows])
            replicates[rows, index] = arm.means(settings.estimator, weights[:, arm.members], refits)
    usable = np.isfinite(replicates.sum(axis=1))
    worst = arms[int(np.isnan(replicates).sum(axis=0).argmax())]
    advice = (
        f"Most are in {worst.where}, where the data say little about the response model. Use "
        "fewer covariates or a stronger instrument, or fix that arm's `gamma` and vary it with "
        "`gamma_grid`."
    )
    if settings.fit == "calibration" and worst.estimates_gamma:
        advice += " In a small arm, `fit: kernel` often has a solution where calibration has none."
    notes = account_for_failures(usable, settings.variance, advice, settings.tolerated_failures)
    # A resample with nobody missing has a mean, but no γ.
    gammas = [own[usable & np.isfinite(own[:, 0]), -1] for own in stored]
    return from_replicates(means, replicates[usable], settings.variance, sizes), gammas, notes


def _trial_means(arm: ResponseArm, fits: Floats) -> Floats:
    weights = np.broadcast_to(1.0, (len(fits), len(arm.data.observed)))
    return arm.means(arm.settings.estimator, weights, fits)


def _grid_rows(arm: ResponseArm) -> list[dict[str, Any]]:
    """Each γ of the grid is taken as known, so its variance has the closed form."""
    gammas = sorted(arm.settings.gamma_grid)
    fits = arm.model.fit_at(np.array([arm.per_sd(gamma, "gamma_grid") for gamma in gammas]))
    means, variances = _trial_means(arm, fits), arm.variances(arm.settings.estimator, fits)
    return [
        {"visit": arm.visit, "arm": arm.label, "gamma": gamma, "estimate": mean, "se": se}
        for gamma, mean, se in zip(gammas, means, np.sqrt(variances), strict=True)
    ]
