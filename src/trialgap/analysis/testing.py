"""The test stage: from the arms' estimates to the tables of estimates and of tests."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from trialgap.analysis.intervals import difference
from trialgap.analysis.methods_paragraph import common_notes
from trialgap.analysis.questions import Question, answer, targets_of, two_arm_questions
from trialgap.analysis.three_arm_answers import answer_three_arm
from trialgap.analysis.tipping_search import tipping_points
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Stage
from trialgap.config.hypothesis_settings import TwoArmTest
from trialgap.core.outputs import Note, Output, Target, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import assumption_name, joined
from trialgap.estimation.monte_carlo import monte_carlo_error
from trialgap.hypotheses.differences import Decision, two_sided_p
from trialgap.methods.context import Context

Decider = Callable[[ArmEstimates], Decision]

_INTERVAL_TAIL = 0.025
_CLOSE_CALL = 2.0
"""A decision within this many Monte Carlo errors of its threshold gets a warning."""


def run_tests(context: Context[AnalysisSettings]) -> Output:
    context = replace(context, settings=context.settings.visible_to(Stage.TEST))
    two_arm, three_arm = [], []
    deciders: list[tuple[Question, Decider]] = []
    for test in context.settings.tests:
        if isinstance(test, TwoArmTest):
            questions = list(two_arm_questions(test, context))
            two_arm += questions
            deciders += [(question, partial(answer, question, context)) for question in questions]
        else:
            for target in targets_of(test, context):
                three_arm.append(answer_three_arm(test, context, target))
                deciders += three_arm[-1].decisions

    tested = [_test_row(context, question, decide) for question, decide in deciders]
    estimates = [
        _estimate_row(context, target, arm, versus)
        for target in context.earlier.estimates
        for arm, versus in _rows_wanted(context, [question for question, _ in deciders])
    ]
    tables = {
        "estimates": table_from_rows(estimates),
        "tests": table_from_rows([row for row, _ in tested]),
    }
    if three_arm:
        tables["three_arm"] = table_from_rows([found.details for found in three_arm])
    notes = common_notes(context)
    notes += [note for found in three_arm for note in found.notes]
    notes += [note for _, note in tested if note]
    notes += _similarity_notes(context, [question for question, _ in deciders])
    return Output(tables=tables, notes=notes) + tipping_points(context, two_arm)


def _similarity_notes(context: Context[AnalysisSettings], questions: list[Question]) -> list[Note]:
    """Warn where an assumption helps a test that succeeds when the arms are alike."""
    helping = dict.fromkeys(
        assumption_name(question.target.assumption)
        for question in questions
        if question.test in ("non_inferiority", "equivalence", "retention")
        and context.settings.draws_arms_together(question.target.assumption)
    )
    if not helping:
        return []
    text = (
        f"Under {joined(list(helping))}, imputed outcomes make the arms more alike. That favours "
        "non-inferiority and equivalence, and can inflate their type I error. A `delta` against "
        "the new arm is the cautious alternative."
    )
    return [Note(text, warning=True)]


def _rows_wanted(
    context: Context[AnalysisSettings], questions: list[Question]
) -> list[tuple[int, int | None]]:
    arms = range(len(context.trial.arms))
    pairs: list[tuple[int, int | None]] = [(arm, None) for arm in arms]
    pairs += [(arm, 0) for arm in arms[1:]]
    pairs += [(question.arm, question.versus) for question in questions]
    return list(dict.fromkeys(pairs))


def _estimate_row(
    context: Context[AnalysisSettings], target: Target, arm: int, versus: int | None
) -> dict[str, Any]:
    def summary(record: ArmEstimates) -> tuple[float, float, float]:
        found = difference(context, target, record, arm, versus)
        return found.contrast.estimate, found.contrast.se, two_sided_p(found)

    record, arms = context.earlier.estimates[target], context.trial.arms
    found = difference(context, target, record, arm, versus)
    lower, upper = found.bounds(_INTERVAL_TAIL)
    errors = monte_carlo_error(record, summary)
    return {
        **target._asdict(),
        "arm": arms[arm],
        "versus": "" if versus is None else arms[versus],
        **vars(found.contrast),
        "lower": lower,
        "upper": upper,
        "p_value": two_sided_p(found),
        **{
            f"{name}_mc_se": math.nan if errors is None else float(errors[position])
            for position, name in enumerate(("estimate", "se", "p_value"))
        },
    }


def _test_row(
    context: Context[AnalysisSettings], question: Question, decide: Decider
) -> tuple[dict[str, Any], Note | None]:
    def summary(record: ArmEstimates) -> tuple[float, float]:
        decision = decide(record)
        return decision.p_value, decision.statistic - decision.critical_value

    record = context.earlier.estimates[question.target]
    decision = decide(record)
    errors = monte_carlo_error(record, summary)
    row = question.row(context.trial, decision)
    row["p_value_mc_se"] = math.nan if errors is None else float(errors[0])
    if math.isnan(decision.statistic):
        problem = "cannot be made, because the estimate has no variance"
    elif errors is not None and (
        abs(decision.statistic - decision.critical_value) < _CLOSE_CALL * errors[1]
    ):
        problem = (
            f"is within Monte Carlo error of its threshold (p = {decision.p_value:.4f} ± "
            f"{errors[0]:.4f}), so another seed could change it. Use more imputations or replicates"
        )
    else:
        return row, None
    about = ", ".join(question.target[:2]).replace("_", " ")
    name = question.test.replace("_", " ")
    text = f"The {name} test of {row['arm']} ({about}, at {question.target.visit}) {problem}."
    return row, Note(text, warning=True)
