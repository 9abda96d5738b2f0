"""The estimates as a function of a delta per arm, for tipping points. Nothing is refitted."""

import math
from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Target
from trialgap.core.record import ArmEstimates
from trialgap.estimation.estimands import Mean
from trialgap.methods.context import Stress
from trialgap.methods.normal.estimate_stage import Completer, ModelsFor
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.shifts import arm_shifts, planned_shifts
from trialgap.methods.normal.wanted_estimands import wanted_at

Rows = Callable[[Floats], Floats]
"""From a change of each arm's delta to what `Completion.pool` takes."""

_SDS_FOR_RANKS = 4
_MOST_SDS = 20


def stress_of(
    models: Models, target: Target, complete: Completer, models_for: ModelsFor | None = None
) -> Stress:
    """The parameter replaces an arm's planned delta. Shifts by visit or reason stay on top."""
    trial, settings = models.trial, models.settings
    visit = trial.visits.index(target.visit)
    scenario = next(one for one in models.scenarios if one.name == target.assumption)
    estimand = next(
        one.estimand for one in wanted_at(trial, settings, visit) if one.label == target.estimand
    )
    completion = complete(models_for(estimand) if models_for else models, scenario, visit)
    completion.expect_many_shifts()
    missing = completion.imputer.roster.missing
    as_planned, planned = (
        planned_shifts(trial, settings)[missing, visit],
        arm_shifts(trial, settings),
    )
    spread = float(np.nanstd(trial.outcome[:, visit]))

    def rows(change: Floats) -> Floats:
        return completion.rows([estimand], as_planned + change[trial.arm[missing]])[0][..., 0]

    if isinstance(estimand, Mean):
        quick = _quadratic(rows, len(planned), spread)
        reach = _reach_of_mean(models, models.context.earlier.estimates[target], visit)
        reach = min(max(reach, spread), _MOST_SDS * spread)
    else:
        quick, reach = _arm_by_arm(rows, len(planned)), _SDS_FOR_RANKS * spread
    reach += float(np.abs(planned).max())
    unit = 10.0 ** math.floor(math.log10(reach))
    reach = unit * math.ceil(reach / unit)
    return Stress(
        "delta",
        planned,
        (-reach, reach),
        lambda deltas: completion.pool(quick(deltas - planned), estimand),
    )


def _quadratic(rows: Rows, arms: int, step: float) -> Rows:
    """A mean is linear in the deltas and its variance quadratic, so a few points fix both."""
    unit = step * np.eye(arms)
    centre = rows(np.zeros(arms))

    @cache
    def along(arm: int) -> tuple[Floats, Floats]:
        return rows(unit[arm]) - centre, rows(-unit[arm]) - centre

    @cache
    def across(one: int, other: int) -> Floats:
        return rows(unit[one] + unit[other]) - centre - along(one)[0] - along(other)[0]

    def interpolated(change: Floats) -> Floats:
        steps, moved = change / step, np.flatnonzero(change).tolist()
        total = centre.copy()
        for arm in moved:
            up, down = along(arm)
            total += steps[arm] * (up - down) / 2 + steps[arm] ** 2 * (up + down) / 2
        for one, other in combinations(moved, 2):
            total += steps[one] * steps[other] * across(one, other)
        return total

    return interpolated


def _arm_by_arm(rows: Rows, arms: int) -> Rows:
    """An unadjusted estimate depends on its own arm's delta alone, so a map needs only its axes."""

    @cache
    def all_moved(change: float) -> Floats:
        return rows(np.full(arms, change))

    return lambda change: np.stack([all_moved(change[arm])[:, arm] for arm in range(arms)], axis=1)


def _reach_of_mean(models: Models, record: ArmEstimates, visit: int) -> float:
    """A delta that carries the largest difference past any margin, with an interval to spare."""
    trial = models.trial
    shares = np.bincount(trial.arm, ~trial.observed[:, visit]) / trial.arm_sizes
    margin = max(getattr(test, "margin", None) or 0.0 for test in models.settings.tests)
    widest_se = math.sqrt(2 * record.covariance.diagonal().max())
    distance = np.ptp(record.estimate) + margin + 3 * widest_se
    return float(distance / shares[shares > 0].min(initial=1.0))
