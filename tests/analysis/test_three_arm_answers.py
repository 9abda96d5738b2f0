from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from tests.support import finished, make_trial, table
from trialgap.analysis.three_arm_from_summaries import three_arm_from_summaries
from trialgap.core.errors import ConfigError

PROCEDURES = ["welch", "pooled", "wald", "hierarchical", "hierarchical_calibrated"]
ROLES = {"type": "three_arm", "experimental": "E", "reference": "R", "placebo": "P"}
METHODS = {
    "complete_case": {},
    "nonignorable": {"instruments": "base", "bootstrap": 100},
    "empirical_likelihood": {"covariates": "base", "bootstrap": 100},
    "mmrm": {"covariates": "base"},
    "multiple_imputation": {"covariates": "base", "imputations": 10},
    "distributional": {
        "covariates": "base",
        "assumptions": "jump_to_reference",
        "imputations": 10,
        "bootstrap": 100,
    },
    "two_stage": {"multiplier": {"E": {"mean": 0.9, "sd": 0.05}}, "models": 20},
}


def trial_with(means=(0.0, 0.8, 0.9), sds=(1.0, 1.0, 1.0), sizes=(70, 90, 110)):
    rng = np.random.default_rng(5)
    arm = np.repeat([0, 1, 2], sizes)
    base, noise = rng.standard_normal((2, len(arm)))
    outcome = np.take(means, arm) + np.take(sds, arm) * (0.8 * base + 0.6 * noise)
    outcome[rng.random(len(arm)) < 0.2] = np.nan
    return make_trial(outcome, arm, {"base": base}, arms="PRE")


def as_binary(trial, threshold=0.4):
    outcome = np.where(trial.observed, trial.outcome > threshold, np.nan)
    return replace(trial, outcome=outcome, binary=True)


def analyse(trial, method="complete_case", **test):
    return finished(trial, method=method, tests=[{**ROLES, **test}], **METHODS[method])


def notes_of(view):
    return " ".join(note.text for note in view.earlier.notes)


@pytest.mark.parametrize("method", METHODS)
def test_every_procedure_follows_every_method(method):
    trial = as_binary(trial_with()) if method == "two_stage" else trial_with()
    tests = [{**ROLES, "retention": 0.6, "procedure": procedure} for procedure in PROCEDURES]
    view = finished(trial, method=method, tests=tests, **METHODS[method])
    (record,) = view.earlier.estimates.values()
    weights = np.array([[-1, 1, 0], [-0.4, -0.6, 1]])
    covariance = weights @ record.covariance @ weights.T
    se = np.sqrt(np.diag(covariance))

    rows, details = table(view, "tests"), table(view, "three_arm").set_index("procedure")
    assert rows[["test", "arm", "versus"]].to_numpy().tolist() == 5 * [
        ["assay_sensitivity", "R", "P"],
        ["retention", "E", "R"],
    ]
    for procedure, own in rows.groupby("procedure"):
        if procedure != "pooled":
            np.testing.assert_allclose(own.statistic, weights @ record.estimate / se)
            assert details.rho[procedure] == pytest.approx(covariance[0, 1] / se.prod())
        assert own.reject.iloc[0]
        assert (own.reject == (own.p_value < 0.025)).all()
        assert (own.reject == (own.statistic > own.critical_value)).all()
    critical = rows.query("test == 'retention'").set_index("procedure").critical_value
    assert critical[["hierarchical", "hierarchical_calibrated", "wald", "welch"]].diff().min() >= 0


@pytest.mark.parametrize(
    "method", ["complete_case", "nonignorable", "empirical_likelihood", "mmrm"]
)
@pytest.mark.parametrize("threshold", [{"retention": 0.6}, {"margin": 0.2}])
def test_direction_and_units_do_not_matter(method, threshold):
    trial = trial_with()
    mirrored = replace(trial, outcome=50 - 10 * trial.outcome, higher_is_better=False)
    scaled = {key: value * (10 if key == "margin" else 1) for key, value in threshold.items()}
    power = "normal" if method == "mmrm" else "bootstrap"
    first, second = (
        table(analyse(one, method, procedure="hierarchical", power=power, **keys), "tests")
        for one, keys in ((trial, threshold), (mirrored, scaled))
    )
    columns = ["statistic", "critical_value", "p_value"]
    np.testing.assert_allclose(first[columns], second[columns], rtol=1e-5)


def test_lower_is_better_after_distributional_imputation():
    trial = trial_with(means=(0.0, -0.8, -0.9))
    view = analyse(replace(trial, higher_is_better=False), "distributional", retention=0.5)
    assert table(view, "tests").reject.all()
    assert not table(analyse(trial, "distributional", retention=0.5), "tests").reject.any()


