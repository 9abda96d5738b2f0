"""The standard analyses against R and SAS. Ratios are compared as logs where R gives logs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from trialgap import analyse

ALL = ["difference", "ratio", "odds_ratio", "conditional_odds_ratio"]
ACTG = {"arm": "arms", "control": 0, "categorical": ["strat"]}
EVENTS = ACTG | {"outcome": "cens", "success": 1}
DEPRESSION = {
    "subject": "PATIENT",
    "arm": "THERAPY",
    "control": "PLACEBO",
    "visit": "VISIT",
    "outcome": "CHANGE",
    "recorded_as": "change",
    "baseline": "BASVAL",
    "better": "lower",
}
HALVED = {"threshold": -0.5, "scale": "relative_change"}


@pytest.fixture(scope="module")
def read(shared_data):
    return lambda name: pd.read_csv(shared_data(f"{name}.csv"))


@pytest.fixture(scope="module")
def binary(read):
    """Analyse ACTG 175's arms 0 and 1, all four, or responders with dropouts as failures."""
    responders = DEPRESSION | {"success": HALVED, "categorical": ["POOLINV"]}
    cases = {
        "two": (read("actg175").query("arms < 2"), EVENTS, "complete_case"),
        "four": (read("actg175"), EVENTS, "complete_case"),
        "responders": (read("antidepressant"), responders, "worst_case"),
    }
    return lambda case, **keys: run(*cases[case][:2], method=cases[case][2], **keys)


def run(data, trial, **settings):
    return analyse(data, trial, {"main": settings})


def compared(results):
    rows = results.estimates.dropna(subset="versus").copy()
    ratios = rows.measure != "difference"
    rows["scaled"] = rows.estimate.where(~ratios, np.log(rows.estimate.abs()))
    return rows


def assert_wald(rows, expected):
    """`expected` has each estimate and standard error; the rest follows from the normal law."""
    assert_allclose(rows[["scaled", "se"]], expected, atol=1e-6, rtol=0)
    for row, (estimate, se) in zip(rows.itertuples(), expected, strict=True):
        bounds = estimate + 1.959963985 * se * np.array([-1, 1])
        bounds = bounds if row.measure == "difference" else np.exp(bounds)
        assert_allclose([row.lower, row.upper], bounds, atol=1e-6, rtol=0)


# beeca 0.2.0, get_marginal_effect(method = "Ye"): the arms, then each of ALL; the last from glm.
LOGISTIC = {
    ("two", "strat cd40 age"): [
        *[(0.34237109, 0.020235845), (0.195410512, 0.0173055456), (-0.146960578, 0.0263328492)],
        *[(-0.560792672, 0.105374592), (-0.762484062, 0.140546855), (-0.797821166, 0.147071077)],
    ],
    ("two", "cd40 age"): [
        *[(0.342730466, 0.0203254631), (0.195185507, 0.0173386479), (-0.147544959, 0.0264992115)],
        *[(-0.562993902, 0.105997661), (-0.765511526, 0.141413065), (-0.790756971, 0.146017527)],
    ],
    ("four", "strat cd40"): [
        *[(0.34345333, 0.0200962339), (0.194163206, 0.0172075387)],
        *[(0.209492463, 0.0171493359), (0.22724218, 0.0174753224)],
        *[(-0.149290124, 0.0263067451), (-0.133960867, 0.0261583568), (-0.11621115, 0.0264605307)],
        *[(-0.570352162, 0.105637366), (-0.494363474, 0.0996723465), (-0.413034917, 0.0960268241)],
        *[(-0.775239614, 0.140760126), (-0.680044885, 0.135275614), (-0.576006838, 0.132727448)],
        *[(-0.819423775, 0.147711471), (-0.719720868, 0.145359229), (-0.610457758, 0.14001754)],
    ],
    ("responders", "BASVAL GENDER"): [
        *[(0.223374378, 0.044710141), (0.350663512, 0.0523369741), (0.127289134, 0.0687245236)],
        *[(0.45097792, 0.249291795), (0.629985276, 0.344780074), (0.633317493, 0.348232798)],
    ],
}


