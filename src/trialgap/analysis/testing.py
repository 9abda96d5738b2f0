"""The test stage: from the arms' estimates to the tables of estimates and of tests."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

from trialgap.analysis.any_difference import any_difference
from trialgap.analysis.comparisons import (
    Comparison,
    as_reported,
    infer,
    named,
    one_arm,
    planned_record,
    two_arms,
)
from trialgap.analysis.interval_wording import rate_warnings
from trialgap.analysis.intervals import check_interval
from trialgap.analysis.methods_paragraph import common_notes
from trialgap.analysis.quantities import Step, measures_of, quantity_of, suited
from trialgap.analysis.questions import (
    Decider,
    Question,
    answer,
    questions_of,
    score_weights,
    targets_of,
)
from trialgap.analysis.three_arm_answers import answer_three_arm
from trialgap.analysis.tipping_search import tipping_points
from trialgap.config.base import Stage
from trialgap.config.three_arm_settings import ThreeArmTest
from trialgap.core.outputs import Note, Output, Row, Target, table_from_rows
from trialgap.core.record import ArmEstimates, is_ratio
from trialgap.core.wording import (
    assumption_name,
    estimand_name,
    hypothesis_name,
    joined,
    visit_name,
)
from trialgap.estimation.monte_carlo import monte_carlo_error
from trialgap.hypotheses.differences import Difference, two_sided_p

_CLOSE_CALL = 2.0
"""A decision within this many Monte Carlo errors of its threshold gets a warning."""


def run_tests(context: Step) -> Output:
    context = replace(context, settings=context.settings.visible_to(Stage.TEST))
    check_interval(context)
    estimands = list(dict.fromkeys(target.estimand for target in context.earlier.estimates))
    for measure in context.settings.measures:
        suited(context, measure, estimands, "measures")
    record_for = cache(partial(planned_record, context))

    plain, three_arm = [], []
    deciders: list[tuple[Question, Decider]] = []
    for test in context.settings.tests:
        if isinstance(test, ThreeArmTest):
            for target, _ in targets_of(test, context):
                three_arm.append(answer_three_arm(test, context, target))
                deciders += three_arm[-1].decisions
        else:
            questions = list(questions_of(test, context))
            plain += questions
            deciders += [(question, partial(answer, question, context)) for question in questions]

    questions = [question for question, _ in deciders]
    rows = {
        (target, one): estimate_row(context, target, one, record_for(target, one.measure))
        for target in context.earlier.estimates
        for one in comparisons_of(context, target, questions)
    }
    estimates, tested = list(rows.values()), []
    for question, decide in deciders:
        record = record_for(question.target, question.comparison.measure)
        interval = _matching_interval(context, question, record, rows)
        tested.append(_test_row(context, question, decide, record, interval))
    tables = {
        "estimates": table_from_rows(estimates),
        "tests": table_from_rows([row for row, _ in tested]),
    }
    if not context.explains:
        return Output(tables=tables)
    explained = [found.explain() for found in three_arm]
    if explained:
        tables["three_arm"] = table_from_rows([details for details, _ in explained])
    notes = common_notes(context)
    notes += [Note(text, warning=True) for text in rate_warnings(context, estimates)]
    notes += [note for _, on_test in explained for note in on_test]
    notes += [note for _, note in tested if note]
    notes += _no_width_notes(estimates)
    notes += _similarity_notes(context, questions)
    return Output(tables=tables, notes=notes) + tipping_points(context, plain)


def comparisons_of(context: Step, target: Target, questions: list[Question]) -> list[Comparison]:
    """Each arm; then, by each measure, each against the control, the tested pairs and contrasts."""
    trial, arms = context.trial, range(len(context.trial.arms))
    tested = [question.comparison for question in questions]
    found = [one_arm(trial, arm) for arm in arms]
    for measure in measures_of(context, target.estimand):
        found += [two_arms(trial, arm, 0, measure) for arm in arms[1:]]
        found += [replace(comparison, measure=measure) for comparison in tested]
        found += [named(trial, *entry, measure) for entry in context.settings.contrasts.items()]
    found += [question.comparison for question in questions if question.target == target]
    return [comparison for comparison in dict.fromkeys(found) if comparison.weights]


def estimate_row(
    context: Step, target: Target, comparison: Comparison, record: ArmEstimates
) -> Row:
    """From a record `on_measure`."""
    measure, confidence = comparison.measure, context.settings.confidence
    logged = is_ratio(measure) or quantity_of(context, target.estimand).logged

    inferred = partial(infer, context, target, comparison)

    def summary(found: Difference) -> tuple[float, float, float]:
        # One arm's log has no null value.
        p_value = math.nan if logged and not measure else two_sided_p(found)
        return as_reported(found.contrast.estimate, logged=logged), found.contrast.se, p_value

    found = inferred(record)
    lower, upper = found.bounds(_tail(confidence))
    estimate, se, p_value = summary(found)
    errors = monte_carlo_error(record, lambda reduced: summary(inferred(reduced)))
    return {
        **target._asdict(),
        "arm": comparison.arm,
        "versus": comparison.versus,
        "estimate": estimate,
        "se": se,
        "df": found.contrast.df,
        "lower": as_reported(lower, logged=logged),
        "upper": as_reported(upper, logged=logged),
        "p_value": p_value,
        **{
            f"{name}_mc_se": math.nan if errors is None else float(errors[position])
            for position, name in enumerate(("estimate", "se", "p_value"))
        },
        "measure": measure,
        "n": round(float(record.subjects[comparison.arms].sum())),
        "confidence": confidence,
    }


def _test_row(
    context: Step, question: Question, decide: Decider, record: ArmEstimates, interval: Row
) -> tuple[Row, Note | None]:
    def summary(record: ArmEstimates) -> tuple[float, float]:
        decision = decide(record)
        return decision.p_value, decision.statistic - decision.critical_value

    decision = decide(record)
    errors = monte_carlo_error(record, summary)
    row = question.row(decision)
    if score_weights(question, record) is not None:
        row["procedure"] = "log_rank" if record.strata is None else "cmh"
    row["p_value_mc_se"] = math.nan if errors is None else float(errors[0])
    row |= {"measure": question.comparison.measure, **interval}
    if math.isnan(decision.statistic):
        problem = "cannot be made, because the estimate has no variance"
    elif errors is not None and (
        abs(decision.statistic - decision.critical_value) < _CLOSE_CALL * errors[1]
    ):
        problem = (
            f"is within Monte Carlo error of its threshold (one-sided p = {decision.p_value:.4f} ± "
            f"{errors[0]:.4f}), so another seed could change it. Use more imputations or replicates"
        )
    else:
        return row, None
    assumption, estimand, visit = question.target
    about = f"{assumption_name(assumption)}, {estimand_name(estimand)}, at {visit_name(visit)}"
    arm = context.trial.arm_called(row["arm"]) or "all arms"
    name = f"{hypothesis_name(question.test)} test of {arm}"
    return row, Note(f"The {name} ({about}) {problem}.", warning=True)


def _tail(confidence: float) -> float:
    return round((1 - confidence) / 2, 15)


def _matching_interval(
    context: Step,
    question: Question,
    record: ArmEstimates,
    estimates: Mapping[tuple[Target, Comparison], Row],
) -> Row:
    """The estimate under test, and its interval with the test's alpha in each tail."""
    target, comparison = question.target, question.comparison
    row = dict.fromkeys(("estimate", "lower", "upper", "df", "numerator_df"), math.nan)
    if question.test == "any_difference":
        joint = any_difference(context, target, comparison.measure, record)
        return row | {"df": joint.df, "numerator_df": float(joint.numerator_df)}
    if question.test in ("assay_sensitivity", "retention"):  # they have Fieller's interval
        return row
    estimate = estimates[target, comparison]
    row |= {name: estimate[name] for name in ("estimate", "lower", "upper", "df")}
    if question.alpha != _tail(estimate["confidence"]):
        bounds = infer(context, target, comparison, record).bounds(question.alpha)
        logged = is_ratio(comparison.measure)
        row["lower"], row["upper"] = (as_reported(bound, logged=logged) for bound in bounds)
    return row


def _no_width_notes(estimates: list[Row]) -> list[Note]:
    alike = (row for row in estimates if row["versus"] and row["lower"] == row["upper"])
    if not (visits := list(dict.fromkeys(visit_name(row["visit"]) for row in alike))):
        return []
    text = (
        f"At {joined(visits)} a comparison's interval has no width, because the outcomes behind it "
        "do not vary. It does not show that the effect is known exactly."
    )
    return [Note(text, warning=True)]


def _similarity_notes(context: Step, questions: list[Question]) -> list[Note]:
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
