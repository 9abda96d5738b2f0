"""Completed data sets at every visit, around the draws that one occasion's results rest on.

An analysis draws each occasion from its marginal law, so two occasions' draws are independent,
where a subject's outcomes are not. A data set can therefore hold the draws of only one. The other
visits come from the subject's joint law given that draw, under the same fit.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from trialgap.config.analyses.imputation_settings import MultipleImputationSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.outputs import Note
from trialgap.core.wording import joined, visit_name
from trialgap.methods.completed_data import CompletedData, at_each_visit, with_settings
from trialgap.methods.context import Occasion
from trialgap.methods.normal.imputation_models import Models, fit_for_assumptions
from trialgap.methods.normal.impute_stage import stored
from trialgap.methods.normal.imputer import Imputer, imputer_for
from trialgap.methods.scenarios import Scenario
from trialgap.methods.shifts import planned_shifts

_MEANS = (
    "This analysis draws nothing, so there is one data set, of conditional means. It gives the "
    "estimates of means, but no valid standard error, responder rate or quantile."
)
_ONE_FIT = (
    "Every draw comes from one fit of the model, so Rubin's rules would give too small a variance. "
    "Means and rates are averages over the data sets; standard errors come from the bootstrap."
)
_FAILED = "Where `failed` is true there is no score, and the subject counts as no responder."


def completed_scores(models: Models, at: Occasion) -> Iterator[CompletedData]:
    context, trial = models.context, models.context.trial
    everywhere = replace(models, context=with_settings(context, at=list(trial.visits)))
    everywhere = everywhere.knowing(fit_for_assumptions(everywhere))
    missing, shifts = ~trial.observed, planned_shifts(trial, models.settings)
    for scenario in models.scenarios:
        imputers, notes = at_each_visit(
            context, scenario.name, partial(_imputer, everywhere, scenario)
        )
        if "imputed" in context.earlier.cubes:
            values = _drawn(models, imputer_for(models, scenario, at), imputers)
            notes += _about_draws(models, at)
        else:
            values = _marginal_laws(models, imputers, np.zeros(1, np.intp))[0]
            notes.append(Note(_MEANS, warning=True))
        values[:, missing] += shifts[missing]
        values[:, missing & ~np.isin(np.arange(len(trial.visits)), list(imputers))] = np.nan
        values[:, ~missing] = trial.outcome[~missing]
        if trial.failed is None:
            yield CompletedData(scenario.name, values, notes)
        else:
            values[:, trial.failed] = np.nan
            notes.append(Note(_FAILED))
            yield CompletedData(scenario.name, values, notes, {"failed": trial.failed})


def _imputer(models: Models, scenario: Scenario, visit: int) -> Imputer:
    return imputer_for(models, scenario, Occasion(models.trial.visits[visit], (visit,)))


def _marginal_laws(models: Models, imputers: dict[int, Imputer], fits: Ints) -> Floats:
    """(2, fits, subjects, visits): means and standard deviations. Known outcomes have no spread."""
    laws = np.zeros((2, len(fits), *models.trial.outcome.shape))
    laws[0] = np.nan_to_num(models.context.trial.outcome)
    for visit, imputer in imputers.items():
        laws[..., visit][:, :, imputer.roster.missing] = imputer.laws(fits)
    return laws


def _drawn(models: Models, held: Imputer, imputers: dict[int, Imputer]) -> Floats:
    """Draw y freely, then move it by Cov(y, s) / Var(s) times what its s lacks of the stored s."""
    draws, fits = stored(models, held, "imputed"), np.zeros(1, np.intp)
    if isinstance(models.settings, MultipleImputationSettings):
        draws, fits = draws[held.converged], 1 + np.flatnonzero(held.converged)
    means, sds = _marginal_laws(models, imputers, fits)
    # Assumptions share the scores, as they do in the analysis.
    rng = models.context.rng("other visits", held.occasion.label)
    values = rng.standard_normal((len(draws), *means.shape[1:]))
    slopes, waiting = np.zeros(means.shape), np.ones(means.shape[1], dtype=bool)
    for imputer in imputers.values():
        subjects = imputer.roster.missing
        cells = imputer.conditional.correlations(imputer.model[fits], waiting[subjects])
        for members, correlation in cells:
            who = subjects[members]
            values[:, who] = values[:, who] @ np.linalg.cholesky(correlation).mT
            in_occasion = np.isin(np.arange(means.shape[2]), held.occasion.visits)
            slopes[:, who] = sds[:, who] * ((sds[:, who] * in_occasion) @ correlation)
        waiting[subjects] = False
    values, who = means + sds * values, held.roster.missing
    lacking = (draws - held.occasion.of(values[:, who])) / held.occasion.of(slopes[:, who])
    values[:, who] += slopes[:, who] * lacking[..., None]
    return np.asarray(values)


def _about_draws(models: Models, at: Occasion) -> Iterator[Note]:
    if not isinstance(models.settings, MultipleImputationSettings):
        yield Note(_ONE_FIT, warning=True)
    if others := [visit_name(one.label) for one in models.context.occasions() if one != at]:
        yield Note(
            f"These data sets give the results for {visit_name(at.label)} exactly, and those for "
            f"{joined(others)} only within Monte Carlo error: the analysis draws each by itself, "
            "where a data set must keep a subject's visits correlated. Choose with --at.",
            warning=True,
        )