@pytest.mark.parametrize(("case", "covariates"), LOGISTIC)
def test_logistic_regression(binary, case, covariates):
    results = binary(case, adjust="logistic", covariates=covariates.split(), measures=ALL)
    arms, expected = results.estimates[results.estimates.versus.isna()], LOGISTIC[case, covariates]
    assert_allclose(arms[["estimate", "se"]], expected[: len(arms)], atol=1e-6, rtol=0)
    assert_wald(compared(results), expected[len(arms) :])


# metafor's rma.mh for a difference, a ratio and an odds ratio; mantelhaen.test(correct = FALSE).
MANTEL_HAENSZEL = {
    ("two", "strat"): (
        [(-0.142355728, 0.0267453055), (-0.542861676, 0.106279786), (-0.749605329, 0.144228049)],
        27.4862198,
    ),
    ("responders", "POOLINV"): (
        [(0.108724846, 0.0649764826), (0.394043004, 0.243644509), (0.607853973, 0.368810507)],
        2.69303912,
    ),
}


@pytest.mark.parametrize(("case", "strata"), MANTEL_HAENSZEL)
def test_mantel_haenszel_and_cmh(binary, case, strata):
    results = binary(case, adjust="mantel_haenszel", strata=strata, measures=ALL[:3])
    expected, chi_square = MANTEL_HAENSZEL[case, strata]
    assert_wald(compared(results), expected)
    assert results.tests.statistic[0] ** 2 == pytest.approx(chi_square, abs=1e-6)
    assert results.tests.procedure[0] == "cmh"


# ratesci's scoreci(skew = FALSE, or_bias = FALSE), with weighting = "MH" where stratified:
# the bounds of each measure, and the p-value that they share.
SCORES = {
    ("two", "strat"): ([-0.194750628, -0.089589034, 0.471181097, 0.714537395], 1.58217817e-07),
    ("responders", "POOLINV"): ([-0.021710357, 0.236443349, 0.927014205, 2.42665726], 0.100787415),
    ("two", None): (
        [-0.195460047, -0.089823396, 0.469766727, 0.714104307, 0.360243484, 0.630838567],
        1.73368432e-07,
    ),
    ("responders", None): (
        [-0.017466239, 0.251089296, 0.941476939, 2.47427694, 0.918681053, 3.49680791],
        0.0875669596,
    ),
}


