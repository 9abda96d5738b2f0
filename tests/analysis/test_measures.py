"""Ratios and odds ratios: their scale, margins and pooling, and data with next to no events."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit

from tests.simulation.calibration.trials import calibrated, hypotheses, longitudinal, metric
from tests.support import contrasts, finished, make_trial, table
from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.core.errors import ConfigError, DataError

MARGINAL = ["difference", "ratio", "odds_ratio"]
MODELS = {
    "none": {},
    "logistic": {"covariates": ["x"]},
    "mantel_haenszel": {"strata": ["site"]},
}
ARM = np.repeat([0, 1], 30)
POSITIVE = np.random.default_rng(3).lognormal(2 + 0.2 * ARM, 0.3)


def counted(successes, versus_successes, size=40):
    outcome = np.r_[np.arange(size) < versus_successes, np.arange(size) < successes]
    columns = {"x": np.random.default_rng(1).normal(size=2 * size), "site": [*"ab"] * size}
    return make_trial(outcome, np.repeat([0, 1], size), columns, binary=True)


def with_sites(trial):
    columns = {name: column.values for name, column in trial.columns.items()}
    columns["site"] = np.where(columns["z"] > 0, "a", "b")
    return make_trial(trial.outcome, trial.arm, columns, baseline_name="x", binary=trial.binary)


def analysed(trial, adjust="none", method="complete_case", **settings):
    return finished(trial, method=method, adjust=adjust, **MODELS[adjust] | settings)


def test_a_two_by_two_table_by_hand():
    view = analysed(counted(24, 14), measures=["odds_ratio", "ratio"])
    rows = table(view, "estimates")
    assert rows.measure.tolist() == ["", "", "odds_ratio", "ratio"]
    assert rows.n.tolist() == [40, 40, 80, 80]
    assert_allclose(rows.estimate[2:], [24 * 26 / 16 / 14, 24 / 14])
    variances = [1 / 24 + 1 / 16 + 1 / 14 + 1 / 26, 1 / 24 + 1 / 14 - 2 / 40]
    assert_allclose(rows.se[2:] ** 2, variances)
    (test,) = table(view, "tests").itertuples()
    assert (test.measure, 2 * test.p_value) == ("odds_ratio", pytest.approx(rows.p_value[2]))


@pytest.mark.parametrize(
    ("kind", "higher", "margin"),
    [
        ("non_inferiority", True, 0.8),
        ("non_inferiority", False, 1.25),
        ("superiority", True, 1.1),
        ("superiority", False, 0.9),
    ],
)
def test_a_margin_on_a_ratio_is_its_limit(kind, higher, margin):
    logs = np.log(POSITIVE)
    trial = make_trial(logs, ARM, scale="log", higher_is_better=higher)
    view = analysed(trial, tests=[{"type": kind, "margin": margin}])
    side = "greater" if higher else "less"
    welch = stats.ttest_ind(
        logs[30:] - np.log(margin), logs[:30], equal_var=False, alternative=side
    )
    assert table(view, "tests").p_value[0] == pytest.approx(welch.pvalue)
    assert_allclose(table(view, "estimates").estimate[:2], stats.gmean(POSITIVE.reshape(2, -1), 1))
    with pytest.raises(ConfigError, match="the margin is the limit itself"):
        analysed(trial, tests=[{"type": kind, "margin": 1 / margin}])


def test_equivalence_of_ratios_is_shown_when_the_matching_interval_lies_within_the_limits():
    trial = make_trial(np.log(POSITIVE), ARM, scale="log")
    upper = contrasts(analysed(trial, confidence=0.9)).upper[0]
    margins = [upper * 1.001, 1 / upper / 1.001, upper / 1.001]
    tests = [{"type": "equivalence", "margin": margin, "alpha": 0.05} for margin in margins]
    found = table(analysed(trial, tests=tests), "tests")
    assert found.reject.tolist() == [True, True, False]
    assert_allclose(found.upper, upper)


def test_ratio_of_means_by_the_delta_method():
    row = contrasts(analysed(make_trial(POSITIVE, ARM), measures="ratio")).iloc[0]
    arms = POSITIVE.reshape(2, -1)
    parts = arms.var(axis=1, ddof=1) / 30 / arms.mean(axis=1) ** 2
    expected = arms[1].mean() / arms[0].mean(), parts.sum(), 29 * parts.sum() ** 2 / (parts @ parts)
    assert (row.estimate, row.se**2, row.df) == pytest.approx(expected)
    with pytest.raises(DataError, match="needs a positive mean"):
        analysed(make_trial(POSITIVE - 9, ARM), measures="ratio")


def test_ratios_are_pooled_as_logs():
    trial = longitudinal(binary=True)
    view = analysed(trial, method="multiple_imputation", imputations=30, measures="odds_ratio")
    rates = next(iter(view.earlier.estimates.values())).imputed_estimates[:, 0]
    logs, within = logit(rates) @ [-1, 1], (1 / (60 * rates * (1 - rates))).sum(axis=1).mean()
    between = (1 + 1 / 30) * logs.var(ddof=1)
    expected = np.exp(logs.mean()), within + between, 29 * (1 + within / between) ** 2
    row = contrasts(view).iloc[0]
    assert (row.estimate, row.se**2, row.df) == pytest.approx(expected)
    assert 0 < row.estimate_mc_se < row.estimate * row.se / 5


@pytest.mark.parametrize(
    ("trial", "settings", "message"),
    [
        (make_trial(POSITIVE, ARM), {"measures": "odds_ratio"}, "Odds are for"),
        (make_trial(POSITIVE, ARM, scale="change"), {"measures": "ratio"}, "either sign"),
        (make_trial(POSITIVE, ARM, scale="log"), {"measures": "difference"}, "log scale"),
        (counted(9, 5), {"measures": "conditional_odds_ratio"}, "adjust: logistic"),
        (counted(9, 5), {"measures": "hazard_ratio"}, "time to event"),
        (counted(9, 5), {"adjust": "mantel_haenszel", "interval": "newcombe"}, "strata"),
        (
            counted(9, 5),
            {"adjust": "mantel_haenszel", "tests": [{"type": "superiority", "measure": "ratio"}]},
            "only if `measures` lists it",
        ),
    ],
)
def test_a_measure_that_does_not_fit_is_refused(trial, settings, message):
    with pytest.raises(ConfigError, match=message):
        analysed(trial, **settings)


def test_an_arm_without_events_gets_haldanes_correction_and_a_warning():
    view = analysed(counted(6, 0), measures="odds_ratio")
    row = contrasts(view).iloc[0]
    cells = np.array([6.5, 34.5, 0.5, 40.5])
    assert (row.estimate, row.se**2) == pytest.approx((6.5 * 40.5 / 34.5 / 0.5, (1 / cells).sum()))
    assert any("half a failure" in note.text for note in view.earlier.notes if note.warning)


@pytest.mark.parametrize("adjust", MODELS)
@pytest.mark.parametrize("counts", [(0, 0), (40, 40), (5, 0), (1, 1), (40, 39), (40, 0)])
def test_next_to_no_events_never_give_a_narrow_interval(adjust, counts):
    """Each is held against the exact intervals of the two rates, which it should resemble."""
    trial = counted(*counts)
    exact = [stats.binomtest(count, 40).proportion_ci() for count in counts]
    least = max(high - low for low, high in exact) / 2
    for measure in MARGINAL:
        try:
            view = analysed(trial, adjust, measures=measure)
        except DataError as refusal:
            assert adjust == "mantel_haenszel"
            assert "zero or infinite" in str(refusal)  # noqa: PT017
            continue
        for row in table(view, "estimates").itertuples():
            assert np.isfinite(row.estimate)
            assert row.lower - 1e-12 <= row.estimate <= row.upper + 1e-12
            assert row.upper - row.lower > (least if row.versus else 0.04)
        assert table(view, "tests").reject[0] == (counts == (40, 0)) or counts == (5, 0)
        assert methods_paragraph(view)


def test_separation_gets_firths_estimate():
    """With only the arm in the model, that adds a half to each cell."""
    view = analysed(counted(6, 0), "logistic", covariates=[], measures="conditional_odds_ratio")
    assert contrasts(view).estimate[0] == pytest.approx(6.5 * 40.5 / 34.5 / 0.5)
    assert any("Firth" in note.text for note in view.earlier.notes)


@pytest.mark.parametrize("interval", [None, "miettinen_nurminen"])
def test_a_stratum_that_lacks_an_arm_adds_nothing(interval):
    whole = counted(24, 14)
    sites = [*"ab"] * 40 + ["c"] * 5
    more = make_trial(
        np.r_[whole.outcome[:, 0], np.ones(5)], [*whole.arm, *[1] * 5], {"site": sites}, binary=True
    )
    views = [
        analysed(one, "mantel_haenszel", measures=MARGINAL, interval=interval)
        for one in (whole, more)
    ]
    first, second = (contrasts(view)[["estimate", "se", "lower", "upper"]] for view in views)
    assert_allclose(first, second)
    assert any("lack an arm" in note.text for note in views[1].earlier.notes)


RESPONDERS = {"estimands": [{"responder": {"threshold": 0.0}}], "covariates": ["x"]}
IMPUTING = {
    "multiple_imputation": (True, {"imputations": 20}),
    "two_stage": (
        True,
        {"models": 10, "tipping_point": False, "multiplier": {"B": {"mean": 0.9, "sd": 0.05}}},
    ),
    "distributional": (False, RESPONDERS | {"bootstrap": 50, "imputations": 20}),
}


@pytest.mark.parametrize("adjust", MODELS)
@pytest.mark.parametrize("method", IMPUTING)
def test_score_intervals_widen_with_the_pooled_variance(method, adjust):
    binary, settings = IMPUTING[method]
    trial = with_sites(longitudinal(200, binary=binary, dropout=-0.7))
    wald, score = (
        contrasts(analysed(trial, adjust, method, measures=MARGINAL, interval=interval, **settings))
        for interval in ("wald", "miettinen_nurminen")
    )
    assert_allclose(score.upper - score.lower, wald.upper - wald.lower, rtol=0.04)
    assert (abs(score.lower - wald.lower) < 0.04 * (wald.upper - wald.lower)).all()


@pytest.mark.parametrize("adjust", MODELS)
def test_at_its_tipping_point_a_ratio_just_reaches_its_margin(adjust):
    trial = with_sites(longitudinal(80))
    settings = RESPONDERS | {
        "imputations": "exact",
        "bootstrap": 30,
        "measures": "odds_ratio",
        "tests": [{"type": "non_inferiority", "margin": 0.8}],
    }
    search = {"vary": {"B": [-6, 6]}, "points": 5}
    view = analysed(trial, adjust, "distributional", tipping_point=search, **settings)
    (root,) = table(view, "tipping_points").itertuples()
    shifted = analysed(trial, adjust, "distributional", delta={"B": root.tipping_point}, **settings)
    assert contrasts(shifted).lower[0] == pytest.approx(0.8, abs=1e-6)
    assert table(view, "tipping_map").estimate[2] == pytest.approx(contrasts(view).estimate[0])


@pytest.mark.parametrize("adjust", MODELS)
def test_calibration_puts_a_ratio_on_its_margin(adjust):
    trial = with_sites(longitudinal(100, binary=True))
    tests = [{"type": "non_inferiority", "margin": 0.8}]
    rows, _ = calibrated(
        trial,
        150,
        method="worst_case",
        adjust=adjust,
        measures="ratio",
        tests=tests,
        **MODELS[adjust],
    )
    bias = metric(rows, "bias_under_null")
    assert bias.truth == pytest.approx(np.log(0.8), abs=1e-5)
    assert abs(bias.value) < 3 * bias.mc_se
    assert metric(rows, "coverage").value > 0.89


def test_a_conditional_odds_ratio_is_calibrated_only_where_its_truth_is_known():
    trial = longitudinal(binary=True)
    settings = {"method": "complete_case", "adjust": "logistic", "covariates": ["x"]}
    settings["measures"] = ["conditional_odds_ratio", "odds_ratio"]
    rows = hypotheses(trial, **settings).query("measure == 'conditional_odds_ratio'")
    assert_allclose(rows.truth, [np.nan, 0], atol=1e-9)
    with pytest.raises(ConfigError, match="cannot be calibrated"):
        hypotheses(trial, tests=[{"type": "non_inferiority", "margin": 0.8}], **settings)


@pytest.mark.parametrize(
    ("size", "measure", "warned"),
    [(40, "difference", True), (40, "conditional_odds_ratio", False), (60, "difference", False)],
)
def test_a_small_trial_is_warned_of_walds_difference(size, measure, warned):
    view = analysed(counted(24, 14, size), "logistic", measures=measure)
    assert any("seem too sure" in note.text for note in view.earlier.notes) == warned
