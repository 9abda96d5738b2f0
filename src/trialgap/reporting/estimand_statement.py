"""An analysis's estimand, by the five attributes of ICH E9(R1)."""

from collections.abc import Iterator

from trialgap.analysis.robustness import planned_rows
from trialgap.core.labels import counted
from trialgap.core.outputs import grouped
from trialgap.core.trial import Trial
from trialgap.core.wording import joined, percent, sentence_case
from trialgap.methods.intercurrent_events import strategies_met
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView, Facts
from trialgap.reporting.follow_up_summary import describe_outcome
from trialgap.reporting.tipping_words import lacking

_STRATEGIES = {
    "keep": "treatment policy. Outcomes count whether or not it happened",
    "discard": "hypothetical strategy. The aim is the outcome had it not happened",
    "failure": "composite strategy. It counts as a failure",
    "baseline": "composite strategy. It counts as no change from baseline",
}


def estimand_statement(endpoint: str, population: str, view: AnalysisView) -> Facts:
    trial, visit = view.trial, view.main_occasion().label
    others = [trial.arm_called(trial.arms[arm]) for arm in trial.arm_order if arm]
    treatment = f"{joined(others)}, against {trial.arm_called(trial.arms[0])}."
    return Facts(
        [
            ("Treatment", sentence_case(treatment)),
            ("Population", _population(trial, population)),
            ("Endpoint", f"{endpoint}{_variable(view, visit)}."),
            ("Intercurrent events", "\n".join(_events(view))),
            ("Summary measure", "\n".join(_summaries(view))),
            ("Missing outcomes", _missing(view, visit)),
        ]
    )


def _population(trial: Trial, name: str) -> str:
    sizes = [
        f"{trial.arm_sizes[arm]:,} {names.in_arm(trial, trial.arms[arm])}"
        for arm in trial.arm_order
    ]
    left_out = [f" Left out, {reason}: {count}." for reason, count in trial.left_out.items()]
    return f"{name or 'All subjects in the analysis data'}: {joined(sizes)}.{''.join(left_out)}"


def _variable(view: AnalysisView, visit: str) -> str:
    trial = view.trial
    if trial.follow_up is not None:
        return f": {describe_outcome(trial)}"
    if trial.binary:
        return f"{names.when(trial, visit)}, as a success or a failure"
    scale = "on the log scale" if trial.scale == "log" else names.scale_name(view)
    scale = f"as {scale}" if "change" in scale else scale
    better = f"{'higher' if trial.higher_is_better else 'lower'} is better"
    unit = f" ({trial.unit})" * (bool(trial.unit) and trial.scale != "percent_change")
    return f"{unit}{names.when(trial, visit)}{f', {scale}' * bool(scale)}; {better}"


def _events(view: AnalysisView) -> Iterator[str]:
    trial = view.recorded
    met = list(strategies_met(trial, view.settings.after_event))
    if not met:
        yield "None is recorded, so every observed outcome counts, whatever happened before it."
    for strategy, reasons, affected in met:
        what = "Any event" if reasons == ["event"] else sentence_case(joined(reasons, "or"))
        start = f"{what} ({counted(affected.any(axis=1).sum(), 'subject')})"
        if strategy != "keep" or (affected & trial.observed).any():
            yield f"{start}: {_STRATEGIES[strategy]}."
        else:
            # To call this treatment policy would claim data that the trial does not have.
            yield f"{start}: nothing was observed after it, so the assumption below stands in."


def _summaries(view: AnalysisView) -> Iterator[str]:
    compared = [row for row in planned_rows(view, "estimates") if row["versus"]]
    for rows in grouped(compared, "estimand"):
        measures = joined(list(dict.fromkeys(names.measure_label(view, row) for row in rows)))
        yield f"{sentence_case(names.summary_name(view, rows[0]))}, compared by the {measures}."


def _missing(view: AnalysisView, visit: str) -> str:
    missing, method = lacking(view, visit), names.method_name(view)
    if not missing.any():
        return f"None. The method is {method}."
    lack = "were lost to follow-up" if view.trial.follow_up else "lack an outcome"
    assumed = names.assumed(view, planned_rows(view, "estimates")[0])
    return (
        f"{missing.sum():,} of {len(missing):,} subjects ({percent(missing.mean())}) {lack}. "
        f"The method is {method}, and the assumption “{assumed}”."
    )
