"""What people call an analysis and its results, on the page and in the study tables."""

import math

from trialgap.analysis.claim_scenarios import is_shifted
from trialgap.analysis.quantities import quantity_of
from trialgap.config.analyses.estimand_settings import QuantileEstimand, ResponderEstimand, labelled
from trialgap.core.labels import as_number
from trialgap.core.outputs import Row
from trialgap.core.record import is_ratio
from trialgap.core.trial import Trial
from trialgap.core.wording import (
    CONTRAST,
    assumption_name,
    estimand_name,
    measure_name,
    percent,
    visit_name,
)
from trialgap.reporting.blocks import AnalysisView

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


def method_name(view: AnalysisView) -> str:
    return _METHODS.get(view.settings.method, view.settings.method.replace("_", " "))


def analysis_name(view: AnalysisView) -> str:
    return view.settings.label or view.name


def assumed(view: AnalysisView, row: Row) -> str:
    """The results' `assumption` does not show a delta."""
    return assumption_name(row["assumption"]) + ", with a delta" * is_shifted(view)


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
    if visit in trial.visits:
        return f" at {visit_name(visit)}"
    if visit == "average":
        return " averaged over all visits"
    listed = visit.removeprefix("average of ")
    return f" averaged over {'visits ' * (as_number(listed.split(',')[0]) is not None)}{listed}"


def summary_name(view: AnalysisView, row: Row) -> str:
    """What a row's estimand is, such as "mean change from baseline at Week 24"."""
    trial, estimand = view.trial, row["estimand"]
    name = {"proportion": "success rate", "hazard": "time to event"}.get(estimand)
    name = "geometric mean" if (estimand, trial.scale) == ("mean", "log") else name
    name = name or estimand_name(estimand)
    if estimand.startswith(("survival", "restricted_mean")) and trial.unit:
        name = with_unit(name.replace("at time", "at"), trial.unit)
    elif estimand.startswith("quantile") and trial.follow_up is not None:
        name += " time to event"
    words = [name, scale_name(view, estimand), _response(view, estimand)]
    return " ".join(filter(None, words)) + when(trial, row["visit"])


def _response(view: AnalysisView, estimand: str) -> str:
    """Who counts as a responder."""
    planned = dict(labelled(vars(view.settings).get("estimands", []))).get(estimand)
    if not isinstance(planned, ResponderEstimand):
        return ""
    trial, rule = view.trial, planned.responder
    scale = trial.scale if rule.scale == "outcome" else rule.scale
    limit = f"{rule.threshold * (100 if scale == 'relative_change' else 1):g}".replace("-", "−")
    limit = f"{limit}%" if scale.endswith("_change") else with_unit(limit, trial.unit)
    what = "change" if scale.endswith("change") else "value"
    return f"(a {what} of {limit} or {'higher' if trial.higher_is_better else 'lower'})"


def comparison_name(view: AnalysisView, row: Row) -> str:
    """Or the name of one arm, or of all."""
    if row["versus"] == CONTRAST:
        return "dose response" if row["arm"] == "trend" else str(row["arm"])
    arms = [view.trial.arm_called(row[key]) for key in ("arm", "versus") if row[key]]
    return " vs ".join(arms) or "all arms"


def measure_label(view: AnalysisView, row: Row) -> str:
    if row["measure"] == "ratio" and row["estimand"] == "rate":
        return "rate ratio"
    in_points = quantity_of(view, row["estimand"]).unit in ("share", "fraction", "percent")
    return measure_name(row["measure"]) + " in percentage points" * (
        in_points and not is_ratio(row["measure"])
    )


def is_trend(view: AnalysisView, row: Row) -> bool:
    return row["versus"] == CONTRAST and row["arm"] not in view.settings.contrasts


def per_time(trial: Trial) -> str:
    """What a rate's denominator is."""
    per = trial.followed().per
    unit = trial.unit if trial.kind == "time_to_event" else trial.followed().exposure_unit
    if per == 1:
        return "per unit of time" + f" ({unit})" * bool(unit)
    return f"per {per:g} {unit or 'units of time'}"


