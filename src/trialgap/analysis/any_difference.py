"""The test that all arms are alike."""

from dataclasses import replace

import numpy as np

from trialgap.analysis.comparisons import pair_rows
from trialgap.analysis.intervals import correlation_of, effective_rates
from trialgap.analysis.quantities import Step, quantity_of
from trialgap.core.outputs import Target, is_share
from trialgap.core.record import ArmEstimates
from trialgap.hypotheses.joint_tests import JointTest, joint_test


def any_difference(context: Step, target: Target, measure: str, record: ArmEstimates) -> JointTest:
    """From a record `on_measure`. Rates have their variances under the null, as in Pearson's."""
    quantity, others = quantity_of(context, target.estimand), list(range(1, len(record.subjects)))
    if record.strata is not None:
        measure = "score"
    elif is_share(target.estimand) and record.profile is None and measure not in quantity.modelled:
        record = _at_common_rate(context, target, record.arms_only())
    return joint_test(record, pair_rows(record, measure, others, 0))


def _at_common_rate(context: Step, target: Target, record: ArmEstimates) -> ArmEstimates:
    arms = range(len(record.subjects))
    rates = effective_rates(context, target, record, arms)
    correlations = np.array(
        [[correlation_of(record, arm, other) for other in arms] for arm in arms]
    )
    values, sizes = np.transpose(rates)
    common = np.average(values, weights=sizes)
    errors = np.sqrt(common * (1 - common) / sizes)
    np.fill_diagonal(correlations, 1.0)
    covariance = errors[:, None] * correlations * errors
    imputed = record.imputed_covariances
    if imputed is not None:
        # Each arm keeps its share of missing information.
        scale = errors / np.sqrt(np.maximum(record.covariance.diagonal(), 1e-300))
        imputed = scale[:, None] * imputed * scale
    return replace(record, covariance=covariance, imputed_covariances=imputed)
