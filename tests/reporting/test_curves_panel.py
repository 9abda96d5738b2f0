import numpy as np

from tests.methods.normal.trials import dropout_trial
from tests.reporting.drawn_charts import lines_in
from tests.support import finished, table
from trialgap.reporting.charts.chart_svg import chart_svg
from trialgap.reporting.panels import curves


def test_each_assumption_gets_both_curves():
    view = finished(
        dropout_trial(arms=3),
        method="multiple_imputation",
        imputations=10,
        assumptions=["mar", "washout"],
        estimands=["mean", {"distribution": {"scale": "change"}}],
    )
    _, plot = curves.build(view)
    assert "Change from baseline" in chart_svg(plot.figure)
    rows = table(view, "curves").query("assumption == 'washout' and arm == 'C'")
    left, right = map(lines_in, plot.figure.panels[2:])
    np.testing.assert_array_equal(left[2].y, rows.query("versus == ''").estimate)
    np.testing.assert_array_equal(right[1].y, rows.query("versus == 'A'").estimate)


def test_there_is_no_panel_unless_the_plan_asks_for_the_distribution():
    assert curves.build(finished(dropout_trial(), method="conditional_mean")) == []
