from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

from tests.methods.weighting.nonignorable_trials import analyse, arm_rows, notes_of, simulated
from tests.support import finished, make_trial, table
from trialgap.config.plan import load_plan
from trialgap.core.errors import ConfigError, DataError, FitError
from trialgap.core.trial import Column
from trialgap.ingest import load_trial
from trialgap.methods.weighting import nonignorable

ESTIMATORS = ["ipw", "ipw_normalised", "regression", "aipw"]
FITS = ["calibration", "kernel"]
STUDY = Path(__file__).parents[3] / "studies" / "actg193a" / "config.yaml"


@pytest.mark.parametrize(
    ("analysis", "means"),
    [
        ("kernel_ipw", [2.8685, 2.9896, 3.2200]),
        ("kernel_regression", [2.8683, 2.9904, 3.2232]),
        ("kernel_aipw", [2.8679, 2.9900, 3.2226]),
        ("calibration", [2.8549, 2.9723, 3.2275]),
        ("profile", [2.8549, 2.9723, 3.2275]),
    ],
)
def test_actg193a(shared_data, analysis, means):
    plan = load_plan(STUDY)
    source = plan.trials["actg193a"].model_copy(update={"path": "actg193a.csv"})
    trial = load_trial(source, shared_data("actg193a.csv").parent)
    view = finished(trial, **plan.analyses[analysis].model_dump(mode="json", exclude={"trial"}))
    model, tests = table(view, "response_model"), table(view, "tests")
    assert (model.subjects.tolist(), model.observed.tolist()) == ([320, 322, 330], [223, 218, 235])
    np.testing.assert_allclose(arm_rows(view).estimate, means, atol=1e-4)
    if analysis.startswith("kernel"):
        np.testing.assert_allclose(model.gamma, [-0.1099, -0.1107, -0.1727], atol=1e-4)
        assert tests.p_value[1] == pytest.approx(0.008, abs=0.003)
    assert tests.p_value[0] == pytest.approx(0.14, abs=0.03)
    assert tests.p_value[1] < 0.025
    assert not tests.reject.any()
    assert "Assay sensitivity is not shown" in notes_of(view)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_closed_form_variance_agrees_with_the_jackknife(fit, estimator):
    trial = simulated(size=300)
    keys = {"fit": fit, "estimator": estimator, "gamma": -0.6, "bandwidth": 0.5}
    formula, jackknife = (
        arm_rows(analyse(trial, variance=variance, **keys))
        for variance in ("closed_form", "jackknife")
    )
    np.testing.assert_allclose(formula.estimate, jackknife.estimate)
    np.testing.assert_allclose(formula.se, jackknife.se, rtol=0.04)


@pytest.mark.parametrize("instruments", [["u"], ["u", "x0"]])
def test_bootstrap_agrees_with_the_jackknife_when_gamma_is_estimated(instruments):
    trial = simulated(size=500)
    bootstrap = analyse(trial, bootstrap=1000, instruments=instruments)
    jackknife = analyse(trial, variance="jackknife", instruments=instruments)
    np.testing.assert_allclose(arm_rows(bootstrap).se, arm_rows(jackknife).se, rtol=0.1)
    first, second = (table(view, "response_model") for view in (bootstrap, jackknife))
    np.testing.assert_allclose(first.gamma_se, second.gamma_se, rtol=0.15)
    assert ((first.gamma_lower < first.gamma) & (first.gamma < first.gamma_upper)).all()


def test_kernel_fit_at_gamma_zero_is_logistic_regression():
    trial = simulated()
    view = analyse(trial, fit="kernel", gamma=0, instruments=[], variance="closed_form")
    own = trial.arm == 0
    design = sm.add_constant(trial.columns["z"].values[own])
    expected = sm.Logit(trial.observed[own, 0], design).fit(disp=False).params
    np.testing.assert_allclose(view.earlier.cubes["coefficients"].values[0, 0], [*expected, 0])
    assert set(table(view, "estimates").assumption) == {"mar"}


