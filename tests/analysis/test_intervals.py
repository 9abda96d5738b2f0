from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from tests.analysis.inference import difference
from tests.support import contrasts, finished, make_trial, table
from trialgap.analysis.interval_wording import describe_intervals
from trialgap.core.errors import ConfigError
from trialgap.core.record import ArmEstimates, noise_for_df
from trialgap.hypotheses.proportions import restricted_variances

SCORE_INTERVALS = ("miettinen_nurminen", "farrington_manning", "newcombe")
INTERVALS = (*SCORE_INTERVALS, "newcombe_plug_in", "wald")

# Successes and size of the arm, then of its comparator: 95% bounds from the R package ratesci.
RATESCI = {
    (56, 70, 48, 80): (0.0528297, 0.3381729, 0.0533338, 0.3377295, 0.0524315, 0.3338727),
    (9, 10, 3, 10): (0.1700250, 0.8406495, 0.1821265, 0.8369503, 0.1705227, 0.8090180),
    (5, 56, 0, 29): (-0.0325966, 0.1933310, -0.0313271, 0.1925600, -0.0381371, 0.1925600),
    (0, 10, 0, 20): (-0.1657602, 0.2843813, -0.1611252, 0.2775328, -0.1611252, 0.2775328),
    (10, 10, 0, 20): (0.7156187, 1, 0.7224672, 1, 0.6790860, 1),
    (85, 100, 90, 100): (-0.1459451, 0.0437519, -0.1456896, 0.0435036, -0.1441603, 0.0436613),
    (125, 131, 119, 133): (-0.0048729, 0.1291401, -0.0047404, 0.1289927, -0.0059320, 0.1277446),
}
METHODS = {
    "complete_case": {"bootstrap": 2},
    "worst_case": {},
    "two_stage": {"multiplier": {"B": {"mean": 0.5, "sd": 0.1}}, "tipping_point": False},
}


def counted_trial(successes, size, versus_successes, versus_size, missing=0):
    gaps = np.full(missing, np.nan)
    outcome = np.r_[np.arange(versus_size) < versus_successes, gaps, np.arange(size) < successes]
    arm = np.repeat([0, 1], [versus_size + missing, size + missing])
    return make_trial(np.r_[outcome, gaps], arm, binary=True)


def analysed(counts, interval, method="complete_case", missing=0):
    trial = counted_trial(*counts, missing)
    view = finished(trial, method=method, interval=interval, **METHODS[method])
    return view, next(iter(view.earlier.estimates.values()))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("counts", RATESCI)
def test_complete_data_give_the_reference_intervals_after_any_method(counts, method):
    rows = [contrasts(analysed(counts, name, method)[0]).iloc[0] for name in SCORE_INTERVALS]
    bounds = [bound for row in rows for bound in (row.lower, row.upper)]
    np.testing.assert_allclose(bounds, RATESCI[counts], atol=1e-6, rtol=0)
    assert all(row.df == np.inf for row in rows)


def test_the_default_is_newcombe_with_wilson_intervals_for_the_arms():
    view, _ = analysed((5, 56, 0, 29), None)
    rows = table(view, "estimates")
    expected = [stats.binomtest(*arm).proportion_ci(method="wilson") for arm in ((0, 29), (5, 56))]
    expected.append(RATESCI[5, 56, 0, 29][4:])
    np.testing.assert_allclose(rows[["lower", "upper"]], expected, atol=1e-7)
    assert "Newcombe" in describe_intervals(view)


def test_the_score_test_of_no_difference_is_pearsons():
    view, _ = analysed((56, 70, 48, 80), "farrington_manning")
    expected = stats.chi2_contingency([[56, 14], [48, 32]], correction=False).pvalue
    assert contrasts(view).p_value[0] == pytest.approx(expected)


@pytest.mark.parametrize("interval", INTERVALS)
@pytest.mark.parametrize("counts", [(56, 70, 48, 80), (0, 30, 0, 20), (30, 30, 25, 25)])
@pytest.mark.parametrize("method", METHODS)
def test_the_statistic_reaches_its_critical_value_at_each_bound(method, counts, interval):
    view, record = analysed(counts, interval, method, missing=9)
    for versus in (0, None):
        found = difference(view, record, 1, versus)
        lowest = 0.0 if versus is None else -1.0
        for alpha in (0.001, 0.025, 0.2):
            lower, upper = found.bounds(alpha)
            assert lowest <= lower <= found.contrast.estimate <= upper <= 1
            assert lower < upper
            critical = stats.t.isf(alpha, found.contrast.df)
            for bound, expected in ((lower, critical), (upper, -critical)):
                if lowest < bound < 1:
                    assert found.statistic(bound) == pytest.approx(expected, abs=1e-7)
    assert np.isfinite(table(view, "tests")[["statistic", "p_value"]]).all(axis=None)


