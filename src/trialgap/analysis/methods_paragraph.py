"""What an analysis did, in words: its methods paragraph, and the notes that every method has."""

from collections.abc import Iterator

import numpy as np

from trialgap.analysis.idle_keys import idle_keys
from trialgap.analysis.interval_wording import describe_intervals
from trialgap.analysis.intervals import is_adjusted
from trialgap.analysis.quantities import Step
from trialgap.analysis.skewed_outcomes import skewed_outcomes
from trialgap.analysis.unequal_variances import unequal_variances
from trialgap.core.labels import counted
from trialgap.core.outputs import Note, is_share, rows_of
from trialgap.core.wording import hypothesis_name, joined, level_name, percent, visit_name
from trialgap.methods.context import load_method
from trialgap.methods.intercurrent_events import describe_strategies, undated_warnings

_EVENTS_FOR_WALD = 20
"""With about ten, a one-sided level of 2.5% was seen to reach 3.5%."""


def methods_paragraph(context: Step, multiplicity: str = "") -> str:
    """For a finished analysis. `multiplicity` is a sentence on how its tests were adjusted."""
    sentences = [
        *_carried_forward(context),
        *describe_strategies(context.recorded, context.settings.after_event),
        load_method(context).describe(context),
        describe_intervals(context),
        *_tests(context, multiplicity),
    ]
    return " ".join(filter(None, sentences))


def common_notes(context: Step) -> list[Note]:
    events = describe_strategies(context.recorded, context.settings.after_event)
    trial = context.trial
    doubts = [*trial.cautions, *filter(None, (one.caution for one in trial.columns.values()))]
    warnings = [*doubts, *_carried_forward(context), *unequal_variances(context)]
    warnings += [*skewed_outcomes(context), *_firth(context), *_wald_of_few(context)]
    warnings += undated_warnings(context.recorded, context.settings.after_event)
    warnings += idle_keys(context)
    return [*(Note(text, warning=True) for text in warnings), *map(Note, events)]


def _carried_forward(context: Step) -> Iterator[str]:
    carried = context.trial.carried_forward
    if carried is not None and carried.any():
        yield (
            f"The data file had already filled in {counted(carried.sum(), 'outcome')} "
            f"({carried[:, context.visits()].sum()} at the visits analysed), by carrying values "
            "forward or a like rule. They were treated as observed, so the result rests on that "
            "rule and leaves out the doubt about them."
        )


def _firth(context: Step) -> Iterator[str]:
    for target, record in context.earlier.estimates.items():
        if record.penalised is not None and (share := float(record.penalised)):
            where = "" if share == 1 else f" in {percent(share, 1)} of the completed data sets"
            yield (
                f"At {visit_name(target.visit)}, the arm and covariates predict some outcomes "
                f"perfectly{where} (separation). Firth's penalty keeps the logistic model finite; "
                "it draws rates slightly towards one half."
            )


def _wald_of_few(context: Step) -> Iterator[str]:
    """The conventional variances of adjusted rates fall short in a small trial."""
    if not is_adjusted(context) or context.settings.interval not in (None, "wald"):
        return
    for target, record in context.earlier.estimates.items():
        rates = record.estimate[: len(record.subjects)]
        fewest = (np.minimum(rates, 1 - rates) * record.subjects).min()
        if is_share(target.estimand) and fewest < _EVENTS_FOR_WALD:
            remedy = "newcombe" if record.strata is None else "miettinen_nurminen"
            yield (
                f"Wald's tests and intervals are for large samples, and at "
                f"{visit_name(target.visit)} an arm has fewer than {_EVENTS_FOR_WALD} successes or "
                f"failures. They may then be too confident. For a difference, prefer "
                f"`interval: {remedy}`."
            )


def _tests(context: Step, multiplicity: str) -> Iterator[str]:
    rows = rows_of(context.earlier.tables["tests"])
    yield f"Intervals are two-sided {level_name(context.settings.confidence)}."
    joint = [row for row in rows if row["test"] == "any_difference"]
    levels = [f"{hypothesis_name(r['test'])} at {r['alpha']:g}" for r in rows if r["versus"]]
    if levels:
        yield f"Tests were one-sided: {joined(list(dict.fromkeys(levels)))}."
    if any(row["procedure"] == "cmh" for row in rows):
        yield "Superiority was tested by Cochran–Mantel–Haenszel, without continuity correction."
    if any(row["test"] == "trend" for row in rows):
        yield "The trend is the generalised least-squares slope of the arms' estimates on the dose."
    if joint:
        level = f"{joint[0]['alpha']:g}"
        yield f"Any difference between the arms was tested at {level} by {_joint_rule(context)}."
    if multiplicity or len(rows) > 1:
        yield multiplicity or "No adjustment was made for multiplicity."


def _joint_rule(context: Step) -> str:
    record = next(iter(context.earlier.estimates.values()))
    if record.profile is not None:
        return "the arms' confidence curves"
    if record.model_covariance is not None:
        return "Kenward and Roger's F test"
    if record.imputed_estimates is not None and record.imputed_estimates.shape[1] == 1:
        small = "" if record.complete_df is None else ", on Reiter's degrees of freedom"
        return f"the F test of Li, Raghunathan and Rubin{small}"
    if record.variance_noise is None:
        return "a chi-square test, shown as F"
    return "an F test on Satterthwaite's degrees of freedom"
