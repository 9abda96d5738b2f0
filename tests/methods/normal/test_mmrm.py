from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.support import contrasts, finished, make_trial, table
from trialgap.core.errors import ConfigError, DataError, FitError
from trialgap.core.trial import Events
from trialgap.methods.normal import mmrm
from trialgap.pipeline.stored_output import read_output, write_output

KR = {"df": "kenward_roger"}


@pytest.fixture
def trial():
    """Three arms and four visits, with outcomes missing here and there."""
    rng = np.random.default_rng(1)
    arm, x = np.arange(90) % 3, rng.normal(size=90)
    outcome = rng.normal(size=(90, 4)).cumsum(axis=1) + (arm + x)[:, None]
    outcome[rng.random(outcome.shape) < 0.15] = np.nan
    return make_trial(outcome, arm, {"x": x, "site": rng.choice(list("aaabc"), 90)})


@pytest.mark.parametrize("ls_means", ["observed", "equal"])
def test_with_nothing_missing_ls_means_are_ancova_predictions(trial, ls_means):
    trial = replace(trial, outcome=np.nan_to_num(trial.outcome))
    x, site = (trial.columns[name].values for name in ("x", "site"))
    frame = pd.DataFrame({"y": trial.outcome[:, -1], "arm": trial.arm, "x": x, "site": site})
    ancova = smf.ols("y ~ C(arm) + x + C(site)", frame).fit()
    if ls_means == "equal":
        frame = pd.DataFrame({"x": x.mean(), "site": [0.0, 1.0, 2.0]})
    view = finished(trial, method="mmrm", covariates=["x", "site"], ls_means=ls_means)
    means = table(view, "estimates").query("versus == ''")
    assert_allclose(means.estimate, [ancova.predict(frame.assign(arm=k)).mean() for k in range(3)])
    assert_allclose(contrasts(view).se, ancova.bse.filter(like="arm"))
    assert_allclose(table(view, "estimates").df, ancova.df_resid)


def test_by_arm_all_is_one_model_per_arm(trial):
    view = finished(trial, method="mmrm", covariates="x", model={"by_arm": "all"})
    [record] = view.earlier.estimates.values()
    assert_allclose(record.covariance, np.diag(np.diag(record.covariance)), atol=1e-12)
    trial.outcome[trial.arm == 2] **= 2
    changed = finished(trial, method="mmrm", covariates="x", model={"by_arm": "all"})
    assert_allclose(contrasts(changed).estimate[0], contrasts(view).estimate[0])


def test_every_visit_is_tabulated_whichever_are_analysed(trial):
    last, every = (finished(trial, method="mmrm", **KR, at=at) for at in ([], "all"))
    assert set(table(last, "estimates").visit) == {"4"}
    over_time = table(last, "over_time")
    pd.testing.assert_frame_equal(over_time, table(every, "estimates")[over_time.columns])


def test_estimate_uses_the_stored_coefficients(trial):
    view = finished(trial, method="mmrm")
    [before] = view.earlier.estimates.values()
    view.earlier.cubes["coefficients"].values[0] += 10
    [after] = mmrm.estimate(view).estimates.values()
    assert_allclose(after.estimate, before.estimate + 10)


@pytest.mark.parametrize("structure", ["unstructured", "ar1_heterogeneous"])
@pytest.mark.parametrize("keys", [KR, {"variance": "sandwich_bias_reduced"}])
def test_a_fit_from_disk_gives_the_bits_of_one_in_memory(trial, structure, keys, tmp_path):
    model = {"covariance": structure, "by_arm": "covariance"}
    view = finished(trial, method="mmrm", covariates=["x", "site"], model=model, **keys)
    write_output(mmrm.fit(view), tmp_path)
    [in_memory] = view.earlier.estimates.values()
    [from_disk] = mmrm.estimate(replace(view, earlier=read_output(tmp_path))).estimates.values()
    np.testing.assert_equal(vars(from_disk), vars(in_memory))


