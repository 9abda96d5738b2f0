import numpy as np
import pytest

from tests.ingest.samples import ONE_ROW, from_frame, settings
from trialgap.core.errors import ConfigError, DataError

NAN = np.nan


def read(y, base=1, **keys):
    frame = {"id": range(len(y)), "arm": ["A"] + ["B"] * (len(y) - 1), "y": y, "base": base}
    return from_frame(frame, **ONE_ROW, subject="id", baseline="base", **keys)


@pytest.mark.parametrize(
    ("y", "keys", "expected"),
    [
        (["Yes", "no", "YES", None], {"success": "yes"}, [1, 0, 1, NAN]),
        ([0, 1, 1.0], {"success": 0}, [1, 0, 0]),
        (["TRUE", "FALSE"], {"success": True}, [1, 0]),
        (
            ["CR", "PR", "SD", "PD"],
            {"success": ["CR", "PR"], "failure": ["SD", "PD"]},
            [1, 1, 0, 0],
        ),
        ([0, 0], {"success": 1}, [0, 0]),
        (["no", "no"], {"success": "yes"}, [0, 0]),
        (["ill", "ill"], {"success": "cured", "failure": "ill"}, [0, 0]),
        ([3, 4, 5, None], {"success": {"threshold": 4}}, [0, 1, 1, NAN]),
        ([3, 4, 5], {"success": {"threshold": 4}, "better": "lower"}, [1, 1, 0]),
    ],
)
def test_success(y, keys, expected):
    trial = read(y, **keys)
    np.testing.assert_array_equal(trial.outcome.ravel(), expected)
    assert trial.binary
    assert trial.higher_is_better


def test_a_third_value_is_not_a_failure():
    with pytest.raises(DataError, match=r"'unk' \(the data frame, row 4\); 'no'"):
        read(["yes", "no", "no", "unk"], success="yes")
    with pytest.raises(DataError, match=r"'unk' \(the data frame, row 2\)"):
        read(["yes", "unk"], success="yes", failure="no")


def test_a_success_that_never_occurs_is_a_typo():
    with pytest.raises(ConfigError, match="Did you mean 'cured'"):
        read(["cured", "cured"], success="curred")


def test_text_without_success_points_to_the_key():
    with pytest.raises(DataError, match="`success`"):
        read(["yes", "no"])


def test_thresholds_on_change_hold_at_exact_ties():
    rule = {"threshold": 0.2, "scale": "change"}
    assert read([0.3, 0.29], 0.1, success=rule).outcome.ravel().tolist() == [1, 0]
    keys = {"success": {"threshold": -0.3, "scale": "relative_change"}, "better": "lower"}
    assert read([0.77, 0.78], 1.1, **keys).outcome.ravel().tolist() == [1, 0]
    given = read([-0.33, -0.32], 1.1, **keys, change_from_baseline=True)
    assert given.outcome.ravel().tolist() == [1, 0]
    assert not given.change_from_baseline
    with pytest.raises(DataError, match="subjects '1' have a baseline of zero"):
        read([1, 2], [1, 0], **keys)


def test_a_text_baseline_is_coded_like_the_outcome():
    assert read(["good", "bad"], ["bad", "good"], success="good").baseline("").tolist() == [0, 1]
    with pytest.raises(DataError, match="'fair'"):
        read(["good", "bad"], ["bad", "fair"], success="good")


def test_a_stray_baseline_is_refused_at_once():
    with pytest.raises(DataError, match="row 2: column 'base' holds '<5'"):
        read([1, 2], [7, "<5"])


def test_a_filled_baseline_is_a_covariate_but_nobodys_own():
    trial = read([1, 2, 3], [4, None, 6], missing_covariates="mean_and_indicator")
    assert trial.column("base").values.tolist() == [4, 5, 6]
    with pytest.raises(DataError, match="own baseline, which subjects '1' lack"):
        trial.baseline("A relative change")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"success": "yes", "better": "lower"}, "contradicts"),
        ({"failure": "no"}, "needs `success`"),
        ({"success": "a", "failure": "A"}, "under both"),
        ({"success": {"treshold": 1}}, "Did you mean 'threshold'"),
        ({"success": {"threshold": 1, "scale": "change"}}, "needs `baseline`"),
        ({"visit": "t"}, "needs `subject`"),
        ({"subject": "id", "visit": "t", "outcome": ["a", "b"]}, "not both"),
        ({"outcome": ["a", "b"], "visits": [1]}, "one label"),
        ({"outcome": ["a", "b"], "visits": ["wk", "WK"]}, "listed twice"),
        ({"baseline": "y"}, "two roles"),
        ({"baseline": {"visit": 0}, "change_from_baseline": True}, "subtract_baseline"),
        ({"leave_out": "no_basline"}, "Did you mean 'no_baseline'"),
        ({"encoding": "base64"}, "not a text encoding"),
        ({"events": {"reason": "why", "sheet": "a"}}, "needs `path`"),
        ({"windows": [{"target": 4, "after": 4, "through": 8}]}, "`after` < `target`"),
        (
            {
                "subject": "id",
                "visit": "t",
                "windows": [{"target": t, "after": t - 3, "through": t + 3} for t in (4, 8)],
            },
            "without overlap",
        ),
    ],
)
def test_contradictory_settings(keys, message):
    with pytest.raises(ConfigError, match=message):
        settings(**ONE_ROW | keys)