def test_wald_gives_way_where_there_is_no_variance_and_says_so():
    view, _ = analysed((0, 10, 0, 20), "wald")
    row = contrasts(view).iloc[0]
    np.testing.assert_allclose([row.lower, row.upper], RATESCI[0, 10, 0, 20][4:], atol=1e-6)
    assert "no variance" in describe_intervals(view)


def test_farrington_manning_takes_each_imputations_variance_at_the_null():
    view, record = analysed((56, 70, 48, 80), "farrington_manning", "two_stage", missing=20)
    rates = record.imputed_estimates
    sampling = np.mean(
        [sum(restricted_variances(b, a, (90, 100), -0.1)) for a, b in rates.reshape(-1, 2)]
    )
    effects = rates[..., 1] - rates[..., 0]
    added = 1.01 * effects.mean(axis=1).var(ddof=1) + effects.var(axis=1, ddof=1).mean() / 2
    expected = (effects.mean() + 0.1) / np.sqrt(sampling + added)
    assert difference(view, record, 1, 0).statistic(-0.1) == pytest.approx(expected)


@pytest.mark.parametrize("interval", ["newcombe", "newcombe_plug_in"])
def test_newcombe_after_imputation_combines_wilson_intervals(interval):
    view, record = analysed((280, 400, 240, 400), interval, "two_stage", missing=300)
    row, rates = contrasts(view).iloc[0], record.estimate
    sizes, critical, correlation = np.full(2, 700), stats.norm.isf(0.025), 0.0
    if interval == "newcombe":
        sizes = rates * (1 - rates) / np.diag(record.covariance)
        critical = stats.t.isf(0.025, row.df)
        correlation = record.covariance[0, 1] / np.sqrt(np.diag(record.covariance).prod())
        assert (sizes < 500).all()
    low, high = proportion_confint(rates * sizes, sizes, 2 * stats.norm.sf(critical), "wilson")
    for bound, ends in ((row.lower, [high[0], low[1]]), (row.upper, [low[0], high[1]])):
        a, b = np.abs(rates - ends)
        assert (bound - row.estimate) ** 2 == pytest.approx(a**2 + b**2 - 2 * correlation * a * b)


@pytest.mark.parametrize("interval", SCORE_INTERVALS)
def test_correlation_and_degrees_of_freedom_come_from_the_record(interval):
    view, _ = analysed((700, 1000, 600, 1000), interval)
    covariance = np.array([[3e-4, 1.2e-4], [1.2e-4, 2e-4]])
    record = ArmEstimates(
        np.array([0.6, 0.7]), covariance, np.full(2, 1000.0), noise_for_df(covariance, 12)
    )
    lower, upper = difference(view, record, 1, 0).bounds(0.025)
    assert upper - lower == pytest.approx(2 * stats.t.isf(0.025, 12) * np.sqrt(2.6e-4), rel=0.01)


@pytest.mark.parametrize("interval", SCORE_INTERVALS)
@pytest.mark.parametrize("rates", [(0.9, 1.02), (1.01, 1.03), (-0.02, 0.1), (0.9, 0.9999)])
def test_an_adjusted_rate_at_or_beyond_the_boundary_gets_a_sensible_interval(rates, interval):
    view, record = analysed((48, 50, 45, 50), interval)
    record = replace(record, estimate=np.array(rates), covariance=np.diag([6e-4, 6e-4]))
    found = difference(view, record, 1, 0)
    lower, upper = found.bounds(0.025)
    assert lower < rates[1] - rates[0] < upper
    assert 0.9 < (upper - lower) / (3.92 * found.contrast.se) < 2.5
    for arm in (0, 1):
        lower, upper = difference(view, record, arm, None).bounds(0.025)
        assert 0 <= lower < upper <= 1


def test_imputed_successes_do_not_narrow_an_all_success_arm():
    view, _ = analysed((40, 40, 30, 40), None, "complete_case", missing=40)
    record = ArmEstimates(np.array([0.75, 1.0]), np.diag([0.005, 0.0]), np.full(2, 80.0))
    expected = stats.binomtest(40, 40).proportion_ci(method="wilson")
    np.testing.assert_allclose(difference(view, record, 1, None).bounds(0.025), expected)


def test_interval_is_refused_for_a_continuous_outcome():
    trial = make_trial(np.arange(8.0), [0, 1] * 4)
    with pytest.raises(ConfigError, match="binary outcome"):
        finished(trial, method="complete_case", interval="newcombe")
