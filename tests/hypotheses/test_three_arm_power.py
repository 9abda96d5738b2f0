import numpy as np
import pytest
from scipy import stats

from trialgap.core.errors import ConfigError
from trialgap.hypotheses.retention_tests import Hypotheses, Roles
from trialgap.hypotheses.three_arm_power import design_power, least_sizes

SDS = np.sqrt([3.0, 5.0, 5.0])
PROCEDURES = ["welch", "pooled", "wald", "hierarchical", "hierarchical_calibrated"]


def scenario_1(ratio, procedure, sizes=(100, 100, 100)):
    hypotheses = Hypotheses(Roles(0, 1, 2), 0.8, procedure=procedure)
    return design_power(np.array([2 + 0.8 * ratio, 2.8, 2]), SDS, np.array(sizes), hypotheses)


@pytest.mark.parametrize(
    ("sizes", "bracketed"),
    [
        ((100, 100, 100), [0.049, 0.089, 0.147, 0.222, 0.492]),
        ((150, 150, 75), [0.054, 0.106, 0.183, 0.282, 0.581]),
        ((300, 300, 300), [0.079, 0.195, 0.378, 0.592, 0.963]),
    ],
)
def test_theorem_2_2_gives_table_4_of_ghosh_et_al(sizes, bracketed):
    powers = [scenario_1(ratio, "hierarchical", sizes).power for ratio in (0.9, 1, 1.1, 1.2, 1.5)]
    np.testing.assert_allclose(powers, bracketed, atol=1e-3)


def test_calibration_keeps_a_small_gain():
    found = scenario_1(1.5, "hierarchical")
    assert (found.rho, found.assay_sensitivity) == pytest.approx((-0.375, 0.716), abs=5e-4)
    assert found.critical_value == pytest.approx(1.5648, abs=1e-4)
    assert scenario_1(1.5, "hierarchical_calibrated").power == pytest.approx(0.396, abs=5e-4)
    assert scenario_1(1.5, "wald").power == pytest.approx(0.381, abs=5e-4)


def test_pooled_assay_sensitivity_is_the_noncentral_t():
    hypotheses = Hypotheses(Roles(0, 1, 2), 0.5, procedure="pooled")
    found = design_power(np.array([1.5, 1.5, 0]), np.ones(3), np.array([8, 6, 4]), hypotheses)
    expected = stats.nct.sf(stats.t.isf(0.025, 15), 15, 1.5 / np.sqrt(1 / 6 + 1 / 4))
    assert found.assay_sensitivity == pytest.approx(expected, abs=1e-5)


def test_welch_power_matches_simulated_small_trials():
    means, sds, sizes = np.array([3, 2.5, 0]), np.array([1, 2, 1.5]), np.array([9, 7, 5])
    rng, draws = np.random.default_rng(2), 100_000
    estimates = rng.normal(means, sds / np.sqrt(sizes), (draws, 3))
    variances = sds**2 * rng.chisquare(sizes - 1, (draws, 3)) / (sizes - 1) / sizes
    rejected = np.ones(draws, dtype=bool)
    for weights in np.array([[0, 1, -1], [1, -0.6, -0.4]]):
        parts = variances * weights**2
        df = parts.sum(axis=1) ** 2 / (parts**2 / (sizes - 1)).sum(axis=1)
        rejected &= stats.t.sf(estimates @ weights / np.sqrt(parts.sum(axis=1)), df) < 0.025
    found = design_power(means, sds, sizes, Hypotheses(Roles(0, 1, 2), 0.6))
    assert found.power == pytest.approx(rejected.mean(), abs=4 * 0.5 / np.sqrt(draws))


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_sample_size_is_the_least_that_suffices(procedure):
    means, allocation = np.array([-3.2, -2.8, -2.0]), np.array([2.0, 2.0, 1.0])
    hypotheses = Hypotheses(Roles(0, 1, 2), 0.8, direction=-1.0, procedure=procedure)
    sizes = least_sizes(means, SDS, allocation, hypotheses, 0.8)
    np.testing.assert_array_equal(sizes, sizes[2] * allocation)
    assert design_power(means, SDS, sizes, hypotheses).power >= 0.8
    assert design_power(means, SDS, sizes - allocation, hypotheses).power < 0.8


@pytest.mark.parametrize(
    ("means", "message"),
    [
        ([3, 2, 2], "beats placebo"),
        ([2.64, 2.8, 2], "is non-inferior"),
        ([2.6401, 2.8, 2], "more than 1,000,000"),
    ],
)
def test_hopeless_designs_are_refused(means, message):
    with pytest.raises(ConfigError, match=message):
        least_sizes(np.array(means), SDS, np.ones(3), Hypotheses(Roles(0, 1, 2), 0.8), 0.8)