def in_arm(trial: Trial, arm: str) -> str:
    name = trial.arm_called(arm)
    is_whole = {"arm", "group"} & set(name.casefold().split())
    return f"in {name}" if is_whole else f"in the {name} arm"


def outcome_title(trial: Trial) -> str:
    """For an axis of outcomes as they are analysed."""
    if trial.change_from_baseline:
        name = "Change from baseline"
    else:
        name = trial.label or trial.outcome_name
    unit = "%" if trial.scale == "percent_change" else trial.unit
    return name + f" ({unit})" * bool(unit)


def unit_name(view: AnalysisView, row: Row) -> str:
    """What follows a row's number, where its format does not end in a percent sign."""
    kind = quantity_of(view, row["estimand"]).unit
    if is_ratio(row["measure"]):
        return ""
    if kind == "rate":
        return per_time(view.trial)
    return view.trial.unit if kind == "outcome" else "percentage points" * bool(row["versus"])


def with_unit(amount: str, unit: str) -> str:
    return f"{amount}\xa0{unit}" if unit else amount


def shown_factor(view: AnalysisView, estimand: str) -> int:
    """The tables hold fractions, and people read percentages."""
    return 100 if quantity_of(view, estimand).unit in ("share", "fraction") else 1


def margin_name(view: AnalysisView, row: Row) -> str:
    """A test's margin as it was planned, unrounded, and in the unit of its estimate."""
    factor = 1 if is_ratio(row["measure"]) else shown_factor(view, row["estimand"])
    return with_unit(f"{factor * row['margin']:g}", unit_name(view, row))


def claim_name(view: AnalysisView, row: Row, *, arms: bool = True) -> str:
    """What a row of the tests claims. Without `arms`, for a place that names them already."""
    arm, versus = (view.trial.arm_called(row[key]) for key in ("arm", "versus"))
    if row["versus"] == CONTRAST:
        arm, versus = f"the contrast “{row['arm']}”", "no effect"
    has_margin, ratio = not math.isnan(row["margin"]), is_ratio(row["measure"])
    margin = margin_name(view, row) if has_margin else ""
    margin = f"a {measure_label(view, row)} of {margin}" if ratio else margin
    beyond = f" {'beyond' if ratio else 'by more than'} {margin}" * has_margin
    match row["test"]:
        case "any_difference":
            return "a difference between some of the arms"
        case "trend":
            return "improvement with the dose" + f" (“{row['arm']}”)" * bool(row["arm"] != "trend")
        case "superiority":
            return "superiority" + f" of {arm} over {versus}" * arms + beyond
        case "equivalence":
            low, high = sorted([row["margin"], 1 / row["margin"]])
            within = f"ratios of {low:.4g} to {high:.4g}" if ratio else f"±{margin}"
            return "equivalence" + f" of {arm} and {versus}" * arms + f" within {within}"
        case "assay_sensitivity":
            return "assay sensitivity" + (f" ({arm} beats {versus}{beyond})" if arms else beyond)
        case "retention" if not has_margin:
            kept = f"{percent(row['retention'])} of the effect"
            return f"retention by {arm} of {kept} of {versus}" if arms else f"retention of {kept}"
    return "non-inferiority" + f" of {arm} to {versus}" * arms + f" within {margin}"


def in_order(trial: Trial, rows: list[Row]) -> list[Row]:
    """Visits in time order, then averages; arms as people see them, then their comparisons."""
    visits = list(dict.fromkeys([*trial.visits, *(row["visit"] for row in rows)]))
    places = {trial.arms[arm]: place for place, arm in enumerate(trial.arm_order)}

    def place(row: Row) -> tuple[int, int, int]:
        kind = {"": 0, trial.arms[0]: 1}.get(row.get("versus", ""), 2)
        return visits.index(row["visit"]), kind, places.get(row["arm"], len(places))

    return sorted(rows, key=place)


def conclusions(view: AnalysisView, tests: list[Row]) -> str:
    """A cell for the tests of one comparison, with a line for each."""
    return "\n".join(
        f"{'✓' if row['reject'] else '✗'}\xa0{claim_name(view, row, arms=False)}"
        + ("" if row["reject"] else " not shown")
        for row in tests
    )
