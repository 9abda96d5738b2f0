"""`method: negative_binomial`: the rates of events in the follow-up that was observed."""

import math
from collections.abc import Iterator

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.outputs import Note, Output, Target, table_from_rows
from trialgap.core.trial import Trial
from trialgap.core.wording import joined, number, percent
from trialgap.estimation.rate_model import RateModel
from trialgap.methods.context import Context
from trialgap.methods.follow_up_wording import describe_loss, regressors, small_trial_notes
from trialgap.methods.observed_follow_up import covariates_of, require_determined, with_follow_up

Step = Context[AnalysisSettings]

_LEAST_SHARE = 0.9
"""A standard error this much too small takes a one-sided level of 2.5% to 3.9%."""


def model_of_counts(context: Step, rows: Ints, *, completed: bool) -> tuple[RateModel, list[Note]]:
    """For the counts of the subjects `rows`, in their observed or their `completed` exposure."""
    follow_up = context.trial.followed()
    exposure = (follow_up.completed_time if completed else follow_up.time) / follow_up.per
    covariates, notes = covariates_of(context, rows)
    arm = context.trial.arm[rows]
    return RateModel(arm, covariates, exposure[rows], residual_df=completed), notes


def fit(context: Step) -> Output:
    """The table `dispersion`."""
    trial, rows = context.trial, with_follow_up(context.trial)
    model, _ = model_of_counts(context, rows, completed=False)
    counts = trial.followed().count[rows]
    require_determined(trial, model.single(counts))
    found = model.parameters(counts[None], np.ones((1, len(rows))))
    k, se = float(found.parameters[0, -1]), math.sqrt(found.covariance[0, -1, -1])
    understated = model.against_sandwich(counts, found.parameters[0])
    if k > 0:
        text = (
            f"The dispersion k is {number(k)} (SE {number(se)}): an observed count with mean μ has "
            "variance μ + kμ²."
        )
    else:
        se = math.nan
        text = "The counts vary no more than Poisson's law allows, so the dispersion is 0."
    return Output(
        tables={"dispersion": table_from_rows([{"estimate": k, "se": se}])},
        notes=[Note(text), *small_trial_notes(trial), *_spread_notes(trial, understated)],
    )


def _spread_notes(trial: Trial, understated: Floats) -> Iterator[Note]:
    if understated.min() < _LEAST_SHARE:
        pair = np.unravel_index(understated.argmin(), understated.shape)
        text = (
            "The arms may not share one dispersion, as this model assumes: for "
            f"{joined([trial.arm_called(trial.arms[arm]) for arm in pair])} its standard error is "
            f"{percent(1 - understated.min())} below what the counts' own spread gives. Its "
            "intervals and tests may then be too confident."
        )
        yield Note(text, warning=True)


def estimate(context: Step) -> Output:
    trial, rows = context.trial, with_follow_up(context.trial)
    model, notes = model_of_counts(context, rows, completed=False)
    record = model.single(trial.followed().count[rows])
    return Output(notes=notes, estimates={Target("mar", "rate", trial.visits[0]): record})


def describe(context: Step) -> str:
    given = ["the arm", *context.settings.covariates, "the subject's own count"]
    loss = describe_loss(context.trial, joined(given))
    return f"{describe_model(context)} {loss}".strip()


def describe_model(context: Step) -> str:
    per = context.trial.followed().per
    return (
        f"Counts were regressed on {regressors(context)} by negative binomial regression, with the "
        "log of exposure as an offset. Standard errors are from the joint observed information of "
        "the coefficients and the dispersion. Each arm's rate is its mean prediction over all "
        f"subjects, per {'unit' if per == 1 else f'{per:g} units'} of exposure."
    )
