"""The plan's tests, resolved against the trial's arms and the analysis's estimands."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from trialgap.analysis.any_difference import any_difference
from trialgap.analysis.comparisons import Comparison, infer, named, two_arms
from trialgap.analysis.quantities import Step, measures_of, quantity_of, suited
from trialgap.config.hypothesis_settings import AnyDifferenceTest, Test, TrendTest, TwoArmTest
from trialgap.config.three_arm_settings import ThreeArmTest
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError, listing
from trialgap.core.labels import find_label, match_label
from trialgap.core.outputs import Target
from trialgap.core.record import ArmEstimates, is_ratio
from trialgap.core.wording import hypothesis_name
from trialgap.hypotheses.differences import Decision, equivalence, linear_inference, non_inferiority

Decider = Callable[[ArmEstimates], Decision]


@dataclass(frozen=True)
class Question:
    """One row of the tests table, before it is answered."""

    target: Target
    test: str
    comparison: Comparison
    alpha: float
    margin: float = math.nan
    retention: float = math.nan
    procedure: str = ""

    def row(self, decision: Decision) -> dict[str, Any]:
        return {
            **self.target._asdict(),
            "test": self.test,
            "arm": self.comparison.arm,
            "versus": self.comparison.versus,
            **vars(decision),
            "alpha": self.alpha,
            "margin": self.margin,
            "retention": self.retention,
            "procedure": self.procedure,
        }


def margin_width(margin: float, measure: str) -> float:
    """How far a margin lies from no difference, on the scale of inference. 0 if there is none."""
    if math.isnan(margin):
        return 0.0
    return abs(math.log(margin)) if is_ratio(measure) else margin


def targets_of(test: Test, context: Step) -> list[tuple[Target, str]]:
    """What the test is about, each with the measure that it uses."""
    estimands = list(dict.fromkeys(target.estimand for target in context.earlier.estimates))
    if test.estimand is not None:
        estimands = [estimands[find_label(test.estimand, estimands, kind="estimand", key="tests")]]
    if isinstance(test, ThreeArmTest):
        measures = {one: _three_arm_measure(context, one) for one in estimands}
    elif test.measure is None:
        measures = {one: measures_of(context, one)[0] for one in estimands}
    else:
        measures = dict.fromkeys(suited(context, test.measure, estimands, "tests"), test.measure)
    if isinstance(test, TwoArmTest | ThreeArmTest) and test.margin is not None:
        _check_margin(context, test.type, test.margin, measures)
    targets = context.earlier.estimates
    return [(one, measures[one.estimand]) for one in targets if one.estimand in measures]


def questions_of(
    test: TwoArmTest | TrendTest | AnyDifferenceTest, context: Step
) -> Iterator[Question]:
    """It reads only the keys of `context.earlier.estimates`."""
    margin = getattr(test, "margin", None) or math.nan
    for target, measure in targets_of(test, context):
        for comparison in _comparisons(test, context, measure):
            yield Question(target, test.type, comparison, test.alpha, margin)


def answer(question: Question, context: Step, record: ArmEstimates) -> Decision:
    """Decide it from a record `on_measure`."""
    target, comparison, alpha = question.target, question.comparison, question.alpha
    if question.test == "any_difference":
        return any_difference(context, target, comparison.measure, record).decide(alpha)
    width = margin_width(question.margin, comparison.measure)
    if (score := score_weights(question, record)) is not None:
        found = linear_inference(record, score)
    else:
        found = infer(context, target, comparison, record)
    if question.test == "equivalence":
        return equivalence(found, width, alpha)
    allowed = width if question.test == "non_inferiority" else -width
    return non_inferiority(found, allowed, quantity_of(context, target.estimand).direction, alpha)


def score_weights(question: Question, record: ArmEstimates) -> Floats | None:
    """Where the record has a score (CMH or log-rank), it decides superiority at no margin."""
    pair = question.comparison.pair
    plain = question.test == "superiority" and math.isnan(question.margin)
    return record.pair_weights("score", *pair) if plain and pair else None


def _comparisons(
    test: TwoArmTest | TrendTest | AnyDifferenceTest, context: Step, measure: str
) -> list[Comparison]:
    trial, contrasts = context.trial, context.settings.contrasts
    if isinstance(test, AnyDifferenceTest):
        return [Comparison("", "", measure, ())]
    if isinstance(test, TrendTest):
        return [named(trial, test.name, test.doses, measure, trend=True)]
    if test.arm is not None and (position := match_label(test.arm, list(contrasts))) is not None:
        if test.versus is not None:
            raise ConfigError(f"tests: {test.arm!r} is a contrast, which takes no `versus`.")
        return [named(trial, *list(contrasts.items())[position], measure)]
    versus = 0 if test.versus is None else trial.arm_index(test.versus, "tests.versus")
    arms = [arm for arm in range(len(trial.arms)) if arm != versus]
    if test.arm is not None:
        arms = [trial.arm_index(test.arm, "tests.arm")]
    if versus in arms:
        raise ConfigError(f"tests: arm {test.arm!r} is compared with itself. Name `versus`.")
    return [two_arms(trial, arm, versus, measure) for arm in arms]


def _three_arm_measure(context: Step, estimand: str) -> str:
    quantity = quantity_of(context, estimand)
    if quantity.measures[0] in quantity.modelled:
        raise ConfigError(
            "tests: a three-arm test needs each arm's adjusted estimate, and this model only "
            "compares pairs of arms. For a rate use `adjust: logistic`."
        )
    return quantity.plain_measure


def _check_margin(context: Step, test: str, margin: float, measures: dict[str, str]) -> None:
    """`measures` has each estimand under test."""
    quantities = {estimand: quantity_of(context, estimand) for estimand in measures}
    if len({(quantities[one].unit, measure) for one, measure in measures.items()}) > 1:
        raise ConfigError(
            f"tests: the margin {margin:g} cannot apply to {listing(measures)} alike, which are "
            "in different units. Name the test's `estimand`, and give each its own test."
        )
    quantity, measure = next(iter(quantities.values())), next(iter(measures.values()))
    if not is_ratio(measure):
        if quantity.unit == "share" and margin >= 1:
            raise ConfigError(
                f"tests: a margin of {margin:g} cannot apply to {listing(measures)}, a proportion. "
                "Write 10 percentage points as 0.1, or name the test's `estimand`."
            )
        return
    above = (quantity.direction > 0) == (test == "superiority")
    if margin == 1 or (test != "equivalence" and (margin > 1) != above):
        better = "higher" if quantity.direction > 0 else "lower"
        side = "above 1, such as 1.25" if above else "below 1, such as 0.8"
        raise ConfigError(
            f"tests: on a ratio the margin is the limit itself. Here {better} is better, so "
            f"{hypothesis_name(test)} needs a limit {side}; got {margin:g}."
        )
