"""`method: nonignorable`: means when being observed depends on the outcome itself."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.core.outputs import Cube, Note, Output, Target, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.refusals import OrRefusal, each
from trialgap.core.wording import joined, number
from trialgap.methods.context import Stress
from trialgap.methods.subject_weights import describe_strata
from trialgap.methods.weighting.gamma_stress import stress_gamma
from trialgap.methods.weighting.response_arms import ResponseArm, Step, uses_kernel
from trialgap.methods.weighting.response_checks import (
    Evidence,
    arm_warnings,
    diagnostics_row,
    plan_notes,
    says_little,
    several_roots,
)
from trialgap.methods.weighting.response_designs import (
    fixed_gammas,
    require_identified,
    response_arms,
)
from trialgap.methods.weighting.response_profiles import (
    Z_95,
    arm_curve,
    fit_profile,
    profile_record,
)
from trialgap.methods.weighting.response_resampling import (
    refit_all,
    require_feasible,
    resampled_record,
)
from trialgap.models.response.gamma_profile import SEARCH_LIMIT, GammaProfile
from trialgap.models.response.lockstep import Solving, solve_together, solved

_ESTIMATORS = {
    "ipw": "inverse probability weighting",
    "ipw_normalised": "inverse probability weighting with normalised weights",
    "regression": "imputing each missing outcome by its conditional mean",
    "aipw": "augmented inverse probability weighting",
}


def fit(context: Step) -> Output:
    return solved(_fit(context))


def fit_together(contexts: Sequence[OrRefusal[Step]]) -> list[OrRefusal[Output]]:
    return solve_together(each(_fit, contexts))


def _fit(context: Step) -> Solving[Output]:
    """Each arm's response coefficients, with its profile over γ or its fit in every resample."""
    settings, trial = context.settings, context.trial
    arms = [arm for visit in context.visits() for arm in response_arms(context, visit)]
    if settings.resamples:
        require_feasible(context, len(arms) * len(arms[0].terms))
    fits, profiles, notes = [], [], [note for arm in arms for note in arm.notes]
    for arm in arms:
        require_identified(arm)
        if settings.variance == "profile":
            profile, fitted = fit_profile(arm)
            profiles.append(astuple(profile))
        else:
            roots = yield from arm.roots()
            fitted = roots[0]
            notes += [several_roots(arm, roots)] if len(roots) > 1 else []
        fits.append(fitted)

    def cube(values: Floats, **inner: Any) -> Cube:
        axes = {"visit": [trial.visits[visit] for visit in context.visits()], "arm": trial.arms}
        return Cube(values.reshape(-1, len(trial.arms), *values.shape[1:]), axes | inner)

    original = [a.data.to_original_units(one[None]) for a, one in zip(arms, fits, strict=True)]
    cubes = {"coefficients": cube(np.concatenate(original), term=arms[0].terms)}
    if profiles:
        quantities = [field.name for field in fields(GammaProfile)]
        cubes["gamma_profile"] = cube(np.array(profiles), quantity=quantities, point=None)
    if settings.resamples:
        refits = yield from refit_all(context, arms, fits)
        cubes["replicate_coefficients"] = cube(refits, replicate=None, term=arms[0].terms)
    return Output(cubes, notes=notes)


def planned_assumption(context: Step) -> str:
    return "mar" if all(gamma == 0 for gamma in fixed_gammas(context)) else "mnar"


def estimate(context: Step) -> Output:
    settings, cubes = context.settings, context.earlier.cubes
    assumption = planned_assumption(context)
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
        record, evidence, failures = _record(context, position, arms, fits)
        estimates[context.mean_target(assumption, visit)] = record
        if not (context.explains or settings.gamma_grid):  # a grid may be refused
            continue
        notes += failures
        for index, (arm, fitted) in enumerate(zip(arms, fits, strict=True)):
            replicates = None if record.replicates is None else record.replicates[:, index]
            rows.append(diagnostics_row(arm, fitted[0], evidence[index], replicates))
            notes += arm_warnings(arm, fitted, rows[-1], evidence[index])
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


def stress(context: Step, target: Target) -> Stress:
    visit = context.trial.visits.index(target.visit)
    profiled = context.settings.variance == "profile"
    profiles = _profiles(context, context.visits().index(visit)) if profiled else None
    return stress_gamma(response_arms(context, visit), context.earlier.estimates[target], profiles)


