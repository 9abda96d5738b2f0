from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.stats.proportion import proportion_confint

from tests.methods.weighting.nonignorable_trials import analyse, arm_rows, notes_of, simulated
from tests.reporting.openings import shown
from tests.support import contrasts, finished, make_trial, table
from trialgap.config.analyses import parse_analysis
from trialgap.methods.weighting import nonignorable
from trialgap.reporting.panels import response_model, tipping_map

THREE_ARM = {"type": "three_arm", "experimental": "C", "reference": "B", "placebo": "A"}


def profiled(trial, **keys):
    return analyse(trial, variance="profile", **keys)


@pytest.mark.parametrize(
    ("keys", "variance"),
    [
        ({}, "profile"),
        ({"gamma": 0, "estimator": "ipw_normalised"}, "profile"),
        ({"bootstrap": 1000}, "bootstrap"),
        ({"strata": "site"}, "bootstrap"),
        ({"tolerated_failures": 0.5}, "bootstrap"),
        ({"fit": "kernel"}, "bootstrap"),
        ({"estimator": "aipw"}, "bootstrap"),
        ({"interval": "wald"}, "bootstrap"),
        ({"tests": [THREE_ARM | {"retention": 0.5, "procedure": "pooled"}]}, "bootstrap"),
        ({"fit": "kernel", "variance": "jackknife"}, "jackknife"),
    ],
)
def test_the_default_is_the_profile_unless_a_key_needs_the_bootstrap(keys, variance):
    settings = parse_analysis({"method": "nonignorable", "instruments": "u", **keys})
    assert settings.variance == variance
    assert parse_analysis(settings.model_dump(mode="json")).variance == variance


@pytest.mark.parametrize("instruments", [["u"], ["u", "x0"]])
def test_a_large_trial_agrees_with_the_jackknife(instruments):
    trial = simulated(size=2000, strength=1.5, gamma=-1.0)
    found = profiled(trial, instruments=instruments)
    expected = analyse(trial, instruments=instruments, variance="jackknife")
    ours, theirs = table(found, "estimates"), table(expected, "estimates")
    np.testing.assert_allclose(ours.estimate, theirs.estimate, atol=0.002)
    np.testing.assert_allclose(ours.upper - ours.lower, theirs.upper - theirs.lower, rtol=0.02)
    np.testing.assert_allclose(ours.se, theirs.se, rtol=0.04)
    ours, theirs = table(found, "response_model"), table(expected, "response_model")
    np.testing.assert_allclose(ours.gamma_se, theirs.gamma_se, rtol=0.05)
    np.testing.assert_allclose(ours.overidentification_p, theirs.overidentification_p, atol=0.02)
    assert "say little" not in notes_of(found)


def test_an_arms_interval_inverts_the_joint_test_of_its_moments():
    """The continuously updated GMM criterion, from its definition, at the interval's ends."""
    trial = simulated(size=150, strength=1.5)
    own = trial.arm == 0
    y, u, seen = trial.outcome[own, 0], trial.columns["u"].values[own], trial.observed[own, 0]

    def criterion(gamma, mean):
        odds = np.exp(-gamma * y[seen])
        odds *= (~seen).sum() / odds.sum()
        y_centre, u_centre = (np.average(x[seen], weights=odds) for x in (y, u))
        inflation = (1 - odds / odds.sum()) ** -0.5
        estimate = (1 + odds) @ y[seen] / len(y)
        terms = np.stack([np.full(len(y), y_centre - estimate), u_centre - u])
        terms[0, seen] += (1 + odds) * (y[seen] - y_centre) * inflation
        terms[1, seen] = odds * (u[seen] - u_centre) * inflation
        moments = np.array([len(y) * (estimate - mean), (u_centre - u[~seen]).sum()])
        return moments @ np.linalg.solve(terms @ terms.T, moments)

    row = arm_rows(profiled(trial, covariates=[])).iloc[0]
    for end in (row.lower, row.upper):
        least = optimize.minimize_scalar(criterion, bounds=(-2, 1), args=(end,)).fun
        assert np.sqrt(least) == pytest.approx(stats.t.ppf(0.975, seen.sum() - 1), abs=0.002)


