import math

import numpy as np
import pytest
from scipy import stats

from trialgap.analysis.three_arm_from_summaries import three_arm_from_summaries
from trialgap.core.errors import ConfigError

# Pigeot et al.'s asthma trial, as summarised by Ghosh et al.
MEANS, SDS, COUNTS = np.array([4.32, 4.86, 3.14]), np.array([1.16, 1.03, 0.97]), (35, 19, 20)


def asthma(means=MEANS, **options):
    return three_arm_from_summaries(means, SDS, COUNTS, **options)


def test_asthma_statistics():
    result = asthma(retention=0.5)
    welch = stats.ttest_ind_from_stats(4.86, 1.03, 19, 3.14, 0.97, 20, False, "greater")
    assert result.assay_sensitivity.statistic == pytest.approx(5.36, abs=5e-3)
    assert result.assay_sensitivity.p_value == pytest.approx(welch.pvalue)
    assert result.retention.statistic == pytest.approx(1.263, abs=5e-4)
    assert (result.assay_sensitivity.reject, result.retention.reject) == (True, False)


def test_fixed_margin_is_two_shifted_welch_tests():
    result = asthma(margin=1.1)
    first = stats.ttest_ind_from_stats(4.86 - 1.1, 1.03, 19, 3.14, 0.97, 20, False, "greater")
    second = stats.ttest_ind_from_stats(4.32 + 1.1, 1.16, 35, 4.86, 1.03, 19, False, "greater")
    assert result.assay_sensitivity.p_value == pytest.approx(first.pvalue)
    assert result.retention.p_value == pytest.approx(second.pvalue)


def test_fieller_limits_are_the_roots_of_the_textbook_quadratic():
    (e, r, p), (ve, vr, vp), z2 = MEANS, SDS**2 / COUNTS, stats.norm.isf(0.025) ** 2
    quadratic = [
        (r - p) ** 2 - z2 * (vr + vp),
        -2 * ((e - p) * (r - p) - z2 * vp),
        (e - p) ** 2 - z2 * (ve + vp),
    ]
    ratio = asthma(retention=0.5, procedure="wald").retained_fraction
    np.testing.assert_allclose([ratio.lower, ratio.upper], sorted(np.roots(quadratic)))


@pytest.mark.parametrize("procedure", ["welch", "pooled", "wald"])
def test_fieller_inverts_the_retention_test(procedure):
    lower = asthma(retention=0.5, procedure=procedure).retained_fraction.lower
    assert asthma(retention=lower, procedure=procedure).retention.p_value == pytest.approx(0.025)


def test_fieller_is_unbounded_without_an_effect_of_the_reference():
    two_rays = asthma([4.32, 3.3, 3.14], retention=0.5).retained_fraction
    assert (two_rays.lower, two_rays.upper) == (-math.inf, math.inf)
    assert two_rays.excluded[0] < 0 < two_rays.excluded[1] < two_rays.estimate

    for means in ([3.2, 3.3, 3.14], [3.0, 3.0, 3.0]):
        anything = asthma(means, retention=0.5).retained_fraction
        assert (anything.lower, anything.upper, anything.excluded) == (-math.inf, math.inf, None)
    assert math.isnan(asthma([5.0, 3.0, 3.0], retention=0.5).retained_fraction.estimate)


@pytest.mark.parametrize("procedure", ["hierarchical", "hierarchical_calibrated"])
def test_adjusted_p_value_reaches_alpha_at_the_critical_value(procedure):
    def at(experimental):
        return asthma([experimental, 3.84, 3.14], retention=0.8, procedure=procedure).retention

    low, high = at(4.0), at(5.0)
    crossing = 4 + (low.critical_value - low.statistic) / (high.statistic - low.statistic)
    assert low.critical_value < 1.95
    assert at(crossing).p_value == pytest.approx(0.025)
    assert (at(crossing - 1e-6).reject, at(crossing + 1e-6).reject) == (False, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"means": [1, 2]}, "means: expected three values"),
        ({"means": [1, 2, math.nan]}, r"means\[3\]"),
        ({"sds": [1, 0, 1]}, r"sds\[2\]"),
        ({"sds": [1, 1e200, 1]}, "too extreme"),
        ({"counts": [10, 1, 10]}, r"counts\[2\]"),
        ({"counts": [10, 10.5, 10]}, r"counts\[2\]"),
        ({"retention": 80}, "retention: expected a fraction from 0 to 1, such as 0.8"),
        ({"procedure": "hierarchical_calibrated", "alpha": 1e-300}, "`alpha` of at least"),
        ({"retention": None}, "exactly one"),
        ({"margin": 0.5}, "exactly one"),
        ({"procedure": "welsh"}, "Did you mean 'welch'"),
    ],
)
def test_impossible_summaries_are_refused(arguments, message):
    given = {"means": MEANS, "sds": SDS, "counts": np.array(COUNTS), "retention": 0.5}
    with pytest.raises(ConfigError, match=message):
        three_arm_from_summaries(**given | arguments)
