"""`negative_binomial`, against R and SAS and at its edges."""

import numpy as np
import pandas as pd
import pytest

from tests.follow_up_trials import COUNT, bladder, counts, read
from tests.support import contrasts, finished, table
from trialgap.core.errors import ConfigError, DataError


def fitted(frame, keys=(), **settings):
    return finished(read(frame, COUNT, **dict(keys)), method="negative_binomial", **settings)


# MASS 7.3-58.2's glm.nb, with numDeriv's Hessian of the coefficients and the dispersion jointly.
@pytest.mark.parametrize(
    ("covariates", "expected", "theta"),
    [
        ([], [-0.35443928, 0.29091654, -0.924625222, 0.215746662, 0.223089544], 1.13345388),
        (
            ["number", "size"],
            [-0.562881815, 0.291919282, -1.13503309, 0.00926946338, 0.0538289525],
            1.41466381,
        ),
    ],
)
def test_the_bladder_trial_agrees_with_r(covariates, expected, theta):
    view = fitted(bladder(), {"count": {"exposure": "t", "planned": 36}}, covariates=covariates)
    row = contrasts(view).iloc[0]
    found = [np.log(row.estimate), row.se, np.log(row.lower), np.log(row.upper), row.p_value]
    assert row.measure == "ratio"
    assert found == pytest.approx(expected, abs=1e-6)
    assert 1 / table(view, "dispersion").estimate[0] == pytest.approx(theta, abs=1e-6)


def test_it_agrees_with_sas_genmod(shared_data):
    """PHUSE CAMIS, Comp/r-sas_negbin.qmd."""
    frame = pd.read_csv(shared_data("negbin.csv"))
    frame = frame.assign(arm=np.where(frame.grpc == "Plb", "A", "B"), t=np.exp(frame.logtime))
    view = fitted(frame, {"count": {"exposure": "t"}}, covariates=["x1", "x2"])
    row, (k, se) = contrasts(view).iloc[0], table(view, "dispersion").iloc[0]
    found = [np.log(row.estimate), row.se, np.log(row.lower), np.log(row.upper)]
    assert found == pytest.approx([-0.614, 0.348, -1.296, 0.068], abs=5e-4)
    limits = k * np.exp(1.959964 * se / k * np.array([-1, 1]))
    expected = [0.0776, 2.3705, 0.5051, 1.5613, 3.5992]
    assert [row.p_value, k, se, *limits] == pytest.approx(expected, abs=5e-5)


def test_with_no_overdispersion_rates_are_events_over_exposure():
    frame = {"arm": list("AAAABBBB"), "y": [4, 5, 2, 4, 2, 1, 2, 2], "t": [2, 2, 1, 2, 2, 1, 2, 2]}
    view = fitted(frame, {"count": {"exposure": "t", "per": 12}})
    rows = table(view, "estimates")
    assert rows.estimate.tolist() == pytest.approx([12 * 15 / 7, 12, 7 / 15])
    assert rows.se.tolist() == pytest.approx(np.sqrt([1 / 15, 1 / 7, 1 / 15 + 1 / 7]))
    assert any("dispersion is 0" in note.text for note in view.earlier.notes)


def test_fewer_events_are_better_unless_the_plan_says_otherwise():
    frame = counts(150, (1, 0.5, 1))
    tests = [{"type": "superiority"}, {"type": "non_inferiority", "margin": 1.6}]
    assert table(fitted(frame, tests=tests), "tests").reject.tolist() == [True, False, True, True]
    assert not table(fitted(frame, {"better": "higher"}), "tests").reject.any()


def test_subjects_with_no_exposure_change_nothing():
    frame = counts(30)
    more = pd.concat([frame, frame.head(3).assign(t=0, y=0)], ignore_index=True)
    pd.testing.assert_frame_equal(*(table(fitted(f), "estimates") for f in (frame, more)))


def test_a_site_with_no_events_leaves_the_ratio_of_the_others():
    frame = counts(60)
    frame.loc[frame.site == "p", "y"] = 0
    whole, others = (
        contrasts(fitted(one, covariates="site"))[["estimate", "se"]].to_numpy()
        for one in (frame, frame[frame.site != "p"].reset_index(drop=True))
    )
    np.testing.assert_allclose(whole, others, atol=1e-5)


def test_an_arm_with_no_events_is_refused():
    with pytest.raises(DataError, match="arm 'B' has no events"):
        fitted(counts(20, (1, 0)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mmrm"}, "is a count. Use `multiple_imputation` or `negative_binomial`"),
        ({"method": "cox"}, "needs a time to event"),
        ({"method": "negative_binomial", "after_event": "discard"}, "End the follow-up there"),
        ({"method": "negative_binomial", "measures": "odds_ratio"}, "cannot compare"),
    ],
)
def test_what_does_not_suit_a_count_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        finished(read(counts(20), COUNT, events={"reason": "why"}), **settings)


def test_a_small_trial_is_warned_of():
    for size, warned in ((25, True), (200, False)):
        notes = fitted(counts(size)).earlier.notes
        assert any(note.warning and "large samples" in note.text for note in notes) == warned


def test_a_small_arm_with_more_spread_is_warned_of():
    wide, narrow = counts(150, k=3).query("arm == 'A'"), counts(600, k=0.1).query("arm == 'B'")
    for frame, warned in ((pd.concat([wide, narrow]), True), (counts(300), False)):
        notes = fitted(frame.reset_index(drop=True), covariates="x").earlier.notes
        assert any("may not share one dispersion" in note.text for note in notes) == warned
