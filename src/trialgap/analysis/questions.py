"""The plan's tests, resolved against the trial's arms and the analysis's estimands."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from trialgap.analysis.intervals import difference
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.estimand_settings import QuantileEstimand, labelled
from trialgap.config.hypothesis_settings import Test, TwoArmTest
from trialgap.core.errors import ConfigError, listing
from trialgap.core.labels import find_label
from trialgap.core.outputs import Target, is_share
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.hypotheses.differences import Decision, equivalence, non_inferiority
from trialgap.methods.context import Context

__all__ = ["is_share"]


@dataclass(frozen=True)
class Question:
    """One row of the tests table, before it is answered."""

    target: Target
    test: str
    arm: int
    versus: int
    alpha: float
    margin: float = math.nan
    retention: float = math.nan
    procedure: str = ""

    def row(self, trial: Trial, decision: Decision) -> dict[str, Any]:
        return {
            **self.target._asdict(),
            "test": self.test,
            "arm": trial.arms[self.arm],
            "versus": trial.arms[self.versus],
            **vars(decision),
            "alpha": self.alpha,
            "margin": self.margin,
            "retention": self.retention,
            "procedure": self.procedure,
        }


def direction(trial: Trial, target: Target) -> float:
    """The sign that makes a larger difference in this estimand a better one."""
    return 1.0 if is_share(target.estimand) else trial.direction


def targets_of(test: Test, context: Context[AnalysisSettings]) -> list[Target]:
    targets = list(context.earlier.estimates)
    estimands = list(dict.fromkeys(target.estimand for target in targets))
    if test.estimand is not None:
        estimands = [estimands[find_label(test.estimand, estimands, kind="estimand", key="tests")]]
    margin = getattr(test, "margin", None)
    shares = [estimand for estimand in estimands if is_share(estimand)]
    if margin is not None and len({_unit(context, estimand) for estimand in estimands}) > 1:
        raise ConfigError(
            f"tests: the margin {margin:g} cannot apply to {listing(estimands)} alike, which are "
            "in different units. Name the test's `estimand`, and give each its own test."
        )
    if margin is not None and shares and margin >= 1:
        raise ConfigError(
            f"tests: a margin of {margin:g} cannot apply to {listing(shares)}, a proportion. "
            "Write 10 percentage points as 0.1, or name the test's `estimand`."
        )
    return [target for target in targets if target.estimand in estimands]


def _unit(context: Context[AnalysisSettings], estimand: str) -> str:
    """A score, its change and its quantiles share the score's unit; a relative change does not."""
    if is_share(estimand):
        return "share"
    planned = dict(labelled(getattr(context.settings, "estimands", []))).get(estimand)
    scale = planned.quantile.scale if isinstance(planned, QuantileEstimand) else "outcome"
    if scale == "outcome" and context.trial.scale == "percent_change":
        return "percent"
    return "fraction" if scale == "relative_change" else "score"


def two_arm_questions(test: TwoArmTest, context: Context[AnalysisSettings]) -> Iterator[Question]:
    trial = context.trial
    versus = 0 if test.versus is None else trial.arm_index(test.versus, "tests.versus")
    arms = [arm for arm in range(len(trial.arms)) if arm != versus]
    if test.arm is not None:
        arms = [trial.arm_index(test.arm, "tests.arm")]
    if versus in arms:
        raise ConfigError(f"tests: arm {test.arm!r} is compared with itself. Name `versus`.")
    for target in targets_of(test, context):
        for arm in arms:
            yield Question(target, test.type, arm, versus, test.alpha, test.margin or math.nan)


def answer(
    question: Question, context: Context[AnalysisSettings], record: ArmEstimates
) -> Decision:
    """Decide a two-arm question."""
    found = difference(context, question.target, record, question.arm, question.versus)
    if question.test == "equivalence":
        return equivalence(found, question.margin, question.alpha)
    margin = 0.0 if question.test == "superiority" else question.margin
    return non_inferiority(found, margin, direction(context.trial, question.target), question.alpha)
