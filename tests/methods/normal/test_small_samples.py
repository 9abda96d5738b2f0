"""Rare levels, small strata and thin tails."""

from dataclasses import replace

import numpy as np
import pytest

from tests.methods.normal.analyses import analyse
from tests.methods.normal.trials import dropout_trial, event_trial, notes, warnings
from tests.support import contrasts, finished, make_trial, table
from trialgap.core.errors import FitError


def with_rare_level(completers, dropouts):
    trial = dropout_trial(dropout=-0.8)
    seen = trial.observed[:, -1]
    chosen = np.r_[np.flatnonzero(seen)[:completers], np.flatnonzero(~seen)[:dropouts]]
    return make_trial(trial.outcome, trial.arm, {"base": np.isin(np.arange(80), chosen)})


def test_a_subject_alone_in_a_level_adds_nothing_to_the_jackknife():
    trial = with_rare_level(1, 0)
    view = analyse(trial, "jackknife", estimands="mean")
    others = trial.columns["base"].values == 0
    without = make_trial(trial.outcome[others], trial.arm[others])
    expected = contrasts(analyse(without, "jackknife", estimands="mean", covariates=[])).iloc[0]
    found = contrasts(view).iloc[0]
    assert found.estimate == pytest.approx(expected.estimate)
    assert found.se**2 * 80 / 79 == pytest.approx(expected.se**2 * 79 / 78, rel=1e-4)
    assert "In 1 of 80 resamples a rare level" in notes(view)


@pytest.mark.parametrize("method", ["rubin", "bootstrap"])
def test_a_small_site_does_not_stop_a_bootstrap(method):
    view = analyse(with_rare_level(2, 1), method, estimands="mean")
    assert "a rare level had no outcome left" in notes(view)
    assert "could not be fitted" not in notes(view)


@pytest.mark.parametrize("method", ["rubin", "bootstrap"])
def test_resamples_that_cannot_be_fitted_are_counted_and_left_out(method):
    count = {"imputations" if method == "rubin" else "bootstrap": 400}
    view = analyse(with_rare_level(4, 12), method, **count)
    assert "of 400 bootstrap replicates could not be fitted" in warnings(view)
    assert np.isfinite(table(view, "estimates").se).all()


def test_a_jackknife_is_refused_if_many_imputations_rest_on_one_subject():
    with pytest.raises(FitError, match="1 of 80 jackknife replicates"):
        analyse(with_rare_level(1, 12), "jackknife")


@pytest.mark.parametrize("method", ["exact", "bootstrap"])
@pytest.mark.parametrize("size", [3, 6])
def test_small_strata_give_the_textbook_stratified_variance(method, size):
    y = np.random.default_rng(0).normal(size=(2, 60 // size, size))
    site = np.tile(np.arange(60) // size, 2)
    trial = make_trial(y.ravel(), np.arange(120) // 60, {"site": site})
    view = analyse(trial, method, covariates=[], estimands="mean", strata="site", bootstrap=4000)
    expected = (size * y.var(axis=2, ddof=1)).sum() / 60**2
    assert contrasts(view).se[0] ** 2 == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize(
    ("estimand", "thin"),
    [
        ({"quantile": 0.5}, False),
        ({"quantile": 0.95}, True),
    ],
)
def test_a_quantile_that_rests_on_a_few_subjects_gets_a_warning(estimand, thin):
    view = analyse(dropout_trial(), "exact", estimands=estimand)
    assert ("fewer than 5" in warnings(view)) == thin


def test_a_threshold_is_reached_even_if_most_subjects_do_not_change():
    base = np.round(np.linspace(6.1, 9.9, 40), 1)
    outcome = np.round(base - 0.3 * (np.arange(40) % 10 < 4), 1)
    trial = make_trial(outcome, np.arange(40) % 2, {"base": base}, baseline_name="base")
    responder = {"responder": {"threshold": -0.3, "scale": "change"}}
    view = analyse(replace(trial, higher_is_better=False), "exact", estimands=responder)
    np.testing.assert_allclose(table(view, "estimates").estimate[:2], 0.4)


def test_a_fallback_names_the_assumptions_that_need_it():
    trial = event_trial(size=60)
    unaffected = trial.events.reason < 0
    trial.outcome[unaffected & (np.arange(120) % 4 < 2), 0] = np.nan
    trial.outcome[unaffected & (np.arange(120) % 4 >= 2), 3] = np.nan
    view = finished(
        trial,
        method="conditional_mean",
        model={"covariance": ["unstructured", "ar1"]},
        assumptions=["mar", "jump_to_reference", "copy_reference"],
    )
    expected = "“jump to reference” and “copy reference”, the covariance is first-order"
    assert expected in warnings(view)
    assert warnings(view).count("a fallback") == 1


@pytest.mark.parametrize("method", ["rubin", "jackknife"])
def test_resamples_fall_back_to_the_plans_later_structures(method):
    trial = dropout_trial(dropout=-50, visits=5)
    trial.outcome[7:, 4] = np.nan  # Six outcomes would be fitted exactly.
    settings = {"covariates": [], "estimands": "mean"}
    with pytest.raises(FitError, match="replicates could not be fitted"):
        analyse(trial, method, **settings)
    order = ["unstructured", "compound_symmetry"]
    view = analyse(trial, method, model={"covariance": order}, **settings)
    assert "resamples the covariance fell back to compound-symmetric" in warnings(view)
    assert np.isfinite(contrasts(view).se).all()


def test_a_covariate_that_the_imputation_model_lacks_gets_a_warning():
    view = analyse(dropout_trial(), "exact", model={"terms": "arm*visit"})
    assert "does not use 'base'" in warnings(view)
