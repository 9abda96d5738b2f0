"""The same claim in its endpoint's sensitivity analyses, and the scenarios that these make."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from trialgap.analysis.claims import Claim
from trialgap.analysis.quantities import Step, quantity_of
from trialgap.config.analyses.estimand_settings import QuantileEstimand, ResponderEstimand, labelled
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Target

PLANNED = "planned"


class Scenario(NamedTuple):
    assumption: str
    """With ` + delta` where imputed values are shifted."""
    analysis: str = ""
    """Empty for the first analysis that offers a claim this assumption."""

    @property
    def name(self) -> str:
        return f"{self.assumption} ({self.analysis})" if self.analysis else self.assumption


def counterparts(claim: Claim, sensitivity: Sequence[Step]) -> Iterator[Claim]:
    """The claim under its own analysis's other assumptions, and then in each of these."""
    planned = claim.question.target
    meaning = _meaning(claim.analysis, planned.estimand)
    for analysis in (claim.analysis, *sensitivity):
        by_assumption: dict[str, Target] = {}
        for target in analysis.earlier.estimates:
            if target.visit == planned.visit and _meaning(analysis, target.estimand) == meaning:
                by_assumption.setdefault(target.assumption, target)
        if analysis is claim.analysis:
            del by_assumption[planned.assumption]
        for target in by_assumption.values():
            found = replace(
                claim, analysis=analysis, question=replace(claim.question, target=target)
            )
            if _can_answer(found):
                yield found


def scenarios_of(
    claims: Mapping[str, Claim], others: Mapping[str, Sequence[Claim]]
) -> dict[str, dict[str, Claim]]:
    """By scenario, the claims that have a result in it. `others` has each one's counterparts."""
    offers = {name: _by_scenario(others[name]) for name in claims}
    scenarios = {PLANNED: dict(claims)}
    for scenario in dict.fromkeys(one for own in offers.values() for one in own):
        usual = Scenario(scenario.assumption)
        scenarios[scenario.name] = {
            name: claim
            for name, own in offers.items()
            if (claim := own.get(scenario) or own.get(usual)) is not None
        }
    return scenarios


def is_shifted(analysis: Step) -> bool:
    """Whether a delta moves its imputed values."""
    delta = getattr(analysis.settings, "delta", {})
    return any(delta.values() if isinstance(delta, dict) else (one.shift for one in delta))


def _by_scenario(claims: Sequence[Claim]) -> dict[Scenario, Claim]:
    """A later analysis with the same assumption adds a scenario, and renames none."""
    found: dict[Scenario, Claim] = {}
    for claim in claims:
        scenario = Scenario(
            claim.question.target.assumption + " + delta" * is_shifted(claim.analysis)
        )
        if scenario in found or scenario.name == PLANNED:
            scenario = scenario._replace(analysis=claim.analysis.name)
        found[scenario] = claim
    return found


def _meaning(analysis: Step, estimand: str) -> object:
    """What an estimand is, whatever it is called: two `responder` rates may differ in threshold."""
    planned = dict(labelled(getattr(analysis.settings, "estimands", []))).get(estimand)
    as_analysed = {"outcome": analysis.trial.scale}
    match planned:
        case ResponderEstimand(responder=rate):
            return "responder", rate.threshold, as_analysed.get(rate.scale, rate.scale)
        case QuantileEstimand(quantile=quantile):
            return "quantile", quantile.level, as_analysed.get(quantile.scale, quantile.scale)
    return estimand


def _can_answer(claim: Claim) -> bool:
    """Not every analysis model gives every measure."""
    question = claim.question
    quantity = quantity_of(claim.analysis, question.target.estimand)
    if question.comparison.measure not in quantity.measures:
        return False
    if claim.three_arm is not None and quantity.measures[0] in quantity.modelled:
        return False
    try:
        claim.record()
    except TrialgapError:
        return False
    return True
