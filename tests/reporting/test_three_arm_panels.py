import numpy as np
import pytest

from tests.support import finished, make_trial
from trialgap.reporting.blocks import Grid, Plot
from trialgap.reporting.charts.chart_svg import chart_svg
from trialgap.reporting.panels import gamma_grid, response_model, retention

TEST = {"type": "three_arm", "experimental": "$E$", "reference": "R", "placebo": "_P"}


def trial_with(means):
    rng = np.random.default_rng(1)
    arm = np.arange(360) % 3
    base, noise = rng.standard_normal((2, len(arm)))
    outcome = np.take(means, arm) + base + 0.5 * noise
    outcome[(rng.random(len(arm)) < 0.25) & (arm > 0)] = np.nan
    return make_trial(outcome, arm, {"base": base}, arms=("_P", "R", "$E$"))


def rendered(panel, view):
    blocks = panel.build(view)
    plots = {block.name: chart_svg(block.figure) for block in blocks if isinstance(block, Plot)}
    return [block for block in blocks if isinstance(block, Grid)], plots


def test_panels_are_absent_from_other_analyses():
    view = finished(trial_with([0, 1, 1]), method="complete_case", bootstrap=2)
    assert [panel.build(view) for panel in (retention, response_model, gamma_grid)] == [[]] * 3


def test_the_worst_case_stands_beside_each_hierarchical_result():
    tests = [
        {**TEST, "retention": 0.8},
        {**TEST, "retention": 0.8, "procedure": "hierarchical"},
        {**TEST, "margin": 0.3, "procedure": "hierarchical_calibrated"},
    ]
    view = finished(trial_with([0, 1, 1]), method="complete_case", tests=tests)
    (results, errors), plots = rendered(retention, view)
    assert [row[0] for row in results.rows] == [
        "welch, θ 80%",
        "hierarchical, θ 80%",
        "hierarchical calibrated, margin 0.3",
    ]
    retained = view.earlier.tables["three_arm"]["ratio"][0]
    assert results.rows[0][3] == f"{retained:.1%}"
    assert [float(row[-1]) > 0.0253 for row in errors.rows] == [True, False]
    assert list(plots) == ["retained fraction"]


@pytest.mark.parametrize("experimental", [0.0, 2.0])
def test_an_unbounded_interval_is_called_so(experimental):
    tests = [{**TEST, "retention": 0.8}]
    view = finished(trial_with([0, 0, experimental]), method="complete_case", tests=tests)
    (results,), _ = rendered(retention, view)
    assert results.rows[0][1:3] == ["not shown", "not shown"]
    assert results.rows[0][4].startswith("unbounded")


def test_the_response_model_and_its_grid():
    keys = {"instruments": "base", "gamma": {"R": -0.5}, "gamma_grid": [-1, 0, 1], "bootstrap": 50}
    view = finished(trial_with([0, 1, 1]), method="nonignorable", **keys)
    (gammas, weights, _), plots = rendered(response_model, view)
    assert [row[3] for row in gammas.rows[:2]] == ["nobody is missing", "fixed"]
    assert " to " in gammas.rows[2][3]
    assert [row[4] for row in weights.rows] == ["120.0"] * 3
    assert list(plots) == ["response weights", "bootstrap normality"]

    (values,), plots = rendered(gamma_grid, view)
    assert [row[0] for row in values.rows] == ["−1", "0", "1"]
    assert ">_P<" in plots["gamma sensitivity"]
    assert ">$E$<" in plots["gamma sensitivity"]
