from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from tests.support import finished, make_trial, table
from trialgap.analysis.questions import answer, questions_of
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses import parse_analysis
from trialgap.config.base import Stage
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.trial import Column
from trialgap.methods.binary import two_stage
from trialgap.methods.context import Context

NON_INFERIORITY = [{"type": "non_inferiority", "margin": 0.1}]
DOUBT = {"B": {"mean": 0.75, "sd": 0.05}}


def lack_of_efficacy_trial(rng, size=267, control=0.85, margin=0.1, dropout=0.2):
    """Sidi and Harel's trial on the null boundary, in which failures on B tend to drop out."""
    arm = np.repeat([0, 1], size)
    first, noise = rng.standard_normal((2, 2 * size))
    x1, x2 = 4 + first, 100 + 20 * (-0.3 * first + np.sqrt(0.91) * noise)
    rate = control - margin * arm
    outcome = rng.random(2 * size) < expit(logit(rate) + 0.1 * (x1 - 4) - 0.01 * (x2 - 100))
    leaves = rng.random(2 * size) < expit(logit(dropout) + (-0.4 - 0.8 * arm) * (outcome - rate))
    return make_trial(np.where(leaves, np.nan, outcome), arm, {"x1": x1, "x2": x2}, binary=True)


def visits_trial(rng, size=3000):
    """Success persists between visits, and subjects who fail drop out more: true rate 0.6."""
    outcome = np.empty((2 * size, 3))
    outcome[:, 0] = rng.random(2 * size) < 0.6
    seen = np.ones(outcome.shape, dtype=bool)
    for visit in (1, 2):
        before = outcome[:, visit - 1]
        outcome[:, visit] = rng.random(2 * size) < np.where(before, 0.9, 0.15)
        seen[:, visit] = seen[:, visit - 1] & (rng.random(2 * size) < np.where(before, 0.95, 0.6))
    return make_trial(np.where(seen, outcome, np.nan), np.repeat([0, 1], size), binary=True)


@pytest.fixture
def trial():
    return lack_of_efficacy_trial(np.random.default_rng(1))


def run(trial, **settings):
    defaults = {"multiplier": DOUBT, "tests": NON_INFERIORITY, "tipping_point": False}
    return finished(trial, method="two_stage", **{**defaults, **settings})


def test_it_removes_the_bias_and_type_1_error_of_complete_cases():
    common = {"tests": NON_INFERIORITY, "interval": "wald"}
    imputing = {"covariates": ["x1", "x2"], "multiplier": DOUBT, "models": 25}
    plans = [
        parse_analysis({"method": "complete_case", "bootstrap": 2, **common}),
        parse_analysis({"method": "two_stage", **imputing, **common}),
    ]
    rng, results = np.random.default_rng(2020), []
    for seed in range(1000):
        trial = lack_of_efficacy_trial(rng)
        for plan in plans:
            context = Context("study", seed, trial, plan)
            context = replace(context, earlier=run_analysis(context, until=Stage.ESTIMATE))
            (question,) = questions_of(plan.tests[0], context)
            record = context.earlier.estimates[question.target]
            bias = (record.estimate[0] - record.estimate[1] - 0.1) / 0.1
            results.append((bias, answer(question, context, record).reject))
    complete_case, imputed = np.reshape(results, (-1, 2, 2)).mean(axis=0)
    # Three Monte Carlo errors are 0.036 for a relative bias and 0.012 for a rate of 0.016.
    assert complete_case[0] == pytest.approx(-0.422, abs=0.036)
    assert complete_case[1] > 0.15
    assert imputed[0] == pytest.approx(0.0, abs=0.036)
    # The pooled variance is about 1.2 times the repeated-sampling variance here, so the rate to
    # expect is 0.016: see docs/methods/binary.md.
    assert 0.004 < imputed[1] < 0.028


@pytest.mark.parametrize(
    ("scale", "factor", "imputed_rate"),
    [("probability", 0.5, 0.4), ("probability", 3, 1), ("odds", 0.25, 0.5), ("odds", 0, 0)],
)
def test_a_fixed_multiplier_moves_only_its_arms_missing_subjects(scale, factor, imputed_rate):
    outcome = np.tile(np.repeat([1, 0, np.nan], [400, 100, 500]), 2)
    trial = make_trial(outcome, np.repeat([0, 1], 1000), binary=True)
    rows = table(run(trial, multiplier={"B": factor}, multiplier_scale=scale), "estimates")
    np.testing.assert_allclose(rows.estimate[:2], [0.8, 0.4 + imputed_rate / 2], atol=0.004)
    assert rows.se[0] == pytest.approx(np.sqrt(0.8 * 0.2 / 500), rel=0.15)
    assert set(rows.assumption) == {"mnar"}


@pytest.mark.parametrize(
    ("law", "mean", "sd"),
    [
        ({"mean": 0.8, "sd": 0.1}, 0.8, 0.1),
        ({"mean": 0.8, "sd": 0}, 0.8, 0),
        ({"distribution": "uniform", "mean": 0.8, "sd": 0.1}, 0.8, 0.1),
        ({"distribution": "uniform", "lower": 0.4, "upper": 1}, 0.7, 0.6 / 12**0.5),
        ({"distribution": "triangular", "mean": 0.8, "sd": 0.1}, 0.8, 0.1),
        ({"distribution": "triangular", "lower": 0.4, "mode": 1, "upper": 1}, 0.8, 0.6 / 18**0.5),
        ({"distribution": "triangular", "mean": 0.8}, 0.8, 0),
    ],
)
def test_multipliers_follow_their_law(trial, law, mean, sd):
    view = run(trial, multiplier={"B": law}, models=4000)
    control, drawn = view.earlier.cubes["multipliers"].values.T
    assert (control == 1).all()
    assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), abs=0.009)
    assert view.settings.multiplier["B"].centre() == pytest.approx(mean)
    assert "fixed at 1 in A" in two_stage.describe(view)


