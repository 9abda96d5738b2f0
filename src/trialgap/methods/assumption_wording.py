"""A plan's `assumptions`, as sentences of a methods paragraph."""

from collections.abc import Iterator

from trialgap.config.analyses.imputation_settings import ByReason, ImputationSettings
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name, joined
from trialgap.methods.intercurrent_events import measured
from trialgap.methods.reference_arms import describe_reference
from trialgap.methods.scenarios import assumptions_named, refers_to_an_arm, scenarios

_MEANINGS = {
    "mar": "subjects go on like similar subjects of their own arm",
    "jump_to_reference": "the mean becomes that of the reference arm at once",
    "copy_reference": "subjects are treated as having been in the reference arm throughout",
    "copy_increments": "the mean changes from then on as it does in the reference arm",
    "last_mean_carried_forward": "the mean stays where it was at the last unaffected visit",
    "return_to_baseline": "outcomes follow the arm's distribution of baseline values",
    "washout": "the reference arm is missing at random and the other arms return to baseline (Liu "
    "et al.; this is not the washout to placebo of diabetes trials)",
    "placebo_washout": "the reference arm is missing at random, and in the other arms an outcome "
    "follows the reference arm's observed outcomes at that visit, given baseline covariates only",
    "retrieved_dropout": "an outcome follows those of the same arm's subjects who had an event and "
    "still had an outcome at that visit, given baseline covariates only",
}


def describe_assumptions(trial: Trial, settings: ImputationSettings) -> list[str]:
    sentences = [
        f"Under {assumption_name(name)}, {_MEANINGS[name]}." for name in assumptions_named(settings)
    ]
    sentences += [_by_reason(one) for one in settings.assumptions if isinstance(one, ByReason)]
    if refers_to_an_arm(settings):
        sentences.append(describe_reference(trial, settings))
    if assumptions_named(settings) != ["mar"]:
        start = "the visit after the last observed one"
        if trial.events is not None:
            start = f"the first visit affected by an intercurrent event, or else from {start}"
        sentences.append(f"Each assumption held from {start}.")
    return [*sentences, *_after_events(trial, settings)]


def _after_events(trial: Trial, settings: ImputationSettings) -> Iterator[str]:
    if any(one.kept_out.any() for one in scenarios(measured(trial), settings)):
        yield (
            "Under assumptions other than missing at random, outcomes kept after an event "
            "were analysed, but left out of the model's fit."
        )


def _by_reason(planned: ByReason) -> str:
    parts = [f"{assumption_name(name)} after {reason}" for reason, name in planned.reasons.items()]
    parts.append(f"{assumption_name(planned.without_event)} after dropout with no recorded event")
    return f"The results labelled “{assumption_name(planned.name)}” assume {joined(parts)}."
