import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from trialgap.core.errors import FitError
from trialgap.models.mmrm import MmrmData, conditional_residuals, fit_mmrm, infer_contrasts


def satterthwaite(result, c):
    covariance = result.covariance if result.model_covariance is None else result.model_covariance
    return 2 * (c @ covariance @ c) ** 2 / np.sum((result.variance_noise @ c @ c) ** 2)


@pytest.mark.parametrize("structure", ["unstructured", "compound_symmetry", "ar1_heterogeneous"])
def test_kenward_roger_on_paired_data_is_the_paired_t_test(structure):
    outcome = np.random.default_rng(1).multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]], size=9)
    data = MmrmData(np.tile(np.eye(2), (9, 1, 1)), outcome, np.zeros(9, dtype=int))
    fit = fit_mmrm(data, structure=structure)
    [result] = infer_contrasts(fit, [np.array([[-1.0, 1.0]])], kenward_roger=True)
    statistic = result.estimates[0] / np.sqrt(result.covariance[0, 0])
    assert statistic == pytest.approx(stats.ttest_rel(outcome[:, 1], outcome[:, 0]).statistic)
    assert satterthwaite(result, np.ones(1)) == pytest.approx(8)


def test_degrees_of_freedom_that_rounding_would_spoil_are_refused():
    rng = np.random.default_rng(3)
    level, noise = rng.normal(size=(40, 1)), rng.normal(size=(40, 3))

    def df(structure, own_sd):
        data = MmrmData(np.tile(np.eye(3), (40, 1, 1)), level + own_sd * noise, np.zeros(40, int))
        [result] = infer_contrasts(fit_mmrm(data, structure=structure), [np.eye(3)[-1:]])
        return satterthwaite(result, np.ones(1))

    assert df("ar1_heterogeneous", 2e-3) == pytest.approx(39, abs=0.05)
    assert df("unstructured", 1e-4) == pytest.approx(39, abs=0.05)
    with pytest.raises(FitError, match="rounding error spoils"):
        df("ar1_heterogeneous", 1e-4)


def test_one_visit_with_a_variance_per_arm_is_welchs_test():
    arm = np.repeat([0, 1], [7, 12])
    outcome = np.random.default_rng(2).normal(size=19) * (1 + 2 * arm)
    fit = fit_mmrm(MmrmData(np.eye(2)[arm][:, None], outcome[:, None], arm))
    result, difference = infer_contrasts(fit, [np.eye(2)])[0], np.array([-1.0, 1.0])
    welch = stats.ttest_ind(outcome[7:], outcome[:7], equal_var=False)
    se = np.sqrt(difference @ result.covariance @ difference)
    assert difference @ result.estimates / se == pytest.approx(welch.statistic)
    assert satterthwaite(result, difference) == pytest.approx(welch.df)


def test_variance_noise_serves_any_combination(simulate):
    fit = fit_mmrm(simulate(by_arm="covariance"))
    rng = np.random.default_rng(3)
    contrasts, combination = rng.normal(size=(3, 12)), rng.normal(size=3)
    joint, single = infer_contrasts(fit, [contrasts, (combination @ contrasts)[None]])
    assert joint.variance_noise.shape == (6, 3, 3)
    assert satterthwaite(joint, combination) == pytest.approx(satterthwaite(single, np.ones(1)))


def test_conditional_residuals_condition_on_earlier_outcomes(simulate):
    data = simulate(by_arm="covariance")
    fit = fit_mmrm(data)
    raw = data.outcome - data.design @ fit.coefficients
    residuals = conditional_residuals(fit)
    assert (np.isnan(residuals) == np.isnan(raw)).all()
    for subject, visit in np.argwhere(~np.isnan(raw)):
        sigma = fit.covariance[data.group[subject]]
        earlier = np.flatnonzero(~np.isnan(raw[subject, :visit]))
        slopes = np.linalg.solve(sigma[np.ix_(earlier, earlier)], sigma[earlier, visit])
        sd = np.sqrt(sigma[visit, visit] - slopes @ sigma[earlier, visit])
        expected = (raw[subject, visit] - slopes @ raw[subject, earlier]) / sd
        assert_allclose(residuals[subject, visit], expected, atol=1e-10)
