"""What to simulate: the fitted effects, and for each test a law on the edge of its null."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logit

from trialgap.analysis.comparisons import comparison_in
from trialgap.analysis.quantities import quantity_of
from trialgap.analysis.questions import margin_width
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output, Row, rows_of, table_from_rows
from trialgap.core.record import is_ratio
from trialgap.methods.context import sole_assumption
from trialgap.simulation.calibration.law import FITTED, Change
from trialgap.simulation.calibration.premise import Premise, Step
from trialgap.simulation.calibration.premises import premises_of
from trialgap.simulation.findings import Series, readings

_DOUBLINGS = 8
_TOLERANCE = 1e-6
"""Of the shift, and of a contrast that needs none, in standard deviations or log odds."""
_NO_TRUTH = (
    "An odds ratio within strata or given covariates has no known true value in these trials, "
    "except where the arms are alike; so its bias and coverage are not shown."
)
_NOT_CARRIED = (
    "The data file had filled in some outcomes. No simulated outcome is filled in that way, so "
    "these figures leave out any bias from it."
)


@dataclass(frozen=True)
class Effect:
    """A weighted sum of the arms' true values, or of their logs or log odds."""

    weights: Floats
    link: Callable[[Floats], Floats]

    def of(self, truths: Floats) -> Floats:
        used = self.weights != 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self.link(truths[..., used]) @ self.weights[used])


@dataclass(frozen=True)
class Boundary:
    """Where the effect equals `value`."""

    hypothesis: str
    effect: Effect
    value: float


def plan_hypotheses(context: Step) -> Output:
    """The table `hypotheses` of a finished analysis.

    It has a row for each contrast and test under the fitted effects, and for each test under its
    null. Rows with one `scenario` share their trials; a null that no shift reaches has none.
    """
    results = context.earlier.tables
    found = [*rows_of(results["estimates"]), *rows_of(results["tests"])]
    for row in rows_of(results["tests"]):
        _require_boundary(context, row)
    labels = [series for series, _ in readings("", context.name, context.earlier)]
    contrasts = [(series, row) for series, row in zip(labels, found, strict=True) if series.versus]
    rows: list[Row] = []
    descriptions: dict[str, None] = {}
    # Simulated trials have no carried values, so their results keep the method's own label.
    assumed = {"carried_forward": sole_assumption(context)}
    for premise in premises_of(context):
        own = [
            (series, row)
            for series, row in contrasts
            if assumed.get(series.assumption, series.assumption) == premise.assumption
        ]
        rows += _rows(context, premise, own)
        descriptions[premise.description] = None
    if any(_is_conditional(context, row) for _, row in contrasts):
        descriptions[_NO_TRUTH] = None
    if (carried := context.trial.carried_forward) is not None and carried.any():
        descriptions[_NOT_CARRIED] = None
    tables = {"hypotheses": table_from_rows(rows), "calibration_law": {"text": list(descriptions)}}
    return Output(tables=tables)


def _is_conditional(context: Step, row: Row) -> bool:
    return quantity_of(context, row["estimand"]).is_conditional(row["measure"])


def _require_boundary(context: Step, test: Row) -> None:
    if test["test"] in ("trend", "any_difference"):
        raise ConfigError(
            f"calibrate: the null hypothesis of `{test['test']}` concerns all arms at once, and "
            "calibration moves one. Put that test in an analysis without `calibrate`."
        )
    plain = math.isnan(test["margin"]) and comparison_in(context, test).pair
    if _is_conditional(context, test) and not plain:
        raise ConfigError(
            "calibrate: the true odds ratio within strata or given covariates is known only where "
            "two arms are alike, so a margin or contrast on it cannot be calibrated. Test another "
            "`measure`, or remove `calibrate`."
        )