def test_pooled_is_the_one_way_analysis_of_variance():
    trial = trial_with()
    seen = trial.observed[:, 0]
    fit = sm.OLS(trial.outcome[seen, 0], np.eye(3)[trial.arm[seen]]).fit()
    expected = fit.t_test([[-1, 1, 0], [-0.2, -0.8, 1]])
    view = analyse(trial, retention=0.8, procedure="pooled")
    np.testing.assert_allclose(table(view, "tests").statistic, expected.tvalue)
    np.testing.assert_allclose(table(view, "tests").p_value, expected.pvalue / 2)
    assert "doubtful" not in notes_of(view)


def test_pooling_ignores_an_error_common_to_all_arms():
    """Least-squares means share the covariate's error, which no contrast contains."""
    trial = trial_with()
    pooled, own = (
        table(analyse(trial, "empirical_likelihood", retention=0.8, procedure=name), "tests")
        for name in ("pooled", "wald")
    )
    np.testing.assert_allclose(pooled.statistic, own.statistic, rtol=0.1)


def test_pooling_unequal_variances_is_flagged():
    view = analyse(trial_with(sds=(1, 1, 3)), retention=0.8, procedure="pooled")
    assert "doubtful" in notes_of(view)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_complete_cases_agree_with_their_summaries(procedure):
    trial = trial_with(means=(0.0, 0.5, 0.7))
    groups = [trial.outcome[(trial.arm == arm) & trial.observed[:, 0], 0] for arm in (2, 1, 0)]
    summaries = zip(*((g.mean(), g.std(ddof=1), len(g)) for g in groups), strict=True)
    expected = three_arm_from_summaries(*summaries, retention=0.8, procedure=procedure).retention
    row = table(analyse(trial, retention=0.8, procedure=procedure), "tests").iloc[1]
    assert row[list(vars(expected))].to_dict() == pytest.approx(vars(expected))


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_retention_is_not_concluded_without_assay_sensitivity(procedure):
    view = analyse(trial_with(means=(0.0, -0.2, 2.0)), retention=0.8, procedure=procedure)
    retention = table(view, "tests").iloc[1]
    assert retention.statistic > retention.critical_value >= stats.norm.isf(0.025) - 1e-12
    assert retention.p_value < 1e-6
    assert not retention.reject
    assert "Assay sensitivity is not shown" in notes_of(view)


def test_bootstrap_power_is_the_share_of_studentised_replicates():
    trial = trial_with(means=(0.0, 0.45, 0.7))
    view = analyse(trial, retention=0.8, procedure="hierarchical", power="bootstrap")
    (record,) = view.earlier.estimates.values()
    errors = (record.replicates - record.estimate) @ [-1, 1, 0]
    centred = errors / np.sqrt(record.replicate_variances @ [1, 1, 0])
    first = table(view, "tests").iloc[0]
    power = table(view, "three_arm").power[0]
    assert power == np.mean(centred > first.critical_value - first.statistic)
    assert power == pytest.approx(stats.norm.cdf(first.statistic - first.critical_value), abs=0.06)
    assert "worst-case familywise error" in notes_of(view)


def test_proportions_use_walds_variance_and_say_so():
    trial = as_binary(trial_with())
    view = analyse(trial, retention=0.5)
    groups = [trial.outcome[(trial.arm == arm) & trial.observed[:, 0], 0] for arm in (0, 1)]
    se = np.sqrt(sum(group.var() / len(group) for group in groups))
    difference = groups[1].mean() - groups[0].mean()
    assert table(view, "tests").statistic[0] == pytest.approx(difference / se)
    assert "Wald's" in notes_of(view)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_no_variance_shows_nothing(procedure):
    view = analyse(trial_with(sds=(0, 0, 0)), retention=0.5, procedure=procedure)
    assert not table(view, "tests").reject.any()
    assert "has no variance" in notes_of(view)


@pytest.mark.parametrize(
    ("method", "test", "message"),
    [
        ("complete_case", {"reference": "e"}, "three different arms"),
        ("complete_case", {"placebo": "Q"}, "tests.placebo: there is no arm 'Q'"),
        ("complete_case", {"margin": 1}, "exactly one"),
        ("complete_case", {"power": "bootstrap"}, "no effect"),
        ("mmrm", {"power": "bootstrap", "procedure": "hierarchical"}, "has none"),
    ],
)
def test_refusals(method, test, message):
    with pytest.raises(ConfigError, match=message):
        analyse(trial_with(), method, retention=0.8, **test)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_arms_with_no_failures_do_not_count_as_known_exactly(procedure):
    outcome = np.r_[np.arange(20) % 2, np.ones(40)]
    trial = make_trial(outcome, np.arange(60) // 20, arms="PRE", binary=True)
    view = analyse(trial, retention=0.8, procedure=procedure)
    retained = table(view, "tests")
    assert "fewer than 5" in notes_of(view)
    assert retained.reject.tolist() == [True, False]
    assert np.isfinite(
        table(analyse(trial, margin=0.1, procedure=procedure), "tests").p_value
    ).all()
    if procedure != "pooled":
        variance = (0.1 + 0.8**2 * 0.1 + 0.2**2 * 0.25) / 20
        assert retained.statistic[1] == pytest.approx(0.1 / np.sqrt(variance))
