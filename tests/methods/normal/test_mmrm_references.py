"""The MMRM against R's mmrm and SAS's PROC MIXED."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support import contrasts, finished, make_trial, table
from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.methods.normal.fitted_model import fit_model
from trialgap.methods.normal.ls_means import margins
from trialgap.models.mmrm import MmrmData, fit_mmrm, infer_contrasts, sandwich_contrasts

FILES = {
    "antidepressant.csv": ("PATIENT", "THERAPY", ("PLACEBO", "DRUG"), "VISIT", "CHANGE"),
    "fev.csv": ("USUBJID", "ARMCD", ("PBO", "TRT"), "AVISIT", "FEV1"),
}
KR = {"df": "kenward_roger"}
SANDWICH, REDUCED = {"variance": "sandwich"}, {"variance": "sandwich_bias_reduced"}
AR1, SPATIAL = ({"model": {"covariance": name}} for name in ("ar1", "spatial_power"))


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
            dict(first.filter(["BASVAL", "RACE", "SEX", "FEV1_BL", "GENDER"])),
            arms=arms,
            visits=tuple(map(str, wide.columns)),
            arm_name=arm,
            visit_name=visit,
        )

    return load


@pytest.fixture(scope="module")
def antidepressant(public_trial):
    return replace(public_trial("antidepressant.csv"), times=(1, 2, 4, 6))


def assert_contrasts(view, expected):
    """Against rows of estimate, standard error and df."""
    found, expected = contrasts(view), np.array(expected)
    assert_allclose(found[["estimate", "se"]], expected[:, :2], rtol=2e-5, atol=2e-4)
    assert_allclose(found.df, expected[:, 2], atol=0.05)


def f_test(estimate, found, differences, kenward_roger):
    """F and its denominator df, as in mmrm's df_md(), from the fields of a record alone."""
    rank = len(differences)
    model = found.covariance if found.model_covariance is None else found.model_covariance
    covariance, model, noise = (
        differences @ one @ differences.T for one in (found.covariance, model, found.variance_noise)
    )
    f = differences @ estimate @ np.linalg.solve(covariance, differences @ estimate) / rank
    if not kenward_roger:
        axes = np.linalg.eigh(covariance)[1].T
        dfs = np.array([2 * (c @ model @ c) ** 2 / np.sum((noise @ c @ c) ** 2) for c in axes])
        mean = np.sum(dfs / (dfs - 2))
        return f, 2 * mean / (mean - rank)
    relative = np.linalg.solve(model, noise)
    a1, a2 = np.sum(np.einsum("kaa->k", relative) ** 2), np.sum(relative * relative.mT)
    b, g = (a1 + 6 * a2) / (2 * rank), ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
    c1, c2, c3 = np.array([g, rank - g, rank + 2 - g]) / (3 * rank + 2 - 2 * g)
    rho = (1 + c1 * b) / (1 - c2 * b) ** 2 / (1 - c3 * b) * (1 - a2 / rank) ** 2 / rank
    df = 4 + (rank + 2) / (rank * rho - 1)
    return f * df * (1 - a2 / rank) / (df - 2), df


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


# R's mmrm 0.3.18, CHANGE ~ THERAPY*VISIT + BASVAL*VISIT, at visit 7 and averaged over visits:
# vcov = "Empirical" or "Empirical-Bias-Reduced", and sp_exp() in weeks.
@pytest.mark.parametrize(
    ("settings", "last", "average"),
    [
        ({}, (-2.801834, 1.114031, 150.102), (-1.584474, 0.795654, 167.422)),
        (KR, (-2.801834, 1.116284, 150.102), (-1.584474, 0.796090, 167.422)),
        (SANDWICH, (-2.801834, 1.087389, 142.111), (-1.584474, 0.787629, 154.066)),
        (REDUCED, (-2.801834, 1.098808, 141.568), (-1.584474, 0.795357, 153.656)),
        (AR1 | SANDWICH, (-2.688469, 1.096732, 132.002), (-1.544554, 0.792363, 154.060)),
        (AR1 | REDUCED, (-2.688469, 1.108914, 131.445), (-1.544554, 0.800444, 153.643)),
        (SPATIAL, (-2.670123, 0.998934, 393.102), (-1.535935, 0.738688, 189.368)),
        (SPATIAL | KR, (-2.670123, 0.999277, 393.102), (-1.535935, 0.738780, 189.368)),
    ],
)
def test_averages_sandwiches_and_spatial_power_match_r(antidepressant, settings, last, average):
    at = ["7", "average"]
    view = finished(antidepressant, method="mmrm", covariates="BASVAL", at=at, **settings)
    assert_contrasts(view, [last, average])


