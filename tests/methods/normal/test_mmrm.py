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

FILES = {
    "antidepressant.csv": ("PATIENT", "THERAPY", ("PLACEBO", "DRUG"), "VISIT", "CHANGE"),
    "fev.csv": ("USUBJID", "ARMCD", ("PBO", "TRT"), "AVISIT", "FEV1"),
}
KR = {"df": "kenward_roger"}


@pytest.fixture(scope="module")
def public_trial(shared_data):
    def load(name):
        subject, arm, arms, visit, outcome = FILES[name]
        rows = pd.read_csv(shared_data(name))
        wide = rows.pivot(index=subject, columns=visit, values=outcome)
        first = rows.groupby(subject).first()
        return make_trial(
            wide,
            first[arm].map(arms.index),
            dict(first.filter(["BASVAL", "RACE", "SEX", "FEV1_BL"])),
            arms=arms,
            visits=tuple(map(str, wide.columns)),
            arm_name=arm,
            visit_name=visit,
        )

    return load


@pytest.fixture
def trial():
    """Three arms and four visits, with outcomes missing here and there."""
    rng = np.random.default_rng(1)
    arm, x = np.arange(90) % 3, rng.normal(size=90)
    outcome = rng.normal(size=(90, 4)).cumsum(axis=1) + (arm + x)[:, None]
    outcome[rng.random(outcome.shape) < 0.15] = np.nan
    return make_trial(outcome, arm, {"x": x, "site": rng.choice(list("aaabc"), 90)})


def assert_matches(view, estimate, se, df, minus_2_loglik):
    [row] = contrasts(view).itertuples()
    assert (row.estimate, row.se) == pytest.approx((estimate, se), abs=2e-4)
    assert row.df == pytest.approx(df, abs=0.05)
    assert table(view, "mmrm_fit").minus_2_loglik[0] == pytest.approx(minus_2_loglik, abs=1e-4)


# R's mmrm 0.3.18: CHANGE ~ THERAPY*VISIT + BASVAL*VISIT + us(VISIT | PATIENT), at visit 7.
# Kenward-Roger figures are with vcov = "Kenward-Roger-Linear".
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (-2.801773, 1.114037, 150.109, 3494.20286)),
        ({"model": {"reml": False}}, (-2.801786, 1.102636, 153.116, 3482.60598)),
        (KR, (-2.801773, 1.116290, 150.109, 3494.20286)),
        ({"model": {"by_arm": "covariance"}}, (-2.780943, 1.117157, 148.505, 3477.66197)),
    ],
)
def test_antidepressant_trial_matches_r(public_trial, settings, expected):
    trial = public_trial("antidepressant.csv")
    assert_matches(finished(trial, method="mmrm", covariates="BASVAL", **settings), *expected)


# R's mmrm 0.3.18: FEV1 ~ ARMCD*AVISIT + RACE + SEX, at VIS4.
@pytest.mark.parametrize(
    ("covariance", "settings", "expected"),
    [
        ("unstructured", {}, (4.398457, 1.680545, 133.389, 3386.44988)),
        ("unstructured", KR, (4.398457, 1.693408, 133.389, 3386.44988)),
        ("toeplitz", {}, (4.175175, 1.150286, 506.556, 3520.64400)),
        ("toeplitz_heterogeneous", {}, (4.340265, 1.696560, 132.440, 3397.13131)),
        ("ar1", {}, (4.097715, 1.156879, 504.939, 3525.07876)),
        ("ar1_heterogeneous", {}, (4.112086, 1.702305, 131.169, 3404.21925)),
        ("compound_symmetry", {}, (4.217793, 1.148140, 518.761, 3522.04295)),
        ("compound_symmetry_heterogeneous", {}, (4.351546, 1.693802, 132.986, 3398.00103)),
        ("antedependence_heterogeneous", {}, (4.202355, 1.684690, 131.965, 3393.09682)),
    ],
)
def test_fev_trial_matches_r(public_trial, covariance, settings, expected):
    model = {"terms": ["ARMCD*AVISIT", "RACE", "SEX"], "covariance": covariance}
    view = finished(public_trial("fev.csv"), method="mmrm", model=model, **settings)
    assert_matches(view, *expected)


# The same model with Kenward-Roger; by arm is, for example, us(AVISIT | ARMCD / USUBJID).
@pytest.mark.parametrize(
    ("covariance", "by_arm", "expected"),
    [
        ("unstructured", "covariance", (4.503671, 1.700239, 132.932, 3378.68833)),
        ("toeplitz", "covariance", (4.222343, 1.159843, 481.368, 3513.28591)),
        ("ar1_heterogeneous", "none", (4.112086, 1.703827, 131.169, 3404.21925)),
        ("compound_symmetry", "none", (4.217793, 1.149175, 518.761, 3522.04295)),
    ],
)
def test_kenward_roger_matches_r_for_other_structures(public_trial, covariance, by_arm, expected):
    model = {"terms": ["ARMCD*AVISIT", "RACE", "SEX"], "covariance": covariance, "by_arm": by_arm}
    assert_matches(finished(public_trial("fev.csv"), method="mmrm", model=model, **KR), *expected)


# R's mmrm 0.3.18 at VIS4: emmeans(fit, ~ ARMCD | AVISIT) for equal weights, and df_1d() of the
# model matrix averaged over all subjects for observed ones.
@pytest.mark.parametrize(
    ("ls_means", "expected"),
    [
        ("equal", [(48.318443, 1.184270, 135.103), (52.917782, 1.177855, 131.179)]),
        ("observed", [(48.144822, 1.178690, 132.629), (52.618964, 1.179607, 131.766)]),
    ],
)
def test_ls_means_with_interactions_match_r(public_trial, ls_means, expected):
    model = {"terms": ["ARMCD*AVISIT", "ARMCD*RACE*SEX", "FEV1_BL*SEX"]}
    view = finished(public_trial("fev.csv"), method="mmrm", model=model, ls_means=ls_means)
    means, expected = table(view, "estimates").query("versus == ''"), np.array(expected)
    assert_allclose(means[["estimate", "se"]], expected[:, :2], atol=2e-4)
    assert_allclose(means.df, expected[:, 2], atol=0.05)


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


def test_fallback_is_used_in_order_and_reported(trial):
    trial.outcome[:45, 0] = trial.outcome[45:, 3] = np.nan
    with pytest.raises(FitError, match=r"both visit '1' and visit '4'.*model\.covariance"):
        finished(trial, method="mmrm")
    order = ["unstructured", "toeplitz", "ar1_heterogeneous", "ar1"]
    view = finished(trial, method="mmrm", model={"covariance": order})
    direct = finished(trial, method="mmrm", model={"covariance": "ar1_heterogeneous"})
    pd.testing.assert_frame_equal(contrasts(view), contrasts(direct))
    [warning] = [note.text for note in view.earlier.notes if note.warning]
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
