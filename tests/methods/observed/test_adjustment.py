"""What the five covariate-adjusting methods share, and each comparator's own formula."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.support import contrasts, finished, make_trial, table
from trialgap.config.analyses import parse_analysis
from trialgap.core.errors import ConfigError, DataError, FitError
from trialgap.core.trial import SUCCESS_AT_BASELINE
from trialgap.methods.context import load_method
from trialgap.methods.subject_weights import resampling

COVARIATES = ["base", "age", "site"]
METHODS = [
    {"method": "change_score"},
    {"method": "ancova"},
    {"method": "koch"},
    {"method": "tsiatis"},
    {"method": "tsiatis", "order": 2},
    {"method": "empirical_likelihood", "constraints": "identity"},
    {"method": "empirical_likelihood", "constraints": "linear"},
    {"method": "empirical_likelihood", "calibrate_to": "own_arm"},
]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: str(list(m.values())))


@pytest.fixture
def frame():
    rng, n = np.random.default_rng(4), 360
    arm, base, age = np.arange(n) % 3, rng.normal(20, 4, n), rng.normal(50, 10, n)
    y = arm + (0.7 + 0.1 * arm) * base + 0.1 * age + 0.05 * (base - 20) ** 2 + rng.normal(0, 3, n)
    y[rng.random(n) < 1 / (1 + np.exp(1.5 - 0.2 * (base - 20)))] = np.nan
    site = rng.choice(["x", "y", "z"], n)
    return pd.DataFrame({"y": y, "arm": arm, "base": base, "age": age, "site": site})


def as_trial(frame, **fields):
    columns = {name: frame[name].to_numpy() for name in frame.columns.drop(["y", "arm"])}
    return make_trial(frame.y, frame.arm, columns, baseline_name="base", **fields)


def analyse(frame, **settings):
    return finished(as_trial(frame), **{"covariates": COVARIATES, "bootstrap": 20, **settings})


def record(view):
    return next(iter(view.earlier.estimates.values()))


def notes(view):
    return " ".join(note.text for note in view.earlier.notes)


@every_method
def test_units_and_origins_do_not_matter(frame, method):
    recoded = frame.assign(
        y=1e-3 * frame.y + 500, base=1e-3 * frame.base - 7, age=1e9 - 1e4 * frame.age
    )
    before, after = analyse(frame, **method), analyse(recoded, **method)
    for column in ("estimate", "se"):
        assert_allclose(1e3 * contrasts(after)[column], contrasts(before)[column], rtol=1e-6)
    errors = [table(view, "variance_check").influence_se for view in (before, after)]
    assert_allclose(1e3 * errors[1], errors[0], rtol=1e-6)


@every_method
def test_row_order_and_the_choice_of_control_do_not_matter(frame, method):
    other = frame.sample(frac=1, random_state=1).assign(arm=lambda rows: (rows.arm + 1) % 3)
    before, after = (record(analyse(f, variance="influence", **method)) for f in (frame, other))
    assert_allclose(np.roll(before.estimate, 1), after.estimate)
    assert_allclose(np.roll(before.covariance, (1, 1), (0, 1)), after.covariance, atol=1e-10)


@pytest.mark.parametrize("method", [m for m in METHODS if "order" not in m])
def test_a_replicate_is_the_whole_analysis_of_the_resampled_subjects(frame, method):
    view = analyse(frame, variance="bootstrap", **method)
    _, weights = next(resampling(view, "bootstrap").chunks())
    for row, replicate in zip(weights[:3], record(view).replicates, strict=False):
        resample = frame.loc[frame.index.repeat(row.astype(int))]
        assert_allclose(record(analyse(resample, **method)).estimate, replicate, rtol=1e-8)


@every_method
def test_influence_and_bootstrap_agree_on_the_arms_joint_covariance(frame, method):
    large = pd.concat([frame] * 4)
    covariates = {"covariates": ["base", "age"], **method}
    bootstrap = record(analyse(large, variance="bootstrap", bootstrap=1000, **covariates))
    influence = record(analyse(large, variance="influence", **covariates)).covariance
    # A variance from 1000 replicates has a relative error of 4.5%.
    assert_allclose(bootstrap.covariance, influence, atol=0.18 * influence.max())


@every_method
def test_without_covariates_the_means_are_unadjusted(frame, method):
    trial = as_trial(frame, scale="change")
    view = finished(trial, bootstrap=20, **method)
    assert_allclose(record(view).estimate, frame.groupby("arm").y.mean())


@every_method
def test_several_visits_are_analysed_separately(frame, method):
    trial = as_trial(frame)
    outcome = np.column_stack([frame.y.fillna(20.0), frame.y])
    trial = replace(trial, outcome=outcome, visits=("early", "late"))
    view = finished(trial, at="all", covariates=COVARIATES, bootstrap=20, **method)
    late = contrasts(view).query("visit == 'late'")[["estimate", "se"]]
    assert_allclose(late, contrasts(analyse(frame, **method))[["estimate", "se"]])
    stored = view.earlier.cubes["replicate_parameters"].values
    assert stored.shape == (20, len(table(view, "parameters")))
    assert load_method(view).describe(view).endswith(".")
    assert parse_analysis(view.settings.model_dump(mode="json")) == view.settings


@pytest.mark.parametrize("method", METHODS[1:])
def test_binary_outcomes_give_proportions_even_when_an_arm_never_fails(frame, method):
    success = np.where(frame.y.isna(), np.nan, (frame.y > 21) | (frame.arm == 2))
    trial = as_trial(frame.assign(y=success), binary=True)
    view = finished(trial, covariates=COVARIATES, bootstrap=50, **method)
    found = table(view, "estimates")
    assert set(found.estimand) == {"proportion"}
    assert (found.lower < found.upper).all()
    assert found.estimate[2] == pytest.approx(
        1, abs=0.05 if method["method"] == "ancova" else 1e-12
    )


@pytest.mark.parametrize("method", ["change_score", "ancova", "koch", "tsiatis"])
def test_comparators_count_the_subjects_without_an_outcome(frame, method):
    text = notes(analyse(frame, method=method))
    assert "Only complete cases" in text
    assert f"{frame.y.isna().sum()} of 360" in text


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_covariate_measured_after_randomisation_is_refused(method):
    dose = np.arange(40.0).reshape(20, 2)
    trial = make_trial(dose**2, np.arange(20) % 2, {"dose": dose})
    with pytest.raises(ConfigError, match="'dose' changes over time"):
        finished(trial, covariates="dose", **method)


@pytest.mark.parametrize("method", ["koch", "tsiatis", "empirical_likelihood"])
def test_failed_replicates_are_counted_and_too_many_stop_the_analysis(method):
    def run(observed):
        outcome = np.where(np.arange(60) < 30 + observed, np.sqrt(np.arange(60)), np.nan)
        return finished(make_trial(outcome, np.arange(60) // 30), method=method)

    view = run(observed=6 if method == "koch" else 4)
    failed = 1000 - len(record(view).replicates)
    assert failed
    assert f"{failed} of 1000 bootstrap replicates could not be fitted" in notes(view)
    with pytest.raises(FitError, match="too many"):
        run(observed=2)


def test_an_overfitted_selection_gets_a_warning(frame):
    settings = {"method": "tsiatis", "order": 2, "bootstrap": 200}
    assert "unstable" in notes(analyse(frame.head(45), **settings))
    assert "unstable" not in notes(analyse(frame, **settings))


def test_ancova_matches_statsmodels(frame):
    fitted = smf.ols("y ~ C(arm) + base + age + site", frame).fit()
    view, effects = analyse(frame, method="ancova"), ["C(arm)[T.1]", "C(arm)[T.2]"]
    found = contrasts(view)
    assert_allclose(found.estimate, fitted.params[effects])
    assert_allclose(found.se, fitted.bse[effects])
    assert_allclose(found.df, fitted.df_resid)
    assert_allclose(found.p_value, fitted.pvalues[effects])
    means = [fitted.predict(frame.dropna().assign(arm=arm)).mean() for arm in range(3)]
    assert_allclose(record(view).estimate, means)
    scores = fitted.model.exog @ fitted.normalized_cov_params[effects].to_numpy()
    scores = pd.DataFrame(scores, fitted.resid.index).mul(fitted.resid, axis=0)
    by_arm = scores.reindex(frame.index, fill_value=0.0).groupby(frame.arm)
    sandwich = np.sqrt(120 * by_arm.var().sum())
    assert_allclose(table(view, "variance_check").influence_se, sandwich)


def test_ancova_of_a_binary_outcome_does_not_pool_the_arms_variances(frame):
    frame = frame.dropna().query("arm < 2").assign(y=lambda f: 1.0 * (f.y > 20 - 5 * f.arm))
    view = finished(as_trial(frame, binary=True), method="ancova", covariates="base", bootstrap=2)
    fitted = smf.ols("y ~ arm + base", frame).fit(cov_type="HC1")
    assert_allclose(contrasts(view).se, fitted.bse["arm"])
    assert "sandwich" in load_method(view).describe(view)


def test_ancova_warns_when_a_small_arm_varies_more():
    arm, noise = np.repeat([0, 1], [40, 160]), np.random.default_rng(1).normal(size=200)
    for spread, warned in ((1, False), (3, True)):
        trial = make_trial(noise * np.where(arm, 1, spread), arm)
        text = notes(finished(trial, method="ancova", bootstrap=2))
        assert ("may not share one variance" in text) == warned


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_standard_error_that_is_only_rounding_error_supports_no_test(frame, method):
    frame = frame.assign(y=np.where(frame.y.isna(), np.nan, np.array([0.1, 0.3, 0.1])[frame.arm]))
    view = analyse(frame, **method, bootstrap=300)
    assert contrasts(view).se.tolist() == [0, 0]
    assert_allclose(contrasts(view).p_value, [np.nan, 1])
    assert not table(view, "tests").reject.any()
    assert "has no variance" in notes(view)


def test_ancova_refuses_a_covariate_that_repeats_the_arm(frame):
    frame = frame.assign(dose=10.0 * frame.arm)
    with pytest.raises(DataError, match=r"not estimable.*'dose'"):
        analyse(frame, method="ancova", covariates=["age", "dose"])


def test_change_score_is_welchs_test_on_the_changes(frame):
    change = (frame.y - frame.base).dropna()
    welch = stats.ttest_ind(change[frame.arm == 1], change[frame.arm == 0], equal_var=False)
    already = as_trial(frame.assign(y=frame.y - frame.base), scale="change")
    for trial in (as_trial(frame), already):
        found = contrasts(finished(trial, method="change_score", bootstrap=2)).iloc[0]
        assert_allclose([found.estimate / found.se, found.df], [welch.statistic, welch.df])


def test_change_score_needs_a_baseline_on_the_outcomes_scale(frame):
    with pytest.raises(ConfigError, match="baseline"):
        finished(make_trial(frame.y, frame.arm), method="change_score")
    with pytest.raises(ConfigError, match="success or failure at baseline"):
        finished(as_trial(frame.assign(y=frame.y > 20), binary=True), method="change_score")


def test_change_score_of_a_binary_outcome_compares_changes_in_success(frame):
    frame = frame.dropna().assign(y=lambda f: 1.0 * (f.y > 20))
    frame[SUCCESS_AT_BASELINE] = start = 1.0 * (frame.base > 20)
    change = (frame.y - start).groupby(frame.arm)
    found = contrasts(finished(as_trial(frame, binary=True), method="change_score", bootstrap=2))
    assert_allclose(found.estimate, change.mean()[1:] - change.mean()[0])
    assert_allclose(found.se, np.hypot(change.sem()[1:], change.sem()[0]))


def test_koch_equals_the_two_arm_formula(frame):
    two = frame.dropna().query("arm < 2")
    groups = [two.loc[two.arm == arm, ["y", "base", "age"]].to_numpy() for arm in (0, 1)]
    difference = groups[1].mean(axis=0) - groups[0].mean(axis=0)
    v = sum(np.cov(group.T) / len(group) for group in groups)
    slopes = np.linalg.solve(v[1:, 1:], v[1:, 0])
    found = contrasts(analyse(two, method="koch", covariates=["base", "age"], variance="influence"))
    assert_allclose(found.estimate, difference[0] - slopes @ difference[1:])
    assert_allclose(found.se**2, v[0, 0] - slopes @ v[1:, 0])


def test_koch_with_three_arms_is_generalised_least_squares_with_common_covariate_means(frame):
    groups = [rows[["y", "base", "age"]].to_numpy() for _, rows in frame.dropna().groupby("arm")]
    information, score = np.zeros((5, 5)), np.zeros(5)
    for arm, group in enumerate(groups):
        design, precision = np.eye(5)[[arm, 3, 4]], len(group) * np.linalg.inv(np.cov(group.T))
        information += design.T @ precision @ design
        score += design.T @ precision @ group.mean(axis=0)
    view = analyse(frame.dropna(), method="koch", covariates=["base", "age"], variance="influence")
    assert_allclose(record(view).estimate, np.linalg.solve(information, score)[:3])
    assert_allclose(record(view).covariance, np.linalg.inv(information)[:3, :3])


def test_tsiatis_averages_each_arms_predictions_over_all_subjects(frame):
    view = analyse(frame, method="tsiatis", covariates=["base"])
    fits = [smf.ols("y ~ base", rows).fit() for _, rows in frame.groupby("arm")]
    assert_allclose(record(view).estimate, [fitted.predict(frame).mean() for fitted in fits])