@pytest.mark.parametrize(("case", "strata"), SCORES)
def test_miettinen_nurminen_intervals(binary, case, strata):
    bounds, p_value = SCORES[case, strata]
    keys = {"adjust": "mantel_haenszel", "strata": strata} if strata else {}
    rows = compared(
        binary(case, interval="miettinen_nurminen", measures=ALL[: len(bounds) // 2], **keys)
    )
    assert_allclose(rows[["lower", "upper"]].to_numpy().ravel(), bounds, atol=1e-6, rtol=0)
    assert_allclose(rows.p_value, p_value, rtol=1e-6)


@pytest.mark.parametrize(
    ("case", "strata", "margin", "statistic"),
    [("two", "strat", 0.2, 2.15709711), ("responders", "POOLINV", 0.1, 3.10821582)],
)
def test_stratified_score_test_of_a_margin(binary, case, strata, margin, statistic):
    """ratesci's scoreci(theta0 = -margin)."""
    tests = [{"type": "non_inferiority", "margin": margin}]
    keys = {"adjust": "mantel_haenszel", "strata": strata, "interval": "miettinen_nurminen"}
    assert binary(case, tests=tests, **keys).tests.statistic[0] == pytest.approx(
        statistic, abs=1e-6
    )


# rbmi's approximate Bayesian imputation, 200 times, pooled by Rubin's rules: the estimate, its SE
# and its Monte Carlo error. By logistic regression, the difference, the log ratio and the
# conditional log odds ratio; then the Mantel-Haenszel difference.
IMPUTED_RESPONDERS = {
    "jump_to_reference": [
        *[(0.127179079, 0.075644554, 0.00163), (0.377562679, 0.228792531, 0.00487)],
        *[(0.574992839, 0.346291703, 0.00743), (0.120559, 0.0755355068, 0.00164)],
    ],
    "mar": [
        *[(0.150706366, 0.0782734982, 0.00208), (0.430164924, 0.229515087, 0.00608)],
        *[(0.670166227, 0.354411274, 0.00945), (0.144075059, 0.0779761072, 0.00205)],
    ],
}


@pytest.mark.parametrize("assumption", IMPUTED_RESPONDERS)
def test_responders_after_imputing_the_score(read, assumption):
    common = {
        "method": "multiple_imputation",
        "imputations": 2000,
        "covariates": "BASVAL",
        "assumptions": [assumption],
        "estimands": [{"responder": HALVED | {"cut": "threshold"}}],
    }
    analyses = {
        "logistic": common | {"adjust": "logistic", "measures": [*ALL[:2], ALL[3]]},
        "stratified": common | {"adjust": "mantel_haenszel", "strata": "GENDER"},
    }
    rows = compared(analyse(read("antidepressant"), DEPRESSION, analyses))
    estimates, errors, theirs = np.transpose(IMPUTED_RESPONDERS[assumption])
    ours = rows.estimate_mc_se / rows.estimate.where(rows.measure != "difference", 1)
    assert (abs(rows.scaled - estimates) < 3 * np.hypot(ours, theirs)).all()
    # Their variance between imputations is 200 of those errors squared, give or take a tenth.
    noise = 0.1 * 201 * theirs**2 / (2 * errors)
    assert (abs(rows.se - errors) < 3 * np.hypot(rows.se_mc_se, noise)).all()


# lm(cd420 ~ arm + ...): each arm against arm 0, with its SE; and the residual df.
ANCOVA = {
    "": ([(67.033316, 8.79699774), (35.8990702, 8.78851994), (38.1853229, 8.64127999)], 2135),
    "cd40": ([(70.2369104, 7.07922771), (36.2065624, 7.07178861), (42.2877147, 6.9543447)], 2134),
    "cd40 strat": (
        [(70.5656802, 6.96326187), (36.7809759, 6.95592123), (41.9320001, 6.83923889)],
        2132,
    ),
}


@pytest.mark.parametrize("covariates", ANCOVA)
def test_analysis_of_covariance(read, covariates):
    keys = {"method": "complete_case", "adjust": "ancova", "covariates": covariates.split()}
    rows = compared(run(read("actg175"), ACTG | {"outcome": "cd420"}, **keys))
    assert_allclose(rows[["estimate", "se"]], ANCOVA[covariates][0], atol=1e-6, rtol=0)
    assert_allclose(rows.df, ANCOVA[covariates][1])


def test_f_test_of_the_arms_after_ancova(read):
    """anova(lm(cd420 ~ cd40 + strat), lm(cd420 ~ arm + cd40 + strat))"""
    keys = {"covariates": ["cd40", "strat"], "tests": [{"type": "any_difference"}]}
    tests = run(read("actg175"), ACTG | {"outcome": "cd420"}, method="ancova", **keys).tests
    found = tests.loc[0, ["statistic", "numerator_df", "df", "p_value"]].astype(float)
    assert_allclose(found, [34.7027127, 3, 2132, 6.79860882e-22], rtol=1e-6)


def test_ratio_of_geometric_means(read):
    """lm(log(cd420) ~ arm + log(cd40) + strat)"""
    trial = ACTG | {"outcome": "cd420", "baseline": "cd40", "analyse_as": "log"}
    data = read("actg175").query("cd420 > 0 and cd40 > 0")
    rows = compared(run(data, trial, method="ancova", covariates=["cd40", "strat"]))
    expected = [
        (0.201141354, 0.162688953, 0.239593755),
        (0.122951952, 0.0845998644, 0.16130404),
        (0.125354989, 0.0876459654, 0.163064013),
    ]
    assert set(rows.measure) == {"ratio"}
    assert_allclose(np.log(rows[["estimate", "lower", "upper"]]), expected, atol=1e-6, rtol=0)
    assert_allclose(rows.se, [0.0196077788, 0.0195566269, 0.0192287135], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("rule", "statistic", "df", "p_value"),
    [
        ("satterthwaite", 6.72450271, 240.180254, 0.000224798098),
        ("kenward_roger", 6.7033949, 240.201697, 0.000231150631),
    ],
)
def test_f_test_of_the_arms_in_a_mixed_model(read, rule, statistic, df, p_value):
    """mmrm 0.3.18, y ~ arm * visit + cd40 * visit + us(visit | id), among women, at week 96."""
    trial = {"arm": "arms", "control": 0, "outcome": ["cd420", "cd496"]}
    keys = {"covariates": "cd40", "df": rule, "tests": [{"type": "any_difference"}]}
    test = run(read("actg175").query("gender == 0"), trial, method="mmrm", **keys).tests.iloc[0]
    assert test.statistic == pytest.approx(statistic, abs=1e-3)
    assert test.df == pytest.approx(df, abs=0.05)
    assert test.p_value == pytest.approx(p_value, rel=1e-3)


# The figures below are SAS's, as printed by PHUSE's CAMIS project.


def test_proc_glm(read):
    tests = [{"type": "superiority", "arm": "D", "versus": "F"}]
    trial = {"arm": "Drug", "control": "A", "outcome": "Post"}
    rows = run(read("drugtest"), trial, method="ancova", covariates="Pre", tests=tests).estimates
    means = [(6.7149635, 1.2884943), (6.8239348, 1.272469), (10.1611017, 1.3159234)]
    assert_allclose(rows[["estimate", "se"]][:3], means, atol=5e-8, rtol=0)
    assert_allclose(rows.p_value[3:], [0.9521, 0.0793, 0.0835], atol=5e-5, rtol=0)


@pytest.mark.parametrize(
    ("interval", "lower", "upper"),
    [
        ("wald", -0.0271, 0.1830),
        ("newcombe", -0.0361, 0.1751),
        ("miettinen_nurminen", -0.0361, 0.1775),
        ("farrington_manning", -0.0358, 0.1773),  # SAS calls this interval Mee's
    ],
)
def test_proc_freq_for_two_proportions(read, interval, lower, upper):
    data = read("adcibc").assign(active=lambda d: d.TRTPN > 0, worse=lambda d: d.AVAL > 4)
    trial = {"arm": "active", "control": 0, "outcome": "worse", "success": 1}
    tests = [{"type": "non_inferiority", "margin": 0.036}]
    data = data[["active", "worse"]].astype(int)
    results = run(data, trial, method="complete_case", interval=interval, tests=tests)
    found = results.estimates[["estimate", "lower", "upper"]].to_numpy()
    assert_allclose(found[2], [0.0779, lower, upper], atol=5e-5, rtol=0)
    if interval == "newcombe":
        assert_allclose(found[1], [0.2338, 0.1739, 0.3066], atol=5e-5, rtol=0)
    if interval == "farrington_manning":
        assert_allclose(results.tests[["statistic", "p_value"]], [[1.9632, 0.0248]], atol=5e-5)


def test_proc_freq_with_strata(read):
    data = read("adcibc").query("TRTPN != 54 and AGEGR1 != '>80'")
    trial = {"arm": "TRTPN", "control": 81, "outcome": "SEX", "success": "F"}
    keys = {"adjust": "mantel_haenszel", "strata": "AGEGR1", "measures": ALL[:3]}
    results = run(data, trial, method="complete_case", **keys)
    rows, test = compared(results), results.tests.iloc[0]
    expected = [(0.0448, -0.1431, 0.2326), (1.0917, 0.7534, 1.5818), (1.1938, 0.5671, 2.5130)]
    assert_allclose(rows[["estimate", "lower", "upper"]], expected, atol=5e-5, rtol=0)
    found = [rows.se.iloc[0], test.statistic**2, 2 * test.p_value]
    assert_allclose(found, [0.0958, 0.2166, 0.6417], atol=5e-5, rtol=0)


def test_margins_macro(read):
    """Its standard error is by the delta method, with the covariates fixed; ours is Ye's."""
    trial = {"arm": "trtp", "control": 0, "outcome": "aval", "success": 1}
    keys = {"method": "complete_case", "adjust": "logistic", "covariates": "bl_cov"}
    row = compared(run(read("trial01"), trial, **keys)).iloc[0]
    assert row.estimate == pytest.approx(-0.068364, abs=5e-7)
    assert row.se == pytest.approx(0.060716, rel=0.01)