def test_fallback_is_used_in_order_and_reported(trial):
    trial.outcome[:45, 0] = trial.outcome[45:, 3] = np.nan
    with pytest.raises(FitError, match=r"both visit '1' and visit '4'.*model\.covariance"):
        finished(trial, method="mmrm")
    order = ["unstructured", "toeplitz", "ar1_heterogeneous", "ar1"]
    view = finished(trial, method="mmrm", model={"covariance": order})
    direct = finished(trial, method="mmrm", model={"covariance": "ar1_heterogeneous"})
    pd.testing.assert_frame_equal(contrasts(view), contrasts(direct))
    [warning] = [n.text for n in view.earlier.notes if n.warning and "fallback" in n.text]
    assert "is heterogeneous first-order autoregressive" in warning
    assert "With Toeplitz covariance: the covariance is not identified" in warning
    assert "was heterogeneous first-order autoregressive" in mmrm.describe(view)


@pytest.mark.parametrize("ls_means", ["observed", "equal"])
@pytest.mark.parametrize("empty", [0, 1])
def test_a_visit_without_data_is_skipped_but_never_analysed(trial, empty, ls_means):
    trial.outcome[:, empty] = np.nan
    kept = [visit for visit in range(4) if visit != empty]
    shorter = replace(
        trial, outcome=trial.outcome[:, kept], visits=tuple(trial.visits[v] for v in kept)
    )
    settings = {"method": "mmrm", "covariates": ["x", "site"], "ls_means": ls_means}
    view = finished(trial, **settings)
    pd.testing.assert_frame_equal(
        table(view, "over_time"), table(finished(shorter, **settings), "over_time")
    )
    assert np.isnan(view.earlier.cubes["covariance"].values[0, empty]).all()
    with pytest.raises(DataError, match=f"visit '{empty + 1}', so it cannot be analysed"):
        finished(trial, **settings, at="all")


def test_a_visit_without_data_still_counts_as_a_lag(trial):
    trial.outcome[:, 1] = np.nan
    view = finished(trial, method="mmrm", model={"covariance": "ar1"})
    [covariance] = view.earlier.cubes["covariance"].values
    correlation = covariance / covariance[0, 0]
    assert correlation[0, 2] == pytest.approx(correlation[2, 3] ** 2)


def test_outcomes_after_an_event_can_be_discarded(trial):
    first_affected = np.where(np.arange(90) < 20, 2, 4)
    events = Events(first_affected, np.where(first_affected < 4, 0, -1), ("rescue",))
    view = finished(replace(trial, events=events), method="mmrm", after_event="discard")
    trial.outcome[:20, 2:] = np.nan
    pd.testing.assert_frame_equal(contrasts(view), contrasts(finished(trial, method="mmrm")))
    assert any("discarded" in note.text for note in view.earlier.notes)


def test_a_covariate_outside_the_terms_gets_a_warning(trial):
    view = finished(trial, method="mmrm", covariates="x", model={"terms": "arm*visit"})
    assert any(note.warning and "'x'" in note.text for note in view.earlier.notes)


def test_an_empty_cell_is_named(trial):
    trial.outcome[trial.arm == 1, 2] = np.nan
    with pytest.raises(DataError, match="arm 'B' has no outcome to fit at visit '3'"):
        finished(trial, method="mmrm", at="all")
    view = finished(trial, method="mmrm")
    assert set(table(view, "over_time").visit) == {"1", "2", "4"}
    assert any("cannot be compared at visit '3'" in note.text for note in view.earlier.notes)


def test_a_baseline_among_the_visits_is_refused_whatever_the_structure(trial):
    trial.outcome[:, 0] = trial.columns["x"].values
    with pytest.raises(FitError, match="at visit '1' the outcome is constant or repeats"):
        finished(trial, method="mmrm", covariates="x", model={"covariance": "ar1"})


