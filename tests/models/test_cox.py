"""The batched Cox fit, against statsmodels."""

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from trialgap.models.cox import PartialLikelihood
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.models.risk_sets import RiskSets, log_rank

ONCE = np.ones((1, 1))


def tied_data_sets(seed, count=4, size=60):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.arange(size) % 2, rng.normal(size=size)])
    time = np.ceil(5 * rng.exponential(np.exp(design @ [0.5, -0.4]), (count, size)))
    return design, time, rng.random((count, size)) < 0.7, rng.integers(3, size=size)


@pytest.mark.parametrize("seed", range(3))
def test_each_data_set_of_a_batch_has_its_own_stratified_efron_fit(seed):
    design, times, events, stratum = tied_data_sets(seed)
    likelihood = PartialLikelihood(design, times, events, stratum, ONCE)
    ours = likelihood.fit()
    excess, variance = log_rank(likelihood.sets, design[:, 0], 1 - design[:, 0])
    for row, (time, event) in enumerate(zip(times, events, strict=True)):
        theirs = PHReg(time, design, 1 * event, strata=stratum, ties="efron").fit()
        np.testing.assert_allclose(ours.parameters[row], theirs.params, atol=1e-6)
        np.testing.assert_allclose(ours.covariance[row], theirs.cov_params(), atol=1e-6)
        chi_square, _ = survdiff(time, 1 * event, design[:, 0], strata=stratum)
        assert excess[row] ** 2 / variance[row] == pytest.approx(chi_square)


def test_each_curve_of_a_batch_has_greenwoods_variance():
    _, times, events, _ = tied_data_sets(0)
    survival, variance = KaplanMeier(times, events).survival_at(5.5)
    for row, (time, event) in enumerate(zip(times, events, strict=True)):
        theirs = SurvfuncRight(time, 1 * event)
        last = np.searchsorted(theirs.surv_times, 5.5) - 1
        assert survival[row] == pytest.approx(theirs.surv_prob[last])
        assert variance[row] == pytest.approx(theirs.surv_prob_se[last] ** 2)


def test_without_censoring_the_restricted_mean_and_median_are_the_plain_ones():
    time = np.array([[0.0, 2, 2, 5, 7, 11]])
    curve, cut = KaplanMeier(time, time >= 0), np.minimum(time, 6)
    assert np.ravel(curve.restricted_mean(6)) == pytest.approx([cut.mean(), cut.var() / 6])
    assert curve.quantile(0.5, 11) == np.median(time)


def test_a_subject_censored_at_an_event_time_is_still_at_risk():
    sets = RiskSets(np.array([[1.0, 2, 2, 3]]), np.array([[0, 1, 0, 1]]) > 0, np.zeros(4, int))
    assert sets.at_risk(ONCE)[0, 0].tolist() == [4, 3, 1]
