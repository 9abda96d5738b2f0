import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from trialgap.config.messages import validated
from trialgap.config.simulated_trial import SimulatedTrial
from trialgap.core.errors import ConfigError
from trialgap.simulation.generator import draw_trial

NOISE = {"name": "Y", "sd": 1}


def drawn(*variables, seed=1, **keys):
    raw = {"arms": {"a": 20_000, "b": 20_000}, "outcome": "Y", "variables": variables} | keys
    design = validated(SimulatedTrial.model_validate, raw, "trial")
    return draw_trial(design, np.random.default_rng(seed))


def assert_logistic(events, predictors, expected):
    fit = sm.Logit(events, sm.add_constant(predictors)).fit(disp=False)
    assert (np.abs(fit.params - expected) < 4 * fit.bse).all()


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"mean": 2, "variance": 9}, stats.norm(2, 3)),
        ({"law": "laplace", "mean": 2, "variance": 2.88}, stats.laplace(2, 1.2)),
        ({"law": "exponential", "mean": 2.8}, stats.expon(scale=2.8)),
        ({"law": "gamma", "mean": 6, "sd": 3}, stats.gamma(4, scale=1.5)),
        ({"mean": 1, "sd": 0.5, "then": "exp"}, stats.lognorm(0.5, scale=np.e)),
    ],
)
def test_each_law(keys, law):
    assert stats.kstest(drawn({"name": "Y", **keys}).outcome[:, 0], law.cdf).pvalue > 1e-3


def test_terms_are_centred_products_and_arms_have_their_own():
    trial = drawn(
        {"name": ["U", "V"], "sd": 1},
        {"name": "Y", "arm": "a", "law": "fixed", "terms": {"U": 1}, "then": "sin"},
        {"name": "Y", "arm": "b", "law": "fixed", "mean": 1, "terms": {"U:V": 2, "V": 3}}
        | {"about": {"V": 5}},
    )
    u, v = trial.columns["U"].values, trial.columns["V"].values
    expected = np.where(trial.arm == 0, np.sin(u), 1 + 2 * u * v + 3 * (v - 5))
    np.testing.assert_allclose(trial.outcome[:, 0], expected, atol=1e-12)
    assert set(trial.columns) == {"U", "V"}


def test_joint_normal_outcomes():
    covariance = [[4, -1.5], [-1.5, 1]]
    joint = {"name": ["Y", "Z"], "mean": [1, 2], "terms": {"X": [3, -1]}, "covariance": covariance}
    trial = drawn({"name": "X", "sd": 1}, joint, outcome=["Y", "Z"])
    residuals = trial.outcome - [1, 2] - np.outer(trial.columns["X"].values, [3, -1])
    np.testing.assert_allclose(residuals.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(residuals.T), covariance, rtol=0.035)


def test_a_binary_outcome_has_a_logit_link():
    success = {"name": "Y", "law": "bernoulli", "mean": 0.8, "terms": {"X": 0.7}, "about": {"X": 4}}
    trial = drawn({"name": "X", "mean": 4, "sd": 1}, success)
    assert trial.binary
    assert_logistic(trial.outcome[:, 0], trial.columns["X"].values - 4, [np.log(4), 0.7])


def test_dropout_depends_on_the_previous_outcome_and_is_final():
    trial = drawn(
        {"name": ["Y0", "Y1", "Y2"], "sd": 2},
        outcome=["Y1", "Y2"],
        baseline="Y0",
        missing=[{"arm": "b", "log_odds": [-1, -2], "terms": {"previous": 0.5}}],
    )
    assert trial.observed[trial.arm == 0].all()
    gone, treated = ~trial.observed, trial.arm == 1
    assert gone[gone[:, 0], 1].all()
    assert_logistic(gone[treated, 0], trial.columns["Y0"].values[treated], [-1, 0.5])
    stayed = treated & ~gone[:, 0]
    assert_logistic(gone[stayed, 1], trial.outcome[stayed, 0], [-2, 0.5])


