import numpy as np
import pytest

from tests.support import finished, make_trial, table
from trialgap.core.errors import ConfigError

OUTCOME = [1, 1, 0, np.nan, 1, 0, 0, np.nan, np.nan]
ARM = [0] * 4 + [1] * 5


@pytest.mark.parametrize(
    ("method", "rates"), [("best_case", [3 / 4, 3 / 5]), ("worst_case", [2 / 4, 1 / 5])]
)
def test_both_arms_are_filled_alike_with_a_warning(method, rates):
    view = finished(make_trial(OUTCOME, ARM, binary=True), method=method)
    rows = table(view, "estimates")
    np.testing.assert_allclose(rows.estimate, [*rates, rates[1] - rates[0]])
    assert set(rows.assumption) == {method}
    assert any(note.warning and "type I error" in note.text for note in view.earlier.notes)


def test_a_continuous_outcome_is_refused():
    with pytest.raises(ConfigError, match="needs a binary outcome"):
        finished(make_trial(OUTCOME, ARM), method="worst_case")
