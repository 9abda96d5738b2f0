"""The three-arm test of one set of estimates."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from trialgap.analysis.comparisons import two_arms
from trialgap.analysis.quantities import quantity_of
from trialgap.analysis.questions import Question, margin_width
from trialgap.analysis.three_arm_notes import caveats, proportion_caveats
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.three_arm_settings import ThreeArmQuestion, ThreeArmTest
from trialgap.core.errors import ConfigError, listing
from trialgap.core.outputs import Note, Row, Target, is_share
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name, estimand_name
from trialgap.hypotheses.differences import Decision
from trialgap.hypotheses.proportions import with_least_variance
from trialgap.hypotheses.retention_tests import (
    Hypotheses,
    Roles,
    ThreeArmResult,
    assay_sensitivity,
    retained_fraction,
    three_arm_test,
)
from trialgap.methods.context import Context

_LEAST_REPLICATES = 50


@dataclass(frozen=True)
class ThreeArmAnswer:
    decisions: list[tuple[Question, Callable[[ArmEstimates], Decision]]]
    """Each row of the tests table, and how to decide it from a record."""
    explain: Callable[[], tuple[Row, list[Note]]]
    """A row of the `three_arm` table, and the notes."""


def hypotheses_of(question: ThreeArmQuestion, roles: Roles, sign: float) -> Hypotheses:
    retention = 1.0 if question.retention is None else question.retention
    margin = question.margin or 0.0
    return Hypotheses(roles, retention, margin, sign, question.alpha, question.procedure)


def three_arm_questions(
    test: ThreeArmTest, trial: Trial, target: Target, measure: str
) -> tuple[Question, Question]:
    """Assay sensitivity, then retention."""
    experimental, reference, placebo = _roles(test, trial)
    asked = partial(
        Question,
        target,
        alpha=test.alpha,
        margin=test.margin or math.nan,
        retention=math.nan if test.retention is None else test.retention,
        procedure=test.procedure,
    )
    return (
        asked("assay_sensitivity", two_arms(trial, reference, placebo, measure)),
        asked("retention", two_arms(trial, experimental, reference, measure)),
    )


def answer_three_arm(
    test: ThreeArmTest, context: Context[AnalysisSettings], target: Target
) -> ThreeArmAnswer:
    def usable(record: ArmEstimates) -> ArmEstimates:
        arms = record.arms_only()
        return with_least_variance(arms) if is_share(target.estimand) else arms

    trial, given = context.trial, context.earlier.estimates[target]
    quantity = quantity_of(context, target.estimand)
    planned, measure = usable(given), quantity.plain_measure
    first, second = three_arm_questions(test, trial, target, measure)
    roles = _roles(test, trial)
    hypotheses = hypotheses_of(test, roles, quantity.direction)
    hypotheses = replace(hypotheses, margin=margin_width(first.margin, measure))
    if test.power == "bootstrap":
        _require_replicates(planned)
        hypotheses = replace(hypotheses, bootstrap_power=True)
    result = three_arm_test(planned, hypotheses)

    def sensitivity(record: ArmEstimates) -> Decision:
        if record is given:
            return result.assay_sensitivity
        return assay_sensitivity(usable(record), hypotheses)

    def retention(record: ArmEstimates) -> Decision:
        return (result if record is given else three_arm_test(usable(record), hypotheses)).retention

    def explain() -> tuple[Row, list[Note]]:
        details = {
            **target._asdict(),
            **{role: trial.arms[arm] for role, arm in roles._asdict().items()},
            **{key: getattr(second, key) for key in ("procedure", "alpha", "margin", "retention")},
            **_findings(planned, hypotheses, result),
        }
        notes = caveats(planned, hypotheses, result, [trial.arm_called(arm) for arm in trial.arms])
        if len(context.earlier.estimates) > 1:
            about = f"{assumption_name(target.assumption)}, {estimand_name(target.estimand)}"
            notes = [replace(n, text=f"{n.text} ({about}, at {target.visit})") for n in notes]
        if is_share(target.estimand):
            notes += proportion_caveats(planned, roles)
        return details, notes

    return ThreeArmAnswer([(first, sensitivity), (second, retention)], explain)


def _findings(
    record: ArmEstimates, hypotheses: Hypotheses, result: ThreeArmResult
) -> dict[str, object]:
    ratio = retained_fraction(record, hypotheses)
    excluded = ratio.excluded or (math.nan, math.nan)
    power_from = "bootstrap" if hypotheses.bootstrap_power else "normal"
    return {
        "assay_sensitivity": result.assay_sensitivity.reject,
        "non_inferior": result.retention.reject,
        "unadjusted_p_value": result.unadjusted.p_value,
        "ratio": ratio.estimate,
        "ratio_lower": ratio.lower,
        "ratio_upper": ratio.upper,
        "excluded_from": excluded[0],
        "excluded_to": excluded[1],
        "rho": result.rho,
        "power": result.power,
        "power_from": power_from if hypotheses.hierarchical else "",
        "shift": result.shift,
        "worst_case_error": result.worst_case_error(hypotheses.alpha),
    }


def _roles(test: ThreeArmTest, trial: Trial) -> Roles:
    labels = [getattr(test, role) for role in Roles._fields]
    arms = [
        trial.arm_index(label, f"tests.{role}")
        for role, label in zip(Roles._fields, labels, strict=True)
    ]
    if len(set(arms)) < len(arms):
        raise ConfigError(
            "tests: `experimental`, `reference` and `placebo` must be three different arms; got "
            f"{listing(labels)}."
        )
    return Roles(*arms)


def _require_replicates(record: ArmEstimates) -> None:
    count = 0 if record.replicates is None else len(record.replicates)
    if count < _LEAST_REPLICATES:
        raise ConfigError(
            f"tests: `power: bootstrap` needs at least {_LEAST_REPLICATES} bootstrap replicates, "
            f"and this analysis has {count or 'none'}. Use `power: normal`, or a method and "
            "variance that bootstrap."
        )
