import pytest

from tests.support import make_trial
from trialgap.core.errors import ConfigError


def test_values_by_arm_are_matched_as_labels_are_and_no_arm_may_have_two():
    trial = make_trial([1, 2, 3], [0, 1, 2], arms=("0", "5", "High"))
    assert trial.by_arm({"high": "a", "5.0": "b"}, "gamma") == {2: "a", 1: "b"}
    with pytest.raises(ConfigError, match="gamma: an arm is named twice among 'High'"):
        trial.by_arm({"High": 1, "high": 2}, "gamma")
