"""The names and footnotes that study tables share."""

import re
from collections.abc import Iterable, Iterator, Sequence

from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.analysis.quantities import quantity_of
from trialgap.config.analyses.estimand_settings import QuantileEstimand, labelled
from trialgap.core.labels import as_number
from trialgap.core.outputs import Note, Row
from trialgap.core.record import is_ratio
from trialgap.core.trial import Trial
from trialgap.core.wording import (
    CONTRAST,
    arm_name,
    assumption_name,
    estimand_name,
    joined,
    measure_name,
    visit_name,
)
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.claims_grid import multiplicity_sentence
from trialgap.reporting.report_contents import FamilyContents, TrialContents

TWO_SIDED = "p-values are two-sided unless marked, and are not adjusted for multiplicity."

_METHODS = {
    "ancova": "ANCOVA",
    "mmrm": "MMRM",
    "locf": "LOCF",
    "bocf": "BOCF",
    "complete_case": "complete cases",
    "conditional_mean": "conditional mean imputation",
    "distributional": "distributional imputation",
    "two_stage": "two-stage imputation",
    "koch": "Koch's covariance adjustment",
    "tsiatis": "Tsiatis's covariate adjustment",
    "nonignorable": "non-ignorable response model",
    "negative_binomial": "negative binomial regression",
    "cox": "Cox regression",
    "kaplan_meier": "Kaplan–Meier",
}
_SCALES = {
    "change": "change from baseline",
    "percent_change": "percent change from baseline",
    "relative_change": "percent change from baseline",
}


def arm_label(trial: Trial, arm: str) -> str:
    return trial.arm_labels.get(arm, arm if as_number(arm) is None else f"Arm {arm}")


def arm_header(trial: Trial) -> list[str]:
    """A column for the rows' labels, and one for each arm."""
    arms = [(arm_label(trial, trial.arms[arm]), trial.arm_sizes[arm]) for arm in trial.arm_order]
    return ["", *(f"{label}\n(N\xa0=\xa0{size})" for label, size in arms)]


def endpoint_title(endpoint: TrialContents) -> str:
    unit = endpoint.trial.unit
    return endpoint.name + f" ({unit})" * (bool(unit) and f"({unit})" not in endpoint.name)


def population(endpoint: TrialContents) -> str:
    return f"Population: {endpoint.population or 'all subjects in the analysis data'}"


def method_name(view: AnalysisView) -> str:
    return _METHODS.get(view.settings.method, view.settings.method.replace("_", " "))


def analysis_name(view: AnalysisView) -> str:
    return view.settings.label or view.name


def assumed(view: AnalysisView, row: Row) -> str:
    """The results' `assumption` does not show a delta."""
    return assumption_name(row["assumption"]) + ", with a delta" * bool(
        vars(view.settings).get("delta")
    )


def scale_name(view: AnalysisView, estimand: str = "mean") -> str:
    """What an estimand summarises, unless that is the outcome itself."""
    planned = dict(labelled(vars(view.settings).get("estimands", []))).get(estimand)
    if isinstance(planned, QuantileEstimand) and planned.quantile.scale != "outcome":
        return _SCALES.get(planned.quantile.scale, "")
    if view.trial.kind != "continuous" or estimand.startswith("responder"):
        return ""
    return _SCALES.get(view.trial.scale, "")


def when(trial: Trial, visit: str) -> str:
    """Such as " at Week 24". A trial with one row per subject has no visit to name."""
    if visit == trial.outcome_name or trial.follow_up is not None:
        return ""
    return f" at {visit_name(visit)}" if visit in trial.visits else f", {_average(visit)}"


def visit_heading(trial: Trial, visit: str) -> str:
    if not when(trial, visit):
        return "Outcome"
    return visit if as_number(visit) is None else f"Visit {visit}"


def _average(label: str) -> str:
    return "average over visits" if label == "average" else label


def summary_name(view: AnalysisView, row: Row) -> str:
    """What a row's estimand is, such as "mean change from baseline at Week 24"."""
    trial, estimand = view.trial, row["estimand"]
    name = {"proportion": "success rate", "hazard": "time to event"}.get(estimand)
    name = "geometric mean" if (estimand, trial.scale) == ("mean", "log") else name
    words = [name or estimand_name(estimand), scale_name(view, estimand)]
    return " ".join(filter(None, words)) + when(trial, row["visit"])


def comparison_name(view: AnalysisView, row: Row) -> str:
    if row["versus"] == CONTRAST:
        return str(row["arm"])
    return " vs ".join(arm_label(view.trial, row[key]) for key in ("arm", "versus"))


def measure_label(view: AnalysisView, row: Row) -> str:
    if row["measure"] == "ratio" and row["estimand"] == "rate":
        return "rate ratio"
    in_points = quantity_of(view, row["estimand"]).unit in ("share", "fraction", "percent")
    return measure_name(row["measure"]) + " in percentage points" * (
        in_points and not is_ratio(row["measure"])
    )


def is_trend(view: AnalysisView, row: Row) -> bool:
    return row["versus"] == CONTRAST and row["arm"] not in view.settings.contrasts


def model_notes(view: AnalysisView, families: Sequence[FamilyContents]) -> list[str]:
    """What was done, and then each warning that this does not already give."""
    paragraph = methods_paragraph(view, multiplicity_sentence(families, view.name))
    return [paragraph, *cautions(note for note in view.earlier.notes if note.text not in paragraph)]


def cautions(notes: Iterable[Note]) -> Iterator[str]:
    """Without the later sentences that name keys: they advise the plan's author, not its reader."""
    for note in notes:
        if note.warning:
            first, *rest = re.split(r"(?<=\.) (?=[A-Z`])", note.text)
            yield " ".join(["Caution:", first, *(one for one in rest if "`" not in one)])


def with_trial_notes(trial: Trial, footnotes: Iterable[str]) -> list[str]:
    return [*(notes := list(footnotes)), *_about_trial(trial, " ".join(notes))]


def _about_trial(trial: Trial, said: str) -> Iterator[str]:
    for reason, count in trial.left_out.items():
        yield f"Subjects left out, {reason}: {count}."
    coded = {arm: label for arm, label in trial.arm_labels.items() if arm != label}
    if any(re.search(rf"(?<![\w.]){re.escape(arm)}(?!\w|\.\d)", said) for arm in coded):
        yield f"In these notes, {joined([f'{arm_name(arm)} is {coded[arm]}' for arm in coded])}."
