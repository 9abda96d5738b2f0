"""A binary outcome's change score does not depend on how the file codes success."""

import numpy as np
import pandas as pd
import pytest

from trialgap import analyse
from trialgap.core.errors import ConfigError

ARM = np.arange(80) % 2
BEFORE, AFTER = np.random.default_rng(1).random((2, 80)) < [0.6 - 0.2 * ARM, 0.5 + 0.3 * ARM]


def effect(before, after, layout, **keys):
    data = pd.DataFrame({"id": range(80), "arm": ARM, "before": before, "after": after})
    trial = {"subject": "id", "arm": "arm", "control": 0, "outcome": "after", "baseline": "before"}
    if layout == "long":
        data = data.melt(["id", "arm"], var_name="visit", value_name="y")
        trial |= {"visit": "visit", "visits": ["before", "after"], "outcome": "y"}
        trial["baseline"] = {"visit": "before"}
    results = analyse(data, trial | keys, {"a": {"method": "change_score", "bootstrap": 2}})
    return results.estimates.estimate.iloc[-1]


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(
    ("good", "bad", "keys"),
    [
        (1, 0, {"success": 1}),
        (0, 1, {"success": 0}),
        (1, 2, {"success": 1}),
        ("well", "ill", {"success": "well"}),
        (5, 3, {"success": {"threshold": 4}}),
        (0, 1, {"success": {"threshold": 0}, "better": "lower"}),
    ],
)
def test_any_coding_gives_the_difference_in_changes(layout, good, bad, keys):
    change = 1.0 * AFTER - BEFORE
    found = effect(np.where(BEFORE, good, bad), np.where(AFTER, good, bad), layout, **keys)
    assert found == pytest.approx(change[ARM == 1].mean() - change[ARM == 0].mean())


@pytest.mark.parametrize(
    ("before", "after", "success"),
    [
        (1 * BEFORE, np.where(AFTER, "well", "ill"), "well"),
        (np.arange(80), 1 * AFTER, 1),
        (1 * BEFORE, 1 * AFTER, {"threshold": 1, "scale": "change"}),
    ],
)
def test_a_baseline_to_which_success_does_not_apply_is_refused(before, after, success):
    with pytest.raises(ConfigError, match="success or failure at baseline"):
        effect(before, after, "wide", success=success)
