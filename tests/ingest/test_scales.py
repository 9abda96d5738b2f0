"""Every recorded scale gives every analysed one, and thresholds are right on each."""

import numpy as np
import pytest

from tests.ingest.samples import from_frame
from trialgap.core.errors import ConfigError, DataError

KEYS = {"subject": "id", "arm": "arm", "control": "A", "outcome": "y", "baseline": "base"}
BASE = np.array([80.0, 100.0, 50.0, 1.1])
BY_HAND = {
    "value": [76.0, 110.0, np.nan, 0.77],
    "change": [-4.0, 10.0, np.nan, -0.33],
    "percent_change": [-5.0, 10.0, np.nan, -30.0],
    "log": np.log([76.0, 110.0, np.nan, 0.77]),
}
RECORDED = ["value", "change", "percent_change"]


def read(values, base=BASE, **keys):
    count = len(values)
    frame = {"id": range(count), "arm": list("AB") * (count // 2), "y": values, "base": base}
    return from_frame(frame, **KEYS | keys)


@pytest.mark.parametrize("recorded", RECORDED)
@pytest.mark.parametrize("analysed", BY_HAND)
def test_each_scale_from_each(recorded, analysed):
    trial = read(BY_HAND[recorded], recorded_as=recorded, analyse_as=analysed)
    assert trial.scale == analysed
    np.testing.assert_allclose(trial.outcome[:, 0], BY_HAND[analysed], rtol=1e-13)
    expected = np.log(BASE) if analysed == "log" else BASE
    np.testing.assert_array_equal(trial.baseline("a test"), expected)


@pytest.mark.parametrize("recorded", RECORDED)
@pytest.mark.parametrize(
    ("keys", "rule", "scores", "successes"),
    [
        ({}, {"threshold": -0.3, "scale": "relative_change"}, [-0.05, 0.1, -0.3], [0, 0, 1]),
        ({}, {"threshold": -0.33, "scale": "change"}, [-4, 10, -0.33], [1, 0, 1]),
        ({"analyse_as": "percent_change"}, {"threshold": -30}, [-5, 10, -30], [0, 0, 1]),
        ({"analyse_as": "value"}, {"threshold": 76}, [76, 110, 0.77], [1, 0, 1]),
    ],
)
def test_a_score_at_the_threshold_succeeds_on_any_scale(recorded, keys, rule, scores, successes):
    trial = read(BY_HAND[recorded], recorded_as=recorded, success=rule, better="lower", **keys)
    np.testing.assert_array_equal(trial.outcome[:, 0], np.insert(np.float64(successes), 2, np.nan))
    np.testing.assert_allclose(trial.scores[[0, 1, 3], 0], scores, rtol=1e-13)
    assert (trial.scale, trial.cautions) == ("value", ())


def test_a_recorded_percent_change_needs_no_baseline():
    rule = {"threshold": 0.1, "scale": "relative_change"}
    trial = read([10, 9.9], [1, 1], baseline=None, recorded_as="percent_change", success=rule)
    assert trial.outcome[:, 0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("values", "base", "keys", "message"),
    [
        ([1, 0], [1, 1], {"analyse_as": "log"}, "'1' have an outcome or baseline of zero"),
        ([1, None], [1, -1], {"analyse_as": "log"}, "'1' have an outcome or baseline of zero"),
        ([1, -2], [1, 2], {"recorded_as": "change", "analyse_as": "log"}, "no logarithm"),
        ([1, None], [1, 0], {"recorded_as": "percent_change"}, "'1' have a baseline of zero"),
        ([1, 2], [0, 1], {"analyse_as": "percent_change"}, "'0' have a baseline of zero"),
        ([1, 2], [1, None], {"analyse_as": "percent_change"}, "'1' have no baseline"),
    ],
)
def test_values_that_a_scale_cannot_hold(values, base, keys, message):
    with pytest.raises(DataError, match=message):
        read(values, base, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"change_from_baseline": True, "recorded_as": "value"}, "contradicts `recorded_as"),
        ({"subtract_baseline": True, "analyse_as": "log"}, "contradicts `analyse_as"),
        ({"recorded_as": "percent_change", "baseline": {"visit": "y"}}, "already holds changes"),
        ({"analyse_as": "percent_change", "baseline": None}, "needs `baseline`"),
        ({"analyse_as": "log", "success": {"threshold": 1}}, "for a continuous outcome"),
        ({"analyse_as": "log", "success": 1}, "threshold: X"),
        ({"success": {"threshold": -30, "scale": "relative_change"}}, r"write -0\.3"),
        ({"categorical": "base"}, "always a number"),
    ],
)
def test_contradictions(keys, message):
    with pytest.raises(ConfigError, match=message):
        read(BY_HAND["value"], **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"success": {"threshold": 5, "scale": "relative_change"}}, "write 0.05"),
        ({"success": {"threshold": -0.05}, "analyse_as": "percent_change"}, "write -5"),
        ({"success": {"threshold": 500}}, "above every observed outcome"),
    ],
)
def test_doubtful_thresholds(keys, message):
    (caution,) = read(BY_HAND["value"], **keys).cautions
    assert message in caution


def test_a_fourfold_rise_is_a_fair_threshold():
    trial = read([8, 2], [2, 2], success={"threshold": 3, "scale": "relative_change"})
    assert (trial.outcome[:, 0].tolist(), trial.cautions) == ([1, 0], ())


def test_fractions_recorded_as_percent():
    trial = read(np.linspace(-0.3, 0.1, 12), np.ones(12), recorded_as="percent_change")
    assert "multiply it by 100" in trial.cautions[0]
