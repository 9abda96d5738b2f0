"""`method: koch`: nonparametric analysis of covariance, for the complete cases.

With D the stacked differences between each arm's covariate means and the control's, the arms'
means are Ȳ − Cov(Ȳ, D) Var(D)⁻¹ D. Randomisation gives D a mean of zero, so no model is needed.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from trialgap.config.analyses.adjustment_settings import KochSettings
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import without_aliased
from trialgap.core.errors import DataError
from trialgap.core.outputs import Note, Output
from trialgap.core.terms import main_effects
from trialgap.core.wording import joined, visit_name
from trialgap.methods.baseline_design import baseline_design, completers
from trialgap.methods.context import Context
from trialgap.methods.observed.completers import complete_case_notes, unadjusted_notes
from trialgap.methods.visit_fits import (
    Adjustment,
    Batch,
    Parameter,
    describe_variance,
    estimate_visits,
    fit_visits,
)
from trialgap.models.least_squares import ScaledDesign, independent_columns, shares, solve_kept

Step = Context[KochSettings]


class _Solution(NamedTuple):
    unadjusted: Floats
    """(replicates, arms)"""
    differences: Floats
    """(replicates, entries of D)"""
    slopes: Floats
    """(replicates, arms, entries of D)"""
    kept: Bools
    """(replicates, entries of D): false where earlier entries determine this one."""


def fit(context: Step) -> Output:
    return fit_visits(context, partial(_adjust, context))


def planned_assumption(context: Step) -> str:
    return "mcar"


def estimate(context: Step) -> Output:
    return estimate_visits(context, planned_assumption(context), context.settings.covariates)


def describe(context: Step) -> str:
    covariates = joined(context.settings.covariates) or "none"
    return (
        "The arms' means, among the subjects with an observed outcome, were corrected for chance "
        f"differences in the covariates ({covariates}) by Koch's nonparametric analysis of "
        f"covariance. {describe_variance(context.settings)}"
    )


def _adjust(context: Step, visit: int) -> Adjustment:
    trial = context.trial
    covariates, left_out = without_aliased(
        baseline_design(trial, main_effects(context.settings.covariates)),
        trial.observed[:, visit],
        f"At {visit_name(trial.visits[visit])}",
    )
    names, members = covariates.names[1:], completers(trial, visit)
    design = ScaledDesign.of(covariates.matrix)
    arms = [(design.rows(rows), trial.outcome[rows, visit]) for rows in members]
    room = sum(sorted(map(len, members))[:2]) - 2
    if room <= len(names):
        raise DataError(
            f"visit {trial.visits[visit]!r}: two arms have only {room + 2} outcomes between them, "
            f"too few to adjust for {len(names)} terms. Use fewer covariates."
        )
    units = np.tile(design.scales[1:], len(arms) - 1)

    plain = _solve(arms, [np.ones((1, len(rows))) for rows in members])

    def refit(weights: Floats) -> Batch:
        found = _solve(arms, [weights.take(rows, axis=1) for rows in members])
        means = found.unadjusted - (found.slopes @ found.differences[:, :, None])[:, :, 0]
        slopes = (found.slopes / units).reshape(len(weights), -1)
        lost = np.any(plain.kept & ~found.kept, axis=1)
        events = {"lost a covariate and were fitted without it": lost}
        return Batch(means, np.hstack([found.unadjusted, slopes]), events)

    notes = [*complete_case_notes(trial, visit), *left_out, *unadjusted_notes(covariates)]
    if dropped := [
        name for j, name in enumerate(names) if not plain.kept[0, j :: len(names)].all()
    ]:
        text = f"Within arms, {joined(dropped)} did not vary or repeated other covariates"
        notes.append(
            Note(f"{text} at {visit_name(trial.visits[visit])}, and so was left out.", warning=True)
        )

    return Adjustment(
        refit(np.ones((1, len(trial.subjects)))),
        [Parameter(arm, "mean", "unadjusted") for arm in trial.arms]
        + [
            Parameter(arm, f"imbalance of {other}", name)
            for arm in trial.arms
            for other in trial.arms[1:]
            for name in names
        ],
        refit,
        _influence(trial.arm.size, members, arms, plain.slopes[0]),
        outcomes_per_coefficient=room / (len(names) + 1),
        cells_per_replicate=(len(arms) * design.width) ** 2,
        notes=notes,
    )


def _influence(
    subjects: int,
    members: Sequence[Ints],
    arms: Sequence[tuple[ScaledDesign, Floats]],
    slopes: Floats,
) -> Floats:
    """With the slopes held fixed, which gives Koch's own variance formula."""
    by_arm = slopes.reshape(len(arms), len(arms) - 1, -1)
    by_arm = np.concatenate([-by_arm.sum(axis=1, keepdims=True), by_arm], axis=1)
    influence = np.zeros((subjects, len(arms)))
    for arm, (rows, (own, outcome)) in enumerate(zip(members, arms, strict=True)):
        parts = -own.matrix[:, 1:] @ by_arm[:, arm].T
        parts[:, arm] += outcome - outcome[0]
        influence[rows] = (parts - parts.mean(axis=0)) / len(rows)
    return influence


def _solve(arms: Sequence[tuple[ScaledDesign, Floats]], weights: Sequence[Floats]) -> _Solution:
    summaries = [_summarise(*arm, counts) for arm, counts in zip(arms, weights, strict=True)]
    outcome_means, centres, variances, covariances = zip(*summaries, strict=True)
    others, width = len(arms) - 1, centres[0].shape[1]
    differences = np.hstack([centre - centres[0] for centre in centres[1:]])
    variance = np.tile(variances[0], (1, others, others))
    covariance = np.zeros((*differences.shape, len(arms)))
    covariance[:, :, 0] = -np.tile(covariances[0], others)
    for arm in range(1, len(arms)):
        block = slice((arm - 1) * width, arm * width)
        variance[:, block, block] += variances[arm]
        covariance[:, block, arm] = covariances[arm]
    kept = independent_columns(variance * min(len(outcome) for _, outcome in arms))
    slopes = solve_kept(variance, covariance, kept).transpose(0, 2, 1)
    return _Solution(np.column_stack(outcome_means), differences, slopes, kept)


def _summarise(
    design: ScaledDesign, outcome: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """One arm's Ȳ and X̄, with Var(X̄) and Cov(X̄, Ȳ). Ȳ is NaN with fewer than two subjects."""
    counts, weights = weights.sum(axis=1), shares(weights)
    moments = design.cross_products(weights)
    with_outcome = weights @ (design.matrix * (outcome - outcome[0])[:, None])
    centres, df = moments[:, 0, 1:], np.maximum(counts - 1, 1)[:, None]
    variance = (moments[:, 1:, 1:] - centres[:, :, None] * centres[:, None, :]) / df[:, None]
    covariance = (with_outcome[:, 1:] - centres * with_outcome[:, :1]) / df
    means = np.where(counts > 1, with_outcome[:, 0] + outcome[0], np.nan)
    return means, centres, variance, covariance
