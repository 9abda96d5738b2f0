"""The estimates as a function of a delta per arm, for tipping points. Nothing is refitted."""

import math
from functools import cache
from itertools import combinations

import numpy as np

from trialgap.config.hypothesis_settings import Test
from trialgap.core.arrays import Floats
from trialgap.core.outputs import Target
from trialgap.core.record import ArmEstimates
from trialgap.estimation.analysis_model import Rows, arm_by_arm
from trialgap.estimation.estimands import Mean
from trialgap.methods.context import Stress
from trialgap.methods.normal.estimate_stage import Completer, ModelsFor
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.imputer import imputer_for
from trialgap.methods.normal.wanted_estimands import wanted_at
from trialgap.methods.shifts import arm_shifts, shifts_at

_SDS_FOR_RANKS = 4
_MOST_SDS = 20
_PARAMETERS = {"log": "delta in log units", "percent_change": "delta in percentage points"}


def stress_of(
    models: Models, target: Target, complete: Completer, models_for: ModelsFor | None = None
) -> Stress:
    """The parameter replaces an arm's planned delta. Shifts by visit or reason stay on top."""
    context, settings, trial = models.context, models.settings, models.context.trial
    occasion = context.occasion(target.visit)
    scenario = next(one for one in models.scenarios if one.name == target.assumption)
    wanted, _ = wanted_at(context, occasion)
    estimand = next(one.estimand for one in wanted if one.label == target.estimand)
    source = models_for(estimand) if models_for else models
    completion = complete(source, imputer_for(source, scenario, occasion))
    completion.expect_many_shifts()
    missing, planned = completion.imputer.roster.missing, arm_shifts(trial, settings)
    as_planned = shifts_at(trial, settings, occasion)[missing]
    imputed_share = occasion.of((~trial.observed).astype(float))
    spread = float(np.nanstd(trial.outcome[:, occasion.visits]))

    def rows(change: Floats) -> Floats:
        shift = as_planned + (change[trial.arm] * imputed_share)[missing]
        return completion.rows([estimand], shift)[0][..., 0]

    quick: Rows = rows
    reach = _SDS_FOR_RANKS * spread
    if type(estimand) is Mean:
        quick = _quadratic(rows, len(planned), spread)
        reach = _reach_of_mean(models, context.earlier.estimates[target], imputed_share)
        reach = min(max(reach, spread), _MOST_SDS * spread)
    elif estimand.model.separable:
        quick = arm_by_arm(rows, np.zeros(len(planned)))
    reach += float(np.abs(planned).max())
    unit = 10.0 ** math.floor(math.log10(reach))
    reach = unit * math.ceil(reach / unit)
    return Stress(
        _PARAMETERS.get(trial.scale, "delta"),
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


def _reach_of_mean(models: Models, record: ArmEstimates, imputed_share: Floats) -> float:
    """A delta that carries the largest difference past any margin, with an interval to spare."""
    trial = models.trial
    shares = np.bincount(trial.arm, imputed_share) / trial.arm_sizes
    margin = max(_width(test, models, record) for test in models.settings.tests)
    widest_se = math.sqrt(2 * record.covariance.diagonal().max())
    distance = np.ptp(record.estimate) + margin + 3 * widest_se
    return float(distance / shares[shares > 0].min(initial=1.0))


def _width(test: Test, models: Models, record: ArmEstimates) -> float:
    """A margin in the outcome's unit. On a ratio it is given as the limit itself."""
    margin = getattr(test, "margin", None)
    if margin and models.trial.scale == "log":
        return abs(math.log(margin))
    if margin and "ratio" in (getattr(test, "measure", None), *models.settings.measures):
        return float(max(margin, abs(math.log(margin)) * np.abs(record.estimate).max()))
    return margin or 0.0
