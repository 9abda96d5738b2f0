"""`method: tsiatis`: a forward-selected regression in each arm, averaged over all subjects."""

from collections.abc import Sequence
from functools import partial
from itertools import compress

import numpy as np

from trialgap.config.analyses.adjustment_settings import TsiatisSettings
from trialgap.core.arrays import Floats
from trialgap.core.design import Design, aliased_columns
from trialgap.core.errors import ConfigError, listing
from trialgap.core.outputs import Note, Output
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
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
from trialgap.models.forward_selection import ENTRY_LEVEL, second_order, select_forward
from trialgap.models.least_squares import (
    LeastSquaresFit,
    ScaledDesign,
    regression_influence,
    shares,
)

Step = Context[TsiatisSettings]

_MAX_SECOND_ORDER_COLUMNS = 40


def fit(context: Step) -> Output:
    return fit_visits(context, partial(_adjust, context, _candidates(context)))


def estimate(context: Step) -> Output:
    return estimate_visits(context, "mar", context.settings.covariates, own_slopes=True)


def describe(context: Step) -> str:
    settings = context.settings
    centred = "centred " if settings.centre else ""
    products = f", and their {centred}squares and products" if settings.order == 2 else ""
    return (
        "In each arm, a linear regression of the observed outcomes was built by forward selection "
        f"(entry at p < {ENTRY_LEVEL}) from {joined(settings.covariates) or 'no covariates'}"
        f"{products}. The arm's estimate is that regression's mean prediction over all randomised "
        f"subjects (Tsiatis et al.). {describe_variance(settings)}"
    )


def _candidates(context: Step) -> Design:
    design = baseline_design(context.trial, main_effects(context.settings.covariates))
    if context.settings.order == 1:
        return design
    if len(design.names) - 1 > _MAX_SECOND_ORDER_COLUMNS:
        raise ConfigError(
            f"`order: 2` takes at most {_MAX_SECOND_ORDER_COLUMNS} covariate columns, counting "
            f"each level of a factor; there are {len(design.names) - 1}. Use fewer covariates."
        )
    products, pairs = second_order(design.matrix, centre=context.settings.centre)
    names = [f"{design.names[first]}:{design.names[second]}" for first, second in pairs]
    return Design(np.hstack([design.matrix, products]), (*design.names, *names))


def _adjust(context: Step, candidates: Design, visit: int) -> Adjustment:
    trial, members = context.trial, completers(context.trial, visit)
    design = ScaledDesign.of(candidates.matrix)
    arms = [(rows, design.rows(rows), trial.outcome[rows, visit]) for rows in members]

    def select(weights: Floats) -> list[LeastSquaresFit]:
        return [select_forward(own, y, weights.take(rows, axis=1)) for rows, own, y in arms]

    def average(fits: Sequence[LeastSquaresFit], weights: Floats) -> Batch:
        centre = shares(weights) @ design.matrix
        centre[:, 0] = 1.0
        means = [
            np.where(fitted.kept[:, 0], (fitted.coefficients * centre).sum(axis=1), np.nan)
            for fitted in fits
        ]
        coefficients = [design.in_original_units(fitted.coefficients) for fitted in fits]
        return Batch(np.column_stack(means), np.hstack(coefficients))

    ones = np.ones((1, len(trial.subjects)))
    fits = select(ones)
    notes = [*_missing_notes(trial, visit), *unadjusted_notes(candidates)]
    notes += _redundancy_notes(context, visit)
    influence = np.zeros((len(trial.subjects), len(arms)))
    for arm, ((rows, own, outcome), fitted) in enumerate(zip(arms, fits, strict=True)):
        coefficients, chosen = fitted.coefficients[0], own.matrix[:, fitted.kept[0]]
        # The design is centred, so the arm's estimate is the intercept.
        intercept = np.eye(chosen.shape[1], 1)
        residuals = outcome - own.matrix @ coefficients
        influence[:, arm] = design.matrix[:, 1:] @ coefficients[1:] / len(trial.subjects)
        influence[rows, arm] += regression_influence(chosen, residuals, intercept)[:, 0]
        selected = joined([candidates.names[j] for j in np.flatnonzero(fitted.kept[0])[1:]])
        where = f"{trial.arm_called(trial.arms[arm])} at {visit_name(trial.visits[visit])}"
        notes.append(Note(f"Terms selected in {where}: {selected or 'none'}."))
    return Adjustment(
        average(fits, ones),
        [Parameter(arm, "outcome", name) for arm in trial.arms for name in candidates.names],
        lambda weights: average(select(weights), weights),
        influence,
        outcomes_per_coefficient=min(map(len, members)) / design.width,
        cells_per_replicate=design.width**2,
        notes=notes,
    )


def _redundancy_notes(context: Step, visit: int) -> list[Note]:
    """Such columns stay on offer: the sum of two others may serve where both would not enter."""
    trial = context.trial
    design = baseline_design(trial, main_effects(context.settings.covariates))
    if not (aliased := aliased_columns(design.matrix[trial.observed[:, visit]])).any():
        return []
    text = (
        f"At {visit_name(trial.visits[visit])}, each of {listing(compress(design.names, aliased))} "
        "is constant or follows from the other terms among the subjects fitted. The selection "
        "leaves out whichever adds nothing."
    )
    return [Note(text)]


def _missing_notes(trial: Trial, visit: int) -> list[Note]:
    return complete_case_notes(
        trial,
        visit,
        used="used in the regressions",
        others="contribute only their covariates",
        valid_if=(
            "missing completely at random, or missing at random with the selected models right"
        ),
    )
