import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from trialgap.estimation.arm_means import ArmMeans
from trialgap.estimation.linear_model import LinearModel
from trialgap.models import least_squares

ARM = np.arange(90) % 3


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    covariates = rng.normal(50, 5, (90, 2))
    return (
        covariates,
        rng.normal(size=(4, 90)) + ARM * covariates[:, 0],
        rng.exponential(size=(4, 90)),
    )


def design(arm, covariates, interacted):
    dummies = np.eye(3)[arm]
    slopes = [dummies[:, [k]] * covariates for k in range(3)] if interacted else [covariates]
    return np.hstack([dummies, *slopes])


@pytest.mark.parametrize("interacted", [False, True])
@pytest.mark.parametrize("room", [0, 10**6])
def test_means_are_weighted_averages_of_predictions(data, interacted, room, monkeypatch):
    monkeypatch.setattr(least_squares, "_MAX_CACHED_CELLS", room)
    covariates, values, weights = data
    found = LinearModel(ARM, covariates, "slopes" if interacted else "nothing").estimates(
        values, weights
    )
    for y, w, means in zip(values, weights, found, strict=True):
        fit = sm.WLS(y, design(ARM, covariates, interacted), weights=w).fit()
        rows = [design(np.full(90, k), covariates, interacted) for k in range(3)]
        np.testing.assert_allclose(means, [np.average(fit.predict(x), weights=w) for x in rows])


def test_common_slopes_give_the_least_squares_covariance(data):
    covariates, values, _ = data
    fit = sm.OLS(values[0], design(ARM, covariates - covariates.mean(axis=0), False)).fit()
    found = LinearModel(ARM, covariates)
    np.testing.assert_allclose(found.single(values[0]).covariance, fit.cov_params()[:3, :3])
    assert found.df == fit.df_resid


def test_no_covariates_give_welchs_variances(data):
    _, values, _ = data
    found = ArmMeans(ARM, rates=False)
    expected = stats.sem(values[0].reshape(30, 3)) ** 2
    np.testing.assert_allclose(found.single(values[0]).covariance, np.diag(expected))
    assert found.df == pytest.approx(58)


def test_separate_slopes_count_the_sampling_error_of_the_covariates():
    rng = np.random.default_rng(3)
    means, covariances = [], []
    for _ in range(1500):
        x = rng.normal(size=90)
        y = (np.array([-2, 1, 4])[ARM] * x + rng.normal(size=90) * (1 + ARM / 2))[None]
        one = LinearModel(ARM, x[:, None], "slopes")
        means.append(one.estimates(y, np.ones((1, 90)))[0])
        covariances.append(one.single(y[0]).covariance)
    for weights in np.array([[-1, 1, 0], [-1, 0, 1], [-0.2, -0.8, 1], [0, 1, 0]]):
        claimed = weights @ np.mean(covariances, axis=0) @ weights
        assert claimed == pytest.approx(np.var(means @ weights), rel=0.12)


def test_a_level_lost_from_one_arm_is_undetermined_but_from_all_harmless(data):
    _, values, _ = data
    rare = 1.0 * (np.arange(90) < 6)
    weights = np.array([1 - rare, 1 - rare * (ARM == 0)])
    found = LinearModel(ARM, rare[:, None], "slopes").estimates(values[:2], weights)
    np.testing.assert_allclose(found[0], values[0, 6:].reshape(-1, 3).mean(axis=0))
    assert np.isnan(found[1]).all()
