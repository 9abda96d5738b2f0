import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.weightstats import ttost_ind

from tests.support import contrasts, finished, make_trial, table
from trialgap.core.errors import ConfigError, DataError

ARM = np.repeat([0, 1, 2], [15, 22, 18])
Y = np.random.default_rng(5).normal(ARM * 0.4, 1 + ARM / 2)


def analysed(y=Y, higher=True, **settings):
    trial = make_trial(y, ARM, higher_is_better=higher)
    return finished(trial, method="complete_case", bootstrap=10, **settings)


def test_contrasts_are_welchs():
    for arm, row in enumerate(contrasts(analysed()).itertuples(), start=1):
        welch = stats.ttest_ind(Y[arm == ARM], Y[ARM == 0], equal_var=False)
        assert (row.df, row.p_value) == pytest.approx((welch.df, welch.pvalue))
        assert (row.lower, row.upper) == pytest.approx(tuple(welch.confidence_interval()))


def test_non_inferiority_is_a_shifted_one_sided_test_in_either_direction():
    tests = [{"type": "non_inferiority", "arm": "C", "versus": "B", "margin": 0.7}]
    welch = stats.ttest_ind(Y[ARM == 2] + 0.7, Y[ARM == 1], equal_var=False, alternative="greater")
    for view in (analysed(tests=tests), analysed(100 - Y, higher=False, tests=tests)):
        (row,) = table(view, "tests").itertuples()
        assert (row.statistic, row.p_value) == pytest.approx((welch.statistic, welch.pvalue))
        assert row.critical_value == pytest.approx(stats.t.isf(0.025, welch.df))
        assert contrasts(view).iloc[-1][["arm", "versus"]].tolist() == ["C", "B"]


def test_equivalence_is_two_one_sided_tests():
    view = analysed(tests=[{"type": "equivalence", "arm": "B", "margin": 1.5}])
    expected = ttost_ind(Y[ARM == 1], Y[ARM == 0], -1.5, 1.5, usevar="unequal")[0]
    assert table(view, "tests").p_value[0] == pytest.approx(expected)


def test_outcomes_without_spread_never_reject():
    view = analysed(0.1 + ARM * 0.7)
    assert not table(view, "tests").reject.any()
    assert any("no variance" in note.text for note in view.earlier.notes)


def test_complete_cases_count_who_is_left_out():
    view = analysed(np.where(np.arange(55) < 3, np.nan, Y))
    assert "3 of 55 subjects" in view.earlier.notes[0].text
    with pytest.raises(DataError, match="arm 'A' has 0 observed outcomes"):
        analysed(np.where(ARM == 0, np.nan, Y))


@pytest.mark.parametrize(
    ("test", "message"),
    [({"arm": "D"}, "there is no arm 'D'"), ({"arm": "A"}, "compared with itself")],
)
def test_tests_of_impossible_pairs_are_refused(test, message):
    with pytest.raises(ConfigError, match=message):
        analysed(tests=[{"type": "superiority", **test}])


def test_margin_in_percentage_points_is_refused():
    trial = make_trial(Y > 0, ARM, binary=True)
    with pytest.raises(ConfigError, match=r"10 percentage points as 0\.1"):
        finished(trial, method="complete_case", tests=[{"type": "non_inferiority", "margin": 10}])


@pytest.mark.parametrize(
    ("assumption", "test", "warned"),
    [
        ("jump_to_reference", {"type": "non_inferiority", "margin": 1}, True),
        ("jump_to_reference", {"type": "superiority"}, False),
        ("mar", {"type": "non_inferiority", "margin": 1}, False),
    ],
)
def test_jumping_to_the_comparator_is_flagged_in_non_inferiority(assumption, test, warned):
    trial = make_trial(np.where(np.arange(55) % 5, Y, np.nan), ARM)
    view = finished(trial, method="conditional_mean", assumptions=[assumption], tests=[test])
    assert any("more alike" in note.text for note in view.earlier.notes if note.warning) == warned


@pytest.mark.parametrize(("y", "is_warned"), [(Y, False), (np.full(len(ARM), 20.0), True)])
def test_an_interval_without_width_is_never_silent(y, is_warned):
    warnings = [note.text for note in analysed(y).earlier.notes if note.warning]
    assert any("has no width" in text for text in warnings) == is_warned
