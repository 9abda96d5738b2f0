"""A family's hypotheses, each resolved to one test of one analysis. That needs no fit."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from trialgap.analysis.comparisons import planned_record
from trialgap.analysis.quantities import Step
from trialgap.analysis.questions import Question, answer, questions_of, targets_of
from trialgap.analysis.three_arm_answers import answer_three_arm, three_arm_questions
from trialgap.config.analyses.estimand_settings import DistributionEstimand, labelled
from trialgap.config.multiplicity_settings import Family, Hypothesis, assumptions_listed
from trialgap.config.three_arm_settings import ThreeArmTest
from trialgap.core.errors import ConfigError, TrialgapError, listing
from trialgap.core.labels import as_label, find_label
from trialgap.core.outputs import Output, Row, Target
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import joined
from trialgap.hypotheses.differences import Decision
from trialgap.methods.context import load_method, sole_assumption

_ONE_STATISTIC = ("superiority", "non_inferiority", "trend")
_MEAN_OF = {"binary": "proportion", "count": "rate", "time_to_event": "hazard"}


@dataclass(frozen=True)
class Claim:
    """A question, put to one analysis."""

    analysis: Step
    question: Question
    three_arm: ThreeArmTest | None = None

    def labels(self) -> dict[str, str]:
        """By each key with which a hypothesis can pick it."""
        question, comparison = self.question, self.question.comparison
        numbers = {"margin": question.margin, "retention": question.retention}
        return {
            **question.target._asdict(),
            "test": question.test,
            "arm": comparison.arm,
            "versus": comparison.versus,
            "measure": comparison.measure,
            **{key: as_label(0 if math.isnan(value) else value) for key, value in numbers.items()},
        }

    def source(self) -> Row:
        """Its columns in a family's tables."""
        return {
            "analysis": self.analysis.name,
            "endpoint": self.analysis.trial.endpoint,
            **self.labels(),
            "margin": self.question.margin,
            "retention": self.question.retention,
        }

    def record(self) -> ArmEstimates:
        return planned_record(self.analysis, self.question.target, self.question.comparison.measure)

    def at_level(self, alpha: float) -> "Claim":
        return replace(self, question=replace(self.question, alpha=alpha))

    def decider(self) -> Callable[[ArmEstimates], Decision]:
        """Retention is claimed only with assay sensitivity, so it is the weaker of the two."""
        question = self.question
        if self.three_arm is None:
            return lambda record: answer(question, self.analysis, record)
        test = self.three_arm.model_copy(update={"alpha": question.alpha})
        steps = answer_three_arm(test, self.analysis, question.target).decisions
        needed = steps if question.test == "retention" else steps[:1]
        return lambda record: max(
            (decide(record) for _, decide in needed),
            key=lambda found: math.inf if math.isnan(found.p_value) else found.p_value,
        )


def claims_of(family: Family, analyses: Mapping[str, Step]) -> dict[str, Claim]:
    """By hypothesis, at the family's level. Errors start with the key, from below the family."""
    claims: dict[str, Claim] = {}
    for name, hypothesis in family.hypotheses.items():
        try:
            claim = _one_claim(hypothesis, analyses[hypothesis.analysis], family.alpha)
        except TrialgapError as error:
            raise ConfigError(f"hypotheses.{name}: {error}") from None
        for other, known in claims.items():
            if (known.analysis.name, known.labels()) == (claim.analysis.name, claim.labels()):
                raise ConfigError(f"hypotheses.{name}: it is the same test as {other!r}.")
        claims[name] = claim
    if family.procedure == "dunnett":
        _require_one_record(claims)
    return claims


def family_problems(families: Mapping[str, Family], analyses: Mapping[str, Step]) -> Iterator[str]:
    """Of those families whose analyses are all given, fitted or not."""
    for name, family in families.items():
        if analyses.keys() >= set(family.analyses()):
            try:
                claims_of(family, analyses)
            except TrialgapError as error:
                yield f"multiplicity.{name}.{error}"


