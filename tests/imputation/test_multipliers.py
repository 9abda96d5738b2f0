import numpy as np
import pytest
from scipy import stats

from trialgap.imputation.multipliers import multiply, triangular_quantiles


def test_multipliers_on_each_scale():
    start, factors = np.array([0.0, 0.5, 0.8, 1.0]), np.array([[-1.0], [0.5], [2.0]])
    expected = [[0, 0, 0, 0], [0, 0.25, 0.4, 0.5], [0, 1, 1, 1]]
    np.testing.assert_allclose(multiply(start, factors, "probability"), expected)
    expected = [[0, 0, 0, 0], [0, 1 / 3, 2 / 3, 1], [0, 2 / 3, 8 / 9, 1]]
    np.testing.assert_allclose(multiply(start, factors, "odds"), expected)


@pytest.mark.parametrize("peak", [0.0, 0.3, 1.0])
def test_triangular_quantiles_match_scipy(peak):
    levels = np.linspace(0, 1, 11)
    found = triangular_quantiles(levels, 0.5, 0.5 + 2 * peak, 2.5)
    np.testing.assert_allclose(found, stats.triang.ppf(levels, peak, 0.5, 2))