def test_missing_at_random_without_covariates_is_welchs_test():
    trial = simulated(size=25)
    row = contrasts(profiled(trial, gamma=0, covariates=[], instruments=[])).iloc[0]
    first, second = (trial.outcome[(trial.arm == a) & trial.observed[:, 0], 0] for a in (1, 0))
    expected = stats.ttest_ind(first, second, equal_var=False)
    assert (row.p_value, row.df) == pytest.approx((expected.pvalue, expected.df))


def test_a_fixed_gamma_has_the_jackknifes_variance():
    trial, keys = simulated(size=400), {"gamma": -0.6, "instruments": []}
    found = profiled(trial, gamma_grid=[-0.6, 0], **keys)
    expected = arm_rows(analyse(trial, variance="jackknife", **keys))
    np.testing.assert_allclose(arm_rows(found).estimate, expected.estimate)
    np.testing.assert_allclose(arm_rows(found).se, expected.se, rtol=0.01)
    np.testing.assert_allclose(table(found, "gamma_grid").se[::2], arm_rows(found).se)


def test_a_useless_instrument_is_said_to_be_so_and_leaves_every_gamma_in():
    outcome = np.tile([*np.linspace(-1, 1, 40).repeat(2), *[np.nan] * 20], 2)
    trial = make_trial(outcome, np.repeat([0, 1], 100), {"u": np.tile([1.0, -1.0], 100)})
    view = profiled(trial, covariates=[])
    assert "the data say little about gamma: its 95% interval is −∞ to ∞" in notes_of(view)
    assert "∞ means" in response_model.build(view)[1].caption
    np.testing.assert_allclose(arm_rows(view).estimate, 0, atol=0.01)
    for gamma in (-6, 6):
        fixed = arm_rows(profiled(trial, covariates=[], gamma=gamma))
        assert (fixed.lower > arm_rows(view).lower).all()
        assert (fixed.upper < arm_rows(view).upper).all()


@pytest.mark.parametrize(("instruments", "strength"), [("u", 0.3), (["u", "x0", "x1"], 1.0)])
def test_small_trials_are_never_refused_and_their_intervals_cover(instruments, strength):
    trials = (simulated(size=30, strength=strength, gamma=-1.0, seed=seed) for seed in range(100))
    rows = [arm_rows(profiled(trial, instruments=instruments)) for trial in trials]
    missed = sum(((row.lower > [1.0, 1.3]) | (row.upper < [1.0, 1.3])).sum() for row in rows)
    assert missed <= stats.binom.ppf(0.99, 200, 0.05)


def test_units_origins_and_row_order():
    trial = simulated(size=40)
    order = np.random.default_rng(2).permutation(len(trial.arm))
    z, u, x = (trial.columns[name].values[order] for name in ("z", "u", "x0"))
    columns = {"z": 1e6 + 50 * z, "u": -1e-3 * u, "x0": x + u}
    changed = make_trial(1e4 - 20 * trial.outcome[order], trial.arm[order], columns)
    first, second = (contrasts(profiled(one, instruments=["u", "x0"])) for one in (trial, changed))
    moved = second[["estimate", "upper", "lower"]] / -20
    np.testing.assert_allclose(moved, first[["estimate", "lower", "upper"]], rtol=1e-6)


def test_covariates_beyond_every_respondent_are_extrapolated_with_a_warning():
    trial = simulated(size=30, gamma=0.0)
    z = trial.columns["z"].values
    trial = replace(trial, outcome=np.where(z[:, None] > 0.3, np.nan, 1 + np.sin(9 * z[:, None])))
    view = profiled(trial, gamma=0, instruments=[])
    own, design = trial.arm == 0, sm.add_constant(z)
    line = sm.OLS(trial.outcome[own, 0], design[own], missing="drop").fit()
    assert arm_rows(view).estimate[0] == pytest.approx(line.predict(design[own]).mean())
    assert "extrapolated by linear regression" in notes_of(view)