@pytest.mark.parametrize(
    ("fields", "settings", "message"),
    [
        ({"binary": True}, {}, "needs a continuous outcome"),
        ({}, {"model": {"terms": "x*visit"}}, "leave out the arm"),
        ({}, {"model": {"reml": False}, **KR}, "REML only"),
        ({}, {"variance": "sandwich", **KR}, "has its own degrees of freedom"),
        ({}, {"model": {"covariance": "spatial_power"}}, "Set the trial's `times`"),
        ({"times": (1, 2, 2, 3)}, {"model": {"covariance": "spatial_power"}}, "each later than"),
        ({}, {"after_event": "discard"}, "has no intercurrent events"),
    ],
)
def test_impossible_plans_are_refused(trial, fields, settings, message):
    with pytest.raises(ConfigError, match=message):
        finished(replace(trial, **fields), method="mmrm", **settings)


def test_a_term_that_changes_over_time_gets_a_warning(trial):
    off = replace(trial.columns["x"], values=1.0 * (np.arange(90)[:, None] < 8 * np.arange(4)))
    trial = replace(trial, columns={"off": off})
    view = finished(trial, method="mmrm", model={"terms": ["arm*visit", "off"]})
    assert any(note.warning and "'off' changes over" in note.text for note in view.earlier.notes)


def test_an_average_of_visits_is_the_analysis_of_the_averaged_outcome(trial):
    trial = replace(trial, outcome=np.nan_to_num(trial.outcome))
    view = finished(trial, method="mmrm", covariates="x", at={"average": ["2", "4"]})
    frame = pd.DataFrame({"y": trial.outcome[:, [1, 3]].mean(axis=1), "arm": trial.arm})
    ancova = smf.ols("y ~ C(arm) + x", frame.assign(x=trial.columns["x"].values)).fit()
    expected = [ancova.params[1:3], ancova.bse[1:3], [ancova.df_resid] * 2]
    assert_allclose(contrasts(view)[["estimate", "se", "df"]].T, expected)


@pytest.mark.parametrize(
    ("variance", "kind"), [("sandwich", "HC0"), ("sandwich_bias_reduced", "HC2")]
)
def test_sandwiches_at_one_visit_are_whites(trial, variance, kind):
    trial = replace(trial, outcome=trial.outcome[:, :1], visits=("1",))
    frame = pd.DataFrame({"y": trial.outcome[:, 0], "arm": trial.arm})
    ancova = smf.ols("y ~ C(arm) + x", frame.assign(x=trial.columns["x"].values)).fit(cov_type=kind)
    view = finished(trial, method="mmrm", covariates="x", variance=variance)
    assert_allclose(contrasts(view).se, ancova.bse[1:3])
    assert "sandwich" in mmrm.describe(view)


@pytest.mark.parametrize("method", ["mmrm", "conditional_mean", "multiple_imputation"])
def test_spatial_power_at_even_times_is_ar1(trial, method):
    trial = replace(trial, times=(7, 14, 21, 28))
    spatial, ar1 = (
        contrasts(finished(trial, method=method, model={"covariance": name}))[["estimate", "se"]]
        for name in ("spatial_power", "ar1")
    )
    assert_allclose(spatial, ar1, rtol=1e-6)


def test_imputation_follows_the_times_of_spatial_power(trial):
    trial, model = replace(trial, times=(1, 2, 8, 30)), {"covariance": "spatial_power"}
    likelihood = finished(trial, method="mmrm", model=model)
    imputed = finished(trial, method="conditional_mean", model=model)
    assert_allclose(contrasts(imputed).estimate, contrasts(likelihood).estimate)


def test_spatial_power_falls_back_at_a_negative_correlation(trial):
    trial = replace(trial, outcome=trial.outcome * [1, -1, 1, -1], times=(1, 2, 3, 5))
    view = finished(trial, method="mmrm", model={"covariance": ["spatial_power", "ar1"]})
    assert any(note.warning and "negatively correlated" in note.text for note in view.earlier.notes)


@pytest.mark.parametrize(("variance", "warned"), [("model", True), ("sandwich", False)])
def test_pooling_unequal_variances_gets_a_warning(trial, variance, warned):
    trial.outcome[trial.arm > 0] *= 5
    trial.outcome[30:][trial.arm[30:] > 0] = np.nan
    notes = finished(trial, method="mmrm", variance=variance).earlier.notes
    assert any("`model.by_arm: covariance`" in note.text for note in notes) == warned
