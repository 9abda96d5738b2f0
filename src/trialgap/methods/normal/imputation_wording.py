"""The parts of a methods paragraph that do not depend on the method."""

from collections.abc import Iterator

from trialgap.config.analyses.estimand_settings import (
    DistributionEstimand,
    EstimandSettings,
    QuantileEstimand,
    ResponderEstimand,
    labelled,
)
from trialgap.config.analyses.imputation_settings import ByReason, ImputationSettings
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name, estimand_name, joined, sentence_case
from trialgap.methods.context import Context
from trialgap.methods.normal.mean_model import describe_model
from trialgap.methods.normal.scenarios import (
    assumptions_named,
    refers_to_an_arm,
    scenarios,
)
from trialgap.methods.normal.shifts import describe_shift, rules_of

_MEANINGS = {
    "mar": "subjects go on like similar subjects of their own arm",
    "jump_to_reference": "the mean becomes that of the reference arm at once",
    "copy_reference": "subjects are treated as having been in the reference arm throughout",
    "copy_increments": "the mean changes from then on as it does in the reference arm",
    "last_mean_carried_forward": "the mean stays where it was at the last unaffected visit",
    "return_to_baseline": "outcomes follow the arm's distribution of baseline values",
    "washout": "the reference arm is missing at random and the other arms return to baseline",
}
_SCALES = {
    "value": "the score itself",
    "change": "the change from baseline",
    "relative_change": "the change relative to baseline",
}


def scale_name(trial: Trial, scale: str) -> str:
    return _SCALES.get(
        scale, "the change from baseline" if trial.change_from_baseline else "the outcome"
    )


def describe_imputation(context: Context[ImputationSettings], method: str, variance: str) -> str:
    """The paragraph, given a sentence on how values were imputed and some on the variance."""
    trial, settings = context.trial, context.settings
    sentences = [
        "A multivariate normal model was fitted to the observed outcomes.",
        describe_model(context.earlier, trial, settings.model, settings.covariates),
        method,
        *_assumptions(trial, settings),
        *_after_events(trial, settings),
    ]
    if rules := rules_of(settings):
        shifts = joined([describe_shift(rule) for rule in rules])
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


def _assumptions(trial: Trial, settings: ImputationSettings) -> list[str]:
    sentences = [
        f"Under {assumption_name(name)}, {_MEANINGS[name]}." for name in assumptions_named(settings)
    ]
    sentences += [_by_reason(one) for one in settings.assumptions if isinstance(one, ByReason)]
    if refers_to_an_arm(settings):
        arm = trial.arm_index(settings.reference or trial.arms[0], "reference")
        sentences.append(f"The reference arm was {trial.arms[arm]}.")
    if assumptions_named(settings) != ["mar"]:
        start = "the visit after the last observed one"
        if trial.events is not None:
            start = f"the first visit affected by an intercurrent event, or else from {start}"
        sentences.append(f"Each assumption held from {start}.")
    return sentences


def _after_events(trial: Trial, settings: ImputationSettings) -> Iterator[str]:
    if any(one.kept_out.any() for one in scenarios(trial, settings)):
        yield (
            "Under assumptions other than missing at random, outcomes kept after an event "
            "were analysed, but left out of the model's fit."
        )


def _by_reason(planned: ByReason) -> str:
    parts = [f"{assumption_name(name)} after {reason}" for reason, name in planned.reasons.items()]
    parts.append(f"{assumption_name(planned.without_event)} after dropout with no recorded event")
    return f"The results labelled “{assumption_name(planned.name)}” assume {joined(parts)}."


def _estimand(
    trial: Trial, settings: ImputationSettings, label: str, planned: EstimandSettings
) -> str:
    if isinstance(planned, ResponderEstimand):
        rule, side = planned.responder, "least" if trial.higher_is_better else "most"
        return (
            f"The estimand “{estimand_name(label)}” is the unadjusted share of subjects in whom "
            f"{scale_name(trial, rule.scale)} was at {side} {rule.threshold:g}."
        )
    if isinstance(planned, QuantileEstimand):
        scale = scale_name(trial, planned.quantile.scale)
        return f"The {estimand_name(label)} is that of {scale}, unadjusted."
    if isinstance(planned, DistributionEstimand):
        scale = scale_name(trial, planned.distribution.scale)
        return f"{sentence_case(scale)} is also shown as a whole distribution."
    if settings.adjust == "none" or not settings.covariates:
        return "Means are unadjusted."
    slopes = "common slopes" if settings.adjust == "ancova" else "separate slopes in each arm"
    return (
        f"Means were adjusted for {joined(settings.covariates)} by analysis of covariance with "
        f"{slopes}, averaging each arm's predictions over all subjects."
    )