def _one_claim(hypothesis: Hypothesis, analysis: Step, alpha: float) -> Claim:
    asked = analysis if analysis.earlier.estimates else _with_targets(analysis)
    found = [claim.at_level(alpha) for claim in every_claim(asked)]
    keys = list(found[0].labels())
    for key in keys:
        if (wanted := getattr(hypothesis, key)) is not None:
            offered = _offered(found, key)
            if wanted == "mar" and "carried_forward" in offered:  # the results' name for it here
                wanted = "carried_forward"
            about = f"among the matching tests of {analysis.name!r}"
            label = offered[find_label(as_label(wanted), offered, kind=key, key=about)]
            found = [claim for claim in found if claim.labels()[key] == label]
    if open_keys := [key for key in keys if len(_offered(found, key)) > 1]:
        choices = [f"`{key}` ({listing(_offered(found, key))})" for key in open_keys]
        raise ConfigError(
            f"it is ambiguous: {len(found)} tests of {analysis.name!r} fit it. They differ in "
            f"{joined(choices)}. Add the keys that pick one."
        )
    claim = found[0]
    if any((one.question.comparison, one.three_arm) != _asks(claim) for one in found):
        raise ConfigError(
            f"it is ambiguous: {analysis.name!r} has {len(found)} tests that no key of a "
            "hypothesis tells apart. Give the one that is meant an analysis of its own."
        )
    if claim.question.procedure.startswith("hierarchical"):
        raise ConfigError(
            f"`procedure: {claim.question.procedure}` spends the level in its own way, and its "
            "p-value holds at no other. In a family, use a three-arm test with `welch`."
        )
    return claim


def _asks(claim: Claim) -> tuple[object, object]:
    return claim.question.comparison, claim.three_arm


def _offered(claims: list[Claim], key: str) -> list[str]:
    return list(dict.fromkeys(claim.labels()[key] for claim in claims))


def every_claim(analysis: Step) -> Iterator[Claim]:
    """In the order of the analysis's table of tests."""
    trial = analysis.trial
    for test in analysis.settings.tests:
        if not isinstance(test, ThreeArmTest):
            yield from (Claim(analysis, question) for question in questions_of(test, analysis))
            continue
        for target, measure in targets_of(test, analysis):
            for question in three_arm_questions(test, trial, target, measure):
                yield Claim(analysis, question, test)


def _with_targets(analysis: Step) -> Step:
    """An analysis that is not fitted yet, with the keys that its estimates will have."""
    settings, mean = analysis.settings, _MEAN_OF.get(analysis.trial.kind, "mean")
    # Where the data set the default estimands, the method's module has them.
    method = load_method(analysis)
    own = getattr(method, "planned_estimands", None)
    estimands = [
        mean if label == "mean" else label
        for label, planned in labelled(
            own(analysis) if own else getattr(settings, "estimands", ["mean"])
        )
        if not isinstance(planned, DistributionEstimand)
    ]
    sole = sole_assumption(analysis)
    targets: dict[Target, Any] = {
        Target(listed or analysis.mean_target(sole, at).assumption, estimand, at.label): None
        for listed, estimand, at in product(
            assumptions_listed(settings) or [""], estimands, analysis.occasions()
        )
    }
    return replace(analysis, earlier=Output(estimates=targets))


def _require_one_record(claims: Mapping[str, Claim]) -> None:
    for name, claim in claims.items():
        if claim.question.test not in _ONE_STATISTIC:
            raise ConfigError(
                f"hypotheses.{name}: `dunnett` takes only {joined(_ONE_STATISTIC)} tests, and "
                f"this is one of {claim.question.test}. Use `holm` or `graph`."
            )
    for key in (*Target._fields, "measure"):
        if len(offered := [*filter(None, _offered([*claims.values()], key))]) > 1:
            raise ConfigError(
                f"procedure: `dunnett` compares arms with one {key}, and these hypotheses have "
                f"{listing(offered)}. Use `holm` or `graph`."
            )