def test_spatial_parameters_match_r(antidepressant):
    view = finished(antidepressant, method="mmrm", covariates="BASVAL", **SPATIAL)
    distances = np.abs(np.subtract.outer(antidepressant.times, antidepressant.times))
    expected = 33.5761576 * 0.785594767**distances
    assert_allclose(view.earlier.cubes["covariance"].values[0], expected, rtol=1e-5)
    assert table(view, "mmrm_fit").minus_2_loglik[0] == pytest.approx(3574.87919, abs=1e-4)


# The same fits: df_md() for no difference at any of the four visits.
@pytest.mark.parametrize(
    ("covariance", "inference", "option", "expected"),
    [
        ("unstructured", infer_contrasts, {}, (2.503525, 159.428)),
        ("unstructured", infer_contrasts, {"kenward_roger": True}, (2.447853, 152.273)),
        ("spatial_power", infer_contrasts, {}, (3.055590, 324.791)),
        ("unstructured", sandwich_contrasts, {"bias_reduced": False}, (2.658149, 142.752)),
        ("unstructured", sandwich_contrasts, {"bias_reduced": True}, (2.605472, 142.205)),
        ("ar1", sandwich_contrasts, {"bias_reduced": False}, (2.503976, 147.323)),
        ("ar1", sandwich_contrasts, {"bias_reduced": True}, (2.454010, 146.809)),
    ],
)
def test_joint_inference_gives_rs_f_tests(antidepressant, covariance, inference, option, expected):
    model = fit_model(antidepressant, ModelSettings(covariance=covariance), ["BASVAL"])
    rows = margins(model.mean, "observed")
    [found] = inference(model.fit, [rows[:, 1] - rows[:, 0]], **option)
    f = f_test(found.estimates, found, np.eye(4), "kenward_roger" in option)
    assert f == pytest.approx(expected, rel=1e-4)


# R's mmrm 0.3.18 on the women of ACTG 175: y ~ arms*visit + cd40*visit, at week 96 and averaged,
# then df_md() for equal arms at week 96.
@pytest.mark.parametrize(
    ("settings", "se", "f"),
    [
        ({}, (25.29731, 25.68846, 26.03693, 17.76529, 17.86305, 17.97062), (6.724503, 240.1803)),
        (KR, (25.33549, 25.73033, 26.08171, 17.77888, 17.87811, 17.98685), (6.703395, 240.2017)),
    ],
)
def test_four_arms_match_r(shared_data, settings, se, f):
    women = pd.read_csv(shared_data("actg175.csv")).query("gender == 0")
    trial = make_trial(women[["cd420", "cd496"]], women.arms, {"cd40": women.cd40})
    view = finished(trial, method="mmrm", covariates="cd40", at=["2", "average"], **settings)
    estimates = (101.45809, 94.25808, 55.69888, 93.30563, 64.64600, 44.02992)
    df = (239.667, 240.380, 240.811, 318.862, 323.380, 326.721)
    assert_contrasts(view, np.transpose([estimates, se, df]))
    record = view.earlier.estimates[view.mean_target("mar", 1)]
    differences = np.eye(4)[1:] - np.eye(4)[0]
    assert f_test(record.estimate, record, differences, settings == KR) == pytest.approx(f, 2e-5)


