"""`method: multiple_imputation` on a count, as Keene, Roger, Hartley and Kenward (2014)."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.core.limits import MAX_COUNT
from trialgap.core.outputs import Cube, Output, Target
from trialgap.imputation.event_draws import frailties, poisson_quantile, posterior_draws
from trialgap.methods import lost_follow_up
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.completed_follow_up import completed_follow_up
from trialgap.methods.context import Occasion, Stress
from trialgap.methods.counts import negative_binomial
from trialgap.methods.counts.negative_binomial import describe_model, model_of_counts
from trialgap.methods.follow_up_wording import describe_imputation, regressors
from trialgap.methods.lost_follow_up import Assumed, Step


def fit(context: Step) -> Output:
    """Each imputation's log rate in each arm, what the covariates add to it, and dispersion."""
    lost_follow_up.require_imputable(context)
    trial, follow_up = context.trial, context.trial.followed()
    observed = negative_binomial.fit(context)
    model, _ = model_of_counts(context, np.arange(len(trial.arm)), completed=False)
    found = model.parameters(follow_up.count[None], np.ones((1, 1)))
    count, rng = context.settings.imputations, context.rng("parameters")
    coefficients, dispersion = posterior_draws(found, count, rng)
    levels, slopes = np.split(coefficients, [len(trial.arms)], axis=1)
    by_subject = {"imputation": None, "subject": lost_follow_up.lost_subjects(context)}
    cubes = {
        "log_rates": Cube(levels, {"imputation": None, "arm": trial.arms}),
        "covariate_effects": Cube(slopes @ model.covariates[follow_up.lost].T, by_subject),
        "dispersions": Cube(dispersion, {"imputation": None}),
    }
    return observed + Output(cubes)


def impute(context: Step) -> Output:
    """The events to expect in each subject's lost time, given their own count."""
    follow_up, cubes = context.trial.followed(), context.earlier.cubes
    lost, effects = follow_up.lost, cubes["covariate_effects"]
    seen, end = (times[lost] / follow_up.per for times in (follow_up.time, follow_up.planned))

    def expected(assumed: Assumed) -> Floats:
        before, after = (
            np.exp(cubes["log_rates"].values[:, arm[lost]] + effects.values) for arm in assumed
        )
        dispersion, rng = cubes["dispersions"].values[:, None], context.rng("frailties")
        own = frailties(follow_up.count[lost], before * seen, dispersion, rng)
        return np.asarray(own * after * (end - seen))

    chances = Cube(context.rng("counts").random(effects.values.shape), effects.axes)
    return Output({"expected": lost_follow_up.by_assumption(context, expected), "chances": chances})


def completed(context: Step, assumption: str, shifts: Floats) -> Floats:
    """(imputations, subjects): the counts in each subject's completed time."""
    follow_up = context.trial.followed()
    expected = lost_follow_up.drawn_under(context, "expected", assumption)
    expected = expected * np.exp(shifts[follow_up.lost])
    if (expected > MAX_COUNT).any():
        raise FitError(
            f"over {MAX_COUNT:,} events would be imputed for one subject. Check that `planned` is "
            "in the unit of the exposure, and use a smaller delta or fewer covariates."
        )
    counts = np.tile(follow_up.count, (len(expected), 1))
    counts[:, follow_up.lost] += poisson_quantile(context.earlier.cubes["chances"].values, expected)
    return counts


def estimate(context: Step) -> Output:
    model, notes = model_of_counts(context, context.rows, completed=True)
    return lost_follow_up.pooled_estimates(context, completed, {"rate": model}, notes)


def stress(context: Step, target: Target) -> Stress:
    model, _ = model_of_counts(context, context.rows, completed=True)
    return lost_follow_up.delta_stress(context, target, completed, model)


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    return list(completed_follow_up(context, completed))


def describe(context: Step) -> str:
    model = (
        f"Events were drawn from a negative binomial model of {regressors(context)}, given the "
        "subject's own count and exposure (Keene et al., 2014). Each imputation drew that model's "
        "parameters from their large-sample posterior."
    )
    return f"{describe_imputation(context, model)} {describe_model(context)}"
