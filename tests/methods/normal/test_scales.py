"""Assumptions, thresholds and deltas on each scale, and responders on whole scores."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.methods.normal.analyses import analyse
from tests.methods.normal.trials import ALL_ASSUMPTIONS, dropout_trial, warnings
from tests.support import contrasts, finished, make_trial, table
from trialgap.core.errors import ConfigError
from trialgap.core.scales import on_scale
from trialgap.core.trial import Column
from trialgap.methods.normal.responder_limits import score_step

SCALES = ["value", "change", "percent_change", "log"]


def rescaled(trial, scale, unit=1.0):
    base = unit * trial.column("base").values
    outcome = on_scale(scale, unit * trial.outcome, base[:, None])
    columns = {"base": Column(np.log(base) if scale == "log" else base)}
    return replace(trial, outcome=outcome, scale=scale, columns=columns)


def arms(view):
    return table(view, "estimates").query("versus == ''")


@pytest.mark.parametrize("scale", ["percent_change", "log"])
def test_no_assumption_depends_on_the_unit_of_a_unitless_outcome(scale):
    estimands = ["mean", {"responder": {"threshold": 0.1, "scale": "relative_change"}}]
    settings = {"assumptions": [*ALL_ASSUMPTIONS, "placebo_washout"], "estimands": estimands}
    kilograms, pounds = (
        contrasts(analyse(rescaled(dropout_trial(), scale, unit), "jackknife", **settings))
        for unit in (1.0, 2.2046)
    )
    np.testing.assert_allclose(kilograms[["estimate", "se"]], pounds[["estimate", "se"]], rtol=1e-5)


def test_return_to_baseline_is_the_same_draw_as_a_value_and_as_a_percent_change():
    trial = dropout_trial()
    value, percent = (
        analyse(rescaled(trial, scale), "exact", assumptions="return_to_baseline", estimands="mean")
        for scale in ("value", "percent_change")
    )
    who = [int(name[1:]) for name in value.earlier.tables["missing_outcomes"]["subject"]]
    base, (means, sds) = trial.column("base").values[who], value.earlier.cubes["laws"].values[0]
    expected = [100 * (means / base - 1), 100 * sds / base]
    np.testing.assert_allclose(percent.earlier.cubes["laws"].values[0], expected)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("named", "threshold"), [("value", 22), ("change", 2), ("relative_change", 0.1)]
)
def test_a_threshold_picks_the_same_subjects_on_every_scale(scale, named, threshold):
    trial = dropout_trial(dropout=-50)
    base = np.round(trial.column("base").values)
    trial = replace(trial, outcome=np.round(trial.outcome), columns={"base": Column(base)})
    score = trial.outcome[:, -1]
    held = {"value": score, "change": score - base, "relative_change": (score - base) / base}[named]
    estimand = {"responder": {"threshold": threshold, "scale": named}}
    found = arms(analyse(rescaled(trial, scale), "jackknife", estimands=estimand))
    np.testing.assert_allclose(found.estimate, (held >= threshold).reshape(-1, 2).mean(axis=0))


@pytest.mark.parametrize("scale", SCALES[:3])
@pytest.mark.parametrize("named", ["value", "change", "relative_change"])
def test_a_quantile_is_the_same_from_every_scale(scale, named):
    trial = dropout_trial(dropout=-50)
    score, base = trial.outcome[:, -1], trial.column("base").values
    held = {"value": score, "change": score - base, "relative_change": (score - base) / base}[named]
    estimand = {"quantile": {"level": 0.5, "scale": named}}
    found = arms(analyse(rescaled(trial, scale), "rubin", estimands=estimand))
    np.testing.assert_allclose(found.estimate, np.median(held.reshape(-1, 2), axis=0))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimands": {"quantile": {"level": 0.5, "scale": "change"}}}, "of the score itself"),
        ({"estimands": ["mean", "distribution"]}, "not drawn"),
        ({"delta": {"B": -5}}, "log of a ratio"),
        ({"estimands": {"responder": {"threshold": -30, "scale": "relative_change"}}}, "-0.3"),
    ],
)
def test_what_would_be_wrong_on_the_log_scale_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        analyse(rescaled(dropout_trial(), "log"), "jackknife", **settings)


def test_whole_scores_are_cut_midway_so_unequal_dropout_adds_no_effect():
    rng, arm = np.random.default_rng(1), np.arange(40_000) % 2
    score = np.round(rng.normal(0, 1.2, len(arm)))
    score[rng.random(len(arm)) < np.array([0.1, 0.35])[arm]] = np.nan
    trial = make_trial(score, arm, higher_is_better=False)
    rules = [{"threshold": 0}, {"threshold": 0.7}, {"threshold": 0, "cut": "threshold"}]
    estimands = [{"responder": rule} for rule in rules]
    view = finished(
        trial, method="distributional", imputations="exact", bootstrap=30, estimands=estimands
    )
    rates = arms(view).estimate.to_numpy().reshape(3, 2)
    np.testing.assert_allclose(rates[0], stats.norm.cdf(0.5, scale=1.2), atol=0.012)
    np.testing.assert_allclose(rates[0], rates[1])
    assert np.diff(rates[2] - rates[0]) == pytest.approx(-0.04, abs=0.003)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([1, 1, 3, 6, np.nan], 1),
        ([0.3, 0.3, 0.1 + 0.7, 1.8], 0.5),
        ([1, 2, 3], None),
        ([2, 2], None),
    ],
)
def test_the_step_of_a_score_is_found(values, step):
    assert score_step(np.array(values, float)) == (step and pytest.approx(step))


def test_a_responder_rate_of_complete_data_has_wilsons_interval():
    trial = dropout_trial(dropout=-50)
    found = arms(analyse(trial, "rubin", estimands={"responder": {"threshold": 27}})).iloc[0]
    count = int((trial.outcome[::2, -1] >= 27).sum())
    expected = stats.binomtest(count, 40).proportion_ci(method="wilson")
    assert [found.lower, found.upper] == pytest.approx(expected)


def test_a_heap_on_the_floor_gets_a_warning_with_a_remedy():
    trial = dropout_trial()
    floored = replace(trial, outcome=np.maximum(trial.outcome, 21))
    assert "`success: {threshold" in warnings(analyse(floored, "rubin"))
    assert "heap" not in warnings(analyse(replace(trial, outcome=trial.outcome.round()), "rubin"))


def test_a_margin_is_not_applied_across_units():
    test = {"type": "non_inferiority", "margin": 0.4}
    with pytest.raises(ConfigError, match="different units"):
        analyse(dropout_trial(), "rubin", tests=[test])
    view = analyse(dropout_trial(), "rubin", tests=[test | {"estimand": "mean"}])
    assert table(view, "tests").estimand.tolist() == ["mean"]
