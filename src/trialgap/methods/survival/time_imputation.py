"""`method: multiple_imputation` on a time to event, as Jackson et al. (2014).

Jump to reference is that of Atkinson et al. (2019), on the same Cox model.
"""

import numpy as np

from trialgap.config.analyses.estimand_settings import labelled
from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import FitError
from trialgap.core.limits import require_room
from trialgap.core.outputs import Cube, Note, Output, Target
from trialgap.estimation.analysis_model import AnalysisModel
from trialgap.estimation.one_pass_model import batches
from trialgap.imputation.event_draws import event_times, subject_weights
from trialgap.methods import lost_follow_up
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.completed_follow_up import completed_follow_up
from trialgap.methods.context import Occasion, Stress
from trialgap.methods.follow_up_wording import describe_imputation
from trialgap.methods.lost_follow_up import Assumed, Step
from trialgap.methods.survival import cox
from trialgap.methods.survival.curve_estimands import AtTime, model_of_curves


def fit(context: Step) -> Output:
    """Each imputation's log hazard ratios, what the covariates add to them, and baseline hazard."""
    lost_follow_up.require_imputable(context)
    trial, lost = context.trial, context.trial.followed().lost
    observed, values = cox.fit(context), cox.observed_times(trial)[None]
    model, _ = cox.model_of_hazards(context, np.arange(len(lost)))

    def refit(weights: Floats) -> tuple[Floats, Floats]:
        likelihood = model.likelihood(values, weights)
        coefficients = likelihood.fit().parameters
        return coefficients, likelihood.cumulative_hazard(coefficients)

    times = model.likelihood(values, np.ones(1)).sets.times
    require_room(context.settings.imputations * times.size, "imputations or strata")
    weights = subject_weights(trial.arm, context.settings.imputations, context.rng("parameters"))
    refits = [refit(weights[rows]) for rows in batches(len(weights), max(len(lost), times.size))]
    coefficients, hazard = map(np.concatenate, zip(*refits, strict=True))
    if np.isnan(coefficients).any():
        raise FitError("the imputation model did not converge. Use fewer covariates or strata.")
    ratios, slopes = np.split(np.pad(coefficients, [(0, 0), (1, 0)]), [len(trial.arms)], axis=1)
    subjects, slots = lost_follow_up.lost_subjects(context), {"stratum": None, "slot": None}
    effects = slopes @ model.covariates[lost].T
    cubes = {
        "log_hazard_ratios": Cube(ratios, {"imputation": None, "arm": trial.arms}),
        "covariate_effects": Cube(effects, {"imputation": None, "subject": subjects}),
        "strata": Cube(model.stratum[lost], {"subject": subjects}),
        "event_times": Cube(times, slots),
        "baseline_hazards": Cube(hazard, {"imputation": None, **slots}),
    }
    return observed + Output(cubes)


def impute(context: Step) -> Output:
    """How much baseline hazard passes, from each subject's loss until their event."""
    lost, cubes = context.trial.followed().lost, context.earlier.cubes
    effects = cubes["covariate_effects"].values
    luck = context.rng("times").standard_exponential(effects.shape)

    def waits(assumed: Assumed) -> Floats:
        ratios = cubes["log_hazard_ratios"].values[:, assumed.after[lost]]
        return np.asarray(luck * np.exp(-ratios - effects))

    return Output({"waits": lost_follow_up.by_assumption(context, waits)})


def completed(context: Step, assumption: str, shifts: Floats) -> Floats:
    """(imputations, subjects, 2): times and events, with nobody lost."""
    follow_up, cubes = context.trial.followed(), context.earlier.cubes
    lost = follow_up.lost
    waits = lost_follow_up.drawn_under(context, "waits", assumption) * np.exp(-shifts[lost])
    stored = (cubes[name].values for name in ("event_times", "baseline_hazards", "strata"))
    times, hazard, stratum = stored
    drawn, end = event_times(times, hazard, stratum, follow_up.time[lost], waits), follow_up.planned
    values = np.tile(cox.observed_times(context.trial), (len(waits), 1, 1))
    values[:, lost] = np.stack([np.minimum(drawn, end[lost]), drawn <= end[lost]], axis=-1)
    return values


def models_of_times(context: Step, rows: Ints) -> tuple[dict[str, AnalysisModel], list[Note]]:
    """By estimand, for the completed times of the subjects `rows`."""
    models, notes = dict[str, AnalysisModel](), list[Note]()
    for label, estimand in labelled(context.settings.estimands):
        if isinstance(estimand, AtTime):
            models[label] = model_of_curves(context.trial, estimand, rows)
        else:
            models["hazard"], notes = cox.model_of_hazards(context, rows)
    return models, notes


def estimate(context: Step) -> Output:
    models, notes = models_of_times(context, context.rows)
    return lost_follow_up.pooled_estimates(context, completed, models, notes)


def stress(context: Step, target: Target) -> Stress:
    models, _ = models_of_times(context, context.rows)
    return lost_follow_up.delta_stress(context, target, completed, models[target.estimand])


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    return list(completed_follow_up(context, completed))


def describe(context: Step) -> str:
    model = (
        f"Event times were drawn from {cox.name_model(context)}, given that the subject had no "
        "event while followed (Jackson et al., 2014). Each imputation refitted that model with "
        "weights from the Bayesian bootstrap within arms."
    )
    from_curves = [isinstance(one, AtTime) for one in context.settings.estimands]
    curves = (
        "Shares without an event and restricted means are those of each arm's Kaplan–Meier curve, "
        "with Greenwood's variance. A share has Wilson's interval at its effective sample size, "
        "and a difference of shares Newcombe's."
    )
    sentences = [describe_imputation(context, model)]
    sentences += [cox.describe_model(context)] * (not all(from_curves))
    return " ".join(sentences + [curves] * any(from_curves))