def test_a_binary_outcome_has_its_odds_among_the_missing_tilted_by_gamma():
    outcome = np.tile([1.0] * 30 + [0.0] * 10 + [np.nan] * 20, 2)
    trial = make_trial(outcome, np.repeat([0, 1], 60), binary=True)
    gammas = {"A": 0.0, "B": np.log(3)}
    for fit in FITS:
        for estimator in ESTIMATORS:
            keys = {"fit": fit, "estimator": estimator, "covariates": [], "instruments": []}
            rows = arm_rows(analyse(trial, gamma=gammas, **keys))
            np.testing.assert_allclose(rows.estimate, [45 / 60, 40 / 60])


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_origins_and_row_order(fit, estimator):
    trial = simulated(size=120)
    order = np.random.default_rng(2).permutation(len(trial.arm))
    z, u = (trial.columns[name].values[order] for name in "zu")
    origin = 0 if (fit, estimator) == ("kernel", "ipw") else 1e4
    columns = {"z": 1e6 + 50 * z, "u": -1e-3 * u}
    changed = make_trial(origin - 20 * trial.outcome[order], trial.arm[order], columns)
    keys = {"fit": fit, "estimator": estimator, "variance": "jackknife"}
    first, second = analyse(trial, **keys), analyse(changed, **keys)
    moved = (origin - arm_rows(second).estimate) / 20
    np.testing.assert_allclose(moved, arm_rows(first).estimate, rtol=1e-7)
    np.testing.assert_allclose(arm_rows(second).se / 20, arm_rows(first).se, rtol=1e-5)
    assert ("where the outcome's zero lies" in notes_of(first)) == (origin == 0)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("estimator", ["ipw", "aipw"])
def test_the_grid_repeats_analyses_at_fixed_gamma(fit, estimator):
    trial, keys = simulated(), {"fit": fit, "estimator": estimator}
    grid = table(analyse(trial, gamma_grid=[0.5, -1, 0], **keys), "gamma_grid")
    fixed = arm_rows(analyse(trial, gamma=-1, variance="closed_form", **keys))
    columns = ["estimate", "se"]
    np.testing.assert_allclose(grid.query("gamma == -1")[columns], fixed[columns], rtol=1e-7)
    assert (grid.groupby("arm").estimate.diff().dropna() < 0).all()


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("estimator", ["ipw", "regression"])
def test_an_arm_with_nobody_missing_has_its_plain_mean(fit, estimator):
    trial = simulated()
    outcome = np.where((trial.arm == 0)[:, None] & ~trial.observed, 1.0, trial.outcome)
    view = analyse(replace(trial, outcome=outcome), fit=fit, estimator=estimator, gamma_grid=[0, 1])
    mean = outcome[trial.arm == 0].mean()
    assert arm_rows(view).estimate[0] == pytest.approx(mean)
    np.testing.assert_allclose(table(view, "gamma_grid").query("arm == 'A'").estimate, mean)
    assert table(view, "response_model").estimated.tolist() == [False, True]


@pytest.mark.parametrize("fit", FITS)
def test_a_category_with_nobody_missing_gets_weights_of_one(fit):
    trial = simulated()
    at_site = trial.columns["site"].values == 0
    outcome = np.where(at_site[:, None] & ~trial.observed, 1.0, trial.outcome)
    view = analyse(replace(trial, outcome=outcome), fit=fit, covariates="site", gamma=-0.5)
    np.testing.assert_allclose(view.earlier.cubes["response_weights"].values[0, at_site], 1.0)
    assert "could not be fitted" not in notes_of(view)


def test_instrument_strength_is_the_partial_f_test():
    trial = simulated()
    own = (trial.arm == 0) & trial.observed[:, 0]
    design = sm.add_constant(np.column_stack([trial.columns[name].values[own] for name in "zu"]))
    expected = sm.OLS(trial.outcome[own, 0], design).fit().tvalues[-1] ** 2
    view = analyse(trial)
    assert table(view, "response_model").f_statistic[0] == pytest.approx(expected)
    assert "weak" not in notes_of(view)


