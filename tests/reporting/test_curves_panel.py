import numpy as np

from tests.methods.normal.trials import dropout_trial
from tests.support import finished, table
from trialgap.reporting.panels import curves
from trialgap.reporting.style import figure_style, to_svg


def test_each_assumption_gets_both_curves():
    view = finished(
        dropout_trial(arms=3),
        method="multiple_imputation",
        imputations=10,
        assumptions=["mar", "washout"],
        estimands=["mean", {"distribution": {"scale": "change"}}],
    )
    with figure_style():
        _, plot = curves.build(view)
        assert "Change from baseline" in to_svg(plot.figure)
    rows = table(view, "curves").query("assumption == 'washout' and arm == 'C'")
    left, right = plot.figure.axes[2:]
    np.testing.assert_array_equal(left.lines[2].get_ydata(), rows.query("versus == ''").estimate)
    np.testing.assert_array_equal(right.lines[1].get_ydata(), rows.query("versus == 'A'").estimate)


def test_there_is_no_panel_unless_the_plan_asks_for_the_distribution():
    assert curves.build(finished(dropout_trial(), method="conditional_mean")) == []
