import numpy as np
import pytest

from tests.support import finished, make_trial
from trialgap.analysis.skewed_outcomes import skewed_outcomes

RESPONDERS = {"method": "conditional_mean", "estimands": {"responder": {"threshold": 1}}}


def trial(skewed, sizes=(200, 200), sds=(1, 1), missing=0.0):
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], sizes)
    errors = rng.exponential(size=len(arm)) - 1 if skewed else rng.normal(size=len(arm))
    outcome = errors * np.array(sds)[arm]
    return make_trial(np.where(rng.random(len(arm)) < missing, np.nan, outcome), arm)


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({"skewed": True, "sizes": (50, 150), "sds": (2, 1)}, True),
        ({"skewed": True}, False),  # Between like arms, the skew cancels.
        ({"skewed": False, "sizes": (50, 150), "sds": (2, 1)}, False),
    ],
)
def test_means_are_warned_of_skew_that_does_not_cancel(keys, warns):
    found = list(skewed_outcomes(finished(trial(**keys), method="complete_case")))
    assert ["one-sided test of means" in text for text in found] == [True] * warns


@pytest.mark.parametrize(
    ("skewed", "missing", "warns"), [(True, 0.2, True), (True, 0.0, False), (False, 0.2, False)]
)
def test_responders_are_warned_if_skewed_outcomes_were_imputed(skewed, missing, warns):
    found = list(skewed_outcomes(finished(trial(skewed, missing=missing), **RESPONDERS)))
    assert ["imputed from a normal law" in text for text in found] == [True] * warns
