"""`multiple_imputation` of a count."""

import numpy as np
import pytest

from tests.follow_up_trials import COUNT, bladder, counts, read
from tests.support import contrasts, finished, table
from trialgap.core.errors import ConfigError

J2R = "jump_to_reference"


def imputed(trial, imputations=20, **settings):
    return finished(trial, method="multiple_imputation", imputations=imputations, **settings)


# dejaVu 0.3.1 with 1,000 imputations: the log ratio, its SE, and the Monte Carlo error of each.
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (-0.359058798, 0.290817753, 0.00383, 0.0012)),
        ({"assumptions": J2R}, (-0.242538869, 0.293852435, 0.00411, 0.0014)),
        ({"assumptions": "copy_reference"}, (-0.286445847, 0.289508573, 0.00378, 0.0012)),
        ({"delta": {"B": np.log(2)}}, (-0.101187728, 0.304306842, 0.00475, 0.002)),
        (
            {"assumptions": J2R, "covariates": ["number", "size"]},
            (-0.380566395, 0.292704268, 0.00453, 0.0017),
        ),
    ],
)
def test_the_bladder_trial_agrees_with_dejavu(settings, expected):
    trial = read(bladder(), COUNT, count={"exposure": "t", "planned": 36})
    row = contrasts(imputed(trial, 1000, **settings)).iloc[0]
    estimate, se, *errors = expected
    assert np.log(row.estimate) == pytest.approx(estimate, abs=3 * np.sqrt(2) * errors[0])
    assert row.se == pytest.approx(se, abs=3 * np.sqrt(2) * errors[1])


def test_in_a_large_trial_each_assumption_has_its_closed_form():
    frame = counts(20_000, slope=0, loss=1.0)
    own = frame[frame.arm == "B"]
    lost, harm = 1 - own.t, own.why == "Harm"
    copied = (2 + own.t) / (2 + 2 * own.t)  # the mean frailty, were the reference's rate of 2 true
    by_reason = {"reasons": {"Harm": J2R, "Moved": "mar"}}
    view = imputed(
        read(frame, COUNT, events={"reason": "why"}),
        5,
        assumptions=["mar", J2R, "copy_reference", by_reason],
    )
    rates = [own.t + lost * after for after in (1, 2, 2 * copied, 1 + harm)]
    found = table(view, "estimates").query("arm == 'B' and versus == ''").estimate
    assert found.tolist() == pytest.approx([rate.mean() for rate in rates], rel=0.03)


def test_a_delta_by_reason_moves_only_those_subjects():
    trial = read(counts(), COUNT, events={"reason": "why"})
    rules = [[], [{"arm": "B", "reason": "Harm", "shift": 1}], {"B": 1}]
    rows = [table(imputed(trial, delta=delta), "estimates").estimate for delta in rules]
    assert rows[0][1] < rows[1][1] < rows[2][1]
    assert rows[0][0] == pytest.approx(rows[2][0])


def test_the_test_changes_at_the_tipping_point():
    trial = read(counts(), COUNT)
    view = imputed(trial, tipping_point={"vary": {"B": [0, 3]}, "points": 3})
    (root,) = table(view, "tipping_points").tipping_point
    decisions = [table(imputed(trial, delta={"B": root + d}), "tests") for d in (-0.05, 0.05)]
    assert [one.reject[0] for one in decisions] == [True, False]


def test_with_nothing_lost_it_is_the_plain_regression():
    trial = read(counts(40, loss=1e-9), COUNT)
    views = imputed(trial), finished(trial, method="negative_binomial")
    np.testing.assert_allclose(*(contrasts(view)[["estimate", "se"]] for view in views))


def test_a_site_with_no_events_and_a_subject_with_no_exposure_are_imputed_sensibly():
    frame = counts(60)
    frame.loc[frame.site == "p", "y"] = 0
    frame.loc[:2, ["t", "y"]] = 0
    trial = read(frame, COUNT)
    plain = contrasts(finished(trial, method="negative_binomial", covariates="site")).iloc[0]
    row = contrasts(imputed(trial, 200, covariates="site")).iloc[0]
    assert np.log(row.estimate / plain.estimate) == pytest.approx(0, abs=0.2 * plain.se)
    assert row.se == pytest.approx(plain.se, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        ({"count": {"exposure": "t"}}, {}, "count.planned"),
        ({}, {"assumptions": "washout"}, "is for scores"),
        ({}, {"delta": {"B": 20}}, "log of a multiple"),
        ({}, {"adjust": "logistic"}, "does not apply to a count"),
        ({}, {"estimands": {"quantile": 0.5}}, "offers `rate`"),
    ],
)
def test_what_does_not_suit_a_count_is_refused(keys, settings, message):
    with pytest.raises(ConfigError, match=message):
        imputed(read(counts(20), COUNT, **keys), **settings)
