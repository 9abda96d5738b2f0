"""Comparisons of arms: from any record to their weights, and to inference on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from trialgap.analysis.intervals import has_few_events, rate_inference
from trialgap.analysis.quantities import Quantity, Step, quantity_of
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.labels import match_label
from trialgap.core.outputs import Row, Target, is_share
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.core.wording import CONTRAST, estimand_name, visit_name
from trialgap.estimation.ratios import with_ratios
from trialgap.hypotheses.differences import Difference, contrast_beyond_rounding, linear_inference
from trialgap.hypotheses.proportions import with_least_variance


@dataclass(frozen=True)
class Comparison:
    """One arm, two arms, a contrast or a trend: a row of the estimates of any target."""

    arm: str
    versus: str
    """Both as in the tables."""
    measure: str
    """Empty for one arm."""
    weights: tuple[tuple[int, float], ...]
    """The arms that take part, each with its weight, or in a trend with its dose."""
    trend: bool = False

    @property
    def arms(self) -> list[int]:
        return [arm for arm, _ in self.weights]

    @property
    def extremes(self) -> tuple[int, int]:
        """The arms with the largest weight and with the least."""
        ordered = sorted(self.weights, key=lambda item: item[1])
        return ordered[-1][0], ordered[0][0]

    @cached_property
    def pair(self) -> tuple[int, int] | None:
        """The arm and its comparator, if it is simply one against the other."""
        is_pair = sorted(weight for _, weight in self.weights) == [-1, 1] and not self.trend
        return self.extremes if is_pair else None


def one_arm(trial: Trial, arm: int) -> Comparison:
    return Comparison(trial.arms[arm], "", "", ((arm, 1.0),))


def two_arms(trial: Trial, arm: int, versus: int, measure: str) -> Comparison:
    return Comparison(trial.arms[arm], trial.arms[versus], measure, ((arm, 1.0), (versus, -1.0)))


def named(
    trial: Trial, name: str, by_arm: Mapping[str, float], measure: str, *, trend: bool = False
) -> Comparison:
    """A contrast from its weights, or a trend from its doses."""
    key = "tests.doses" if trend else f"contrasts.{name}"
    if CONTRAST in trial.arms:
        raise ConfigError(
            f"{key}: the results mark contrasts by {CONTRAST!r}, which is also an arm's label. "
            "Give that arm another in the data."
        )
    if match_label(name, trial.arms) is not None:
        raise ConfigError(f"{key}: {name!r} would read like an arm in the results. Rename one.")
    found = trial.by_arm(by_arm, key)
    weights = tuple((arm, value) for arm, value in sorted(found.items()) if value or trend)
    return Comparison(name, CONTRAST, measure, weights, trend)


def comparison_in(context: Step, row: Row) -> Comparison:
    """The two arms, or the contrast, that a row of the results is about."""
    trial, contrasts = context.trial, context.settings.contrasts
    if row["arm"] in contrasts:
        return named(trial, row["arm"], contrasts[row["arm"]], row["measure"])
    arm, versus = (trial.arms.index(row[key]) for key in ("arm", "versus"))
    return two_arms(trial, arm, versus, row["measure"])


def on_measure(record: ArmEstimates, quantity: Quantity, measure: str) -> ArmEstimates:
    """The record in which comparisons by this measure (for a ratio, its log) are weighted sums."""
    if measure and measure not in quantity.measures:
        raise ConfigError(f"measures: this analysis cannot compare arms by `{measure}`.")
    if measure in quantity.modelled and record.pair_weights(measure, 1, 0) is None:
        raise ConfigError(f"tests: the model estimates `{measure}` only if `measures` lists it.")
    if measure in ("", quantity.plain_measure, *quantity.modelled):
        return record
    return with_ratios(record, measure, shares=quantity.unit == "share")


def planned_record(context: Step, target: Target, measure: str) -> ArmEstimates:
    """The analysis's own record, `on_measure`."""
    record, quantity = context.earlier.estimates[target], quantity_of(context, target.estimand)
    found = on_measure(record, quantity, measure)
    values = record.estimate if record.imputed_estimates is None else record.imputed_estimates
    if found is not record and quantity.unit != "share" and (values <= 0).any():
        raise DataError(
            f"measures: a ratio needs a positive {estimand_name(target.estimand)} in every arm, "
            f"and at {visit_name(target.visit)} one is not. Use `difference`."
        )
    return found


def as_reported(value: float, *, logged: bool) -> float:
    if not logged:
        return value
    with np.errstate(over="ignore"):
        return float(np.exp(value))


def pair_rows(record: ArmEstimates, measure: str, arms: list[int], versus: int) -> Floats:
    """(arms, entries): the weights of each arm against one, in a record `on_measure`."""
    rows = ((record.pair_weights(measure, arm, versus), arm) for arm in arms)
    return np.array([record.difference_weights(a, versus) if w is None else w for w, a in rows])


def weights_of(record: ArmEstimates, comparison: Comparison) -> Floats:
    """For a record `on_measure`. Those of several comparisons give their joint covariance."""
    if not comparison.measure:
        return record.difference_weights(comparison.arms[0], None)
    (base, least), *others = sorted(comparison.weights, key=lambda item: item[1])
    rows = pair_rows(record, comparison.measure, [arm for arm, _ in others], base)
    values = np.array([value for _, value in others])
    if comparison.trend:
        doses, covariance = values - least, rows @ record.covariance @ rows.T
        regular = np.isfinite(covariance).all() and np.linalg.matrix_rank(covariance) == len(doses)
        values = np.linalg.solve(covariance if regular else 1 + np.eye(len(doses)), doses)
        values /= values @ doses
    return np.asarray(values @ rows)


def infer(
    context: Step, target: Target, comparison: Comparison, record: ArmEstimates
) -> Difference:
    """Tests and intervals from a record `on_measure`. Those of a ratio are for its log."""
    measure, arms = comparison.measure, list(comparison.pair or comparison.arms)
    is_rate = is_share(target.estimand) and record.profile is None
    if is_rate and (comparison.pair or not measure):
        contrast = contrast_beyond_rounding(record, weights_of(record, comparison))
        return rate_inference(context, target, record, contrast, arms, measure)
    if is_rate and measure == "difference" and has_few_events(record, arms):
        record = with_rates_unsure(record)
    return linear_inference(record, weights_of(record, comparison))


def with_rates_unsure(record: ArmEstimates) -> ArmEstimates:
    """`with_least_variance`, carried into any differences that the record holds itself."""
    arms = record.arms_only()
    added = with_least_variance(arms).covariance - arms.covariance
    loadings = np.eye(len(record.estimate), len(added))
    for arm, versus in combinations(range(len(added)), 2):
        if (own := record.pair_weights("difference", arm, versus)) is not None:
            loadings += np.outer(own, arms.difference_weights(arm, versus))
    return replace(record, covariance=record.covariance + loadings @ added @ loadings.T)