@pytest.mark.parametrize(
    "keys",
    [
        {"variance": "profile"},
        {"variance": "profile", "instruments": ["u", "x0", "site"]},
        {"variance": "profile", "gamma": -1.5, "instruments": []},
        {"bootstrap": 2},
        {"fit": "kernel", "bootstrap": 2},
        {"fit": "kernel", "estimator": "aipw", "bootstrap": 2},
    ],
)
def test_the_true_means_are_found_where_other_analyses_are_far_off(keys):
    trial, truth = simulated(size=1500, strength=1.5, gamma=-1.5, seed=3), [1.0, 1.3]
    found = arm_rows(analyse(trial, **keys)).estimate
    at_random = arm_rows(analyse(trial, gamma=0, instruments=[], variance="profile")).estimate
    complete_cases = [np.nanmean(trial.outcome[trial.arm == arm]) for arm in (0, 1)]
    # Three standard errors, of about 0.04 each.
    np.testing.assert_allclose(found, truth, atol=0.12)
    assert (np.abs(np.subtract([at_random, complete_cases], truth)) > 0.24).all()


def test_many_columns_are_reduced_to_an_index():
    trial, truth = simulated(size=1500, strength=1.5, gamma=-1.5, seed=3), [1.0, 1.3]
    view = analyse(trial, fit="kernel", covariates=["z", "x0", "x1", "x2"], bootstrap=2)
    assert "linear prediction" in nonignorable.describe(view)
    np.testing.assert_allclose(arm_rows(view).estimate, truth, atol=0.12)


def test_failed_replicates_stop_the_analysis_unless_tolerated():
    """The instrument is balanced at γ = 0, but too weak to be balanced in many resamples."""
    outcome = np.tile([*np.linspace(-1, 1, 100), *[np.nan] * 30], 2)
    instrument = np.tile([1.0, -1.0], 130) + 0.2 * np.nan_to_num(outcome)
    trial = make_trial(outcome, np.repeat([0, 1], 130), {"u": instrument})
    with pytest.raises(FitError, match="of 200 bootstrap replicates could not be fitted"):
        analyse(trial, covariates=[], bootstrap=200)
    notes = notes_of(analyse(trial, covariates=[], bootstrap=200, tolerated_failures=0.9))
    assert "left out of the variance" in notes
    assert "instrument is weak" in notes


def test_extreme_weights_are_flagged():
    assert "weights are extreme" in notes_of(analyse(simulated(), gamma=5, covariates=[]))


def test_several_solutions_are_all_reported():
    """An instrument that is U-shaped in the outcome is balanced by tilting either way."""
    outcome = np.tile([*np.linspace(-2, 2, 100), *[np.nan] * 30], 2)
    instrument = np.where(np.isnan(outcome), 2.0, (outcome - 0.1) ** 2)
    view = analyse(make_trial(outcome, np.repeat([0, 1], 130), {"u": instrument}), covariates=[])
    assert "more than one solution" in notes_of(view)


@pytest.mark.parametrize("variance", ["profile", "bootstrap"])
def test_no_solution_is_refused(variance):
    trial = simulated()
    beyond_all_respondents = Column(trial.columns["u"].values + 10 * ~trial.observed[:, 0])
    with pytest.raises(FitError, match="arm 'A' at visit '1': no gamma within"):
        analyse(
            replace(trial, columns={**trial.columns, "u": beyond_all_respondents}),
            variance=variance,
        )


@pytest.mark.parametrize("variance", ["profile", "jackknife"])
def test_an_aliased_covariate_is_dropped_with_a_note(variance):
    trial = simulated(size=300, strength=2)
    twice = Column(2 * trial.columns["z"].values)
    trial = replace(trial, columns={**trial.columns, "twice": twice, "v": trial.columns["u"]})
    view = analyse(trial, covariates=["z", "twice"], instruments=["u", "v"], variance=variance)
    expected = arm_rows(analyse(trial, variance=variance))
    pd.testing.assert_frame_equal(arm_rows(view), expected)
    assert "In arm 'B' at visit '1', the model leaves out 'twice'" in notes_of(view)
    assert "leaves out 'v'" in notes_of(view)
    assert "unlike every respondent" not in notes_of(view)


