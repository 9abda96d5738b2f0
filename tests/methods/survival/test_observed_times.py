"""`cox` and `kaplan_meier`. The figures for ACTG 175 are from survival 3.5-3 and survRM2 1.0-4."""

import numpy as np
import pytest

from tests.follow_up_trials import TIME, actg175, read, times
from tests.support import contrasts, finished, table
from trialgap.core.errors import ConfigError, DataError, FitError

BOUNDED = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def actg(shared_data):
    return read(actg175(shared_data("actg175.csv")), TIME, time_to_event={"event": "y"})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [-0.528259771, 0.11556788, -0.754768654, 4.85422514e-06]),
        ({"strata": "strat"}, [-0.530888265, 0.115635913, -0.757530489, 4.41058077e-06]),
        (
            {"strata": "strat", "covariates": ["cd40", "age"]},
            [-0.572042161, 0.115903064, -0.799207992, 7.99365335e-07],
        ),
    ],
)
def test_hazard_ratios_agree_with_coxph(actg, settings, expected):
    row = contrasts(finished(actg, method="cox", **settings)).iloc[0]
    assert row.measure == "hazard_ratio"
    found = [np.log(row.estimate), row.se, np.log(row.lower), row.p_value]
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_log_rank_test_and_the_check_agree_with_survdiff_and_zph(actg):
    plain, stratified = (finished(actg, method="cox", strata=strata) for strata in ([], "strat"))
    checks = table(plain, "hazard_checks")
    assert checks.chi_square.tolist() == pytest.approx([21.3887592, 3.11895762], abs=1e-6)
    assert checks.p_value.tolist() == pytest.approx([3.74963125e-06, 0.0773862725], rel=1e-6)
    test = table(stratified, "tests").iloc[0]
    assert (test.procedure, test.reject) == ("log_rank", True)
    assert [test.statistic**2, 2 * test.p_value] == pytest.approx([21.5690381, 3.41317612e-06])


def test_survival_agrees_with_survfit(actg):
    rows = table(finished(actg, method="kaplan_meier", estimands={"survival": 900}), "estimates")
    expected = [
        [0.650131211, 0.0217676512, 0.605640194, 0.690932082],
        [0.797983367, 0.0175800953, 0.760899224, 0.82996822],
    ]
    np.testing.assert_allclose(rows[BOUNDED][:2], expected, atol=1e-6)


def test_quantiles_agree_with_survfit_and_may_be_out_of_reach(actg):
    view = finished(actg, method="kaplan_meier", estimands=[{"quantile": 0.25}, {"quantile": 0.5}])
    rows = table(view, "estimates")[["estimate", "lower", "upper"]].to_numpy()
    np.testing.assert_allclose(rows[:2], [[684, 585, 797], [1014, 910, np.inf]])
    assert np.isnan(rows[3:]).all()
    assert table(view, "tests").reject.tolist() == [True, False]
    assert any("median is not reached" in note.text for note in view.earlier.notes)


def test_restricted_means_agree_with_survrm2(actg):
    settings = {"estimands": {"restricted_mean": 900}, "measures": ["difference", "ratio"]}
    rows = table(finished(actg, method="kaplan_meier", **settings), "estimates")
    expected = [
        [763.657347, 743.41192, 783.902774],
        [824.787953, 809.876598, 839.699308],
        [61.1306061, 35.9865052, 86.2747071],
        [1.08004978, 1.04594244, 1.11526935],
    ]
    np.testing.assert_allclose(rows[["estimate", "lower", "upper"]], expected, rtol=1e-7)
    assert rows.p_value[2:].tolist() == pytest.approx([1.88773752e-06, 2.55679633e-06], rel=1e-5)


def test_one_arm_keeps_its_median_where_the_other_has_none():
    trial = read(times(80, (1, 0.1), rate=2), TIME)
    rows = table(finished(trial, method="kaplan_meier", estimands={"quantile": 0.5}), "estimates")
    assert rows.lower[0] < np.log(2) / 2 < rows.upper[0]
    assert rows[BOUNDED][1:].isna().all(axis=None)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "cox"},
        {"method": "cox", "covariates": "x"},
        {"method": "kaplan_meier"},
        {"method": "kaplan_meier", "estimands": [{"survival": 0.8}, {"quantile": 0.3}]},
        {"method": "multiple_imputation", "imputations": 5},
    ],
)
def test_a_later_event_is_better_unless_the_plan_says_otherwise(settings):
    frame = times(150, (1, 0.4), rate=2)
    later, earlier = (
        table(finished(read(frame, TIME, better=better), **settings), "tests")
        for better in (None, "lower")
    )
    assert later.reject.all()
    np.testing.assert_allclose(earlier.statistic, -later.statistic)


def test_hazards_that_cross_get_a_warning():
    frame = times(300, (1, 1), loss=0.01)
    frame["t"] = np.where(frame.arm == "B", frame.t**4, frame.t)
    notes = finished(read(frame, TIME), method="cox").earlier.notes
    assert any(note.warning and "may change over time" in note.text for note in notes)


def test_an_arm_with_no_events_has_no_ratio_but_an_exact_interval():
    trial = read(times(20, (1, 1e-9), loss=1e-9), TIME)
    with pytest.raises(DataError, match=r"arm 'B' has no events.*kaplan_meier"):
        finished(trial, method="cox")
    rows = table(finished(trial, method="kaplan_meier", estimands={"survival": 1}), "estimates")
    assert rows[BOUNDED].iloc[1].tolist() == pytest.approx([1, 0, 0.025 ** (1 / 20), 1], abs=1e-4)


def test_an_infinite_ratio_is_refused():
    frame = {"arm": list("AAABBB"), "t": [0.1, 0.2, 0.3, 0.4, 0.5, 1], "y": 1}
    with pytest.raises(FitError, match="no finite estimate"):
        finished(read(frame, TIME), method="cox")


def test_a_time_beyond_the_follow_up_is_refused():
    with pytest.raises(DataError, match="the time 2 is beyond the follow-up of arm 'A'"):
        finished(read(times(), TIME), method="kaplan_meier", estimands={"restricted_mean": 2})


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_failure_is_a_bad_event_at_once_or_a_good_one_never(better):
    frame = times()
    harmed = frame.why == "Harm"
    by_hand = frame.assign(y=frame.y | harmed)
    if better == "lower":
        by_hand = frame.assign(t=frame.t.mask(harmed, 1.0))
    trial = read(frame, TIME, better=better, events={"reason": "why"})
    found = contrasts(finished(trial, method="cox", after_event={"Harm": "failure"}))
    expected = contrasts(finished(read(by_hand, TIME), method="cox"))
    np.testing.assert_allclose(found[BOUNDED], expected[BOUNDED])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "ancova"}, "Use `cox`, `kaplan_meier` or `multiple_imputation`"),
        ({"method": "kaplan_meier", "covariates": "x"}, "curves are unadjusted"),
        ({"method": "kaplan_meier", "estimands": "mean"}, "not `mean`"),
        ({"method": "multiple_imputation", "estimands": {"quantile": 0.5}}, "not `quantile`"),
    ],
)
def test_what_does_not_suit_a_time_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        finished(read(times(20), TIME), **settings)
