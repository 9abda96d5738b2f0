"""Models with empty or aliased columns, under the MMRM and under imputation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.support import contrasts, finished, make_trial, table
from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.core.errors import DataError
from trialgap.core.trial import Column, Events, event_columns
from trialgap.methods.normal.fitted_model import fit_model
from trialgap.models.mmrm import MmrmData, fit_mmrm

N = 90
ARM = np.arange(N) % 2
SITE = np.repeat([0, 1, 2, 3], [40, 30, 16, 4])
METHODS = [
    {"method": "mmrm"},
    {"method": "mmrm", "ls_means": "equal", "variance": "sandwich_bias_reduced"},
    {"method": "conditional_mean", "assumptions": ["mar", "jump_to_reference"], "adjust": "none"},
    {"method": "conditional_mean"},
]


def trial_with(lost=None, names="abcd"):
    """Three visits. The last site has no outcomes from the visit `lost` on."""
    rng = np.random.default_rng(1)
    x = rng.normal(20, 3, N)
    outcome = rng.normal(size=(N, 3)).cumsum(axis=1) + (ARM + x + 2 * SITE)[:, None]
    outcome[rng.random(N) < 0.15, 2] = np.nan
    if lost is not None:
        outcome[SITE == 3, lost:] = np.nan
    return make_trial(outcome, ARM, {"x": x, "site": np.array(list(names))[SITE]})


def numbers(view):
    return table(view, "estimates")[["estimate", "se"]]


def said(view):
    return " ".join(note.text for note in view.earlier.notes)


@pytest.mark.parametrize("lost", [0, 1, 2])
@pytest.mark.parametrize("settings", METHODS)
def test_no_result_depends_on_the_order_of_levels_or_covariates(settings, lost):
    last = finished(trial_with(lost), covariates=["x", "site"], **settings)
    first = finished(trial_with(lost, "dbca"), covariates=["site", "x"], **settings)
    assert_allclose(numbers(first), numbers(last), rtol=1e-6)
    assert "do not determine the effect of 'site' on 4 subjects" in said(first)


@pytest.mark.parametrize("lost", [0, 2])
def test_an_unknown_effect_is_the_sites_own_elsewhere_or_else_the_average(lost):
    model = fit_model(trial_with(lost, "dbca"), ModelSettings(), ["x", "site"])
    alike = replace(model.mean.trial, columns={**model.mean.trial.columns, "x": Column(0.0 * ARM)})
    means = replace(model.mean, trial=alike).design(0) @ model.fit.coefficients
    lead = means[-1] - means[SITE < 3].mean(axis=0)
    assert_allclose(lead[lost:], lead[:2].mean() if lost else 0, atol=1e-9)


def test_a_site_without_outcomes_is_as_if_absent():
    trial = trial_with(0, "dbca")
    trial = replace(trial, outcome=trial.outcome[:, 2:], visits=("3",))
    x = trial.columns["x"].values
    frame = pd.DataFrame({"y": trial.outcome[:, 0], "arm": ARM, "x": x, "site": SITE}).dropna()
    ancova = smf.ols("y ~ arm + x + C(site)", frame).fit()
    view = finished(trial, method="mmrm", covariates=["x", "site"], ls_means="equal")
    grid = pd.DataFrame({"x": frame.x.mean(), "site": [0, 1, 2]})
    means = [ancova.predict(grid.assign(arm=arm)).mean() for arm in (0, 1)]
    assert_allclose(numbers(view).estimate, [*means, ancova.params.arm])
    assert_allclose(contrasts(view).se, ancova.bse.arm)


def test_a_site_without_outcomes_does_not_spoil_resamples_that_lose_a_rare_one():
    trial = trial_with()
    site = np.select([np.arange(N) < 2, np.arange(N) > 83], [3.0, 4.0], SITE)
    trial.outcome[site == 4] = np.nan
    trial.outcome[:2] = 20
    trial = replace(trial, columns={"site": Column(site, tuple("abcde"))})
    settings = {"model": {"terms": ["arm*visit", "site"]}, "imputations": 100}
    assert "a rare level had no outcome left" in said(
        finished(trial, method="multiple_imputation", **settings)
    )


@pytest.mark.parametrize("method", ["mmrm", "conditional_mean"])
def test_the_indicator_of_a_dropout_keeps_its_one_effect(method):
    trial = trial_with()
    trial.outcome[0, 1:] = np.nan
    lacking, x = np.arange(N) == 0, trial.columns["x"]
    filled = replace(trial, columns={"x": replace(x, filled=lacking)})
    by_hand = replace(trial, columns={"x": x, "m": Column(1.0 * lacking)})
    settings = {"method": method} | ({} if method == "mmrm" else {"adjust": "none"})
    expected = finished(by_hand, model={"terms": ["arm*visit", "x*visit", "m"]}, **settings)
    assert_allclose(numbers(finished(filled, covariates="x", **settings)), numbers(expected))


@pytest.mark.parametrize("ls_means", ["observed", "equal"])
def test_a_constrained_baseline_is_the_model_with_hand_made_columns(ls_means):
    trial = replace(trial_with(), columns={"post": Column(np.tile([0.0, 1, 1], (N, 1)))})
    model = {"terms": ["visit", "arm:post:visit"]}
    view = finished(trial, method="mmrm", model=model, ls_means=ls_means, at="all")
    design = np.dstack([np.tile(np.eye(3), (N, 1, 1)), ARM[:, None, None] * np.eye(3)[:, 1:]])
    fit = fit_mmrm(MmrmData(design, trial.outcome, 0 * ARM))
    assert_allclose(contrasts(view).estimate, [0, *fit.coefficients[3:]])
    assert_allclose(contrasts(view).se ** 2, [0, *np.diag(fit.coefficient_covariance)[3:]])
    assert not any(note.warning and "post" in note.text for note in view.earlier.notes)


def retrieved_dropouts():
    """Events affect the second or third visit; two thirds of those subjects stay."""
    trial, first = trial_with(), np.repeat([1, 2, 3], [18, 18, 54])
    events = Events(first, np.where(first < 3, 0, -1), ("stopped",))
    trial.outcome[(np.arange(3) >= first[:, None]) & (np.arange(N) % 3 == 0)[:, None]] = np.nan
    return replace(trial, events=events, columns=event_columns(events, 3))


def test_terms_for_retrieved_dropouts_are_the_model_with_hand_made_columns():
    trial = retrieved_dropouts()
    after = trial.columns["after_event"].values
    cells = {f"e{v}{a}": after * np.outer(a == ARM, np.eye(3)[v]) for v in (1, 2) for a in (0, 1)}
    by_hand = replace(trial, columns={name: Column(values) for name, values in cells.items()})
    view = finished(trial, method="conditional_mean", model={"terms": "arm*visit*after_event"})
    expected = finished(by_hand, method="conditional_mean", model={"terms": ["arm*visit", *cells]})
    assert_allclose(numbers(view), numbers(expected))


@pytest.mark.parametrize("terms", [["arm*visit*after_event"], ["arm*visit", "visit*after_event"]])
def test_the_effect_of_an_event_is_never_made_up(terms):
    trial = retrieved_dropouts()
    trial.outcome[trial.events.first_affected < 3, 2] = np.nan
    settings = {"method": "conditional_mean", "model": {"terms": terms}}
    with pytest.raises(DataError, match=r"at visit '3'.*depends on 'after_event'"):
        finished(trial, **settings)
    assert np.isfinite(numbers(finished(trial, **settings, at="2"))).all(axis=None)


@pytest.mark.parametrize("method", ["mmrm", "conditional_mean"])
def test_a_contrast_that_is_not_estimable_is_refused(method):
    trial = trial_with()
    trial.outcome[(SITE == 3) & (ARM == 1), 2] = np.nan
    settings = {"method": method, "covariates": "site", "model": {"by_arm": "all"}}
    with pytest.raises(DataError, match=r"at visit '3'.*cannot be estimated: it depends on 'site'"):
        finished(trial, **settings)
    trial.outcome[ARM == 1, 2] = np.nan
    with pytest.raises(DataError, match="arm 'B' has no outcome to fit at visit '3'"):
        finished(trial, method=method)


def test_a_covariate_that_repeats_the_arm_is_refused():
    trial = replace(trial_with(), columns={"dose": Column(50.0 * ARM)})
    with pytest.raises(DataError, match="between arms cannot be estimated: it depends on 'dose'"):
        finished(trial, method="mmrm", covariates="dose")
