"""The correction of resampled variances, against Welch's test and against known variances."""

import numpy as np
import pytest
from scipy import stats

from tests.support import contrasts, finished, make_trial, table
from trialgap.core.trial import Events

PLAIN = {"small_sample_correction": False}
EXACT = {"method": "distributional", "imputations": "exact"}
RESAMPLED = [
    EXACT,
    {"method": "conditional_mean", "resampling": "bootstrap", "small_sample_correction": True},
    {"method": "ancova", "variance": "bootstrap"},
    {"method": "koch"},
    {"method": "tsiatis"},
    {"method": "empirical_likelihood"},
]


def unequal_arms(seed=0, sizes=(8, 24, 12), sds=(2.0, 1.0, 1.5), covariates=0):
    rng, arm = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    columns = {f"x{k}": rng.normal(size=len(arm)) for k in range(covariates)}
    return rng.normal(sum(columns.values()), np.array(sds)[arm]), arm, columns


@pytest.mark.parametrize("method", RESAMPLED, ids=lambda method: method["method"])
def test_unadjusted_means_of_complete_data_give_welchs_test(method):
    y, arm, _ = unequal_arms()
    found = contrasts(finished(make_trial(y, arm), **method, bootstrap=40_000))
    for row, other in zip(found.itertuples(), (1, 2), strict=True):
        welch = stats.ttest_ind(y[arm == other], y[arm == 0], equal_var=False)
        assert row.df == pytest.approx(welch.df)
        assert row.se == pytest.approx(row.estimate / welch.statistic, rel=0.012)


def test_the_papers_bootstrap_has_the_dirichlet_variance_and_the_normal_law():
    y, arm, _ = unequal_arms()
    found = table(finished(make_trial(y, arm), **EXACT, **PLAIN, bootstrap=40_000), "estimates")
    expected = [y[arm == k].var() / ((arm == k).sum() + 1) for k in range(3)]
    np.testing.assert_allclose(found.se[:3] ** 2, expected, rtol=0.025)
    assert np.isinf(found.df).all()


def test_the_weighted_bootstrap_makes_up_what_the_covariates_cost():
    """With unit errors, the variance of the effect is that entry of (X'X)⁻¹."""
    ratios = []
    for seed in range(150):
        y, arm, columns = unequal_arms(seed, (20, 20), (1.0, 1.0), covariates=4)
        design = np.column_stack([np.ones(40), arm, *columns.values()])
        squares = np.linalg.lstsq(design, y)[1][0]
        textbook = squares / 34 * np.linalg.inv(design.T @ design)[1, 1]
        view = finished(make_trial(y, arm, columns), **EXACT, covariates=[*columns], bootstrap=100)
        ratios.append(contrasts(view).se.iloc[0] ** 2 / textbook)
    assert 0.97 < np.mean(ratios) < 1.12  # Without the correction, about 0.78.


@pytest.mark.parametrize("method", [EXACT, {"method": "koch"}], ids=["distributional", "koch"])
def test_a_score_and_its_change_give_one_test(method):
    y, arm, columns = unequal_arms(covariates=1)
    y[::5] = np.nan
    value, change = (
        contrasts(finished(make_trial(outcome, arm, columns), **method, covariates="x0"))
        for outcome in (y, y - 10 * columns["x0"])
    )
    np.testing.assert_allclose(value[["se", "df"]], change[["se", "df"]], rtol=1e-6)


def test_a_rate_gets_its_unbiased_variance_and_no_t():
    y, arm, _ = unequal_arms(sizes=(12, 12), sds=(1.0, 1.0))
    settings = {"estimands": {"responder": {"threshold": 0}}, "bootstrap": 40_000}
    found = table(finished(make_trial(y, arm), **EXACT, **settings), "estimates")[:2]
    np.testing.assert_allclose(found.se**2, found.estimate * (1 - found.estimate) / 11, rtol=0.025)
    assert np.isinf(found.df).all()


def test_imputing_from_a_few_retrieved_subjects_costs_degrees_of_freedom():
    """In each arm of 40, 30 stop and 6 of those return. They carry nearly all of the variance."""
    y, arm, _ = unequal_arms(sizes=(40, 40), sds=(1.0, 1.0))
    place = np.arange(80) % 40
    y[place < 24] = np.nan
    events = Events(np.where(place < 30, 0, 1), np.where(place < 30, 0, -1), ("stopped",))
    trial = make_trial(y, arm, events=events)
    retrieved, at_random = (
        table(finished(trial, **EXACT, assumptions=name), "estimates").df[0]
        for name in ("retrieved_dropout", "mar")
    )
    assert at_random == pytest.approx(15)
    assert 5 < retrieved < 5.7  # Satterthwaite's from the two groups, with 5 and 9, is 5.67.
