"""An analysis within each level of its subgroups, after any method.

A method that imputes has done so once, for the whole trial, and each level's rows go to its
analysis model. Any other method is run on the level's subjects alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from trialgap.analysis.comparisons import Comparison, planned_record
from trialgap.analysis.interaction import interaction_p
from trialgap.analysis.quantities import Step, quantity_of
from trialgap.analysis.questions import questions_of
from trialgap.analysis.steps import run_step
from trialgap.analysis.subgroup_levels import Level, levels_of
from trialgap.analysis.subgroup_notes import (
    NO_FINITE_ESTIMATE,
    cause_of,
    imputation_notes,
    level_notes,
    small_level_notes,
    too_few,
)
from trialgap.analysis.testing import comparisons_of, estimate_row
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses.estimand_settings import DistributionEstimand
from trialgap.config.base import Stage
from trialgap.config.three_arm_settings import ThreeArmTest
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Note, Output, Row, Target, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.trial_subset import own_trial

_KEPT_WITHOUT_ESTIMATE = (*Target._fields, "arm", "versus", "measure", "confidence")


@dataclass(frozen=True)
class _Fit:
    level: Level
    context: Step
    """Of the level's subjects alone; `earlier` has their estimates, if there are any."""
    reason: str = ""
    """Why there are none."""
    targets: dict[Target, Target] = field(default_factory=dict)
    """The level's name for each of the whole trial's."""


def run_subgroups(context: Step) -> Output:
    """The tables `subgroups` and `subgroup_notes`, for a finished analysis.

    Its trial must be a reading with the subgroups' columns, which the earlier stages never see.
    """
    tests = [test for test in context.settings.tests if not isinstance(test, ThreeArmTest)]
    questions = [question for test in tests for question in questions_of(test, context)]
    wanted = [
        (target, comparison)
        for target in context.earlier.estimates
        for comparison in comparisons_of(context, target, questions)
    ]
    rows, notes = list[Row](), list[Note]()
    for name in context.settings.subgroups:
        fits = [_fit(context, name, level) for level in levels_of(context.recorded, name)]
        own = [row for one in wanted for row in _rows(context, name, fits, *one)]
        rows += own
        notes += imputation_notes(context, name)
        notes += small_level_notes(name, [fit.context for fit in fits if not fit.reason])
        for fit in fits:
            if shown := [r for r in own if r["level"] == fit.level.label and not r["reason"]]:
                notes += level_notes(context, fit.context, shown)
    tables = {"subgroups": rows, "subgroup_notes": [vars(note) for note in notes]}
    return Output(tables={name: table_from_rows(found) for name, found in tables.items() if found})


def _fit(whole: Step, name: str, level: Level) -> _Fit:
    recorded, title = own_trial(whole.recorded, level.rows), f"{whole.name}/{name}/{level.label}"
    own = replace(whole, name=title, recorded=recorded, earlier=Output())
    if reason := too_few(own, level):
        return _Fit(level, own, reason)
    try:
        found = (
            _completed(whole, level) if own.settings.imputes else run_analysis(own, Stage.ESTIMATE)
        )
    except TrialgapError as error:
        return _Fit(level, own, cause_of(error))
    assert all((one.subjects <= recorded.arm_sizes).all() for one in found.estimates.values())
    targets = dict(zip(whole.earlier.estimates, found.estimates, strict=True))
    return _Fit(level, replace(own, earlier=found), targets=targets)


def _completed(whole: Step, level: Level) -> Output:
    """The estimate stage on the level's rows, without the curves of whole distributions."""
    estimands = getattr(whole.settings, "estimands", [])
    kept = [one for one in estimands if not isinstance(one, DistributionEstimand)]
    settings = whole.settings.model_copy(update={} if kept == estimands else {"estimands": kept})
    return run_step(Stage.ESTIMATE, replace(whole, settings=settings, level=level.rows))


def _rows(
    whole: Step, name: str, fits: list[_Fit], target: Target, comparison: Comparison
) -> Iterator[Row]:
    overall = estimate_row(
        whole, target, comparison, planned_record(whole, target, comparison.measure)
    )
    blank = {key: overall[key] if key in _KEPT_WITHOUT_ESTIMATE else math.nan for key in overall}
    found = [_estimate(fit, target, comparison) for fit in fits]
    records = [one[1] for one in found if not isinstance(one, str)]
    shares = quantity_of(whole, target.estimand).unit == "share"
    p_value = interaction_p(records, comparison, shares=shares) if comparison.measure else math.nan
    visits = whole.occasion(target.visit).visits
    for fit, one in zip(fits, found, strict=True):
        trial = fit.context.trial
        members = np.isin(trial.arm, comparison.arms)
        known = trial.known
        row = blank | {"n": int(members.sum())} if isinstance(one, str) else one[0]
        yield row | {
            **target._asdict(),
            "subgroup": name,
            "level": fit.level.label,
            "interaction_p_value": p_value,
            "subjects": int(members.sum()),
            "observed": int(known[members][:, visits].all(axis=1).sum()),
            "reason": one if isinstance(one, str) else "",
        }


def _estimate(fit: _Fit, target: Target, comparison: Comparison) -> tuple[Row, ArmEstimates] | str:
    """The level's row and its record `on_measure`, or why it has none."""
    if fit.reason:
        return fit.reason
    try:
        record = planned_record(fit.context, fit.targets[target], comparison.measure)
        row = estimate_row(fit.context, fit.targets[target], comparison, record)
    except TrialgapError as error:
        return cause_of(error)
    return (row, record) if math.isfinite(row["estimate"]) else NO_FINITE_ESTIMATE
