"""The imputation methods' notes, and the parts of a methods paragraph that they share."""

from collections.abc import Sequence
from dataclasses import replace

from trialgap.config.analyses.estimand_settings import (
    DistributionEstimand,
    EstimandSettings,
    QuantileEstimand,
    ResponderEstimand,
    labelled,
)
from trialgap.config.analyses.imputation_settings import (
    ImputationSettings,
    MultipleImputationSettings,
)
from trialgap.core.labels import counted
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name, estimand_name, joined, sentence_case
from trialgap.methods.assumption_wording import describe_assumptions
from trialgap.methods.context import Context
from trialgap.methods.normal.fitted_model import describe_model
from trialgap.methods.planned_model import describe_means, describe_rates
from trialgap.methods.scenarios import (
    Scenario,
    assumptions_named,
)
from trialgap.methods.shifts import describe_shift, rules_of

ADVICE = "Use fewer covariates, merge rare levels, or list a simpler `model.covariance` too."

_SCALES = {
    "value": "the score itself",
    "change": "the change from baseline",
    "relative_change": "the change relative to baseline",
    "percent_change": "the percent change from baseline",
}


def scale_name(trial: Trial, scale: str) -> str:
    if scale == "outcome":
        return _SCALES[trial.scale] if trial.change_from_baseline else "the outcome"
    return _SCALES[scale]


def about_scenarios(sharing: Sequence[Scenario], notes: Sequence[Note]) -> list[Note]:
    """Notes on a model that leaves outcomes out must say which results rest on it."""
    if not sharing[0].kept_out.any():
        return list(notes)
    names = joined([f"“{assumption_name(one.name)}”" for one in sharing])
    return [
        replace(note, text=f"In the results for {names}, {note.text[0].lower()}{note.text[1:]}")
        for note in notes
    ]


def baseline_carried(count: int) -> Note:
    who = f"{counted(count, 'subject')} with no visit before their event or dropout"
    return Note(f"Under last mean carried forward, the baseline is carried forward for {who}.")


def describe_imputation(context: Context[ImputationSettings], method: str, variance: str) -> str:
    """The paragraph, given a sentence on how values were imputed and some on the variance."""
    trial, settings = context.trial, context.settings
    sentences = [
        "A multivariate normal model was fitted to the observed outcomes.",
        describe_model(context.earlier, trial, settings.model, settings.covariates),
        method,
        *describe_assumptions(trial, settings),
    ]
    if rules := rules_of(settings):
        shifts = joined([describe_shift(trial, rule) for rule in rules])
        sentences.append(f"Imputed values were then shifted by {shifts}.")
    sentences += [_estimand(trial, settings, *pair) for pair in labelled(settings.estimands)]
    return " ".join([*sentences, variance])


def variance_meaning(settings: ImputationSettings, *, anchored: bool) -> str:
    """What kind of variance this is, where the two kinds differ."""
    if assumptions_named(settings) == ["mar"]:
        return ""
    if anchored:
        return (
            " Under reference-based assumptions Rubin's variance is information-anchored: it "
            "loses about as much information to missing outcomes as under MAR, and exceeds the "
            "estimator's variance over repeated trials. Both kinds are in accepted use."
        )
    return (
        " This is the estimator's variance over repeated trials. Under reference-based assumptions "
        "it is smaller than Rubin's information-anchored variance. Both kinds are in accepted use."
    )


def _estimand(
    trial: Trial, settings: ImputationSettings, label: str, planned: EstimandSettings
) -> str:
    if isinstance(planned, ResponderEstimand):
        rule, side = planned.responder, "least" if trial.higher_is_better else "most"
        midway = " Where scores come in steps, imputed values were cut midway between two."
        return (
            f"The estimand “{estimand_name(label)}” is the share of subjects in whom "
            f"{scale_name(trial, rule.scale)} was at {side} {rule.threshold:g}."
            f"{midway * (rule.cut == 'midway')} {describe_rates(settings)}"
        )
    if isinstance(planned, QuantileEstimand):
        scale = scale_name(trial, planned.quantile.scale)
        return f"The {estimand_name(label)} is that of {scale}, unadjusted."
    if isinstance(planned, DistributionEstimand):
        scale = scale_name(trial, planned.distribution.scale)
        return f"{sentence_case(scale)} is also shown as a whole distribution."
    own = settings.model.by_arm != "none" and isinstance(settings, MultipleImputationSettings)
    return describe_means(settings, own_variances=own)
