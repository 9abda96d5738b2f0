import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reporting.drawn_charts import lines_in
from tests.reporting.openings import shown
from tests.support import contrasts, finished, make_trial, table
from trialgap.reporting.charts.chart_svg import chart_svg
from trialgap.reporting.panels import covariance, over_time, residuals


def analysis(subjects, visits=("2", "4", "12"), method="mmrm"):
    outcome = np.random.default_rng(1).normal(size=(subjects, len(visits))).cumsum(axis=1)
    trial = make_trial(outcome, np.arange(subjects) % 2, arms=("$b^$", "_a"), visits=visits)
    return finished(trial, method=method)


def test_over_time_draws_the_estimates_at_their_own_times():
    view = analysis(40)
    _, plot, grid = over_time.build(shown(view))
    svg = chart_svg(plot.figure)
    [line] = lines_in(plot.figure.panels[1])
    times, differences = line.x, line.y
    assert list(times) == [2, 4, 12]
    assert differences[-1] == pytest.approx(contrasts(view).estimate[0])
    assert [row[0] for row in grid.rows] == ["2", "4", "12"]
    assert ">$b^$<" in svg
    assert ">_a<" in svg


@pytest.mark.parametrize("subjects", [40, 2000])
def test_qq_plots_keep_the_extreme_residuals(subjects):
    view = analysis(subjects)
    _, plot = residuals.build(view)
    drawn = np.sort(np.concatenate([line.y for line in lines_in(plot.figure.panels[2])[1:]]))
    stored = np.sort(table(view, "residuals").query("visit == '12'").residual)
    assert len(drawn) <= 300
    assert_allclose(drawn[:10], stored[:10])
    assert_allclose(drawn[-10:], stored[-10:])


def test_covariance_table_shows_the_pooled_spread():
    view = analysis(40)
    outcome, arm = view.trial.outcome, view.trial.arm
    pooled = (np.cov(outcome[arm == 0].T) + np.cov(outcome[arm == 1].T)) / 2
    sd = np.sqrt(np.diag(pooled))
    *_, grid = covariance.build(view)
    expected = [sd[2], *(pooled[2, :2] / sd[2] / sd[:2])]
    assert_allclose([float(cell) for cell in grid.rows[2][1:]], expected, atol=0.005)


def test_panels_are_absent_where_they_have_nothing_to_show():
    other = analysis(40, method="complete_case")
    assert over_time.build(other) == residuals.build(other) == covariance.build(other) == []
    assert over_time.build(analysis(40, visits=("1",))) == []
