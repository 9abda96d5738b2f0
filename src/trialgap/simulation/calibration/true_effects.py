"""What to simulate: the fitted effects, and for each test a law on the edge of its null."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from trialgap.analysis.questions import direction
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output, Row, Target, rows_of, table_from_rows
from trialgap.core.trial import Trial
from trialgap.simulation.calibration.law import FITTED, Change
from trialgap.simulation.calibration.premise import Premise, Step
from trialgap.simulation.calibration.premises import premises_of
from trialgap.simulation.findings import Series, readings

_DOUBLINGS = 8
_TOLERANCE = 1e-6
"""Of the shift, and of a contrast that needs none, in standard deviations or log odds."""


@dataclass(frozen=True)
class Boundary:
    """Where `weights` times the arms' true values equals `value`."""

    hypothesis: str
    weights: Floats
    value: float


def plan_hypotheses(context: Step) -> Output:
    """The table `hypotheses` of a finished analysis.

    It has a row for each contrast and test under the fitted effects, and for each test under its
    null. Rows with one `scenario` share their trials; a null that no shift reaches has none.
    """
    results = context.earlier.tables
    found = [*rows_of(results["estimates"]), *rows_of(results["tests"])]
    labels = [series for series, _ in readings("", context.name, context.earlier)]
    contrasts = [(series, row) for series, row in zip(labels, found, strict=True) if series.versus]
    rows: list[Row] = []
    descriptions: dict[str, None] = {}
    for premise in premises_of(context):
        own = [pair for pair in contrasts if pair[0].assumption == premise.assumption]
        rows += _rows(context, premise, own)
        descriptions[premise.description] = None
    tables = {"hypotheses": table_from_rows(rows), "calibration_law": {"text": list(descriptions)}}
    return Output(tables=tables)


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
            batches = values @ _difference(trial, series)
            truth, scenario = float(batches.mean()), f"{premise.assumption}: {name}"
            error = float(batches.std()) / math.sqrt(max(len(batches) - 1, 1))
        moved, like, shift = change or FITTED
        return (
            series._replace(scenario=scenario)._asdict()
            | {key: float(result.get(key, math.nan)) for key in ("alpha", "margin", "retention")}
            | {"hypothesis": hypothesis, "truth": truth, "truth_mc_se": error}
            | {"moved": trial.arms[moved], "like": trial.arms[like], "shift": shift}
        )

    for series, result in contrasts:
        yield described(series, result, "fitted", FITTED)
        if series.test == "assay_sensitivity":  # its test of retention is the next row
            placebo = trial.arms.index(series.versus)
        for boundary in _boundaries(trial, series, result, placebo):
            change = _onto(context, series, boundary, truths)
            yield described(series, result, boundary.hypothesis, change)


def _difference(trial: Trial, series: Series) -> Floats:
    arms = np.array(trial.arms)
    return np.asarray((arms == series.arm).astype(float) - (arms == series.versus))


def _boundaries(trial: Trial, series: Series, result: Row, placebo: int) -> Iterator[Boundary]:
    if not series.test:
        return
    sign = direction(trial, Target(series.assumption, series.estimand, series.visit))
    weights, margin = _difference(trial, series), sign * float(np.nan_to_num(result["margin"]))
    if series.test == "retention" and not math.isnan(result["retention"]):
        weights[trial.arms.index(series.versus)] = -result["retention"]
        weights[placebo] = result["retention"] - 1
    yield Boundary("boundary", weights, margin if series.test == "assay_sensitivity" else -margin)
    if series.test == "equivalence":
        yield Boundary("other_margin", weights, margin)


def _onto(
    context: Step, series: Series, boundary: Boundary, truths: Callable[[Change, str, str], Floats]
) -> Change | None:
    """Make the tested arm like the one that it is compared with, then shift it to the boundary."""
    from scipy.optimize import brentq

    trial, visits = context.trial, context.occasion(series.visit).visits
    alike = Change(trial.arms.index(series.arm), trial.arms.index(series.versus), 0.0)
    unit = 1.0 if trial.binary else float(np.nanstd(trial.outcome[:, visits])) or 1.0

    def gap(shift: float) -> float:
        values = truths(alike._replace(shift=shift), series.estimand, series.visit).mean(axis=0)
        return float(values @ boundary.weights) - boundary.value

    start = gap(0.0)
    if abs(start) <= _TOLERANCE * abs(gap(unit) - start):
        return alike
    towards = -math.copysign(unit, start * (gap(unit) - start))
    for reach in (towards * side * 2**step for side in (1, -1) for step in range(_DOUBLINGS)):
        if gap(reach) * start < 0:
            return alike._replace(shift=float(brentq(gap, 0.0, reach, xtol=_TOLERANCE * unit)))
    return None