def test_a_category_with_no_respondent_is_dropped_with_a_warning():
    trial = simulated()
    site = trial.columns["site"].values
    outcome = np.where(site[:, None] == 2, np.nan, trial.outcome)
    shares = np.bincount(trial.arm, site == 1) / np.bincount(trial.arm, site < 2)
    average = Column(np.where(site == 2, shares[trial.arm], site))
    trial = replace(trial, outcome=outcome, columns={**trial.columns, "b": average})
    view = analyse(trial, covariates="site", variance="profile")
    expected = arm_rows(analyse(trial, covariates="b", variance="profile"))
    pd.testing.assert_frame_equal(arm_rows(view), expected)
    assert "unlike every respondent in 'site[c]'" in notes_of(view)
    for keys in ({"instruments": ["u", "site"]}, {"covariates": "site"}):
        with pytest.raises(DataError, match="no respondent in the same categories"):
            analyse(trial, fit="kernel", **keys)


@pytest.mark.parametrize("keys", [{"tolerated_failures": 0.5}, {"variance": "profile"}])
def test_each_visit_is_analysed_on_its_own(keys):
    first, second = simulated(gamma=-0.2), simulated(gamma=-0.8)
    both = replace(first, outcome=np.hstack([first.outcome, second.outcome]), visits=("1", "2"))
    columns = ["estimate", "se", "lower"]
    separate = [arm_rows(analyse(one, **keys))[columns] for one in (first, second)]
    together = arm_rows(analyse(both, at="all", **keys))[columns]
    np.testing.assert_allclose(together, np.vstack(separate))


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"instruments": []}, ConfigError, "without `instruments`"),
        ({"instruments": "Z"}, ConfigError, "in both"),
        ({"instruments": "arm"}, DataError, "do not vary"),
        ({"instruments": [], "gamma": {"A": 0}}, ConfigError, "no value for 'B'"),
        ({"gamma": {"C": 0}}, ConfigError, "no arm 'C'"),
        ({"gamma": 50}, ConfigError, "too extreme"),
        ({"gamma_grid": [0, 50]}, ConfigError, "gamma_grid: 50"),
        ({"variance": "closed_form"}, ConfigError, "estimated gamma"),
        ({"variance": "profile", "fit": "kernel"}, ConfigError, "`fit: kernel` does not go with"),
    ],
)
def test_refusals(keys, error, message):
    with pytest.raises(error, match=message):
        analyse(simulated(), **keys)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("gamma", [None, -1.0])
def test_an_arm_of_successes_needs_no_response_model(fit, estimator, gamma):
    """Those with the highest covariate are missing, so that a response model has no solution."""
    z = np.arange(60.0) % 30
    trial = make_trial(
        np.where(z < 24, 1, np.nan), np.arange(60) // 30, {"z": z, "u": np.sin(z)}, binary=True
    )
    view = analyse(trial, fit=fit, estimator=estimator, gamma=gamma)
    np.testing.assert_allclose(arm_rows(view).estimate, 1)
    # Wilson's bound for 24 successes in 24.
    np.testing.assert_allclose(arm_rows(view).lower, 24 / (24 + special.ndtri(0.975) ** 2))
    assert "every observed outcome is the same" in notes_of(view)


def test_small_calibration_fits_that_fail_point_to_the_profile():
    trial = simulated(size=80, strength=0.6)
    with pytest.raises(FitError, match="`variance: profile` needs no replicates"):
        analyse(trial)


def test_actg193a_complete_cases_give_the_wald_test_of_the_raw_file(shared_data):
    rows = pd.read_csv(shared_data("actg193a.csv")).query("trt != 3")
    rows = rows[rows.id.isin(rows.id[rows.week == 0])].query("4 < week <= 12")
    nearest = rows.loc[(rows.week - 8).abs().groupby(rows.id).idxmin()].groupby("trt").logcd4
    weights = np.array([-0.2, -0.8, 1])
    statistic = weights @ nearest.mean() / np.sqrt(weights**2 @ nearest.sem() ** 2)

    plan = load_plan(STUDY)
    source = plan.trials["actg193a"].model_copy(update={"path": "actg193a.csv"})
    trial = load_trial(source, shared_data("actg193a.csv").parent)
    settings = plan.analyses["complete_case"].model_dump(mode="json", exclude={"trial"})
    view = finished(trial, **settings)
    assert table(view, "tests").p_value[1] == pytest.approx(special.ndtr(-statistic))
