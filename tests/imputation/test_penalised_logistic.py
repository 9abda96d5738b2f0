import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

from trialgap.imputation.logistic_chain import LogisticChain
from trialgap.imputation.penalised_logistic import PenalisedRegression, bootstrap


def chances(covariates, outcomes, draws=2000):
    outcomes = np.asarray(outcomes, dtype=float).reshape(len(covariates), -1)
    design = np.column_stack([np.ones(len(outcomes)), covariates])
    chain, missing = LogisticChain(design, outcomes), np.isnan(outcomes[:, -1])
    drawn = bootstrap(chain.refitted, len(design), draws, np.random.default_rng(0))
    return chain.course(design[missing], drawn).chances(outcomes[missing, :-1])


@pytest.mark.parametrize("successes", [0, 7, 20])
def test_without_covariates_the_draws_follow_jeffreyss_posterior(successes):
    drawn = chances(np.empty((21, 0)), np.r_[np.arange(20) < successes, np.nan])[:, 0]
    assert stats.kstest(drawn, stats.beta(successes + 0.5, 20.5 - successes).cdf).pvalue > 0.001


def test_draws_have_the_sampling_spread_of_the_fitted_probability():
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(1503, 2))
    outcome = (rng.random(1503) < expit(1 + covariates @ [2.0, -1.0])).astype(float)
    outcome[:3], covariates[:3] = np.nan, [[0, 0], [-1, 0.5], [1, 1]]
    design = sm.add_constant(covariates)
    expected = (
        sm.Logit(outcome[3:], design[3:]).fit(disp=0, cov_type="HC0").get_prediction(design[:3])
    )
    drawn = chances(covariates, outcome)
    np.testing.assert_allclose(drawn.mean(axis=0), expected.predicted, atol=0.005)
    np.testing.assert_allclose(drawn.std(axis=0), expected.se, rtol=0.06)


@pytest.mark.parametrize("value", [0, 1])
def test_an_arm_with_one_outcome_keeps_it_despite_many_predictors(value):
    rng = np.random.default_rng(2)
    outcomes = np.column_stack([rng.random((60, 4)) < 0.6, np.full(60, value)]).astype(float)
    outcomes[:15, 3:] = np.nan
    drawn = chances(rng.normal(size=(60, 3)), outcomes)
    assert abs(drawn.mean() - value) < 0.05


def test_complete_separation_imputes_each_side_its_own_outcome():
    covariate = np.r_[-1.5, 1.5, np.linspace(-2, 2, 60)]
    drawn = chances(covariate, np.r_[np.nan, np.nan, covariate[2:] > 0])
    np.testing.assert_allclose(drawn.mean(axis=0), [0, 1], atol=0.02)


def test_missing_earlier_visits_are_summed_over():
    rng = np.random.default_rng(3)
    outcomes = np.empty((6000, 3))
    outcomes[:, 0] = rng.random(6000) < 0.5
    for visit in (1, 2):
        outcomes[:, visit] = rng.random(6000) < np.where(outcomes[:, visit - 1], 0.9, 0.3)
    outcomes[:3] = [[1, np.nan, np.nan], [np.nan, 0, np.nan], [np.nan] * 3]
    drawn = chances(np.empty((6000, 0)), outcomes, draws=50)
    np.testing.assert_allclose(drawn.mean(axis=0), [0.84, 0.3, 0.66], atol=0.03)


def test_each_draw_solves_its_weighted_equations():
    rng = np.random.default_rng(4)
    design = sm.add_constant(rng.normal(size=(30, 2)))
    outcome, weights = 1.0 * (design[:, 1] > 0), rng.exponential(size=(20, 30))
    pseudo, regression = rng.gamma(0.5, size=(20, 2)), PenalisedRegression(design)
    drawn = regression.logistic(outcome, weights, pseudo, np.zeros((1, 3)))
    shares = np.diag(design @ np.linalg.pinv(design)) / 3
    for found, own, halves in zip(drawn, weights, pseudo + 0.2, strict=True):
        both = np.r_[own * outcome + halves[0] * shares, own * (1 - outcome) + halves[1] * shares]
        rows, family = np.vstack([design, design]), sm.families.Binomial()
        expected = sm.GLM(np.repeat([1, 0], 30), rows, family, var_weights=both).fit().params
        np.testing.assert_allclose(expit(design @ found), expit(design @ expected), atol=0.003)