def test_proportions_stay_in_range_and_a_complete_arm_has_wilsons_interval():
    trial = simulated(size=60)
    success = np.where(trial.observed, trial.outcome > 0, np.nan)
    success[trial.arm == 0] = np.nan_to_num(success[trial.arm == 0], nan=1.0)
    view = profiled(replace(trial, outcome=success, binary=True))
    complete, incomplete = arm_rows(view)[["lower", "estimate", "upper"]].to_numpy()
    expected = proportion_confint(success[trial.arm == 0].sum(), 60, method="wilson")
    np.testing.assert_allclose(complete[[0, 2]], expected, atol=1e-4)
    assert (np.diff([0, *incomplete, 1]) >= 0).all()


@pytest.mark.parametrize("procedure", ["welch", "wald"])
def test_three_arm_tests_agree_with_the_retained_fraction(procedure):
    rng, arm = np.random.default_rng(4), np.arange(150) % 3
    u, noise = rng.normal(size=(2, 150))
    outcome = np.where(rng.random(150) < 0.2, np.nan, 3 * (arm > 0) + u + noise)
    trial, test = make_trial(outcome, arm, {"u": u}), THREE_ARM | {"procedure": procedure}

    def tested(retention):
        keys = {"instruments": "u", "gamma": {"A": 0}, "tests": [test | {"retention": retention}]}
        return finished(trial, method="nonignorable", **keys)

    view = tested(0.5)
    lower = table(view, "three_arm").ratio_lower[0]
    assert table(tested(lower), "tests").p_value[1] == pytest.approx(0.025)
    if procedure == "welch":
        assert 2 * table(view, "tests").p_value[0] == pytest.approx(contrasts(view).p_value[0])


@pytest.mark.parametrize("planned", [{}, {"A": 0.2}, {"A": 0.2, "B": -0.5}])
def test_fixing_gamma_at_the_tipping_point_gives_the_critical_p_value(planned):
    trial = simulated(size=400, strength=1.5)
    view = profiled(trial, gamma=planned, tipping_point={"points": 5})
    roots = table(view, "tipping_points")
    np.testing.assert_allclose(roots.p_value, table(view, "tests").p_value[0])
    for root in roots.itertuples():
        moved = profiled(trial, gamma=planned | {root.varied_arm: root.tipping_point})
        assert table(moved, "tests").p_value[0] == pytest.approx(0.025)
    sentence = tipping_map.build(shown(view))[1].text
    assert ("not estimated" in sentence) == ("B" not in planned)


@pytest.mark.parametrize("keys", [{"gamma": -0.6}, {"fit": "kernel"}])
def test_after_a_bootstrap_the_stress_starts_from_the_analysis(keys):
    trial = simulated()
    view = analyse(trial, **keys)
    ((target, record),) = view.earlier.estimates.items()
    stress = nonignorable.stress(view, target)
    np.testing.assert_allclose(stress.estimates(stress.planned).covariance, record.covariance)
    fixed = arm_rows(analyse(trial, **keys | {"gamma": 1.0, "variance": "closed_form"}))
    moved = stress.estimates(np.ones(2))
    np.testing.assert_allclose(moved.estimate, fixed.estimate)
    np.testing.assert_allclose(np.sqrt(np.diag(moved.covariance)), fixed.se, rtol=0.3)


def test_calibration_simulates_from_a_plausible_gamma():
    view = profiled(simulated(size=40, strength=0.0))
    coefficients, moved = nonignorable.plausible_coefficients(view)
    assert moved
    assert (table(view, "response_model").gamma != 0).all()
    np.testing.assert_allclose(coefficients[0, :, -1], 0)
