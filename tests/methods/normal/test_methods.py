"""Properties that all three methods must have, and how they relate to one another."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from tests.methods.normal.analyses import ESTIMANDS, METHODS, analyse
from tests.methods.normal.trials import (
    ALL_ASSUMPTIONS,
    dropout_trial,
    event_trial,
    notes,
    warnings,
)
from tests.support import contrasts, make_trial, table
from trialgap.core.errors import ConfigError, DataError
from trialgap.estimation import resampling
from trialgap.methods.context import load_method
from trialgap.methods.normal import resampled_completion as resampled

every_method = pytest.mark.parametrize("method", METHODS)


def figures(view):
    return table(view, "estimates")[["estimate", "se"]].to_numpy()


@every_method
def test_complete_data_give_the_textbook_estimates(method):
    trial = dropout_trial(dropout=-50, arms=3)
    y, base = trial.outcome[:, -1], trial.columns["base"].values
    found = analyse(trial, method).earlier.estimates
    ols = sm.OLS(y, np.column_stack([np.eye(3)[trial.arm], base - base.mean()])).fit()
    by_arm = y.reshape(-1, 3)
    expected = ols.params[:3], (by_arm >= 22).mean(axis=0), np.median(by_arm, axis=0)
    np.testing.assert_allclose([record.estimate for record in found.values()], expected)


@pytest.mark.parametrize(("df", "expected"), [("barnard_rubin", 77 * 78 / 80), ("rubin", np.inf)])
def test_rubins_rules_on_complete_data_are_the_ancova(df, expected):
    trial = dropout_trial(dropout=-50)
    design = sm.add_constant(np.column_stack([trial.arm, trial.columns["base"].values]))
    found = contrasts(analyse(trial, "rubin", df=df)).iloc[0]
    assert found.se == pytest.approx(sm.OLS(trial.outcome[:, -1], design).fit().bse[1])
    assert 1 / found.df == pytest.approx(1 / expected)


def test_the_methods_agree_within_monte_carlo_error():
    trial, settings = dropout_trial(size=150), {"assumptions": ALL_ASSUMPTIONS, "bootstrap": 20}
    exact = table(analyse(trial, "exact", **settings), "estimates")
    same = table(analyse(trial, "bootstrap", **settings), "estimates")
    np.testing.assert_allclose(same.estimate, exact.estimate)
    drawn = table(analyse(trial, "draws", imputations=400, **settings), "estimates")
    assert (abs(drawn.estimate - exact.estimate) < 4 * drawn.estimate_mc_se + 0.02 * exact.se).all()
    rubin = table(
        analyse(trial, "rubin", imputations=200, assumptions=ALL_ASSUMPTIONS), "estimates"
    )
    assert (abs(rubin.estimate - exact.estimate) < 0.25 * rubin.se).all()


def test_reweighted_draws_converge_to_the_exact_replicates():
    """A hundred times the draws should leave a tenth of the error; a wrong weight would stay."""
    trial = dropout_trial(size=60)
    settings = {"assumptions": ["jump_to_reference", "washout"], "model": {"by_arm": "all"}}
    few, many, exact = (
        analyse(trial, "draws", imputations=count, **settings).earlier.estimates
        for count in (50, 5000, "exact")
    )
    for target, limit in exact.items():
        errors = [np.linalg.norm(one[target].replicates - limit.replicates) for one in (few, many)]
        assert errors[1] < errors[0] / 3


def test_quantiles_use_the_bootstrap_even_under_the_jackknife():
    found, expected = (
        contrasts(analyse(dropout_trial(), method)).se for method in ("jackknife", "bootstrap")
    )
    assert (found == expected).tolist() == [False, False, True]


@every_method
def test_other_assumptions_estimands_and_visits_change_no_result(method):
    trial = event_trial()
    alone = analyse(trial, method, estimands=ESTIMANDS[2:])
    among = analyse(trial, method, assumptions=["washout", "jump_to_reference"], at=[2, 4])
    ((target, expected),) = alone.earlier.estimates.items()
    np.testing.assert_array_equal(among.earlier.estimates[target].covariance, expected.covariance)


@pytest.mark.parametrize("method", ["draws", "exact", "jackknife"])
def test_the_size_of_chunks_does_not_matter(method, monkeypatch):
    expected = figures(analyse(dropout_trial(), method))
    monkeypatch.setattr(resampling, "_CHUNK_CELLS", 600)
    monkeypatch.setattr(resampled, "_BLOCK_CELLS", 1500)
    np.testing.assert_allclose(figures(analyse(dropout_trial(), method)), expected, atol=1e-8)


def test_a_score_and_its_change_give_the_same_on_every_scale():
    trial = dropout_trial()
    change = trial.outcome - trial.columns["base"].values[:, None]
    estimands = [
        {"responder": {"threshold": 22, "scale": "value"}},
        {"responder": {"threshold": 1, "scale": "change"}},
        {"responder": {"threshold": 0.1, "scale": "relative_change", "name": "tenth"}},
        {"quantile": {"level": 0.25, "scale": "relative_change"}},
    ]
    views = [
        analyse(one, "draws", estimands=estimands, assumptions=["copy_reference", "washout"])
        for one in (trial, replace(trial, outcome=change, scale="change"))
    ]
    np.testing.assert_allclose(*map(figures, views), atol=1e-8)
    labels = ["responder", "responder_2", "responder_tenth", "quantile_0.25"]
    assert contrasts(views[0]).estimand.tolist() == labels * 2


@every_method
@pytest.mark.parametrize("higher", [False, True])
def test_a_change_exactly_at_the_threshold_is_a_response(method, higher):
    base = np.round(np.linspace(6.1, 9.9, 40), 1)
    change = np.tile([-0.7, -0.7, -0.5, -0.5, -0.5, -0.5, -0.5, -0.5, -0.1, -0.1], 4)
    trial = make_trial(
        np.round(base + change, 1),
        np.arange(40) % 2,
        {"base": base},
        baseline_name="base",
        higher_is_better=higher,
    )
    view = analyse(trial, method, estimands={"responder": {"threshold": -0.5, "scale": "change"}})
    np.testing.assert_allclose(figures(view)[:2, 0], 0.8)


@every_method
def test_curves_agree_with_the_single_estimands(method):
    trial = replace(dropout_trial(), higher_is_better=False)
    curves = table(analyse(trial, method, estimands=["mean", "distribution"]), "curves")
    points = curves.query("curve == 'distribution' and arm == 'B'")
    effect = curves.query("curve == 'quantile_effect' and at == 0.25").iloc[0]
    estimands = [{"responder": {"threshold": points["at"].iloc[30]}}, {"quantile": 0.25}]
    single = table(analyse(trial, method, estimands=estimands, interval="wald"), "estimates")
    columns = ["estimate", "lower", "upper"]
    assert points[columns].iloc[30].tolist() == pytest.approx(single[columns].iloc[1].tolist())
    assert effect[columns].tolist() == pytest.approx(single[columns].iloc[5].tolist())
    assert (np.diff(points.estimate) >= 0).all()


def test_degenerate_importance_weights_get_a_warning():
    settings = {"covariates": ["base", "site"], "model": {"by_arm": "all"}}
    thin = dropout_trial(size=20, dropout=-0.5)
    assert "importance weights" in warnings(analyse(thin, "draws", **settings))
    assert "importance weights" not in warnings(analyse(thin, "exact", **settings))
    assert "importance weights" not in warnings(analyse(dropout_trial(size=100), "draws"))


def test_a_quantile_among_tied_scores_gets_a_warning():
    trial = dropout_trial()
    assert "share the score" in notes(analyse(replace(trial, outcome=trial.outcome // 2), "rubin"))
    assert "share the score" not in notes(analyse(trial, "rubin"))


@pytest.mark.parametrize("method", ["draws", "jackknife"])
def test_a_binary_outcome_is_refused(method):
    trial = dropout_trial()
    with pytest.raises(ConfigError, match="`responder` estimand"):
        analyse(replace(trial, outcome=trial.outcome // 22, binary=True), method)


def test_a_relative_change_needs_a_positive_baseline():
    trial = dropout_trial()
    trial.columns["base"].values[3] = 0
    with pytest.raises(DataError, match=r"positive baseline.*'S3'"):
        analyse(trial, "exact", estimands={"quantile": {"level": 0.5, "scale": "relative_change"}})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"assumptions": "jump_to_refrence"}, "Did you mean 'jump_to_reference'"),
        ({"assumptions": [{"reasons": {"a": "mar"}}, {"reasons": {"b": "mar"}}]}, "own `name`"),
        ({"estimands": "medain"}, "unknown estimand 'medain'"),
        ({"estimands": "responder"}, "responder: {threshold"),
        ({"estimands": {"responder": {"scale": "change"}}}, "threshold: this key is required"),
        ({"estimands": {"quantile": 50}}, "0.999"),
        ({"estimands": "distribution"}, "nothing to test"),
        ({"estimands": "proportion"}, "needs a binary outcome"),
        ({"imputations": "exactly"}, "'exact'"),
        ({"imputations": 1}, "greater than or equal to 2"),
        ({"delta": {"Z": 1}}, "no arm 'Z'"),
        ({"delta": [{"arm": "B", "shfit": 1}]}, "Did you mean 'shift'"),
        ({"reference": "Z"}, "no arm 'Z'"),
    ],
)
def test_mistakes_in_the_plan_are_named(settings, message):
    with pytest.raises(ConfigError, match=message):
        analyse(dropout_trial(), "draws", **settings)


@every_method
def test_the_description_names_the_kind_of_variance_and_settings_survive_a_dump(method):
    reasons = dict.fromkeys(["adverse event", "no effect", "moved"], "washout")
    view = analyse(
        event_trial(),
        method,
        assumptions=["mar", {"reasons": reasons}],
        estimands=[*ESTIMANDS, "distribution"],
        delta=[{"arm": "B", "reason": "moved", "shift": -2}],
    )
    text = load_method(view).describe(view)
    assert ("is information-anchored" in text) == (method == "rubin")
    assert "-2 in B after moved" in text
    assert "washout to baseline after no effect" in text
    assert "left out of the model's fit" in text
    assert view.settings.model_validate(view.settings.model_dump(mode="json")) == view.settings


@every_method
def test_with_one_visit_a_jump_removes_the_dropouts_share_of_the_effect(method):
    trial = dropout_trial(visits=1, effect=5)
    trial.outcome[1:40:2] = np.nan
    view = analyse(trial, method, covariates=[], estimands="mean")
    found, y = contrasts(view).fillna(0).iloc[0], trial.outcome[:, 0]
    expected = (y[41::2].mean() - y[::2].mean()) / 2
    assert found.estimate == pytest.approx(expected, abs=1e-8 + 4 * found.estimate_mc_se)


def test_many_draws_have_the_standard_errors_of_the_exact_laws():
    drawn, exact = (
        contrasts(analyse(dropout_trial(), method, estimands="mean", **keys)).se
        for method, keys in (("draws", {"imputations": 4000}), ("exact", {}))
    )
    np.testing.assert_allclose(drawn, exact, rtol=0.01)