def test_model_variance_is_the_multipliers_variance_on_the_scale_of_the_rate(trial):
    view = run(trial, multiplier={"B": {"mean": 0.6, "sd": 0.15}}, models=2000)
    parts, outcomes = table(view, "variance_components"), trial.outcome[trial.arm == 1]
    expected = (0.15 * np.nanmean(outcomes) * np.isnan(outcomes).mean()) ** 2
    assert parts.model[1] == pytest.approx(expected, rel=0.12)
    assert parts.model[0] < 0.1 * parts.imputation[0]
    totals = parts.sampling + parts.imputation + parts.model
    np.testing.assert_allclose(totals, table(view, "estimates").se ** 2)


def test_earlier_visits_remove_the_bias_of_dropout_after_a_failure():
    trial = visits_trial(np.random.default_rng(3))
    informed, blind = (
        table(run(trial, multiplier={}, models=10, earlier_visits=used), "estimates").estimate[:2]
        for used in (True, False)
    )
    assert informed.mean() == pytest.approx(0.6, abs=0.02)
    assert blind.min() > 0.68


def test_estimates_come_from_the_stored_imputations(trial):
    view = run(trial, covariates=["x1"], models=7, imputations=3)
    imputed = view.earlier.cubes["imputed"].values
    missing = ~trial.observed[:, 0]
    assert imputed.shape == (1, 7, 3, missing.sum())
    completed = trial.outcome[:, 0].copy()
    completed[missing] = imputed.mean(axis=(0, 1, 2))
    expected = [completed[trial.arm == arm].mean() for arm in (0, 1)]
    np.testing.assert_allclose(table(view, "estimates").estimate[:2], expected)
    assert table(view, "logistic_models").term.tolist() == ["(intercept)", "x1"] * 2


def test_an_all_success_arm_stays_near_one_and_is_mentioned(trial):
    outcome = np.where(trial.observed & (trial.arm == 0)[:, None], 1.0, trial.outcome)
    view = run(replace(trial, outcome=outcome), covariates=["x1", "x2"])
    row = table(view, "estimates").iloc[0]
    assert 0.97 < row.lower < 0.998 < row.estimate <= row.upper <= 1
    assert any("every observed outcome is a success" in note.text for note in view.earlier.notes)


def test_a_level_with_no_observed_outcome_is_left_out_with_a_note(trial):
    site = np.where(trial.observed[:, 0], 0.0, np.arange(len(trial.arm)) % 2)
    view = run(replace(trial, columns={"site": Column(site, ("a", "b"))}), covariates="site")
    assert any("average effect stands in" in note.text for note in view.earlier.notes)


@pytest.mark.parametrize("scale", ["probability", "odds"])
def test_the_stress_reproduces_the_analysis_at_any_mean(trial, scale):
    settings = {"covariates": ["x1"], "multiplier_scale": scale}
    view = run(trial, **settings)
    ((target, record),) = view.earlier.estimates.items()
    stress = two_stage.stress(view, target)
    np.testing.assert_array_equal(stress.estimates(stress.planned).covariance, record.covariance)
    moved = run(trial, multiplier={"A": 1.1, "B": {"mean": 0.4, "sd": 0.05}}, **settings)
    found = stress.estimates(np.array([1.1, 0.4]))
    np.testing.assert_allclose(found.estimate, moved.earlier.estimates[target].estimate)


def test_the_map_is_drawn_by_default_and_has_one_boundary(trial):
    view = finished(trial, method="two_stage", multiplier=DOUBT, tests=NON_INFERIORITY)
    grid = table(view, "tipping_map").pivot(index="first", columns="second", values="reject")
    rejects = grid.to_numpy(dtype=int)
    assert 0 < rejects.mean() < 1
    assert (np.diff(rejects, axis=0) >= 0).all()
    assert (np.diff(rejects, axis=1) <= 0).all()


def test_the_map_is_off_on_request_or_without_a_two_arm_test():
    three_arm = {"type": "three_arm", "experimental": "C", "reference": "B", "placebo": "A"}
    for keys in ({"tipping_point": False}, {"tests": [{**three_arm, "retention": 0.8}]}):
        settings = parse_analysis({"method": "two_stage", "multiplier": {"B": 0.5}, **keys})
        assert settings.tipping_point is None
        assert parse_analysis(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"multiplier": {"Z": 0.5}}, "no arm 'Z'"),
        ({"multiplier": {"B": 0.5, "b": 0.6}}, "named twice"),
        ({"multiplier": {"B": -0.5}}, "multiplier.B"),
        ({"multiplier": {"B": {"sd": 0.1}}}, "needs a `mean`"),
        ({"multiplier": {"B": {"lower": 0.5, "upper": 1}}}, "takes no"),
        ({"multiplier": {"B": {"distribution": "fixed", "mean": 1, "sd": 0.1}}}, "cannot have"),
        ({"multiplier": {"B": {"distribution": "uniform", "lower": 1, "upper": 0.5}}}, "above"),
        ({"earlier_visits": ["1"]}, "does not come before"),
        ({"models": 100_000, "imputations": 100_000}, "the limit is"),
    ],
)
def test_unusable_settings_are_refused(trial, settings, message):
    with pytest.raises(ConfigError, match=message):
        run(trial, **settings)


def test_unusable_trials_are_refused(trial):
    with pytest.raises(ConfigError, match="needs a binary outcome"):
        run(replace(trial, binary=False))
    with pytest.raises(DataError, match="0 observed outcomes"):
        run(replace(trial, outcome=np.where(trial.arm[:, None], np.nan, trial.outcome)))