def test_being_observed_may_depend_on_the_outcome_itself():
    copy = {"name": "copy", "law": "fixed", "terms": {"Y": 1}}
    model = {"chance_of": "observed", "rate": 0.75, "terms": {"outcome": -1}}
    trial = drawn(NOISE, copy, missing=[model])
    assert_logistic(trial.observed[:, 0], trial.columns["copy"].values, [np.log(3), -1])


def test_gaps_need_not_be_final():
    visits = {"name": ["Y", "Z"], "sd": 1}
    trial = drawn(visits, outcome=["Y", "Z"], missing=[{"rate": [1, 0]}], dropout=False)
    assert (trial.observed == [False, True]).all()


def test_allocation():
    ratio = {"arms": {"a": 1, "b": 2, "c": 3}, "subjects": 200}
    assert drawn(NOISE, **ratio).arm_sizes.tolist() == [33, 67, 100]
    sizes = [drawn(NOISE, **ratio, allocation="random", seed=s).arm_sizes[2] for s in range(200)]
    assert np.mean(sizes) == pytest.approx(100, abs=2)
    assert np.std(sizes) == pytest.approx(np.sqrt(50), rel=0.2)


@pytest.mark.parametrize(
    ("variable", "keys", "message"),
    [
        ({"name": "Y"}, {}, "exactly one of `sd`"),
        ({**NOISE, "law": "exponential"}, {}, "takes none"),
        ({**NOISE, "mean": [1, 2]}, {}, "`mean` has 2 numbers"),
        ({**NOISE, "terms": {"X": 1}}, {}, "no variable 'X' before it"),
        ({**NOISE, "arm": "a"}, {}, "no variable 'Y' in arm 'b'"),
        ({**NOISE, "arm": "c"}, {}, "no arm 'c'"),
        ({**NOISE, "about": {"X": 1}}, {}, "`about` names 'X'"),
        ({"name": "Y", "law": "bernoulli", "mean": 2}, {}, "between 0 and 1"),
        ({"name": "Y", "law": "exponential", "mean": -1}, {}, "must be positive"),
        ({**NOISE, "mean": 1000, "then": "exp"}, {}, "overflows"),
        ({"name": ["Y", "Z"], "covariance": [[1, 2], [2, 1]]}, {}, "not positive definite"),
        ({"name": ["Y", "Z"], "covariance": [[1, 0.1], [0, 1]]}, {}, "symmetric"),
        (NOISE, {"missing": [{"rate": 0.1}, {"rate": 0.2}]}, "already has a model"),
        (NOISE, {"missing": [{"rate": 0.1, "terms": {"previous": 1}}]}, "needs a `baseline`"),
    ],
)
def test_refusals(variable, keys, message):
    with pytest.raises(ConfigError, match=message):
        drawn(variable, **keys)


def test_rounding_gives_each_score_the_half_steps_on_either_side():
    scores = drawn({"name": "Y", "sd": 1.2, "then": "round"}).outcome[:, 0]
    assert (scores == scores.round()).all()
    assert (scores <= 0).mean() == pytest.approx(stats.norm.cdf(0.5 / 1.2), abs=0.01)


def test_a_subjects_event_is_the_first_that_happens():
    causes = {"name": ["early", "late"], "law": "bernoulli", "mean": 0.3}
    visits = ["Y1", "Y2", "Y3"]
    events = {"Y3": "late", "Y2": "early"}
    trial = drawn(causes, {"name": visits, "sd": 1}, outcome=visits, events=events)
    early, late = (trial.columns[name].values == 1 for name in ("early", "late"))
    np.testing.assert_equal(trial.events.first_affected, np.select([early, late], [1, 2], 3))
    reasons = np.array([*trial.events.reasons, ""])[trial.events.reason]
    np.testing.assert_equal(reasons, np.select([early, late], ["early", "late"], ""))
    np.testing.assert_equal(trial.columns["after_event"].values[:, 1], early)
    with pytest.raises(ConfigError, match="events: there is no variable 'Y4' among the outcomes"):
        drawn(causes, {"name": visits, "sd": 1}, outcome=visits, events={"Y4": "late"})
