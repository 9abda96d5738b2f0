"""`method: cox`: hazard ratios, with the log-rank test and a check that they are constant."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from trialgap.config.analyses.event_settings import CoxSettings
from trialgap.config.analyses.imputation_settings import MultipleImputationSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.outputs import Note, Output, Row, Target, table_from_rows
from trialgap.core.trial import Trial
from trialgap.core.wording import joined, p_value
from trialgap.estimation.survival_models import CoxModel
from trialgap.methods.baseline_design import stratum_of
from trialgap.methods.context import Context
from trialgap.methods.follow_up_wording import describe_loss, regressors, small_trial_notes
from trialgap.methods.observed_follow_up import covariates_of, require_determined, with_follow_up
from trialgap.models.risk_sets import log_rank

Step = Context[CoxSettings | MultipleImputationSettings]

_DOUBT = 0.05


def observed_times(trial: Trial) -> Floats:
    """(subjects, 2), as the models take them."""
    return np.column_stack([trial.followed().time, trial.followed().count])


def model_of_hazards(context: Step, rows: Ints) -> tuple[CoxModel, list[Note]]:
    """For the times of the subjects `rows`."""
    trial, strata = context.trial, context.settings.strata
    covariates, notes = covariates_of(context, rows)
    stratum = stratum_of(trial, strata)[rows] if strata else np.zeros(len(rows), np.intp)
    stratum = np.unique(stratum, return_inverse=True)[1]
    model = CoxModel(trial.arm[rows], covariates, stratum, trial.followed().per)
    mixed = np.bincount(stratum, model.arm != model.arm[np.unique(stratum, True)[1]][stratum]) > 0
    if not mixed.all():
        alone = (~mixed[stratum]).sum()
        text = (
            f"{(~mixed).sum()} of {len(mixed)} strata, with {alone} of the subjects, hold one arm "
            "only, and add nothing to the comparison of arms."
        )
        notes.append(Note(text, warning=bool(alone > len(rows) / 10)))
    return model, notes


def fit(context: Step) -> Output:
    """The table `hazard_checks`, of the observed follow-up."""
    trial, rows = context.trial, with_follow_up(context.trial)
    model, values = model_of_hazards(context, rows)[0], observed_times(trial)[rows]
    require_determined(trial, model.single(values))
    checks = list(_checks(trial, model, values))
    notes = list(small_trial_notes(trial))
    if (doubt := checks[-1]["p_value"]) < _DOUBT:
        text = (
            f"The hazard ratio may change over time (p {'= ' * (doubt >= 1e-4)}{p_value(doubt)}), "
            "and the model takes it to be constant. `kaplan_meier` with `{restricted_mean: T}` "
            "does not."
        )
        notes.append(Note(text, warning=True))
    return Output(tables={"hazard_checks": table_from_rows(checks)}, notes=notes)


def estimate(context: Step) -> Output:
    trial, rows = context.trial, with_follow_up(context.trial)
    model, notes = model_of_hazards(context, rows)
    record = model.single(observed_times(trial)[rows])
    return Output(notes=notes, estimates={Target("mar", "hazard", trial.visits[0]): record})


def describe(context: Step) -> str:
    given = joined(["the arm", *context.settings.covariates, *context.settings.strata])
    return f"{describe_model(context)} {describe_loss(context.trial, given)}".strip()


def name_model(context: Step) -> str:
    strata = context.settings.strata
    stratified = f", stratified by {joined(strata)}" * bool(strata)
    return f"a Cox model of {regressors(context)}{stratified}"


def describe_model(context: Step) -> str:
    per = context.trial.followed().per
    test = "Wald's test" if context.settings.covariates else "the log-rank test"
    return (
        f"Hazard ratios are from {name_model(context)}, with Efron's handling of ties and Wald "
        f"intervals. Superiority with no margin is decided by {test}. Each arm's own figure is its "
        f"events per {'unit' if per == 1 else f'{per:g} units'} of time at risk, unadjusted."
    )


def _checks(trial: Trial, model: CoxModel, values: Floats) -> Iterator[Row]:
    def row(test: str, arm: str, versus: str, statistic: float, df: int) -> Row:
        chance = float(special.chdtrc(df, statistic))
        labels = {"test": test, "arm": arm, "versus": versus}
        return labels | {"chi_square": statistic, "df": df, "p_value": chance}

    likelihood = model.likelihood(values[None], np.ones((1, len(values))))
    control, *others = model.in_arm.T
    for arm, members in zip(trial.arms[1:], others, strict=True):
        excess, variance = (float(part[0]) for part in log_rank(likelihood.sets, members, control))
        yield row("log_rank", arm, trial.arms[0], excess**2 / variance if variance else np.nan, 1)
    drift = likelihood.drift(likelihood.fit().parameters, len(others))
    yield row("proportional_hazards", "", "", drift, len(others))
