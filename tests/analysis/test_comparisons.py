"""Contrasts, trends, the F test, superiority margins and other levels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from tests.simulation.calibration.trials import hypotheses, longitudinal
from tests.support import contrasts, finished, make_trial, table
from trialgap.config.analyses import parse_analysis
from trialgap.core.errors import ConfigError
from trialgap.estimation.rubin import pool_rubin
from trialgap.hypotheses.joint_tests import joint_test
from trialgap.ingest.crosscheck import find_problems

RNG = np.random.default_rng(11)
ARM = np.repeat([0, 1, 2], [25, 32, 28])
X = RNG.normal(size=85)
Y = RNG.normal(0.4 * ARM + X)
TRIAL = make_trial(Y, ARM, {"x": X})
BINARY = make_trial(Y > 0.3, ARM, {"x": X, "site": np.where(X > 0, "a", "b")}, binary=True)
POOLED = {"pooled": {"A": -1, "B": 0.5, "C": 0.5}}
DOSES = {"A": 0, "B": 10, "C": 40}
ANY = [{"type": "any_difference"}]
TREND = [{"type": "trend", "doses": DOSES}]


def test_a_contrast_is_the_regressions_and_can_be_tested():
    tests = [{"type": "superiority", "arm": "pooled", "margin": 0.1}]
    view = finished(TRIAL, method="ancova", covariates="x", contrasts=POOLED, tests=tests)
    fit = sm.OLS(Y, np.column_stack([np.eye(3)[ARM], X])).fit()
    row, expected = contrasts(view).iloc[-1], fit.t_test([-1, 0.5, 0.5, 0])
    assert row[["arm", "versus", "measure", "n"]].tolist() == [
        "pooled",
        "contrast",
        "difference",
        85,
    ]
    assert_allclose([row.lower, row.upper], expected.conf_int()[0])
    beyond = fit.t_test(([-1, 0.5, 0.5, 0], 0.1))
    assert table(view, "tests").statistic[0] == pytest.approx(beyond.tvalue.item())


def test_a_contrast_of_conditional_odds_ratios_is_the_logistic_regressions():
    view = finished(
        BINARY,
        method="complete_case",
        adjust="logistic",
        covariates="x",
        measures="conditional_odds_ratio",
        contrasts=POOLED,
        tests=ANY,
    )
    fit = sm.Logit(Y > 0.3, np.column_stack([np.eye(3)[ARM], X])).fit(disp=0)
    row = contrasts(view).iloc[-1]
    assert_allclose(np.log([row.lower, row.upper]), fit.t_test([-1, 0.5, 0.5, 0]).conf_int()[0])
    joint = fit.wald_test([[-1, 1, 0, 0], [-1, 0, 1, 0]], scalar=True)
    assert table(view, "tests").p_value[0] == pytest.approx(joint.pvalue)


@pytest.mark.parametrize("higher", [True, False])
def test_a_superiority_margin_must_be_exceeded(higher):
    trial = make_trial(Y if higher else -Y, ARM, higher_is_better=higher)
    tests = [{"type": "superiority", "arm": "C", "margin": 0.3, "alpha": 0.05}]
    (row,) = table(finished(trial, method="complete_case", tests=tests), "tests").itertuples()
    welch = stats.ttest_ind(Y[ARM == 2] - 0.3, Y[ARM == 0], equal_var=False)
    assert row.statistic == pytest.approx(welch.statistic)
    bounds = (row.lower, row.upper) if higher else (-row.upper, -row.lower)
    assert_allclose(bounds, np.add(welch.confidence_interval(0.9), 0.3))


def test_the_trend_is_the_slope_on_dose():
    view = finished(TRIAL, method="ancova", covariates="x", tests=TREND)
    record = next(iter(view.earlier.estimates.values()))
    fit = sm.GLS(record.estimate, sm.add_constant([0.0, 10, 40]), record.covariance).fit()
    row = contrasts(view).iloc[-1]
    assert (row.estimate, row.se**2) == pytest.approx(
        (fit.params[1], fit.normalized_cov_params[1, 1])
    )
    direct = sm.OLS(Y, np.column_stack([np.array([0, 10, 40])[ARM], X, np.ones(85)])).fit()
    assert row.estimate == pytest.approx(direct.params[0])
    assert 2 * table(view, "tests").p_value[0] == pytest.approx(row.p_value)


def test_for_plain_proportions_any_difference_is_pearsons_test():
    counts = np.histogram2d(ARM, Y > 0.3, bins=(3, 2))[0]
    found = table(finished(BINARY, method="complete_case", tests=ANY), "tests")
    assert found.p_value[0] == pytest.approx(stats.chi2_contingency(counts).pvalue)


def test_with_one_stratum_any_difference_is_near_pearsons_test():
    trial = make_trial(Y > 0.3, ARM, {"site": ["a"] * 84 + ["b"]}, binary=True)
    plain = table(finished(trial, method="complete_case", tests=ANY), "tests")
    keys = {"adjust": "mantel_haenszel", "strata": "site", "tests": ANY}
    stratified = table(finished(trial, method="complete_case", **keys), "tests")
    assert stratified.statistic[0] == pytest.approx(plain.statistic[0], rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "mmrm", "df": "kenward_roger"},
        {"method": "multiple_imputation", "imputations": 10},
        {"method": "nonignorable", "instruments": "x"},
    ],
)
def test_with_two_arms_the_f_test_is_the_t_test(settings):
    view = finished(longitudinal(), tests=ANY, **settings)
    assert table(view, "tests").p_value[0] == pytest.approx(contrasts(view).p_value[0], rel=0.01)


@pytest.mark.parametrize("complete_df", [None, 30])
def test_the_f_test_after_imputation_holds_its_level(complete_df):
    """Proper imputations of four arms' means, with two fifths of the information missing."""
    rng, rows, rejected = np.random.default_rng(2), np.eye(4)[1:] - np.eye(4)[0], []
    for _ in range(1500):
        scale = 1 if complete_df is None else rng.chisquare(0.6 * complete_df) / (0.6 * complete_df)
        draws = rng.normal(0, np.sqrt(5 / 3), 4) + rng.normal(0, np.sqrt(scale * 2 / 3), (10, 4))
        record = pool_rubin(draws, np.tile(scale * np.eye(4), (10, 1, 1)), np.ones(4), complete_df)
        rejected.append(joint_test(record, rows).decide(0.05).reject)
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.017)


