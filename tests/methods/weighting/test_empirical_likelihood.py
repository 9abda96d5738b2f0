import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from tests.support import contrasts, finished, make_trial, table
from trialgap.config.analyses import parse_analysis
from trialgap.core.errors import ConfigError, DataError, FitError
from trialgap.methods.weighting.arm_problems import arm_problems

RIGHT, WRONG = ["x", "z"], ["noise", "z"]
EFFECT = 1.0


def simulate(seed, n=400, *, binary=False):
    """x drives the outcome and, in opposite directions in the two arms, the response."""
    rng = np.random.default_rng(seed)
    arm, (x, z, noise) = np.arange(n) % 2, rng.uniform(-1.7, 1.7, (3, n))
    y = EFFECT * arm + (1 + arm) * x + 0.5 * z + rng.normal(size=n)
    y = (y > 0.5).astype(float) if binary else y
    y[rng.random(n) > expit(0.8 + (2 * arm - 1) * x + 0.3 * z)] = np.nan
    return make_trial(y, arm, {"x": x, "z": z, "noise": noise}, binary=binary)


def weigh(trial, **settings):
    return finished(trial, **{"method": "empirical_likelihood", "bootstrap": 50, **settings})


def warnings(view):
    return " ".join(note.text for note in view.earlier.notes if note.warning)


def study(trials=150, **settings):
    """Errors of the estimated effect over simulated trials, with their standard errors."""
    found = []
    for seed in range(trials):
        estimates = weigh(simulate(seed), variance="influence", **settings).earlier.estimates
        contrast = next(iter(estimates.values())).contrast(np.array([-1.0, 1.0]))
        found.append((contrast.estimate - EFFECT, contrast.se))
    return np.transpose(found)


@pytest.mark.parametrize(
    "settings",
    [
        {"outcome_models": [RIGHT], "response_models": [WRONG]},
        {"outcome_models": [WRONG], "response_models": [RIGHT]},
        {"outcome_models": [WRONG, RIGHT], "response_models": [WRONG, ["z"]]},
        {"outcome_models": [WRONG, ["z"]], "response_models": [WRONG, RIGHT]},
        {"outcome_models": [RIGHT], "response_models": [], "constraints": "identity"},
        {"outcome_models": [], "response_models": [RIGHT], "calibrate_to": "own_arm"},
        {
            "outcome_models": {"A": [RIGHT], "B": [WRONG]},
            "response_models": {"A": [WRONG], "B": [RIGHT]},
        },
    ],
)
def test_one_right_model_per_arm_removes_the_bias_and_gives_valid_errors(settings):
    errors, ses = study(**settings)
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(errors))
    assert np.median(ses) == pytest.approx(errors.std(), rel=0.18)  # 3 Monte Carlo errors


@pytest.mark.parametrize("in_arm_a", [WRONG, RIGHT])
def test_an_arm_whose_models_are_all_wrong_is_biased(in_arm_a):
    models = {"A": [in_arm_a], "B": [WRONG]}
    errors, _ = study(30, outcome_models=models, response_models=models)
    assert errors.mean() > 10 * errors.std() / np.sqrt(len(errors))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("calibrate_to", ["all_arms", "own_arm"])
@pytest.mark.parametrize("constraints", ["identity", "linear"])
def test_the_influence_function_is_the_numerical_derivative(constraints, calibrate_to, binary):
    settings = {
        "method": "empirical_likelihood",
        "constraints": constraints,
        "calibrate_to": calibrate_to,
        "outcome_models": [["x", "noise"], ["z"]],
        "response_models": [["x", "z", "x:noise"]],
    }
    nudges = 1e-4 * np.eye(200)
    for problem in arm_problems(simulate(1, 200, binary=binary), parse_analysis(settings), 0):
        up, down = (problem.mean.refit(1 + sign * nudges).means for sign in (1, -1))
        assert_allclose(problem.mean.influence(), (up - down) / 2e-4, atol=1e-7)


@pytest.mark.parametrize("binary", [False, True])
def test_the_stored_parameters_are_statsmodels_fits_and_rebuild_the_weights(binary):
    trial = simulate(2, binary=binary)
    view = weigh(trial, covariates=RIGHT)
    x = np.column_stack([np.ones(400), *(trial.columns[name].values for name in RIGHT)])
    own, seen = trial.arm == 1, trial.observed[:, 0]
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    outcome = sm.GLM(trial.outcome[own & seen, 0], x[own & seen], family).fit()
    response = sm.Logit(seen[own] * 1.0, x[own]).fit(disp=False)
    stored = table(view, "parameters").query("arm == 'B'").groupby("model").estimate
    assert_allclose(stored.get_group("outcome model 1"), outcome.params, rtol=1e-6)
    assert_allclose(stored.get_group("response model 1"), response.params, rtol=1e-6)

    z = np.column_stack([np.ones(400), outcome.predict(x), response.predict(x)])
    weights = table(view, "likelihood_weights").query("arm == 'B'").weight.to_numpy()
    assert_allclose(weights @ z[own & seen], z.mean(axis=0), rtol=1e-6)
    inverse = z[own & seen] @ stored.get_group("multipliers").to_numpy()
    assert_allclose(weights * len(weights), 1 / inverse, rtol=1e-6)
    assert table(view, "effective_sizes").effective[1] == pytest.approx(1 / (weights @ weights))