def test_logged_outcomes_match_r(public_trial):
    """R's mmrm 0.3.18: log(FEV1) ~ ARMCD*AVISIT + log(FEV1_BL)*AVISIT."""
    trial = public_trial("fev.csv")
    base = replace(trial.columns["FEV1_BL"], values=np.log(trial.columns["FEV1_BL"].values))
    trial = replace(trial, outcome=np.log(trial.outcome), columns={"base": base})
    found = contrasts(finished(trial, method="mmrm", covariates="base", at=["VIS4", "average"]))
    expected = [(0.09753954, 0.03695272, 132.7953), (0.10547434, 0.01723432, 172.8769)]
    assert_allclose(found[["estimate", "se", "df"]], expected, rtol=1e-4)


# SAS's PROC MIXED, FEV1 = ARMCD, from the design folder of R's mmrm: the estimate, the standard
# error and df of DDFM=KR(LINEAR), and the standard error of EMPIRICAL.
@pytest.mark.parametrize(
    ("covariance", "estimate", "se", "df", "empirical"),
    [
        ("unstructured", 3.819725, 0.661244, 160.733, 0.639599),
        ("toeplitz", 4.470519, 0.878398, 160.027, 0.873910),
        ("toeplitz_heterogeneous", 3.922877, 0.725373, 180.063, 0.680885),
        ("ar1", 4.225743, 0.960581, 188.469, 0.825813),
        ("ar1_heterogeneous", 3.726744, 0.759248, 188.225, 0.679732),
        ("compound_symmetry", 4.196636, 0.796470, 177.038, 0.793547),
        ("compound_symmetry_heterogeneous", 3.770908, 0.674039, 190.738, 0.678514),
        ("antedependence_heterogeneous", 3.723440, 0.661586, 162.393, 0.644613),
    ],
)
def test_fev_trial_matches_sas(public_trial, covariance, estimate, se, df, empirical):
    trial, model = public_trial("fev.csv"), {"terms": "ARMCD", "covariance": covariance}
    [adjusted], [sandwich] = (
        contrasts(finished(trial, method="mmrm", model=model, **one)).itertuples()
        for one in (KR, SANDWICH)
    )
    found = adjusted.estimate, adjusted.se, sandwich.se
    assert found == pytest.approx((estimate, se, empirical), abs=2e-4)
    assert adjusted.df == pytest.approx(df, abs=0.1)


def test_antidepressant_trial_matches_sas(antidepressant):
    """PROC MIXED with TYPE=UN and DDFM=SATTERTHWAITE, as printed by PHUSE's CAMIS."""
    model = {"terms": ["THERAPY*VISIT", "BASVAL*VISIT", "GENDER"]}
    [row] = contrasts(finished(antidepressant, method="mmrm", model=model)).itertuples()
    found = row.estimate, row.se, row.lower, row.upper, row.p_value
    assert found == pytest.approx((-2.8287, 1.1166, -5.0349, -0.6225, 0.0123), abs=5e-5)
    assert round(row.df) == 151


def test_spatial_power_matches_sas(public_trial):
    """PROC MIXED, an intercept alone with TYPE=SP(EXP)(VISITN), from the same design folder."""
    trial = public_trial("fev.csv")
    data = MmrmData(np.ones((200, 4, 1)), trial.outcome, 0 * trial.arm, times=np.arange(1.0, 5))
    fit = fit_mmrm(data, structure="spatial_power")
    variance, covariance = fit.covariance[0, 0, :2]
    found = -1 / np.log(covariance / variance), variance, *fit.coefficients
    assert found == pytest.approx((1.1751, 88.9768, 42.3254), rel=1e-3)
    # SAS stops after two steps, a little short of the maximum.
    assert 0 < 3875.49946734 - fit.minus_2_loglik < 1e-4
    [intercept] = infer_contrasts(fit, [np.eye(1)])
    assert np.sqrt(intercept.covariance.item()) == pytest.approx(0.5012, abs=1e-4)
    assert round(2 * intercept.covariance.item() ** 2 / np.sum(intercept.variance_noise**2)) == 188