def _rows(context: Step, premise: Premise, contrasts: list[tuple[Series, Row]]) -> Iterator[Row]:
    trial, scenarios, placebo = context.trial, {FITTED: "fitted"}, 0

    @cache
    def truths(change: Change, estimand: str, label: str) -> Floats:
        visits = context.occasion(label).visits
        if len(visits) > 1 and estimand != "mean":
            raise ConfigError(f"calibrate: for {label!r}, only the `mean` can be calibrated.")
        by_visit = [premise.law.truths(change, estimand, visit) for visit in visits]
        return np.asarray(np.mean(by_visit, axis=0))

    def described(series: Series, result: Row, hypothesis: str, change: Change | None) -> Row:
        truth, error, scenario = math.nan, math.nan, ""
        if change is not None:
            # The name seeds the trials, so it must not hold the last digits of a shift.
            name = scenarios.setdefault(change, f"null {len(scenarios)}")
            values = truths(change, series.estimand, series.visit)
            effect = _effect(context, result)
            batches, scenario = effect.of(values), f"{premise.assumption}: {name}"
            truth = float(effect.of(values.mean(axis=0)))
            if hypothesis == "fitted" and _is_conditional(context, result):
                truth = math.nan
            error = float(batches.std()) / math.sqrt(max(len(batches) - 1, 1))
        moved, like, shift = change or FITTED
        return (
            series._replace(scenario=scenario)._asdict()
            | {key: float(result.get(key, math.nan)) for key in ("alpha", "margin", "retention")}
            | {"hypothesis": hypothesis, "truth": truth, "truth_mc_se": error}
            | {"moved": trial.arms[moved], "like": trial.arms[like], "shift": shift}
            | {"confidence": context.settings.confidence, "premise": premise.assumption}
        )

    for series, result in contrasts:
        if series.test or not _is_conditional(context, result):
            yield described(series, result, "fitted", FITTED)
        if series.test == "assay_sensitivity":  # its test of retention is the next row
            placebo = trial.arms.index(series.versus)
        for boundary in _boundaries(context, series, result, placebo):
            arms = comparison_in(context, result).extremes
            change = _onto(context, series, Change(*arms, 0.0), boundary, truths)
            yield described(series, result, boundary.hypothesis, change)


def _effect(context: Step, result: Row) -> Effect:
    weights = np.zeros(len(context.trial.arms))
    for arm, weight in comparison_in(context, result).weights:
        weights[arm] = weight
    if quantity_of(context, result["estimand"]).logged or not is_ratio(result["measure"]):
        return Effect(weights, np.asarray)
    return Effect(weights, np.log if result["measure"] == "ratio" else logit)


def _boundaries(context: Step, series: Series, result: Row, placebo: int) -> Iterator[Boundary]:
    if not series.test:
        return
    sign, effect = quantity_of(context, series.estimand).direction, _effect(context, result)
    margin = sign * margin_width(result["margin"], result["measure"])
    if series.test == "retention" and not math.isnan(result["retention"]):
        effect.weights[context.trial.arms.index(series.versus)] = -result["retention"]
        effect.weights[placebo] = result["retention"] - 1
    to_beat = series.test in ("superiority", "assay_sensitivity")
    yield Boundary("boundary", effect, margin if to_beat else -margin)
    if series.test == "equivalence":
        yield Boundary("other_margin", effect, margin)


def _onto(
    context: Step,
    series: Series,
    alike: Change,
    boundary: Boundary,
    truths: Callable[[Change, str, str], Floats],
) -> Change | None:
    """Make the tested arm like the one that it is compared with, then shift it to the boundary."""
    from scipy.optimize import brentq

    trial, visits = context.trial, context.occasion(series.visit).visits
    unit = 1.0
    if trial.kind == "continuous":
        unit = float(np.nanstd(trial.outcome[:, visits])) or 1.0

    def gap(shift: float) -> float:
        values = truths(alike._replace(shift=shift), series.estimand, series.visit).mean(axis=0)
        return float(boundary.effect.of(values)) - boundary.value

    start = gap(0.0)
    if abs(start) <= _TOLERANCE * abs(gap(unit) - start):
        return alike
    towards = -math.copysign(unit, start * (gap(unit) - start))
    for reach in (towards * side * 2**step for side in (1, -1) for step in range(_DOUBLINGS)):
        if gap(reach) * start < 0:
            return alike._replace(shift=float(brentq(gap, 0.0, reach, xtol=_TOLERANCE * unit)))
    return None