def test_balancing_a_factor_is_post_stratification():
    rng = np.random.default_rng(5)
    arm, site, y = np.arange(90) % 3, rng.integers(3, size=90), rng.normal(size=90)
    y[::7] = np.nan
    trial = make_trial(y, arm, {"site": site.astype(str)})
    view = weigh(trial, covariates="site", constraints="identity")
    cells = [[np.nanmean(y[(arm == a) & (site == s)]) for s in range(3)] for a in range(3)]
    assert_allclose(table(view, "estimates").estimate[:3], cells @ np.bincount(site) / 90)
    balance = table(view, "covariate_balance")
    assert_allclose(balance.after, balance.target)
    assert not np.allclose(balance.before, balance.target)


def outside_the_hull(shift=0.0):
    rng, arm = np.random.default_rng(6), np.arange(40) % 2
    x = rng.normal(size=40) + 8 * arm
    return make_trial(x + rng.normal(size=40) + shift, arm, {"x": x, "z": rng.normal(size=40)})


@pytest.mark.parametrize("constraints", ["identity", "linear"])
def test_the_fallback_is_reported_and_a_shift_of_the_outcome_changes_no_effect(constraints):
    before, after = (
        weigh(outside_the_hull(shift), covariates=RIGHT, constraints=constraints)
        for shift in (0, 1000)
    )
    assert table(before, "effective_sizes").augmented.all()
    assert "Balance is therefore inexact" in warnings(before)
    assert "50 of 50 bootstrap replicates needed the fallback" in warnings(before)
    assert_allclose(contrasts(after)[["estimate", "se"]], contrasts(before)[["estimate", "se"]])


def test_the_influence_function_is_refused_under_the_fallback():
    with pytest.raises(FitError, match="Use `variance: bootstrap`"):
        weigh(outside_the_hull(), covariates=RIGHT, variance="influence")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("constraints", ["identity", "linear"])
def test_no_replicate_fails_when_a_rare_covariate_vanishes_or_separates(constraints, binary):
    trial = simulate(7, binary=binary)
    seen, rare = trial.observed[:, 0], np.zeros(400)
    for group in (seen & (trial.arm == 0), ~seen & (trial.arm == 0), seen & (trial.arm == 1)):
        rare[np.flatnonzero(group)[0]] = 1
    columns = {"x": trial.columns["x"].values, "rare": rare}
    trial = make_trial(trial.outcome, trial.arm, columns, binary=binary)
    settings = {"constraints": constraints, "bootstrap": 300}
    view = weigh(trial, covariates=["x", "rare"], **settings)
    assert np.isfinite(view.earlier.cubes["replicate_means"].values).all()
    assert "separation" in warnings(view)
    without = contrasts(weigh(trial, covariates="x", **settings))
    assert_allclose(contrasts(view).se, without.se, rtol=0.15)


def test_an_arm_without_missing_outcomes_has_no_response_model():
    trial = simulate(8)
    trial.outcome[(trial.arm == 0) & ~trial.observed[:, 0]] = 0.0
    models = table(weigh(trial, covariates=RIGHT), "parameters").groupby("arm").model.agg(set)
    assert ["response model 1" in models[arm] for arm in "AB"] == [False, True]


def test_a_repeated_model_is_dropped_with_a_note():
    once, twice = (
        weigh(simulate(9), covariates=RIGHT, outcome_models=models)
        for models in ([RIGHT], [RIGHT, RIGHT[::-1]])
    )
    assert_allclose(contrasts(twice)[["estimate", "se"]], contrasts(once)[["estimate", "se"]])
    assert any("outcome model 2 was dropped" in note.text for note in twice.earlier.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outcome_models": ["x", "z"]}, "each a list of terms"),
        ({"response_models": {"C": [["x"]]}}, "response_models: there is no arm 'C'"),
        ({"response_models": {"a": [["x"]], "A": []}}, "named twice"),
        ({"outcome_models": [["arm*x"]]}, "outcome_models: remove 'arm'"),
        ({"outcome_models": [["w"]]}, "no covariate column 'w'"),
    ],
)
def test_malformed_models_are_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        weigh(simulate(1), **settings)


def test_more_coefficients_than_outcomes_are_refused():
    with pytest.raises(DataError, match="too few for the 8 coefficients of outcome model 1"):
        weigh(simulate(1, 20), outcome_models=[["x*z*noise"]])