def test_an_f_test_without_spread_never_rejects():
    view = finished(make_trial(0.1 + 0.7 * ARM, ARM), method="complete_case", tests=ANY)
    assert not table(view, "tests").reject[0]
    assert "no variance" in view.earlier.notes[0].text


def test_a_contrast_has_a_tipping_point_and_can_be_calibrated():
    trial = longitudinal(arms=3)
    tests = [{"type": "superiority", "arm": "pooled", "margin": 0.1}]
    settings = {"method": "conditional_mean", "contrasts": POOLED, "tests": tests}
    roots = table(finished(trial, tipping_point={"points": 3}, **settings), "tipping_points")
    delta = {roots.varied_arm[1]: roots.tipping_point[1]}
    assert table(finished(trial, delta=delta, **settings), "tests").lower[0] == pytest.approx(0.1)
    null = hypotheses(trial, **settings).query("hypothesis == 'boundary'")
    assert null.truth.tolist() == pytest.approx([0.1], abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"contrasts": {"c": {"A": -1, "B": 2}}}, "add up to 1"),
        ({"contrasts": {"B": {"A": -1, "B": 1}}}, "read like an arm"),
        ({"contrasts": {"mine": {"A": -1, "D": 1}}}, "no arm 'D'"),
        ({"contrasts": {"trend": {"A": -1, "B": 1}}, "tests": TREND}, "two contrasts are called"),
        ({"tests": [{"type": "trend", "doses": {"A": 1, "B": 1}}]}, "`doses` that differ"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_impossible_comparisons_are_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        finished(TRIAL, method="complete_case", **settings)


def test_tests_of_all_arms_are_not_calibrated():
    with pytest.raises(ConfigError, match="concerns all arms at once"):
        hypotheses(TRIAL, method="complete_case", tests=ANY)


def test_check_finds_unknown_arms_and_knows_a_contrasts_name():
    tests = [{"type": "superiority", "arm": "mine"}, {"type": "trend", "doses": {"A": 0, "E": 1}}]
    settings = {"method": "mmrm", "contrasts": {"mine": {"A": -1, "D": 1}}, "tests": tests}
    problems = find_problems(parse_analysis(settings), TRIAL)
    assert [problem.split(":")[0] for problem in problems] == ["tests.doses", "contrasts.mine"]
