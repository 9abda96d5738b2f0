from dataclasses import replace

import numpy as np
import pytest

from tests.support import contrasts, finished, make_trial
from trialgap.core.outputs import Output
from trialgap.reporting.blocks import Grid, Plot
from trialgap.reporting.charts.chart_svg import chart_svg
from trialgap.reporting.efficiency import efficiency_blocks
from trialgap.reporting.number_formats import formats_of
from trialgap.reporting.panels import balance, likelihood_weights, variance_check


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(1)
    x = rng.normal(size=120)
    y = x[:, None] + rng.normal(size=(120, 2))
    y[::9, 1] = np.nan
    return make_trial(y, np.arange(120) % 3, {"$x$": x}, arms=["A", "$\\b$", "C"])


def analysis(trial, method, **settings):
    view = finished(trial, method=method, covariates="$x$", bootstrap=30, **settings)
    return replace(view, name=method)


def grids(blocks):
    return [block for block in blocks if isinstance(block, Grid)]


def test_panels_show_balance_weights_and_both_standard_errors(trial):
    view = analysis(trial, "empirical_likelihood", constraints="identity")
    blocks = [b for p in (balance, likelihood_weights, variance_check) for b in p.build(view)]
    pictures = [chart_svg(block.figure) for block in blocks if isinstance(block, Plot)]
    assert ["$\\b$" in picture for picture in pictures] == [True, True]
    means, sizes, errors = grids(blocks)
    assert all(target == after != before for _, _, target, before, after in means.rows)
    assert [row[4:6] for row in sizes.rows] == [["40", "26"], ["40", "40"], ["40", "40"]]
    assert errors.header[2:] == ["Bootstrap (used)", "Influence function"]


def test_panels_are_empty_for_other_methods(trial):
    view = analysis(trial, "complete_case")
    assert not any(panel.build(view) for panel in (balance, likelihood_weights, variance_check))


def side_by_side(views):
    return efficiency_blocks(views, formats_of(views[0]))


def test_efficiency_is_relative_to_complete_cases_or_else_the_first_analysis(trial):
    views = [analysis(trial, method) for method in ("ancova", "complete_case", "koch")]
    variances = np.array([contrasts(view).se[0] ** 2 for view in views])
    for chosen, reference in (([0, 1, 2], 1), ([2, 0], 2)):
        first, _ = grids(side_by_side([views[i] for i in chosen]))
        shown = [float(row[-1]) for row in first.rows]
        assert shown == pytest.approx(variances[reference] / variances[chosen], abs=0.005)


def test_an_analysis_with_a_delta_is_left_out(trial):
    first = analysis(trial, "ancova")
    assert side_by_side([first, analysis(trial, "conditional_mean")])
    assert not side_by_side([first, analysis(trial, "conditional_mean", delta={"A": 1})])


@pytest.mark.parametrize(
    "unlike", [{"assumption": "jump_to_reference"}, {"estimand": "responder"}, {"visit": "1"}]
)
def test_only_like_is_compared_with_like(trial, unlike):
    first, second = analysis(trial, "ancova"), analysis(trial, "koch")
    rows = second.earlier.tables["estimates"]
    changed = {**rows, **{name: [value] * len(rows["arm"]) for name, value in unlike.items()}}
    second = replace(second, earlier=Output(tables={"estimates": changed}))
    assert side_by_side([first, second]) == []