def plausible_coefficients(context: Step) -> tuple[Floats, bool]:
    """The fitted coefficients to simulate from, and whether any γ had to be moved.

    The best γ of a weak instrument is often absurd, so the nearest to 0 in its interval is used.
    """
    coefficients, moved = context.earlier.cubes["coefficients"].values.copy(), False
    for position, visit in enumerate(context.visits()):
        profiles = _profiles(context, position) if context.settings.variance == "profile" else []
        for index, profile in enumerate(profiles):
            if says_little(profile):
                arm = response_arms(context, visit)[index]
                fitted = arm.fit_known(float(np.clip(0.0, *profile.gamma_bounds(Z_95))))
                coefficients[position, index], moved = arm.data.to_original_units(fitted)[0], True
    return coefficients, moved


def describe(context: Step) -> str:
    settings, gammas = context.settings, fixed_gammas(context)
    sentences = [
        "In each arm, the log odds of having an observed outcome were modelled as linear in "
        f"{joined([*settings.covariates, 'the outcome itself'])}."
    ]
    by_arm = zip(context.trial.arms, gammas, strict=True)
    if fixed := [
        f"{number(gamma)} in {context.trial.arm_called(arm)}"
        for arm, gamma in by_arm
        if gamma is not None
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
    return " ".join([*sentences, _describe_inference(context)])


def _describe_inference(context: Step) -> str:
    settings = context.settings
    if any(record.profile is not None for record in context.earlier.estimates.values()):
        return (
            "Tests and intervals were profiled over each estimated gamma, within "
            f"±{SEARCH_LIMIT:g} per SD of the outcome, by the Anderson–Rubin statistic, which "
            "allows for weak instruments. The estimates are those at the best-fitting gamma; their "
            "standard errors only summarise the longer side of each arm's interval."
        )
    sources = {
        "bootstrap": f"{settings.bootstrap} bootstrap replicates of the whole fit, stratified by "
        f"{describe_strata(settings)}",
        "jackknife": "a leave-one-out jackknife of the whole fit",
        "closed_form": "the large-sample formula for a known gamma",
        "profile": "the sandwich formula for a known gamma, corrected for leverage",
    }
    return f"Standard errors came from {sources[settings.variance]}."


def _describe_kernel(context: Step) -> list[str]:
    arms = [arm for arm in response_arms(context, context.visits()[-1]) if not arm.complete]
    kernels = [arm.kernel for arm in arms if arm.kernel.dimensions]
    if not kernels:
        return []
    widths = dict.fromkeys(number(kernel.bandwidth, 2) for kernel in kernels)
    columns = joined([*context.settings.covariates, *context.settings.instruments])
    on = f"the outcome's linear prediction from {columns}" if kernels[0].on_index else columns
    return [f"The Gaussian kernel on {on} had a bandwidth of {joined(list(widths), 'or')} SD."]


def _profiles(context: Step, position: int) -> list[GammaProfile]:
    return [GammaProfile(*own) for own in context.earlier.cubes["gamma_profile"].values[position]]


def _record(
    context: Step, position: int, arms: list[ResponseArm], fits: list[Floats]
) -> tuple[ArmEstimates, Sequence[Evidence], list[Note]]:
    """One visit's estimates, what is known of each arm's γ, and a count of failed replicates."""
    settings = context.settings
    if settings.variance == "profile":
        profiles = _profiles(context, position)
        curves = [arm_curve(*pair) for pair in zip(arms, profiles, strict=True)]
        return profile_record(arms, profiles, curves), profiles, []

    pairs = list(zip(arms, fits, strict=True))
    means = np.concatenate([arm.trial_means(fitted) for arm, fitted in pairs])
    for arm, mean in zip(arms, means, strict=True):
        if arm.binary and not -1e-9 <= mean <= 1 + 1e-9:
            raise FitError(
                f"{arm.where}: `estimator: {settings.estimator}` gives the impossible proportion "
                f"{mean:.4f}. Use `ipw_normalised` or `regression`, which stay between 0 and 1."
            )
    if settings.resamples:
        stored = context.earlier.cubes["replicate_coefficients"].values[position]
        return resampled_record(context, arms, means, stored)
    variances = [arm.variances(fitted)[0] for arm, fitted in pairs]
    record = ArmEstimates(means, np.diag(variances), context.trial.arm_sizes.astype(float))
    return record, [np.empty(0)] * len(arms), []


def _grid_rows(arm: ResponseArm) -> list[dict[str, Any]]:
    """Each γ of the grid is taken as known, so its variance has the closed form."""
    gammas = sorted(arm.settings.gamma_grid)
    fits = arm.fit_at(np.array([arm.per_sd(gamma, "gamma_grid") for gamma in gammas]))
    means, variances = arm.trial_means(fits), arm.variances(fits)
    return [
        {"visit": arm.visit, "arm": arm.label, "gamma": gamma, "estimate": mean, "se": se}
        for gamma, mean, se in zip(gammas, means, np.sqrt(variances), strict=True)
    ]
